"""A sweep's results, gathered: in memory, as `sweep.json`, and as CSV."""

import contextlib
import csv
import html
import json
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import FlowpasWarning, GraphError, Location, RunError
from ..files import atomic_path, prepare_folder, write_text
from ..result import DAMAGE, Result, format_value, is_interval, to_json
from ..text import printable
from .estimates import Estimate, pool, pooled_widths

FORMAT = 1
FILES = ("sweep.json", "results.csv", "curves.csv")
_LONGEST_CURVE = 20_000
_MOST_FIGURES, _MOST_OTHER_FIGURES, _MOST_FEATURED = 8, 4, 16
# What the printed table says in place of a search's flags.
_NOTES = {
    ("limit_found", False): "no value keeps it",
    ("limit_at_edge", True): "limit at an edge",
    ("limit_within_noise", True): "limit within noise",
    ("optimum_at_edge", True): "optimum at an edge",
}


@dataclass
class Row:
    """One point, over its runs."""

    #: Its `case` if the sweep has cases, and the value of each swept key.
    coordinates: dict[str, Any]
    #: The values that `limit` and `optimize` found, and their flags, such as `optimum_at_edge`.
    #: A limit that no value keeps is NaN, which a plot leaves out.
    optimum: dict[str, Any] = field(default_factory=dict)
    #: By `sink.field`: numbers, other figures such as flags, and the mean of each 1-D array.
    estimates: dict[str, Estimate] = field(default_factory=dict)
    others: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[float | None]] = field(default_factory=dict)
    #: The numbers that its blocks derived, by `block.field`.
    derived: dict[str, float] = field(default_factory=dict)
    #: The names of its runs' folders under `points/`.
    runs: list[str] = field(default_factory=list)

    def gather(self, results: Sequence[Result]) -> Self:
        for block, report in results[0].blocks.items():
            numbers = {name: value for name, value in report.items() if type(value) in (int, float)}
            self.derived |= {f"{block}.{name}": value for name, value in numbers.items()}
        for sink, figures in results[0].metrics.items():
            for name in figures:
                if not is_interval(name, figures):
                    self._gather_figure(sink, name, results)
            self._gather_curves(sink, results)
        return self

    def text(self, name: str) -> str:
        """A key's value or a figure, as the printed table has it."""
        if name in self.coordinates:
            return format_value(self.coordinates[name])
        if name not in self.optimum and (estimate := self.estimates.get(name)):
            return format_value(estimate.value, estimate.ci95)
        value = to_json((self.others | self.optimum).get(name))
        return "" if value is None else format_value(value)

    def note(self) -> str:
        notes = [text for (flag, state), text in _NOTES.items() if self.optimum.get(flag) is state]
        return ", ".join(notes)

    def _gather_curves(self, sink: str, results: Sequence[Result]) -> None:
        by_run = {}
        for name, first in results[0].arrays.get(sink, {}).items():
            arrays: Any = [result.arrays.get(sink, {}).get(name) for result in results]
            is_curve = first.ndim == 1 and first.dtype.kind in "iuf"
            is_kept = len(first) <= _LONGEST_CURVE and not name.endswith("_batches")
            if is_curve and is_kept and all(np.shape(array) == first.shape for array in arrays):
                by_run[name] = np.array(arrays)
        for name, runs in by_run.items():
            values = by_run.get(name[:-5]) if name.endswith("_ci95") else None
            if values is not None and values.shape == runs.shape:
                self.curves[f"{sink}.{name}"] = to_json(pooled_widths(values, runs))
            else:
                self.curves[f"{sink}.{name}"] = to_json(np.mean(runs, axis=0))

    def _gather_figure(self, sink: str, name: str, results: Sequence[Result]) -> None:
        values = [result.metrics[sink].get(name) for result in results]
        if all(type(value) is bool for value in values):
            self.others[f"{sink}.{name}"] = any(values)
        elif not all(type(value) in (int, float) for value in values):
            is_constant = values.count(values[0]) == len(values)
            self.others[f"{sink}.{name}"] = values[0] if is_constant else None
        else:
            widths = [result.metrics[sink].get(f"{name}_ci95") for result in results]
            batches: Any = [
                result.arrays.get(sink, {}).get(f"{name}_batches", []) for result in results
            ]
            joined = np.concatenate(batches)
            numbers: Any = values
            estimate = pool(numbers, widths, joined.tolist() if np.isfinite(joined).all() else [])
            # A sink that gives its own intervals gives none for its counts.
            has_intervals = any(key.endswith("_ci95") for key in results[0].metrics[sink])
            is_count = has_intervals and f"{name}_ci95" not in results[0].metrics[sink]
            self.estimates[f"{sink}.{name}"] = (
                Estimate(estimate.value, runs=estimate.runs) if is_count else estimate
            )


