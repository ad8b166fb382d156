"""By how much a condition holds or fails, on a scale that does not depend on units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecoepi.model.expression import Node, evaluate

BARELY = 1e-300
NO_VALUE = -2.0  # below the margin of any condition that merely fails


@np.errstate(all="ignore")
def gross_size(node: Node, known: Mapping[str, Any], thresholds: Mapping[str, Node]) -> Any:
    """What an expression would amount to if none of its terms cancelled."""
    if node.name in thresholds:
        return gross_size(thresholds[node.name], known, thresholds)
    if node.op not in ("+", "-", "neg", "*", "/"):
        return np.abs(evaluate(node, known))
    first = gross_size(node.args[0], known, thresholds)
    if node.op in ("neg", "/"):
        return first / np.abs(evaluate(node.args[1], known)) if node.op == "/" else first
    second = gross_size(node.args[1], known, thresholds)
    return first * second if node.op == "*" else first + second


class Margins:
    """A margin is from 0 to 1 where a condition holds, and below 0 where it does not."""

    def __init__(self, thresholds: Mapping[str, Node], typical: Mapping[str, Any]) -> None:
        """`typical` has the values at some points from all over the box."""
        self.thresholds, self.typical = thresholds, typical
        self.units: dict[Node, float] = {}

    @np.errstate(all="ignore")
    def of(self, condition: Node, known: Mapping[str, Any]) -> Any:
        if condition.op in ("and", "or"):
            parts = np.broadcast_arrays(*(self.of(part, known) for part in condition.args))
            return (np.min if condition.op == "and" else np.max)(parts, axis=0)
        gap, size = self._gap(condition, known)
        share = np.where(np.isinf(gap), 1.0, np.abs(gap) / (size + self._unit(condition)))
        share = np.where(condition.op in ("==", "!=") and gap == 0, 1.0, np.fmax(share, BARELY))
        failing = np.where(np.isnan(gap), NO_VALUE, -share)
        return np.where(evaluate(condition, known), 1.0 if condition.op == "==" else share, failing)

    def _gap(self, condition: Node, known: Mapping[str, Any]) -> tuple[Any, Any]:
        difference = Node("-", condition.args)
        return evaluate(difference, known), gross_size(difference, known, self.thresholds)

    def _unit(self, condition: Node) -> float:
        """What is added to a condition's gross size before its gap is divided by that.

        It is usually 0. But an integral or a logarithm shows no terms, so its gap would always
        equal its size. Such a condition is measured against its typical gap as well.
        """
        if condition not in self.units:
            gap, size = np.broadcast_arrays(*self._gap(condition, self.typical))
            gap, size = np.abs(gap[np.isfinite(gap)]), size[np.isfinite(gap)]
            opaque = gap.size and np.allclose(gap, size, rtol=1e-9, atol=0)
            self.units[condition] = float(np.median(gap)) if opaque else 0.0
        return self.units[condition]
