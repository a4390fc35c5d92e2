"""Imports run one way and form no circle, and a stage sees only another's public names.

Every import counts, also one inside a function or under TYPE_CHECKING.
"""

import ast
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"flowpas": "flowpas", "blocks": "flowpas.blocks", "tools": "flowpas.tools"}


@cache
def sources():
    """The text of each module, by a name that keeps its `__init__`."""
    texts = {}
    for folder, package in FOLDERS.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            texts[".".join([package, *parts])] = path.read_text(encoding="utf-8")
    return texts


def imports(modules):
    """Each importer, the module that it imports, and the name that it takes from it, if any."""
    for importer, text in modules.items():
        for module, name in named_in(importer, text):
            if submodule := _find(f"{module}.{name}", modules):
                yield importer, submodule, None
            elif found := _find(module, modules):
                yield importer, found, name


@cache
def named_in(importer, text):
    package = importer.rpartition(".")[0]
    return [pair for node in ast.walk(ast.parse(text)) for pair in _named_by(node, package)]


def _named_by(node, package):
    if isinstance(node, ast.Import):
        return [(alias.name, None) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        return [(module, alias.name) for alias in node.names]
    return []


def _find(module, modules):
    return next((name for name in (module, f"{module}.__init__") if name in modules), None)


def circles(modules):
    graph = nx.DiGraph((importer, module) for importer, module, _ in imports(modules))
    return sorted(sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1)


def stage_of(module):
    parts = module.split(".")
    return parts[2] if parts[1] == "blocks" and len(parts) > 3 else None


@cache
def public_names(text):
    for node in ast.parse(text).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return ast.literal_eval(node.value)
    return []


def trespasses(modules):
    """The imports by which a stage reaches into another, or `common` leans on a stage."""
    found = []
    for importer, module, name in imports(modules):
        own, other = stage_of(importer), stage_of(module)
        if own is None or other in (None, own, "common"):
            continue
        is_front = module == f"flowpas.blocks.{other}.__init__"
        is_public = is_front and name in [None, *public_names(modules[module])]
        if own == "common" or not is_public:
            found.append(f"{importer} imports {name or 'all'} from {module}")
    return found


def test_imports_run_one_way():
    barred = {"blocks": {"tools"}, "tools": {"blocks"}}
    for importer, text in sources().items():
        names = [f"{module}.{name}" for module, name in named_in(importer, text)]
        packages = {name.removeprefix("flowpas.").split(".")[0] for name in names}
        assert not packages & barred.get(importer.split(".")[1], {"blocks", "tools"}), importer


def test_no_imports_form_a_circle():
    assert circles(sources()) == []


def test_a_stage_imports_only_common_and_public_names():
    assert trespasses(sources()) == []


@pytest.mark.parametrize(
    "back",
    [
        "import flowpas.a",
        "from . import a",
        "def late():\n    from .a import x",
        "if TYPE_CHECKING:\n    from flowpas.a import x",
    ],
)
def test_a_circle_is_found_however_it_is_written(back):
    modules = {"flowpas.a": "from .b import y", "flowpas.b": back}
    assert circles(modules) == [["flowpas.a", "flowpas.b"]]


@pytest.mark.parametrize(
    ("stage", "line", "is_allowed"),
    [
        ("two", "from ..one import Shown", True),
        ("two", "from ..one import hidden", False),
        ("two", "from ..one import inner", False),
        ("two", "from flowpas.blocks.one.inner import Shown", False),
        ("common", "from ..one import Shown", False),
    ],
)
def test_a_reach_into_a_stage_is_found(stage, line, is_allowed):
    modules = {
        "flowpas.blocks.one.__init__": "from .inner import Shown, hidden\n__all__ = ['Shown']",
        "flowpas.blocks.one.inner": "",
        f"flowpas.blocks.{stage}.user": line,
    }
    assert (not trespasses(modules)) == is_allowed
