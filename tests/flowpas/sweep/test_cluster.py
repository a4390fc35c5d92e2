"""A real Dask scheduler and two workers on the loopback address."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import flowpas
from flowpas import Result
from flowpas.sweep.driver import Sweep
from flowpas.sweep.worker import run_task, with_contents


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@pytest.fixture
def distributed():
    return pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, distributed):
    elsewhere = tmp_path / "workers"
    elsewhere.mkdir()
    with ExitStack() as stack:

        def start(*arguments):
            options = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            command = [sys.executable, "-m", "dask", *arguments, *options]
            process = subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers


@pytest.mark.wide
@pytest.mark.usefixtures("real_workers")
def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(toy, tmp_path, write, cluster):
    address, workers = cluster
    changes = {"channel.pause": 0.2, "channel.table": write("toy/table.txt", "0.001")}
    graph = flowpas.load(toy, set=changes)
    over = {"channel.power": "-4:5:1"}

    def kill_one(share):
        if share > 0.25:
            workers[0].kill()

    study = graph.sweep(tmp_path / "cluster", over=over, scheduler=address, progress=kill_one)
    assert workers[0].wait(timeout=10) != 0
    assert (study.failures, study.computed) == ([], 10)
    graph.sweep(tmp_path / "local", over=over)
    assert (tmp_path / "cluster/results.csv").read_text() == (
        tmp_path / "local/results.csv"
    ).read_text()
    point = Result.load(tmp_path / "cluster" / "points" / study.rows[0].runs[0])
    assert point.graph["plugins"] == [str(toy.with_name("toy.py"))]


def test_a_task_runs_where_none_of_its_files_exist(toy, tmp_path, write):
    graph = flowpas.load(toy, set={"channel.table": write("data/$table.txt", "0.001")})
    expected = graph.run().metrics
    sweep = Sweep(graph._spec, {}, tmp_path / "out")
    task = with_contents(sweep._runs.task(sweep._checked[0][0]))
    for folder in ("toy", "data"):
        (tmp_path / folder).rename(tmp_path / f"{folder}-gone")
    assert run_task(task, 1).result.metrics == expected


@pytest.mark.wide
def test_an_adaptive_cluster_is_asked_for_a_worker_for_each_waiting_run(
    toy, tmp_path, cluster, distributed
):
    address, _ = cluster
    targets = []
    with distributed.Client(address) as client:

        def ask(share):
            targets.append(client.sync(client.scheduler.adaptive_target, target_duration=0.01))

        graph = flowpas.load(toy, set={"channel.pause": 0.1})
        study = graph.sweep(tmp_path, over={"seed": "1:14:1"}, scheduler=address, progress=ask)
    assert (study.failures, study.computed) == ([], 14)
    assert 10 <= max(targets) <= 14


@pytest.mark.slow
def test_a_limit_on_a_cluster_is_the_local_one(toy, cluster):
    sweep = {
        "optimize": {"vary": "channel.power", "between": [-7, 5], "maximize": "snr.snr_db"},
        "limit": {"vary": "channel.spans", "between": [1, 60], "keep": "snr.snr_db", "above": 12},
    }
    graph = flowpas.load(toy, set={"sweep": sweep})
    (row,) = graph.sweep(scheduler=cluster[0]).table()
    assert row["channel.spans"] == 4
    assert [row] == graph.sweep(jobs=1).table()
