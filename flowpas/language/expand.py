"""From a graph as written to plain blocks and edges: variables, subgraphs and parameters."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..block import Block
from ..component import Component, converted_at, family_of, parameters
from ..errors import FlowpasError, GraphError, Location, RunError, path_origin, shorten, suggest
from ..plugins import describe, users_line
from ..registry import Registry
from .carrier import wavelength_at
from .document import Table, Text, as_path, plain
from .finding import shipped_folder
from .spec import MAX_BLOCKS, Spec, enter_file, lowercase_keys
from .variables import Variables, misspelt_variables
from .wiring import MAX_EDGES, Edge, End, parse_ends

# The plain blocks' ports that each port of a subgraph stands for.
_Aliases = dict[str, list[End]]


@dataclass
class Flat:
    """A graph of plain blocks. Those from a subgraph are named `subgraph/block`."""

    blocks: dict[str, Block] = field(default_factory=dict)
    #: Each block's parameters as they were written, to point at in messages.
    entries: dict[str, Table] = field(default_factory=dict)
    #: The same in full, as they stood before any block could change them.
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    plugins: dict[Path, Location] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: What each block was made from, to make it again once its wavelength is known.
    recipes: dict[str, tuple[dict[str, Any], Registry]] = field(default_factory=dict)

    def make(
        self, name: str, cls: type[Any], arguments: dict[str, Any], registry: Registry
    ) -> None:
        if cls.__init__ is not Component.__init__ and arguments.keys() - parameters(cls):
            # A class with an __init__ of its own would hide what is wrong.
            Component.__init__(object.__new__(cls), **arguments)
        self.blocks[name] = cls(**arguments)
        self.parameters[name] = self.blocks[name].to_dict()
        self.recipes[name] = (arguments, registry)

    @contextmanager
    def blame(self, name: str) -> Iterator[None]:
        """Give whatever a block raises its name, and the line that the user can mend."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.explain(name, error) from error

    def explain(self, name: str, error: BaseException) -> FlowpasError:
        if isinstance(error, GraphError) and error.where is not None:
            return GraphError(error.message, error.where)
        if isinstance(error, GraphError):
            message = f"{name} {error.message}{self._path_origin(name, error.message)}"
            return GraphError(message, self._place(name, error.param, error.message))
        if isinstance(error, RunError):
            return RunError(f"{name} {error.message}", error.where or self._place(name, None))
        if where := users_line(error):
            return GraphError(f"{name} failed with {describe(error)}", where)
        return RunError(f"{name} failed with {describe(error)}", self._place(name, None))

    def _path_origin(self, name: str, message: str) -> str:
        """Where a relative path starts from, if the message names it and nothing is there."""
        for value in self.entries[name].values():
            for text in value if isinstance(value, list) else [value]:
                if not isinstance(text, Text) or os.path.isabs(text.strip()):
                    continue
                path = text.folder / text.strip()
                if f"'{path}'" in message and not os.path.exists(path):
                    return f" {path_origin(text.where)}"
        return ""

    def _place(self, name: str, param: str | None, message: str = "") -> Location:
        """The line to mend. That is the user's own change rather than a shipped graph's line."""
        other, _, inner = (param or "").partition(".")
        if inner and other in self.entries and other not in self.entries[name]:
            name, param = other, inner
        entries = self.entries[name]
        places = [entries.place(param), *reversed(entries.places.values())]
        for mentioned in filter(self.entries.__contains__, message.split()):
            places += self.entries[mentioned].places.values()
        shipped = str(shipped_folder())
        return next((place for place in places if not place.file.startswith(shipped)), places[0])


def expand(spec: Spec) -> Flat:
    flat = Flat()
    flat.notes += misspelt_variables(spec.vars, [spec.blocks, spec.settings])
    _expand_into(flat, spec, "", spec.within, Registry())
    for name, (arguments, registry) in list(flat.recipes.items()):
        block = flat.blocks[name]
        wavelength = partial(wavelength_at, name, flat.blocks, flat.edges)
        with flat.blame(name), registry.activated():
            if changes := converted_at(block, wavelength):
                flat.make(name, type(block), arguments | changes, registry)
    return flat


