"""Check all of a model file, and build the model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ecoepi.errors import suggest
from ecoepi.files.document import Document, Key
from ecoepi.model.doubts import doubtful_names
from ecoepi.model.dynamics import anonymise
from ecoepi.model.equations import joined, read_chain, read_equations, read_jumps
from ecoepi.model.expression import COMPARISONS, ExpressionError, Node, names, rewrite, walk
from ecoepi.model.faults import faults
from ecoepi.model.means import Means
from ecoepi.model.model import FATE_CLAIMS, MEASURE_CLAIMS, Claim, Model, Theorem
from ecoepi.model.parse import Words, parse_condition, parse_expression
from ecoepi.model.reading import Reader, declaring_keys, mapping_at
from ecoepi.model.schema import ModelFile
from ecoepi.model.typeset import normalise

NEGATIVE_SPECIES = "a species cannot start below 0. A real-valued state belongs under variables."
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
    for key in declaring_keys(document.data):
        normalise_keys(document, mapping_at(document.data, key), key)
    for section in ("labels", "equations"):
        normalise_keys(document, document.data.get(section), (section,))
    if isinstance(scenarios := document.data.get("scenarios"), dict):
        for scenario, values in scenarios.items():
            scenarios[scenario] = values or {}
            normalise_keys(document, values, ("scenarios", scenario))
    reader = Reader(document, document.validate(ModelFile), stored)
    reader.check_declarations()
    reader.read_definitions()
    chain, jumps = read_chain(reader), read_jumps(reader)
    equations = read_equations(reader)
    means = Means(chain, tuple(mark for jump in jumps.values() for mark in jump.marks))
    statements = _Statements(reader, means)
    thresholds = statements.read_thresholds()
    requires = statements.read_conditions(reader.file.requires, "requires")
    theorems = statements.read_theorems()
    _check_settings(reader)
    document.raise_problems()
    named, noises, jump_names = joined(reader, equations, jumps, means)
    written = names(*(node for row in equations.values() for node in row.values()))
    dynamics, columns = anonymise(named, reader.states, written)
    brownian = {x: {k: g for k, g in row.items() if k not in jumps} for x, row in equations.items()}
    doubts = [*reader.doubts, *doubtful_names(reader.file, brownian)]
    own = dynamics, columns, noises, requires, thresholds, theorems, doubts
    model = Model(name, reader.file, *own, named, jump_names, means)
    for fault in faults(model, model.defaults):
        document.report(fault.key, fault.message)
    document.raise_problems()
    return model


class _Statements:
    """Reads what is said about the equations: thresholds, conditions and theorems."""

    def __init__(self, reader: Reader, means: Means) -> None:
        self.reader, self.means = reader, means
        own = reader.everything
        self.words = Words(functions=[] if "mean" in own else ["mean"], own=own)

    def resolve(self, node: Node, allowed: Collection[str], rule: str) -> Node:
        reader, random = self.reader, {*self.reader.switched, *self.reader.marks}

        def named_mean(mean: Node) -> Node:
            if states := set(names(mean)) & set(reader.states):
                raise ExpressionError(
                    f'mean is over the regimes and the marks, so "{min(states)}" cannot be in it.'
                )
            return self.means.name_for(mean.args[0])

        node = rewrite(reader.resolve(node, {*allowed, *random}, rule), "mean", named_mean)
        for name in random.intersection(names(node)):
            raise ExpressionError(f'"{name}" is random, so here it must be inside mean(...).')
        return node

    def read_thresholds(self) -> dict[str, Node]:
        reader, thresholds = self.reader, {}
        allowed = set(reader.parameters)
        rule = "a threshold is made of parameters and earlier thresholds"
        for name in reader.under("thresholds"):
            with reader.at("thresholds", name):
                text = reader.checked(reader.file.thresholds.get(name, "1"))
                thresholds[name] = self.resolve(parse_expression(text, self.words), allowed, rule)
            allowed.add(name)
        return thresholds

    def read_conditions(self, texts: list[str], *key: str) -> dict[str, list[Node]]:
        reader, conditions = self.reader, {}
        allowed = {*reader.constants, *reader.states}
        rule = "a condition is made of parameters, thresholds and initial values"
        for n, text in enumerate(texts):
            with reader.at(*key, n):
                links = parse_condition(reader.checked(text), self.words)
                if links[0].op not in COMPARISONS:
                    raise ExpressionError(f'"{text}" compares nothing. Write it as in R0 < 1.')
                conditions[text] = [self.resolve(link, allowed, rule) for link in links]
        return conditions

    def read_theorems(self) -> dict[str, Theorem]:
        theorems = {}
        functions = [*self.words.functions, *FATE_CLAIMS, *MEASURE_CLAIMS]
        words = replace(self.words, functions=functions)
        for name, entry in self.reader.file.theorems.items():
            chains = self.read_conditions(entry.when, "theorems", name, "when").values()
            claims = []
            for n, text in enumerate(entry.then):
                with self.reader.at("theorems", name, "then", n):
                    links = parse_condition(self.reader.checked(text), words)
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
        subjects = self.reader.states if measure.op == "time_average" else self.reader.species
        if state not in subjects:
            raise ExpressionError(f"{measure.op} takes one species." + suggest(state, subjects))
        rule = "a bound is made of parameters and thresholds"
        return Claim(
            measure.op, state, relation, bound and self.resolve(bound, self.reader.constants, rule)
        )


def _check_settings(reader: Reader) -> None:
    settable, document = reader.states + reader.parameters, reader.document
    groups: dict[Key, Mapping[str, float]] = {("species",): reader.file.species}
    groups |= {("scenarios", name): values for name, values in reader.file.scenarios.items()}
    for key, values in groups.items():
        for name, value in values.items():
            if name not in settable:
                message = f'there is no parameter or state "{name}".' + suggest(name, settable)
                document.report((*key, name), message)
            elif name in reader.species and value < 0:
                document.report((*key, name), NEGATIVE_SPECIES)
    for name in reader.file.labels:
        if name not in reader.everything:
            message = f'"{name}" is never defined.' + suggest(name, reader.everything)
            document.report(("labels", name), message)
