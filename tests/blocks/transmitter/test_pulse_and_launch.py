from fractions import Fraction

import numpy as np
import pytest

import flowpas
from flowpas import FieldType, GraphError, Sink, WaveformType
from flowpas.blocks.common.bands import merged
from flowpas.blocks.transmitter import Awgn, PulseShaper, WdmLaunch
from flowpas.testing import check_block, run_block

from ..signals import qpsk, wide


def rrc_closed_form(t, rolloff):
    t = t + 1e-7  # beside the formula's removable singularities
    numerator = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(
        np.pi * t * (1 + rolloff)
    )
    return numerator / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


@pytest.mark.parametrize("rolloff", [0, 0.1, 0.25, 0.250001, 1])
@pytest.mark.parametrize("ratio", [2, Fraction(5, 2), Fraction(17, 7)])
def test_the_pulse_is_the_closed_form_with_unit_energy(rolloff, ratio):
    centre = 3500
    impulse = np.arange(2 * centre) == centre
    shaper = PulseShaper(baud=32, rolloff=rolloff, samples_per_symbol=ratio)
    pulse = run_block(shaper, impulse)[0, 0]
    t = np.arange(len(pulse)) / float(ratio) - centre
    near = abs(t) < 40
    assert abs(pulse[near] - rrc_closed_form(t[near], rolloff)).max() < 1e-4
    assert np.sum(abs(pulse) ** 2) / ratio == pytest.approx(1, abs=2e-4)


def test_200_symbols_all_come_out_at_any_chunk_size():
    assert check_block(PulseShaper(baud=32), qpsk(200)).shape == (1, 1, 400)


def test_too_few_samples_a_symbol_are_refused():
    with pytest.raises(GraphError, match=r"at least 1\.5"):
        run_block(PulseShaper(baud=32, rolloff=0.5, samples_per_symbol=1.25), qpsk(10))


def test_five_dual_polarization_channels_at_0_dbm_make_7_dbm():
    waveform = 3 * run_block(PulseShaper(baud=32), qpsk(5, 2, 30_000))
    field = check_block(WdmLaunch(power=0), waveform)
    total = np.mean(abs(field) ** 2, axis=-1).sum()
    assert 10 * np.log10(total / 1e-3) == pytest.approx(6.99, abs=0.005)


class PowerMeter(Sink):
    def start(self):
        self.energy = self.samples = 0

    def work(self, x):
        self.energy += np.sum(abs(x) ** 2, dtype=float)
        self.samples += x.shape[-1]

    def result(self):
        return {"dbm": 10 * np.log10(self.energy / self.samples / 1e-3)}


@pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")
@pytest.mark.parametrize("change", [{"shaper.type": "ideal"}, *wide({"flip.bits": 4})])
def test_the_launch_power_is_met_whatever_the_shaping(change):
    removed = dict.fromkeys(["rx", "snr", "air", "ber"])
    graph = flowpas.load("setup2", set={**removed, **change, "symbols": 800_000})
    result = graph.add("meter", PowerMeter).connect("launch -> meter").run()
    assert result.metrics["meter"]["dbm"] == pytest.approx(11, abs=0.02)


@pytest.mark.wide
def test_a_frequency_shift_still_equals_the_closed_form_after_ten_million_samples():
    centre = 37.123456789e9
    field = FieldType(
        baud=32e9, bands=(centre,), centres=(centre,), spacing=50e9, power=1, launch_power=1
    )
    output, merger = merged(field, 200e9)
    count = 0
    while count < 10**7:
        last = merger.push(np.ones((1, 1, 200_000), np.complex64))[0, 0]
        count += len(last)
    t = np.arange(count - len(last), count) / output.sample_rate
    assert abs(last - np.exp(2j * np.pi * centre * t)).max() < 1e-4


def test_noise_is_white_circular_and_scaled_to_the_symbol_rate():
    stream = WaveformType(baud=32e9, polarizations=2, samples_per_symbol=4)
    noise = check_block(Awgn(snr=10), np.full((2, 200_000), 2.0), stream)[0] - 2
    parts = np.vstack([noise.real, noise.imag, np.roll(noise.real, 1, axis=-1)])
    assert np.allclose(np.cov(parts), np.eye(6) * 4 * 4 / 10 / 2, atol=0.01)
