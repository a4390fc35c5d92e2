"""Parameters: declared once, with unit, limits and description, and checked on the way in."""

import math
import operator
import os
import re
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from .errors import GraphError, shorten, suggest
from .formats import plain_name
from .language import equivalents
from .language.equivalents import DEFAULT_WAVELENGTH
from .language.units import si_factor
from .ports import alternatives
from .text import Thousands, plain_signs

REQUIRED: Any = ...

_LIMITS = {
    "gt": (operator.gt, "above"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "below"),
    "le": (operator.le, "at most"),
}
_RATIO = re.compile(
    r"[+-]?(\d{1,18}/\d{1,18}|(\d{1,18}\.?\d{0,30}|\.\d{1,30})(e[+-]?\d\d?)?)", re.I
)


def Param(
    default: Any = REQUIRED,
    *,
    unit: str | None = None,
    doc: str = "",
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    written: bool = False,
    instead_of: str | None = None,
) -> Any:
    """Declare a parameter. Its attribute holds a number in `unit`, whatever unit was typed.

    The annotation gives its type: a number, `Fraction`, `bool`, `str`, `Literal`, `Path`, a
    `Component` such as a selection metric, a list, or a union of these. `written` marks the path
    of a file that the block writes, and does not read. `instead_of` names a parameter that says
    the same in another way: a change to a graph that sets one of the two drops the other.
    """
    bounds = {"gt": gt, "ge": ge, "lt": lt, "le": le}
    limits = {name: bound for name, bound in bounds.items() if bound is not None}
    return Parameter(default, unit, doc, limits, written=written, instead_of=instead_of)