def _expand_into(
    flat: Flat, spec: Spec, prefix: str, within: tuple[Path, ...], outer: Registry
) -> tuple[_Aliases, _Aliases]:
    """Add a graph's blocks and edges. Returns what its own inputs and outputs stand for."""
    flat.plugins |= spec.plugins
    flat.notes += [prefix + note for note in spec.notes]
    # A subgraph sees its user's plugins, so that its variables can name their types.
    spec = spec.copy()
    spec.registry.own[:0] = outer.own
    variables = Variables(spec.vars)
    subgraphs: dict[str, tuple[_Aliases, _Aliases]] = {}
    for short_name, written in spec.blocks.items():
        name = prefix + short_name
        entries = variables.substitute(written, written.where)
        if len(flat.entries) >= MAX_BLOCKS:
            message = f"with its subgraphs, the graph passes the limit of {MAX_BLOCKS:,} blocks."
            raise GraphError(message, entries.where)
        if name in flat.entries:
            raise GraphError(f"two blocks are named '{name}'. Rename one.", entries.where)
        flat.entries[name] = entries
        with flat.blame(name), spec.registry.activated():
            if "type" not in entries:
                others = [other for other in spec.blocks if other != short_name]
                raise GraphError(
                    f"needs a `type`, or is a misspelt block. {suggest(short_name, others)}"
                )
            found = spec.find_type(entries["type"])
            if not isinstance(found, Spec):
                arguments = _arguments(found, entries, spec.registry)
                flat.make(name, found, arguments, spec.registry)
                flat.notes += _doubtful_numbers(name, found, arguments, entries)
                continue
            part = _configure(found, entries, spec.registry)
        inside = enter_file(found.within[-1], within, entries.place("type"))
        subgraphs[short_name] = _expand_into(flat, part, f"{name}/", inside, spec.registry)

    def resolve(end: End, is_output: bool, where: Location) -> list[End]:
        if end.block not in spec.blocks:
            message = f"there is no block {shorten(end.block)}. {suggest(end.block, spec.blocks)}"
            raise GraphError(message, where)
        if end.block not in subgraphs:
            return [End(prefix + end.block, end.port)]
        aliases = subgraphs[end.block][is_output]
        return aliases[choose_port(end, list(aliases), is_output, where)]

    for edge in spec.edges:
        (source,) = resolve(edge.source, True, edge.where)
        targets = resolve(edge.target, False, edge.where)
        flat.edges += [Edge(source, target, edge.where) for target in targets]
        if len(flat.edges) > MAX_EDGES:
            raise GraphError(f"the graph passes the limit of {MAX_EDGES:,} edges.", edge.where)

    exposed: tuple[_Aliases, _Aliases] = ({}, {})
    for is_output, ports in [(False, spec.inputs), (True, spec.outputs)]:
        for port, text in ports.items():
            where = ports.places[port]
            ends = parse_ends(",".join(map(str, text)) if isinstance(text, list) else text, where)
            if is_output and len(ends) > 1:
                raise GraphError(f"the output '{port}' must name one block.", where)
            found_ends = [inner for end in ends for inner in resolve(end, is_output, where)]
            if len(set(found_ends)) < len(found_ends):
                raise GraphError(f"the input '{port}' names one port twice.", where)
            exposed[is_output][port] = found_ends
    return exposed


def choose_port(end: End, ports: list[str], is_output: bool, where: Location) -> str:
    side = "output" if is_output else "input"
    if not ports:
        raise GraphError(f"{end.block} has no {side}. Check the arrow's direction.", where)
    if end.port is not None and end.port not in ports:
        message = f"{end.block} has no {side} port {shorten(end.port)}. {suggest(end.port, ports)}"
        raise GraphError(message, where)
    return end.port or ports[0]


def _configure(part: Spec, entries: Table, registry: Registry) -> Spec:
    """A subgraph with its user's values: for its variables, or for the blocks inside it."""
    part = part.copy()
    part.registry.own[:0] = registry.own
    for key, value in entries.items():
        if key == "type":
            continue
        if key not in part.vars and key not in part.blocks:
            known = [*part.vars, *part.blocks]
            raise GraphError(f"has no variable {shorten(key)}. {suggest(key, known)}", param=key)
        part.set(key, value, entries.places[key])
    return part


def _doubtful_numbers(
    name: str, cls: type[Component], arguments: dict[str, Any], entries: Table
) -> Iterator[str]:
    for key, parameter in parameters(cls).items():
        if key in arguments and (doubt := parameter.doubt(arguments[key])):
            yield f"{entries.place(key)}: {name} {key} {doubt}"


def _arguments(cls: type[Component], entries: Table, registry: Registry) -> dict[str, Any]:
    declared = parameters(cls)
    arguments = {}
    for key, value in lowercase_keys(entries, declared).items():
        parameter = declared.get(key)
        family = family_of(parameter) if parameter else None
        if parameter and parameter.is_path and isinstance(value, str):
            value = value if parameter.choice_in(value) else as_path(value)
        elif parameter and parameter.is_path_list and isinstance(value, list):
            value = [as_path(item) if isinstance(item, str) else item for item in value]
        elif family and isinstance(value, Table):
            value = lowercase_keys(value, ["type"])
            inner = registry.types(family).get(str(value.get("type")).lower())
            if inner:
                value = {"type": inner, **_arguments(inner, value, registry)}
        if key != "type":
            arguments[key] = plain(value)
    return arguments
