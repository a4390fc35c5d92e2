"""Statements about a figure, checked against its study."""

import json
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from flowpas import Component, GraphError, Param, Study
from flowpas.errors import shorten, suggest
from flowpas.result import format_value
from flowpas.sweep.estimates import Estimate, half_width
from flowpas.sweep.grid import matches
from flowpas.sweep.study import Row

# From best to worst. A claim about several points gets the worst of their verdicts.
VERDICTS = ("agrees", "within noise", "disagrees")
#: What a claim may rest on, and the heading under which such claims are counted.
BASES = {
    "stated": "Stated claims",
    "reading": "Own readings",
    "construction": "True by construction",
}
_EXCLUSIVE = [("minus", "over"), ("slope", "peak"), ("about", "above"), ("about", "below")]


class Claim(Component, abstract=True):
    """That a figure, or a comparison of two, lies in a range at every point that `at` picks."""

    text: str = Param(doc="The claim in words.")
    field: str = Param(doc="The figure, as sink.field.")
    at: dict[str, Any] | None = Param(None, doc="Keeps the points with these values.")
    best_over: str | None = Param(None, doc="Takes the largest figure along this swept key.")
    minus: dict[str, Any] | None = Param(None, doc="Subtracts the point with these changes.")
    over: dict[str, Any] | None = Param(None, doc="Divides by the point with these changes.")
    slope: str | None = Param(None, doc="Takes the log-log slope along this key.")
    peak: str | None = Param(None, doc="Takes the value of this key where the figure is largest.")
    band: tuple[float, float] | None = Param(
        None, doc="Averages a curve over this range of `axis`."
    )
    axis: str | None = Param(None, doc="The curve that `band` lies on.")
    about: float | None = Param(None, doc="The claimed value.")
    within: float = Param(0, ge=0, doc="How far from `about` still agrees.")
    above: float | None = Param(None, doc="The figure is larger than this, and not equal.")
    below: float | None = Param(None, doc="The figure is smaller than this, and not equal.")
    basis: Literal["stated", "reading", "construction"] = Param(
        "stated", doc="Whether the source states it, it is one's own reading, or it cannot fail."
    )
    note: str | None = Param(None, doc="What is known about the outcome.")

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the largest value that agree."""
        if self.about is not None:
            return self.about - self.within, self.about + self.within
        low = -math.inf if self.above is None else math.nextafter(self.above, math.inf)
        return low, math.inf if self.below is None else math.nextafter(self.below, -math.inf)

    @property
    def expectation(self) -> str:
        if self.about is not None:
            return f"{self.about:g}" + (f" ± {self.within:g}" if self.within else "")
        sides = [(">", self.above), ("<", self.below)]
        return ", ".join(f"{sign} {bound:g}" for sign, bound in sides if bound is not None)


@dataclass(frozen=True)
class Finding:
    claim: Claim
    #: For each point: where it is, what was measured there, and the verdict.
    points: list[tuple[str, str, str]]

    @property
    def verdict(self) -> str:
        return max((point[2] for point in self.points), key=VERDICTS.index, default="not measured")

    @property
    def marked_verdict(self) -> str:
        marks = {"reading": " (own reading)", "construction": " (by construction)"}
        return self.verdict + marks.get(self.claim.basis, "")

    @property
    def measured(self) -> str:
        return "; ".join(
            f"{value} ({place})" if place else value for place, value, _ in self.points
        )


def read_claims(written: Any) -> list[Claim]:
    if not isinstance(written, list) or not all(isinstance(item, dict) for item in written):
        raise GraphError("claims must be a list of mappings.")
    try:
        claims = [Claim(**item) for item in written]
    except GraphError as error:
        raise GraphError(f"a claim {error.message}") from None
    for claim in claims:
        if not claim.expectation:
            raise _fault(claim, "needs `about`, `above` or `below`.")
        for one, other in _EXCLUSIVE:
            if getattr(claim, one) is not None and getattr(claim, other) is not None:
                raise _fault(claim, f"has both `{one}` and `{other}`. Keep one.")
    return claims


def verdict(estimate: Estimate, low: float, high: float) -> str:
    """Whether the 95% interval lies inside the claimed range, outside it, or across its edge."""
    reach = estimate.ci95 or 0.0
    if low <= estimate.value - reach and estimate.value + reach <= high:
        return "agrees"
    is_outside = estimate.value + reach < low or estimate.value - reach > high
    return "disagrees" if is_outside else "within noise"


def judge(claim: Claim, study: Study) -> Finding:
    along = claim.slope or claim.peak
    groups = _groups(study, claim.at or {}, {claim.best_over, along})
    if not study.failures and not groups:
        raise _fault(claim, "picks no point.")
    for rows in groups.values():
        _check_keys(claim, rows)
    places = [json.loads(place) for place in groups]
    varying = [key for key in (places or [{}])[0] if len({str(place[key]) for place in places}) > 1]
    points = []
    for place, rows in zip(places, groups.values(), strict=True):
        label = ", ".join(str(place[key]) for key in varying)
        if along is None:
            estimate = _compared(claim, study, place)
            if estimate is not None:
                outcome = verdict(estimate, *claim.bounds)
                points.append((label, format_value(estimate.value, estimate.ci95), outcome))
            continue
        values = sorted({row.coordinates[along] for row in rows})
        curve = {value: _compared(claim, study, {**place, along: value}) for value in values}
        measured = {value: estimate for value, estimate in curve.items() if estimate}
        if len(measured) > 1:
            points.append((label, *(_peak if claim.peak else _slope)(claim, measured)))
    return Finding(claim, points)


def _fault(claim: Claim, message: str) -> GraphError:
    return GraphError(f"the claim {shorten(claim.text)} {message}")


def _check_keys(claim: Claim, rows: list[Row]) -> None:
    swept, along = rows[0].coordinates, claim.slope or claim.peak
    changed = [key for key in claim.minus or claim.over or {} if key not in ("field", "band")]
    for key in filter(None, [claim.best_over, along, *changed]):
        if key not in swept:
            raise _fault(claim, f"names '{key}', which is not swept. {suggest(key, swept)}")
    if along and any(type(row.coordinates[along]) not in (int, float) for row in rows):
        raise _fault(claim, f"needs numbers as the values of '{along}'.")


def _groups(study: Study, wanted: dict[str, Any], free: set[str | None]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in study.rows:
        if matches(row.coordinates, wanted):
            place = {key: value for key, value in row.coordinates.items() if key not in free}
            groups.setdefault(json.dumps(place), []).append(row)
    return groups


def _compared(claim: Claim, study: Study, place: dict[str, Any]) -> Estimate | None:
    estimate = _figure(study, place, claim.field, claim.axis, claim.band)
    changes = dict(claim.minus or claim.over or {})
    if estimate is None or not changes:
        return estimate
    field, band = changes.pop("field", claim.field), changes.pop("band", claim.band)
    other = _figure(study, place | changes, field, claim.axis, band)
    if other is None or claim.minus:
        return other and estimate.minus(other)
    if not other.value:
        raise _fault(claim, "divides by a figure that is zero. Compare them with `minus`.")
    ratio = estimate.value / other.value
    reach = math.hypot(estimate.ci95 or 0, ratio * (other.ci95 or 0)) / abs(other.value)
    return Estimate(ratio, reach or None)


def _figure(
    study: Study, place: dict[str, Any], field: str, axis: str | None, band: Any
) -> Estimate | None:
    """The figure at a place, or the largest if the place leaves a key free."""
    rows = [row for row in study.rows if matches(row.coordinates, place)]
    estimates = [row.estimates[field] for row in rows if field in row.estimates]
    estimates += [Estimate(row.derived[field]) for row in rows if field in row.derived]
    for row in rows:
        if band and field in row.curves and axis in row.curves:
            x, y = np.array([row.curves[axis], row.curves[field]], float)
            inside = y[(band[0] <= x) & (x <= band[1])].tolist()
            estimates += [Estimate(float(np.mean(inside)), half_width(inside))] if inside else []
    if rows and not estimates:
        raise GraphError(f"a claim finds no '{field}'. {suggest(field, rows[0].estimates)}")
    return max(estimates, key=lambda estimate: estimate.value, default=None)


def _slope(claim: Claim, curve: dict[float, Estimate]) -> tuple[str, str]:
    if any(key <= 0 or estimate.value <= 0 for key, estimate in curve.items()):
        raise _fault(claim, "takes a log-log slope, which needs keys and figures above zero.")
    x = np.log(list(curve)) - np.mean(np.log(list(curve)))
    weights = x / np.sum(x**2)
    values = np.array([estimate.value for estimate in curve.values()])
    reaches = np.array([estimate.ci95 or 0 for estimate in curve.values()]) / values
    slope = Estimate(float(weights @ np.log(values)), float(np.linalg.norm(weights * reaches)))
    return format_value(slope.value, slope.ci95), verdict(slope, *claim.bounds)


def _peak(claim: Claim, curve: dict[float, Estimate]) -> tuple[str, str]:
    """The peak may lie wherever the figure is not significantly below its largest value."""
    best = max(curve, key=lambda value: curve[value].value)
    gaps = {value: curve[best].minus(estimate) for value, estimate in curve.items()}
    plausible = [value for value, gap in gaps.items() if gap.value <= (gap.ci95 or 0)]
    low, high = claim.bounds
    inside = [low <= value <= high for value in plausible]
    outcome = "agrees" if all(inside) else "within noise" if any(inside) else "disagrees"
    rivals = ", ".join(f"{value:g}" for value in plausible if value != best)
    return f"{best:g}" + (f" (or {rivals})" if rivals else ""), outcome
