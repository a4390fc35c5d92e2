"""The arrays of a .npz file. Long ones stream, unless they are compressed."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .stored import (
    NUMBER_KINDS,
    InMemory,
    Mapped,
    Stored,
    read_npy_header,
    require_few_values,
    unreadable,
)
from .variables import MAX_VARIABLES, Group, Node, too_many

# Up to here an array is read at once, which also checks its checksum.
_SMALL_BYTES = 1 << 22
_LOCAL_HEADER = struct.Struct("<26xHH")


@contextmanager
def npz_variables(path: Path) -> Iterator[Node]:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            if len(entries) > MAX_VARIABLES:
                raise too_many(path)
            yield Group({entry.filename[:-4]: _Entry(path, archive, entry) for entry in entries})
    # zipfile raises a RuntimeError for a password, and for a method that it lacks.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, struct.error):
        cause = "it is no .npz file, or is damaged or cut short. Write it with numpy.savez."
        raise unreadable(path, cause) from None


class _Entry(Node):
    def __init__(self, path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        self._path, self._archive, self._entry = path, archive, entry
        # zipfile bounds what it unpacks only for these, which are all that numpy writes.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile
        with archive.open(entry) as file:
            self._header = read_npy_header(path, file)
        if self._header.dtype.kind in NUMBER_KINDS:
            self.shape = self._header.shape
        elif self._header.dtype.hasobject:
            self.kind = "pickled Python objects, which are not read. Save plain arrays"

    def open(self) -> Stored:
        header, entry = self._header, self._entry
        header.require_numbers(self._path, entry.file_size)
        if entry.compress_type == zipfile.ZIP_STORED and entry.file_size > _SMALL_BYTES:
            start = self._start() + header.size
            return Mapped(self._path, start, header.dtype, header.shape, header.is_fortran)
        require_few_values(self._path, self.size, "a compressed .npz file")
        with self._archive.open(entry) as file:
            contents = file.read(entry.file_size)
        if len(contents) != entry.file_size:
            raise EOFError
        values = np.frombuffer(contents, header.dtype, offset=header.size)
        return InMemory(values.reshape(header.shape, order="F" if header.is_fortran else "C"))

    def _start(self) -> int:
        """Where the entry's contents lie: after its own header, name and extra field."""
        with self._path.open("rb") as file:
            file.seek(self._entry.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            start = file.tell() + sum(lengths)
        if start + self._entry.file_size > self._path.stat().st_size:
            raise EOFError
        return start
