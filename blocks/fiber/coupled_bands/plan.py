"""A link as the coupled-band kernel runs it: tiles, and a list of steps that fit their overlap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowpas import ChannelPlan, FieldType

from ...common.profile import Tilt
from ...common.sections import Reals, Section, by_kind
from ..kernel.dispersion import SampledBand

# Measured time of a step for each sample of a tile, relative to that of 2048-sample tiles.
_STEP_COST = {512: 0.85, 2048: 1.0, 4096: 1.2, 16384: 3.0, 32768: 4.0}
_GUARD_SHARES = tuple(1 / parts for parts in (32, 21, 16, 13, 11, 9, 8, 7, 6, 5, 4, 3))
# The cost of a step without a Kerr rotation, and of renewing the overlap, beside a whole step's.
_LINEAR_COST = 0.5
_RENEWAL_COST = 0.1
# Samples beyond `SampledBand.tail` that the rounded edges of fractional delays reach.
_EXTRA_TAIL = 8


@dataclass(frozen=True, kw_only=True)
class BandGrid:
    """Channels that each have a band of their own, in SI units."""

    #: In the order of their centres.
    plan: ChannelPlan
    #: Of one band.
    sample_rate: float
    polarizations: int
    wavelength: float = 1550e-9

    @staticmethod
    def of(field: FieldType) -> "BandGrid":
        return BandGrid(
            plan=field.plan.by_centre(),
            sample_rate=field.sample_rate,
            polarizations=field.polarizations,
            wavelength=field.wavelength,
        )

    @property
    def channels(self) -> int:
        return len(self.plan)

    @cached_property
    def width(self) -> float:
        """Of the widest channel's spectrum."""
        return max(channel.width for channel in self.plan)

    @property
    def band(self) -> SampledBand:
        return SampledBand.around(self.width, self.sample_rate)

    @cached_property
    def omegas(self) -> Reals:
        return 2 * np.pi * np.array([channel.centre for channel in self.plan])

    def walk_off(self, section: Section) -> Reals:
        """The samples per km by which each band runs ahead of the carrier."""
        seconds = section.beta2 * self.omegas - section.beta3 / 2 * self.omegas**2
        return seconds * self.sample_rate

    def local_beta2(self, section: Section) -> Reals:
        return section.beta2 - section.beta3 * self.omegas


@dataclass(frozen=True)
class BandStep:
    """`gap` km of linear fiber, and then a Kerr rotation of `weight` rad/W, which may be zero."""

    gap: float
    weight: float = 0.0
    #: The km of fiber that the rotation stands for, before it and after it.
    extent: tuple[float, float] = (0.0, 0.0)
    #: Whether the tiles renew their overlap first.
    renews: bool = False
    tilt: Tilt | None = None


class _Spoilage:
    """How far each band's samples depend on those ahead and behind, since the last renewal."""

    def __init__(self, grid: BandGrid, section: Section) -> None:
        self._speeds = np.outer([1, -1], grid.walk_off(section))
        self._spread = grid.band.spread(abs(grid.local_beta2(section)).max(), section.beta3)
        self.fresh = np.zeros_like(self._speeds)
        self.fastest = float(self._speeds.max()) + self._spread

    def after(self, reach: Reals, step: BandStep) -> Reals:
        reach = reach + (self._speeds + self._spread) * step.gap
        if not step.weight:
            return reach
        # At either end of the step, a band meets all that any other band has met.
        walks = [self._speeds * -step.extent[0], self._speeds * step.extent[1]]
        first, last = ((reach + walk).max(axis=1, keepdims=True) - walk for walk in walks)
        return np.maximum(first, last)


@dataclass(frozen=True)
class BandTiling:
    """Tiles of `size` samples, of which the steps between renewals spoil `guard` at either end."""

    grid: BandGrid
    size: int
    guard: int

    @staticmethod
    def fastest(sections: Sequence[Section], grid: BandGrid) -> "BandTiling | None":
        """The tiling of least cost, if any. It depends on the link alone, never on the machine."""
        kinds = by_kind(sections).values()
        least = max(_widest_rotation(grid, section) for section in kinds)
        options = [
            BandTiling(grid, size, 2 * round(size * share / 2))
            for size in _STEP_COST
            for share in _GUARD_SHARES
        ]
        usable = [tiling for tiling in options if tiling.room > least + 1]
        best, lowest = None, math.inf
        fewest = sum(_cost_of_gaps(section) for section in sections)
        for tiling in sorted(usable, key=lambda tiling: tiling._sample_cost):
            if fewest * tiling._sample_cost < lowest and (cost := tiling.cost(sections)) < lowest:
                best, lowest = tiling, cost
        return best

    @property
    def overlap(self) -> int:
        return 2 * self.guard

    @property
    def hop(self) -> int:
        return self.size - self.overlap

    @property
    def room(self) -> int:
        """What the filters' tails leave of the guard."""
        return self.guard - self.grid.band.tail - _EXTRA_TAIL

    @property
    def _sample_cost(self) -> float:
        return _STEP_COST[self.size] * self.size / self.hop

    def cost(self, sections: Sequence[Section]) -> float:
        """The time for a sample of one band and polarization, in steps of a 2048-sample tile."""
        kinds = by_kind(sections)
        costs = {
            kind: sum(
                (1 if step.weight else _LINEAR_COST) + _RENEWAL_COST * step.renews
                for step in self.steps(section)
            )
            for kind, section in kinds.items()
        }
        return sum(costs[section.kind] for section in sections) * self._sample_cost

    def steps(self, section: Section) -> Iterator[BandStep]:
        """The section's steps. The first renews the overlap, as does any that would not fit."""
        spoilage = _Spoilage(self.grid, section)
        reach = spoilage.fresh + math.inf
        for whole in _whole_steps(section):
            pieces = [whole]
            if spoilage.after(spoilage.fresh, whole).max() > self.room:
                count = math.ceil(spoilage.fastest * whole.gap / self.room)
                pieces = [BandStep(whole.gap / count)] * count
                pieces[-1] = replace(pieces[-1], tilt=whole.tilt)
                pieces += [replace(whole, gap=0.0, tilt=None)] if whole.weight else []
            for step in pieces:
                reach = spoilage.after(reach, step)
                renews = bool(reach.max() > self.room)
                if renews:
                    reach = spoilage.after(spoilage.fresh, step)
                yield replace(step, renews=renews)


def _whole_steps(section: Section) -> Iterator[BandStep]:
    for index, (gap, weight) in enumerate(zip(section.gaps, section.weights, strict=True)):
        before, after = section.extents[index] if weight else (0.0, 0.0)
        extent = float(before), float(after)
        yield BandStep(float(gap), float(weight), extent, tilt=section.tilts.get(index))


def _cost_of_gaps(section: Section) -> float:
    return float(np.where(section.weights > 0, 1, _LINEAR_COST).sum())


def _widest_rotation(grid: BandGrid, section: Section) -> float:
    """The most samples to either side that one rotation depends on."""
    return float(np.ptp(grid.walk_off(section)) * section.extents.max(initial=0))
