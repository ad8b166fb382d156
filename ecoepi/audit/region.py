"""The part of the box in which a theorem applies and its model makes sense."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ecoepi.audit.box import Box, Values, count_of, rows_of
from ecoepi.audit.equalities import branches, meet
from ecoepi.audit.margins import NO_VALUE, Margins
from ecoepi.model.absence import never_present
from ecoepi.model.expression import ZERO, Node, added, evaluate
from ecoepi.model.faults import faults
from ecoepi.model.model import Model
from ecoepi.model.starts import with_starts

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
                for name, own in meet(self.box, equalities, rows_of(values, rows)).items():
                    values[name][rows] = own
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
        while len(left) and (
            found := faults(model, with_starts(rows_of(values, left), model.starts))
        ):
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
        # A species at 0 may make 0/0, which the engine takes as a limit.
        at = dynamics.bind(starts.T, rows[:, dynamics.states :].T, 1.0)
        for own in dynamics.cases:
            for node in [*own.drift, *(g for row in own.diffusion for g in row if g != ZERO)]:
                lacking = ~np.isfinite(evaluate(node, at)) & ~zero
                yield left[lacking], "the equations have no value at the start"


def _balance(row: Sequence[Node], r: int) -> Node:
    """The equality that makes a row of a generator add up to 0."""
    return Node("==", (row[r], Node("neg", (added([*row[:r], *row[r + 1 :]]),))))
