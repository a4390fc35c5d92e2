"""Pictures of a checked graph, with no Graphviz program. Users' text stays plain text."""

import io
import textwrap
import warnings
from collections.abc import Hashable
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import networkx as nx

from .block import Sink, Source
from .errors import GraphError
from .files import atomic_path, prepare_folder
from .text import printable

# In inches.
_BOX_WIDTH, _LANE_WIDTH, _GAP = 2.3, 0.1, 0.25
_LINE_HEIGHT, _ROW_GAP = 0.145, 0.42
_CHARACTERS = 38
_MOST_PIXELS = 25e6
_FILLS = {Source: "#d9ecf7", Sink: "#fbe9c6"}


def save_drawing(dag: Any, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".svg", ".png", ".pdf", ".mmd"):
        raise GraphError(f"cannot draw to '{path}'. Name a .svg, .png, .pdf or .mmd file.")
    prepare_folder(path.parent, path.name)
    with atomic_path(path) as partial:
        partial.write_bytes(to_mermaid(dag).encode() if suffix == ".mmd" else _render(dag, suffix))


def to_svg(dag: Any) -> str:
    return _render(dag, ".svg").decode()


def to_mermaid(dag: Any) -> str:
    def quoted(*lines: str) -> str:
        return '"' + "<br>".join(map(_mermaid_text, lines)) + '"'

    number = {name: index for index, name in enumerate(dag)}
    lines = ["flowchart TD"]
    for name, block in dag.nodes(data="block"):
        lines.append(f"  n{number[name]}[{quoted(name, str(block.type_name))}]")
    for source, target, port in dag.edges(keys=True):
        label = quoted(_edge_label(dag, source, target, port))
        lines.append(f"  n{number[source]} -->|{label}| n{number[target]}")
    return "\n".join(lines) + "\n"


def _mermaid_text(text: str) -> str:
    return "".join(sign if sign.isalnum() or sign in " _/" else f"#{ord(sign)};" for sign in text)


def _edge_label(dag: Any, source: str, target: str, port: str) -> str:
    is_first = port == next(iter(dag.nodes[target]["block"].ports().inputs))
    return dag.edges[source, target, port]["stream"].kind if is_first else port


def _caption(dag: Any, name: str) -> list[str]:
    values = dag.nodes[name]["block"].to_dict()
    given = [key for key in values if key in dag.nodes[name]["given"] and key != "type"]
    words = []
    for key in given:
        value = values[key]["type"] if isinstance(values[key], dict) else values[key]
        if not hasattr(value, "shape"):
            words.append(printable(f"{key} {value}".replace("\n", " ")).replace(" ", "\xa0"))
    return [str(values["type"]), *textwrap.wrap(", ".join(words), _CHARACTERS, max_lines=8)]


def _layout(dag: Any) -> tuple[list[list[Hashable]], dict[Hashable, float], dict[Any, list[Any]]]:
    """Rows of blocks and of waypoints for long edges, their x positions, and each edge's route."""
    row_of = {
        name: row for row, names in enumerate(nx.topological_generations(dag)) for name in names
    }
    for name in dag:
        if not dag.in_degree(name) and dag.out_degree(name):
            row_of[name] = min(row_of[successor] for successor in dag.successors(name)) - 1
    rows: list[list[Hashable]] = [[] for _ in range(max(row_of.values()) + 1)]
    for name in dag:
        rows[row_of[name]].append(name)
    routes, links = {}, nx.DiGraph()
    links.add_nodes_from(dag)
    for source, target, port in dag.edges(keys=True):
        # Edges from one block share their waypoints, and so run as one line.
        waypoints = [(source, row) for row in range(row_of[source] + 1, row_of[target])]
        for waypoint in waypoints:
            if waypoint not in links:
                rows[waypoint[1]].append(waypoint)
        routes[source, target, port] = [source, *waypoints, target]
        nx.add_path(links, routes[source, target, port])
    x: dict[Hashable, float] = {}
    for row in rows:
        wishes = {}
        for item in row:
            above = list(links.predecessors(item))
            blocks_above = [other for other in above if isinstance(other, str)]
            wishes[item] = fmean(x[other] for other in blocks_above[:1] or above) if above else None
        _place(row, wishes, x)
    return rows, x, routes


