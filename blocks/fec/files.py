"""A user's code, from an alist file or a DVB-S2 address table."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowpas.errors import GraphError, Location, shorten
from flowpas.text import plain_signs, read_text

from .code import Indices, LdpcCode, SparseRows, repeat_accumulate_code
from .systematic import systematic_code

LARGEST_FILE = 64 * 2**20
LONGEST_CODE = 2**19
MOST_ONES = 2**22

_DVB_GROUP = 360
_DVB_SHORT, _DVB_NORMAL = 16200, 64800
_NUMBERS = re.compile(r"(?:[0-9]{1,9}(?: |$))*+")


@dataclass(frozen=True)
class _Line:
    numbers: list[int]
    where: Location


def load_code(path: str | os.PathLike[str]) -> LdpcCode:
    """The code in an alist file or a DVB-S2 address table. The first line tells them apart."""
    lines = _read_lines(Path(path))
    try:
        if not lines:
            raise GraphError("the file is empty. Give an alist file or a DVB-S2 address table.")
        return _alist_code(lines) if len(lines[0].numbers) <= 2 else _dvb_code(lines)
    except GraphError as error:
        raise GraphError(error.message, error.where or Location(str(path))) from None


def _read_lines(path: Path) -> list[_Line]:
    lines = []
    for number, text in enumerate(plain_signs(read_text(path, LARGEST_FILE)).split("\n"), 1):
        words = re.sub("[,;]", " ", text.partition("#")[0]).split()
        where = Location(str(path), number)
        if not _NUMBERS.fullmatch(" ".join(words)):
            wrong = next(word for word in words if not _NUMBERS.fullmatch(word))
            raise GraphError(
                f"{shorten(wrong)} is not a count or an index. An alist file or a DVB-S2 address "
                "table holds only whole numbers from 0, and comments after #.",
                where,
            )
        if words:
            lines.append(_Line([int(word) for word in words], where))
    return lines


def _dvb_code(lines: list[_Line]) -> LdpcCode:
    table = [line.numbers for line in lines]
    k = _DVB_GROUP * len(table)
    if k >= _DVB_NORMAL:
        raise GraphError(
            f"a DVB-S2 address table has under {_DVB_NORMAL // _DVB_GROUP} rows, and this has "
            f"{len(table):,}. If it is an alist file, put only its two sizes on the first line."
        )
    highest = max(map(max, table))
    check_count = (_DVB_SHORT if highest < _DVB_SHORT - k else _DVB_NORMAL) - k
    for line in lines:
        if max(line.numbers) >= check_count:
            raise GraphError(
                f"the address {max(line.numbers)} is out of range: a table of {len(table)} rows "
                f"has {check_count} checks. Look for a row that is split or given twice.",
                line.where,
            )
        if len(set(line.numbers)) < len(line.numbers):
            raise GraphError("this row has an address twice. Check its copy.", line.where)
        if not 3 <= len(line.numbers) <= 64:
            raise GraphError(
                f"a row has 3 to 64 addresses, and this has {len(line.numbers)}. Look for a row "
                "that is cut short, or for lost line ends.",
                line.where,
            )
    if highest < 0.9 * check_count:
        raise GraphError(
            f"a DVB-S2 address table of {len(table)} rows has {check_count} checks, but these "
            f"addresses stop at {highest}. Rows are missing, or the code's length is neither "
            f"{_DVB_SHORT} nor {_DVB_NORMAL}: give such a code as an alist file."
        )
    return repeat_accumulate_code(table, _DVB_GROUP, check_count)


class _Numbers:
    """An alist file's numbers, taken a section at a time wherever its lines break."""

    def __init__(self, lines: list[_Line]) -> None:
        self.lines = lines
        self.values = np.concatenate([line.numbers for line in lines])
        self.line_of = np.repeat(np.arange(len(lines)), [len(line.numbers) for line in lines])
        self.taken = 0

    def take(self, count: int, section: str, highest: int) -> Indices:
        values = self.values[self.taken : self.taken + count]
        if len(values) < count:
            raise GraphError(
                f"the alist file is truncated: it ends in {section}, after {len(values):,} of "
                f"{count:,} numbers. Get the whole file.",
                self.lines[-1].where,
            )
        if (values > highest).any():
            first = int(np.argmax(values > highest))
            raise GraphError(
                f"{values[first]:,} is too large for {section}, where the limit is {highest:,}.",
                self.where(self.taken + first),
            )
        self.taken += count
        return values

    def drop_padding(self) -> None:
        is_kept = (self.values != 0) | (np.arange(len(self.values)) < self.taken)
        self.values, self.line_of = self.values[is_kept], self.line_of[is_kept]

    def where(self, index: int) -> Location:
        return self.lines[self.line_of[index]].where


def _alist_code(lines: list[_Line]) -> LdpcCode:
    checks, n = _alist_checks(_Numbers(lines))
    code = systematic_code(checks, n)
    if code.k == 0:
        raise GraphError(
            "these checks leave no information bits. If the matrix is transposed, write it with "
            "the columns, one for each bit, first."
        )
    return code


def _alist_checks(numbers: _Numbers) -> tuple[SparseRows, int]:
    n, check_count = numbers.take(2, "the matrix's size", LONGEST_CODE).tolist()
    numbers.take(2, "the largest degrees", LONGEST_CODE)
    column_degrees = numbers.take(n, "the column degrees", check_count)
    row_degrees = numbers.take(check_count, "the row degrees", n)
    ones = int(column_degrees.sum())
    if ones != row_degrees.sum():
        raise GraphError(
            f"the column degrees sum to {ones:,} and the row degrees to {row_degrees.sum():,}, "
            "but both count the matrix's ones. Check them, and the sizes on the first line."
        )
    if not 0 < ones <= MOST_ONES:
        raise GraphError(f"the matrix has {ones:,} ones, and may have 1 to {MOST_ONES:,}.")

    numbers.drop_padding()
    first_entry = numbers.taken
    rows_by_column = numbers.take(ones, "the columns' lists (counted from 1)", check_count) - 1
    columns_by_row = numbers.take(ones, "the rows' lists (counted from 1)", n) - 1
    if numbers.taken < len(numbers.values):
        message = "the alist file goes on after its last row. Check the sizes and the degrees."
        raise GraphError(message, numbers.where(numbers.taken))

    columns = np.repeat(np.arange(n), column_degrees)
    rows = np.repeat(np.arange(check_count), row_degrees)
    in_columns, in_rows = rows_by_column * n + columns, rows * n + columns_by_row
    is_faulty = np.ones(ones, bool)
    is_faulty[np.unique(in_columns, return_index=True)[1]] = False
    is_faulty |= ~np.isin(in_columns, in_rows)
    if is_faulty.any():
        entry = int(np.argmax(is_faulty))
        raise GraphError(
            f"column {columns[entry] + 1} lists row {rows_by_column[entry] + 1} more often than "
            "that row lists it. Both halves of an alist file must give the same matrix.",
            numbers.where(first_entry + entry),
        )
    return SparseRows.from_ones(rows, columns_by_row, check_count), n
