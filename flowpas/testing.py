"""The jig that every built-in block passes, for users' blocks too.

    def test_clipper():
        check_block(Clipper(level=1.0), samples, types=WaveformType(baud=32e9))

`inputs` is an array for the first port, or a dict of arrays by port. `types` gives their stream
types in the same way. It may be left out for bits and symbols, whose shapes say enough.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .block import Block, Sink, Source
from .graph import Graph
from .params import Param
from .streams import BitsType, StreamType, SymbolsType, WaveformType

__all__ = ["check_block", "run_block"]

Inputs = ArrayLike | Mapping[str, ArrayLike] | None
Types = StreamType | Mapping[str, StreamType] | None

_SOURCE_SYMBOLS = 1000
_MOST_CALLS = 2000


def run_block(
    block: Block,
    inputs: Inputs = None,
    types: Types = None,
    *,
    chunk: int | None = None,
    threads: int | None = None,
    seed: int = 1,
) -> Any:
    """Feed finite arrays through a new block like this one, and flush it.

    Returns the whole output, a dict of outputs if there are several, or a sink's result.
    A source runs for 1,000 symbols.
    """
    return _run(_graph(block, inputs, types, seed), block, chunk, threads)


def check_block(
    block: Block,
    inputs: Inputs = None,
    types: Types = None,
    *,
    chunk: int | None = None,
    seed: int = 1,
) -> Any:
    """Raise AssertionError unless the block streams properly. Returns what `run_block` does.

    Its output must have the declared type and be finite, be the same to the last bit for any
    chunk size and thread count, and be as long after the flush as its declared rate says.
    `chunk` is one more size to try.
    """
    graph = _graph(block, inputs, types, seed)
    dag = graph.check()
    symbols = dag.graph["symbols"]
    whole = _run(graph, block, symbols, 1)
    smallest = math.ceil(symbols / _MOST_CALLS)
    for size in sorted({smallest, 7 * smallest, symbols // 3 + 1, chunk or symbols}):
        if not _same(whole, _run(graph, block, size, 2)):
            raise AssertionError(
                f"{block!r} gives another result in chunks of {size} symbols on two threads than "
                "in one chunk on one. Keep its state between calls, or give it a `frame`."
            )
    if not isinstance(block, Sink | Source):
        _check_length(dag, whole)
    return whole


class _Feed(Source, abstract=True):
    contents: Any = Param()

    def setup(self) -> StreamType:
        self.items = self.contents.data.shape[-1]
        self.position = 0
        return self.contents.stream

    def work(self, count: int) -> Any:
        chunk = self.contents.data[..., self.position : self.position + count]
        self.position += count
        return chunk if chunk.shape[-1] else None


class _Contents:
    def __init__(self, data: ArrayLike, stream: StreamType) -> None:
        self.data = np.asarray(data).reshape(*stream.lanes, -1)
        self.stream = stream


class _Collect(Sink, abstract=True):
    settled = False
    may_be_empty = True

    def start(self) -> None:
        stream = self.context.inputs["x"]
        self.chunks = [np.empty((*stream.lanes, 0), stream.dtype)]

    def work(self, x: Any) -> None:
        self.chunks.append(x)

    def result(self) -> dict[str, Any]:
        return {"data": np.concatenate(self.chunks, axis=-1)}


def _graph(block: Block, inputs: Inputs, types: Types, seed: int) -> Graph:
    ports = block.ports()
    first = next(iter(ports.inputs), "")
    arrays = inputs if isinstance(inputs, Mapping) else {} if inputs is None else {first: inputs}
    graph = Graph(seed=seed, symbols=None if arrays else _SOURCE_SYMBOLS).add("block", block)
    for port, data in arrays.items():
        stream = types.get(port) if isinstance(types, Mapping) else types
        kinds = ports.inputs.get(port, (StreamType,))
        if stream is None or (port != first and not isinstance(stream, kinds)):
            stream = _guess_type(np.asarray(data), kinds)
        graph.add(f"in {port}", _Feed, contents=_Contents(data, stream))
        graph.connect(f"in {port} -> block.{port}")
    for port in ports.outputs:
        graph.add(f"out {port}", _Collect).connect(f"block.{port} -> out {port}")
    return graph


def _guess_type(data: NDArray[Any], kinds: tuple[type[StreamType], ...]) -> StreamType:
    *_, channels, polarizations, _ = (1, 1, *data.shape)
    guesses = [
        SymbolsType(channels=channels, polarizations=polarizations),
        WaveformType(channels=channels, polarizations=polarizations, baud=32e9),
        BitsType(channels=math.prod(data.shape[:-1])),
    ]
    for guess in guesses:
        if isinstance(guess, kinds):
            return guess
    raise TypeError(f"give `types`, with a {kinds[0].__name__} for this input")


def _run(graph: Graph, block: Block, chunk: int | None, threads: int | None) -> Any:
    result = graph.run(chunk=chunk, threads=threads)
    if isinstance(block, Sink):
        return {**result.metrics["block"], **result.arrays.get("block", {})}
    outputs = {port: result.arrays[f"out {port}"]["data"] for port in block.ports().outputs}
    return outputs if len(outputs) > 1 else outputs.popitem()[1]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    return np.array_equal(one, other)


def _check_length(dag: Any, whole: Any) -> None:
    block: Block = dag.nodes["block"]["block"]
    rates = {port: rate for port, rate in block.context.rates.items() if rate}
    symbols = min(dag.nodes[f"in {port}"]["block"].items / rate for port, rate in rates.items())
    first = next(iter(rates))
    frame = block.frame[first] if isinstance(block.frame, Mapping) else block.frame
    frame_symbols = frame / rates[first]
    if block.last_frame == "drop":
        symbols = symbols // frame_symbols * frame_symbols
    for port in block.ports().outputs:
        expected = math.floor(symbols * dag.nodes[f"out {port}"]["block"].context.rates["x"])
        length = (whole[port] if isinstance(whole, dict) else whole).shape[-1]
        if length < expected:
            raise AssertionError(
                f"{block!r} gave {length} items on '{port}' where {expected} were due. Return "
                "what it holds back from `flush`, or declare its rate with `produces`."
            )
