"""Sweeps as a notebook makes them: no folder, and classes that no worker can import."""

import subprocess
import sys
import tempfile

import numpy as np
import pytest

import flowpas
from flowpas import Block, FlowpasWarning, GraphError, Sink, Study, Symbols
from flowpas.sweep.study import Row

EXTRA = {"gain": 1.0}


class Gain(Block):
    gain: float = 1.0

    def work(self, x: Symbols) -> Symbols:
        if self.gain < 0:
            raise ValueError("a <negative> gain")
        return x * self.gain * EXTRA["gain"]


class Peak(Sink):
    def start(self):
        self._peak = 0.0

    def work(self, x: Symbols) -> None:
        self._peak = max(self._peak, float(np.abs(x).max()))

    def result(self):
        figures = {"peak": self._peak, "mean": self._peak / 2, "mean_ci95": 0.25}
        return figures | {"constant": 0.5, "count": 7, "verdict": "fine"}


@pytest.fixture
def graph():
    graph = flowpas.Graph(symbols=1000).add("tx", "symbol_source", constellation="qpsk")
    return graph.add("amp", Gain).add("mine", Peak()).connect("tx -> amp -> mine")


def test_a_sweep_without_a_folder_leaves_nothing_and_shows_the_users_figures(
    graph, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    study = graph.sweep(over={"amp.gain": [1, -1, 2]})
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    peak = graph.run().metrics["mine"]["peak"]
    assert [row["mine.peak"] for row in study.table()] == pytest.approx([peak, 2 * peak])
    heading, first, _ = study.summary()
    shown = dict(zip(heading, first, strict=True))
    assert shown["mine.mean"].endswith("± 0.25")
    assert [shown[f"mine.{name}"] for name in ("constant", "count", "verdict")] == [
        "0.5",
        "7",
        "fine",
    ]
    assert "<th>mine.peak</th>" in study._repr_html_()
    assert "a &lt;negative&gt; gain" in study._repr_html_()
    study.save(tmp_path / "later")
    assert Study.load(tmp_path / "later").summary() == study.summary()


def test_a_given_class_never_meets_a_stale_run_and_is_refused_on_a_cluster(
    graph, tmp_path, monkeypatch
):
    with pytest.warns(FlowpasWarning, match=r"cannot be resumed.*Gain, Peak"):
        (before,) = graph.sweep(tmp_path).table()
    monkeypatch.setitem(EXTRA, "gain", 3.0)
    with pytest.warns(FlowpasWarning, match="cannot be resumed"):
        (after,) = graph.sweep(tmp_path).table()
    assert after["mine.peak"] == pytest.approx(3 * before["mine.peak"])
    with pytest.raises(GraphError, match="workers cannot import"):
        graph.sweep(scheduler="never contacted")


@pytest.mark.wide
def test_a_scripts_class_is_found_by_its_name():
    script = """
import flowpas
class Level(flowpas.Sink):
    level: float = 0
    def work(self, x: flowpas.Symbols) -> None: pass
    def result(self): return {"square": self.level**2}
graph = flowpas.Graph(symbols=100).add("tx", "symbol_source", constellation="qpsk")
graph.add("mine", "level").connect("tx -> mine")
limit = {"vary": "mine.level", "between": [0, 4], "keep": "mine.square", "below": 2}
print(graph.set({"sweep": {"limit": limit}}).sweep().table()[0]["mine.level"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1.41\n", "")


def test_a_dataframe_holds_the_table_and_pandas_is_optional(monkeypatch):
    pytest.importorskip("pandas")
    study = Study(
        [Row({"case": "a", "x": 1}, {"best": 2.5}), Row({"case": "b", "x": 2}, {"best": 3})]
    )
    assert study.to_dataframe().to_dict("records") == study.table()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(GraphError, match="needs pandas"):
        study.to_dataframe()
