import csv
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import flowpas
from flowpas import FlowpasWarning, GraphError, Result, Study


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stored(folder):
    return [path for path in (folder / "points").glob("*") if not path.name.startswith(".")]


def command(*arguments):
    return [sys.executable, "-m", "flowpas", *map(str, arguments)]


def test_each_point_is_the_mean_of_plain_runs_with_successive_seeds(toy, tmp_path):
    sweep = {"over": {"channel.power": ["-1 dBm", "1 mW"]}, "runs": 2}
    sweep["cases"] = {"weak": {"channel.nonlinear": 0.001}, "strong": None}
    flowpas.load(toy, set={"sweep": sweep}).sweep(tmp_path)
    table = rows(tmp_path)
    assert [(row["case"], row["channel.power"]) for row in table] == [
        (case, power) for case in ("weak", "strong") for power in ("-1", "0")
    ]
    singles = [flowpas.load(toy, set={"channel.power": -1, "seed": seed}).run() for seed in (1, 2)]
    mean = sum(result.metrics["snr"]["snr_db"] for result in singles) / 2
    assert float(table[2]["snr.snr_db"]) == pytest.approx(mean, abs=1e-12)
    assert len(stored(tmp_path)) == 8


def test_shared_noise_makes_a_difference_far_more_precise_than_either_side(toy, tmp_path):
    cases = {"base": {}, "worse": {"channel.nonlinear": 0.0052}}
    _, worse = flowpas.load(toy, set={"sweep": {"cases": cases}}).sweep(tmp_path).table()
    assert worse["snr.snr_db_diff"] == pytest.approx(-0.05752, abs=1e-4)
    assert worse["snr.snr_db_diff_ci95"] < worse["snr.snr_db_ci95"] / 100


def test_the_best_power_takes_three_runs_and_an_edge_is_reported(toy, tmp_path):
    goal = {"vary": "channel.power", "between": [-7, "2 mW"], "maximize": "snr.snr_db"}
    graph = flowpas.load(toy, set={"sweep": {"optimize": goal}})
    study = graph.sweep(tmp_path)
    assert study.rows[0].optimum == {"channel.power": 0, "optimum_at_edge": False}
    assert study.computed == 3
    with pytest.warns(FlowpasWarning, match="edge of its range"):
        study = graph.set({"sweep.optimize.between": [-7, -2]}).sweep(tmp_path)
    assert study.rows[0].optimum == {"channel.power": -2, "optimum_at_edge": True}


def test_an_axis_of_named_changes_may_bring_its_own_range(toy, tmp_path):
    links = {"weak": {"channel.nonlinear": 0.0005, "top": 6}, "strong": None}
    goal = {"vary": "channel.power", "between": [-7, "${top} dBm"], "maximize": "snr.snr_db"}
    graph = tmp_path / "links.yaml"
    graph.write_text(f"extends: {toy}\nvars: {{top: 2}}\n")
    sweep = {"over": {"link": links}, "optimize": goal}
    weak, strong = flowpas.load(graph, set={"sweep": sweep}).sweep(tmp_path / "out").table()
    assert (weak["link"], strong["link"]) == ("weak", "strong")
    # A tenth of the interference moves the best power by a third of 10 dB.
    assert weak["channel.power"] - strong["channel.power"] == pytest.approx(10 / 3, abs=0.2)


def test_upstream_work_is_done_once_and_changes_no_number(toy, tmp_path):
    graph = flowpas.load(toy, set={"tx.log": str(tmp_path / "log")})
    # The later points read further than the first has recorded.
    sizes = [100, 30_000, 7]
    study = graph.sweep(tmp_path, over={"channel.frame_size": sizes}, jobs=1)
    assert (tmp_path / "log").read_text() == "started\n"
    for size, row in zip(sizes, study.table(), strict=True):
        assert (
            row["snr.snr_db"]
            == graph.set({"channel.frame_size": size}).run().metrics["snr"]["snr_db"]
        )


