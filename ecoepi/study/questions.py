"""Check what a study asks about its paths: its thresholds, events and uncertain names."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions import tree
from ecoepi.expressions.notation import Words, normalise
from ecoepi.expressions.numerals import refuse_misread_formula
from ecoepi.expressions.parse import parse_expression
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.draws import Law
from ecoepi.model.faults import in_a_law
from ecoepi.model.model import Model
from ecoepi.model.processes import LAWS, read_law
from ecoepi.model.watch import Watch
from ecoepi.study.events import Events, observed, target_of
from ecoepi.study.keys import Keys, unknown_name
from ecoepi.study.points import Table, Uncertain
from ecoepi.study.schema import USUAL_THRESHOLD
from ecoepi.study.table import table_of


@contextmanager
def _at(keys: Keys, *key: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        keys.reject(str(error), *key)


def thresholds_of(keys: Keys, model: Model) -> float | dict[str, float]:
    if not isinstance(given := keys.entry.extinction_threshold, Mapping):
        return float(given)
    for name in (name for name in given if name not in model.species):
        message = f'{model.name} has no species "{name}".{suggest(name, model.species)}'
        keys.reject(
            message + " A level for anything else is an event.", "extinction_threshold", name
        )
    return {name: given.get(name, USUAL_THRESHOLD) for name in model.species}


def questions_of(keys: Keys, model: Model) -> dict[str, Any]:
    """The study's `observe`, `events` and `target`, as far as they are right."""
    entry, observe, events, entries, target = keys.entry, [], Events(Watch(), {}), {}, ""
    for name in dict.fromkeys(map(normalise, entry.observe)):
        with _at(keys, "observe"):
            observed(model, name)
            observe.append(name)
    for name, written in entry.events.items():
        with _at(keys, "events", name):
            events, entries[name] = events.with_event(model, name, written), written
    if (
        entry.target
        and keys.usable("events")
        and (entries or "target" in keys.own.model_fields_set)
    ):
        with _at(keys, "target"):
            target = str(target_of(entry.target, list(entries)))
    return {"observe": observe, "events": entries, "target": target}


def _law(text: str, model: Model, fixed: Mapping[str, float]) -> Law:
    refuse_misread_formula(text)
    node = parse_expression(text, Words(functions=[*LAWS, "lognormal"], own=model.words.own))
    if node.op not in (*LAWS, "lognormal"):
        laws = ", ".join([*LAWS.values(), "lognormal(mean of the log, sd of the log)"])
        raise ExpressionError(f"a law is one of {laws}. Put it in quotes.")
    if node.op == "lognormal" and len(node.args) != 2:
        raise ExpressionError("write this law as lognormal(mean of the log, sd of the log).")
    mark = read_law("", Node(node.op.removeprefix("log"), node.args))
    known = {"pi": np.pi, "e": np.e, **fixed}
    for name in (name for name in tree.names(node) if name not in known):
        raise ExpressionError(
            f'a law is made of numbers and values that do not vary, not "{name}".'
        )
    message, wrong = in_a_law(mark, known)
    if wrong:
        raise ExpressionError(message)
    return node.op, [float(tree.evaluate(arg, known)) for arg in node.args]


def uncertain_of(
    keys: Keys, model: Model, values: Mapping[str, float], varied: set[str]
) -> Uncertain | None:
    """`values` are the study's, and `varied` has the names that differ between its points."""
    if not (given := keys.entry.uncertain):
        return None
    laws, table = {}, None
    if isinstance(given, str) or all(isinstance(column, list) for column in given.values()):
        if table := table_of(keys, model, "uncertain"):
            table = Table(table.columns, unused=table.unused)
            if not table.columns or table.points * len(table.columns) > limits.DRAWN_VALUES:
                keys.reject(f"needs from 1 to {limits.DRAWN_VALUES:,} values.", "uncertain")
                return None
    else:
        fixed = {name: value for name, value in values.items() if name not in varied}
        for name, text in given.items():
            with _at(keys, "uncertain", name):
                if name not in model.defaults:
                    raise ExpressionError(unknown_name(model, name))
                laws[name] = _law(str(text), model, fixed)
    uncertain = Uncertain(laws, table)
    for name in sorted(varied.intersection(uncertain.names)):
        keys.reject(f"{name} also differs between the points. Keep one of the two.", "uncertain")
    if keys.entry.risk:
        keys.reject("is estimated for fixed values. Remove it, or remove uncertain.", "risk")
    return uncertain if uncertain.names else None
