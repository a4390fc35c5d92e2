"""`CoarseLink.distortion`, compiled, with a sequence of its own in each SIMD lane."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.compiled import compiled
from ..common.simd import LANES, Complex, Index, Memory, Real, aligned_zeros, compiled_inline
from ..common.simd_math import phasor
from .coarse_link import CoarseLink, window_samples
from .convolution import Samples, Table, convolve_lanes, response_table, twiddle_table
from .lane_subcarriers import (
    Multiplexer,
    Subcarriers,
    demultiplex,
    empty_multiplexer,
    multiplex,
    subcarrier_tables,
)
from .subcarrier_link import Framing, SubcarrierLink

Points = NDArray[np.int8]


class LaneLink(NamedTuple):
    """A coarse link for points on the grid of odd integers, with its phases in turns."""

    twiddles: Table
    responses: Table
    weights: Samples
    #: The mean phases of the memory alone, and of the memory with a block. They are (blocks,
    #: steps, samples), for the blocks after which the window's places repeat.
    memory_means: Samples
    block_means: Samples
    #: The carrier recovery's symbols on either side, and a symbol's mean energy.
    phase_reach: int
    mean_energy: float
    subcarriers: Subcarriers | None


class Lanes(NamedTuple):
    """One thread's tiles, which are (polarizations, symbols or samples, 2 * LANES)."""

    sent: Samples
    field: Samples
    #: For each lane, the sums of |r - s|^2, Im(r s*) and |s|^2: (3, LANES).
    sums: Samples
    #: The last two as running sums over the symbols, from zero: (symbols + 1, 2 * LANES).
    running: Samples
    multiplexer: Multiplexer | None


def lane_link(link: CoarseLink, memory: int, length: int, scale: float) -> LaneLink:
    alone, with_block = link.mean_phases(memory), link.mean_phases(memory + length)
    return _tables(link, [alone], [with_block], scale, None)


def subcarrier_lane_link(link: SubcarrierLink, framing: Framing, scale: float) -> LaneLink:
    subcarriers = subcarrier_tables(link, framing)
    alone = [link.occupied_phases(rows[: framing.held]) for rows in subcarriers.places]
    with_block = [link.occupied_phases(rows) for rows in subcarriers.places]
    return _tables(link, alone, with_block, scale, subcarriers)


def _tables(
    link: CoarseLink,
    memory_phases: list[NDArray[np.float64]],
    block_phases: list[NDArray[np.float64]],
    scale: float,
    subcarriers: Subcarriers | None,
) -> LaneLink:
    return LaneLink(
        twiddles=twiddle_table(window_samples(link.size)),
        responses=response_table(link.responses),
        # The kernel counts a single polarization twice.
        weights=in_turns(link.weights * scale**2 * link.polarizations / 2),
        memory_means=in_turns(np.array(memory_phases)),
        block_means=in_turns(np.array(block_phases)),
        phase_reach=link.phase_reach,
        mean_energy=link.polarizations / scale**2,
        subcarriers=subcarriers,
    )


def in_turns(phases: NDArray[np.float64]) -> Samples:
    return (phases / (2 * math.pi)).astype(np.float32)


def empty_lanes(polarizations: int, size: int, subcarriers: Subcarriers | None = None) -> Lanes:
    """With subcarriers, `sent` holds symbols in the stream's order, which is not the window's."""
    symbols = size if subcarriers is None else subcarriers.places.shape[1]
    return Lanes(
        sent=aligned_zeros(polarizations, symbols, 2 * LANES),
        field=aligned_zeros(polarizations, window_samples(size), 2 * LANES),
        sums=aligned_zeros(3, LANES),
        running=aligned_zeros(size + 1, 2 * LANES),
        multiplexer=subcarriers and empty_multiplexer(subcarriers, polarizations, size),
    )


@compiled_inline
def _spread(sent: Memory, field: Memory, symbol: Index) -> None:
    point = sent.row(symbol)
    field.set_row(symbol * 2, point)
    field.set_row(symbol * 2 + 1, point.scaled(Real.of(0)))


@compiled_inline
def _turn(x: Memory, y: Memory, row: Index, weight: Real, mean: Real) -> None:
    first, second = x.row(row), y.row(row)
    turn = phasor((first.power() + second.power()) * weight - mean)
    x.set_row(row, first * turn)
    y.set_row(row, second * turn)


