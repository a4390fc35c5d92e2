"""Digital backpropagation of one channel, on the fiber's own kernel."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from flowpas import Block, Channel, ChannelPlan, Cost, Field, FieldType, GraphError, Param

from ..common.channel_filter import flat_filter
from ..common.demand import channel_param, picked_row
from ..common.link import Link, Span
from ..common.link_blocks import link_upstream
from ..common.overlap_save import Series
from ..common.sections import Section, channel_section
from .full_field.solver import SECONDS_A_STEP
from .full_field.steps import MAX_KERR_PHASE, MAX_STEPS, Signal, StepRule
from .full_field.tiling import Tiling
from .kernel.dispersion import SampledBand
from .solver import KernelStage

#: The narrowest edge of the channel filter, in bauds.
_NARROWEST_EDGE = 0.02


def reversed_sections(
    link: Link, steps: Sequence[int], centre: float, kerr_scale: float
) -> list[Section]:
    """The link from its end, as the conjugate of the channel at `centre` Hz must cross it.

    Conjugation turns the signs of beta2 and gamma, so the forward solver runs backwards once
    beta3 is negated. The field keeps its level, and each span's power goes into its weights.
    """
    sections = []
    # The solver shares its tables between sections that are the same object.
    made: dict[tuple[Span, str, int], Section] = {}
    for (span, level), count in zip(link.spans(), steps, strict=True):
        key = (span, f"{level:.9g}", count)
        if key not in made:
            forward = channel_section(span, count, link.wavelength, centre)
            made[key] = Section(
                beta2=forward.beta2 - 2 * math.pi * centre * forward.beta3,
                beta3=-forward.beta3,
                gaps=forward.gaps[::-1].copy(),
                weights=np.append(forward.weights[-2::-1], 0) * level * kerr_scale,
            )
        sections.append(made[key])
    return sections[::-1]


class Backpropagation(Block):
    """Undo one channel's dispersion and self-phase modulation, by solving the link backwards.

    It takes the spans, gains and the channel's own power profile from the blocks upstream, and
    runs their split step from the last span to the first with beta2, beta3 and gamma negated.
    Other channels are filtered out first, so their interference stays. The output is the one
    channel at baseband, with no dispersion left, for `dsp_receiver` or `dispersion_compensator`.
    """

    channel: int | None = channel_param()
    steps: int | Literal["auto"] = Param(
        "auto", ge=1, le=MAX_STEPS, doc="In each span. `auto` takes what one channel's fiber would."
    )
    samples_per_symbol: int = Param(2, ge=2, le=16, doc="The rate at which it works and emits.")
    kerr_share: float = Param(
        1, ge=0, le=2, doc="A factor on gamma. Below 1 is better with very few steps."
    )

    # What it leaves of the interference is small, and a shortcut's error would stand out in that.
    field_use = "whole"

    def setup(self, field: FieldType) -> FieldType:
        row = picked_row(self, field)
        channel, link = field.plan[row], self._link(field)
        launched = link.plan[row].replace(offset=0.0)
        rate = channel.baud * self.samples_per_symbol
        signal = Signal.of(field, ChannelPlan([launched]), rate, channel.centre)
        self._steps = self._step_counts(link, signal)
        scale = self.kerr_share * launched.power / channel.power if channel.power else 0.0
        self._sections = reversed_sections(link, self._steps, channel.centre, scale)
        beta2_length = sum(section.beta2 * section.gaps.sum() for section in self._sections)
        beta3_length = -sum(section.beta3 * section.gaps.sum() for section in self._sections)
        edges = self._edges(field, channel)
        self._filter = flat_filter(
            field, row, self.samples_per_symbol, edges, (beta2_length, beta3_length)
        )
        self.produces = self._filter.ratio
        band = SampledBand.around(channel.width, rate)
        self._tiling = Tiling.fastest(self._sections, band)
        spread = sum(
            band.spread(part.beta2, part.beta3) * part.gaps.sum() for part in self._sections
        )
        return field.replace(
            plan=[channel.replace(offset=0.0)],
            channel=channel.number,
            launch_power=launched.power,
            transient=self._filter.transient + math.ceil(spread),
            samples_per_symbol=Fraction(self.samples_per_symbol),
            bands=(0.0,),
            beta2_length=0.0,
            beta3_length=0.0,
        )

    def _link(self, field: FieldType) -> Link:
        link = link_upstream(self.context).replace(wavelength=field.wavelength)
        if not link.spans():
            raise GraphError("finds no fiber upstream to undo. Put it after the fiber.")
        if any(isinstance(block, Backpropagation) for block in self.context.feeders()):
            raise GraphError("follows another backpropagation, which undid the link. Keep one.")
        return link

    def _step_counts(self, link: Link, signal: Signal) -> list[int]:
        if self.steps != "auto":
            return [self.steps] * len(link.spans())
        rule = StepRule(link.elements, signal)
        if rule.kerr_phase > MAX_KERR_PHASE:
            raise GraphError(
                f"cannot choose steps for a Kerr phase of {rule.kerr_phase:.3g} rad in one span. "
                "Lower the power, or set `steps` by hand.",
                param="steps",
            )
        return rule.counts()

    def _edges(self, field: FieldType, channel: Channel) -> tuple[float, float]:
        """A lone channel keeps all that the Kerr effect spread. Others end at their neighbours."""
        flat, stop = (1 + channel.rolloff) / 2, self.samples_per_symbol / 2
        others = [one for one in field.plan if one is not channel]
        for other in others:
            stop = min(stop, (abs(other.centre - channel.centre) - other.width / 2) / channel.baud)
        if not others:
            stop = min(stop, field.sample_rate / channel.baud / 2)
            flat = max(flat, 0.9 * stop)
        return flat, max(stop, flat + _NARROWEST_EDGE)

    def cost(self) -> Cost:
        samples = self.context.inputs["field"].lanes[1] * self.samples_per_symbol
        each = 12e-9 + SECONDS_A_STEP * self._tiling.cost(self._sections)
        return Cost(each * samples * self.context.symbols, 30e6, threaded=True)

    def report(self) -> Mapping[str, Any]:
        return {"steps": max(self._steps), "spans": len(self._steps)}

    def start(self) -> None:
        from .full_field.split_step import SplitStep

        lanes = self.context.outputs["out"].lanes
        no_noise = [0] * len(self._sections)
        solver = SplitStep(self._sections, no_noise, self._tiling, lanes[1])
        self._solver = Series(KernelStage(solver, lanes))

    def work(self, field: Field) -> Field | None:
        return _conjugate(self._solver.push(_conjugate(self._filter.push(field))))

    def flush(self) -> Field | None:
        return _conjugate(self._solver.flush(_conjugate(self._filter.flush())))


def _conjugate(field: Field | None) -> Field | None:
    return None if field is None else field.conj()
