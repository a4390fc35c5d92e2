import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import (
    Bits,
    Block,
    Graph,
    GraphError,
    LLRs,
    Param,
    RunError,
    Sink,
    Source,
    Symbols,
    SymbolsType,
)
from flowpas.testing import check_block, run_block


class Ramp(Source):
    length: int | None = None
    transient: int = 0

    def setup(self):
        self.position = 0
        return SymbolsType(transient=self.transient)

    def work(self, count) -> Symbols:
        stop = min(self.position + count, self.length or np.inf)
        values = np.arange(self.position, stop)
        self.position = stop
        return values[None, None] if len(values) else None


class Framed(Block):
    size: int = Param(10)
    ending: str = "trim"

    def setup(self, x):
        self.frame, self.last_frame = self.size, self.ending
        return x

    def work(self, x):
        assert x.shape[-1] == self.size or self.ending == "short"
        return x


class Keep(Sink):
    def start(self):
        self.chunks = []

    def work(self, x, other=None):
        assert other is None or np.array_equal(x, other)
        self.chunks.append(x.ravel())

    def result(self):
        return {"data": np.concatenate(self.chunks)}


class Count(Sink):
    def start(self):
        self.items = 0

    def work(self, x):
        self.items += x.shape[-1]

    def result(self):
        return {"items": self.items}


def chain(source, *blocks, symbols=100):
    graph = Graph(symbols=symbols)
    names = [f"b{index}" for index in range(len(blocks) + 1)]
    for name, block in zip(names, [source, *blocks], strict=True):
        graph.add(name, block)
    return graph.add("keep", Keep).connect(" -> ".join([*names, "keep"]))


def kept(graph, **options):
    return graph.run(**options).arrays["keep"]["data"]


@given(st.lists(st.integers(1, 70), max_size=4), st.integers(1, 70), st.integers(1, 300))
def test_any_frames_and_chunks_pass_a_finite_stream_whole(sizes, chunk, length):
    graph = chain(Ramp(length=length), *(Framed(size=size) for size in sizes), symbols=1000)
    assert np.array_equal(kept(graph, chunk=chunk), np.arange(length))


def test_a_frame_one_longer_than_the_chunk_does_not_stall():
    assert np.array_equal(kept(chain(Ramp(), Framed(size=33)), chunk=32), np.arange(100))


def test_a_sink_fed_directly_and_through_a_long_code_does_not_stall():
    graph = Graph(symbols=150_000).add("bits", "bit_source").add("code", Framed(size=64_800))
    graph.add("keep", Keep).connect("bits -> code -> keep", "bits -> keep.other")
    assert len(kept(graph, chunk=1000)) == 150_000


@pytest.mark.parametrize(
    ("ending", "length"), [("trim", 25), ("short", 25), ("pad", 30), ("drop", 20)]
)
def test_the_last_partial_frame(ending, length):
    assert len(kept(chain(Ramp(length=25), Framed(ending=ending)))) == length


def test_transients_are_never_scored():
    assert np.array_equal(kept(chain(Ramp(transient=7))), np.arange(7, 107))
    assert np.array_equal(kept(chain(Ramp(transient=7, length=50))), np.arange(7, 43))
    with pytest.raises(GraphError, match="keep got nothing"):
        kept(chain(Ramp(transient=7, length=14)))


def test_memory_does_not_grow_with_the_run():
    def peak(symbols):
        graph = Graph(symbols=symbols).add("bits", "bit_source").add("code", Framed(size=64_800))
        graph.add("early", Count).add("late", Count).connect(
            "bits -> code -> late", "bits -> early"
        )
        tracemalloc.start()
        assert graph.run().metrics["late"]["items"] == symbols
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    peak(1000)
    assert peak(10_000_000) < 1.25 * peak(1_000_000)


def test_each_block_has_its_own_random_numbers():
    def bits(seed, *others):
        graph = Graph(symbols=500, seed=seed)
        for name in others:
            graph.add(name, "bit_source").add(f"{name} count", Count).connect(
                f"{name} -> {name} count"
            )
        return kept(graph.add("bits", "bit_source").add("keep", Keep).connect("bits -> keep"))

    assert np.array_equal(bits(1), bits(1, "another"))
    assert not np.array_equal(bits(1), bits(2))


def test_a_block_that_changes_its_input_does_not_change_another_branch():
    class Vandal(Sink):
        def work(self, x):
            x[:] = 0

    graph = Graph(symbols=50).add("ramp", Ramp).add("vandal", Vandal).add("keep", Keep)
    assert np.array_equal(kept(graph.connect("ramp -> vandal, keep")), np.arange(50))


def test_several_outputs_have_names():
    class Pair(NamedTuple):
        same: Symbols
        double: Symbols

    class Split(Block):
        def work(self, x: Symbols) -> Pair:
            return Pair(x, 2 * x)

    graph = chain(Ramp(), Split()).connect("b0 -> b1.double -> keep")
    assert np.array_equal(kept(graph), 2 * np.arange(100))


def test_bits_in_an_llr_port_are_refused_naming_both_ports():
    class Decoder(Sink):
        def work(self, llrs: LLRs):
            pass

    graph = Graph().add("bits", "bit_source").add("decoder", Decoder).connect("bits -> decoder")
    with pytest.raises(GraphError, match=r"bits.out gives bits, but decoder.llrs takes LLRs"):
        graph.check()


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e300])
def test_nan_or_infinity_stops_the_run_and_names_the_block(poison):
    class Poison(Block):
        def work(self, x):
            return np.where(x.real > 50, np.float64(poison), x)

    with pytest.raises(RunError, match="b1 made NaN or infinity"):
        chain(Ramp(), Poison(), Framed()).run()


def test_a_block_that_never_returns_anything_is_stopped():
    class Mute(Block):
        def work(self, x):
            pass

    with pytest.raises(GraphError, match="b1 takes input but gives nothing"):
        chain(Ramp(), Mute(), symbols=20_000).run()


def test_progress_rises_to_one():
    shares = []
    chain(Ramp(), Framed()).run(chunk=10, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


class Smoother(Block):
    forgets: bool = False
    flushes: bool = True

    def start(self):
        self.held = np.zeros((1, 1, 0))

    def work(self, x: Symbols) -> Symbols:
        joined = np.concatenate([self.held, x], axis=-1)
        self.held = joined[..., -1:] * (not self.forgets)
        return joined[..., :-1] + joined[..., 1:]

    def flush(self):
        return self.held if self.flushes else None


def test_the_jig_passes_a_filter_that_streams():
    samples = np.arange(200)
    assert np.array_equal(check_block(Smoother(), samples)[0, 0], np.convolve(samples, [1, 1])[1:])


def test_the_jig_catches_lost_state_and_a_missing_flush():
    with pytest.raises(AssertionError, match="another result in chunks"):
        check_block(Smoother(forgets=True), np.arange(200))
    with pytest.raises(AssertionError, match="199 items on 'out' where 200 were due"):
        check_block(Smoother(flushes=False), np.arange(200))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: x[0], "declares bits"),
        (lambda x: x + 1, "not bits"),
        (lambda x: x / 2, "not bits"),
        (lambda x: x * 1j, "complex"),
    ],
)
def test_output_must_be_of_the_declared_type(make, message):
    class Wrong(Block):
        def work(self, x: Bits) -> Bits:
            return make(x)

    with pytest.raises(GraphError, match=message):
        run_block(Wrong(), [0, 1, 1])
