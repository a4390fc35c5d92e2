import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import FieldType, GraphError, SymbolsType
from flowpas.blocks.common.windows import WINDOW_SYMBOLS, Windows
from flowpas.blocks.metrics import effective_snr
from flowpas.blocks.receiver import DspReceiver
from flowpas.blocks.transmitter import PulseShaper
from flowpas.testing import check_block, run_block

from ..signals import qpsk, wide


@pytest.mark.parametrize("channel", [0, *wide(1, 2)])
def test_a_field_built_by_hand_comes_back_with_no_realignment(channel):
    symbols = qpsk(3, 2, 6000)
    waveforms = run_block(PulseShaper(baud=32, samples_per_symbol=8), symbols)
    centres, beta2_length, beta3_length = (-47.3e9, 0.0, 47.3e9), -21.7e-24 * 200, 1.3e-37 * 200
    t = np.arange(waveforms.shape[-1]) / 256e9
    field = sum(w * np.exp(2j * np.pi * f * t) for w, f in zip(waveforms, centres, strict=True))
    omega = 2 * np.pi * np.fft.fftfreq(len(t), t[1])
    phase = beta2_length * omega**2 / 2 - beta3_length * omega**3 / 6
    field = np.fft.ifft(np.fft.fft(field) * np.exp(1j * phase))
    stream = FieldType(
        channels=3,
        polarizations=2,
        baud=32e9,
        samples_per_symbol=8,
        centres=centres,
        spacing=47.3e9,
        power=2,
        launch_power=2,
        beta2_length=beta2_length,
        beta3_length=beta3_length,
    )
    received = check_block(DspReceiver(channel=channel, gain="known"), field, stream)
    assert effective_snr(received[0, :, 600:-600], symbols[channel, :, 600:-600]) > 70


@pytest.mark.parametrize("gain", ["least_squares", "phase", "known"])
@pytest.mark.parametrize("channel", [2, *wide(0)])
def test_200_km_of_linear_fiber_are_undone(gain, channel):
    changes = {"symbols": 3000, "channels": 4, "rx": {"gain": gain, "channel": channel}}
    changes["fiber"] = {"gamma": 0, "ase": False, "spans": 2, "span_length": 100}
    assert flowpas.load("setup2", set=changes).run().metrics["snr"]["snr_db"] > 60


def test_the_gain_is_the_fit_of_r_on_s_in_each_polarization():
    sent = qpsk(1, 2, 5000)
    noise = np.random.default_rng(2).normal(size=sent.shape)
    received = sent * np.array([[0.5j], [-3]]) + noise
    stream = SymbolsType(polarizations=2)
    fitted = check_block(DspReceiver(), {"x": received, "sent": sent}, stream)
    turned = run_block(DspReceiver(gain="phase"), {"x": received, "sent": sent}, stream)
    for p in range(2):
        (g,), *_ = np.linalg.lstsq(sent[0, p, :, None], received[0, p])
        assert np.allclose(fitted[0, p], received[0, p] / g, atol=1e-5)
        assert np.allclose(turned[0, p], received[0, p] * abs(g) / g, atol=1e-5)


@pytest.mark.wide
@given(st.integers(1, 4 * WINDOW_SYMBOLS), st.integers(5000, 200_000), st.booleans())
def test_windows_are_whole_and_the_last_takes_the_tail(symbols, chunk, ends_early):
    transient = 100
    windows = Windows(10**9 if ends_early else symbols, transient)
    stream = np.arange(symbols + 2 * transient)
    pieces = [stream[start : start + chunk] for start in range(0, len(stream), chunk)]
    made = [window for piece in pieces for window in windows.push(piece, piece)]
    made += windows.flush()
    assert np.array_equal(np.concatenate([window.received for window in made]), stream)
    settled = [window.received[window.settled] for window in made if window.settled]
    assert np.array_equal(np.concatenate(settled), stream[transient:-transient])
    assert all(len(part) == WINDOW_SYMBOLS for part in settled[:-1])
    assert len(settled[-1]) < 2 * WINDOW_SYMBOLS


def test_a_channel_that_does_not_exist_is_refused():
    with pytest.raises(GraphError, match="from 0 to 10"):
        flowpas.load("setup1", set={"rx.channel": 11}).check()
