import re
import warnings
from pathlib import Path

import pytest

import flowpas
from flowpas import GraphError, Study
from flowpas.language.document import plain
from flowpas.language.spec import read_spec
from flowpas.sweep.estimates import Estimate
from flowpas.sweep.grid import Grid
from flowpas.sweep.study import Row
from flowpas.tools import paper_page
from flowpas.tools.claims import Claim, judge, read_claims, verdict
from flowpas.tools.panels import Panel, axis_label, read_panels, series_of
from flowpas.tools.reproduce import Report, read_report, shipped_figures


@pytest.fixture
def study():
    """Case a is 10 - (x - 2)^2, and case b is 0.5 more."""
    rows = [
        Row(
            {"case": case, "x": x},
            estimates={"s.y": Estimate(10 - (x - 2) ** 2 + lift, 0.1), "s.w": Estimate(8 / x)},
        )
        for case, lift in [("a", 0), ("b", 0.5)]
        for x in (1, 2, 4)
    ]
    return Study(rows, units={"x": "dBm"})


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.5, "agrees"),
        (0.95, "within noise"),
        (1.05, "within noise"),
        (1.2, "disagrees"),
        (-1, "disagrees"),
    ],
)
def test_a_verdict_compares_the_interval_with_the_claimed_range(value, expected):
    assert verdict(Estimate(value, 0.1), 0, 1) == expected


@pytest.mark.parametrize(
    ("claim", "measured", "expected"),
    [
        ({"at": {"case": "a", "x": 2}, "about": 10, "within": 0.2}, "10.00 ± 0.10", "agrees"),
        (
            {"at": {"case": "a", "x": [2, 4]}, "above": 7},
            "10.00 ± 0.10 (2); 6.00 ± 0.10 (4)",
            "disagrees",
        ),
        (
            {"at": {"case": "b", "x": 1}, "minus": {"case": "a"}, "above": 0.4},
            "0.50 ± 0.14",
            "within noise",
        ),
        (
            {"at": {"case": "b"}, "best_over": "x", "minus": {"case": "a"}, "above": 0},
            "0.50 ± 0.14",
            "agrees",
        ),
        (
            {"at": {"case": "a", "x": 2}, "over": {"field": "s.w"}, "below": 2},
            "2.500 ± 0.025",
            "disagrees",
        ),
        (
            {"at": {"case": "a"}, "field": "s.w", "slope": "x", "about": -1, "within": 0.01},
            "-1",
            "agrees",
        ),
        ({"at": {"case": "a"}, "peak": "x", "about": 2}, "2", "agrees"),
        ({"at": {"case": "a"}, "peak": "x", "about": 1}, "2", "disagrees"),
    ],
)
def test_claims_are_measured_and_judged(study, claim, measured, expected):
    finding = judge(Claim(**{"text": "t", "field": "s.y", **claim}), study)
    assert (finding.measured, finding.verdict) == (measured, expected)


@pytest.mark.parametrize(
    ("side", "expected"), [("above", "disagrees"), ("below", "disagrees"), ("about", "agrees")]
)
def test_a_difference_of_exactly_zero_is_neither_above_nor_below_it(study, side, expected):
    claim = Claim(text="t", field="s.w", at={"case": "a"}, minus={"case": "b"}, **{side: 0})
    assert judge(claim, study).verdict == expected


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"slope": "z"}, "'z', which is not swept"),
        ({"best_over": "X"}, "Did you mean 'x'"),
        ({"minus": {"csae": "a"}}, "Did you mean 'case'"),
        ({"peak": "case"}, "needs numbers"),
        ({"over": {"field": "s.zero"}}, "divides by a figure that is zero"),
        ({"field": "s.zero", "slope": "x"}, "figures above zero"),
        ({"minus": {"case": "a"}, "over": {"case": "a"}}, "both `minus` and `over`"),
        ({"about": 3}, "both `about` and `above`"),
    ],
)
def test_a_claim_that_has_no_value_gets_no_verdict(study, claim, message):
    for row in study.rows:
        row.estimates["s.zero"] = Estimate(0.0)
    with pytest.raises(GraphError, match=message):
        judge(*read_claims([{"text": "t", "field": "s.y", "above": 0, **claim}]), study)


def test_a_claim_finds_a_point_whose_swept_value_is_a_list():
    rows = [Row({"powers": [n, 5]}, estimates={"s.y": Estimate(n)}) for n in (1, 2)]
    assert judge(Claim(text="t", field="s.y", at={"powers": [2, 5]}), Study(rows)).measured == "2"


def test_a_peak_at_a_bound_is_not_beyond_it(study):
    assert judge(Claim(text="t", field="s.y", peak="x", above=2), study).verdict == "disagrees"


def test_the_manuals_table_is_written_from_a_folder_and_counts_each_basis_apart(
    study, write, tmp_path
):
    figure = """
        report:
          claims:
            - {text: One, field: s.w, at: {case: a, x: 2}, above: 5}
            - {text: Two, field: s.w, at: {case: a, x: 1}, above: 5, basis: reading}
            - {text: Three, field: s.w, at: {case: a, x: 1}, above: 0, basis: construction}
    """
    (tmp_path / "own").mkdir()
    study.save(tmp_path / "own")
    page = write("page.md", f"Before\n{paper_page.START}old\n{paper_page.END}After\n")
    paper_page.rewrite(page, tmp_path, {"own": write("own.yaml", figure)})
    text = page.read_text(encoding="utf-8")
    assert re.fullmatch(r"Before\n.*After\n", text, re.DOTALL)
    assert "old" not in text
    assert (
        "Stated claims (agrees: 0, within noise: 0, disagrees: 1). Own readings (agrees: 1" in text
    )
    assert "| own | Two | > 5 | 8 | agrees (own reading) |" in text
    assert "| own | Three | > 0 | 8 | agrees (by construction) |" in text
    paper_page.rewrite(page, tmp_path / "without that figure", {"own": tmp_path / "own.yaml"})
    assert page.read_text(encoding="utf-8") == text


