"""`steps: auto`: the first-order model and the screened search, against the plain split step."""

import itertools
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import GraphError
from flowpas.blocks.common.link import Amplifier, Link, Span
from flowpas.blocks.common.pilot_layout import PilotLayout
from flowpas.blocks.common.subcarriers import Dealing
from flowpas.blocks.selection.coarse_link import CoarseLink, kerr_steps
from flowpas.blocks.selection.first_order import FirstOrderLink, step_tables
from flowpas.blocks.selection.operations import first_order_operations
from flowpas.blocks.selection.pilot_windows import among_pilots
from flowpas.blocks.selection.screened_search import ScreenedSearch, Windows
from flowpas.blocks.selection.subcarrier_link import Framing, SubcarrierLink

from .cases import (
    IDLE_BLOCKS,
    NO_RECEIVER,
    ONLY_SNR,
    SCALE,
    as_symbols,
    every_sequence,
    kept,
    random_points,
    report,
)

pytestmark = IDLE_BLOCKS

FIVE_SPANS = {"fiber.spans": 5, "fiber.span_length": 80, "launch.power": 4}
TWENTY_SPANS = {"fiber.spans": 20, "fiber.span_length": 80, "launch.power": 2.5}


def three_spans(power, steps=3):
    elements = (Span(length=50), Amplifier(gain=10)) * 3
    return kerr_steps(Link(baud=50e9, power=power, elements=elements), steps)


def model_of(steps, shape, samples, phase_window=0):
    return FirstOrderLink(step_tables(steps, *shape[1:], samples), shape, phase_window)


@settings(max_examples=12)
@given(
    count=st.sampled_from([2, 4]),
    in_blocks=st.booleans(),
    polarizations=st.integers(1, 2),
    steps=st.integers(1, 7),
    block=st.integers(0, 10**6),
    phase_window=st.sampled_from([0, 9]),
    spacing=st.sampled_from([None, 7]),
)
def test_the_first_order_model_is_the_split_step_of_a_weak_signal(
    count, in_blocks, polarizations, steps, block, phase_window, spacing
):
    kerr, shape = three_spans(1e-6, steps), (polarizations, count, 32)
    framing = Framing(Dealing(count, 9 if in_blocks else 1), 9, past=12)
    layout = spacing and PilotLayout(spacing, count, 0, polarizations)
    start, places = framing.start(block), framing.places(block)
    sent = np.zeros((3, polarizations, 32 * count), complex)
    if layout:
        start, places, sent[:] = among_pilots(framing, layout, 32 * count, block)
    points = random_points(3, 2 * polarizations, len(places), seed=block)
    symbols = as_symbols(points)
    sent[..., places[places >= 0]] = symbols[..., places >= 0]
    plain = SubcarrierLink(kerr, 32 * count, polarizations, phase_window, count)
    received = plain.received(sent, start, np.zeros((len(kerr.phases), 1)))

    model = model_of(kerr, shape, 64 * count, phase_window)
    windows = Windows(framing, shape, kerr.rolloff, SCALE, layout)
    windows.aim(block)
    model.expect(np.zeros(shape, np.float32))
    laid_out = windows.of(points.astype(np.float32))
    found = model.distortions(laid_out, model.errors(laid_out))
    np.testing.assert_allclose(found, plain.squared_error(received, sent), rtol=1e-3)
    assert np.array_equal(windows.energies(1.0), laid_out[0] != 0)
    assert model.mean_phase == pytest.approx(plain.mean_phase)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_a_full_window_has_the_errors_of_the_split_step(polarizations):
    kerr, points = three_spans(1e-6), random_points(2 * polarizations, 64)
    symbols = as_symbols(points)
    plain = CoarseLink(kerr, 64, polarizations)
    sent = np.zeros((polarizations, 128), complex)
    sent[:, ::2] = symbols
    means = np.outer((polarizations + 1) * plain.weights, np.ones(128))
    expected = plain.propagated(sent, means)[:, ::2] - symbols
    model = model_of(kerr, (polarizations, 1, 64), 128)
    model.expect(np.ones(model.shape, np.float32))
    found = model.errors(symbols[None, :, None].astype(np.complex64))[0, :, 0]
    assert np.linalg.norm(found - expected) < 2e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("shape", [(1, 1, 56), (2, 1, 56), (2, 4, 14)])
