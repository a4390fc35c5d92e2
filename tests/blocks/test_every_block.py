"""Every built-in block passes the jig. A new type fails here until it has a case."""

import numpy as np
import pytest

import flowpas
from flowpas import Block
from flowpas.registry import Registry
from flowpas.testing import check_block

pytestmark = pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")

TYPES = [
    name
    for name, cls in Registry().types(Block).items()
    if cls.__module__.startswith("flowpas.blocks.")
]
SHORT_LINK = {"symbols": 3000, "fiber.span_length": 20, "fiber.steps": 2, "launch.power": 0}
SYMBOLS = np.resize([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1 - 1j], 500)
NEIGHBOUR = {
    "others": {"type": "load_symbols", "data": np.resize(SYMBOLS, (2, 9000))},
    "slow": {"type": "pulse_shaper", "baud": 20},
    "beside": {"type": "wdm_launch", "offsets": [60]},
    "mux": {"type": "combiner"},
    "connect": ["others -> slow -> beside -> mux.other", "launch -> mux -> fiber"],
}


def link(name, changes=None, graph="setup2"):
    return name, graph, SHORT_LINK | (changes or {})


def after(feeder, kind, **params):
    """A new block on the output of one of Setup 2's."""
    return link("new", {"new": {"type": kind, **params}, "connect": f"{feeder} -> new"})


def source(kind, **params):
    blocks = {"new": {"type": kind, **params}, "end": "capture"}
    return "new", {"blocks": blocks, "connect": "new -> end"}, {}


def shaper(kind):
    return link("shaper", {"shaper.length": 20, "shaper.type": kind, "symbols": 500})


def decoding(name):
    return link(name, graph="end_to_end")


def interleaving(name):
    return link(name, {"selector.metric": "lsas", "interleaver.count": 3}, "examples/interleaving")


def real_receiver(name, **changes):
    no_decoding = dict.fromkeys(["errors", "deshaper", "unmapper", "decoder", "llrs"])
    return link(name, no_decoding | {"pilots.spacing": 4} | changes, "examples/real_receiver")


def laboratory(name):
    blocks = {
        "sent": {"type": "symbol_source", "constellation": "16qam"},
        "pulse": {"type": "pulse_shaper", "baud": 32},
        "noise": {"type": "awgn", "snr": 15},
        "rx": "parts/lab_receiver.yaml",
    }
    graph = {"blocks": blocks, "connect": ["sent -> pulse -> noise -> rx", "sent -> rx.sent"]}
    return f"rx/{name}", graph, {"symbols": 1500}


# For each type: the name of such a block, its graph, and changes to that graph.
CASES = {
    "adaptive_equalizer": real_receiver("equalizer"),
    "air": link("air"),
    "amplitude_histogram": after("shaper", "amplitude_histogram"),
    "awgn": after("signs", "awgn", snr=10),
    "backpropagation": link("dbp", graph="examples/backpropagation"),
    "ber": link("ber"),
    "bess": shaper("bess"),
    "bit_errors": decoding("errors"),
    "bit_source": link("bits"),
    "blind_phase_search": real_receiver("carrier"),
    "capture": after("signs", "capture"),
    "carrier_search": laboratory("carrier"),
    "ccdm": shaper("ccdm"),
    "chosen_index": interleaving("index"),
    "clock_recovery": laboratory("clock"),
    "combiner": link("mux", NEIGHBOUR),
    "constellation": after("signs", "constellation"),
    "demapper": decoding("demapper"),
    "deshaper": decoding("deshaper"),
    "dispersion_compensator": real_receiver("cd"),
    "dsp_receiver": link("rx"),
    "edfa": after("launch", "edfa", gain=10),
    "edi": after("signs", "edi"),
    "energy_filter": after("signs", "energy_filter"),
    "energy_spectrum": after("signs", "energy_spectrum", segment=256),
    "ess": shaper("ess"),
    "fec_decoder": decoding("decoder"),
    "fec_signs": link("signs"),
    "fiber_link": link("fiber"),
    "fiber_span": after("launch", "fiber_span", length=20),
    "flipping_bits": link("flip", {"flip.bits": 2}),
    "frequency_recovery": real_receiver("frequency"),
    "front_end": after("fiber", "front_end", iq_gain=1, dc_offset=0.1),
    "conditioner": laboratory("front"),
    "ideal": shaper("ideal"),
    "kess": shaper("kess"),
    "lab_report": laboratory("found"),
    "laser": real_receiver("laser"),
    "load_bits": source("load_bits", data=SYMBOLS.real > 0),
    "load_symbols": source("load_symbols", data=SYMBOLS),
    "load_waveform": source("load_waveform", data=SYMBOLS, baud=32, sample_rate=64),
    "local_oscillator": real_receiver("lo"),
    "loop": after("signs", "loop", length=700),
    "gn_model": after("fiber", "gn_model"),
    "lowpass_channel": after("signs", "lowpass_channel", baud=32),
    "mapper": link("mapper"),
    "moments": after("signs", "moments"),
    "perturbation_channel": after("signs", "perturbation_channel", baud=32),
    "phase_noise": after("signs", "phase_noise"),
    "pilot_inserter": after("signs", "pilot_inserter"),
    "pilot_phase_recovery": real_receiver("carrier", carrier="pilot_phase_recovery"),
    "pilot_remover": real_receiver("data"),
    "pmd": after("launch", "pmd"),
    "polarization_rotation": after("launch", "polarization_rotation", speed=10),
    "pulse_shaper": link("pulse"),
    "quantizer": after("pulse", "quantizer"),
    "rds": after("signs", "rds"),
    "restorer": interleaving("restorer"),
    "sampler": after("pulse", "sampler", sample_rate=80, skew=3),
    "save": after("signs", "save", path="saved.npy"),
    "selector": link("selector", {"flip.bits": 2}),
    "snr": link("snr"),
    "spectrum": after("pulse", "spectrum"),
    "symbol_source": source("symbol_source", constellation="32qam", entropy=4.5),
    "trained_equalizer": laboratory("equalizer"),
    "transceiver_noise": after("pulse", "transceiver_noise"),
    "uniform": link("shaper", {"shaper.type": "uniform", "signs.code_rate": "2/3"}),
    "unmapper": decoding("unmapper"),
    "wdm_launch": link("launch"),
}


# The blocks of the paper's chain. The others pass the jig in the wide tier.
QUICK = {"bit_source", "flipping_bits", "ccdm", "ess", "mapper", "selector", "fec_signs"}
QUICK |= {"pulse_shaper", "wdm_launch", "fiber_link", "dsp_receiver", "snr"}


def test_every_built_in_block_has_a_case():
    assert set(TYPES) == set(CASES) >= QUICK


@pytest.mark.parametrize(
    "kind",
    [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.wide) for kind in CASES],
)
def test_a_built_in_block_passes_the_jig(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, base, changes = CASES[kind]
    graph = flowpas.load(base, set=changes)
    assert graph.check().nodes[name]["block"].type_name == kind
    assert len(check_block(name, within=graph))
