from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import GraphError
from flowpas.blocks.common.link import Amplifier, Link, Span
from flowpas.blocks.common.pulse import rrc_spectrum
from flowpas.blocks.common.simd import LANES
from flowpas.blocks.selection import Metric
from flowpas.blocks.selection.beam_search import BeamSearch
from flowpas.blocks.selection.coarse_link import CoarseLink, kerr_steps
from flowpas.blocks.selection.lane_link import empty_lanes, lane_link, load, propagate
from flowpas.blocks.selection.operations import split_step_operations

from .cases import (
    IDLE_BLOCKS,
    NO_DECODING,
    NO_RECEIVER,
    ONE_SPAN,
    SCALE,
    as_symbols,
    best_sequence,
    kept,
    random_points,
    report,
    wide,
)

pytestmark = IDLE_BLOCKS

UNLIKE_SPANS = Link(
    baud=32e9,
    rolloff=0.3,
    power=0.008,
    elements=(
        Span(length=60, dispersion=8, kerr="scalar"),
        Amplifier(gain=9),
        Span(length=10, loss=0, dispersion=-40, gamma=2),
        Span(length=10, gamma=0),
        Span(length=30),
    ),
)


class Spy(Metric, name="test_sign_spy"):
    """Picks at random, and notes the signed amplitudes that it picked."""

    sign_aware = True
    picked: ClassVar[list] = []

    def choose(self, candidates):
        channels, count, _, blocks, _ = candidates.shape
        picks = np.random.default_rng(len(self.picked)).integers(count, size=(channels, blocks))
        rows = np.take_along_axis(candidates, picks[:, None, None, :, None], axis=1)
        self.picked.append(rows.reshape(channels, 4, -1))
        return picks[..., None]


class MostPositive(Metric, name="test_most_positive"):
    sign_aware = True

    def score(self, symbols):
        return -symbols.real.sum(axis=(1, 2))


def sent_symbols(settings, **options):
    """What sign_aware sends. The link is described, but does not run."""
    graph = flowpas.load("sign_aware", set=NO_RECEIVER).set({"symbols": 12_000, **settings})
    return kept(graph, "signs", **options)[0]


def fine_split_step(link, symbols, samples):
    """Symbols (..., polarizations, n), periodic, after the link and a linear receiver."""
    polarizations, count = symbols.shape[-2:]
    frequency = samples * np.fft.fftfreq(samples * count)
    pulse = rrc_spectrum(frequency, link.rolloff)
    gain = np.sqrt(link.power / polarizations)
    spectrum = np.tile(np.fft.fft(symbols), samples) * samples * pulse * gain
    linear = np.full(samples * count, gain, complex)
    for element in link.elements:
        if isinstance(element, Amplifier):
            spectrum, linear = (x * 10 ** (element.gain / 20) for x in (spectrum, linear))
            continue
        steps = 2 * round(element.length)
        dz = element.length / steps
        phase = element.beta2(link.wavelength) / 2 * (2 * np.pi * frequency * link.baud) ** 2
        half = np.exp((1j * phase - element.alpha / 2) * dz / 2)
        for _ in range(steps):
            field = np.fft.ifft(spectrum * half)
            power = np.sum(abs(field) ** 2, axis=-2, keepdims=True)
            spectrum = np.fft.fft(field * np.exp(1j * element.kerr_coefficient * dz * power)) * half
            linear *= half**2
    return np.fft.ifft(spectrum / linear * pulse)[..., ::samples]


@pytest.mark.parametrize(("link", "polarizations"), [(ONE_SPAN, 2), (UNLIKE_SPANS, 1)])
def test_the_coarse_link_tends_to_a_fine_split_step(link, polarizations):
    symbols = as_symbols(random_points(12, 2 * polarizations, 64))
    nonlinear = sum(s.kerr_coefficient * s.effective_length * share for s, share in link.spans())
    mean_phase = (1 + 1 / polarizations) * nonlinear * link.power
    received = np.stack([fine_split_step(link, symbols, samples) for samples in (2, 4)])
    aliased, exact = np.sum(abs(received * np.exp(-1j * mean_phase) - symbols) ** 2, axis=(2, 3))
    fine, coarse = (
        CoarseLink(kerr_steps(link, steps), 64, polarizations).distortion(symbols)
        for steps in (64, 8)
    )
    np.testing.assert_allclose(fine, aliased, rtol=0.005)
    assert np.corrcoef(coarse, exact)[0, 1] > 0.95


