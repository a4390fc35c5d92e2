"""The real receiver locks, or stops with advice that works."""

import re

import numpy as np
import pytest

import flowpas
from flowpas import Constellation, SymbolsType
from flowpas.blocks.receiver import AdaptiveEqualizer, FrequencyRecovery
from flowpas.errors import RunError
from flowpas.testing import check_block, run_block

from ..signals import add_pilots, qpsk, waveform_of, wide

SNR_DB = 18
LINK = """
symbols: 6000
blocks:
  bits:      {type: bit_source, channels: $channels}
  shaper:    {type: uniform, qam: 16}
  mapper:    {type: mapper, polarizations: 2}
  sign_bits: {type: bit_source, channels: $channels}
  signs:     {type: fec_signs, code_rate: 4/5}
  noise:     {type: awgn, snr: 18}
  pilots:    {type: pilot_inserter, spacing: 16}
  pulse:     {type: pulse_shaper, baud: 40 GBd}
  launch:    {type: wdm_launch, spacing: 50 GHz}
  fiber:     {type: fiber_link, spans: 1, gamma: 0, ase: false}
  pmd:       {type: pmd, dgd: 0, angle: 30}
  lo:        {type: local_oscillator, linewidth: 0}
  cd:        {type: dispersion_compensator}
  frequency: {type: frequency_recovery}
  equalizer: {type: adaptive_equalizer}
  carrier:   {type: pilot_phase_recovery, window: 2048}
  data:      {type: pilot_remover}
  snr:       {type: snr}
vars: {channels: 1}
connect:
  - bits -> shaper -> mapper -> signs -> noise -> pilots -> pulse -> launch -> fiber -> pmd -> lo
  - lo -> cd -> frequency -> equalizer -> carrier -> data -> snr
  - sign_bits -> signs.bits
  - signs -> snr.sent
"""
GAPLESS = {"vars.channels": 3, "pulse.rolloff": 0.02, "launch.spacing": 40.8}


@pytest.fixture
def run_with(tmp_path):
    (tmp_path / "link.yaml").write_text(LINK)
    return lambda changes: flowpas.load(tmp_path / "link.yaml", set=changes).run()


@pytest.fixture
def snr_with(run_with):
    def run(changes):
        result = run_with(changes)
        assert not result.warnings
        return result.metrics["snr"]["snr_db"]

    return run


@pytest.mark.parametrize(
    ("offset", "channels"), [(-6500, 3), *wide((6500, 1), (-7700, 1), (3000, 3))]
)
def test_a_large_offset_locks_on_the_right_alias(snr_with, offset, channels):
    snr = snr_with({"lo.frequency_offset": offset, "vars.channels": channels})
    assert snr == pytest.approx(SNR_DB, abs=0.4)


@pytest.mark.parametrize("offset", [9000, *wide(-13_000, 17_500)])
def test_an_offset_past_the_limit_stops_and_names_it(snr_with, offset):
    with pytest.raises(RunError, match=r"did not lock.* 20% of the baud, 8 GHz"):
        snr_with({"lo.frequency_offset": offset})


@pytest.mark.wide
def test_a_neighbour_does_not_pass_for_the_channel(snr_with):
    assert snr_with(GAPLESS | {"lo.frequency_offset": 7000}) == pytest.approx(SNR_DB, abs=0.4)
    for offset in (10_500, -16_000):
        with pytest.raises(RunError, match="20% of the baud"):
            snr_with(GAPLESS | {"lo.frequency_offset": offset})


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore::flowpas.errors.FlowpasWarning")
def test_a_spectrum_without_edges_locks_by_the_pilots_or_warns(run_with):
    flat = {"vars.channels": 3, "launch.spacing": 40, "lo.frequency_offset": 2600}
    dense, sparse = (run_with(flat | {"pilots.spacing": spacing}) for spacing in (8, 64))
    # Each neighbour leaks rolloff / 8 into a matched filter, and the equalizer does no worse.
    matched = -10 * np.log10(10 ** (-SNR_DB / 10) + 0.1 / 4)
    assert dense.metrics["snr"]["snr_db"] > matched
    assert not any("wrong offset" in warning for warning in dense.warnings)
    assert any("wrong offset" in warning for warning in sparse.warnings)


