"""Read YAML as people save it. Every scalar stays text, so `y`, `on` and `1e4` mean what the
schema says they mean, and no tag is ever constructed."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.files.document import Document, Key
from ecoepi.files.encodings import decode

SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
# A soft hyphen before a digit stays, since some PDFs give one for a minus sign.
INVISIBLE = re.compile("[\u200b-\u200f\u2060\u2061\ufeff\x1a]|\u00ad(?! ?\\.?[0-9])")
DECIMAL_COMMA = "looks like a decimal comma. Write a point, as in 0.5, and a space after a comma."
TOO_DEEP = f"nested more than {limits.YAML_DEPTH} levels deep. Flatten it."


def read_document(path: Path) -> Document:
    document = Document(str(path))
    root = _compose(read_text(path), path)
    if not isinstance(root, MappingNode):
        raise InputError(f"{path}:1: expected lines of the form `key: value`.")
    document.data = _Converter(document).convert(root, ())
    return document


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: larger than {limits.FILE_BYTES:,} bytes. Is it a model or study file?"
        )
    text = SPACES.sub(" ", INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", decode(raw, path))))
    return re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)


def _compose(text: str, path: Path) -> Node | None:
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted with its Markdown fence
    lines = text.split("\n")
    if tabs := [n for n, line in enumerate(lines, 1) if re.match(r" *\t\s*[^#\s]", line)]:
        raise InputError(
            "\n".join(f"{path}:{n}: indented with a tab. YAML needs spaces." for n in tabs)
        )
    # Checked before parsing, which takes quadratic time in the depth.
    if deep := re.search(rf"(?:[\[{{]\s*){{{limits.BRACKET_DEPTH}}}", text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}:{line}: {TOO_DEEP}")
    try:
        return YAML(typ="safe", pure=True).compose(text.replace("\t", " "))
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        raise InputError(
            f"{path}:{mark.line + 1}: not valid YAML: {error.problem}. Check the indentation and "
            "brackets here, and put quotes around a value that has `: ` or starts with [ { * &."
        ) from None
    except YAMLError:
        raise InputError(f"{path}: has control characters. Save it as plain UTF-8 text.") from None


class _Converter:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.values = 0

    def convert(self, node: Node, key: Key) -> Any:
        self.document.lines.setdefault(key, node.start_mark.line + 1)
        self.values += 1
        if len(key) > limits.YAML_DEPTH:
            self._refuse(key[:3], TOO_DEEP)
        self._check_budget(key)
        if not re.fullmatch(r"tag:yaml.org,2002:\w+", str(node.tag)):
            self.document.reject(key, f"the tag {node.tag} has no meaning here. Remove it.")
        if isinstance(node, ScalarNode):
            return None if node.value in ("", "~", "null") and not node.style else node.value
        if isinstance(node, SequenceNode):
            if node.flow_style:
                self._check_commas(node.value, key)
            return [self.convert(item, (*key, n)) for n, item in enumerate(node.value)]
        return self._mapping(node, key)

    def _check_budget(self, key: Key) -> None:
        if self.values > limits.YAML_VALUES:
            self._refuse(
                key[:1],
                f"more than {limits.YAML_VALUES:,} values once its aliases are expanded. "
                "Use fewer aliases, or a range in place of a list.",
            )

    def _refuse(self, key: Key, message: str) -> None:
        self.document.report(key, message)
        self.document.raise_problems()

    def _mapping(self, node: Any, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous = key
        for name_node, value in node.value:
            if not isinstance(name_node, ScalarNode):
                self.document.reject(key, "a key must be a plain name.")
                continue
            name, line = name_node.value, name_node.start_mark.line + 1
            here = (*key, name)
            if node.flow_style and value.value == "" and re.match(r"\d|.*\)", name):
                cut = ")" in name
                self.document.reject(previous, _needs_quotes("{...}") if cut else DECIMAL_COMMA)
            elif name in own:
                first, self.document.lines[here] = self.document.lines[here], line
                self.document.report(here, f"given twice, first on line {first}. Keep one.")
            elif name == "<<":
                shared = self.convert(value, here)
                for part in shared if isinstance(shared, list) else [shared]:
                    if not isinstance(part, dict):
                        self._refuse(here, "only keys with values can be merged.")
                    merged = part | merged
            else:
                self.document.lines[here] = line
                own[name] = self.convert(value, here)
                previous = here
        return merged | own

    def _check_commas(self, items: list[Any], key: Key) -> None:
        """Notice commas that YAML took for separators, and their writer did not."""
        if not all(isinstance(item, ScalarNode) for item in items):
            return
        pairs = [
            (a.value, b.value, b.start_mark.index - a.end_mark.index) for a, b in pairwise(items)
        ]
        if any(not a.style and a.value.count("(") > a.value.count(")") for a in items[:-1]):
            self.document.reject(key, _needs_quotes("[...]"))
        spaced = any(gap > 1 for _, _, gap in pairs)
        for whole, fraction, gap in pairs:
            digits = re.fullmatch(r"[-−]?\d+,\d+(e-?\d+)?", f"{whole},{fraction}")
            if gap == 1 and digits and (spaced or re.match(r"0\d", fraction)):
                self.document.reject(key, f'"{whole},{fraction}" {DECIMAL_COMMA}')


def _needs_quotes(brackets: str) -> str:
    return (
        f"inside {brackets} YAML splits at every comma. "
        'Put quotes around an expression that has one, as in "max(a, b) < 1".'
    )
