import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import GraphError
from flowpas.blocks.io import LoadSymbols, csvfile
from flowpas.testing import run_block

CLEAN = "I,Q\n0.5,-1.25\n-3,2e-1\n1.5,4\n"
VALUES = [0.5 - 1.25j, -3 + 0.2j, 1.5 + 4j]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, contents, kind="load_symbols", **params):
    path = folder / "data.csv"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    graph = flowpas.Graph().add("source", kind, data=path, **params).add("kept", "capture")
    return graph.connect("source -> kept").run().arrays["kept"]["data"]


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Messung µ\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("-", "−"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        "Run 3, 80 km\n\n" + CLEAN,
        "Sample rate,80e9\n" + CLEAN,
        "# " + CLEAN,
        CLEAN + "# end\n",
        GERMAN + "% 3 rows, 1.5 s\n\n// done",
        CLEAN[4:].strip(),
        GERMAN,
        GERMAN.replace(";", " "),
        "sep=;\n" + GERMAN,
        '"I","Q"\n"0,5","-1,25"\n"-3","2e-1"\n"1,5","4"\n',
        "Q,I\n-1.25,0.5\n2e-1,-3\n4,1.5\n",
        "0.5-1.25i\n-3+.2i\n1.5+4i\n",
        "0,5-1,25i\n-3+0,2i\n1,5+4i\n",
        "0.5 - 1.25i\n-3 + 0.2i\n1.5 + 4i\n",
        " (0.5+-1.25j)\n (-3+0.2j)\n (1.5+4j)\n",
        "0.5-1.25i,-3+0.2i,1.5+4i\n",
        "0.5,-3,1.5\n-1.25,0.2,4\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_values(tmp_path, contents):
    np.testing.assert_array_equal(read(tmp_path, contents), np.complex64([[VALUES]]))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("1,5\n3,7\n1,1\n", "line 1.*ambiguous.*delimiter: comma"),
        ("1,234;5,678\n2,345;1,000\n1;2\n", "line 1.*thousands"),
        (CLEAN + "1.0\n", "line 5.*1 cell"),
        (CLEAN + "1.0,2.0,3.0\n", "line 5.*3 cell"),
        (CLEAN + "1.0,\n", "line 5.*empty"),
        (CLEAN + "nan,1\n", "line 5.*no finite"),
        (CLEAN + "1e60,1\n", "line 5.*no finite"),
        (CLEAN + "(1.5),1\n", "line 5"),
        (CLEAN + CLEAN, "line 5"),
        (CLEAN + "# 1.0,2.0\n1.0,2.0\n", "line 5"),
        (CLEAN + "#N/A,#N/A\n", "line 5"),
        (GERMAN + "1.5;2\n", "line 5.*decimal point"),
        ("1.O,2.0\n" + CLEAN[4:], "line 1.*skip_lines"),
        ("I,Q\n#N/A,#N/A\n" + CLEAN[4:], "line 2"),
        ("nan,nan\n" + CLEAN[4:], "line 1"),
        ("1.0,x\n" + CLEAN, "line 1"),
        ("0,1\n0.5,1.5\n0.5,2.5\n1.5,1.5\n", "line 1.*column numbers"),
        ("I,Q\n0,5,1,25\n3,5,2,75\n1,5,4,5\n", "4 cells under 2 names"),
        ("Time (s),Volts\n0.0,1.5\n0.1,2.5\n0.2,1.5\n", "columns"),
        ("I,Q\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04\x00abcdefgh", "not text"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, contents, message):
    with pytest.raises(GraphError, match=message):
        read(tmp_path, contents)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "1,5\n3,7\n1,1\n", delimiter="comma")[0, 0, 0] == 1 + 5j
    assert read(tmp_path, "1,250;5,500\n" * 3, decimal="comma")[0, 0, 0] == 1.25 + 5.5j
    assert read(tmp_path, "1.O,2.0\n" + CLEAN[4:], skip_lines=1).size == 3
    labelled = "note,Q,I\nfirst,1.5,2\nsecond,3,4\n"
    assert read(tmp_path, labelled, columns=["i", 1]).ravel().tolist() == [2 + 1.5j, 4 + 3j]


def test_a_last_row_whose_label_looks_like_a_comment_is_data(tmp_path):
    labelled = "note,I,Q\nfirst,1.5,2\nsecond,3,4\n# 3,5,6\n# end\n"
    assert read(tmp_path, labelled, columns=["I", "Q"]).size == 3


@pytest.mark.wide
def test_a_fault_far_down_names_its_line(tmp_path):
    with pytest.raises(GraphError, match="line 20001"):
        read(tmp_path, "0.5,1.5\n" * 20_000 + "inf,1\n" + "0.5,1.5\n")


def test_a_huge_line_is_refused(tmp_path):
    with pytest.raises(GraphError, match="4,194,304 characters"):
        read(tmp_path, "1" * (csvfile.MAX_LINE + 1))


@pytest.mark.wide
@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(st.floats(-1e6, 1e6, width=32), min_size=6, max_size=40),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_every_dialect_gives_the_numbers_exactly(tmp_path_factory, numbers, marks):
    pairs = np.float32(numbers[: len(numbers) // 2 * 2]).reshape(-1, 2)
    text = "".join(f"{i:.8e}|{q:.8e}\n" for i, q in pairs)
    text = text.replace(".", marks[1]).replace("|", marks[0])
    loaded = read(tmp_path_factory.mktemp("csv"), text, time_axis="first")
    np.testing.assert_array_equal(loaded.ravel(), pairs.view(np.complex64).ravel())


def test_magnitude_and_phase_are_not_taken_for_i_and_q(write):
    path = write("polar.csv", "Magnitude,Phase (rad)\n1.0,0.5\n2.0,0.1\n3.0,0.2\n")
    with pytest.raises(GraphError, match="Save real and imaginary parts"):
        run_block(LoadSymbols(data=path))
