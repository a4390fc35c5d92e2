"""Files that appear whole or not at all, and the folder for caches."""

import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import GraphError

__all__ = ["atomic_path", "cache_folder"]

_partial_files: set[Path] = set()


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. It replaces `path` only if nothing is raised."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    _partial_files.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
        _partial_files.discard(temporary)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def remove_partial_files() -> None:
    """Remove what `atomic_path` has under way, before the process leaves without unwinding."""
    for path in list(_partial_files):
        with suppress(OSError):
            path.unlink()


def prepare_folder(path: Path, *names: str) -> None:
    """Create an output folder, and prove that it takes files before any work is spent."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except FileExistsError:
        raise GraphError(f"the output folder '{path}' is a file. Name a folder.") from None
    except OSError as error:
        message = f"cannot write to the folder '{path}': {error.strerror}. Name another."
        raise GraphError(message) from None
    for name in names:
        if (path / name).is_dir():
            raise GraphError(f"cannot write '{path / name}', which is a folder. Move it.")


def cache_folder() -> Path | None:
    """This user's folder for tables and compiled code, or None if none can be written."""
    for folder in _cache_candidates():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Compiled code is loaded from here, so it must not be another user's folder.
        if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
            return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("FLOWPAS_CACHE"):
        yield Path(chosen)
    system = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    base = Path(system or os.path.expanduser("~/.cache"))
    if base.is_absolute():
        yield base / "flowpas"
    if hasattr(os, "getuid"):
        yield Path(tempfile.gettempdir()) / f"flowpas-{os.getuid()}"