@dataclass(frozen=True)
class Parameter:
    """A declared parameter. Its class fills in the annotation and the name."""

    default: Any
    unit: str | None
    doc: str
    limits: dict[str, float]
    annotation: Any = Any
    written: bool = False
    name: str = ""
    instead_of: str | None = None

    @cached_property
    def alternatives(self) -> tuple[Any, ...]:
        """The members of the annotation's union."""
        return alternatives(self.annotation)

    @cached_property
    def choices(self) -> list[Any]:
        literals = [kind for kind in self.alternatives if typing.get_origin(kind) is Literal]
        return [choice for literal in literals for choice in typing.get_args(literal)]

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)
        return TypeAdapter(self.annotation, config=config)

    @cached_property
    def is_count(self) -> bool:
        """Whether the numbers that it takes, alone or in a list, are all whole."""
        inner = [item for kind in self.alternatives for item in typing.get_args(kind)]
        kinds = [*self.alternatives, *inner]
        return int in kinds and float not in kinds

    @property
    def is_path(self) -> bool:
        return Path in self.alternatives

    @property
    def is_path_list(self) -> bool:
        lists = [kind for kind in self.alternatives if typing.get_origin(kind) in (list, tuple)]
        return any(set(typing.get_args(kind)) - {...} == {Path} for kind in lists)

    @property
    def is_array(self) -> bool:
        return any(np.ndarray in (kind, typing.get_origin(kind)) for kind in self.alternatives)

    def parse(self, value: Any, wavelength: float = DEFAULT_WAVELENGTH) -> Any:
        """The checked value. A fault is a GraphError that completes "name ...".

        `wavelength`, in nm, is where a quantity such as beta2 converts.
        """
        if isinstance(value, np.ndarray) and self.is_array:
            return value
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, str):
            value = value.strip()
            if (choice := self.choice_in(value)) is not None:
                return choice
        if value is None and types.NoneType in self.alternatives:
            return None
        parsed = self._coerce(value, wavelength)
        for number in parsed if isinstance(parsed, list | tuple) else [parsed]:
            if isinstance(number, int | float | Fraction):
                self._check_limits(number, bare=not isinstance(value, str))
        return parsed

    def choice_in(self, text: str) -> Any:
        """The one of its `choices` that a text spells, or None."""
        typed = text.strip().lower()
        spellings = typed, _SPELLINGS.get(self.name, str)(typed)
        return next((choice for choice in self.choices if str(choice).lower() in spellings), None)

    def needs_wavelength(self, value: Any) -> bool:
        """Whether what a valid value parses to depends on the wavelength."""
        if isinstance(value, list | tuple):
            return any(map(self.needs_wavelength, value))
        if not (self.unit and isinstance(value, str) and re.search(r"\d", value)):
            return False
        is_choice = self.choice_in(value) is not None
        return not is_choice and equivalents.needs_wavelength(value, self.unit, self.name)

    def doubt(self, value: Any) -> str | None:
        """A warning that completes "name ...", for a valid bare number that looks like SI."""
        if not self.unit or not isinstance(self.default, int | float) or not self.default:
            return None
        try:
            number = float(plain_signs(value) if isinstance(value, str) else value)
        except (TypeError, ValueError):
            return None
        readings = equivalents.other_readings(number, self.unit, self.name)
        factor = si_factor(self.unit)
        if factor and not 1e-3 < factor < 1e3:
            meant = number / factor
            readings.append((meant, f"If it is in SI units, write `{self._show(meant)}`."))
        decades_from_usual = {
            advice: abs(math.log10(abs(meant)) - math.log10(abs(self.default)))
            for meant, advice in readings
            if meant and self._allows(meant)
        }
        likeliest = min(decades_from_usual, key=decades_from_usual.__getitem__, default=None)
        if likeliest is None or decades_from_usual[likeliest] >= 1:
            return None
        return f"is a bare number, so it is {self._show(number)}. {likeliest} If not, add its unit."

    def dump(self, value: Any) -> Any:
        """The value as plain data that parses back to it."""
        if isinstance(value, list | tuple):
            return [self.dump(item) for item in value]
        if isinstance(value, Fraction):
            is_decimal = Fraction(repr(float(value))) == value
            return float(value) if is_decimal else str(value)
        if isinstance(value, Path):
            return os.path.abspath(value)
        if self.unit and isinstance(value, int | float):
            return f"{repr(value).removesuffix('.0')} {self.unit}"
        return value

    def describe(self) -> str:
        """What the parameter takes, in words."""
        names = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        names |= {Fraction: "a number or a ratio", Path: "a file's path"}
        words = [str(choice) for choice in self.choices]
        for kind in self.alternatives:
            if np.ndarray in (kind, typing.get_origin(kind)):
                words.append("a numpy array")
            elif typing.get_origin(kind) in (list, tuple):
                words.append("a list")
            elif typing.get_origin(kind) is not Literal and kind is not types.NoneType:
                words.append(names.get(kind) or f"a {getattr(kind, '__name__', kind)}")
        return " or ".join(words)

    def describe_limits(self) -> str:
        return " and ".join(
            f"{_LIMITS[name][1]} {self._show(bound)}" for name, bound in self.limits.items()
        )

    def _coerce(self, value: Any, wavelength: float) -> Any:
        takes_flags = bool in self.alternatives or Any in self.alternatives
        if isinstance(value, bool) and not takes_flags:
            raise self._wrong_type(value)
        if Fraction in self.alternatives:
            return self._ratio(value)
        try:
            return self.adapter.validate_python(self._read_numbers(value, wavelength))
        except ValidationError:
            raise self._wrong_type(value) from None

    def _read_numbers(self, value: Any, wavelength: float) -> Any:
        if isinstance(value, list | tuple):
            return [self._read_numbers(item, wavelength) for item in value]
        typed = f"{value:.3f}" if isinstance(value, Thousands) else value
        if self.is_count and isinstance(typed, str) and Thousands.PATTERN.fullmatch(typed):
            raise GraphError(
                f"must be a whole number, and the point in {shorten(typed)} is ambiguous. "
                "Write it with no point, and no separator of thousands."
            )
        if isinstance(value, Thousands):
            return float(value)
        if not isinstance(value, str):
            return value
        if self.unit:
            try:
                return equivalents.read_quantity(value, self.unit, self.name, wavelength)
            except GraphError as error:
                if self.choices and not re.search(r"\d", value):
                    raise self._wrong_type(value) from None
                raise GraphError(f"is not valid: {error}") from None
        is_numeric = int in self.alternatives or float in self.alternatives
        return plain_signs(value) if is_numeric else value

    def _ratio(self, value: Any) -> Fraction:
        # Through text, so that 2.4 is twelve fifths and not the nearest binary fraction.
        text = plain_signs(str(value)).replace(" ", "")
        if not _RATIO.fullmatch(text) or re.search(r"/0+$", text):
            raise self._wrong_type(value)
        exact = Fraction(text)
        # Python's 5 / 3 is a hair above five thirds, which would cost a word one more bit.
        simple = exact.limit_denominator(100_000)
        return simple if abs(simple - exact) <= abs(exact) * 1e-14 else exact

    def _wrong_type(self, value: Any) -> GraphError:
        message = f"must be {self.describe()}, not {shorten(value)}."
        if isinstance(value, str) and re.search(r"\d,\d", value):
            message += " The comma is ambiguous: write a decimal point, and no other separator."
        elif isinstance(value, str) and self.choices:
            message += " " + suggest(value, map(str, self.choices))
        return GraphError(message)

    def _check_limits(self, number: float | Fraction, bare: bool) -> None:
        is_zero_level = number == -math.inf and self.unit in ("dB", "dBm")
        if isinstance(number, float) and not math.isfinite(number) and not is_zero_level:
            raise GraphError(f"must be a finite number, not {number}.")
        if self._allows(number):
            return
        message = f"must be {self.describe_limits()}, not {self._show(number)}."
        factor = si_factor(self.unit) if self.unit and bare else None
        if factor and self._allows(number / factor):
            meant = self._show(number / factor)
            message += f" A bare number is in {self.unit}, so write `{meant}`."
        raise GraphError(message)

    def _allows(self, number: float | Fraction) -> bool:
        return all(_LIMITS[name][0](number, bound) for name, bound in self.limits.items())

    def _show(self, number: float | Fraction) -> str:
        text = f"{number:g}" if isinstance(number, float) else str(number)[:40]
        return f"{text} {self.unit}" if self.unit else text


def _qam_size(text: str) -> str:
    """The digits of `64QAM`, `64-QAM` or `QAM64`. QPSK is 4-QAM."""
    return plain_name(text).replace("qpsk", "4").removesuffix("qam")


_SPELLINGS: dict[str, Callable[[str], str]] = {"qam": _qam_size, "constellation": plain_name}
