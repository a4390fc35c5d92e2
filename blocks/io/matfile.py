"""The numeric arrays of a MATLAB level 5 file (`save -v6` or `-v7`).

scipy.io.loadmat trusts the sizes and type codes in a file. This reader checks each of them
before it allocates or inflates anything.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten, suggest

from .stored import unreadable

MAX_VALUES = 1 << 26
MAX_VARIABLES = 10_000

MATRIX, COMPRESSED, COMPLEX_FLAG = 14, 15, 0x800
ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
ELEMENT_TYPES |= {12: "i8", 13: "u8"}
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_LONGEST_LABEL = 4096
_READ_BYTES = 1 << 16


class _Damaged(Exception):
    pass


class _Element:
    """The bytes of one variable, inflated only as far as they are read."""

    def __init__(self, file: BinaryIO, order: str, start: int, size: int, packed: bool) -> None:
        self._file, self._order, self._position, self._end = file, order, start, start + size
        self._inflater = zlib.decompressobj() if packed else None
        self._padding = 0
        if packed:
            self._read(8)

    def field(self, most_bytes: int) -> NDArray[Any]:
        self._read(self._padding)
        tag = self._read(8)
        kind, size = struct.unpack(self._order + "II", tag)
        is_small = kind >> 16 != 0
        if is_small:
            kind, size = kind & 0xFFFF, kind >> 16
        if kind not in ELEMENT_TYPES or size > (4 if is_small else most_bytes):
            raise _Damaged
        self._padding = 0 if is_small else -size % 8
        contents = tag[4 : 4 + size] if is_small else self._read(size)
        return np.frombuffer(contents, self._order + ELEMENT_TYPES[kind])

    def verify(self) -> None:
        """Read on to the checksum, which is all that shows some damage to packed data."""
        if self._inflater:
            self._read(self._padding)
            if self._next(1) or not self._inflater.eof:
                raise _Damaged

    def _read(self, count: int) -> bytearray:
        contents = bytearray()
        while len(contents) < count:
            if not (part := self._next(min(count - len(contents), 256 * _READ_BYTES))):
                raise _Damaged
            contents += part
        return contents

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
        part = self._file.read(min(most, self._end - self._position))
        self._position += len(part)
        return part


@dataclass(frozen=True)
class _Variable:
    name: str
    shape: tuple[int, ...]
    flags: int
    element: _Element

    @property
    def is_numeric(self) -> bool:
        return self.flags & 0xFF in _NUMERIC_CLASSES

    def read(self) -> NDArray[Any]:
        most_bytes = 8 * math.prod(self.shape)
        values = self.element.field(most_bytes).reshape(self.shape, order="F")
        if self.flags & COMPLEX_FLAG:
            with np.errstate(over="ignore", invalid="ignore"):
                values = values.astype(np.complex64)
                values.imag = self.element.field(most_bytes).reshape(self.shape, order="F")
        self.element.verify()
        return values


def read_mat(path: Path, names: list[str]) -> NDArray[Any]:
    """One variable, or several vectors as rows. With no name, the file's only array."""
    try:
        with path.open("rb") as file:
            variables = {variable.name: variable for variable in _variables(path, file)}
            names = names or [_only_array(path, variables)]
            chosen = {name: _numeric(path, variables, name) for name in names}
            values = sum(math.prod(chosen[name].shape) for name in names)
            if values > MAX_VALUES:
                raise unreadable(
                    path,
                    f"it holds {values:,} values, and a .mat file's limit is {MAX_VALUES:,}. "
                    "Save it as .npy or CSV, which have none.",
                )
            arrays = {name: variable.read() for name, variable in chosen.items()}
    except (_Damaged, zlib.error, ValueError, IndexError, OverflowError) as error:
        if isinstance(error, GraphError):
            raise
        raise unreadable(path, "it is damaged or cut short. Save it again.") from None
    if len(names) == 1:
        return arrays[names[0]]
    vectors = [arrays[name].squeeze() for name in names]
    if any(vector.shape != (vectors[0].size,) for vector in vectors):
        raise GraphError("can join only variables that are equally long vectors.", param="variable")
    return np.stack(vectors)


def _variables(path: Path, file: BinaryIO) -> Iterator[_Variable]:
    header = file.read(128)
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(header[124:])
    if order is None:
        is_hdf5 = header.startswith((b"MATLAB 7.3", b"\x89HDF"))
        cause = "is a MATLAB v7.3 (HDF5) file" if is_hdf5 else "is no MATLAB v6 or v7 file"
        raise unreadable(path, f"it {cause}. Write it with save(file, 'x', '-v7').")
    position, end = 128, path.stat().st_size
    for _ in range(MAX_VARIABLES + 1):
        file.seek(position)
        if not (tag := file.read(8)):
            return
        kind, size = struct.unpack(order + "II", tag.ljust(8))
        if kind not in (MATRIX, COMPRESSED) or position + 8 + size > end:
            raise _Damaged
        element = _Element(file, order, position + 8, size, kind == COMPRESSED)
        position += 8 + size
        flags = int(element.field(8)[0])
        is_opaque = flags & 0xFF == _OPAQUE_CLASS
        shape = () if is_opaque else tuple(map(int, element.field(_LONGEST_LABEL)))
        if any(length < 0 for length in shape):
            raise _Damaged
        if name := element.field(_LONGEST_LABEL).tobytes().decode("latin-1"):
            yield _Variable(name, shape, flags, element)
    raise unreadable(path, f"it has over {MAX_VARIABLES:,} variables. Save the data alone.")


def _only_array(path: Path, variables: dict[str, _Variable]) -> str:
    arrays = [name for name, v in variables.items() if v.is_numeric and math.prod(v.shape) > 1]
    if not arrays:
        raise unreadable(path, "it has no numeric array. Save one outside any struct or cell.")
    if len(arrays) > 1:
        listed = shorten(arrays, 200)
        raise unreadable(path, f"it has the arrays {listed}. Name one with `variable`.")
    return arrays[0]


def _numeric(path: Path, variables: dict[str, _Variable], name: str) -> _Variable:
    if name not in variables:
        message = f"finds no variable {shorten(name)} in '{path}'. {suggest(name, variables)}"
        raise GraphError(message, param="variable")
    if not variables[name].is_numeric:
        cause = f"{shorten(name)} is no full numeric array. Save one outside any struct or cell."
        raise unreadable(path, cause)
    return variables[name]
