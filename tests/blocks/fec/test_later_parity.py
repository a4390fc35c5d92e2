import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import Constellation, LLRs, MappedAmplitudesType, Param
from flowpas.blocks.fec import FecSigns, load_code
from flowpas.blocks.fec.layout import CodewordLayout, FecFrame
from flowpas.blocks.fec.parity import delay_in_frames
from flowpas.testing import check_block, run_block

pytestmark = pytest.mark.filterwarnings("ignore:.*(which drops|does not run|leads to no sink)")

# Setup 2 carries 8 bits in each of a codeword's 5,400 symbols.
CODEWORD_SYMBOLS, CODEWORD_DATA = 5400, 43_200
LATER = {"signs.parity": "later"}
SIGN_AWARE = LATER | {"flip.bits": 2, "selector.metric": "split_step", "signs.scramble": True}


class Erase(flowpas.Block, abstract=True):
    """Take all that is known of the symbols from `first` to before `end`."""

    first: int = Param()
    end: int = Param()

    def start(self):
        self.done = 0

    def work(self, llrs: LLRs) -> LLRs:
        first, end = (max(edge - self.done, 0) for edge in (self.first, self.end))
        llrs[..., first:end] = 0
        self.done += llrs.shape[-1]
        return llrs


def graph_with(settings):
    graph = flowpas.load("end_to_end", set={"symbols": 3 * CODEWORD_SYMBOLS}).set(settings)
    return graph.connect("sign_bits -> selector.bits")


def counts(graph):
    errors = graph.run().metrics["errors"]
    return tuple(errors[key] for key in ("bits", "bit_errors", "frames", "frame_errors"))


@given(st.integers(1, 40), st.integers(1, 100))
def test_the_delay_is_the_least_that_knows_each_blocks_signs(symbols, length):
    starts = np.arange(symbols) * length
    frames_spanned = (starts + length - 1) // symbols - starts // symbols + 1
    frame = FecFrame(n=4 * symbols, k=3 * symbols, dimensions=2, levels=2)
    assert delay_in_frames(frame, length) == frames_spanned.max()


@pytest.mark.parametrize("scramble", [pytest.param(False, marks=pytest.mark.wide), True])
@pytest.mark.parametrize(
    ("length", "delay"),
    [
        (None, 1),
        pytest.param(101, 1, marks=pytest.mark.wide),
        (7, 2),
        pytest.param(150, 3, marks=pytest.mark.wide),
    ],
)
def test_information_and_later_parity_make_codewords(
    length, delay, scramble, alist_file, random_matrix
):
    path = alist_file(random_matrix(20, 101))
    code, rng = load_code(path), np.random.default_rng(0)
    layout = CodewordLayout(code, 4, 3)
    stream = MappedAmplitudesType(
        constellation=Constellation.uniform(64), channels=2, polarizations=2, length=length
    )
    index = rng.integers(0, 4, (2, 1, 4, 6 * 101), np.uint8)
    bits = rng.integers(0, 2, (2, 6 * layout.frame.data_signs), np.uint8)
    block = FecSigns(code_rate=code.rate, code=path, parity="later", scramble=scramble)
    symbols = check_block(block, {"amplitudes": 2 * index + 1, "bits": bits}, stream)

    values = np.stack([symbols.real, symbols.imag], axis=2).reshape(2, 4, -1)
    np.testing.assert_allclose(abs(values) / stream.constellation.scale, 2 * index[:, 0] + 1, 1e-6)
    gray = np.array([[0, 0], [0, 1], [1, 1], [1, 0]], np.uint8)[index[:, 0]]
    labels = np.stack([values < 0, gray[..., 0], gray[..., 1]], axis=2)
    frames = np.stack(np.split(labels, 6, axis=-1), axis=1)
    words = layout.to_codewords(frames)
    assert code.syndrome(words).any(axis=-1).all()
    joined = words[:, :-delay].copy()
    joined[..., code.parity_bits] = words[:, delay:][..., code.parity_bits]
    assert not code.syndrome(joined).any()
    frames[:, :, :, 0] ^= frames[:, :, :, 2] * scramble
    assert np.array_equal(
        frames.reshape(2, 6, -1)[..., layout.data_sign_places].reshape(2, -1), bits
    )


