"""Sent symbols at any scale, put back on the points of their constellation."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import Constellation, GraphError

from ..common.census import Census, PointCensus, census_for
from ..common.llr import point_tolerance
from .stored import first_marked

# Room for symbols that were printed with few digits, on a grid whose points are 2 apart.
_GRID_TOLERANCE = 0.1
_TRIED_SYMBOLS = 64
# Standard deviations of chance, and cells to spare for the tail of a small table.
_DEVIATIONS = 5
_SPARE_CELLS = 20

#: The numbers of the nearest points, as a census takes them, and which symbols lie off theirs.
Located = tuple[NDArray[np.integer], NDArray[np.bool_]]


class OnGrid:
    """Symbols of a square QAM, whose I and Q are odd multiples of a unit that `head` tells."""

    advice = (
        "Check `{param}`, and leave it out for received symbols. For levels that count from 0, "
        "give their middle as `dc_offset`."
    )

    def __init__(self, head: NDArray[Any], shape: Constellation) -> None:
        self.shape, self._unit = shape, _grid_unit(head)

    def locate(self, symbols: NDArray[Any]) -> Located:
        side = math.isqrt(self.shape.qam)
        values = _parts(symbols) / self._unit
        nearest = _nearest_odd(values)
        is_off = (np.abs(values - nearest) > _GRID_TOLERANCE) | (np.abs(nearest) > side)
        numbers = (np.clip(nearest, -side, side).astype(np.int64) + side) // 2
        return np.moveaxis(numbers, 0, -2), is_off.any(axis=0)

    def snapped(self, symbols: NDArray[Any], known: Constellation) -> NDArray[np.complex64]:
        real, imaginary = _nearest_odd(_parts(symbols) / self._unit)
        return np.asarray((real + 1j * imaginary).astype(np.complex64) * np.float32(known.scale))


class OnPoints:
    """Symbols of any other constellation, which are its points times a unit that `head` tells."""

    advice = (
        "If the points are turned or placed otherwise, give them in a file. For received "
        "symbols, leave out `{param}`."
    )

    def __init__(self, head: NDArray[Any], shape: Constellation) -> None:
        self.shape, self._unit = shape, _point_unit(head, shape)

    def locate(self, symbols: NDArray[Any]) -> Located:
        values = symbols / self._unit
        indices = self.shape.nearest(values)
        return indices, abs(values - self.shape.symbols(indices)) > point_tolerance(self.shape)

    def snapped(self, symbols: NDArray[Any], known: Constellation) -> NDArray[np.complex64]:
        return known.symbols(self.shape.nearest(symbols / self._unit))


def count_points(
    pieces: Iterable[NDArray[Any]], placing: OnGrid | OnPoints, lanes: int, param: str
) -> Census | PointCensus:
    """How often each point occurs. Every symbol must be one of them."""
    census, position = census_for(placing.shape, lanes), 0
    for piece in pieces:
        numbers, is_off = placing.locate(piece)
        if is_off.any():
            place = first_marked(is_off)
            raise GraphError(
                f"finds that symbol {position + place[-1]} (from 0), {piece[place]:.5g}, is no "
                f"point of {placing.shape.name}. {placing.advice.format(param=param)}",
                param=param,
            )
        census.add(numbers)
        position += piece.shape[-1]
    return census


def could_be_uniform(counts: NDArray[np.int64]) -> bool:
    """By Pearson's chi-squared, which keeps its mean where most points occur once or never."""
    statistic = float(np.sum((counts - counts.mean()) ** 2) / counts.mean())
    return statistic < len(counts) + _DEVIATIONS * math.sqrt(2 * len(counts)) + _SPARE_CELLS


def _parts(symbols: NDArray[Any]) -> NDArray[np.float64]:
    return np.stack([symbols.real, symbols.imag]).astype(np.float64)


def _nearest_odd(values: NDArray[Any]) -> NDArray[Any]:
    return 2 * np.floor(values / 2) + 1


def _grid_unit(symbols: NDArray[Any]) -> float:
    """The size of amplitude 1: the least that occurs."""
    sizes = np.abs(_parts(symbols))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    # Refined on ever more amplitudes, since the least alone may be rounded coarsely.
    unit = float(sizes.min())
    for largest in (4, 8, 16, 64):
        inner = sizes[sizes < largest * unit]
        unit = float(inner.sum() / _nearest_odd(inner / unit).sum())
    return unit


def _point_unit(symbols: NDArray[Any], constellation: Constellation) -> float:
    """The factor by which symbols (channels, polarizations, n) exceed the points.

    Their mean energy cannot tell it, since their probabilities may be unknown. But the largest
    of them is some point, so each radius is tried.
    """
    spanned = constellation.dimensions // 2
    rows = np.moveaxis(symbols, 1, -1).reshape(-1, spanned).astype(complex)
    largest = float(abs(rows).max())
    if not largest:
        return 1.0
    distinct = np.unique(rows, axis=0)
    sample = distinct[:: -(-len(distinct) // _TRIED_SYMBOLS)].T / largest
    radii = np.unique(abs(constellation.points).max(axis=1).round(9))
    radii = radii[radii > 0]
    tried = radii[:, None, None] * sample
    errors = tried - constellation.symbols(constellation.nearest(tried))
    misfits = abs(errors).max(axis=(1, 2)) / radii
    # Symbols on a few of the points may fit at several scales. Unit energy then decides.
    fitting = radii[misfits <= 2 * misfits.min() + 1e-6]
    energy = float(np.mean(abs(rows / largest) ** 2))
    unit = largest / fitting[np.argmin(abs(np.log(fitting**2 * energy)))]
    # Refined on all of them, since the largest alone may be rounded coarsely.
    points = constellation.symbols(constellation.nearest(rows.T / unit)).astype(complex)
    return float(np.vdot(points, rows.T).real / np.vdot(points, points).real)
