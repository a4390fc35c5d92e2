import json

import pytest

import flowpas
from flowpas import FlowpasWarning, GraphError
from flowpas.sweep.grid import Grid

GRAPH = """\
format: 1
symbols: 2000
vars: {snr: 15}
blocks:
  bits: {type: bit_source}
  shaper: {type: ess, qam: 16, length: 20, rate: 0.8}
  mapper: {type: mapper}
  sign_bits: {type: bit_source}
  signs: {type: fec_signs, code_rate: 3/4}
  noise:
    type: awgn
    snr: $snr
  meter: {type: snr}
connect:
  - bits -> shaper -> mapper -> signs -> noise -> meter
  - sign_bits -> signs.bits
  - signs -> meter.sent
"""


def block(graph, name):
    return graph.check().nodes[name]["block"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr: $snr", "srn: 3", ":12: noise has no parameter 'srn'. Did you mean 'snr'"),
        ("type: awgn", "type: agwn", ":11: noise has the unknown type 'agwn'. Did you mean 'awgn'"),
        ("meter.sent", "meter.snet", ":17: meter has no input port 'snet'. Did you mean 'sent'"),
        ("-> noise ->", "-> noice ->", ":15: there is no block 'noice'. Did you mean 'noise'"),
        ("$snr", "$srn", r":12: there is no variable \$srn. Did you mean 'snr'"),
        ("    snr: $snr\n", "", ":10: noise needs the parameter 'snr'"),
        ("    type: awgn\n", "", ":10: noise needs a `type`"),
        ("symbols:", "simbols:", ":2: a graph has no key 'simbols'. Did you mean 'symbols'"),
        ("symbols: 2000", "symbols: -5", ":2: symbols must be at least 1"),
        ("format: 1", "format: 2", ":1: this release reads `format: 1`"),
        ("{snr: 15}", "{snr: loud}", ":3: noise snr is not valid"),
        ("{snr: 15}", "{snr: $snr}", "cycle"),
        ("  - signs -> meter.sent\n", "", ":13: meter.sent is not connected"),
        ("signs -> meter.sent", "bits -> meter.sent", ":17: bits.out gives bits, but meter.sent"),
        ("signs -> meter.sent", "signs -> meter", ":17: meter.received is fed twice"),
        ("sign_bits -> signs.bits", "noise -> signs.bits", "cycle: signs -> noise -> signs"),
        ("sign_bits -> signs.bits", "bits -> signs.bits", "different rates"),
        ("sign_bits -> signs.bits", "signs.bits", ":16: 'signs.bits' is not a connection"),
        ("sign_bits -> signs.bits", "meter -> signs.bits", ":16: meter has no output"),
        ("rate: 0.8", "rate: 1.2", ":6: shaper "),
    ],
)
def test_a_fault_is_refused_with_file_line_and_cure(write, old, new, message):
    assert old in GRAPH
    path = write("link.yaml", GRAPH.replace(old, new))
    with pytest.raises(GraphError, match=message) as refusal:
        flowpas.load(path).check()
    assert str(refusal.value).startswith(f"{path}:")


def test_blocks_may_be_named_no_and_on(write):
    text = GRAPH.replace("noise", "no").replace("meter", "on")
    assert list(flowpas.load(write("g.yaml", text)).run().metrics) == ["on"]


def test_letter_case_of_types_keys_and_units_is_free(write):
    text = GRAPH.replace("type: ess, qam", "Type: ESS, QAM").replace("$snr", "$snr db")
    clean = flowpas.load(write("a.yaml", GRAPH)).run()
    assert (
        flowpas.load(write("b.yaml", text.replace("blocks:", "Blocks:"))).run().graph == clean.graph
    )


def test_extends_overrides_removes_and_rewires(write):
    write("base/base.yaml", GRAPH)
    child = """
        extends: base/base.yaml
        vars: {snr: 3}
        blocks:
          shaper: {length: 40}
          noise: null
          other: {type: awgn, snr: $snr}
        connect:
          - signs -> other -> meter.received
          - other -> meter.sent
    """
    dag = flowpas.load(write("child.yaml", child)).check()
    assert "noise" not in dag
    assert set(dag.predecessors("meter")) == {"other"}
    assert dag.nodes["other"]["block"].snr == 3
    assert (dag.nodes["shaper"]["block"].length, dag.nodes["shaper"]["block"].qam) == (40, 16)


def test_a_cycle_of_extends_is_refused(write):
    write("b.yaml", "extends: a.yaml")
    with pytest.raises(GraphError, match=r"b.yaml:1: .* cycle: a.yaml -> b.yaml -> a.yaml"):
        flowpas.load(write("a.yaml", "extends: b.yaml"))


def test_a_long_chain_of_extends_is_refused(write):
    paths = [write(f"{i}.yaml", f"extends: {i + 1}.yaml") for i in range(20)]
    with pytest.raises(GraphError, match="limit of 16 files"):
        flowpas.load(paths[0])


def test_variables_cannot_expand_without_limit(write):
    lines = [f"v{i}: [{', '.join([f'$v{i + 1}'] * 10)}]" for i in range(10)]
    text = GRAPH.replace("{snr: 15}", "{snr: $v0, v10: 1, " + ", ".join(lines) + "}")
    with pytest.raises(GraphError, match="limit of 100,000"):
        flowpas.load(write("g.yaml", text)).check()


