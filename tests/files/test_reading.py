"""YAML as people type it and as Windows saves it."""

from contextlib import suppress

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, Place, Problem, suggestion
from opcua_bridge.files.state import load_state, save_state
from opcua_bridge.files.text import MAX_BYTES, decode, read_text
from opcua_bridge.files.yaml_text import comment, duration, quoted
from opcua_bridge.files.yaml_tree import parse_yaml, read_yaml
from tests.support.mistakes import problems

TEXT = "model: four\nvariables:\n  PV: {description: Température élevée}\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\u00a0").encode(),
        TEXT.encode() + b"\x1a",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (path := tmp_path / "f.yaml").write_bytes(data)
    tree = read_yaml(path)
    assert tree == {"model": "four", "variables": {"PV": {"description": "Température élevée"}}}
    assert tree["variables"].at("PV") == Place(str(path), 3)


def test_a_legacy_code_page_is_refused_at_its_first_letter_unless_it_is_named(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes(TEXT.replace("\n", "\r\n").encode("cp1252"))
    assert problems(read_yaml, path) == [
        (3, "byte 0xE9 is not UTF-8, so the file is in another encoding; save it as UTF-8")
    ]
    assert decode(path.read_bytes(), path, "cp1252") == TEXT


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("# Four à émailler\na: 300  # °C, réglé\n", "cp1252"),
        ("a: 300 # Печь\r\nb: °C ±2 \u2013 5 µA\r\n", "cp1251"),
        ("a: 300 # 温度表\nb: 1\n", "shift_jis"),
        ('{"units": {"Target": "°C"}}', "cp1250"),
    ],
)
def test_a_legacy_code_page_is_read_where_it_cannot_change_the_meaning(tmp_path, text, page):
    (path := tmp_path / "f.yaml").write_bytes(text.encode(page))
    assert read_yaml(path) == parse_yaml(text, "f")


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("# é\na: 'no # comment é'\n", "cp1252"),
        ("# é\né: 1\n", "cp1252"),
        ("# é\na: |\n  # é\n", "cp1252"),
        ("# é\na: [é\n", "cp1252"),
        ("a: 1\nb: m²\n", "cp1252"),
        ("a: 1\nb: Größe\n", "cp850"),
        ("a: 1\nb: prąd\n", "iso8859-2"),
        ("a: 1\nb: 当\n", "gbk"),
    ],
)
def test_a_value_that_depends_on_the_code_page_is_refused(tmp_path, text, page):
    (path := tmp_path / "f.yaml").write_bytes(text.encode(page))
    [(line, message)] = problems(read_text, path)
    assert line == 2 and "save it as UTF-8" in message


@pytest.mark.parametrize("name", ["latin-0", "hex", "undefined", "a\0"])
def test_an_unknown_encoding_is_named(tmp_path, name):
    assert "is not a known encoding" in problems(decode, b"a", tmp_path, name)[0][1]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", 3, "'a' is given twice (first on line 1)"),
        ("a:\n\tb: 2\n", 2, "indented with a tab"),
        ("a: {b: 1\nc: 2\n", 2, "begins on line 1"),
        ("a: 1\nunit: %\n", 2, "single quotes"),
        ("```yaml\na: 1\n```\n", 1, "remove this line"),
        ("a: 1\n---\nb: 2\n", 2, "second document"),
        ("a: 1\nb: \x07\n", 2, "is not plain text"),
        ("a: *b\n", 1, "no anchor &b"),
        ("a: &b [*b]\n", 1, "no anchor &b"),
        ("a: {<<: 1}\n", 1, "needs an alias"),
        ("[a]: 1\n", 1, "a key must be plain text"),
        ("# nothing\n", 1, "is empty"),
        ("- a\n", 1, "`key: value` lines"),
    ],
)
def test_what_is_not_yaml_is_refused_with_line_and_cause(text, line, cause):
    [(found_line, message)] = problems(parse_yaml, text, "f")
    assert found_line == line and cause in message


def test_merge_keys_and_anchors_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "f")["b"] == {"x": "1", "y": "3"}


