"""What a user types is taken for what it means, and advice never changes that meaning."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import c

import flowpas
from flowpas import Block, Component, FlowpasWarning, Graph, GraphError, Param, Study
from flowpas.blocks.fiber import FiberLink
from flowpas.errors import suggest
from flowpas.tools.options import load_graph


def checked(*changes):
    return dict(load_graph("setup2", list(changes)).check().nodes(data="block"))


def dispersion(beta2, wavelength):
    """In ps/nm/km, from ps^2/km and nm, by way of SI."""
    return -2 * math.pi * c * beta2 * 1e-27 / (wavelength * 1e-9) ** 2 * 1e6


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("launch.wavelength", "193.1 THz", 1552.5244),
        ("launch.wavelength", "229000 GHz", 1309.1374),
        ("launch.spacing", "0.8 nm", 99.8269),
        ("launch.power", "3 dBm/ch", 3),
        ("launch.power", "10 mW per channel", 10),
        ("fiber.dispersion", "-21.7 ps^2/km", 17.0137),
        ("fiber.dispersion", "2.17e-26 s²/m", -17.0137),
        ("fiber.loss", "0.046 1/km", 0.199775),
        ("fiber.loss", "4.6e-5 m^-1", 0.199775),
        ("fiber.span_length", "100.000", 100),
        ("shaper.qam", "64QAM", 64),
        ("shaper.qam", "qam-64", 64),
    ],
)
def test_another_way_to_state_a_quantity_converts(key, typed, value):
    block, name = key.split(".")
    found = getattr(checked(f"{key}={typed}")[block], name)
    assert type(found) in (int, float)
    assert found == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("fiber.span_length=193 THz", "does not convert"),
        ("pulse.baud=0.4 nm", "does not convert"),
        ("fiber.sample_rate=2 nm", "does not convert"),
        ("fiber.noise_figure=5 dB/ch", "not a known unit"),
        ("launch.wavelength=0 THz", "finite"),
        ("shaper.qam=32QAM", "must be 16 or 64"),
        ("symbols=100.000", "point in '100.000' is ambiguous"),
        ("symbols=1.000.000", "ambiguous"),
        ("fiber.steps=2.000", "ambiguous"),
        ("channels=1.000", "ambiguous"),
    ],
)
def test_what_has_no_one_meaning_is_refused(change, cause):
    with pytest.raises(GraphError, match=cause):
        checked(change)


class Shape(Component):
    width: float = Param(1, unit="GHz")


class Limiter(Component):
    level: float = 1


class Probe(Block):
    slot_widths: list[float] | None = Param(None, unit="GHz")
    offsets: list[float] | None = Param(None, unit="GHz")
    shape: Shape | None = Param(None)

    def work(self, x, other=None):
        return x


class Carrier(Block):
    spacing: float = Param(50, unit="GHz")
    wavelength: float = Param(1.55, unit="um")

    def work(self, x):
        return x


@pytest.mark.wide
@given(st.floats(1200, 1700), st.floats(-30, -1))
def test_beta2_converts_at_the_launchs_wavelength(wavelength, beta2):
    blocks = checked(f"fiber.dispersion={beta2} ps^2/km", f"launch.wavelength={wavelength}")
    assert blocks["fiber"].dispersion == pytest.approx(dispersion(beta2, wavelength), rel=1e-12)


def test_a_block_made_in_python_converts_at_the_wavelength_of_the_graph_that_it_joins():
    fiber = FiberLink(dispersion="-5 ps^2/km")
    assert fiber.dispersion == pytest.approx(dispersion(-5, 1550))
    graph = flowpas.load("setup2", set={"launch.wavelength": 1310, "fiber": fiber})
    assert graph.check().nodes["fiber"]["block"].dispersion == pytest.approx(dispersion(-5, 1310))
    fiber.dispersion = 4.0
    assert graph.set({"fiber": fiber}).check().nodes["fiber"]["block"].dispersion == 4


def test_lists_and_nested_parts_convert_at_the_wavelength_on_the_first_input():
    graph = Graph().add("bits", "bit_source").add("near", Carrier, wavelength=2)
    graph.add("far", Carrier, spacing="1 nm", wavelength="1000 nm").add("between", Probe)
    graph.add("probe", Probe, slot_widths=["1 nm", 7], shape=Shape(width="2 nm"))
    graph.add("end", "capture").connect("bits -> near -> probe.other")
    graph.connect("bits -> far -> between -> probe -> end")
    blocks = dict(graph.check().nodes(data="block"))
    one_nm = c * 1e-9 / 1e-6**2 / 1e9
    assert blocks["far"].spacing == pytest.approx(one_nm)
    assert blocks["probe"].slot_widths == pytest.approx([one_nm, 7])
    assert blocks["probe"].shape.width == pytest.approx(2 * one_nm)


def test_an_offset_in_nm_is_refused_for_its_sign():
    with pytest.raises(GraphError, match=r"ambiguous sign.*Give it in GHz"):
        Probe(offsets=["-50 GHz", "0.4 nm"])


@pytest.mark.usefixtures("own_process")
def test_a_sweep_converts_at_each_point_and_its_resolved_graph_repeats_the_run(tmp_path):
    changes = {"symbols": 2000, "fiber.dispersion": "-20 ps^2/km", "launch.power": 0}
    graph = flowpas.load("setup2", set=changes)
    study = graph.sweep(tmp_path, over={"launch.wavelength": [1310, "193.1 THz"]}, jobs=1)
    assert len(study.rows) == 2
    for row in study.rows:
        result = flowpas.Result.load(tmp_path / "points" / row.runs[0])
        number, unit = result.graph["blocks"]["fiber"]["dispersion"].split()
        expected = dispersion(-20, row.coordinates["launch.wavelength"])
        assert (float(number), unit) == (pytest.approx(expected), "ps/nm/km")
    single = graph.set({"launch.wavelength": "193.1 THz"}).run(threads=1)
    assert flowpas.load(single.graph).run(threads=1).metrics == single.metrics == result.metrics


@pytest.mark.parametrize(
    ("name", "bare", "meant"),
    [
        ("dispersion", -2.17e-26, 17.01),
        ("dispersion", -5e-24, 3.92),
        ("loss", 4.6e-5, 0.2),
        ("loss", 3.7e-5, 0.161),
        ("loss", 1.6e-4, 0.16),
    ],
)
def test_following_the_advice_on_a_bare_number_gives_what_was_meant(name, bare, meant):
    with pytest.warns(FlowpasWarning, match="beta2" if name == "dispersion" else "bare") as caught:
        checked(f"fiber.{name}={bare}")
    (advice,) = re.findall(r"write `(.*?)`", str(caught[0].message))
    fiber = checked(f"fiber.{name}={advice}")["fiber"]
    assert getattr(fiber, name) == pytest.approx(meant, rel=1e-3)


@pytest.mark.usefixtures("own_process")
def test_a_number_with_three_decimals_is_saved_and_swept_as_a_number(write, tmp_path):
    text = "extends: examples/awgn\nsymbols: 2000\nsweep: {over: {noise.snr: [10.125, 12.000]}}"
    flowpas.load(write("g.yaml", text)).save(tmp_path / "saved.yaml")
    study = flowpas.load(tmp_path / "saved.yaml").sweep(tmp_path, jobs=1)
    values = [row.coordinates["noise.snr"] for row in study.rows]
    assert [(value, type(value)) for value in values] == [(10.125, float), (12, float)]


@pytest.mark.parametrize(
    ("typed", "other"),
    [
        ("esnr", "snr"),
        ("sinr", "snr"),
        ("gmi", "ngmi"),
        ("ser", "ber"),
        ("total_length", "span_length"),
        ("length", "span_length"),
        ("total_power", "power"),
        ("step", "steps"),
        ("channels", "channel"),
        ("beta3", "beta2"),
        ("encoder", "decoder"),
    ],
)
def test_a_name_that_means_something_else_is_not_suggested(typed, other):
    assert suggest(typed, [other, "zz"]) == f"Choose from: {other}, zz."


def test_a_blocks_only_parameter_is_not_offered_as_the_cure():
    with pytest.raises(GraphError, match="only 'level', which may mean something else"):
        Limiter(limit=20)


@pytest.mark.parametrize("typed", ["span_lenght", "spanLength", "span-lengt", "spann_length"])
def test_a_misspelt_name_is_mended(typed):
    assert suggest(typed, ["spans", "span_length"]) == "Did you mean 'span_length'?"


def test_an_unknown_parameter_of_a_built_in_block_lists_what_it_takes():
    with pytest.raises(GraphError, match=r"'total_length'\. Choose from: .*span_length, spans"):
        checked("fiber.total_length=160")
    with pytest.raises(GraphError, match=r"'size'\. It takes no parameters\.$"):
        checked("extra={type: unmapper, size: 3}")


@pytest.mark.parametrize("change", ["bits={type: load_bits, data: no.npy}", "plugins=[no.py]"])
def test_a_missing_file_says_where_its_path_started(change, write):
    with pytest.raises(GraphError, match="starts from the working folder"):
        checked(change)
    key, value = change.split("=")
    line = f"{key}: {value}" if key == "plugins" else f"blocks: {{{key}: {value}}}"
    with pytest.raises(GraphError, match="starts from the folder of the file that names it"):
        flowpas.load(write("g.yaml", f"extends: setup2\n{line}")).check()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("symbols: 5000", "205 km"),
        ("blocks: {fiber: {span_length: 80}}", None),
        ("vars: {channels: 3}", None),
        ("sweep: {over: {fiber.span_length: [50, 80]}}", None),
        ("description: Shorter.\nblocks: {fiber: {span_length: 80}}", "Shorter."),
    ],
)
def test_a_description_is_inherited_only_by_the_same_graph(write, lines, expected):
    found = flowpas.load(write("g.yaml", f"extends: setup2\n{lines}")).check().graph["description"]
    assert expected in found if expected else found is None


@pytest.mark.usefixtures("own_process")
def test_a_changed_graph_gives_its_plot_no_title_but_its_own(tmp_path):
    graph = flowpas.load("examples/awgn", set={"symbols": 2000, "noise.snr": 3})
    graph.sweep(tmp_path, jobs=1)
    assert Study.load(tmp_path).description is None
    graph.set({"description": "Mine."}).set({"noise.snr": 4})
    assert graph.check().graph["description"] == "Mine."
