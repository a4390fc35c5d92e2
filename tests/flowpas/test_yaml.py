import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import FlowpasWarning, GraphError
from flowpas.language.yaml_reader import MAX_FILE_BYTES, parse_yaml, read_yaml


def parse(text):
    return parse_yaml(text, "g.yaml", Path())


def test_numbers_are_decimal():
    values = parse("[1e-3, 2.43e5, 243_000, 010, −3.5, 1:30, '7']")
    assert values == [0.001, 243000, 243000, 10, -3.5, "1:30", "7"]


def test_no_and_on_are_names():
    assert parse("{no: on, true: 1, null: 2}") == {"no": "on", "true": 1, "null": 2}


def test_anchors_and_merges_work():
    assert parse("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}")["b"] == {"p": 1, "q": 3}


def _alias_bomb():
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x, x, x]"]
    lines += [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, 12)]
    return "\n".join(lines)


def _alias_tower():
    return "\n".join(["a0: &a0 [1]", *(f"a{i}: &a{i} [*a{i - 1}]" for i in range(1, 2000))])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("blocks:\n  a: 1\n  b: 2\n  a: 3", "g.yaml:4: 'a' is given twice, on line 2 and line 4"),
        ("blocks:\n\ta: 1", "g.yaml:2: this line is indented with a tab"),
        ("blocks:\n  a: 1\n\tb: 2", "g.yaml:3: this line is indented with a tab"),
        ("a: {b: 1\nc: 2", "g.yaml:2: this is not valid YAML"),
        ("a: !!python/object/apply:os.getcwd []", "tags"),
        ("a: &x [*x]", "no complete anchor"),
        ("```yaml\na: 1\n```", "Markdown fence"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: \x01", "control character"),
        (_alias_bomb(), "limit of 100,000 values"),
        (_alias_tower(), "limit of 32 levels"),
        ("[" * 40 + "]" * 40, "limit of 32 levels"),
        ("[" * 100_000, "nest"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_names_its_cause(text, message):
    with pytest.raises(GraphError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_reads_alike(tmp_path, encoding, newline):
    path = tmp_path / "g.yaml"
    path.write_bytes("a: 1.55 µm  \n\nb:\n  - 2\n".replace("\n", newline).encode(encoding))
    assert read_yaml(path) == {"a": "1.55 µm", "b": [2]}


def test_a_stray_byte_does_not_spoil_utf_8(tmp_path):
    (tmp_path / "g.yaml").write_bytes("a: 1.55 µm # ".encode() + b"\xe9")
    assert read_yaml(tmp_path / "g.yaml") == {"a": "1.55 µm"}


def test_letters_in_an_unknown_code_page_draw_a_warning(tmp_path):
    (tmp_path / "g.yaml").write_bytes("a: 1\nb: Линия".encode("cp1251"))
    with pytest.warns(FlowpasWarning, match=r"g.yaml:2: this is not UTF-8"):
        assert read_yaml(tmp_path / "g.yaml")["a"] == 1


def test_an_oversized_file_is_refused(tmp_path):
    path = tmp_path / "g.yaml"
    path.write_text("#" * (MAX_FILE_BYTES + 1))
    with pytest.raises(GraphError, match="limit"):
        read_yaml(path)


@given(st.lists(st.text() | st.integers(-(10**18), 10**18) | st.floats(-1e300, 1e300)))
@pytest.mark.wide
def test_json_reads_as_itself(values):
    assert parse(json.dumps(values)) == values
