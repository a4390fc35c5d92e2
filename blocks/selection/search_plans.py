"""The two ways in which `split_step` searches: their windows, costs and limits.

Planning loads no compiler. `spread` and `memory` count the symbols of all subcarriers together.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from flowpas import GraphError, MappedAmplitudesType

from ..common.pilot_layout import PilotLayout
from ..common.subcarriers import Dealing
from .candidates import choice_count, part_count
from .coarse_link import CoarseLink, KerrSteps, window_samples
from .operations import (
    first_order_operations,
    recovery_operations,
    split_step_operations,
    subcarrier_operations,
)
from .subcarrier_link import Framing, SubcarrierLink

if TYPE_CHECKING:
    from .beam_search import PathSearch

#: From a channel's pilots to its search.
SearchMaker = Callable[[PilotLayout | None], "PathSearch"]

#: The most symbols of memory that a link's dispersion may ask for. A user may give more.
MAX_AUTO_MEMORY = 1024
#: The most samples times steps in the tables, and in all the trials of one block.
MAX_TABLE = 1 << 23
MAX_BLOCK_WORK = 1 << 30
#: The most samples times steps in the tables of all the places of a block among subcarriers.
MAX_SUBCARRIER_TABLES = 1 << 25

_LEAST_MEMORY = 8
_LEAST_ON_A_SUBCARRIER = 4
_SECONDS_PER_SAMPLE_STEP = 1.4e-9
_SECONDS_PER_PILOT_WINDOW = 3e-4
_SECONDS_PER_SCREENED_SAMPLE_STEP = 4e-9
_SECONDS_PER_SCREENED_PASS = 2.5e-4
_LANES = 16

# A screened search has a step for so many symbols of spread, and at least so many steps.
_SPREAD_A_STEP = 11
_LEAST_STEPS = 32
# The lanes of AVX2. Results must not depend on those of the processor at hand.
_STEPS_A_TILE = 8
# Its least memory, as a share of the spread, and its zeros for each symbol of memory.
_MEMORY_SHARE = 0.47
_ZEROS_SHARE = 0.8


@dataclass(frozen=True)
class Task:
    stream: MappedAmplitudesType
    dealing: Dealing
    #: One channel's, if the model has pilots.
    pilots: PilotLayout | None
    rolloff: float
    #: Over the whole link.
    steps: int
    spread: int
    memory: int | None
    width: int
    phase_window: int


class Plan(ABC):
    framing: Framing
    #: The window's symbols and samples.
    size: int
    samples: int
    #: Whether the link asks for more than `MAX_AUTO_MEMORY`.
    forgets: bool
    #: The places of a block among the subcarriers that have tables of their own.
    places = 1

    def __init__(self, task: Task) -> None:
        self.task, self.length = task, task.stream.length or 1
        self._parts, self._choices = part_count(task.stream), choice_count(task.stream)
        self._least = max(_LEAST_MEMORY, _LEAST_ON_A_SUBCARRIER * task.dealing.subcarriers)
        self._lay_out()

    @abstractmethod
    def _lay_out(self) -> None:
        """Set the attributes above."""

    @abstractmethod
    def searches(self, steps: KerrSteps) -> SearchMaker:
        """Make the tables, for the channels that have these steps."""

    @abstractmethod
    def block_work(self) -> int:
        """Samples times steps, over all the lanes that one block of one channel takes."""

    @abstractmethod
    def block_seconds(self) -> float: ...

    @abstractmethod
    def table_bytes(self) -> int: ...

    @abstractmethod
    def channel_bytes(self) -> int: ...

    @abstractmethod
    def _operations(self) -> float:
        """Of one block, for each polarization and each candidate of a state."""

    def report(self) -> dict[str, Any]:
        return {
            "memory": self.framing.past * self.task.dealing.subcarriers,
            "window": self.size,
            "kerr_steps": self.task.steps,
            "metric_operations": self._operations() / self.length,
        }

    def check_size(self) -> None:
        if self._table_size() > MAX_TABLE:
            raise GraphError(
                f"would take {self._extent()}, and the limit is "
                f"{self._most_product(MAX_TABLE):,} for their product. Give the metric fewer "
                "`steps` or less `memory`, or use shorter shaper blocks.",
                param="metric",
            )
        if self._table_size() * self.places > MAX_SUBCARRIER_TABLES:
            raise GraphError(
                f"would take {self._extent()}, with tables for {self.places:,} places of a block "
                "among the subcarriers, and the limit is "
                f"{self._most_product(MAX_SUBCARRIER_TABLES):,} for the product. Use fewer "
                "subcarriers, or give the metric fewer `steps`.",
                param="metric",
            )
        if self.block_work() > MAX_BLOCK_WORK:
            raise GraphError(
                f"would take {self._extent()} for {self._choices:,} candidates and a beam of "
                f"{self.task.width}: {self.block_work():.2g} samples times steps for each block, "
                f"and the limit is {MAX_BLOCK_WORK:.2g}. Use fewer flipping bits, or give the "
                "metric fewer `steps`, less `memory` or a narrower `beam`.",
                param="metric",
            )

    def _most_product(self, table_size: int) -> int:
        """A limit on the tables, in the terms of `_extent`."""
        return table_size * self.size * self.task.steps // self._table_size()

    def _extent(self) -> str:
        return f"a window of {self.size:,} symbols through {self.task.steps:,} steps"

    def _table_size(self) -> int:
        return self.samples * (self.task.steps + 1)

    def _framed(self, memory: int) -> Framing:
        dealing = self.task.dealing
        return Framing(dealing, self.length, past=math.ceil(memory / dealing.subcarriers))

    def _duration(self, framing: Framing, zeros: int) -> int:
        """The symbols that each subcarrier needs for a framing, its pilots and some zeros."""
        duration = framing.duration
        if pilots := self.task.pilots:
            duration += math.ceil(duration / (pilots.spacing - 1)) + 1
        return duration + math.ceil(zeros / self.task.dealing.subcarriers)

    def _recovery_operations(self) -> float:
        task = self.task
        if not task.phase_window:
            return 0
        return recovery_operations(self.size, task.phase_window, task.stream.polarizations)


class FullPlan(Plan):
    """Every trial goes through the split step, at 2 samples a symbol."""

    def _lay_out(self) -> None:
        task = self.task
        self.forgets = task.memory is None and task.spread > MAX_AUTO_MEMORY
        spread = max(task.spread, self._least)
        memory = min(spread, MAX_AUTO_MEMORY) if task.memory is None else task.memory
        self.framing = self._framed(memory)
        duration = self._duration(self.framing, max(min(spread, memory) // 2, self._least))
        self.size = task.dealing.subcarriers << (duration - 1).bit_length()
        self.samples, self.places = window_samples(self.size), self.framing.period

    def searches(self, steps: KerrSteps) -> SearchMaker:
        from .beam_search import BeamSearch
        from .lane_link import lane_link, subcarrier_lane_link
        from .pilot_windows import tables_with_pilots

        task, framing, scale = self.task, self.framing, self.task.stream.constellation.scale
        polarizations, count = task.stream.polarizations, task.dealing.subcarriers
        if count == 1:
            link = CoarseLink(steps, self.size, polarizations, task.phase_window)
            tables = lane_link(link, framing.held, self.length, scale)
        else:
            link = SubcarrierLink(steps, self.size, polarizations, task.phase_window, count)
            tables = subcarrier_lane_link(link, framing, scale)

        def search(pilots: PilotLayout | None) -> BeamSearch:
            tables_of = None
            if pilots and isinstance(link, SubcarrierLink):
                tables_of = partial(tables_with_pilots, link, tables, framing, pilots)
            symbols, states = framing.held + self.length, task.stream.states
            return BeamSearch(link, tables, symbols, self._parts, task.width, tables_of, states)

        return search

    def block_work(self) -> int:
        task = self.task
        passes = self._parts * math.ceil(task.width * self._choices / _LANES)
        passes += math.ceil(task.width / _LANES) if task.width > 1 else 0
        lane = task.stream.polarizations * self._table_size() + task.phase_window
        return passes * _LANES * lane

    def block_seconds(self) -> float:
        pilots = _SECONDS_PER_PILOT_WINDOW if self.task.pilots else 0
        return self.block_work() * _SECONDS_PER_SAMPLE_STEP + pilots

    def table_bytes(self) -> int:
        return (56 + 24 * self.places) * self._table_size()

    def channel_bytes(self) -> int:
        return self.task.stream.polarizations * self.samples * 16 * _LANES

    def _operations(self) -> float:
        task, count = self.task, self.task.dealing.subcarriers
        polarizations = task.stream.polarizations
        if count == 1:
            trial = split_step_operations(self.size, task.steps, polarizations)
        else:
            trial = subcarrier_operations(self.size, task.steps, polarizations, count, task.rolloff)
        # A wide beam also sends each path alone, once for all its candidates.
        trials = task.width * (self._parts + (task.width > 1) / self._choices)
        return trials * (trial + self._recovery_operations())


def screened_steps(spread: int, spans: int) -> Fraction:
    """The steps in each span. Lumping's error goes with the spread over the steps of all spans."""
    return Fraction(_in_whole_tiles(max(spread / _SPREAD_A_STEP, _LEAST_STEPS, spans)), spans)


