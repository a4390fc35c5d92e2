"""The focused solver as a stream: the outer channels' samples, the drives, and the groups."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flowpas.parallel import parallel_map, thread_count

from ...common.band_filter import taper
from ...common.overlap_save import Advance, Samples, Series, Stacker, Stage, joined, signed_bins
from ...common.simd import LANES, aligned_zeros
from ..full_field.split_step import SplitStep
from ..kernel.drives import TAPS, Drives, spline_weights
from ..kernel.fft import NO_PADDING, padded, padding_shift, spectrum_order, twiddle_table
from ..kernel.noise import amplify
from ..kernel.strips import lane_numbers
from ..solver import KernelStage
from .group import Group
from .lending import Workshop, lend_power

# A drive's passband is flat up to the first of these shares of its sample rate, and ends at the
# second, beyond which the spline's images would count.
_PASSBAND = (0.38, 0.48)
# With fewer samples at a time, over all bands, the filters have no window for a second thread.
_LEAST_INPUT = 3 << 18
# The most samples of the outer channels that wait so that another thread has a strip to make.
_MOST_HELD = 1 << 22


class Window:
    """The samples from `origin` to `end` of a long stream, in memory that is used again."""

    def __init__(self, lanes: tuple[int, ...], origin: int, room: int = 0) -> None:
        self.samples = np.empty((*lanes, room), np.complex64)
        self.origin = self.end = origin

    def extend(self, count: int, keep: int) -> Samples:
        """Room for `count` more. Those before the number `keep` are no longer needed."""
        if self.end + count - self.origin > self.samples.shape[-1]:
            keep = min(max(keep, self.origin), self.end)
            kept = self.samples[..., keep - self.origin : self.end - self.origin]
            needed = kept.shape[-1] + count
            if needed > self.samples.shape[-1]:
                self.samples = np.empty((*kept.shape[:-1], needed + needed // 4), np.complex64)
            self.samples[..., : kept.shape[-1]] = kept
            self.origin = keep
        self.end += count
        return self.samples[..., self.end - count - self.origin : self.end - self.origin]


class _DriveMaker:
    """Makes a group's drives as its kernel asks for them, in strips on a fixed grid."""

    def __init__(self, group: Group, key: int, polarizations: int) -> None:
        self._loans = loans = group.loans
        self._share, self._group_size = group.rates.outer_share, group.tiling.size
        self.driven = loans.driven
        self.strip = (loans.size - loans.overlap) * LANES * 2 // polarizations**2
        self._shift = padding_shift(loans.size)
        self._noise = noise = aligned_zeros(loans.size, 2, LANES)
        if any(visits["deviation"].any() for visits in loans.visits):
            amplify(noise, 0, loans.size, NO_PADDING, 0.0, 1.0, key, lane_numbers(1, 1), 0, LANES)
        self._weights = spline_weights(self._share.denominator)
        frequencies = signed_bins(loans.size)[spectrum_order(loans.size)] / loans.size
        # Faster changes of the power carry nothing from the received channel into itself.
        width = group.focus.plan[group.focus.received].width / group.rates.outer
        flat, stop = np.multiply(_PASSBAND, min(width / _PASSBAND[1], 1))
        passband = taper(frequencies, flat, stop) / np.sinc(frequencies) ** TAPS
        self._bins = np.array([frequencies, passband], np.float32)
        self._firsts = np.cumsum([0, *map(len, loans.driven)])
        self._polarizations = polarizations

    def begin(self, lag: int) -> None:
        """`lag` is how far the kernel's tiles reach back from its input."""
        self._window = Window((self._loans.drives, self._polarizations), self._first(-lag))

    @property
    def oldest_source(self) -> int:
        """The first sample of the outer channels that is still needed."""
        return self._window.end + self._loans.offsets[0]

    def sources_for(self, end: int) -> int:
        """How far the outer channels must be known for the group's samples up to `end`."""
        return self._strips_end(end) + self._loans.offsets[1] + self._loans.overlap

    def samples_from(self, known: int) -> int:
        """How far the group can go once the outer channels are known up to `known`."""
        reach = known - self._loans.offsets[1] - self._loans.overlap - self._window.end
        last = self._window.end + reach // self.strip * self.strip
        return math.floor((last - TAPS - 1) / self._share)

    def make(self, start: int, end: int, sources: Window) -> None:
        """Have the drives ready for the group's samples from `start` to `end`."""
        first = self._window.end
        self._window.extend(self._strips_end(end) - first, keep=self._first(start))
        spans = [span for span, driven in enumerate(self.driven) if driven]
        strips = range(first, self._window.end, self.strip)
        jobs = [(strip, span) for strip in strips for span in spans]
        parallel_map(lambda job: self._lend(*job, sources), jobs)

    def drives(self) -> Drives:
        """What one call of the kernel needs."""
        size, window = self._group_size, self._window
        coarse = aligned_zeros(math.ceil(size * self._share) + TAPS + 1, 2, LANES)
        fine = aligned_zeros(padded(size, padding_shift(size)), 2, LANES)
        numerator = self._share.numerator
        return Drives(window.samples, window.origin, numerator, self._weights, coarse, fine)

    def _first(self, sample: int) -> int:
        return math.floor(sample * self._share) - 1

    def _strips_end(self, end: int) -> int:
        missing = math.ceil(end * self._share) + TAPS + 1 - self._window.end
        return self._window.end + max(math.ceil(missing / self.strip), 0) * self.strip

    def _lend(self, first_sample: int, span: int, sources: Window) -> None:
        loans, window = self._loans, self._window
        drives = window.samples[self._firsts[span] : self._firsts[span + 1]]
        tiles = aligned_zeros(4 + len(drives), padded(loans.size, self._shift), 2, LANES)
        tables = self._bins, twiddle_table(loans.size), self._shift, loans.overlap, self._noise
        shop = Workshop(*tables, np.empty_like(self._bins), tiles[:4])
        streams = sources.samples, sources.origin, drives, window.origin
        lend_power(*streams, first_sample, span, loans.visits[span], loans.loans, tiles[4:], shop)


