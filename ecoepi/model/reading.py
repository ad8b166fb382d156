"""Read the formulas of a model file, and check which names they use."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.files.document import Document, Key
from ecoepi.model.delays import Delays
from ecoepi.model.doubts import factorise
from ecoepi.model.expression import (
    ONE,
    RESERVED,
    ExpressionError,
    Node,
    check_numbers,
    names,
    substitute,
)
from ecoepi.model.numerals import doubtful_powers, refuse_misread_formula
from ecoepi.model.parse import CONSTANTS, NAME, Words, is_increment, parse_expression
from ecoepi.model.result_names import RESULT_NAMES
from ecoepi.model.schema import ModelFile

DECLARING = ("species", "variables", "parameters", "definitions", "thresholds", "jumps")
SWITCHED = ("regimes", "values")


def declaring_keys(data: dict[str, object]) -> Iterator[Key]:
    """The mappings of a model file whose keys are new names. Each is found when it is needed."""
    yield from ((section,) for section in DECLARING)
    yield SWITCHED
    jumps = data.get("jumps")
    yield from [("jumps", name, "marks") for name in jumps] if isinstance(jumps, dict) else ()


def mapping_at(data: object, key: Key) -> dict[str, object]:
    for part in key:
        data = data.get(part) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


class Reader:
    """A `stored` model keeps the reading that its results were computed with."""

    def __init__(self, document: Document, file: ModelFile, stored: bool) -> None:
        self.document, self.file, self.stored = document, file, stored
        self.doubts: list[str] = []
        # From the raw data, so that a name with a bad value still counts as defined.
        data = document.data
        self.declared = {key: list(mapping_at(data, key)) for key in declaring_keys(data)}
        self.everything = [name for section in self.declared.values() for name in section]
        self.species, self.parameters = self.under("species"), self.under("parameters")
        self.states = self.species + self.under("variables")
        self.constants = self.parameters + self.under("thresholds")
        self.switched, self.jumps = self.declared[SWITCHED], self.under("jumps")
        self.marks = [name for jump in self.jumps for name in self.under("jumps", jump, "marks")]
        self.meanings = {k: v for k, v in CONSTANTS.items() if k not in self.everything}
        timed = [*self.states, *self.under("definitions"), *self.switched, *self.jumps]
        self.words = Words(timed, own=self.everything)
        self.delays = Delays(self.states, self.parameters)

    def under(self, *key: str) -> list[str]:
        return self.declared[key]

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            self.document.reject(key, str(error))

    def checked(self, text: str) -> str:
        """The text of a formula, unless a number in it would be misread."""
        if not self.stored:
            refuse_misread_formula(text)
        self.doubts += doubtful_powers(text)
        return text

    def parsed(self, text: str) -> Node:
        return parse_expression(self.checked(text), self.words)

    def check_declarations(self) -> None:
        seen: dict[str, str] = {}
        for key, declared in self.declared.items():
            for name in declared:
                if not NAME.fullmatch(name):
                    problem = "a name has only letters, digits and _, and starts with a letter."
                elif name in (*RESERVED, "t", "dt", "pi") or is_increment(name):
                    problem = f'"{name}" has a fixed meaning in expressions.'
                elif name in seen:
                    problem = f'"{name}" is already under {seen[name]}.'
                elif key == ("thresholds",) and name in RESULT_NAMES:
                    problem = f'"{name}" is the name of a result.'
                else:
                    seen[name] = ".".join(map(str, key))
                    continue
                self.document.report((*key, name), f"{problem} Rename it.")
        if not self.species:
            self.document.reject(("species",), "a model needs a species, as in species: {x: 1}.")
        if len(self.states) > limits.STATES:
            self.document.report(("species",), f"a model may have {limits.STATES} states at most.")
            self.document.raise_problems()

    def resolve(self, node: Node, allowed: Collection[str], rule: str) -> Node:
        """Write out the definitions, name the delays, and check that only allowed names remain."""
        node = substitute(node, self.meanings)
        if "t" in allowed:
            allowed = {*allowed, *self.delays.found}
        complaints = [self.complain(name, rule) for name in names(node) if name not in allowed]
        if complaints:
            raise ExpressionError(" ".join(complaints))
        node = self.delays.named(node)
        check_numbers(node)
        return node

    def complain(self, name: str, rule: str) -> str:
        if name in (*self.everything, *self.delays.found, "t", "dt") or is_increment(name):
            return f'"{name}" cannot be used here: {rule}.'
        if factors := factorise(name, [*self.everything, "dt"]):
            return f'"{name}" is never defined. To multiply, write {"*".join(factors)}.'
        return f'"{name}" is never defined.' + suggest(name, self.everything)

    def read_definitions(self) -> None:
        pending: dict[str, Node] = {}
        for name in self.under("definitions"):
            with self.at("definitions", name):
                pending[name] = self.parsed(self.file.definitions.get(name, "1"))
            if name not in pending:
                self.meanings[name] = ONE
        allowed = {*self.states, *self.parameters, *self.switched, *self.marks, "t"}
        rule = "a definition is made of states, parameters, t and definitions that do not use it"
        while pending:
            ready = (k for k, node in pending.items() if pending.keys().isdisjoint(names(node)))
            name = next(ready, next(iter(pending)))
            with self.at("definitions", name):
                self.meanings[name] = self.resolve(pending.pop(name), allowed, rule)
            self.meanings.setdefault(name, ONE)
