"""How many steps a span needs, from a Gaussian-noise model of the splitting error.

Four-wave mixing between frequencies f1 and f2 away from a channel has the phase mismatch
D = 4 pi^2 beta2 f1 f2 per km, and the efficiency |integral of p(z) exp(j D z) dz|^2 over the
power profile p. Steps of length h turn that integral into a sum, which errs in two ways. It
resonates where D h is a multiple of 2 pi, and it is too large by (D h)^2 / 12 elsewhere. At high
power a third error counts, that of second order in the Kerr angle.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from flowpas import ChannelPlan, FieldType, GraphError

from ...common.link import Amplifier, Span
from ...common.profile import factors
from ...common.sections import Reals, effective_lengths, step_runs

#: The most steps that a span may take.
MAX_STEPS = 1_000_000
#: The most Kerr phase, in radians a span at the mean power, for which steps are chosen.
MAX_KERR_PHASE = 50.0
#: The modelled error that is allowed, as a share of all the noise. 0.03 dB is 0.0069.
TOLERANCE = 0.004

# Real formats have less interference than Gaussian symbols have, down to this share, while
# the resonances are as strong for any format.
_LEAST_INTERFERENCE = 0.3
# Strong interference widens the spectrum, and so the mismatch. These factors are measured.
_WIDENING_OF_RESONANCE = 0.5
_WIDENING_OF_BIAS = 3.0
# The measured weight of a step's Kerr angle times its largest mismatch.
_SECOND_ORDER = 0.15
# Those factors hold for a band's worst channel. In its central one, the bias and the second order
# came to under half of them.
_SMOOTH_SHARE_AT_THE_CENTRE = 0.5
# A channel of a lower density than this, over the mean, counts as having this one.
_FAINTEST = 1e-9

# The mismatch as a share of its largest value, and the width of each point of that grid.
_GRID = np.geomspace(1e-9, 1, 400)
_WIDTHS = np.gradient(_GRID)


@dataclass(frozen=True, kw_only=True)
class Signal:
    """What the step rule needs to know of the field that enters a link, in SI units."""

    #: All channels and polarizations together.
    power: float
    #: From the lowest frequency to the highest, and the share of that which carries signal.
    bandwidth: float
    fill: float = 1.0
    #: The least and the greatest power density of a channel, over the mean of all.
    densities: tuple[float, float] = (1.0, 1.0)
    polarizations: int = 1
    sample_rate: float
    wavelength: float = 1550e-9
    #: The frequency of the band's middle, in a span's profile.
    centre: float = 0.0

    @staticmethod
    def of(field: FieldType, plan: ChannelPlan, sample_rate: float, centre: float = 0) -> "Signal":
        """Some channels of a field, in one band. Their frequencies count from `centre`."""
        bauds = sum(channel.baud for channel in plan)
        lit = [one.power / one.baud * bauds / plan.power for one in plan if one.power] or [1.0]
        return Signal(
            power=plan.power,
            bandwidth=plan.band,
            fill=min(bauds / plan.band, 1),
            densities=(max(round(min(lit), 9), _FAINTEST), round(max(lit), 9)),
            polarizations=field.polarizations,
            sample_rate=sample_rate,
            wavelength=field.wavelength,
            centre=centre,
        )


def _edge_density(share: Reals) -> Reals:
    """The density of pairs (f1, f2) over the mismatch's share, for a channel at the edge."""
    root = np.sqrt(np.maximum(1 - share, 0))
    return np.log((1 + root) ** 2 / np.minimum(share, 1)) / 4


def _centre_density(share: Reals) -> Reals:
    return -np.log(np.minimum(share, 1)) / 2 + 2 * _edge_density(4 * share)


def _resonance(turns: Reals) -> Reals:
    """The share of all pairs that resonate, where the largest mismatch makes `turns` a step."""
    harmonics = np.arange(1, 33) / turns[:, None]
    density = np.maximum(_edge_density(harmonics), _centre_density(harmonics))
    return np.where(turns < 32, density.sum(axis=1) / turns, 0.8)


