"""A constellation from its name, or from a table with a row for each point."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from flowpas import Constellation, FlowpasWarning, GraphError
from flowpas.constellation import MAX_POINTS, SUM_TOLERANCE, coinciding
from flowpas.errors import shorten, suggest
from flowpas.formats import FormatName, plain_name

from .csvfile import CsvFile
from .opening import NOT_TEXT
from .stored import require_file

MAX_BYTES = 4_000_000

_ROW = "A row is I, Q or Ix, Qx, Iy, Qy, and optionally label and probability."
_AXES = {2: ["i", "q"], 4: ["ix", "qx", "iy", "qy"]}
_SPELLINGS = {
    "i": "re real inphase x",
    "q": "im imag imaginary quadrature y",
    "ix": "xi i1",
    "qx": "xq q1",
    "iy": "yi i2",
    "qy": "yq q2",
    "label": "labels bits",
    "probability": "probabilities prob p",
    "": "index",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in [role, *words.split()]}
Column = NDArray[np.float64]


def read_constellation(path: str | Path) -> Constellation:
    """The constellation in a CSV file, as `symbol_source` and `load_symbols` read it."""
    return _Table(Path(path)).constellation(lambda text: warnings.warn(text, FlowpasWarning, 4))


def constellation_of(given: str | Path, warn: Callable[[str], None]) -> Constellation:
    """What a block's parameter `constellation` stands for."""
    if isinstance(given, str):
        return Constellation.named(given)
    if not given.suffix and not given.exists():
        advice = suggest(plain_name(given.name), get_args(FormatName))
        message = f"finds neither a format nor a file {shorten(given.name)}. {advice}"
        raise GraphError(message, param="constellation")
    return _Table(given).constellation(warn)


