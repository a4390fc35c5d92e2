"""The lasers' phase at each symbol, from the other symbols."""

from collections.abc import Callable

import numpy as np

from ...common.band_filter import Reals
from .kernels import neighbour_means

#: Symbols over which a neighbour's weight falls by e. The longest is a plain mean.
_MEMORIES = [4 * 2 ** (rung / 2) for rung in range(18)] + [1e4, 1e9]


def track(phases: Reals, pulls: Reals, weights: Reals) -> Reals:
    """Improve rough `phases`, (polarizations, n).

    By itself, each symbol would add `pulls` / `weights` to its phase.
    Weights that fall exponentially are the best linear estimate of a random walk. The polarizations
    share one phase, and what each adds to it has a longer memory. Both memories are those that
    predict the symbols best.
    """
    moments = weights * phases + pulls
    moment, weight = moments.sum(axis=0), weights.sum(axis=0)

    def misfit(estimate: Reals) -> float:
        change = estimate - phases
        return float(np.sum(change * (weights * change - 2 * pulls)))

    def shared(memory: float) -> Reals:
        return neighbour_means(moment, weight, memory)

    def shared_misfit(memory: float) -> float:
        estimate = shared(memory)
        return float(np.einsum("n,n", estimate, weight * estimate - 2 * moment))

    memory = _least(shared_misfit, _MEMORIES)
    common = shared(memory)
    if len(phases) == 1:
        return common[None]

    def each(longer: float) -> Reals:
        own = [neighbour_means(*pair, longer) for pair in zip(moments, weights, strict=True)]
        return np.asarray(own + (common - shared(longer)))

    longer = [one for one in _MEMORIES[::-3] if one >= memory / 2]
    return each(_least(lambda one: misfit(each(one)), longer))


def _least(cost: Callable[[float], float], choices: list[float]) -> float:
    """The choice of the least cost, where the cost falls and then rises."""
    costs: dict[int, float] = {}
    low, high = 0, len(choices) - 1
    while low < high:
        middle = (low + high) // 2
        for index in {middle, middle + 1} - costs.keys():
            costs[index] = cost(choices[index])
        low, high = (low, middle) if costs[middle] <= costs[middle + 1] else (middle + 1, high)
    return choices[low]
