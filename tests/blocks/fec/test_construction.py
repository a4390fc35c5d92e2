import hashlib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

from flowpas import GraphError
from flowpas.blocks.fec import ldpc_code
from flowpas.blocks.fec.code import encode_plain
from flowpas.blocks.fec.construction import code_size

MAIN_RATES = [Fraction(2, 3), Fraction(4, 5), Fraction(5, 6)]
EXTREME_RATES = [Fraction(1, 4), Fraction(24, 25)]
# `st.fractions` takes longer to draw a rate than these tests take to check it.
any_rate = st.builds(
    lambda rate, denominator: Fraction(rate).limit_denominator(denominator),
    st.floats(*map(float, EXTREME_RATES)),
    st.integers(25, 1000),
)


def matrix_of(code):
    ones = np.ones(len(code.checks.columns), np.int32)
    return sparse.csr_array((ones, code.checks.columns, code.checks.starts))


def shared_bits(matrix):
    """For each pair of different checks, the number of bits in both."""
    pairs = matrix @ matrix.T
    return pairs - sparse.diags_array(pairs.diagonal(), dtype=pairs.dtype)


def assert_sound(rate):
    code, size = ldpc_code(rate), code_size(rate)
    assert (code.rate, code.n, code.k) == (rate, size.n, size.k)
    matrix = matrix_of(code)
    assert shared_bits(matrix).max() == 1, "two checks that share two bits make a 4-cycle"
    assert np.ptp(code.checks.degrees) <= 2
    information = np.random.default_rng(0).integers(0, 2, (2, code.k), np.uint8)
    codewords = code.encode(information)
    assert np.array_equal(codewords[:, : code.k], information)
    assert not (matrix @ codewords.T % 2).any()


@pytest.mark.parametrize("rate", MAIN_RATES + EXTREME_RATES, ids=str)
def test_codes_have_their_rate_no_four_cycles_and_valid_codewords(rate):
    assert_sound(rate)


@pytest.mark.slow
@settings(max_examples=25)
@given(any_rate)
def test_any_rate_gives_a_sound_code(rate):
    assert_sound(rate)


@settings(max_examples=100)
@given(any_rate)
def test_any_rate_is_met_exactly_near_the_nominal_length(rate):
    size = code_size(rate)
    assert Fraction(size.k, size.n) == rate
    assert size.n % 12 == 0
    assert abs(size.n - 64_800) <= 6_480


@pytest.mark.parametrize("rate", MAIN_RATES, ids=str)
def test_bits_of_low_degree_make_no_six_cycle(rate):
    code = ldpc_code(rate)
    matrix = matrix_of(code)[:, code.bit_degrees <= 3]
    linked = shared_bits(matrix)
    some = slice(0, 2 * code_size(rate).check_groups)  # The other checks are shifts of these.
    triangles = (linked[some] @ linked).multiply(linked[some]).sum(axis=1) // 2
    # The three checks of one bit are a triangle too, but no cycle.
    assert np.array_equal(triangles, matrix[some] @ (matrix.sum(axis=0) == 3))


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "7/8", "9/10"])
def test_two_information_bits_make_no_codeword_light_enough_for_a_floor(rate):
    code, size = ldpc_code(Fraction(rate)), code_size(Fraction(rate))
    low = np.flatnonzero(code.bit_degrees == 3)
    checks = np.sort(matrix_of(code).tocsc()[:, low].indices.reshape(-1, 3))
    weights = []
    for bit in range(0, len(low), size.group_size):
        others = np.delete(checks, bit, axis=0)
        toggles = np.sort(np.hstack([others, np.broadcast_to(checks[bit], others.shape)]))
        # The accumulator is 1 between alternate toggles. Some shift swaps the two cases.
        parity = (toggles[:, 1::2] - toggles[:, ::2]).sum(axis=1)
        weights.append(2 + np.minimum(parity, code.n - code.k - parity))
    # The union bound on QPSK at Shannon's limit, which lies below any SNR of use.
    snr = 4 ** float(code.rate) - 1
    bound = size.group_size * special.ndtr(-np.sqrt(snr * np.concatenate(weights))).sum() / 2
    print(f"\nrate {rate}: least weight {np.min(weights)}, frame error rate {bound:.0e}")
    assert bound < 1e-8


def test_information_part_is_quasi_cyclic():
    rate = Fraction(5, 6)
    code, size = ldpc_code(rate), code_size(rate)
    matrix = matrix_of(code)[:, : code.k]
    next_check = np.roll(np.arange(code.n - code.k), -size.check_groups)
    next_bit = np.roll(np.arange(code.k).reshape(-1, size.group_size), -1, axis=1).ravel()
    assert (matrix[next_check][:, next_bit] != matrix).nnz == 0


@pytest.mark.parametrize(
    ("rate", "digest"), [("2/3", "a6d9fdfc5d8a"), ("4/5", "591742fa9f28"), ("5/6", "4999427c045a")]
)
def test_codes_are_frozen(rate, digest):
    checks = ldpc_code(Fraction(rate)).checks
    content = checks.starts.astype("<i8").tobytes() + checks.columns.astype("<u4").tobytes()
    assert hashlib.sha256(content).hexdigest()[:12] == digest


@pytest.mark.parametrize(
    ("rate", "cure"),
    [("1/5", "from 1/4 to 24/25"), ("0.99", "from 1/4 to 24/25"), ("0.8333", "such as 5/6")],
)
def test_rates_without_a_code_are_refused(rate, cure):
    with pytest.raises(GraphError, match=cure):
        ldpc_code(Fraction(rate))


@pytest.mark.parametrize("count", [0, 1, 16, 35])
def test_encoder_equals_the_plain_one_for_any_number_of_words(small_code, count):
    information = np.random.default_rng(count).integers(0, 2, (count, small_code.k), np.uint8)
    expected = [encode_plain(small_code, word).tolist() for word in information]
    assert small_code.encode(information).tolist() == expected


def test_encoder_refuses_a_wrong_length(small_code):
    with pytest.raises(ValueError, match=f"takes {small_code.k} bits"):
        small_code.encode(np.zeros(small_code.n, np.uint8))


@pytest.mark.wide
def test_a_stored_code_is_the_constructed_one_and_a_damaged_one_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWPAS_CACHE", str(tmp_path))
    build, rate = ldpc_code.__wrapped__, Fraction(5, 6)
    constructed = build(rate).checks.columns
    with monkeypatch.context() as patch:
        patch.delattr("flowpas.blocks.fec.construction.address_table")
        assert np.array_equal(build(rate).checks.columns, constructed)
    (file,) = tmp_path.rglob("*.txt")
    file.write_text(file.read_text().replace("1", "2"))
    assert np.array_equal(build(rate).checks.columns, constructed)