@pytest.mark.parametrize("polarizations", [1, wide(2)])
def test_gaussian_symbols_are_left_no_mean_phase_beside_the_zeros(polarizations):
    # Their distortion is then least at the mean share 1.
    link = CoarseLink(kerr_steps(ONE_SPAN.replace(power=1e-4), 8), 32, polarizations)
    real, imaginary = np.random.default_rng(0).normal(0, 0.5**0.5, (2, 2000, polarizations, 12))
    shares = [0, 1, 2]
    square, slope, _ = np.polyfit(
        shares, [link.distortion(real + 1j * imaginary, share).mean() for share in shares], 2
    )
    assert -slope / (2 * square) == pytest.approx(1, abs=0.05)


def test_the_discount_is_what_a_carrier_recovery_removes():
    rng = np.random.default_rng(0)
    sent = np.exp(2j * np.pi * rng.random((2, 400)))
    received = sent * np.exp(0.03j * np.sin(np.arange(400) * np.pi / 399) ** 2)
    received[:, 50:-50] += 0.01 * rng.standard_normal((2, 300))
    products = np.sum(received * sent.conj(), axis=0)
    neighbours = np.convolve(products, [1] * 4 + [0] + [1] * 4, "same")
    recovered = received * np.exp(-1j * np.angle(neighbours))
    expected = np.sum(abs(recovered - sent) ** 2 - abs(received - sent) ** 2)
    link = CoarseLink(kerr_steps(ONE_SPAN, 1), 512, 2, phase_window=8)
    assert link.recovery_change(received, sent) == pytest.approx(expected, rel=0.01)


@given(
    size=st.sampled_from([16, 32, 64]),
    polarizations=st.integers(1, 2),
    steps=st.integers(1, 12),
    share=st.floats(0.5, 1.5),
    phase_window=st.sampled_from([0, 2, 9, 200]),
)
def test_the_kernel_equals_the_plain_version(size, polarizations, steps, share, phase_window):
    link = CoarseLink(kerr_steps(UNLIKE_SPANS, steps), size, polarizations, phase_window)
    points = random_points(LANES, 2 * polarizations, size - 5, seed=steps)
    tables, lanes = lane_link(link, 3, size - 8, SCALE), empty_lanes(polarizations, size)
    for lane in range(LANES):
        load(lanes.sent, lane, points[lane], 0, 2 * polarizations, 0)
    propagate(lanes, tables, tables.block_means[0], share)
    expected = link.distortion(as_symbols(points), share)
    np.testing.assert_allclose(lanes.sums[0] * SCALE**2, expected, rtol=2e-4)


def search_of(link, memory, length, parts, width):
    tables = lane_link(link, memory, length, SCALE)
    return BeamSearch(link, tables, memory + length, parts, width)


@pytest.mark.parametrize(("polarizations", "parts"), [(1, 1), (1, 2), (2, 1), (2, 2), (2, 4)])
@pytest.mark.parametrize(("memory", "count"), [(0, 4), (5, 32), (20, 2)])
def test_each_part_in_turn_gets_the_least_distortion(polarizations, parts, memory, count):
    link = CoarseLink(kerr_steps(ONE_SPAN, 4), 32, polarizations)
    candidates = random_points(count, 2 * polarizations, 8, 9)
    search, sent = search_of(link, memory, 9, parts, 1), np.zeros((2 * polarizations, memory))
    for block in np.split(candidates, 8, axis=2):
        share = search.beam.mean_share[0]
        chosen, expected = block[0, :, 0], []
        for rows in np.split(np.arange(2 * polarizations), parts):
            trials = np.repeat(chosen[None], count, axis=0)
            trials[:, rows] = block[:, rows, 0]
            past = np.broadcast_to(sent[:, sent.shape[1] - memory :], (count, len(sent), memory))
            expected.append(link.distortion(as_symbols(np.dstack([past, trials])), share).argmin())
            chosen = trials[expected[-1]]
        assert search.choose(block, 1).tolist() == [expected]
        sent = np.hstack([sent, chosen])


