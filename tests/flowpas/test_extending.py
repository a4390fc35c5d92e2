import os
import subprocess
import sys

import numpy as np
import pytest

import flowpas
from flowpas import Block, Field, FlowpasWarning, Graph, GraphError, Param, Result, Symbols
from flowpas.blocks.selection import Metric, Selector

PLUGIN = """
    from __future__ import annotations

    from flowpas import Block, Param, Symbols


    class Scale(Block):
        factor: float = Param(2.0)

        def work(self, x: Symbols) -> Symbols:
            return scaled(x, self.factor)


    def scaled(x, factor):
        return x * (1 / (1 / factor))
"""
GRAPH = """
    symbols: 1000
    plugins: [blocks.py]
    blocks:
      tx: {type: parts/pas_transmitter.yaml}
      scale: {type: scale, factor: 1.1}
      snr: snr
    connect:
      - tx -> scale -> snr
      - tx -> snr.sent
"""


def snr(graph):
    return graph.run().metrics["snr"]["snr_db"]


@pytest.fixture
def study(write):
    write("study/blocks.py", PLUGIN)
    return write("study/graph.yaml", GRAPH)


def test_a_plugin_beside_its_graph_is_found_from_another_folder(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert snr(flowpas.load("study/graph.yaml")) == pytest.approx(20, abs=1e-3)


def test_a_plugin_s_types_stay_with_its_graph(study):
    flowpas.load(study).check()
    with pytest.raises(GraphError, match="unknown type 'scale'"):
        flowpas.load("setup2").add("scale", "scale").check()


def test_an_edited_plugin_is_read_again(study, write):
    snr(flowpas.load(study))
    write("study/blocks.py", PLUGIN.replace("x * (", "x / 1.1 * 1.01 * ("))
    assert snr(flowpas.load(study)) == pytest.approx(40, abs=1e-3)


def test_a_plugin_imports_its_own_neighbours_as_they_are_now(write):
    plugin = PLUGIN.replace("x * (1 / (1 / factor))", "x * shared.GAIN") + "    import shared\n"
    for folder, gain, expected in [("a", 1.1, 20), ("b", 1.01, 40), ("a", 1.1, 20), ("a", 2.0, 0)]:
        write(f"{folder}/blocks.py", plugin)
        write(f"{folder}/shared.py", f"GAIN = {gain}")
        graph = flowpas.load(write(f"{folder}/graph.yaml", GRAPH))
        assert snr(graph) == pytest.approx(expected, abs=1e-3)


def test_a_plugin_s_error_shows_its_file_and_line(study):
    with pytest.raises(GraphError, match=r"blocks.py:14: scale failed with ZeroDivisionError"):
        flowpas.load(study, set={"scale.factor": 0}).run()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef broken(:\n", r"blocks.py:2: SyntaxError"),
        ("x = 1\nimport no_such_module\n", r"blocks.py:2: .*ModuleNotFoundError"),
        ("import sys\nsys.exit(0)\n", r"blocks.py:2: .*SystemExit"),
    ],
)
def test_a_plugin_that_does_not_load_shows_its_line(study, write, source, message):
    write("study/blocks.py", source)
    with pytest.raises(GraphError, match=message):
        flowpas.load(study).check()


@pytest.mark.wide
def test_an_installed_package_adds_types_through_its_entry_point(study, write, tmp_path):
    write("site/extra_blocks.py", PLUGIN)
    write("site/extra-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: extra\nVersion: 1\n")
    write(
        "site/extra-1.dist-info/entry_points.txt",
        "[flowpas.blocks]\nextra = extra_blocks\nbroken = no_such_module\n",
    )
    graph = write("g.yaml", GRAPH.replace("plugins: [blocks.py]", ""))
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-m", "flowpas", "check", graph]
    assert "scale -> snr" in subprocess.check_output(command, env=environment, text=True)


def test_the_shipped_parts_are_setup_2():
    graph = Graph(symbols=324_000).add("tx", "parts/pas_transmitter.yaml")
    graph.add("link", "parts/wdm_link.yaml").add("snr", "snr")
    parts = graph.connect("tx -> link -> snr", "tx -> snr.sent").check()
    whole = flowpas.load("setup2").check()
    for name, block in parts.nodes(data="block"):
        assert block.to_dict() == whole.nodes[name.rpartition("/")[2]]["block"].to_dict()


def test_set_reaches_a_subgraph_s_variables_and_blocks(study):
    graph = flowpas.load(study, set={"tx.length": 72, "tx.shaper.type": "ccdm"})
    shaper = graph.check().nodes["tx/shaper"]["block"]
    assert (shaper.type_name, shaper.length) == ("ccdm", 72)
    with pytest.raises(GraphError, match=r"tx has no variable 'lenght'. Did you mean 'length'"):
        graph.set({"tx.lenght": 1}).check()


def test_a_resolved_graph_with_subgraphs_and_plugins_runs_again(study):
    result = flowpas.load(study).run()
    assert flowpas.load(result.graph).run().metrics == result.metrics


def test_a_cycle_of_subgraphs_is_refused(write):
    write("b.yaml", "blocks: {inner: {type: a.yaml}}")
    with pytest.raises(GraphError, match=r"cycle: a.yaml -> b.yaml -> a.yaml"):
        flowpas.load(write("a.yaml", "blocks: {inner: {type: b.yaml}}")).check()


