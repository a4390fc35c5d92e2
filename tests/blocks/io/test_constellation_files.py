"""Constellations in files, and sent symbols of any constellation."""

import numpy as np
import pytest

import flowpas
from flowpas import Constellation, FlowpasWarning, GraphError
from flowpas.blocks.io import read_constellation

CLEAN = "I,Q,label,probability\n1.5,0,01,0.4\n0,2.5,00,0.3\n-1.5,0,11,0.2\n0,-0.5,10,0.1\n"
DUE = Constellation.from_points([2.5j, 1.5, -0.5j, -1.5], [0.3, 0.4, 0.1, 0.2])


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "points.csv").write_bytes(text.encode(encoding))
        return read_constellation(tmp_path / "points.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "My format\n\n" + CLEAN.replace(",", "\t").upper() + "\n\n",
        CLEAN.replace("probability", "probability\nvolt,volt,bit,share"),
        CLEAN.replace(",01,", ",1,").replace(",00,", ",0,"),
        CLEAN.replace(",01,", ',"01",').replace("I,Q,label", "# Re, Im (V), Bits"),
        CLEAN.replace(",11,", ",3,").replace(",10,", ",2,"),
        "p,q,i\n.3,2.5,0\n.4,0,1.5\n.1,-.5,0\n.2,0,-1.5",
        ",I,Q,probability\n0,0,5,.3\n1,3,0,.4\n2,0,-1,.1\n3,-3,0,.2",
        "0,1,2\n0.0,2.5,0.3\n1.5,0.0,0.4\n0.0,-0.5,0.1\n-1.5,0.0,0.2",
        "0 5e-9 0.3\n3e-9 0 0.4\n0 -1e-9 0.1\n-3e-9 0 0.2",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_points(read, text, encoding):
    known = read(text, encoding)
    assert known.points == pytest.approx(DUE.points)
    assert known.priors == pytest.approx(DUE.priors)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("0,1\n1,0\n0,0\n1,1", [1j, 1, 0, 1 + 1j]),
        ("1,000;3,000\n-1,000;1,000", [1 + 3j, -1 + 1j]),
        ("1,0,1\n0,2,0", [2j, 1]),
        ("1,2,3,4\n-1,0,0,1", [[1 + 2j, 3 + 4j], [-1, 1j]]),
        ("Ix,Iy,Qx,Qy,label\n1,2,3,4,1\n-1,0,0,1,0", [[-1, 1j], [1 + 3j, 2 + 4j]]),
    ],
)
def test_the_columns_of_a_file(read, text, points):
    assert read(text).points == pytest.approx(Constellation.from_points(points).points)


