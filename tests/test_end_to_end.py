"""Bits in, the same bits out."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import flowpas
from flowpas import Bits, Block, GraphError, LLRs, Param, Source
from flowpas.blocks.fec import load_code

pytestmark = pytest.mark.filterwarnings("ignore:.*(which drops|does not run|leads to no sink)")

UNIFORM = {"shaper.type": "uniform", "signs.code_rate": "2/3"}
# Setup 2 carries 8 bits in each of a codeword's 5,400 symbols.
CODEWORD_SYMBOLS, CODEWORD_DATA = 5400, 43_200
GRID = list(itertools.product(["ccdm", "ess", "kess"], [1, 2, 4], range(5)))
TIERS = dict.fromkeys([("ccdm", 1, 1), ("ess", 4, 4)], ())
TIERS |= dict.fromkeys([("ccdm", 4, 0), ("ess", 2, 2), ("kess", 4, 0)], pytest.mark.wide)


class Zeros(Source, abstract=True):
    endless = True

    def work(self, count) -> Bits:
        return np.zeros((1, count), np.uint8)


class Spoil(Block, abstract=True):
    """Turn over the LLRs at each (dimension, level, symbol)."""

    places: list[tuple[int, int, int]] = Param()

    def start(self):
        self.done = 0

    def work(self, llrs: LLRs) -> LLRs:
        for dimension, level, symbol in self.places:
            if 0 <= symbol - self.done < llrs.shape[-1]:
                llrs[0, dimension, level, symbol - self.done] *= -1
        self.done += llrs.shape[-1]
        return llrs


def end_to_end():
    return flowpas.load("end_to_end", set={"symbols": 2 * CODEWORD_SYMBOLS})


def graph_with(settings):
    return end_to_end().set(settings)


def errors(settings, **options):
    return graph_with(settings).run(**options).metrics["errors"]


def counts(metrics):
    return tuple(metrics[key] for key in ("bits", "bit_errors", "frames", "frame_errors"))


def spoilt(places, settings=None):
    """A noiseless link, without decoding, on which just these label bits are wrong."""
    linear = {"fiber.gamma": 0, "launch.power": 35, "decoder.iterations": 0}
    graph = graph_with({**linear, "symbols": 4 * CODEWORD_SYMBOLS, **(settings or {})})
    return graph.add("spoil", Spoil, places=places).connect("demapper -> spoil -> decoder")


@pytest.fixture
def short_code(tmp_path):
    """Settings for an alist file: an array code of 629 bits, which last 52 5/12 symbols."""
    matrix = np.block(
        [[np.roll(np.eye(37), row * column, axis=1) for column in range(17)] for row in range(3)]
    )
    lists = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.T, matrix)]
    degrees = [[len(line) for line in side] for side in lists]
    lines = [(629, 111), map(max, degrees), *degrees, *lists[0], *lists[1]]
    path = tmp_path / "short.alist"
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return {"signs.code": str(path), "signs.code_rate": str(load_code(path).rate)}


@pytest.mark.parametrize(
    ("shaper", "dims", "flipping_bits"),
    [pytest.param(*case, marks=TIERS.get(case, pytest.mark.slow)) for case in GRID],
)
def test_every_bit_is_recovered(shaper, dims, flipping_bits):
    settings = {"shaper.type": shaper, "mapper.dims": dims, "flip.bits": flipping_bits}
    assert counts(errors(settings)) == (2 * CODEWORD_DATA, 0, 2, 0)


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(UNIFORM, marks=pytest.mark.wide),
        UNIFORM | {"sign_bits": None, "selector": None},
    ],
)
def test_uniform_needs_no_data_signs(settings):
    graph = graph_with(settings)
    if "selector" in settings:
        graph.connect("mapper -> signs")
    assert counts(graph.run().metrics["errors"]) == (2 * CODEWORD_DATA, 0, 2, 0)


@pytest.mark.wide
def test_the_link_is_that_of_setup2():
    plain = flowpas.load("setup2", set={"symbols": 2 * CODEWORD_SYMBOLS}).run().metrics
    assert end_to_end().run().metrics["snr"] == plain["snr"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"shaper.type": "ccdm"}, marks=pytest.mark.wide),
        pytest.param(UNIFORM, marks=pytest.mark.wide),
    ],
    ids=str,
)
def test_low_power_gives_errors_in_any_chunks(settings):
    settings = settings | {"launch.power": 3, "decoder.iterations": 5}
    metrics = errors(settings)
    assert metrics["frame_errors"] == metrics["frames"] == 2
    assert 0.05 < metrics["ber"] < 0.5
    assert metrics == errors(settings, chunk=777, threads=1)


def test_a_shaper_without_an_inverse_is_refused():
    with pytest.raises(GraphError, match="'ideal', which has no inverse"):
        graph_with({"shaper.type": "ideal"}).check()


@pytest.mark.parametrize(
    ("symbols", "frames"),
    [
        pytest.param(100, 1, marks=pytest.mark.wide),
        pytest.param(5400, 1, marks=pytest.mark.wide),
        (5401, 2),
        pytest.param(21_000, 4, marks=pytest.mark.wide),
    ],
)
def test_whole_codewords_cover_the_symbols(symbols, frames):
    assert counts(errors({"symbols": symbols})) == (frames * CODEWORD_DATA, 0, frames, 0)


@pytest.mark.parametrize(
    "channel", [pytest.param(0, marks=pytest.mark.wide), pytest.param(1, marks=pytest.mark.wide), 2]
)
def test_the_received_channel_is_counted(channel):
    settings = {"channels": 3, "rx.channel": channel, "fiber.gamma": 0, "symbols": 3000}
    assert counts(errors(settings)) == (CODEWORD_DATA, 0, 1, 0)


@pytest.mark.wide
def test_channels_that_are_all_received_are_all_counted():
    graph = graph_with({"channels": 3}).add("noise", "awgn", snr=15)
    metrics = graph.connect("signs -> noise -> demapper").run().metrics["errors"]
    assert counts(metrics) == (6 * CODEWORD_DATA, 0, 6, 0)


def test_the_demapper_needs_no_sent_symbols():
    graph = graph_with({"demapper": None}).add("blind", "demapper")
    metrics = graph.connect("rx -> blind -> decoder").run().metrics["errors"]
    assert counts(metrics) == (2 * CODEWORD_DATA, 0, 2, 0)


def test_data_signs_count_and_parity_and_transients_do_not():
    # Half of the signs carry data.
    signs = [(dimension, 0, symbol) for dimension in range(4) for symbol in (9, 6000, 17_000)]
    metrics = spoilt([*signs, (0, 1, 5399), (0, 1, 27_000)]).run().metrics["errors"]
    assert counts(metrics) == (4 * CODEWORD_DATA, 4, 4, 2)


@pytest.mark.parametrize(
    ("symbols", "frame_errors"),
    [
        pytest.param([10_799], 1, marks=pytest.mark.wide),
        pytest.param([10_800], 1, marks=pytest.mark.wide),
        ([10_799, 10_800], 2),
    ],
)
def test_a_word_that_straddles_codewords_blames_those_at_fault(symbols, frame_errors):
    graph = spoilt([(0, 2, symbol) for symbol in symbols], {"shaper.length": 124})
    metrics = graph.run().metrics["errors"]
    assert metrics["frame_errors"] == frame_errors
    assert 0 < metrics["bit_errors"] <= 186


@pytest.mark.wide
def test_without_the_sent_amplitudes_a_straddling_word_blames_one_codeword():
    graph = spoilt([(0, 2, 10_799)], {"shaper.length": 124, "selector": None})
    assert graph.connect("mapper -> signs").run().metrics["errors"]["frame_errors"] == 1


@pytest.mark.filterwarnings("ignore:.*air gets as `sent` symbols that carry")
def test_an_invalid_word_is_an_error_though_zeros_were_sent():
    graph = spoilt([(0, 2, 7000)], {"shaper.type": "ccdm"}).add("zeros", Zeros)
    metrics = graph.connect("zeros -> flip, errors.sent").run().metrics["errors"]
    assert (metrics["invalid_words"], *counts(metrics)) == (1, 4 * CODEWORD_DATA, 1, 4, 1)


def test_frame_errors_of_a_short_code_equal_a_direct_count(short_code):
    rng = np.random.default_rng(1)
    places = [(rng.integers(4), rng.integers(1, 3), rng.integers(1000, 3000)) for _ in range(25)]
    places = [tuple(map(int, place)) for place in places]
    codewords = {
        (12 * symbol + 3 * dimension + level) // 629 for dimension, level, symbol in places
    }
    graph = spoilt(places, short_code | {"symbols": 5240, "mapper.dims": 1})
    metrics = graph.run().metrics["errors"]
    assert (metrics["frames"], metrics["frame_errors"]) == (100, len(codewords))


@pytest.mark.wide
def test_an_alist_code_corrects_errors(short_code):
    metrics = graph_with(short_code | {"fiber.span_length": 185, "launch.power": 9}).run().metrics
    assert metrics["ber"]["bit_errors"] > 100
    assert (metrics["errors"]["frames"], metrics["errors"]["bit_errors"]) == (207, 0)


@pytest.mark.parametrize(
    ("table", "rate", "frames"),
    [pytest.param("n64800_r5_6", "5/6", 2, marks=pytest.mark.wide), ("n16200_r5_6", "37/45", 8)],
)
def test_a_dvb_s2_code_recovers_every_bit(shared, table, rate, frames):
    metrics = errors(
        {"signs.code": str(shared / "dvbs2" / f"{table}.txt"), "signs.code_rate": rate}
    )
    bits = 2 * CODEWORD_SYMBOLS * (6 + 4 * (1 - 3 * (1 - Fraction(rate))))
    assert counts(metrics) == (bits, 0, frames, 0)


def file_graph(settings, **lengths):
    """A graph whose sources `bits` and `sign_bits` may be finite, and their data."""
    graph, data = graph_with({"symbols": None, **settings}), {}
    for name, length in lengths.items():
        shape = (settings.get("channels", 1), length)
        data[name] = np.random.default_rng(length).integers(0, 2, shape, np.uint8)
        graph.set({name: {"type": "load_bits", "data": data[name], "channels": shape[0]}})
    return graph.add("kept", "capture", transients=False).connect("deshaper -> kept"), data


@pytest.mark.parametrize(
    ("length", "settings"),
    [
        pytest.param(800, {}, marks=pytest.mark.wide),
        (32_400, {}),
        pytest.param(
            70_001,
            {"mapper.dims": 1, "shaper.type": "ccdm", "flip.bits": 1},
            marks=pytest.mark.wide,
        ),
        pytest.param(50_001, UNIFORM, marks=pytest.mark.wide),
        pytest.param(
            40_000, {"channels": 3, "rx.channel": 0, "launch.power": 10}, marks=pytest.mark.wide
        ),
    ],
)
def test_a_finite_stream_comes_back_whole(length, settings):
    graph, data = file_graph(settings, bits=length)
    result = graph.run()
    assert np.array_equal(result.arrays["kept"]["data"], data["bits"][:1])
    signs = 0 if settings is UNIFORM else -(-length // 3)
    assert counts(result.metrics["errors"])[:2] == (length + signs, 0)
    assert graph.run(chunk=999).metrics["errors"] == result.metrics["errors"]


def test_finite_data_signs_come_back_whole():
    graph, data = file_graph({}, sign_bits=12_345)
    result = (
        graph.add("kept_signs", "capture", transients=False)
        .connect("decoder.signs -> kept_signs")
        .run()
    )
    assert np.array_equal(result.arrays["kept_signs"]["data"], data["sign_bits"])


@pytest.mark.parametrize(
    ("lengths", "lost"),
    [
        ({"bits": 16_200, "sign_bits": 2700}, "deshaper lacks the last 8,100 bits"),
        ({"bits": 16_200, "sign_bits": 6000}, "decoder lacks the last 600 bits"),
    ],
)
def test_data_that_does_not_fit_beside_the_other_is_reported(lengths, lost):
    with pytest.warns(flowpas.FlowpasWarning, match=lost):
        file_graph({}, **lengths)[0].run()


def test_the_data_signs_cannot_be_left_out():
    with pytest.raises(GraphError, match="must count the data signs too"):
        graph_with({"errors": None}).add("count", "bit_errors").connect(
            "deshaper -> count"
        ).connect("bits -> count.sent").connect("deshaper.invalid -> count.invalid").check()


def test_a_parameter_names_the_encoder_where_there_are_two():
    graph = end_to_end().add("other", "fec_signs", code_rate="2/3")
    graph.connect("selector -> other -> demapper.sent")
    with pytest.raises(GraphError, match="other or signs"):
        graph.check()
    graph.set({"decoder.encoder": "signs"})
    assert graph.check().nodes["decoder"]["block"].sender.code_rate == Fraction(5, 6)


@pytest.mark.wide
@pytest.mark.parametrize("over", [{"fiber.spans": [1, 6]}, {"decoder.iterations": [20, 0]}])
def test_a_sweep_of_a_file_equals_its_single_runs(tmp_path, monkeypatch, over):
    monkeypatch.setattr("flowpas.sweep.runs._LEAST_SAVED_SECONDS", 0)
    np.save(tmp_path / "data.npy", np.random.default_rng(3).integers(0, 2, 150_001, np.uint8))
    graph = graph_with({"symbols": None, "bits": None})
    graph.add("bits", "load_bits", data=tmp_path / "data.npy")
    graph.connect("bits -> flip, errors.sent")
    study = graph.sweep(tmp_path, over=over, jobs=1)
    ((key, values),) = over.items()
    for value, row in zip(values, study.rows, strict=True):
        swept = flowpas.Result.load(tmp_path / "points" / row.runs[0])
        assert swept.metrics == graph.set({key: value}).run().metrics
    assert swept.timing["shaper"] == 0
