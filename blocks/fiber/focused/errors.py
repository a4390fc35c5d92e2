"""How many neighbours and steps the focused solver needs. See docs/fiber.md.

Its errors have two signs. The mixing that it omits raises the SNR. Coarse steps, and outer channels
without a Kerr effect, lower it. Each sign has the whole tolerance, and a little of the other's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.link import Amplifier, Span
from ...common.profile import DB_A_NEPER
from ...common.sections import Reals
from ..interference import TOLERANCE, Interference
from ..solver import Steps

# What far channels and coarse steps may cost a link without ASE, in dB. ASE does not count here,
# so that `--verify` can repeat a run without it from `steps` and `near` alone.
_FAR_BUDGET, _SEAM_BUDGET = 0.0125, 0.02
# A lone channel's steps are cheap beside the outer channels, so more of those count as far.
_LONE_BUDGET = 0.025
# It takes up to these multiples of its own steps, before it takes in its neighbours.
_EFFORTS = (1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4)

# The constants from here on are fitted to simulations. In them, r is the spread of the speeds
# within two channels, over their walk-off. Errors are shares of a neighbour's interference.
# A far channel's is too weak by this times r^2.
_FAR_LOSS = 0.75
# The seams between coarse steps add this times r, once the first step spans many more than
# `_SEAM_MISMATCH` radians of beta2 (2 pi baud)^2 z. The channel's band hides an r above the third.
_SEAM_NOISE = 0.22
# They add less where the received channel's own steps are the same.
_LONE_SEAM_NOISE = 0.14
_SEAM_MISMATCH = 4.5
_WIDEST_SEAM = 0.2
# What an outer channel's own Kerr effect would take away, for each radian of it.
_OWN_KERR = 0.045
# Until dispersion has scrambled the waveform, in this many spans, their phases add up. They then
# count for more in one polarization, and for formats with less than this share of interference.
_EARLY_SPANS = 8
_ONE_POLARIZATION = 1.7
_EVEN_SHARE = 0.35
# At least this share of a modelled error is real, and so offsets one of the other sign.
_SURE_SHARE = 0.3
# Beyond this interference, as a share of the signal, outer channels are far from linear.
_MOST_INTERFERENCE = 0.25


@dataclass(frozen=True)
class Lending:
    """How finely the outer channels lend their power."""

    #: From this many places away, they do so once a span.
    far: int
    #: The others do so at each of these steps, in the span that needs the most.
    steps: int


class FocusErrors(Interference):
    """Of groups with `near` neighbours on either side of each row that must be right."""

    def least_near(self, least: int = 0) -> int:
        nears = range(least, self._everyone)
        return next((near for near in nears if self.objection(near) is None), self._everyone)

    def objection(self, near: int) -> str | None:
        """Why the SNR may be over 0.05 dB off, or None."""
        if near >= self._everyone:
            return None
        return self._objection(near, self.lending(near))

    def lending(self, near: int, steps: Steps = "auto") -> Lending:
        """With `near` at 0, the steps are the received channel's too, and may be given."""
        if near:
            far = self._nearest_far(near, _FAR_BUDGET)
            seams = max(self._seam_db(row, near, far) for row in self.noises)
            # The inverse of `_resolved`.
            excess = math.sqrt(max(seams / _SEAM_BUDGET - 1, 0))
            return Lending(far, max(math.ceil(self._mismatch / _SEAM_MISMATCH * excess), 1))
        least = max([*self.steps(self.spans), 1])
        counts = [math.ceil(least * effort) for effort in _EFFORTS] if steps == "auto" else [steps]
        for count in counts:
            lending = Lending(self._nearest_far(0, _LONE_BUDGET * (least / count) ** 2), count)
            if self._objection(0, lending) is None:
                break
        return lending

    def coarse_steps(self, elements: Sequence[Span | Amplifier], lending: Lending) -> list[int]:
        """For each span of a part of the link."""
        most = max(self.steps(self.spans), default=0) or 1
        return [max(math.ceil(count * lending.steps / most), 1) for count in self.steps(elements)]

    def outer_share(self, near: int) -> float:
        """The least interference from outside a group, over that of Gaussian symbols inside."""
        shares = []
        for row, noise in self.noises.items():
            inside = float(noise.by_row[max(row - near, 0) : row + near + 1].sum())
            shares.append(noise.kept / inside - 1 if inside else 0.0)
        return self.format_share * min(shares)

    def _objection(self, near: int, lending: Lending) -> str | None:
        far = {row: self._far_db(row, lending.far) for row in self.noises}
        if not near and (objection := self.objection_to_bands(self._worst(far))):
            return objection
        if self.linear:
            return None
        share = _resolved(self._mismatch / lending.steps)
        seams = {row: share * self._seam_db(row, near, lending.far) for row in self.noises}
        kerr = {row: self._kerr_db(row, near) for row in self.noises}
        raised = self.mixing_db(near) + self._worst(far)
        lowered = self._worst({row: far[row] + seams[row] + kerr[row] for row in self.noises})
        if len(self.noises) == 1:
            # The sign of the Kerr effect's part is known only where dispersion is anomalous.
            is_anomalous = all(span.dispersion > 0 for span in self._kerr_spans)
            raised -= _SURE_SHARE * (self._worst(seams) + is_anomalous * self._worst(kerr))
            lowered -= _SURE_SHARE * self.mixing_db(near)
        if not self.is_dispersive(near) or raised > TOLERANCE:
            return f"four-wave mixing with channels beyond the nearest {near} matters here"
        strongest = max(noise.kept for noise in self.noises.values())
        if strongest > _MOST_INTERFERENCE or lowered > TOLERANCE:
            return "at this power the outer channels' own Kerr effect matters"
        return None

    @property
    def _everyone(self) -> int:
        """The `near` that leaves no outer channel."""
        return max(self.rows[-1], len(self.plan) - 1 - self.rows[0])

    def _worst(self, errors: dict[int, float]) -> float:
        """The largest of each row's errors without ASE, once its ASE hides a part."""
        shown = {row: self.noises[row].kept * self.format_share for row in errors}
        return max(error * shown[row] / self.least_noise(row) for row, error in errors.items())

    def _nearest_far(self, near: int, budget: float) -> int:
        for far in range(near + 1, len(self.plan)):
            if all(self._far_db(row, far) < budget for row in self.noises):
                return far
        return len(self.plan)

    def _far_db(self, row: int, far: int) -> float:
        spreads, shares = self._neighbours(row, far)
        too_weak = _FAR_LOSS * float(shares @ spreads**2)
        # The end of a span is taken with the dispersion of its start, and so jars with the next.
        too_strong = self._jarring * float(shares @ spreads)
        net = abs(too_weak - too_strong) + 0.3 * (too_weak + too_strong)
        return net * _resolved(self._mismatch)

    def _seam_db(self, row: int, near: int, far: int) -> float:
        spreads, shares = self._neighbours(row, near + 1, far)
        return (_SEAM_NOISE if near else _LONE_SEAM_NOISE) * float(
            shares @ np.minimum(spreads, _WIDEST_SEAM)
        )

    def _kerr_db(self, row: int, near: int) -> float:
        early = min(max((_EARLY_SPANS - self.unlike_spans) / (_EARLY_SPANS - 2), 0), 1)
        excess = max(_EVEN_SHARE / self.format_share, 1)
        excess *= _ONE_POLARIZATION if self.polarizations == 1 else 1
        phase = sum(self.phases) * excess**early / self.unlike_spans ** ((1 - early) / 2)
        return _OWN_KERR * phase * float(self._neighbours(row, near + 1)[1].sum())

    def _neighbours(self, row: int, first: int, end: float = math.inf) -> tuple[Reals, Reals]:
        """For those so many places away: r, and the dB that all their interference stands for."""
        places = abs(np.arange(len(self.plan)) - row)
        chosen = (first <= places) & (places < end)
        bauds, noise = self._channel_bauds, self.noises[row]
        distances = abs(self.omegas - self.omegas[row]) / np.pi
        spreads = np.hypot(bauds, bauds[row]) / math.sqrt(2) / np.maximum(distances, bauds)
        scale = DB_A_NEPER / max(noise.kept, 1e-300) / math.sqrt(self.format_share)
        return spreads[chosen], noise.by_row[chosen] * scale

    @cached_property
    def _channel_bauds(self) -> Reals:
        return np.array([channel.baud for channel in self.plan])

    @cached_property
    def _kerr_spans(self) -> set[Span]:
        return {span for span in self.spans if span.gamma * span.length}

    @cached_property
    def _mismatch(self) -> float:
        return max(map(self.step_mismatch, self._kerr_spans), default=0.0)

    @cached_property
    def _jarring(self) -> float:
        losses = (span.alpha * span.length for span in self._kerr_spans)
        return max((math.exp(-loss) * (1 + 1.3 * loss) for loss in losses), default=0.0)


def _resolved(mismatch: float) -> float:
    """How much of a seam the channel's band lets through, after a step of so many radians."""
    return mismatch**2 / (mismatch**2 + _SEAM_MISMATCH**2)
