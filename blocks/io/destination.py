"""Where a sink's file goes, and whether it may."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flowpas import Block, GraphError, RunError, Sink
from flowpas.component import parameters

_LONGEST_STEM = 60
# Windows' devices, and the files that go with result.json.
_RESERVED = re.compile(r"(result|con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.I)


class FileSink(Sink, abstract=True):
    """A sink that writes one file."""

    def _destination(self) -> Path | None:
        raise NotImplementedError

    def _under_out(self, suffix: str) -> Path | None:
        """The file named after this block, which no other block's name gives."""
        if self.context.out is None:
            return None
        name, stem = self.context.name, _stem(self.context.name)
        others = [_stem(other).casefold() for other in self._graph() if other != name]
        if stem.casefold() in others:
            stem += "~" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]
        return self.context.out / f"{stem}.{suffix}"

    def _check_destination(self) -> None:
        """Refuse what cannot or must not be written, and create nothing."""
        path = self._destination()
        if path is None:
            return
        try:
            fault = _unwritable(path) or self._clash(path)
        except (OSError, ValueError, RuntimeError) as error:
            fault = str(getattr(error, "strerror", error))
        if fault:
            raise GraphError(f"cannot write '{path}': {fault}. Choose another path.", param="path")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write '{self._destination()}': {error.strerror}.") from None

    def _clash(self, path: Path) -> str | None:
        for name, block in self._graph().items():
            if block is self:
                continue
            if isinstance(block, FileSink):
                if (other := block._destination()) and _is_same(path, other):
                    return f"{name} writes it too"
                continue
            values = [getattr(block, parameter) for parameter in parameters(type(block))]
            values += [item for value in values if isinstance(value, list) for item in value]
            values += getattr(block, "companions", ())
            if any(isinstance(value, Path) and _is_same(path, value) for value in values):
                return f"{name} reads it"
        return None

    def _graph(self) -> dict[str, Block]:
        return {block.context.name: block for block in self.context.all_blocks()}


def _stem(name: str) -> str:
    stem = re.sub(r"[^\w.-]|^[.-]", "_", name.replace("/", "."))[:_LONGEST_STEM]
    return f"_{stem}" if _RESERVED.match(stem) else stem


def _is_same(one: Path, other: Path) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return one.samefile(other)
    return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()


def _unwritable(path: Path) -> str | None:
    if path.exists() and not path.is_file():
        return "it is a folder or a device"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    folder = next(folder for folder in path.absolute().parents if folder.exists())
    if not folder.is_dir():
        return f"'{folder}' is not a folder"
    return None if os.access(folder, os.W_OK | os.X_OK) else f"'{folder}' takes no new files"
