"""The least bounds on a sphere that hold 2^k sequences, found by exact counting.

Level j, the amplitude a = 2 j + 1, has the energy weight w = j (j + 1) / 2 and the excess
u = C(j + 2, 4). Then a^2 = 1 + 8 w and a^4 = 1 + 16 (5 w + 24 u), so the two small sums of w and
of u tell a sequence's sums of a^2 and a^4. All bounds here are on w and on 5 w + 24 u.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError

from .alphabet import energy_weights

LIMB_BITS = 56
MAX_TABLE_BYTES = 1 << 30
MAX_NODES = 1 << 20


@dataclass(frozen=True)
class Sphere:
    """The sequences whose weights sum to at most `energy`, and to at most `fourth` if given."""

    levels: int
    length: int
    energy: int
    fourth: int | None = None

    @property
    def steps(self) -> list[tuple[int, int]]:
        """What each level adds to a trellis node's row (energy) and column (excess)."""
        weights = energy_weights(self.levels)
        if self.fourth is None:
            return [(weight, 0) for weight in weights]
        return [(weight, math.comb(level + 2, 4)) for level, weight in enumerate(weights)]

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one position's nodes."""
        top_weight, top_excess = self.steps[-1]
        energy = min(self.energy, self.length * top_weight)
        if self.fourth is None:
            return energy + 1, 1
        energy = min(energy, self.fourth // 5)
        # The top level has the most excess for its energy, and for its fourth power.
        by_energy = energy * top_excess // top_weight
        by_fourth = self.fourth * top_excess // (5 * top_weight + 24 * top_excess)
        return energy + 1, min(by_energy, by_fourth) + 1

    def fourth_weights(self) -> NDArray[np.int64]:
        """5 w + 24 u at each node."""
        rows, columns = self.shape
        return 5 * np.arange(rows)[:, None] + 24 * np.arange(columns)

    def inside(self) -> NDArray[np.bool_]:
        """The nodes at which a sequence may end."""
        if self.fourth is None:
            return np.ones(self.shape, np.bool_)
        return self.fourth_weights() <= self.fourth

    def table_items(self, bits: int) -> int:
        """An upper bound on the limbs in the trellis, if the sphere's size has `bits` bits."""
        free_bits = np.arange(self.length + 1) * (self.levels.bit_length() - 1) + 1
        limbs = -(-np.minimum(free_bits, bits) // LIMB_BITS)
        return math.prod(self.shape) * int(limbs.sum())

    def require_room(self, bits: int) -> None:
        too_wide = math.prod(self.shape) > MAX_NODES
        if too_wide or 8 * self.table_items(bits) > MAX_TABLE_BYTES:
            limit = f"{MAX_NODES} nodes a position" if too_wide else f"{MAX_TABLE_BYTES >> 30} GiB"
            raise GraphError(
                f"needs a trellis beyond the limit of {limit} for {self.length} amplitudes of "
                f"{4 * self.levels**2}-QAM. Shorten the length, lower the rate or the bounds, "
                "or use ccdm, which needs no table.",
                param="length",
            )

    def endings(self) -> NDArray[Any]:
        """How many sequences end at each node, in Python integers."""
        rows, columns = self.shape
        counts = np.zeros((rows, columns), object)
        counts[0, 0] = 1
        steps = self.steps[1:]
        for row in range(1, rows):
            # The recurrence of `_counts_by_weight`, for all columns at once.
            for weight, excess in steps:
                if weight <= row and excess < columns:
                    factor = (self.length + 1) * weight - row
                    counts[row, excess:] += factor * counts[row - weight, : columns - excess]
            counts[row] //= row
        return counts * self.inside()


def least_energy(levels: int, length: int, bits: int) -> Sphere:
    """The smallest sphere with 2^bits sequences."""
    sphere = Sphere(levels, length, 0)
    for energy in _too_small(energy_weights(levels), length, bits):
        sphere = Sphere(levels, length, energy + 1)
        if energy % 256 == 0:
            sphere.require_room(bits)
    sphere.require_room(bits)
    return sphere


def least_fourth(smallest: Sphere, bits: int) -> int:
    """The least fourth-power bound that holds 2^bits sequences when the energy is free."""
    weights = [((2 * level + 1) ** 4 - 1) // 16 for level in range(smallest.levels)]
    fourth = 0
    for fourth in _too_small(weights, smallest.length, bits):
        if fourth % 1024 == 0:
            replace(smallest, fourth=fourth).require_room(bits)
    return fourth + 1


def tighten_energy(smallest: Sphere, fourth: int, bits: int) -> Sphere:
    """The sphere of least energy that holds 2^bits sequences under a bound that allows it."""
    trial = replace(smallest, fourth=fourth)
    while True:
        trial.require_room(bits)
        held = np.cumsum(trial.endings().sum(axis=1))
        if held[-1] >> bits:
            return replace(trial, energy=int(np.argmax(held >= 1 << bits)))
        trial = replace(trial, energy=trial.energy + trial.energy // 8 + 1)


def tighten_fourth(trial: Sphere, bits: int) -> Sphere:
    """The least fourth-power bound, from `trial`'s up, under an energy bound that allows it."""
    while True:
        assert trial.fourth is not None
        trial.require_room(bits)
        weights = trial.fourth_weights().ravel()
        order = np.argsort(weights)
        held = np.cumsum(trial.endings().ravel()[order])
        if held[-1] >> bits:
            return replace(trial, fourth=int(weights[order[np.argmax(held >= 1 << bits)]]))
        trial = replace(trial, fourth=trial.fourth + trial.fourth // 4 + 1)


def _too_small(weights: list[int], length: int, bits: int) -> Iterator[int]:
    """The bounds 0, 1, 2... on the sum of weights that hold fewer than 2^bits sequences."""
    held = 0
    for bound, count in enumerate(_counts_by_weight(weights, length)):
        held += count
        if held >> bits:
            return
        yield bound


def _counts_by_weight(weights: list[int], length: int) -> Iterator[int]:
    """The coefficients of (sum of x^w)^length, by J. C. P. Miller's recurrence for powers."""
    counts = [1]
    yield 1
    for total in range(1, length * weights[-1] + 1):
        scaled = 0
        for weight in weights[1:]:
            if weight > total:
                break
            scaled += ((length + 1) * weight - total) * counts[total - weight]
        counts.append(scaled // total)
        yield counts[-1]
