"""Confidence intervals for any function of sums over time, such as the width of a dip."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Sums = dict[str, NDArray[np.float64]]

MOST_BATCHES = 32
_REWEIGHTING = 0.5


class Batches:
    """Named sums, kept for 16 to 32 batches of equal length that merge in pairs as a run grows."""

    def __init__(self) -> None:
        self.count = 0
        self._batch_length = 1
        self._sums: Sums = {}

    def add(self, terms: Mapping[str, Any]) -> None:
        """Take the terms of the next stretch of time."""
        if not self._sums:
            self._sums = {name: np.zeros((MOST_BATCHES, *np.shape(terms[name]))) for name in terms}
        if self.count == self._batch_length * MOST_BATCHES:
            for sums in self._sums.values():
                sums[: MOST_BATCHES // 2] = sums[0::2] + sums[1::2]
                sums[MOST_BATCHES // 2 :] = 0
            self._batch_length *= 2
        for name, sums in self._sums.items():
            sums[self.count // self._batch_length] += terms[name]
        self.count += 1

    def totals(self) -> Sums:
        return {name: sums.sum(axis=0) for name, sums in self._sums.items()}

    def estimate(self, figures: Callable[[Sums], Mapping[str, Any]]) -> dict[str, Any]:
        """Each figure of the totals, and its 95% half-width, which one batch leaves infinite.

        The figures must not change when all sums are scaled alike. Their variance comes from
        Fay's balanced replication: the rows of a Hadamard matrix weigh each batch up or down.
        For a ratio that is the usual variance of batch means. Unlike the jackknife it also
        serves figures that are not smooth, such as where a curve crosses a level.
        """
        from scipy.special import stdtrit

        batches = math.ceil(self.count / self._batch_length)
        values = figures(self.totals())
        replicas = [figures(self._weighted(1 + _REWEIGHTING * row)) for row in _hadamard()]
        estimates = {}
        for name, value in values.items():
            half_width = np.full(np.shape(value), math.inf)
            if batches > 1:
                squares = np.mean([(replica[name] - value) ** 2 for replica in replicas], axis=0)
                deviation = np.sqrt(squares * batches / (batches - 1)) / _REWEIGHTING
                half_width = stdtrit(batches - 1, 0.975) * deviation
            estimates[name] = value if np.ndim(value) else float(value)
            estimates[f"{name}_ci95"] = half_width if np.ndim(value) else float(half_width)
        return estimates

    def _weighted(self, weights: NDArray[np.float64]) -> Sums:
        return {name: np.einsum("b,b...->...", weights, sums) for name, sums in self._sums.items()}


def _hadamard() -> NDArray[np.float64]:
    matrix = np.ones((1, 1))
    while len(matrix) < MOST_BATCHES:
        matrix = np.block([[matrix, matrix], [matrix, -matrix]])
    return matrix