@dataclass(repr=False)
class Study:
    """The outcome of `Graph.sweep`."""

    rows: list[Row]
    description: str | None = None
    #: The unit of each swept key that has one.
    units: dict[str, str] = field(default_factory=dict)
    #: The graph's `plot` section.
    plot: Any = None
    #: A message for each point that failed, and so has no row.
    failures: list[str] = field(default_factory=list)
    #: How many runs this sweep computed, and how many it found stored.
    computed: int = 0
    reused: int = 0
    #: The fields that the printed table always has: a limit's, and those of the user's own sinks.
    featured: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._by_place = {json.dumps(row.coordinates): row for row in self.rows}

    @property
    def measured(self) -> list[str]:
        """The fields that have an interval, and are not the same at every run."""
        estimates = [item for row in self.rows for item in row.estimates.items()]
        return list(dict.fromkeys(name for name, estimate in estimates if estimate.ci95))

    def baseline(self, row: Row) -> Row | None:
        """The first case's row at the same values of the swept keys."""
        if "case" not in row.coordinates:
            return None
        place = {**row.coordinates, "case": self.rows[0].coordinates["case"]}
        return self._by_place.get(json.dumps(place))

    def table(self) -> list[dict[str, Any]]:
        """The rows of `results.csv`, as `pandas.DataFrame` takes them."""
        measured = set(self.measured)
        derived = dict.fromkeys(name for row in self.rows for name in row.derived)
        varying = [name for name in derived if len({r.derived.get(name) for r in self.rows}) > 1]
        table = []
        for row in self.rows:
            cells = {**row.coordinates, **to_json(row.optimum), "runs": len(row.runs)}
            differences: dict[str, Any] = {}
            baseline = self.baseline(row)
            for name, estimate in row.estimates.items():
                cells[name] = estimate.value
                if name not in measured:
                    continue
                cells[f"{name}_ci95"] = estimate.ci95
                if baseline and name in baseline.estimates:
                    difference = estimate.minus(baseline.estimates[name])
                    differences[f"{name}_diff"] = difference.value
                    differences[f"{name}_diff_ci95"] = difference.ci95
            cells |= row.others | differences
            table.append(cells | {key: row.derived.get(key) for key in varying if key not in cells})
        return table

    def to_dataframe(self) -> Any:
        """`table()` as a `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            message = "to_dataframe needs pandas. Install it, or take the same rows from table()."
            raise GraphError(message) from None
        return pandas.DataFrame(self.table())

    def save(self, folder: str | Path) -> None:
        """Write `sweep.json` and `results.csv`, and `curves.csv` if sinks gave curves."""
        folder = Path(folder)
        prepare_folder(folder, *FILES)
        stored = {"format": FORMAT, **to_json(asdict(self))}
        write_text(folder / "sweep.json", json.dumps(stored) + "\n")
        _write_csv(folder / "results.csv", self.table())
        if any(row.curves for row in self.rows):
            _write_csv(folder / "curves.csv", list(self._curve_table()))
        else:
            _remove_old(folder / "curves.csv")

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a sweep's folder, or that of a single run."""
        path = Path(folder) / "sweep.json"
        if not path.exists() and path.with_name("result.json").exists():
            result = Result.load(folder)
            return cls([Row({}, runs=[""]).gather([result])], result.graph.get("description"))
        if not path.exists():
            raise GraphError(
                f"'{folder}' holds no finished sweep. `flowpas sweep --out` makes one."
            )
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored.pop("format")) != FORMAT:
                raise ValueError(f"its format is {version}, which needs a later flowpas")
            for row in stored["rows"]:
                row["estimates"] = {
                    name: Estimate(**value) for name, value in row["estimates"].items()
                }
                found = row.get("optimum", {}).items()
                row["optimum"] = {key: math.nan if value is None else value for key, value in found}
            return cls(**{**stored, "rows": [Row(**row) for row in stored["rows"]]})
        except DAMAGE as error:
            raise GraphError(f"this is no readable sweep: {error}.", Location(str(path))) from None

    def summary(self) -> list[list[str]]:
        """A heading and a line for each row, as text."""
        keys = list(
            dict.fromkeys(key for row in self.rows for key in [*row.coordinates, *row.optimum])
        )
        flags = {flag for flag, _ in _NOTES}
        figures = leading(self.measured) + self._varying()[:_MOST_OTHER_FIGURES]
        names = [*keys, *figures, *self.featured[:_MOST_FEATURED]]
        names = [name for name in dict.fromkeys(names) if name not in flags]
        lines = [names, *([row.text(name) for name in names] for row in self.rows)]
        notes = [row.note() for row in self.rows]
        if any(notes):
            return [[*line, note] for line, note in zip(lines, ["note", *notes], strict=True)]
        return lines

    def _varying(self) -> list[str]:
        """The fields without an interval that differ between the rows, but for counts."""
        values: dict[str, set[float]] = {}
        counts = set()
        for row in self.rows:
            for name, estimate in row.estimates.items():
                values.setdefault(name, set()).add(estimate.value)
                if any(type(value) is int for value in estimate.runs):
                    counts.add(name)
        left_out = {*self.measured, *counts}
        return [name for name, seen in values.items() if len(seen) > 1 and name not in left_out]

    def __repr__(self) -> str:
        lines = [" | ".join(line) for line in self.summary()]
        return printable("\n".join([*lines, *(f"Failed: {text}" for text in self.failures)]))

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            inner = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
            return f"<tr>{inner}</tr>"

        heading, *rows = self.summary()
        body = "".join(line("td", row) for row in rows)
        failures = "".join(f"<p>Failed: {html.escape(text)}</p>" for text in self.failures)
        return f"<table><thead>{line('th', heading)}</thead><tbody>{body}</tbody></table>{failures}"

    def _curve_table(self) -> Iterator[dict[str, Any]]:
        for row in self.rows:
            for index in range(max(map(len, row.curves.values()), default=0)):
                values = {
                    name: curve[index] for name, curve in row.curves.items() if index < len(curve)
                }
                yield row.coordinates | values


