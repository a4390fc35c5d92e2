"""Which axis of a stored array is time, and which of its columns make each lane of a stream."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten

from .names import signal_order
from .stored import MAX_COLUMNS, Stored, TimeAxis, Warn, complex_of

_POLAR = re.compile(r"(mag|magnitude|abs|phase|angle|arg)([ _(\[].*)?", re.I)


def iq_names(channels: int, polarizations: int) -> list[str]:
    """The header of a CSV file of complex samples."""
    suffixes = [f"_{channel}" for channel in range(channels)] if channels > 1 else [""]
    axes = "xy" if polarizations == 2 else [""]
    return [f"{part}{axis}{suffix}" for suffix in suffixes for axis in axes for part in "IQ"]


@dataclass(frozen=True)
class Layout:
    stored: Stored
    time_axis: TimeAxis
    lanes: tuple[int, ...]
    #: The stored columns in the order of the lanes, I before Q where they are pairs.
    columns: list[int]

    @property
    def items(self) -> int:
        return self.stored.items(self.time_axis)

    @property
    def is_paired(self) -> bool:
        """Whether I and Q are columns of their own."""
        return len(self.columns) > math.prod(self.lanes)

    @property
    def is_real(self) -> bool:
        return not (self.is_paired or self.stored.is_complex)

    def pieces(self) -> Iterator[NDArray[Any]]:
        """The data from its start, as (*lanes, items)."""
        for piece in self.stored.pieces(self.time_axis):
            piece = piece[self.columns]
            if self.is_paired:
                piece = complex_of(piece[0::2], piece[1::2])
            elif len(self.lanes) == 2:
                with np.errstate(over="ignore", invalid="ignore"):
                    piece = piece.astype(np.complex64)
            yield piece.reshape(*self.lanes, -1)


@dataclass(frozen=True)
class Wanted:
    """What the user has said of the layout."""

    is_signal: bool
    channels: int | None
    polarizations: int | None
    time_axis: TimeAxis | None
    #: Whether one real column will do, as from one photodiode.
    may_be_real: bool
    #: The numbers of the chosen columns, once the data are open.
    columns: list[int] | None = None


def find_layout(stored: Stored, wanted: Wanted, warn: Warn) -> Layout:
    if not stored.size:
        raise GraphError(f"gets no data: the array's shape is {stored.shape}.", param="data")
    axes: list[TimeAxis] = ["first"] if stored.headers else ["first", "last"]
    if known := stored.time_axis or wanted.time_axis:
        axes = [known]
    layouts = [layout for axis in axes if (layout := _fit(stored, wanted, axis))]
    if not layouts:
        raise GraphError(_misfit(stored, wanted), param="data")
    layouts.sort(key=lambda layout: layout.items)
    shorter, longer = layouts[0], layouts[-1]
    # Two readings are one where a single axis holds everything.
    is_vector = longer.items == stored.size
    if shorter is not longer and not is_vector and longer.items <= 8 * shorter.items:
        raise GraphError(
            f"cannot tell which axis of the shape {stored.shape} is time. "
            "Set `time_axis` to first or last.",
            param="data",
        )
    if wanted.is_signal and (doubt := _doubt(longer, wanted)):
        warn(doubt)
    return longer


def header_order(stored: Stored) -> list[int] | None:
    """The columns as I, Q of X and then of Y, if a header names them so."""
    for header in stored.headers:
        for name in header:
            if _POLAR.fullmatch(name):
                raise GraphError(
                    f"would take the column {name!r} for I or Q. Save real and imaginary parts.",
                    param="data",
                )
        if order := signal_order(header, stored.is_complex):
            return order
    return None


def _doubt(layout: Layout, wanted: Wanted) -> str | None:
    """What had to be assumed, if anything."""
    stored = layout.stored
    if layout.is_real:
        time = f" beside {stored.rate.origin}" if stored.rate else ""
        return (
            f"finds only one real column{time}, and takes Q for 0, so half of a complex signal is "
            "missing. If I and Q lie apart, list them in `data` or `variable`."
        )
    if wanted.columns or not layout.is_paired:
        return None
    if stored.headers and not header_order(stored):
        roles = ", ".join(iq_names(*layout.lanes)[:4])
        return (
            f"cannot tell I and Q from the names {shorten(list(stored.headers[0]), 200)}, and "
            f"takes them in the order {roles}. Give `columns` to confirm or change that."
        )
    lengths = [length for length in stored.other_axes(layout.time_axis) if length > 1]
    if 2 in lengths[:-1]:
        across = np.moveaxis(np.reshape(layout.columns, lengths), lengths.index(2), -1)
        return (
            f"finds more than one axis that could be I and Q in the shape {stored.shape}, and "
            f"takes the later. Confirm that with `columns: {shorten(layout.columns, 200)}`, or "
            f"take the earlier with `columns: {shorten(across.ravel().tolist(), 200)}`."
        )
    return None


def _fit(stored: Stored, wanted: Wanted, time_axis: TimeAxis) -> Layout | None:
    rest, count = stored.other_axes(time_axis), stored.width(time_axis)
    if count > MAX_COLUMNS or any(column >= count for column in wanted.columns or []):
        return None
    columns = wanted.columns or list(range(count))
    channels = wanted.channels
    if not wanted.is_signal:
        fits = len(columns) == (channels or 1)
        return Layout(stored, time_axis, (len(columns),), columns) if fits else None
    if len(rest) == 2 and stored.is_complex and not wanted.columns:
        channels = channels or rest[0]
    elif stored.headers and not wanted.columns:
        columns = header_order(stored) or columns
        if not stored.is_complex and (named := _as_saved(stored, wanted)):
            return named
    is_one_lane = len(columns) == 1 == (channels or 1) == (wanted.polarizations or 1)
    if wanted.may_be_real and is_one_lane:
        return Layout(stored, time_axis, (1, 1), columns)
    per_channel = (channels or 1) * (1 if stored.is_complex else 2)
    polarizations, spare = divmod(len(columns), per_channel)
    if spare or polarizations not in ([wanted.polarizations] if wanted.polarizations else [1, 2]):
        return None
    return Layout(stored, time_axis, (channels or 1, polarizations), columns)


def _as_saved(stored: Stored, wanted: Wanted) -> Layout | None:
    """The layout of a header as `save` writes it, which tells the channels too."""
    for header in stored.headers:
        names = [re.sub(r"[-_ ]|[(\[].*", "", name.lower()) for name in header]
        for polarizations in [wanted.polarizations] if wanted.polarizations else [1, 2]:
            channels = wanted.channels or len(names) // (2 * polarizations)
            usual = [name.lower().replace("_", "") for name in iq_names(channels, polarizations)]
            if sorted(usual) == sorted(names):
                columns = [names.index(name) for name in usual]
                return Layout(stored, "first", (channels, polarizations), columns)
    return None


def _misfit(stored: Stored, wanted: Wanted) -> str:
    numbers = "complex" if stored.is_complex else "real"
    time = f", beside {stored.rate.origin}," if stored.rate else ""
    found = f"cannot lay {numbers} numbers of shape {stored.shape}{time} on {wanted.channels or 1}"
    if not wanted.is_signal:
        return f"{found} channel(s). Set `channels`, or choose with `columns`."
    return (
        f"{found} channel(s) of {wanted.polarizations or '1 or 2'} polarization(s), each of which "
        "needs a complex column or an I and a Q column. Set `channels`, choose with `columns`, or "
        "list the files that belong together in `data`."
    )
