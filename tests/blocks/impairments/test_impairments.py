from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import FieldType, GraphError, SymbolsType, WaveformType
from flowpas.blocks.impairments import (
    Laser,
    LocalOscillator,
    Pmd,
    PolarizationRotation,
    Quantizer,
    TransceiverNoise,
)
from flowpas.testing import check_block, run_block

from ..signals import gaussian, wide

RATE = 100e9
WAVE = WaveformType(baud=50e9, polarizations=2)
COMB = FieldType(
    channels=2,
    polarizations=2,
    baud=50e9,
    spacing=60e9,
    bands=(-30e9, 30e9),
    centres=(-30e9, 30e9),
    power=2.0,
    launch_power=2.0,
)


@pytest.mark.parametrize(
    "block",
    [
        PolarizationRotation(speed=1000),
        *wide(Laser(frequency_offset=200), LocalOscillator(frequency_offset=-200)),
        *wide(PolarizationRotation(), Pmd(), TransceiverNoise(), Quantizer()),
    ],
    ids=repr,
)
@pytest.mark.parametrize("stream", [WAVE, *wide(COMB)], ids=["waveform", "field"])
def test_every_impairment_streams(block, stream):
    if block.field_use == "whole" and stream is COMB:
        stream = stream.replace(bands=(0.0,), samples_per_symbol=8)
    check_block(block, gaussian(*stream.lanes, 17_001), stream)


@pytest.mark.parametrize("kind", [Laser, LocalOscillator])
@pytest.mark.parametrize("lag", [1, 16])
def test_phase_increments_have_the_variance_of_the_linewidth(kind, lag):
    carrier = run_block(kind(linewidth=500), np.ones((1, 2, 400_000)), WAVE)[0]
    assert np.array_equal(carrier[0], carrier[1])
    assert abs(abs(carrier) - 1).max() <= 1e-6
    steps = np.angle(carrier[0, lag:] * carrier[0, :-lag].conj())
    assert np.mean(steps**2) == pytest.approx(2 * np.pi * 500e3 * lag / RATE, rel=0.03)
    assert abs(steps).max() < 6 * steps.std()


@pytest.mark.parametrize(("kind", "sign"), [(LocalOscillator, -1), *wide((Laser, 1))])
def test_an_offset_follows_the_closed_form_over_a_long_stream(kind, sign):
    count = 2_000_000
    block = kind(linewidth=0, frequency_offset=1234.567)
    carrier = run_block(block, np.ones(count), WaveformType(baud=50e9))[0, 0]
    expected = carrier[0] * np.exp(sign * 2j * np.pi * 1234.567e6 / RATE * np.arange(count))
    assert abs(carrier - expected).max() < 3e-6


def test_channels_have_their_own_lasers_but_share_the_local_oscillator():
    ones = np.ones((2, 2, 50_000))
    steps = np.diff(np.unwrap(np.angle(run_block(Laser(), ones, COMB)[:, 0])))
    assert abs(np.corrcoef(steps)[0, 1]) < 0.02
    mixed = run_block(LocalOscillator(), ones, COMB)
    assert np.array_equal(mixed[0], mixed[1])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-180, 180), st.floats(-180, 180))
def test_a_rotation_is_the_stated_unitary_matrix(angle, phase):
    matrix = run_block(PolarizationRotation(angle=angle, phase=phase), np.eye(2), WAVE)[0]
    cos, sin, turn = np.cos(np.radians(angle)), np.sin(np.radians(angle)), np.radians(phase)
    expected = [[cos, -np.exp(-1j * turn) * sin], [np.exp(1j * turn) * sin, cos]]
    assert matrix == pytest.approx(np.array(expected), abs=1e-6)
    assert matrix @ matrix.conj().T == pytest.approx(np.eye(2), abs=1e-6)


