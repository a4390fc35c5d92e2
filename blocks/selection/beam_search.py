"""The compiled search for the sequence of blocks with the least distortion.

Each SIMD lane runs the split step of `CoarseLink.distortion` on one candidate after one path,
that is, one way of choosing the earlier blocks. A block costs the distortion with it, less that
of its memory alone. Its parts are chosen in turn, those still open being their first candidates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import compiled
from ..fiber.kerr import phasor
from ..simd import LANES, Index, Memory, Real, aligned_zeros, compiled_inline
from .candidates import Picks
from .coarse_link import CoarseLink
from .convolution import Samples, Table, convolve_lanes, response_table, twiddle_table

Points = NDArray[np.int8]
Scores = NDArray[np.float64]
#: The first of a run of dimensions, and the one after its last.
Rows = tuple[int, int]


class Tables(NamedTuple):
    """A coarse link for points on the grid of odd integers, with its phases in turns."""

    twiddles: Table
    responses: Table
    weights: Samples
    #: The mean phases of the memory alone, and of the memory with a block.
    memory_means: Samples
    block_means: Samples


def kernel_tables(link: CoarseLink, memory: int, length: int, scale: float) -> Tables:
    # The kernel counts a single polarization twice.
    weights = link.weights * scale**2 * link.polarizations / 2
    phases = weights, link.mean_phases(memory), link.mean_phases(memory + length)
    turns = [(phase / (2 * math.pi)).astype(np.float32) for phase in phases]
    return Tables(twiddle_table(2 * link.size), response_table(link.responses), *turns)


class BeamSearch:
    """One channel's search, which remembers the symbols that it has selected."""

    def __init__(self, tables: Tables, shape: tuple[int, int], parts: int, beam: int) -> None:
        """`shape` is the dimensions, and the symbols of the memory and a block together."""
        self._tables, self._parts = tables, parts
        samples = tables.responses.shape[-1]
        self._sent = aligned_zeros(shape[0] // 2, samples // 2, 2 * LANES)
        self._field = aligned_zeros(shape[0] // 2, samples, 2 * LANES)
        self._paths = np.zeros((beam, *shape), np.int8)

    def choose(self, candidates: Points, blocks_a_call: int) -> Picks:
        """The best path's picks (blocks, parts) among (candidates, dimensions, blocks, n)."""
        blocks = np.ascontiguousarray(candidates.transpose(2, 0, 1, 3))
        totals = np.full(len(self._paths), np.inf)
        totals[0] = 0
        origins = np.zeros((len(blocks), self._parts, len(totals)), np.intp)
        for first in range(0, len(blocks), blocks_a_call):
            run = slice(first, first + blocks_a_call)
            _search(
                blocks[run],
                self._paths,
                totals,
                origins[run],
                self._tables,
                self._sent,
                self._field,
            )
        return _trace_back(origins.reshape(-1, len(totals)), len(candidates)).reshape(
            len(blocks), -1
        )


@compiled_inline
def _turn(x: Memory, y: Memory, row: Index, weight: Real, mean: Real) -> None:
    first, second = x.row(row), y.row(row)
    turn = phasor((first.power() + second.power()) * weight - mean)
    x.set_row(row, first * turn)
    y.set_row(row, second * turn)


@compiled_inline
def _spread(sent: Memory, field: Memory, symbol: Index) -> None:
    point = sent.row(symbol)
    field.set_row(symbol * 2, point)
    field.set_row(symbol * 2 + 1, point.scaled(Real.of(0)))


@compiled_inline
def _add_error(sent: Memory, field: Memory, symbol: Index, errors: Memory) -> None:
    errors.set_vector(0, errors.vector(0) + (field.row(symbol * 2) - sent.row(symbol)).power())


@compiled
def lane_distortions(sent: Samples, field: Samples, tables: Tables, means: Samples) -> Samples:
    """The distortion of each lane of `sent`, which is (polarizations, symbols, 2 * LANES)."""
    polarizations, symbols, _ = sent.shape
    x, y = field[0], field[polarizations - 1]
    for symbol in range(polarizations * symbols):
        _spread(sent, field, symbol)
    for step in range(len(tables.responses)):
        for side in range(polarizations):
            convolve_lanes(field[side], tables.twiddles, tables.responses[step])
        if step < len(tables.weights):
            weight, mean = tables.weights[step], means[step]
            for row in range(2 * symbols):
                _turn(x, y, row, weight, mean[row])
    errors = np.zeros(LANES, np.float32)
    for symbol in range(polarizations * symbols):
        _add_error(sent, field, symbol, errors)
    return errors


@compiled
def _load(sent: Samples, lane: int, points: Points, rows: Rows, start: int) -> None:
    """Put some rows of points (dimensions, n) into a lane, from the symbol `start` on."""
    for dimension in range(rows[0], rows[1]):
        side, column = np.uint64(dimension // 2), np.uint64(dimension % 2 * LANES + lane)
        for n in range(points.shape[1]):
            sent[side, np.uint64(start + n), column] = points[np.uint64(dimension), np.uint64(n)]


@compiled
def _forget(
    paths: Points, totals: Scores, length: int, tables: Tables, sent: Samples, field: Samples
) -> None:
    """Move each path on by a block, and take its memory's own distortion off its total."""
    _, dimensions, symbols = paths.shape
    for path in range(len(paths)):
        for dimension in range(dimensions):
            for n in range(symbols):
                is_memory = n + length < symbols
                paths[path, dimension, n] = paths[path, dimension, n + length] if is_memory else 0
    if len(paths) == 1:
        totals[0] = 0
        return
    for first in range(0, len(paths), LANES):
        lanes = min(LANES, len(paths) - first)
        for lane in range(lanes):
            _load(sent, lane, paths[first + lane], (0, dimensions), 0)
        errors = lane_distortions(sent, field, tables, tables.memory_means)
        for lane in range(lanes):
            totals[first + lane] -= errors[lane]


@compiled
def _score(
    paths: Points, block: Points, rows: Rows, tables: Tables, sent: Samples, field: Samples
) -> Scores:
    """The distortion of each path with each candidate of the block on these rows, path by path."""
    count, dimensions, length = block.shape
    scores = np.empty(len(paths) * count)
    for first in range(0, len(scores), LANES):
        lanes = min(LANES, len(scores) - first)
        for lane in range(lanes):
            path, candidate = divmod(first + lane, count)
            _load(sent, lane, paths[path], (0, dimensions), 0)
            _load(sent, lane, block[candidate], rows, paths.shape[2] - length)
        errors = lane_distortions(sent, field, tables, tables.block_means)
        for lane in range(lanes):
            scores[first + lane] = errors[lane]
    return scores


@compiled
def _place(path: Points, points: Points, rows: Rows) -> None:
    """Make these rows of points (dimensions, n) the end of a path."""
    start = path.shape[1] - points.shape[1]
    for dimension in range(rows[0], rows[1]):
        for n in range(points.shape[1]):
            path[dimension, start + n] = points[dimension, n]


@compiled
def _repeats(paths: Points, newest: int, start: int) -> bool:
    """Whether an earlier path equals the newest from the symbol `start` on."""
    for path in range(newest):
        differences = 0
        for dimension in range(paths.shape[1]):
            for n in range(start, paths.shape[2]):
                differences += paths[path, dimension, n] != paths[newest, dimension, n]
        if not differences:
            return True
    return False


@compiled
def _search(
    blocks: Points,
    paths: Points,
    totals: Scores,
    origins: Picks,
    tables: Tables,
    sent: Samples,
    field: Samples,
) -> None:
    """Extend the paths, which stay in order with the best first, by each of the blocks.

    `origins` (blocks, parts, paths) takes each path's parent times the candidates, plus its pick.
    A path that is not in use has an infinite total.
    """
    _, count, dimensions, length = blocks.shape
    beam, parts = len(paths), origins.shape[1]
    for index in range(len(blocks)):
        block = blocks[index]
        _forget(paths, totals, length, tables, sent, field)
        for path in range(beam):
            _place(paths[path], block[0], (0, dimensions))
        for part in range(parts):
            rows = (part * dimensions // parts, (part + 1) * dimensions // parts)
            scores = _score(paths, block, rows, tables, sent, field)
            for origin in range(len(scores)):
                scores[origin] += totals[origin // count]
            parents, before = paths.copy(), totals.copy()
            is_last = part == parts - 1
            totals[:] = np.inf
            kept = 0
            while kept < beam:
                origin = int(scores.argmin())
                if scores[origin] == np.inf:
                    break
                parent, candidate = divmod(origin, count)
                _place(paths[kept], parents[parent], (0, dimensions))
                _place(paths[kept], block[candidate], rows)
                # Of paths that leave the same memory, only the best can win.
                if not _repeats(paths, kept, length if is_last else 0):
                    totals[kept] = scores[origin] if is_last else before[parent]
                    origins[index, part, kept] = origin
                    kept += 1
                scores[origin] = np.inf


@compiled
def _trace_back(origins: Picks, count: int) -> Picks:
    picks = np.empty(len(origins), np.intp)
    path = 0
    for stage in range(len(origins) - 1, -1, -1):
        path, picks[stage] = divmod(origins[stage, path], count)
    return picks
