import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import Channel, GraphError
from flowpas.blocks.common import energy_filter as filters
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.common.intensity_overlap import Pulse, Pulses
from flowpas.blocks.common.link import Amplifier, Link, Span

PULSES = Pulses(Pulse(0.1), Pulse(0.1))


def uniform_link(spans=20, baud=32e9, rolloff=0.1, **fiber):
    span = Span(**{"length": 80, "gamma": 1.37, **fiber})
    elements = (span, Amplifier(gain=span.length * span.loss)) * spans
    return Link(baud=baud, rolloff=rolloff, spacing=50e9, elements=elements)


def root_raised_cosine(frequencies, rolloff):
    """At frequencies in units of the symbol rate."""
    beyond = np.clip(abs(frequencies) - (1 - rolloff) / 2, 0, rolloff)
    return np.sqrt((1 + np.cos(np.pi * beyond / rolloff)) / 2)


def dispersion(span, link, frequencies):
    """The phase per km."""
    w = 2 * np.pi * frequencies
    return span.beta2(link.wavelength) * w**2 / 2 - span.beta3(link.wavelength) * w**3 / 6


def literal_filter(link, offset, centre, lags, symbols=256, oversampling=16, steps=150, other=None):
    """gamma h(m): both pulses on one wide grid, and the midpoint rule along the fiber."""
    f = np.fft.fftfreq(symbols * oversampling, 1 / oversampling / link.baud)
    pulses = root_raised_cosine((f - [[centre], [centre + offset]]) / link.baud, link.rolloff)
    if other:
        pulses[1] = root_raised_cosine((f - centre - offset) / other.baud, other.rolloff)
    phase, total = np.zeros_like(f), np.zeros(len(lags))
    for span, power in link.spans():
        dz = span.length / steps
        for z in (np.arange(steps) + 0.5) * dz:
            spectra = pulses * np.exp(1j * (phase + dispersion(span, link, f) * z))
            own, other = (x / x.sum() for x in abs(np.fft.ifft(spectra)) ** 2)
            overlaps = [own @ np.roll(other, -m * oversampling) * oversampling for m in lags]
            total += (
                span.kerr_coefficient * power * np.exp(-span.alpha * z) * dz * np.array(overlaps)
            )
        phase += dispersion(span, link, f) * span.length
    return total


def test_setup_1_spm_coefficients():
    h = energy_filter(uniform_link()).at([0, 1, 10, 100])
    assert [round(x, digits) for x, digits in zip(h, (2, 2, 2, 3), strict=True)] == [
        15.54,
        9.05,
        4.07,
        0.464,
    ]


@pytest.mark.parametrize("offset", [0, 50e9, -50e9, 250e9])
def test_setup_1_coefficients_sum_to_twenty_effective_lengths(offset):
    assert round(energy_filter(uniform_link(), offset).coefficients.sum(), 1) == 423.4


