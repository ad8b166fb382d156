"""The part of the box in which a theorem applies and its model makes sense.

A condition's margin does not depend on units. Conditions such as R0 == 1, which no point would meet
by chance, are solved for.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi.expressions.tree import ZERO, Node, added, evaluate, gross_size, has
from ecoepi.model.faults import faults, fractions
from ecoepi.model.model import Model, with_starts
from ecoepi.structure.absence import never_present
from ecoepi.theorems.audit.box import Box, Values, count_of, rows_of
from ecoepi.tolerances import NEARLY_EQUAL

BARELY = 1e-300
NO_VALUE = -2.0  # below the margin of any condition that merely fails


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
            opaque = gap.size and np.allclose(gap, size, rtol=NEARLY_EQUAL, atol=0)
            self.units[condition] = float(np.median(gap)) if opaque else 0.0
        return self.units[condition]


MOST_BRANCHES = 16


def branches(conditions: Sequence[Node]) -> list[list[Node]]:
    """The alternative sets of equalities that can meet the conditions. An `or` makes several."""

    def of(node: Node) -> list[list[Node]]:
        if not has(node, "=="):
            return [[]]
        if node.op == "or":
            return [branch for part in node.args for branch in of(part)]
        return [[node]] if node.op == "==" else branches(node.args)

    ways = itertools.islice(itertools.product(*map(of, conditions)), MOST_BRANCHES)
    return [list(branch) for branch in dict.fromkeys(tuple(itertools.chain(*way)) for way in ways)]


def meet(box: Box, equalities: Sequence[Node], values: Values) -> Values:
    """A copy of the values, with one changed to meet each equality where that is possible."""
    values, settled = {name: array.copy() for name, array in values.items()}, set(box.fixed)
    # The equalities with the fewest names go first, and later ones leave those names alone.
    for equality in sorted(equalities, key=lambda node: len(box.names_behind(node))):
        free = [name for name in box.names_behind(equality) if name not in settled]
        settled.update(free)
        for way, name in itertools.product((_stated, _solved, _zero), free):
            if not len(rows := np.flatnonzero(~_holds(box, equality, values))):
                break
            for value in way(box, equality, name, selected := rows_of(values, rows)):
                met = _holds(box, equality, selected | {name: value})
                values[name][rows[met]] = value[met]
    return values


def _holds(box: Box, equality: Node, values: Values) -> np.ndarray:
    return np.broadcast_to(evaluate(equality, box.model.with_thresholds(values)), count_of(values))


def _stated(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """If the name stands alone on one side, yield the other side, even if out of range."""
    for side, other in itertools.permutations(equality.args):
        if side.name == name and name not in box.names_behind(other):
            yield evaluate(other, box.model.with_thresholds(values)) + np.zeros(count_of(values))


def _solved(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """Yield a root of the equality within the name's range."""
    from scipy.optimize.elementwise import find_root

    def gap(value: np.ndarray, rows: np.ndarray) -> np.ndarray:
        known = box.model.with_thresholds(rows_of(values, rows.astype(int)) | {name: value})
        return evaluate(Node("-", equality.args), known) + 0 * value

    for span in (other for other in box.ranges if list(other.sets) == [name]):
        with np.errstate(all="ignore"):
            yield find_root(gap, (span.low, span.high), args=(np.arange(count_of(values)),)).x


def _zero(box: Box, equality: Node, name: str, values: Values) -> Iterator[np.ndarray]:
    """Yield 0, which meets an equality such as sigma1*sigma2 == 0."""
    yield np.zeros(count_of(values))


TYPICAL_POINTS = 64
FEEDING_TIME = 1000.0  # the time within which a species that starts at 0 must be fed

Conditions = Mapping[str, Sequence[Node]]  # each condition's parts, by the text that the user wrote


def engine_rows(model: Model, values: Values) -> np.ndarray:
    known, zeros = model.with_thresholds(values), np.zeros(count_of(values))
    return np.column_stack([known[name] + zeros for name in model.columns])