@dataclass(frozen=True)
class _LoadedSpan:
    """A span with the power that enters it. Noise powers are shares of the signal's."""

    span: Span
    power: float
    signal: Signal

    @property
    def kerr_phase(self) -> float:
        return self.span.kerr_coefficient * self.power * self.span.effective_length

    @cached_property
    def mismatch(self) -> float:
        """The largest, in radians per km."""
        width, wavelength = self.signal.bandwidth, self.signal.wavelength
        slope = math.pi * width * abs(self.span.beta3(wavelength))
        return (math.pi * width) ** 2 * (abs(self.span.beta2(wavelength)) + slope)

    @cached_property
    def _strength(self) -> float:
        # Gaps between channels do not help: on a grid, products of three fall on a fourth.
        pairings = 2 if self.signal.polarizations == 1 else 0.75
        return pairings * (self.span.kerr_coefficient * self.power) ** 2

    @cached_property
    def _spectrum(self) -> Reals:
        """The interference from each point of the grid of mismatches."""
        decay = max(self.span.alpha * self.span.length, 1e-6)
        phase = _GRID * self.mismatch * self.span.length
        # The grid cannot follow fast ripples, so it takes their mean.
        ripple = np.where(phase < 8 * np.pi, np.sin(phase / 2) ** 2, 0.5)
        ends = math.expm1(-decay) ** 2 + 4 * math.exp(-decay) * ripple
        efficiency = self.span.length**2 * ends / (decay**2 + phase**2)
        return self._strength * _centre_density(_GRID) * _WIDTHS * efficiency

    @property
    def interference(self) -> float:
        return float(self._spectrum.sum())

    @property
    def coherence(self) -> float:
        """N such spans make N^(1 + coherence) times the interference (Poggiolini, 2012)."""
        reach = self.span.effective_length
        spread = math.asinh(self.mismatch * reach / 2) + 1e-9
        return min(1.0, 0.3 * math.log1p(6 * reach / (self.span.length * spread)))

    def errors(self, count: int, link_interference: float) -> tuple[float, float]:
        """The noise that `count` steps add: by resonance, and that which falls as 1 / count^2."""
        lengths, repeats = step_runs(self.span, count)
        # For each run of like steps, the sum of their effective lengths and that of the squares.
        weights = effective_lengths(self.span, lengths * repeats)
        decays = np.maximum(self.span.alpha * lengths / 2, 1e-12)
        squares = weights**2 * np.tanh(decays) / np.tanh(decays * repeats)
        widest = (self.signal.sample_rate / self.signal.bandwidth) ** 2
        distortion = math.sqrt(link_interference)

        mismatch = self.mismatch * min(1 + _WIDENING_OF_RESONANCE * distortion, widest)
        resonant = _resonance(np.maximum(lengths * mismatch / (2 * np.pi), 0.5))
        # It falls on a faint channel as on a strong one.
        spurious = self._strength * float(np.dot(squares, resonant)) / self.signal.densities[0]

        mismatches = _GRID * self.mismatch * min(1 + _WIDENING_OF_BIAS * distortion, widest)
        curvature = float(np.dot(self._spectrum, mismatches**2))
        bias = curvature * float(np.average(lengths**2, weights=weights)) / 12

        per_km = self.span.kerr_coefficient * self.power
        commutator = self.mismatch * per_km * float(np.dot(squares, lengths) / weights.sum())
        return spurious, bias + _SECOND_ORDER * commutator * self.interference


