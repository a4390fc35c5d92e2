"""Compiled searches over the combinations of parts.

Energies and their filtered forms come as (blocks, polarizations, parts, candidates, n), with the
one or two parts that make up a polarization. Every sum runs over one block in an order that
its length alone decides, so no result depends on how the blocks are grouped.

For LSAS, let a polarization have the energy e, which the filter h turns into v. It feels
u = 2 v - h(0) e + background from itself and from other channels, and v' from the other
polarization. Its share of the metric is the sum over n of

    e (u + v')^2  =  e u^2  +  2 e u v'  +  e v'^2.

The middle term is linear in the other polarization's parts, and the last in its own. So K^4
combinations take 4 K^3 sums over the block, and a few additions each.
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import compiled

Samples = NDArray[np.float32]

_VECTOR_SUMS = {"reassoc", "contract"}
# Combinations whose sums share one pass over the other polarization's candidates.
_GROUP = 4


@compiled(fastmath=_VECTOR_SUMS)
def edi_scores(energies: Samples, window: int) -> NDArray[np.float64]:
    """EDI times a constant: (blocks, polarizations, combinations).

    The sums are of whole numbers, so equal indices tie exactly while they fit in 53 bits.
    """
    blocks, polarizations, parts, count, length = energies.shape
    windows = length - window
    seconds = count if parts == 2 else 1
    scores = np.empty((blocks, polarizations, count * seconds))
    # A polarization of one part has a second whose only candidate is all zeros.
    variations = np.zeros((2, count, windows))
    totals = np.zeros((2, count))
    for block in range(blocks):
        for side in range(polarizations):
            for part in range(parts):
                for k in range(count):
                    sequence = energies[block, side, part, k]
                    totals[part, k] = _window_variation(sequence, window, variations[part, k])
            for i in range(count):
                for j in range(seconds):
                    squares = 0.0
                    for n in range(windows):
                        variation = variations[0, i, n] + variations[1, j, n]
                        squares += variation * variation
                    scores[block, side, i * seconds + j] = squares / (totals[0, i] + totals[1, j])
    return scores


@compiled
def _window_variation(energies: Samples, window: int, variation: NDArray[np.float64]) -> int:
    """Fill in the window sums less their mean, times their count. Return the central energy."""
    windows = len(variation)
    central, entering = energies[window // 2 :], energies[window:]
    total, running = 0, 0
    for n in range(windows):
        total += int(central[n])
    for n in range(window):
        running += int(energies[n])
    for n in range(windows):
        variation[n] = windows * running - window * total
        running += int(entering[n] - energies[n])
    return total


@compiled(fastmath=_VECTOR_SUMS)
def own_scores(
    energies: Samples, filtered: Samples, background: Samples, self_term: np.float32
) -> Samples:
    """The sums of e u^2: (blocks, polarizations, combinations)."""
    blocks, polarizations, parts, count, length = energies.shape
    seconds = count if parts == 2 else 1
    scores = np.empty((blocks, polarizations, count * seconds), np.float32)
    nothing = np.zeros((1, length), np.float32)
    for block in range(blocks):
        for side in range(polarizations):
            e1, v1 = energies[block, side, 0], filtered[block, side, 0]
            e2 = energies[block, side, 1] if parts == 2 else nothing
            v2 = filtered[block, side, 1] if parts == 2 else nothing
            rest = background[block, side]
            for i in range(count):
                for j in range(seconds):
                    total = np.float32(0)
                    for n in range(length):
                        e, v = e1[i, n] + e2[j, n], v1[i, n] + v2[j, n]
                        u = v + v - self_term * e + rest[n]
                        total += e * u * u
                    scores[block, side, i * seconds + j] = total
    return scores


def best_joint(
    energies: Samples, filtered: Samples, background: Samples, self_term: np.float32, own: Samples
) -> NDArray[np.intp]:
    """The best combination over both polarizations in each block, given `own_scores`."""
    blocks, _, parts, count, length = energies.shape
    rows = -(-(count**parts) // _GROUP) * _GROUP
    # The last axis has a second part of zeros where there is only one.
    cross = np.zeros((blocks, 2, rows, 2, count), np.float32)
    weights = np.zeros((_GROUP, 2, length), np.float32)
    _cross_scores(energies, filtered, background, self_term, weights, cross)
    return _least_totals(own, cross, count if parts == 2 else 1)


@compiled(fastmath=_VECTOR_SUMS)
def _cross_scores(
    energies: Samples,
    filtered: Samples,
    background: Samples,
    self_term: np.float32,
    weights: Samples,
    cross: Samples,
) -> None:
    """The sums of 2 e u v' + v^2 e', for each combination and each candidate across from it."""
    blocks, _, parts, count, length = energies.shape
    seconds = count if parts == 2 else 1
    nothing = np.zeros((1, length), np.float32)
    for block in range(blocks):
        for side in range(2):
            e1, v1 = energies[block, side, 0], filtered[block, side, 0]
            e2 = energies[block, side, 1] if parts == 2 else nothing
            v2 = filtered[block, side, 1] if parts == 2 else nothing
            rest = background[block, side]
            for first in range(0, count * seconds, _GROUP):
                for member in range(min(_GROUP, count * seconds - first)):
                    i, j = divmod(first + member, seconds)
                    e1i, v1i, e2j, v2j = e1[i], v1[i], e2[j], v2[j]
                    on_filtered, on_energy = weights[member, 0], weights[member, 1]
                    for n in range(length):
                        e, v = e1i[n] + e2j[n], v1i[n] + v2j[n]
                        on_filtered[n] = (e + e) * (v + v - self_term * e + rest[n])
                        on_energy[n] = v * v
                sums = cross[block, side, first : first + _GROUP]
                _weighted_sums(weights, energies[block, 1 - side], filtered[block, 1 - side], sums)


@compiled(fastmath=_VECTOR_SUMS)
def _weighted_sums(weights: Samples, energies: Samples, filtered: Samples, sums: Samples) -> None:
    parts, count, length = energies.shape
    for part in range(parts):
        for k in range(count):
            a = b = c = d = np.float32(0)
            for n in range(length):
                v, e = filtered[part, k, n], energies[part, k, n]
                a += weights[0, 0, n] * v + weights[0, 1, n] * e
                b += weights[1, 0, n] * v + weights[1, 1, n] * e
                c += weights[2, 0, n] * v + weights[2, 1, n] * e
                d += weights[3, 0, n] * v + weights[3, 1, n] * e
            sums[0, part, k], sums[1, part, k], sums[2, part, k], sums[3, part, k] = a, b, c, d


@compiled
def _least_totals(own: Samples, cross: Samples, seconds: int) -> NDArray[np.intp]:
    blocks, _, combinations = own.shape
    count = combinations // seconds
    best = np.zeros(blocks, np.intp)
    for block in range(blocks):
        least = np.inf
        from_x, from_y = cross[block, 0], cross[block, 1]
        for x in range(combinations):
            x1, x2 = divmod(x, seconds)
            for y1 in range(count):
                for y2 in range(seconds):
                    y = y1 * seconds + y2
                    x_terms = own[block, 0, x] + from_x[x, 0, y1] + from_x[x, 1, y2]
                    y_terms = own[block, 1, y] + from_y[y, 0, x1] + from_y[y, 1, x2]
                    if x_terms + y_terms < least:
                        least = x_terms + y_terms
                        best[block] = x * combinations + y
    return best
