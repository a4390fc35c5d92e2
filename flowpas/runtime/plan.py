"""A graph with every edge checked and every size derived, before any sample is computed."""

import hashlib
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import networkx as nx
import numpy as np

from ..block import Block, Sink, Source
from ..component import Component
from ..context import Context
from ..errors import FlowpasWarning, GraphError, Location
from ..language.document import plain
from ..language.expand import choose_port, expand
from ..language.spec import FORMAT, Spec
from ..language.variables import Variables, escape
from ..language.wiring import Edge, format_lines
from ..params import Param
from ..ports import Kinds, name_kinds
from ..registry import Registry
from ..streams import StreamType
from .framing import Framing, framing_of, solve_rates

DEFAULT_SYMBOLS = 65_536


class Settings(Component, abstract=True):
    """What a graph sets for the whole run."""

    description: str | None = Param(None, doc="What the graph is for.")
    symbols: int | None = Param(
        None,
        ge=1,
        le=10**13,
        doc="Symbols to score, per polarization. By default all of a file, or else 65,536.",
    )
    seed: int = Param(1, ge=0, lt=2**64, doc="The seed of every block's generator.")


class Plan:
    """New blocks, set up and ready to start. `dag` holds them in the order of the flow."""

    def __init__(
        self,
        spec: Spec,
        out: Path | None = None,
        reused: Mapping[str, Block] | None = None,
        seed_offset: int = 0,
    ) -> None:
        """`reused` are blocks of an earlier run, which carry on as they are."""
        reused = reused or {}
        self.settings = _read_settings(spec)
        self.settings.seed += seed_offset
        self.symbols = self.settings.symbols or DEFAULT_SYMBOLS
        #: Whether the run ends with its data, and not at a count of symbols.
        self.runs_to_end = False
        self.warnings: list[str] = []
        self.flat = expand(spec)
        self.flat.blocks.update(reused)
        self.dag = self._wire()
        self.blocks: dict[str, Block] = dict(self.dag.nodes(data="block"))
        self.sinks = [name for name, block in self.flat.blocks.items() if isinstance(block, Sink)]
        if not self.sinks:
            message = "the graph has no sink, so nothing would run. Add one, such as `snr`."
            raise GraphError(message, spec.where)
        readers = [name for name in self.sinks if not cast(Sink, self.blocks[name]).types_only]
        #: The blocks that lead to a sink that reads its stream. The rest never run.
        self.active = set(readers).union(*(nx.ancestors(self.dag, name) for name in readers))
        nx.set_node_attributes(self.dag, dict.fromkeys(self.active, True), "runs")
        self.framings: dict[str, Framing] = {}
        for note in self.flat.notes:
            self.warn(note)
        for name, block in self.blocks.items():
            self._give_context(name, block, out, name in reused)
        for name, block in self.blocks.items():
            if name not in reused:
                self._set_up(name)
            with self.flat.blame(name):
                self.framings[name] = framing_of(block)
        solve_rates(self.dag, self.framings, self.place)
        self._refuse_bypasses()
        self._fit_to_data()
        for name, block in self.blocks.items():
            if name not in reused:
                with self.flat.blame(name):
                    block.after_setup()
        # A fiber that only tells a selector about the link has its use, though it never runs.
        consulted = {name for block in self.blocks.values() for name in block.context.consulted}
        described = consulted.union(self.sinks, *(nx.ancestors(self.dag, n) for n in self.sinks))
        for name in sorted(self.blocks.keys() - described):
            self.warn(f"{self.place(name)}: {name} leads to no sink, so it does not run.")

    def place(self, name: str) -> Location:
        return self.flat.entries[name].where

    def pacers(self, name: str) -> set[str]:
        """The blocks that stream into one, which leaves out what is held whole on the way."""
        edges = self.dag.edges(keys=True)
        held = [edge for edge in edges if edge[2] in self.blocks[edge[1]].holds]
        return set(nx.ancestors(nx.restricted_view(self.dag, [], held) if held else self.dag, name))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, FlowpasWarning, stacklevel=2)

    def reports(self) -> dict[str, dict[str, Any]]:
        """The figures that the blocks have derived."""
        reports = {}
        for name, block in self.blocks.items():
            with self.flat.blame(name):
                reports[name] = dict(block.report())
        return {name: report for name, report in reports.items() if report}

    def _wire(self) -> "nx.MultiDiGraph[str]":
        blocks = self.flat.blocks
        dag: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for name, block in blocks.items():
            with self.flat.blame(name):
                if not block.ports().inputs and not isinstance(block, Source):
                    raise GraphError("has no input. Its class needs a method `work(self, x)`.")
            dag.add_node(name, block=block)
        fed_by: dict[tuple[str, str], list[Edge]] = {}
        for edge in self.flat.edges:
            source, target = edge.source.block, edge.target.block
            output = choose_port(edge.source, [*blocks[source].ports().outputs], True, edge.where)
            port = choose_port(edge.target, [*blocks[target].ports().inputs], False, edge.where)
            dag.add_edge(source, target, port, output=output, where=edge.where)
            fed_by.setdefault((target, port), []).append(edge)
        if not nx.is_directed_acyclic_graph(dag):
            cycle = nx.find_cycle(dag)
            path = " -> ".join([*(edge[0] for edge in cycle), cycle[0][0]])
            where = dag.edges[cycle[-1]]["where"]
            raise GraphError(f"the graph has a cycle: {path}. Remove one of its edges.", where)
        for (target, port), (first, *others) in fed_by.items():
            if others:
                raise GraphError(
                    f"{target}.{port} is fed twice, by {first.source} ({first.where}) and by "
                    f"{others[0].source}. An input takes one edge: remove one, or name a port.",
                    others[0].where,
                )
        for name, block in blocks.items():
            for port, kinds in block.ports().inputs.items():
                if (name, port) not in fed_by and port not in block.ports().optional:
                    raise GraphError(
                        f"{name}.{port} is not connected. Feed it {name_kinds(kinds)} with a "
                        f"line `... -> {name}.{port}` under `connect`.",
                        self.place(name),
                    )
        position = {name: index for index, name in enumerate(blocks)}
        ordered: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for name in nx.lexicographical_topological_sort(dag, position.get):
            ordered.add_node(name, block=blocks[name])
        ordered.add_edges_from(dag.edges(keys=True, data=True))
        return ordered

    def _give_context(self, name: str, block: Block, out: Path | None, is_reused: bool) -> None:
        def warn(message: str) -> None:
            block.context.warned[message] = None
            self.warn(f"{self.place(name)}: {name} {message}")

        if is_reused:
            block.context.warn = warn
            for message in list(block.context.warned):
                warn(message)
            return
        block.context = Context(name, self.symbols, out, warn, self.dag)
        block.rng = generator_for(self.settings.seed, name)

    def _set_up(self, name: str) -> None:
        block = self.blocks[name]
        in_edges = self.dag.in_edges(name, keys=True, data=True)
        edges = {port: (source, data) for source, _, port, data in in_edges}
        for port, kinds in block.ports().inputs.items():
            if port not in edges:
                continue
            source, data = edges[port]
            stream = self.blocks[source].context.outputs[data["output"]]
            if not isinstance(stream, kinds):
                raise GraphError(
                    f"{source}.{data['output']} gives {stream.kind}, but {name}.{port} takes "
                    f"{name_kinds(kinds)}. Connect another port, or put a block between them"
                    f"{_converters(stream, kinds)}.",
                    data["where"],
                )
            if block.field_use == "whole" and len(getattr(stream, "bands", ())) > 1:
                raise GraphError(
                    f"{name} needs the whole field as one band, but {source} gives several. Put "
                    "it behind a launch or a fiber.",
                    data["where"],
                )
            block.context.inputs[port] = stream
        with self.flat.blame(name):
            inputs = [block.context.inputs.get(port) for port in block.ports().inputs]
            block.context.outputs = _output_types(block, block.setup(*inputs))

    def _refuse_bypasses(self) -> None:
        """Streams can meet only if the same blocks of a nominal rate have set their pace."""
        nominal = {name for name, block in self.blocks.items() if block.nominal_rate}
        for name in self.blocks if nominal else ():
            paces = {
                port: (self.pacers(source) | {source}) & nominal
                for source, _, port in self.dag.in_edges(name, keys=True)
                if self.framings[name].takes[port]
            }
            for port, pace in paces.items():
                if passed := set().union(*paces.values()) - pace:
                    last = max(passed, key=list(self.blocks).index)
                    raise GraphError(
                        f"{name}.{port} passes by {last}, whose count of items depends on its "
                        "data, so the inputs would not line up. Feed it from that block too, as "
                        "with a receiver's `reference`.",
                        self.place(name),
                    )

    def _fit_to_data(self) -> None:
        """Without a count of symbols, a run takes all of its shortest file."""
        lengths = []
        for name in set().union(*map(self.pacers, self.sinks)):
            block, framing = self.blocks[name], self.framings[name]
            if isinstance(block, Source) and block.items is not None:
                per_symbol = framing.rate * next(iter(framing.gives.values()))
                lengths.append(math.ceil(block.items / per_symbol))
        if lengths and self.settings.symbols is None:
            self.runs_to_end = True
            self.symbols = max(min(lengths), 1)
            for block in self.blocks.values():
                block.context.symbols = self.symbols

    def resolved(self) -> dict[str, Any]:
        """The graph with every parameter spelt out. It runs again as it is."""
        graph: dict[str, Any] = {"format": FORMAT}
        if self.settings.description is not None:
            graph["description"] = self.settings.description
        graph["symbols"] = None if self.runs_to_end else self.symbols
        graph["seed"] = self.settings.seed
        if self.flat.plugins:
            graph["plugins"] = [str(path.resolve()) for path in self.flat.plugins]
        graph["blocks"] = escape(self.flat.parameters)
        graph["connect"] = format_lines(self.flat.edges)
        return graph