@lru_cache(maxsize=64)
def _tilted(span: Span, power: float, signal: Signal, first: Span) -> _LoadedSpan:
    """A span with the band's mean power after all tilts from the `first` span on."""
    if span.is_flat:
        return _LoadedSpan(span, power, signal)
    centres = signal.centre + signal.bandwidth * np.linspace(-0.5, 0.5, 17)
    gains = span.mean_gains(centres)[:, 0] / factors(first.entering, centres)
    faintest = signal.densities[0] * float(gains.min() / gains.mean())
    signal = replace(signal, densities=(faintest, signal.densities[1]))
    return _LoadedSpan(span, power * float(gains.mean()), signal)


class StepRule:
    """The splitting error of a signal on a link, and the steps that make it negligible.

    `beside` is noise from channels outside the signal, over the interference of those inside.
    With `centre_only`, no channel but the central one must be right.
    """

    def __init__(
        self,
        elements: Sequence[Span | Amplifier],
        signal: Signal,
        beside: float = 0.0,
        centre_only: bool = False,
    ) -> None:
        self._smooth_share = _SMOOTH_SHARE_AT_THE_CENTRE if centre_only else 1.0
        self._spans: list[_LoadedSpan] = []
        power, ase = signal.power, 0.0
        noise_band = signal.polarizations * signal.bandwidth * signal.fill / signal.densities[1]
        edges = signal.centre + signal.bandwidth * np.array([-0.5, 0, 0.5])
        for element in elements:
            if isinstance(element, Span):
                first = self._spans[0].span if self._spans else element
                self._spans.append(_tilted(element, float(f"{power:.9g}"), signal, first))
                power *= math.exp(-element.alpha * element.length)
            else:
                power *= 10 ** (element.gain / 10)
                if power > 0:
                    # The channel with the least ASE shows an error best.
                    density = float(element.noise_densities(signal.wavelength, edges).min())
                    ase += density * noise_band / power
        self._kinds = Counter(loaded for loaded in self._spans if loaded.kerr_phase > 0)

        separate = sum(loaded.interference * times for loaded, times in self._kinds.items())
        coherence = max((loaded.coherence for loaded in self._kinds), default=0.0)
        if len({loaded.span.dispersion > 0 for loaded in self._spans}) > 1:
            coherence = 1.0
        self._interference = separate * self._kinds.total() ** coherence
        # A span answers for its own interference, and for a like share of the ASE.
        self._noise_per_interference = _LEAST_INTERFERENCE + beside
        if self._interference > 0:
            self._noise_per_interference += ase / self._interference

    @property
    def kerr_phase(self) -> float:
        """The largest of any span, in radians at the mean power.

        Spans without dispersion do not count, because one step solves them exactly.
        """
        return max((loaded.kerr_phase for loaded in self._kinds if loaded.mismatch), default=0.0)

    def error(self, count: int) -> float:
        """The modelled error with `count` steps in every span, as a share of all the noise."""
        return max((self._share(loaded, count) for loaded in self._kinds), default=0.0)

    def counts(self) -> list[int]:
        """The least steps for each span that keep the error within `TOLERANCE`."""
        least = {loaded: self._least_count(loaded) for loaded in self._kinds}
        return [least.get(loaded, 1) for loaded in self._spans]

    def _share(self, loaded: _LoadedSpan, count: int) -> float:
        noise = loaded.interference * self._noise_per_interference
        if not noise:
            return 0.0
        spurious, smooth = loaded.errors(count, self._interference)
        return (spurious + self._smooth_share * smooth) / noise

    def _least_count(self, loaded: _LoadedSpan) -> int:
        too_few, enough = 0, 1
        while self._share(loaded, enough) > TOLERANCE:
            if enough == MAX_STEPS:
                raise GraphError(
                    f"would need over {MAX_STEPS:,} steps a span. Lower the power, narrow the "
                    "band or shorten the span, or set `steps` by hand.",
                    param="steps",
                )
            too_few, enough = enough, min(2 * enough, MAX_STEPS)
        while enough - too_few > 1 + enough // 200:
            middle = (too_few + enough) // 2
            if self._share(loaded, middle) > TOLERANCE:
                too_few = middle
            else:
                enough = middle
        return enough
