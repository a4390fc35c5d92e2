"""The streaming scheduler.

The sink that is furthest behind pulls: the first block upstream of it that has a frame on every
input works once. Buffers grow as needed, so unequal branches cannot deadlock, and they stay
bounded because no block works unless a sink waits for it, or soon will: see `ahead`.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

from ..block import Sink, Source
from ..errors import GraphError
from .ahead import Ahead
from .early_end import EarlyEnd
from .node import Node
from .plan import Plan
from .sharing import SharedWork

#: Called with the share of the run that is done, from 0 to 1.
Progress = Callable[[float], None]


class Scheduler:
    def __init__(self, plan: Plan, chunk: int, shared: SharedWork) -> None:
        self.plan = plan
        self.chunk = chunk
        self.shared = shared
        self.nodes = {
            name: shared.nodes.get(name) or Node(block, plan.framings[name], chunk)
            for name, block in plan.blocks.items()
            if name in plan.active
        }
        self.new_nodes = [node for name, node in self.nodes.items() if name not in shared.nodes]
        self.sinks = [self.nodes[name] for name in plan.sinks if name in plan.active]
        self._early_end = EarlyEnd(self.sinks)
        for sink in self.sinks:
            self._narrow(sink)
        for node in self.new_nodes:
            for source, _, port, output in plan.dag.in_edges(node.name, keys=True, data="output"):
                feeder = node.feeders[port] = self.nodes[source]
                shared.replay(feeder, output, node.inputs[port])
                feeder.outputs[output].append(node.inputs[port])
        self._retire_unread()

    def run(
        self, progress: Progress | None, weights: Mapping[str, float]
    ) -> dict[str, Mapping[str, Any]]:
        """Run to the end, and return each sink's result. `weights` are the blocks' costs."""
        blame = self.plan.flat.blame
        with ExitStack() as cleanup:
            for node in self.new_nodes:
                if node.name in self.shared.names:
                    self.shared.nodes[node.name] = node
                else:
                    cleanup.callback(node.block.close)
                with blame(node.name):
                    node.timed(node.block.start)
            ahead = Ahead(self.plan, self.nodes, weights, self.chunk, self._fire)
            cleanup.callback(ahead.stop)
            while waiting := [sink for sink in self.sinks if not sink.finished]:
                free = filter(self._early_end.may_work, waiting)
                self._step(min(free, key=lambda sink: sink.symbols_done), ahead)
                if progress:
                    progress(self._share_done(weights))
            ahead.stop()
            ahead.check()
            results = {}
            for sink in self.sinks:
                with blame(sink.name):
                    results[sink.name] = self._result(sink)
            return results

    def _step(self, node: Node, ahead: Ahead) -> None:
        while (feeder := node.waits_for()) is not None:
            if ahead.must_stop_for(feeder):
                # What the spare thread is making may be enough.
                ahead.stop()
            else:
                node = feeder
        ahead.check()
        ahead.work_beside(node)
        self._fire(node)
        for sink, symbols in self._early_end.cuts(node).items():
            ahead.stop()
            self._cut(sink, symbols)
        if node.finished:
            ahead.stop()
            self._retire_unread()

    def _fire(self, node: Node) -> None:
        try:
            node.fire()
        except (Exception, SystemExit) as error:
            raise self.plan.flat.explain(node.name, error) from error

    def _result(self, sink: Node) -> Mapping[str, Any]:
        assert isinstance(sink.block, Sink)
        if not sink.frames_done and not sink.block.may_be_empty:
            raise GraphError(
                "got nothing: its input ended within the transients at either end, or within "
                "one frame. Give it more data."
            )
        result = sink.timed(sink.block.result)
        if not isinstance(result, Mapping):
            raise GraphError("must return a dict from its `result` method.")
        return result

    def _retire_unread(self) -> None:
        """Stop the blocks that nobody reads any more, so that their inputs do not pile up."""
        for node in reversed(self.nodes.values()):
            fifos = [fifo for fifos in node.outputs.values() for fifo in fifos]
            if fifos and all(fifo.closed for fifo in fifos):
                node.finish()

    def _narrow(self, sink: Node) -> None:
        """Show a sink its `symbols` settled symbols, and no others."""
        block = sink.block
        assert isinstance(block, Sink)
        unit = _unit(sink)
        streams = block.context.inputs
        transient = max(math.ceil(Fraction(streams[port].transient, unit[port])) for port in unit)
        quota = _quota(sink, block.symbols_needed or self.plan.symbols)
        feeders = [self.plan.blocks[name] for name in self.plan.pacers(sink.name)]
        may_end = any(isinstance(feeder, Source) and not feeder.endless for feeder in feeders)
        has_file = any(isinstance(feeder, Source) and feeder.items for feeder in feeders)
        for port, size in unit.items():
            fifo = sink.inputs[port]
            fifo.skip = transient * size if block.settled else 0
            fifo.reserve = fifo.skip if may_end else 0
            fifo.limit = math.inf if self.plan.runs_to_end and has_file else quota * size

    def _cut(self, sink: Node, symbols: int) -> None:
        """End a sink's streams at so many symbols, or where it is if it has had them."""
        for port, size in _unit(sink).items():
            taken = math.ceil(sink.frames_done * sink.framing.takes[port])
            fifo = sink.inputs[port]
            fifo.limit = min(fifo.limit, max(_quota(sink, symbols) * size - taken, 0))
        if symbols:
            sink.block.context.symbols = min(symbols, self.plan.symbols)

    def _share_done(self, weights: Mapping[str, float]) -> float:
        done = 0.0
        for name, node in self.nodes.items():
            share = 1.0 if node.finished else min(node.symbols_done / self.plan.symbols, 1.0)
            done += weights[name] * share
        return min(max(done / sum(weights.values()), self._early_end.share), 1.0)


def _unit(sink: Node) -> dict[str, int]:
    """The least step that keeps a sink's ports in line, or else whole frames."""
    takes = {port: size for port, size in sink.framing.takes.items() if size}
    steps = math.gcd(*takes.values()) if sink.block.last_frame == "short" else 1
    return {port: size // steps for port, size in takes.items()}


def _quota(sink: Node, symbols: int) -> int:
    """The units that cover so many symbols."""
    context = sink.block.context
    port, size = next(iter(_unit(sink).items()))
    return math.ceil(symbols * (context.inputs[port].per_symbol or context.rates[port]) / size)
