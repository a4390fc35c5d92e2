import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import Constellation, FieldType, GraphError, SymbolsType
from flowpas.blocks.impairments import Laser, Pmd, PolarizationRotation
from flowpas.blocks.metrics import effective_snr
from flowpas.blocks.receiver import (
    AdaptiveEqualizer,
    BlindPhaseSearch,
    DispersionCompensator,
    FrequencyRecovery,
    PilotPhaseRecovery,
    PilotRemover,
)
from flowpas.blocks.receiver.kernels import butterfly, search_phases
from flowpas.blocks.receiver.phase_recovery import TABLE_STEPS, cost_table
from flowpas.blocks.transmitter import PilotInserter
from flowpas.errors import RunError
from flowpas.testing import check_block, run_block

from ..signals import add_pilots, gaussian, noisy, waveform_of, wide

SPACING = 8
RECOVERIES = [BlindPhaseSearch, PilotPhaseRecovery]
NO_DECODING = dict.fromkeys(["errors", "llrs", "decoder", "unmapper", "deshaper"])


def shaped(qam):
    amplitudes = np.arange(1, np.sqrt(qam), 2)
    weights = np.exp(-3.8 / qam * amplitudes**2)
    return Constellation(qam, tuple(weights / weights.sum()), 1.5)


def data_symbols(count, qam=64, polarizations=2, channels=1):
    known, rng = shaped(qam), np.random.default_rng(1)
    shape = (2, channels, polarizations, count)
    parts = rng.choice(known.amplitudes, shape, p=known.probabilities) * rng.choice([-1, 1], shape)
    stream = SymbolsType(channels=channels, polarizations=polarizations, constellation=known)
    return ((parts[0] + 1j * parts[1]) * known.scale).astype(np.complex64), stream


def with_pilots(count, spacing=SPACING, **facts):
    return add_pilots(*data_symbols(count, **facts), spacing)


