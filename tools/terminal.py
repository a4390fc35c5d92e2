"""What the commands print. Users' text is always plain text here, never markup or control codes."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from flowpas import Result
from flowpas.estimate import link_estimates
from flowpas.result import format_value, to_json
from flowpas.text import printable

from .channel_table import channel_tables

# Where standard error is a log and not a terminal, progress is a line this often.
_LOG_SECONDS = 10.0
_UNITS = {
    "net_rate": " bit per symbol and polarization",
    "net_rate_gbps": " Gb/s a channel",
    "total_rate_gbps": " Gb/s",
    "spectral_efficiency": " bit/s/Hz",
}


def say(text: str = "") -> None:
    print(printable(text))


def tell(text: str) -> None:
    """A message on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def table(rows: Iterable[Sequence[object]], indent: int = 0) -> None:
    """Aligned columns. Lines never wrap, so that they can be searched and pasted."""
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(" " * indent + "  ".join(padded).rstrip())


def duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def show_result(result: Result, seconds: float) -> None:
    if description := result.graph.get("description"):
        say(f"{description.strip()}\n")
    rows = result.rows()
    previous_sinks = ["", *(row[0] for row in rows)]
    table(
        (sink if sink != previous else "", name, value + _UNITS.get(name, ""))
        for (sink, name, value), previous in zip(rows, previous_sinks, strict=False)
    )
    for lines in channel_tables(result):
        say()
        table(lines)
    for name, report in result.blocks.items():
        if "solver" in report and name in result.timing:
            near = f", and near: {report['near']}" if "near" in report else ""
            say(f"\n{name} ran {report['solver']} with {report['steps']} steps a span{near}.")
    slowest = sorted(result.timing.items(), key=lambda item: -item[1])[:3]
    shares = ", ".join(f"{name} {duration(spent)}" for name, spent in slowest)
    spent_on = f" ({shares})" if shares else ""
    say(f"\n± is the 95% interval. The run took {duration(seconds)}{spent_on}.")


def show_check(dag: Any) -> None:
    if description := dag.graph["description"]:
        say(f"{description.strip()}\n")
    rows = [("Edge", "Items a symbol", "Stream")]
    for source, target, port, edge in dag.edges(keys=True, data=True):
        block = dag.nodes[target]["block"]
        has_outputs = len(dag.nodes[source]["block"].ports().outputs) > 1
        origin = f"{source}.{edge['output']}" if has_outputs else source
        end = target if port == block.ports().first_input else f"{target}.{port}"
        rows.append(
            (f"{origin} -> {end}", f"{float(block.context.rates[port]):.5g}", edge["stream"])
        )
    table(rows)
    for name, report in dag.nodes(data="report"):
        if report:
            say(f"\n{name}")
            table(((key, format_value(to_json(value))) for key, value in report.items()), indent=2)
    for estimate in link_estimates(block for _, block in dag.nodes(data="block")):
        say(f"\nThe GN model's estimate for {estimate.title}, at {estimate.power_dbm:.4g} dBm")
        figures = estimate.figures().items()
        known = [(name, f"{value:.2f}") for name, value in figures if value is not None]
        table([*known, *estimate.notes.items()], indent=2)
    say(
        f"\nThe graph is valid. For {dag.graph['symbols']:,} symbols, the expected time is about "
        f"{duration(dag.graph['seconds'])} and the memory {dag.graph['memory'] / 1e6:,.0f} MB."
    )


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows the share that is done, and the time left, on standard error."""
    if not sys.stderr.isatty():
        yield _progress_log(label)
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(printable(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _progress_log(label: str) -> Callable[[float], None]:
    started = last_line = time.monotonic()

    def show(share: float) -> None:
        nonlocal last_line
        now = time.monotonic()
        if now - last_line >= _LOG_SECONDS and share > 0:
            last_line = now
            tell(f"{label}: {share:.0%}, {duration((now - started) * (1 - share) / share)} left")

    return show
