"""YAML as other programs write it."""

import json

import pytest

import ecoepi
from ecoepi.io.yaml_files import read_document


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a: b\n---\n", "b"),
        ("---\n---\na: b\n...\n---\n# the end\n", "b"),
        ("%YAML 1.3\n---\na: b\n", "b"),
        (json.dumps({"a": "𝛽"}), "𝛽"),
        (f"a: '{'{' * 60}'", "{" * 60),
    ],
)
def test_what_other_programs_write_is_read(tmp_path, text, value):
    (path := tmp_path / "a.yaml").write_text(text)
    assert read_document(path).data == {"a": value}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a: b\n---\nc: d\n", ":3: a second document"),
        ("a: &a {x: 1}\nb: &b {x: 2}\nc:\n  <<: *a\n  <<: *b\n", r":5: .*<<: \[\*a, \*b\]"),
        ("a: b\nc: " + "[1, " * 100_000, ":2: nested more than"),
    ],
    ids=["two documents", "two merges", "deep"],
)
def test_what_is_ambiguous_or_too_deep_is_named_with_its_line(tmp_path, text, said):
    (path := tmp_path / "a.yaml").write_text(text)
    with pytest.raises(ecoepi.InputError, match=said):
        read_document(path).raise_problems()
