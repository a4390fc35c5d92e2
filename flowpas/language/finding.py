"""Finding a graph file by its path or its shipped name."""

import contextlib
import itertools
from functools import cache
from importlib import resources
from pathlib import Path

from ..errors import GraphError, Location, shorten, suggest
from .document import Text, as_path, is_file


@cache
def shipped_folder() -> Path:
    return Path(str(resources.files("flowpas.graphs")))


@cache
def _shipped_graphs() -> dict[str, Path]:
    """By their path in the shipped folder, without its suffix."""
    folder = shipped_folder()
    files = folder.rglob("*.yaml")
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def find_graph(name: str, where: Location | None = None) -> Path:
    """A graph's file: the path as given, or else a shipped graph of that name."""
    path = as_path(name)
    if is_file(path):
        # Messages then name the file as the user typed it.
        is_from_here = not isinstance(name, Text) and is_file(Path(name))
        return Path(name) if is_from_here else path
    shipped = _shipped_graphs()
    by_stem = {file.stem: file for file in shipped.values()} | shipped
    key = name.strip().lower().removesuffix(".yaml")
    if key in by_stem:
        return by_stem[key]
    nearby = [str(Path(name) / file) for file in _graph_files(path)]
    if not nearby:
        nearby = [*shipped, *(str(Path(name).parent / file) for file in _graph_files(path.parent))]
    message = (
        f"there is no graph file {shorten(str(name), 200)}, and no shipped graph of that name."
    )
    raise GraphError(f"{message} {suggest(name, nearby)}", where)


def _graph_files(folder: Path) -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        return [file.name for file in itertools.islice(folder.glob("*.yaml"), 1000)]
    return []
