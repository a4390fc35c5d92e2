"""What the fibers share as blocks: their parameters, and a solver behind `work`."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from flowpas import Cost, Field, FieldType, GraphError, Param, Sink

from ..common.bands import DEFAULT_OVERSAMPLING, settled, wdm_band
from ..common.demand import demand_on
from ..common.fiber_parameters import FiberParameters
from ..common.link import SPEED_OF_LIGHT, Link, Span, field_after, tilt_db
from ..common.link_blocks import continued, link_downstream, link_upstream
from ..common.loading import raman_warning
from .choice import SOLVERS, cheapest
from .full_field.steps import MAX_STEPS
from .solver import Job, Solver

# The nm by which a channel may lie beyond a table of losses.
_TABLE_MARGIN = 1.0


class FiberBlock(FiberParameters, abstract=True):
    """A block of fiber, with or without amplifiers. `extend_link` says what it holds."""

    loss: float | list[float] = Param(
        0.2,
        unit="dB/km",
        ge=0,
        le=100,
        doc="Attenuation (alpha): one value, or one for each of `loss_wavelengths`.",
    )
    loss_wavelengths: list[float] | None = Param(
        None,
        unit="nm",
        ge=100,
        le=100_000,
        doc="Where a list in `loss` holds. The loss runs straight between them.",
    )
    oversampling: float | None = Param(
        None,
        ge=1,
        le=64,
        doc="The full field's least sample rate over the WDM band (channels x spacing). By "
        "default it is 2, or that of a fiber upstream. The other solvers pick their own.",
    )
    sample_rate: float | None = Param(
        None,
        unit="GHz",
        gt=0,
        le=1e6,
        doc="The full field's least sample rate. It overrides `oversampling`, and makes `auto` "
        "take the full field.",
    )
    solver: Literal["auto", "full_field", "coupled_bands", "focused"] = Param(
        "auto",
        doc="`full_field` propagates all channels as one field. `coupled_bands` keeps a field for "
        "each, and leaves out four-wave mixing between them. `focused` gives a received channel "
        "and its `near` neighbours one field, and takes only the power of the others. `auto` "
        "takes the cheapest that keeps the SNR within 0.05 dB.",
    )
    near: int | Literal["auto"] = Param(
        "auto", ge=0, le=1024, doc="Neighbours on either side in the field of `focused`."
    )
    steps: int | Literal["auto"] = Param(
        "auto",
        ge=1,
        le=MAX_STEPS,
        doc="Split steps in each span. `auto` keeps the SNR within 0.03 dB of the converged full "
        "field's, or 0.05 dB with another solver.",
    )

    field_use = "passed"
    chooses_bands = True

    def span_of(self, length: float, wavelength: float = 1550e-9) -> Span:
        """Its `loss` is that at the carrier's `wavelength`, in m."""
        if not isinstance(self.loss, list):
            # A single `loss` overrides the table.
            return self.span_with(length, self.loss)
        # `_check_loss` refuses lists that do not pair.
        table = tuple(sorted(zip(self.loss_wavelengths or [], self.loss, strict=False)))
        span = replace(self.span_with(length, min(self.loss, default=0)), loss_table=table)
        return replace(span, loss=float(span.loss_at(wavelength)))

    def _check_loss(self, field: FieldType) -> None:
        if not isinstance(self.loss, list):
            return
        listed = self.loss_wavelengths or []
        if not 2 <= len(self.loss) == len(listed) == len(set(listed)):
            raise GraphError(
                f"has {len(self.loss)} values in `loss` for {len(set(listed))} different "
                "`loss_wavelengths`. Give one loss, or one for each of two or more wavelengths.",
                param="loss",
            )
        carrier = SPEED_OF_LIGHT / field.wavelength
        used = [1e9 * SPEED_OF_LIGHT / (carrier + channel.offset) for channel in field.plan]
        if min(used) < min(listed) - _TABLE_MARGIN or max(used) > max(listed) + _TABLE_MARGIN:
            raise GraphError(
                f"has channels from {min(used):.1f} to {max(used):.1f} nm, but its loss is known "
                f"from {min(listed):g} to {max(listed):g} nm. Extend the table.",
                param="loss_wavelengths",
            )

    def setup(self, field: FieldType) -> FieldType:
        self._check_loss(field)
        upstream = link_upstream(self.context)
        elements = self.own_elements()
        field_after(field, elements)  # refuses levels that no solver should be asked about
        tilt = next((one.tilt for one in elements if isinstance(one, Span)), None)
        self._tilt = {"tilt_db": tilt_db(tilt, field.plan)} if tilt else {}
        so_far = upstream if upstream.plan else Link().carrying(field.plan)
        if warning := raman_warning(self.raman, so_far.then(*elements)):
            self.context.warn(warning)
        sinks = [] if self.context.consumers() else self.context.descendants(Sink)
        self._is_only_described = bool(sinks)
        if self._is_only_described:
            # Its sinks read only types, and choosing a solver takes longer than they do.
            return field_after(field, elements)
        job = Job(
            # The first fiber allows for a change of storage, so all solvers score the same symbols.
            field=field if upstream.spans() else settled(field),
            elements=elements,
            link=self._whole_link(upstream, field),
            demand=demand_on(self.context, field),
            sample_rate=self._least_sample_rate(field, upstream),
            near=None if self.near == "auto" else self.near,
        )
        self._solver = self._chosen_solver(job)
        for doubt in self._solver.doubts:
            self.context.warn(doubt)
        return field_after(self._solver.stored, elements)

    def _chosen_solver(self, job: Job) -> Solver:
        if self.solver == "auto":
            if self.sample_rate:
                return SOLVERS["full_field"](job, self.steps)
            return cheapest(job, self.steps)
        if objection := SOLVERS[self.solver].objection(job):
            self.context.warn(
                f"`solver: {self.solver}` may be over 0.05 dB off here, because {objection}. "
                "Use `solver: auto`."
            )
        return SOLVERS[self.solver](job, self.steps)

    def _whole_link(self, upstream: Link, field: FieldType) -> Link:
        link = continued(upstream, self)
        # Where the link forks, each fiber answers for the part up to its own end.
        with contextlib.suppress(GraphError):
            link = max(link, link_downstream(self.context), key=lambda one: len(one.elements))
        if len(link.plan) != len(field.plan):
            return continued(Link().carrying(field.plan), self)
        return link

    def _least_sample_rate(self, field: FieldType, upstream: Link) -> float:
        grid = wdm_band(field)
        param = "oversampling" if self.sample_rate is None else "sample_rate"
        if self.sample_rate is not None:
            rate = self.sample_rate * 1e9
        elif self.oversampling is not None:
            rate = self.oversampling * grid
        elif upstream.spans() and field.bands == (0.0,):
            return field.sample_rate
        else:
            rate = DEFAULT_OVERSAMPLING * grid
        if rate < grid * (1 - 1e-9):
            raise GraphError(
                f"cannot hold {len(field.centres)} x {field.spacing / 1e9:g} GHz at "
                f"{rate / 1e9:g} GS/s. It needs at least {grid / 1e9:g} GS/s, and "
                f"{DEFAULT_OVERSAMPLING * grid / 1e9:g} GS/s keeps the Kerr effect from aliasing.",
                param=param,
            )
        return rate

    def start(self) -> None:
        self._stream = self._solver.stream(self.rng)

    def work(self, field: Field) -> Field | None:
        return self._stream.push(field)

    def flush(self) -> Field | None:
        return self._stream.flush()

    def cost(self) -> Cost:
        # A receiver passes over twice the walk-off at the start, and looks ahead by it once.
        field = self.context.outputs["out"]
        unscored = 3 * field.transient / (field.per_symbol or 1)
        return self._solver.cost(self.context.symbols + int(unscored))

    def report(self) -> Mapping[str, Any]:
        return self._tilt if self._is_only_described else self._solver.report() | self._tilt
