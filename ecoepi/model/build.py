"""Check all of a model file, and build the model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ecoepi.errors import suggest
from ecoepi.files.document import Document, Key
from ecoepi.model.doubts import doubtful_names
from ecoepi.model.dynamics import anonymise
from ecoepi.model.equations import joined, read_chain, read_equations, read_jumps
from ecoepi.model.expression import Node, names
from ecoepi.model.faults import faults
from ecoepi.model.means import Means
from ecoepi.model.model import Model
from ecoepi.model.reading import Reader, declaring_keys, mapping_at
from ecoepi.model.schema import ModelFile
from ecoepi.model.starts import NEGATIVE_SPECIES, OWN_CONSTANT, in_order, uses_own_constant
from ecoepi.model.statements import Statements
from ecoepi.model.typeset import normalise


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
    """Check a model file and build its model, or raise InputError with the problems found.

    `stored` is for a model that was saved with results. See `Reader`.
    """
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
    statements = Statements(reader, means)
    thresholds = statements.read_thresholds()
    requires = statements.read_conditions(reader.file.requires, "requires")
    theorems = statements.read_theorems()
    starts = _read_starts(reader)
    _check_settings(reader)
    document.raise_problems()
    named, quiet, noises, jump_names = joined(reader, equations, jumps, means)
    document.raise_problems()
    written = names(*(node for row in equations.values() for node in row.terms.values()))
    dynamics, columns = anonymise(named, reader.states, written)
    brownian = {state: row.noise() for state, row in equations.items()}
    doubts = [*reader.doubts, *doubtful_names(reader.file, brownian)]
    without_noise = anonymise(quiet, reader.states, columns)[0]
    own = dynamics, without_noise, columns, noises, requires, thresholds, theorems, doubts
    words = reader.statement_words
    model = Model(name, reader.file, *own, named, jump_names, means, starts, equations, words)
    for fault in faults(model, model.defaults):
        document.report(fault.key, fault.message)
    document.raise_problems()
    return model


def _read_starts(reader: Reader) -> dict[str, Node]:
    """The initial values that are formulas, each after those that it uses."""
    formulas, keys = {}, {}
    allowed = {*reader.parameters, *reader.states}
    rule = "an initial value is made of parameters and other initial values"
    words = replace(reader.words, starts=reader.states)
    for section in ("species", "variables"):
        for name, value in getattr(reader.file, section).items():
            if isinstance(value, str):
                with reader.at(section, name):
                    formulas[name] = reader.resolve(reader.parsed(value, words), allowed, rule)
                    keys[name] = section, name
    for name in formulas.keys() - (ordered := in_order(formulas)).keys():
        reader.document.reject(keys[name], "this initial value is defined by way of itself.")
    return ordered


def _check_settings(reader: Reader) -> None:
    settable, document = reader.states + reader.parameters, reader.document
    groups: dict[Key, Mapping[str, float]] = {}
    for section in ("species", "variables", "parameters"):
        own = getattr(reader.file, section).items()
        groups[section,] = {name: value for name, value in own if not isinstance(value, str)}
    groups |= {("scenarios", name): values for name, values in reader.file.scenarios.items()}
    for key, values in groups.items():
        for name, value in values.items():
            if name not in settable:
                message = f'there is no parameter or state "{name}".' + suggest(name, settable)
                document.report((*key, name), message)
            elif uses_own_constant(mapping_at(document.data, key)[name], reader.words.own):
                document.report((*key, name), OWN_CONSTANT)
            elif name in reader.species and value < 0:
                document.report((*key, name), NEGATIVE_SPECIES)
    known = [*reader.everything, *map(normalise, mapping_at(document.data, ("theorems",)))]
    for name in reader.file.labels:
        if name not in known:
            document.report(("labels", name), f'"{name}" is never defined.' + suggest(name, known))
