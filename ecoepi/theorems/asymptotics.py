"""What becomes of an expression of the states, in each attractor."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import Node, evaluate, names, terms_of, walk
from ecoepi.model.model import Model
from ecoepi.persistence.evidence import Interval
from ecoepi.persistence.reasons import UNDECIDED, Reason
from ecoepi.structure.order_at_zero import Near, near_zero, vanishing
from ecoepi.theorems import trends
from ecoepi.theorems.attractors import Attractors
from ecoepi.theorems.trends import Trend
from ecoepi.tolerances import NEARLY_EQUAL

# It may be as large as this share, if the step's error explains all of it.
STEP_ERROR = 0.005


class Average(NamedTuple):
    """The long-run average of one expression in each run; NaN where it was not measured."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    step: np.ndarray  # how much of the interval is due to the step


class Asymptotics:
    """The long-run behaviour of one expression in each attractor. Arrays are over (point, slot).

    It is deduced from the species' fates where that is possible, and otherwise read from the
    measured `averages`. `consulted` records where each average was needed, so that the caller can
    have the missing ones measured.
    """

    def __init__(
        self,
        model: Model,
        known: Mapping[str, Any],
        attractors: Attractors,
        averages: Mapping[Node, Average],
        expression: Node,
    ) -> None:
        self.model, self.known, self.attractors, self.averages = model, known, attractors, averages
        self.expression, used = expression, names(expression)
        self.states = [j for j, name in enumerate(model.states) if name in used]
        self.switched = model.means.chain.meanings(0) if model.means.chain else {}
        self.varying = {*model.states, "t", *self.switched}
        self.judgement = judgement = attractors.judgement
        species = [j for j in self.states if j < len(model.species)]
        decided = (judgement.present | judgement.gone) & (attractors.fate != UNDECIDED)[:, None]
        self.decided = attractors.is_end & decided[..., species].all(axis=2)
        self.consulted: dict[Node, np.ndarray] = {}

    def _at(self, node: Node) -> Any:
        """The value of `node` with the residents at their averages, and the others at 0."""
        return evaluate(node, self._values(node))

    def _near(self, node: Node) -> Near:
        """The form of `node` as the species that are gone tend to 0, all equally fast."""
        known = {name: Near(value) for name, value in self._values(node).items()}
        for j in self.states:
            name, gone = self.model.states[j], self.attractors.judgement.gone[..., j]
            # The sizes differ, so that no two cancel by chance.
            known[name] = vanishing(np.where(gone, 1 + j / np.pi, known[name].value), gone)
        with np.errstate(all="ignore"):
            return near_zero(node, known)

    def _values(self, node: Node) -> dict[str, Any]:
        attractors = self.attractors
        values: dict[str, Any] = {"t": attractors.evidence.t_end}
        # Only the shares of species that grow without limit are ever measured.
        level = attractors.voiced(attractors.evidence.records["level"])
        level = np.where(self.judgement.gone, 0.0, np.where(attractors.growing, 1.0, level))
        for j in self.states:
            values[self.model.states[j]] = level[..., j]
        for name, meaning in self.switched.items():
            values[name] = evaluate(meaning, self.known)[..., None]
        constants = {k: np.asarray(self.known[k])[..., None] for k in {*names(node)} - {*values}}
        return values | constants

    def size_of_terms(self, node: Node) -> Any:
        return sum(np.abs(self._at(term)) for term in terms_of(node))

    def _of_state(self, j: int) -> Trend:
        attractors, records = self.attractors, self.attractors.evidence.records
        moving = attractors.voiced(records["escaping"] | records["unexplored"] | records["growing"])
        steady = ~(moving | attractors.growing)[..., j]
        if j >= len(self.model.species):
            return Trend(bounded=steady & attractors.voiced(records["relaxed"])[..., j]).completed()
        steady &= attractors.judgement.reason[:, [j]] != Reason.ACCUMULATES
        present = self.judgement.present[..., j] & self.decided
        gone, rate = self.judgement.gone[..., j] & self.decided, attractors.limits("growth_rate", j)
        return Trend(*rate, 1.0, present, present & steady, gone).completed()

    def _trend(self, node: Node, needed: np.ndarray | None) -> Trend:
        """The trend of a part of the expression.

        Where a sum's terms may cancel and `needed` is true, its measured size is used too. If
        `needed` is None, no measurement is used.
        """
        if self.varying.isdisjoint(names(node)):
            return trends.constant(self._at(node))
        if node.name in self.model.states:
            return self._of_state(self.model.states.index(node.name))
        if node.name:
            return Trend(0.0, 0.0, 0.0, 1.0, np.True_) if node.name == "t" else trends.BOUNDED
        if node.op in ("+", "-"):
            found = trends.total([self._trend(term, needed) for term in terms_of(node)])
            if needed is None:
                return found
            is_open = needed & np.isnan(found.sign) & ~found.lasts & ~found.vanishes
            vanishes = found.vanishes | self._size(node, is_open)[1]
            return replace(found, vanishes=vanishes).completed()
        args = [self._trend(arg, needed) for arg in node.args]
        if node.op == "neg":
            return replace(args[0], sign=-args[0].sign)
        if node.op in ("*", "/"):
            return trends.product(args[0], args[1] if node.op == "*" else trends.power(args[1], -1))
        if node.op == "^" and self.varying.isdisjoint(names(node.args[1])):
            return trends.power(args[0], self._at(node.args[1]))
        return Trend() if node.op == "^" else trends.function(node.op, args)

    def _is_measurable(self, node: Node) -> np.ndarray:
        """Where a community run gives the right average of `node`.

        A community run holds all absent species equally rare. So it misjudges I^2/S, which depends
        on how fast each of them falls. It is right about a share such as I/(S + I).
        """
        attractors = self.attractors
        grows = attractors.growing[..., self.states].any(axis=2)
        gone = self.judgement.gone[..., self.states].any(axis=2)
        result = self.decided & ~(grows & gone)
        rates = [attractors.limits("growth_rate", j).high for j in self.states]
        absorbed = np.any([rate == -np.inf for rate in rates], axis=0)
        for part in dict.fromkeys(u for u in walk(node) if u.op in ("/", "^", "log")):
            if not (finite := np.isfinite(self._at(part))).all():
                near = self._near(part)
                is_finite = np.isfinite(near.value + near.coefficient)
                is_share = ((near.lead == 0) | (near.lead == np.inf)) & is_finite
                fades = (near.lead > 0) & self._trend(part, None).vanishes
                result = result & (finite | ((is_share | fades) & ~absorbed))
        constants = (k for k in names(node) if k not in self.varying)
        return result & np.isfinite(sum((self.known[k] for k in constants), np.zeros(1)))[:, None]

    def _measured(self, node: Node, needed: np.ndarray) -> Average:
        needed = needed & self._is_measurable(node) if needed.any() else needed
        self.consulted[node] = self.consulted.get(node, False) | needed
        found = self.averages.get(node, [np.full(needed.shape, np.nan)] * len(Average._fields))
        return Average(*(np.where(needed, self.attractors.voiced(part), np.nan) for part in found))

    def _size(self, node: Node, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether the mean of abs(node) is surely above 0, and whether it is 0."""
        found = self._measured(Node("abs", (node,)), needed)
        size = self.size_of_terms(node) * (node.op in ("+", "-"))
        noise = np.nan_to_num(NEARLY_EQUAL * size)
        lasts = (found.low > found.value / 2) & (found.low > noise) & (found.high < np.inf)
        by_the_step = (found.value <= 2 * found.step) & (found.high <= STEP_ERROR * size)
        return lasts, (size > 0) & ((found.high <= noise) | by_the_step)

    @np.errstate(all="ignore")
    def trend(self) -> Trend:
        """The expression's trend in each attractor.

        Nothing is measured where the form of the expression tells whether it vanishes.
        """

        def is_open(found: Trend) -> np.ndarray:
            return self.decided & ~found.lasts & ~found.vanishes

        found = self._trend(self.expression, None)
        if is_open(found).any():
            found = self._trend(self.expression, is_open(found))
        # The rates of species that feed each other are equal, and leave their share open.
        return trends.STEADY.where(self._size(self.expression, is_open(found))[0], found)

    @np.errstate(all="ignore")
    def average(self) -> Interval:
        found = self._trend(self.expression, None)
        limit = np.select([found.vanishes, found.low > 0], [0.0, found.sign * np.inf], np.nan)
        measured = self._measured(self.expression, self.decided & np.isnan(limit))
        return Interval(*(np.where(np.isnan(limit), part, limit) for part in measured[:3]))
