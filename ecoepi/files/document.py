"""The contents of an input file, with its line numbers and the mistakes found in it so far."""

import copy
import functools
import operator
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ecoepi.errors import InputError, suggest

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
    overridden: Collection[str] = ()  # top-level keys that came from the command line
    # By line: what its writer most likely meant, which replaces any complaint about that line.
    hints: dict[int, str] = field(default_factory=dict)

    def report(self, key: Key, message: str) -> None:
        known = (self.lines[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.lines)
        line, source = next(known, 0), self.name
        if key and key[0] in self.overridden:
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
        lines = {own[depth:]: line for own, line in self.lines.items() if own[:depth] == key}
        rejected = {own[depth:] for own in self.rejected if own[:depth] == key}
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
