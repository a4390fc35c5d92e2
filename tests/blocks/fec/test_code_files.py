import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flowpas import GraphError
from flowpas.blocks.fec import load_code, systematic

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]], np.uint8)
# 40 rows of addresses below 1800 make a code of 16200 bits.
TABLE = [[row, 600 + 7 * row, 1799 - 11 * row] for row in range(40)]


def table_text(table):
    return "".join(" ".join(map(str, row)) + "\n" for row in table)


def dense(code):
    matrix = np.zeros((len(code.checks), code.n), np.uint8)
    matrix[code.checks.rows, code.checks.columns] = 1
    return matrix


def all_words(length):
    return np.array(list(itertools.product([0, 1], repeat=length)), np.uint8)


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8"):
        path = tmp_path / "code.txt"
        path.write_bytes(text.encode(encoding))
        return load_code(path)

    return load_text


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", " \r\n\r\n", "\t# a note\r"])
def test_alist_gives_the_same_code_however_it_is_saved(load, alist, padded, encoding, line_end):
    code = load(alist(HAMMING, padded).replace("\n", line_end), encoding)
    assert np.array_equal(dense(code), HAMMING)
    assert code.information_bits.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("padded", [False, True])
def test_alist_cut_anywhere_is_called_truncated(load, alist, padded):
    text = alist(HAMMING, padded).rstrip()
    for length in range(1, len(text)):
        with pytest.raises(GraphError, match=r"code\.txt:\d+: the alist file is truncated"):
            load(text[:length])


@pytest.mark.parametrize(
    ("line", "replacement", "message"),
    [
        (1, "7000000 3", ":1: 7,000,000 is too large for the matrix's size"),
        (3, "2 2 2 3 1 1 2", "column degrees sum to 13 and the row degrees to 12"),
        (5, "1 4", ":5: 4 is too large for the columns' lists"),
        (5, "1 3", ":5: column 1 lists row 3 more often"),
        (5, "1 1", ":5: column 1 lists row 1 more often"),
        (6, "1 -3", ":6: '-3' is not a count or an index"),
        (6, "1 3.0", ":6: '3.0' is not a count or an index"),
        (14, "2 3 4 7\n1 2", ":15: the alist file goes on"),
    ],
)
def test_alist_defects_are_named(load, alist, line, replacement, message):
    lines = alist(HAMMING).splitlines()
    lines[line - 1] = replacement
    with pytest.raises(GraphError, match=message):
        load("\n".join(lines))


def test_empty_missing_and_transposed_files_are_refused(load, alist, tmp_path):
    with pytest.raises(GraphError, match="is empty"):
        load("\n\n")
    with pytest.raises(GraphError, match="does not exist"):
        load_code(tmp_path / "absent.alist")
    with pytest.raises(GraphError, match="transposed"):
        load(alist(HAMMING.T))


@settings(max_examples=150)
@given(
    st.integers(1, 7).flatmap(
        lambda checks: arrays(
            np.uint8, (checks, 8), elements=st.integers(0, 1), fill=st.nothing()
        ).filter(np.any)
    )
)
def test_encoder_reaches_exactly_the_null_space_of_any_matrix(alist_file, matrix):
    code = load_code(alist_file(matrix))
    words = all_words(8)
    null_space = words[~(words @ matrix.T % 2).any(axis=1)]
    codewords = code.encode(all_words(code.k))
    assert sorted(codewords.tolist()) == null_space.tolist()
    assert np.array_equal(codewords[:, code.information_bits], all_words(code.k))
    assert np.array_equal(code.syndrome(words), words @ matrix.T % 2)


def test_dependent_row_leaves_the_rate_as_it_was(alist_file):
    code = load_code(alist_file(np.vstack([HAMMING, HAMMING[0] ^ HAMMING[2]])))
    assert (code.n, code.k) == (7, 4)


def test_matrix_with_no_triangular_part_encodes(alist_file, random_matrix):
    matrix = random_matrix(500, 1000)
    code = load_code(alist_file(matrix))
    assert code.k >= 500
    codewords = code.encode(np.random.default_rng(0).integers(0, 2, (20, code.k)))
    assert not (codewords @ matrix.T % 2).any()


def test_too_dense_an_encoder_is_refused(alist_file, random_matrix, monkeypatch):
    monkeypatch.setattr(systematic, "LARGEST_DENSE_PART", 2000)
    with pytest.raises(GraphError, match=r"code\.alist: the matrix is too far from triangular"):
        load_code(alist_file(random_matrix(500, 1000)))


@pytest.mark.parametrize("separator", [" ", "\t", ", "])
def test_address_table_encodes_by_the_standards_procedure(load, separator):
    code = load(table_text(TABLE).replace(" ", separator))
    assert (code.n, code.k) == (16200, 14400)
    information = np.random.default_rng(0).integers(0, 2, code.k)
    parity = np.zeros(1800, int)
    for bit in np.flatnonzero(information):
        for address in TABLE[bit // 360]:
            parity[(address + bit % 360 * 5) % 1800] ^= 1
    assert code.encode(information).tolist() == [*information, *np.cumsum(parity) % 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[:30], "Rows are missing"),
        ([*TABLE[:39], [39, 873]], ":40: a row has 3 to 64 addresses"),
        ([*TABLE[:39], [39, 873, 39]], ":40: this row has an address twice"),
        ([*TABLE[:39], [39, 873, 64000]], ":40: the address 64000 is out of range"),
        (TABLE * 5, "has under 180 rows"),
    ],
)
def test_address_table_defects_are_named(load, table, message):
    with pytest.raises(GraphError, match=message):
        load(table_text(table))


def test_every_dvb_s2_table_gives_its_length_and_valid_codewords(shared):
    paths = sorted((shared / "dvbs2").glob("n*.txt"))
    assert len(paths) == 21
    for path in paths:
        code = load_code(path)
        assert code.n == int(path.name[1:6])
        assert not code.syndrome(code.encode(np.arange(code.k) % 7 < 3)).any()
