"""Read YAML as people save it, with its line numbers and the mistakes found in it.

Every scalar stays text, so `y`, `on` and `1e4` mean what the schema says they mean, and no tag is
ever constructed.
"""

import copy
import functools
import operator
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from ecoepi import limits
from ecoepi.errors import InputError, on_digit_groups, suggest
from ecoepi.io.files import read_text

Key = tuple[str | int, ...]
Schema = TypeVar("Schema", bound=BaseModel)

EXPECTED = {
    "dict_type": "expected names with values, as in {a: 1, b: 2}.",
    "model_type": "expected keys with values, as in {key: value}.",
    "list_type": "expected a list, as in [a, b].",
    "string_type": "expected text. Put quotes around it if it starts with [ or {.",
    "bool_parsing": "expected true or false.",
    "bool_type": "expected true or false.",
    "missing": "this key is required; add it.",
}


@dataclass
class Document:
    name: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)
    rejected: set[Key] = field(default_factory=set)
    overridden: Collection[Key] = ()  # the keys that came from the command line
    # By line: what its writer most likely meant, which replaces any complaint about that line.
    hints: dict[int, str] = field(default_factory=dict)

    def report(self, key: Key, message: str) -> None:
        known = (self.lines[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.lines)
        line, source = next(known, 0), self.name
        if any(key[: len(given)] == given for given in self.overridden):
            line, source = 0, "--config"
        # A mapping that was written with equals signs is read as one text, from the next line on.
        is_text = message == EXPECTED["dict_type"] and line + 1 in self.hints
        message = self.hints.get(line := line + (is_text and line not in self.hints), message)
        place = [f"{source}:{line}" if line else source, ".".join(map(str, key))]
        self.problems.append((line, ": ".join([*filter(None, place), message])))

    def reject(self, key: Key, message: str) -> None:
        """Report a value as unusable, once, so that later checks stay quiet about it."""
        if not self.is_rejected(key):
            self.report(key, message)
        self.rejected.add(key)

    def is_rejected(self, key: Key) -> bool:
        """Whether this value, a part of it or what holds it has been rejected."""
        return any(bad[: len(key)] == key[: len(bad)] for bad in self.rejected)

    def part(self, key: Key) -> "Document":
        """Return the mapping under a key as a document of its own, with the same line numbers."""
        data, depth = functools.reduce(operator.getitem, key, self.data), len(key)
        lines = {known[depth:]: line for known, line in self.lines.items() if known[:depth] == key}
        rejected = {rejected[depth:] for rejected in self.rejected if rejected[:depth] == key}
        return Document(self.name, copy.deepcopy(data), lines, rejected=rejected, hints=self.hints)

    def raise_problems(self) -> None:
        if self.problems:
            ordered = sorted(self.problems, key=lambda problem: problem[0])
            raise InputError("\n".join(dict.fromkeys(text for _, text in ordered)))

    def validate(self, schema: type[Schema]) -> Schema:
        """The data that fit the schema. The rest is reported and left out, so checks can go on."""
        data = copy.deepcopy(self.data)
        while True:
            try:
                return schema.model_validate(data)
            except ValidationError as error:
                mistakes = error.errors()
            for mistake in mistakes:
                self.reject(mistake["loc"], _explain(mistake, schema))
            entries = {_entry(data, mistake["loc"]) for mistake in mistakes}
            if () in entries:
                self.raise_problems()
            for entry in sorted(entries, key=len, reverse=True):
                del functools.reduce(operator.getitem, entry[:-1], data)[entry[-1]]


def _explain(mistake: Any, schema: type[BaseModel]) -> str:
    if mistake["type"] == "extra_forbidden":
        *parents, name = mistake["loc"]
        return "unknown key." + suggest(str(name), _keys_at(schema, parents))
    if mistake["type"] == "value_error":
        return str(mistake["ctx"]["error"])
    if mistake["input"] is None:
        return "the value is missing. Fill it in."
    return EXPECTED.get(mistake["type"], mistake["msg"].replace("Input should", "must") + ".")


def _keys_at(schema: type[BaseModel], key: list[str | int]) -> list[str]:
    def inner(annotation: Any) -> type[BaseModel] | None:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(inner, get_args(annotation))), None)

    for part in key:
        if info := schema.model_fields.get(str(part)):
            schema = inner(info.annotation) or schema
    return [info.alias or name for name, info in schema.model_fields.items()]


