import numpy as np
import pytest

import flowpas

QUIET = {"symbols": 6000, "fiber.gamma": 0, "channels": 3, "rx.channel": "all"}
DEALINGS = [
    pytest.param(1, "symbols", marks=pytest.mark.wide),
    pytest.param(4, "symbols", marks=pytest.mark.wide),
    (4, "blocks"),
]


def comb(subcarriers=1, deal="symbols", **changes):
    pulse = {"pulse.subcarriers": subcarriers, "pulse.deal": deal}
    return flowpas.load("end_to_end", set=QUIET | pulse | changes)


def with_message(graph, channels):
    message = np.random.default_rng(0).integers(0, 2, (channels, 9001))
    graph.set({"symbols": None, "bits": {"type": "load_bits", "data": message}})
    graph.add("received", "capture").connect("deshaper -> received")
    return message


@pytest.mark.parametrize(("subcarriers", "deal"), DEALINGS)
def test_only_the_weak_channel_fails(subcarriers, deal):
    result = comb(subcarriers, deal, **{"launch.power_offsets": [0, 0, -8]}).run(threads=1)
    each, pooled = result.arrays["errors"], result.metrics["errors"]
    assert each["fer_by_channel"].tolist() == [0, 0, 1]
    assert (each["bit_errors_by_channel"] > 0).tolist() == [False, False, True]
    for name in ("bits", "bit_errors", "frames", "frame_errors", "invalid_words"):
        assert each[f"{name}_by_channel"].sum() == pooled[name]
    assert each["frequency_thz"].tolist() == result.arrays["snr"]["frequency_thz"].tolist()
    # So few frames say little, though every batch has the same share of failures.
    assert pooled["fer_ci95"] > 0.25


@pytest.mark.wide
@pytest.mark.parametrize(("subcarriers", "deal"), DEALINGS)
def test_files_come_back_on_every_channel(subcarriers, deal, tmp_path):
    graph = comb(subcarriers, deal)
    message = with_message(graph, 3)
    graph.add("saved", "save").connect("deshaper -> saved")
    result = graph.run(threads=1, out=tmp_path)
    assert np.array_equal(result.arrays["received"]["data"], message)
    assert np.array_equal(np.load(tmp_path / "saved.npy"), message)
    assert result.metrics["errors"]["bit_errors"] == 0


@pytest.mark.parametrize("length", [pytest.param(100, marks=pytest.mark.wide), 108])
def test_the_guard_leaves_each_shaper_block_on_one_subcarrier(length):
    shaper = {"type": "ccdm", "qam": 64, "length": length, "rate": 1.5}
    graph = comb(4, "blocks", channels=1, shaper=shaper)
    with_message(graph, 1)
    graph.add("sent", "capture").connect("signs -> sent")
    dag = graph.check()
    run = dag.nodes["pulse"]["block"].context.outputs["out"].deal_length
    guard = dag.nodes["signs"]["block"].guard
    assert run == length // 4
    assert guard % (4 * run) == 0
    assert guard >= dag.nodes["rx"]["block"].context.outputs["out"].transient

    sent = graph.run(threads=1).arrays["sent"]["data"][0]
    dealt = sent[:, : sent.shape[-1] // run * run].reshape(2, -1, run)
    # Every block of a constant composition has the same energy.
    energies = np.sum(abs(dealt) ** 2, axis=(0, 2))[guard // run + 1 :][:40]
    assert energies == pytest.approx(energies[0], rel=1e-5)


@pytest.mark.parametrize("is_finite", [pytest.param(False, marks=pytest.mark.wide), True])
def test_a_second_transmitter_at_another_baud_decodes(is_finite):
    graph = comb(channels=2, **{"pulse.baud": 32, "launch.offsets": [60, -60]})
    graph.add("main", "symbol_source", constellation="qpsk", polarizations=2)
    graph.add("main_pulse", "pulse_shaper", baud=50).add("main_launch", "wdm_launch")
    graph.add("mux", "combiner")
    graph.connect("main -> main_pulse -> main_launch -> mux -> fiber", "launch -> mux.other")
    message = with_message(graph, 2) if is_finite else None
    result = graph.run(threads=1)
    assert result.arrays["errors"]["bit_errors_by_channel"].tolist() == [0, 0]
    assert np.diff(result.arrays["errors"]["frequency_thz"]) == pytest.approx([-0.12])
    assert result.metrics["errors"]["net_rate_gbps"] == pytest.approx(4 * 2 * 32)
    if is_finite:
        assert np.array_equal(result.arrays["received"]["data"], message)