def _in_whole_tiles(steps: float) -> int:
    return math.ceil(steps / _STEPS_A_TILE) * _STEPS_A_TILE


class ScreenedPlan(Plan):
    """A first-order model, on samples that just cover the band, scores a shortlist."""

    def _lay_out(self) -> None:
        task, count = self.task, self.task.dealing.subcarriers
        wanted = max(math.ceil(_MEMORY_SHARE * task.spread), self._least)
        self.forgets = task.memory is None and wanted > MAX_AUTO_MEMORY
        memory = min(wanted, MAX_AUTO_MEMORY) if task.memory is None else task.memory
        zeros = max(math.ceil(_ZEROS_SHARE * min(memory, wanted)), self._least)
        least = self._duration(self._framed(memory), zeros)
        band = count * (1 + task.rolloff)
        self.samples = 1 << math.ceil(math.log2(least * band))
        most = max(math.floor(self.samples / band), least)
        quick = filter(_is_quick_to_transform, range(most, least - 1, -1))
        duration = next(quick, most)
        if task.memory is None:
            # The memory takes its share of the room that the power of two leaves.
            data = 1 - 1 / task.pilots.spacing if task.pilots else 1
            spare = math.floor((duration - least) * data / (1 + _ZEROS_SHARE))
            memory = min(memory + spare * count, MAX_AUTO_MEMORY)
        self.framing, self.size = self._framed(memory), count * duration
        trials = task.width * self._choices
        shortlist = math.ceil(math.sqrt(self._choices)) + 2 * task.width - 1
        # A path's slopes cost as much as two trials.
        self.shortlist = shortlist if shortlist + 2 * task.width < trials else trials

    def searches(self, steps: KerrSteps) -> SearchMaker:
        from .first_order import FirstOrderLink, step_tables
        from .screened_search import ScreenedSearch, Windows

        task, stream, count = self.task, self.task.stream, self.task.dealing.subcarriers
        shape = stream.polarizations, count, self.size // count
        tables = step_tables(steps, count, shape[2], self.samples)

        def search(pilots: PilotLayout | None) -> ScreenedSearch:
            link = FirstOrderLink(tables, shape, task.phase_window)
            windows = Windows(self.framing, shape, task.rolloff, stream.constellation.scale, pilots)
            return ScreenedSearch(
                link, windows, self._parts, task.width, stream.states, self.shortlist
            )

        return search

    def _passes(self) -> tuple[int, int, int]:
        """A block's distortions, slopes and mean powers, where the beam is full."""
        width = self.task.width
        screened = width if self.shortlist < width * self._choices else 0
        alone = width if width > 1 else 0
        distortions = self._parts * (self.shortlist + screened) + alone
        return distortions, self._parts * screened, self._parts * (1 + bool(screened)) + bool(alone)

    def block_work(self) -> int:
        task, (distortions, slopes, means) = self.task, self._passes()
        lanes = _in_whole_tiles(task.steps)
        # A step has two transforms for each polarization, and its energies have one.
        fields = task.stream.polarizations * (distortions + slopes) + (slopes + means) / 2
        return math.ceil(fields * lanes * self.samples) + distortions * task.phase_window

    def block_seconds(self) -> float:
        _, slopes, means = self._passes()
        kernels = self.block_work() * _SECONDS_PER_SCREENED_SAMPLE_STEP
        return kernels + (slopes + means + bool(self.task.pilots)) * _SECONDS_PER_SCREENED_PASS

    def table_bytes(self) -> int:
        return 160 * self._table_size()

    def channel_bytes(self) -> int:
        tiles = 8 * (self.task.steps + 3 * _LANES) * self.samples
        windows = 64 * self.shortlist * (self.size + self.task.phase_window)
        return (self.task.stream.polarizations + 1) * (tiles + windows)

    def report(self) -> dict[str, Any]:
        return super().report() | {"shortlist": self.shortlist}

    def _operations(self) -> float:
        task, count = self.task, self.task.dealing.subcarriers
        distortion, slope, mean = first_order_operations(
            count,
            self.size // count,
            self.samples,
            task.steps,
            task.stream.polarizations,
            task.rolloff,
        )
        distortions, slopes, means = self._passes()
        total = distortions * distortion + slopes * slope + means * mean
        total += (distortions + slopes) * self._recovery_operations()
        if slopes:
            # For each real symbol: the candidates' mean and variance, and two terms in each trial.
            total += 2 * self.length * (4 * task.stream.candidates + 4 * task.width * self._choices)
        return total / self._choices


def _is_quick_to_transform(length: int) -> bool:
    """Whether it has no prime factor above 11."""
    return (2 * 3 * 5 * 7 * 11) ** length.bit_length() % length == 0