def _place(
    row: list[Hashable], wishes: dict[Hashable, float | None], x: dict[Hashable, float]
) -> None:
    """Put each item as near below its feeder as its left neighbour allows."""
    row.sort(key=lambda item: (wishes[item] is None, wishes[item] or 0))
    edge = -float("inf")
    for item in row:
        half = (_BOX_WIDTH if isinstance(item, str) else _LANE_WIDTH) / 2
        x[item] = max(wishes[item] or 0, edge + _GAP + half)
        edge = x[item] + half


def _render(dag: Any, suffix: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.patches import FancyBboxPatch

    rows, x, routes = _layout(dag)
    captions = {name: _caption(dag, name) for name in dag}
    title = textwrap.wrap(printable(dag.graph["description"] or ""), 70, max_lines=4)
    top: dict[Hashable, float] = {}
    bottom: dict[Hashable, float] = {}
    y = 0.15 + _LINE_HEIGHT * 1.5 * len(title)
    for row in rows:
        height = 0.3 + _LINE_HEIGHT * max(len(captions.get(item, ())) for item in row)
        top |= dict.fromkeys(row, y)
        bottom |= dict.fromkeys(row, y + height)
        y += height + _ROW_GAP
    left = min(x.values()) - _BOX_WIDTH / 2 - _GAP
    width = max(max(x.values()) + _BOX_WIDTH / 2 + _GAP - left, 5.0)

    figure = Figure(figsize=(width, y))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, left + width), ylim=(y, 0))
    axes.set_axis_off()

    def write(x: float, y: float, text: str, **style: Any) -> None:
        axes.text(x, y, text, va="top", parse_math=False, usetex=False, **style)

    write(left + _GAP, 0.1, "\n".join(title), size=9)
    for name, block in dag.nodes(data="block"):
        fill = next((fill for kind, fill in _FILLS.items() if isinstance(block, kind)), "#f2f2f2")
        corner, height = (x[name] - _BOX_WIDTH / 2, top[name]), bottom[name] - top[name]
        box = FancyBboxPatch(corner, _BOX_WIDTH, height, "round,pad=0,rounding_size=0.08")
        axes.add_patch(box).set(facecolor=fill, edgecolor="#555555", linewidth=0.8)
        shown = name if len(name) <= 28 else name[:27] + "…"
        write(x[name], top[name] + 0.06, shown, ha="center", size=9, weight="bold")
        write(x[name], top[name] + 0.25, "\n".join(captions[name]), ha="center", size=7.5)
    for (source, target, port), route in routes.items():
        is_first = port == next(iter(dag.nodes[target]["block"].ports().inputs))
        colour = "#333333" if is_first else "#0072b2"
        end = x[target] + (0 if is_first else 0.3 * _BOX_WIDTH)
        points = [(x[source], bottom[source])]
        points += [(x[item], y) for item in route[1:-1] for y in (top[item], bottom[item])]
        points.append((end, top[target] - 0.18))
        for start, stop in pairwise(points):
            axes.plot(*zip(start, stop, strict=True), color=colour, linewidth=0.8)
        axes.arrow(*points[-1], 0, 0.1, head_width=0.06, head_length=0.07, color=colour, lw=0.6)
        label = _edge_label(dag, source, target, port)
        offset, align = (-0.06, "right") if is_first else (0.06, "left")
        write(end + offset, top[target] - 0.15, label, size=6.5, color=colour, ha=align)

    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        dpi = min(130, (_MOST_PIXELS / (width * y)) ** 0.5, 30_000 / max(width, y))
        figure.savefig(picture, format=suffix[1:], dpi=dpi)
    return picture.getvalue()