class _Table:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._check_file()
            file = self._open()
            rows = list(file.numbered_rows())
        except OSError as error:
            raise self._fault(f"{error.strerror}.") from None
        except GraphError as error:
            # Advice on the parameters of a file of data does not hold here.
            cause = re.sub(r"(?<=\.) [A-Z][^.']*`.*", f" {_ROW}", error.message)
            raise GraphError(cause, param="constellation") from None
        # A title or a row of units may pass for a header too.
        self._header = min(file.headers, key=lambda names: _roles(names).count("?"), default=None)
        is_numbering = rows[0][1] == list(range(file.shape[1]))
        if is_numbering and len(rows) > 2 and (len(rows) - 1).bit_count() == 1:
            del rows[0]
        self._lines = [line for line, _ in rows]
        self._values = np.array([values for _, values in rows])
        self._check_rows()
        if _ROLES.get(file.unfilled_name.lower()):
            cause = f"it has nothing under {shorten(file.unfilled_name)}."
            raise self._fault(f"{cause} Fill the column, or remove its name.", 0)

    def constellation(self, warn: Callable[[str], None]) -> Constellation:
        roles = self._named_roles(self._header) if self._header else self._usual_roles(warn)
        columns = dict(zip(roles, self._values.T, strict=True))
        axes = _AXES[2 if "i" in columns else 4]
        points = np.stack([columns[axis] for axis in axes], axis=1).view(complex)
        size = len(points)
        labels = self._labels(columns["label"]) if "label" in columns else list(range(size))
        priors = columns.get("probability", np.full(size, 1 / size))
        self._check_probabilities(priors)
        if twins := coinciding(points, priors):
            cause = f"it repeats the point of line {self._lines[twins[0]]}. Move one of them."
            raise self._fault(cause, twins[1])
        order = np.argsort(labels)
        return Constellation.from_points(points[order], priors[order], self._path.name)

    def _check_file(self) -> None:
        path = self._path
        require_file(path)
        if path.suffix.lower() in NOT_TEXT:
            raise self._fault(f"a constellation cannot be {path.suffix}. Save it as CSV. {_ROW}")
        if path.stat().st_size > MAX_BYTES:
            raise self._fault(f"a constellation's file has a limit of {MAX_BYTES / 1e6:g} MB.")

    def _open(self) -> CsvFile:
        try:
            return CsvFile(self._path, skip_lines=0)
        except GraphError as error:
            if "is ambiguous" not in error.message:
                raise
            # A point has at least two cells, and nobody writes its coordinates in thousands.
            decimal = "," if "its comma may mark decimals" in error.message else "."
        return CsvFile(self._path, decimal=decimal, skip_lines=0)

    def _check_rows(self) -> None:
        size = len(self._lines)
        if size > MAX_POINTS:
            raise self._fault(f"it is past the limit of {MAX_POINTS:,} points.", MAX_POINTS)
        if np.iscomplexobj(self._values):
            row = int(self._values.imag.any(axis=1).argmax())
            raise self._fault(f"it has a complex number. {_ROW}", row)
        if size < 2 or size.bit_count() != 1:
            raise self._fault(
                f"it ends after {size:,} point(s), from line {self._lines[0]} on. Labels of bits "
                "need 2, 4, 8 or another power of two. Add rows of probability 0, or remove some.",
                size - 1,
            )

    def _named_roles(self, header: tuple[str, ...]) -> list[str]:
        roles = _roles(header)
        coordinates = sorted(role for role in roles if role not in ("label", "probability", ""))
        named = [role for role in roles if role]
        if coordinates not in map(sorted, _AXES.values()) or len(set(named)) < len(named):
            raise self._fault(
                f"the header above it, {shorten(', '.join(header))}, does not name the columns of "
                f"a constellation. {_ROW}",
                0,
            )
        return roles

    def _usual_roles(self, warn: Callable[[str], None]) -> list[str]:
        columns = self._values.T
        if not 2 <= len(columns) <= 6:
            raise self._fault(f"it has {len(columns)} cell(s). {_ROW}", 0)
        if len(columns) == 4 and _could_be_label_and_probability(*columns[2:]):
            warn(
                f"reads the four columns of '{self._path}' as 4D. If they are not, give the "
                "file the header `I, Q, label, probability`."
            )
        axes = _AXES[2 if len(columns) < 4 else 4]
        if len(columns) == 6:
            return [*axes, "label", "probability"]
        extra = "label" if _is_whole(columns[-1]) else "probability"
        return [*axes, extra][: len(columns)]

    def _labels(self, column: Column) -> list[int]:
        size = len(column)
        # Bits never run through all the decimal numbers, so these are the labels' own numbers.
        if sorted(column) == list(range(size)):
            return [int(value) for value in column]
        bits = size.bit_length() - 1
        rows: dict[int, int] = {}
        for row, value in enumerate(column):
            # A spreadsheet drops the leading zeros.
            digits = f"{value:0{bits}.15g}"
            if not re.fullmatch(f"[01]{{{bits}}}", digits):
                cause = f"the label {digits} is not {bits} bits, which {size} points need."
                raise self._fault(f"{cause} Write it like {1:0{bits}}.", row)
            if (first := rows.setdefault(int(digits, 2), row)) != row:
                cause = f"it repeats the label {digits} of line {self._lines[first]}."
                raise self._fault(f"{cause} Give each point its own.", row)
        return list(rows)

    def _check_probabilities(self, column: Column) -> None:
        if (wrong := np.flatnonzero((column < 0) | (column > 1))).size:
            cause = f"the probability {column[wrong[0]]:g} is not from 0 to 1."
            raise self._fault(cause, int(wrong[0]))
        if not abs(column.sum() - 1) < SUM_TOLERANCE:
            raise self._fault(
                f"the probabilities from line {self._lines[0]} down to here sum to "
                f"{column.sum():.6g}, not 1. Divide them by their sum, or write more digits.",
                len(column) - 1,
            )
        if np.count_nonzero(column) < 2:
            cause = "only this point has a probability above 0, so it carries nothing."
            raise self._fault(cause, int(column.argmax()))

    def _fault(self, cause: str, row: int | None = None) -> GraphError:
        line = "" if row is None else f", line {self._lines[row]}"
        return GraphError(f"cannot read '{self._path}'{line}: {cause}", param="constellation")


def _roles(header: tuple[str, ...]) -> list[str]:
    words = [re.sub(r"[\s_-]|[(\[].*", "", name.lower()) for name in header]
    return [_ROLES.get(word, "?") for word in words]


def _could_be_label_and_probability(first: Column, second: Column) -> bool:
    sums_to_one = abs(second.sum() - 1) < SUM_TOLERANCE
    return bool(_is_whole(first) and sums_to_one and min(first.min(), second.min()) >= 0)


def _is_whole(column: NDArray[Any]) -> bool:
    return bool(np.all(column == np.rint(column)))
