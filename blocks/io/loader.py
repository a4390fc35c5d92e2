"""What the sources of stored data share: opening it, and streaming it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, GraphError, Param, Source

from .layout import Wanted, find_layout
from .opening import Opener, Text
from .rawfile import Raw
from .stored import MAX_CHANNELS, MAX_COLUMNS, first_marked, piece_items

_PIECE_BYTES = 64e6


class Loader(Source, abstract=True):
    data: Path | list[Path] | np.ndarray = Param(
        doc="A CSV, .npy, .npz, .mat, HDF5, SigMF or raw file, relative to the graph's file, or a "
        "list of files to put side by side. From Python, also an array."
    )
    channels: int | None = Param(
        None, ge=1, le=MAX_CHANNELS, doc="WDM channels. By default 1, unless the data tell."
    )
    skip: float = Param(0, ge=0, le=1e15, doc="Items to leave out at the start, once.")
    repeat: bool = Param(False, doc="Whether to start again at the end, for ever.")
    variable: list[str] | str | None = Param(
        None, doc="In a file with several arrays: which one, such as rx.E, or a list: [I, Q]."
    )
    columns: list[int | str] | int | str | None = Param(
        None, doc="The columns to take, in order: numbers from 0, or names in a CSV header."
    )
    time_axis: Literal["first", "last"] | None = Param(
        None, doc="The axis along which time runs, where the shape does not tell."
    )
    delimiter: Literal["comma", "semicolon", "tab", "space", "bar"] | None = Param(
        None, doc="Between the cells of a CSV file, where the file does not tell."
    )
    decimal: Literal["point", "comma"] | None = Param(
        None, doc="The decimal mark of a CSV file, where the file does not tell."
    )
    skip_lines: int | None = Param(
        None, ge=0, doc="Lines above a CSV file's header or data, where the file does not tell."
    )
    dtype: str | None = Param(
        None, doc="Marks a file as raw binary: its numbers, such as int16, uint8 or complex64."
    )
    byte_order: Literal["little", "big"] | None = Param(
        None, doc="Of a raw file. By default little-endian."
    )
    raw_columns: int | None = Param(
        None,
        ge=1,
        le=MAX_COLUMNS,
        doc="The columns of a raw file: interleaved, or with `time_axis: last` one after another.",
    )
    header_bytes: int = Param(0, ge=0, doc="Bytes to leave out at the start of a raw file.")

    #: Whether one real column is a signal.
    _may_be_real = False

    def cost(self) -> Cost:
        stored = self._layout.stored
        values = self._layout.items * len(self._layout.columns)
        return Cost(stored.seconds_per_value * values, stored.memory + _PIECE_BYTES)

    def report(self) -> dict[str, Any]:
        return {"items": self._layout.items}

    def start(self) -> None:
        self._reader = self._stream()

    def close(self) -> None:
        # Dropping the generator closes the file that it reads.
        self._reader = iter(())

    def _open(self, is_signal: bool, polarizations: int | None = None) -> tuple[int, ...]:
        """Find the data's layout and length, and return its lanes."""
        columns = _listed(self.columns)
        if any(isinstance(column, int) and column < 0 for column in columns):
            raise GraphError("counts its columns from 0, so none is negative.", param="columns")
        wanted = Wanted(is_signal, self.channels, polarizations, self.time_axis, self._may_be_real)
        opener = Opener(
            wanted,
            _listed(self.variable),
            columns,
            Text(self.delimiter, self.decimal, self.skip_lines),
            Raw(self.dtype, self.byte_order, self.raw_columns, self.header_bytes),
            self.context.warn,
        )
        data = self.data if isinstance(self.data, np.ndarray) else _listed(self.data)
        stored, wanted = opener.open(data)
        self.companions = opener.companions
        self._layout = find_layout(stored, wanted, self.context.warn)
        if self.skip >= self._layout.items:
            message = f"would skip all of its {self._layout.items:,} items. Skip fewer."
            raise GraphError(message, param="skip")
        self.items = None if self.repeat else self._layout.items - int(self.skip)
        next(self._checked())
        return self._layout.lanes

    def _valid(self, piece: NDArray[Any]) -> tuple[NDArray[np.bool_], str]:
        """Which values the stream can carry, and what they must be."""
        return np.isfinite(piece), "a finite number"

    def _convert(self, piece: NDArray[Any]) -> NDArray[Any]:
        return piece

    def _checked(self) -> Iterator[NDArray[Any]]:
        """One pass over all the data."""
        position = 0
        for piece in self._layout.pieces():
            valid, due = self._valid(piece)
            if not valid.all():
                place = first_marked(~valid)
                files = [] if isinstance(self.data, np.ndarray) else _listed(self.data)
                origin = ", ".join(f"'{file}'" for file in files) or "its array"
                raise GraphError(
                    f"finds {piece[place]:g} at item {position + place[-1]} (from 0) of "
                    f"{origin}, where it needs {due}. Mend the data.",
                    param="data",
                )
            position += piece.shape[-1]
            yield piece

    def _passes(self) -> Iterator[NDArray[Any]]:
        size = piece_items(len(self._layout.columns))
        if self.repeat and self._layout.items < size:
            period = np.concatenate([self._convert(piece) for piece in self._checked()], axis=-1)
            periods = np.tile(period, size // self._layout.items)
            while True:
                yield periods
        yield from map(self._convert, self._checked())
        while self.repeat:
            yield from map(self._convert, self._checked())

    def _stream(self) -> Iterator[NDArray[Any]]:
        """The output, in pieces whose size does not depend on the run's chunk."""
        skip = int(self.skip)
        for piece in self._passes():
            if skip < piece.shape[-1]:
                yield piece[..., skip:]
            skip = max(skip - piece.shape[-1], 0)


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