def _chain(count, template):
    return "k0: &a0 [x]\n" + "".join(
        f"k{n}: &a{n} {template.replace('*', f'*a{n - 1}')}\n" for n in range(1, count)
    )


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a: " + "[" * 100_000, "20 levels"),
        (_chain(100, "[[[*]]]"), "20 levels"),
        (_chain(12, "[*, *, *, *, *, *, *, *, *]"), "200000 values"),
        ("a: [" + "1," * 200_001 + "]", "200000 values"),
        ("a: &a 1\nb: [" + "*a ," * 1001 + "]", "1000 aliases"),
    ],
    ids=["nesting", "nesting by aliases", "billion laughs", "values", "aliases"],
)
def test_each_limit_is_refused(text, limit):
    [(_, message)] = problems(parse_yaml, text, "f")
    assert f"the limit of {limit}" in message


def test_a_file_that_is_too_large_or_not_there_is_refused(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes(b"#" * (MAX_BYTES + 1))
    assert problems(read_yaml, path) == [(0, "is larger than the limit of 2048 KiB")]
    assert "cannot be read" in problems(read_yaml, tmp_path / "absent")[0][1]
    assert "cannot be read" in problems(read_yaml, tmp_path)[0][1]


@pytest.mark.parametrize(
    ("parse", "word", "meant"),
    [
        (scalars.integer, "010", 10),
        (scalars.integer, "-0x10", -16),
        (scalars.number, "1e-1", 0.1),
        (scalars.truth, "NO", False),
        (scalars.duration, "1.5 min", 90),
        (scalars.duration, "250ms", 0.25),
        (scalars.size, "2GB", 2e9),
        (scalars.serial_format, "8e1", (8, "E", 1)),
    ],
)
def test_a_value_means_what_its_key_needs(parse, word, meant):
    assert parse(parse_yaml(f"key: {word}", "f")["key"]) == meant


@pytest.mark.parametrize(
    ("parse", "word"),
    [
        *((scalars.integer, word) for word in ("1:30", "1.5", "1_000", "٣")),
        *((scalars.number, word) for word in ("1:30", "0,5", ".nan", ".inf", "12 degC")),
        *((scalars.duration, word) for word in ("1:30", "500", "-1s", "5m", "1" + "e" * 1_000_000 + "!")),
        (scalars.serial_format, "80"),
    ],
    ids=lambda value: str(value)[:12] if isinstance(value, str) else value.__name__,
)
def test_a_value_in_doubt_is_refused_with_an_example(parse, word):
    with pytest.raises(ValueError, match="such as"):
        parse(word)


@given(st.text() | st.text(" \n\t:-[]{},&*!|>'\"#%@?<a1") | st.binary().map(lambda b: b.decode("latin-1")))
def test_any_text_is_read_or_refused(text):
    with suppress(InputError):
        assert isinstance(parse_yaml(text, "f"), dict)


@given(
    st.text()
    | st.sampled_from(["null", "on", "010", "<<", "a, b", "a: b", "%", "x #y", " a", "\u00a0", "1:30"])
)
def test_quoted_text_stays_text_and_on_its_line(text):
    line = f"key: {{a: {quoted(text)}, b: c}}  {comment(text)}"
    assert len(line.splitlines()) == 1
    assert yaml.safe_load(line) == parse_yaml(line, "f") == {"key": {"a": text, "b": "c"}}


def test_a_printed_duration_is_rounded_up():
    assert [duration(s) for s in (0, 0.1, 0.1234, 0.9991, 12.01)] == ["0s", "100ms", "130ms", "1s", "13s"]


def test_a_message_cannot_forge_a_line_or_steer_a_terminal():
    assert str(Problem(Place("f", 2), "a\nb\x1b[2J")) == "f:2: a\\nb\\x1b[2J"


def test_the_nearest_word_is_found_among_thousands():
    names = [f"Step{n}.{field}" for n in range(3000) for field in ("Target", "Rate")] + ["SetpointHigh"]
    assert suggestion("setpointhihg", names) == "; did you mean 'SetpointHigh'?"
    assert suggestion("zzz", names) == ""


def test_stored_state_comes_back_only_in_its_own_version(tmp_path):
    path = tmp_path / "state" / "s.json"
    assert load_state(path, 1) == {}
    save_state(path, 1, {"a": 2})
    assert load_state(path, 1) == {"a": 2}
    assert "has format version 1" in problems(load_state, path, 2)[0][1]
    path.write_text("{\n")
    assert "is damaged" in problems(load_state, path, 1)[0][1]
    path.write_text("[" * 100_000)
    assert "is damaged" in problems(load_state, path, 1)[0][1]
