"""Where coupled bands are accurate, and how many steps they need."""

import math
from collections.abc import Sequence

import numpy as np

from ..link import Amplifier, Span
from .band_plan import Comb

#: Steps grow as exp(GROWTH alpha z).
GROWTH = 0.5


class BandErrors:
    def __init__(self, elements: Sequence[Span | Amplifier], comb: Comb) -> None:
        self._comb = comb
        self._spans = [element for element in elements if isinstance(element, Span)]

    def objection(self) -> str | None:
        """Why coupled bands may be over 0.05 dB off, or None."""
        comb = self._comb
        if not any(span.gamma * span.length for span in self._spans):
            return "the link is linear"
        if comb.sample_rate < 1.8 * comb.width:
            return "the bands are too narrow"
        spacing = float(np.diff(comb.centres).min(initial=math.inf))
        if spacing < 1.35 * comb.width:
            return "the channels lie too close"
        for span in self._spans:
            mismatch = abs(span.beta2(comb.wavelength)) * (2 * math.pi * spacing) ** 2
            if mismatch * span.effective_length < 35:
                return "the dispersion is too low"
            if span.kerr_coefficient * comb.power * span.effective_length > 0.05:
                return "the power is too high"
        return None

    def steps(self, elements: Sequence[Span | Amplifier], power: float) -> list[int]:
        """For each span of a part of the link, and 0 for one without a Kerr effect."""
        counts = []
        for span in elements:
            if isinstance(span, Span):
                rate = max(GROWTH * span.alpha, 1e-9)
                length = -math.expm1(-rate * span.length) / rate
                mismatch = (
                    abs(span.beta2(self._comb.wavelength)) * (2 * math.pi * self._comb.baud) ** 2
                )
                counts.append(
                    max(4, math.ceil(mismatch * length / 4.1)) if span.gamma * length else 0
                )
        return counts
