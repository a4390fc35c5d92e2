import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowpas import GraphError
from flowpas.blocks.common.sections import effective_lengths, step_lengths
from flowpas.blocks.fiber import Amplifier, Span
from flowpas.blocks.fiber.full_field.solver import FullField

SETUP_2 = {"baud": 50e9, "spacing": 55e9, "polarizations": 2}


def link_of(spans=1, noise_figure=None, length=80, **fiber):
    span = Span(length=length, **fiber)
    return [span, Amplifier(gain=span.loss * length, noise_figure=noise_figure)] * spans


def auto_error_db(source, link):
    steps = max(FullField(link, source.signal, "auto").steps)
    converged = source.snr_db(source.through(link, max(4 * steps, 32)), link)
    return abs(source.snr_db(source.through(link, "auto"), link) - converged).max()


@pytest.mark.parametrize(
    ("signal", "link"),
    [
        (SETUP_2 | {"dbm": 11}, link_of(length=205, noise_figure=5)),
        pytest.param(SETUP_2 | {"dbm": 3}, link_of(20, noise_figure=5), marks=pytest.mark.wide),
        ({"dbm": 15}, link_of()),
        ({"dbm": 10}, link_of(dispersion=0.2)),
        ({"dbm": 6, "levels": 2}, link_of(loss=0, dispersion=-17)),
        ({"dbm": 3}, link_of(4, noise_figure=5, dispersion=0)),
        ({"channels": 3, "dbm": 3}, link_of(dispersion=0, dispersion_slope=0.07)),
        ({"channels": 3, "dbm": 10, "levels": 2}, link_of(length=1)),
        pytest.param(
            {"channels": 3, "spacing": 150e9, "levels": 2}, link_of(), marks=pytest.mark.wide
        ),
        pytest.param({"channels": 5, "dbm": 10}, link_of(), marks=pytest.mark.wide),
        ({"channels": 5, "dbm": -5, "levels": 2}, link_of(loss=0)),
        ({"channels": 3, "dbm": -8}, link_of(10, noise_figure=6)),
        pytest.param(
            {"channels": 3},
            (link_of() + link_of(1, 5, 17, dispersion=-80, gamma=5)) * 3,
            marks=pytest.mark.wide,
        ),
    ],
)
def test_auto_steps_are_within_three_hundredths_of_a_decibel(comb, signal, link):
    assert auto_error_db(comb(**signal), link) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_auto_steps_hold_on_a_random_link(comb, trial, seed):
    pick = np.random.default_rng(seed).choice
    baud = pick([16e9, 32e9, 64e9])
    fiber = {
        "length": pick([2, 20, 50, 80, 120, 250]),
        "loss": pick([0, 0.16, 0.2, 0.35]),
        "dispersion": pick([0.3, 2, -4, 8, 17, -17, 21]),
        "dispersion_slope": pick([None, 0.06]),
    }
    spans, channels = pick([1, 2, 5]), pick([1, 2, 3, 5])
    link = link_of(spans, pick([None, 5]), **fiber)
    kerr_phase = pick([0.1, 0.3, 1.0])
    watts = kerr_phase / (spans * channels * link[0].kerr_coefficient * link[0].effective_length)
    source = comb(
        channels=channels,
        baud=baud,
        spacing=baud * pick([1.1, 1.5, 2.5]),
        dbm=10 * np.log10(watts * 1e3),
        polarizations=pick([1, 2]),
        levels=pick([2, 8]),
        symbols=8192,
    )
    if source.snr_db(source.through(link, "auto"), link).min() < 0:
        pytest.skip("The noise drowns the signal.")
    assert trial("full field, random links", auto_error_db(source, link)) < 0.03


def test_half_the_steps_would_not_do_for_a_wide_band(comb):
    source, link = comb(channels=5), link_of()
    (steps,) = FullField(link, source.signal, "auto").steps
    halved, auto = (source.snr_db(source.through(link, n), link) for n in (steps // 2, steps))
    assert min(auto - halved) > 0.05


def test_ase_that_hides_the_error_saves_steps(comb):
    signal = comb(channels=5, dbm=-10, symbols=64).signal
    noisy, quiet = (FullField(link_of(10, figure), signal, "auto").steps[0] for figure in (6, None))
    assert noisy < quiet / 4


def test_warning_is_for_far_too_few_steps_only(comb):
    signal, link = comb(channels=11, dbm=-3.5, symbols=64).signal, link_of(20, 6, gamma=1.37)
    auto = FullField(link, signal, "auto").steps[0]
    assert f"takes {auto}" in FullField(link, signal, 100).doubt
    assert FullField(link, signal, auto * 3 // 4).doubt is None


def test_sixty_dbm_is_refused(comb):
    with pytest.raises(GraphError, match="Lower the launch power"):
        FullField(link_of(), comb(dbm=60, symbols=64).signal, "auto")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(length=st.floats(1e-3, 500), loss=st.floats(0, 0.6), count=st.integers(1, 3000))
def test_steps_add_up_to_the_span(length, loss, count):
    span = Span(length=length, loss=round(loss, 9))
    lengths = step_lengths(span, count)
    assert len(lengths) == count
    assert lengths.min() > 0
    assert lengths.sum() == pytest.approx(length)
    assert effective_lengths(span, lengths).sum() == pytest.approx(span.effective_length)
