"""The LSAS search over both polarizations at once, in the terms of `search`.

A polarization also feels v' from the other, so its share of the metric is the sum over n of

    e (u + v')^2  =  e u^2  +  2 e u v'  +  e v'^2.

The middle term is linear in the other polarization's parts, and the last in its own. So K^4
combinations take 4 K^3 sums over the block, and a few additions each. Those sums form a matrix
product: the weights (2 e u, v^2) of each combination, times (v', e') of each candidate across
from it. The candidates are the SIMD lanes.
"""

import numpy as np
from numpy.typing import NDArray

from ..common.compiled import compiled
from ..common.simd import LANES, Index, Memory, Real, aligned_zeros, compiled_inline

Samples = NDArray[np.float32]

# The product advances by so many combinations and symbols at a time, in registers.
_GROUP = 8
_RUN = 8


def best_joint(
    energies: Samples, filtered: Samples, background: Samples, self_term: np.float32, own: Samples
) -> NDArray[np.intp]:
    """The number of the best combination in each block, given `own_scores`."""
    blocks, _, parts, count, length = energies.shape
    combinations, partners = count**parts, count ** (parts - 1)
    # Where there is no second part, one column of zeros stands for it.
    tiles = -(-(count + partners) // LANES)
    padded = -(-length // _RUN) * _RUN
    cross = aligned_zeros(blocks, 2, -(-combinations // _GROUP) * _GROUP, tiles * LANES)
    across = aligned_zeros(tiles, padded, 2 * LANES)
    weights = aligned_zeros(_GROUP, 2 * padded)
    _cross_scores(energies, filtered, background, self_term, across, weights, cross)

    from_x = cross[:, 0, :combinations, : count + partners].copy()
    from_y = cross[:, 1, :combinations, : count + partners].transpose(0, 2, 1).copy()
    from_x[:, :, :count] += own[:, 0, :, None]
    from_y[:, :count] += own[:, 1, None, :]
    best = np.zeros(blocks, np.intp)
    _find_least(from_x, from_y, count, best)
    return best


@compiled_inline
def _accumulate(
    sums: Memory,
    first: Index,
    width: Index,
    across: Memory,
    row: Index,
    weights: Memory,
    n: Index,
    gap: Index,
) -> None:
    """Add a run of symbols to the sums of a group of combinations, for one tile of candidates."""
    totals = [Real.of(0.0)] * _GROUP
    for step in range(_RUN):
        candidates = across.row(row + step)
        for member in range(_GROUP):
            weight = weights.broadcast(gap * member + (n + step) * 2)
            total = weight.re.times_plus(candidates.re, totals[member])
            totals[member] = weight.im.times_plus(candidates.im, total)
    for member, total in enumerate(totals):
        offset = first + width * member
        sums.set_vector(offset, sums.vector(offset) + total)


@compiled
def _cross_scores(
    energies: Samples,
    filtered: Samples,
    background: Samples,
    self_term: np.float32,
    across: Samples,
    weights: Samples,
    cross: Samples,
) -> None:
    """The sums of 2 e u v' + v^2 e', for each combination and each candidate across from it."""
    blocks, _, parts, count, length = energies.shape
    tiles, padded, _ = across.shape
    width = tiles * LANES
    partners = count if parts == 2 else 1
    second_share = np.float32(parts - 1)
    for block in range(blocks):
        for side in range(2):
            for column in range(parts * count):
                part, k = column // count, column % count
                tile, lane = column // LANES, np.uint64(column % LANES)
                e, v = energies[block, 1 - side, part, k], filtered[block, 1 - side, part, k]
                for n in range(length):
                    across[tile, n, lane] = v[n]
                    across[tile, n, lane + np.uint64(LANES)] = e[n]

            e, v = energies[block, side], filtered[block, side]
            rest, sums = background[block, side], cross[block, side]
            for first in range(0, count * partners, _GROUP):
                for member in range(min(_GROUP, count * partners - first)):
                    i, j = (first + member) // partners, (first + member) % partners
                    e1, v1, e2, v2 = e[0, i], v[0, i], e[parts - 1, j], v[parts - 1, j]
                    pairs = weights[member]
                    for n in range(length):
                        energy = e1[n] + second_share * e2[n]
                        smooth = v1[n] + second_share * v2[n]
                        u = smooth + smooth - self_term * energy + rest[n]
                        pairs[2 * n] = (energy + energy) * u
                        pairs[2 * n + 1] = smooth * smooth
                for tile in range(tiles):
                    offset, row = first * width + tile * LANES, tile * padded
                    for n in range(0, padded, _RUN):
                        _accumulate(sums, offset, width, across, row + n, weights, n, 2 * padded)


@compiled
def _find_least(from_x: Samples, from_y: Samples, count: int, best: NDArray[np.intp]) -> None:
    """The first (x, y) with the least sum of from_x[x, y's parts] and from_y[x's parts, y]."""
    blocks, combinations, _ = from_x.shape
    partners = combinations // count
    for block in range(blocks):
        least = np.float32(np.inf)
        for x in range(combinations):
            x_terms = from_x[block, x]
            first, second = from_y[block, x // partners], from_y[block, count + x % partners]
            # Unsigned indices spare the test for negative ones.
            y = np.uint64(0)
            for y1 in range(count):
                shared = x_terms[y1]
                for y2 in range(partners):
                    total = shared + x_terms[np.uint64(count + y2)] + first[y] + second[y]
                    if total < least:
                        least = total
                        best[block] = x * combinations + y1 * partners + y2
                    y += np.uint64(1)
