"""The runs that only a claim needs: the average of an expression along the paths, and whether paths
from far-apart starts come together under synchronous coupling, that is, with the same noise.

An average is that of an added variable y, with dy = rate*(expression - y)*dt, which affects
nothing. Its long-run mean is the expression's, whatever the rate is. So the estimate gets all the
allowances that a state's average has, as for transients and heavy tails.

These runs start from where the fates' own rounds left off. So they do not depend on which other
claims there are, and each is cached by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecoepi.execution.requests import Request, Run
from ecoepi.expressions.tree import ZERO, Node, names, symbol
from ecoepi.model.dynamics import Dynamics, anonymise
from ecoepi.model.model import Model
from ecoepi.persistence.effort import GROWTH, community_run_of
from ecoepi.persistence.refinement import Refinement, Series
from ecoepi.solver.integrate import integrate
from ecoepi.solver.layout import Status
from ecoepi.structure.faces import starts_on_face
from ecoepi.theorems.asymptotics import Average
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


STARTS = 16
BELOW, ABOVE = 1e-4, 1e2  # the least and the greatest start of a species, over its usual size
WIDE = 10.0  # a variable starts up to this many times its usual size to either side
CLOSE = 1e-4  # the largest gap of merged paths: in ln x, or over the spread of a variable's starts


@dataclass(frozen=True)
class CouplingRun(Run):
    """A run that records whether the paths from STARTS different starts end together.

    A row is a point, and then the usual size of each state.
    """

    least_paths = 1
    least_steps = 5 * 10**7

    @property
    def cost(self) -> int:
        return self.steps * STARTS

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("merged", "?")])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        dynamics = self.stepper.dynamics
        n, species = dynamics.states, dynamics.species
        starts = self._starts(points[:, :-n], points[:, -n:])
        result = integrate(
            self.stepper, starts.reshape(-1, starts.shape[2]), range(1), [self.steps]
        )
        spread = np.ptp(starts[..., species:n], axis=1, keepdims=True)
        ends = result.logs(0).clip(-1e300).reshape(len(points), STARTS, n)
        ends[..., species:] = result.mantissa.reshape(ends.shape)[..., species:] / (
            spread + SMALLEST
        )
        # A start at which the equations are undefined, such as a share above 1, is not a real one.
        status = result.status.reshape(len(points), STARTS)
        valid, unreal = status == Status.VALID, status == Status.UNDEFINED
        gap = np.fmax.reduce(ends, axis=1) - np.fmin.reduce(ends, axis=1)
        records = np.zeros((len(points), 1), self.dtype)
        enough = (valid | unreal).all(axis=1) & (valid.sum(axis=1) >= STARTS // 4)
        records["merged"][:, 0] = enough & (gap < CLOSE).all(axis=1)
        return records

    def _starts(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The starts, over (point, start, column).

        The first is the point's own, and all have the point's conserved totals.
        """
        dynamics = self.stepper.dynamics
        n, species = dynamics.states, dynamics.species
        random = np.random.default_rng(0)
        # After the point's own start come the two corners where all states are lowest and highest.
        # Over the other starts, each state takes every level once, in random order.
        inner = [random.permutation(np.linspace(0, 1, STARTS - 3)) for _ in range(n)]
        levels = np.vstack([np.zeros((2, n)), np.ones(n), np.column_stack(inner)])
        near = sizes[:, None] * BELOW * (ABOVE / BELOW) ** levels
        reach = WIDE * np.where(sizes > 0, sizes, 1.0)[:, None] * (2 * levels - 1)
        near[..., species:] = (points[:, None, :n] + reach)[..., species:]
        near[:, 0] = points[:, :n]
        rows, nobody = np.repeat(points, STARTS, axis=0), np.zeros((near.size // n, species), bool)
        moved, possible = starts_on_face(dynamics, rows, nobody, nobody, near.reshape(-1, n))
        return np.where(possible[:, None], moved, rows).reshape(len(points), STARTS, -1)


# An expression is averaged by an extra variable that relaxes towards it. The variable's rate makes
# it forget its past MEMORIES times in a run, but by at most MOST_IN_A_STEP in one step.
MEMORIES, MOST_IN_A_STEP = 100, 0.02


@dataclass(frozen=True)
class Outset:
    """The runs' starts, efforts and levels at the time when the fates had been settled."""

    refinement: Refinement
    starts: np.ndarray
    efforts: np.ndarray
    levels: np.ndarray  # (point, state), in the full system

    @classmethod
    def of(cls, refinement: Refinement) -> Self:
        levels = refinement.evidence.records["level"][:, 0].copy()
        return cls(refinement, refinement.starts(), refinement.efforts.copy(), levels)


class Averaging(Series):
    """The community runs that measure the long-run average of one expression."""

    def __init__(self, outset: Outset, known: Mapping[str, Any], expression: Node) -> None:
        refinement, model = outset.refinement, outset.refinement.study.model
        dynamics, self.columns = with_average(model, expression)
        added_variables = {AVERAGE: 0.0, RATE: 0.0}
        values = np.broadcast_arrays(
            *(added_variables[k] if k in added_variables else known[k] for k in self.columns)
        )
        points, faces = np.column_stack(values), refinement.evidence.faces
        super().__init__(refinement.study, dynamics, points, faces, refinement.records)
        self.starts, self.efforts = outset.starts, outset.efforts.copy()
        self.used = np.isin([*model.states, AVERAGE], names(expression))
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

    def _rows(self, point: np.ndarray, slot: np.ndarray) -> np.ndarray:
        rows, starts = self.evidence.points[point], self.starts[point, slot]
        dynamics = self.study.model.dynamics
        rows[:, : dynamics.states] = starts[:, : dynamics.states]
        return np.hstack([rows, starts[:, -dynamics.species :]])

    def _need(self, effort: tuple[int, ...], rows: np.ndarray) -> Request:
        run = community_run_of(self.study, effort)
        # taylor15 would need second derivatives, which abs and max do not have.
        stepper = replace(run.stepper, dynamics=self.evidence.dynamics, scheme="log_milstein")
        rows[:, self.columns.index(RATE)] = min(MEMORIES / run.steps, MOST_IN_A_STEP) / stepper.dt
        return Request(replace(run, stepper=stepper), rows, 1)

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


class Coupling:
    """Tests whether paths from many starts come together, in runs that are longer at each try."""

    def __init__(self, outset: Outset) -> None:
        self.outset, self.study = outset, outset.refinement.study
        self.merged = np.zeros(len(outset.levels), bool)
        self.tries = np.zeros(len(outset.levels), int)

    def improve(self, wanted: np.ndarray) -> bool:
        """Try again at the `wanted` points that have tries left. Returns whether there were any."""
        points, efforts = self.outset.refinement.evidence.points, self.outset.efforts[:, 0]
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
        requests, groups = [], []
        for dt, steps, tries in np.unique(kinds[wanted], axis=0).tolist():
            run = community_run_of(self.study, (dt, steps, 0, tries))
            groups.append(wanted & (kinds == (dt, steps, tries)).all(axis=1))
            requests.append(
                Request(CouplingRun(run.stepper, run.steps * GROWTH**tries), rows[groups[-1]], 1)
            )
        for group, found in zip(groups, self.outset.refinement.records(requests), strict=True):
            self.merged[group] = found["merged"][:, 0]
        self.tries += wanted
        return True