def test_signs_do_not_depend_on_their_own_codewords_amplitudes():
    stream = MappedAmplitudesType(constellation=Constellation.uniform(16))
    amplitudes = 2 * np.random.default_rng(0).integers(0, 2, (1, 1, 2, 3 * 16_200), np.uint8) + 1
    changed = amplitudes.copy()
    changed[..., 16_200] ^= 2
    block = FecSigns(code_rate="1/2", parity="later")
    signs = [np.sign(run_block(block, x, stream).view(np.float32)) for x in (amplitudes, changed)]
    assert list((signs[0] != signs[1]).reshape(3, -1).any(axis=1)) == [False, False, True]
    assert abs(signs[0][..., :32_400].mean()) < 4 / math.sqrt(32_400)


@pytest.mark.parametrize(
    ("settings", "delay"),
    [
        pytest.param(LATER, 1, marks=pytest.mark.wide),
        (LATER | {"shaper.length": 124, "signs.scramble": True}, 2),
        pytest.param(
            LATER | {"shaper.type": "uniform", "signs.code_rate": "2/3", "signs.scramble": True},
            1,
            marks=pytest.mark.wide,
        ),
        pytest.param({"signs.scramble": True}, None, marks=pytest.mark.wide),
        pytest.param(
            SIGN_AWARE | {"shaper.length": 124, "mapper.dims": 2, "channels": 2},
            2,
            marks=pytest.mark.wide,
        ),
    ],
)
def test_every_bit_is_recovered_at_the_same_rate(settings, delay):
    graph = graph_with(settings | {"launch.power": 10})
    result = graph.run()
    errors = result.metrics["errors"]
    assert result.metrics["ber"]["bit_errors"] > 1000
    assert (errors["bit_errors"], errors["frames"], errors["frame_errors"]) == (0, 3, 0)
    assert abs(errors["bits"] - 3 * CODEWORD_DATA) < 2 * 186
    assert result.blocks["signs"]["bits_per_symbol"] == 4
    assert result.blocks["signs"].get("parity_delay") == delay


@pytest.mark.parametrize(
    ("settings", "frame_errors"),
    [
        pytest.param({}, 1, marks=pytest.mark.wide),
        (LATER, 2),
        pytest.param(LATER | {"shaper.length": 124}, 1, marks=pytest.mark.wide),
    ],
)
def test_a_lost_codeword_takes_only_the_one_whose_parity_it_held(settings, frame_errors):
    # Codewords 1 to 3 count. With a delay of two, the parity in codeword 2 is that of codeword 0.
    graph = graph_with(settings | {"decoder.iterations": 20})
    graph.add("erase", Erase, first=2 * CODEWORD_SYMBOLS, end=3 * CODEWORD_SYMBOLS)
    assert counts(graph.connect("demapper -> erase -> decoder"))[2:] == (3, frame_errors)


@pytest.mark.parametrize(
    ("length", "settings", "delay"),
    [
        pytest.param(800, LATER, 1, marks=pytest.mark.wide),
        (32_400, SIGN_AWARE, 1),
        pytest.param(70_001, SIGN_AWARE | {"shaper.length": 124}, 2, marks=pytest.mark.wide),
    ],
)
def test_the_last_parity_of_a_file_is_flushed(length, settings, delay):
    message = np.random.default_rng(0).integers(0, 2, length, np.uint8)
    source = {"type": "load_bits", "data": message}
    graph = graph_with(settings | {"symbols": None, "bits": source})
    result = graph.add("received", "capture").connect("deshaper -> received").run()
    assert np.array_equal(result.arrays["received"]["data"][0], message)
    assert result.metrics["errors"]["bit_errors"] == 0
    assert result.metrics["errors"]["frames"] == math.ceil(Fraction(length, 32_400))
    assert result.blocks["signs"]["parity_delay"] == delay


@pytest.mark.wide
def test_data_signs_that_end_within_a_block_come_back_whole():
    message = np.random.default_rng(0).integers(0, 2, 12_345, np.uint8)
    source = {"type": "load_bits", "data": message}
    graph = graph_with(SIGN_AWARE | {"symbols": None, "sign_bits": source})
    result = graph.add("received", "capture").connect("decoder.signs -> received").run()
    assert np.array_equal(result.arrays["received"]["data"][0], message)
