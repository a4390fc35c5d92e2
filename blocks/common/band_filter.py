"""Filtering the sum of a field's bands into new bands.

It merges and splits a field, and is every receiver's channel filter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, FieldType
from flowpas.parallel import parallel_map
from flowpas.streams import SampledType

from .overlap_save import (
    Advance,
    OverlapSave,
    Samples,
    Series,
    Stacker,
    carrier,
    ifft,
    window_sizes,
)
from .phasors import phasors, phasors_of_turns

Reals = NDArray[np.float64]

#: A soft edge of a width w rings for this long over w.
RINGING = 6
_WIDEST_EDGE = 0.02
_LEAST_GUARD = 128
_SHORTEST_WINDOW = 4096
# The passbands of a wide comb are filtered so many at a time, unless that multiplies the bands
# to transform by more than the second number.
_GROUP = 16
_MOST_REPEATS = 1.5


class Bins(NamedTuple):
    """Bins of a window's spectrum, as many above the centre of an output band as below."""

    numbers: NDArray[np.int64]
    #: The centre lies this share of a bin above bin 0.
    remainder: float
    #: Of a bin, in Hz.
    width: float

    @property
    def frequencies(self) -> Reals:
        return (self.numbers - self.remainder) * self.width


@dataclass(frozen=True)
class Passband:
    """An output band, which takes `reach` Hz on either side of its centre through a response.

    What lies beyond the output's sample rate folds into it.
    """

    centre: float
    reach: float
    response: Callable[[Bins], NDArray[Any]]
    #: The one band to take, as of a waveform, whose rows do not add up. By default it is the sum.
    row: int | None = None
    #: The seconds by which the response delays the band as a whole. It rings around that time.
    delay: float = 0.0


class _Piece(NamedTuple):
    output: int
    target: slice
    band: int
    source: slice
    weights: Samples


