"""The `flowpas` command."""

import contextlib
import io
import json
import shlex
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import flowpas
from flowpas import FlowpasError, FlowpasWarning, Graph, GraphError
from flowpas.drawing import to_mermaid
from flowpas.errors import Location
from flowpas.plugins import load_plugin
from flowpas.registry import Registry
from flowpas.result import versions
from flowpas.yaml_reader import parse_yaml

from . import reference, terminal
from .interrupt import stop_promptly
from .schema import graph_schema
from .starter import write_starter

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

GraphName = Annotated[
    str, typer.Argument(metavar="GRAPH", help="A YAML file, or a shipped graph such as setup1.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a variable, symbols, seed, a block or block.parameter. VALUE is YAML.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Threads = Annotated[int | None, typer.Option(min=1, help="By default, every core.")]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="Include its types too.")
]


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
    threads: Threads = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="Symbols at a time.")] = None,
) -> None:
    """Run a graph, and print what its sinks measured."""
    started = time.perf_counter()
    with _plugins_print_to_stderr(), terminal.progress_bar(Path(graph).stem) as progress:
        loaded = load_graph(graph, changes)
        result = loaded.run(out=out, threads=threads, chunk=chunk, progress=progress)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    else:
        terminal.show_result(result, time.perf_counter() - started)


@app.command()
def check(graph: GraphName, changes: Changes = None) -> None:
    """Validate a graph. Print its streams, rates, and expected time and memory."""
    terminal.show_check(load_graph(graph, changes).check())


@app.command()
def blocks(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]")] = None,
    plugins: Plugins = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's page.")] = False,
) -> None:
    """List the block types, or describe one."""
    registry = _registry(plugins)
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
        loaded = load_graph(graph, changes)
    if out is None:
        print(to_mermaid(loaded.check()), end="")
    else:
        loaded.draw(out)


@app.command()
def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of graph files, for editors."""
    with _plugins_print_to_stderr():
        registry = _registry(plugins)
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


def load_graph(name: str, changes: list[str] | None) -> Graph:
    graph = flowpas.load(name)
    for change in changes or []:
        key, equals, text = change.partition("=")
        source = f"--set {key.strip()[:100]}"
        if not equals or not key.strip():
            raise GraphError("write it as KEY=VALUE, such as launch.power=-2.", Location(source))
        if not text.strip():
            raise GraphError("the value is missing. Write `null` to remove.", Location(source))
        graph._spec.set(key, parse_yaml(text, source, Path.cwd(), numbered=False), Location(source))
    return graph


def _registry(plugins: list[Path] | None) -> Registry:
    return Registry(
        cls for path in plugins or [] for cls in load_plugin(path, Location("--plugin"))
    )


def _plugins_print_to_stderr() -> contextlib.AbstractContextManager[Any]:
    return contextlib.redirect_stdout(sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
    place = "" if issubclass(category, FlowpasWarning) else f"{where[0]}:{where[1]}: "
    terminal.tell(f"warning: {place}{message}")


def main() -> None:
    """Exit with 0 on success, 2 for a fault in what the user gave, and 1 otherwise."""
    stop_promptly()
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
    except SystemExit as stop:
        # typer turns Ctrl-C into this status.
        if stop.code != 130:
            raise
        terminal.tell("Interrupted.")
        sys.exit(1)