@pytest.mark.parametrize(("parts", "count", "memory", "width"), [(1, 4, 6, 4), (2, 2, 9, 64)])
@pytest.mark.parametrize("seed", [0, wide(1), wide(2), wide(3)])
@pytest.mark.usefixtures("fixed_mean_phase")
def test_a_wide_beam_finds_the_best_sequence(parts, count, memory, width, seed):
    link = CoarseLink(kerr_steps(ONE_SPAN, 4), 32, 1)
    candidates = random_points(count, 2, 4, 6, seed=seed)
    found = search_of(link, memory, 6, parts, width).choose(candidates, 3)
    assert np.array_equal(found.ravel(), best_sequence(link, candidates, 2 // parts, 1, memory))


def test_the_mean_phase_follows_the_symbols():
    # Gaussian symbols of a quarter of the energy turn a quarter as far.
    link = CoarseLink(kerr_steps(ONE_SPAN.replace(power=0.002), 8), 64, 2)
    points = np.rint(np.random.default_rng(0).normal(0, 10, (1, 4, 600, 27))).astype(np.int8)
    search = BeamSearch(link, lane_link(link, 20, 27, 0.5 / 200**0.5), 47, 1, 1)
    search.choose(points, 100)
    assert search.beam.mean_share[0] == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {"signs.scramble": False},
        {"shaper.length": 124, "channels": 2},
        {"signs.code_rate": "2/3", "sign_bits": None},
        wide({"shaper.type": "ccdm", "shaper.length": 4 * 1351, "flip.bits": 1}),
    ],
)
def test_a_metric_sees_the_signs_that_are_sent(settings):
    Spy.picked.clear()
    sent = sent_symbols({"flip.bits": 2, "selector.metric": Spy(), "symbols": 25_000, **settings})
    picked = as_symbols(np.concatenate(Spy.picked, axis=-1))[..., :25_000]
    np.testing.assert_allclose(sent / abs(sent).mean(), picked / abs(picked).mean(), rtol=1e-5)


def test_a_users_score_gets_signs():
    assert sent_symbols({"selector.metric": MostPositive()}).real.mean() > 0.05


@pytest.mark.parametrize("dims", [wide(1), 4])
def test_chunks_and_threads_change_nothing(dims):
    metric = {"type": "split_step", "beam": 3, "steps": 2}
    settings = {"channels": 3, "flip.bits": 2, "shaper.length": 124, "mapper.dims": dims}
    settings["selector.metric"] = metric
    whole = sent_symbols(settings, threads=1)
    assert np.array_equal(whole, sent_symbols(settings, chunk=333, threads=2))


@pytest.mark.wide
def test_the_launch_power_comes_from_the_graph():
    assert not np.array_equal(sent_symbols({}), sent_symbols({"launch.power": 16}))


@pytest.mark.parametrize("settings", [{"fiber.gamma": 0}, wide({"launch.power": "0 mW"})])
def test_a_linear_link_keeps_the_first_candidate(settings):
    class First(MostPositive, abstract=True):
        def score(self, symbols):
            return np.zeros(len(symbols))

    assert np.array_equal(sent_symbols(settings), sent_symbols({"selector.metric": First()}))


def test_the_memory_follows_the_dispersion():
    # 90% of the Kerr effect lies within 10 dB of loss, 50 km, where 50 GHz spread over 17 symbols.
    assert report({})["memory"] == pytest.approx(17, abs=1)
    long = {"fiber.spans": 20, "fiber.span_length": 80, "launch.power": 2}
    long["selector.metric.steps"] = 8
    assert report(long)["memory"] == pytest.approx(17 * 18 * 80 / 50, rel=0.05)
    with pytest.warns(flowpas.FlowpasWarning, match="remembers 1,024 symbols"):
        assert report(long | {"fiber.spans": 60})["memory"] == 1024


