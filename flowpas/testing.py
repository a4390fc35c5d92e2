"""The jig that every built-in block passes, for users' blocks too.

    def test_clipper():
        check_block(Clipper(level=1.0), samples, types=WaveformType(baud=32e9))

`inputs` is an array for the first port, or a dict of arrays by port. `types` gives their stream
types in the same way. It may be left out for bits and symbols, whose shapes say enough.

A block that needs its neighbours is checked by its name in a graph:

    check_block("decoder", within=flowpas.load("end_to_end", set={"symbols": 5000}))
"""

import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .block import Block, Sink, Source
from .errors import FlowpasWarning, GraphError, shorten, suggest
from .graph import Graph, load
from .params import Param
from .result import Result
from .runtime.plan import Plan
from .streams import BitsType, SignalType, StreamType, SymbolsType, WaveformType

__all__ = ["check_block", "run_block"]

Inputs = ArrayLike | Mapping[str, ArrayLike] | None
Types = StreamType | Mapping[str, StreamType] | None

_SOURCE_SYMBOLS = 1000
_MOST_COLUMNS = 4
_MOST_CALLS = 2000
# Every block upstream runs in the same small chunks.
_MOST_CALLS_IN_A_GRAPH = 100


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
    result = _graph(block, inputs, types, seed).run(chunk=chunk, threads=threads)
    return _outcome(result, "block", block)


def check_block(
    block: Block | str,
    inputs: Inputs = None,
    types: Types = None,
    *,
    chunk: int | None = None,
    seed: int = 1,
    within: Graph | None = None,
    tail: int = 0,
) -> Any:
    """Raise AssertionError unless the block streams properly. Returns what `run_block` does.

    Its output must have the declared type and be finite, be the same to the last bit for any
    chunk size and thread count, and be as long after the flush as its declared rate says.
    `chunk` is one more size to try. `tail` is how many symbols it may add to a finite stream.

    With `within`, `block` is a name in that graph, whose sources end after its `symbols`.
    """
    if isinstance(block, Block) and within is None:
        try:
            return _check(_graph(block, inputs, types, seed), "block", chunk, tail, _MOST_CALLS)
        except GraphError as error:
            error.add_note("If the block needs neighbours, give its name and `within=` a graph.")
            raise
    if not isinstance(block, str) or within is None or inputs is not None:
        raise TypeError("give a block with its inputs, or else a block's name and `within`")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* leads to no sink", FlowpasWarning)
        return _check(_finite_graph(within, block), block, chunk, tail, _MOST_CALLS_IN_A_GRAPH)


