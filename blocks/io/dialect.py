"""How a CSV file writes its cells and numbers, told from a sample of its lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from flowpas.errors import shorten
from flowpas.text import plain_signs

from .stored import unreadable

DELIMITERS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}

_REAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-](?:{_REAL})?j|j)?|[+-]j")
_SPLIT_COMPLEX = re.compile(r"(?<=[\d.]) {0,8}([+-]) {0,8}(?=[\d.,]{0,40}(e[+-]?\d+)?[ij])", re.I)
_SPACED_SIGN = re.compile(r" ?([+-]) ?")
_QUOTED = re.compile(r'"[^"]*"')
_LONGEST_NUMBER = 200


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str

    def split(self, text: str) -> list[str]:
        """A line's cells, without their quotes and spaces."""
        text = text if text.isascii() else plain_signs(text)
        if self.delimiter == " ":
            text = _SPLIT_COMPLEX.sub(r"\1", " ".join(text.split()))
        if '"' not in text:
            return [cell.strip() for cell in text.split(self.delimiter)]
        try:
            cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [text]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> complex | float | None:
        """A cell's value, or None if it is no number in this dialect."""
        if len(cell) > _LONGEST_NUMBER or (self.decimal == "," and "." in cell):
            return None
        text = cell.lower().replace(self.decimal, ".").replace("i", "j")
        if " " in text:
            text = _SPACED_SIGN.sub(r"\1", " ".join(text.split()))
        # Brackets round a real number are an accountant's minus sign, so they stay an error.
        if text.startswith("(") and text.endswith("j)"):
            text = text[1:-1].strip()
        text = text.replace("+-", "-")
        if not _NUMBER.fullmatch(text):
            return None
        return complex(text) if text.endswith("j") else float(text)


def filled(cells: list[str]) -> list[str]:
    """The cells without the empty ones that trailing separators leave."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def usual_width(rows: list[list[str]]) -> int:
    """The commonest count of cells. Of counts as common, the largest."""
    counts = Counter(len(filled(row)) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def detect(path: Path, sample: list[Line], delimiter: str | None, decimal: str | None) -> Dialect:
    """The one way to read the sample. Where there are two, it raises."""
    body = [line for line in sample if _is_numeric(line.text)] or sample[len(sample) // 2 :]
    delimiter = delimiter or _delimiter(path, sample, body, decimal)
    return Dialect(delimiter, decimal or _decimal(path, body, delimiter))


def _is_numeric(text: str) -> bool:
    return bool(re.search(r"\d", text)) and not re.search(r"[^\W\deijEIJ]", text)


def _delimiter(path: Path, sample: list[Line], body: list[Line], decimal: str | None) -> str:
    bare = [_QUOTED.sub("0", line.text).strip().rstrip(";") for line in body]
    for mark in ";\t|":
        # A tab beside a comma is only padding.
        texts = [re.sub(r",\t|\t,", ",", text) for text in bare]
        if 2 * sum(mark in text for text in texts) > len(body):
            return mark
    if all(line.text.rstrip().endswith(";") for line in body) and not any("," in t for t in bare):
        return ";"
    if not any("," in text for text in bare):
        return " "
    as_one = ";" if body[0].text.rstrip().endswith(";") else " "
    if decimal == ".":
        return ","
    if decimal == ",":
        return "," if any('"' in line.text for line in body) else as_one
    separating = _rows_read(Dialect(",", "."), body)
    fractional = _rows_read(Dialect(as_one, ","), body)
    if separating != fractional or not fractional:
        return "," if separating >= fractional else as_one
    above = [line for line in sample if line.number < body[0].number]
    width = usual_width([Dialect(",", ".").split(line.text) for line in body])
    if above and len(filled(Dialect(",", ".").split(above[-1].text))) == width:
        return ","
    line = next(line for line in body if "," in line.text)
    raise unreadable(
        path,
        f"{shorten(line.text.strip())} is ambiguous: the comma may part two numbers or be a "
        "decimal comma. Set `delimiter: comma` or `decimal: comma`.",
        line.number,
    )


def _rows_read(dialect: Dialect, body: list[Line]) -> int:
    rows = [filled(dialect.split(line.text)) for line in body]
    width = usual_width(rows)
    return sum(
        len(row) == width and all(dialect.number(cell) is not None for cell in row if cell)
        for row in rows
    )


def _decimal(path: Path, body: list[Line], delimiter: str) -> str:
    marked: dict[str, list[tuple[Line, str]]] = {".": [], ",": []}
    for mark, found in marked.items():
        dialect = Dialect(delimiter, mark)
        for line in body:
            cells = [cell for cell in dialect.split(line.text) if mark in cell]
            found += [(line, cell) for cell in cells if dialect.number(cell) is not None]
    mark = "," if len(marked[","]) > len(marked["."]) else "."
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    may_group = mark == "," or delimiter == ";"
    if may_group and marked[mark] and all(grouped.fullmatch(cell) for _, cell in marked[mark]):
        line, cell = marked[mark][0]
        name = "comma" if mark == "," else "point"
        raise unreadable(
            path,
            f"'{cell}' is ambiguous: its {name} may mark decimals or thousands. Set "
            f"`decimal: {name}`, or save the file without thousands separators.",
            line.number,
        )
    return mark
