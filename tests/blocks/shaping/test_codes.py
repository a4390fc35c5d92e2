"""What holds for every shaping code."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import GraphError
from flowpas.blocks.shaping import BessCode, CcdmCode, EssCode, KessCode
from flowpas.blocks.shaping.limbs import bits_to_integers, integers_to_bits
from flowpas.parallel import use_threads

KINDS = [BessCode, CcdmCode, EssCode, KessCode]
CODES = [
    (BessCode, 16, 1, 1),
    (BessCode, 64, 108, 166),
    (BessCode, 64, 108, 216),
    (BessCode, 256, 108, 260),
    (BessCode, 1024, 30, 100),
    (CcdmCode, 16, 2, 1),
    (CcdmCode, 16, 200, 128),
    (CcdmCode, 64, 108, 162),
    (CcdmCode, 256, 900, 2162),
    (CcdmCode, 256, 1000, 20),
    (CcdmCode, 1024, 300, 1100),
    pytest.param((CcdmCode, 1024, 5000, 17000), marks=pytest.mark.wide),
    (EssCode, 16, 1, 1),
    (EssCode, 16, 112, 112),
    (EssCode, 64, 108, 166),
    (EssCode, 256, 108, 260),
    pytest.param((EssCode, 1024, 42, 168), marks=pytest.mark.wide),
    (KessCode, 16, 80, 56),
    (KessCode, 64, 108, 162),
    (KessCode, 256, 30, 66),
    (KessCode, 1024, 6, 17),
]


@cache
def build(kind, *arguments):
    return kind(*arguments)


def assert_round_trip(code, indices):
    words = integers_to_bits(indices, code.bits)
    amplitudes = code.encode(words)
    assert amplitudes.dtype == np.uint8
    assert amplitudes.tolist() == [code.sequence(index) for index in indices]
    assert [code.index(sequence) for sequence in amplitudes.tolist()] == indices
    decoded, valid = code.decode(amplitudes)
    assert valid.all()
    assert np.array_equal(decoded, words)


@pytest.mark.parametrize("spec", CODES, ids=lambda spec: f"{spec[0].__name__}{spec[1:]}")
def test_compiled_and_plain_maps_agree_and_invert(spec):
    code = build(*spec)
    drawn = np.random.default_rng(0).integers(0, 2, (3, code.bits), np.uint8)
    top = 2**code.bits
    assert_round_trip(code, [0, 1, top // 2 - 1, top // 2, top - 1, *bits_to_integers(drawn)])


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_word_of_any_small_code_makes_the_round_trip(kind, data):
    qam = data.draw(st.sampled_from([16, 64, 256, 1024]))
    length = data.draw(st.integers(8, 40 if kind in (BessCode, KessCode) else 150))
    code = kind(qam, length, data.draw(st.integers(1, int(0.28 * length * np.log2(qam / 4)))))
    top = 2**code.bits - 1
    assert_round_trip(code, [0, top, *data.draw(st.lists(st.integers(0, top), max_size=4))])


@pytest.mark.parametrize("kind", KINDS)
def test_exactly_the_used_sequences_decode_and_give_the_distribution(kind):
    code = kind(64, 7, 8)
    used = code.encode(integers_to_bits(range(256), 8))
    every = np.array(list(itertools.product([1, 3, 5, 7], repeat=7)), np.uint8)
    words, valid = code.decode(every)
    assert np.array_equal(every[valid], used)
    assert not words[~valid].any()
    assert [code.index(row) is not None for row in every[::5].tolist()] == valid[::5].tolist()

    frequencies = np.bincount(used.ravel() // 2, minlength=4) / used.size
    assert np.array_equal(code.distribution, frequencies)
    entropy = -sum(p * np.log2(p) for p in frequencies if p)
    assert code.rate_loss(flipping_bits=2) == pytest.approx(entropy - 6 / 7)


@pytest.mark.parametrize("kind", KINDS)
def test_corrupted_sequences_are_flagged_or_belong_to_another_word(kind):
    code = build(kind, 64, 108, 162)
    rng = np.random.default_rng(3)
    amplitudes = code.encode(rng.integers(0, 2, (400, 162)))
    amplitudes[:200] = rng.permuted(amplitudes[:200], axis=1)
    amplitudes[200:, 50] = rng.choice([1, 3, 5, 7], 200)
    amplitudes[-1] = 7
    words, valid = code.decode(amplitudes)
    assert 0 < valid.sum() < 400
    assert valid.tolist() == [code.index(row) is not None for row in amplitudes.tolist()]
    assert np.array_equal(code.encode(words[valid]), amplitudes[valid])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("value", [0, 2, 9, -1, 257, 1.5, np.nan])
def test_a_value_outside_the_alphabet_is_flagged(kind, value):
    code = build(kind, 64, 108, 162)
    amplitudes = code.encode(np.zeros((2, 162), bool)).astype(type(value))
    amplitudes[1, 0] = value
    assert code.decode(amplitudes)[1].tolist() == [True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_batches_and_threads_change_nothing(kind):
    code = build(kind, 64, 108, 162)
    words = np.random.default_rng(4).integers(0, 2, (3, 701, 162), np.uint8)
    with use_threads(3):
        amplitudes = code.encode(words)
        decoded, valid = code.decode(np.asfortranarray(amplitudes))
    assert np.array_equal(decoded, words)
    assert valid.shape == (3, 701)
    with use_threads(1):
        assert np.array_equal(code.encode(words[1, 5:]), amplitudes[1, 5:])
        assert np.array_equal(code.encode(words[2, 700]), amplitudes[2, 700])
    assert code.encode(words[:, :0]).shape == (3, 0, 108)
    assert code.decode(amplitudes[:, :0])[0].shape == (3, 0, 162)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((32, 10, 5), "16, 64, 256 or 1024"),
        ((64, 0, 5), "1 to 10000"),
        ((64, 10**9, 5), "1 to 10000"),
        ((64, 10, 0), "whole number from 1"),
        ((64, 10, 7.5), "whole number from 1"),
        ((64, 10, 21), "at most 20 bits"),
    ],
)
def test_impossible_codes_are_refused(kind, arguments, message):
    with pytest.raises(GraphError, match=message):
        kind(*arguments)


def test_malformed_arrays_are_refused():
    code = EssCode(64, 4, 4)
    with pytest.raises(GraphError, match=r"\(\.\.\., 4\)"):
        code.encode([0, 1, 0])
    with pytest.raises(GraphError, match="other than 0 and 1"):
        code.encode([0, 1, 256, 0])
    with pytest.raises(GraphError, match="no word of 4 bits"):
        code.sequence(16)