def _converters(stream: StreamType, kinds: Kinds) -> str:
    """The types whose first ports would join a stream to a port of other kinds."""
    names = []
    for name, cls in Registry().types(Block).items():
        takes = next(iter(cls.ports().inputs.values()), ())
        gives = next(iter(cls.ports().outputs.values()), ())
        if isinstance(stream, takes) and len(gives) == 1 and gives[0] in kinds:
            names.append(name)
    return f", such as {' or '.join(names[:3])}" if names else ""


def generator_for(seed: int, name: str) -> np.random.Generator:
    digest = hashlib.sha256(f"{seed}/{name}".encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))


def _read_settings(spec: Spec) -> Settings:
    values = {"description": spec.settings.get("description")}
    for key in ("symbols", "seed"):
        if spec.settings.get(key) is not None:
            values[key] = Variables(spec.vars).substitute(spec.settings[key], spec.where)
    try:
        return Settings(**plain(values))
    except GraphError as error:
        raise GraphError(error.message, spec.settings.place(error.param)) from None


def _output_types(block: Block, declared: Any) -> dict[str, StreamType]:
    ports = block.ports().outputs
    if not ports:
        return {}
    if isinstance(declared, Mapping):
        declared = [declared.get(port) for port in ports]
    if declared is None:
        declared = next(iter(block.context.inputs.values()), None)
    streams = declared if isinstance(declared, list | tuple) else [declared] * len(ports)
    for (port, kinds), stream in zip(ports.items(), streams, strict=True):
        if not isinstance(stream, kinds):
            raise GraphError(
                f"declares that '{port}' gives {name_kinds(kinds)}, so its class needs a `setup` "
                f"method that returns a {kinds[0].__name__}."
            )
    return dict(zip(ports, streams, strict=True))
