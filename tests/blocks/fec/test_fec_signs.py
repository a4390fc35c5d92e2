import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from flowpas import BitsType, Constellation, GraphError, MappedAmplitudesType
from flowpas.blocks.fec import FecSigns, ldpc_code, load_code
from flowpas.blocks.fec.layout import CodewordLayout
from flowpas.testing import check_block, run_block


def mapped(qam, **facts):
    return MappedAmplitudesType(constellation=Constellation.uniform(qam), **facts)


def random_inputs(stream, rate, symbols):
    rng = np.random.default_rng(0)
    amplitudes = rng.choice(stream.constellation.amplitudes, (*stream.lanes, symbols))
    share = 1 - stream.constellation.bits_per_dimension * (1 - rate)
    count = math.ceil(share * 2 * stream.polarizations * symbols)
    inputs = {"amplitudes": amplitudes.astype(np.uint8)}
    if share:
        inputs["bits"] = rng.integers(0, 2, (stream.channels, count), np.uint8)
    return inputs


def assert_sends_codewords(block, code, stream, jig=run_block):
    levels, dimensions = stream.constellation.bits_per_dimension, 2 * stream.polarizations
    layout = CodewordLayout(code, dimensions, levels)
    inputs = random_inputs(stream, code.rate, 2 * layout.frame.symbols)
    symbols = jig(block, inputs, stream) / stream.constellation.scale

    values = np.stack([symbols.real, symbols.imag], axis=2).reshape(stream.channels, dimensions, -1)
    np.testing.assert_allclose(abs(values), inputs["amplitudes"][:, 0], rtol=1e-6)
    index = np.rint(abs(values)).astype(int) // 2
    gray = [(index ^ index >> 1) >> shift & 1 for shift in reversed(range(levels - 1))]
    frames = np.stack(np.split(np.stack([values < 0, *gray], axis=2), 2, axis=-1), axis=1)
    assert not code.syndrome(layout.to_codewords(frames)).any()
    if "bits" in inputs:
        data = frames.reshape(stream.channels, 2, -1)[..., layout.data_sign_places]
        assert np.array_equal(data.reshape(stream.channels, -1), inputs["bits"])


@pytest.mark.parametrize(
    ("qam", "rate", "channels", "polarizations"),
    [
        (256, "4/5", 11, 1),
        (64, "5/6", 1, 2),
        (64, "2/3", 2, 2),
        (16, "2/3", 1, 1),
        (1024, "4/5", 1, 2),
        (1024, "6/7", 1, 2),
    ],
)
def test_symbols_hold_codewords_and_the_data(qam, rate, channels, polarizations):
    stream = mapped(qam, channels=channels, polarizations=polarizations)
    assert_sends_codewords(FecSigns(code_rate=rate), ldpc_code(Fraction(rate)), stream)


@pytest.mark.parametrize(
    "qam",
    [
        pytest.param(16, marks=pytest.mark.wide),
        64,
        pytest.param(256, marks=pytest.mark.wide),
        pytest.param(1024, marks=pytest.mark.wide),
    ],
)
def test_users_code_of_prime_length_streams(qam, alist_file, random_matrix):
    path = alist_file(random_matrix(20, 101))
    code = load_code(path)
    block = FecSigns(code_rate=code.rate, code=path)
    assert_sends_codewords(block, code, mapped(qam, channels=2, polarizations=2), check_block)


@pytest.mark.parametrize(
    "rate", [Fraction(2, 3), pytest.param(Fraction(5, 6), marks=pytest.mark.wide)], ids=str
)
def test_stream_that_ends_inside_a_codeword_comes_out_whole(rate):
    inputs = random_inputs(mapped(64), rate, 12_000)
    assert check_block(FecSigns(code_rate=rate), inputs, mapped(64)).shape == (1, 1, 12_000)


def test_bits_are_left_unread_where_no_sign_is_free():
    block, inputs = FecSigns(code_rate="2/3"), random_inputs(mapped(64), Fraction(2, 3), 11_000)
    connected = run_block(block, inputs | {"bits": np.ones((1, 5), np.uint8)}, mapped(64))
    assert np.array_equal(connected, run_block(block, inputs, mapped(64)))


def test_signs_are_balanced_and_white_under_strong_shaping():
    rng = np.random.default_rng(0)
    amplitudes = rng.choice(np.array([1, 3], np.uint8), (1, 1, 2, 64_800), p=[0.9, 0.1])
    symbols = run_block(FecSigns(code_rate="1/2"), amplitudes, mapped(16))[0, 0]
    signs = np.sign(symbols.view(np.float32))
    correlations = [np.mean(signs[lag:] * signs[:-lag]) for lag in range(1, 50)]
    assert np.abs(correlations).max() < 5 / np.sqrt(len(signs))
    assert abs(signs.mean()) < 0.02


@pytest.mark.parametrize(
    ("qam", "rate", "frame"),
    [(256, "4/5", (8100, 3240)), (64, "5/6", (10800, 10800)), (64, "2/3", (10800, 0))],
)
def test_frames_follow_the_share_of_data_signs(qam, rate, frame):
    block = FecSigns(code_rate=rate)
    block.setup(mapped(qam), BitsType())
    assert (block.frame["amplitudes"], block.frame["bits"]) == frame
    assert block.report()["data_sign_share"] == frame[1] / (2 * frame[0])


@pytest.mark.parametrize(
    ("rate", "amplitudes", "bits", "cure"),
    [
        ("2/3", mapped(256), BitsType(), "code_rate of at least 3/4"),
        ("4/5", mapped(256, candidates=4), BitsType(), "Add a selector"),
        ("4/5", mapped(256), None, "1/5 of the signs carry data"),
        ("4/5", mapped(256, channels=3), BitsType(), "the same `channels`"),
        ("0.6667", mapped(64), BitsType(), "such as 2/3"),
    ],
)
def test_impossible_chains_are_refused_in_setup(rate, amplitudes, bits, cure):
    with pytest.raises(GraphError, match=cure):
        FecSigns(code_rate=rate).setup(amplitudes, bits)


def test_users_code_must_be_whole_and_of_the_stated_rate(alist_file, random_matrix):
    path = alist_file(random_matrix(20, 101))
    with pytest.raises(GraphError, match="Set code_rate to 81/101"):
        FecSigns(code_rate="4/5", code=path).setup(mapped(64), BitsType())
    path.write_text(path.read_text()[:500])
    with pytest.raises(GraphError, match=r"code\.alist:\d+: the alist file is truncated") as error:
        FecSigns(code_rate="4/5", code=path).setup(mapped(64), BitsType())
    assert error.value.param == "code"


@pytest.mark.wide
def test_setup_builds_no_code_and_loads_no_compiler():
    script = """
import sys
from flowpas import BitsType, Constellation, MappedAmplitudesType
from flowpas.blocks.fec import FecSigns, ldpc_code
amplitudes = MappedAmplitudesType(constellation=Constellation.uniform(64))
FecSigns(code_rate="5/6").setup(amplitudes, BitsType())
assert not {"numba", "scipy"} & sys.modules.keys()
assert ldpc_code.cache_info().misses == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True)