class _DrivenGroup(SplitStep):
    """A group's split step, which draws on the stream's outer channels."""

    def __init__(
        self, group: Group, stream: "FocusedStream", keys: Sequence[int], polarizations: int
    ) -> None:
        self.maker, self._stream = _DriveMaker(group, keys[-1], polarizations), stream
        super().__init__(group.sections, keys[:-1], group.tiling, polarizations, group.loans.driven)
        self._lag = self.delay + group.tiling.overlap
        self.maker.begin(self._lag)

    def drives(self) -> Drives:
        return self.maker.drives()

    def prepare(self, start: int, end: int) -> None:
        sources = self._stream.sources_up_to(self.maker.sources_for(end))
        self.maker.make(start - self._lag, end, sources)


@dataclass(frozen=True)
class Filters:
    """What stands around the kernels."""

    #: From the field to a band for each group, and to one for each channel that lends.
    inner: Stage
    outer: Stage | None
    #: From each group to its bands of the output.
    finishes: Sequence[Stage]
    #: From the field to the output's last bands, which are merely dispersed.
    rest: Stage | None


class FocusedStream:
    """From a field to the bands of the solver's output. `lanes` are those of the outer filter."""

    def __init__(
        self,
        groups: Sequence[Group],
        filters: Filters,
        lanes: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        self._filters, self._stacker = filters, Stacker()
        self._makers: list[_DriveMaker] = []
        self._stages: list[Series] = []
        for group, finish in zip(groups, filters.finishes, strict=True):
            keys = rng.integers(2**63, size=len(group.sections) + 1).tolist()
            kernel = _DrivenGroup(group, self, keys, lanes[1])
            self._makers.append(kernel.maker)
            stage = KernelStage(kernel, (1, lanes[1]))
            self._stages.append(Series(stage, Advance(group.advance), finish))
        self._piece = math.ceil(self._makers[0].strip / groups[0].rates.outer_share)
        # Growing to this in steps would copy a wide comb's samples many times over.
        first_strip = max(maker.sources_for(1) for maker in self._makers) - self._oldest_source
        self._sources = Window(lanes, self._oldest_source, first_strip + first_strip // 8)
        self._add_sources(-self._sources.end)[:] = 0
        self._waiting: Samples | None = None
        self._input: list[Samples] = []
        self._sent = 0
        self._spans = sum(map(bool, groups[0].loans.driven))
        self._most_strips = _MOST_HELD // (self._piece * max(math.prod(lanes), 1))

    def push(self, samples: Samples) -> Samples | None:
        self._input.append(samples)
        if thread_count() > 1 and sum(chunk.size for chunk in self._input) < _LEAST_INPUT:
            return None
        waiting, self._input = joined(*self._input), []
        rest = self._filter(lambda stage: Series(stage).push(waiting))
        known = min(maker.samples_from(self._sources.end) for maker in self._makers)
        ready = known - self._sent if self._filters.outer else math.inf
        # Each thread needs one span's strip of the drives to make.
        strips = math.ceil(thread_count() / self._spans) if self._spans else 1
        if 1 < strips <= self._most_strips:
            ready -= ready % (self._piece * strips)
        return self._stacker.push(*self._send(ready), *rest)

    def flush(self) -> Samples | None:
        rest = self._filter(lambda stage: Series(stage).flush(joined(*self._input)))
        pairs = zip(self._send(math.inf), self._stages, strict=True)
        return self._stacker.push(*(joined(band, stage.flush()) for band, stage in pairs), *rest)

    def sources_up_to(self, end: int) -> Window:
        """They lack samples only after the stream has ended, where the field is zero."""
        if end > self._sources.end:
            self._add_sources(end - self._sources.end)[:] = 0
        return self._sources

    @property
    def _oldest_source(self) -> int:
        return min(maker.oldest_source for maker in self._makers)

    def _add_sources(self, count: int) -> Samples:
        return self._sources.extend(count, keep=self._oldest_source)

    def _filter(self, through: Callable[[Stage], Samples | None]) -> list[Samples | None]:
        """Keep what the kernels need, and return the rest of the output, if it has any."""
        filters = self._filters
        self._waiting = joined(self._waiting, through(filters.inner))
        if filters.outer and (outer := through(filters.outer)) is not None:
            self._add_sources(outer.shape[-1])[:] = outer
        return [through(filters.rest)] if filters.rest else []

    def _send(self, most: float) -> list[Samples | None]:
        if self._waiting is None or most <= 0:
            return [None] * len(self._stages)
        count = int(min(most, self._waiting.shape[-1]))
        ready, self._waiting = self._waiting[..., :count], self._waiting[..., count:]
        self._sent += count
        # Pieces bound the drives' memory, and still give each thread a strip of them.
        piece = self._piece * max(thread_count(), 2)
        starts = range(0, count, piece)
        return [
            joined(*(stage.push(band[None, :, start : start + piece]) for start in starts))
            for band, stage in zip(ready, self._stages, strict=True)
        ]
