"""A link as the split-step method sees it: lengths of linear fiber between Kerr rotations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from .link import Amplifier, Span
from .profile import DB_A_NEPER, Profile, Tilt, combined

# A span's steps take at most this many lengths, because each length needs a table.
STEP_LENGTHS = 32
# ASE that stays within this many nepers (0.01 dB) over a band is white there.
_WHITE = 0.0023
# The least density of ASE over its greatest, which bounds what `_amplified` does to the signal.
_FAINTEST_NOISE = 1e-4

Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Section:
    """Fiber and then a lumped gain and noise. Either part may be absent.

    The field is not attenuated on the way: the loss is in the weights, and in `gain`. What
    differs between frequencies rides on the gaps, as `tilts`.
    """

    beta2: float = 0.0  #: s^2/km
    beta3: float = 0.0  #: s^3/km
    #: Lengths of linear fiber in km, each followed by a rotation of its weight, in rad/W.
    gaps: Reals = field(default_factory=lambda: np.zeros(0))
    weights: Reals = field(default_factory=lambda: np.zeros(0))
    gain: float = 1.0  #: in power
    noise_density: float = 0.0  #: W/Hz in each polarization
    alpha: float = 0.0  #: per km
    #: For each rotation, the km of fiber that it stands for, before it and after it.
    extents: Reals = field(default_factory=lambda: np.zeros((0, 2)))
    #: By the number of their gap. Sections that share their `gaps` share these too.
    tilts: Mapping[int, Tilt] = field(default_factory=dict)
    profile: Profile | None = None
    #: The frequency, in the tilts, of the samples' zero.
    centre: float = 0.0

    @property
    def kind(self) -> int:
        """Equal for sections that differ only in their gain and noise, and so share tables."""
        return id(self.gaps)

    @cached_property
    def distinct_gaps(self) -> tuple[Reals, NDArray[np.intp]]:
        """Each length of gap, and how many have it. A million steps have only a few."""
        return np.unique(self.gaps, return_counts=True)


def by_kind(sections: Sequence[Section]) -> dict[int, Section]:
    """One section of each kind."""
    return {section.kind: section for section in sections}


def _runs(count: int) -> NDArray[np.int64]:
    """The numbers of the steps at which a new length begins, and then `count`."""
    return np.round(np.linspace(0, count, min(count, STEP_LENGTHS) + 1)).astype(np.int64)


def step_lengths(span: Span, count: int, growth: float = 1 / 3) -> Reals:
    """`count` lengths that grow as exp(growth alpha z), to spread the splitting error evenly."""
    return np.repeat(*step_runs(span, count, growth))


def step_runs(span: Span, count: int, growth: float = 1 / 3) -> tuple[Reals, NDArray[np.int64]]:
    """The same, as each length and the number of steps in a row that have it."""
    edges = _runs(count)
    rate = span.alpha * growth
    if rate * span.length < 1e-6:
        return np.array([span.length / count]), np.array([count])
    inner = -np.log1p(edges[:-1] / count * math.expm1(-rate * span.length)) / rate
    steps_alike = np.diff(edges)
    return np.diff(inner, append=span.length) / steps_alike, steps_alike


def effective_lengths(span: Span, lengths: Reals) -> Reals:
    """The integral over each step of the power, as a share of that at the span's input."""
    if span.alpha == 0:
        return lengths
    starts = np.cumsum(lengths) - lengths
    return np.exp(-span.alpha * starts) * -np.expm1(-span.alpha * lengths) / span.alpha


def _power_centres(span: Span, lengths: Reals) -> Reals:
    """How far into each step the centre of its power profile lies."""
    decay = np.clip(span.alpha * lengths, 1e-3, 700)
    share = 1 / decay - 1 / np.expm1(decay)
    return lengths * np.where(decay > 1e-3, share, 0.5)


@lru_cache(maxsize=64)
def _span_section(span: Span, count: int, wavelength: float, growth: float) -> Section:
    beta2, beta3 = span.beta2(wavelength), span.beta3(wavelength)
    gain = math.exp(-span.alpha * span.length)
    if span.gamma == 0 or span.length == 0:
        whole = {0: span.tilt} if span.tilt else {}
        return Section(beta2, beta3, np.array([float(span.length)]), np.zeros(1), gain, tilts=whole)
    lengths = step_lengths(span, count, growth)
    before = _power_centres(span, lengths)
    gaps = np.append(before, 0) + np.append(0, lengths - before)
    weights = np.append(span.kerr_coefficient * effective_lengths(span, lengths), 0)
    extents = np.stack([before, lengths - before], axis=1)
    tilts = _lumped_tilts(span, lengths)
    return Section(beta2, beta3, gaps, weights, gain, 0.0, span.alpha, extents, tilts, span.profile)


