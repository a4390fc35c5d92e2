import itertools
from functools import cache

import numpy as np
import pytest

from flowpas import GraphError
from flowpas.blocks.shaping import EssCode, KessCode, ess
from flowpas.blocks.shaping.bounds import Sphere
from flowpas.blocks.shaping.limbs import integers_to_bits
from flowpas.blocks.shaping.trellis import Trellis


@cache
def every_sequence(levels, length):
    sequences = np.array(list(itertools.product(range(1, 2 * levels, 2), repeat=length)))
    return sequences, (sequences**2).sum(axis=1), (sequences**4).sum(axis=1)


def least_bound(sums, bits):
    return int(np.sort(sums)[2**bits - 1])


def used_sequences(code):
    return code.encode(integers_to_bits(range(2**code.bits), code.bits))


@pytest.mark.parametrize(
    ("bits", "energy", "fourth"),
    [(162, 860, 16556), (163, 868, 17004), (164, 884, 17420), (166, 908, 18348)],
)
def test_least_bounds_equal_the_reference(bits, energy, fourth):
    assert EssCode(64, 108, bits).energy_bound == energy
    assert KessCode(64, 108, bits).fourth_power_bound == fourth


def test_length_4_with_bound_28_has_19_sequences():
    sphere = Sphere(levels=4, length=4, energy=(28 - 4) // 8)
    assert sphere.endings().sum() == 19
    assert Trellis(sphere, 5).count(0, (0, 0)) == 19


def test_mean_energy_is_that_of_the_used_sequences():
    assert EssCode(64, 108, 162).distribution @ [1, 9, 25, 49] == pytest.approx(7.8455, abs=5e-5)


@pytest.mark.parametrize(("qam", "levels", "length"), [(16, 2, 9), (64, 4, 6), (256, 8, 4)])
def test_default_spheres_equal_a_brute_force_list_at_every_rate(qam, levels, length):
    sequences, energies, fourths = every_sequence(levels, length)
    for bits in range(1, len(sequences).bit_length()):
        plain = EssCode(qam, length, bits)
        assert plain.energy_bound == least_bound(energies, bits)
        expected = sequences[energies <= plain.energy_bound][: 2**bits]
        assert np.array_equal(used_sequences(plain), expected)

        limited = KessCode(qam, length, bits)
        assert limited.fourth_power_bound == least_bound(fourths, bits)
        inside = fourths <= limited.fourth_power_bound
        assert limited.energy_bound == least_bound(energies[inside], bits)
        expected = sequences[inside & (energies <= limited.energy_bound)][: 2**bits]
        assert np.array_equal(used_sequences(limited), expected)


@pytest.mark.parametrize("energy", [None, 150, 158, 171, 10**12])
@pytest.mark.parametrize("fourth", [None, 6900, 9000, 10**15])
def test_given_bounds_equal_a_brute_force_list(energy, fourth):
    sequences, energies, fourths = every_sequence(8, 5)
    bits = 9
    allowed = (energies <= (energy or np.inf)) & (fourths <= (fourth or np.inf))
    if allowed.sum() < 2**bits:
        with pytest.raises(GraphError, match="Raise it to at least"):
            KessCode(256, 5, bits, energy, fourth)
        return
    if fourth is None:
        allowed &= fourths <= least_bound(fourths[allowed], bits)
    if energy is None:
        allowed &= energies <= least_bound(energies[allowed], bits)
    code = KessCode(256, 5, bits, energy, fourth)
    assert np.array_equal(used_sequences(code), sequences[allowed][: 2**bits])


def test_a_wide_energy_bound_keeps_lexicographic_order():
    code = EssCode(64, 108, 20, energy_bound=10**9)
    words = integers_to_bits([0b1110, 2**20 - 1], 20)
    amplitudes = code.encode(words)
    assert amplitudes.tolist() == [[1] * 106 + [7, 5], [1] * 98 + [7] * 10]
    assert np.array_equal(code.decode(amplitudes)[0], words)


def test_too_tight_a_bound_is_refused_with_the_least_that_works():
    with pytest.raises(GraphError, match="at least 860") as refusal:
        EssCode(64, 108, 162, energy_bound=859)
    assert refusal.value.param == "energy_bound"
    with pytest.raises(GraphError, match="at least 16556") as refusal:
        KessCode(64, 108, 162, fourth_power_bound=16555)
    assert refusal.value.param == "fourth_power_bound"


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (EssCode, (1024, 10_000, 36_000)),
        (EssCode, (256, 5000, 12_000)),
        (EssCode, (256, 2000, 100, 10**6)),
        (KessCode, (256, 900, 2162)),
        (KessCode, (1024, 108, 360)),
    ],
)
def test_too_large_a_trellis_is_refused(kind, arguments):
    with pytest.raises(GraphError, match=r"trellis beyond the limit.*ccdm"):
        kind(*arguments)


def test_ess_equals_pyrsess():
    peer = pytest.importorskip("pyrsess").ESS(860, 108, 8)
    code = EssCode(64, 108, 162)
    words = np.random.default_rng(2).integers(0, 2, (300, 162), np.uint8)
    words[0], words[1] = 0, 1
    amplitudes = peer.multi_encode(words)
    assert np.array_equal(code.encode(words), amplitudes)
    assert np.array_equal(code.decode(amplitudes)[0], peer.multi_decode(amplitudes))
    assert code.distribution == pytest.approx(peer.amplitude_distribution(), abs=1e-6)


@pytest.fixture
def cached_design(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWPAS_CACHE", str(tmp_path))
    code = KessCode(64, 108, 162)
    (path,) = (tmp_path / "shaping").iterdir()
    return code, path


def test_a_cached_design_needs_no_search_and_no_table(cached_design, monkeypatch):
    first, _ = cached_design
    with monkeypatch.context() as patch:
        patch.delattr(ess, "least_energy")
        patch.delattr(ess, "Trellis")
        second = KessCode(64, 108, 162)
    assert np.array_equal(second.distribution, first.distribution)
    assert second.fourth_power_bound == first.fourth_power_bound
    assert second.sequence(2**161) == first.sequence(2**161)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data.replace(b'["0x', b'["0x1')],
)
def test_a_damaged_cache_is_rebuilt(cached_design, damage):
    first, path = cached_design
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert KessCode(64, 108, 162).energy_bound == first.energy_bound
    assert path.read_bytes() == whole
