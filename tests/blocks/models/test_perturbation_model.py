"""The perturbation coefficients and their sum, against literal transcriptions."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowpas import GraphError, SymbolsType
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.common.link import Link
from flowpas.blocks.models import PerturbationChannel
from flowpas.blocks.models.coefficients import pair_of, perturbation_coefficients
from flowpas.blocks.models.neighbourhood import Neighbourhood
from flowpas.testing import run_block

SHORT = {"baud": 32, "spans": 2, "span_length": 50, "ase": False, "gain": "known"}


def symbols(channels, polarizations, count, seed=0):
    """16-QAM of unit mean energy over the whole array."""
    levels = np.random.default_rng(seed).choice([-3, -1, 1, 3], (2, channels, polarizations, count))
    s = levels[0] + 1j * levels[1]
    return (s / np.sqrt(np.mean(abs(s) ** 2))).astype(np.complex64)


def coefficients_of(block, channels, received, row):
    comb = Neighbourhood.around(
        block.extend_link(Link()), SymbolsType(channels=channels), received, None
    )
    return perturbation_coefficients(pair_of(comb, row, block.span, block.third_index))


def overlap_integral(block, offset, m, k, third):
    """h(m, k, l) from dispersed pulses in time, by quadrature along the fiber."""
    samples, period, baud = 4, 256, block.baud * 1e9
    f = np.fft.fftfreq(samples * period, 1 / samples)
    edge = np.clip((abs(f) - (1 - block.rolloff) / 2) / block.rolloff, 0, 1)
    beta2 = block.span.beta2(1550e-9) * baud**2
    points, weights = np.polynomial.legendre.leggauss(60)
    within = np.tile((points + 1) / 2 * block.span_length, block.spans)
    z = within + np.repeat(np.arange(block.spans), 60) * block.span_length
    profile = np.exp(-block.span.alpha * within) * np.tile(weights, block.spans)

    def pulse(delay, centre):
        phase = beta2 / 2 * (2 * np.pi * (f + centre / baud)) ** 2 * z[:, None]
        spectrum = np.cos(np.pi / 2 * edge) * np.exp(1j * (phase - 2 * np.pi * f * delay))
        return samples * np.fft.ifft(spectrum)

    own = pulse(0, 0).conj() * pulse(k, 0)
    other = pulse(m, offset) * pulse(m + k + third, offset).conj()
    return profile @ (own * other).sum(axis=1) / samples * block.span_length / 2


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize(
    ("loss", "dispersion"),
    [
        (0.2, 17),
        pytest.param(0, -8, marks=pytest.mark.wide),
        pytest.param(0.2, 0, marks=pytest.mark.wide),
        pytest.param(0, 0, marks=pytest.mark.wide),
    ],
)
def test_coefficients_equal_the_overlap_of_four_pulses(row, loss, dispersion):
    block = PerturbationChannel(**SHORT, third_index=2, loss=loss, dispersion=dispersion)
    h = coefficients_of(block, 3, 1, row)
    largest = abs(h.values).max()
    for m, k, third in [(0, 0, 0), (3, 0, 0), (-3, 1, 0), (2, -2, 1), (-1, 3, -2), (0, 0, 1)]:
        expected = overlap_integral(block, (row - 1) * 50e9, m, k, third)
        found = h.values[2 + third, h.most_k + k, m - h.first_m]
        assert abs(found - expected) < 1e-3 * largest


@pytest.mark.parametrize(
    "rolloff",
    [pytest.param(0, marks=pytest.mark.wide), 0.1, pytest.param(1, marks=pytest.mark.wide)],
)
@pytest.mark.parametrize("row", [0, 1, 2])
def test_lag_zero_is_the_energy_filter_read_as_a_correlation(rolloff, row):
    block = PerturbationChannel(baud=32, spans=5, rolloff=rolloff, dispersion_slope=0.057)
    h = coefficients_of(block, 3, 1, row)
    m = h.first_m + np.arange(h.values.shape[-1])
    expected = energy_filter(block.extend_link(Link()), (row - 1) * 50e9).at(-m)
    assert abs(h.values[0, h.most_k] - expected).max() < 5e-3 * expected.max()


def appendix(block, s, received, n):
    """r(n) of the Appendix's first equation, term by term, with the third index added."""
    channels, polarizations, count = s.shape
    margin = 500
    padded = np.zeros((channels, 2, count + 2 * margin), complex)
    padded[:, :polarizations, margin:-margin] = s
    n += margin
    own = padded[received]
    sums = np.zeros(2, complex)
    for row, (x, y) in itertools.product(range(channels), [(0, 1), (1, 0)]):
        h = coefficients_of(block, channels, received, row)
        third, k, m = np.indices(h.values.shape)
        third, k, m = third - block.third_index, k - h.most_k, m + h.first_m
        first, second, last = (
            padded[row][:, m + n],
            padded[row][:, k + m + third + n],
            own[:, k + n],
        )
        if row == received:
            terms = first[x] * second[x].conj() * last[x] + first[y] * second[y].conj() * last[x]
        else:
            terms = 2 * first[x] * second[x].conj() * last[x]
            terms += first[y] * second[y].conj() * last[x]
            terms += first[x] * second[y].conj() * last[y]
        sums[x] += np.sum(terms * h.values)
    gamma = 8 / 9 * block.gamma * 1e-3 * 10 ** (block.power / 10) / polarizations
    return (own[:, n] + 1j * gamma * sums)[:polarizations]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    channels=st.integers(1, 4),
    polarizations=st.integers(1, 2),
    third_index=st.integers(0, 2),
    dispersion=st.sampled_from([17, -4]),
    place=st.integers(0, 3),
)
@pytest.mark.filterwarnings("ignore:.*has a mean phase")
def test_block_equals_the_appendix(channels, polarizations, third_index, dispersion, place):
    received = place % channels
    block = PerturbationChannel(
        **SHORT, first_order=True, third_index=third_index, dispersion=dispersion, channel=received
    )
    s = symbols(channels, polarizations, 4500)
    r = run_block(block, s)[0]
    for n in [0, 1, *range(1780, 1960, 19), 3000, 4499]:
        assert r[:, n] == pytest.approx(appendix(block, s, received, n), abs=2e-6)


def test_mean_phase_is_kept_out_of_the_expansion():
    """Otherwise the distortion would stop growing as the power squared past a radian."""
    s = symbols(3, 2, 8000)

    def error(power):
        block = PerturbationChannel(**SHORT | {"gain": "phase", "spans": 4}, power=power)
        return np.mean(abs(run_block(block, s)[0] - s[1]) ** 2)

    assert error(6) / error(-14) == pytest.approx(1e4, rel=0.03)


def test_too_large_a_table_is_refused():
    with pytest.raises(GraphError, match=r"limit is 4 GiB.*xpm_channels"):
        run_block(PerturbationChannel(baud=128, spacing=150, spans=100), symbols(3, 1, 10))
