"""A table of numbers in a text file, read a piece at a time.

Only empty rows, the title and header above the first row of numbers, and comments below the last
are passed over. Any other line is data, or else an error.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten, suggest
from flowpas.text import open_text

from .clock import is_time, rate_of_times, stated_rate
from .dialect import Line, detect, filled, usual_width
from .stored import Rate, Stored, TimeAxis, piece_items, unreadable

MAX_LINE = 1 << 22
#: Values in a table whose rows run along time, which cannot stream.
MAX_WIDE_VALUES = 1 << 23

_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 16
_PIECE_CHARACTERS = 1 << 22
_BLANK = ' \t\n,;|"\x1a\xa0\u200b\ufeff'
_ANNOUNCEMENT = re.compile(r'"?sep=([,;|: \t])"?[ ,;]*', re.I)
_MEANT_AS_DATA = re.compile(
    r"[(+\-'<> ]*([.,]?\d|(nan|inf|n/?a|null|none)\b|$)|#[A-Z/0]+[!?A]$", re.I
)
_LARGEST = float(np.finfo(np.float32).max)


class CsvFile(Stored):
    seconds_per_value = 5e-7

    def __init__(
        self,
        path: Path,
        columns: list[int | str] | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        skip_lines: int | None = None,
    ) -> None:
        self._path = path
        sample = _take(self._lines(skip_lines or 0), _SAMPLE_LINES, _SAMPLE_CHARACTERS)
        if sample and (announced := _ANNOUNCEMENT.fullmatch(sample[0].text.rstrip("\n"))):
            delimiter = delimiter or announced[1]
            del sample[0]
        while sample and _is_comment(sample[-1].text):
            sample.pop()
        if not sample:
            raise unreadable(path, "it has no rows of numbers.")
        self._dialect = detect(path, sample, delimiter, decimal)
        rows = [self._dialect.split(line.text) for line in sample]
        first = self._find_data(rows)
        self._read_top(sample[: first + 1], rows[: first + 1])
        if skip_lines is None and not first:
            self._refuse_numbered_header(sample[0], rows)
        self._first_line = sample[first].number
        self._chosen = self._choose(columns, rows[first:])
        self.rate = self._stated_rate(rows[:first])
        if columns:
            self.time_axis = "first"
            self.rate = self.rate or self._rate_of_times(rows[first:])
        beyond = [name for header in self.headers for name in header[self._width :]]
        #: The first name in a header that has no column of values, if any.
        self.unfilled_name = next(iter(beyond), "")
        # Beside chosen columns, a named one may be filled in some rows only.
        named = max(map(len, self.headers), default=0) if columns else 0
        self._most_cells = max(self._width, named)
        self.headers = tuple(
            tuple(header[index] for index in self._chosen)
            for header in self.headers
            if len(header) > max(self._chosen)
        )
        values = [value for line in sample[first:] for value in self._values(line)]
        is_complex = any(isinstance(value, complex) for value in values)
        super().__init__((self._count_rows(), len(self._chosen)), is_complex)

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        if time_axis == "first":
            yield from (self._parse(lines).T for lines in self._batches())
            return
        if self.size > MAX_WIDE_VALUES:
            raise unreadable(
                self._path,
                f"with time along the rows, the limit is {MAX_WIDE_VALUES:,} values. "
                "Save it with one row for each instant.",
            )
        yield np.concatenate([self._parse(lines) for lines in self._batches()])

    def numbered_rows(self) -> Iterator[tuple[int, list[complex | float]]]:
        """The values of each row, with the number of its line."""
        for line in itertools.chain.from_iterable(self._batches()):
            yield line.number, self._values(line)

    def _lines(self, skipped: int) -> Iterator[tuple[int, str]]:
        """The lines that are not empty, with their numbers."""
        with open_text(self._path) as file:
            for number, text in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
                if "\0" in text:
                    cause = "it is not text. For raw binary numbers, give `dtype`."
                    raise unreadable(self._path, cause)
                if len(text) > MAX_LINE:
                    cause = f"it is over {MAX_LINE:,} characters long. Save one instant a row."
                    raise unreadable(self._path, cause, number)
                if number > skipped and text.strip(_BLANK):
                    yield number, text

    def _count_rows(self) -> int:
        """The lines from the first row of numbers down to the footer, if there is one."""
        count = 0
        for index, (number, text) in enumerate(self._lines(self._first_line - 1), 1):
            # A row's label may look like a comment.
            if not _is_comment(text) or self._is_row(Line(number, text)):
                count = index
        return count

    def _is_row(self, line: Line) -> bool:
        try:
            self._values(line)
        except GraphError:
            return False
        return True

    def _batches(self) -> Iterator[list[Line]]:
        lines = itertools.islice(self._lines(self._first_line - 1), self.shape[0])
        while batch := _take(lines, piece_items(self._width), _PIECE_CHARACTERS):
            yield batch

    def _find_data(self, rows: list[list[str]]) -> int:
        """The index of the first row that has numbers wherever most rows have them."""
        number = self._dialect.number
        numeric = [{i for i, cell in enumerate(row) if number(cell) is not None} for row in rows]
        body = [index for index, places in enumerate(numeric) if places]
        if not body:
            raise unreadable(self._path, "it has no rows of numbers. Check `delimiter`.")
        body = body[len(body) // 3 :]
        self._width = usual_width([rows[index] for index in body])
        usual = next(numeric[i] for i in reversed(body) if len(filled(rows[i])) == self._width)
        return next(index for index, places in enumerate(numeric) if places >= usual)

    def _read_top(self, lines: list[Line], rows: list[list[str]]) -> None:
        """Take the header from the lines above the data, none of which may be damaged data."""
        above = [(line, filled(row)) for line, row in zip(lines[:-1], rows, strict=False)]
        is_under_header = True
        for line, row in reversed(above):
            doubtful = [bool(cell and _MEANT_AS_DATA.match(cell)) for cell in row]
            has_width = len(row) == self._width
            starts_as_number = bool(row) and self._dialect.number(row[0]) is not None
            is_doubtful = is_under_header and any(doubtful if has_width else doubtful[:1])
            if (is_doubtful and not _is_comment(line.text)) or starts_as_number:
                raise unreadable(
                    self._path,
                    f"{shorten(line.text.strip())} is neither a header nor a full row of numbers. "
                    f"Mend it, or set `skip_lines: {line.number}` to start below it.",
                    line.number,
                )
            names = self._dialect.split(line.text.lstrip("#%/ "))
            if len(filled(names)) >= self._width and not any(doubtful):
                self.headers += (tuple(filled(names)),)
                is_under_header = False
        is_whole = self._dialect.delimiter == "," and "." not in lines[-1].text
        if above and is_whole and not self.headers and 1 < len(above[-1][1]) < self._width:
            raise unreadable(
                self._path,
                f"it has {self._width} cells under {len(above[-1][1])} names. If its commas are "
                "decimal, save it with semicolons between the cells. If not, set "
                f"`skip_lines: {lines[-1].number - 1}`.",
                lines[-1].number,
            )

    def _stated_rate(self, above: list[list[str]]) -> Rate | None:
        """From a line such as `Sample Interval,1.25e-11` above the table."""
        for row in above:
            name, *cells = [cell.strip() for cell in re.split(r"[:=\0]", "\0".join(row))]
            value = self._dialect.number(next(filter(None, cells), ""))
            if isinstance(value, float) and (rate := stated_rate(name.strip("#%/ "), value)):
                return rate
        return None

    def _rate_of_times(self, rows: list[list[str]]) -> Rate | None:
        """From a column of times, though it is not among the chosen ones."""
        for header in self.headers:
            for index, name in enumerate(header):
                if not is_time(name):
                    continue
                times = [self._dialect.number(row[index]) for row in rows if index < len(row)]
                if all(isinstance(time, float) for time in times):
                    return rate_of_times(name, np.array(times))
        return None

    def _refuse_numbered_header(self, line: Line, rows: list[list[str]]) -> None:
        counting = [str(index) for index in range(self._width)]
        has_fractions = len(rows) > 1 and all(self._dialect.decimal in c for c in filled(rows[1]))
        if self._width > 1 and filled(rows[0]) == counting and has_fractions:
            raise unreadable(
                self._path,
                f"{shorten(line.text.strip())} may be a header of column numbers. Set "
                f"`skip_lines: {line.number}` if so, and `skip_lines: 0` if it is data.",
                line.number,
            )

    def _choose(self, columns: list[int | str] | None, rows: list[list[str]]) -> list[int]:
        if columns:
            return [self._column(column) for column in columns]
        margin = min(next((i for i, cell in enumerate(row) if cell), 0) for row in rows)
        return list(range(margin, self._width))

    def _column(self, column: int | str) -> int:
        if isinstance(column, int):
            return column
        for header in self.headers:
            for names, wanted in (header, column), ([n.lower() for n in header], column.lower()):
                if names.count(wanted) > 1:
                    cause = f"two columns are named {shorten(column)}. Give their numbers, from 0."
                    raise unreadable(self._path, cause)
                if wanted in names:
                    return names.index(wanted)
        known = suggest(column, itertools.chain(*self.headers))
        raise GraphError(
            f"finds no column {shorten(column)} in '{self._path}'. {known}", param="columns"
        )

    def _parse(self, lines: list[Line]) -> NDArray[Any]:
        if not self.is_complex and (table := self._parse_plain(lines)) is not None:
            return table
        rows = [self._values(line) for line in lines]
        for line, row in zip(lines, rows, strict=True):
            if not self.is_complex and any(isinstance(value, complex) for value in row):
                cause = "it has a complex number below real ones. Write all rows alike."
                raise unreadable(self._path, cause, line.number)
        return np.array(rows, complex if self.is_complex else float)

    def _parse_plain(self, lines: list[Line]) -> NDArray[Any] | None:
        """The quick way, for rows of nothing but real numbers."""
        texts = [line.text for line in lines]
        if self._dialect.decimal == ",":
            if self._dialect.delimiter == "," or any("." in text for text in texts):
                return None
            texts = [text.replace(",", ".") for text in texts]
        delimiter = None if self._dialect.delimiter == " " else self._dialect.delimiter
        with suppress(ValueError, IndexError):
            table = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
            is_whole = table.shape == (len(lines), self._width)
            if is_whole and np.abs(table).max() <= _LARGEST:
                return table[:, self._chosen]
        return None

    def _values(self, line: Line) -> list[complex | float]:
        cells = self._dialect.split(line.text.rstrip("\n\x1a"))
        count = len(filled(cells))
        if len(cells) < self._width or count > self._most_cells:
            cause = f"{shorten(line.text.strip())} has {count} cell(s), where other rows have "
            raise unreadable(self._path, f"{cause}{self._width}. Mend or remove it.", line.number)
        values = []
        for index in self._chosen:
            cell = cells[index] if index < len(cells) else ""
            value = self._dialect.number(cell)
            if value is None or not max(abs(value.real), abs(value.imag)) <= _LARGEST:
                raise unreadable(self._path, self._fault(cell, index), line.number)
            values.append(value)
        return values

    def _fault(self, cell: str, index: int) -> str:
        if not cell:
            return f"column {index} (from 0) is empty. Fill it, or choose others with `columns`."
        if re.fullmatch(r"[+-]?[\d.,]+", cell) and "." in cell and "," in cell:
            return f"{shorten(cell)} has a thousands separator. Save the file without them."
        other, name = (",", "comma") if self._dialect.decimal == "." else (".", "point")
        if cell.count(other) == 1 and re.match(r"[+-]?\d", cell):
            return f"{shorten(cell)} has a decimal {name}. Use one mark, and set `decimal` to it."
        return (
            f"{shorten(cell)} in column {index} (from 0) is no finite number. Mend it, or choose "
            "other columns with `columns`."
        )


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("# ", "%", "//"))


def _take(lines: Iterator[tuple[int, str]], most_lines: int, most_characters: int) -> list[Line]:
    taken = []
    for number, text in lines:
        taken.append(Line(number, text))
        most_characters -= len(text)
        if len(taken) == most_lines or (most_characters < 0 and len(taken) > 1):
            break
    return taken
