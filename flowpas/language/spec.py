"""A graph as it is written, before its variables and subgraphs are expanded.

Files, `extends`, `--set` and the Python API all make their changes through this one class.
"""

import contextlib
import inspect
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..block import Block
from ..component import Component, family_of, parameters
from ..errors import GraphError, Location, shorten, suggest
from ..plugins import load_plugin
from ..registry import Registry
from .document import Table, Text, as_path, is_file, locate
from .finding import find_graph, shipped_folder
from .variables import Variables
from .wiring import MAX_EDGES, Edge, check_name, parse_line
from .yaml_reader import read_yaml

FORMAT = 1
MAX_BLOCKS = 1000
#: How many files may lie in one chain of `extends` and subgraphs.
MAX_FILE_DEPTH = 16

SETTINGS = ("description", "symbols", "seed", "sweep", "plot", "report")
_SECTIONS = ("vars", "blocks", "connect", "plugins", "inputs", "outputs")
_SETTABLE = (*SETTINGS, *_SECTIONS)
_KEYS = ("format", "extends", *_SETTABLE)


@dataclass
class Spec:
    """Tables inside `blocks` are never changed in place, so copies may share them."""

    where: Location
    #: The files that are being read around this one, to find cycles.
    within: tuple[Path, ...] = ()
    edges: list[Edge] = field(default_factory=list)
    plugins: dict[Path, Location] = field(default_factory=dict)
    #: What the user should hear of, such as parameters that a new type dropped.
    notes: list[str] = field(default_factory=list)
    #: The subgraphs read so far, so that each file is read once.
    parts: dict[Path, "Spec"] = field(default_factory=dict)
    #: Whether the description came from `set`, and so is meant for the graph with its changes.
    keeps_description: bool = False

    def __post_init__(self) -> None:
        self.settings = Table(self.where)
        self.vars = Table(self.where)
        self.blocks = Table(self.where)
        self.inputs = Table(self.where)
        self.outputs = Table(self.where)
        self._registry: Registry | None = None

    def copy(self) -> "Spec":
        other = Spec(self.where, self.within, [*self.edges], {**self.plugins}, [*self.notes])
        other.parts, other.keeps_description = self.parts, self.keeps_description
        for name in ("settings", "vars", "blocks", "inputs", "outputs"):
            setattr(other, name, getattr(self, name).copy())
        return other

    @property
    def registry(self) -> Registry:
        if self._registry is None:
            loaded = [load_plugin(path, where) for path, where in self.plugins.items()]
            self._registry = Registry(cls for classes in loaded for cls in classes)
        return self._registry

    def apply(self, document: Table) -> None:
        """Lay a file's contents over the graph so far."""
        for key in ("vars", "inputs", "outputs"):
            section = _section(document, key)
            for name, value in section.items():
                getattr(self, key).put(name, value, section.places[name])
                self.outdate_description()
        self.add_plugins(document.get("plugins"), document.place("plugins"))
        blocks = _section(document, "blocks")
        for name, value in blocks.items():
            self.set_block(name, value, blocks.places[name])
        self.connect(document.get("connect"), document.place("connect"))
        for key in SETTINGS:
            if key in document:
                self.settings.put(key, document[key], document.places[key])

    def outdate_description(self) -> None:
        """A description is of the graph as it was written, and may be false of a changed one."""
        if not self.keeps_description:
            self.settings.pop("description", None)

    def add_plugins(self, files: Any, where: Location) -> None:
        for file in _as_list(files):
            if not isinstance(file, Text):
                raise GraphError(f"`plugins` lists Python files, not {shorten(file)}.", where)
            self.plugins[as_path(file)] = file.where
            self._registry = None

    def set(self, key: str, value: Any, where: Location) -> None:
        """Change a variable, a setting, a block, or a parameter at any depth."""
        value = locate(value, where)
        head, *path = (part.strip() for part in key.split("."))
        self._stop_sweeping(key.strip())
        is_new_block = isinstance(value, Table) and "type" in value and not path
        is_new_block |= path == ["type"] and not get_close_matches(head, self.blocks, cutoff=0.8)
        if not path and head in self.vars:
            self.vars.put(head, value, where)
            self.outdate_description()
        elif head in _SETTABLE and (head not in self.blocks or not path):
            if path and isinstance(self.settings.get(head), Table):
                value = _merge_tables(self.settings[head], _nest(path, value, where))
                path = []
            self.keeps_description |= head == "description"
            self.apply(_nest([head, *path], value, where))
        elif head in self.blocks or is_new_block:
            self.set_block(head, _nest(path, value, where), where)
        else:
            known = [*self.vars, *self.blocks, "symbols", "seed"]
            message = f"the graph has no variable or block {shorten(head)}. {suggest(head, known)}"
            raise GraphError(message, where)

    def set_block(self, name: str, value: Any, where: Location) -> None:
        """Add a block, override parts of one, or remove it with None."""
        check_name(name, where)
        self.outdate_description()
        if value is None:
            self._remove(name, where)
            return
        entries = _as_component(value, where)
        if name in self.blocks:
            entries = self._override(name, self.blocks[name], entries, Block)
        self.blocks.put(name, entries, self.blocks.places.get(name, where))
        if len(self.blocks) > MAX_BLOCKS:
            raise GraphError(f"the graph passes the limit of {MAX_BLOCKS:,} blocks.", where)

    def connect(self, lines: Any, where: Location) -> None:
        """Add edges. They replace the edges that their inputs had."""
        edges: list[Edge] = []
        for line in _as_list(lines):
            self.outdate_description()
            edges += parse_line(line, getattr(line, "where", where), self._port_names)
            if len(edges) > MAX_EDGES:
                raise GraphError(f"the graph passes the limit of {MAX_EDGES:,} edges.", where)
        fed = {edge.target for edge in edges}
        self.edges = [edge for edge in self.edges if edge.target not in fed] + edges

    def find_type(self, kind: Any, family: type[Component] = Block) -> "type[Component] | Spec":
        """The class or the subgraph that a `type` names."""
        if not (isinstance(kind, Text) and kind.strip().lower().endswith((".yaml", ".yml"))):
            return self._find_class(kind, family)
        path = find_graph(kind, kind.where).resolve()
        if path not in self.parts:
            self.parts[path] = read_spec(path, self.within, kind.where, self.parts)
        return self.parts[path]

    def known_type(self, entries: Table, family: type[Component]) -> Any:
        """As `find_type`, but None for a fault: a later change may yet mend it."""
        with contextlib.suppress(GraphError):
            kind = Variables(self.vars).substitute(entries.get("type"), entries.where)
            return self.find_type(kind, family)
        return None

    def _find_class(self, kind: Any, family: type[Component]) -> type[Component]:
        try:
            return self.registry.find(family, kind)
        except GraphError:
            part = f"parts/{kind}.yaml"
            if not (str(kind).isidentifier() and is_file(shipped_folder() / part)):
                raise
        raise GraphError(f"has the unknown type '{kind}'. Did you mean '{part}'?", param="type")

    def _port_names(self, name: str) -> tuple[list[str], list[str]]:
        found = self.known_type(self.blocks[name], Block) if name in self.blocks else None
        if found is None:
            return [], []
        ports = found if isinstance(found, Spec) else found.ports()
        return list(ports.inputs), list(ports.outputs)

    def _stop_sweeping(self, key: str) -> None:
        """A key that the user sets is no longer swept or searched, or setting it would be void."""
        sweep = self.settings.get("sweep")
        if not isinstance(sweep, Table):
            return
        sweep = self.settings["sweep"] = sweep.copy()
        over = sweep.get("over")
        if isinstance(over, Table) and (swept := find_key(key, over)):
            sweep["over"] = over.copy()
            del sweep["over"][swept]
        for name in ("optimize", "limit"):
            search = sweep.get(name)
            if isinstance(search, Table) and find_key(key, [str(search.get("vary"))]):
                del sweep[name]

    def _remove(self, name: str, where: Location) -> None:
        if name not in self.blocks:
            cure = suggest(name, self.blocks) if self.blocks else "A new block needs a `type`."
            message = f"there is no block '{name}' to remove. {cure}"
            raise GraphError(message, where)
        del self.blocks[name]
        self.edges = [e for e in self.edges if name not in (e.source.block, e.target.block)]

    def _override(self, label: str, old: Table, new: Table, family: type[Component]) -> Table:
        found = self.known_type(new if "type" in new else old, family)
        if inspect.isclass(found):
            old, new = (lowercase_keys(table, parameters(found)) for table in (old, new))
        merged = old.copy()
        for key, value in new.items():
            merged.put(key, value, new.places[key])
        if isinstance(found, Spec):
            declared, accepted = {}, {*found.vars, *found.blocks}
        else:
            declared = parameters(found) if found else {}
            accepted = set(declared if found else merged)
        for key, value in new.items():
            inner = family_of(declared[key]) if key in declared else None
            before = old.get(key, locate(declared[key].default, old.where) if inner else None)
            if value is None and key in declared and type(None) not in declared[key].alternatives:
                del merged[key]
            elif inner and value is not None and before is not None:
                tables = [_as_component(item, new.places[key]) for item in (before, value)]
                merged[key] = self._override(f"{label}.{key}", tables[0], tables[1], inner)
            elif isinstance(before, Table) and isinstance(value, Table):
                merged[key] = _merge_tables(before, value)
        for pair in ({key, one.instead_of} for key, one in declared.items() if one.instead_of):
            if any(new.get(key) is not None for key in pair):
                for key in (pair & old.keys()) - new.keys():
                    del merged[key]
        if "type" in new and found is not self.known_type(old, family):
            dropped = [key for key in old if key not in new and key not in accepted]
            for key in dropped:
                del merged[key]
            if dropped:
                kind = getattr(new["type"], "type_name", new["type"])
                self.notes.append(f"{label} is now {kind}, which drops {', '.join(dropped)}.")
        return merged


