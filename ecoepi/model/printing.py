"""What a user is shown of a model: its equations as they were understood, to compare with the
paper, and where an integral or a root has no value.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import BINDERS, ZERO, Node, as_text, has, names, symbol
from ecoepi.model.model import Model


def equation_lines(left: str, terms: Mapping[str, Node]) -> Iterator[str]:
    """The lines of one equation, one for each differential."""
    start = f"{left} ="
    for key, node in ({k: u for k, u in terms.items() if u != ZERO} or {"dt": ZERO}).items():
        text = f"({as_text(node)})" if node.op in ("+", "-", "neg", "/") else as_text(node)
        yield f"{start} {text}{key if key.startswith(CIRCLE) else '*' + key}"
        start = " " * len(left) + " +"


def as_read(model: Model) -> Iterator[str]:
    for reaction in model.reactions:
        yield f"{reaction}; {as_text(reaction.rate)}"
    for state, equation in model.equations.items():
        yield from equation_lines(
            f"dln({state})" if equation.in_logarithms else f"d{state}", equation.terms
        )


def as_simulated(model: Model) -> Iterator[str]:
    """The equations in Ito's form, for the states themselves, with compensation in the drift."""
    dynamics = model.named
    assert dynamics
    for j, state in enumerate(model.states):
        nodes = [dynamics.drift[j], *dynamics.diffusion[j], *(u.effects[j] for u in dynamics.jumps)]
        keys = ["dt", *model.noises, *(f"dN({k})" if " " in k else k for k in model.jumps)]
        yield from equation_lines(f"d{state}", dict(zip(keys, nodes, strict=True)))


def is_converted(model: Model) -> bool:
    """Whether the simulated equations differ in form from those that the user wrote."""
    equations = model.equations.values()
    circles = any(key.startswith(CIRCLE) for equation in equations for key in equation.terms)
    compensated = any(entry.compensated for entry in model.file.jumps.values())
    return circles or compensated or any(equation.in_logarithms for equation in equations)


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
