"""The focused solver's answer to a job."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost

from ...common.band_filter import BandFilter, Bins, Passband
from ...common.bands import (
    DEFAULT_OVERSAMPLING,
    band_rate,
    merged,
    ratio_for,
    slot_passbands,
    stored_as,
)
from ...common.channel_filter import dispersion_phase
from ...common.link import Span, tilt_of
from ...common.overlap_save import Series, Stage
from ...common.profile import factors
from ..full_field.solver import SECONDS_A_STEP, chosen_steps, doubt_about
from ..full_field.steps import StepRule
from ..solver import SECONDS_A_FILTERING, Job, Solver, Steps
from .errors import FocusErrors
from .group import Focus, Group, Rates

# An outer channel's sample rate over its width.
_OUTER_OVERSAMPLING = 1.13
_LEAST_OVERSAMPLING = 1.45
_DENOMINATORS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
_SECONDS_A_LOAN = 1.6e-9
# What a drive adds to a step of the group.
_DRIVEN_STEP_COST = 0.7
_MOST_JUDGED = 3
# The symbols that wait in a group's buffers, besides its walk-off and its strips.
_BATCH_SYMBOLS = 40_000


class FocusedSolver(Solver):
    """A full field for each received channel and its `near` neighbours on either side.

    The other channels only disperse, and act on that group through their power.
    """

    name = "focused"

    def __init__(self, job: Job, steps: Steps) -> None:
        self._job, field = job, job.field
        self._errors = errors = FocusErrors.of(job)
        self._near = _near(job, errors)
        plan = field.plan.by_centre()
        lending = errors.lending(self._near, steps)
        self._focuses = [Focus(plan, place, self._near, lending.far) for place in errors.rows]
        self._sources = sorted({place for focus in self._focuses for place in focus.outer})
        self._ratio, self._rates = self._chosen_rates()
        self._coarse = errors.coarse_steps(job.elements, lending)
        self.doubts = []
        self._steps = self._chosen_steps(steps)
        self.steps = max(self._steps)

        self._is_bare = len(errors.rows) == 1 and not job.demand.goes_on
        if self._is_bare:
            self.stored = stored_as(field, [self._focuses[0].centre], self._ratio)
        else:
            centres = [plan[place].centre for places in self._emitted for place in places]
            self._slot_ratio = ratio_for(field, band_rate(plan))
            self.stored = stored_as(field, centres, self._slot_ratio)
        self._merger = Series()
        if job.demand.whole:
            self.stored, self._merger = merged(self.stored, job.sample_rate)
        self._sample = self._group(self._focuses[len(self._focuses) // 2])

    @staticmethod
    def objection(job: Job) -> str | None:
        if job.demand.whole and len(job.field.plan) > 1:
            return f"{job.demand.whole} needs the whole field"
        if job.near is None:
            return None
        if job.demand.sees_neighbours and not job.near and len(job.field.plan) > 1:
            return "its receiver lets in a part of the neighbours, which `near: 0` leaves out"
        return FocusErrors.of(job).objection(job.near)

    def report(self) -> dict[str, object]:
        return super().report() | {"sample_rate": self._rates.group, "near": self._near}

    def cost(self, symbols: int) -> Cost:
        group, field, rates = self._sample, self._job.field, self._rates
        outer, inner = (rate / field.baud for rate in (rates.outer, rates.group))
        steps = group.tiling.cost(group.sections) + _DRIVEN_STEP_COST * group.loans.drives
        each = SECONDS_A_STEP * steps * inner + _SECONDS_A_LOAN * group.loans.cost() * outer
        stored = len(self.stored.bands) * float(self.stored.per_symbol)
        filtered = len(self._focuses) * inner + len(self._sources) * outer
        filtered += 0 if self._is_bare else stored
        seconds = len(self._focuses) * each + SECONDS_A_FILTERING * filtered
        waiting = _BATCH_SYMBOLS + np.ptp(group.loans.offsets) / outer
        held = len(self._focuses) * (group.loans.drives * outer + 4 * inner) * _BATCH_SYMBOLS
        memory = 8 * field.polarizations * (held + 2 * filtered * waiting) + 30e6
        return Cost(seconds * symbols * field.polarizations, memory, threaded=True)

    def stream(self, rng: np.random.Generator) -> Stage:
        from .stream import Filters, FocusedStream

        field = self._job.field
        groups = [self._group(focus) for focus in self._focuses]
        whole, ringings = zip(*(group.passband() for group in groups), strict=True)
        inner = BandFilter(field, whole, self._ratio, max(ringings))
        ratio = self._ratio * self._rates.outer_share
        passbands, ringing = slot_passbands(field, ratio, self._sources)
        outer = BandFilter(field, passbands, ratio, ringing) if passbands else None
        finishes: list[Stage] = [Series()] * len(groups)
        rest = None
        if not self._is_bare:
            *own, others = self._emitted
            finishes = [self._slots_of(*pair) for pair in zip(self._focuses, own, strict=True)]
            rest = self._dispersed(others) if others else None
        lanes = len(self._sources), field.polarizations
        stream = FocusedStream(groups, Filters(inner, outer, finishes, rest), lanes, rng)
        return Series(stream, self._merger)

    def _chosen_rates(self) -> tuple[Fraction, Rates]:
        """The groups' sample rate over the field's, and both rates."""
        field, plan = self._job.field, self._focuses[0].plan
        # Aliases count even without a phase match if dispersion is weak, or the spectra broaden.
        errors = self._errors
        is_tame = errors.linear or (errors.is_dispersive(0) and not errors.is_strong)
        oversampling = _LEAST_OVERSAMPLING if is_tame else DEFAULT_OVERSAMPLING
        least = max(focus.sample_rate(oversampling) for focus in self._focuses)
        ratio = ratio_for(field, least)
        rate = field.sample_rate * float(ratio)
        widest = max((plan[place].width for place in self._sources), default=rate)
        needed = _OUTER_OVERSAMPLING * widest / rate * (1 - 1e-9)
        shares = [Fraction(math.ceil(needed * each), each) for each in _DENOMINATORS]
        simple = [share for share in shares if share.denominator <= 8 or share.numerator == 1]
        return ratio, Rates(rate, min(simple) if self._sources else Fraction(1))

    def _chosen_steps(self, steps: Steps) -> list[int]:
        job, focuses = self._job, self._focuses
        spans = sum(isinstance(element, Span) for element in job.elements)
        if not self._near:
            self.doubts += self._errors.doubts(steps, self._errors.steps(job.elements))
            self._coarse = self._coarse if steps == "auto" else [steps] * spans
            return self._coarse
        if len(focuses) > _MOST_JUDGED:
            strongest = max(focuses, key=lambda one: one.signal(job.field, 1.0).power)
            widest = max(focuses, key=lambda focus: focus.width)
            focuses = [focuses[self._near % len(focuses)], focuses[-1], strongest, widest]
        rules = [
            StepRule(
                focus.local(job.elements, job.field.wavelength),
                focus.signal(job.field, self._rates.group),
                self._errors.outer_share(self._near),
                centre_only=len(focus.places) == 2 * self._near + 1,
            )
            for focus in focuses
        ]
        if steps == "auto":
            return np.max([chosen_steps(rule) for rule in rules], axis=0).tolist()
        self.doubts += [doubt for rule in rules if (doubt := doubt_about(rule, steps))][:1]
        return [steps] * spans

    def _group(self, focus: Focus) -> Group:
        job, steps = self._job, (self._steps, self._coarse)
        return Group(focus, job.field, job.elements, self._rates, steps, self._sources)

    @cached_property
    def _emitted(self) -> list[list[int]]:
        """The channels that each group gives, and last those that come out merely dispersed.

        A receiver's neighbours come out too, since their slots hold a part of its band.
        """
        count = len(self._job.field.plan)
        own = [[focus.received] for focus in self._focuses]
        if len(own) == 1:
            own = [list(self._focuses[0].places)]
        wanted = {place + side for place in self._errors.rows for side in (-1, 0, 1)}
        wanted = set(range(count)) if self._job.demand.goes_on else wanted & set(range(count))
        return [*own, sorted(wanted.difference(*own))]

    def _slots_of(self, focus: Focus, places: list[int]) -> BandFilter:
        band = stored_as(self._job.field, [focus.centre], self._ratio)
        ratio = self._slot_ratio / self._ratio
        passbands, ringing = slot_passbands(band, ratio, places, whole=True)
        return BandFilter(band, passbands, ratio, ringing)

    def _dispersed(self, places: list[int]) -> BandFilter:
        field, elements = self._job.field, self._job.elements
        spans = [element for element in elements if isinstance(element, Span)]
        second = sum(span.beta2(field.wavelength) * span.length for span in spans)
        third = sum(span.beta3(field.wavelength) * span.length for span in spans)
        gain = 10 ** (sum(element.gain for element in elements) / 20)
        tilt = tilt_of(elements)

        def response(slot: Passband, bins: Bins) -> NDArray[np.complex128]:
            frequencies = slot.centre + bins.frequencies
            phase = dispersion_phase((second, third), frequencies)
            gains = gain * np.sqrt(factors(tilt, frequencies))
            return gains * slot.response(bins) * np.exp(1j * phase)

        slots, ringing = slot_passbands(field, self._slot_ratio, places, whole=True)
        passbands = [replace(slot, response=partial(response, slot)) for slot in slots]
        omega = 2 * math.pi * max(abs(slot.centre) + slot.reach for slot in slots)
        delay = abs(second) * omega + abs(third) * omega**2 / 2
        return BandFilter(field, passbands, self._slot_ratio, ringing + delay)


def _near(job: Job, errors: FocusErrors) -> int:
    return errors.least_near(int(job.demand.sees_neighbours)) if job.near is None else job.near
