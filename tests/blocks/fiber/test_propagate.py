import numpy as np
import pytest

from flowpas import FlowpasWarning, GraphError
from flowpas.blocks.fiber import Amplifier, Span, propagate

WAVELENGTH = 1550e-9
RATE = 1e12
TIME = (np.arange(2048) - 1024) / RATE
BOTH = pytest.mark.parametrize("method", ["tuned", "plain"])


def error_db(field, reference):
    return 10 * np.log10(np.sum(abs(field - reference) ** 2) / np.sum(abs(reference) ** 2))


def moments(field):
    weights = abs(field) ** 2
    centre = np.average(TIME, weights=weights)
    return centre, np.sqrt(np.average((TIME - centre) ** 2, weights=weights))


@BOTH
@pytest.mark.parametrize("gamma", [0, 1e-9])
def test_gaussian_pulse_widens_by_root_two_in_a_dispersion_length(method, gamma):
    pulse = np.exp(-((TIME / 20e-12) ** 2) / 2)
    length = 20e-12**2 / 21.6826e-24
    output = propagate(pulse, RATE, [Span(length=length, gamma=gamma)], method=method)
    assert moments(output)[1] / moments(pulse)[1] == pytest.approx(np.sqrt(2), rel=1e-4)
    assert np.sum(abs(output) ** 2) == pytest.approx(
        np.sum(pulse**2) * 10 ** (-0.02 * length), rel=1e-5
    )


@BOTH
@pytest.mark.parametrize("gamma", [0, 1e-9])
def test_group_delay_is_the_integral_of_dispersion_over_wavelength(method, gamma):
    offset = 200e9
    pulse = np.exp(-((TIME / 50e-12) ** 2) / 2 + 2j * np.pi * offset * TIME)
    span = Span(length=100, dispersion=1, dispersion_slope=0.08, gamma=gamma)
    # With the carrier exp(-j w0 t), a positive offset is a longer wavelength.
    shift_nm = 1e9 * (299_792_458 / (299_792_458 / WAVELENGTH - offset) - WAVELENGTH)
    delay_ps = 100 * (1 * shift_nm + 0.08 * shift_nm**2 / 2)
    centre, _ = moments(propagate(pulse, RATE, [span], method=method))
    assert centre * 1e12 == pytest.approx(delay_ps, abs=0.05)


@BOTH
@pytest.mark.parametrize(("kerr", "factor"), [("scalar", 1), ("manakov", 8 / 9)])
def test_fundamental_soliton_keeps_its_shape(method, kerr, factor):
    width, dispersion_length = 10e-12, 10e-12**2 / 21.6826e-24
    pulse = np.sqrt(1 / (factor * 1.3 * dispersion_length)) / np.cosh(TIME / width)
    if kerr == "manakov":
        pulse = np.outer([0.6, 0.8j], pulse)
    span = Span(length=10 * dispersion_length, loss=0, gamma=1.3, kerr=kerr)
    assert error_db(propagate(pulse, RATE, [span], method=method), pulse * np.exp(5j)) < -50


