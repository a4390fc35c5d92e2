"""Users' own Python: importing it, and pointing at the line where it failed."""

import ast
import hashlib
import importlib
import sys
import traceback
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from .component import Component
from .errors import GraphError, Location, path_origin
from .language.document import is_file
from .registry import Named, components_in

_MODULE_PREFIX = "flowpas_plugin_"

_added_folders: list[str] = []
# The plugin for which each top-level module beside one was last imported.
_neighbour_of: dict[str, str] = {}


def load_plugin(path: Path, named_at: Location) -> list[type[Named]]:
    """The types in a plugin file. It runs again once it or a neighbour that it imports changes."""
    if not is_file(path):
        message = f"the plugin '{path}' does not exist. {path_origin(named_at)}"
        raise GraphError(message, named_at)
    path = path.resolve()
    try:
        sources = {file: file.read_bytes() for file in source_files(path)}
    except OSError as error:
        raise GraphError(f"cannot read '{error.filename}': {error.strerror}.", named_at) from None
    # A name of its own, since users call their files blocks.py or tools.py.
    name = _MODULE_PREFIX + hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    _offer_neighbours(path.parent, name, [*sources][1:])
    if name not in sys.modules:
        _execute(name, path, sources[path])
    return components_in(sys.modules[name])


def source_files(plugin: Path) -> list[Path]:
    """A plugin, and the files beside it that it imports, directly or not."""
    found = [plugin]
    for file in found:
        neighbours: set[Path] = set()
        for name in imported_names(file.read_bytes()):
            neighbours.update(filter(is_file, [plugin.parent / f"{name}.py"]))
            neighbours.update((plugin.parent / name).rglob("*.py"))
        found += sorted(neighbours - set(found))
    return found


def base_path() -> list[str]:
    """`sys.path` without the folders that plugins have added."""
    return [folder for folder in sys.path if folder not in _added_folders]


@lru_cache(maxsize=256)
def imported_names(source: bytes) -> frozenset[str]:
    """The top-level modules that a source imports, other than flowpas."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return frozenset()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level
    ]
    return frozenset(name.partition(".")[0] for name in names) - {"flowpas"}


def _offer_neighbours(folder: Path, plugin: str, files: list[Path]) -> None:
    """Let a plugin import these files as they are now, and not namesakes or earlier versions."""
    # Behind the installed packages, so that they shadow none, but before other plugins' folders.
    base = base_path()
    if str(folder) not in base:
        _added_folders[:] = dict.fromkeys([str(folder), *_added_folders])
        sys.path[:] = base + _added_folders
    for top in {file.relative_to(folder).parts[0].removesuffix(".py") for file in files}:
        if _neighbour_of.get(top) == plugin:
            continue
        _neighbour_of[top] = plugin
        homes = [Path(home, top) for home in (str(folder), *_added_folders)]
        for name, module in list(sys.modules.items()):
            file = vars(module).get("__file__") if name.partition(".")[0] == top else None
            if file and any(Path(str(file)).with_suffix("").is_relative_to(home) for home in homes):
                del sys.modules[name]
        importlib.invalidate_caches()


def _execute(name: str, path: Path, source: bytes) -> None:
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    # Cached bytecode misses an edit that keeps a file's size, within one second.
    setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException as error:
        del sys.modules[name]
        if isinstance(error, KeyboardInterrupt):
            raise
        if isinstance(error, SyntaxError):
            where = Location(error.filename or str(path), error.lineno)
            raise GraphError(f"{type(error).__name__}: {error.msg}", where) from error
        where = users_line(error) or Location(str(path))
        raise GraphError(f"the plugin failed to load: {describe(error)}", where) from error
    finally:
        sys.dont_write_bytecode = setting


def users_line(error: BaseException) -> Location | None:
    """The last line of a user's own code that an exception passed through, if any."""
    folder = None
    where = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] == "flowpas":
            continue
        file = frame.f_code.co_filename
        is_method = isinstance(frame.f_locals.get("self"), Component)
        if is_method or module.startswith(_MODULE_PREFIX):
            folder = Path(file).parent
        if Path(file).parent == folder:
            where = Location(file, line)
    return where


def is_users(component: Component) -> bool:
    return type(component).__module__.partition(".")[0] != "flowpas"


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