def _entry(data: Any, key: Key) -> Key:
    """The innermost mapping entry that exists on the way to `key`."""
    if not key or not isinstance(data, dict) or key[0] not in data:
        return ()
    return (key[0], *_entry(data[key[0]], key[1:]))


DECIMAL_COMMA = "looks like a decimal comma. Write a point, as in 0.5, and a space after a comma."
LATEX = (
    "this looks like LaTeX, and inside double quotes YAML reads its backslashes as control "
    "characters. Write beta*S for \\beta S, or let `ecoepi import FILE` read the LaTeX."
)
QUOTED_LATEX = re.compile(r'^[^"#]*"[^"]*\\[A-Za-z]{2}')
TOO_DEEP = f"nested more than {limits.YAML_DEPTH} levels deep. Flatten it."


def read_document(path: Path) -> Document:
    document = Document(str(path))
    root = _compose(text := read_text(path), path)
    for number, line in enumerate(text.split("\n"), 1):
        if hint := LATEX if QUOTED_LATEX.match(line) else _on_equals_sign(line):
            document.hints[number] = hint
    if not isinstance(root, MappingNode):
        raise InputError(f"{path}:1: expected lines of the form `key: value`.")
    document.data = _Converter(document).convert(root, ())
    return document


def _compose(text: str, path: Path) -> Node | None:
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted with its Markdown fence
    lines = text.split("\n")
    if tabs := [n for n, line in enumerate(lines, 1) if re.match(r" *\t\s*[^#\s]", line)]:
        raise InputError(
            "\n".join(f"{path}:{n}: indented with a tab. YAML needs spaces." for n in tabs)
        )
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = limits.BRACKET_DEPTH  # parsing takes quadratic time in the depth
    try:
        # Every scalar stays text, so the version of YAML makes no difference.
        documents = yaml.compose_all(re.sub(r"(?m)^%YAML .*", "", text).replace("\t", " "))
        root, *others = [node for node in documents if node.value != ""] or [None]
    except MaxDepthExceededError as error:
        raise InputError(f"{path}:{error.problem_mark.line + 1}: {TOO_DEEP}") from None
    except MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        slips = [f"{path}:{n}: {slip}" for n, line in enumerate(lines, 1) if (slip := _slip(line))]
        # A line without a colon is taken for the start of a long text, and the next is blamed.
        before = [n for n, line in enumerate(lines[: mark.line]) if line.partition("#")[0].strip()]
        first = mark.line if error.context_mark else max(before, default=0)
        if any(_slip(line) for line in lines[first : error.problem_mark.line + 1]):
            raise InputError("\n".join(slips[:50])) from None
        raise InputError(
            f"{path}:{mark.line + 1}: not valid YAML: {error.problem}. Check the indentation and "
            "brackets here, and put quotes around a value that has `: ` or starts with [ { * &."
        ) from None
    except YAMLError:
        raise InputError(f"{path}: has control characters. Save it as plain UTF-8 text.") from None
    if others:
        line = others[0].start_mark.line + 1
        raise InputError(f"{path}:{line}: a second document starts here. Remove the --- above it.")
    return root


def _on_equals_sign(line: str) -> str:
    if not (match := re.match(r"\s*([^\s:=#\"'<>!-][^:=#<>!]{0,40}?) *=(?!=)", line)):
        return ""
    if "\\" in line:
        return "this looks like LaTeX. `ecoepi import FILE` makes a model file from that."
    if rate := re.fullmatch(r"(d\w+)(?:\(t\))? ?/ ?dt", match[1]):
        return f'write "{rate[1]}: (...)*dt + noise*dB", with a colon in place of the equals sign.'
    return f'write "{match[1]}: ...", with a colon in place of the equals sign.'


