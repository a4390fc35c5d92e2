import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import (
    GraphError,
    MappedAmplitudesType,
)
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.fiber import Link, Span
from flowpas.blocks.selection import EDI, LSAS, Metric, Selector, edi_metric, lsas_metric
from flowpas.testing import check_block, run_block

from .cases import (
    LAYOUTS,
    LINK,
    QAM,
    as_symbols,
    graph_of,
    random_amplitudes,
    select,
    wide_but,
)

TIERED_LAYOUTS = wide_but([(1, 2), (4, 2)], LAYOUTS)
SLOPED_LINK = LINK.replace(elements=(Span(length=80, dispersion=5, dispersion_slope=8),))


class Case:
    """Random candidates, and their stream type."""

    def __init__(self, dims=1, polarizations=1, count=4, length=20, channels=1, blocks=6, seed=0):
        shape = (channels, count, 2 * polarizations, blocks * length)
        self.data = random_amplitudes(*shape, seed=seed)
        self.stream = MappedAmplitudesType(
            constellation=QAM,
            channels=channels,
            candidates=count,
            polarizations=polarizations,
            dims=dims,
            length=length,
        )

    def blocks(self):
        length = self.stream.length
        return [slice(start, start + length) for start in range(0, self.data.shape[-1], length)]

    def combinations(self, channel, block):
        """The amplitudes of every joint candidate: (combinations, dimensions, n)."""
        candidates = self.data[channel, :, :, block]
        parts = np.split(candidates, candidates.shape[1] // self.stream.dims, axis=1)
        return np.array([np.concatenate(picked) for picked in itertools.product(*parts)])


class Peak(Metric):
    """The largest symbol energy."""

    def score(self, symbols):
        return np.max(np.sum(abs(symbols) ** 2, axis=1), axis=1)


class Indifferent(Metric):
    def score(self, symbols):
        return np.zeros(len(symbols))


def assert_is_best(chosen, combinations, score):
    assert (combinations == chosen).all(axis=(1, 2)).any()
    least = score(as_symbols(combinations)).min()
    # The tuned search works in float32.
    assert score(as_symbols(chosen[None]))[0] == pytest.approx(least, rel=1e-5, abs=1e-12)


def assert_all_best(selected, case, score):
    assert selected.shape == case.data[:, 0].shape
    for channel, block in itertools.product(range(len(selected)), case.blocks()):
        assert_is_best(selected[channel, :, block], case.combinations(channel, block), score)


@pytest.mark.parametrize(("dims", "polarizations"), TIERED_LAYOUTS)
@given(count=st.integers(2, 5), length=st.integers(1, 70), seed=st.integers(0, 99))
def test_lsas_picks_what_brute_force_picks(dims, polarizations, count, length, seed):
    case = Case(dims, polarizations, count, length, channels=2, blocks=2, seed=seed)
    assert_all_best(select(case, "lsas"), case, lambda s: lsas_metric(s, energy_filter(LINK)))


@pytest.mark.parametrize(("dims", "polarizations"), TIERED_LAYOUTS)
@given(count=st.integers(2, 4), window=st.integers(1, 30), spare=st.integers(1, 30))
def test_edi_picks_what_brute_force_picks(dims, polarizations, count, window, spare):
    case = Case(dims, polarizations, count, window + spare, blocks=2, seed=window)
    selected = select(case, {"type": "edi", "window": window})
    assert_all_best(selected, case, lambda s: edi_metric(s, window))


@pytest.mark.wide
def test_lsas_searches_65536_combinations():
    case = Case(1, 2, count=16, length=24, blocks=1)
    assert_all_best(select(case, "lsas"), case, lambda s: lsas_metric(s, energy_filter(LINK)))


def test_the_threshold_truncates_the_filter():
    case, spm = Case(1, 2, blocks=10), energy_filter(LINK).truncated(-8)
    selected = select(case, {"type": "lsas", "threshold": "-8 dB"})
    assert_all_best(selected, case, lambda s: lsas_metric(s, spm))
    assert not np.array_equal(selected, select(case, "lsas"))


@pytest.mark.parametrize("xpm_channels", [0, 1])
@pytest.mark.parametrize("dims", [1, 2])
def test_separate_polarizations_are_each_selected_as_if_alone(dims, xpm_channels):
    case = Case(dims, 2, channels=3)
    selected = select(case, LSAS(polarizations="separate", xpm_channels=xpm_channels))
    for dimensions in (slice(0, 2), slice(2, 4)):
        alone = Case(dims, 1, channels=3)
        alone.data = case.data[:, :, dimensions]
        assert np.array_equal(
            selected[:, dimensions], select(alone, LSAS(xpm_channels=xpm_channels))
        )
    assert not np.array_equal(selected, select(case, LSAS(xpm_channels=xpm_channels)))


@pytest.mark.parametrize(("dims", "polarizations"), TIERED_LAYOUTS)
@pytest.mark.parametrize(
    ("order", "reach", "link"),
    [([0, 4, 1, 3, 2], 1, LINK), ([0, 3, 1, 2], 2, LINK), ([0, 2, 1], 9, SLOPED_LINK)],
)
def test_each_channel_counts_the_xpm_of_those_selected_before_it(
    dims, polarizations, order, reach, link
):
    case = Case(dims, polarizations, count=3, length=40, channels=len(order))
    selected = select(case, LSAS(xpm_channels=reach), link)
    for turn, block in itertools.product(range(len(order)), case.blocks()):
        channel = order[turn]
        centre = (channel - (len(order) - 1) / 2) * 50e9
        neighbours = [
            (
                as_symbols(selected[other, :, block]),
                energy_filter(link, (other - channel) * 50e9, centre=centre),
            )
            for other in order[:turn]
            if abs(other - channel) <= reach
        ]
        spm = energy_filter(link, centre=centre)
        assert_is_best(
            selected[channel, :, block],
            case.combinations(channel, block),
            lambda s, spm=spm, neighbours=neighbours: lsas_metric(s, spm, neighbours),
        )
    assert not np.array_equal(selected, select(case, "lsas", link))


@pytest.mark.parametrize(("dims", "polarizations"), wide_but([(1, 2)], LAYOUTS))
def test_lsas_does_not_depend_on_chunks_or_threads(dims, polarizations):
    case = Case(dims, polarizations, length=37, channels=3, blocks=50)
    whole = select(case, LSAS(xpm_channels=1), chunk=10_000, threads=1)
    for chunk, threads in [(1, 1), (36, 2), (38, 1), (500, 3)]:
        assert np.array_equal(
            select(case, LSAS(xpm_channels=1), chunk=chunk, threads=threads), whole
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_block_streams(layout):
    case, metric = Case(*layout, count=2, channels=2), EDI(window=6)
    selected = check_block(Selector(metric=metric), case.data, case.stream)
    assert_all_best(selected[:, 0], case, metric.score)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_users_metric_needs_only_a_score(layout):
    case = Case(*layout, count=3, channels=2)
    selected = select(case, Peak)
    assert_all_best(selected, case, Peak().score)
    assert np.array_equal(select(case, Peak, chunk=7, threads=2), selected)


@pytest.mark.parametrize("metric", ["lsas", "edi"])
def test_a_single_candidate_needs_no_link_and_no_window(metric):
    case = Case(count=1)
    assert np.array_equal(check_block(Selector(metric=metric), case.data, case.stream), case.data)


@pytest.mark.parametrize("metric", [EDI(window=4), Indifferent])
def test_the_first_of_equal_candidates_wins(metric):
    # 1 + 49 = 25 + 25, so the candidates differ and their energies do not.
    case = Case(dims=2, count=3, length=10)
    case.data[0] = np.array([[7, 1], [5, 5], [1, 7]])[:, :, None]
    assert np.array_equal(select(case, metric), case.data[:, 0])


def test_a_users_metric_sees_bounded_batches_of_unsigned_symbols():
    sizes = []

    class Spy(Peak):
        def score(self, symbols):
            assert min(symbols.real.min(), symbols.imag.min()) == QAM.scale
            sizes.append(len(symbols))
            return super().score(symbols)

    case = Case(1, 2, count=8, length=100, blocks=1)
    assert_all_best(select(case, Spy), case, Peak().score)
    assert sum(sizes) == 8**4
    assert max(sizes) < 1000


@pytest.mark.parametrize("parent", [LSAS, EDI])
def test_a_new_score_in_a_subclass_is_the_one_that_counts(parent):
    class Worst(parent):
        def score(self, symbols):
            return -super().score(symbols)

    case = Case(1, 2, count=2, length=110)
    plain = edi_metric if parent is EDI else lambda s: lsas_metric(s, energy_filter(LINK))
    assert_all_best(select(case, Worst), case, lambda s: -plain(s))


@pytest.mark.parametrize(
    ("returned", "cause"),
    [(1.0, r"shape \(\)"), (None, "None"), ([1j] * 16, "complex"), ([np.nan] * 16, "NaN")],
)
def test_a_faulty_score_is_named(returned, cause):
    class Faulty(Metric):
        def score(self, symbols):
            return returned

    with pytest.raises(GraphError, match=f"metric faulty.*{cause}"):
        select(Case(), Faulty)


def test_a_metric_without_a_score_is_refused():
    class Empty(Metric):
        pass

    with pytest.raises(GraphError, match="needs a method `score"):
        graph_of(Case(), Empty).check()


@pytest.mark.parametrize(
    ("case", "metric", "link", "message"),
    [
        (Case(1, 2, count=64), "lsas", LINK, r"16,777,216 .* 1,048,576.* at most 5 flipping bits"),
        (Case(length=27), "edi", LINK, "`window` below 27"),
        (Case(length=27), EDI(window=27), LINK, "`window` below 27"),
        (Case(4, 2), LSAS(polarizations="separate"), LINK, "polarizations: joint"),
        (Case(), "lsas", Link(baud=32e9), "metric: edi"),
        (Case(), LSAS(link="lien"), LINK, "Did you mean 'line'"),
        (Case(), "lsas", LINK.replace(baud=32e13), "spread over more than"),
        (Case(channels=2), LSAS(xpm_channels=1), LINK.replace(spacing=None), "`spacing`"),
    ],
)
def test_what_cannot_be_scored_is_refused_before_the_run(case, metric, link, message):
    with pytest.raises(GraphError, match=message):
        graph_of(case, metric, link).check()


def test_separate_searches_allow_more_candidates():
    case = Case(1, 2, count=64, blocks=1)
    for metric in (LSAS(polarizations="separate"), EDI(window=4)):
        assert select(case, metric).shape == (1, 4, 20)


def test_the_report_counts_candidates_and_taps():
    link = LINK.replace(elements=LINK.elements * 10)
    dag = graph_of(Case(1, 2, length=108), LSAS(threshold=-15), link).check()
    report = dag.nodes["selector"]["block"].report()
    assert (report["candidates"], report["spm_taps"]) == (256, 41)


def test_independent_amplitudes_have_nothing_to_select():
    case = Case()
    with pytest.raises(GraphError, match="needs shaper blocks"):
        run_block(Selector(), case.data, case.stream.replace(length=None))


@pytest.mark.parametrize(("dims", "polarizations"), LAYOUTS)
@pytest.mark.parametrize("metric", [LSAS(xpm_channels=1), EDI(window=4)], ids=["lsas", "edi"])
def test_a_search_in_slices_picks_the_same(metric, dims, polarizations, monkeypatch):
    case = Case(dims, polarizations, count=8, channels=2)
    whole = select(case, metric)
    for operations in (1, 3 * 8 * 20):
        monkeypatch.setattr("flowpas.blocks.selection.candidates._OPERATIONS_PER_SLICE", operations)
        np.testing.assert_array_equal(select(case, metric), whole)
