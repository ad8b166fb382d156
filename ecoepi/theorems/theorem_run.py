"""The run whose records are the verdicts on one theorem. A study and an audit both ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecoepi.expressions.tree import Node, names, prefix_form, substitute, symbol
from ecoepi.model.model import Claim, Model
from ecoepi.model.processes import mapped, nodes_in
from ecoepi.persistence.effort import Plan
from ecoepi.persistence.refinement import Refinement
from ecoepi.solver.integrate import integrate
from ecoepi.theorems.accounts import CLAIM
from ecoepi.theorems.confirmation import Verdicts, speaks_of_any_start
from ecoepi.theorems.verdicts import Judge

SPREAD_PATHS = 16
ASSESSING = 40_000  # what judging a point from its graph costs, in path-steps


def with_only(model: Model, theorem: str) -> Model:
    return replace(model, theorems={theorem: model.theorems[theorem]})


@dataclass(frozen=True, kw_only=True)
class TheoremRun(Plan):
    """A row of its points has the value of each of `columns`, and then 1 if the theorem applies.

    A study gives it the `graphs` that its summary was made from. Without them it makes its own.
    """

    model: Model = field(compare=False)  # with one theorem
    points: int  # how many a refutation must be confirmed for, as in `Verdicts.confirm`
    graphs: np.ndarray | None = field(default=None, compare=False)
    share: float = field(default=1.0, compare=False)  # of its points at which the theorem applies

    has_rounds = True

    @property
    def claims(self) -> tuple[Claim, ...]:
        (theorem,) = self.model.theorems.values()
        return tuple(theorem.claims)

    @cached_property
    def columns(self) -> list[str]:
        """The solver's columns, and then the other constants that the claims use."""
        model, chain = self.model, self.model.means.chain
        switched = chain.meanings(0) if chain else {}
        used = names(*nodes_in(self.claims), *switched.values())
        return [k for k in dict.fromkeys([*model.columns, *used]) if k not in ("t", *switched)]

    @property
    def settings(self) -> list[object]:
        """The claims count by what they mean, and not by the user's names or the conditions."""
        numbered = {name: symbol(f"column {i}") for i, name in enumerate(self.columns)}

        def form(node: Node) -> str:
            return str(prefix_form(substitute(node, numbered)))

        claims = [
            replace(c, subject="", expression=c.expression or symbol(c.subject or "t"))
            for c in self.claims
        ]
        meaning = mapped((*claims, self.model.means.chain), form)
        return [*super().settings, meaning, speaks_of_any_start(self.model)]

    @property
    def cost(self) -> int:
        """Most verdicts need no run, and a refutation needs many. Nothing runs where the theorem
        does not apply."""
        return max(ASSESSING, int(self.share * self.community_run().cost * self.usual_rounds))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("claims", CLAIM, (len(self.claims),))])

    def after(self, earlier: np.ndarray) -> Self:
        return replace(self, graphs=earlier)

    def rows(self, known: Mapping[str, Any], applies: np.ndarray) -> np.ndarray:
        columns = np.broadcast_arrays(*(known[name] for name in self.columns), applies)
        return np.column_stack(columns).astype(float)

    def verdicts(self, rows: np.ndarray) -> Verdicts:
        points = np.ascontiguousarray(rows[:, : len(self.model.columns)])
        refinement = Refinement(self, points, self.graphs)
        values, spread = dict(zip(self.columns, rows.T, strict=False)), self._spread(points)
        judge = Judge(self.model, values, spread, refinement.evidence, refinement.judgement)
        verdicts = Verdicts(judge, rows[:, -1] > 0)
        if self.graphs is None:
            verdicts.settle_fates(refinement)
        verdicts.settle_claims(refinement)
        verdicts.confirm(refinement, self.points)
        return verdicts

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), 1), self.dtype)
        records["claims"][:, 0] = self.verdicts(points).records()
        return records

    def _spread(self, points: np.ndarray) -> np.ndarray:
        """How far apart some paths end. It is needed only for a bound on a variable."""
        if not any(claim.subject in self.model.file.variables for claim in self.claims):
            return np.zeros((len(points), self.stepper.dynamics.states))
        ends = integrate(self.stepper, points, range(SPREAD_PATHS), [self.steps]).values(0)
        return np.asarray(np.fmax.reduce(ends, axis=1) - np.fmin.reduce(ends, axis=1))