def test_a_new_type_keeps_shared_parameters_and_names_the_rest(write):
    path = write("g.yaml", GRAPH)
    assert block(flowpas.load(path, set={"shaper.type": "ccdm"}), "shaper").length == 20
    with pytest.warns(FlowpasWarning, match="shaper is now uniform, which drops length, rate"):
        assert block(flowpas.load(path, set={"shaper.type": "uniform"}), "shaper").qam == 16


def test_set_reaches_into_a_metric():
    graph = flowpas.load("setup1", set={"selector.metric.xpm_channels": 1})
    assert block(graph, "selector").metric.xpm_channels == 1
    graph.set({"selector.metric": "edi", "selector.metric.window": 50})
    with pytest.warns(FlowpasWarning, match="selector.metric is now edi, which drops xpm_channels"):
        assert block(graph, "selector").metric.window == 50


def test_set_changes_one_key_of_a_report_and_keeps_the_others(write):
    path = write("g.yaml", GRAPH + "report: {title: Old, note: Kept}")
    assert "report: {title: New, note: Kept}" in repr(flowpas.load(path, {"report.title": "New"}))


def test_null_restores_a_default():
    assert block(flowpas.load("setup1", set={"launch.power": None}), "launch").power == 0


def test_a_misspelt_key_of_set_is_refused():
    with pytest.raises(GraphError, match="Did you mean 'channels'"):
        flowpas.load("setup1", set={"chanels": 3})


def test_the_resolved_graph_runs_again_as_it_is(write):
    path = write("g.yaml", GRAPH + "description: costs $5\n")
    result = flowpas.load(path, set={"snr": 7, "seed": 5}).run()
    assert flowpas.load(result.graph).run().metrics == result.metrics
    again = flowpas.load(write("r.json", json.dumps(result.to_dict()))).run()
    assert (again.metrics, again.graph) == (result.metrics, result.graph)


def test_a_block_that_leads_nowhere_draws_a_warning(write):
    graph = flowpas.load(write("g.yaml", GRAPH), set={"spare": {"type": "bit_source"}})
    with pytest.warns(FlowpasWarning, match="spare leads to no sink"):
        assert "spare" not in graph.run().timing


def test_a_run_that_would_not_fit_in_memory_is_refused():
    graph = flowpas.load("setup1", set={"symbols": 10**11})
    with pytest.raises(GraphError, match="GB of memory"):
        graph.run(chunk=10**11)


def test_a_misspelt_variable_draws_a_warning(write):
    with pytest.warns(FlowpasWarning, match="g.yaml:2: .* 'chanels'. Did you mean 'channels'"):
        flowpas.load(write("g.yaml", "extends: setup2\nvars: {chanels: 3}")).check()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("blocks: {fibre: {spans: 3}}", "g.yaml:2: fibre .* Did you mean 'fiber'"),
        ("blocks: {tx: pas_transmitter}", "Did you mean 'parts/pas_transmitter.yaml'"),
        ("blocks: {fiber: {slope: 3}}", "Choose from: .*dispersion_slope"),
        ("blocks: {x: parts/spn.yaml}", "Did you mean 'parts/span.yaml'"),
        ("blocks: {shaper: {length: 107}}", "g.yaml:2: "),
        ("connect: fiber -> snr", "such as dsp_receiver"),
    ],
)
def test_a_message_points_at_the_users_own_change(write, change, message):
    write("parts/span.yaml", "blocks: {}")
    with pytest.raises(GraphError, match=message):
        flowpas.load(write("g.yaml", f"extends: setup2\n{change}")).check()


def test_an_override_in_other_letter_case_replaces_the_inherited_value(write):
    write("base.yaml", GRAPH.replace("qam", "QAM"))
    child = write("child.yaml", "{extends: base.yaml, blocks: {shaper: {Length: 40, qam: 16}}}")
    shaper = flowpas.load(child).set({"shaper.RATE": 0.5}).check().nodes["shaper"]["block"]
    assert (shaper.length, shaper.qam, shaper.rate) == (40, 16, 0.5)


@pytest.mark.parametrize(
    "sweep",
    ["{over: {noise.snr: [1, 2]}}", "{optimize: {vary: noise.snr, between: [1, 9], maximize: a}}"],
)
def test_a_key_in_other_letter_case_takes_over_from_the_files_sweep(write, sweep):
    write("base.yaml", GRAPH)
    graph = flowpas.load(write("child.yaml", f"{{extends: base.yaml, sweep: {sweep}}}"))
    swept = Grid(graph._spec, {"noise.SNR": [7]})
    fixed = Grid(graph.set({"noise.SNR": 7})._spec, {})
    for grid in (swept, fixed):
        assert grid.goal is None
        assert [point.spec.blocks["noise"]["snr"] for point in grid.points()] == [7]


def test_a_key_swept_in_two_spellings_is_refused():
    graph = flowpas.load("setup2").set({"sweep": {"over": {"flip.bits": [1], "flip.Bits": [2]}}})
    with pytest.raises(GraphError, match="swept twice"):
        Grid(graph._spec, {})
