"""Transforms and convolutions of many short sequences, side by side in SIMD lanes.

Lanes never mix, so a block's result does not depend on which others share the call. The forward
transform decimates in frequency and the inverse in time, so spectra are in bit-reversed order.
"""

import numpy as np
from numpy.typing import NDArray

from ..common.compiled import compiled
from ..common.simd import LANES, Complex, Index, Memory, aligned_zeros, compiled_inline

Samples = NDArray[np.float32]
Table = NDArray[np.complex64]
Places = NDArray[np.intp]

# Samples that pass between the sequences and the lanes at a time, to stay in the nearest cache.
_STRIP = 64


def bit_reversed(size: int) -> Places:
    """The row of a transformed tile that holds each bin, and the other way round."""
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()


def response_table(response: NDArray[np.complex128]) -> Table:
    """Frequency responses (..., size) in numpy's order, as `convolve_lanes` takes them."""
    size = response.shape[-1]
    return np.ascontiguousarray(response[..., bit_reversed(size)] / size, np.complex64)


def twiddle_table(size: int) -> Table:
    return np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)


class BlockFilter:
    """The sum over m of h(m) x(n - m) for each n of a block, with x zero outside the block.

    A lane holds two real sequences of one block, as its real and its imaginary part.
    """

    def __init__(self, taps: NDArray[np.float64], lags: NDArray[np.int64], length: int) -> None:
        inside = (abs(lags) < length) & (taps != 0)
        bits = max(length + int(abs(lags[inside]).max(initial=0)) - 1, 1).bit_length()
        size = 1 << bits
        circular = np.zeros(size)
        circular[lags[inside]] = taps[inside]
        self.zero_lag = float(circular[0])
        self._response = response_table(np.fft.fft(circular))
        self._twiddles = twiddle_table(size)

    def __call__(self, sequences: Samples, less: float = 0.0) -> Samples:
        """Filter sequences (blocks, ..., n), after subtracting `less` from them."""
        rows = np.ascontiguousarray(sequences).reshape(len(sequences), -1, sequences.shape[-1])
        filtered = np.empty_like(rows)
        tile = aligned_zeros(len(self._response), 2 * LANES)
        _filter_rows(rows, np.float32(less), self._twiddles, self._response, tile, filtered)
        return filtered.reshape(sequences.shape)


def _times_j(point: Complex) -> Complex:
    return Complex(point.im * -1.0, point.re)


@compiled_inline
def _split(tile: Memory, row: Index, gap: Index, twiddles: Memory, turn: Index) -> None:
    """Two radix-2 passes of the forward transform, on four rows."""
    a, b, c, d = (tile.row(row + gap * k) for k in range(4))
    first, second = twiddles.broadcast(turn), twiddles.broadcast(turn * 2)
    a, b, c, d = a + c, b + d, (a - c) * first, _times_j(d - b) * first
    for k, point in enumerate([a + b, (a - b) * second, c + d, (c - d) * second]):
        tile.set_row(row + gap * k, point)


@compiled_inline
def _merge(tile: Memory, row: Index, gap: Index, twiddles: Memory, turn: Index) -> None:
    """Undo `_split`, but for a factor of four."""
    a, b, c, d = (tile.row(row + gap * k) for k in range(4))
    first, second = twiddles.broadcast(turn), twiddles.broadcast(turn * 2)
    b, d = b.times_conjugate(second), d.times_conjugate(second)
    a, b, c, d = a + b, a - b, c + d, c - d
    c, d = c.times_conjugate(first), _times_j(d).times_conjugate(first)
    for k, point in enumerate([a + c, b + d, a - c, b - d]):
        tile.set_row(row + gap * k, point)


@compiled_inline
def _weigh(tile: Memory, row: Index, response: Memory) -> None:
    tile.set_row(row, tile.row(row) * response.broadcast(row))


@compiled_inline
def _weigh_pair(tile: Memory, row: Index, response: Memory) -> None:
    """The last radix-2 pass, the response, and that pass undone."""
    a, b = tile.row(row), tile.row(row + 1)
    a, b = (a + b) * response.broadcast(row), (a - b) * response.broadcast(row + 1)
    tile.set_row(row, a + b)
    tile.set_row(row + 1, a - b)


