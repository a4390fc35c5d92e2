"""The installed code that a run depends on: flowpas's own, and that of block packages."""

import importlib.util
import sys
from functools import cache
from importlib import machinery, metadata
from pathlib import Path

from ..plugins import imported_names

_SUFFIXES = (*machinery.SOURCE_SUFFIXES, *machinery.EXTENSION_SUFFIXES)


def code_files(package: str) -> dict[str, Path]:
    """The code of a top-level package or module, by its path within an installation."""
    if package == "flowpas":
        return _own_files()
    spec = importlib.util.find_spec(package)
    if spec is None:
        return {}
    if spec.submodule_search_locations is None:
        file = Path(spec.origin or "")
        return {file.name: file} if spec.has_location else {}
    files: dict[str, Path] = {}
    for folder in spec.submodule_search_locations:
        files |= _files_in(Path(folder), package)
    return files


def needs(package: str) -> tuple[list[str], dict[str, str]]:
    """A block package with its helpers, and the versions of the libraries that they import.

    A helper is whatever was installed with the package, or by no installer at all.
    """
    own = set(_distributions().get(package, ()))
    found = [package]
    libraries: dict[str, str] = {}
    for name in found:
        sources = [file for file in code_files(name).values() if file.suffix == ".py"]
        imported = {top for file in sources for top in imported_names(file.read_bytes())}
        for top in sorted(imported - sys.stdlib_module_names - {*found, "__main__"}):
            if others := set(_distributions().get(top, ())) - own:
                libraries |= {other: metadata.version(other) for other in others}
            elif code_files(top):
                found.append(top)
    return found, libraries


def _own_files() -> dict[str, Path]:
    """The engine and the blocks, named alike in a checkout and an installation."""
    engine = Path(__file__).parents[1]
    files = _files_in(engine, "flowpas")
    if not (engine / "blocks").is_dir():
        files |= _files_in(engine.parent / "blocks", "flowpas/blocks")
    # The commands and the examples compute no result.
    left_out = ("flowpas/tools/", "flowpas/graphs/")
    return {name: file for name, file in files.items() if not name.startswith(left_out)}


def _files_in(folder: Path, prefix: str) -> dict[str, Path]:
    code = [file for file in folder.rglob("*") if file.name.endswith(_SUFFIXES)]
    files = {f"{prefix}/{file.relative_to(folder).as_posix()}": file for file in code}
    # Editors keep their locks and checkpoints under names that start with a dot.
    return {name: file for name, file in files.items() if "/." not in name}


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())
