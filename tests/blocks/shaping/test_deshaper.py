import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import Amplitudes, Bits, BitsType, Block, Graph, GraphError, Param, Source

SHAPERS = {
    "ccdm": {"qam": 64, "length": 20, "rate": 1.2},
    "ess": {"qam": 64, "length": 20, "rate": 1.2},
    "kess": {"qam": 64, "length": 20, "rate": 1.2},
    "uniform": {"qam": 256},
}
WORD = 24


class Listed(Source, abstract=True):
    bits: list[int] = Param()

    def setup(self):
        self.items, self.left = len(self.bits), self.bits
        return BitsType()

    def work(self, count) -> Bits:
        chunk, self.left = self.left[:count], self.left[count:]
        return np.array([chunk], np.uint8) if chunk else None


class LastCandidate(Block, abstract=True):
    """Keep one candidate, and overwrite one of its blocks with the largest amplitude."""

    spoilt: int | None = Param(None)

    def setup(self, x):
        self.frame, self.block = x.length or 1, -1
        return x.replace(candidates=1)

    def work(self, x: Amplitudes) -> Amplitudes:
        self.block += 1
        return np.full_like(x[:, -1:], 7) if self.block == self.spoilt else x[:, -1:]


def round_trip(shaper, bits, flipping_bits=0, spoilt=None, chunk=None):
    graph = Graph().add("bits", Listed, bits=bits).add("flip", "flipping_bits", bits=flipping_bits)
    graph.add("shaper", shaper, **SHAPERS[shaper]).add("pick", LastCandidate, spoilt=spoilt)
    graph.add("deshaper", "deshaper").add("data", "capture").add("flags", "capture")
    graph.connect("bits -> flip -> shaper -> pick -> deshaper -> data")
    arrays = graph.connect("deshaper.invalid -> flags").run(chunk=chunk).arrays
    return arrays["data"]["data"][0].tolist(), arrays["flags"]["data"][0].tolist()


@pytest.mark.parametrize(
    "shaper",
    [pytest.param(name, marks=() if name == "ess" else pytest.mark.wide) for name in SHAPERS],
)
@given(st.lists(st.integers(0, 1), max_size=100), st.integers(0, 3), st.integers(1, 200))
def test_any_bits_make_the_round_trip(shaper, tail, flipping_bits, chunk):
    bits = [0] * WORD + [1] * WORD + tail
    data, invalid = round_trip(shaper, bits, flipping_bits * (shaper != "uniform"), chunk=chunk)
    assert data == bits
    assert not any(invalid)


@pytest.mark.parametrize("shaper", ["ccdm", "ess", "kess"])
def test_an_invalid_block_is_flagged_and_shifts_nothing(shaper):
    data, invalid = round_trip(shaper, [1] * 3 * WORD, 2, spoilt=1)
    assert data == [1] * WORD + [0] * WORD + [1] * WORD
    assert invalid == [0, 1, 0]


def test_candidates_must_be_selected_first():
    graph = Graph().add("bits", "bit_source").add("flip", "flipping_bits", bits=1)
    graph.add("shaper", "ess", **SHAPERS["ess"]).add("deshaper", "deshaper").add("data", "capture")
    with pytest.raises(GraphError, match="Add a selector"):
        graph.connect("bits -> flip -> shaper -> deshaper -> data").check()
