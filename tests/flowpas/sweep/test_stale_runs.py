"""Whatever can change a result changes its key, and reaches a worker that shares no disk."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import flowpas
from flowpas import Study
from flowpas.sweep.driver import Sweep
from flowpas.sweep.worker import run_task, with_contents

ROOT = Path(__file__).parents[3]
BLOCKS = """
    from pathlib import Path

    import numpy as np

    from flowpas import Param, Sink

    {imports}


    class Total(Sink):
        files: list[Path] = Param([])

        def work(self, x):
            pass

        def result(self):
            return {{"sum": INNER + OUTER + sum(int(file.read_text()) for file in self.files)}}
"""
GRAPH = """
    symbols: 100
    blocks:
      bits: {type: bit_source}
      total: {type: total}
    connect: [bits -> total]
"""


def python(folders, *arguments, **options):
    path = os.pathsep.join([*map(str, folders), str(ROOT)])
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}, **options)


def sweep(folders, graph, out):
    python(folders, "-m", "flowpas", "sweep", graph, "--over", "seed=1", "--out", out)
    return Study.load(out)


@pytest.fixture
def site(write, tmp_path):
    """A block package as an installer leaves it, with a helper inside and one beside it."""
    imports = "from lab_helper import OUTER\n    from .inner import INNER"
    write("site/flowpas_lab/__init__.py", BLOCKS.format(imports=imports))
    write("site/flowpas_lab/inner.py", "INNER = 1")
    write("site/lab_helper.py", "OUTER = 2")
    write("site/lab-1.dist-info/METADATA", "Name: lab\nVersion: 1")
    write("site/lab-1.dist-info/top_level.txt", "flowpas_lab\nlab_helper")
    write("site/lab-1.dist-info/entry_points.txt", "[flowpas.blocks]\nlab = flowpas_lab")
    return tmp_path / "site"


@pytest.mark.wide
def test_a_change_in_flowpas_is_computed_again_and_deletes_nothing(toy, tmp_path):
    copy = tmp_path / "checkout"
    for folder in ("flowpas", "blocks", "tools", "graphs"):
        shutil.copytree(ROOT / folder, copy / folder)
    out = shutil.copytree(Path(__file__).parent / "stored_format_1", tmp_path / "out")
    old = set((out / "points").rglob("*"))
    assert sweep([], toy, out).computed == 1
    assert sweep([copy], toy, out).computed == 0
    for file in ("blocks/common/pulse.py", "flowpas/runtime/fifo.py"):
        with (copy / file).open("a") as source:
            source.write("CHANGED = True\n")
        assert sweep([copy], toy, out).computed == 1
    assert old < set((out / "points").rglob("*"))


@pytest.mark.wide
def test_a_change_in_a_block_package_is_computed_again(site, write, tmp_path):
    graph = write("graph.yaml", GRAPH)

    def total():
        return sweep([site], graph, tmp_path / "out").table()[0]["total.sum"]

    assert total() == 3
    write("site/flowpas_lab/inner.py", "INNER = 10")
    assert total() == 12
    write("site/lab_helper.py", "OUTER = 200")
    assert total() == 210


@pytest.mark.wide
def test_a_block_package_travels_and_a_worker_with_another_refuses(site, write, tmp_path):
    pack = """if True:
        import pathlib, pickle, sys, flowpas
        from flowpas.sweep import driver, worker
        sweep = driver.Sweep(flowpas.load(sys.argv[1])._spec, {}, pathlib.Path("unused"))
        pickle.dump(worker.with_contents(sweep._runs.task(sweep._checked[0][0])), sys.stdout.buffer)
    """
    run = """if True:
        import pickle, sys
        from flowpas.sweep.worker import run_task
        pickle.dump(run_task(pickle.load(sys.stdin.buffer), 1), sys.stdout.buffer)
    """
    task = python([site], "-c", pack, write("graph.yaml", GRAPH))
    write("site/lab_helper.py", "OUTER = 200")
    outcome = pickle.loads(python([], "-c", run, input=task))
    assert outcome.error == ""
    assert outcome.result.metrics["total"]["sum"] == 3
    refusal = pickle.loads(python([site], "-c", run, input=task)).error
    assert "other code for lab_helper" in refusal


def test_a_list_of_files_lies_beside_its_graph_is_watched_and_travels(write, tmp_path):
    write("lab/adding.py", BLOCKS.format(imports="INNER = OUTER = 0"))
    write("lab/a", "1")
    write("lab/data/b.txt", "2")
    text = GRAPH.replace("total}", "total, files: [a, data/b.txt]}") + "    plugins: [adding.py]"
    flowpas.load(write("lab/graph.yaml", text)).save(tmp_path / "saved/graph.yaml")
    assert "[../lab/a, ../lab/data/b.txt]" in (tmp_path / "saved/graph.yaml").read_text()
    graph = flowpas.load(tmp_path / "saved/graph.yaml")
    assert graph.sweep(tmp_path / "out").table()[0]["total.sum"] == 3
    write("lab/data/b.txt", "5")
    assert graph.sweep(tmp_path / "out").table()[0]["total.sum"] == 6

    planned = Sweep(graph._spec, {}, tmp_path / "out")
    task = with_contents(planned._runs.task(planned._checked[0][0]))
    (tmp_path / "lab").rename(tmp_path / "gone")
    assert run_task(task, 1).result.metrics["total"]["sum"] == 6
