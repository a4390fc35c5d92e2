"""GMI, NGMI, MI, the BER and the LLRs of any points, against quadrature and the plain formulas."""

import itertools
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import flowpas
from flowpas import Constellation, GraphError
from flowpas.blocks.common.llr import llrs
from flowpas.blocks.metrics import achievable_rate, bit_error_rate, gmi, information_rates, mi, ngmi
from flowpas.blocks.receiver.demapper import blind_variance

SHARED = Path(__file__).parents[4] / "shared"
FIGURES = ("gmi", "ngmi", "mi")


def scattered(size, polarizations, seed=0, mean=0.0):
    """Points without structure, of unequal probabilities, one of them zero."""
    rng = np.random.default_rng(seed)
    priors = rng.uniform(0.3, 1, size) * (np.arange(size) != 2)
    points = rng.normal(size=(size, 2 * polarizations)).view(complex) + mean
    return Constellation.from_points(points, priors / priors.sum())


def exponents(known, received, variance):
    """(n, points) for symbols (polarizations, n)."""
    distances = (abs(received.T[:, None] - known.points) ** 2 / np.ravel(variance)).sum(axis=-1)
    with np.errstate(divide="ignore"):
        return np.log(known.priors) - distances


def surprises(known, logs, indices):
    total = logsumexp(logs, axis=1)
    of_points = total - logs[np.arange(len(logs)), indices]
    agrees = known.labels[indices, None] == known.labels
    of_bits = sum(total - logsumexp(logs, axis=1, b=agrees[..., i]) for i in range(known.bits))
    return np.array([of_bits, of_points]) / np.log(2) / known.points.shape[1]


def by_quadrature(known, snr_db):
    variance, pairs = 10 ** (-snr_db / 10), known.points.shape[1]
    nodes, weights = np.polynomial.hermite.hermgauss(24 if pairs == 1 else 7)
    noise = np.array(list(itertools.product(nodes, repeat=2 * pairs))).view(complex).T
    weights = np.prod(list(itertools.product(weights, repeat=2 * pairs)), axis=1) / np.pi**pairs
    sent = np.flatnonzero(known.priors)
    total = 0
    for index in sent:
        logs = exponents(known, known.points[index, :, None] + noise * variance**0.5, variance)
        total += known.priors[index] * surprises(known, logs, np.full(len(logs), index)) @ weights
    entropy = -known.priors[sent] @ np.log2(known.priors[sent]) / pairs
    ngmi = 1 - total[0] * pairs / known.bits
    return {"gmi": entropy - total[0], "ngmi": ngmi, "mi": entropy - total[1]}


def noisy(known, count, variance, seed=0):
    rng = np.random.default_rng(seed)
    indices = rng.choice(known.qam, count, p=known.priors)
    sent = known.symbols(indices[None])
    noise = rng.normal(size=(len(sent), 2 * count)).view(complex) * np.sqrt(variance / 2)
    return (sent + noise).astype(np.complex64), sent, indices


def link(source, snr_db, symbols=150_000, **blocks):
    source = {"type": "symbol_source", "polarizations": 2, **source}
    blocks |= {"tx": source, "noise": {"type": "awgn", "snr": snr_db}, "air": "air"}
    connect = ["tx -> noise -> air", "tx -> air.sent"]
    return flowpas.load({"symbols": symbols, "blocks": blocks, "connect": connect})


def written(known, path, scale=1.0):
    rows = np.column_stack([known.points.view(float) * scale, known.priors])
    np.savetxt(path, rows, delimiter=",")
    return str(path)


@pytest.mark.parametrize(
    ("source", "snr_db", "due"),
    [
        pytest.param(
            {"constellation": "qpsk"}, 4, (1.5887, 0.7943, 1.5887), marks=pytest.mark.wide
        ),
        ({"constellation": "8psk"}, 8, (2.3827, 0.7942, 2.3851)),
        ({"constellation": "64qam", "entropy": 5}, 13, (4.2986, 0.8831, 4.2987)),
    ],
)
def test_the_rates_of_named_formats(source, snr_db, due):
    air = link(source, snr_db, 300_000).run(threads=1).metrics["air"]
    assert [air[name] for name in FIGURES] == pytest.approx(due, abs=0.01)
    assert air["air"] == pytest.approx(air["gmi"])