def metrics(graph, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return flowpas.load(graph, set=changes).run().metrics


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(2, 40), st.integers(1, 300))
def test_removing_the_pilots_gives_the_data_back(spacing, count):
    sent, stream = with_pilots(count, spacing, channels=2)
    assert sent.shape[-1] == count + -(-count // (spacing - 1))
    assert sent[..., ::spacing] ** 4 == pytest.approx(-1, abs=1e-5)
    data = data_symbols(count, channels=2)[0]
    assert np.array_equal(run_block(PilotRemover(), sent, stream), data)


def test_pilots_differ_between_polarizations_and_channels():
    pilots = with_pilots(4000, 2, channels=2)[0][..., ::2].reshape(4, -1)
    assert pilots @ pilots.conj().T / 4000 == pytest.approx(np.eye(4), abs=0.06)


def test_the_air_pays_for_the_pilots():
    linear = {"symbols": 4000, "fiber__gamma": 0, "fiber__ase": False}
    pilots = {"pilots": {"type": "pilot_inserter", "spacing": 10}}
    kept = ["signs -> pilots -> pulse", "pilots -> rx.sent"]
    removed = {"data": {"type": "pilot_remover"}, "connect": [*kept, "rx -> data -> snr, air, ber"]}
    assert metrics("setup2", **linear, **pilots, **removed)["air"]["air"] == pytest.approx(4.5)
    with pytest.raises(GraphError, match="would score the pilots as data"):
        metrics("setup2", **pilots, connect=[*kept, "pilots -> snr.sent, air.sent, ber.sent"])


@pytest.mark.wide
def test_every_block_streams():
    check_block(PilotInserter(spacing=5), *data_symbols(1001))
    sent, stream = with_pilots(6501, 4)
    check_block(PilotRemover(), sent, stream)
    waveform, sampled = waveform_of(sent, stream)
    waveform = noisy(run_block(Laser(frequency_offset=30), waveform, sampled), 20)
    check_block(FrequencyRecovery(), waveform, sampled)
    check_block(AdaptiveEqualizer(), waveform, sampled)
    facts = {"spacing": 60e9, "power": 2.0, "launch_power": 2.0, "beta2_length": -1e-21}
    check_block(DispersionCompensator(), waveform, FieldType(**vars(sampled), **facts))


@pytest.mark.wide
@pytest.mark.parametrize("kind", RECOVERIES)
def test_phase_recovery_streams(kind):
    sent, stream = with_pilots(35_001, 16)
    check_block(kind(), noisy(sent, 15), stream)
    data, stream = data_symbols(3001)
    check_block(kind(joint=False), {"received": noisy(data, 15), "sent": data}, stream)


def test_the_butterfly_kernel_is_four_correlations():
    samples, taps = gaussian(2, 205), gaussian(2, 2, 7, seed=1)
    output = np.empty((2, 100), np.complex64)
    butterfly(samples.astype(np.complex64), taps.astype(np.complex64), output)
    for row, filters in zip(output, taps, strict=True):
        parts = [np.convolve(x, w[::-1], "valid") for x, w in zip(samples, filters, strict=True)]
        assert row == pytest.approx(sum(parts)[::2], abs=1e-5)


def test_the_search_kernel_finds_the_likeliest_phase_of_the_neighbours():
    data, stream = data_symbols(120)
    known, variance, reach = stream.constellation, 0.1, 12
    on_grid = noisy(data[0], 19) * np.exp(0.6j) / known.scale
    found = np.empty(120)
    in_steps = np.ascontiguousarray(on_grid.T * TABLE_STEPS, np.complex64)
    evidence = np.full(120, 150 * np.exp(0.7j), np.complex64)
    search_phases(in_steps, evidence, cost_table(known, variance), 64, reach, found)

    phases = np.linspace(0, np.pi / 2, 1000, endpoint=False)
    turned = on_grid[..., None] * np.exp(-1j * phases)
    parts = np.concatenate([turned.real, turned.imag])[..., None]
    points = np.concatenate([known.amplitudes, -known.amplitudes])
    density = np.exp(-((parts - points) ** 2) / (2 * variance)) @ np.tile(known.probabilities, 2)
    likelihood = np.log(density).sum(axis=0)
    distance = abs(np.subtract.outer(np.arange(120), np.arange(120)))
    totals = ((distance > 0) & (distance <= reach)) @ likelihood + 150 * np.cos(0.7 - phases)
    best = phases[np.argmax(totals, axis=1)]
    assert found == pytest.approx(best, abs=0.003)


@pytest.mark.parametrize("offset", [-4800, *wide(0, 200, 781.25, -1562.5)])
def test_frequency_recovery_finds_offsets_beyond_the_pilots_own_range(offset):
    waveform, stream = waveform_of(*with_pilots(70_000, 32))
    mixed = run_block(PolarizationRotation(angle=45), noisy(waveform, 8, 2), stream)
    shifted = run_block(Laser(linewidth=0, frequency_offset=offset), mixed, stream)
    restored = run_block(FrequencyRecovery(), shifted, stream)
    phase = np.unwrap(np.angle(restored[0, 0] * mixed[0, 0].conj()))
    assert abs(np.diff(phase)).max() < 1e-5


@pytest.mark.parametrize(("qam", "snr_db"), [(256, 28), *wide((64, 14), (256, 17))])
@pytest.mark.parametrize(("angle", "dgd", "delay"), [(20, 60, -7), *wide((45, 20, 0), (90, 5, 41))])
def test_the_equalizer_restores_both_polarizations_in_order(qam, snr_db, angle, dgd, delay):
    sent, symbols = with_pilots(30_000, qam=qam)
    waveform, stream = waveform_of(sent, symbols)
    for block in (PolarizationRotation(angle=angle), Pmd(dgd=dgd, angle=45)):
        waveform = run_block(block, waveform, stream)
    received = 0.01 * np.roll(noisy(waveform, snr_db, 2), delay, axis=-1)
    output = run_block(AdaptiveEqualizer(), received, stream)[..., 9000:-500]
    gain = np.mean(output * sent[..., 9000:-500].conj())
    assert abs(gain) == pytest.approx(1, abs=0.015)
    assert effective_snr(output / gain, sent[..., 9000:-500]) == pytest.approx(snr_db, abs=0.15)


def test_the_equalizer_follows_a_turning_polarization():
    sent, symbols = with_pilots(100_000)
    waveform, stream = waveform_of(sent, symbols)
    turning = run_block(PolarizationRotation(speed=400), noisy(waveform, 14, 2), stream)
    output = run_block(AdaptiveEqualizer(memory=512), turning, stream)
    output = run_block(PilotPhaseRecovery(), output, symbols)
    assert effective_snr(output[..., -20_000:-500], sent[..., -20_000:-500]) > 13.6


@pytest.mark.parametrize("kind", RECOVERIES)
@pytest.mark.parametrize(
    ("qam", "polarizations", "snr_db"), [(64, 2, 14), *wide((256, 1, 17), (256, 2, 30))]
)
def test_phase_recovery_never_slips_and_has_unit_gain(kind, qam, polarizations, snr_db):
    sent, stream = with_pilots(150_000, 16, qam=qam, polarizations=polarizations)
    phase = 2 + np.cumsum(np.random.default_rng(2).normal(0, 0.005, sent.shape[-1]))
    received = noisy(sent, snr_db)
    output = run_block(kind(window=256), 7 * received * np.exp(1j * phase), stream)
    assert abs(np.angle(output / received)).max() < 0.3
    assert abs(np.vdot(sent, output) / np.vdot(sent, sent)) == pytest.approx(1, abs=0.004)


def test_pilot_recovery_has_the_phase_error_of_its_closed_form():
    sent, stream = with_pilots(200_000, 16)
    received = noisy(sent, 14)
    output = run_block(PilotPhaseRecovery(window=128), received, stream)
    pilots_in_window = 2 * 128 / 16
    expected = 10**-1.4 / 2 / pilots_in_window
    assert np.var(np.angle(output / received)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("kind", RECOVERIES)
def test_a_short_window_does_not_flatter_the_snr(kind):
    sent, stream = data_symbols(40_000)
    received = noisy(sent, 25)
    plain = effective_snr(received, sent)
    inputs = {"received": 3j * received, "sent": sent}
    short, long = (effective_snr(run_block(kind(window=w), inputs, stream), sent) for w in (8, 512))
    assert short < plain - 0.1
    assert long == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize("level", [0, 1], ids=["zeros", "noise"])
@pytest.mark.parametrize("kind", [*RECOVERIES, *wide(FrequencyRecovery, AdaptiveEqualizer)])
def test_a_receiver_without_a_signal_says_that_it_did_not_lock(kind, level):
    sent, stream = with_pilots(20_000)
    if kind not in RECOVERIES:
        sent, stream = waveform_of(sent, stream)
    with pytest.raises(RunError, match="did not lock"):
        run_block(kind(), level * gaussian(*sent.shape), stream)


def test_the_equalizer_names_why_it_did_not_lock():
    waveform, stream = waveform_of(*with_pilots(20_000))
    shifted = run_block(Laser(frequency_offset=500), waveform, stream)
    with pytest.raises(RunError, match="Put frequency_recovery first"):
        run_block(AdaptiveEqualizer(), shifted, stream)
    with pytest.raises(RunError, match="Give it more data"):
        run_block(AdaptiveEqualizer(), waveform[..., :1000], stream)
    waveform[..., 30_000:] = 0
    with pytest.raises(RunError, match="does not match the pilots after 15,360 symbols"):
        run_block(AdaptiveEqualizer(), waveform, stream)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pilots": None, "connect": ["signs -> pulse"]}, "needs pilots"),
        ({"carrier": {"type": "pilot_phase_recovery", "window": 40}}, "at least 64"),
        ({"cd__channel": 2}, "cannot receive channel 2"),
        (
            {"rx": {"type": "dsp_receiver"}, "connect": ["lo -> rx -> carrier", "pilots->rx.sent"]},
            "Give rx `gain: known`",
        ),
    ],
)
def test_a_receiver_that_cannot_work_is_refused(changes, message):
    with pytest.raises(GraphError, match=message):
        metrics("examples/real_receiver", **changes)


