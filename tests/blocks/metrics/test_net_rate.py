import numpy as np
import pytest

import flowpas
from flowpas import Graph


def run(graph, **changes):
    quick = {"symbols": 3000, "fiber.gamma": 0}
    return flowpas.load(graph, set=quick | changes).run(threads=1)


def test_setup_2_sends_400_gbps():
    air = run("setup2").metrics["air"]
    assert (air["net_rate"], air["net_rate_gbps"]) == pytest.approx((4, 400))
    assert air["spectral_efficiency"] == pytest.approx(400 / 55)
    assert "net_rate_is_bound" not in air


@pytest.mark.wide
def test_the_net_rate_is_the_data_that_the_decoder_delivers():
    result = run("end_to_end", **{"flip.bits": 2, "symbols": 100_000, "launch.power": 20})
    errors, code = result.metrics["errors"], result.blocks["signs"]
    qam_symbols = errors["frames"] * code["n"] / 6
    assert errors["net_rate"] == pytest.approx(errors["bits"] / qam_symbols, rel=1e-3)
    assert errors["net_rate"] == pytest.approx(result.metrics["air"]["net_rate"])


@pytest.mark.parametrize("channel", [0, 1, "all"])
def test_on_a_grid_a_channel_takes_the_spacing(channel):
    changes = {"channels": 3, "launch.spacing": 80, "rx.channel": channel, "mapper.dims": 2}
    air = run("setup2", **changes, **{"mapper.polarizations": 1}).metrics["air"]
    assert (air["net_rate_gbps"], air["spectral_efficiency"]) == pytest.approx((200, 2.5))
    assert air.get("total_rate_gbps") == (pytest.approx(600) if channel == "all" else None)


def test_off_a_grid_neighbours_share_their_gap():
    result = run("setup2", channels=3, **{"launch.offsets": [0, 100, -60], "rx.channel": "all"})
    each = result.arrays["air"]["spectral_efficiency_by_channel"]
    assert each == pytest.approx([400 / 80, 400 / 100, 400 / 60])
    assert result.metrics["air"]["spectral_efficiency"] == pytest.approx(1200 / 240)


def test_pilots_carry_nothing():
    graph = Graph().add("tx", "parts/pas_transmitter.yaml").add("air", "air")
    graph.add("pilots", "pilot_inserter", spacing=32).add("data", "pilot_remover")
    graph.connect("tx -> pilots -> data -> air", "tx -> air.sent").set({"symbols": 3000})
    assert graph.run(threads=1).metrics["air"]["net_rate"] == pytest.approx(4 * 31 / 32)


def test_symbols_without_a_code_give_a_bound():
    points = np.random.default_rng(0).choice([-3, -1, 1, 3], (4000, 2)) @ [1, 1j]
    graph = Graph().add("sent", "load_symbols", data=points, qam=16, probabilities="uniform")
    graph.add("air", "air").connect("sent -> air, air.sent")
    air = graph.run(threads=1).metrics["air"]
    assert (air["net_rate"], air["net_rate_is_bound"]) == (4, True)
    assert "net_rate_gbps" not in air
