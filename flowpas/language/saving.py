"""Writing a graph as a file that loads back to it."""

import inspect
import os
import re
import sys
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..block import Block
from ..component import Component, family_of, parameters
from ..errors import FlowpasWarning, GraphError
from ..files import atomic_path, prepare_folder, write_text
from ..text import Thousands
from .document import Table, Text, as_path, is_file, plain
from .finding import shipped_folder
from .spec import FORMAT, Spec
from .variables import escape
from .wiring import format_lines


def save_spec(spec: Spec, path: Path) -> None:
    prepare_folder(path.parent, path.name)
    writer = _Writer(spec, path.absolute().parent)
    document = store_arrays(writer.document(), path.with_suffix(""))
    for name in writer.unsaved:
        message = f"{path} names the type '{name}'. Put its class in a file, under `plugins`."
        warnings.warn(message, FlowpasWarning, stacklevel=3)
    write_text(path, _dump(document))


def to_yaml(spec: Spec, folder: Path) -> str:
    return _dump(_Writer(spec, folder).document())


def store_arrays(document: Any, stem: Path) -> Any:
    """The document with each array replaced by the name of a file that now holds it."""
    count = 0

    def visit(value: Any) -> Any:
        nonlocal count
        if isinstance(value, dict):
            return {key: visit(item) for key, item in value.items()}
        if not isinstance(value, np.ndarray):
            return value
        count += 1
        file = stem.with_name(f"{stem.name}.data{count}.npy")
        with atomic_path(file) as partial:
            np.save(partial, value, allow_pickle=False)
        return escape(file.name)

    return visit(document)


class _Writer:
    """Makes plain data of a graph, with its paths relative to a new folder."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.spec = spec
        self.folder = folder
        self.plugins = list(spec.plugins)
        #: Types whose classes exist only in this process.
        self.unsaved: list[str] = []

    def document(self) -> dict[str, Any]:
        spec = self.spec
        blocks = {name: self.component(entries, Block) for name, entries in spec.blocks.items()}
        studies = {key: spec.settings.get(key) for key in ("sweep", "plot", "report")}
        settings = [key for key in spec.settings if key not in studies]
        sections = {
            "format": FORMAT,
            **{key: self.value(spec.settings[key]) for key in settings},
            "plugins": [self.relative(path) for path in dict.fromkeys(self.plugins)],
            "vars": self.value(spec.vars),
            "inputs": plain(spec.inputs),
            "outputs": plain(spec.outputs),
            "blocks": blocks,
            "connect": format_lines(spec.edges),
            **plain(studies),
        }
        return {key: value for key, value in sections.items() if value not in (None, [], {})}

    def component(self, entries: Table, family: type[Component]) -> dict[str, Any]:
        found = self.spec.known_type(entries, family)
        declared = parameters(found) if inspect.isclass(found) else {}
        written: dict[str, Any] = {}
        for key, value in entries.items():
            parameter = declared.get(key)
            inner = family_of(parameter) if parameter else None
            if inner and isinstance(value, Table):
                written[key] = self.component(value, inner)
            elif parameter and parameter.is_path_list and isinstance(value, list):
                written[key] = [self.path(item) for item in value]
            elif parameter and parameter.is_path and not parameter.choice_in(str(value)):
                written[key] = self.path(value)
            elif parameter and isinstance(value, np.ndarray) and not parameter.is_array:
                written[key] = value.tolist()
            else:
                written[key] = self.value(value)
        return written

    def path(self, value: Any) -> Any:
        is_literal = isinstance(value, Text) and "$" not in value
        return escape(self.relative(as_path(value))) if is_literal else self.value(value)

    def value(self, value: Any) -> Any:
        if isinstance(value, Table):
            return {key: self.value(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if inspect.isclass(value) and issubclass(value, Component):
            return self.type_name(value)
        if isinstance(value, np.generic):
            return value.item()
        # Outside a block's own parameters, only its being a file tells a path from other text.
        has_suffix = isinstance(value, Text) and re.search(r"\.\w+$", value)
        if has_suffix and is_file(value.folder / value):
            return escape(self.relative(value.folder / value))
        return str(value) if isinstance(value, str | Fraction) else value

    def type_name(self, cls: type[Component]) -> str:
        if cls not in self.spec.registry.classes():
            module = sys.modules.get(cls.__module__)
            file = getattr(module, "__file__", None)
            # Loading a script as a plugin would run the script again.
            if file and cls.__module__ != "__main__" and getattr(module, cls.__name__, None) is cls:
                self.plugins.append(Path(file))
            else:
                self.unsaved.append(str(cls.type_name))
        return str(cls.type_name)

    def relative(self, path: Path) -> str:
        path = path.resolve()
        shipped = shipped_folder().resolve()
        if path.suffix == ".yaml" and path.is_relative_to(shipped):
            return path.relative_to(shipped).as_posix()
        try:
            return Path(os.path.relpath(path, self.folder.resolve())).as_posix()
        except ValueError:  # another drive
            return str(path)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # PyYAML would leave 1e3 bare, which a graph file reads as a number.
        is_numeric = re.fullmatch(r"[\d_.eE+\-\u2212]+|true|false|null", data, re.I)
        return self.represent_scalar("tag:yaml.org,2002:str", data, "'" if is_numeric else None)

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_lines = any(isinstance(item, str) and "->" in item for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=not is_lines)

    def represent_thousands(self, data: float) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:float", f"{data:.3f}")

    def represent_array(self, data: Any) -> yaml.ScalarNode:
        return self.represent_str(f"an array of shape {data.shape}")

    def represent_other(self, data: Any) -> yaml.ScalarNode:
        raise GraphError(f"a graph file cannot hold a {type(data).__name__}. Give plain data.")


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(Thousands, _Dumper.represent_thousands)
_Dumper.add_representer(np.ndarray, _Dumper.represent_array)
_Dumper.add_multi_representer(object, _Dumper.represent_other)


def _dump(document: Any) -> str:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 1000}
    return yaml.dump(document, Dumper=_Dumper, default_flow_style=None, **options)