def _slip(line: str) -> str:
    """Advice for a line that is written as in a paper, and so is not YAML, or else ""."""
    if QUOTED_LATEX.match(line):
        return LATEX
    if match := re.search(r"(\w+_)\{(\w+)\}", line[:1000].partition("#")[0]):
        return f"{match[0]} is LaTeX. Write {match[1]}{match[2]}, or use `ecoepi import FILE`."
    if re.match(r"\s*(?:[^:#]+:|-) +(?:\[[^#:]*\]|\{[^#:]*\}) *[-+*/^<>=\w∘−·×]", line[:1000]):
        return (
            "YAML takes a value that starts with [ or { for a list or a table. Write round "
            "brackets in their place, or put quotes around the whole value."
        )
    return _on_equals_sign(line)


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
            return None if node.value in ("", "~", "null") and not node.style else _text(node)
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
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous = key
        for at, (name_node, value) in enumerate(node.value):
            if not isinstance(name_node, ScalarNode):
                self.document.reject(key, "a key must be a plain name.")
                continue
            name, line = _text(name_node), name_node.start_mark.line + 1
            here = (*key, name)
            if node.flow_style and value.value == "" and re.match(r"\d|.*\)", name):
                cut = ")" in name
                whole = str(entries.get(str(previous[-1]) if previous else ""))
                comma = _on_comma(
                    ",".join([whole, *(str(k.value) for k, _ in node.value[at:][:9])])
                )
                self.document.reject(previous, _needs_quotes("{...}") if cut else comma)
            elif name in entries:
                first, self.document.lines[here] = self.document.lines[here], line
                self.document.report(here, f"given twice, first on line {first}. Keep one.")
            elif name == "<<":
                if here in self.document.lines:
                    self.document.lines[here] = line
                    self.document.report(here, "given twice. Write <<: [*a, *b], where a prevails.")
                shared = self.convert(value, here)
                for part in shared if isinstance(shared, list) else [shared]:
                    if not isinstance(part, dict):
                        self._refuse(here, "only keys with values can be merged.")
                    merged = part | merged
            else:
                self.document.lines[here] = line
                entries[name] = self.convert(value, here)
                previous = here
        return merged | entries

    def _check_commas(self, items: list[Any], key: Key) -> None:
        """Report commas in a [...] list that were not meant as separators."""
        if not all(isinstance(item, ScalarNode) for item in items):
            return
        pairs = [
            (a.value, b.value, b.start_mark.index - a.end_mark.index) for a, b in pairwise(items)
        ]
        if any(not a.style and a.value.count("(") > a.value.count(")") for a in items[:-1]):
            self.document.reject(key, _needs_quotes("[...]"))
        spaced = any(gap > 1 for _, _, gap in pairs)
        for at, (whole, fraction, gap) in enumerate(pairs):
            digits = re.fullmatch(r"[-−]?\d+,\d+(e-?\d+)?", f"{whole},{fraction}")
            if gap == 1 and digits and (spaced or re.match(r"0\d", fraction)):
                rest = takewhile(lambda pair: pair[2] == 1, pairs[at : at + 9])
                text = ",".join([whole, *(pair[1] for pair in rest)])
                self.document.reject(key, f'"{text}" {_on_comma(text)}')


def _text(node: ScalarNode) -> str:
    """JSON writes a letter such as 𝛽 as two escapes, which YAML leaves apart."""
    return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _on_comma(text: str) -> str:
    advice = on_digit_groups(text)
    return f"may have its digits in groups. {advice}" if advice else DECIMAL_COMMA


def _needs_quotes(brackets: str) -> str:
    return (
        f"inside {brackets} YAML splits at every comma. "
        'Put quotes around an expression that has one, as in "max(a, b) < 1".'
    )
