"""This flowpas beside another one, such as an earlier release in an environment of its own."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import flowpas

from .measure import Row, run_command

#: The environment variable that names the other one's Python.
BASELINE = "FLOWPAS_BASELINE"
WIDE = "examples/c_plus_l"
_WIDE_SYMBOLS = 65_536
_ROUNDS = 3


@dataclass(frozen=True)
class Timed:
    wall: float
    fiber: float
    snr_db: float
    note: str


def timed(graph: str, changes: Mapping[str, Any], python: str | None = None) -> Timed:
    """One whole `flowpas run`."""
    with tempfile.TemporaryDirectory() as out:
        wall, peak = run_command("run", graph, "--out", out, changes=changes, python=python)
        result = flowpas.Result.load(out)
    ran = result.blocks["fiber"]
    note = f"{ran['solver']} with {ran['steps']} steps"
    if peak:
        note += f", {peak / 1e6:,.0f} MB"
    return Timed(wall, result.timing["fiber"], result.metrics["snr"]["snr_db"], note)


def beside() -> Iterator[Row]:
    """Whole warm commands beside those of the flowpas whose Python FLOWPAS_BASELINE names."""
    other = os.environ.get(BASELINE)
    if not other:
        yield Row("not measured", note=f"set {BASELINE} to the python of another installation")
        return
    unit = 0.0
    for graph, changes, rounds in [("setup1", {}, _ROUNDS), ("setup2", {"channels": 11}, 1)]:
        title = " ".join([graph, *(f"{key}={value}" for key, value in changes.items())])
        for python in (None, other):
            timed(graph, {**changes, "symbols": 1000}, python)
        # In turns, so that a slow spell of the machine cannot favour one side.
        ours, theirs = [], []
        for turn in range(_ROUNDS):
            ours.append(timed(graph, changes))
            theirs += [timed(graph, changes, other)] if turn < rounds else []
        for part, label in [("fiber", "fiber block"), ("wall", "whole command")]:
            own, base = (min(getattr(run, part) for run in runs) for runs in (ours, theirs))
            yield Row(f"{title}: {label}", own, "s", base / own, f"as fast as {base:.3g} s")
        note = f"{ours[0].note}; against {theirs[0].snr_db:.3f} dB, {theirs[0].note}"
        yield Row(f"{title}: SNR", ours[0].snr_db, "dB", note=note)
        unit = unit or min(run.wall for run in theirs)
    for channel in (100, "all"):
        timed(WIDE, {"rx.channel": channel, "symbols": 1000})
        run = timed(WIDE, {"rx.channel": channel, "symbols": _WIDE_SYMBOLS})
        note = f"the other's setup1; {run.note}"
        yield Row(f"201 channels, receiving {channel}", run.wall, "s", run.wall / unit, note)
