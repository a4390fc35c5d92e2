"""What a comb makes of a link: each span's power profile, and each amplifier's tilt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from flowpas import ChannelPlan

from .link import SPEED_OF_LIGHT, Amplifier, Link, Span, tilt_of
from .profile import DB_A_NEPER, Profile, Tilt, combined, factors

#: Of standard single-mode fiber, in /W/km/THz.
USUAL_RAMAN = 0.028
# The Raman gain rises in proportion to the frequency gap up to about here.
_WIDEST_COMB = 15e12
_NOTABLE_TILT_DB = 0.5
# A slope below this was meant in /W/m/Hz.
_LEAST_RAMAN = 1e-9
# ASE is white where h f lies within this share (0.02 dB) of the carrier's in every channel.
_WHITE = 0.0046


@dataclass(frozen=True)
class _Lines:
    """A plan's powers at its centres, between a dark line on either side, where tilts level off."""

    centres: tuple[float, ...]
    powers: tuple[float, ...]

    @staticmethod
    def of(plan: ChannelPlan) -> "_Lines":
        lowest = min(one.centre - 1.5 * one.width for one in plan)
        highest = max(one.centre + 1.5 * one.width for one in plan)
        every = [lowest, highest, *(one.centre for one in plan)]
        centres, lines = np.unique(every, return_inverse=True)
        powers = np.bincount(lines, [0, 0, *(one.power for one in plan)])
        return _Lines(tuple(centres.tolist()), tuple(powers.tolist()))


def loaded(
    elements: Sequence[Span | Amplifier],
    plan: ChannelPlan,
    wavelength: float,
    earlier: Tilt | None = None,
) -> tuple[Span | Amplifier, ...]:
    """The elements with their profiles and tilts, for a plan that enters the first of them.

    `earlier` is the tilt that the plan has had since its launch.
    """
    spans = (element for element in elements if isinstance(element, Span))
    is_tilted = earlier or any(span.raman or span.loss_table for span in spans)
    farthest = max((abs(channel.offset) for channel in plan), default=0.0)
    if not plan or not (is_tilted or farthest > _WHITE * SPEED_OF_LIGHT / wavelength):
        return tuple(elements)
    lines = _Lines.of(plan)
    flat = Tilt.through(lines.centres, np.zeros(len(lines.centres)))
    done: list[Span | Amplifier] = []
    level = 0.0
    so_far = since_amplifier = None
    for element in elements:
        entering = combined(earlier, so_far)
        if isinstance(element, Span):
            profile = _profile(element, lines, round(level, 9), so_far, wavelength)
            element = replace(element, profile=profile, entering=entering)
            since_amplifier = combined(since_amplifier, element.tilt)
        else:
            undone = {"span": since_amplifier, "all": entering, None: None}[element.undoes]
            element = replace(element, tilt=-undone if undone else flat)
            since_amplifier = None
        done.append(element)
        level += element.gain
        so_far = combined(so_far, element.tilt)
    return tuple(done)


def loaded_from(link: Link, first: int = 0, plan: ChannelPlan | None = None) -> Link:
    """The link, loaded from its element `first` on. `plan` enters that one, if it is known."""
    before, added = link.elements[:first], link.elements[first:]
    if not added:
        return link
    plan = plan or link.plan.amplified(link.replace(elements=before).gains(link.plan))
    return link.replace(elements=before + loaded(added, plan, link.wavelength, tilt_of(before)))


@lru_cache(maxsize=64)
def _profile(
    span: Span, lines: _Lines, level: float, tilt: Tilt | None, wavelength: float
) -> Profile | None:
    if not span.length or not (span.raman or span.loss_table):
        return None
    carrier = SPEED_OF_LIGHT / wavelength
    corners = [carrier - SPEED_OF_LIGHT / (nm * 1e-9) for nm, _ in span.loss_table]
    inside = [one for one in corners if lines.centres[0] < one < lines.centres[-1]]
    centres = np.union1d(lines.centres, inside)
    powers = np.zeros(len(centres))
    # Without scattering the powers do not count, and a sweep over them keeps its tables.
    if span.raman:
        gains = factors(tilt, lines.centres) * 10 ** (min(level, 300) / 10)
        powers[np.searchsorted(centres, lines.centres)] = gains * lines.powers
    losses = span.loss_at(SPEED_OF_LIGHT / np.maximum(carrier - centres, 1.0))
    return Profile(
        length=span.length,
        alpha=span.alpha,
        raman=span.raman * 1e-12,
        centres=tuple(centres.tolist()),
        powers=tuple(powers.tolist()),
        extra_alphas=tuple(((losses - span.loss) / DB_A_NEPER).tolist()),
    )


def raman_warning(raman: float | None, link: Link) -> str | None:
    """What to tell the user of the block at a link's end, whose `raman` is None if not given."""
    lit = [channel.centre for channel in link.plan if channel.power]
    width = max(lit) - min(lit) if lit else 0.0
    if raman is None and (tilt := _usual_tilt_db(link, width)) > _NOTABLE_TILT_DB:
        return (
            f"leaves out Raman scattering, which would tilt this comb by {tilt:.2g} dB in standard "
            f"fiber. Set `raman: {USUAL_RAMAN} /W/km/THz`, or `raman: 0` to do without."
        )
    if raman and raman < _LEAST_RAMAN:
        return (
            f"has a `raman` of {raman:g} /W/km/THz, which does nothing. If it is in SI units, "
            f"write `{raman:g} /W/m/Hz`."
        )
    if raman and width > _WIDEST_COMB * (1 + 1e-9):
        return (
            f"has a comb of {width / 1e12:.3g} THz, but the Raman gain rises in proportion to the "
            f"gap only up to {_WIDEST_COMB / 1e12:g} THz. The tilt comes out too large."
        )
    return None


def _usual_tilt_db(link: Link, width: float) -> float:
    """The largest that builds up before an amplifier undoes it."""
    level = tilt = largest = 0.0
    per_km = DB_A_NEPER * USUAL_RAMAN * 1e-12 * width * link.plan.power
    for element in link.elements:
        if isinstance(element, Span):
            tilt += per_km * math.pow(10, min(level, 300) / 10) * element.effective_length
        elif element.undoes:
            tilt = 0.0
        level, largest = level + element.gain, max(largest, tilt)
    return largest
