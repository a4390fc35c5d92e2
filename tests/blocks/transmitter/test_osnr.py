import math

import pytest

import flowpas
from flowpas import Graph, GraphError

from ..signals import wide

CHAINS = {
    "symbols": "tx -> noise -> rx",
    "waveform": "tx -> pulse -> noise -> rx",
    "field": "tx -> pulse -> launch -> noise -> rx",
    "received": "tx -> pulse -> launch -> first -> noise -> rx",
}


def loaded(place, polarizations=2, **noise):
    blocks = {
        "tx": {"type": "symbol_source", "constellation": "16qam", "channels": 3},
        "pulse": {"type": "pulse_shaper", "baud": 40, "samples_per_symbol": 3},
        "launch": {"type": "wdm_launch", "power": -7},
        "first": {"type": "dsp_receiver", "gain": "known"},
        "noise": {"type": "awgn", **noise},
        "rx": {"type": "dsp_receiver"},
    }
    graph = Graph().add("snr", "snr")
    for name in CHAINS[place].split(" -> "):
        graph.add(name, blocks[name].pop("type"), **blocks[name])
    graph.connect(f"{CHAINS[place]} -> snr", "tx -> rx.sent, snr.sent")
    return graph.set({"symbols": 30_000, "tx.polarizations": polarizations})


@pytest.mark.parametrize("polarizations", [1, *wide(2)])
@pytest.mark.parametrize("place", CHAINS)
def test_osnr_follows_the_textbook(place, polarizations):
    """OSNR = p Rs / (2 B) SNR: Essiambre et al., J. Lightwave Technol. 28, 662 (2010)."""
    rate = {"baud": "40 GBd"} if place == "symbols" else {}
    snr = loaded(place, polarizations, osnr=20, **rate).run(threads=1).metrics["snr"]
    expected = 20 - 10 * math.log10(polarizations * 40 / (2 * 12.5))
    assert abs(snr["snr_db"] - expected) < 2 * snr["snr_db_ci95"]


def test_setting_one_ratio_drops_the_other(write):
    path = write("osnr.yaml", "extends: examples/awgn\nblocks: {noise: {osnr: 18, baud: 32}}")

    def ratios(graph):
        noise = graph.check().nodes["noise"]["block"]
        return noise.snr, noise.osnr

    assert ratios(flowpas.load(path)) == (None, 18)
    assert ratios(flowpas.load(path, set={"noise.snr": 9})) == (9, None)
    stored = flowpas.load("examples/awgn", set={"symbols": 100}).run(threads=1).graph
    assert ratios(flowpas.load(stored, set={"noise.osnr": 7, "noise.baud": 32})) == (None, 7)


@pytest.mark.parametrize(
    ("place", "noise", "message"),
    [
        ("symbols", {"osnr": 20}, "Give it a `baud`"),
        ("field", {"osnr": 20, "baud": 32}, "its input has 40 GBd"),
        ("field", {"osnr": 20, "snr": 10}, "Keep one"),
        ("field", {}, "needs the parameter 'snr'"),
    ],
)
def test_what_leaves_the_noise_open_is_refused(place, noise, message):
    with pytest.raises(GraphError, match=message):
        loaded(place, **noise).check()
