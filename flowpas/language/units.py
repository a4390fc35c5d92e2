"""Quantities as engineers type them: `80km`, `0.5 mW`, `17 ps/(nm km)`, `1.3 W^-1 km^-1`."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

from ..errors import GraphError, shorten
from ..text import plain_signs

_MAX_LENGTH = 100
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3}
_PREFIXES |= {"": 0, "M": 6, "G": 9, "T": 12}
# Each unit's base, the power of that base, and the prefixes that it takes.
_UNITS = {
    "m": ("m", 1, "pnumck"),
    "s": ("s", 1, "fpnum"),
    "W": ("W", 1, "numk"),
    "Hz": ("s", -1, "kMGT"),
    "Bd": ("s", -1, "kMGT"),
    "baud": ("s", -1, "kMGT"),
    "dB": ("dB", 1, ""),
    "rad": ("rad", 1, "mk"),
}
_ATOMS = {
    prefix + unit: (Fraction(10) ** _PREFIXES[prefix], base, power)
    for unit, (base, power, prefixes) in _UNITS.items()
    for prefix in ["", *prefixes]
}
_ATOMS["deg"] = (Fraction(math.pi) / 180, "rad", 1)
_ATOMS["ppm"] = (Fraction(1, 10**6), "ratio", 1)
_ATOMS_BY_LOWERCASE = {name.lower(): name for name in _ATOMS}
_DBM_OF_LEVEL = {"dbm": 0, "dbw": 30}

_QUANTITY = re.compile(
    r"([+-]? ?(?:(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:e[+-]?\d{1,3})?|\.?inf(?:inity)?)) *(.*)", re.I
)
_SAMPLE_RATE = re.compile(r"([kMGT]?)(?:S|Sa|samples?|sym|symbols?)/s", re.I)
_FACTOR = re.compile(r"([a-z]+)(?:\^?([+-]?\d))?", re.I)


def split_unit(text: str, unit: str) -> tuple[float, str]:
    """A quantity's number, and its unit as typed. `unit` serves as the example in a message."""
    typed = unicodedata.normalize("NFKC", text[:_MAX_LENGTH])
    typed = plain_signs(typed).replace("\u03bc", "u").replace("°", "deg").strip()
    if re.search(r"\d,\d", typed):
        raise GraphError(
            f"the comma in {shorten(text)} is ambiguous. Write a decimal point, "
            "and no separator of thousands."
        )
    match = _QUANTITY.fullmatch(typed)
    if match is None or len(text) > _MAX_LENGTH:
        raise GraphError(f"{shorten(text)} is not a quantity. Write a number, as in `1 {unit}`.")
    return float(re.sub(r"[ _]|\.(?=[iI])", "", match[1])), match[2]


def same_dimension(one: str, other: str) -> bool:
    """Whether two known units measure the same thing."""
    units = ["W" if unit.lower() in _DBM_OF_LEVEL else unit for unit in (one, other)]
    try:
        return _parse(units[0])[1] == _parse(units[1])[1]
    except GraphError:
        return False


def si_factor(unit: str) -> float | None:
    """How many SI base units one `unit` is, or None for a level such as dBm."""
    return None if unit.lower() in _DBM_OF_LEVEL else float(_parse(unit)[0])


def convert(value: float, given: str, wanted: str) -> float:
    if given.lower() in _DBM_OF_LEVEL:
        dbm = value + _DBM_OF_LEVEL[given.lower()]
        if wanted == "dBm":
            return dbm
        _require_same_dimension(given, "mW", wanted, wanted)
        return convert(10 ** (min(dbm, 3000) / 10), "mW", wanted)
    if wanted == "dBm":
        _require_same_dimension(given, given, wanted, "mW")
        milliwatts = convert(value, given, "mW")
        if milliwatts < 0:
            raise GraphError(f"a power in {given} cannot be negative. Did you mean dBm?")
        return 10 * math.log10(milliwatts) if milliwatts else -math.inf
    _require_same_dimension(given, given, wanted, wanted)
    if abs(value) > 1e100:
        return math.copysign(math.inf, value)
    # Exact decimals, so that `80000 m` and `80 km` are the same number to the last bit.
    return float(Fraction(repr(value)) * _parse(given)[0] / _parse(wanted)[0])


def _require_same_dimension(given: str, given_as: str, wanted: str, wanted_as: str) -> None:
    if _parse(given_as)[1] != _parse(wanted_as)[1]:
        raise GraphError(f"'{given}' does not convert to {wanted}. Give it in {wanted}.")


@lru_cache(maxsize=256)
def _parse(unit: str) -> tuple[Fraction, dict[str, int]]:
    """A unit's size in SI, and the power of each base unit in it."""
    if rate := _SAMPLE_RATE.fullmatch(unit):
        unit = rate[1] + ("hz" if rate[1] == "m" else "Hz")
    size = Fraction(1)
    powers: Counter[str] = Counter()
    for name, exponent in _factors(unit):
        atom_size, base, power = _atom(name)
        size *= atom_size**exponent
        powers[base] += power * exponent
    return size, {base: power for base, power in powers.items() if power}


def _factors(unit: str) -> Iterator[tuple[str, int]]:
    """Each name in a unit with its exponent. All that follows a slash divides."""
    for position, group in enumerate(unit.replace("**", "^").split("/")):
        for word in re.split(r"[ *.·⋅()]+|-(?=[a-zA-Z])|(?<=-\d)(?=[a-zA-Z])", group):
            if word in ("", "1"):
                continue
            factor = _FACTOR.fullmatch(word)
            if factor is None:
                raise GraphError(f"{shorten(unit)} is not a known unit.")
            exponent = int(factor[2] or 1)
            yield factor[1], -exponent if position else exponent


def _atom(name: str) -> tuple[Fraction, str, int]:
    if name in _ATOMS:
        return _ATOMS[name]
    known = _ATOMS_BY_LOWERCASE.get(name.lower())
    if known is None:
        raise GraphError(f"'{name}' is not a known unit.")
    reads_as_mega = len(name) > 1 and name[0] == "M" and known[0] == "m"
    reads_as_milli = name[0] == "m" and known == "M" + name[1:]
    if reads_as_mega or reads_as_milli:
        raise GraphError(f"'{name}' is ambiguous: m is milli and M is mega. Write '{known}'.")
    return _ATOMS[known]
