"""The runs that only a claim needs: the average of an expression along the paths, and whether paths
from far-apart starts come together under synchronous coupling, that is, with the same noise.

An average is that of an added variable y, with dy = rate*(expression - y)*dt, which affects
nothing. Its long-run mean is the expression's, whatever the rate is. So the estimate gets all the
allowances that a state's average has, as for transients and heavy tails.

These runs start from where the fates' own rounds left off. So they do not depend on which other
claims there are.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ecoepi.expressions.tree import ZERO, Node, names, symbol
from ecoepi.model.dynamics import Dynamics, anonymise
from ecoepi.model.model import Model
from ecoepi.persistence.effort import FIRST_PATHS, GROWTH
from ecoepi.persistence.refinement import Refinement, Series
from ecoepi.persistence.stable_states import STARTS, spread_starts
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.solver.layout import Status
from ecoepi.theorems.asymptotics import Average
from ecoepi.theorems.verdicts import Judge
from ecoepi.tolerances import SMALLEST

# The spaces keep these names from clashing with any name in a model.
AVERAGE, RATE = "running average", "its rate"


def with_average(model: Model, expression: Node) -> tuple[Dynamics, list[str]]:
    """The dynamics with the average as their last state, and the names of a point's columns."""
    named = model.named
    assert named
    drift = Node("*", (symbol(RATE), Node("-", (expression, symbol(AVERAGE)))))
    extended = replace(
        named,
        drift=(*named.drift, drift),
        diffusion=(*named.diffusion, (ZERO,) * named.noises),
        jumps=tuple(replace(jump, effects=(*jump.effects, ZERO)) for jump in named.jumps),
    )
    return anonymise(extended, [*model.states, AVERAGE], [*model.columns, *names(drift)])


CLOSE = 1e-4  # the largest gap of merged paths: in ln x, or over the spread of a variable's starts


def _come_together(
    stepper: Stepper, steps: int, points: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Over (point, state): whether the paths from many starts end together.

    `sizes` are the states' usual ones.
    """
    n, species = stepper.dynamics.states, stepper.dynamics.species
    nobody = np.zeros((len(points), species), bool)
    starts = spread_starts(stepper.dynamics, points, sizes, nobody, (1e-4, 1e2))
    result = integrate(stepper, starts.reshape(-1, starts.shape[2]), range(1), [steps])
    spread = np.ptp(starts[..., species:n], axis=1, keepdims=True) + SMALLEST
    ends = result.logs(0).clip(-1e300).reshape(len(points), STARTS, n)
    ends[..., species:] = result.mantissa.reshape(ends.shape)[..., species:] / spread
    # A start at which the equations are undefined, such as a share above 1, is not a real one.
    status = result.status.reshape(len(points), STARTS)
    valid, unreal = status == Status.VALID, status == Status.UNDEFINED
    gap = np.fmax.reduce(ends, axis=1) - np.fmin.reduce(ends, axis=1)
    enough = (valid | unreal).all(axis=1) & (valid.sum(axis=1) >= STARTS // 4)
    return np.asarray(enough[:, None] & (gap < CLOSE))


# An expression is averaged by an extra variable that relaxes towards it. The variable's rate makes
# it forget its past MEMORIES times in a run, but by at most MOST_IN_A_STEP in one step.
MEMORIES, MOST_IN_A_STEP = 100, 0.02


class Averaging(Series):
    """The community runs that measure the long-run average of one expression."""

    def __init__(
        self, refinement: Refinement, efforts: np.ndarray, judge: Judge, node: Node
    ) -> None:
        dynamics, self.columns = with_average(judge.model, node)
        known: dict[str, Any] = {**judge.values, AVERAGE: 0.0, RATE: 0.0}
        values = np.broadcast_arrays(*(known[k] for k in self.columns))
        points, faces = np.column_stack(values), refinement.evidence.faces
        super().__init__(refinement.plan, dynamics, points, faces)
        self.starts, self.efforts = refinement.starts, efforts.copy()
        self.used = np.isin([*judge.model.states, AVERAGE], names(node))
        self.begun = np.zeros(self.efforts.shape, bool)
        self._conclude()

    def improve(self, wanted: np.ndarray) -> bool:
        """Run some communities, or run them again. Returns whether any could be."""
        unclear = np.zeros((2, *self.evidence.records["level"].shape), bool)
        unclear[1, ..., -1] = wanted
        again = self.another_round(wanted & self.begun, unclear)
        self._run(new := wanted & ~self.begun, self.efforts)
        self.begun |= new
        self._conclude()
        return again or bool(new.any())

    def _compute(self, effort: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
        run = self.plan.community_run(effort)
        # taylor15 would need second derivatives, which abs and max do not have.
        stepper = replace(run.stepper, dynamics=self.evidence.dynamics, scheme="log_milstein")
        rows[:, self.columns.index(RATE)] = min(MEMORIES / run.steps, MOST_IN_A_STEP) / stepper.dt
        return replace(run, stepper=stepper).compute(rows)

    def _conclude(self) -> None:
        """Update `average`.

        If the expression uses a resident whose own average has no bounds, then that resident has
        not settled, and the expression's average gets no bounds either.
        """
        evidence, records = self.evidence, self.evidence.records
        resident = ~(evidence.absent | records["fading"] | records["growing"])
        resident &= records["at_zero"] < 1
        unsettled = (self.used & resident & np.isinf(records["level_below"])).any(axis=2)
        value, low, high = (part[..., -1] for part in evidence.interval("level"))
        low, high = np.where(unsettled, -np.inf, low), np.where(unsettled, np.inf, high)
        self.average = Average(value, low, high, records["level_step"][..., -1].copy())


class Coupling:
    """Tests whether paths from many starts come together, in runs that are longer at each try."""

    def __init__(self, refinement: Refinement) -> None:
        self.plan, self.points = refinement.plan, refinement.evidence.points
        self.efforts = refinement.efforts[:, 0].copy()
        levels = refinement.evidence.records["level"][:, 0]
        self.sizes = np.fmax(np.abs(levels), np.abs(self.points[:, : levels.shape[1]]))
        self.merged, self.tries = np.zeros(levels.shape, bool), np.zeros(len(levels), int)

    def improve(self, wanted: np.ndarray) -> bool:
        """Try again at the `wanted` points that have tries left. Returns whether there were any."""
        if not (wanted := wanted & (self.tries <= self.plan.settle)).any():
            return False
        kinds = np.column_stack([self.efforts["dt"], self.efforts["steps"], self.tries])
        for dt, steps, tries in np.unique(kinds[wanted], axis=0).tolist():
            run = self.plan.community_run((dt, steps, FIRST_PATHS, tries))
            at = wanted & (kinds == (dt, steps, tries)).all(axis=1)
            longer = run.steps * GROWTH**tries
            self.merged[at] = _come_together(run.stepper, longer, self.points[at], self.sizes[at])
        self.tries += wanted
        return True
