"""The trellis of sequences whose running energy keeps near a straight line."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import GraphError

from .alphabet import energy_weights
from .bounds import Sphere
from .trellis import Trellis

MAX_BAND_NODES = 1 << 19
#: The most branches that a search for the energy bound may visit, which takes some seconds.
MAX_SEARCH_BRANCHES = 1 << 29
_BOUNDS_PER_PASS = 32
# Covers the rounding of the logarithms. Whether a band holds enough is decided in integers.
_ROUNDING = 1e-6

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Band:
    """The sequences whose sum of the first n squares is within `width` of n bound / length."""

    levels: int
    length: int
    width: int

    def rows(self, energy_bound: ArrayLike) -> tuple[Integers, Integers]:
        """The least and the greatest sum of weights after 0, 1... amplitudes, along a last axis."""
        bound = np.asarray(energy_bound, np.int64)[..., None]
        placed = np.arange(self.length + 1)
        # The sum of squares is placed + 8 row. All is multiplied by the length, to stay whole.
        line, slack, unit = (
            placed * (bound - self.length),
            self.width * self.length,
            8 * self.length,
        )
        lowest = np.maximum(-((slack - line) // unit), 0)
        highest = np.minimum((line + slack) // unit, (bound - self.length) // 8)
        return lowest, np.minimum(highest, placed * energy_weights(self.levels)[-1])

    def require_room(self, energy_bound: int) -> None:
        lowest, highest = self.rows(energy_bound)
        if np.sum(highest - lowest + 1) > MAX_BAND_NODES:
            raise GraphError(
                f"needs more than the limit of {MAX_BAND_NODES:,} nodes for a band of {self.width} "
                f"over {self.length} amplitudes. Narrow the band, or use ess, which has none.",
                param="band",
            )

    def size(self, energy_bound: int) -> int:
        """How many sequences the band holds."""
        counts: Any = np.ones(1, object)
        first = 0
        lowest, highest = self.rows(energy_bound)
        for low, high in zip(lowest[1:].tolist(), highest[1:].tolist(), strict=True):
            counts, first = sum(_branches(counts, first, low, high, self.levels)), low
        return int(np.sum(counts))

    def least_bound(self, smallest: Sphere, bits: int) -> int | None:
        """The least bound, among the sums that a block can have, that holds 2^bits sequences.

        A higher bound moves the band away from some sequences, so each is tried in turn.
        """
        largest = self.length * (2 * self.levels - 1) ** 2
        bounds = np.arange(self.length + 8 * smallest.energy, largest + 1, 8)
        visited = 0
        for start in range(0, len(bounds), _BOUNDS_PER_PASS):
            trials = bounds[start : start + _BOUNDS_PER_PASS]
            self.require_room(int(trials[0]))
            lowest, highest = self.rows(trials)
            visited += lowest.size * int(np.max(highest - lowest + 1) + 8) * self.levels
            if visited > MAX_SEARCH_BRANCHES:
                raise GraphError(
                    f"finds no energy bound under {trials[0]} at which a band of {self.width} "
                    f"holds 2^{bits} sequences, and searches no further. Widen the band, lower the "
                    "rate, or give `energy_bound`.",
                    param="band",
                )
            for bound in trials[self._log_sizes(lowest, highest) >= bits - _ROUNDING].tolist():
                if self.size(bound) >> bits:
                    return bound
        return None

    def _log_sizes(self, lowest: Integers, highest: Integers) -> NDArray[np.float64]:
        """log2 of `size` for several bounds' rows at once, in floating point."""
        weights = energy_weights(self.levels)
        places = np.arange(max(np.max(highest - lowest) + 1, 1))
        climbs = np.diff(lowest)
        counts = np.zeros((len(lowest), len(places)))
        counts[:, 0] = 1
        logs = np.zeros(len(lowest))
        for position in range(self.length):
            reached = np.zeros((len(counts), len(places) + max(weights[-1], climbs.max())))
            for weight in weights:
                reached[:, weight : weight + len(places)] += counts
            counts = np.take_along_axis(reached, places + climbs[:, position, None], axis=1)
            counts *= places <= (highest - lowest)[:, position + 1, None]
            totals = np.maximum(counts.sum(axis=1), np.finfo(float).tiny)
            counts /= totals[:, None]
            logs += np.log2(totals)
        return logs


class BandTrellis(Trellis):
    """A sphere's trellis without the nodes outside a band, whose `rows` it takes."""

    def __init__(self, sphere: Sphere, size_bits: int, lowest: Integers, highest: Integers) -> None:
        self._limits = list(zip(lowest.tolist(), highest.tolist(), strict=True))
        super().__init__(sphere, size_bits)

    def _prune(self, position: int, layer: Integers) -> None:
        low, high = self._limits[position]
        layer[:, :low] = 0
        layer[:, high + 1 :] = 0

    def occurrences(self, used: int) -> list[int]:
        """How often each level occurs in the first `used` sequences.

        The band tells positions apart, so this follows the beginnings that lie below the last
        sequence's, each of which takes all its endings.
        """
        levels = len(self.steps)
        totals = [0] * levels
        below: Any = np.zeros(1, object)
        first, row, sharing = 0, 0, used
        for position, taken in enumerate(self.path(used - 1), start=1):
            low, high = self._limits[position]
            endings = np.array([self.count(position, (r, 0)) for r in range(low, high + 1)], object)
            branches = list(_branches(below, first, low, high, levels))
            for level, arrivals in enumerate(branches):
                totals[level] += np.dot(arrivals, endings)
            below, first = sum(branches), low
            for level, (weight, _) in enumerate(self.steps[:taken]):
                if size := self.count(position, (row + weight, 0)):
                    below[row + weight - low] += 1
                    totals[level] += size
                    sharing -= size
            totals[taken] += sharing
            row += self.steps[taken][0]
        return totals


def _branches(counts: Any, first: int, low: int, high: int, levels: int) -> Iterator[Any]:
    """For each level, what `counts` of the rows from `first` on bring to the rows low to high."""
    for weight in energy_weights(levels):
        arrivals = np.zeros(max(high - low + 1, 0), object)
        start, stop = max(first + weight, low), min(first + weight + len(counts), high + 1)
        if start < stop:
            source = start - first - weight
            arrivals[start - low : stop - low] = counts[source : source + stop - start]
        yield arrivals
