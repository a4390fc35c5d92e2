"""The coupled-band solver's plan for a link."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, GraphError
from flowpas.parallel import thread_count

from ...common.bands import band_rate, in_slots, merged, overlap, spills
from ...common.link import Amplifier, Span
from ...common.overlap_save import Series, Stage
from ...common.sections import STEP_LENGTHS, Section, by_kind, split_link, step_lengths
from ..interference import GROWTH, Interference
from ..kernel.delayed import DelayedStream, Samples
from ..solver import SECONDS_A_FILTERING, Job, KernelStage, Solver, Steps
from .plan import BandGrid, BandTiling
from .tables import Coupling

#: The most steps that a span of coupled bands may take.
MAX_BAND_STEPS = 10_000
# Bands that are sampled up to this much faster than they need to be stay as they are.
_SPARE_RATE = 1.3
_MORE_STEPS = 1.19
# The walk-off filters have the common loss, so a step may tilt a channel by these nepers only.
_TILT_A_STEP = 0.03
_CACHED_SIZE = 2048
_SECONDS_A_STEP = 1.6e-9
_SECONDS_A_NEIGHBOUR = 0.015e-9
# The widest vectors, which decide the size of a strip.
_LANES = 16


class CoupledBands:
    """How a grid goes through a link. Making one is quick, and loads no compiled code.

    `errors` describes the whole link, of which `elements` may be a part.
    """

    #: For each span.
    steps: list[int]
    sections: list[Section]
    tiling: BandTiling

    def __init__(
        self,
        elements: Sequence[Span | Amplifier],
        grid: BandGrid,
        steps: int | Literal["auto"],
        errors: Interference | None = None,
    ) -> None:
        self.grid = grid
        self._elements = elements
        errors = errors or Interference(elements, grid.plan, grid.polarizations, grid.wavelength)
        spans = [element for element in elements if isinstance(element, Span)]
        self._enough = enough = list(map(_with_tilt, errors.steps(elements), spans))
        self.doubts = errors.doubts(steps, enough)
        if steps == "auto":
            self._plan_cheapest(enough)
            return
        if not self._plan([steps if count else 1 for count in enough]):
            raise GraphError(
                f"has channels that walk too far apart within one of {steps} steps. Raise `steps`, "
                "or use `steps: auto`.",
                param="steps",
            )

    def _plan(self, steps: list[int]) -> bool:
        """Take these steps for the spans, unless no tile holds one's walk-off."""
        if max(steps) > MAX_BAND_STEPS:
            raise GraphError(
                f"would take {max(steps):,} steps a span, and the limit for coupled bands is "
                f"{MAX_BAND_STEPS:,}. Lower the power or `steps`, or use `solver: full_field`.",
                param="steps",
            )
        sections = split_link(self._elements, steps, self.grid.wavelength, GROWTH)
        tiling = BandTiling.fastest(sections, self.grid)
        if tiling is None or tiling.size > _CACHED_SIZE:
            # The longest step sets the tile's size, so steps to spare go into evening them out.
            growth = self._least_growth(steps)
            sections = split_link(self._elements, steps, self.grid.wavelength, growth)
            tiling = BandTiling.fastest(sections, self.grid)
        if tiling is not None:
            self.steps, self.sections, self.tiling = steps, sections, tiling
        return tiling is not None

    def _least_growth(self, steps: list[int]) -> float:
        """The least with which no span begins with a longer step than accuracy allows."""
        spans = [element for element in self._elements if isinstance(element, Span)]
        kinds = set(zip(spans, steps, self._enough, strict=True))
        for growth in np.linspace(0, GROWTH, 10, endpoint=False).tolist():
            if all(
                step_lengths(span, count, growth)[0] <= step_lengths(span, enough, GROWTH)[0]
                for span, count, enough in kinds
                if enough
            ):
                return float(growth)
        return GROWTH

    def _plan_cheapest(self, enough: list[int]) -> None:
        """With many channels, more steps than enough may cost less, as they fit smaller tiles."""
        best, lowest = enough, math.inf
        for raised in itertools.count():
            steps = [max(math.ceil(count * _MORE_STEPS**raised), 1) for count in enough]
            if not self._plan(steps):
                continue
            if self.tiling.size <= _CACHED_SIZE and not raised:
                return
            if (cost := self.tiling.cost(self.sections)) < lowest:
                best, lowest = steps, cost
            if sum(steps) >= lowest or max(steps) * _MORE_STEPS > MAX_BAND_STEPS or not any(enough):
                break
        self._plan(best)

    def stream(self, rng: np.random.Generator) -> DelayedStream:
        """A new stream of (bands x polarizations, samples), whose noise is drawn from `rng`."""
        from .stream import BandStream

        keys = rng.integers(2**63, size=len(self.sections)).tolist()
        return BandStream(self.sections, keys, self.tiling)

    def run_periodic(self, bands: NDArray[np.complexfloating], rng: np.random.Generator) -> Samples:
        """Propagate one period of a field that is (bands, polarizations, samples)."""
        stream = self.stream(rng)
        margin = stream.delay
        rows = bands.reshape(-1, bands.shape[-1]).astype(np.complex64)
        repeated = np.pad(rows, ((0, 0), (margin, margin)), mode="wrap")
        output = np.concatenate([stream.push(repeated), stream.flush()], axis=1)
        return output[:, margin:-margin].reshape(bands.shape)

    def _couplings(self) -> list[Coupling]:
        """Of each kind of span with a Kerr effect."""
        kinds = by_kind([section for section in self.sections if section.weights.any()])
        size = self.tiling.size
        return [Coupling(self.grid, one, size) for one in kinds.values()]

    @property
    def _delay(self) -> int:
        kinds = by_kind(self.sections)
        renewals = {
            kind: sum(step.renews for step in self.tiling.steps(section))
            for kind, section in kinds.items()
        }
        return self.tiling.guard * sum(renewals[section.kind] for section in self.sections)

    def seconds(self, samples: float) -> float:
        """The time on one core for this many samples of each band, roughly."""
        grid, tiling = self.grid, self.tiling
        reach = max((float(one.reach.mean()) for one in self._couplings()), default=0.0)
        # Two polarizations mix twice as many signals for each sample.
        neighbours = min(2 * reach, grid.channels) * grid.polarizations
        each = _SECONDS_A_STEP + _SECONDS_A_NEIGHBOUR * neighbours
        strip = tiling.hop * _LANES // grid.polarizations
        whole = math.ceil((samples + self._delay) / strip) * strip
        return each * tiling.cost(self.sections) * whole * grid.channels * grid.polarizations

    def memory(self) -> float:
        """Bytes of tables and state, roughly."""
        grid, size = self.grid, self.tiling.size
        kinds = {section.kind: len(section.gaps) for section in self.sections}
        responses = sum(min(gaps, 4 * STEP_LENGTHS) for gaps in kinds.values()) * size
        # A strip is held as tiles and drives, and as input and output that wait.
        strips = 3 * thread_count() * _LANES * size
        # The overlaps, and the sent symbols that wait as long.
        carried = 3 * self._delay * grid.polarizations
        return 8 * grid.channels * (responses + strips + carried) + 30e6