def test_gaussian_symbols_are_left_no_mean_phase_beside_the_zeros(shape):
    model, rng = model_of(three_spans(0.005), shape, 128), np.random.default_rng(0)
    energies = np.zeros(shape, np.float32)
    energies[..., : shape[2] // 2] = 1
    energies[0, 0] /= 2
    normal = rng.normal(0, 0.5**0.5, (1500, *shape, 2)).astype(np.float32)
    windows = normal.view(np.complex64)[..., 0] * np.sqrt(energies)
    turns = []
    for share in (0, 1):
        model.expect(share * energies)
        turns.append(np.mean(model.errors(windows) * windows.conj(), axis=0).imag)
    assert np.linalg.norm(turns[1]) < 0.04 * np.linalg.norm(turns[0])


@pytest.mark.parametrize("shape", [(1, 1, 29), (2, 1, 28), (2, 3, 9)])
@pytest.mark.parametrize("phase_window", [0, 6])
def test_the_slopes_are_the_distortions_derivatives(shape, phase_window):
    model, rng = model_of(three_spans(0.005), shape, 32, phase_window), np.random.default_rng(1)
    window, step = rng.normal(0, 0.7, (2, *shape, 2)).astype(np.float32).view(np.complex64)[..., 0]
    energies, added = rng.random((2, *shape), np.float32)

    def distortion(window, energies):
        model.expect(energies)
        return model.distortions(window[None], model.errors(window[None]))[0]

    at_centre = distortion(window, energies)
    slopes, small = model.slopes(window), 0.003
    assert slopes.distortion == at_centre
    ahead, behind = (distortion(window + way * step, energies) for way in (small, -small))
    assert np.vdot(slopes.symbols, step).real == pytest.approx((ahead - behind) / 2 / small, 2e-3)
    # An energy that is sent acts as one that is no longer expected.
    ahead, behind = (distortion(window, energies - way * added) for way in (small, -small))
    assert np.vdot(slopes.energies, added) == pytest.approx((ahead - behind) / 2 / small, 2e-3)


def search_of(framing, polarizations, parts, width, states, shortlist):
    shape = polarizations, framing.dealing.subcarriers, 32
    model = model_of(three_spans(0.005), shape, 64 * shape[1])
    windows = Windows(framing, shape, 0.1, SCALE)
    return ScreenedSearch(model, windows, parts, width, states, shortlist), model, windows


@pytest.mark.parametrize("dealing", [Dealing(), Dealing(2), Dealing(2, 6)])
@pytest.mark.parametrize("states", [1, 2])
@pytest.mark.usefixtures("fixed_mean_phase")
def test_a_wide_beam_finds_the_best_sequence(dealing, states):
    framing = Framing(dealing, 6, past=8)
    search, model, windows = search_of(framing, 1, 1, 64, states, 128)
    candidates = random_points(2 * states, 2, 5, 6)
    picks, points = every_sequence(candidates, 2, states, framing.held)
    totals = np.zeros(len(picks))
    for block, is_sent in itertools.product(range(5), [True, False]):
        held = points[..., 6 * block :][..., : framing.held + 6].astype(np.float32)
        held[..., -6:] *= is_sent
        windows.aim(block)
        model.expect(windows.energies(float(is_sent)))
        laid_out = windows.of(held)
        totals += (1 if is_sent else -1) * model.distortions(laid_out, model.errors(laid_out))
    assert np.array_equal(search.choose(candidates, 2)[:, 0], picks[totals.argmin()])


@pytest.mark.parametrize(
    ("dealing", "parts"), [(Dealing(), 1), (Dealing(4), 2), (Dealing(2, 6), 4)]
)
def test_the_slopes_alone_rank_candidates_that_lie_close(dealing, parts):
    framing, rng = Framing(dealing, 6, past=20), np.random.default_rng(2)
    candidates = 12 * random_points(1, 4, 20, 6) + rng.integers(-1, 2, (8, 4, 20, 6), np.int8)
    picks = []
    for shortlist in (1, 8):
        search, _, windows = search_of(framing, 2, parts, 1, 1, shortlist)
        windows.scale /= 12
        picks.append(search.choose(candidates, 20))
    assert np.mean(picks[0] == picks[1]) > 0.85


@pytest.mark.wide
def test_the_mean_phase_follows_the_symbols():
    # Gaussian symbols of a quarter of the energy turn a quarter as far.
    search, _, windows = search_of(Framing(Dealing(), 16, past=8), 2, 1, 1, 1, 1)
    windows.scale = np.float32(0.5 / 200**0.5)
    points = np.rint(np.random.default_rng(0).normal(0, 10, (1, 4, 700, 16))).astype(np.int8)
    search.choose(points, 100)
    assert search.beam.mean_share[0] == pytest.approx(0.25, abs=0.02)


def selected(changes, **options):
    graph = flowpas.load("sign_aware", set=NO_RECEIVER | {"symbols": 2700} | changes)
    return kept(graph, "selector", **options)[0]


def test_auto_means_eight_steps_on_one_span():
    assert np.array_equal(selected({}), selected({"selector.metric.steps": 8}))
    assert report({}) == report({"selector.metric.steps": 8})


def test_only_auto_screens():
    assert report(TWENTY_SPANS)["kerr_steps"] == 48
    for steps in (None, 8):
        full = report(TWENTY_SPANS | {"selector.metric.steps": steps})
        assert (full["kerr_steps"], full["window"], "shortlist" in full) == (160, 1024, False)


def test_spans_share_a_fraction_of_steps():
    whole, mixed = three_spans(0.005, 2), three_spans(0.005, Fraction(7, 3))
    np.testing.assert_allclose(mixed.dispersions[3:], whole.dispersions[2:])
    assert mixed.phases.sum() == pytest.approx(whole.phases.sum())


def test_the_memory_is_the_users_or_follows_the_dispersion():
    assert report(TWENTY_SPANS)["memory"] == pytest.approx(491 / 2, rel=0.05)
    assert report(TWENTY_SPANS | {"selector.metric.memory": 600})["memory"] == 600
    with pytest.warns(flowpas.FlowpasWarning, match="remembers 1,024 symbols"):
        assert report(TWENTY_SPANS | {"fiber.spans": 100})["memory"] == 1024


def test_operations_count_every_pass():
    # Split-radix FFTs of 16 and of 128 points take 168 and 2,824 operations.
    passage = 2 * 2824 + 14 * 60
    means = (5 * (2824 + 8 * 48) + 3 * 168) / 2 + 2 * 48
    assert first_order_operations(3, 16, 128, 5, 2, 0.25) == (
        5 * (passage + 8 * 128) + 6 * 168 + 12 * 48,
        5 * (passage + 17 * 128) + 6 * 168 + 2 * 48 + means,
        means,
    )
    counts = report(TWENTY_SPANS | {"selector.metric.beam": 2})
    distortion, slopes, means = first_order_operations(1, counts["window"], 512, 48, 2, 0.1)
    block = (counts["shortlist"] + 2 + 2) * distortion + 2 * slopes + 3 * means
    assert counts["total_operations"] == pytest.approx(block / 27 + 8 * 16 * (1 + 2) + 16 * 8)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"selector.metric.steps": "few"}, "auto"),
        ({"selector.metric.memory": 16_000, "fiber.spans": 200}, "less `memory`"),
        ({"selector.metric.memory": 16_000, "selector.metric.beam": 256}, "narrower `beam`"),
    ],
)
def test_what_cannot_be_screened_is_refused(changes, cure):
    with pytest.raises(GraphError, match=cure):
        report(TWENTY_SPANS | changes)


