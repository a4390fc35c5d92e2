"""Pilots on digital subcarriers, and the receiver that recovers one carrier from them all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import Constellation, GraphError, SymbolsType
from flowpas.blocks.impairments import Laser, Pmd
from flowpas.blocks.metrics import effective_snr
from flowpas.blocks.receiver import (
    AdaptiveEqualizer,
    BlindPhaseSearch,
    FrequencyRecovery,
    PilotPhaseRecovery,
    PilotRemover,
)
from flowpas.blocks.transmitter import PilotInserter, PulseShaper
from flowpas.errors import RunError
from flowpas.testing import check_block, run_block

from ..signals import add_pilots, noisy, waveform_of, wide

QAM = Constellation.uniform(16)
RECOVERIES = [BlindPhaseSearch, PilotPhaseRecovery]


def data_symbols(count, subcarriers, length=1):
    data = QAM.symbols(np.random.default_rng(1).integers(16, size=(1, 2, count)))
    facts = {"subcarriers": subcarriers, "deal_length": length, "length": length}
    return data, SymbolsType(polarizations=2, constellation=QAM, **facts)


def with_pilots(count, spacing, subcarriers, length=1):
    return add_pilots(*data_symbols(count, subcarriers, length), spacing)


def owners(count, stream):
    return np.arange(count) // stream.deal_length % stream.subcarriers


def metrics(graph, changes):
    return flowpas.load(graph, set=changes).run().metrics


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(2, 40), st.integers(2, 40), st.sampled_from([1, 2, 27]), st.integers(1, 3000))
def test_each_subcarrier_keeps_its_data_and_gets_its_pilots(spacing, subcarriers, length, count):
    data = data_symbols(count, subcarriers, length)[0]
    sent, stream = with_pilots(count, spacing, subcarriers, length)
    for number in range(subcarriers):
        own = sent[0, 0, owners(sent.shape[-1], stream) == number]
        # No point of 16-QAM is a pilot's.
        is_pilot = abs(own**4 + 1) < 1e-4
        rounds = is_pilot[: len(own) // spacing * spacing].reshape(-1, spacing)
        due = data[0, 0, owners(count, stream) == number]
        assert np.all(rounds[: -(-len(due) // (spacing - 1))].sum(axis=1) == 1)
        assert np.array_equal(own[~is_pilot][: len(due)], due)
    restored = run_block(PilotRemover(), sent, stream)
    assert np.array_equal(restored[..., :count], data)
    assert not restored[..., count:].any()


@pytest.mark.parametrize("subcarriers", [2, 3, 8, 32])
def test_the_pilots_are_spread_evenly_in_time(subcarriers):
    sent = with_pilots(31 * 32 * 30, 32, subcarriers)[0]
    times = np.flatnonzero(abs(sent[0, 0] ** 4 + 1) < 1e-4) // subcarriers * subcarriers
    assert len(times) == 32 * 30
    assert np.diff(times).max() <= 32 * 1.5 + subcarriers


@pytest.mark.wide
@pytest.mark.parametrize("length", [1, 5])
def test_every_block_streams(length):
    filling = 2 * 3 * (4 + length)
    check_block(PilotInserter(spacing=4), *data_symbols(1001, 3, length), tail=filling)
    sent, stream = with_pilots(6501, 4, 3, length)
    check_block(PilotRemover(), sent, stream, tail=filling)
    check_block(PilotPhaseRecovery(), noisy(sent, 15), stream)
    waveform, sampled = waveform_of(sent, stream)
    waveform = noisy(run_block(Laser(frequency_offset=30), waveform, sampled), 20)
    check_block(FrequencyRecovery(), waveform, sampled)
    check_block(AdaptiveEqualizer(), waveform, sampled)


@pytest.mark.parametrize(
    ("subcarriers", "spacing", "rolloff", "offset"),
    [
        (8, 16, 0.1, -55_000 / 8),  # Each subcarrier lies where its neighbour should.
        *wide(
            (2, 32, 0.1, 50_000 / 32),  # As far as from one alias of a single carrier to the next.
            (3, 16, 0.0, 50_000 / 16 / 3),
            (32, 8, 0.5, 9000),
        ),
    ],
)
def test_frequency_recovery_finds_the_offset_at_0_db(subcarriers, spacing, rolloff, offset):
    sent = with_pilots(2200 * spacing, spacing, subcarriers)
    waveform, stream = waveform_of(*sent, rolloff)
    waveform = noisy(waveform, 0, 2)
    shifted = run_block(Laser(linewidth=0, frequency_offset=offset), waveform, stream)
    restored = run_block(FrequencyRecovery(), shifted, stream)
    phase = np.unwrap(np.angle(restored[0, 0] * waveform[0, 0].conj()))
    assert abs(np.diff(phase)).max() * 100e9 / (2 * np.pi) < 1e6


@pytest.mark.parametrize(
    ("subcarriers", "length", "rolloff", "dgd", "delay"),
    [(5, 27, 0.02, 60, -7), *wide((2, 1, 0.1, 20, 41), (16, 1, 0.7, 10, 0), (32, 4, 0.1, 33, 12))],
)
def test_one_set_of_taps_restores_every_subcarrier(subcarriers, length, rolloff, dgd, delay):
    sent, symbols = with_pilots(35_000, 8, subcarriers, length)
    waveform, stream = waveform_of(sent, symbols, rolloff)
    waveform = run_block(Pmd(dgd=dgd, angle=40), waveform, stream)
    received = 0.01j * np.roll(noisy(waveform, 17, 2), delay, axis=-1)[:, ::-1]
    output = run_block(AdaptiveEqualizer(), received, stream)[..., 9000:38_000]
    # One gain for all of them, so they must come out at one phase.
    gain = np.vdot(sent[..., 9000:38_000], output) / np.sum(abs(sent[..., 9000:38_000]) ** 2)
    assert abs(gain) == pytest.approx(1, abs=0.015)
    assert effective_snr(output / gain, sent[..., 9000:38_000]) == pytest.approx(17, abs=0.15)


def test_the_equalizer_names_an_offset():
    waveform, stream = waveform_of(*with_pilots(10_000, 8, 8))
    shifted = run_block(Laser(frequency_offset=4000), waveform, stream)
    with pytest.raises(RunError, match="Put frequency_recovery first"):
        run_block(AdaptiveEqualizer(), shifted, stream)


def laser_phase(count, stream, variance):
    """A Wiener process of this variance a symbol, at the instant of each symbol."""
    index, length = np.arange(count), stream.deal_length
    instants = index // (stream.subcarriers * length) * length + index % length
    deviation = np.sqrt(variance * stream.subcarriers)
    return np.cumsum(np.random.default_rng(2).normal(0, deviation, count))[instants]


@pytest.mark.parametrize("length", [1, 300])
def test_joint_recovery_has_the_phase_error_of_one_carrier(length):
    data, stream = data_symbols(96_000, 8, length)
    variance, window, noise = 1e-4, 256, 10**-1.4
    received = noisy(data, 14)
    turned = received * np.exp(1j * laser_phase(96_000, stream, variance))
    inputs = {"received": turned, "sent": data}
    output = run_block(PilotPhaseRecovery(window=window), inputs, stream)
    # The noise of the window's symbols, and a Wiener process against its own mean.
    expected = noise / 2 / (2 * window) + variance * window / 12
    assert np.var(np.angle(output / received)) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("kind", RECOVERIES)
def test_joint_recovery_beats_each_subcarrier_alone_at_its_best_window(kind):
    data, stream = data_symbols(32_000, 8, 50)
    received = noisy(data, 14)
    turned = received * np.exp(1j * laser_phase(32_000, stream, 1e-4))

    def phase_error(window, own, facts):
        inputs = {"received": turned[..., own], "sent": data[..., own]}
        output = run_block(kind(window=window), inputs, facts)
        return np.var(np.angle(output / received[..., own]))

    one, single = owners(32_000, stream) == 3, stream.replace(subcarriers=1, deal_length=1)
    alone = min(phase_error(window, one, single) for window in (6, 12, 24, 48))
    # At their best windows, the variances are as 1 to the root of the subcarriers' count.
    assert phase_error(48, slice(None), stream) < alone / 2


def test_each_subcarrier_gets_its_own_gain_from_the_sent_symbols():
    data, stream = data_symbols(6000, 3, 10)
    tilted = data * np.array([0.9, 1, 1.1 + 0.1j])[owners(6000, stream)]
    output = run_block(PilotPhaseRecovery(window=2048), {"received": tilted, "sent": data}, stream)
    assert abs(output - data).max() <= 0.01


@pytest.mark.parametrize(
    ("subcarriers", "deal"),
    [
        *wide((8, "symbols"), (8, "blocks")),
        *(
            pytest.param(count, deal, marks=pytest.mark.slow)
            for count in (2, 3, 16, 32)
            for deal in ("symbols", "blocks")
        ),
    ],
)
def test_the_example_recovers_every_bit(subcarriers, deal):
    changes = {"symbols": 20_000, "pulse.subcarriers": subcarriers, "pulse.deal": deal}
    ideal = metrics("setup2", changes)["snr"]["snr_db"]
    real = metrics("examples/real_receiver", changes)
    assert real["errors"]["bits"] >= 8 * 20_000
    assert real["errors"]["bit_errors"] == 0
    assert ideal - 0.5 < real["snr"]["snr_db"] < ideal


@pytest.mark.parametrize("deal", ["blocks", *wide("symbols")])
def test_the_ideal_receiver_passes_the_pilots_on(deal):
    changes = {
        "symbols": 4000,
        "fiber.gamma": 0,
        "fiber.ase": False,
        "pulse.subcarriers": 8,
        "pulse.deal": deal,
        "pilots": {"type": "pilot_inserter"},
        "carrier": {"type": "pilot_phase_recovery"},
        "data": {"type": "pilot_remover"},
        "connect": [
            "signs -> pilots -> pulse",
            "pilots -> rx.sent",
            "rx -> carrier -> data -> snr, air, ber",
        ],
    }
    assert metrics("setup2", changes)["snr"]["snr_db"] > 50


def test_pilots_for_other_subcarriers_are_refused():
    sent, stream = with_pilots(1000, 8, 2)
    with pytest.raises(GraphError, match="laid out for other subcarriers"):
        run_block(PulseShaper(baud=50, subcarriers=4), sent, stream)
    second = {
        "pulse2": {"type": "pulse_shaper", "baud": 50, "subcarriers": 4},
        "rx2": {"type": "dsp_receiver", "gain": "known"},
        "snr2": {"type": "snr"},
        "connect": ["pilots -> pulse2 -> rx2 -> snr2", "pilots -> snr2.sent"],
    }
    with pytest.raises(GraphError, match="pulse and pulse2, whose subcarriers differ"):
        flowpas.load("examples/real_receiver", set=second).check()
