"""What a block may know of the graph around it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, TypeVar

import networkx as nx

from .errors import GraphError, suggest
from .streams import StreamType

Found = TypeVar("Found")
FieldUse = Literal["all", "whole", "one", "passed"]
#: A `Block`, which holds a context and so cannot be imported here.
Neighbour = Any


@dataclass
class Context:
    """A block's place in a run.

    In `setup`, blocks upstream are set up already, and those downstream have only their
    parameters. From `after_setup` on, all are set up.
    """

    name: str
    #: Symbols that the sinks score, per polarization.
    symbols: int
    #: The folder for the run's files, if the user gave one.
    out: Path | None
    #: Tells the user something that does not stop the run.
    warn: Callable[[str], None]
    _dag: "nx.MultiDiGraph[str]"
    #: The stream type on each connected input and, after `setup`, on each output.
    inputs: dict[str, StreamType] = field(default_factory=dict)
    outputs: dict[str, StreamType] = field(default_factory=dict)
    #: Items per symbol period on each input, once every block is set up.
    rates: dict[str, Fraction] = field(default_factory=dict)
    #: The items that it took from each input in all. The engine enters them as the input ends.
    lengths: dict[str, int] = field(default_factory=dict)
    #: Its warnings so far, which hold for each run that shares the block.
    warned: dict[str, None] = field(default_factory=dict)
    #: The blocks downstream that this one has looked at, and the parameters that it ignores.
    consulted: dict[str, frozenset[str]] = field(default_factory=dict)

    def upstream(self, kind: type[Found], named: str | None = None) -> Found | None:
        """The nearest block of a class among those that feed this one, or None.

        Where there are several it raises, unless `named` picks one.
        """
        return self._nearest(kind, named, self._dag.reverse(copy=False), "upstream")

    def downstream(self, kind: type[Found], named: str | None = None) -> Found | None:
        """The nearest block of a class among those that this one feeds, or None."""
        self.descendants(kind)
        return self._nearest(kind, named, self._dag, "downstream")

    def feeders(self, port: str | None = None) -> list[Neighbour]:
        """The blocks that lead to an input along their own first inputs, the source first."""
        chain: list[Neighbour] = []
        name = self._feeder(self.name, port)
        while name is not None:
            chain.append(self._block(name))
            name = self._feeder(name, None)
        return chain[::-1]

    def descendants(self, kind: type[Found], ignoring: Iterable[str] = ()) -> list[Found]:
        """Every block of a class downstream, in the graph's order.

        `ignoring` names parameters of theirs on which this block's output does not depend, so
        that a sweep over one of them need not run this block again.
        """
        reached = nx.descendants(self._dag, self.name)
        blocks = {name: self._block(name) for name in self._dag if name in reached}
        matches = {name: block for name, block in blocks.items() if isinstance(block, kind)}
        for name in matches:
            self.consult(name, ignoring)
        return list(matches.values())

    def depend_on_inputs_of(self, block: Neighbour) -> None:
        """Declare that this block's output depends on the stream types that reach another.

        They are known from `after_setup` on. A sweep over anything before them runs it again.
        """
        for name in block.context.ancestors().keys() - {self.name}:
            self.consult(name)

    def consumers(self) -> list[tuple[Neighbour, str]]:
        """The blocks that this one feeds directly and that run, each with its input port."""
        edges, runs = self._dag.out_edges(self.name, keys=True), self._dag.nodes(data="runs")
        return [(self._block(target), port) for _, target, port in edges if runs[target]]

    def ancestors(self) -> dict[str, Neighbour]:
        """Every block that leads to this one, by name."""
        return {name: self._block(name) for name in nx.ancestors(self._dag, self.name)}

    def consult(self, name: str, ignoring: Iterable[str] = ()) -> None:
        """Note that this block's output depends on the parameters of one that does not feed it."""
        ignored = frozenset(ignoring)
        self.consulted[name] = self.consulted.get(name, ignored) & ignored

    def all_blocks(self) -> list[Neighbour]:
        """Every block of the graph, in the order of the flow."""
        return [self._block(name) for name in self._dag]

    def _block(self, name: str) -> Neighbour:
        return self._dag.nodes[name]["block"]

    def _feeder(self, name: str, port: str | None) -> str | None:
        wanted = port or self._block(name).ports().first_input
        fed_ports = self._dag.pred[name]
        return next((source for source in fed_ports if wanted in fed_ports[source]), None)

    def _nearest(
        self, kind: type[Found], named: str | None, dag: "nx.MultiDiGraph[str]", direction: str
    ) -> Found | None:
        blocks = {name: self._block(name) for name in nx.descendants(dag, self.name)}
        matches = {name: block for name, block in blocks.items() if isinstance(block, kind)}
        if named is not None:
            return matches[self._resolve(named, matches, direction)]
        # A match hides those that lie behind it.
        behind = [edge for name in matches for edge in dag.out_edges(name, keys=True)]
        visible = nx.descendants(nx.restricted_view(dag, [], behind), self.name)
        nearest = sorted(visible & matches.keys())
        if len(nearest) > 1:
            raise GraphError(
                f"cannot tell which block {direction} is meant: {' or '.join(nearest)}. "
                "Name one in its parameters."
            )
        return matches[nearest[0]] if nearest else None

    def _resolve(self, named: str, names: Iterable[str], direction: str) -> str:
        # Inside a subgraph, a bare name means a block of the same subgraph.
        known = list(names)
        for candidate in (f"{self.name.rpartition('/')[0]}/{named}", named):
            if candidate in known:
                return candidate
        raise GraphError(f"finds no suitable block '{named}' {direction}. {suggest(named, known)}")