def _lumped_tilts(span: Span, lengths: Reals) -> dict[int, Tilt]:
    """Each run of like steps has the mean of its profile, so that they still share a table."""
    if not (profile := span.profile):
        return {}
    runs = _runs(len(lengths))
    edges = np.append(0, np.cumsum(lengths))[runs]
    means = np.log(profile.mean(profile.centres, edges[:-1], edges[1:]))
    lumps = np.diff(means, prepend=0, append=np.array(profile.tilt.gains)[:, None])
    pairs = zip(runs.tolist(), lumps.T, strict=True)
    return {gap: Tilt.through(profile.centres, lump) for gap, lump in pairs}


def channel_section(
    span: Span, count: int, wavelength: float, centre: float, growth: float = 1 / 3
) -> Section:
    """A span for one channel alone: steps for its own loss, and weights with all its tilts."""
    own = replace(span, profile=None, entering=None)
    if span.profile:
        decay = span.profile.decays(centre, np.zeros(1), np.array([span.length])).item()
        own = replace(own, loss=max(decay, 0) * DB_A_NEPER / span.length)
    section = _span_section(own, count, wavelength, growth)
    if span.is_flat or not section.weights.any():
        return section
    lengths = section.extents.sum(axis=1)
    gains = span.mean_gains(centre, np.append(0, np.cumsum(lengths)))
    weights = np.append(span.kerr_coefficient * effective_lengths(span, lengths) * gains, 0)
    return replace(section, gaps=section.gaps.copy(), weights=weights)


@lru_cache(maxsize=64)
def _amplified(
    fiber: Section, amplifier: Amplifier, wavelength: float, band: tuple[float, float] | None
) -> tuple[Section, ...]:
    """A section without noise, and then an amplifier.

    The kernels' noise is white. So the signal goes through the inverse of the ASE's colour before
    the noise is added, and both go through that colour afterwards.
    """
    gain = fiber.gain * 10 ** (amplifier.gain / 10)
    if amplifier.tilt is None:
        return (replace(fiber, gain=gain, noise_density=amplifier.noise_density(wavelength)),)
    density, colour = _noise_colour(amplifier, amplifier.tilt.centres, wavelength, band)
    if tilt := combined(amplifier.tilt, -colour if colour else None):
        fiber = _ending_in(fiber, tilt)
    noisy = replace(fiber, gain=gain, noise_density=density)
    return (noisy, _ending_in(Section(), colour)) if colour else (noisy,)


def _noise_colour(
    amplifier: Amplifier,
    centres: tuple[float, ...],
    wavelength: float,
    band: tuple[float, float] | None,
) -> tuple[float, Tilt | None]:
    """The ASE's density in the middle of the band, and how it departs from that."""
    densities = amplifier.noise_densities(wavelength, centres)
    if not densities.any():
        return 0.0, None
    logs = np.log(np.maximum(densities, _FAINTEST_NOISE * densities.max()))
    lowest, highest = band or (centres[0], centres[-1])
    seen = np.interp(np.linspace(lowest, highest, 65), centres, logs)
    middle = float(seen[len(seen) // 2])
    is_white = abs(seen - middle).max() < _WHITE
    return math.exp(middle), None if is_white else Tilt.through(centres, logs - middle)


def _ending_in(section: Section, tilt: Tilt) -> Section:
    if not len(section.gaps):
        return replace(section, gaps=np.zeros(1), weights=np.zeros(1), tilts={0: tilt})
    tilts, last = dict(section.tilts), len(section.gaps) - 1
    if total := combined(tilts.pop(last, None), tilt):
        tilts[last] = total
    return replace(section, gaps=section.gaps.copy(), tilts=tilts)


def split_link(
    elements: Sequence[Span | Amplifier],
    steps: Sequence[int],
    wavelength: float,
    growth: float = 1 / 3,
    band: tuple[float, float] | None = None,
) -> list[Section]:
    """The sections of a link whose spans take these numbers of steps.

    `band` is the lowest and the highest frequency that count, if not the whole comb's.
    """
    sections: list[Section] = []
    counts = iter(steps)
    for element in elements:
        if isinstance(element, Span):
            sections.append(_span_section(element, next(counts), wavelength, growth))
            continue
        quiet = sections.pop() if sections and not sections[-1].noise_density else Section()
        sections += _amplified(quiet, element, wavelength, band)
    return sections


def is_linear(sections: Sequence[Section]) -> bool:
    return not any(section.weights.any() for section in sections)