def _check(graph: Graph, name: str, chunk: int | None, tail: int, most_calls: int) -> Any:
    dag = graph.check()
    block, symbols = dag.nodes[name]["block"], dag.graph["symbols"]
    result = graph.run(chunk=symbols, threads=1)
    whole = _outcome(result, name, block)
    smallest = math.ceil(symbols / most_calls)
    for size in sorted({smallest, 7 * smallest, symbols // 3 + 1, chunk or symbols}):
        if not _same(whole, _outcome(graph.run(chunk=size, threads=2), name, block)):
            raise AssertionError(
                f"{block!r} gives another result in chunks of {size} symbols on two threads than "
                "in one chunk on one. Keep its state between calls, or give it a `frame`."
            )
    if not isinstance(block, Sink | Source) and not block.nominal_rate:
        _check_length(dag, name, result, tail)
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
        _refuse_columns(np.shape(data), stream)
        self.data = np.asarray(data).reshape(*stream.lanes, -1)
        self.stream = stream


def _refuse_columns(shape: tuple[int, ...], stream: StreamType) -> None:
    """Reshaping them would mix the lanes, or take each instant for a lane."""
    *lanes, items = (1, *shape)
    if items <= _MOST_COLUMNS < max(lanes, default=0) and isinstance(stream, SignalType):
        raise GraphError(f"needs time on the last axis, and gets the shape {shape}. Transpose it.")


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
    if not isinstance(inputs, Mapping):
        inputs = {} if inputs is None else {ports.first_input: inputs}
    graph = Graph(seed=seed, symbols=None if inputs else _SOURCE_SYMBOLS).add("block", block)
    for port, data in inputs.items():
        stream = types.get(port) if isinstance(types, Mapping) else types
        kinds = ports.inputs.get(port, (StreamType,))
        if stream is None or (port != ports.first_input and not isinstance(stream, kinds)):
            stream = _guess_type(np.asarray(data), kinds)
        graph.add(f"in {port}", _Feed, contents=_Contents(data, stream))
        graph.connect(f"in {port} -> block.{port}")
    return _collect(graph, "block", block)


def _collect(graph: Graph, name: str, block: Block) -> Graph:
    for port in block.ports().outputs:
        graph.add(f"out {port}", _Collect).connect(f"{name}.{port} -> out {port}")
    return graph


def _finite_graph(original: Graph, name: str) -> Graph:
    """The graph with recordings in place of its sources, and with sinks only around one block."""
    plan = Plan(original._spec)
    if name not in plan.blocks:
        raise GraphError(f"the graph has no block {shorten(name)}. {suggest(name, plan.blocks)}")
    block = plan.blocks[name]
    graph = load(plan.resolved())
    for sink in set(plan.sinks) - {name}:
        graph.remove(sink)
    if isinstance(block, Source):
        return _collect(graph, name, block)
    sinkless = graph.copy().remove(name) if isinstance(block, Sink) else graph.copy()
    graph.set({"symbols": None})
    # Blocks that share a source share its recording, as a sign-aware selector requires.
    recordings: set[str] = set()
    for source, target, port, output in plan.dag.edges(keys=True, data="output"):
        feeder, end = plan.blocks[source], f"{source}.{output}"
        if isinstance(feeder, Source) and (target == name or target not in plan.sinks):
            end = f"recorded {source} {output}"
            if end not in recordings:
                recorded = _collect(sinkless.copy(), source, feeder).run().arrays[f"out {output}"]
                contents = _Contents(recorded["data"], feeder.context.outputs[output])
                graph.add(end, _Feed, contents=contents)
                recordings.add(end)
            graph.connect(f"{end} -> {target}.{port}")
        if target == name and block.context.rates[port]:
            graph.add(f"in {port}", _Collect).connect(f"{end} -> in {port}")
    return _collect(graph, name, block)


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


def _outcome(result: Result, name: str, block: Block) -> Any:
    if isinstance(block, Sink):
        return {**result.metrics[name], **result.arrays.get(name, {})}
    outputs = {port: result.arrays[f"out {port}"]["data"] for port in block.ports().outputs}
    return outputs if len(outputs) > 1 else outputs.popitem()[1]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    return np.array_equal(one, other)


def _check_length(dag: Any, name: str, result: Result, tail: int) -> None:
    block: Block = dag.nodes[name]["block"]
    rates = {port: rate for port, rate in block.context.rates.items() if rate}
    taken = min(_items(dag, result, f"in {port}") / rate for port, rate in rates.items())
    # A block may take off what others have added to the data, as a decoder does.
    least, most = min(taken, _symbols_of_data(dag, name)), taken
    first = next(iter(rates))
    frame = block.frame[first] if isinstance(block.frame, Mapping) else block.frame
    frame_symbols = frame / rates[first]
    if block.last_frame == "drop":
        least = least // frame_symbols * frame_symbols
    elif block.last_frame == "pad":
        most = math.ceil(most / frame_symbols) * frame_symbols
    for port in block.ports().outputs:
        rate = dag.nodes[f"out {port}"]["block"].context.rates["x"]
        length = _items(dag, result, f"out {port}")
        gave = f"{block!r} gave {length} items on '{port}' where"
        if length < (due := math.floor(least * rate)):
            raise AssertionError(
                f"{gave} {due} were due. Return what it holds back from `flush`, or declare its "
                "rate with `produces`."
            )
        if length > (due := math.ceil((most + tail) * rate)):
            raise AssertionError(
                f"{gave} at most {due} were due. Return each item once, declare its rate with "
                "`produces`, or give `check_block` the `tail` that it is meant to add."
            )


def _items(dag: Any, result: Result, name: str) -> int:
    """How many items a feed gave, or a collector took."""
    block = dag.nodes[name]["block"]
    data = block.contents.data if isinstance(block, _Feed) else result.arrays[name]["data"]
    return data.shape[-1]


def _symbols_of_data(dag: Any, name: str) -> Fraction:
    """The length of the shortest feed that leads to a block."""
    lengths = []
    for source, target, port in dag.in_edges([name, *nx.ancestors(dag, name)], keys=True):
        feed, rate = dag.nodes[source]["block"], dag.nodes[target]["block"].context.rates[port]
        if isinstance(feed, _Feed) and rate:
            lengths.append(feed.contents.data.shape[-1] / rate)
    return min(lengths)