@pytest.mark.parametrize(
    ("key", "values", "is_shared"),
    [
        pytest.param("launch.power", [9, 12], True, marks=pytest.mark.wide),
        ("fiber.dispersion", [17, 2], False),
    ],
)
def test_selection_is_shared_only_where_it_cannot_depend_on_the_key(
    tmp_path, key, values, is_shared
):
    graph = flowpas.load("setup2", set={"symbols": 40_000, "flip.bits": 4, "rx.gain": "phase"})
    study = graph.sweep(tmp_path, over={key: values}, jobs=1)
    second = Result.load(tmp_path / "points" / study.rows[1].runs[0])
    assert second.metrics == graph.set({key: values[1]}).run().metrics
    assert (second.timing["selector"] == 0) == is_shared


@pytest.mark.wide
@pytest.mark.parametrize("runs", [1, 2])
def test_metrics_share_the_shaper_while_powers_share_the_selector(tmp_path, runs):
    graph = flowpas.load("setup2", set={"symbols": 20_000, "flip.bits": 5, "sweep.runs": runs})
    over = {"launch.power": [9, 10], "selector.metric.threshold": [-20, -8]}
    study = graph.sweep(tmp_path, over=over, jobs=1)
    results = [Result.load(tmp_path / "points" / key) for row in study.rows for key in row.runs]
    for result in results:
        assert result.metrics == flowpas.load(result.graph).run().metrics
    assert sum(result.timing["shaper"] > 0 for result in results) == runs
    assert sum(result.timing["selector"] > 0 for result in results) == 2 * runs


def test_a_search_shares_the_upstream_work_of_each_seed_between_its_points(toy, tmp_path):
    goal = {"vary": "channel.power", "between": [-7, 5], "maximize": "snr.snr_db"}
    sweep = {"optimize": goal, "runs": 3, "over": {"channel.spans": [1, 2]}}
    graph = flowpas.load(toy, set={"sweep": sweep})
    study = graph.sweep(tmp_path, jobs=1)
    results = [Result.load(tmp_path / "points" / key) for row in study.rows for key in row.runs]
    started = [result.graph["seed"] for result in results if result.timing["tx"] > 0]
    assert (started.count(2), started.count(3)) == (1, 1)
    for result in results:
        assert result.metrics == flowpas.load(result.graph).run().metrics


def test_a_sinks_subfolders_and_arrays_of_objects_are_stored(write, tmp_path):
    plugin = """
        import numpy as np
        from flowpas import Sink

        class Odd(Sink):
            def work(self, x):
                pass

            def result(self):
                for name in "ab":
                    (self.context.out / name).mkdir()
                    (self.context.out / name / "note.txt").write_text(name)
                return {"one": 1, "objects": np.array([None, {}]), "curve": np.arange(2)}
    """
    write("odd.py", plugin)
    graph = write("g.yaml", "{plugins: odd.py, blocks: {a: bit_source, b: odd}, connect: a -> b}")
    (row,) = flowpas.load(graph).sweep(tmp_path).rows
    assert row.curves == {"b.curve": [0, 1]}
    (point,) = stored(tmp_path)
    assert [(point / name / "note.txt").read_text() for name in "ab"] == ["a", "b"]


def test_only_what_changed_is_computed_again(toy, tmp_path, write):
    table = write("toy/table.txt", "0")

    def computed(**changes):
        graph = flowpas.load(toy, set={"channel.table": table, **changes})
        return graph.sweep(tmp_path / "out", over={"channel.power": [0]}, jobs=1).computed

    assert computed() == 1
    assert computed(description="Only the words differ.") == 0
    assert computed(seed=2) == 1
    for file, text in [("table.txt", "0.01"), ("offsets.py", "OFFSET = 0.01\n")]:
        before = rows(tmp_path / "out")
        write(f"toy/{file}", text)
        assert computed(seed=2) == 1
        assert rows(tmp_path / "out") != before
    for point in stored(tmp_path / "out"):
        (point / "arrays.npz").write_bytes(b"damaged")
    assert computed(seed=2) == 1
    assert computed(seed=2) == 0


