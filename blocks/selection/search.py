"""Compiled scores of the combinations of parts within each polarization.

Energies and their filtered forms come as (blocks, polarizations, parts, candidates, n), with the
one or two parts that make up a polarization. Every sum runs over one block in an order that
its length alone decides, so no result depends on how the blocks are grouped. A call scores the
combinations whose first part is one of the candidates from `start` to before `stop`. The second
part's, its partners, are those of the state that the first leads to.

For LSAS, a polarization has the energy e, which the filter h turns into v. From itself and from
other channels it feels u = 2 v - h(0) e + background.
"""

import numpy as np
from numpy.typing import NDArray

from ..common.compiled import compiled

Samples = NDArray[np.float32]

_VECTOR_SUMS = {"reassoc", "contract"}


@compiled(fastmath=_VECTOR_SUMS)
def edi_scores(
    energies: Samples, window: int, states: int, start: int, stop: int
) -> NDArray[np.float64]:
    """EDI times a constant: (blocks, polarizations, combinations).

    The sums are of whole numbers, so equal indices tie exactly while they fit in 53 bits.
    """
    blocks, polarizations, parts, count, length = energies.shape
    windows = length - window
    partners = count // states if parts == 2 else 1
    scores = np.empty((blocks, polarizations, (stop - start) * partners))
    # A polarization of one part has a second whose only candidate is all zeros.
    variations = np.zeros((2, count, windows))
    totals = np.zeros((2, count))
    for block in range(blocks):
        for side in range(polarizations):
            for part in range(parts):
                for k in range(start, stop) if part == 0 else range(count):
                    sequence = energies[block, side, part, k]
                    totals[part, k] = _window_variation(sequence, window, variations[part, k])
            for i in range(start, stop):
                row = (i - start) * partners
                first = i % states * partners if parts == 2 else 0
                for j in range(first, first + partners):
                    squares = 0.0
                    for n in range(windows):
                        variation = variations[0, i, n] + variations[1, j, n]
                        squares += variation * variation
                    scores[block, side, row + j - first] = squares / (totals[0, i] + totals[1, j])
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
    energies: Samples,
    filtered: Samples,
    background: Samples,
    self_term: np.float32,
    states: int,
    start: int,
    stop: int,
) -> Samples:
    """The sums of e u^2: (blocks, polarizations, combinations)."""
    blocks, polarizations, parts, count, length = energies.shape
    partners = count // states if parts == 2 else 1
    scores = np.empty((blocks, polarizations, (stop - start) * partners), np.float32)
    nothing = np.zeros((1, length), np.float32)
    for block in range(blocks):
        for side in range(polarizations):
            e1, v1 = energies[block, side, 0], filtered[block, side, 0]
            e2 = energies[block, side, 1] if parts == 2 else nothing
            v2 = filtered[block, side, 1] if parts == 2 else nothing
            rest = background[block, side]
            for i in range(start, stop):
                first = i % states * partners if parts == 2 else 0
                for j in range(first, first + partners):
                    total = np.float32(0)
                    for n in range(length):
                        e, v = e1[i, n] + e2[j, n], v1[i, n] + v2[j, n]
                        u = v + v - self_term * e + rest[n]
                        total += e * u * u
                    scores[block, side, (i - start) * partners + j - first] = total
    return scores


@compiled(fastmath=_VECTOR_SUMS)
def chained_scores(
    energies: Samples, filtered: Samples, background: Samples, self_term: np.float32, states: int
) -> Samples:
    """The sums of e (u + v')^2 over both polarizations, in a trellis: (blocks, combinations).

    v' is that of the other polarization. The combination in x leads to the state of those in y.
    """
    blocks, _, parts, count, length = energies.shape
    partners = count // states if parts == 2 else 1
    each_side, following = count * partners, count * partners // states
    scores = np.empty((blocks, each_side * following), np.float32)
    e = np.empty((2, each_side, length), np.float32)
    u, v = np.empty_like(e), np.empty_like(e)
    for block in range(blocks):
        for side, k in np.ndindex(2, each_side):
            for n in range(length):
                energy = energies[block, side, 0, k // partners, n]
                smooth = filtered[block, side, 0, k // partners, n]
                if parts == 2:
                    energy += energies[block, side, 1, k % count, n]
                    smooth += filtered[block, side, 1, k % count, n]
                e[side, k, n], v[side, k, n] = energy, smooth
                u[side, k, n] = smooth + smooth - self_term * energy + background[block, side, n]
        for combination in range(each_side * following):
            x, y = combination // following, combination % each_side
            total = np.float32(0)
            for n in range(length):
                on_x, on_y = u[0, x, n] + v[1, y, n], u[1, y, n] + v[0, x, n]
                total += e[0, x, n] * on_x * on_x + e[1, y, n] * on_y * on_y
            scores[block, combination] = total
    return scores