def read_spec(
    path: Path,
    within: tuple[Path, ...] = (),
    named_at: Location | None = None,
    parts: dict[Path, Spec] | None = None,
) -> Spec:
    within = enter_file(path, within, named_at)
    return spec_from(read_yaml(path), Location(str(path)), within, parts)


def enter_file(path: Path, within: tuple[Path, ...], named_at: Location | None) -> tuple[Path, ...]:
    """The chain of files with one more, unless that closes a cycle or is too deep."""
    path = path.resolve()
    if path in within:
        cycle = " -> ".join(file.name for file in (*within[within.index(path) :], path))
        raise GraphError(f"these files use each other in a cycle: {cycle}.", named_at)
    if len(within) >= MAX_FILE_DEPTH:
        message = f"`extends` and subgraphs nest past the limit of {MAX_FILE_DEPTH} files."
        raise GraphError(message, named_at)
    return (*within, path)


def spec_from(
    document: Any,
    where: Location,
    within: tuple[Path, ...] = (),
    parts: dict[Path, Spec] | None = None,
) -> Spec:
    if not isinstance(document, Table):
        found = "is empty" if document is None else "is not a mapping"
        raise GraphError(f"this {found}. A graph has `blocks` and `connect`.", where)
    if "metrics" in document and isinstance(document.get("graph"), Table):
        document = document["graph"]
    _check_format(document)
    document = known_keys(document, _KEYS, "a graph")
    spec = Spec(where, within, parts={} if parts is None else parts)
    if (base := document.get("extends")) is not None:
        place = document.places["extends"]
        if not isinstance(base, Text):
            raise GraphError(f"`extends` names one graph, not {shorten(base)}.", place)
        spec = read_spec(find_graph(base, place), within, place, spec.parts)
        spec.where, spec.within = where, within
        # What a file's own change of type drops is no news to whoever runs it by name.
        spec.notes.clear()
        if "sweep" in document or "plot" in document:
            spec.outdate_description()
    spec.apply(document)
    return spec


