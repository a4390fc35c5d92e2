"""Pictures of a checked graph, with no Graphviz program. Users' text stays plain text."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import Any

from .block import Sink, Source
from .drawing_layout import BOX_WIDTH, GAP, LINE_HEIGHT, Box, Edge, Layout, lay_out
from .errors import GraphError
from .files import atomic_path, prepare_folder
from .text import printable

_CHARACTERS, _NAME_CHARACTERS, _LABEL_CHARACTERS = 32, 24, 18
_MAIN_COLOUR, _SIDE_COLOUR = "#333333", "#0072b2"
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
    is_first = port == dag.nodes[target]["block"].ports().first_input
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


def draw_figure(dag: Any) -> Any:
    from matplotlib.figure import Figure

    captions = {name: _caption(dag, name) for name in dag}
    layout = lay_out(dag, {name: len(lines) for name, lines in captions.items()})
    width = max(layout.width, 5.0)
    description = printable(dag.graph["description"] or "")
    title = textwrap.wrap(description, int(13 * width), max_lines=4)
    above = 0.2 + LINE_HEIGHT * 1.2 * len(title)
    figure = Figure(figsize=(width, above + layout.height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(layout.height, -above))
    axes.set_axis_off()
    _write(axes, GAP, 0.1 - above, "\n".join(title), size=9)
    for name, box in layout.boxes.items():
        _draw_box(axes, dag, name, box, captions[name])
    for edge in layout.arrows:
        _draw_arrow(axes, dag, edge, layout)
    return figure


def _write(axes: Any, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, va="top", parse_math=False, usetex=False, **style)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _draw_box(axes: Any, dag: Any, name: str, box: Box, caption: list[str]) -> None:
    from matplotlib.patches import FancyBboxPatch

    block = dag.nodes[name]["block"]
    fill = next((fill for kind, fill in _FILLS.items() if isinstance(block, kind)), "#f2f2f2")
    corner = (box.x - BOX_WIDTH / 2, box.top)
    patch = FancyBboxPatch(corner, BOX_WIDTH, box.height, "round,pad=0,rounding_size=0.08")
    axes.add_patch(patch).set(facecolor=fill, edgecolor="#555555", linewidth=0.8)
    shown = _cut(name, _NAME_CHARACTERS)
    _write(axes, box.x, box.top + 0.06, shown, ha="center", size=9, weight="bold")
    lines = [(line, "black") for line in caption]
    for source, _, port in box.named_inputs:
        output = dag.edges[source, name, port]["output"]
        is_first = output == next(iter(dag.nodes[source]["block"].ports().outputs))
        lines.append((f"{port} ← {source if is_first else f'{source}.{output}'}", _SIDE_COLOUR))
    for number, (line, colour) in enumerate(lines):
        y = box.top + 0.24 + number * LINE_HEIGHT
        _write(axes, box.x, y, _cut(line, _CHARACTERS + 4), ha="center", size=7.5, color=colour)


def _draw_arrow(axes: Any, dag: Any, edge: Edge, layout: Layout) -> None:
    _, target, port = edge
    is_first = port == dag.nodes[target]["block"].ports().first_input
    colour = _MAIN_COLOUR if is_first else _SIDE_COLOUR
    points = layout.arrows[edge]
    x, y = points[-1]
    axes.plot(*zip(*points, strict=True), color=colour, linewidth=0.8)
    axes.arrow(x, y, 0, 0.1, head_width=0.06, head_length=0.07, color=colour, lw=0.6)
    offset, align = (0.06, "left") if x > layout.boxes[target].x else (-0.06, "right")
    label = _cut(_edge_label(dag, *edge), _LABEL_CHARACTERS)
    _write(axes, x + offset, y + 0.03, label, size=6.5, color=colour, ha=align)


def _render(dag: Any, suffix: str) -> bytes:
    import matplotlib

    figure, picture = draw_figure(dag), io.BytesIO()
    width, height = figure.get_size_inches()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        dpi = min(130, (_MOST_PIXELS / (width * height)) ** 0.5, 30_000 / max(width, height))
        figure.savefig(picture, format=suffix[1:], dpi=dpi)
    return picture.getvalue()