def test_subgraphs_cannot_multiply_without_limit(write):
    for level in range(12):
        uses = ", ".join(f"p{copy}: {{type: {level + 1}.yaml}}" for copy in range(10))
        path = write(f"{level}.yaml", f"blocks: {{{uses}}}")
    write("12.yaml", "blocks: {}")
    with pytest.raises(GraphError, match="limit of 1,000 blocks"):
        flowpas.load(path.with_name("0.yaml")).check()


def test_a_saved_graph_runs_from_its_new_folder(study, tmp_path):
    graph = flowpas.load(study, set={"scale.factor": np.float64(1.01), "description": "1e3"})
    graph.save(tmp_path / "elsewhere" / "deep" / "copy.yaml")
    moved = tmp_path.rename(tmp_path.with_name(tmp_path.name + "-moved"))
    result = flowpas.load(moved / "elsewhere" / "deep" / "copy.yaml").run()
    assert result.metrics["snr"]["snr_db"] == pytest.approx(40, abs=1e-3)
    assert result.graph["description"] == "1e3"


def test_a_saved_path_may_lead_through_a_folder_with_a_dollar_sign(write, tmp_path):
    text = "{blocks: {a: {type: load_bits, data: bits.npy}, b: capture}, connect: a -> b}"
    graph = write("$lab/g.yaml", text)
    np.save(graph.with_name("bits.npy"), np.array([1, 0, 1], np.uint8))
    flowpas.load(graph).save(tmp_path / "copy.yaml")
    arrays = flowpas.load(tmp_path / "copy.yaml").run().arrays
    assert arrays["b"]["data"].ravel().tolist() == [1, 0, 1]


@pytest.mark.filterwarnings("ignore:.*times the sent ones")
def test_classes_given_in_python_need_no_plugin(tmp_path):
    class Halve(Block):
        def work(self, x: Symbols) -> Symbols:
            return x / 2

    class Peak(Metric):
        order: int = Param(2)

        def score(self, symbols):
            return np.sum(abs(symbols) ** self.order, axis=(1, 2))

    changes = {"symbols": 2000, "flip.bits": 1, "selector": Selector(metric=Peak(order=4))}
    graph = flowpas.load("setup2", set=changes).add("halve", Halve()).connect("rx -> halve -> snr")
    result = graph.run()
    assert result.metrics["snr"]["snr_db"] < 6.03
    assert result.graph["blocks"]["selector"]["metric"] == {"type": "peak", "order": 4}
    assert flowpas.load(result.graph).run().metrics == result.metrics
    with pytest.warns(FlowpasWarning, match="Put its class in a file"):
        graph.save(tmp_path / "g.yaml")


def test_a_failed_edit_leaves_the_graph_as_it_was(awgn_graph):
    with pytest.raises(GraphError):
        awgn_graph.set({"noise.snr": 3, "nothing": 1})
    assert awgn_graph.check().nodes["noise"]["block"].snr == 15


def test_a_result_opens_again(awgn_graph, tmp_path):
    result = awgn_graph.run(out=tmp_path)
    assert Result.load(tmp_path).to_dict() == result.to_dict()
    assert flowpas.load(tmp_path / "result.json").run().metrics == result.metrics


def test_users_text_stays_text_in_a_notebook(awgn_graph):
    name = "<img src=x onerror=alert(1)> $x^$"
    graph = awgn_graph.set({"description": "<script>&"}).add(name, "snr")
    graph.connect(f"noise -> {name}", f"signs -> {name}.sent")
    for page in (graph._repr_svg_(), graph.run()._repr_html_()):
        assert "&lt;img src=x" in page
        assert "<img" not in page
        assert "<script" not in page
    assert Graph().add("alone", "snr")._repr_svg_() is None


def test_an_undeclared_gain_on_a_field_draws_a_warning():
    class Gain(Block):
        declared: float = 1

        def setup(self, x):
            return x.replace(power=x.power * self.declared)

        def work(self, x: Field) -> Field:
            return 2 * x

    graph = flowpas.load("setup2", set={"symbols": 3000, "launch.power": 5})
    graph.add("gain", Gain).connect("launch -> gain -> fiber")
    with pytest.warns(FlowpasWarning, match=r"gain gives \+6.0 dB against the power"):
        graph.run()
    assert not graph.set({"gain.declared": 4}).run().warnings


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda x: x[..., ::2], "hardly resemble"),
        (lambda x: 3j * x, "times the sent ones, turned by 90"),
    ],
)
def test_symbols_that_are_shifted_or_scaled_draw_a_warning(awgn_graph, work, message):
    class Fault(Block):
        def work(self, x):
            return work(x)

    graph = awgn_graph.add("fault", Fault).connect("noise -> fault -> snr, air")
    with pytest.warns(FlowpasWarning):
        assert [message in warning for warning in graph.run().warnings] == [True, True]


def test_a_plugin_that_exits_is_a_failure(study, write):
    write("study/blocks.py", PLUGIN.replace("return x * (1 / (1 / factor))", "raise SystemExit(0)"))
    with pytest.raises(GraphError, match=r"blocks.py:14: scale failed with SystemExit"):
        flowpas.load(study).run()
