"""Initial values that are formulas of parameters, or of other initial values."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.parse import names_in
from ecoepi.expressions.tree import Node, evaluate, names, terms_of
from ecoepi.tolerances import ROUNDING

NEGATIVE_SPECIES = "a species cannot start below 0. A real-valued state belongs under variables."
OWN_CONSTANT = (
    "this is not a number, as e is one of the model's own names. A formula of parameters belongs "
    "under definitions."
)


def in_order(formulas: Mapping[str, Node]) -> dict[str, Node]:
    """The formulas, each after those that it uses. Any that depend on a cycle are left out."""
    done: dict[str, Node] = {}
    for _ in formulas:
        for name, node in formulas.items():
            if all(used in done or used not in formulas for used in names(node)):
                done[name] = node
    return done


def with_starts(values: Mapping[str, Any], formulas: Mapping[str, Node]) -> dict[str, Any]:
    """The values, with each missing initial value worked out from its formula.

    `formulas` must be ordered as by `in_order`.
    """
    known = dict(values)
    for name, node in formulas.items():
        if name not in known:
            value = evaluate(node, known)
            size = sum(np.abs(evaluate(term, known)) for term in terms_of(node))
            # 1 - 0.7 - 0.3 is meant to be 0, and neither below it nor a little above.
            known[name] = np.where(np.abs(value) < ROUNDING * size, 0.0, value)
    return known


def uses_own_constant(text: object, declared: Collection[str]) -> bool:
    """Whether a value's text uses e, although the model has an e of its own.

    A plain value is worked out before the model's names are known, so it would get the constant e.
    """
    if "e" in declared and isinstance(text, list):
        return any(uses_own_constant(item, declared) for item in text)
    return isinstance(text, str) and "e" in declared and "e" in names_in(text)
