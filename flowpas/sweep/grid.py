"""A graph's `sweep` section, and the points that it stands for."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ..errors import GraphError, Location, shorten, suggest
from ..language.document import Table, locate, plain
from ..language.spec import Spec, find_key, known_keys
from ..language.variables import Variables
from ..text import plain_signs

MAX_RUNS = 100_000
_KEYS = ("over", "cases", "runs", "optimize", "limit", "skip")


@dataclass(frozen=True)
class Goal:
    """What `optimize` or `limit` asks for."""

    section: str
    vary: str
    between: tuple[Any, Any]
    field: str
    #: 1 to maximize or to stay above the threshold, and -1 to minimize or to stay below it.
    sign: int
    where: Location
    #: A limit's, as it was written: a variable may differ from point to point.
    threshold: Any = None

    @property
    def verb(self) -> str:
        return "optimised" if self.section == "optimize" else "varied by `limit`"

    @property
    def crossing_field(self) -> str:
        return f"{self.vary}_crossing"

    def threshold_at(self, point: "Point") -> float:
        written = Variables(point.spec.vars).substitute(self.threshold, self.where)
        number, _, unit = plain_signs(str(written)).strip().partition(" ")
        numerator, slash, denominator = number.partition("/")
        try:
            threshold = float(numerator) / (float(denominator) if slash else 1)
        except (ValueError, ZeroDivisionError):
            threshold = math.nan
        # A figure's name ends in its unit, as snr_db does.
        if not math.isfinite(threshold) or (unit and not self.field.endswith(f"_{unit.lower()}")):
            message = f"limit needs a bare number as its threshold, not {shorten(written)}."
            raise GraphError(message, self.where)
        return threshold


@dataclass(frozen=True)
class Point:
    """One case at one value of each swept key."""

    case: str | None
    values: dict[str, Any]
    spec: Spec

    def at(self, goal: Goal, value: Any) -> "Point":
        """With a searched key at one value."""
        spec = self.spec.copy()
        spec.set(goal.vary, value, goal.where)
        return Point(self.case, {**self.values, goal.vary: value}, spec)

    def __str__(self) -> str:
        parts = [f"{key}={plain(value)}" for key, value in self.values.items()]
        return ", ".join(parts if self.case is None else [self.case, *parts]) or "the only point"


class Grid:
    def __init__(self, spec: Spec, extra: Mapping[str, Any]) -> None:
        where = spec.settings.place("sweep")
        written = spec.settings.get("sweep")
        sweep = checked_table(written, "sweep", _KEYS, where)
        self._spec = spec.copy()
        self._spec.settings.pop("sweep", None)
        self._over = checked_table(sweep.get("over"), "over", None, sweep.place("over")).copy()
        for key, values in extra.items():
            place = Location(f"--over {key}")
            values = values.tolist() if hasattr(values, "tolist") else values
            values = [*values] if isinstance(values, range) else values
            self._over.put(find_key(key, self._over) or key, locate(values, place), place)
        for key in self._over:
            if (first := find_key(key, self._over)) != key:
                raise GraphError(f"'{first}' is swept twice. Keep one.", self._over.places[key])
        self.over = {key: self._values(key) for key in self._over}
        self._cases = checked_table(sweep.get("cases"), "cases", None, sweep.place("cases"))
        self._skips = self._read_skips(sweep)
        self.runs = Variables(spec.vars).substitute(sweep.get("runs", 1), where)
        if type(self.runs) is not int or self.runs < 1:
            message = f"runs must be a whole number from 1, not {shorten(self.runs)}."
            raise GraphError(message, sweep.place("runs"))
        self.goal = self._unless_swept(_read_goal(sweep), extra)
        self.limit = self._unless_swept(_read_limit(sweep), extra)
        if self.goal and self.limit and find_key(self.goal.vary, [self.limit.vary]):
            message = f"{self.goal.vary} is both optimised and varied by `limit`. Keep one."
            raise GraphError(message, self.limit.where)
        count = self.runs * max(len(self._cases), 1) * math.prod(map(len, self.over.values()))
        if count > MAX_RUNS:
            raise GraphError(
                f"this sweep has {count:,} runs, and the limit is {MAX_RUNS:,}.", where
            )

    def points(self) -> list[Point]:
        """Case by case. A case's changes come after the grid's, and so win over them."""
        points = []
        for case in self._cases or [None]:
            changes = self._changes(self._cases, case or "")
            for combination in itertools.product(*self.over.values()):
                values = dict(zip(self.over, combination, strict=True))
                if any(matches({"case": case, **values}, skip) for skip in self._skips):
                    continue
                spec = self._spec.copy()
                for key, value in values.items():
                    if isinstance(named := self._over[key], Table):
                        _apply(self._changes(named, value), spec)
                    else:
                        spec.set(key, value, self._over.places[key])
                _apply(changes, spec)
                # What a case's new type drops is the case's own intent.
                spec.notes = list(self._spec.notes)
                points.append(Point(case, values, spec))
        if not points:
            raise GraphError("`skip` leaves no point to run.", self._skips[0].where)
        return points

    def _unless_swept(self, goal: Goal | None, extra: Mapping[str, Any]) -> Goal | None:
        """`--over` takes the place of a search, and the file's own `over` must not meet one."""
        if goal is None or find_key(goal.vary, extra):
            return None
        if find_key(goal.vary, self.over):
            raise GraphError(f"{goal.vary} is both swept and {goal.verb}. Keep one.", goal.where)
        return goal

    def _changes(self, cases: Table, name: str) -> Table:
        place = cases.place(name)
        changes = checked_table(cases.get(name), f"the case '{name}'", None, place)
        for goal in (self.goal, self.limit):
            if goal and find_key(goal.vary, changes):
                message = f"the case '{name}' sets {goal.vary}, which is {goal.verb}. Keep one."
                raise GraphError(message, place)
        if any(key.lower().startswith("sweep.limit") for key in changes):
            cure = "Write `above: $threshold` there, and let each case set that variable."
            raise GraphError(f"the case '{name}' cannot change sweep.limit. {cure}", place)
        return changes

    def _values(self, key: str) -> list[Any]:
        values, where = self._over[key], self._over.places[key]
        if isinstance(values, str) and values.count(":") == 2:
            return _range(values, where)
        named = values.values() if isinstance(values, Table) else []
        if named and all(isinstance(changes, Table | None) for changes in named):
            return list(values)
        if not isinstance(values, list) or not values:
            raise GraphError(f"{key} needs a list of values, or a range FROM:TO:STEP.", where)
        return values

    def _read_skips(self, sweep: Table) -> list[Table]:
        written, where = sweep.get("skip") or [], sweep.place("skip")
        items = written if isinstance(written, list) else [written]
        skips = [checked_table(item, "skip", ("case", *self.over), where) for item in items]
        for skip in skips:
            cases = skip.get("case", [])
            for case in cases if isinstance(cases, list) else [cases]:
                if str(case) not in self._cases:
                    raise GraphError(
                        f"there is no case '{case}'. {suggest(case, self._cases)}", where
                    )
        return skips