def test_a_rotation_turns_at_its_speed():
    x = np.array([np.ones(40_000), np.zeros(40_000)])
    turned = run_block(PolarizationRotation(angle=0, phase=0, speed="5000 krad/s"), x, WAVE)[0]
    angles = 5e6 / RATE * np.arange(40_000)
    assert abs(turned - [np.cos(angles), np.sin(angles)]).max() <= 1e-6


def pmd_matrix(block, frequency, stream=WAVE, band=0):
    """The Jones matrix that a tone meets, away from the stream's ends."""
    tone = np.exp(2j * np.pi * frequency / RATE * np.arange(8000))
    columns = []
    for state in np.eye(2):
        x = np.broadcast_to(state[:, None] * tone, (*stream.lanes, len(tone)))
        columns.append(run_block(block, x, stream)[band, :, 4000] / tone[4000])
    return np.array(columns).T


@pytest.mark.parametrize("dgd", [0.7, 13, 120])
def test_pmd_is_unitary_and_has_its_dgd(dgd):
    low, high = (pmd_matrix(Pmd(dgd=dgd), frequency) for frequency in (20e9, 23e9))
    assert low @ low.conj().T == pytest.approx(np.eye(2), abs=1e-4)
    # Jones matrix eigenanalysis, as a PMD test set does it.
    one, other = np.linalg.eigvals(high @ np.linalg.inv(low))
    assert abs(np.angle(one / other)) / (2 * np.pi * 3e9) * 1e12 == pytest.approx(dgd, rel=1e-3)


def test_pmd_delays_the_slow_state_at_a_bands_true_frequency():
    matrix = pmd_matrix(Pmd(dgd=7, angle=0), 5e9, COMB, band=1)
    lag = np.exp(-1j * np.pi * 35e9 * 7e-12)
    assert matrix == pytest.approx(np.diag([lag, lag.conjugate()]), abs=1e-4)


@pytest.mark.parametrize("bits", [5, 8, 12])
def test_quantisation_noise_is_a_twelfth_of_the_step_squared(bits):
    x = 3 * gaussian(1, 2, 50_000)
    rounded = run_block(Quantizer(bits=bits, full_scale=6), x, WAVE)
    step = 2 * 6 * (3 / np.sqrt(2)) / 2**bits
    assert np.mean(abs(rounded - x) ** 2) / 2 == pytest.approx(step**2 / 12, rel=0.02)


def test_a_quantizer_clips_to_its_levels():
    rounded = run_block(Quantizer(bits=2, full_scale=1), gaussian(1, 2, 50_000), WAVE)
    levels = np.array([-3, -1, 1, 3]) / 4 / np.sqrt(2)
    assert np.unique(rounded.real) == pytest.approx(levels, rel=0.01)
    assert not run_block(Quantizer(), np.zeros((1, 2, 100)), WAVE).any()


@pytest.mark.parametrize("place", ["pulse -> noise -> launch", *wide("fiber -> noise -> rx")])
def test_transceiver_noise_gives_its_snr_whatever_the_neighbours(place):
    changes = {
        "channels": 3,
        "symbols": 40_000,
        "fiber": {"gamma": 0, "ase": False},
        "noise": {"type": "transceiver_noise", "snr": 20},
        "connect": [place],
    }
    snr = flowpas.load("setup2", set=changes).run().metrics["snr"]["snr_db"]
    assert snr == pytest.approx(20, abs=0.06)


@pytest.mark.parametrize(
    ("block", "stream", "message"),
    [
        (Pmd(), WaveformType(baud=50e9), "two polarizations"),
        (PolarizationRotation(), WaveformType(baud=50e9), "two polarizations"),
        (PolarizationRotation(speed=1), SymbolsType(polarizations=2), "no baud"),
        (
            Laser(frequency_offset="3 GHz"),
            WaveformType(baud=50e9, samples_per_symbol=Fraction(6, 5)),
            "out of its sampled band",
        ),
    ],
)
def test_what_cannot_work_is_refused(block, stream, message):
    with pytest.raises(GraphError, match=message):
        run_block(block, np.ones((*stream.lanes, 10)), stream)
