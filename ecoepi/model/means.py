"""Means over the marks and the regimes. Each gets a name, and is then used like a parameter.

A formula with an integral or a root is handled in the same way, as the mean of something that is
not random.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecoepi.model.calculus import needs_calculus, worked_out
from ecoepi.model.expression import Node, evaluate, names, substitute, symbol
from ecoepi.model.marks import used_by
from ecoepi.model.printing import as_text
from ecoepi.model.processes import Chain, Mark, mapped, nodes_in
from ecoepi.model.quadrature import means_over
from ecoepi.model.regimes import rates_between, stationary_law


@dataclass(frozen=True)
class Mean:
    of: Node
    regime: int | None  # if None, the mean is over the chain's stationary law too


@dataclass(frozen=True)
class Means:
    """The means that a model uses. `wanted` holds them by name, and `name_for` adds to it."""

    chain: Chain | None = None
    marks: tuple[Mark, ...] = ()
    wanted: dict[str, Mean] = field(default_factory=dict)

    def name_for(self, node: Node, regime: int | None = None) -> Node:
        """Register the mean of an expression, and return its symbol.

        The name has brackets, so it cannot clash with a name in the model.
        """
        name = f"mean({as_text(node)})" + ("" if regime is None else f" in regime {regime + 1}")
        while self.wanted.setdefault(name, Mean(node, regime)) != Mean(node, regime):
            name += "'"
        return symbol(name)

    def behind(self, node: Node) -> list[Node]:
        """The expression itself, and those of all the means that it uses, at any depth."""
        inner = (self.wanted[name].of for name in names(node) if name in self.wanted)
        return [node, *(part for own in inner for part in self.behind(own))]

    def switches(self, node: Node) -> bool:
        """Whether an expression's mean over the marks differs between regimes."""
        used = names(node, *nodes_in(tuple(used_by(node, self.marks))))
        return self.chain is not None and not self.chain.meanings(0).keys().isdisjoint(used)

    @property
    def need_stationary_law(self) -> bool:
        return any(own.regime is None and self.switches(own.of) for own in self.wanted.values())

    def value(self, name: str, known: Mapping[str, Any]) -> Any:
        mean = self.wanted[name]
        if mean.regime is not None or not self.switches(mean.of):
            return self._in_regime(mean.of, mean.regime or 0, known)
        assert self.chain
        law = np.moveaxis(stationary_law(rates_between(self.chain, known)), -1, 0)
        with np.errstate(invalid="ignore"):
            parts = (share * self._in_regime(mean.of, r, known) for r, share in enumerate(law))
            return sum(np.where(p == 0, 0.0, part) for p, part in zip(law, parts, strict=True))

    def _in_regime(self, node: Node, regime: int, known: Mapping[str, Any]) -> Any:
        meanings = self.chain.meanings(regime) if self.chain else {}
        parts = node, tuple(used_by(node, self.marks))
        node, marks = mapped(parts, functools.partial(substitute, meanings=meanings))
        if not marks:
            return (worked_out if needs_calculus(node) else evaluate)(node, known)
        drawn = [mark.symbol.name for mark in marks]
        used = [name for name in names(node, *nodes_in(marks)) if name not in drawn]
        # A column of zeros gives a row even where the mean depends on no parameter.
        columns = np.stack(np.broadcast_arrays(0.0, *(known[name] for name in used)), axis=-1)
        rows, back = np.unique(columns.reshape(-1, len(used) + 1), axis=0, return_inverse=True)
        means = means_over(node, marks, dict(zip(used, rows.T[1:], strict=True)), len(rows))
        return means[back.ravel()].reshape(columns.shape[:-1])


class Known(dict[str, Any]):
    """Values by name. A mean or a threshold is worked out when it is first asked for."""

    def __init__(
        self, values: Mapping[str, Any], means: Means, thresholds: Mapping[str, Node] | None = None
    ) -> None:
        super().__init__(values)
        self.means, self.thresholds = means, thresholds or {}

    def __missing__(self, name: str) -> Any:
        formula = self.thresholds.get(name)
        self[name] = evaluate(formula, self) if formula else self.means.value(name, self)
        return self[name]
