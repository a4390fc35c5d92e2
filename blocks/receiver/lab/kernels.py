"""The inner loops of the laboratory's receiver.

`rails` are real signals at 2 samples a symbol, as (rails, 2, n): the even samples, then the odd.
For the symbol n, the tap t sees the sample 2 n + t.
"""

import numpy as np
from numpy.typing import NDArray

from ...common.compiled import compiled

Floats = NDArray[np.float32]
#: Samples on either side of an interpolated one.
INTERPOLATOR_REACH = 8
#: Symbols that are filtered at a time, so that they stay in the cache.
_TILE = 1024


@compiled(fastmath=True)
def interpolate(
    samples: NDArray[np.complex64],
    times: NDArray[np.float64],
    table: Floats,
    output: NDArray[np.complex64],
) -> None:
    """The rows of `samples` at `times`, each by the nearest row of a `sinc_table`."""
    steps = len(table) - 1
    for index in range(len(times)):
        whole = int(times[index])
        weights = table[int((times[index] - whole) * steps + 0.5)]
        for row in range(len(samples)):
            near = samples[row, whole + 1 - INTERPOLATOR_REACH :]
            real = imag = np.float32(0)
            for tap in range(2 * INTERPOLATOR_REACH):
                real += weights[tap] * near[tap].real
                imag += weights[tap] * near[tap].imag
            output[row, index] = complex(real, imag)


@compiled(fastmath=True)
def _add_dots(a_i: Floats, a_q: Floats, b_i: Floats, b_q: Floats, count: int, sums: Floats) -> None:
    """The 2 x 2 sums of two signals' rails. Together they need half as many loads."""
    ii = iq = qi = qq = np.float32(0)
    for index in range(count):
        ii += a_i[index] * b_i[index]
        iq += a_i[index] * b_q[index]
        qi += a_q[index] * b_i[index]
        qq += a_q[index] * b_q[index]
    sums[0, 0] += ii
    sums[0, 1] += iq
    sums[1, 0] += qi
    sums[1, 1] += qq


@compiled(fastmath=True)
def add_cross_sums(rails: Floats, targets: Floats, start: int, stop: int, sums: Floats) -> None:
    """Adds each target times each rail's tap, over some symbols, to sums[target, rail, tap]."""
    for a in range(0, len(targets), 2):
        a_i, a_q = targets[a, start:], targets[a + 1, start:]
        for b in range(0, len(rails), 2):
            for tap in range(sums.shape[2]):
                first = start + tap // 2
                b_i, b_q = rails[b, tap % 2, first:], rails[b + 1, tap % 2, first:]
                _add_dots(a_i, a_q, b_i, b_q, stop - start, sums[a:, b:, tap])


@compiled(fastmath=True)
def add_tap_sums(rails: Floats, start: int, stop: int, sums: Floats) -> None:
    """Adds rail a's tap t times rail b's tap t + d, over some symbols, to sums[a, b, d, t]."""
    taps = sums.shape[2]
    firsts = np.zeros((len(rails), len(rails), taps), np.float32)
    for first in range(2):
        firsts[:] = 0
        for a in range(0, len(rails), 2):
            a_i, a_q = rails[a, first, start:], rails[a + 1, first, start:]
            for b in range(0, len(rails), 2):
                for apart in range(taps - first):
                    half, begin = (first + apart) % 2, start + (first + apart) // 2
                    b_i, b_q = rails[b, half, begin:], rails[b + 1, half, begin:]
                    _add_dots(a_i, a_q, b_i, b_q, stop - start, firsts[a:, b:, apart])
        # Two taps on, a sum differs only by its first and last terms.
        for a, b, apart in np.ndindex(len(rails), len(rails), taps - first):
            early, late = rails[a, first], rails[b, (first + apart) % 2, (first + apart) // 2 :]
            total = np.float64(firsts[a, b, apart])
            sums[a, b, apart, first] += total
            for step in range((taps - apart - first - 1) // 2):
                total += early[stop + step] * late[stop + step]
                total -= early[start + step] * late[start + step]
                sums[a, b, apart, first + 2 * step + 2] += total


@compiled
def gram(
    sums: Floats, rows: NDArray[np.int64], columns: NDArray[np.int64]
) -> NDArray[np.complex64]:
    """Sums of conj(row's input) times column's input. An input is (lane, sign of its Q, tap)."""
    result = np.empty((len(rows), len(columns)), np.complex64)
    for i in range(len(rows)):
        for j in range(len(columns)):
            is_ordered = rows[i, 2] <= columns[j, 2]
            early, late = (rows[i], columns[j]) if is_ordered else (columns[j], rows[i])
            a, b, apart, tap = 2 * early[0], 2 * late[0], late[2] - early[2], early[2]
            real = sums[a, b, apart, tap] + early[1] * late[1] * sums[a + 1, b + 1, apart, tap]
            imag = late[1] * sums[a, b + 1, apart, tap] - early[1] * sums[a + 1, b, apart, tap]
            result[i, j] = complex(real, imag if is_ordered else -imag)
    return result


@compiled(fastmath=True)
def add_filtered(rails: Floats, taps: Floats, start: int, stop: int, output: Floats) -> None:
    """Adds the rails through taps[output, I or Q, lane, tap] to output[output, I or Q, symbol]."""
    for first in range(start, stop, _TILE):
        count = min(_TILE, stop - first)
        for target, lane, tap in np.ndindex(len(taps), taps.shape[2], taps.shape[3]):
            real, imag = taps[target, 0, lane, tap], taps[target, 1, lane, tap]
            if real != 0 or imag != 0:
                seen_i = rails[2 * lane, tap % 2, first + tap // 2 :]
                seen_q = rails[2 * lane + 1, tap % 2, first + tap // 2 :]
                made_i, made_q = output[target, 0, first:], output[target, 1, first:]
                for index in range(count):
                    i, q = seen_i[index], seen_q[index]
                    made_i[index] += real * i - imag * q
                    made_q[index] += real * q + imag * i


@compiled(fastmath=True)
def neighbour_means(
    moments: NDArray[np.float64], weights: NDArray[np.float64], memory: float
) -> NDArray[np.float64]:
    """At each place, the weighted mean of all the other values. `moments` is weight times value.

    A neighbour counts e times less for each `memory` places between them.
    """
    count, kept = len(moments), np.exp(-1 / memory)
    means, totals = np.empty(count), np.empty(count)
    moment = total = 0.0
    for index in range(count):
        means[index], totals[index] = moment, total
        # The small constant keeps a long header from making subnormal numbers, which are slow.
        moment = kept * moment + (moments[index] + 1e-100)
        total = kept * total + (weights[index] + 1e-100)
    moment = total = 0.0
    for index in range(count - 1, -1, -1):
        means[index] = (means[index] + moment) / (totals[index] + total)
        moment = kept * moment + (moments[index] + 1e-100)
        total = kept * total + (weights[index] + 1e-100)
    return means
