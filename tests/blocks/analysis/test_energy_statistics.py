"""The functions on arrays, against closed forms and literal transcriptions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

from flowpas import Constellation, GraphError, SymbolsType
from flowpas.blocks.analysis import (
    Amplifier,
    Edi,
    EnergySpectrum,
    Link,
    Moments,
    Rds,
    Span,
    energy_dispersion_index,
    energy_filter,
    energy_spectrum,
    moments,
    running_digital_sum,
)
from flowpas.blocks.common.batches import Batches
from flowpas.testing import check_block

QAM = Constellation.uniform(16)
# Of uniform 16-QAM at unit mean energy.
VARIANCE = 0.32
LINK = Link(baud=32e9, power=2e-3, elements=(Span(length=80), Amplifier(gain=16)) * 4)
FUNCTIONS = [energy_spectrum, running_digital_sum, energy_dispersion_index, moments]


def uniform(*shape, seed=0):
    parts = np.random.default_rng(seed).choice([-3, -1, 1, 3], size=(2, *shape))
    return (parts[0] + 1j * parts[1]) * QAM.scale


def constant_composition(channels, blocks, length, seed=0):
    ordered = np.tile([1, 3], (2, channels, 1, blocks, length // 2))
    parts = np.random.default_rng(seed).permuted(ordered, axis=-1).reshape(2, channels, 1, -1)
    return (parts[0] + 1j * parts[1]) * QAM.scale


def assert_within_interval(result, name, expected, at_most):
    assert abs(result[name] - expected) < 1.5 * result[f"{name}_ci95"] < at_most, name


def test_the_spectrum_is_welchs():
    symbols = uniform(3, 2, 64 * 200)
    energy = abs(symbols) ** 2
    excess = (energy - energy.mean(axis=-1, keepdims=True)) / energy.mean() * LINK.power / 2
    x, y = excess[:, 0], excess[:, 1]
    result = energy_spectrum(symbols, LINK, segment=64)
    for name, sequence in {
        "x": x,
        "y": y,
        "aggregate_x": 2 * x + y,
        "aggregate_y": 2 * y + x,
    }.items():
        f, density = welch(sequence, 32e9, "hann", 64, detrend=False, return_onesided=False)
        expected = 10 * np.log10(density.mean(axis=0)[:33])
        np.testing.assert_allclose(result[f"{name}_db"][2:], expected[2:], atol=0.005)
        # The two lowest bins make up for the mean's removal: 4 / 3 in 399 segments.
        np.testing.assert_allclose(result[f"{name}_db"][:2], expected[:2], atol=0.03)
    np.testing.assert_allclose(result["frequency_mhz"], abs(f[:33]) / 1e6)


def test_independent_symbols_have_a_flat_spectrum_at_their_variance():
    result = energy_spectrum(uniform(8, 2, 1 << 16), LINK, segment=1024)
    spm = energy_filter(LINK)
    for name, weight, taps in (("x", 1, spm.intra), ("aggregate_x", 5, spm.inter)):
        variance = weight * VARIANCE * 1e-6
        for field, at_most in (("zero", 1), ("in_band", 0.4), ("high", 0.1)):
            level = 10 * np.log10(variance / 32e9)
            assert_within_interval(result, f"{name}_{field}_db", level, at_most)
        passed = 10 * np.log10(variance * np.sum(taps**2) / taps.sum() ** 2)
        assert_within_interval(result, f"{name}_filtered_db", passed, 0.3)
        assert result[f"{name}_dip_width_mhz"] == 0


def test_removing_the_measured_mean_leaves_no_false_dip():
    result = energy_spectrum(uniform(4000, 1, 64), segment=32)
    np.testing.assert_allclose(10 ** (result["x_db"][:4] / 10), VARIANCE, rtol=0.05)


@pytest.mark.wide
def test_a_constant_composition_has_the_dip_of_its_closed_form():
    length = 50
    result = energy_spectrum(constant_composition(16, 8000, length), segment=2048)
    f = result["frequency_per_symbol"]
    expected = VARIANCE * length / (length - 1) * (1 - (np.sinc(f * length) / np.sinc(f)) ** 2)
    np.testing.assert_allclose(result["x_db"][5:], 10 * np.log10(expected[5:]), atol=0.5)
    assert_within_interval(result, "x_dip_width_per_symbol", 0.443 / length, 0.05 / length)
    # At zero, the parabola (pi f l)^2 / 3 meets the window's mean square frequency, 1 / (3 N^2).
    depth = -10 * np.log10(np.pi**2 * (length**2 - 1) / 9 / 2048**2)
    assert_within_interval(result, "x_dip_depth_db", depth, 0.5)


def test_the_filtered_power_is_the_variance_of_the_filtered_energies():
    symbols = constant_composition(4, 2000, 50)
    taps = energy_filter(LINK).intra
    power = abs(symbols[:, 0]) ** 2 * LINK.power
    filtered = [np.convolve(row, taps / taps.sum(), "valid") for row in power]
    result = energy_spectrum(symbols, LINK)
    assert result["x_filtered_db"] == pytest.approx(10 * np.log10(np.var(filtered)), abs=0.1)
    edge = result["spm_intra_bandwidth_mhz"]
    assert np.interp(edge, result["frequency_mhz"], result["spm_intra_db"]) == pytest.approx(
        -3.01, abs=0.01
    )


@pytest.mark.wide
def test_intervals_cover_the_truth_about_19_times_in_20():
    width, index = [], []
    for seed in range(100):
        dip = energy_spectrum(constant_composition(2, 800, 20, seed), segment=256)
        error = dip["x_dip_width_per_symbol"] - 0.443 / 20
        width.append(abs(error) < dip["x_dip_width_per_symbol_ci95"])
        flat = energy_dispersion_index(uniform(8000, seed=seed), window=10)
        index.append(abs(flat["edi"] - VARIANCE) < flat["edi_ci95"])
    assert 85 <= sum(width) < 100
    assert 85 <= sum(index) < 100


@pytest.mark.wide
def test_noise_in_a_fine_spectrum_does_not_narrow_the_dip():
    spectra = [energy_spectrum(constant_composition(1, 2000, 28, seed)) for seed in range(20)]
    widths = [spectrum["x_dip_width_per_symbol"] for spectrum in spectra]
    assert np.mean(widths) == pytest.approx(0.443 / 28, rel=0.03)


def test_the_interval_of_a_mean_is_that_of_batch_means():
    values = np.random.default_rng(1).normal(size=96)
    batches = Batches()
    for value in values:
        batches.add({"sum": value, "count": 1})
    result = batches.estimate(lambda sums: {"mean": sums["sum"] / sums["count"]})
    assert result["mean"] == pytest.approx(values.mean())
    assert result["mean_ci95"] == pytest.approx(batches.ratio("sum", "count").half_width, rel=0.02)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(1, 3), st.integers(1, 2), st.integers(1, 12), st.integers(1, 150))
def test_both_running_sums_are_their_definitions(channels, polarizations, length, passes):
    symbols = uniform(channels, polarizations, length * passes)
    energy = abs(symbols) ** 2
    excess = (energy - energy.mean(axis=-1, keepdims=True)) / energy.mean()
    common, x = np.zeros((2, passes, length + 1))
    for k, t in np.ndindex(passes, length + 1):
        so_far = excess[..., k * length : k * length + t]
        common[k, t] = so_far.sum()
        x[k, t] = so_far.sum() + so_far[:, 0].sum()
    result = running_digital_sum(symbols, length)
    for name, sums in (("common", common), ("x", x)):
        np.testing.assert_allclose(result[f"{name}_trace"], sums[0], atol=1e-9)
        rms = np.sqrt(np.mean(sums**2, axis=0))
        np.testing.assert_allclose(result[f"{name}_rms_trace"], rms, atol=1e-6)
        assert result[f"{name}_rms"] == pytest.approx(np.sqrt(np.mean(sums[:, 1:] ** 2)), abs=1e-6)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(1, 40), st.integers(100, 3000))
def test_the_index_is_the_variance_over_the_mean_of_the_windowed_energy(window, count):
    symbols = uniform(2, count)
    windowed = [np.convolve(abs(row) ** 2, np.ones(window), "valid") for row in symbols]
    expected = np.mean(np.var(windowed, axis=1) / np.mean(windowed, axis=1))
    assert energy_dispersion_index(symbols, window)["edi"] == pytest.approx(expected)


def test_the_indices_have_their_closed_forms():
    result = energy_dispersion_index(uniform(4, 2, 100_000), window=30, forgetting=0.9)
    assert_within_interval(result, "edi", VARIANCE, 0.01)
    squares, total = (1 + 0.9**2) / (1 - 0.9**2), (1 + 0.9) / (1 - 0.9)
    assert_within_interval(result, "eedi", VARIANCE * squares / total, 0.01)
    # Only the two blocks that the window cuts add to its variance: (l + 1) / 6 symbols' each.
    shaped = energy_dispersion_index(constant_composition(4, 4000, 20), window=70)
    assert_within_interval(shaped, "edi", VARIANCE * 21 / 3 / 70, 0.002)


def test_the_moments_of_a_known_distribution():
    shaped = Constellation(16, (0.75, 0.25), rate=0.7)
    parts = np.random.default_rng(0).choice(
        [-3, -1, 1, 3], (2, 100_000), p=[1 / 8, 3 / 8, 3 / 8, 1 / 8]
    )
    result = moments((parts[0] + 1j * parts[1]) * shaped.scale, shaped)
    assert_within_interval(result, "mean_energy", 1, 0.02)
    assert_within_interval(result, "kurtosis", (2 * 21 + 2 * 3**2) / 6**2, 0.02)
    assert_within_interval(result, "entropy", 0.811278, 0.01)
    assert_within_interval(result, "rate_loss", 0.111278, 0.01)
    assert result["probability"].tolist() == [np.mean(abs(parts) == a) for a in (1, 3)]


@pytest.mark.parametrize(
    "sink", [EnergySpectrum(), Rds(length=70), Edi(window=9, forgetting=0.8), Moments()], ids=repr
)
@pytest.mark.parametrize("polarizations", [pytest.param(1, marks=pytest.mark.wide), 2])
def test_a_sink_streams_and_gives_curves_of_one_length(sink, polarizations):
    stream = SymbolsType(channels=2, polarizations=polarizations, constellation=QAM)
    result = check_block(sink, uniform(2, polarizations, 1501), stream)
    assert len({np.shape(value) for value in result.values()} - {()}) <= 1
    assert all(np.isfinite(value).all() for value in result.values())


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        (np.zeros(500), "only zeros"),
        (np.ones((500, 3)), "shape"),
        ([], "shape"),
        ([np.nan] * 500, "finite"),
    ],
)
def test_unusable_symbols_are_refused(function, symbols, message):
    with pytest.raises(GraphError, match=message):
        function(symbols)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (energy_spectrum, {"segment": 256}, "at least 512 symbols"),
        (energy_spectrum, {"segment": 33}, "even"),
        (running_digital_sum, {"block": 400}, "whole pass of 400"),
        (running_digital_sum, {"block": 0}, "above 0"),
        (energy_dispersion_index, {"window": 300}, "more symbols"),
        (energy_dispersion_index, {"forgetting": 1}, "at most"),
    ],
)
def test_settings_that_do_not_fit_are_refused(function, options, message):
    with pytest.raises(GraphError, match=message):
        function(uniform(300), **options)
