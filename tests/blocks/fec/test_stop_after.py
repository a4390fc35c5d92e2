import numpy as np
import pytest

import flowpas
from flowpas.blocks.metrics import BitErrors
from flowpas.blocks.metrics.frame_tally import FrameTally
from flowpas.runtime.ahead import LEAD
from flowpas.runtime.execution import execute
from flowpas.runtime.sharing import SharedWork
from flowpas.testing import check_block

CODEWORD_SYMBOLS = 300
ERRORS = [
    "deshaper -> {0}",
    "bits -> {0}.sent",
    "deshaper.invalid -> {0}.invalid",
    "decoder.signs -> {0}.signs",
    "sign_bits -> {0}.sent_signs",
]


def add_errors(graph, name, **params):
    return graph.add(name, "bit_errors", **params).connect(*(one.format(name) for one in ERRORS))


@pytest.fixture
def link(awgn_graph, alist_file, random_matrix):
    """Many of its short codewords fail."""
    code = str(alist_file(random_matrix(300, 1200)))
    graph = awgn_graph.set({"symbols": 10**6, "signs.code": code, "noise.snr": 9.6})
    graph.add("demapper", "demapper", variance=10**-0.96).add("decoder", "fec_decoder")
    graph.add("unmapper", "unmapper").add("deshaper", "deshaper")
    graph.connect("noise -> demapper -> decoder -> unmapper -> deshaper")
    return add_errors(graph, "errors", stop_after=20)


def run(graph):
    return graph.run(chunk=2000, threads=1)


def assert_same(one, other):
    assert one.metrics == other.metrics
    np.testing.assert_equal(one.arrays, other.arrays)


@pytest.mark.parametrize(
    "channels", [pytest.param(1, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.wide)]
)
def test_every_sink_gives_the_same_for_any_chunk_and_threads(link, channels):
    add_errors(link.set({"channels": channels}), "beside")
    link.add("kept", "capture", limit=10**6).connect("noise -> kept")
    whole = run(link)
    errors = whole.metrics["errors"]
    assert errors["stopped"]
    assert 20 <= errors["frame_errors"] < 20 + channels
    assert whole.metrics["kept"]["items"] == whole.metrics["snr"]["symbols"]
    for chunk, threads in [(333, 1), (11_000, 2)]:
        assert_same(whole, link.run(chunk=chunk, threads=threads))


@pytest.mark.slow
def test_each_sink_scores_what_a_run_of_that_length_does(link):
    stopped = run(add_errors(link, "beside")).metrics
    errors, symbols = stopped["errors"], stopped["snr"]["symbols"]
    assert 0 <= symbols - errors["frames"] * CODEWORD_SYMBOLS < 5000

    def plain(length):
        return run(link.copy().set({"errors.stop_after": None, "symbols": length})).metrics

    same = plain(symbols)
    for sink in ("snr", "air", "ber"):
        assert stopped[sink] == same[sink]
    assert stopped["beside"] == plain(stopped["beside"]["frames"] * CODEWORD_SYMBOLS)["beside"]
    with_last, without = (plain((errors["frames"] - n) * CODEWORD_SYMBOLS) for n in (0, 1))
    for count in ("bits", "bit_errors", "frames", "frame_errors", "invalid_words"):
        assert errors[count] == with_last["errors"][count]
    assert without["errors"]["frame_errors"] == 19
    assert (errors["ber"], errors["fer"]) == (without["errors"]["ber"], without["errors"]["fer"])


@pytest.mark.wide
def test_a_run_with_too_few_errors_ends_at_its_symbols(link):
    short = run(link.set({"symbols": 3000})).metrics
    plain = run(link.set({"errors.stop_after": None})).metrics
    assert not short["errors"]["stopped"]
    assert short["air"] == plain["air"]
    assert short["errors"]["fer"] == plain["errors"]["fer"] > 0


def test_the_run_ends_with_the_last_of_two_counts_and_progress_follows_it(link):
    alone = run(link).metrics
    shares = []
    both = add_errors(link, "sooner", stop_after=5).run(chunk=700, progress=shares.append).metrics
    assert both.pop("sooner")["frame_errors"] == 5
    assert both == alone
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert any(0.2 < share < 0.8 for share in shares)


@pytest.mark.wide
def test_replayed_blocks_carry_on_where_a_later_run_needs_more(link):
    read_later = ("bits", "sign_bits", "signs", "noise", "demapper")
    names, recorded = {*read_later, "shaper", "mapper"}, [(name, "out") for name in read_later]
    shared, lengths = SharedWork(), []
    for errors in (3, 50, 3):
        shared.prepare(set(shared.nodes), names, recorded)
        replayed = execute(link.set({"errors.stop_after": errors})._spec, chunk=2000, shared=shared)
        lengths.append(replayed.metrics["snr"]["symbols"])
        if len(lengths) > 1:
            assert_same(replayed, run(link))
    assert lengths[0] < lengths[1] > lengths[2]
    assert shared.nodes["demapper"].symbols_done < lengths[1] + (LEAD + 2) * 2000


def test_plain_bits_stop_at_the_very_bit():
    rng = np.random.default_rng(0)
    sent = rng.integers(0, 2, (1, 60_000), np.uint8)
    flips = rng.random(sent.shape) < 0.01
    metrics = check_block(BitErrors(stop_after=200), {"bits": sent ^ flips, "sent": sent})
    last = np.flatnonzero(flips)[199]
    assert (metrics["bits"], metrics["bit_errors"], metrics["ber"]) == (last + 1, 200, 199 / last)


def test_one_error_is_too_few_for_a_rate():
    with pytest.raises(flowpas.GraphError, match="stop_after"):
        BitErrors(stop_after=1)


def simulated(fer, stop_after, most_frames, trials):
    """Figures of independent frames of 1,000 bits. A wrong one has 20 errors on average."""
    rng = np.random.default_rng(1)
    frames = np.arange(most_frames)
    for _ in range(trials):
        errors = (rng.random(most_frames) < fer) * rng.geometric(1 / 20, (1, most_frames))
        tally = FrameTally(1, range(most_frames), stop_after)
        tally.add_data(frames, frames, np.full(most_frames, 1000), errors)
        tally.close()
        yield tally.figures(slice(None))


@pytest.mark.parametrize("trials", [100, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("fer", "stop_after", "most_frames"),
    [
        (0.02, 3, 1000),
        pytest.param(0.02, 10, 500, marks=pytest.mark.wide),
        pytest.param(0.1, 50, 1000, marks=pytest.mark.wide),
        pytest.param(0.6, 20, 100, marks=pytest.mark.wide),
        (0.01, 50, 300),
    ],
)
def test_rates_are_unbiased_and_their_intervals_cover(fer, stop_after, most_frames, trials):
    runs = list(simulated(fer, stop_after, most_frames, trials))
    for name, truth in [("fer", fer), ("ber", fer / 50)]:
        values, widths = (np.array([run[key] for run in runs]) for key in (name, f"{name}_ci95"))
        coverage = np.mean(abs(values - truth) <= widths)
        print(name, fer, stop_after, f"covers {coverage:.3f}")
        assert abs(values.mean() - truth) < 3 * values.std() / np.sqrt(trials)
        assert coverage > 0.95 - 2 * np.sqrt(0.95 * 0.05 / trials)
        if 20 <= stop_after < fer * most_frames:
            assert np.median(widths) < 4 * values.std()