@BOTH
@pytest.mark.parametrize("steps", ["auto", 1, 7, 3000])
@pytest.mark.parametrize("loss", [0, 0.2])
def test_ten_watt_pulse_turns_by_gamma_p_l(method, steps, loss):
    pulse = np.sqrt(10) * np.exp(-((TIME[::8] / 200e-12) ** 2) / 2)
    span = Span(length=20, loss=loss, dispersion=0, gamma=1.3, kerr="scalar")
    alpha = loss / 4.342944819
    reach = (1 - np.exp(-alpha * 20)) / alpha if loss else 20
    expected = pulse * np.exp(-alpha * 10 + 1.3j * pulse**2 * reach)
    output = propagate(pulse, RATE / 8, [span], steps=steps, method=method)
    # Each step may round the power by float32's 2^-24, and the angle is 260 rad times that power.
    roundings = 4 + (1 if steps == "auto" else steps) / 2
    assert error_db(output, expected) < 20 * np.log10(260 * roundings * 2.0**-24)
    assert np.sum(abs(output) ** 2) == pytest.approx(np.sum(abs(expected) ** 2), rel=3e-4)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_tuned_solver_equals_the_plain_one_over_unlike_spans(comb, polarizations):
    source = comb(channels=3, dbm=6, polarizations=polarizations, symbols=256)
    # Twice the rate again keeps the mixing products away from the edge of the band.
    spectrum = np.fft.fftshift(np.fft.fft(source.field), axes=1)
    spectrum = np.pad(spectrum, ((0, 0), (spectrum.shape[1] // 2,) * 2))
    field = 2 * np.fft.ifft(np.fft.ifftshift(spectrum, axes=1))
    link = [
        Amplifier(gain=1),
        Span(length=60, dispersion_slope=0.06),
        Span(length=5, loss=0.5, dispersion=-80, gamma=5, kerr="scalar"),
        Amplifier(gain=10),
        Amplifier(gain=3),
        Span(length=30, gamma=0),
        Span(length=40, loss=0, dispersion=2),
    ]
    tuned = propagate(field, 2 * source.sample_rate, link)
    plain = propagate(field, 2 * source.sample_rate, link, method="plain")
    linear = [Span(length=(60 * 17 - 5 * 80 + 30 * 17 + 40 * 2) / 17, loss=0, gamma=0)]
    unturned = propagate(field, 2 * source.sample_rate, [*linear, Amplifier(gain=-6.5)])
    assert error_db(unturned, plain) > -10
    assert error_db(tuned, plain) < -80


def test_tuned_and_plain_solvers_give_one_snr_at_twofold_oversampling(comb):
    source = comb(baud=50e9, spacing=55e9, dbm=14, polarizations=2, symbols=2048)
    link = [Span(length=205), Amplifier(gain=41)]
    plain = propagate(source.field, source.sample_rate, link, steps=150, method="plain")
    tuned = source.through(link, 150)
    assert source.snr_db(tuned, link) == pytest.approx(source.snr_db(plain, link), abs=0.003)


@BOTH
@pytest.mark.parametrize("gamma", [0, 1.3])
def test_amplifier_noise_is_white_with_the_stated_density(method, gamma):
    link = [Span(length=80, gamma=gamma), Amplifier(gain=16, noise_figure=5)] * 2
    noise = propagate(np.zeros((2, 1 << 16)), 100e9, link, method=method, rng=1)
    power = 2 * (10**2.1 - 1) * 6.62607e-34 * 193.414e12 / 2 * 100e9
    parts = np.concatenate([noise.real, noise.imag]) / np.sqrt(power / 2)
    assert np.cov(parts) == pytest.approx(np.eye(4), abs=0.02)
    spectrum = abs(np.fft.fft(noise, norm="ortho")) ** 2 / power
    assert spectrum.reshape(2, 16, -1).mean(axis=(0, 2)) == pytest.approx(1, abs=0.04)


def test_far_too_few_steps_draw_a_warning(comb):
    source = comb(channels=5, symbols=256)
    with pytest.warns(FlowpasWarning, match="far too few"):
        propagate(source.field, source.sample_rate, [Span(length=80)], steps=10)


@pytest.mark.parametrize("shape", [(1,), (3,), (1, 5), (2, 1)])
def test_a_tiny_constant_field_keeps_its_shape(shape):
    output = propagate(np.full(shape, 0.01), 50e9, [Span(length=50)])
    assert abs(output) == pytest.approx(np.full(shape, 0.01 * 10**-0.5), rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"field": np.ones((100, 2))}, "polarizations, samples"),
        ({"field": []}, "shape"),
        ({"field": [1, np.nan]}, "finite"),
        ({"sample_rate": 0}, "positive"),
        ({"sample_rate": 1e18}, "Lower the sample rate"),
        ({"wavelength": 1550}, "metres"),
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"method": "fast"}, "tuned"),
        ({"elements": [80]}, "neither"),
        ({"elements": [Span(length=-1)]}, "negative"),
        ({"elements": [Span(length=np.inf)]}, "finite"),
        ({"elements": [Amplifier(gain=10, noise_figure=5)]}, "rng"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = {"field": np.full(8, 0.01), "sample_rate": 1e11, "elements": [Span(length=1)]}
    with pytest.raises(GraphError, match=message):
        propagate(**(arguments | change))
