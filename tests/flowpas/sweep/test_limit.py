import csv
import math
from statistics import NormalDist

import pytest

import flowpas
from flowpas import FlowpasWarning, GraphError, Result, Study

BEST_POWER = {"vary": "channel.power", "between": [-7, 5], "maximize": "snr.snr_db"}
REACH = {"vary": "channel.spans", "between": [1, 60], "keep": "snr.snr_db", "above": 8.8}


def reach(toy, **changes):
    return flowpas.load(toy, set={"sweep": {"limit": REACH | changes}})


@pytest.mark.wide
def test_the_reach_at_the_best_power_is_the_closed_forms_and_resumes(toy, tmp_path):
    sweep = {"limit": REACH, "optimize": BEST_POWER, "runs": 2}
    sweep["cases"] = {"strong": None, "weak": {"channel.nonlinear": 0.005 / 8}}
    graph = flowpas.load(toy, set={"sweep": sweep, "symbols": 40_000})
    study = graph.sweep(tmp_path, jobs=1)
    # At the best power, 1 / SNR is 0.015 a span, and half of that with an eighth of the Kerr term.
    for row, noise, power in zip(study.table(), (0.015, 0.0075), (0, 3), strict=True):
        spans = 10**-0.88 / noise
        assert row["channel.spans"] == math.floor(spans)
        assert abs(row["channel.spans_crossing"] - spans) < row["channel.spans_crossing_ci95"] < 0.2
        assert row["channel.power"] == pytest.approx(power, abs=0.2)
        assert row["snr.snr_db"] >= 8.8
        assert (row["runs"], row["limit_found"], row["limit_at_edge"]) == (2, True, False)
        assert not row["limit_within_noise"]
    assert study.table()[0]["channel.spans_crossing_diff_ci95"] == 0
    assert study.computed <= 2 * 4 * 4
    stored = Result.load(tmp_path / "points" / study.rows[0].runs[1]).graph
    assert (stored["blocks"]["channel"]["spans"], stored["seed"]) == (8, 2)
    again = graph.sweep(tmp_path)
    assert again.computed == 0
    assert again.table() == study.table() == Study.load(tmp_path).table()


def test_the_least_osnr_for_a_ber_is_that_of_theory(write, tmp_path):
    graph = """
        symbols: 100000
        vars: {target: 0.01}
        blocks:
          tx: {type: symbol_source, constellation: qpsk, polarizations: 2}
          noise: {type: awgn, osnr: 10, baud: 25 GBd}
          ber: {type: ber}
        connect: [tx -> noise -> ber, tx -> ber.sent]
        sweep:
          over: {target: [2e-2, 1e-3]}
          limit: {vary: noise.osnr, between: [5 dB, 25 dB], keep: ber.ber, below: $target}
    """
    study = flowpas.load(write("osnr.yaml", graph)).sweep(jobs=1)
    for row in study.table():
        osnr = 20 * math.log10(-NormalDist().inv_cdf(row["target"])) + 10 * math.log10(2)
        width = row["noise.osnr_crossing_ci95"]
        assert abs(row["noise.osnr_crossing"] - osnr) < 2 * width < 0.3
        assert 0 <= row["noise.osnr"] - row["noise.osnr_crossing"] <= 0.05
        assert row["ber.ber"] <= row["target"]
        assert not row["limit_within_noise"]
    assert study.computed <= 12


@pytest.mark.wide
def test_edges_and_noise_are_told_in_warnings_columns_tables_and_plots(toy, tmp_path, cli):
    at_nine = flowpas.load(toy, set={"channel.spans": 9}).run().metrics["snr"]["snr_db"]
    graph = tmp_path / "edges.yaml"
    graph.write_text(
        f"extends: {toy}\nvars: {{least: 0, most: 60}}\nplot: {{y: channel.spans}}\nsweep:\n"
        f"  over: {{least: [30, 17, {at_nine - 0.01}, -5 dB]}}\n"
        "  limit: {vary: channel.spans, between: [1, $most], keep: snr.snr_db, above: $least}\n"
    )
    with pytest.warns(FlowpasWarning) as caught:
        study = flowpas.load(graph).sweep(tmp_path, jobs=1)
    for text in ("no channel.spans that", "only channel.spans = 1,", "9 is within", "all of which"):
        assert sum(text in str(warning.message) for warning in caught) == 1
    with (tmp_path / "results.csv").open() as file:
        keys = ("channel.spans", "limit_found", "limit_at_edge", "limit_within_noise")
        assert [[row[key] for key in keys] for row in csv.DictReader(file)] == [
            ["", "false", "true", "false"],
            ["1", "true", "true", "false"],
            ["9", "true", "false", "true"],
            ["60", "true", "true", "false"],
        ]
    notes = [line[-1] for line in study.summary()]
    assert notes[2:] == ["limit at an edge", "limit within noise", "limit at an edge"]
    assert notes[1].startswith("no value keeps it")
    assert cli("plot", tmp_path)[0] == 0
    cli("reproduce", graph, "--out", tmp_path)
    assert "limit within noise" in (tmp_path / "index.html").read_text()


def test_set_and_over_take_the_place_of_the_search(toy):
    (row,) = reach(toy).set({"channel.spans": 3}).sweep().table()
    (swept,) = reach(toy).sweep(over={"channel.spans": [3]}).table()
    assert swept == {"channel.spans": 3, **row}
    assert "limit_found" not in row


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep.limit.below": 3}, "either `above` or `below`"),
        ({"sweep.limit.above": None}, "either `above` or `below`"),
        ({"sweep.limit.above": "high"}, "bare number"),
        ({"sweep.limit.above": "3 km"}, "bare number"),
        ({"sweep.limit.above": math.inf}, "bare number"),
        ({"sweep.limit.abvoe": 3}, "Did you mean 'above'"),
        ({"sweep.limit.between": [9, 2]}, "lower first"),
        ({"sweep.limit.between": [0, 9]}, "At channel.spans=0"),
        ({"sweep.limit.keep": "air.ngmi"}, "limit needs sink.field"),
        ({"sweep.over": {"channel.spans": [1]}}, "both swept and varied by `limit`"),
        ({"sweep.cases": {"a": {"channel.spans": 1}}}, "sets channel.spans"),
        ({"sweep.cases": {"a": {"sweep.limit.above": 1}}}, "let each case set that variable"),
        ({"sweep.optimize": BEST_POWER | {"vary": "channel.spans"}}, "both optimised and"),
    ],
)
def test_a_bad_limit_is_refused_before_any_run(toy, tmp_path, changes, message):
    with pytest.raises(GraphError, match=message):
        reach(toy).set(changes).sweep(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_misspelt_figure_is_named(toy):
    with pytest.raises(GraphError, match="Did you mean 'snr_db'"):
        reach(toy, keep="snr.snr_bd").sweep()