def test_four_columns_that_look_like_2d_are_4d_with_a_warning(read):
    with pytest.warns(FlowpasWarning, match="as 4D"):
        assert read(CLEAN.partition("\n")[2]).dimensions == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(",11,", ",01,"), "line 4: it repeats the label 01 of line 2"),
        (CLEAN.replace(",11,", ",12,"), "line 4: the label 12 is not 2 bits"),
        (CLEAN.replace(",11,", ",111,"), "line 4: the label 111 is not 2 bits"),
        (CLEAN.replace("-1.5", "1.5"), "line 4: it repeats the point of line 2"),
        (CLEAN.replace("0.3", "0.31"), "line 5: the probabilities .* sum to 1.01"),
        (CLEAN.replace("0.3", "-0.3"), "line 3: the probability -0.3"),
        (CLEAN + "\n3,3,10,0", "line 7: it ends after 5 point"),
        (CLEAN.replace("2.5", "nan"), "line 3: 'nan' .* no finite number. A row is"),
        (CLEAN.replace(",00,", ",,"), "line 3: column 2 .* is empty"),
        (CLEAN.replace("I,Q", "radius,angle"), "does not name the columns"),
        ("I,Q,probability\n1.5,0,\n0,1.5,", "line 2: it has nothing under 'probability'"),
        ("1+1j\n1-1j", "line 1: it has a complex number"),
        ("1\n2", "line 1: it has 1 cell"),
        ("I,Q,p\n1,0,1\n2,0,0", "line 2: only this point"),
        ("", "no rows of numbers"),
        pytest.param(
            "1.5,2\n" * 32_768,
            "line 16385: it is past the limit",
            id="many",
            marks=pytest.mark.wide,
        ),
        pytest.param("1.5,2\n" * 700_000, "limit of 4 MB", id="large"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(read, text, cause):
    with pytest.raises(GraphError, match=cause):
        read(text)


def source(constellation):
    blocks = {"tx": {"type": "symbol_source", "constellation": constellation}, "end": "capture"}
    return flowpas.load({"symbols": 64, "blocks": blocks, "connect": "tx -> end"})


@pytest.mark.parametrize("constellation", ["32-QAM", "QAM32", "points.csv"])
def test_a_saved_graph_finds_its_format_again(constellation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "points.csv").write_text(CLEAN)
    (tmp_path / "elsewhere").mkdir()
    graph = source(constellation)
    graph.save(tmp_path / "elsewhere" / "graph.yaml")
    first = graph.run()
    monkeypatch.chdir(tmp_path / "elsewhere")
    for again in flowpas.load("graph.yaml"), flowpas.load(first.graph):
        assert np.array_equal(again.run().arrays["end"]["data"], first.arrays["end"]["data"])


def test_a_misspelt_format_is_named():
    with pytest.raises(GraphError, match=r"neither a format nor a file '33qam'.*32qam"):
        source("33qam").check()


def loaded(data, **declared):
    blocks = {"sent": {"type": "load_symbols", "data": data, **declared}, "end": "capture"}
    graph = flowpas.load({"blocks": blocks, "connect": "sent -> end"})
    known = graph.check().nodes["sent"]["block"].context.outputs["out"].constellation
    return graph.run().arrays["end"]["data"][0], known


@pytest.mark.parametrize("name", ["8psk", "8qam", "16qam", "32qam", "512qam"])
@pytest.mark.parametrize(
    "scale",
    [pytest.param(1, marks=pytest.mark.wide), 37.3, pytest.param(1e-6, marks=pytest.mark.wide)],
)
def test_uniform_symbols_at_any_scale_come_out_as_the_named_points(name, scale):
    due = Constellation.named(name)
    sent = due.symbols(np.random.default_rng(1).integers(0, due.qam, (2, 3000)))
    symbols, known = loaded(np.round(sent, 3) * scale, constellation=name)
    assert known == due
    assert symbols == pytest.approx(sent, abs=1e-6)


@pytest.mark.wide
def test_a_short_record_of_many_points_counts_as_uniform(tmp_path):
    rng = np.random.default_rng(3)
    table = rng.normal(size=(4096, 2))
    np.savetxt(tmp_path / "points.csv", table)
    sent = table.view(complex)[rng.integers(0, 4096, 5000), 0]
    assert loaded(sent, constellation=str(tmp_path / "points.csv"))[1].symbol_entropy == 12


def test_the_probabilities_of_a_shaped_cross_are_counted():
    due = Constellation.named("128qam").shaped(4.5)
    indices = np.random.default_rng(1).choice(128, (1, 40_000), p=due.priors)
    symbols, known = loaded(due.symbols(indices) * 5, constellation="128qam")
    assert np.array_equal(known.nearest(symbols), indices)
    assert known.symbol_entropy == pytest.approx(4.5, abs=0.03)


@pytest.mark.parametrize("conjugate", [pytest.param(False, marks=pytest.mark.wide), True])
def test_sent_symbols_of_a_4d_file(tmp_path, conjugate):
    rng = np.random.default_rng(2)
    table = rng.normal(0.4, size=(256, 4))
    table[7] = 0
    np.savetxt(tmp_path / "points.csv", table)
    due = Constellation.from_points(table.view(complex))
    sent = due.symbols(rng.integers(0, 256, 5000))
    data = 0.01 * (sent.conj() if conjugate else sent)
    declared = {"constellation": str(tmp_path / "points.csv"), "conjugate": conjugate}
    assert loaded(data, **declared)[0] == pytest.approx(sent, abs=1e-6)
    with pytest.raises(GraphError, match="two polarizations"):
        loaded(data[0], **declared)


@pytest.mark.parametrize(
    ("turn", "declared", "cause"),
    [
        (np.exp(0.2j), {}, "is no point of 8-QAM"),
        (1, {"constellation": "8psk"}, "is no point of 8-PSK"),
        (1, {"qam": 16}, "both 8-QAM and `qam: 16`"),
        (1, {"probabilities": [0.5, 0.5]}, "8 probabilities"),
        (1, {"rate": 0.6}, "cannot carry"),
    ],
)
def test_symbols_that_are_not_as_declared_are_refused(turn, declared, cause):
    sent = Constellation.named("8qam").symbols(np.arange(800) % 8)
    with pytest.raises(GraphError, match=cause):
        loaded(sent * turn, **{"constellation": "8qam", **declared})
