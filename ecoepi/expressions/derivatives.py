"""Differentiate an expression by the chain rule, forwards. The result is numbers, or a new tree."""

from typing import Any

import numpy as np

from ecoepi.expressions.functions import DISCONTINUOUS, OPERATIONS, resolve
from ecoepi.expressions.tree import ONE, ExpressionError, Node, as_node, names, symbol, walk

Gradient = dict[int, Any]  # derivatives, keyed by the coordinates that a value depends on
Known = dict[str | Node, tuple[Any, Gradient]]

DIGAMMA_STEP = 2.0**-17  # a central difference over this has about 10 digits


def apply(op: str, *args: Any) -> Any:
    """An operation's value if all its arguments are numbers, and otherwise its tree."""
    is_tree = any(isinstance(arg, Node) for arg in args)
    if op != "digamma":
        return Node(op, tuple(map(as_node, args))) if is_tree else OPERATIONS[op](*args)
    if not is_tree:
        return resolve("scipy.special:digamma")(*args)
    # A tree cannot hold digamma.
    above, at, below = (
        apply("Gamma", args[0] + shift) for shift in (DIGAMMA_STEP, 0, -DIGAMMA_STEP)
    )
    return (above - below) / (2 * DIGAMMA_STEP) / at


def differentiate(node: Node, known: Known) -> tuple[Any, Gradient]:
    """The value of an expression and its derivatives. `known` must have both for each name.

    Each part of the expression is added to `known`, as other equations often share it.
    """
    if not node.args:
        return known[node.name] if node.name else (np.float64(node.number), {})
    if (found := known.get(node)) is None:
        found = known[node] = _from_the_arguments(node, known)
    return found


def _from_the_arguments(node: Node, known: Known) -> tuple[Any, Gradient]:
    if len(node.args) > 2:
        node = Node(node.op, (Node(node.op, node.args[:-1]), node.args[-1]))
    args, inner = zip(*[differentiate(arg, known) for arg in node.args], strict=True)
    value = apply(node.op, *args)
    gradient: Gradient = {}
    for partial, of_argument in zip(OPERATIONS[node.op].partials, inner, strict=True):
        outer: Any = partial(apply, *args, value) if of_argument else None
        for j, slope in of_argument.items():
            gradient[j] = gradient[j] + outer * slope if j in gradient else outer * slope
    return value, gradient


def derivative(node: Node, name: str) -> Node:
    """The derivative by one name, as a tree. Raises ExpressionError if the expression jumps."""
    for part in walk(node):
        if part.op in DISCONTINUOUS and name in names(part):
            raise ExpressionError(f"{part.op} of {name} has no derivative")
    known: Known = {other: (symbol(other), {}) for other in names(node)}
    with np.errstate(all="ignore"):
        gradient = differentiate(node, known | {name: (symbol(name), {0: ONE})})[1]
    return as_node(gradient.get(0, 0))
