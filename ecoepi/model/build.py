"""Check all of a model file, and build the model."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.files.document import Document, Key
from ecoepi.model.doubts import doubtful_names, factorise
from ecoepi.model.dynamics import anonymise, split_differentials
from ecoepi.model.expression import (
    COMPARISONS,
    FUNCTIONS,
    ONE,
    ExpressionError,
    Node,
    check_numbers,
    names,
    substitute,
    walk,
)
from ecoepi.model.model import FATE_CLAIMS, MEASURE_CLAIMS, Claim, Model, Theorem
from ecoepi.model.numerals import doubtful_powers, refuse_misread_formula
from ecoepi.model.parse import (
    CONSTANTS,
    NAME,
    is_increment,
    parse_condition,
    parse_expression,
)
from ecoepi.model.result_names import RESULT_NAMES
from ecoepi.model.schema import ModelFile
from ecoepi.model.typeset import normalise

NEGATIVE_SPECIES = "a species cannot start below 0. A real-valued state belongs under variables."
DECLARING = ("species", "variables", "parameters", "definitions", "thresholds")
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def normalise_keys(document: Document, data: Any, key: Key) -> None:
    """Spell the names in one mapping as expressions do, so that σ₁ and σ1 are one name."""
    if not isinstance(data, dict):
        return
    entries = list(data.items())
    data.clear()
    for written, value in entries:
        name = normalise(str(written)).removesuffix("(t)")
        for old in [old for old in document.lines if old[: len(key) + 1] == (*key, written)]:
            new = (*key, name, *old[len(key) + 1 :])
            document.lines[new] = document.lines[old]
            if old in document.rejected:
                document.rejected.add(new)
        if name in data:
            document.report((*key, name), "given twice, in two spellings. Keep one.")
        data[name] = value


def build_model(document: Document, name: str, stored: bool = False) -> Model:
    """A `stored` model keeps the reading that its results were computed with."""
    for section in (*DECLARING, "labels", "equations"):
        normalise_keys(document, document.data.get(section), (section,))
    if isinstance(scenarios := document.data.get("scenarios"), dict):
        for scenario, values in scenarios.items():
            scenarios[scenario] = values or {}
            normalise_keys(document, values, ("scenarios", scenario))
    reader = _Reader(document, document.validate(ModelFile), stored)
    reader.check_declarations()
    reader.read_definitions()
    equations = reader.read_equations()
    thresholds = reader.read_thresholds()
    requires = reader.read_requirements()
    theorems = reader.read_theorems()
    reader.check_settings()
    document.raise_problems()
    dynamics, columns, noises = anonymise(equations, len(reader.file.species))
    doubts = [*reader.doubts, *doubtful_names(reader.file, equations)]
    return Model(
        name, reader.file, dynamics, columns, noises, requires, thresholds, theorems, doubts
    )


class _Reader:
    def __init__(self, document: Document, file: ModelFile, stored: bool) -> None:
        self.document, self.file, self.stored = document, file, stored
        self.doubts: list[str] = []
        # From the raw data, so that a name with a bad value still counts as defined.
        raw = {section: document.data.get(section) for section in DECLARING}
        self.declared = {k: list(v) if isinstance(v, dict) else [] for k, v in raw.items()}
        self.everything = [name for section in self.declared.values() for name in section]
        self.species = self.declared["species"]
        self.states = self.species + self.declared["variables"]
        self.parameters = self.declared["parameters"]
        self.constants = self.parameters + self.declared["thresholds"]
        self.meanings = {k: v for k, v in CONSTANTS.items() if k not in self.everything}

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

    def check_declarations(self) -> None:
        seen: dict[str, str] = {}
        for section, declared in self.declared.items():
            for name in declared:
                if not NAME.fullmatch(name):
                    problem = "a name has only letters, digits and _, and starts with a letter."
                elif name in (*FUNCTIONS, "t", "dt", "pi") or is_increment(name):
                    problem = f'"{name}" has a fixed meaning in expressions.'
                elif name in seen:
                    problem = f'"{name}" is already under {seen[name]}.'
                elif section == "thresholds" and name in RESULT_NAMES:
                    problem = f'"{name}" is the name of a result.'
                else:
                    seen[name] = section
                    continue
                self.document.report((section, name), f"{problem} Rename it.")
        if not self.species:
            self.document.reject(("species",), "a model needs a species, as in species: {x: 1}.")
        if len(self.states) > limits.STATES:
            self.document.report(("species",), f"a model may have {limits.STATES} states at most.")
            self.document.raise_problems()

    def resolve(self, node: Node, allowed: Collection[str], rule: str) -> Node:
        """Write out the definitions, and check that only allowed names remain."""
        node = substitute(node, self.meanings)
        complaints = [self.complain(name, rule) for name in names(node) if name not in allowed]
        if complaints:
            raise ExpressionError(" ".join(complaints))
        check_numbers(node)
        return node

    def complain(self, name: str, rule: str) -> str:
        if name in (*self.everything, "t", "dt") or is_increment(name):
            return f'"{name}" cannot be used here: {rule}.'
        if factors := factorise(name, [*self.everything, "dt"]):
            return f'"{name}" is never defined. To multiply, write {"*".join(factors)}.'
        return f'"{name}" is never defined.' + suggest(name, self.everything)

    def read_definitions(self) -> None:
        pending: dict[str, Node] = {}
        for name in self.declared["definitions"]:
            with self.at("definitions", name):
                text = self.checked(self.file.definitions.get(name, "1"))
                pending[name] = parse_expression(text, self.states)
            if name not in pending:
                self.meanings[name] = ONE
        allowed = {*self.states, *self.parameters, "t"}
        rule = "a definition is made of states, parameters, t and definitions that do not use it"
        while pending:
            ready = (k for k, node in pending.items() if pending.keys().isdisjoint(names(node)))
            name = next(ready, next(iter(pending)))
            with self.at("definitions", name):
                self.meanings[name] = self.resolve(pending.pop(name), allowed, rule)
            self.meanings.setdefault(name, ONE)

    def read_equations(self) -> dict[str, dict[str, Node]]:
        expected = {f"d{state}": state for state in self.states}
        equations = {}
        for key, text in self.file.equations.items():
            with self.at("equations", key):
                if key not in expected:
                    raise ExpressionError(
                        "an equation's key is d and the name of a species or variable."
                        + suggest(key, expected)
                    )
                node = parse_expression(self.checked(text), self.states)
                differentials = ["dt", *filter(is_increment, names(node))]
                allowed = {*self.states, *self.parameters, "t", *differentials}
                rule = "equations are made of states, parameters, definitions and t"
                equations[key] = split_differentials(self.resolve(node, allowed, rule))
        for key, state in expected.items():
            if key not in self.file.equations:
                self.document.reject(("equations", key), f"{state} has no equation. Add one.")
        if len({key for row in equations.values() for key in row} - {"dt"}) > limits.NOISES:
            self.document.report(
                ("equations",), f"a model may have {limits.NOISES} noises at most."
            )
        return {state: equations.get(key, {}) for key, state in expected.items()}

    def read_thresholds(self) -> dict[str, Node]:
        thresholds = {}
        allowed = set(self.parameters)
        rule = "a threshold is made of parameters and earlier thresholds"
        for name in self.declared["thresholds"]:
            with self.at("thresholds", name):
                node = parse_expression(self.checked(self.file.thresholds.get(name, "1")))
                thresholds[name] = self.resolve(node, allowed, rule)
            allowed.add(name)
        return thresholds

    def read_conditions(self, texts: list[str], *key: str) -> dict[str, list[Node]]:
        conditions = {}
        allowed = {*self.constants, *self.states}
        rule = "a condition is made of parameters, thresholds and initial values"
        for n, text in enumerate(texts):
            with self.at(*key, n):
                links = parse_condition(self.checked(text))
                if links[0].op not in COMPARISONS:
                    raise ExpressionError(f'"{text}" compares nothing. Write it as in R0 < 1.')
                conditions[text] = [self.resolve(link, allowed, rule) for link in links]
        return conditions

    def read_requirements(self) -> dict[str, list[Node]]:
        return self.read_conditions(self.file.requires, "requires")

    def read_theorems(self) -> dict[str, Theorem]:
        theorems = {}
        for name, entry in self.file.theorems.items():
            chains = self.read_conditions(entry.when, "theorems", name, "when").values()
            claims = []
            for n, text in enumerate(entry.then):
                with self.at("theorems", name, "then", n):
                    links = parse_condition(self.checked(text), FATE_CLAIMS + MEASURE_CLAIMS)
                    claims += [self.read_claim(link) for link in links]
            theorems[name] = Theorem([link for chain in chains for link in chain], claims)
        return theorems

    def read_claim(self, node: Node) -> Claim:
        measure, relation, bound = node, "", None
        if node.op in COMPARISONS:
            (measure, bound), relation = node.args, node.op
            if bound.op in MEASURE_CLAIMS:
                measure, bound, relation = bound, measure, MIRRORED.get(relation, relation)
        nested = bound and any(part.op in FATE_CLAIMS + MEASURE_CLAIMS for part in walk(bound))
        if measure.op not in (MEASURE_CLAIMS if bound else FATE_CLAIMS) or nested:
            raise ExpressionError(
                "a conclusion is extinct(x), persistent(x), or growth_rate(x) or time_average(x) "
                "compared with an expression of parameters and thresholds."
            )
        state = measure.args[0].name
        subjects = self.states if measure.op == "time_average" else self.species
        if state not in subjects:
            raise ExpressionError(f"{measure.op} takes one species." + suggest(state, subjects))
        rule = "a bound is made of parameters and thresholds"
        return Claim(
            measure.op, state, relation, bound and self.resolve(bound, self.constants, rule)
        )

    def check_settings(self) -> None:
        settable = self.states + self.parameters
        groups: dict[Key, Mapping[str, float]] = {("species",): self.file.species}
        groups |= {("scenarios", name): values for name, values in self.file.scenarios.items()}
        for key, values in groups.items():
            for name, value in values.items():
                if name not in settable:
                    message = f'there is no parameter or state "{name}".' + suggest(name, settable)
                    self.document.report((*key, name), message)
                elif name in self.species and value < 0:
                    self.document.report((*key, name), NEGATIVE_SPECIES)
        for name in self.file.labels:
            if name not in self.everything:
                message = f'"{name}" is never defined.' + suggest(name, self.everything)
                self.document.report(("labels", name), message)
