import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from flowpas import Bits, BitsType, Graph, GraphError, Source
from flowpas.blocks.shaping import (
    Ccdm,
    CcdmCode,
    Ess,
    EssCode,
    Ideal,
    Kess,
    KessCode,
    Shaper,
    Uniform,
    maxwell_boltzmann,
)
from flowpas.testing import check_block, run_block

DATA = np.random.default_rng(5).integers(0, 2, (2, 3600), np.uint8)


class Data(Source):
    def setup(self):
        self.left = DATA
        return BitsType(channels=2)

    def work(self, count) -> Bits:
        chunk, self.left = self.left[:, :count].copy(), self.left[:, count:]
        return chunk if chunk.size else None


def chain(shaper, flipping_bits):
    graph = Graph(symbols=None).add("data", Data).add("flip", "flipping_bits", bits=flipping_bits)
    return (
        graph.add("shaper", shaper).add("keep", "capture").connect("data -> flip -> shaper -> keep")
    )


def set_up(shaper, flipping_bits=0):
    return chain(shaper, flipping_bits).check().nodes["shaper"]["block"]


class Ternary(Shaper):
    def encode(self, index):
        return [2 * (index // 3**place % 3) + 1 for place in range(self.length)]

    def decode(self, amplitudes):
        return sum([1, 3, 5].index(value) * 3**place for place, value in enumerate(amplitudes))


@pytest.mark.parametrize(("kind", "code"), [(Ccdm, CcdmCode), (Ess, EssCode), (Kess, KessCode)])
@pytest.mark.parametrize("flipping_bits", [0, 3])
def test_candidates_start_with_their_number_and_share_the_data(kind, code, flipping_bits):
    graph = chain(kind(qam=64, length=24, rate=1.25), flipping_bits)
    amplitudes = graph.run(chunk=50).arrays["keep"]["data"]
    assert amplitudes.shape == (2, 2**flipping_bits, 120 * 24)
    plain = code(64, 24, 30 + flipping_bits)
    for candidate in range(2**flipping_bits):
        data = int("".join(map(str, DATA[1, -30:])), 2)
        assert amplitudes[1, candidate, -24:].tolist() == plain.sequence(candidate << 30 | data)

    shaper = graph.check().nodes["shaper"]["block"]
    words, valid = shaper.decode_batch(amplitudes.reshape(2, -1, 120, 24))
    assert valid.all()
    assert (words[..., shaper.flipping_bits :] == DATA.reshape(2, 1, 120, 30)).all()
    assert shaper.report()["rate_loss"] == pytest.approx(plain.rate_loss(flipping_bits))


@pytest.mark.parametrize(
    "shaper",
    [
        Ccdm(qam=256, length=50, rate=2.2),
        Ess(qam=64, length=20, rate=1.5, energy_bound=300),
        Kess(qam=64, length=20, rate=1.5),
        Ideal(qam=256, rate=2.4),
        Uniform(qam=256),
        pytest.param(Ternary(qam=64, length=20, rate=1.5), marks=pytest.mark.wide),
    ],
    ids=lambda shaper: shaper.type_name,
)
def test_streams_alike_in_any_chunks_with_no_flipping_block_or_an_idle_one(shaper):
    alone = check_block(shaper, DATA[:, :400])
    assert alone.shape[:2] == (2, 1)
    behind = chain(shaper, 0).run().arrays["keep"]["data"]
    direct = run_block(shaper, DATA)
    assert behind.shape == direct.shape
    # The two graphs name the block differently, which gives `ideal` other random numbers.
    assert np.array_equal(behind, direct) != isinstance(shaper, Ideal)


def test_word_length_is_exact_where_floating_point_rounds_up():
    assert 1.1 * 100 > 110
    assert set_up(Ess(qam=64, length=100, rate=1.1), 2).word_bits == 112
    shaper = set_up(Ccdm(qam=256, length=108, rate=2.4), 2)
    assert shaper.word_bits == 262
    assert shaper.constellation.rate == 260 / 108


def test_a_partial_last_word_is_padded_so_that_it_decodes():
    amplitudes = run_block(Ess(qam=64, length=20, rate=1.5), DATA[:1, :35])
    words, _ = EssCode(64, 20, 30).decode(amplitudes.reshape(2, 20))
    assert words.ravel().tolist() == DATA[0, :35].tolist() + [0] * 25


def test_uniform_labels_are_gray_and_invert():
    shaper = set_up(Uniform(qam=256))
    labels = ["000", "001", "011", "010", "110", "111", "101", "100"]
    words = np.array([list(map(int, label)) for label in labels], np.uint8)
    assert shaper.encode_batch(words).ravel().tolist() == [1, 3, 5, 7, 9, 11, 13, 15]
    decoded, valid = shaper.decode_batch(np.arange(1, 19, 2)[:, None])
    assert np.array_equal(decoded[:8], words)
    assert valid.tolist() == [True] * 8 + [False]
    assert (shaper.constellation.rate, shaper.constellation.rate_loss) == (3, 0)


@pytest.mark.parametrize(("qam", "rate"), [(16, 0.01), (64, 2), (256, 2.4), (1024, 3.999)])
def test_maxwell_boltzmann_has_the_entropy_and_the_form(qam, rate):
    distribution = maxwell_boltzmann(qam, rate)
    assert -distribution @ np.log2(distribution) == pytest.approx(rate, abs=1e-12)
    slopes = np.diff(np.log(distribution)) / np.diff(np.arange(1, qam**0.5, 2) ** 2)
    assert slopes == pytest.approx(slopes[0])
    assert slopes[0] <= 0


def test_ideal_draws_independent_amplitudes_at_the_rate():
    amplitudes = run_block(Ideal(qam=256, rate=2.4), np.zeros((2, 240_000), np.uint8))[:, 0]
    assert amplitudes.shape == (2, 100_000)
    expected = maxwell_boltzmann(256, 2.4)
    frequencies = np.bincount(amplitudes.ravel() // 2) / amplitudes.size
    assert (abs(frequencies - expected) < 4 * np.sqrt(expected / amplitudes.size)).all()
    correlations = np.corrcoef([amplitudes[0, 1:], amplitudes[0, :-1], amplitudes[1, 1:]])
    assert abs(correlations - np.eye(3)).max() < 4 / np.sqrt(100_000)
    assert not set_up(Ideal(qam=256, rate=2.4)).invertible


@pytest.mark.parametrize(
    ("shaper", "flipping_bits", "message"),
    [
        (Uniform(qam=64), 1, "flip.*`bits: 0`"),
        (Ideal(qam=64, rate=1.5), 2, "flip.*`bits: 0`"),
        (Ideal(qam=64, rate=2.1), 0, "at most 2"),
        (Ccdm(qam=64, length=108, rate=2), 0, "constant composition carry at most 205 bits"),
        (Ess(qam=64, length=108, rate=2), 1, "at most 216 bits.*has 217"),
        (Kess(qam=256, length=900, rate=2.4), 2, "trellis beyond the limit"),
        (Ccdm(qam=256, length=5000, rate=2.4), 16, "fewer flipping bits"),
    ],
)
def test_impossible_chains_are_refused_before_they_run(shaper, flipping_bits, message):
    with pytest.raises(GraphError, match=message):
        chain(shaper, flipping_bits).check()


def test_flipping_bits_need_a_shaper():
    graph = Graph(symbols=None).add("data", Data).add("flip", "flipping_bits", bits=1)
    with pytest.raises(GraphError, match="feeds no shaper"):
        graph.add("keep", "capture").connect("data -> flip -> keep").check()


def test_a_users_shaper_gets_a_distribution_and_a_safe_inverse():
    shaper = set_up(Ternary(qam=64, length=4, rate=1.25), flipping_bits=1)
    digits = [index // 3**place % 3 for index in range(64) for place in range(4)]
    assert shaper.constellation.probabilities == tuple(np.bincount(digits, minlength=4) / 256)
    words, valid = shaper.decode_batch(np.array([[5, 3, 1, 1], [5] * 4, [7] * 4, [2] * 4]))
    assert valid.tolist() == [True, False, False, False]
    assert words.tolist() == [[0, 0, 0, 1, 0, 1]] + [[0] * 6] * 3


def test_a_long_shapers_estimated_distribution_is_near_the_exact_one():
    code = EssCode(64, 40, 60)

    class Sampled(Shaper):
        def encode_batch(self, words):
            return code.encode(words)

    shaper = set_up(Sampled(qam=64, length=40, rate=1.5))
    assert shaper.constellation.probabilities == pytest.approx(code.distribution, abs=0.008)
    with pytest.raises(GraphError, match="no inverse"):
        shaper.decode_batch(np.ones((1, 40)))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"encode": Shaper.encode}, "needs a method `encode"),
        ({"encode": lambda self, index: None}, "gets None from `encode`"),
        ({"encode": lambda self, index: [1, 3]}, r"shape \(2,\).*4 amplitudes"),
        ({"encode": lambda self, index: [1, 3, 0, 1]}, "amplitude 0.*1 to 7"),
        ({"encode": lambda self, index: [1, 3, 257, 1]}, "amplitude 257"),
        ({"encode": lambda self, index: [1, 3, 5, 7]}, "two words the same"),
        ({"encode_batch": lambda self, words: words}, "from `encode_batch`"),
        ({"decode": lambda self, amplitudes: 0}, "inverse of `encode`"),
        ({"distribution": lambda self: [0.5, 0.5]}, "4 probabilities"),
        ({"distribution": lambda self: [0.5, 0.5, 0, 0]}, "entropy of 1"),
    ],
)
def test_a_faulty_shaper_is_told_what_to_mend(methods, message):
    with pytest.raises(GraphError, match=message):
        set_up(type("Faulty", (Ternary,), methods)(qam=64, length=4, rate=1.5))


@pytest.mark.wide
def test_setup_imports_no_compiler():
    script = """
import sys
from flowpas import BitsType
from flowpas.blocks.shaping import Ccdm, Ess, Kess
for kind in Ccdm, Ess, Kess:
    kind(qam=64, length=108, rate=1.5).setup(BitsType())
print(sorted({"numba", "scipy"} & sys.modules.keys()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.strip() == b"[]"


def test_the_manuals_examples_run():
    page = (Path(__file__).parents[3] / "docs" / "shapers.md").read_text("utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert set_up(names["Ternary"](qam=64, length=30, rate=1.5), 2).invertible
