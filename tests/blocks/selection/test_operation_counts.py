import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas.blocks.selection.lsas import greedy_order
from flowpas.blocks.selection.operations import convolution_operations, mean_convolutions


def report(graph="setup1", metric="lsas", **changes):
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    dag = flowpas.load(graph, set={"selector.metric": metric, **changes}).check()
    return dag.nodes["selector"]["block"].report()


@pytest.mark.parametrize(
    ("length", "options", "expected"),
    [
        (108, {"threshold": -8}, 16),
        (108, {"threshold": -15}, 80),
        (108, {"threshold": -20}, 145),
        # The paper has 220. Each of 108 outputs takes 108 products and 107 sums, and then 7.
        (108, {}, 222),
        (900, {"threshold": -15}, 87),
        (900, {"threshold": -20}, 176),
        (900, {}, 719),
        (900, {"xpm_channels": 1}, 1367),
    ],
)
def test_lsas_takes_the_papers_operations(length, options, expected):
    counts = report(metric={"type": "lsas", **options}, shaper__length=length)
    assert counts["metric_operations"] == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(("length", "expected"), [(108, 11.6), (900, 94.7)])
def test_edi_takes_the_papers_operations(length, expected):
    counts = report(metric="edi", shaper__length=length)
    assert counts["metric_operations"] == pytest.approx(expected, abs=0.05)
    assert counts["total_operations"] == pytest.approx(16 * counts["metric_operations"] + 4 * 32)


@pytest.mark.parametrize(("dims", "together"), [(1, 2), (2, 2), (4, 2), (1, 1), (2, 1)])
def test_the_total_follows_the_mapping_and_the_polarizations(dims, together):
    metric = {"type": "lsas", "polarizations": "joint" if together == 2 else "separate"}
    counts = report("setup2", metric, flip__bits=2, mapper__dims=dims)
    convolution = 108 / dims * (2 * 108 / dims - 1)
    expected = 6 + together - dims / (together * 108) + together * convolution * dims / 108
    assert counts["metric_operations"] == pytest.approx(expected)
    assert counts["generation_operations"] == 2 * 4
    searched = 2 ** (2 * together * 2 // dims)
    assert counts["total_operations"] == pytest.approx(searched * expected + 4 * 8)


@settings(derandomize=True)
@given(st.integers(1, 40), st.integers(0, 50))
def test_a_convolution_is_counted_output_by_output(length, reach):
    products = [sum(abs(n - k) <= reach for k in range(length)) for n in range(length)]
    assert convolution_operations(length, 2 * reach + 1) == sum(2 * p - 1 for p in products)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 11])
@pytest.mark.parametrize("xpm_channels", [0, 1, 2, 20])
def test_the_mean_convolutions_bound_those_of_the_greedy_order(channels, xpm_channels):
    counted = sum(1 + len(done) for _, done in greedy_order(channels, xpm_channels)) / channels
    formula = mean_convolutions(channels, xpm_channels)
    assert formula == counted if xpm_channels <= 1 else counted <= formula <= channels
