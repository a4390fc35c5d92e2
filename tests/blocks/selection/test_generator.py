import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import Bits, Block, Constellation, GraphError, MappedAmplitudesType
from flowpas.blocks.mapping import map_amplitudes
from flowpas.blocks.selection import CandidateGenerator
from flowpas.testing import check_block, run_block

from .cases import (
    IDLE_BLOCKS,
    wide,
)

pytestmark = IDLE_BLOCKS

CLEAN = {"symbols": 2000, "fiber.span_length": 10, "launch.power": 0}


class Roll(CandidateGenerator, name="test_roll"):
    def make(self, blocks, k):
        return np.roll(blocks, k, axis=-1)

    def undo(self, blocks, k):
        return np.roll(blocks, -k, axis=-1)


class Spoil(Block, name="test_spoil_index"):
    """Flips one bit of the index, in the first codeword that counts."""

    def start(self):
        self.left = 1101

    def work(self, x: Bits) -> Bits:
        if 0 <= self.left < x.shape[-1]:
            x[:, self.left] ^= 1
        self.left -= x.shape[-1]
        return x


def example(changes):
    return flowpas.load("examples/interleaving", set=CLEAN | changes)


def stream(**facts):
    return MappedAmplitudesType(constellation=Constellation.uniform(64), **facts)


@settings(max_examples=15, deadline=None)
@given(dims=st.sampled_from([1, 2, 4]), length=st.integers(1, 9), count=st.integers(1, 5))
def test_candidates_are_those_of_each_shaper_block(dims, length, count):
    blocks = 2 * np.random.default_rng(length).integers(4, size=(2, 3, 8, length * dims)) + 1

    def mapped(blocks):
        return map_amplitudes(blocks.reshape(2, 3, -1).astype(np.uint8), length * dims, dims, 2)

    facts = stream(channels=2, candidates=3, polarizations=2, dims=dims, length=length)
    expected = [mapped(np.roll(blocks, k * dims, axis=-1)) for k in range(count)]
    made = run_block(Roll(count=count), mapped(blocks), facts)
    np.testing.assert_array_equal(made, np.concatenate(expected, axis=1))


@pytest.mark.parametrize(
    "changes",
    [
        {"flip.bits": 2, "interleaver.count": 3},
        wide({"selector.metric": "lsas", "mapper.dims": 1, "interleaver.count": 3, "flip.bits": 1}),
        wide({"selector.metric": {"type": "edi", "window": 4}, "mapper.dims": 2, "channels": 3}),
        wide({"selector.metric": "dispersed_edi", "channels": 2, "rx.channel": "all"}),
        wide(
            {"selector.metric": "lsas", "signs.parity": "own", "mapper.dims": 2, "channels": 2}
            | {"mapper.polarizations": 1, "rx.channel": 1, "flip.bits": 1, "flip.scramble": True}
        ),
        {"interleaver.count": 1},
    ],
)
def test_it_decodes_to_the_last_bit(changes):
    errors = example(changes).run().metrics["errors"]
    assert errors["bits"] > 10_000
    assert errors["bit_errors"] == errors["invalid_words"] == 0


def test_a_wrong_index_spoils_one_word_and_one_frame():
    graph = example({"selector.metric": "lsas", "symbols": 10_000}).add("spoil", Spoil)
    errors = graph.connect("index -> spoil -> restorer.index").run().metrics["errors"]
    assert 0 < errors["bit_errors"] <= 162
    assert errors["frame_errors"] == 1


@pytest.mark.parametrize(("count", "dims", "flipping_bits"), [wide(16, 4, 0), (3, 2, 1)])
def test_the_air_and_the_net_rate_pay_for_the_index(count, dims, flipping_bits):
    """Without errors, the AIR is the shaper's rate and the sign's bit, less the index."""
    changes = {"interleaver.count": count, "mapper.dims": dims, "flip.bits": flipping_bits}
    metrics = example(changes | {"selector.metric": "lsas"}).run().metrics
    side = 2 * math.log2(count) / 108
    assert metrics["air"]["air"] == pytest.approx(5 - side, abs=1e-3)
    assert metrics["errors"]["net_rate"] == pytest.approx(4 - side)


def test_finite_data_comes_back_whole():
    data = np.random.default_rng(0).integers(2, size=12_001, dtype=np.uint8)
    changes = {"bits": {"type": "load_bits", "data": data}, "symbols": 100_000}
    graph = example(changes | dict.fromkeys(["errors", "snr", "air", "ber"]))
    kept = graph.add("kept", "capture").connect("deshaper -> kept").run().arrays["kept"]["data"]
    np.testing.assert_array_equal(kept[0], data)


@pytest.mark.wide
def test_a_generator_passes_the_jig():
    check_block("interleaver", within=example({"symbols": 500, "selector.metric": "lsas"}))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"undo": Roll.make}, "does not get a block back from its candidate 1"),
        ({"undo": CandidateGenerator.undo}, "needs a method `undo"),
        (dict.fromkeys(["make", "undo"], lambda _, x, k: x[::-1]), "only on k and on that block"),
        (dict.fromkeys(["make", "undo"], lambda _, x, k: 8 - x), "changes how often each"),
        ({"make": lambda _, x, k: x[0]}, r"gets the shape \(4, 27\) from `make`"),
        ({"make": lambda _, x, k: None}, "gets no integers from `make`"),
        ({"make": lambda _, x, k: -x.astype(int)}, "no amplitudes of 64-QAM"),
    ],
)
def test_a_faulty_class_is_refused_at_setup(methods, message):
    faulty = type("Faulty", (Roll,), methods, abstract=True)
    graph = flowpas.load("setup2").add("own", faulty()).connect("mapper -> own -> selector")
    with pytest.raises(GraphError, match=message):
        graph.check()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flip.bits": 2, "flip.states": 4}, "a trellis of 4 states"),
        ({"shaper.type": "uniform"}, "needs shaper blocks"),
        ({"restorer": None, "connect": "decoder -> unmapper"}, "is not undone before deshaper"),
        ({"connect": "mapper -> index.candidates"}, "no candidate generator"),
        ({"connect": "mapper -> index"}, "what a selector has kept"),
        ({"connect": "bits -> restorer.index"}, "from a chosen_index"),
        ({"connect": "mapper -> restorer"}, "not the amplitudes that were selected"),
        (
            {"more": {"type": "interleaver"}, "connect": "interleaver -> more -> selector"},
            "only one",
        ),
    ],
)
def test_a_graph_that_could_not_decode_is_refused(changes, message):
    with pytest.raises(GraphError, match=message):
        example(changes).check()
