import itertools

import numpy as np
import pytest

import flowpas
from flowpas import GraphError
from flowpas.blocks.shaping import Bess, BessCode, EssCode, band
from flowpas.blocks.shaping.limbs import integers_to_bits
from flowpas.testing import check_block


def every_sequence(levels, length):
    return np.array(list(itertools.product(range(1, 2 * levels, 2), repeat=length)))


def within(sequences, bound, width):
    length = sequences.shape[1]
    sums = np.cumsum(sequences.astype(int) ** 2, axis=1)
    near = abs(sums * length - np.arange(1, length + 1) * bound) <= width * length
    return near.all(axis=1) & (sums[:, -1] <= bound)


def assert_uses_the_first_of(code, sequences, inside):
    expected = np.flatnonzero(inside)[: 2**code.bits]
    used = code.encode(integers_to_bits(range(2**code.bits), code.bits))
    assert np.array_equal(used, sequences[expected])
    assert np.array_equal(np.flatnonzero(code.decode(sequences)[1]), expected)
    frequencies = np.bincount(used.ravel() // 2, minlength=code.levels) / used.size
    assert np.array_equal(code.distribution, frequencies)


@pytest.mark.parametrize(
    ("qam", "levels", "length", "width"),
    [(16, 2, 9, 3), (16, 2, 9, 7), (64, 4, 6, 9), (64, 4, 6, 26), (256, 8, 3, 40)],
)
def test_the_least_bound_and_its_sequences_equal_a_brute_force_list(qam, levels, length, width):
    sequences = every_sequence(levels, length)
    bounds = np.arange(length, length * (2 * levels - 1) ** 2 + 1, 8)
    sizes = np.array([within(sequences, bound, width).sum() for bound in bounds])
    assert (np.diff(sizes) < 0).any()
    most_bits = int(sizes.max()).bit_length() - 1
    for bits in range(1, most_bits + 1):
        code = BessCode(qam, length, bits, band=width)
        assert code.energy_bound == bounds[np.argmax(sizes >= 2**bits)]
        assert_uses_the_first_of(code, sequences, within(sequences, code.energy_bound, width))
    with pytest.raises(GraphError, match="at any energy bound"):
        BessCode(qam, length, most_bits + 1, band=width)


def test_a_given_bound_sets_the_line_even_where_no_block_has_that_sum():
    sequences = every_sequence(4, 5)
    for bound in range(40, 246, 7):
        inside = within(sequences, bound, 20)
        if inside.sum() >= 32:
            assert_uses_the_first_of(BessCode(64, 5, 5, bound, 20), sequences, inside)
        else:
            with pytest.raises(GraphError, match="leaves fewer"):
                BessCode(64, 5, 5, bound, 20)


def test_a_band_that_cuts_nothing_is_plain_ess():
    wide, plain = BessCode(64, 108, 162, band=10**30), EssCode(64, 108, 162)
    words = np.random.default_rng(1).integers(0, 2, (50, 162))
    assert wide.energy_bound == plain.energy_bound
    assert np.array_equal(wide.encode(words), plain.encode(words))
    assert np.array_equal(wide.distribution, plain.distribution)


def test_long_sequences_keep_to_the_default_band():
    code = BessCode(64, 108, 162)
    amplitudes = code.encode(np.random.default_rng(2).integers(0, 2, (2000, 162)))
    assert within(amplitudes, code.energy_bound, code.band).all()
    assert not within(amplitudes, code.energy_bound, code.band - 1).all()
    assert not code.decode(np.sort(amplitudes))[1].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": 0}, "whole band"),
        ({"band": 7.5}, "whole band"),
        ({"band": np.nan}, "whole band"),
        ({"band": 1}, "Widen the band"),
        ({"energy_bound": 800}, "at least 860"),
        ({"energy_bound": 6000}, "at most 5292"),
        ({"energy_bound": 860, "band": 40}, "Widen the band"),
    ],
)
def test_bounds_and_bands_that_cannot_work_are_refused(settings, message):
    with pytest.raises(GraphError, match=message):
        BessCode(64, 108, 162, **settings)


def test_the_limits_on_the_band_and_on_the_search_are_stated(monkeypatch):
    with pytest.raises(GraphError, match="Narrow the band"):
        BessCode(64, 1500, 2250, band=10_000)
    monkeypatch.setattr(band, "MAX_SEARCH_BRANCHES", 10**6)
    with pytest.raises(GraphError, match="searches no further"):
        BessCode(64, 108, 162, band=16)


def test_the_block_streams_its_code():
    bits = np.random.default_rng(3).integers(0, 2, (1, 30 * 40), np.uint8)
    amplitudes = check_block(Bess(qam=64, length=20, rate=1.5, band=40), bits)
    expected = BessCode(64, 20, 30, band=40).encode(bits.reshape(40, 30))
    assert np.array_equal(amplitudes.ravel(), expected.ravel())


@pytest.mark.parametrize("flipping_bits", range(5))
def test_setup2_takes_it_with_any_flipping_bits(flipping_bits):
    dag = flowpas.load("setup2", set={"shaper.type": "bess", "flip.bits": flipping_bits}).check()
    assert dag.nodes["shaper"]["block"].code.bits == 162 + flipping_bits


@pytest.mark.wide
def test_it_gains_over_ess_on_setup2():
    plain, banded = (
        flowpas.load("setup2", set={"shaper.type": kind, "symbols": 20_000}).run().metrics
        for kind in ("ess", "bess")
    )
    assert banded["snr"]["snr_db"] > plain["snr"]["snr_db"] + 0.5
    assert banded["air"]["air"] > plain["air"]["air"] + 0.05
