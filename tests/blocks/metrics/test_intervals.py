import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

from flowpas import Constellation, Graph, SymbolsType
from flowpas.blocks.common.batches import Batches
from flowpas.blocks.metrics import Snr
from flowpas.testing import run_block

QPSK = Constellation.uniform(4)


def noisy_qpsk(seed, snr_db, shape):
    rng = np.random.default_rng(seed)
    sent = rng.choice([-1, 1], (*shape, 2)) @ [1, 1j] * QPSK.scale
    noise = rng.normal(size=(*shape, 2)) @ [1, 1j] * math.sqrt(10 ** (-snr_db / 10) / 2)
    return sent + noise, sent


def closed_forms(snr_db):
    snr = 10 ** (snr_db / 10)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    surprise = np.logaddexp(0, -2 * snr - 2 * math.sqrt(snr) * nodes) / math.log(2)
    air = 2 - 2 * surprise @ weights / weights.sum()
    return {"snr_db": snr_db, "air": air, "ber": erfc(math.sqrt(snr / 2)) / 2, "q_db": snr_db}


def coverage(snr_db, seeds, gain="least_squares"):
    truth = closed_forms(snr_db)
    covered = dict.fromkeys(truth, 0)
    for seed in range(seeds):
        received, sent = noisy_qpsk(seed, snr_db, (4000,))
        graph = Graph().add("got", "load_symbols", data=received)
        graph.add("sent", "load_symbols", data=sent, qam=4).add("rx", "dsp_receiver", gain=gain)
        graph.add("snr", "snr").add("air", "air").add("ber", "ber")
        graph.connect("got -> rx -> snr, air, ber", "sent -> rx.sent, snr.sent, air.sent, ber.sent")
        metrics = graph.run(threads=1).metrics
        figures = metrics["snr"] | metrics["air"] | metrics["ber"]
        for name, value in truth.items():
            covered[name] += abs(figures[name] - value) < figures[f"{name}_ci95"]
    return {name: count / seeds for name, count in covered.items()}


@pytest.mark.wide
def test_intervals_hold_the_truth_after_a_fitted_gain():
    assert min(coverage(-5, 60).values()) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("gain", ["least_squares", "phase"])
@pytest.mark.parametrize("snr_db", [-5, 0, 5])
def test_intervals_hold_the_truth_95_times_in_100(snr_db, gain):
    for share in coverage(snr_db, 400, gain).values():
        assert share == pytest.approx(0.95, abs=0.033)


@pytest.mark.parametrize(
    "window",
    [pytest.param(20_000, marks=pytest.mark.wide), pytest.param(5000, marks=pytest.mark.wide), 500],
)
def test_the_snr_counts_each_gain_that_was_fitted(window):
    """Var(ln SNR) = (1 + 2 / SNR) / N for N symbols of one energy, however many gains they have."""
    widths = []
    for seed in range(10):
        received, sent = noisy_qpsk(seed, -3, (2, 2, 20_000 // window, window))
        received /= np.mean(received * sent.conj(), axis=-1, keepdims=True)
        data = {"received": received.reshape(2, 2, -1), "sent": sent.reshape(2, 2, -1)}
        result = run_block(Snr(), data, SymbolsType(channels=2, polarizations=2, fitted_gain=True))
        assert result["snr_db_batches"].mean() == pytest.approx(result["snr_db"])
        widths.append(result["snr_db_ci95"])
    deviation = 10 / math.log(10) * math.sqrt((1 + 2 * 10**0.3) / 80_000)
    assert np.mean(widths) == pytest.approx(2.09 * deviation, rel=0.15)


@given(st.lists(st.integers(0, 300), min_size=1, max_size=6).filter(any))
def test_batches_are_the_same_however_the_terms_arrive(sizes):
    terms = np.random.default_rng(1).integers(0, 9, (3, sum(sizes)))
    singly, in_pieces = Batches(), Batches()
    for term in terms.T:
        singly.add({"sum": term})
    for piece in np.split(terms, np.cumsum(sizes)[:-1], axis=-1):
        in_pieces.extend(sum=piece)
    assert np.array_equal(singly["sum"], in_pieces["sum"])
    assert np.array_equal(in_pieces.totals()["sum"], terms.sum(axis=-1))
