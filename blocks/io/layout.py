"""Which axis of a stored array is time, and which of its columns make each lane of a stream."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError

from .stored import Stored, TimeAxis

MAX_CHANNELS = 1024

_SPELLINGS = {"re": "i", "real": "i", "inphase": "i", "im": "q", "imag": "q", "imaginary": "q"}
_SPELLINGS |= {"quadrature": "q", "xi": "ix", "xq": "qx", "yi": "iy", "yq": "qy"}
_NOT_SIGNAL = re.compile(r"(t|n|time|index|sample|samples|unnamed: 0|)( ?[(\[].*)?", re.I)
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
        return self.stored.shape[0 if self.time_axis == "first" else -1]

    def pieces(self) -> Iterator[NDArray[Any]]:
        """The data from its start, as (*lanes, items)."""
        for piece in self.stored.pieces(self.time_axis):
            piece = piece[self.columns]
            with np.errstate(over="ignore", invalid="ignore"):
                if len(self.columns) > math.prod(self.lanes):
                    pairs, piece = piece, piece[0::2].astype(np.complex64)
                    piece.imag = pairs[1::2]
                elif len(self.lanes) == 2:
                    piece = piece.astype(np.complex64)
            yield piece.reshape(*self.lanes, -1)


@dataclass(frozen=True)
class Wanted:
    """What the user has said of the layout."""

    is_signal: bool
    channels: int | None
    polarizations: int | None
    time_axis: TimeAxis | None
    columns: list[int] | None


def find_layout(stored: Stored, wanted: Wanted) -> Layout:
    if not math.prod(stored.shape):
        raise GraphError(f"gets no data: the array's shape is {stored.shape}.", param="data")
    axes: list[TimeAxis] = ["first"] if stored.headers else ["first", "last"]
    axes = [wanted.time_axis] if wanted.time_axis else axes
    layouts = [layout for axis in axes if (layout := _fit(stored, wanted, axis))]
    if not layouts:
        raise GraphError(_misfit(stored, wanted), param="data")
    layouts.sort(key=lambda layout: layout.items)
    shorter, longer = layouts[0], layouts[-1]
    # Two readings are one where a single axis holds everything.
    is_vector = longer.items == math.prod(stored.shape)
    if shorter is not longer and not is_vector and longer.items <= 8 * shorter.items:
        raise GraphError(
            f"cannot tell which axis of the shape {stored.shape} is time. "
            "Set `time_axis` to first or last.",
            param="data",
        )
    return longer


def _fit(stored: Stored, wanted: Wanted, time_axis: TimeAxis) -> Layout | None:
    rest = stored.shape[1:] if time_axis == "first" else stored.shape[:-1]
    count = math.prod(rest)
    if count > 4 * MAX_CHANNELS or any(column >= count for column in wanted.columns or []):
        return None
    columns = wanted.columns or list(range(count))
    channels = wanted.channels
    if not wanted.is_signal:
        fits = len(columns) == (channels or 1)
        return Layout(stored, time_axis, (len(columns),), columns) if fits else None
    if len(rest) == 2 and stored.is_complex and not wanted.columns:
        channels = channels or rest[0]
    elif named := _by_name(stored, wanted):
        return named
    per_channel = (channels or 1) * (1 if stored.is_complex else 2)
    polarizations, spare = divmod(len(columns), per_channel)
    if spare or polarizations not in ([wanted.polarizations] if wanted.polarizations else [1, 2]):
        return None
    return Layout(stored, time_axis, (channels or 1, polarizations), columns)


def _by_name(stored: Stored, wanted: Wanted) -> Layout | None:
    """The layout that a header such as Ix, Qx, Iy, Qy gives, in whatever order."""
    if wanted.columns or stored.is_complex:
        return None
    for header in stored.headers:
        for name in header:
            if _POLAR.fullmatch(name):
                raise GraphError(
                    f"would take the column {name!r} for I or Q. Save real and imaginary parts.",
                    param="data",
                )
            if _NOT_SIGNAL.fullmatch(name) and header is stored.headers[-1]:
                raise GraphError(
                    f"would take the column {name!r} for a signal. Choose I and Q with `columns`.",
                    param="data",
                )
        names = [re.sub(r"[-_ ]|[(\[].*", "", name.lower()) for name in header]
        names = [_SPELLINGS.get(name, name) for name in names]
        for polarizations in [wanted.polarizations] if wanted.polarizations else [1, 2]:
            channels = wanted.channels or len(names) // (2 * polarizations)
            usual = [name.lower().replace("_", "") for name in iq_names(channels, polarizations)]
            if sorted(usual) == sorted(names):
                columns = [names.index(name) for name in usual]
                return Layout(stored, "first", (channels, polarizations), columns)
    return None


def _misfit(stored: Stored, wanted: Wanted) -> str:
    numbers = "complex" if stored.is_complex else "real"
    found = f"cannot lay {numbers} numbers of shape {stored.shape} on {wanted.channels or 1}"
    if not wanted.is_signal:
        return f"{found} channel(s). Set `channels`, or choose with `columns`."
    return (
        f"{found} channel(s) of {wanted.polarizations or '1 or 2'} polarization(s), each of which "
        "needs a complex column or an I and a Q column. Set `channels`, or choose with `columns`."
    )
