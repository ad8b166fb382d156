"""Say where an integral or a root has no value."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ecoepi.model.expression import BINDERS, Node, has, names, symbol
from ecoepi.model.model import Model
from ecoepi.model.printing import as_text

CAUSES = {
    "integral": "an integral diverges, or cannot be worked out accurately",
    "root": "a root is missing, or is not the only one in its range",
}


def fallible(model: Model, nodes: Iterable[Node]) -> dict[str, str]:
    """Map each name in the expressions that depends on an integral or a root to a warning.

    The warning says that the name has no value, and has a {} in which to say where.
    """
    found, called = {}, {node.name: name for name, node in model.thresholds.items()}
    for name in names(*nodes):
        behind = model.behind(symbol(name))
        if causes := [CAUSES[op] for op in BINDERS if any(has(node, op) for node in behind)]:
            text = name if name in model.thresholds else called.get(name)
            text = text or as_text(model.means.wanted[name].of)
            text = text if len(text) <= 60 else text[:57] + "..."
            found[name] = f"{text} has no value{{}}: {', or '.join(causes)}"
    return found


def unsolved(model: Model, nodes: Iterable[Node], known: Mapping[str, Any]) -> dict[str, Any]:
    """Map each warning of `fallible` that applies to a mask of the points where it does."""
    missing = {text: np.isnan(known[name]) for name, text in fallible(model, nodes).items()}
    return {text: where for text, where in missing.items() if where.any()}


def warning(sentence: str, count: int, total: int) -> str:
    where = f" at {count:,} of {total:,} points" if total > 1 else ""
    return sentence.format(where) + ". No verdict rests on it."


def threshold_warnings(model: Model, known: Mapping[str, Any], points: int) -> list[str]:
    missing = unsolved(model, map(symbol, model.thresholds), known)
    return [warning(text, where.sum(), points) for text, where in missing.items()]
