"""Stored arrays as tables with a row for each instant: cut down, scaled, or side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten

from .clock import first_jump, is_index, is_time, rate_of_times, ticks_evenly
from .stored import MAX_COLUMNS, Stored, TimeAxis, Warn, piece_items


class Table(Stored):
    """Some columns of an array. A column of `times` is checked for jumps as it passes."""

    time_axis = "first"

    def __init__(
        self, whole: Stored, axis: TimeAxis, columns: Sequence[int], times: int | None = None
    ) -> None:
        self._whole, self._axis, self._columns, self._times = whole, axis, list(columns), times
        self.headers = tuple(tuple(header[k] for k in columns) for header in whole.headers)
        self.rate, self.memory = whole.rate, whole.memory
        self.seconds_per_value = whole.seconds_per_value
        super().__init__((whole.items(axis), len(columns)), whole.is_complex)

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        position, last = 0, np.zeros(0)
        for piece in self._whole.pieces(self._axis):
            if self._times is not None:
                times = np.concatenate([last, piece[self._times].real])
                if (jump := first_jump(times)) is not None:
                    raise GraphError(
                        f"finds that the time jumps from {times[jump - 1]:g} to {times[jump]:g} at "
                        f"item {position + jump - len(last)} (from 0), as between two segments. "
                        "Save one, or choose the signal with `columns` to ignore the times.",
                        param="data",
                    )
                position, last = position + piece.shape[-1], times[-1:]
            yield piece[self._columns]


class Scaled(Stored):
    """A converter's codes, as the values that they stand for."""

    def __init__(self, codes: Stored, step: float, origin: float) -> None:
        self._codes, self._step, self._origin = codes, step, origin
        self.headers, self.time_axis, self.memory = codes.headers, codes.time_axis, codes.memory
        super().__init__(codes.shape, codes.is_complex)

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        for piece in self._codes.pieces(time_axis):
            yield piece * self._step + self._origin if piece.dtype.kind in "iu" else piece


class Joined(Stored):
    """Equally long tables, side by side."""

    time_axis = "first"

    def __init__(self, names: list[str], parts: list[Stored], param: str) -> None:
        self._parts = parts
        lengths = [part.shape[0] for part in parts]
        for name, length in zip(names, lengths, strict=True):
            if length != lengths[0]:
                raise GraphError(
                    f"can join only what is equally long, but '{names[0]}' has {lengths[0]:,} "
                    f"items and '{name}' {length:,}.",
                    param=param,
                )
        rates = [(name, part.rate) for name, part in zip(names, parts, strict=True) if part.rate]
        for name, rate in rates:
            first_name, self.rate = rates[0]
            if abs(rate.hertz / self.rate.hertz - 1) > rate.error + self.rate.error:
                raise GraphError(
                    f"cannot join '{first_name}' at {self.rate.hertz / 1e9:.6g} GS/s and "
                    f"'{name}' at {rate.hertz / 1e9:.6g} GS/s. Save them at one sample rate.",
                    param=param,
                )
        self.memory = sum(part.memory for part in parts)
        self.seconds_per_value = max(part.seconds_per_value for part in parts)
        columns = sum(part.shape[1] for part in parts)
        super().__init__((lengths[0], columns), any(part.is_complex for part in parts))

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        size = piece_items(self.shape[1])
        streams = [recut(part.pieces("first"), size) for part in self._parts]
        yield from map(np.concatenate, zip(*streams, strict=True))


def clear_axis(stored: Stored, given: TimeAxis | None) -> TimeAxis | None:
    """The axis of time, if that is plain before the lanes are known."""
    if stored.time_axis or stored.headers:
        return stored.time_axis or given or "first"
    first, last = stored.shape[0], stored.shape[-1]
    longer: TimeAxis = "first" if first >= last else "last"
    if max(first, last) == stored.size:
        return longer
    return given or (longer if max(first, last) > 8 * min(first, last) else None)


def without_clocks(stored: Stored, axis: TimeAxis, warn: Warn) -> Stored:
    """The array less its columns of times and indices, with the rate that they tell."""
    count = stored.width(axis)
    if len(stored.shape) != 2 or not 1 < count <= MAX_COLUMNS:
        return stored
    head = next(stored.pieces(axis))
    names = [_clock_name(stored, column) for column in range(count)]
    clocks = [k for k in range(count) if names[k] is not None or ticks_evenly(head[k])]
    if len(clocks) in (0, count):
        return stored
    for column in clocks:
        if names[column] is None:
            warn(
                f"takes column {column} (from 0), which rises in even steps, for a clock and "
                "leaves it out. Give `columns` to confirm or change that."
            )
        elif not is_time(names[column] or "") and (np.diff(head[column].real) < 0).any():
            message = f"cannot tell whether the column {shorten(names[column])} is a signal."
            raise GraphError(f"{message} Choose I and Q with `columns`.", param="data")
    timed = [k for k in clocks if is_time(names[k] or "")] or clocks
    kept = [column for column in range(count) if column not in clocks]
    table = Table(stored, axis, kept, times=timed[0])
    table.rate = stored.rate or rate_of_times(names[timed[0]] or "", head[timed[0]])
    return table


def _clock_name(stored: Stored, column: int) -> str | None:
    """A column's name, if that marks it as times or indices."""
    names = [header[column] for header in stored.headers]
    # A row of units may be empty above a signal, so only the top row can mark an index.
    return next(filter(is_time, names), next(filter(is_index, names[-1:]), None))


def recut(pieces: Iterator[NDArray[Any]], size: int) -> Iterator[NDArray[Any]]:
    """The same items, in pieces of `size`."""
    held = None
    for piece in pieces:
        held = piece if held is None or not held.size else np.concatenate([held, piece], axis=-1)
        while held.shape[-1] >= size:
            yield held[:, :size]
            held = held[:, size:]
    if held is not None and held.size:
        yield held
