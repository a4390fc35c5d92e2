import itertools
import math
from collections import Counter

import numpy as np
import pytest

from flowpas import GraphError
from flowpas.blocks.shaping import CcdmCode
from flowpas.blocks.shaping.limbs import bits_to_integers, integers_to_bits


def energy(composition):
    return sum(count * (2 * level + 1) ** 2 for level, count in enumerate(composition))


def multinomial(composition):
    return math.factorial(sum(composition)) // math.prod(map(math.factorial, composition))


def partitions(total, parts, largest):
    """Falling compositions. Sorting any other lowers its energy and keeps its permutations."""
    if parts == 1:
        yield (total,)
        return
    for first in range(-(-total // parts), min(total, largest) + 1):
        for rest in partitions(total - first, parts - 1, first):
            yield (first, *rest)


@pytest.mark.parametrize(
    ("length", "bits", "at_most"),
    [
        (108, 260, 3676),
        (108, 262, 3780),
        (180, 432, 5564),
        (180, 434, 5660),
        (300, 720, 8764),
        (900, 2160, 24636),
        (900, 2162, 24716),
        (1350, 3240, 36486),
    ],
)
def test_composition_meets_the_reference_energy(length, bits, at_most):
    composition = CcdmCode(256, length, bits).composition
    assert sum(composition) == length
    assert multinomial(composition) >= 2**bits
    assert energy(composition) <= at_most


@pytest.mark.parametrize(
    ("qam", "length"),
    [
        (16, 64),
        (64, 4),
        pytest.param(64, 108, marks=pytest.mark.wide),
        (256, 40),
        pytest.param(1024, 26, marks=pytest.mark.wide),
    ],
)
def test_composition_is_the_best_of_an_exhaustive_search_at_every_rate(qam, length):
    compositions = partitions(length, math.isqrt(qam) // 2, length)
    ranked = sorted((energy(each), -multinomial(each)) for each in compositions)
    most = max(-negated for _, negated in ranked).bit_length() - 1
    for bits in range(1, most + 1):
        best = next(entry for entry in ranked if -entry[1] >> bits)
        found = CcdmCode(qam, length, bits).composition
        assert (energy(found), -multinomial(found)) == best
    with pytest.raises(GraphError, match=f"at most {most} bits"):
        CcdmCode(qam, length, most + 1)


def test_words_spread_evenly_over_the_sorted_permutations():
    code = CcdmCode(64, 7, 8)
    multiset = np.repeat([1, 3, 5, 7], code.composition).tolist()
    ordered = sorted(set(itertools.permutations(multiset)))
    assert len(ordered) > 256
    expected = [list(ordered[word * len(ordered) // 256]) for word in range(256)]
    assert code.encode(integers_to_bits(range(256), 8)).tolist() == expected


def test_first_amplitude_follows_the_composition():
    code = CcdmCode(64, 10, 12)
    first = Counter(code.encode(integers_to_bits(range(4096), 12))[:, 0].tolist())
    for level, probability in enumerate(code.distribution):
        assert abs(first[2 * level + 1] - 4096 * probability) <= 1


@pytest.mark.parametrize(("qam", "length", "bits"), [(256, 180, 432), (16, 400, 300)])
def test_words_on_either_side_of_a_branch_defeat_no_rounding(qam, length, bits):
    code = CcdmCode(qam, length, bits)
    sequence = code.sequence(2**bits // 3)
    words = []
    for cut in range(1, length, 7):
        # The first permutation with this prefix, counted from the definition.
        left, rank = list(code.composition), 0
        for amplitude in sequence[:cut]:
            for lower in range(amplitude // 2):
                if left[lower]:
                    rank += multinomial([*left[:lower], left[lower] - 1, *left[lower + 1 :]])
            left[amplitude // 2] -= 1
        edge = -(-rank * 2**bits // multinomial(code.composition))
        words += [max(edge - 1, 0), edge]
    amplitudes = code.encode(integers_to_bits(words, bits))
    assert amplitudes.tolist() == [code.sequence(word) for word in words]
    assert bits_to_integers(code.decode(amplitudes)[0]) == words


@pytest.mark.parametrize(("qam", "length", "bits"), [(256, 108, 260), (256, 900, 2162)])
def test_random_words_never_need_the_plain_version(qam, length, bits, monkeypatch):
    code = CcdmCode(qam, length, bits)
    monkeypatch.setattr(code, "sequence", lambda index: pytest.fail("fell back"))
    words = np.random.default_rng(1).integers(0, 2, (500, bits), np.uint8)
    words[0], words[1] = 0, 1
    assert np.array_equal(code.decode(code.encode(words))[0], words)