def test_the_manual_lists_the_claims_that_the_graphs_make():
    text = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    table = text.partition(paper_page.START)[2].partition(paper_page.END)[0]
    rows = [line.replace("\\", "").split(" | ") for line in table.splitlines()]
    listed = [(*row[:3], row[4].partition("(")[2].strip(" |)")) for row in rows if len(row) == 5]
    marks = {"stated": "", "reading": "own reading", "construction": "by construction"}
    assert listed[1:] == [
        (f"| {name}", claim.text, claim.expectation, marks[claim.basis])
        for name, path in shipped_figures().items()
        for claim in read_report(read_spec(path))[1]
    ]


def test_a_claim_can_compare_two_bands_of_a_curve():
    study = Study([Row({}, curves={"s.f": [0, 1, 2, 3], "s.y": [5, 5, 2, 2]})])
    claim = Claim(text="t", field="s.y", axis="s.f", band=[0, 1], minus={"band": [2, 3]}, above=4)
    assert (judge(claim, study).measured, judge(claim, study).verdict) == ("3", "disagrees")


def test_a_panel_has_a_series_for_each_case_with_its_error_bars(study):
    first, second = series_of(Panel(x="x", y="s.y"), study, ["s.y"])
    assert (first.label, first.x, first.y, first.errors) == ("a", [1, 2, 4], [9, 10, 6], [0.1] * 3)
    assert second.label == "b"
    assert series_of(Panel(y="s.y", difference=True), study, ["s.y"])[1].y == [0.5] * 3
    assert axis_label("x", study) == "x (dBm)"
    with pytest.raises(GraphError, match=r"Did you mean 's\.y'"):
        series_of(Panel(y="s.yy"), study, ["s.yy"])


def test_points_without_the_x_figure_are_left_out_and_the_table_holds_it(study):
    for row in study.rows:
        row.derived = {"b.size": 3}
        if row.coordinates["x"] > 1:
            row.derived["b.cost"] = 100.0 * row.coordinates["x"]
    first, _ = series_of(Panel(x="b.cost", y="s.y", xscale="log"), study, ["s.y"])
    assert (first.x, first.y) == ([200, 400], [10, 6])
    assert [row["b.cost"] for row in study.table()[:3]] == [None, 200, 400]
    assert "b.size" not in study.table()[0]


def test_names_on_a_logarithmic_axis_are_refused(study):
    with pytest.raises(GraphError, match="needs numbers as 'case'"):
        series_of(Panel(x="case", y="s.y", xscale="log"), study, ["s.y"])


def test_every_figure_of_the_paper_is_shipped():
    numbers = [*range(3, 8), *range(9, 18)]
    assert list(shipped_figures()) == [*(f"fig{number}" for number in numbers), "table3"]


@pytest.mark.parametrize("path", shipped_figures().values(), ids=lambda path: path.stem)
def test_a_figure_is_an_ordinary_valid_graph(path):
    graph = flowpas.load(path)
    settings = plain(graph._spec.settings)
    assert not graph._spec.plugins
    assert read_panels(settings["plot"])
    assert read_claims(Report(**settings["report"]).claims)
    graph._spec = Grid(graph._spec, {}).points()[-1].spec
    with warnings.catch_warnings(action="error"):
        graph.check()


@pytest.mark.usefixtures("own_process")
def test_reproduce_judges_a_users_own_figure(cli, tmp_path, write):
    own = """
        extends: examples/awgn
        symbols: 1000
        sweep: {over: {noise.snr: [5, 10]}}
        plot: {y: snr.snr_db}
        report:
          claims: [{text: Clean, field: snr.snr_db, above: 8}]
    """
    status, out, _ = cli("reproduce", write("own.yaml", own), "--out", tmp_path)
    assert status == 0
    assert re.search(r"own +disagrees +Clean", out)
    assert "data:image/png" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.wide
def test_reproduce_writes_a_self_contained_page_and_resumes(cli, tmp_path, write):
    own = """
        extends: fig5
        report:
          title: <script>alert(1)</script>
          claims:
            - {text: <b>wrong</b>, field: filter.spm_intra_gain_km, below: 0}
    """
    arguments = ["reproduce", "fig4", "fig6", write("own.yaml", own), "--set", "symbols=9000"]
    status, out, error = cli(*arguments, "--out", tmp_path)
    assert status == 0
    assert "sweep.runs 1 instead of 5" in error
    assert re.search(r"fig4 +agrees +The bandwidth falls", out)
    assert re.search(r"own +disagrees", out)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert "<script" not in page
    assert "<b>wrong" not in page
    assert all((tmp_path / link).is_file() for link in re.findall(r'href="([^#"]+)"', page))
    assert cli(*arguments, "--out", tmp_path)[0] == 0
    assert Study.load(tmp_path / "fig6").computed == 0


def test_two_files_of_one_name_are_refused(cli, write, tmp_path):
    files = [write(f"{folder}/own.yaml", "extends: fig5") for folder in "ab"]
    status, _, error = cli("reproduce", *files, "--out", tmp_path)
    assert status == 2
    assert "would share a folder" in error


def test_an_unknown_figure_is_refused(cli, tmp_path):
    assert cli("reproduce", "fig8", "--out", tmp_path)[0] == 2
