import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from flowpas import GraphError, RunError
from flowpas.tools.bench import peers, readiness, run_benchmarks
from flowpas.tools.bench.measure import run_command
from flowpas.tools.bench.peer_fibers import PEERS, Peer
from flowpas.tools.bench.small_link import STEP_COUNTS, SmallLink, fewest_steps


@pytest.fixture(scope="module")
def link():
    return SmallLink()


def textbook(field, fiber, steps, threads, kerr=1.0):
    """The symmetric split step, written out from the fiber's facts."""
    step = fiber.span_length / steps
    alpha = fiber.loss * np.log(10) / 10
    beta2 = -fiber.dispersion * fiber.wavelength**2 / (2 * np.pi * 299_792.458)
    omega = 2 * np.pi * np.fft.fftfreq(len(field), 1e12 / fiber.sample_rate)
    half = np.exp((0.5j * beta2 * omega**2 - alpha / 2) * step / 2)
    spectrum = np.fft.fft(field)
    for _ in range(fiber.spans):
        for _ in range(steps):
            field = np.fft.ifft(spectrum * half)
            field *= np.exp(1j * kerr * fiber.gamma * step * abs(field) ** 2)
            spectrum = np.fft.fft(field) * half
        spectrum *= np.exp(alpha * fiber.span_length / 2)
    return np.fft.ifft(spectrum)


def test_absent_peers_are_named(monkeypatch, capsys):
    monkeypatch.setattr(peers, "find_spec", lambda module: None)
    run_benchmarks(["fiber_peers", "ess_peer"], as_json=True)
    results = json.loads(capsys.readouterr().out)["benchmarks"]
    rows = [*results["fiber_peers"], *results["ess_peer"]]
    assert [row["label"] for row in rows] == ["OptiCommPy", "Sionna", "pyrsess"]
    assert all("not installed" in row["note"] and row["value"] is None for row in rows)


def test_an_unknown_benchmark_draws_a_suggestion():
    with pytest.raises(GraphError, match="fiber_peers"):
        run_benchmarks(["fibre_peers"], as_json=False)


def test_the_search_finds_the_least_count_or_says_that_none_is_enough():
    for least in (1, 17, 100, STEP_COUNTS[-1]):
        expected = min(count for count in STEP_COUNTS if count >= least)
        assert fewest_steps(least.__le__) == expected
    with pytest.raises(RunError, match="not converged"):
        fewest_steps(lambda steps: False)


@pytest.mark.wide
def test_another_solver_given_the_link_s_facts_gets_our_snr(link):
    theirs = link.snr_db(textbook(link.field, link.fiber, 150, 1))
    assert theirs == pytest.approx(link.own_snr_db(), abs=0.03)
    assert link.own_snr_db(steps=10) < theirs - 1


@pytest.mark.wide
def test_a_peer_that_solves_another_equation_is_not_compared(link):
    scalar = Peer("Scalar", "", lambda *given: textbook(*given, kerr=9 / 8), False, (1,))
    with pytest.raises(RunError, match="same work"):
        peers._agreement(link, scalar)


def test_an_ess_with_other_output_is_not_compared(monkeypatch):
    def ones(words):
        return np.ones((len(words), 108))

    wrong = SimpleNamespace(
        ESS=lambda *bounds: SimpleNamespace(multi_encode=ones, multi_decode=ones)
    )
    monkeypatch.setattr(peers, "find_spec", lambda module: True)
    monkeypatch.setitem(sys.modules, "pyrsess", wrong)
    with pytest.raises(RunError, match="do not encode alike"):
        list(peers.ess())


@pytest.mark.slow
@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: peer.name)
def test_an_installed_peer_gives_our_field(link, peer):
    pytest.importorskip(peer.module)
    assert peers._agreement(link, peer).value < -35


@pytest.mark.slow
def test_start_up_times_three_kinds_of_process():
    assert [row.unit for row in readiness.start_up()] == ["s"] * 3


@pytest.mark.skipif(sys.platform == "win32", reason="It reports no peak memory.")
@pytest.mark.wide
def test_a_commands_peak_memory_is_not_that_of_the_benchmark():
    ballast = np.ones(600_000_000, np.uint8)
    _, peak = run_command("--version", changes={})
    assert 1e7 < peak < ballast.nbytes
