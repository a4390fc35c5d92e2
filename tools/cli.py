"""The `flowpas` command."""

import atexit
import contextlib
import gc
import io
import json
import shlex
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from flowpas import FlowpasError, FlowpasWarning, GraphError, Study
from flowpas.drawing import save_drawing, to_mermaid
from flowpas.result import versions
from flowpas.sweep.study import latest_table, leading

from . import reference, terminal
from .interrupt import stop_promptly
from .options import (
    AsJson,
    Changes,
    Folder,
    GraphName,
    Jobs,
    Plugins,
    Scheduler,
    load_graph,
    read_changes,
    read_grid,
    registry_with,
)
from .plots import plot_study
from .report_page import tally
from .reproduce import check_plot
from .reproduce import reproduce as reproduce_figures
from .schema import graph_schema
from .starter import write_starter
from .verify import complaint, require_verifiable
from .verify import verify as verify_result

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"flowpas {versions()['flowpas']}")
        raise typer.Exit


@app.callback()
def flowpas_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate probabilistic amplitude shaping over optical fiber, from a graph of blocks."""


@app.command()
def run(
    graph: GraphName,
    changes: Changes = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result and the sinks' files here.")
    ] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="By default, every core.")] = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="Symbols at a time.")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check the fiber's solver on a short stretch.")
    ] = False,
) -> None:
    """Run a graph, and print what its sinks measured."""
    started = time.perf_counter()
    with _plugins_print_to_stderr(), terminal.progress_bar(Path(graph).stem) as progress:
        loaded = load_graph(graph, changes)
        if verify:
            require_verifiable(loaded)
        result = loaded.run(out=out, threads=threads, chunk=chunk, progress=progress)
    if verify:
        with _plugins_print_to_stderr(), terminal.progress_bar("verify") as progress:
            result.verify = verify_result(result, threads, progress)
            if not result.verify["passed"]:
                result.warnings.append(complaint(result.verify))
                warnings.warn(result.warnings[-1], FlowpasWarning, stacklevel=1)
        if out is not None:
            result.save(out)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    else:
        terminal.show_result(result, time.perf_counter() - started)
    if result.verify and not result.verify["passed"]:
        raise typer.Exit(1)


@app.command()
def check(graph: GraphName, changes: Changes = None) -> None:
    """Validate a graph. Print its streams, rates, and expected time and memory."""
    terminal.show_check(load_graph(graph, changes).check())


@app.command()
def sweep(
    graph: GraphName,
    out: Folder,
    changes: Changes = None,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Sweep a key over a list, or over FROM:TO:STEP."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a graph's sweep, or resume it, and write DIR/results.csv."""
    with _plugins_print_to_stderr(), terminal.progress_bar(Path(graph).stem) as progress:
        loaded = load_graph(graph, changes)
        check_plot(loaded._spec)
        grid = read_grid(over)
        study = loaded.sweep(out, over=grid, jobs=jobs, scheduler=scheduler, progress=progress)
    terminal.table(study.summary())
    terminal.say(f"\nRuns computed: {study.computed}. Found stored: {study.reused}.")
    terminal.say(f"Wrote {latest_table(out)}.")
    _exit_if_failed(study.failures)


@app.command()
def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    x: Annotated[str | None, typer.Option(metavar="KEY", help="A swept key or a curve.")] = None,
    y: Annotated[
        list[str] | None, typer.Option(metavar="SINK.FIELD", help="A panel for this figure.")
    ] = None,
) -> None:
    """Draw stored results as DIR/plot.png and DIR/plot.pdf."""
    study = Study.load(folder)
    panels = [{"x": x, "y": field} for field in y or (leading(study.measured) if x else [])]
    png, pdf = plot_study(study, folder, panels)
    terminal.say(f"Wrote {png} and {pdf}.")


@app.command()
def reproduce(
    out: Folder,
    figures: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FIGURE]...", help="fig3 to fig17, table3, a study or a file."),
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's symbols and runs.")] = False,
    changes: Changes = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Regenerate the paper's figures, check its claims, and write DIR/index.html. It resumes."""
    sections = reproduce_figures(figures or [], out, full, read_changes(changes), jobs, scheduler)
    terminal.table(
        (section.name, finding.marked_verdict, finding.claim.text)
        for section in sections
        for finding in section.findings
    )
    terminal.say(f"\n{tally(sections)} Wrote {out / 'index.html'}.")
    _exit_if_failed([f"{one.name}, {text}" for one in sections for text in one.study.failures])


@app.command()
def blocks(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]")] = None,
    plugins: Plugins = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's page.")] = False,
) -> None:
    """List the block types, or describe one."""
    registry = registry_with(plugins)
    if name is not None:
        reference.show_type(registry, name)
    elif markdown:
        print(reference.markdown(registry), end="")
    else:
        reference.list_types(registry)


@app.command()
def draw(
    graph: GraphName,
    changes: Changes = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .svg, .png, .pdf or .mmd file."),
    ] = None,
) -> None:
    """Draw a graph. Without --out, print it as Mermaid text."""
    with _plugins_print_to_stderr():
        dag = load_graph(graph, changes).check()
    if out is None:
        print(to_mermaid(dag), end="")
    else:
        save_drawing(dag, out)


@app.command()
def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of graph files, for editors."""
    with _plugins_print_to_stderr():
        registry = registry_with(plugins)
    print(json.dumps(graph_schema(registry), indent=2))


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a graph and a custom block that run as they are. It overwrites nothing."""
    graph, plugin = write_starter(folder)
    terminal.say(f"Wrote {graph} and {plugin}. Try:\n\n  flowpas run {shlex.quote(str(graph))}")


@app.command()
def bench(
    names: Annotated[list[str] | None, typer.Argument(metavar="[BENCHMARK]...")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory, as ratios within one run. Leave the machine idle meanwhile."""
    from .bench import run_benchmarks

    run_benchmarks(names or [], as_json)


def _exit_if_failed(failures: list[str]) -> None:
    for failure in failures:
        terminal.tell(f"failed at {failure}")
    if failures:
        raise typer.Exit(1)


def _plugins_print_to_stderr() -> contextlib.AbstractContextManager[Any]:
    return contextlib.redirect_stdout(sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
    place = "" if issubclass(category, FlowpasWarning) else f"{where[0]}:{where[1]}: "
    terminal.tell(f"warning: {place}{message}")


def main() -> None:
    """Exit with 0 on success, 2 for a fault in what the user gave, and 1 otherwise."""
    stop_promptly()
    # Collecting the compiler's objects on the way out would take a fifth of a second.
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="flowpas")
    except FlowpasError as error:
        terminal.tell(str(error))
        sys.exit(2 if isinstance(error, GraphError) else 1)
    except (OSError, MemoryError) as error:
        terminal.tell(f"flowpas failed with {type(error).__name__}: {error}")
        sys.exit(1)
    except (SystemExit, KeyboardInterrupt) as stop:
        # typer turns Ctrl-C into this status, once it has read the commands.
        if isinstance(stop, SystemExit) and stop.code != 130:
            raise
        terminal.tell("Interrupted.")
        sys.exit(1)