@pytest.mark.wide
def test_a_killed_sweep_resumes_to_the_same_file(toy, tmp_path):
    sweep = ["sweep", toy, "--set", "channel.pause=0.1", "--over", "channel.power=-5:4:1", "--out"]
    process = subprocess.Popen(command(*sweep, tmp_path / "killed", "--jobs", 1))
    while len(stored(tmp_path / "killed")) < 3 and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    process.wait()
    done = len(stored(tmp_path / "killed"))
    output = subprocess.check_output(command(*sweep, tmp_path / "killed"), text=True)
    assert f"Runs computed: {10 - done}. Found stored: {done}." in output
    # Two more at once in one folder, which they must not corrupt.
    twins = [subprocess.Popen(command(*sweep, tmp_path / "twins")) for _ in range(2)]
    assert [twin.wait() for twin in twins] == [0, 0]
    assert (tmp_path / "killed/results.csv").read_bytes() == (
        tmp_path / "twins/results.csv"
    ).read_bytes()
    assert len(list((tmp_path / "twins/points").iterdir())) == 10


@pytest.mark.wide
@pytest.mark.usefixtures("real_workers")
def test_failing_points_are_reported_and_the_others_finish(toy, tmp_path, cli):
    status, _, error = cli(
        "sweep", toy, "--over", "channel.fault=raise,die,none", "--jobs", 1, "--out", tmp_path
    )
    assert status == 1
    assert "channel.fault=raise: " in error
    line = toy.with_suffix(".py").read_text().partition("raise ValueError")[0].count("\n") + 1
    assert f"toy.py:{line}: channel failed with ValueError: a bad point" in error
    assert "channel.fault=die: its process died with status 3" in error
    assert [row["channel.fault"] for row in rows(tmp_path)] == ["none"]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"over": {"channel.power": [0, 99]}}, r"at most 30 dBm.*At channel.power=99"),
        ({"over": {"chanel.power": [0]}}, "Did you mean 'channel'"),
        ({"over": {"channel.power": 3}}, "needs a list"),
        ({"over": {"channel.power": "0:1:-1"}}, "never reaches"),
        ({"over": {"channel.power": "0:1:1e-9"}}, "limit of 100,000"),
        ({"over": {"seed": "1:1000:1"}, "runs": 1000}, "limit is 100,000"),
        ({"rnus": 2}, "Did you mean 'runs'"),
        ({"runs": 0}, "whole number from 1"),
        ({"optimize": {"vary": "channel.power"}}, "write optimize as"),
        (
            {"optimize": {"vary": "channel.power", "between": [1, 0], "maximize": "snr.snr_db"}},
            "lower first",
        ),
        (
            {"optimize": {"vary": "channel.power", "between": [0, 1], "maximize": "air.air"}},
            "no sink 'air'",
        ),
        ({"cases": {"a": {}}, "skip": {"case": "b"}}, "no case 'b'"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_point_runs(toy, tmp_path, sweep, message):
    with pytest.raises(GraphError, match=message):
        flowpas.load(toy, set={"sweep": sweep}).sweep(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_range_includes_its_end_and_set_takes_a_key_out_of_the_grid(toy, tmp_path, cli):
    grid = "sweep={over: {seed: [1, 2, 3]}}"
    arguments = ["--set", grid, "--set", "seed=7", "--over", "channel.power=0.1:0.3:0.1"]
    assert cli("sweep", toy, *arguments, "--out", tmp_path)[0] == 0
    assert [row["channel.power"] for row in rows(tmp_path)] == ["0.1", "0.2", "0.3"]


@pytest.mark.wide
def test_users_text_stays_text_in_the_csv_and_the_plot(toy, tmp_path, cli):
    cases = {"=1+1": {}, "_$x^$": {}, "@a": {}}
    study = flowpas.load(toy, set={"sweep": {"cases": cases}}).sweep(tmp_path, over={"seed": [1]})
    assert [row["case"] for row in rows(tmp_path)] == ["'=1+1", "_$x^$", "'@a"]
    assert study.computed == 1
    assert cli("plot", tmp_path)[0] == 0


def test_a_folder_of_format_1_opens_whole(tmp_path, cli):
    folder = shutil.copytree(Path(__file__).parent / "stored_format_1", tmp_path / "old")
    study = Study.load(folder)
    for row, written in zip(study.table(), rows(folder), strict=True):
        assert {key: str(row[key]).lower() for key in written} == {
            k: v.lower() for k, v in written.items()
        }
    run = Result.load(folder / "points" / study.rows[0].runs[0])
    assert run.metrics["snr"]["snr_db"] == study.rows[0].estimates["snr.snr_db"].runs[0]
    assert run.arrays["snr"]["snr_db_batches"].mean() == pytest.approx(run.metrics["snr"]["snr_db"])
    assert flowpas.load(run.graph).run().metrics["snr"] == pytest.approx(
        run.metrics["snr"] | {"channel": 0}, rel=1e-4
    )
    assert cli("plot", folder)[0] == 0
    assert (folder / "plot.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.wide
@pytest.mark.usefixtures("real_workers")
def test_several_workers_give_the_numbers_of_plain_runs_whatever_is_on_sys_path(toy, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, toy.parent.parent])
    study = flowpas.load(toy).sweep(over={"seed": [1, 2, 3]})
    singles = [flowpas.load(toy, set={"seed": seed}).run() for seed in (1, 2, 3)]
    assert [row["snr.snr_db"] for row in study.table()] == [
        result.metrics["snr"]["snr_db"] for result in singles
    ]


@pytest.mark.usefixtures("real_workers")
def test_a_workers_standard_input_is_not_the_pipe_of_its_tasks(toy, tmp_path, write):
    offset = "0 if os.path.samestat(os.fstat(0), os.stat(os.devnull)) else 1"
    write("toy/offsets.py", f"import os\nOFFSET = {offset}")
    (row,) = flowpas.load(toy).sweep(tmp_path).table()
    assert row["snr.snr_db"] > 15


def test_a_table_that_is_held_open_is_written_beside_it(toy, tmp_path, cli, monkeypatch):
    held, replace = {"results.csv"}, Path.replace

    def replace_as_on_windows(path, target):
        if target.name in held:
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    def sweep():
        return cli("sweep", toy, "--over", "seed=4,5", "--out", tmp_path)

    (tmp_path / "results.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    status, output, error = sweep()
    assert (status, (tmp_path / "results.csv").read_text()) == (0, "old")
    assert "another program may have open" in error
    assert f"Wrote {tmp_path / 'results.new.csv'}" in output
    table = (tmp_path / "results.new.csv").read_text()
    held.add("results.new.csv")
    assert "its runs are kept" in sweep()[2]
    held.clear()
    assert "Found stored: 2" in sweep()[1]
    assert (tmp_path / "results.csv").read_text() == table
    assert not (tmp_path / "results.new.csv").exists()


def test_a_shared_blocks_warning_is_in_every_runs_result(toy, tmp_path):
    plugin = toy.with_name("toy.py")
    warning = 'self.context.warn("is odd.")\n        if self.log:'
    plugin.write_text(plugin.read_text().replace("if self.log:", warning))
    with pytest.warns(FlowpasWarning, match="tx is odd"):
        study = flowpas.load(toy).sweep(tmp_path, over={"channel.power": [0, 1]}, jobs=1)
    first, second = (Result.load(tmp_path / "points" / row.runs[0]) for row in study.rows)
    assert first.warnings == second.warnings == ["graph: tx is odd."]