@pytest.mark.parametrize("offset", [1800, *wide(-5000)])
def test_the_delay_that_an_offset_brings_on_a_long_link_is_taken_out(snr_with, offset):
    snr = snr_with({"lo.frequency_offset": offset, "fiber.spans": 50})
    assert snr == pytest.approx(SNR_DB, abs=0.4)


@pytest.mark.parametrize("dgd", [300, *wide(900)])
def test_a_long_dgd_is_named_and_the_advised_taps_lock(snr_with, dgd):
    changes = {"pmd.dgd": dgd, "lo.frequency_offset": 700}
    with pytest.raises(RunError, match="did not lock") as stop:
        snr_with(changes)
    named, taps = re.search(r"DGD of about (\d+) ps.*`taps: (\d+)`", str(stop.value)).groups()
    assert int(named) == pytest.approx(dgd, abs=25)
    assert snr_with(changes | {"equalizer.taps": int(taps)}) > SNR_DB - 1


@pytest.mark.wide
def test_a_dgd_that_just_fits_the_taps_locks(snr_with):
    assert snr_with({"pmd.dgd": 750, "equalizer.taps": 61}) == pytest.approx(SNR_DB, abs=0.4)


@pytest.mark.wide
def test_a_dgd_beyond_any_taps_is_named_without_such_advice(snr_with):
    with pytest.raises(RunError, match=r"DGD of about 2,0\d\d ps.* Its limit is 101"):
        snr_with({"pmd.dgd": 2025})


@pytest.mark.parametrize("delay", [-101, *wide(90)])
def test_frequency_recovery_puts_a_shifted_stream_back_on_time(delay):
    symbols = SymbolsType(polarizations=2, constellation=Constellation.uniform(4))
    waveform, stream = waveform_of(*add_pilots(qpsk(1, 2, 9000), symbols, 4))
    shifted = np.roll(waveform, delay, axis=-1)

    restored = check_block(FrequencyRecovery(), shifted, stream)

    assert restored.shape == waveform.shape
    np.testing.assert_allclose(abs(restored[..., 400:-400]), abs(waveform[..., 400:-400]), 1e-4)
    with pytest.raises(RunError, match=f"{abs(delay) // 2} symbols from .* frequency_recovery"):
        run_block(AdaptiveEqualizer(), shifted, stream)


@pytest.mark.parametrize(
    "changes",
    [
        *wide(
            GAPLESS | {"pulse.subcarriers": 8, "lo.frequency_offset": 5100},
            {"pulse.subcarriers": 3, "lo.frequency_offset": -1800, "fiber.spans": 50},
            {"pulse.subcarriers": 16, "pmd.dgd": 300, "equalizer.taps": 39},
        ),
        pytest.param({"pulse.subcarriers": 64, "pilots.spacing": 4}, marks=pytest.mark.slow),
    ],
    ids=["gapless", "delayed", "long DGD", "dense"],
)
def test_subcarriers_lock_where_one_carrier_does(snr_with, changes):
    assert snr_with(changes) == pytest.approx(SNR_DB, abs=0.4)


@pytest.mark.wide
def test_subcarriers_have_the_limits_of_one_carrier(snr_with):
    with pytest.raises(RunError, match="20% of the baud, 8 GHz"):
        snr_with({"pulse.subcarriers": 8, "lo.frequency_offset": 11_000})
    with pytest.raises(RunError, match="DGD of about") as stop:
        snr_with({"pulse.subcarriers": 8, "pmd.dgd": 300})
    assert int(re.search(r"about (\d+) ps", str(stop.value))[1]) == pytest.approx(300, abs=25)
