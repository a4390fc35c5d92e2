"""What makes two runs the same: the resolved graph, the code and the input files."""

import hashlib
import json
import os
import sys
import uuid
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..block import Source
from ..component import Component, parameters
from ..errors import GraphError
from ..plugins import source_files
from ..registry import ClassName
from ..runtime.plan import Plan
from .packages import code_files, needs


@dataclass(frozen=True)
class Code:
    """The installed code of a run."""

    #: A digest for flowpas, and for each block package and helper.
    digests: dict[str, str] = field(default_factory=dict)
    #: The files of the latter, by their path within an installation.
    files: dict[str, Path] = field(default_factory=dict)
    #: The module and name of each class that the graph takes from them.
    classes: set[tuple[str, str]] = field(default_factory=set)
    #: The versions of the libraries that they import.
    libraries: dict[str, str] = field(default_factory=dict)
    #: The names of the classes that were given in Python, which no worker can import.
    given: set[str] = field(default_factory=set)


class Fingerprints:
    """Digests of files, each read once, and whether the files have changed since."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int]] = {}
        self.code_files = cache(code_files)
        self.needs = cache(needs)
        #: A class that was given in Python may read any global, so it is new in each sweep.
        self.of_given_class: dict[type, str] = defaultdict(lambda: uuid.uuid4().hex)

    def of_package(self, package: str) -> str:
        return _digest({name: self.of_file(f) for name, f in self.code_files(package).items()})

    def of_file(self, path: Path) -> str:
        if path not in self._digests:
            try:
                self._stamps[path] = _stamp(path)
                self._digests[path] = _file_digest(path)
            except OSError as error:
                raise GraphError(f"cannot read '{path}': {error.strerror}.") from None
        return self._digests[path]

    def require_unchanged(self) -> None:
        for path, stamp in self._stamps.items():
            if not path.exists() or _stamp(path) != stamp:
                raise GraphError(f"'{path}' changed while the sweep ran. Run the sweep again.")


class Identity:
    """The key of a planned run, a signature for each block's output, and the files it needs.

    Two blocks give the same output if they have the same signature and the same seed.
    """

    def __init__(self, plan: Plan, fingerprints: Fingerprints) -> None:
        self._fingerprints = fingerprints
        plugins = [path.resolve() for path in plan.flat.plugins]
        self.files = [file for plugin in plugins for file in source_files(plugin)]
        plugin_code = [fingerprints.of_file(file) for file in self.files]
        self.code = Code({"flowpas": fingerprints.of_package("flowpas")})
        contents = {}
        for name, block in plan.blocks.items():
            with plan.flat.blame(name):
                contents[name] = self._content(block, plan.flat.parameters[name])
        graph = plan.resolved()
        code = [self.code.digests, self.code.libraries, plugin_code]
        edges = sorted(map(list, plan.dag.edges(keys=True, data="output")))
        self.key = _digest([code, graph["symbols"], graph["seed"], contents, edges])
        common = _digest([code, graph["symbols"], plan.symbols])
        self.signatures: dict[str, str] = {}
        for name, block in plan.blocks.items():
            feeders = plan.dag.in_edges(name, keys=True, data="output")
            inputs = {port: [self.signatures[source], out] for source, _, port, out in feeders}
            consulted = {
                other: {key: value for key, value in contents[other].items() if key not in ignored}
                for other, ignored in block.context.consulted.items()
            }
            around = [consulted, edges] if consulted else None
            self.signatures[name] = _digest([common, name, contents[name], inputs, around])

    def _content(self, component: Component, written: dict[str, Any]) -> dict[str, Any]:
        """A block's parameters, with each file's contents in place of its path."""
        content = dict(written)
        if isinstance(written["type"], ClassName):
            self.code.given.add(type(component).__name__)
            content[" class"] = self._fingerprints.of_given_class[type(component)]
        else:
            content[" class"] = self._note_class(type(component))
        for key, parameter in parameters(type(component)).items():
            value = getattr(component, key)
            if isinstance(value, Component):
                content[key] = self._content(value, written[key])
            elif isinstance(written[key], np.ndarray):
                data = np.ascontiguousarray(written[key])
                content[key] = [data.dtype.str, data.shape, hashlib.sha256(data.data).hexdigest()]
            elif _holds_paths(value) and parameter.written:
                raise GraphError(
                    f"would write one file at every point. Leave `{key}` out, and each point's "
                    "folder gets its own.",
                    param=key,
                )
            elif _holds_paths(value):
                content[key] = self._read_paths(value, written[key])
        if isinstance(component, Source) and component.companions:
            paths = list(component.companions)
            content[" companions"] = self._read_paths(paths, list(map(os.path.abspath, paths)))
        return content

    def _read_paths(self, value: Any, written: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._read_paths(*pair) for pair in zip(value, written, strict=True)]
        if not isinstance(value, Path):
            return written
        self.files.append(Path(written))
        return [value.suffix, self._fingerprints.of_file(Path(written))]

    def _note_class(self, cls: type[Component]) -> list[str]:
        """Add the packages that a class and its bases come from, and say which class it is."""
        files = []
        for base in cls.__mro__:
            package = base.__module__.partition(".")[0]
            if package == "flowpas" or not issubclass(base, Component):
                continue
            file = Path(sys.modules[base.__module__].__file__ or "").resolve()
            files.append(self._fingerprints.of_file(file))
            if file in self.files:  # a plugin, or a file beside one
                continue
            if base is cls:
                self.code.classes.add((cls.__module__, cls.__qualname__))
            packages, libraries = self._fingerprints.needs(package)
            self.code.libraries.update(libraries)
            for name in packages:
                self.code.digests[name] = self._fingerprints.of_package(name)
                self.code.files.update(self._fingerprints.code_files(name))
        return [cls.__qualname__, *files]


def _holds_paths(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_paths, value))
    return isinstance(value, Path)


def _file_digest(path: Path) -> str:
    if path.suffix == ".py":
        # A checkout on Windows may end its lines otherwise than a worker's copy.
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(data: Any) -> str:
    text = json.dumps(data, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
