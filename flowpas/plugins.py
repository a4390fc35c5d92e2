"""Users' own Python: importing it, and pointing at the line where it failed."""

import hashlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from .component import Component
from .document import is_file
from .errors import GraphError, Location
from .registry import components_in

_MODULE_PREFIX = "flowpas_plugin_"


def load_plugin(path: Path, named_at: Location) -> list[type[Component]]:
    """The types in a plugin file. It runs again only once its text has changed."""
    if not is_file(path):
        message = f"the plugin '{path}' does not exist. Its path is relative to the graph file."
        raise GraphError(message, named_at)
    path = path.resolve()
    source = path.read_bytes()
    # A name of its own, since users call their files blocks.py or tools.py.
    name = _MODULE_PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        _execute(name, path, source)
    return components_in(sys.modules[name])


def _execute(name: str, path: Path, source: bytes) -> None:
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    # Last on the path: a plugin can import its neighbours, which shadow nothing.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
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


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
