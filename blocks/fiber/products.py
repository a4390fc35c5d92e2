"""The four-wave mixing that falls on a channel, sorted by what the shortcuts make of it.

This is the Gaussian-noise model (Poggiolini, 2012). Frequencies f + x, f + y and f + x + y make a
product at f, whose phase mismatch per km is 4 pi^2 x y beta2. Coupled bands keep it if one of
the first two lies in the channel of f, and the other two share a channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowpas import ChannelPlan

from ..common.link import Link, Span
from ..common.phasors import phasors_of_turns
from ..common.profile import factors
from ..common.sections import Reals

Complexes = NDArray[np.complex128]

# Points of the integral over (f, x, y). They follow the powers of 1 / 1.2207..., the root of
# r^4 = r + 1, which spreads them evenly over a cube (Roberts, 2018).
_POINTS = 1 << 14
_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)
# Points are evenly spaced below an offset, in symbol rates, and geometrically above it. Kept
# products crowd at small offsets. Other ones lie there only where the spectra nearly touch.
_FINEST_KEPT, _FINEST_MIXED = 0.01, 1.0


@dataclass(frozen=True, eq=False)
class Products:
    """Noise powers over the signal's."""

    #: From each channel's power: self-phase modulation in the own row, and else cross-phase.
    by_row: Reals
    #: All others, by the neighbours on either side that a group needs to hold them.
    mixing: Reals

    @property
    def kept(self) -> float:
        return float(self.by_row.sum())

    def omitted(self, near: int = 0) -> float:
        return float(self.mixing[near + 1 :].sum())

    def plus(self, other: "Products", times: float) -> "Products":
        return Products(self.by_row + times * other.by_row, self.mixing + times * other.mixing)


@lru_cache(maxsize=256)
def products(spans: tuple[Span, ...], plan: ChannelPlan, row: int, wavelength: float) -> Products:
    """For 1 W and one polarization in a row of a plan in order, with no amplifier on the way."""
    gap = min(max(plan.least_gap / plan[row].baud, 0.0), _FINEST_MIXED / 4)
    finest = max(4 * gap, 4 * _FINEST_KEPT)
    kept = _integrate(spans, _Spectrum(plan, row), wavelength, _FINEST_KEPT)
    mixed = _integrate(spans, _Spectrum(plan, row), wavelength, finest)
    return Products(kept.by_row, mixed.mixing)


class _Spectrum:
    """A plan's power density, relative to that of the channel in `row`."""

    def __init__(self, plan: ChannelPlan, row: int) -> None:
        self.row, self.own, self.channels = row, plan[row], len(plan)
        self._centres, self._bauds, self._rolloffs, powers = np.transpose(
            [(one.centre, one.baud, one.rolloff, one.power) for one in plan]
        )
        densities = powers / self._bauds
        self._densities = densities / densities[row] if densities[row] else np.ones(len(plan))
        half_widths = self._bauds * (1 + self._rolloffs) / 2
        self._starts, self._stops = self._centres - half_widths, self._centres + half_widths

    def offsets(self, uniform: Reals, origins: Reals, finest: float) -> tuple[Reals, Reals]:
        """Offsets in Hz from the `origins` that cover the plan, and their widths in baud."""
        scale = finest * self.own.baud
        start = np.arcsinh((self._starts.min() - origins) / scale)
        extent = np.arcsinh((self._stops.max() - origins) / scale) - start
        place = start + extent * uniform
        return scale * np.sinh(place), finest * np.cosh(place) * extent

    def at(self, frequencies: Reals) -> tuple[NDArray[np.intp], Reals]:
        """The channel at each frequency, and the density, whose flanks are straight lines."""
        rows = np.searchsorted(np.sort(self._starts[1:] + self._stops[:-1]) / 2, frequencies)
        inside = 0.5 - abs(frequencies - self._centres[rows]) / self._bauds[rows]
        shape = np.clip(0.5 + inside / np.maximum(self._rolloffs[rows], 1e-6), 0, 1)
        return rows, shape * self._densities[rows]


def _integrate(
    spans: tuple[Span, ...], spectrum: _Spectrum, wavelength: float, finest: float
) -> Products:
    cube = (0.5 + np.outer(_STRIDES, np.arange(_POINTS))) % 1
    f = spectrum.own.centre + (cube[0] - 0.5) * spectrum.own.baud
    x, x_widths = spectrum.offsets(cube[1], f, finest)
    y, y_widths = spectrum.offsets(cube[2], f, finest)
    (first, second, third), densities = spectrum.at(np.array([f + x, f + y, f + x + y]))
    noise = 2 * densities.prod(axis=0) * x_widths * y_widths / _POINTS
    lit = np.flatnonzero(noise)
    fields = link_function(Link(elements=spans).spans(), wavelength, f[lit], x[lit], y[lit])
    noise[lit] *= abs(fields) ** 2
    row = spectrum.row
    kept = (first == row) & (second == third) | (second == row) & (first == third)
    places = abs(np.array([first, second, third]) - row)
    farthest = places.max(axis=0)
    # An outer channel's power acts on a whole group, so only the channel that it turns counts.
    farthest = np.where(second == third, np.minimum(places[0], farthest), farthest)
    farthest = np.where(first == third, np.minimum(places[1], farthest), farthest)
    count = spectrum.channels
    by_row = np.bincount(third, noise * kept, count).astype(float)
    return Products(by_row, np.bincount(farthest, noise * ~kept, count).astype(float))


def link_function(
    spans: Sequence[tuple[Span, float]], wavelength: float, f: Reals, x: Reals, y: Reals
) -> Complexes:
    """The integral of gamma p(z) exp(j mismatch z) dz, over the power profile p.

    Each span comes with the power that enters it, as `Link.spans` gives them.
    """
    product, middle, third = 4 * np.pi**2 * x * y, np.pi * (2 * f + x + y), f + x + y

    @lru_cache(maxsize=8)
    def across(span: Span) -> tuple[Complexes, Complexes]:
        """A span's own integral, and how it turns the products of those behind it."""
        mismatch = product * (span.beta2(wavelength) - span.beta3(wavelength) * middle)
        turn = phasors_of_turns(span.length * mismatch / (2 * np.pi)).astype(complex)
        # Where the gain in dB is straight, the four waves' profiles amount to the third one's.
        start, alpha = _exponentials(span, third)
        integral = (turn * np.exp(-alpha * span.length) - 1) / (1j * mismatch - alpha)
        return span.kerr_coefficient * start * integral, turn

    total = np.zeros(len(f), complex)
    for span, power in reversed(spans):
        integral, turn = across(span)
        total *= turn
        total += power * integral
    return total


def _exponentials(span: Span, centres: Reals) -> tuple[Reals | float, Reals | float]:
    """The power at the start and the loss per km that stand for each frequency's profile."""
    if not span.profile:
        return factors(span.entering, centres) if span.entering else 1.0, max(span.alpha, 1e-9)
    alphas, lengths = (np.interp(centres, span.profile.centres, one) for one in _at_lines(span))
    return lengths * alphas / -np.expm1(-alphas * span.length), alphas


@lru_cache(maxsize=256)
def _at_lines(span: Span) -> tuple[Reals, Reals]:
    """The loss per km and the effective length, at the frequencies of a span's profile."""
    assert span.profile
    known = span.profile.centres
    decays = span.profile.decays(known, np.zeros(1), np.array([span.length]))[:, 0]
    return decays / span.length, span.mean_gains(known)[:, 0] * span.effective_length
