"""Both models against the split step, on the same symbols, at low power and without noise."""

from functools import cache

import numpy as np
import pytest

import flowpas

from .comparing import beside_the_fiber

SETUPS = {
    "setup1": {
        "baud": 32,
        "spacing": 50,
        "power": -15,
        "spans": 20,
        "span_length": 80,
        "gamma": 1.37,
    },
    "setup2": {
        "baud": 50,
        "spacing": 55,
        "power": -3,
        "spans": 1,
        "span_length": 205,
        "gamma": 1.3,
    },
}
TIERED_SETUPS = [pytest.param("setup1", marks=pytest.mark.wide), "setup2"]


@cache
def compare(setup, channels, model, channel=None, slope=None, symbols=16384, **options):
    """The errors that the model and the split step leave beside their mean complex gains."""
    link = SETUPS[setup]
    settings = {"channels": channels, "symbols": symbols, "flip.bits": 0, "fiber.ase": False}
    settings |= {"launch.power": link["power"], "rx.gain": "known", "rx.channel": channel}
    settings |= {"fiber.dispersion_slope": slope, "snr": None, "air": None, "ber": None}
    options |= {"ase": False, "gain": "known", "channel": channel, "dispersion_slope": slope}
    settings["model"] = {"type": model, **link, **options}
    graph = flowpas.load(
        setup, set=settings | {"selector.metric": "edi", "selector.metric.window": 3}
    )
    *received, sent = beside_the_fiber(graph)
    gains = (received * sent.conj()).sum(-1, keepdims=True)
    gains /= (abs(sent) ** 2).sum(-1, keepdims=True)
    return {"errors": received / gains - sent, "phases": np.angle(gains)}


def agreement(model, split_step):
    """The real part of the correlation, so that a wrong phase counts, and the power ratio in dB."""
    powers = np.vdot(model, model).real, np.vdot(split_step, split_step).real
    correlation = np.vdot(split_step, model).real / np.sqrt(np.prod(powers))
    return correlation, 10 * np.log10(powers[0] / powers[1])


@pytest.mark.parametrize("setup", TIERED_SETUPS)
@pytest.mark.parametrize("channels", [1, pytest.param(3, marks=pytest.mark.wide)])
def test_papers_triplets_hold_most_of_the_distortion(setup, channels):
    correlation, power = agreement(*compare(setup, channels, "perturbation_channel")["errors"])
    assert correlation >= 0.8
    # The triplets that are left out are nearly orthogonal to those that are kept.
    assert power == pytest.approx(20 * np.log10(correlation), abs=0.3)


@pytest.mark.parametrize(
    ("setup", "channels"),
    [
        ("setup2", 1),
        pytest.param("setup2", 3, marks=pytest.mark.wide),
        pytest.param("setup1", 1, marks=pytest.mark.wide),
    ],
)
def test_third_index_closes_the_gap(setup, channels):
    both = compare(setup, channels, "perturbation_channel", third_index=2)
    correlation, power = agreement(*both["errors"])
    assert correlation >= 0.95
    assert abs(power) < 0.5
    assert both["phases"][0] == pytest.approx(both["phases"][1], rel=0.02)


@pytest.mark.wide
def test_edge_channel_with_a_dispersion_slope():
    both = compare("setup2", 3, "perturbation_channel", channel=0, slope=0.5, third_index=2)
    assert agreement(*both["errors"])[0] >= 0.95


@pytest.mark.parametrize("setup", TIERED_SETUPS)
@pytest.mark.parametrize("channel", [0, pytest.param(1, marks=pytest.mark.wide)])
def test_lowpass_phase_has_the_split_steps_sign_size_and_direction(setup, channel):
    """The one neighbour lies on one side, so a filter that ran backwards would miss its XPM."""
    both = compare(setup, 2, "lowpass_channel", channel=channel, symbols=65536)
    model, split_step = both["errors"]
    assert both["phases"][0] == pytest.approx(both["phases"][1], rel=0.02)
    slope = np.vdot(model, split_step) / np.vdot(model, model)
    assert slope == pytest.approx(1, abs=0.1)
