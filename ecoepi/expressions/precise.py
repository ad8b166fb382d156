"""Evaluate expression trees with mpmath, whose numbers neither underflow nor overflow."""

import functools
from collections.abc import Mapping
from typing import Any

import mpmath

from ecoepi.expressions.functions import OPERATIONS, SMOOTH, resolve
from ecoepi.expressions.tree import Node

LARGEST_ARGUMENT = 1e300  # mpmath would fill the memory with the exponent of exp(exp(1e9))


def step(u: Any) -> Any:
    return mpmath.mpf(u >= 0)


def mod(u: Any, period: Any) -> Any:
    return u - period * mpmath.floor(u / period)


class Undefined(ArithmeticError):
    """An operation with no real, finite result, and the values that it was given."""

    def __init__(self, node: Node, operands: list[Any]) -> None:
        self.node, self.operands = node, operands


def evaluate_precisely(node: Node, values: Mapping[str, Any]) -> Any:
    """The value as an mpmath number. Raises Undefined if any part is not real and finite."""
    if not node.args:
        return mpmath.mpf(values[node.name] if node.name else node.number)
    args = [evaluate_precisely(arg, values) for arg in node.args]
    if node.op in (*SMOOTH, "^", "Gamma"):
        args[-1] = min(max(args[-1], -LARGEST_ARGUMENT), LARGEST_ARGUMENT)
    function = resolve(OPERATIONS[node.op].mpmath)
    try:
        result = function(args[0]) if len(args) == 1 else functools.reduce(function, args)
    except (ZeroDivisionError, ValueError):  # the latter at a pole of Gamma
        raise Undefined(node, args) from None
    if not isinstance(result, mpmath.mpf) or not mpmath.isfinite(result):
        raise Undefined(node, args)
    return result
