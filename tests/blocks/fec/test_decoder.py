import itertools
from fractions import Fraction

import numpy as np
import pytest

from flowpas.blocks.fec import LdpcDecoder, decoder, ldpc_code, load_code
from flowpas.parallel import use_threads


def noisy_words(code, count, snr_db):
    """Codewords, and their LLRs after QPSK at this Es/N0."""
    rng = np.random.default_rng(1)
    sent = code.encode(rng.integers(0, 2, (count, code.k), np.uint8))
    snr = 10 ** (snr_db / 10)
    return sent, 2 * snr * (1 - 2.0 * sent) + 2 * np.sqrt(snr) * rng.standard_normal(sent.shape)


def test_beliefs_on_a_tree_are_the_exact_posteriors(alist_file):
    matrix = np.array([[1, 1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 1]])
    llrs = np.array([0.9, -0.4, 0.7, 0.2, 1.3, 0.8, -0.6])
    words = np.array(list(itertools.product([0, 1], repeat=7)))
    codewords = words[~(words @ matrix.T % 2).any(axis=1)]
    weights = np.exp(-codewords @ llrs)
    exact = np.log((weights @ (1 - codewords)) / (weights @ codewords))
    assert (matrix @ (exact < 0) % 2).any(), "the decoder would stop before it settles"

    decoded = LdpcDecoder(load_code(alist_file(matrix)), iterations=5).decode(llrs)
    np.testing.assert_allclose(decoded.llrs, exact, atol=1e-5)
    assert (decoded.iterations, decoded.is_codeword) == (5, False)


def test_decoder_equals_the_plain_one(small_code):
    _, llrs = noisy_words(small_code, 5, snr_db=2.5)
    codec = LdpcDecoder(small_code, iterations=5)
    fast = codec.decode(llrs)
    assert set(fast.is_codeword) == {False, True}
    for word, channel in enumerate(llrs):
        plain = codec.decode_plain(channel)
        np.testing.assert_allclose(fast.llrs[word], plain.llrs, atol=1e-3)
        assert fast.iterations[word] == plain.iterations
        assert fast.is_codeword[word] == plain.is_codeword


def test_no_layer_has_a_bit_twice_and_every_edge_is_in_one(alist_file, random_matrix):
    crowded = random_matrix(200, 300)
    crowded[:, 0] = 1
    for code in (ldpc_code(Fraction(5, 6)), load_code(alist_file(crowded))):
        codec = LdpcDecoder(code)
        for layer in np.split(codec._bits.reshape(-1, 64), codec._layer_starts[1:-1]):
            bits = layer[layer < code.n]
            assert len(np.unique(bits)) == len(bits)
        assert np.array_equal(np.bincount(codec._bits)[: code.n], code.bit_degrees)
        assert np.isfinite(codec.decode(np.linspace(-50, 500, code.n)).llrs).all()


@pytest.mark.parametrize("size", [50, np.inf])
def test_huge_llrs_with_wrong_signs_are_corrected_and_stay_finite(size):
    code = ldpc_code(Fraction(5, 6))
    sent, _ = noisy_words(code, 1, snr_db=0)
    llrs = size * (1 - 2.0 * sent)
    llrs[:, [0, 999, 40_000, 60_000, code.n - 1]] *= -1
    decoded = LdpcDecoder(code, iterations=100).decode(llrs)
    assert np.isfinite(decoded.llrs).all()
    assert np.array_equal(decoded.bits, sent)


def test_huge_llrs_far_from_any_codeword_stay_finite(small_code):
    llrs = np.random.default_rng(0).choice([-50, 50], (10, small_code.n))
    decoded = LdpcDecoder(small_code, iterations=100).decode(llrs)
    assert np.isfinite(decoded.llrs).all()
    assert (decoded.iterations == 100).all()


def test_codeword_takes_no_iteration_and_erasures_are_filled(small_code):
    sent, llrs = noisy_words(small_code, 2, snr_db=20)
    llrs[1, ::5] = 0
    decoded = LdpcDecoder(small_code).decode(llrs)
    assert np.array_equal(decoded.bits, sent)
    assert decoded.iterations[0] == 0


def test_threads_and_the_length_of_a_call_change_nothing(small_code, monkeypatch):
    _, llrs = noisy_words(small_code, 6, snr_db=1.5)
    with use_threads(1):
        alone = LdpcDecoder(small_code).decode(llrs)
    monkeypatch.setattr(decoder, "_EDGES_PER_CALL", 1)
    with use_threads(3):
        split = LdpcDecoder(small_code).decode(llrs.reshape(2, 3, -1))
    assert np.array_equal(split.llrs.reshape(6, -1), alone.llrs)
    assert np.array_equal(split.iterations.ravel(), alone.iterations)


def test_nan_and_wrong_lengths_are_refused(small_code):
    with pytest.raises(ValueError, match="NaN"):
        LdpcDecoder(small_code).decode(np.full(small_code.n, np.nan))
    with pytest.raises(ValueError, match="has 300 LLRs"):
        LdpcDecoder(small_code).decode(np.zeros(299))
