"""One theorem at some points: a quick screen of all, and the full judge for the suspects.

Each is a kind of run whose record is a verdict. A worker does all the rounds of its points by
itself, since most are far too short to be worth a task.
"""

from dataclasses import dataclass

import numpy as np

from ecoepi import limits
from ecoepi.analysis.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.audit.strain import strains
from ecoepi.audit.theorem_run import TheoremRun
from ecoepi.engine.integrate import integrate
from ecoepi.errors import InputError
from ecoepi.inquiry.effort import GROWTH
from ecoepi.inquiry.rounds import Inquiry
from ecoepi.inquiry.trial import Trial
from ecoepi.model.expression import names
from ecoepi.model.model import Model, Theorem
from ecoepi.runs.uncached import compute
from ecoepi.study.designs import Table
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

VERDICTS = (UNDECIDED, SUPPORTED, REFUTED)  # in the order of their numbers in a record
OPEN, HOLDS, FAILS = range(3)
ROUNDS = 3
HALVING_COST = 2000  # in plain steps, for a subdivided step and the implicit ones around it
# A round may lengthen the step until dt times the fastest rate is this. Longer steps are often
# implicit, and save no time.
LONGEST_STEP = 0.02
SPREAD_PATHS = 16
TYPICAL_COST = 2000  # the path-steps of a point's screen, for each step of its first runs


def _too_dear(inquiry: Inquiry) -> np.ndarray:
    """The experiments whose next round would exceed the budget.

    The budget is about the cost of the last round of an experiment with no subdivided steps.
    """
    efforts, halved = inquiry.efforts, inquiry.evidence.records["subdivided"]
    cost = 2.0 ** (efforts["steps"] + efforts["paths"]) * (1 + HALVING_COST * halved)
    return cost > 1.5 * GROWTH ** (ROUNDS - 1)


def _states_named(model: Model, theorem: Theorem) -> np.ndarray:
    """The mask of the states whose fates the theorem's claims need.

    That is all of them if a claim is about a variable or a stationary law, since those depend on
    how the whole system ends.
    """
    named = {
        k for c in theorem.claims for k in (names(c.expression) if c.expression else [c.subject])
    }
    return np.isin(model.states, list(named)) | bool(named & {"", *model.file.variables})


class _Screening(Trial):
    """A trial that runs no round at a point whose verdict is clear, and confirms nothing."""

    scouts = False

    def _try(self, inquiry: Inquiry) -> None:
        self.inquiry, (name,) = inquiry, self.findings
        inquiry.longest_step = LONGEST_STEP
        named = _states_named(self.model, self.model.theorems[name])
        for _ in range(self.study.settle):
            fates = self._is_open(name)[:, None, None] & named
            inquiry.spent |= _too_dear(inquiry)
            if not inquiry.another_round(*inquiry.open_answers(fates, rates=False)):
                break
            self._update(inquiry)
        inquiry.spent |= _too_dear(inquiry)
        self._settle(inquiry)
        self.confirmed = {name: self._refuted(name)}

    def _is_open(self, name: str) -> np.ndarray:
        supported = np.all([finding.supported for finding in self.findings[name]], axis=0)
        return ~supported & ~self._refuted(name).any(axis=0)


class _Judging(_Screening):
    """A screening that also confirms its refutations.

    Its chance of error is set for the largest possible audit, so that adding points changes no
    earlier verdict.
    """

    def _try(self, inquiry: Inquiry) -> None:
        super()._try(inquiry)
        self._confirm(inquiry, limits.AUDIT_POINTS)


def record_type(claims: int) -> np.dtype:
    """The record of one point. `from_here` says whether a failure shows from its own start."""
    own = [("verdict", "u1"), ("rounds", "u1"), ("from_here", "?")]
    return np.dtype([*own, ("fails", "?", (claims,)), ("strain", "<f8", (claims,))])


@dataclass(frozen=True)
class Screen(TheoremRun):
    """The quick verdict that every point gets. A record's `verdict` is an index into VERDICTS."""

    rounds: int = ROUNDS

    least_steps = 10**9
    trial = _Screening

    @property
    def cost(self) -> int:
        return TYPICAL_COST * self.steps

    @property
    def dtype(self) -> np.dtype:
        return record_type(len(self.theorem.claims))

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        try:
            return self._hear(points)[:, None]
        except InputError:  # at some point the equations switch too often for a step
            if len(points) == 1:
                return np.zeros((1, 1), self.dtype)
            return np.vstack([self.compute(half, paths) for half in np.array_split(points, 2)])

    def _hear(self, points: np.ndarray) -> np.ndarray:
        study, index = self._study(points), np.arange(len(points))
        trial = self.trial(study, self._outline(study.grid[index]), index, compute)
        (name,), inquiry = trial.findings, trial.inquiry
        findings, records = trial.findings[name], np.zeros(len(points), self.dtype)
        records["fails"] = trial.confirmed[name].T
        supported = np.all([finding.supported for finding in findings], axis=0)
        records["verdict"] = np.select([records["fails"].any(axis=1), supported], [FAILS, HOLDS])
        records["strain"] = strains(trial.judge, list(self.theorem.claims), findings)
        here = [finding.refuted for finding in trial.judge.of(self.theorem, other_starts=False)]
        records["from_here"] = (records["fails"] & np.transpose(here)).any(axis=1)
        records["rounds"] = inquiry.evidence.reruns.max(axis=1)
        return records

    def _study(self, points: np.ndarray) -> Study:
        columns = points[:, len(self.model.columns) :].T
        table = Table([Axis(k, own, [k]) for k, own in zip(self.names, columns, strict=True)])
        dt, t_end = self.stepper.dt, self.stepper.dt * self.steps
        return Study(
            self.model,
            values={},
            axes=[],
            design=table,
            seed=self.stepper.seed,
            paths=1,
            invasion_paths=1,
            keep_paths=0,
            time_points=2,
            t_end=t_end,
            dt=dt,
            burn_in=t_end / 5,
            scheme=self.stepper.scheme,
            extinction_threshold=0.0,
            settle=self.rounds,
        )

    def _outline(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A stand-in for an ensemble's summary. A trial needs only the spread of any variables."""
        ends = np.zeros((2, len(rows), self.stepper.dynamics.states))
        if self.model.file.variables:
            final = integrate(self.stepper, rows, range(SPREAD_PATHS), [self.steps]).values(0)
            ends = np.stack([final.min(axis=1), final.max(axis=1)])
        return {"failed_paths": np.zeros(len(rows)), "final_q05": ends[0], "final_q95": ends[1]}


@dataclass(frozen=True)
class Hearing(Screen):
    """The full verdict that a suspect gets, in which a refutation must be confirmed."""

    trial = _Judging

    @property
    def cost(self) -> int:
        return 2 * super().cost