def _apply(changes: Table, spec: Spec) -> None:
    for key, value in changes.items():
        spec.set(key, value, changes.places[key])


def matches(coordinates: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Whether a point has the wanted value, or one of a wanted list, for each key."""
    for key, choices in wanted.items():
        # A swept value may itself be a list, as the channels' powers are.
        options = [choices, *choices] if isinstance(choices, list) else [choices]
        value = coordinates.get(key)
        if value not in options and value not in [str(option) for option in options]:
            return False
    return True


def checked_table(value: Any, name: str, keys: tuple[str, ...] | None, where: Location) -> Table:
    """A section as a table, with none but the given keys."""
    if value is None:
        return Table(where)
    if not isinstance(value, Table):
        raise GraphError(f"{name} must be a mapping, not {shorten(value)}.", where)
    return value if keys is None else known_keys(value, keys, name)


def _range(text: str, where: Location) -> list[int | float]:
    """FROM:TO:STEP in exact decimals, with TO included."""
    try:
        start, stop, step = (Fraction(repr(float(part))) for part in plain_signs(text).split(":"))
    except ValueError:
        message = f"{shorten(text)} is no range. Write three bare numbers, as in -4:0:0.5."
        raise GraphError(message, where) from None
    if step == 0 or (stop - start) / step < 0:
        raise GraphError(f"the range {text} never reaches its end. Check the step's sign.", where)
    count = (stop - start) // step + 1
    if count > MAX_RUNS:
        raise GraphError(f"the range {text} passes the limit of {MAX_RUNS:,} runs.", where)
    kind = int if start.denominator == step.denominator == 1 else float
    return [kind(start + index * step) for index in range(count)]


def _read_goal(sweep: Table) -> Goal | None:
    if sweep.get("optimize") is None:
        return None
    where = sweep.places["optimize"]
    keys = ("vary", "between", "maximize", "minimize")
    goal = checked_table(sweep["optimize"], "optimize", keys, where)
    fields = [goal[key] for key in ("maximize", "minimize") if key in goal]
    between = goal.get("between")
    has_names = len(fields) == 1 and all(isinstance(x, str) for x in (goal.get("vary"), *fields))
    if not has_names or not isinstance(between, list) or len(between) != 2:
        example = "{vary: launch.power, between: [-7, 0], maximize: air.air}"
        raise GraphError(f"write optimize as {example}.", where)
    sign = 1 if "maximize" in goal else -1
    ends = (between[0], between[1])
    return Goal("optimize", str(goal["vary"]), ends, str(fields[0]), sign, where)


def _read_limit(sweep: Table) -> Goal | None:
    if sweep.get("limit") is None:
        return None
    where = sweep.places["limit"]
    keys = ("vary", "between", "keep", "above", "below")
    limit = checked_table(sweep["limit"], "limit", keys, where)
    sides = [side for side in ("above", "below") if limit.get(side) is not None]
    vary, between, keep = (limit.get(key) for key in keys[:3])
    has_names = isinstance(vary, str) and isinstance(keep, str)
    if not has_names or len(sides) != 1 or not isinstance(between, list) or len(between) != 2:
        example = "{vary: fiber.spans, between: [1, 60], keep: air.ngmi, above: 0.9}"
        raise GraphError(f"write limit as {example}, with either `above` or `below`.", where)
    sign = 1 if sides == ["above"] else -1
    ends = (between[0], between[1])
    return Goal("limit", str(vary), ends, str(keep), sign, where, limit[sides[0]])


def resolved_value(spec: Spec, blocks: Mapping[str, Any], key: str) -> Any:
    """A key's value as its block has understood it, such as `-3 dBm`, or None if none shows it."""
    if key in spec.vars:
        for name, entries in spec.blocks.items():
            for param, value in entries.items():
                if isinstance(value, str) and value.strip() == f"${key}":
                    return resolved_value(spec, blocks, f"{name}.{param}")
        return None
    name, *path = key.split(".")
    if name in spec.blocks and name not in blocks and path:
        part = spec.find_type(
            Variables(spec.vars).substitute(spec.blocks[name]["type"], spec.where)
        )
        assert isinstance(part, Spec)
        inner = {other.removeprefix(f"{name}/"): value for other, value in blocks.items()}
        return resolved_value(part, inner, ".".join(path))
    value = blocks.get(name)
    for step in path:
        value = value.get(step, value.get(step.lower())) if isinstance(value, dict) else None
    return value


def split_quantity(value: Any) -> tuple[Any, str]:
    """`-3 dBm` as its number and unit. Anything else has no unit."""
    if not isinstance(value, str) or " " not in value:
        return value, ""
    number, _, unit = value.partition(" ")
    try:
        parsed = float(number)
    except ValueError:
        return value, ""
    return int(parsed) if parsed.is_integer() else parsed, unit