@compiled_inline
def _butterfly(tile: Memory, row: Index) -> None:
    a, b = tile.row(row), tile.row(row + 1)
    tile.set_row(row, a + b)
    tile.set_row(row + 1, a - b)


@compiled(inline="always")
def _split_all(tile: Samples, twiddles: Table) -> int:
    """The forward passes that come in pairs. Return the rows that are left together: 1 or 2."""
    size = span = len(tile)
    while span >= 4:
        gap, stride = span // 4, 2 * len(twiddles) // span
        for start in range(0, size, span):
            for j in range(gap):
                _split(tile, start + j, gap, twiddles, j * stride)
        span = gap
    return span


@compiled(inline="always")
def _merge_all(tile: Samples, twiddles: Table, span: int) -> None:
    size = len(tile)
    while span < size:
        gap, span = span, 4 * span
        stride = 2 * len(twiddles) // span
        for start in range(0, size, span):
            for j in range(gap):
                _merge(tile, start + j, gap, twiddles, j * stride)


@compiled
def convolve_lanes(tile: Samples, twiddles: Table, response: Table) -> None:
    span = _split_all(tile, twiddles)
    for row in range(0, len(tile), span):
        if span == 2:
            _weigh_pair(tile, row, response)
        else:
            _weigh(tile, row, response)
    _merge_all(tile, twiddles, span)


@compiled
def transform_lanes(tile: Samples, twiddles: Table) -> None:
    """The DFT, into bit-reversed order. The twiddles may be those of a longer one."""
    if _split_all(tile, twiddles) == 2:
        for row in range(0, len(tile), 2):
            _butterfly(tile, row)


@compiled
def untransform_lanes(tile: Samples, twiddles: Table) -> None:
    """Undo `transform_lanes`, but for a factor of the length."""
    span = len(tile)
    while span >= 4:
        span //= 4
    if span == 2:
        for row in range(0, len(tile), 2):
            _butterfly(tile, row)
    _merge_all(tile, twiddles, span)


@compiled(inline="always")
def _exchange(tile: Samples, rows: Samples, first_pair: int, less: np.float32, loads: bool) -> None:
    """Load a pair of rows less `less` into each lane, or store the lanes in those rows."""
    blocks, count, length = rows.shape
    pairs_per_block = (count + 1) // 2
    for start in range(0, length, _STRIP):
        strip = tile[start : min(start + _STRIP, length)]
        for lane in range(min(LANES, blocks * pairs_per_block - first_pair)):
            block, pair = divmod(first_pair + lane, pairs_per_block)
            for half in range(min(2, count - 2 * pair)):
                row, column = rows[block, 2 * pair + half, start:], np.uint64(half * LANES + lane)
                if loads:
                    for n in range(len(strip)):
                        strip[n, column] = row[n] - less
                else:
                    for n in range(len(strip)):
                        row[n] = strip[n, column]


@compiled
def _filter_rows(
    rows: Samples,
    less: np.float32,
    twiddles: Table,
    response: Table,
    tile: Samples,
    filtered: Samples,
) -> None:
    blocks, count, _ = rows.shape
    for first_pair in range(0, blocks * ((count + 1) // 2), LANES):
        tile[:] = 0
        _exchange(tile, rows, first_pair, less, True)
        convolve_lanes(tile, twiddles, response)
        _exchange(tile, filtered, first_pair, less, False)


@compiled
def scatter(rows: Samples, less: np.float32, places: Places, kinds: Places, size: int) -> Samples:
    """Each block's rows (blocks, rows, n) less `less`, among zeros at the `places` of its kind."""
    blocks, count, length = rows.shape
    lines = np.zeros((blocks, count, size), np.float32)
    for block in range(blocks):
        own = places[kinds[block]]
        for row in range(count):
            for n in range(length):
                lines[block, row, np.uint64(own[n])] = rows[block, row, n] - less
    return lines


@compiled
def gather(lines: Samples, places: Places, kinds: Places) -> Samples:
    """What lies at the places that `scatter` fills."""
    blocks, count, _ = lines.shape
    length = places.shape[1]
    rows = np.empty((blocks, count, length), np.float32)
    for block in range(blocks):
        own = places[kinds[block]]
        for row in range(count):
            for n in range(length):
                rows[block, row, n] = lines[block, row, np.uint64(own[n])]
    return rows
