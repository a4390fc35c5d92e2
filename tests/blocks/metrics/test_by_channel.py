import math

import numpy as np
import pytest
from scipy.special import erfc

import flowpas
from flowpas import Constellation, FlowpasWarning, Graph
from flowpas.blocks.metrics import achievable_rate

QPSK = Constellation.uniform(4)
SNRS_DB = np.array([2.0, 9.0, 5.0])
CARRIER_THZ = 299_792.458 / 1550


def unlike_channels(seed, symbols, shared_noise=False):
    rng = np.random.default_rng(seed)
    sent = rng.choice([-1, 1], (3, 2, symbols, 2)) @ [1, 1j] * QPSK.scale
    noise = rng.normal(size=(1 if shared_noise else 3, 2, symbols, 2)) @ [1, 1j]
    return sent + noise * np.sqrt(10 ** (-SNRS_DB / 10) / 2)[:, None, None], sent


def scored(received, sent, **options):
    graph = Graph().add("got", "load_symbols", data=received)
    graph.add("sent", "load_symbols", data=sent, qam=4)
    graph.add("snr", "snr").add("air", "air").add("ber", "ber")
    graph.connect("got -> snr, air, ber", "sent -> snr.sent, air.sent, ber.sent")
    return graph.run(threads=1, **options)


def linear_link(**changes):
    quick = {"channels": 3, "symbols": 4000, "fiber.gamma": 0, "rx.channel": "all"}
    return flowpas.load("setup2", set=quick | changes)


def test_each_channel_has_its_own_figures_and_they_pool():
    received, sent = unlike_channels(0, 20_000)
    result = scored(received, sent)
    snr, air, ber = (result.arrays[sink] for sink in ("snr", "air", "ber"))
    assert "frequency_thz" not in snr
    assert (abs(snr["snr_db_by_channel"] - SNRS_DB) < 2 * snr["snr_db_by_channel_ci95"]).all()
    truth = erfc(np.sqrt(10 ** (SNRS_DB / 10) / 2)) / 2
    assert (abs(ber["ber_by_channel"] - truth) < 2 * ber["ber_by_channel_ci95"]).all()
    alone = [achievable_rate(got, own, QPSK) for got, own in zip(received, sent, strict=True)]
    assert air["air_by_channel"] == pytest.approx(alone, abs=1e-5)

    assert result.metrics["air"]["air"] == pytest.approx(np.mean(alone), abs=1e-5)
    assert result.metrics["ber"]["bit_errors"] == ber["bit_errors_by_channel"].sum()
    noise = np.mean(10 ** (-snr["snr_db_by_channel"] / 10))
    assert result.metrics["snr"]["snr_db"] == pytest.approx(-10 * math.log10(noise))


@pytest.mark.wide
def test_chunks_change_no_channels_figure():
    data = unlike_channels(1, 5000)
    np.testing.assert_equal(scored(*data).arrays, scored(*data, chunk=777).arrays)


@pytest.mark.wide
@pytest.mark.parametrize("shared_noise", [False, True])
def test_the_pooled_interval_holds_whether_or_not_channels_err_together(shared_noise):
    """A channel's mean noise power over N samples has a relative deviation of 1 / sqrt(N)."""
    runs = [scored(*unlike_channels(seed, 2048, shared_noise)) for seed in range(12)]
    noise = 10 ** (-SNRS_DB / 10)
    spread = noise.sum() if shared_noise else math.hypot(*noise)
    deviation_db = 10 / math.log(10) * spread / noise.sum() / math.sqrt(2 * 2048)
    widths = [run.metrics["snr"]["snr_db_ci95"] for run in runs]
    assert np.mean(widths) == pytest.approx(2.04 * deviation_db, rel=0.1)


def test_a_channel_of_a_comb_reads_as_when_it_is_received_alone():
    launch = {"launch.offsets": [70, -60, 0], "launch.power": [8, 11, 14]}
    together = linear_link(**launch).run(threads=1).arrays
    assert together["air"]["frequency_thz"] == pytest.approx(
        CARRIER_THZ + np.array([0.07, -0.06, 0])
    )
    assert np.diff(together["snr"]["snr_db_by_channel"]) == pytest.approx([3, 3], abs=0.2)
    alone = linear_link(**launch, **{"rx.channel": 1}).run(threads=1)
    assert "air_by_channel" not in alone.arrays["air"]
    for sink, name in [("snr", "snr_db"), ("air", "air"), ("ber", "ber")]:
        value, width = (together[sink][f"{name}_by_channel{end}"][1] for end in ("", "_ci95"))
        assert abs(value - alone.metrics[sink][name]) < 1.5 * width


def test_all_of_one_channel_is_a_list_of_one():
    result = linear_link(channels=1).run(threads=1)
    assert result.arrays["snr"]["snr_db_by_channel"].tolist() == [result.metrics["snr"]["snr_db"]]


def test_one_channel_of_dull_data_lowers_only_its_own_air(awgn_graph):
    bits = np.random.default_rng(0).integers(0, 2, (8, 60_000))
    bits[5] = 0
    awgn_graph.set({"channels": 8, "noise.snr": 40, "bits": {"type": "load_bits", "data": bits}})
    with pytest.warns(FlowpasWarning, match="counts only"):
        airs = awgn_graph.run(threads=1).arrays["air"]["air_by_channel"]
    assert airs == pytest.approx([4, 4, 4, 4, 4, 2, 4, 4], abs=0.01)
