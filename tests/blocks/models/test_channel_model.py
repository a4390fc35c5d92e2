"""What both channel models share with the four blocks that they stand for."""

import numpy as np
import pytest

import flowpas
from flowpas import GraphError
from flowpas.blocks.common.link_blocks import link_downstream
from flowpas.blocks.fiber import FiberLink
from flowpas.blocks.models import LowpassChannel, PerturbationChannel
from flowpas.blocks.receiver import DspReceiver
from flowpas.blocks.transmitter import PulseShaper, WdmLaunch
from flowpas.testing import check_block, run_block

pytestmark = pytest.mark.parametrize("model", [LowpassChannel, PerturbationChannel])


def gaussian(*shape):
    parts = np.random.default_rng(0).normal(size=(2, *shape)) * np.sqrt(0.5)
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


@pytest.mark.parametrize(
    ("shape", "gain"),
    [
        pytest.param((1, 1, 200), "least_squares", marks=pytest.mark.wide),
        ((1, 1, 200), "known"),
        ((3, 2, 9000), "least_squares"),
        pytest.param((3, 2, 9000), "known", marks=pytest.mark.wide),
        pytest.param((2, 1, 70_000), "least_squares", marks=pytest.mark.wide),
        pytest.param((2, 1, 70_000), "known", marks=pytest.mark.wide),
    ],
)
def test_streams(model, shape, gain):
    assert check_block(model(baud=32, gain=gain), gaussian(*shape)).shape == (1, *shape[1:])


def test_defaults_describe_the_link_of_the_four_blocks(model):
    four = PulseShaper(baud=40), WdmLaunch(), FiberLink(), DspReceiver()
    defaults = {name: value for block in four for name, value in block.to_dict().items()}
    own = model(baud=40).to_dict()
    physical = own.keys() - {"type", "xpm_channels", "first_order", "form", "third_index"}
    assert {name: own[name] for name in physical} == {name: defaults[name] for name in physical}


@pytest.mark.parametrize("polarizations", [pytest.param(1, marks=pytest.mark.wide), 2])
def test_ase_follows_its_formula(model, polarizations):
    s = 3 * gaussian(1, polarizations, 100_000)
    r = run_block(model(baud=32, spans=4, gamma=0, power=-3, noise_figure=6, gain="known"), s)
    density = 4 * (10**2.2 - 1) * 6.62607e-34 * 299792458 / 1550e-9 / 2
    expected = density * 32e9 / (10**-3.3 / polarizations)
    assert np.mean(abs(r - s) ** 2) / 9 == pytest.approx(expected, rel=0.02)


def test_gain_choices(model):
    s = gaussian(1, 2, 20_000)
    gains = {}
    for gain in "least_squares", "phase", "known":
        r = run_block(model(baud=32, power=14, ase=False, gain=gain), s)
        gains[gain] = np.vdot(s, r) / np.vdot(s, s)
    assert gains["least_squares"] == pytest.approx(1, abs=1e-3)
    assert gains["phase"] == pytest.approx(abs(gains["known"]), abs=1e-3)
    # With Gaussian symbols, 3/2 gamma P L_eff.
    assert np.angle(gains["known"]) == pytest.approx(1.5 * 8 / 9 * 1.3 * 0.0251 * 21.17, rel=0.05)


def test_only_the_chosen_neighbours_act(model):
    s = gaussian(5, 1, 3000)
    s /= np.sqrt(np.mean(abs(s) ** 2, axis=-1, keepdims=True))
    near = run_block(model(baud=32, ase=False, xpm_channels=1), s)
    assert abs(near - run_block(model(baud=32, ase=False), s[1:4])).max() < 1e-5
    assert abs(near - run_block(model(baud=32, ase=False), s)).max() > 1e-3


def test_transient_covers_the_memory(model):
    s = gaussian(3, 1, 4000)
    s /= abs(s)
    block = model(baud=32, spans=4, ase=False, gain="known")
    graph = flowpas.load("examples/perturbation", set={"channels": 3, "link": None})
    graph.add("link", block).connect("signs -> link -> snr, air, ber")
    transient = graph.check().nodes["link"]["block"].context.outputs["out"].transient
    whole, later = run_block(block, s), run_block(block, s[..., 1000:])
    difference = abs(whole[..., 1000:] - later)
    assert difference[..., transient:].max() < 1e-5 < difference[..., : transient // 4].min()


def test_zeros_stay_zeros(model):
    assert not run_block(model(baud=32, ase=False), np.zeros((3, 1, 100), np.complex64)).any()


def test_lsas_learns_the_same_link_as_from_the_fiber(model):
    name = "lowpass_channel" if model is LowpassChannel else "perturbation_channel"
    links = [
        link_downstream(graph.check().nodes["selector"]["block"].context)
        for graph in (
            flowpas.load("setup1"),
            flowpas.load("examples/lowpass", set={"link.type": name}),
        )
    ]
    fiber, modelled = (link.replace(plan=(), transmitter=None) for link in links)
    assert fiber == modelled


def test_bad_settings_are_refused(model):
    with pytest.raises(GraphError, match="Choose from 0 to 2"):
        run_block(model(baud=32, channel=3), gaussian(3, 1, 10))
    with pytest.raises(GraphError, match="loses 4000 dB"):
        run_block(model(baud=32, span_length=20_000), gaussian(1, 1, 10))


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore:.*has a mean phase")
def test_first_order_warns_at_a_large_mean_phase(model):
    name = "lowpass_channel" if model is LowpassChannel else "perturbation_channel"
    settings = {"channels": 1, "symbols": 4000, "link.type": name, "link.first_order": True}
    loud, quiet = (
        flowpas.load("examples/lowpass", set=settings | {"link.power": power}).run().warnings
        for power in (0, -15)
    )
    assert "mean phase of about 1 rad" in loud[0]
    assert not quiet
