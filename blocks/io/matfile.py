"""MATLAB files up to version 7, which scipy reads.

scipy trusts the sizes and type codes in a file: a wrong one exhausts the memory or ends the
process. So it gets one variable at a time, whose tags have all been checked.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from flowpas import GraphError

from .stored import MAX_VALUES, NUMBER_KINDS, InMemory, Stored, require_few_values, unreadable
from .variables import MAX_DEPTH, MAX_VARIABLES, Group, Node, too_deep, too_many

MATRIX, COMPRESSED, COMPLEX_FLAG = 14, 15, 0x800

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_TYPE_CODES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC_CLASSES = range(6, 16)
_LONGEST_LABEL = 4096
_READ_BYTES = 1 << 16
_DAMAGED = "it is damaged or cut short. Save it again."


class _Damaged(Exception):
    pass


class _Label(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]
    is_complex: bool


class _Element:
    """The tags of one variable, which is inflated only as far as it is read."""

    def __init__(self, path: Path, file: IO[bytes], order: str, start: int) -> None:
        self._path, self._file, self._order = path, file, order
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8))
        self._position, self.end = start + 8, start + 8 + size
        if kind not in (MATRIX, COMPRESSED) or self.end > path.stat().st_size:
            raise _Damaged
        self._inflater = zlib.decompressobj() if kind == COMPRESSED else None
        self._members = self._values = self._padding = 0
        if self._inflater:
            self._read(8)

    def label(self) -> _Label:
        # scipy takes these 16 bytes as they come, whatever their tag says.
        self._tag()
        flags, _ = struct.unpack(self._order + "II", self._read(8))
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else self._integers()
        if any(length < 0 for length in shape):
            raise _Damaged
        name = self._field(_LONGEST_LABEL).decode("latin-1")
        return _Label(name, kind, shape, bool(flags & COMPLEX_FLAG))

    def check(self, depth: int = 0) -> None:
        """Pass over a matrix, in the order in which scipy will read it."""
        label = self.label()
        count = math.prod(label.shape)
        if label.kind in (*_NUMERIC_CLASSES, _TEXT):
            self._count_values(count)
            for _ in range(2 if label.is_complex and label.kind != _TEXT else 1):
                self._skip(8 * count)
        elif label.kind == _SPARSE:
            for _ in range(4 if label.is_complex else 3):
                self._count_values(self._skip(8 * (MAX_VALUES - self._values)) // 8)
        else:
            self._check_members(self._member_count(label), depth + 1)

    def _member_count(self, label: _Label) -> int:
        if label.kind == _CELL:
            return math.prod(label.shape)
        if label.kind == _OPAQUE:
            # The names of its type system and its class.
            self._field(_LONGEST_LABEL)
            self._field(_LONGEST_LABEL)
        if label.kind in (_FUNCTION, _OPAQUE):
            return 1
        if label.kind not in (_STRUCT, _OBJECT):
            raise _Damaged
        if label.kind == _OBJECT:
            self._field(_LONGEST_LABEL)
        (name_bytes,) = self._integers()
        if name_bytes <= 0:
            raise _Damaged
        fields = self._skip(64 * MAX_VARIABLES) // name_bytes
        if max(fields, math.prod(label.shape)) > MAX_VARIABLES:
            raise too_many(self._path)
        return fields * math.prod(label.shape)

    def _check_members(self, count: int, depth: int) -> None:
        self._members += count
        if self._members > MAX_VARIABLES:
            raise too_many(self._path)
        if depth > MAX_DEPTH:
            raise too_deep(self._path)
        for _ in range(count):
            kind, size = struct.unpack(self._order + "II", self._tag())
            if kind != MATRIX:
                raise _Damaged
            if size:
                self.check(depth)

    def _count_values(self, count: int) -> None:
        self._values += count
        require_few_values(self._path, self._values, "a .mat file before version 7.3")

    def _integers(self) -> tuple[int, ...]:
        contents = self._field(_LONGEST_LABEL)
        return struct.unpack(f"{self._order}{len(contents) // 4}i", contents)

    def _field(self, most_bytes: int) -> bytes:
        return b"".join(self._parts(most_bytes))

    def _skip(self, most_bytes: int) -> int:
        return sum(map(len, self._parts(most_bytes)))

    def _parts(self, most_bytes: int) -> Iterator[bytes]:
        tag = self._tag()
        kind, size = struct.unpack(self._order + "II", tag)
        is_small = kind >> 16 != 0
        if is_small:
            kind, size = kind & 0xFFFF, kind >> 16
        if kind not in _TYPE_CODES or size > (4 if is_small else most_bytes):
            raise _Damaged
        if is_small:
            yield tag[4 : 4 + size]
            return
        self._padding = -size % 8
        for start in range(0, size, _READ_BYTES):
            yield self._read(min(size - start, _READ_BYTES))

    def _tag(self) -> bytes:
        padding, self._padding = self._padding, 0
        return self._read(padding + 8)[padding:]

    def _read(self, count: int) -> bytes:
        contents = b""
        while len(contents) < count:
            if not (part := self._next(count - len(contents))):
                raise _Damaged
            contents += part
        return contents

    def verify(self) -> None:
        """Read on to the checksum, which is all that shows some damage to packed data."""
        if self._inflater:
            self._read(self._padding)
            if self._next(1) or not self._inflater.eof:
                raise _Damaged

    def _next(self, most: int) -> bytes:
        if self._inflater is None:
            return self._raw(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._raw(_READ_BYTES)
            part = self._inflater.decompress(packed, most)
            if part or not packed:
                return part
        return b""

    def _raw(self, most: int) -> bytes:
        self._file.seek(self._position)
        part = self._file.read(min(most, self.end - self._position))
        self._position += len(part)
        return part


class _Value(Node):
    """What scipy has read: an array, a struct, a cell, or something that is of no use here."""

    is_loaded = True

    def __init__(self, value: Any) -> None:
        self._array = value if isinstance(value, np.ndarray) else np.array("")
        if self._array.dtype.kind in NUMBER_KINDS:
            self.shape = self._array.shape

    def members(self) -> dict[str, Node]:
        array = self._array
        if array.dtype.names and array.size == 1:
            return {name: _Value(array[name].item()) for name in array.dtype.names}
        items = array.ravel(order="F")
        if array.dtype.names:
            return {str(k + 1): _Value(items[k : k + 1]) for k in range(items.size)}
        if array.dtype.hasobject:
            return {str(k + 1): _Value(item) for k, item in enumerate(items)}
        return {}

    def open(self) -> Stored:
        return InMemory(self._array)


class _Variable(Node):
    """A variable that is read only once it is needed."""

    def __init__(self, path: Path, file: IO[bytes], header: bytes, start: int) -> None:
        self._path, self._file, self._header, self._start = path, file, header, start
        element = self._element()
        self.label, self.end = element.label(), element.end
        if self.label.kind in _NUMERIC_CLASSES:
            self.shape = self.label.shape

    def members(self) -> dict[str, Node]:
        return self._value.members() if self.label.kind in (_CELL, _STRUCT) else {}

    def open(self) -> Stored:
        return self._value.open()

    def _element(self) -> _Element:
        return _Element(self._path, self._file, _BYTE_ORDERS[self._header[-4:]], self._start)

    @cached_property
    def _value(self) -> _Value:
        with _naming_damage(self._path, _DAMAGED):
            element = self._element()
            element.check()
            element.verify()
            self._file.seek(self._start)
            alone = io.BytesIO(self._header + self._file.read(self.end - self._start))
            return _Value(_load(alone)[self.label.name])


@contextmanager
def mat_variables(path: Path) -> Iterator[Node]:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[124:] in _BYTE_ORDERS:
            with _naming_damage(path, _DAMAGED):
                variables = _version_5(path, file, header)
        else:
            variables = _version_4(path, file, header)
        yield Group(variables)


def _version_5(path: Path, file: IO[bytes], header: bytes) -> dict[str, Node]:
    variables: dict[str, Node] = {}
    # scipy takes a file for version 4 if its text starts with a zero.
    header = b"MATLAB" + header[6:]
    position = _HEADER_BYTES
    for _ in range(MAX_VARIABLES + 1):
        if position >= path.stat().st_size:
            return variables
        variable = _Variable(path, file, header, position)
        position = variable.end
        if variable.label.name:
            variables[variable.label.name] = variable
    raise too_many(path)


def _version_4(path: Path, file: IO[bytes], header: bytes) -> dict[str, Node]:
    """As some oscilloscopes still write it. Nothing in it is packed or nested."""
    cause = "it is no MATLAB file, or is damaged. Write it with save(file, 'x', '-v7')."
    if 0 not in header[:4]:
        raise unreadable(path, cause)
    require_few_values(path, path.stat().st_size // 8, "a .mat file before version 7.3")
    file.seek(0)
    with _naming_damage(path, cause):
        # From memory, a read cannot ask for more than there is.
        values = _load(io.BytesIO(file.read()))
    return {name: _Value(value) for name, value in values.items()}


def _load(file: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        return loadmat(file, chars_as_strings=False)


@contextmanager
def _naming_damage(path: Path, cause: str) -> Iterator[None]:
    try:
        yield
    except GraphError:
        raise
    except Exception:  # scipy has no one class for a bad file.
        raise unreadable(path, cause) from None