@pytest.mark.parametrize(("threshold", "kept"), [(0, 1), (-8, 5), (-15, 41), (-20, 87)])
def test_thresholds_keep_the_central_coefficients(threshold, kept):
    whole = energy_filter(uniform_link())
    cut = whole.truncated(threshold)
    assert cut.lags.tolist() == list(range(-(kept // 2), kept // 2 + 1))
    assert np.array_equal(cut.coefficients, whole.at(cut.lags))


@pytest.mark.parametrize(
    ("spans", "baud", "megahertz"),
    [(1, 32, 2297), (10, 32, 172), (20, 32, 85), (40, 32, 42), (20, 16, 167), (20, 64, 43)],
)
def test_bandwidth_of_the_intra_polarization_filter(spans, baud, megahertz):
    spm = energy_filter(uniform_link(spans, baud * 1e9))
    assert spm.bandwidth() / 1e6 == pytest.approx(megahertz, abs=1)
    gain = abs(spm.response(spm.bandwidth()) / spm.response(0))
    assert gain == pytest.approx(math.sqrt(0.5), abs=1e-4)


def test_intra_is_twice_inter_except_for_a_symbol_on_itself():
    spm, xpm = energy_filter(uniform_link(2)), energy_filter(uniform_link(2), 50e9)
    assert np.array_equal(spm.intra[spm.lags != 0], 2 * spm.inter[spm.lags != 0])
    assert spm.intra[spm.lags == 0] == spm.inter[spm.lags == 0]
    assert np.array_equal(xpm.intra, 2 * xpm.inter)


def test_the_response_is_the_fourier_sum():
    xpm = energy_filter(uniform_link(2), 50e9)
    frequencies = np.array([0, 1e8, -3e9])
    terms = xpm.inter * np.exp(-2j * np.pi * np.outer(frequencies, xpm.lags) / 32e9)
    assert xpm.response(frequencies, "inter") == pytest.approx(terms.sum(axis=1))


def test_the_two_neighbours_filters_mirror_each_other():
    above, below = (energy_filter(uniform_link(3), offset) for offset in (50e9, -50e9))
    assert above.at(-below.lags) == pytest.approx(below.coefficients, abs=1e-12)


def test_sinc_pulses_without_loss_or_dispersion_have_a_closed_form():
    spm = energy_filter(uniform_link(1, rolloff=0, loss=0, dispersion=0))
    m = np.arange(1, 6)
    assert spm.at(0) == pytest.approx(80 * 2 / 3, rel=1e-4)
    assert spm.at(m) == pytest.approx(80 / (np.pi * m) ** 2, rel=1e-3)


def test_the_filter_is_continuous_in_the_rolloff():
    for one, other in [(0, 1e-6), (0.25, 0.250001), (0.5, 0.500001), (0.999999, 1)]:
        a, b = (energy_filter(uniform_link(1, rolloff=rolloff)) for rolloff in (one, other))
        assert a.at(b.lags) == pytest.approx(b.coefficients, abs=1e-4)


UNLIKE_SPANS = (
    Span(length=60, dispersion_slope=0.06),
    Amplifier(gain=9),
    Span(length=15, loss=0.5, dispersion=-100, dispersion_slope=-0.3, gamma=5, kerr="scalar"),
    Amplifier(gain=12),
    Span(length=30, loss=0, dispersion=4),
)


@pytest.mark.parametrize(
    ("elements", "rolloff", "offset", "centre"),
    [
        (UNLIKE_SPANS, 0.1, 0, 0),
        (UNLIKE_SPANS, 1, 70e9, -100e9),
        ((Span(length=80, dispersion=0, dispersion_slope=20),), 0.3, -50e9, 150e9),
        ((Span(length=80, dispersion=0, dispersion_slope=100),), 0.6, 0, 0),
    ],
)
def test_any_link_gives_the_literal_integral(elements, rolloff, offset, centre):
    link = Link(baud=32e9, rolloff=rolloff, elements=elements)
    lags = np.arange(-20, 21)
    found = energy_filter(link, offset, centre=centre)
    expected = literal_filter(link, offset, centre, lags)
    assert found.gamma * found.at(lags) == pytest.approx(expected, abs=1e-3 * expected.max())


@pytest.mark.wide
@pytest.mark.parametrize(("baud", "rolloff"), [(96e9, 0.2), (8e9, 0.5), (32e9, 0.9)])
def test_a_neighbour_of_another_baud_gives_the_literal_integral(baud, rolloff):
    link, lags = Link(baud=32e9, elements=UNLIKE_SPANS), np.arange(-30, 31)
    own = Channel(offset=40e9, baud=32e9, power=1)
    other = Channel(offset=-50e9, baud=baud, rolloff=rolloff, power=1)
    found = filters.filter_between(link, own, other)
    expected = literal_filter(link, 90e9, -40e9, lags, other=other)
    assert found.gamma * found.at(lags) == pytest.approx(expected, abs=1e-3 * expected.max())
    with pytest.raises(GraphError, match="factor of up to 128"):
        filters.filter_between(link, own, other.replace(baud=1e6))


@pytest.mark.parametrize("offset", [64e9, -64e9])
def test_xpm_turns_the_symbols_that_a_split_step_turns(offset):
    link = uniform_link(2, rolloff=0.2)
    symbols, oversampling, steps, power = 192, 8, 100, 1e-4
    f = np.fft.fftfreq(symbols * oversampling, 1 / oversampling / link.baud)
    own, other = (root_raised_cosine((f - c) / link.baud, link.rolloff) for c in (0, offset))
    # Row i holds a faint probe at symbol n[i], and the neighbour's one symbol at 0.
    n = np.arange(-48, 49, 6)
    probes = 1e-3 * own * np.exp(-2j * np.pi * f * n[:, None] / link.baud)
    spectrum = (np.vstack([probes, np.zeros_like(own)]) + other) * oversampling * math.sqrt(power)
    for span, _ in link.spans():
        dz = span.length / steps
        half_step = np.exp(0.5j * dispersion(span, link, f) * dz)
        for z in (np.arange(steps) + 0.5) * dz:
            field = np.fft.ifft(spectrum * half_step)
            turn = span.kerr_coefficient * np.exp(-span.alpha * z) * dz * abs(field) ** 2
            spectrum = np.fft.fft(field * np.exp(1j * turn)) * half_step
    spectrum *= np.exp(-1j * dispersion(span, link, f) * 2 * span.length)
    # The last row has no probe: it holds what the neighbour's own SPM spills into this band.
    measured = np.angle(np.sum((spectrum[:-1] - spectrum[-1]) * probes.conj(), axis=1))

    xpm = energy_filter(link, offset)
    predicted = xpm.gamma * power * 2 * xpm.at(n)
    assert measured == pytest.approx(predicted, abs=0.01 * predicted.max())
    assert abs(measured - predicted[::-1]).max() > 0.5 * predicted.max()


@given(
    st.floats(0.1, 150),
    st.floats(0, 1),
    st.floats(-25, 25),
    st.floats(0, 1),
    st.floats(-200e9, 200e9),
)
def test_the_sum_is_near_the_effective_length(length, loss, fiber_dispersion, rolloff, offset):
    span = Span(length=length, loss=round(loss, 3), dispersion=fiber_dispersion)
    h = energy_filter(Link(baud=32e9, rolloff=rolloff, elements=(span,)), offset).coefficients
    # The pulse train's intensity ripples at the symbol rate, by at most rolloff / pi.
    ripple = 2 * (rolloff / np.pi) ** 2
    assert h.min() >= 0
    assert h.sum() == pytest.approx(span.effective_length, rel=ripple + 1e-4)


def test_a_linear_link_keeps_its_filter():
    linear, nonlinear = energy_filter(uniform_link(2, gamma=0)), energy_filter(uniform_link(2))
    assert linear.gamma == 0
    assert linear.coefficients == pytest.approx(nonlinear.coefficients)


def test_a_filter_that_never_falls_has_no_bandwidth():
    assert energy_filter(uniform_link(1)).truncated(0).bandwidth() == math.inf


@pytest.mark.parametrize(
    ("link", "offset", "cause"),
    [
        (Link(baud=32e9), 0, "some fiber"),
        (uniform_link(baud=None), 0, "`baud`"),
        (uniform_link(rolloff=1.5), 0, "roll-off"),
        (uniform_link(), math.nan, "finite offset"),
        (uniform_link(baud=32e12), 0, "spread over more than"),
        (uniform_link(), 1e18, "walk off"),
    ],
)
def test_impossible_links_are_refused(link, offset, cause):
    with pytest.raises(GraphError, match=cause):
        energy_filter(link, offset)


@pytest.mark.parametrize("offset", [0, 50e9])
def test_panels_over_many_spans_equal_the_sum_span_by_span(offset, monkeypatch):
    link = uniform_link(spans=50, dispersion_slope=0.06)
    merged = energy_filter(link, offset)
    monkeypatch.setattr(filters, "_merged", lambda panel, rolloff: panel)
    plain = filters._integrate.__wrapped__(link, PULSES, offset, 0.0)
    assert abs(merged.at(plain.lags) - plain.coefficients).max() < 1e-5 * plain.coefficients.max()


def test_ten_times_the_spans_take_under_twice_the_transforms(monkeypatch):
    counts = []

    def count(point, delay, reach, rolloff):
        counts[-1] += 1
        return np.zeros(2 * reach + 1)

    monkeypatch.setattr(filters, "overlap_at", count)
    for spans in (100, 1000):
        counts.append(0)
        filters._integrate.__wrapped__(uniform_link(spans), PULSES, 0.0, 0.0)
    assert counts[1] < 2 * counts[0]