def _check_format(document: Table) -> None:
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or str(version) not in (f"{FORMAT}", f"{FORMAT}.0"):
        raise GraphError(
            f"this release reads `format: {FORMAT}`, not {shorten(version)}. "
            "A later format needs a later flowpas.",
            document.places["format"],
        )


def known_keys(table: Table, known: Collection[str], owner: str) -> Table:
    """As `lowercase_keys`, but it refuses any other key."""
    checked = lowercase_keys(table, known)
    for key in checked:
        if key not in known:
            message = f"{owner} has no key {shorten(key)}. {suggest(key, known)}"
            raise GraphError(message, checked.places[key])
    return checked


def lowercase_keys(table: Table, known: Collection[str]) -> Table:
    """The table, with keys that differ from known ones only in case spelt as those are."""
    mended = Table(table.where)
    for key, value in table.items():
        name = key.lower() if key not in known and key.lower() in known else key
        if name in mended:
            raise GraphError(f"'{name}' is given twice. Keep one.", table.places[key])
        mended.put(name, value, table.places[key])
    return mended


def find_key(key: str, keys: Iterable[str]) -> str | None:
    """The one of `keys` that is this dotted key, whatever the case of its parameter."""

    def folded(text: str) -> tuple[str, str]:
        name, _, parameter = text.partition(".")
        return name, parameter.lower()

    return next((other for other in keys if folded(other) == folded(key)), None)


def _section(document: Table, key: str) -> Table:
    section = document.get(key)
    if section is None:
        return Table(document.where)
    if not isinstance(section, Table):
        message = f"`{key}` must be a mapping, with a `name: value` on each line."
        raise GraphError(message, document.places[key])
    return section


def _as_list(value: Any) -> Iterator[Any]:
    items = value if isinstance(value, list) else [value]
    return (item for item in items if item is not None)


def _as_component(value: Any, where: Location) -> Table:
    """A block or a metric as a table. Its type alone may stand for it."""
    if isinstance(value, Table):
        return lowercase_keys(value, ["type"])
    if not isinstance(value, str) and not inspect.isclass(value):
        raise GraphError(f"{shorten(value)} is no block. Write it as {{type: ...}}.", where)
    return _nest(["type"], value, where)


def _nest(path: list[str], value: Any, where: Location) -> Any:
    for key in reversed(path):
        table = Table(where)
        table.put(key, value, where)
        value = table
    return value


def _merge_tables(old: Table, new: Table) -> Table:
    merged = old.copy()
    for key, value in new.items():
        both_tables = isinstance(old.get(key), Table) and isinstance(value, Table)
        merged.put(key, _merge_tables(old[key], value) if both_tables else value, new.places[key])
    return merged
