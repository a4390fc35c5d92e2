import json

import numpy as np
import pytest

import flowpas
from flowpas import Result, Study
from flowpas.sweep.estimates import pool
from flowpas.sweep.study import Row, leading
from flowpas.tools.channel_table import channel_tables
from flowpas.tools.panels import Panel, default_panels, series_of, x_key

COMB = {"channels": 3, "rx.channel": "all", "symbols": 2000, "fiber.gamma": 0}
EACH = "snr.snr_db_by_channel"


def options(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def run_with(values, widths):
    arrays = {"x_by_channel": np.array(values), "x_by_channel_ci95": np.array(widths)}
    return Result({"s": {}}, {}, {}, [], {}, {}, {"s": arrays})


@pytest.fixture
def study(tmp_path, own_process):
    cases = {"plain": {"flip.bits": 0}, "less": {"shaper.rate": 1.25, "fiber.noise_figure": 8}}
    graph = flowpas.load("setup2", set=COMB | {"sweep": {"cases": cases}})
    graph.sweep(tmp_path, over={"launch.power": [5, 8]}, jobs=1)
    return Study.load(tmp_path)


def test_a_run_prints_each_channel_and_plots_against_frequency(cli, tmp_path):
    status, out, _ = cli("run", "setup2", *options(COMB), "--out", tmp_path)
    assert status == 0
    assert "400 Gb/s a channel" in out
    line = next(line for line in out.splitlines() if line.startswith("2 "))
    stored = Result.load(tmp_path).arrays["snr"]
    shown = [float(word) for word in line.split()[1:3]]
    assert shown == pytest.approx(
        [stored["frequency_thz"][2], stored["snr_db_by_channel"][2]], abs=0.01
    )

    assert cli("plot", tmp_path, "--y", EACH)[0] == 0
    one = Study.load(tmp_path)
    panels = default_panels(one)
    assert all(x_key(panel, one).endswith(".frequency_thz") for panel in panels)
    (series,) = series_of(panels[0], one, panels[0].fields)
    assert series.x == stored["frequency_thz"].tolist()
    assert series.errors == pytest.approx(stored["snr_db_by_channel_ci95"])


def test_without_a_launch_channels_go_by_number(awgn_graph):
    result = awgn_graph.set({"channels": 3, "symbols": 1000}).run(threads=1)
    assert next(channel_tables(result))[0][:2] == ["channel", "snr.snr_db"]
    study = Study([Row({}).gather([result])])
    assert series_of(default_panels(study)[0], study, [EACH])[0].x == [0, 1, 2]


def test_a_q_factor_without_errors_shows_as_a_bound(awgn_graph):
    result = awgn_graph.set({"channels": 2, "symbols": 1000, "noise.snr": 30}).run(threads=1)
    cells = {one[0][n]: one[1][n] for one in channel_tables(result) for n in range(len(one[0]))}
    assert cells["ber.q_db"].startswith("> ")


def test_a_sink_with_many_figures_crowds_out_no_other():
    many = [f"a.{number}" for number in range(9)]
    assert leading([*many, "b.x", "b.y"]) == [*many[:6], "b.x", "b.y"]


def test_a_long_table_keeps_the_worst_and_the_best():
    values = np.ones(201)
    values[[33, 177]] = 0, 2
    (lines,) = channel_tables(run_with(values, np.full(201, 0.1)))
    assert lines[0][0] == f"channel ({len(lines) - 1} of 201)"
    assert {"0", "33", "177", "200"} < {line[0] for line in lines}


@pytest.mark.wide
def test_a_sweep_draws_a_line_for_each_point_or_for_each_channel(study):
    assert EACH in [panel.y for panel in default_panels(study)]
    for panel in (Panel(y=EACH), Panel(x="frequency_thz", y="snr.snr_db")):
        lines = series_of(panel, study, panel.fields)
        assert [line.y for line in lines] == [row.curves[EACH] for row in study.rows]
    lines = series_of(Panel(x="launch.power", y=EACH, where={"case": "plain"}), study, [EACH])
    assert [(line.label, line.x) for line in lines] == [(f"channel {n}", [5, 8]) for n in range(3)]
    lines = series_of(Panel(y=EACH, difference=True, where={"case": "less"}), study, [EACH])
    assert lines[0].y == pytest.approx([-3] * 3, abs=0.2)


@pytest.mark.wide
def test_a_sweeps_table_shows_net_rates_that_differ(study):
    heading, *lines = study.summary()
    assert {line[heading.index("air.net_rate_gbps")] for line in lines} == {"400", "350"}
    assert "ber.bit_errors" not in heading


@pytest.mark.parametrize("runs", [1, 2, 5])
def test_runs_narrow_a_channels_interval_as_they_do_a_figures(runs):
    values = np.random.default_rng(0).normal(size=(runs, 2))
    widths = np.tile([0.01, 9.0], (runs, 1))
    row = Row({}).gather([run_with(*pair) for pair in zip(values, widths, strict=True)])
    expected = [pool(values[:, n].tolist(), widths[:, n].tolist(), []).ci95 for n in (0, 1)]
    assert row.curves["s.x_by_channel_ci95"] == pytest.approx(expected)


@pytest.mark.wide
def test_verify_judges_the_worst_channel(cli):
    """The weak channels' noise hides the strong one's error from the pooled SNR."""
    link = {"fiber.gamma": 1.3, "fiber.solver": "full_field", "fiber.steps": 3, "channels": 2}
    changes = COMB | link | {"launch.power": [-15, 8], "symbols": 1500}
    status, out, err = cli("run", "setup2", *options(changes), "--verify", "--json", "--threads", 1)
    found = json.loads(out)["verify"]
    assert (status, found["passed"], found["channel"]) == (1, False, 1)
    assert "in channel 1" in err
