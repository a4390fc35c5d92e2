"""The composition of least energy that has at least 2^k permutations.

With L(c) the sum of ln(c_j!) and E(c) the energy, the task is to minimise E for L below a
limit. For a slope s, a greedy choice minimises L + s E. Any other composition pays a penalty
on top of that minimum, which is a sum of one non-negative term for each level. A feasible
composition of lower energy can afford only a small penalty, so all of them can be searched.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .alphabet import energy_weights

# Covers the rounding of the logarithms. Feasibility itself is decided in integers.
ROUNDING = 1e-7


def permutation_count(composition: Sequence[int]) -> int:
    count, placed = 1, 0
    for repeats in composition:
        placed += repeats
        count *= math.comb(placed, repeats)
    return count


def flattest_composition(levels: int, length: int) -> list[int]:
    """The composition with the most permutations."""
    return [length // levels + (level < length % levels) for level in range(levels)]


def least_energy_composition(levels: int, length: int, bits: int) -> list[int]:
    """How often each level occurs. Among equal energies, the most permutations win.

    The flattest composition must have at least 2^bits permutations.
    """
    weights = np.array(energy_weights(levels))
    logs = np.log(np.arange(1, length + 1))
    slope = _steepest_feasible_slope(weights, logs, bits)
    greedy, price = _greedy(weights, logs, slope)
    slack = math.log(permutation_count(greedy)) - bits * math.log(2)

    penalties = np.zeros((levels, length + 1))
    penalties[:, 1:] = np.cumsum(logs + slope * weights[:, None] - price, axis=1)
    penalties -= penalties.min(axis=1, keepdims=True)

    greedy_energy = int(weights @ greedy)
    for saving in range(int((slack + ROUNDING) / slope), -1, -1):
        budget = slack - slope * saving + ROUNDING
        best = _least_penalty(penalties, weights, greedy_energy - saving, budget)
        if best is not None and permutation_count(best) >> bits:
            return best
    return greedy


def _greedy(
    weights: NDArray[np.int64], logs: NDArray[np.float64], slope: float
) -> tuple[list[int], float]:
    """The composition that minimises L + slope E, and the cost of its dearest amplitude."""
    length = len(logs)
    costs = (logs + slope * weights[:, None]).ravel()
    # Each level's costs are a sorted run, which a stable sort merges quickly.
    cheapest = np.argsort(costs, kind="stable")[:length]
    composition = np.bincount(cheapest // length, minlength=len(weights))
    return composition.tolist(), float(costs[cheapest[-1]])


def _steepest_feasible_slope(
    weights: NDArray[np.int64], logs: NDArray[np.float64], bits: int
) -> float:
    # The first slope gives the flattest composition, and the second a constant sequence.
    feasible, infeasible = 1e-9, 16.0
    for _ in range(30):
        slope = math.sqrt(feasible * infeasible)
        if permutation_count(_greedy(weights, logs, slope)[0]) >> bits:
            feasible = slope
        else:
            infeasible = slope
    return feasible


def _least_penalty(
    penalties: NDArray[np.float64], weights: NDArray[np.int64], energy: int, budget: float
) -> list[int] | None:
    """The composition of this energy with the least penalty, if that is within the budget."""
    length = penalties.shape[1] - 1
    partial = np.zeros((1, len(weights)), np.int64)
    paid = np.zeros(1)
    for level in reversed(range(len(weights))):
        choices = np.flatnonzero(penalties[level] <= budget)
        totals = paid[:, None] + penalties[level, choices]
        rows, columns = np.nonzero(totals <= budget)
        partial, paid = partial[rows], totals[rows, columns]
        partial[:, level] = choices[columns]
        # Of the partial compositions with one size and energy, only the cheapest can win.
        state = (partial @ weights) * (length * len(weights) + 1) + partial.sum(axis=1)
        order = np.lexsort((paid.round(10), state))
        kept = order[np.unique(state[order], return_index=True)[1]]
        partial, paid = partial[kept], paid[kept]
    complete = partial[(partial.sum(axis=1) == length) & (partial @ weights == energy)]
    return complete[0].tolist() if len(complete) else None
