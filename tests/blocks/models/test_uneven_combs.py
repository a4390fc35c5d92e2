"""The models and the analysis sinks on combs of unlike channels, and on subcarriers."""

import numpy as np
import pytest

import flowpas
from flowpas import FlowpasWarning, GraphError
from flowpas.blocks.analysis import energy_filter, energy_spectrum
from flowpas.blocks.common.energy_filter import filter_between
from flowpas.blocks.common.link_blocks import link_beside

from .comparing import beside_the_fiber

pytestmark = pytest.mark.filterwarnings("ignore:.*(which drops|does not run|leads to no sink)")

COMB = {"offsets": [-160, 70, 0], "power": [-3, -1, -9], "power_offsets": [1, 2, 0]}
FIBER = {"span_length": 205, "ase": False}
NO_SCORES = dict.fromkeys(["snr", "air", "ber"])


def uneven(**changes):
    launch = {f"launch.{name}": value for name, value in COMB.items()}
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    settings = {"channels": 3, "symbols": 8192, "fiber.ase": False} | launch | NO_SCORES
    return flowpas.load("setup2", set=settings | changes)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("model", "least"),
    [
        ({"type": "lowpass_channel"}, 0.6),
        ({"type": "perturbation_channel", "third_index": 2}, 0.95),
    ],
)
def test_a_weak_channel_between_strong_ones_is_distorted_as_in_the_fiber(model, least):
    graph = uneven(rx__channel=2, model={"baud": 50, "channel": 2, **FIBER, **COMB, **model})
    predicted, true, sent = beside_the_fiber(graph)
    predicted, true = predicted - sent, true - sent
    overlap = np.vdot(predicted, true).real
    assert overlap / np.linalg.norm(predicted) ** 2 == pytest.approx(1, abs=0.06)
    assert overlap / np.linalg.norm(predicted) / np.linalg.norm(true) > least


def modelled(**model):
    settings = {f"link.{name}": value for name, value in (COMB | model).items()}
    return flowpas.load("examples/lowpass", set={"channels": 3, "symbols": 20_000} | settings)


@pytest.mark.wide
def test_the_lowpass_model_follows_the_raman_tilt():
    def slope(raman):
        model = {"type": "lowpass_channel", "baud": 50, "channel": 2, "raman": raman}
        graph = uneven(rx__channel=2, fiber__raman=400, model=model | FIBER | COMB)
        predicted, true, sent = beside_the_fiber(graph)
        predicted, true = predicted - sent, true - sent
        return np.vdot(predicted, true).real / np.linalg.norm(predicted) ** 2

    assert slope(400) == pytest.approx(1, abs=0.06)
    assert slope(0) != pytest.approx(1, abs=0.15)


@pytest.mark.wide
def test_a_models_noise_follows_the_gain_that_undoes_the_tilt():
    graphs = (modelled(gamma=0, channel=1, raman=raman) for raman in (0, 400))
    flat, tilted = (graph.run().metrics["snr"]["snr_db"] for graph in graphs)
    watts = 10 ** (np.add(COMB["power"], COMB["power_offsets"]) / 10 - 3)
    link = flowpas.load("examples/lowpass").check().nodes["link"]["block"]
    gains = np.exp(-0.4 * watts.sum() * link.span.effective_length * np.array(COMB["offsets"]))
    expected = 10 * np.log10(gains[1] / np.average(gains, weights=watts))
    assert tilted - flat == pytest.approx(expected, abs=0.05)


def test_the_perturbation_model_refuses_raman():
    with pytest.raises(GraphError, match="does not support `raman`"):
        flowpas.load("examples/perturbation", set={"link.raman": 0.028}).check()


def test_a_models_noise_follows_the_received_channels_power():
    snrs = [modelled(gamma=0, channel=row).run().metrics["snr"]["snr_db"] for row in (1, 2)]
    assert snrs[0] - snrs[1] == pytest.approx(10, abs=0.15)