@pytest.mark.skipif(not SHARED.exists(), reason="the folder ../shared is absent")
def test_the_rates_of_a_file_by_an_independent_quadrature():
    case = json.loads((SHARED / "comb-values.json").read_text())["rates"][-1]
    source = {"constellation": str(SHARED / case["source"]["constellation"])}
    air = link(source, case["snr_db"], 300_000).run(threads=1).metrics["air"]
    assert [air[name] for name in FIGURES] == pytest.approx([case[n] for n in FIGURES], abs=0.01)


@pytest.mark.filterwarnings("ignore:.*hardly resemble")
@pytest.mark.parametrize(
    ("known", "scale", "snr_db"),
    [
        (scattered(16, 1), 1e-20, 9),
        pytest.param(scattered(16, 1, mean=2), 1e20, 15, marks=pytest.mark.wide),
        (scattered(16, 2), 3, 4),
        pytest.param(scattered(8, 2, mean=1j), 1, -15, marks=pytest.mark.wide),
        pytest.param(scattered(16, 1), 1, 70, marks=pytest.mark.wide),
        pytest.param(Constellation.named("8qam"), 1, 7, marks=pytest.mark.wide),
        pytest.param(Constellation.named("32qam").shaped(4), 1, -20, marks=pytest.mark.wide),
    ],
)
def test_a_file_of_points_scores_as_quadrature_says(known, scale, snr_db, tmp_path):
    source = {"constellation": written(known, tmp_path / "points.csv", scale)}
    air = link(source, snr_db).run(threads=1).metrics["air"]
    for name, due in by_quadrature(known, snr_db).items():
        assert air[f"{name}_ci95"] < 0.012
        assert air[name] == pytest.approx(due, abs=2 * air[f"{name}_ci95"] + 1e-5)
    assert air["air"] == pytest.approx(max(air["gmi"], 0))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 7), st.integers(1, 2), st.floats(-4, 1), st.integers(40, 90))
def test_the_kernel_follows_the_formulas(bits, polarizations, log_variance, count):
    known = scattered(2**bits, polarizations, seed=count)
    variance = 10**log_variance * np.array([[1], [2.5]])[:polarizations]
    received, sent, indices = noisy(known, count, variance)
    logs = exponents(known, received, variance)
    sides = [[logsumexp(logs, axis=1, b=bit == b) for bit in known.labels.T] for b in (0, 1)]
    due = np.clip(np.subtract(*sides), -60, 60)
    got = np.clip(llrs(received, known, variance)[0], -60, 60)
    assert got == pytest.approx(due, abs=2e-3)

    logs = exponents(known, received, np.mean(abs(received - sent) ** 2, axis=-1))
    of_bits, of_points = surprises(known, logs, indices).mean(axis=1)
    figures = information_rates(received, sent, known)
    assert figures["gmi"] == pytest.approx(known.symbol_entropy - of_bits, abs=1e-4)
    assert figures["mi"] == pytest.approx(known.symbol_entropy - of_points, abs=1e-4)


@pytest.mark.parametrize("score", [gmi, ngmi, mi, achievable_rate, bit_error_rate])
@pytest.mark.parametrize("variance", [1, 0.03, 0])
def test_square_qam_scores_alike_on_its_fast_path_and_as_mere_points(score, variance):
    square = Constellation.named("64qam").shaped(5.2)
    points = Constellation.from_points(square.points, square.priors)
    received, sent, _ = noisy(square, 5000, variance)
    assert score(received, sent, square) == pytest.approx(score(received, sent, points), abs=1e-5)


def test_only_the_air_pays_for_rate_loss_and_pilots():
    known = Constellation(16, (0.7, 0.3), 0.75, data_share=0.9)
    arguments = *noisy(known, 5000, 0.05)[:2], known
    paid = 0.9 * (gmi(*arguments) - 2 * known.rate_loss)
    assert achievable_rate(*arguments) == pytest.approx(paid)