class Region:
    """The part of a box in which some conditions hold.

    A place here has one share more than the box has ranges. That last share chooses among the sides
    of an `or` that have equalities.
    """

    def __init__(self, box: Box, conditions: Conditions, sensible: bool = True) -> None:
        """If `sensible` is true, the points at which the model makes no sense are outside too."""
        self.box, self.model, self.conditions, self.sensible = box, box.model, conditions, sensible
        self.links = [link for links in conditions.values() for link in links]
        self.dimensions = len(box.ranges) + 1
        chain = self.model.means.chain
        balance = [_balance(row, r) for r, row in enumerate(chain.generator if chain else ())]
        self.branches = branches([*self.links, *balance])

    @cached_property
    def margins(self) -> Margins:
        places = np.random.default_rng(0).random((TYPICAL_POINTS, self.dimensions))
        typical = self.box.values(self.box.settings(places))
        return Margins(self.model.thresholds, self.model.with_thresholds(typical))

    def values(self, places: np.ndarray) -> Values:
        return self.completed(self.box.settings(places), places[:, -1])

    def completed(self, settings: np.ndarray, choice: np.ndarray) -> Values:
        """All values, from those of the box's ranges, with the equalities met."""
        values = self.box.values(settings)
        chosen = (choice * len(self.branches)).astype(int).clip(0, len(self.branches) - 1)
        for number, equalities in enumerate(self.branches):
            if equalities and len(rows := np.flatnonzero(chosen == number)):
                for name, array in meet(self.box, equalities, rows_of(values, rows)).items():
                    values[name][rows] = array
        return values

    def margin(self, places: np.ndarray) -> np.ndarray:
        """The margin of the tightest condition at each place.

        It is above 0 in the region, and only there.
        """
        return self.margin_at(self.values(places)) if len(places) else np.zeros(0)

    def margin_at(self, values: Values) -> np.ndarray:
        known, margin = self.model.with_thresholds(values), np.ones(count_of(values))
        for link in self.links:
            margin = np.minimum(margin, self.margins.of(link, known))
        if self.sensible:
            inside = np.flatnonzero(margin > 0)
            for rows, _ in self.nonsense(rows_of(values, inside)):
                margin[inside[rows]] = NO_VALUE
        return margin

    def nonsense(self, values: Values) -> Iterator[tuple[np.ndarray, str]]:
        """Yield the rows of the points that cannot be simulated or judged, with the reason."""
        model, left = self.model, np.arange(count_of(values))
        while len(left):
            known = with_starts(rows_of(values, left), model.starts)
            if not (found := faults(model, known) or fractions(model, known)):
                break
            wrong = [np.broadcast_to(fault.where, len(left)) for fault in found]
            for fault, where in zip(found, wrong, strict=True):
                yield left[where], f"{'.'.join(map(str, fault.key))}: {fault.message.rstrip('.')}"
            left = left[~np.any(wrong, axis=0)]
        if not len(left):
            return
        rows, dynamics = engine_rows(model, rows_of(values, left)), model.dynamics
        starts = rows[:, : dynamics.states]
        if (zero := (starts[:, : dynamics.species] == 0).any(axis=1)).any():
            never = never_present(dynamics, rows[zero], FEEDING_TIME)
            for name, where in zip(model.states, never.T, strict=False):
                yield left[zero][where], f"{name} starts at 0 and stays there"
        # A species at 0 may make 0/0, which the solver takes as a limit.
        at = dynamics.bind(starts.T, rows[:, dynamics.states :].T, 1.0)
        for case in dynamics.cases:
            for node in [*case.drift, *(g for row in case.diffusion for g in row if g != ZERO)]:
                lacking = ~np.isfinite(evaluate(node, at)) & ~zero
                yield left[lacking], "the equations have no value at the start"


def _balance(row: Sequence[Node], r: int) -> Node:
    """The equality that makes a row of a generator add up to 0."""
    return Node("==", (row[r], Node("neg", (added([*row[:r], *row[r + 1 :]]),))))
