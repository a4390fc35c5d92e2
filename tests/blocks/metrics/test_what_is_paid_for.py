"""An AIR counts no bit that the symbols do not carry, and a result names what it scored."""

import dataclasses
import math

import numpy as np
import pytest

import flowpas
from flowpas import (
    Amplitudes,
    Block,
    Constellation,
    FlowpasWarning,
    Graph,
    GraphError,
    MappedAmplitudes,
    SymbolsType,
)
from flowpas.blocks.common.census import Census
from flowpas.blocks.metrics import Air, achievable_rate
from flowpas.testing import run_block


def grid(side, keep=lambda i, q: True, count=4000):
    axis = range(1 - side, side, 2)
    points = [complex(i, q) for i in axis for q in axis if keep(i, q)]
    return np.random.default_rng(1).choice(points, count)


CROSS_32 = grid(6, lambda i, q: min(abs(i), abs(q)) < 5)


def scored(data, sink="air", **declared):
    graph = Graph().add("sent", "load_symbols", data=data, **declared).add("sink", sink)
    return graph.connect("sent -> sink, sink.sent").run().metrics["sink"]


@pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")
@pytest.mark.parametrize("sink", ["air", "ber"])
@pytest.mark.parametrize(
    ("data", "declared"),
    [
        (CROSS_32, {"qam": 64}),
        (CROSS_32[:400], {"qam": 64}),
        (CROSS_32, {"qam": 256, "rate": 1.55}),
        (grid(12, lambda i, q: min(abs(i), abs(q)) < 9), {"qam": 256}),
        (grid(24, lambda i, q: min(abs(i), abs(q)) < 17), {"qam": 1024}),
        (grid(4, lambda i, q: (i + q) % 4), {"qam": 16}),
        (grid(4, lambda i, q: abs(q) == 1), {"qam": 16}),
        (grid(2, lambda i, q: i == q), {"qam": 4}),
        (grid(4), {"qam": 64, "probabilities": "uniform"}),
        (np.stack([grid(4), grid(8)]), {"qam": 64}),
    ],
)
def test_symbols_that_do_not_fit_their_constellation_are_refused(data, declared, sink):
    with pytest.raises(GraphError, match="are declared"):
        scored(data, sink, **declared)


def test_a_cross_still_has_an_snr():
    with pytest.warns(FlowpasWarning, match="on 32 of the points of 64-QAM"):
        assert scored(CROSS_32, "snr", qam=64)["snr_db"] > 100


def test_the_air_of_any_source_stays_within_the_entropy():
    known = Constellation.uniform(64)
    sent = CROSS_32 * known.scale
    with pytest.warns(FlowpasWarning, match="where 6.000 are declared"):
        air = run_block(Air(), {"received": sent, "sent": sent}, SymbolsType(constellation=known))
    assert 4.98 < air["air"] <= 5
    with pytest.raises(GraphError, match="are declared"):
        achievable_rate(sent, sent, known)


def test_a_rate_that_was_rounded_up_gains_nothing():
    sent = np.random.default_rng(1).choice([-3, -1, -1, 1, 1, 3], (4000, 2)) @ [1, 1j]
    air = scored(sent, qam=16, probabilities=[2 / 3, 1 / 3], rate=0.92)["air"]
    assert air == pytest.approx(2 * (1 + math.log2(3) - 2 / 3))


@pytest.mark.parametrize("qam", [4, 16, 256, 4096])
@pytest.mark.parametrize("shaping", [0, 1, 10])
def test_chance_does_not_look_like_a_misfit(qam, shaping):
    rng = np.random.default_rng(1)
    weights = np.exp(-shaping * np.arange(1 - math.isqrt(qam), math.isqrt(qam), 2) ** 2 / qam)
    weights /= weights.sum()
    known = Constellation(qam, tuple(2 * weights[len(weights) // 2 :]), 0)
    known = dataclasses.replace(known, rate=known.entropy)
    for count in [1, 3, 10, 30, 100, 1000, 10_000] * 10:
        census = Census(qam, 1)
        census.add(rng.choice(len(weights), (2, count), p=weights))
        assert census.shortfall(known) < 0


class Rotations(Block):
    """Sixteen orders of each shaper block."""

    pays: float = 0.0
    batched = True

    def setup(self, x):
        self.frame = x.length
        known = dataclasses.replace(x.constellation, rate=x.constellation.rate - self.pays)
        return x.replace(candidates=16 * x.candidates, constellation=known)

    def work(self, x: Amplitudes | MappedAmplitudes) -> Amplitudes | MappedAmplitudes:
        blocks = x.reshape(*x.shape[:-1], -1, self.frame)
        orders = [np.roll(blocks, shift, axis=-1).reshape(x.shape) for shift in range(16)]
        return np.concatenate(orders, axis=1)


class FirstCandidate(Block):
    def setup(self, x):
        return x.replace(candidates=1)

    def work(self, x: MappedAmplitudes) -> MappedAmplitudes:
        return x[:, :1]


def noiseless_air(graph, chain, pays=0.0):
    graph.set({"symbols": 2000, "noise.snr": 60, "mapper.dims": 2}).remove("shaper")
    graph.add("shaper", "ccdm", qam=16, length=64, rate=0.75)
    blocks = {"flip": ("flipping_bits", {"bits": 1}), "orders": (Rotations, {"pays": pays})}
    blocks |= {"selector": ("selector", {"metric": {"type": "edi", "window": 8}})}
    blocks |= {"first": (FirstCandidate, {})}
    for name in blocks.keys() & chain.split():
        graph.add(name, blocks[name][0], **blocks[name][1])
    graph.connect(" -> ".join(["bits", *chain.split(), "signs"]))
    return graph.run().metrics["air"]["air"]


@pytest.mark.parametrize(
    ("chain", "pays", "bits"),
    [
        ("flip shaper mapper selector", 0, 0),
        ("shaper orders mapper selector", 0, 4),
        ("shaper mapper orders selector", 0, 4),
        ("flip shaper orders mapper selector", 0, 4),
        ("shaper orders mapper selector", 4 / 64, 4),
        ("shaper orders mapper selector", 1 / 64, 4),
        ("shaper orders mapper first", 4 / 64, 4),
    ],
)
def test_the_air_pays_once_for_the_choice_among_candidates(awgn_graph, chain, pays, bits):
    assert noiseless_air(awgn_graph, chain, pays) == pytest.approx(2 * (1.75 - bits / 64))


def test_a_choice_that_nothing_pays_for_draws_a_warning(awgn_graph):
    with pytest.warns(FlowpasWarning, match="reads 0.125 bit too high"):
        noiseless_air(awgn_graph, "shaper orders mapper first")


def test_each_result_names_its_channel(awgn_graph):
    graph = awgn_graph.set({"channels": 3, "symbols": 2000})
    assert {figures["channel"] for figures in graph.run().metrics.values()} == {"all"}
    graph.add("rx", "dsp_receiver", channel=2).add("moments", "moments")
    graph.connect("noise -> rx -> snr, air, ber, moments", "signs -> rx.sent")
    assert {figures["channel"] for figures in graph.run().metrics.values()} == {2}


@pytest.mark.slow
def test_decoded_bits_name_their_channel():
    changes = {"symbols": 2000, "channels": 3, "fiber.spans": 1, "rx.channel": 2}
    metrics = flowpas.load("end_to_end", set=changes).run(threads=1).metrics
    assert metrics["errors"]["channel"] == metrics["snr"]["channel"] == 2