def test_a_cross_that_is_declared_as_a_square_has_no_gmi_above_its_entropy():
    cross = Constellation.named("32qam")
    square = Constellation(64, (0.375, 0.375, 0.25, 0), 1.5)
    sent = cross.symbols(np.arange(32_000) % 32)
    assert gmi(sent, sent, square) == pytest.approx(5)


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("variance", [1e-4, 0.1, 2])
def test_the_blind_variance_of_any_points(polarizations, variance):
    known = scattered(32, polarizations)
    received, _, _ = noisy(known, 8000, variance)
    assert blind_variance(received, known) == pytest.approx(variance, rel=0.06)


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore:.*saves no picture")
@pytest.mark.parametrize("subcarriers", [1, 4])
def test_a_4d_format_crosses_a_comb_to_every_sink_for_any_chunk(subcarriers, tmp_path):
    known = scattered(16, 2, mean=0.3)
    sinks = ["constellation", "moments", "edi", "rds", "ber", "air"]
    blocks = {
        "tx": {"type": "symbol_source", "channels": 2},
        "pulse": {"type": "pulse_shaper", "baud": 32, "subcarriers": subcarriers},
        "launch": {"type": "wdm_launch", "spacing": 50, "power": [-33, -29]},
        "span": {"type": "fiber_link", "spans": 1, "span_length": 80, "gamma": 0},
        "rx": {"type": "dsp_receiver", "channel": "all"},
        "saved": {"type": "save", "path": str(tmp_path / "llrs.npy")},
        **{name: name for name in [*sinks, "demapper", "snr"]},
    }
    blocks["tx"]["constellation"] = written(known, tmp_path / "points.csv")
    connect = [
        f"tx -> pulse -> launch -> span -> rx -> snr, demapper, {', '.join(sinks)}",
        "tx -> rx.sent, air.sent, ber.sent, snr.sent",
        "demapper -> saved",
    ]
    graph = flowpas.load({"symbols": 10_000, "blocks": blocks, "connect": connect})
    result = graph.run(threads=1)
    air = result.arrays["air"]
    for row, snr_db in enumerate(result.arrays["snr"]["snr_db_by_channel"]):
        for name, due in by_quadrature(known, snr_db).items():
            width = air[f"{name}_by_channel_ci95"][row]
            assert air[f"{name}_by_channel"][row] == pytest.approx(due, abs=2 * width)
    assert air["gmi_by_channel"][0] < air["gmi_by_channel"][1] - 0.1
    assert result.metrics["ber"]["bits"] == 2 * 4 * 10_000
    assert result.metrics["saved"]["constellation"] == "points.csv"
    ratios = np.load(tmp_path / "llrs.npy")
    assert ratios.size == 2 * 4 * 10_000
    assert graph.run(threads=2, chunk=999).metrics == result.metrics
    assert np.array_equal(np.load(tmp_path / "llrs.npy"), ratios)


def test_what_another_format_cannot_do_is_refused_by_name(tmp_path):
    graph = link({"constellation": "8qam"}, 10).add("bars", "amplitude_histogram")
    with pytest.raises(GraphError, match="square QAM, and gets 8-QAM"):
        graph.connect("tx -> bars").run(out=tmp_path)
    source = {"constellation": written(scattered(4, 2), tmp_path / "a.csv"), "polarizations": 1}
    with pytest.raises(GraphError, match="two polarizations"):
        link(source, 10).check()
    known = scattered(8, 1)
    with pytest.raises(GraphError, match="probability is 0"):
        gmi(*[known.symbols(range(8))] * 2, known)
    with pytest.raises(GraphError, match="not points"):
        gmi(*[1.1 * known.symbols([0, 1, 3])] * 2, known)


@pytest.mark.wide
def test_memory_does_not_grow_with_the_run():
    def peak(symbols):
        tracemalloc.start()
        try:
            link({"constellation": "32qam"}, 15, symbols).run(threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1000)
    assert peak(16 * 65_536) < 1.1 * peak(4 * 65_536)