@pytest.mark.wide
def test_planning_either_search_loads_no_compiler():
    script = f"""
import sys, flowpas
flowpas.load("sign_aware").check()
flowpas.load("sign_aware", set={TWENTY_SPANS}).check()
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.wide
def test_chunks_and_threads_change_nothing():
    changes = FIVE_SPANS | {"channels": 2, "mapper.dims": 2, "pulse.subcarriers": 3}
    changes |= {"selector.metric.beam": 2, "selector.metric.phase_window": 16}
    assert np.array_equal(selected(changes, threads=1), selected(changes, chunk=70, threads=2))


def snr(changes, pilots=False):
    graph = flowpas.load("sign_aware", set=ONLY_SNR | changes)
    if pilots:
        graph.add("pilots", "pilot_inserter", spacing=32).connect("signs -> pilots -> pulse")
        graph.connect("pilots -> rx.sent, snr.sent")
    return graph.run().metrics["snr"]["snr_db"]


def gain_kept(changes, pilots=False):
    """Through the fiber, as a share of the gain of every trial's split step."""
    changes = {"symbols": 16_200, "fiber.ase": False} | changes
    plain = snr(changes | {"flip.bits": 0}, pilots)
    full = snr(changes | {"selector.metric.steps": 4}, pilots)
    return (snr(changes, pilots) - plain) / (full - plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "pilots"),
    [
        ({}, False),
        ({"mapper.dims": 1}, False),
        ({"mapper.dims": 2}, False),
        ({"pulse.subcarriers": 8}, False),
        ({"pulse.subcarriers": 8, "pulse.deal": "blocks"}, False),
        ({"pulse.subcarriers": 4}, True),
    ],
)
def test_screening_keeps_most_of_the_gain(changes, pilots):
    assert gain_kept(FIVE_SPANS | changes, pilots) > 0.85


@pytest.mark.slow
def test_a_screened_trellis_gains_more_and_every_bit_is_recovered():
    changes = FIVE_SPANS | {"symbols": 16_200, "launch.power": 6}
    trellis = {"flip.states": 16, "selector.metric.beam": 8}
    single, searched = (
        flowpas.load("sign_aware", set=changes | more).run().metrics for more in ({}, trellis)
    )
    assert searched["errors"]["bits"] > 0 == searched["errors"]["bit_errors"]
    assert searched["snr"]["snr_db"] > single["snr"]["snr_db"] + 0.15
