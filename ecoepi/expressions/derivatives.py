"""Evaluate an expression together with its exact derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecoepi.expressions.tree import FUNCTIONS, OPERATORS, Node, special

Slopes = dict[int, Any]  # derivatives, keyed by the coordinates that a value depends on
Known = dict[str | Node, tuple[Any, Slopes]]

# The derivative by each argument, from the arguments and the result.
DERIVATIVES: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "-": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "*": (lambda a, b, y: b, lambda a, b, y: a),
    "/": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    "^": (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(a)),
    "min": (lambda a, b, y: a <= b, lambda a, b, y: a > b),
    "max": (lambda a, b, y: a >= b, lambda a, b, y: a < b),
    "neg": (lambda a, y: -1.0,),
    "exp": (lambda a, y: y,),
    "log": (lambda a, y: 1 / a,),
    "sqrt": (lambda a, y: 0.5 / y,),
    "sin": (lambda a, y: np.cos(a),),
    "cos": (lambda a, y: -np.sin(a),),
    "tanh": (lambda a, y: 1 / np.cosh(a) ** 2,),
    "erf": (lambda a, y: 2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "Gamma": (lambda a, y: y * special("digamma")(a),),
    "abs": (lambda a, y: np.sign(a),),
    "mod": (lambda a, b, y: 1.0, lambda a, b, y: -np.floor(a / b)),
    **dict.fromkeys(("step", "sign", "floor"), (lambda a, y: 0.0,)),
}


def differentiate(node: Node, known: Known) -> tuple[Any, Slopes]:
    """The value of an expression and its derivatives. `known` must have both for each name.

    Each part of the expression is added to `known`, as other equations often share it.
    """
    if not node.args:
        return known[node.name] if node.name else (np.float64(node.number), {})
    if (found := known.get(node)) is None:
        found = known[node] = _from_the_arguments(node, known)
    return found


def _from_the_arguments(node: Node, known: Known) -> tuple[Any, Slopes]:
    if len(node.args) > 2:
        node = Node(node.op, (Node(node.op, node.args[:-1]), node.args[-1]))
    args, inner = zip(*[differentiate(arg, known) for arg in node.args], strict=True)
    value = (OPERATORS.get(node.op) or FUNCTIONS[node.op])(*args)
    slopes: Slopes = {}
    if not any(inner):
        return value, slopes
    for derivative, own in zip(DERIVATIVES[node.op], inner, strict=True):
        outer = derivative(*args, value) if own else None
        for j, slope in own.items():
            slopes[j] = slopes[j] + outer * slope if j in slopes else outer * slope
    return value, slopes