def test_operations_count_every_trial():
    # Split-radix FFTs of 8 and of 128 points take 56 and 2,824 operations.
    assert split_step_operations(4, 0, 1) == 2 * 56 + 6 * 8 + 6 * 4
    trial = 9 * (2 * 2824 + 6 * 128) + 8 * (10 * 128 + 64) + 6 * 64
    counts = report({"selector.metric": {"type": "split_step", "steps": 8, "beam": 2}})
    assert counts["total_operations"] == pytest.approx(2 * (16 + 1) * trial / 27 + 16 * 8)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"signs.parity": "own"}, "Give signs `parity: later`"),
        ({"signs.code_rate": "1/2"}, "code_rate of at least 2/3"),
        ({"fiber": None, "rx": None, "snr": None, "air": None, "ber": None}, "finds no pulse"),
        ({"selector.metric": {"type": "split_step", "beam": 256}, "flip.bits": 12}, "narrower"),
        ({"selector.metric": {"type": "split_step", "steps": 1000, "memory": 9000}}, "product"),
    ],
)
def test_what_cannot_be_scored_is_refused(settings, cure):
    graph = flowpas.load("sign_aware", set=NO_DECODING | settings).add("kept", "capture")
    with pytest.raises(GraphError, match=cure):
        graph.connect("signs -> kept").check()


def test_signs_that_the_selector_cannot_know_are_refused():
    graph = flowpas.load("sign_aware").add("other", "bit_source").connect("other -> selector.bits")
    with pytest.raises(GraphError, match=r"Connect `sign_bits -> selector\.bits"):
        graph.check()
    graph = flowpas.load("sign_aware").add("second", "selector")
    with pytest.raises(GraphError, match="must feed one fec_signs directly"):
        graph.connect("selector -> second -> signs").check()


def gains(aware, lsas, plain):
    return (
        aware["snr.snr_db"] - lsas["snr.snr_db"],
        aware["air.air"] - lsas["air.air"],
        aware["snr.snr_db"] - plain["snr.snr_db"],
    )


LSAS = {"selector.metric": "lsas", "signs.parity": "own", "signs.scramble": False}
SCHEMES = [{}, LSAS, LSAS | {"flip.bits": 0}]


def test_knowing_the_signs_gains_and_every_bit_is_recovered():
    figures = []
    for scheme, power in zip(SCHEMES, [11.5, 11, 10.2], strict=True):
        settings = {"symbols": 54_000, "launch.power": power, **scheme}
        metrics = flowpas.load("sign_aware", set=settings).run().metrics
        assert (metrics["errors"]["bits"], metrics["errors"]["bit_errors"]) == (432_000, 0)
        figures.append({"snr.snr_db": metrics["snr"]["snr_db"], "air.air": metrics["air"]["air"]})
    assert np.all(np.array(gains(*figures)) > [0.3, 0.04, 1.1])


@pytest.mark.slow
def test_discounting_a_short_carrier_recovery_gains():
    graph = flowpas.load("sign_aware", set=NO_DECODING)
    graph.add("recovery", "pilot_phase_recovery", window=16)
    graph.connect("rx -> recovery -> snr").connect("signs -> recovery.sent")
    plain = graph.run().metrics["snr"]["snr_db"]
    graph.set({"selector.metric.phase_window": 16})
    assert graph.run().metrics["snr"]["snr_db"] > plain + 0.03


@pytest.mark.slow
def test_the_gains_at_each_schemes_best_power(tmp_path):
    sweep = {"optimize": {"vary": "launch.power", "between": [8, 14], "maximize": "air.air"}}
    best = []
    for scheme in SCHEMES:
        graph = flowpas.load("sign_aware", set=scheme | {"sweep": sweep})
        best += graph.sweep(tmp_path, jobs=1).table()
    assert [row["errors.bit_errors"] for row in best] == [0, 0, 0]
    assert np.all(np.array(gains(*best)) >= [0.35, 0.05, 1.2])
    shipped = flowpas.load("sign_aware").check().nodes["launch"]["block"].power
    assert shipped == pytest.approx(best[0]["launch.power"], abs=0.3)