@compiled_inline
def _compare(sent: Memory, field: Memory, symbol: Index, sums: Memory) -> None:
    point, received = sent.row(symbol), field.row(symbol * 2)
    terms = (received - point).power(), received.times_conjugate(point).im, point.power()
    for row, term in enumerate(terms):
        sums.set_vector(row * LANES, sums.vector(row * LANES) + term)


@compiled_inline
def _accumulate(
    sent: Memory, field: Memory, symbol: Index, running: Memory, before: Index, after: Index
) -> None:
    point = sent.row(symbol)
    terms = Complex(field.row(symbol * 2).times_conjugate(point).im, point.power())
    running.set_row(after, running.row(before) + terms)


@compiled(_nrt=False)
def _discount_recovery(window: Samples, lanes: Lanes, link: LaneLink) -> None:
    """Add `CoarseLink.recovery_change` to each lane's squared error."""
    field, sums, running = lanes.field, lanes.sums, lanes.running
    polarizations, symbols, _ = window.shape
    for n in range(symbols):
        for side in range(polarizations):
            _accumulate(window[side], field[side], n, running, n + side, n + 1)
    reach, mean_energy = link.phase_reach, np.float32(link.mean_energy)
    weight = np.float32(1 / (2 * reach * link.mean_energy))
    for n in range(-reach, symbols + reach):
        first, end = max(n - reach, 0), min(n + reach + 1, symbols)
        before, after = min(max(n, 0), symbols), min(max(n + 1, 0), symbols)
        for lane in range(LANES):
            own = running[after, lane] - running[before, lane]
            energy = running[after, LANES + lane] - running[before, LANES + lane]
            phase = (running[end, lane] - running[first, lane] - own) * weight
            sums[0, lane] += phase * (phase * (energy if energy else mean_energy) - own - own)


@compiled(_nrt=False)
def load(sent: Samples, lane: int, points: Points, first: int, end: int, start: int) -> None:
    """Put the rows `first` to `end` of points (dimensions, n) in a lane, from symbol `start`."""
    for dimension in range(first, end):
        side, column = np.uint64(dimension // 2), np.uint64(dimension % 2 * LANES + lane)
        for n in range(points.shape[1]):
            sent[side, np.uint64(start + n), column] = points[np.uint64(dimension), np.uint64(n)]


@compiled(_nrt=False)
def _launch(
    lanes: Lanes,
    link: LaneLink,
    side: int,
    multiplexer: Multiplexer | None,
    tables: Subcarriers | None,
) -> None:
    """Take a polarization to the first step. The compiler keeps only the branch that applies."""
    sent, field = lanes.sent[side], lanes.field[side]
    if multiplexer is None or tables is None:
        for symbol in range(len(sent)):
            _spread(sent, field, symbol)
        convolve_lanes(field, link.twiddles, link.responses[0])
    else:
        multiplex(multiplexer, tables, side, sent, field, link.twiddles)


@compiled(_nrt=False)
def _receive(
    lanes: Lanes, link: LaneLink, multiplexer: Multiplexer | None, tables: Subcarriers | None
) -> None:
    """From the last step to the sums."""
    window = lanes.sent if multiplexer is None else multiplexer.window
    lanes.sums.fill(0)
    for side in range(len(window)):
        sent, field = window[side], lanes.field[side]
        if multiplexer is None or tables is None:
            convolve_lanes(field, link.twiddles, link.responses[-1])
        else:
            demultiplex(multiplexer.spectra, tables, field, link.twiddles)
        for symbol in range(len(sent)):
            _compare(sent, field, symbol, lanes.sums)
    if link.phase_reach:
        _discount_recovery(window, lanes, link)


@compiled(_nrt=False)
def propagate(lanes: Lanes, link: LaneLink, means: Samples, mean_share: float) -> None:
    """Fill in the sums of the symbols that are loaded, less the phases `means` (steps, samples)."""
    field = lanes.field
    polarizations, samples, _ = field.shape
    x, y = field[0], field[polarizations - 1]
    for step in range(len(link.weights)):
        for side in range(polarizations):
            if step:
                convolve_lanes(field[side], link.twiddles, link.responses[step])
            else:
                _launch(lanes, link, side, lanes.multiplexer, link.subcarriers)
        weight = link.weights[step]
        for row in range(samples):
            _turn(x, y, row, weight, means[step, row] * np.float32(mean_share))
    _receive(lanes, link, lanes.multiplexer, link.subcarriers)
