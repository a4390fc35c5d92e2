from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import FieldType, GraphError, SymbolsType, WaveformType
from flowpas.blocks.impairments import FrontEnd, PolarizationRotation, Quantizer, Sampler
from flowpas.testing import check_block, run_block

from ..signals import gaussian, wide

WAVE = WaveformType(baud=50e9, polarizations=2)


def tones(times, highest):
    """A signal with a closed form at any time, of unit power."""
    rng = np.random.default_rng(1)
    frequencies = np.linspace(-highest, highest, 9)
    return np.exp(2j * np.pi * (np.outer(times, frequencies) + rng.random(9))).sum(axis=1) / 3


def error_db(found, due):
    return 10 * np.log10(np.mean(abs(found - due) ** 2) / np.mean(abs(due) ** 2))


pairs = st.lists(st.floats(-900, 900), min_size=2, max_size=2)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([60, 80, 92, 100, 256]), st.floats(-1000, 1000), pairs, pairs)
def test_the_sampler_gives_the_signal_at_its_own_instants(rate, ppm, delay, skew):
    highest = 0.465e9 * min(rate, 100)
    x = np.stack([tones(np.arange(3000) / 100e9, highest)] * 2)
    block = Sampler(sample_rate=rate, clock_offset=ppm, delay=delay, skew=skew)
    y = run_block(block, x, WAVE)[0]
    true_rate = rate * 1e9 * (1 + ppm * 1e-6)
    assert abs(y.shape[-1] - 3000 * true_rate / 100e9) <= 1
    transient = block.setup(WAVE).transient
    times = (np.arange(y.shape[-1]) / true_rate)[transient:-transient]
    for row, late, later in zip(y, delay, skew, strict=True):
        in_phase = tones(times - late * 1e-12, highest).real
        quadrature = tones(times - (late + later) * 1e-12, highest).imag
        assert error_db(row[transient:-transient], in_phase + 1j * quadrature) < -85


def test_a_slower_sampler_folds_nothing_into_the_band():
    tone = np.exp(2j * np.pi * 0.35 * np.arange(3000))
    y = run_block(Sampler(sample_rate=60), [tone, tone], WAVE)
    assert abs(y[..., 100:-100]).max() < 1e-4


@pytest.mark.wide
@pytest.mark.parametrize(
    "block",
    [
        Sampler(sample_rate=80, delay=[-3000, 2000], skew=4),
        Sampler(sample_rate=256, clock_offset="-10 ppm", delay=-5000),
        Sampler(delay=5000),
        FrontEnd(iq_gain=2, iq_phase=[10, -5], dc_offset=0.3),
        Quantizer(codes="unsigned"),
    ],
    ids=repr,
)
def test_the_blocks_stream(block):
    check_block(block, gaussian(2, 2, 5000), WAVE.replace(channels=2))


def test_the_front_end_follows_its_equation():
    x = 3 * gaussian(2, 5000)
    block = FrontEnd(iq_gain=[2, -1], iq_phase=10, dc_offset=[0.1, 0.2, -0.3, 0], conjugate=True)
    gains, lean = 10 ** (np.array([[2], [-1]]) / 20), np.radians(10)
    offsets = np.array([[0.1 + 0.2j], [-0.3]]) * np.sqrt(np.mean(abs(x) ** 2) / 2)
    due = x.real + 1j * gains * (-x.imag * np.cos(lean) + x.real * np.sin(lean)) + offsets
    assert error_db(run_block(block, x, WAVE)[0], due) < -120


def test_a_quarter_turn_swaps_the_polarizations():
    x = gaussian(2, 100)
    y = run_block(PolarizationRotation(angle=90, phase=0), x, WAVE)[0]
    assert np.allclose(y, [-x[1], x[0]], atol=1e-6)


@pytest.mark.parametrize(("codes", "lowest"), [("signed", -8), ("unsigned", 0)])
def test_codes_number_the_quantizers_levels(codes, lowest):
    x = gaussian(2, 5000)
    levels = run_block(Quantizer(bits=4, full_scale=2), x, WAVE).view(np.float32)
    numbers = run_block(Quantizer(bits=4, full_scale=2, codes=codes), x, WAVE).view(np.float32)
    assert np.array_equal(numbers.ravel(), lowest + np.unique(levels.ravel(), False, True)[1])


def test_an_edge_channel_keeps_the_dispersion_at_its_own_frequency():
    centre, beta2, beta3 = 2e12, -2e-21, 3e-35
    field = FieldType(
        baud=50e9,
        bands=(centre,),
        centres=(centre,),
        spacing=60e9,
        power=1.0,
        launch_power=1.0,
        beta2_length=beta2,
        beta3_length=beta3,
    )
    frequencies = np.arange(-7, 8) * 5e9
    omega = 2 * np.pi * (centre + frequencies)
    phases = beta2 / 2 * omega**2 - beta3 / 6 * omega**3
    # A receiver's time and phase are those of the channel's centre.
    at_centre = 2 * np.pi * centre
    slope = beta2 * at_centre - beta3 / 2 * at_centre**2
    own = phases - phases[7] - slope * 2 * np.pi * frequencies

    def signal(times, turns):
        return np.exp(2j * np.pi * np.outer(times, frequencies) + 1j * turns).sum(axis=1)

    y = run_block(FrontEnd(), signal(np.arange(20_000) / 100e9, phases), field)[0, 0]
    assert error_db(y[9000:-9000], signal(np.arange(30_000) / 150e9, own)[9000:-9000]) < -70


