"""The tuned split-step solver, as a stream."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from flowpas.parallel import thread_count

from ...common.profile import Tilt
from ...common.sections import Section
from ...common.simd import LANES, aligned_zeros
from ..kernel.delayed import DelayedStream, Samples
from ..kernel.drives import Drives
from ..kernel.fft import padded, padding_shift, response_table, twiddle_table
from ..kernel.pipeline import run_pipeline
from ..kernel.strips import NONE, STAGE, STEP, fill_strips, lane_numbers, read_strips, run_stages
from .tiling import Tiling

# Work is counted in samples times steps, of about a nanosecond each. A call should outlast its
# overhead in Python, and yet return soon enough for Ctrl-C.
_LEAST_CALL = 1 << 20
_LARGEST_CALL = 1 << 26
# Threads follow one another a leg apart, so each idles for one leg of every batch.
_LEGS = 128
# A spare job keeps a thread busy while the job that it follows is held up.
_JOBS_A_THREAD = 2
_WORTH_A_THREAD = 1 << 25
_BYTES_A_THREAD = 1 << 21


class SplitStep(DelayedStream):
    """Propagates a stream of (polarizations, samples) through `sections`.

    Each section has a key for its noise. Strips follow the count of samples, never the chunks.
    `driven` lists each section's rotations that take a drive, which a subclass then provides.
    """

    def __init__(
        self,
        sections: Sequence[Section],
        keys: Sequence[int],
        tiling: Tiling,
        polarizations: int,
        driven: Sequence[list[int]] | None = None,
    ) -> None:
        self._tiling = tiling
        self._shift = padding_shift(tiling.size)
        self._twiddles = twiddle_table(tiling.size)
        self._tabulate(sections, keys, driven or [[]] * len(sections))
        self._carried = np.zeros((len(self._stages), tiling.overlap, 2, polarizations), np.float32)
        self._lane_numbers = lane_numbers(tiling.hop, polarizations)
        step_count = int(np.sum(self._stages["end_step"] - self._stages["first_step"] + 1))
        self._strip_work = LANES * tiling.size * step_count
        self._strips_a_thread = max(_BYTES_A_THREAD // (8 * LANES * tiling.size), _JOBS_A_THREAD)
        self._strips = aligned_zeros(0, padded(tiling.size, self._shift), 2, LANES)
        strip = tiling.hop * (LANES // polarizations)
        super().__init__(polarizations, strip, int(self._stages["delay"][-1]))

    def prepare(self, start: int, end: int) -> None:
        """Called before the input from `start` to `end` goes through the stages."""

    def drives(self) -> Drives | None:
        return None

    def _tabulate(
        self, sections: Sequence[Section], keys: Sequence[int], driven: Sequence[list[int]]
    ) -> None:
        tiling = self._tiling
        rows: dict[tuple[float, float, float, bool, Tilt | None], int] = {}
        steps: list[tuple[int, float, int]] = []
        stages: list[tuple[int, int, int, int, float, float, int]] = []
        # Like spans share their steps.
        ranges: dict[int, list[tuple[int, int]]] = {}
        delay = first_drive = 0
        for section, key, rotations in zip(sections, keys, driven, strict=True):
            if section.kind not in ranges:
                ranges[section.kind] = []
                drives = (rotations.index(n) if n in rotations else NONE for n in itertools.count())
                for stage in tiling.stages(section):
                    ranges[section.kind].append((len(steps), len(steps) + len(stage)))
                    for index, (gap, weight, tilt) in enumerate(stage):
                        response = (section.beta2, section.beta3, gap, index == 0, tilt)
                        row = rows.setdefault(response, len(rows))
                        steps.append((row, weight, next(drives) if weight else NONE))
            for first, end in ranges[section.kind]:
                delay += tiling.guard if end > first else 0
                stages.append((first, end, delay, first_drive, 1.0, 0.0, 0))
            first_drive += len(rotations)
            deviation = math.sqrt(section.noise_density * tiling.band.sample_rate)
            stages[-1] = (*stages[-1][:4], math.sqrt(section.gain), deviation, key)
        self._steps, self._stages = np.array(steps, STEP), np.array(stages, STAGE)

        fibers = {response[:2] for response in rows}
        phases = {fiber: tiling.band.phase(*fiber, tiling.size) for fiber in fibers}
        lag = 2 * np.pi * np.fft.fftfreq(tiling.size) * tiling.guard
        self._responses = np.empty((len(rows), tiling.size), np.complex64)
        for (beta2, beta3, gap, lags, tilt), row in rows.items():
            phase = phases[beta2, beta3] * gap - lags * lag
            gain = tiling.band.amplitudes(tilt, sections[0].centre, tiling.size) if tilt else 1
            self._responses[row] = response_table(gain * np.exp(1j * phase))

    def strips_at_once(self) -> int:
        """Strips wait until there is enough work for every thread."""
        threads = thread_count()
        strips = max(math.ceil(_WORTH_A_THREAD / self._strip_work), _JOBS_A_THREAD)
        # No more than that: the run's last batch makes all blocks upstream work beyond its end.
        return 1 if threads == 1 or strips > self._strips_a_thread else threads * _JOBS_A_THREAD

    def process(self, field: Samples, first_sample: int) -> Samples:
        batch = self._strips_a_thread * thread_count() * self.strip
        output = np.empty(field.shape, np.complex64)
        for start in range(0, field.shape[1], batch):
            samples = range(start, field.shape[1])[:batch]
            self.prepare(first_sample + samples.start, first_sample + samples.stop)
            self._process_batch(field, output, samples, first_sample)
        return output

    def _process_batch(
        self, field: Samples, output: Samples, samples: range, first_sample: int
    ) -> None:
        count = len(samples) // self.strip
        if len(self._strips) < count:
            self._strips = aligned_zeros(count, *self._strips.shape[1:])
        threads = min(thread_count(), math.ceil(count * self._strip_work / (4 * _LEAST_CALL)))
        strips_a_job = count if threads == 1 else max(count // (_JOBS_A_THREAD * threads), 1)
        job_work = strips_a_job * self._strip_work
        jobs = math.ceil(count / strips_a_job)
        legs = math.ceil(job_work / _LARGEST_CALL)
        if jobs > 1:
            # Only jobs on different legs can run together.
            legs = max(legs, min(job_work // _LEAST_CALL, _LEGS), 2 * threads)
        cuts = self._legs(legs)
        layout = self._tiling.size, self._tiling.overlap, self._shift

        def work(job: int, leg: int) -> None:
            first = job * strips_a_job
            end = min(first + strips_a_job, count)
            strips, start = self._strips[first:end], samples.start + first * self.strip
            if leg == 0:
                fill_strips(strips, field, start, *layout)
            stages = slice(cuts[leg], cuts[leg + 1])
            run_stages(
                strips,
                first_sample + start,
                self._stages[stages],
                self._carried[stages],
                self._steps,
                self._responses,
                self._twiddles,
                self._shift,
                self._lane_numbers,
                self.drives(),
            )
            if leg == len(cuts) - 2:
                read_strips(strips, output, start, *layout)

        run_pipeline(work, jobs, len(cuts) - 1)

    def _legs(self, count: int) -> list[int]:
        """The stage numbers that cut the link into about `count` legs of equal work."""
        done = np.cumsum(self._stages["end_step"] - self._stages["first_step"] + 1)
        inner = np.searchsorted(done, np.arange(1, count) * done[-1] / count, side="right")
        return sorted({0, *inner.tolist(), len(done)})