@pytest.mark.parametrize("kind", ["blind_phase_search", *wide("pilot_phase_recovery")])
def test_phase_recovery_alone_on_setup2(kind):
    plain = metrics("setup2", symbols=20_000)["snr"]["snr_db"]
    wiring = ["rx -> carrier -> snr, air, ber", "signs -> carrier.sent"]
    long = metrics("setup2", symbols=20_000, carrier={"type": kind, "window": 4096}, connect=wiring)
    assert long["snr"]["snr_db"] == pytest.approx(plain, abs=0.03)
    wandering = metrics(
        "setup2",
        symbols=20_000,
        carrier={"type": kind, "window": 128},
        laser={"type": "laser", "linewidth": 200},
        rx__gain="known",
        connect=[*wiring, "pulse -> laser -> launch"],
    )
    assert plain - 0.3 < wandering["snr"]["snr_db"] < plain + 0.05


def test_no_sent_data_reaches_the_examples_receiver():
    dag = flowpas.load("examples/real_receiver").check()
    receiver = {name for name in nx.descendants(dag, "fiber") if dag.out_degree(name)}
    assert {"equalizer", "carrier", "llrs", "decoder", "deshaper"} <= receiver
    assert {feeder for name in receiver for feeder in dag.predecessors(name)} - receiver == {
        "fiber"
    }


def assert_recovers_every_bit(symbols, seed, **changes):
    plain = metrics("setup2", symbols=symbols, seed=seed)["snr"]["snr_db"]
    real = metrics("examples/real_receiver", symbols=symbols, seed=seed, **changes)
    assert real["errors"]["bits"] >= 8 * symbols
    assert real["errors"]["bit_errors"] == 0
    assert plain - 0.5 < real["snr"]["snr_db"] < plain


def test_the_example_recovers_every_bit():
    assert_recovers_every_bit(40_000, 1)


@pytest.mark.wide
def test_lsas_finds_the_link_beyond_the_pilots():
    changes = {"symbols": 30_000, **NO_DECODING}
    plain, selected = (
        metrics("examples/real_receiver", flip__bits=bits, **changes)["snr"]["snr_db"]
        for bits in (0, 2)
    )
    assert selected > plain + 0.3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
@pytest.mark.parametrize(
    "angles", [(None, None, None), (45, 0, 0), (45, 90, 45), (90, 0, 45), (0, 0, 45)], ids=str
)
def test_the_example_holds_for_any_seed_and_rotation(seed, angles):
    names = ("rotation__angle", "rotation__phase", "pmd__angle")
    assert_recovers_every_bit(324_000, seed, **dict(zip(names, angles, strict=True)))