def leading(fields: Sequence[str]) -> list[str]:
    """As many as a page has room for: each sink's first, then its second, and so on."""
    seen: Counter[str] = Counter()
    ranks = {}
    for name in fields:
        sink = name.rpartition(".")[0]
        ranks[name] = seen[sink]
        seen[sink] += 1
    kept = sorted(fields, key=ranks.__getitem__)[:_MOST_FIGURES]
    return [name for name in fields if name in kept]


def latest_table(folder: Path) -> Path:
    """`results.csv`, or the file that took its place while it was held open."""
    tables = [folder / "results.csv", _spare(folder / "results.csv")]
    return max(filter(Path.exists, tables), key=lambda table: table.stat().st_mtime_ns)


def _spare(path: Path) -> Path:
    return path.with_suffix(".new.csv")


def _remove_old(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        message = f"'{path}' is out of date, and another program has it open."
        warnings.warn(message, FlowpasWarning, stacklevel=2)


def _write_csv(path: Path, table: list[dict[str, Any]]) -> None:
    # On Windows, a file that Excel has open cannot be replaced.
    with contextlib.suppress(PermissionError):
        _replace_csv(path, table)
        _remove_old(_spare(path))
        return
    cause = f"cannot replace '{path}', which another program may have open."
    try:
        _replace_csv(_spare(path), table)
    except PermissionError:
        raise RunError(f"{cause} Close it, and run the sweep again: its runs are kept.") from None
    warnings.warn(f"{cause} The new table is '{_spare(path)}'.", FlowpasWarning, stacklevel=2)


def _replace_csv(path: Path, table: list[dict[str, Any]]) -> None:
    columns = list(dict.fromkeys(column for row in table for column in row))
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in table)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if type(value) in (int, float):
        return value
    text = printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    # A spreadsheet would run these as formulas.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
