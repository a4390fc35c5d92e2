"""What a link does to a comb, as far as the shortcuts' errors depend on it. See docs/fiber.md."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from flowpas import Channel, ChannelPlan

from ..common.link import Amplifier, Span
from ..common.profile import DB_A_NEPER, factors
from ..common.sections import Reals
from .products import Products, products
from .solver import Job, Steps

#: The steps of a band with one channel grow as exp(GROWTH alpha z).
GROWTH = 0.5
#: The modelled error in dB up to which `auto` takes a shortcut. The rest of 0.05 dB is margin.
TOLERANCE = 0.035

# The constants from here on are fitted to simulations.
# QPSK has this share of the interference of Gaussian symbols after one span. The share grows
# towards 1 with this power of the span count, as dispersion makes the signal Gaussian.
_LEAST_SHARE = 0.15
_SHARE_GROWTH = 0.63
# Carriers slower than this need more fiber for that, by the square of the ratio.
_SLOWEST_FITTED = 16e9
# Blocks with this rate loss, in bits an amplitude, may have as even an energy as QPSK.
_SHORT_BLOCKS = 0.15
# What the broadening beyond a band costs, in dB for each radian of a channel's Kerr phase a span.
_BROADENING = 0.4
# Beyond this interference, as a share of the signal, the spectra broaden into one another.
_MOST_INTERFERENCE = 0.1
# Products outside the channels act back on them, unless beta2 (2 pi spacing)^2 turns through
# this many radians over the effective length.
_LEAST_MISMATCH = 20.0
# The broadening builds up from span to span until dispersion scrambles it. This bounds a span's
# Kerr phase times the link's, over beta2 (2 pi baud)^2 times the effective length.
_MOST_BUILD_UP = 0.002
# With Gaussian symbols, the first step may span this many radians of beta2 (2 pi baud)^2 z.
_STEP_MISMATCH = 6.6
_STEP_ANGLE = 0.02
_LEAST_STEPS = 4
_DOUBTFUL_SHARE = 0.6
# The narrowest gap between two spectra, in symbol rates.
_NARROWEST_GAP = 0.1
# Of more channels than this, a few stand for all.
_MOST_JUDGED = 5

Stretch = tuple[Span, ...]


class Interference:
    """The noise of a whole link on a plan as it is launched, and the errors of a band for each.

    `plan` is in the order of its centres, and `rows` are its channels that must be right.
    """

    def __init__(
        self,
        elements: Sequence[Span | Amplifier],
        plan: ChannelPlan,
        polarizations: int,
        wavelength: float = 1550e-9,
        rows: Iterable[int] | None = None,
    ) -> None:
        self.elements, self.plan = elements, plan
        self.polarizations, self.wavelength = polarizations, wavelength
        self.rows = sorted(range(len(plan)) if rows is None else rows)
        self._centres = np.array([channel.centre for channel in plan])
        self.omegas = 2 * np.pi * self._centres
        self._strongest = max(channel.power for channel in plan)
        self._bauds = sorted(channel.baud for channel in plan)
        self._stretches = list(_stretches(elements, self._strongest))
        self.spans = [span for spans, _ in self._stretches for span in spans]

    @classmethod
    def of(cls, job: Job) -> Self:
        plan = job.link.plan
        order = sorted(range(len(plan)), key=lambda row: job.field.centres[row])
        rows = [place for place, row in enumerate(order) if row in job.demand.rows]
        ordered = ChannelPlan(plan[row] for row in order)
        elements = job.link.elements
        if job.demand.takes_samples:
            # Neither ASE nor a noisy format hides an error from a block that is not a receiver.
            ordered = ChannelPlan(channel.replace(constellation=None) for channel in ordered)
            elements = tuple(
                replace(one, noise_figure=None) if isinstance(one, Amplifier) else one
                for one in elements
            )
        return cls(elements, ordered, job.field.polarizations, job.field.wavelength, rows)

    @property
    def linear(self) -> bool:
        return not any(span.gamma * span.length for span in self.spans)

    def objection_to_bands(self, other_db: float = 0.0) -> str | None:
        """Why a band for each channel may be over 0.05 dB off, given another error, or None."""
        if self.plan.least_gap < _NARROWEST_GAP * self._bauds[-1] * (1 - 1e-6):
            return "the channels' spectra touch, or nearly"
        if self.linear:
            return None
        broadening = _BROADENING * self.kerr_phase * max(map(self.visible, self.noises))
        own_mismatch = self._least_dispersion * (2 * math.pi * self._bauds[0]) ** 2
        if (
            broadening > TOLERANCE
            or self.kerr_phase * sum(self.phases) > _MOST_BUILD_UP * own_mismatch
            or self.is_strong
        ):
            return "at this power and dispersion the spectra broaden beyond their bands"
        if not self.is_dispersive(0) or self.mixing_db(0) + broadening + other_db > TOLERANCE:
            return "four-wave mixing between the channels matters at this dispersion and spacing"
        return None

    @property
    def is_strong(self) -> bool:
        """Whether the interference is too strong for a theory of the first order."""
        return max(noise.kept for noise in self.noises.values()) > _MOST_INTERFERENCE

    def is_dispersive(self, near: int) -> bool:
        """Whether channels more than `near` places apart lose their phase match quickly."""
        gap = (self.omegas[near + 1 :] - self.omegas[: -near - 1]).min(initial=math.inf)
        return bool(gap == math.inf or self._least_dispersion * gap**2 >= _LEAST_MISMATCH)

    def mixing_db(self, near: int) -> float:
        """The most that an SNR gains without the mixing that involves channels beyond `near`."""
        shares = [noise.omitted(near) / self.least_noise(row) for row, noise in self.noises.items()]
        return 10 * math.log10(1 + max(shares))

    def least_noise(self, row: int) -> float:
        """ASE and interference over the signal, for the best symbols that the channel may have."""
        return max(self.noises[row].kept * self.format_share + self.ase(row), 1e-30)

    def visible(self, row: int) -> float:
        """The most of a channel's noise that may be interference."""
        kept = self.noises[row].kept
        return kept / max(kept + self.ase(row), 1e-30)

    def steps(self, elements: Sequence[Span | Amplifier]) -> list[int]:
        """Of a band with one channel, for each span. One without a Kerr effect has 0."""
        spans = [element for element in elements if isinstance(element, Span)]
        counts = {span: self._steps(span) for span in set(spans)}
        return [counts[span] for span in spans]

    @staticmethod
    def doubts(steps: Steps, enough: Sequence[int]) -> list[str]:
        if steps == "auto" or steps >= _DOUBTFUL_SHARE * max(enough):
            return []
        return [
            f"`steps: {steps}` is far too few for these channels and this power, so the SNR "
            f"will be wrong. Use `steps: auto`, which takes at least {max(enough)}."
        ]

    def step_mismatch(self, span: Span) -> float:
        """The radians of beta2 (2 pi baud)^2 z in a span's first step, times the step count."""
        rate = max(GROWTH * span.alpha, 1e-9)
        length = -math.expm1(-rate * span.length) / rate
        return float(self._local_beta2(span).max()) * (2 * math.pi * self._bauds[-1]) ** 2 * length

    def _steps(self, span: Span) -> int:
        if not span.gamma * span.length:
            return 0
        for_dispersion = self.step_mismatch(span) / (_STEP_MISMATCH * math.sqrt(self._spans_share))
        return math.ceil(max(_LEAST_STEPS, for_dispersion, self.kerr_phase / _STEP_ANGLE))

    def _local_beta2(self, span: Span) -> Reals:
        """Its size at each channel."""
        return abs(span.beta2(self.wavelength) - span.beta3(self.wavelength) * self.omegas)

    def _effective_lengths(self, span: Span) -> Reals:
        """Each channel's, with all its tilts since the launch."""
        return span.effective_length * span.mean_gains(self._centres)[:, 0]

    @cached_property
    def _least_dispersion(self) -> float:
        """The integral of |beta2| over the power profile, in the worst stretch and channel."""
        least = math.inf
        for spans, _ in dict.fromkeys(self._stretches):
            total, level = np.zeros(len(self.plan)), 1.0
            first = factors(spans[0].entering, self._centres)
            for span in spans:
                if span.gamma:
                    lengths = self._effective_lengths(span) / first
                    total += self._local_beta2(span) * level * lengths
                level *= math.exp(-span.alpha * span.length)
            if any(span.gamma * span.length for span in spans):
                least = min(least, float(total.min()))
        return least

    @cached_property
    def phases(self) -> list[float]:
        """A channel's own Kerr phase at its mean power, from each amplifier to the next."""
        shares = np.array([one.power for one in self.plan]) / (self._strongest or 1)
        lengths = {span: max(shares * self._effective_lengths(span)) for span in set(self.spans)}
        phases = []
        for spans, power in self._stretches:
            phases.append(0.0)
            for span in spans:
                phases[-1] += span.kerr_coefficient * power * float(lengths[span])
                power *= math.exp(-span.alpha * span.length)
        return phases

    @cached_property
    def kerr_phase(self) -> float:
        return max(self.phases, default=0.0)

    @cached_property
    def format_share(self) -> float:
        """The least interference of these formats, as a share of that of Gaussian symbols."""
        variance = min(map(_energy_variance, self.plan))
        return min(max(self._spans_share, _LEAST_SHARE + (1 - _LEAST_SHARE) * variance), 1.0)

    @cached_property
    def _spans_share(self) -> float:
        """The same for any format."""
        return min(1.0, _LEAST_SHARE * math.pow(self.unlike_spans, _SHARE_GROWTH))

    @cached_property
    def unlike_spans(self) -> float:
        """How many spans the signal enters with a waveform that dispersion has made anew."""
        dispersions = np.array([span.dispersion * span.length for span in self.spans])
        if not self.kerr_phase or not dispersions.any():
            return 1.0
        # Weak spans count for little, and so do those whose dispersion is compensated.
        strengths = (np.array(self.phases) / self.kerr_phase) ** 2
        count = strengths.sum() * abs(dispersions.sum()) / abs(dispersions).sum()
        slowest = min(channel.baud / channel.subcarriers for channel in self.plan)
        return max(float(count) * min(slowest / _SLOWEST_FITTED, 1) ** 2, 1.0)

    @cached_property
    def noises(self) -> dict[int, Products]:
        """The interference of Gaussian symbols over the signal, for the rows that are judged."""
        rows, plan = self.rows, self.plan
        if len(rows) > _MOST_JUDGED:
            # A central channel has the most neighbours, an edge may have the least dispersion,
            # and a faint one feels the others' mixing most.
            faintest = min(rows, key=lambda row: plan[row].power / plan[row].baud)
            rows = sorted({rows[0], rows[len(rows) // 2], rows[-1], faintest})
        return {row: self._noise(row) for row in rows}

    def _noise(self, row: int) -> Products:
        total = Products(np.zeros(len(self.plan)), np.zeros(len(self.plan)))
        if not self.plan[row].power:
            return total
        # In relative powers, a sweep over the power finds its products in the cache.
        plan = ChannelPlan(
            one.replace(power=float(f"{one.power / self._strongest:.6g}"), constellation=None)
            for one in self.plan
        )
        pairings = 1 if self.polarizations == 1 else 3 / 8
        for spans, power in self._stretches:
            made = products(spans, plan, row, self.wavelength)
            total = total.plus(made, pairings * (power * plan[row].power) ** 2)
        return total

    def ase(self, row: int) -> float:
        """Over a channel's signal."""
        channel = self.plan[row]
        power = float(self._ase_densities[row]) * self.polarizations * channel.baud
        return power / (channel.power or math.inf)

    @cached_property
    def _ase_densities(self) -> Reals:
        """Of all amplifiers in each channel, as at the launch."""
        levels, densities = np.zeros((2, len(self.plan)))
        for element in self.elements:
            levels += element.gain
            if element.tilt:
                levels += DB_A_NEPER * element.tilt.at(self._centres)
            if isinstance(element, Amplifier):
                added = element.noise_densities(self.wavelength, self._centres)
                densities += added * 10 ** np.minimum(-levels / 10, 30)
        return np.asarray(densities)


def _energy_variance(channel: Channel) -> float:
    """Of its symbols, over the mean squared, less what a shaper's blocks may even out."""
    known = channel.constellation
    if known is None or known.dimensions > 2:
        return 0.0
    # The shorter the blocks, the greater their rate loss, and the more they even out.
    left = 1.0 if known.rate_loss < 1e-9 else max(1 - known.rate_loss / _SHORT_BLOCKS, 0) / 2
    return (known.moment(4) - 1) * known.data_share * left


def _stretches(
    elements: Sequence[Span | Amplifier], power: float
) -> Iterator[tuple[Stretch, float]]:
    """The spans from each amplifier to the next, and the power that enters the first of them."""
    spans: list[Span] = []
    for element in (*elements, Amplifier(gain=0)):
        if isinstance(element, Span):
            spans.append(element)
            continue
        if spans:
            yield tuple(spans), power
        level = element.gain - sum(span.loss * span.length for span in spans)
        # The blocks refuse such levels, but those downstream have not been asked yet.
        power = min(power * 10 ** (level / 10), 1e30)
        spans = []
