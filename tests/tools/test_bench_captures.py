"""The benchmarks of the laboratory's receiver run, on small captures and without the peer."""

import json

import numpy as np
import pytest

from flowpas.tools.bench import captures


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(captures, "_PERIOD", 2000)
    monkeypatch.setattr(captures, "_ROUNDS", 1)
    monkeypatch.setattr(captures, "_symbols_in", lambda samples: 4000)
    monkeypatch.setattr(captures, "is_installed", lambda module: False)
    monkeypatch.delenv(captures.OWN_CAPTURE, raising=False)


def assert_reads_20_db(row):
    assert row.unit == "s"
    assert float(row.note.split()[0]) == pytest.approx(20, abs=0.4)


def test_the_simulated_captures_are_received_and_the_absent_peer_is_named():
    short, absent, long, _ = captures.beside_opticommpy()
    assert_reads_20_db(short)
    assert_reads_20_db(long)
    assert (absent.label, absent.value) == ("OptiCommPy", None)


@pytest.mark.wide
def test_a_users_own_capture_takes_their_place(tmp_path, monkeypatch):
    samples, pattern, facts = captures._simulated(3000)
    np.save(tmp_path / "scope.npy", samples)
    np.save(tmp_path / "sent.npy", pattern)
    graph = tmp_path / "own.yaml"
    graph.write_text(json.dumps(captures._scoring("scope.npy", "sent.npy", facts)))
    monkeypatch.setenv(captures.OWN_CAPTURE, str(graph))
    own, _ = captures.beside_opticommpy()
    assert own.label == "your capture: flowpas"
    assert_reads_20_db(own)
