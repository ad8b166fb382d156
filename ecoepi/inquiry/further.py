"""The runs that only a claim needs: the average of an expression, and the merging of paths.

They start from where the fates' own rounds left off. So they do not depend on which other
claims there are, and each is cached by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecoepi.analysis.expressions import Average
from ecoepi.inquiry.effort import GROWTH, experiment_of
from ecoepi.inquiry.rounds import Inquiry
from ecoepi.inquiry.series import Series
from ecoepi.model.averaging import AVERAGE, RATE, with_average
from ecoepi.model.expression import Node, names
from ecoepi.runs.batches import Need
from ecoepi.runs.merging import Merging

# An expression is averaged by an extra variable that relaxes towards it. The variable's rate makes
# it forget its past MEMORIES times in a run, but by at most MOST_IN_A_STEP in one step.
MEMORIES, MOST_IN_A_STEP = 100, 0.02


@dataclass(frozen=True)
class Outset:
    """The experiments' starts, efforts and levels at the time when the fates had been settled."""

    inquiry: Inquiry
    starts: np.ndarray
    efforts: np.ndarray
    levels: np.ndarray  # (point, state), in the full system

    @classmethod
    def of(cls, inquiry: Inquiry) -> Self:
        levels = inquiry.evidence.records["level"][:, 0].copy()
        return cls(inquiry, inquiry.starts(), inquiry.efforts.copy(), levels)


class Averaging(Series):
    """The experiments that measure the long-run average of one expression."""

    def __init__(self, outset: Outset, known: Mapping[str, Any], expression: Node) -> None:
        inquiry, model = outset.inquiry, outset.inquiry.study.model
        dynamics, self.columns = with_average(model, expression)
        own = {AVERAGE: 0.0, RATE: 0.0}
        values = np.broadcast_arrays(*(own[k] if k in own else known[k] for k in self.columns))
        points, faces = np.column_stack(values), inquiry.evidence.faces
        super().__init__(inquiry.study, dynamics, points, faces, inquiry.records)
        self.starts, self.efforts = outset.starts, outset.efforts.copy()
        self.used = np.isin([*model.states, AVERAGE], names(expression))
        self.begun = np.zeros(self.efforts.shape, bool)
        self._conclude()

    def improve(self, wanted: np.ndarray) -> bool:
        """Run some experiments, or run them again. Returns whether any could be."""
        unclear = np.zeros((2, *self.evidence.records["level"].shape), bool)
        unclear[1, ..., -1] = wanted
        again = self.another_round(wanted & self.begun, unclear)
        self._run(new := wanted & ~self.begun, self.efforts)
        self.begun |= new
        self._conclude()
        return again or bool(new.any())

    def _rows(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        rows, own = self.evidence.points[point], self.starts[point, slot]
        dynamics = self.study.model.dynamics
        rows[:, : dynamics.states] = own[:, : dynamics.states]
        return np.hstack([rows, own[:, -dynamics.species :]])

    def _need(self, effort: tuple[int, ...], rows: np.ndarray) -> Need:
        run = experiment_of(self.study, effort)
        # taylor15 would need second derivatives, which abs and max do not have.
        stepper = replace(run.stepper, dynamics=self.evidence.dynamics, scheme="log_milstein")
        rows[:, self.columns.index(RATE)] = min(MEMORIES / run.steps, MOST_IN_A_STEP) / stepper.dt
        return Need(replace(run, stepper=stepper), rows, 1)

    def _conclude(self) -> None:
        """Update `average`.

        If the expression uses a resident whose own average has no bounds, then that resident has
        not settled, and the expression's average gets no bounds either.
        """
        evidence, records = self.evidence, self.evidence.records
        resident = ~evidence.absent & ~records["fading"] & (records["at_zero"] < 1)
        unsettled = (self.used & resident & np.isinf(records["level_below"])).any(axis=2)
        value, low, high = (part[..., -1] for part in evidence.interval("level"))
        low, high = np.where(unsettled, -np.inf, low), np.where(unsettled, np.inf, high)
        self.average = Average(value, low, high, records["level_step"][..., -1].copy())


class Merger:
    """Tests whether paths from many starts come together, in runs that are longer at each try."""

    def __init__(self, outset: Outset) -> None:
        self.outset, self.study = outset, outset.inquiry.study
        self.merged = np.zeros(len(outset.levels), bool)
        self.tries = np.zeros(len(outset.levels), int)

    def improve(self, wanted: np.ndarray) -> bool:
        """Try again at the `wanted` points that have tries left. Returns whether there were any."""
        points, efforts = self.outset.inquiry.evidence.points, self.outset.efforts[:, 0]
        if not (wanted := wanted & (self.tries <= self.study.settle)).any():
            return False
        n = self.study.model.dynamics.states
        # The sizes are rounded to powers of two, so that another machine's rounding errors do not
        # miss the cache.
        sizes = np.fmax(np.abs(self.outset.levels), np.abs(points[:, :n]))
        sizes = np.exp2(
            np.round(np.log2(sizes, where=sizes > 0, out=np.full(sizes.shape, -np.inf)))
        )
        rows = np.hstack([points, sizes])
        kinds = np.column_stack([efforts["dt"], efforts["steps"], self.tries])
        needs, groups = [], []
        for dt, steps, tries in np.unique(kinds[wanted], axis=0).tolist():
            run = experiment_of(self.study, (dt, steps, 0, tries))
            groups.append(wanted & (kinds == (dt, steps, tries)).all(axis=1))
            needs.append(Need(Merging(run.stepper, run.steps * GROWTH**tries), rows[groups[-1]], 1))
        for group, found in zip(groups, self.outset.inquiry.records(needs), strict=True):
            self.merged[group] = found["merged"][:, 0]
        self.tries += wanted
        return True
