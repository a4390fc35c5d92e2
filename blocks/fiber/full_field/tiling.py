"""Choosing the tile size, and cutting a link's steps into stages that fit a tile's overlap."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.profile import Tilt
from ...common.sections import Reals, Section, by_kind
from ..kernel.dispersion import SampledBand

# Measured time of a step for each sample of a tile, relative to that of 4096-sample tiles.
_STEP_COST = {256: 0.70, 512: 0.75, 2048: 0.9, 4096: 1.0, 16384: 1.15, 32768: 1.25}
_STAGE_COST = 0.35
_GUARD_SHARES = (1 / 32, 1 / 20, 1 / 14, 1 / 10, 1 / 7, 1 / 5, 1 / 4)
# Bounds the time of a stage where there is next to no dispersion.
_MOST_STEPS_A_STAGE = 64


@dataclass(frozen=True)
class Tiling:
    """Tiles of `size` samples, of which a stage spoils `guard` at either end."""

    band: SampledBand
    size: int
    guard: int

    @staticmethod
    def fastest(sections: Sequence[Section], band: SampledBand, unit: int = 1) -> "Tiling":
        """The tiling of least cost whose hop is a multiple of `unit`.

        It depends on the link alone, never on the machine.
        """
        options = [
            Tiling(band, size, _guard(size, share, unit))
            for size in _STEP_COST
            for share in _GUARD_SHARES
        ]
        usable = [tiling for tiling in options if band.tail < tiling.guard < tiling.size / 3]
        return min(usable, key=lambda tiling: tiling.cost(sections))

    @property
    def overlap(self) -> int:
        return 2 * self.guard

    @property
    def hop(self) -> int:
        return self.size - self.overlap

    def cost(self, sections: Sequence[Section]) -> float:
        """The time for a sample of one polarization, in steps inside a 4096-sample tile."""
        repeats = Counter(section.kind for section in sections)
        total = 0.0
        for section in by_kind(sections).values():
            reach = self._reach(section)
            gaps, counts = section.distinct_gaps
            pieces = _pieces(gaps, reach) * counts
            steps_a_stage = np.clip(reach // np.maximum(gaps, 1e-12), 1, None)
            stages = np.sum(pieces / steps_a_stage)
            total += repeats[section.kind] * (pieces.sum() + _STAGE_COST * (stages + 1))
        return float(total) * _STEP_COST[self.size] * self.size / self.hop

    def stages(self, section: Section) -> Iterator[list[tuple[float, float, Tilt | None]]]:
        """The section's steps (gap, weight, tilt), in groups whose dispersion fits the guard."""
        reach = self._reach(section)
        stage: list[tuple[float, float, Tilt | None]] = []
        length = 0.0
        pieces = _pieces(section.gaps, reach).astype(int)
        for number, (gap, count) in enumerate(zip(section.gaps, pieces, strict=True)):
            last = gap / count, section.weights[number], section.tilts.get(number)
            for piece in range(1, count + 1):
                if stage and (length + gap / count > reach or len(stage) == _MOST_STEPS_A_STAGE):
                    yield stage
                    stage, length = [], 0.0
                stage.append(last if piece == count else (gap / count, 0.0, None))
                length += gap / count
        yield stage

    def _reach(self, section: Section) -> float:
        """The longest fiber that a stage may cover, in km."""
        spread = self.band.spread(section.beta2, section.beta3)
        return (self.guard - self.band.tail) / max(spread, math.ulp(1.0))


def _guard(size: int, share: float, unit: int) -> int:
    """An even one near that share of the size."""
    step = math.lcm(unit, 4)
    return (size - max(round(size * (1 - 2 * share) / step), 1) * step) // 2


def _pieces(gaps: Reals, reach: float) -> Reals:
    """Into how many linear steps each gap must be cut."""
    return np.maximum(np.ceil(gaps / reach), 1)
