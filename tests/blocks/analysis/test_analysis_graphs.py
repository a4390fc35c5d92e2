"""The sinks in a graph, where they learn the link and the shaper's blocks."""

from pathlib import Path

import numpy as np
import pytest

import flowpas
from flowpas import Block, GraphError, Symbols
from flowpas.blocks.analysis import Edi, EnergyFilterSink
from flowpas.blocks.common.link_blocks import link_beside
from flowpas.blocks.selection import EDI
from flowpas.graph import Graph
from flowpas.testing import run_block

EXAMPLE = Path(__file__).parents[3] / "graphs" / "examples" / "energy_analysis.yaml"


def example(**changes):
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return flowpas.load(EXAMPLE, set={"symbols": 36_000, **changes})


@pytest.fixture(scope="module")
def result():
    return example().run()


def test_the_filters_are_those_of_a_link_that_does_not_run(result):
    figures, curves = result.metrics["filter"], result.arrays["filter"]
    assert not result.timing.get("fiber")
    assert not result.warnings
    assert figures["spm_intra_bandwidth_mhz"] == pytest.approx(85, abs=0.5)
    assert figures["spm_inter_gain_km"] == pytest.approx(423.4, rel=1e-3)
    assert figures["xpm_below_intra_gain_km"] == pytest.approx(2 * 423.4, rel=1e-3)
    assert figures["xpm_above_intra_bandwidth_mhz"] < figures["spm_intra_bandwidth_mhz"]
    taps = np.interp([0, 1, 10], curves["lag"], curves["spm_intra_km"])
    np.testing.assert_allclose(taps, [15.54, 2 * 9.05, 2 * 4.07], rtol=2e-3)
    above, below = curves["xpm_above_inter_km"], curves["xpm_below_inter_km"]
    np.testing.assert_allclose(above, below[::-1], atol=1e-9)
    assert np.average(curves["lag"], weights=above) > 100
    edge = np.interp(85, curves["frequency_mhz"], curves["spm_intra_db"])
    assert edge == pytest.approx(-3.01, abs=0.03)


def test_each_sinks_curves_have_one_length(result):
    for sink in ("filter", "spectrum", "rds", "moments"):
        assert len({curve.shape for curve in result.arrays[sink].values()}) == 1


def test_ccdm_shows_its_composition_and_its_dip_at_the_launch_power(result):
    shaper, moments, spectrum = (
        result.blocks["shaper"],
        *map(result.metrics.get, ("moments", "spectrum")),
    )
    np.testing.assert_allclose(result.arrays["moments"]["probability"], shaper["distribution"])
    assert moments["rate_loss"] == pytest.approx(shaper["rate_loss"])
    variance = (moments["kurtosis"] - 1) * (1e-3 * 10**-0.35 / 2) ** 2
    assert spectrum["x_high_db"] == pytest.approx(
        10 * np.log10(variance * 180 / 179 / 32e9), abs=0.1
    )
    assert spectrum["x_dip_width_mhz"] == pytest.approx(0.443 * 32e3 / 180, rel=0.15)


@pytest.mark.parametrize(
    "dims", [pytest.param(1, marks=pytest.mark.wide), pytest.param(2, marks=pytest.mark.wide), 4]
)
def test_ccdms_sums_vanish_at_block_ends_but_for_one_polarization_in_4d(dims):
    metrics = example(mapper__dims=dims, filter=None).run().metrics
    assert metrics["rds"]["common_block_end_rms"] < 1e-4 < 1 < metrics["rds"]["common_rms"]
    assert (metrics["rds"]["x_block_end_rms"] < 1e-4) == (dims < 4)
    if dims == 4:
        # Of 2 x + y = 1.5 (x + y) + 0.5 (x - y), the second term's tenth of the power remains.
        assert metrics["spectrum"]["aggregate_x_dip_depth_db"] == pytest.approx(10, abs=1.5)


class Unsettled(Block):
    def setup(self, x):
        return x.replace(transient=77)

    def work(self, x: Symbols) -> Symbols:
        return x


def test_the_sums_find_the_blocks_after_a_transient():
    graph = example(filter=None).add("late", Unsettled).add("aligned", "rds")
    metrics = graph.connect("signs -> late -> aligned").run().metrics
    assert metrics["aligned"]["x_block_end_rms"] < 1e-4


def test_edi_names_both_a_sink_and_a_metric():
    blocks = example(flip__bits=1, selector__metric="edi").check().nodes
    assert isinstance(blocks["edi"]["block"], Edi)
    assert isinstance(blocks["selector"]["block"].metric, EDI)


def test_a_sink_after_the_fiber_takes_the_link_upstream():
    graph = example().add("more", "fiber_link", spans=3).add("after", "energy_filter")
    graph.connect("fiber -> more, after")
    blocks = graph.check().nodes
    assert len(link_beside(blocks["after"]["block"].context).spans()) == 20
    assert len(link_beside(blocks["filter"]["block"].context).spans()) == 23
    assert len(link_beside(blocks["filter"]["block"].context, "fiber").spans()) == 20


@pytest.mark.wide
def test_two_links_need_a_name():
    def forked(**changes) -> Graph:
        return example(**changes).add("short", "fiber_link", spans=1).connect("launch -> short")

    with pytest.raises(GraphError, match=r"several links.*`link`"):
        forked().check()
    metrics = forked(filter__link="short", spectrum__link="fiber").run().metrics
    assert metrics["filter"]["spm_intra_bandwidth_mhz"] == pytest.approx(2297, abs=3)
    assert metrics["spectrum"]["spm_intra_bandwidth_mhz"] == pytest.approx(85, abs=0.5)


def test_the_filter_sink_needs_a_link():
    with pytest.raises(GraphError, match="finds no pulse shaper and fiber"):
        run_block(EnergyFilterSink(), np.ones((1, 1, 8)))
