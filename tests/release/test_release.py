"""What release 0.1.0 (commit 8d51d14) offered, shipped and stored keeps working."""

import json
import runpy
import shutil
import zipfile
from pathlib import Path

import pytest

import flowpas
from flowpas import Result, Study
from flowpas.sweep.grid import Grid

HERE = Path(__file__).parent
STUDIES = ("paper/", "studies/")
with zipfile.ZipFile(HERE / "graphs.zip") as archive:
    GRAPHS = [name for name in archive.namelist() if name.endswith(".yaml")]


def still_serves(old, new):
    """Whether every call with the arguments `old` fits `new`."""

    def names(arguments, chosen=lambda _: True):
        return [argument.strip("*=") for argument in arguments if chosen(argument)]

    old_order, new_order = (names(side, lambda one: one[0] != "*") for side in (old, new))
    old_needs, new_needs = (names(side, lambda one: one[-1] != "=") for side in (old, new))
    keeps_order = new_order[: len(old_order)] == old_order
    return keeps_order and {*names(old)} <= {*names(new)} and {*new_needs} <= {*old_needs}


@pytest.mark.parametrize(
    ("new", "serves"),
    [("a b= d= *c=", True), ("b= a *c=", False), ("a b *c=", False), ("a b=", False)],
)
def test_only_optional_arguments_may_be_added(new, serves):
    assert still_serves(["a", "b=", "*c="], new.split()) == serves


def test_every_public_name_remains_with_its_arguments():
    released = json.loads((HERE / "public_names.json").read_text("utf-8"))
    present = runpy.run_path(str(HERE / "public_names.py"))["public_names"]()
    assert sorted(released.keys() - present.keys()) == []
    changed = [name for name in released if not still_serves(released[name], present[name])]
    assert {name: (released[name], present[name]) for name in changed} == {}


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    shutil.unpack_archive(HERE / "graphs.zip", folder)
    return folder


@pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.wide if name.startswith(STUDIES) else ())
        for name in GRAPHS
        if not name.startswith("parts/")
    ],
)
def test_its_graphs_are_valid(graphs, name):
    graph = flowpas.load(graphs / name)
    if "sweep" in graph._spec.settings:
        graph._spec = Grid(graph._spec, {}).points()[0].spec
    assert graph.check().number_of_edges() > 0


def test_its_stored_run_opens_plots_and_runs_again(tmp_path, cli):
    folder = shutil.copytree(HERE / "stored_run", tmp_path / "run")
    stored = Result.load(folder)
    snr = stored.metrics["snr"]
    assert stored.arrays["snr"]["snr_db_batches"].mean() == pytest.approx(snr["snr_db"], abs=0.1)
    assert Study.load(folder).table()[0]["snr.snr_db"] == snr["snr_db"]
    assert cli("plot", folder)[0] == 0
    again = flowpas.load(stored.graph).run().metrics
    assert again["snr"]["snr_db"] == pytest.approx(snr["snr_db"], abs=snr["snr_db_ci95"])
    assert again["errors"]["bits"] == stored.metrics["errors"]["bits"]
    assert again["errors"]["bit_errors"] == stored.metrics["errors"]["bit_errors"] == 0