def _with_tilt(steps: int, span: Span) -> int:
    if not steps or not span.tilt:
        return steps
    # The first and the last gain lie outside the comb.
    largest = max(map(abs, span.tilt.gains[1:-1]))
    return max(steps, min(math.ceil(largest / _TILT_A_STEP), STEP_LENGTHS))


class CoupledBandsSolver(Solver):
    """A band for each channel. It leaves out the four-wave mixing between them."""

    name = "coupled_bands"

    def __init__(self, job: Job, steps: Steps) -> None:
        field = job.field
        rate = band_rate(field.plan)
        is_fit = not spills(field) and 1 - 1e-9 <= field.sample_rate / rate <= _SPARE_RATE
        self._banded, self._before = (field, Series()) if is_fit else in_slots(field, rate)
        self.stored, self._after = self._banded, Series()
        self._filterings = 0 if is_fit else 1
        # Each band gets white noise, which must count once where they overlap.
        if overlap(self._banded) and (job.is_noisy or not is_fit):
            self.stored, self._after = in_slots(self._banded, own_part=True)
            self._filterings += 1
        if job.demand.whole:
            self.stored, merger = merged(self.stored, job.sample_rate)
            self._after = Series(self._after, merger)
        grid = BandGrid.of(self._banded)
        self._plan = CoupledBands(job.elements, grid, steps, Interference.of(job))
        self.steps = max(self._plan.steps)
        self.doubts = self._plan.doubts

    @staticmethod
    def objection(job: Job) -> str | None:
        if job.demand.whole and len(job.field.plan) > 1:
            return f"{job.demand.whole} needs the whole field"
        return Interference.of(job).objection_to_bands()

    def cost(self, symbols: int) -> Cost:
        samples = symbols * float(self._banded.per_symbol)
        filters = self._filterings * samples * math.prod(self._banded.lanes) * SECONDS_A_FILTERING
        return Cost(self._plan.seconds(samples) + filters, self._plan.memory(), threaded=True)

    def stream(self, rng: np.random.Generator) -> Stage:
        kernel = KernelStage(self._plan.stream(rng), self._banded.lanes)
        return Series(self._before, kernel, self._after)
