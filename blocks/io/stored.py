"""Arrays that are read a piece at a time: from memory, or from their place in a file."""

import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from flowpas import GraphError

TimeAxis = Literal["first", "last"]
Warn = Callable[[str], None]

#: Values that a format which cannot stream may hold.
MAX_VALUES = 1 << 26
MAX_CHANNELS = 1024
#: The I and Q of two polarizations in each channel.
MAX_COLUMNS = 4 * MAX_CHANNELS
#: numpy's kinds of dtype that are numbers.
NUMBER_KINDS = "buifc"

_PIECE_ITEMS = 1 << 14
_PIECE_VALUES = 1 << 18
_NPY_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_LONGEST_NPY_HEADER = 10_000


def piece_items(columns: int) -> int:
    return max(1, min(_PIECE_ITEMS, _PIECE_VALUES // columns))


def unreadable(path: Path, cause: str, line: int | None = None) -> GraphError:
    place = f"'{path}'" if line is None else f"'{path}', line {line}"
    return GraphError(f"cannot read {place}: {cause}", param="data")


def require_file(path: Path) -> None:
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise unreadable(path, f"it {cause}.")


def first_marked(is_marked: NDArray[np.bool_]) -> tuple[int, ...]:
    """The index (*lane, item) of the earliest true value."""
    item, *lane = np.argwhere(np.moveaxis(is_marked, -1, 0))[0]
    return (*lane, item)


def require_few_values(path: Path, values: int, kind: str) -> None:
    if values > MAX_VALUES:
        raise unreadable(
            path,
            f"it holds {values:,} values or more, and the limit for {kind} is {MAX_VALUES:,}. "
            "Save it as .npy, HDF5 or MATLAB 7.3, which stream.",
        )


def complex_of(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex64]:
    # What overflows is reported later, with its place.
    with np.errstate(over="ignore", invalid="ignore"):
        values = real.astype(np.complex64)
        values.imag = imaginary
    return values


class Rate(NamedTuple):
    """A sample rate that a file states."""

    hertz: float
    #: Where it stands, for a message.
    origin: str
    #: Its relative error, at most. By default that of a number printed with six digits.
    error: float = 5e-6

    @property
    def rounded(self) -> float:
        """In Hz, with the fewest digits that its error allows."""
        tried = (float(f"{self.hertz:.{digits}e}") for digits in range(17))
        return next(hertz for hertz in tried if abs(hertz / self.hertz - 1) <= self.error)


class Stored:
    """An array of numbers, whose first or last axis is time."""

    #: The bytes that it holds in memory.
    memory = 0
    #: The rows of names above a table's columns.
    headers: tuple[tuple[str, ...], ...] = ()
    #: The axis of time, where the format fixes it.
    time_axis: TimeAxis | None = None
    rate: Rate | None = None
    #: The time that it takes to read a value, where that is notable.
    seconds_per_value = 0.0
    #: The separate acquisitions of a scope that it holds.
    segments = 1

    def __init__(self, shape: tuple[int, ...], is_complex: bool) -> None:
        self.shape = shape
        self.is_complex = is_complex

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def items(self, time_axis: TimeAxis) -> int:
        return self.shape[0 if time_axis == "first" else -1]

    def other_axes(self, time_axis: TimeAxis) -> tuple[int, ...]:
        return self.shape[1:] if time_axis == "first" else self.shape[:-1]

    def width(self, time_axis: TimeAxis) -> int:
        """The count of columns."""
        return math.prod(self.other_axes(time_axis))

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        """The array from its start, as (columns, items), in pieces of a fixed size."""
        columns = self.width(time_axis)
        size = piece_items(columns)
        for start in range(0, self.items(time_axis), size):
            array = self.whole()
            array = np.moveaxis(array, 0, -1) if time_axis == "first" else array
            yield np.array(array[..., start : start + size]).reshape(columns, -1)

    def whole(self) -> NDArray[Any]:
        raise NotImplementedError


class InMemory(Stored):
    def __init__(self, array: NDArray[Any]) -> None:
        if array.dtype.kind not in NUMBER_KINDS:
            raise GraphError(f"needs an array of numbers, not of {array.dtype}.", param="data")
        if np.ma.is_masked(array):
            raise GraphError("cannot take masked values. Fill or remove them.", param="data")
        self._array = np.atleast_1d(np.asarray(array))
        self.memory = array.nbytes
        super().__init__(self._array.shape, array.dtype.kind == "c")

    def whole(self) -> NDArray[Any]:
        return self._array


class Mapped(Stored):
    """An array that lies in a file as it would in memory. Two fields are a complex number."""

    def __init__(
        self,
        path: Path,
        offset: int,
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
        is_fortran: bool = False,
    ) -> None:
        self._path, self._offset, self._dtype = path, offset, dtype
        self._order: Literal["C", "F"] = "F" if is_fortran else "C"
        super().__init__(shape or (1,), dtype.kind in "cV")

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        fields = self._dtype.names
        for piece in super().pieces(time_axis):
            yield complex_of(piece[fields[0]], piece[fields[1]]) if fields else piece

    def whole(self) -> NDArray[Any]:
        # Mapped anew for each piece, so that the pages already read do not count as memory.
        return np.memmap(self._path, self._dtype, "r", self._offset, self.shape, self._order)


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]
    size: int

    def require_numbers(self, path: Path, file_size: int) -> None:
        """That the rest of the file is one whole array of numbers."""
        if self.dtype.kind not in NUMBER_KINDS:
            held = "pickled Python objects" if self.dtype.hasobject else f"{self.dtype}"
            raise unreadable(path, f"it holds {held}. Save a plain array of numbers.")
        due, present = math.prod(self.shape) * self.dtype.itemsize, file_size - self.size
        if present != due:
            cause = "is cut short" if present < due else "holds more than one array"
            raise unreadable(
                path, f"it {cause}, with {present:,} bytes of data for {due:,}. Save it again."
            )


def open_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        header = read_npy_header(path, file)
    header.require_numbers(path, path.stat().st_size)
    return Mapped(path, header.size, header.dtype, header.shape, header.is_fortran)


def read_npy_header(path: Path, file: IO[bytes]) -> NpyHeader:
    with warnings.catch_warnings(action="ignore"):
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
        return NpyHeader(shape, is_fortran, dtype, file.tell())