def test_a_models_link_has_the_launchs_plan():
    link = link_beside(modelled().check().nodes["phase"]["block"].context)
    assert [channel.offset for channel in link.channels] == [-160e9, 70e9, 0]
    assert [one.power for one in link.channels] == pytest.approx(10 ** np.array([-3.2, -2.9, -3.9]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"subcarriers": 4}, "no parameter 'subcarriers'"),
        ({"power": [1, 2]}, "2 values in `power` for 3"),
        ({"power_offsets": [0, 90, 0]}, "at 89 dBm"),
    ],
)
def test_what_a_model_cannot_launch_is_refused(model, message):
    with pytest.raises(GraphError, match=message):
        modelled(**model).check()


def beside(sink, graph=None, **options):
    return (graph or uneven(rx=None)).add("sink", sink, **options).connect("signs -> sink")


def link_of(graph):
    return link_beside(graph.check().nodes["sink"]["block"].context)


def test_the_mean_phase_counts_the_neighbours_by_frequency_and_power():
    # Channel 0 is at an edge, beside channel 2. Two polarizations turn by 3/2 of their power.
    graph = beside("phase_noise", channel=0, xpm_channels=1)
    link = link_of(graph)
    own, _, neighbour = link.channels
    spm = energy_filter(link)
    km_watts = (
        1.5 * spm.coefficients.sum() * (own.power + neighbour.power) - spm.at(0) * own.power / 2
    )
    assert graph.run().metrics["sink"]["mean"] == pytest.approx(spm.gamma * km_watts, rel=0.005)


def with_other_transmitter():
    graph = uneven(rx=None).add("other", "symbol_source", constellation="qpsk", polarizations=2)
    graph.add("other_pulse", "pulse_shaper", baud=20).add("mux", "combiner")
    graph.add("other_launch", "wdm_launch", offsets=[-60])
    graph.connect("other -> other_pulse -> other_launch -> mux.other")
    return graph.connect("launch -> mux -> fiber")


def test_phase_noise_says_what_it_leaves_out():
    with pytest.warns(FlowpasWarning, match="leaves out the XPM from other_launch"):
        beside("phase_noise", with_other_transmitter()).check()
    with pytest.raises(GraphError, match="does not support subcarriers"):
        beside("phase_noise", uneven(rx=None, pulse__subcarriers=2)).check()


def test_the_filters_are_those_of_the_neighbours_in_the_plan():
    graph = beside("energy_filter", with_other_transmitter(), channel=2)
    link, curves = link_of(graph), graph.run().arrays["sink"]
    _, shorter, own, longer = link.plan
    for name, source in [("xpm_above", longer), ("xpm_below", shorter)]:
        expected = filter_between(link, own, source).at(curves["lag"])
        np.testing.assert_allclose(curves[f"{name}_inter_km"], expected)
    at_the_edge = beside("energy_filter", channel=1).run().arrays["sink"]
    assert "xpm_above_inter_km" in at_the_edge
    assert "xpm_below_inter_km" not in at_the_edge
    with pytest.raises(GraphError, match="has no channel 3"):
        beside("energy_filter", channel=3).check()


def test_the_filters_of_subcarriers_are_those_of_narrow_channels():
    even = {"rx": None, "launch__offsets": None}
    dealt = beside("energy_filter", uneven(**even, pulse__subcarriers=4))
    narrow = beside("energy_filter", uneven(**even, pulse__baud=12.5, launch__spacing=13.75))
    assert dealt.run().metrics["sink"] == pytest.approx(narrow.run().metrics["sink"])


@pytest.mark.wide
def test_the_spectrum_is_the_mean_over_all_carriers_at_their_powers():
    graph = beside("energy_spectrum", uneven(rx=None, pulse__subcarriers=2), segment=64)
    link = link_of(graph.add("kept", "capture").connect("signs -> kept"))
    arrays = graph.run(chunk=333).arrays
    densities = [
        energy_spectrum(symbols[:, owner::2], link.replace(baud=25e9, power=one.power / 2), 64)
        for one, symbols in zip(link.channels, arrays["kept"]["data"], strict=True)
        for owner in (0, 1)
    ]
    expected = np.mean([10 ** (density["x_db"] / 10) for density in densities])
    assert np.mean(10 ** (arrays["sink"]["x_db"] / 10)) == pytest.approx(expected, rel=0.03, abs=0)
    assert arrays["sink"]["frequency_mhz"][-1] == 12_500