class BandFilter:
    """Streams bands into passbands, at `ratio` times the sample rate.

    `memory` is how long the responses ring, in seconds. Making one is cheap: the tables come with
    the first `push`. A wide comb goes in groups of passbands. Their windows stay in the cache, and
    need not span the walk-off of the whole comb.
    """

    def __init__(
        self, stream: SampledType, passbands: Sequence[Passband], ratio: Fraction, memory: float
    ) -> None:
        self._stream, self._ratio = stream, ratio
        centres = np.array(_centres(stream))
        sources = [_sources(stream, centres, passband) for passband in passbands]
        count = math.ceil(len(passbands) / _GROUP)
        ends = [n * len(passbands) // count for n in range(count + 1)]
        parts = [slice(*pair) for pair in pairwise(ends)]
        transforms = sum(len(set().union(*sources[part])) for part in parts)
        if transforms > _MOST_REPEATS * len(set().union(*sources)):
            parts = [slice(None)]
        self._groups = [
            _Group(stream, passbands[part], sources[part], ratio, memory, len(parts) > 1)
            for part in parts
        ]
        self._stacker = Stacker()

    def push(self, bands: Samples) -> Samples | None:
        """(bands, polarizations, n) in; (passbands, polarizations, m) out, or None at first."""
        return self._stacker.push(*parallel_map(lambda group: group.push(bands), self._groups))

    def flush(self) -> Samples | None:
        return self._stacker.push(*parallel_map(_Group.flush, self._groups))

    def cost(self, symbols: int) -> Cost:
        ratio, polarizations = float(self._ratio), self._stream.polarizations
        rows = [len(group.used) + len(group.passbands) * ratio for group in self._groups]
        samples = symbols * float(self._stream.per_symbol) * sum(rows) * polarizations
        windows = [
            8 * polarizations * n * one.size for n, one in zip(rows, self._groups, strict=True)
        ]
        # Groups that are ahead wait for the last one.
        latest = max(group.lag for group in self._groups)
        waiting = sum(len(one.passbands) * (latest - min(one.lag, 0)) for one in self._groups)
        memory = 2 * sum(windows) + 4 * max(windows) + 8 * polarizations * ratio * waiting
        return Cost(10e-9 * samples, memory, threaded=True)


def _centres(stream: SampledType) -> Sequence[float]:
    return stream.bands if isinstance(stream, FieldType) else [0.0] * stream.channels


def _sources(stream: SampledType, centres: Reals, passband: Passband) -> list[int]:
    """The bands that reach into a passband."""
    if passband.row is not None:
        return [passband.row]
    reach = passband.reach + stream.sample_rate / 2
    return np.flatnonzero(abs(centres - passband.centre) < reach * (1 - 1e-9)).tolist()


class _Group:
    """Passbands that share their windows. With `lags`, what delay they share is a plain one."""

    def __init__(
        self,
        stream: SampledType,
        passbands: Sequence[Passband],
        sources: Sequence[list[int]],
        ratio: Fraction,
        memory: float,
        lags: bool,
    ) -> None:
        self._stream, self._sources, self._ratio = stream, sources, ratio
        self.passbands = passbands
        self.used = sorted(set().union(*sources))
        delays = np.array([passband.delay for passband in passbands]) * stream.sample_rate
        middle = float(delays.max() + delays.min()) / 2 if lags else 0.0
        #: In input samples, and whole in output samples too.
        self.lag = ratio.denominator * round(middle / ratio.denominator)
        guard = memory * stream.sample_rate + abs(delays - self.lag).max()
        guard = max(guard * (1 - 1e-9), _LEAST_GUARD)
        shortest = math.ceil(_SHORTEST_WINDOW / ratio) if ratio <= 1 else _SHORTEST_WINDOW // 2
        self.size, self._guard = window_sizes(guard, ratio, shortest)
        self._stages: Series | None = None

    def push(self, bands: Samples) -> Samples | None:
        if self._stages is None:
            self._make_tables()
            windows = OverlapSave(self._filter, self.size, self._guard, self._ratio)
            delay = Advance(-int(self.lag * self._ratio))
            self._stages = Series(windows, delay) if self.lag else Series(windows)
        return self._stages.push(bands[self._rows])

    def flush(self) -> Samples | None:
        return self._stages.flush() if self._stages else None

    def _make_tables(self) -> None:
        used, centres, rate = self.used, _centres(self._stream), self._stream.sample_rate
        is_run = bool(used) and used[-1] - used[0] < len(used)
        self._rows = slice(used[0], used[-1] + 1) if is_run else used
        inputs = np.array([centres[band] for band in used])
        outputs = np.array([passband.centre for passband in self.passbands])
        origins = [[centres[band] for band in bands] for bands in self._sources]
        if origins == [[centre] for centre in outputs]:
            # No band moves, so none needs a carrier.
            inputs, outputs = np.zeros_like(inputs), np.zeros_like(outputs)
        self._output_size = int(self.size * self._ratio)
        self._inputs = _Carriers(inputs, rate, self.size, self.size)
        self._outputs = _Carriers(-outputs, rate, self.size, self._output_size)
        self._edges = edge_shares(self._stream)
        self._pieces = [piece for n in range(len(outputs)) for piece in self._route(n)]

    def _route(self, output: int) -> Iterator[_Piece]:
        """Runs of bins that go from the bands into one output, with their weights."""
        passband, size = self.passbands[output], self.size
        width = self._stream.sample_rate / size
        reach = math.ceil(passband.reach / width)
        bins = Bins(np.arange(-reach, reach + 1), -self._outputs.remainders[output], width)
        response = passband.response(bins) * float(self._ratio * size)
        if self.lag:
            turns = bins.frequencies * self.lag / self._stream.sample_rate
            response = response * phasors_of_turns(turns)
        for band in self._sources[output]:
            row = self.used.index(band)
            numbers = bins.numbers - self._outputs.bins[output] - self._inputs.bins[row]
            shares = abs(numbers - self._inputs.remainders[row]) / size
            weights = response.astype(np.complex64)
            outer = np.flatnonzero(shares >= 0.5 - abs(self._edges[band]) - 1e-9)
            weights[outer] *= fade_out(shares[outer], 0.5, self._edges[band])
            lit = np.flatnonzero(weights)
            if not len(lit):
                continue
            source, target = numbers % size, bins.numbers % self._output_size
            wraps = np.flatnonzero((source == 0) | (target == 0))
            cuts = [lit[0], *wraps[(wraps > lit[0]) & (wraps <= lit[-1])], lit[-1] + 1]
            for start, stop in pairwise(cuts):
                runs = [slice(side[start], side[start] + stop - start) for side in (target, source)]
                yield _Piece(output, runs[0], row, runs[1], weights[start:stop].copy())

    def _filter(self, window: Samples, start: int) -> Samples:
        # Only with a factor does numpy stay in single precision. The weights undo it.
        spectra = np.fft.fft(self._inputs.applied(window, start), norm="forward")
        filtered = np.zeros((len(self.passbands), window.shape[1], self._output_size), np.complex64)
        for piece in self._pieces:
            part = spectra[piece.band, :, piece.source] * piece.weights
            filtered[piece.output, :, piece.target] += part
        return self._outputs.applied(ifft(filtered), start)


class _Carriers:
    """Frequency shifts, each a whole number of a window's bins and a remainder in time."""

    def __init__(self, frequencies: Reals, sample_rate: float, size: int, samples: int) -> None:
        self._frequencies, self._sample_rate = frequencies.tolist(), sample_rate
        in_bins = frequencies / sample_rate * size
        self.bins = np.round(in_bins).astype(np.int64)
        self.remainders = in_bins - self.bins
        ramp = np.arange(samples if abs(self.remainders).max(initial=0) > 1e-9 else 1) / samples
        self._ramps = phasors(2 * np.pi * np.outer(self.remainders, ramp))

    def applied(self, window: Samples, start: int) -> Samples:
        if not any(self._frequencies):
            return window
        phases = [carrier(frequency, self._sample_rate, start) for frequency in self._frequencies]
        return window * (np.array(phases, np.complex64)[:, None] * self._ramps)[:, None]


def edge_shares(stream: SampledType) -> Reals:
    """The share of the sample rate on either side of each band's edge over which it fades.

    What lies there goes to both edges, and keeps its power.
    """
    return np.minimum(clear_shares(stream) / 2, _WIDEST_EDGE)


def clear_shares(stream: SampledType) -> Reals:
    """What each band's channels leave free at either edge, as a share of the sample rate."""
    filled = np.full(stream.lanes[0], stream.baud * (1 + stream.rolloff))
    if isinstance(stream, FieldType):
        distances = abs(np.subtract.outer(stream.centres, stream.bands))
        widths = 2 * distances.min(axis=1) + [channel.width for channel in stream.plan]
        # A solver may leave out the channels that nobody takes.
        widths[distances.min(axis=1) > stream.sample_rate / 2] = 0
        filled[:] = 0
        np.maximum.at(filled, distances.argmin(axis=1), widths)
    return (1 - filled / stream.sample_rate) / 2


def fade_out(x: Reals, middle: float, half_width: float) -> Reals:
    """From 1 to 0 around `middle`. Its square and that of its mirror image add up to 1."""
    into_fade = np.clip((x - middle) / max(2 * half_width, 1e-12) + 0.5, 0, 1)
    return np.sin(np.pi / 2 * np.cos(np.pi / 2 * into_fade) ** 2) * (into_fade < 1)


def taper(x: Reals, flat: float, stop: float) -> Reals:
    """1 up to `flat`, and a raised cosine down to 0 at `stop`."""
    into_edge = np.clip((abs(x) - flat) / max(stop - flat, 1e-12), 0, 1)
    return np.cos(np.pi / 2 * into_edge) ** 2 * (into_edge < 1)
