"""Arrays that are read a piece at a time: from memory, or from a .npy file."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from flowpas import GraphError

TimeAxis = Literal["first", "last"]

_PIECE_ITEMS = 1 << 14
_PIECE_VALUES = 1 << 18
_NPY_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_LONGEST_NPY_HEADER = 10_000


def piece_items(columns: int) -> int:
    return max(1, min(_PIECE_ITEMS, _PIECE_VALUES // columns))


def unreadable(path: Path, cause: str, line: int | None = None) -> GraphError:
    place = f"'{path}'" if line is None else f"'{path}', line {line}"
    return GraphError(f"cannot read {place}: {cause}", param="data")


class Stored:
    """An array of numbers, whose first or last axis is time."""

    #: The bytes that it holds in memory.
    memory = 0
    #: The rows of names above a table's columns.
    headers: tuple[tuple[str, ...], ...] = ()

    def __init__(self, shape: tuple[int, ...], is_complex: bool) -> None:
        self.shape = shape
        self.is_complex = is_complex

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        """The array from its start, as (columns, items), in pieces of a fixed size."""
        items = self.shape[0 if time_axis == "first" else -1]
        columns = math.prod(self.shape) // items
        size = piece_items(columns)
        for start in range(0, items, size):
            array = self.whole()
            array = np.moveaxis(array, 0, -1) if time_axis == "first" else array
            yield np.array(array[..., start : start + size]).reshape(columns, -1)

    def whole(self) -> NDArray[Any]:
        raise NotImplementedError


class InMemory(Stored):
    def __init__(self, array: NDArray[Any]) -> None:
        if array.dtype.kind not in "buifc":
            raise GraphError(f"needs an array of numbers, not of {array.dtype}.", param="data")
        if np.ma.is_masked(array):
            raise GraphError("cannot take masked values. Fill or remove them.", param="data")
        self._array = np.atleast_1d(np.asarray(array))
        self.memory = array.nbytes
        super().__init__(self._array.shape, array.dtype.kind == "c")

    def whole(self) -> NDArray[Any]:
        return self._array


class NpyFile(Stored):
    def __init__(self, path: Path) -> None:
        self._path = path
        shape, self._is_fortran, self._dtype, self._offset = _read_npy_header(path)
        if self._dtype.kind not in "buifc":
            held = "pickled Python objects" if self._dtype.hasobject else f"{self._dtype}"
            raise unreadable(path, f"it holds {held}. Save a plain array of numbers.")
        due = math.prod(shape) * self._dtype.itemsize
        present = path.stat().st_size - self._offset
        if present != due:
            cause = "is cut short" if present < due else "holds more than one array"
            raise unreadable(
                path, f"it {cause}, with {present:,} bytes of data for {due:,}. Save it again."
            )
        super().__init__(shape or (1,), self._dtype.kind == "c")

    def whole(self) -> NDArray[Any]:
        # Mapped anew for each piece, so that the pages already read do not count as memory.
        order: Literal["C", "F"] = "F" if self._is_fortran else "C"
        return np.memmap(self._path, self._dtype, "r", self._offset, self.shape, order)


def _read_npy_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            raise unreadable(path, "it is no .npy file. Write it with numpy.save.")
        version = tuple(file.read(2))
        start = file.tell()
        length = int.from_bytes(file.read(2 if version == (1, 0) else 4), "little")
        file.seek(start)
        damaged = unreadable(path, "its .npy header is damaged. Save a plain array again.")
        if length > _LONGEST_NPY_HEADER:
            raise damaged
        try:
            shape, is_fortran, dtype = _NPY_HEADERS[version[0], version[1]](file)
        except Exception:  # numpy lets the errors of Python's own parser through.
            raise damaged from None
        if any(size < 0 for size in shape):
            raise damaged
        return shape, is_fortran, dtype, file.tell()
