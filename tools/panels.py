"""A graph's `plot` section, and the series that it picks from a study."""

import json
import math
from dataclasses import dataclass
from typing import Any, Literal

from flowpas import Component, GraphError, Param, Study
from flowpas.errors import shorten, suggest
from flowpas.sweep.grid import matches
from flowpas.sweep.study import Row

MAX_PANELS = 12

_LABELS = {
    "snr_db": "Effective SNR (dB)",
    "air": "AIR (bit per QAM symbol)",
    "q_db": "Q factor (dB)",
    "ber": "BER",
    "shaper.length": "Shaping block length (amplitudes)",
    "flip.bits": "Flipping bits",
    "launch.power": "Launch power per channel",
}
_ACRONYMS = {"spm", "xpm", "edi", "eedi", "rds", "rms", "snr", "ber", "fer"}
_UNITS = {"db": "dB", "dbm": "dBm", "mhz": "MHz", "ghz": "GHz", "km": "km", "rad": "rad"}


class Panel(Component, abstract=True):
    """One pair of axes. Each case, and each value of the other swept keys, is a series."""

    x: str | None = Param(None, doc="A swept key, a figure or a curve. By default the last key.")
    y: str | list[str] = Param(doc="Figures or curves, as sink.field.")
    right: str | None = Param(None, doc="A curve for a second y axis, from the first series.")
    where: dict[str, Any] | None = Param(None, doc="Keeps the points with these values.")
    difference: bool = Param(False, doc="Shows the paired difference from the first case.")
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xscale: Literal["linear", "log"] = "linear"
    yscale: Literal["linear", "log"] = "linear"
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None

    @property
    def fields(self) -> list[str]:
        return [self.y] if isinstance(self.y, str) else self.y


@dataclass
class Series:
    label: str
    x: list[Any]
    y: list[float]
    #: None for a curve, which has no markers either.
    errors: list[float] | None


def read_panels(written: Any) -> list[Panel]:
    items = written if isinstance(written, list) else [written]
    if not 0 < len(items) <= MAX_PANELS or not all(isinstance(item, dict) for item in items):
        raise GraphError(
            f"plot must be {{x: ..., y: ...}}, or a list of up to {MAX_PANELS} of them."
        )
    try:
        return [Panel(**item) for item in items]
    except GraphError as error:
        raise GraphError(f"plot {error.message}") from None


def default_panels(study: Study) -> list[Panel]:
    """Each measured figure against the last swept key, or else each sink's curves."""
    first = study.rows[0]
    if first.coordinates or not first.curves:
        return [Panel(y=name) for name in (study.measured or list(first.estimates))[:6]]
    axes: dict[tuple[str, int], list[str]] = {}
    for name, curve in first.curves.items():
        axes.setdefault((name.rpartition(".")[0], len(curve)), []).append(name)
    return [Panel(x=x, y=y) for x, *others in axes.values() for y in others][:MAX_PANELS]


def x_key(panel: Panel, study: Study) -> str:
    return panel.x or next(reversed(study.rows[0].coordinates), "case")


def series_of(panel: Panel, study: Study, fields: list[str]) -> list[Series]:
    rows = [row for row in study.rows if matches(row.coordinates, panel.where or {})]
    if not rows:
        raise GraphError(f"plot finds no point where {shorten(panel.where)}.")
    x = x_key(panel, study)
    known = {name for row in rows for name in [*_scalars(row), *row.curves]} | {"case"}
    for name in [x, *fields]:
        if name not in known:
            raise GraphError(f"plot finds no '{name}' in the results. {suggest(name, known)}")
    keys = [key for key in rows[0].coordinates if key != x]
    keys = [key for key in keys if len({json.dumps(row.coordinates[key]) for row in rows}) > 1]
    if x not in rows[0].coordinates and x not in rows[0].curves:
        # Against a measured figure, such as a cost, the last swept key runs along each series.
        keys = [key for key in keys if key == "case" or key != keys[-1]]
    series: dict[str, Series] = {}
    for field in fields:
        for row in rows:
            parts = [_describe(key, row.coordinates[key], study) for key in keys]
            label = ", ".join(parts + [_words(field.rpartition(".")[2])[0]] * (len(fields) > 1))
            if field in row.curves:
                series[label] = _curve(row, x, field, label)
            elif field in _scalars(row):
                _add_point(
                    series.setdefault(label, Series(label, [], [], [])), panel, study, row, field
                )
    return list(series.values())


def axis_label(name: str, study: Study) -> str:
    field = name if name in study.units or name in _LABELS else name.rpartition(".")[2]
    words, unit = (name, "") if name in study.rows[0].coordinates else _words(field)
    unit = study.units.get(name, unit)
    if field in _LABELS and name not in study.units:
        return _LABELS[field]
    return _LABELS.get(field, words) + (f" ({unit})" if unit else "")


def _words(field: str) -> tuple[str, str]:
    """`bandwidth_mhz` as its words and its unit."""
    stem, _, suffix = field.rpartition("_")
    stem, unit = (stem, _UNITS[suffix]) if stem and suffix in _UNITS else (field, "")
    words = " ".join(word.upper() if word in _ACRONYMS else word for word in stem.split("_"))
    return words[:1].upper() + words[1:], unit


def _scalars(row: Row) -> dict[str, Any]:
    values = {name: estimate.value for name, estimate in row.estimates.items()}
    return row.derived | row.coordinates | row.optimum | values


def _describe(key: str, value: Any, study: Study) -> str:
    return str(value) if key == "case" else f"{key} = {value} {study.units.get(key, '')}".strip()


def _curve(row: Row, x: str, field: str, label: str) -> Series:
    if len(row.curves.get(x, ())) != len(row.curves[field]):
        raise GraphError(f"plot needs a curve of equal length as `x` for the curve '{field}'.")
    values = [math.nan if value is None else value for value in row.curves[field]]
    return Series(label, row.curves[x], values, None)


def _add_point(series: Series, panel: Panel, study: Study, row: Row, field: str) -> None:
    key = x_key(panel, study)
    x = _scalars(row).get(key, "")
    if key != "case" and key not in _scalars(row):
        # Such as a selector's cost where there is nothing to select.
        return
    if panel.xscale == "log" and type(x) not in (int, float):
        raise GraphError(f"plot needs numbers as '{key}' for `xscale: log`, not {shorten(x)}.")
    estimate, baseline = row.estimates.get(field), study.baseline(row)
    if panel.difference:
        if not (estimate and baseline and field in baseline.estimates):
            return
        estimate = estimate.minus(baseline.estimates[field])
    assert series.errors is not None
    series.x.append(x)
    series.y.append(estimate.value if estimate else _scalars(row)[field])
    series.errors.append((estimate.ci95 or 0.0) if estimate else 0.0)
