"""What a run gives back, and how it is stored."""

import html
import json
import math
import platform
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from .errors import GraphError, Location
from .files import atomic_path, prepare_folder, write_text
from .language.saving import store_arrays
from .text import printable

FORMAT = 1
#: What reading a stored result or sweep raises, if its files are damaged.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
    BadZipFile,
)
_FIELDS = ("metrics", "timing", "blocks", "warnings", "graph", "versions")


@dataclass(repr=False)
class Result:
    """The outcome of `Graph.run`."""

    #: Each sink's figures, by the sink's name. `x_ci95` is the 95% half-width of `x`.
    metrics: dict[str, dict[str, Any]]
    #: Wall seconds by block.
    timing: dict[str, float]
    #: What the blocks derived, such as a shaper's distribution or a fiber's steps.
    blocks: dict[str, dict[str, Any]]
    warnings: list[str]
    #: The resolved graph, which runs again as it is.
    graph: dict[str, Any]
    versions: dict[str, str]
    #: Each sink's arrays, by the sink's name.
    arrays: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    #: What `--verify` found, if it was asked for.
    verify: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """All but the arrays, as plain data."""
        names = [*_FIELDS, "verify"] if self.verify else _FIELDS
        return {"format": FORMAT, **{name: to_json(getattr(self, name)) for name in names}}

    def save(self, folder: str | Path) -> None:
        """Write `result.json` into a folder, and `arrays.npz` if there are arrays."""
        folder = Path(folder)
        prepare_folder(folder)
        graph = store_arrays(self.graph, folder / "result")
        stored = replace(self, graph=graph).to_dict()
        if self.arrays:
            names = [(sink, key) for sink, arrays in self.arrays.items() for key in arrays]
            # An array of Python objects is pickled, which `load` would not trust.
            stored["arrays"] = {
                sink: [key for key, array in arrays.items() if not array.dtype.hasobject]
                for sink, arrays in self.arrays.items()
            }
            contents: Any = {f"{sink}.{key}": self.arrays[sink][key] for sink, key in names}
            with atomic_path(folder / "arrays.npz") as path:
                np.savez(path, **contents)
        write_text(folder / "result.json", json.dumps(stored, indent=2) + "\n")

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read what `save` or `--out` wrote."""
        path = Path(folder) / "result.json" if Path(folder).is_dir() else Path(folder)
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] != FORMAT:
                raise ValueError(f"its format is {stored['format']}, which needs a later flowpas")
            result = cls(**{name: stored[name] for name in _FIELDS}, verify=stored.get("verify"))
            for sink, keys in stored.get("arrays", {}).items():
                with np.load(path.with_name("arrays.npz"), allow_pickle=False) as arrays:
                    result.arrays[sink] = {key: arrays[f"{sink}.{key}"] for key in keys}
        except DAMAGE as error:
            raise GraphError(f"this is no readable result: {error}.", Location(str(path))) from None
        return result

    def rows(self) -> list[tuple[str, str, str]]:
        """Sink, field and value with its interval, as text for a table."""
        rows = []
        for sink, figures in [*self.metrics.items(), ("verify", self.verify or {})]:
            for name, value in figures.items():
                if not is_interval(name, figures):
                    rows.append((sink, name, format_value(value, figures.get(f"{name}_ci95"))))
        return rows

    def __repr__(self) -> str:
        lines = [f"{sink}.{name} = {value}" for sink, name, value in self.rows()]
        return printable("\n".join(lines)) or "Result()"

    def _repr_html_(self) -> str:
        head = "<tr><th>sink</th><th>field</th><th>value (± 95%)</th></tr>"
        rows = ["".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self.rows()]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<p>Warning: {html.escape(note)}</p>" for note in self.warnings)
        return f"<table>{head}{body}</table>{notes}"


def is_interval(name: str, figures: Container[str]) -> bool:
    """Whether it is the half-width of another of the figures."""
    return name.endswith("_ci95") and name.removesuffix("_ci95") in figures


def format_value(value: Any, half_width: Any = None) -> str:
    """A figure, with as many digits as its interval supports."""
    if isinstance(value, list | tuple):
        shown = [format_value(item) for item in value[:16]]
        return "[" + ", ".join(shown + ["..."] * (len(value) > 16)) + "]"
    if type(value) is int and half_width:
        value = float(value)
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if not isinstance(half_width, float) or not 0 < half_width < math.inf:
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(half_width))
    if 0 < abs(value) < 1e-3 and half_width < 1e-3:
        digits = decimals + 1 + math.floor(math.log10(abs(value)))
        return f"{value:.{min(max(digits, 1), 5)}g} ± {half_width:.1e}"
    if half_width < 1e-7:
        return f"{value:.5g} ± {half_width:.1e}"
    decimals = max(0, decimals)
    return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"


def to_json(value: Any) -> Any:
    """Plain data that any JSON reader takes. What is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float | Fraction):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("flowpas", "numpy", "scipy", "numba")}
    return {**packages, "python": platform.python_version()}