@pytest.mark.parametrize("subcarriers", [1, *wide(4)])
@pytest.mark.parametrize("rate", [64, *wide(160)])
def test_a_known_snr_comes_through_the_front_end_and_the_sampler(subcarriers, rate):
    blocks = {
        "tx": {"type": "symbol_source", "constellation": "16qam"},
        "pulse": {"type": "pulse_shaper", "baud": 50, "subcarriers": subcarriers},
        "noise": {"type": "awgn", "snr": 25},
        "front": {"type": "front_end"},
        "scope": {"type": "sampler", "sample_rate": rate},
    }
    lines = ["tx -> pulse -> noise -> front -> scope -> rx", "noise -> plain"]
    for name in ["rx", "plain"]:
        blocks |= {name: {"type": "dsp_receiver"}, f"{name}_snr": {"type": "snr"}}
        lines += [f"{name} -> {name}_snr", f"tx -> {name}.sent, {name}_snr.sent"]
    metrics = flowpas.load({"symbols": 40_000, "blocks": blocks, "connect": lines}).run().metrics
    assert metrics["rx_snr"]["snr_db"] == pytest.approx(metrics["plain_snr"]["snr_db"], abs=0.01)


@pytest.mark.wide
def test_an_equalizer_that_follows_the_samplers_clock_is_scored_against_the_sent_symbols():
    blocks = {
        "tx": {"type": "symbol_source", "constellation": "16qam"},
        "pilots": {"type": "pilot_inserter", "spacing": 4},
        "pulse": {"type": "pulse_shaper", "baud": 32},
        "noise": {"type": "awgn", "snr": 15},
        "scope": {"type": "sampler", "clock_offset": 20},
        "taps": {"type": "adaptive_equalizer", "memory": 256},
        "data": "pilot_remover",
        "rx": "dsp_receiver",
        "snr": "snr",
    }
    lines = ["tx -> pilots -> pulse -> noise -> scope -> taps -> data -> rx -> snr"]
    graph = {"symbols": 25_000, "blocks": blocks, "connect": [*lines, "tx -> rx.sent, snr.sent"]}
    # By the end the clock is 3/4 of a symbol off, which fixed taps would not survive.
    assert 14 < flowpas.load(graph).run().metrics["snr"]["snr_db"] < 15


@pytest.mark.parametrize(
    ("block", "stream", "message"),
    [
        (Sampler(sample_rate=56), WAVE, "from 59.14 to"),
        (Sampler(sample_rate=100.001), WAVE, "Give 100 GS/s, and add 10 ppm"),
        (Sampler(), WAVE.replace(samples_per_symbol=Fraction(9, 8)), "Raise `samples_per_symbol`"),
        (Sampler(skew=[1, 2, 3]), WAVE, "a list of 2: one for each polarization"),
        (FrontEnd(dc_offset=[1, 2]), WAVE, "a list of 4: one for each I and each Q"),
        (Quantizer(bits=5.5, codes="signed"), WAVE, "whole number of `bits`"),
        (Quantizer(codes="signed"), SymbolsType(polarizations=2), "only for a waveform"),
    ],
)
def test_what_cannot_work_is_refused(block, stream, message):
    with pytest.raises(GraphError, match=message):
        run_block(block, gaussian(2, 100), stream)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["full_field", "coupled_bands", "focused"])
def test_the_front_end_takes_an_edge_channel_from_each_solver(solver):
    blocks = {
        "tx": {"type": "symbol_source", "constellation": "16qam", "channels": 5},
        "pulse": {"type": "pulse_shaper", "baud": 32},
        "launch": {"type": "wdm_launch", "spacing": 50, "power": -4},
        "fiber": {"type": "fiber_link", "spans": 1, "span_length": 100, "solver": solver},
        "front": {"type": "front_end", "channel": 0},
        "detected": "capture",
        "cd": {"type": "dispersion_compensator", "channel": 0},
        "compensated": "capture",
    }
    lines = ["tx -> pulse -> launch -> fiber -> front -> detected", "fiber -> cd -> compensated"]
    graph = flowpas.load({"symbols": 8000, "blocks": blocks, "connect": lines})
    field = graph.check().nodes["fiber"]["block"].context.outputs["out"]
    arrays = graph.run().arrays
    frequencies = np.fft.fftfreq(8000, 1 / 32e9)
    bins = np.round(frequencies / 4e6).astype(int)
    beta2 = field.beta2_length - 2 * np.pi * field.plan[0].centre * field.beta3_length
    undo = np.exp(-0.5j * beta2 * (2 * np.pi * frequencies) ** 2)
    taper = np.cos(np.pi * frequencies / 32e9) ** 2
    found, due = (
        np.fft.fft(arrays[name]["data"], norm="forward")[..., bins] * taper
        for name in ("detected", "compensated")
    )
    assert error_db(np.fft.ifft(found * undo)[..., 500:-500], np.fft.ifft(due)[..., 500:-500]) < -50
