import math

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import erfc, erfcinv

from flowpas import Constellation, GraphError, SymbolsType
from flowpas.blocks.common.batches import Batches
from flowpas.blocks.metrics import Air, Ber, Snr, achievable_rate, bit_error_rate, effective_snr
from flowpas.blocks.receiver import llrs
from flowpas.testing import check_block, run_block

SHAPED = Constellation(64, (0.5, 0.3, 0.15, 0.05), 1.5)
GRAY = {7: "010", 5: "011", 3: "001", 1: "000", -1: "100", -3: "101", -5: "111", -7: "110"}


def transmit(constellation, count, snr_db):
    rng = np.random.default_rng(1)
    parts = rng.choice(constellation.amplitudes, (2, count), p=constellation.probabilities)
    sent = [1, 1j] @ (parts * rng.choice([-1, 1], (2, count))) * constellation.scale
    noise = [1, 1j] @ rng.normal(size=(2, count)) * math.sqrt(10 ** (-snr_db / 10) / 2)
    return {"received": sent + noise, "sent": sent}


def paper_metrics(received, sent):
    """The paper's three equations, over the 64 points in two dimensions."""
    pairs = [(i, q) for i in GRAY for q in GRAY]
    points = np.array([complex(i, q) for i, q in pairs]) * SHAPED.scale
    labels = np.array([[int(bit) for bit in GRAY[i] + GRAY[q]] for i, q in pairs])
    amplitude_probability = dict(zip((1, 3, 5, 7), SHAPED.probabilities, strict=True))
    prior = np.array(
        [amplitude_probability[abs(i)] * amplitude_probability[abs(q)] / 4 for i, q in pairs]
    )
    variance = np.mean(abs(sent - received) ** 2)
    equivocation = errors = 0
    for r, s in zip(received, sent, strict=True):
        posterior = prior * np.exp(-(abs(r - points) ** 2) / variance)
        for level, bit in enumerate(labels[np.argmin(abs(s - points))]):
            right = posterior[labels[:, level] == bit].sum() / posterior.sum()
            equivocation -= np.log2(right) / len(sent)
            errors += right < 0.5
    rate_loss = -sum(p * np.log2(p) for p in SHAPED.probabilities) - 1.5
    ber = errors / len(sent) / 6
    return {
        "snr_db": 10 * np.log10(np.mean(abs(sent) ** 2) / variance),
        "air": -np.sum(prior * np.log2(prior)) - equivocation - 2 * rate_loss,
        "ber": ber,
        "q_db": 20 * np.log10(np.sqrt(2) * erfcinv(2 * ber)),
    }


@pytest.mark.parametrize("jig", [run_block, pytest.param(check_block, marks=pytest.mark.wide)])
def test_each_metric_equals_its_equation(jig):
    data = transmit(SHAPED, 3000, 12)
    expected = paper_metrics(**data)
    measured = {}
    for sink in (Snr(), Air(), Ber()):
        measured |= jig(sink, data, SymbolsType(constellation=SHAPED))
    assert {key: measured[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert effective_snr(**data) == pytest.approx(expected["snr_db"])
    assert achievable_rate(**data, constellation=SHAPED) == pytest.approx(expected["air"], rel=1e-5)
    assert bit_error_rate(**data, constellation=SHAPED) == pytest.approx(expected["ber"])


def test_noiseless_symbols_give_the_full_rate_and_a_bound_on_q():
    sent = transmit(SHAPED, 1000, 10)["sent"]
    data, stream = {"received": sent, "sent": sent}, SymbolsType(constellation=SHAPED)
    assert run_block(Air(), data, stream)["air"] == pytest.approx(2 * (1 + 1.5))
    assert run_block(Snr(), data, stream)["snr_db"] > 130
    ber = run_block(Ber(), data, stream)
    assert (ber["ber"], ber["q_is_bound"]) == (0, True)
    assert ber["q_db"] == pytest.approx(20 * np.log10(np.sqrt(2) * erfcinv(2 * 3 / 6000)))


def test_an_unused_amplitude_leaves_the_llrs_finite():
    constellation = Constellation(64, (0.6, 0.4, 0.0, 0.0), 0.9)
    for variance in (0, 1e-3, 10):
        assert np.isfinite(
            llrs(np.linspace(-30, 30, 101) * (1 + 1j), constellation, variance)
        ).all()


def test_sent_symbols_off_the_grid_are_refused():
    noisy = transmit(SHAPED, 100, 10)["received"]
    with pytest.raises(GraphError, match="not points of its 64-QAM"):
        run_block(Air(), {"received": noisy, "sent": noisy}, SymbolsType(constellation=SHAPED))


@pytest.mark.parametrize(
    "ratio",
    [None, pytest.param(2, marks=pytest.mark.wide), "5/2", pytest.param(8, marks=pytest.mark.wide)],
)
def test_uniform_16_qam_at_15_db_has_the_closed_form_ber(awgn_graph, ratio):
    graph = awgn_graph.set({"symbols": 200_000})
    if ratio:
        graph.add("pulse", "pulse_shaper", baud=32, samples_per_symbol=ratio).add(
            "rx", "dsp_receiver"
        )
        graph.connect("signs -> pulse -> noise -> rx -> snr, air, ber", "signs -> rx.sent")
    metrics = graph.run().metrics
    closed_form = 3 / 8 * erfc(math.sqrt(10**1.5 / 10))
    assert abs(metrics["ber"]["ber"] - closed_form) < 1.5 * metrics["ber"]["ber_ci95"] < 3e-4
    assert metrics["snr"]["snr_db"] == pytest.approx(15, abs=0.04)


@pytest.mark.wide
def test_intervals_cover_the_truth_when_errors_are_correlated():
    noise = np.random.default_rng(3).normal(size=(400, 21_000))
    covered = 0
    for terms in lfilter([1], [1, -0.97], noise)[:, 1000:] + 5:
        sums = Batches()
        for piece in np.array_split(terms, 5):
            sums.extend(terms=piece, count=1)
        mean = sums.ratio("terms", "count")
        covered += abs(mean.value - 5) < mean.half_width
    assert 0.91 < covered / 400 < 0.98


@pytest.mark.parametrize(
    "field",
    [
        "snr.snr_db",
        pytest.param("air.air", marks=pytest.mark.wide),
        pytest.param("ber.ber", marks=pytest.mark.wide),
        pytest.param("ber.q_db", marks=pytest.mark.wide),
    ],
)
def test_half_widths_match_the_spread_over_seeds(field):
    sink, name = field.split(".")
    block = {"snr": Snr(), "air": Air(), "ber": Ber()}[sink]
    data = transmit(SHAPED, 60 * 4000, 12)
    stream = SymbolsType(constellation=SHAPED)
    runs = [run_block(block, {k: v[i::60] for k, v in data.items()}, stream) for i in range(60)]
    spread = np.std([run[name] for run in runs], ddof=1)
    assert np.mean([run[f"{name}_ci95"] for run in runs]) == pytest.approx(2 * spread, rel=0.25)
