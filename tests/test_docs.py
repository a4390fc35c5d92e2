"""Every example in the manual and in graphs/examples runs."""

import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import yaml

import flowpas

pytestmark = pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "graphs" / "examples").rglob("*.yaml"))
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These take minutes by design.
LONG_COMMANDS = {"bench", "reproduce"}
QUICK = {"README.md", "awgn.yaml", "graph.yaml"}


def in_tiers(paths):
    return [
        pytest.param(path, id=path.name, marks=() if path.name in QUICK else pytest.mark.wide)
        for path in paths
    ]


def anchors(page):
    """The names by which links reach a page's headings."""
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.+)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_shell_lines(text, cli):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if len(words) < 2 or Path(words[0]).name != "flowpas" or words[1] in LONG_COMMANDS:
            continue
        if words[1] == "run" and flowpas.load(words[2]).check().graph["symbols"] > 50_000:
            words += ["--set", "symbols=2000"]
        status, _, error = cli(*words[1:])
        assert status == 0, f"{line}\n{error}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


@pytest.mark.parametrize("page", in_tiers(PAGES))
def test_the_examples_of_a_page_run(page, cli, tmp_path, monkeypatch, request):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    if page.stem != "sweeps":
        # One page is enough to try real workers.
        request.getfixturevalue("own_process")
    names = {}
    for number, (language, code) in enumerate(FENCE.findall(text)):
        if file := re.match(r"# (\S+\.(yaml|py|csv))\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
            sys.modules.pop(Path(file[1]).stem, None)
        elif language == "python":
            Path(f"example{number}.py").write_text(code, encoding="utf-8")
            names = runpy.run_path(f"example{number}.py", names)
        elif language == "sh":
            run_shell_lines(code, cli)
        elif language == "yaml":
            # A fragment gives blocks of Setup 1.
            flowpas.load("setup1", set=yaml.safe_load(code)).check()


@pytest.mark.parametrize("path", in_tiers(EXAMPLES))
def test_an_example_graph_runs(path, tmp_path):
    graph = flowpas.load(path)
    graph.set({"symbols": min(graph.check().graph["symbols"], 5000)})
    if path.stem == "c_plus_l":
        graph.set({"channels": 11})
    result = graph.run(out=tmp_path)
    assert result.metrics
    assert not result.warnings


@pytest.mark.parametrize(("column", "is_public"), [(4, True), (5, False)])
def test_the_page_of_equations_names_code_that_exists_and_says_what_is_public(column, is_public):
    rows = (ROOT / "docs" / "equations.md").read_text(encoding="utf-8").splitlines()
    cells = [row.split("|")[column] for row in rows if row.startswith("| ")]
    names = re.findall(r"`(.+?)`", " ".join(cells))
    assert len(names) > 10
    for name in names:
        assert callable(pkgutil.resolve_name(f"flowpas.blocks.{name}"))
        stage, first = name.split(".")[:2]
        exported = getattr(pkgutil.resolve_name(f"flowpas.blocks.{stage}"), "__all__", ())
        assert (first in exported) == is_public, name
