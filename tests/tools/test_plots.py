import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from flowpas import Study
from flowpas.sweep.estimates import Estimate
from flowpas.sweep.study import Row
from flowpas.tools.line_styles import line_styles
from flowpas.tools.panels import Panel, series_of
from flowpas.tools.plots import draw_figure

CODED = [Estimate(0.1, 0.01), Estimate(1e-4, 3e-4), Estimate(0.0, 0.002)]


def waterfall(cases):
    return Study(
        [
            Row({"case": case, "snr": snr}, estimates={"errors.ber": one, "ber.ber": CODED[0]})
            for case in cases
            for snr, one in enumerate(CODED)
        ]
    )


def test_error_rates_have_a_log_axis_positive_bars_and_a_mark_for_a_bound():
    (axes,) = draw_figure(waterfall("a"), [Panel(y="errors.ber")]).axes
    assert axes.get_yscale() == "log"
    bars = [bar for bar in axes.collections[0].get_segments() if len(bar)]
    assert np.array(bars)[1, :, 1] == pytest.approx([1e-4 * np.exp(-3), 4e-4])
    (bound,) = [line for line in axes.lines if line.get_marker() == "v"]
    assert bound.get_xydata().tolist() == [[2, 0.002]]
    for linear in ({"yscale": "linear"}, {"ylim": (0, 1)}, {"difference": True}):
        assert not Panel(y="errors.ber", **linear).is_log


def test_figures_and_points_whose_labels_read_alike_are_lines_of_their_own():
    lines = series_of(Panel(y="ber.ber"), waterfall([1, "1"]), ["errors.ber", "ber.ber"] * 2)
    assert [line.x for line in lines] == [[0, 1, 2]] * 4


@pytest.mark.parametrize("count", [10, pytest.param(20, marks=pytest.mark.wide)])
def test_many_cases_look_unlike_and_keep_their_looks_from_panel_to_panel(count):
    cases = [f"case {number}" for number in range(count)]
    study = waterfall(cases)
    panels = [Panel(y="ber.ber", where={"case": some}) for some in (cases, cases[3:], cases[5])]
    whole, some, one = line_styles([series_of(p, study, p.fields) for p in panels], cases)
    assert len({style["color"] for style in whole}) == count
    assert len({style["marker"] for style in whole[:10]}) == 10
    assert (some, one) == (whole[3:], [whole[5]])

    figure = draw_figure(study, panels[:2])
    FigureCanvasAgg(figure).draw()
    (legend,) = figure.legends
    assert len(legend.texts) == count
    assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)


def test_a_panel_with_an_unlabelled_line_shares_no_legend():
    figure = draw_figure(
        waterfall("a"), [Panel(y=["ber.ber", "errors.ber"]), Panel(y="errors.ber")]
    )
    assert not figure.legends
    assert [len(axes.get_legend().texts) for axes in figure.axes] == [3, 1]
