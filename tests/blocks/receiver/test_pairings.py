"""The real receiver on any channel of any comb, against the ideal one on the same link."""

import pytest

import flowpas
from flowpas import GraphError

from ..signals import wide

LINK = """
symbols: 8000
blocks:
  source:    {type: symbol_source, constellation: 16qam, channels: 3, polarizations: 2}
  pilots:    {type: pilot_inserter, spacing: 8}
  pulse:     {type: pulse_shaper, baud: 40 GBd}
  laser:     {type: laser, linewidth: 20 kHz}
  launch:    {type: wdm_launch, spacing: 50 GHz, power: 3 dBm}
  fiber:     {type: fiber_link, spans: 1, span_length: 170 km}
  pmd:       {type: pmd, dgd: 15 ps}
  lo:        {type: local_oscillator, linewidth: 20 kHz, frequency_offset: 1.3 GHz}
  cd:        {type: dispersion_compensator}
  frequency: {type: frequency_recovery}
  equalizer: {type: adaptive_equalizer}
  carrier:   {type: blind_phase_search}
  data:      {type: pilot_remover}
  snr:       {type: snr}
connect:
  - source -> pilots -> pulse -> laser -> launch -> fiber -> pmd -> lo -> cd
  - cd -> frequency -> equalizer -> carrier -> data -> snr
  - source -> snr.sent
"""
REAL_ONLY = ("laser", "pmd", "lo", "cd", "frequency", "equalizer", "carrier")
UNEVEN = {"spacing": None, "offsets": [-61.3, 7.7, 120], "power": [0, 3, 5]}
BACKWARDS = {"dbp": {"type": "backpropagation"}}


def beside(baud, offsets, power=3, subcarriers=1, is_received=True):
    """One channel of the first transmitter, and a second that has pilots too."""
    source = {"constellation": "8qam", "channels": len(offsets), "polarizations": 2}
    wiring = ["other -> other_pilots -> other_pulse -> other_launch -> mux.other"]
    return {
        "source.channels": 1,
        "other": {"type": "symbol_source", **source},
        "other_pilots": {"type": "pilot_inserter", "spacing": 8},
        "other_pulse": {"type": "pulse_shaper", "baud": baud, "subcarriers": subcarriers},
        "other_launch": {"type": "wdm_launch", "offsets": offsets, "power": power},
        "mux": {"type": "combiner"},
        "connect": [*wiring, "launch -> mux -> fiber", *["other -> snr.sent"] * is_received],
    }


PAIRINGS = {
    "edge, full field": {"cd.channel": 2, "fiber.solver": "full_field"},
    "edge, coupled bands": {
        "cd.channel": 0,
        "fiber.solver": "coupled_bands",
        "launch.spacing": 100,
        "pulse.subcarriers": 4,
    },
    "uneven": {"launch": UNEVEN, "cd.channel": 1, "pulse.subcarriers": 3},
    "second transmitter": beside(64, [-75, 75]),
    "second transmitter's subcarriers": beside(27.5, [-60, 52], subcarriers=4),
    "a stronger twin": beside(40, [45], power=9, is_received=False),
    "backpropagation": BACKWARDS | {"cd.channel": 0, "pulse.subcarriers": 4},
    "8-PSK at 5/4 samples": {
        "source.constellation": "8psk",
        "pulse.samples_per_symbol": "5/4",
        "pulse.subcarriers": 8,
    },
}
FIRST, *OTHERS = PAIRINGS


@pytest.fixture
def load(tmp_path):
    (tmp_path / "link.yaml").write_text(LINK)

    def with_changes(changes, *wiring):
        connect = {"connect": [*changes.get("connect", []), *wiring]}
        return flowpas.load(tmp_path / "link.yaml", set=changes | connect)

    return with_changes


@pytest.mark.parametrize("name", [FIRST, *wide(*OTHERS)])
def test_it_comes_close_to_the_ideal_receiver(load, name):
    changes = PAIRINGS[name]
    between = "dbp -> " if "dbp" in changes else ""
    real = load(changes, f"lo -> {between}cd").run()

    link = {key: value for key, value in changes.items() if key != "cd.channel"}
    receiver = {"rx": {"type": "dsp_receiver", "channel": changes.get("cd.channel")}}
    sent = "other_pilots" if "other -> snr.sent" in changes.get("connect", []) else "pilots"
    wiring = ["pulse -> launch", f"fiber -> {between}rx -> data", f"{sent} -> rx.sent"]
    ideal = load(link | dict.fromkeys(REAL_ONLY) | receiver, *wiring).run()

    assert not real.warnings
    assert 0 < ideal.metrics["snr"]["snr_db"] - real.metrics["snr"]["snr_db"] < 0.25


@pytest.mark.wide
def test_an_offset_that_moves_the_received_channel_out_of_the_band_is_refused(load):
    tight = {"fiber.solver": "full_field", "fiber.oversampling": 1, "fiber.gamma": 0}
    for channel, offset in [(1, 7500), (1, -7500), (0, -7500), (2, 7500)]:
        graph = load(tight | {"cd.channel": channel, "lo.frequency_offset": offset})
        assert graph.run().metrics["snr"]["snr_db"] > 16.5
    for channel, offset in [(0, 7500), (2, -7500)]:
        with pytest.raises(GraphError, match="out of its sampled band, which leaves 3000 MHz"):
            load(tight | {"cd.channel": channel, "lo.frequency_offset": offset}).check()
