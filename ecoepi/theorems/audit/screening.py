"""One theorem at some points: a quick screen of all, and the full judge to confirm the suspects.

Each run is cached by what its theorem means. The screen also scores how near each claim comes to
being violated, which is what the search climbs.

The record of either run is a verdict. A worker does all the rounds of its points by itself, since
most are far too short to be worth a task.
"""

import hashlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.execution.executor import compute
from ecoepi.execution.requests import KERNEL_VERSION, VERDICT_VERSION, Request, Run
from ecoepi.expressions.tree import names, prefix_form
from ecoepi.model.model import STATIONARY, Claim, Model, Theorem
from ecoepi.model.processes import mapped
from ecoepi.persistence.effort import GROWTH
from ecoepi.persistence.findings import invasion_slots
from ecoepi.persistence.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.persistence.refinement import Refinement
from ecoepi.solver.integrate import integrate
from ecoepi.study.points import Axis, Table
from ecoepi.study.study import Study
from ecoepi.theorems.audit.box import Values
from ecoepi.theorems.audit.region import engine_rows, gross_size
from ecoepi.theorems.confirmation import Verdicts
from ecoepi.theorems.verdicts import Finding, Judge

Result = TypeVar("Result")
# A part of an audit yields what it needs and is sent the records, so that the needs of all the
# theorems can be met together.
Asking = Generator[list[Request], list[np.ndarray], Result]


@dataclass(frozen=True)
class TheoremRun(Run):
    """A run that tries one theorem.

    A row of its points is a point as the solver takes it, and then the value of each of `names`.
    """

    model: Model  # with one theorem
    names: Sequence[str]

    least_paths = 1

    @property
    def theorem(self) -> Theorem:
        return next(iter(self.model.theorems.values()))

    @cached_property
    def digest(self) -> str:
        model, s = self.model, self.stepper
        formulas = model.behind(*self.theorem.formulas, *model.starts.values())
        parts = *formulas, *self.theorem.claims, model.means.chain, model.means.marks
        used = [name for name, node in model.thresholds.items() if node in formulas]
        meaning = mapped(parts, prefix_form), used, [*model.starts], [*model.columns]
        settings = [getattr(self, field.name) for field in fields(self)[3:]]
        numerics = s.dynamics.digest, s.scheme, s.dt, s.threshold, s.seed, self.steps
        text = repr((KERNEL_VERSION, VERDICT_VERSION, numerics, meaning, settings))
        return f"{type(self).__name__.lower()}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def rows_for(model: Model, values: Values) -> np.ndarray:
    """The rows of points for a TheoremRun whose `names` are `sorted(values)`."""
    return np.column_stack([engine_rows(model, values), *(values[k] for k in sorted(values))])


RARE = 1e-12  # the share of its start that an absent species is given in the equations


@np.errstate(all="ignore")
def _relative_rates(judge: Judge) -> np.ndarray:
    """Over (2, point, species): the least and the most that each invasion rate can be, as shares
    of the gains and losses that make it up.

    A rate that is small only because the species lives slowly is then not taken for a near miss.
    """
    evidence, dynamics = judge.evidence, judge.evidence.dynamics
    points, homes = evidence.points, np.maximum(invasion_slots(evidence, judge.judgement), 0)
    rates = judge.findings["rate"] + np.multiply.outer([-1, 1], judge.findings["rate_allowance"])
    rates, each = rates[..., : dynamics.species], np.arange(len(points))
    rare = RARE * np.where(points == 0, 1.0, points)[:, : dynamics.states]
    for j, slots in enumerate(homes.T):
        levels = evidence.records["level"][each, slots]
        levels = np.where(evidence.absent[each, slots] | ~(np.abs(levels) > 0), rare, levels)
        at, sizes = dynamics.bind(levels.T, points[:, dynamics.states :].T, 1.0), []
        for case in dynamics.cases:
            noise = sum((gross_size(g, at, {}) / levels[:, j]) ** 2 for g in case.diffusion[j])
            sizes.append(gross_size(case.drift[j], at, {}) / levels[:, j] + noise / 2)
        rates[..., j] /= np.fmax(np.mean(sizes, axis=0), np.abs(rates[..., j]))
    return rates


def violations(judge: Judge, claims: list[Claim], findings: list[Finding]) -> np.ndarray:
    """The violation score of each claim, over (point, claim).

    It runs from -1 for a claim that holds amply to 1 for one that fails plainly, and is NaN where
    nothing says how near a failure is. Doubt counts in a claim's favour, or the search would climb
    towards the points that are merely hard to measure.
    """
    (least, most), states, columns = _relative_rates(judge), judge.model.states, []
    for claim, finding in zip(claims, findings, strict=True):
        if claim.bound:
            near = finding.clarity
        elif claim.kind == STATIONARY:
            near = -np.fmin.reduce(most, axis=1)
        elif claim.expression:
            near = np.fmax.reduce(least, axis=1)
        else:
            near = (least if claim.kind == "extinct" else -most)[:, states.index(claim.subject)]
        # A verdict overrules a rate that points the other way, as a priority effect's may.
        size = np.fmin(np.abs(near), 1)
        cases = [finding.refuted, finding.supported & (not claim.bound)]
        columns.append(np.select(cases, [size, -size], np.clip(near, -1, 1)))
    return np.column_stack(columns)


VERDICTS = (UNDECIDED, SUPPORTED, REFUTED)  # in the order of their numbers in a record
OPEN, HOLDS, FAILS = range(3)
ROUNDS = 3
HALVING_COST = 2000  # in plain steps, for a subdivided step and the implicit ones around it
# A round may lengthen the step until dt times the fastest rate is this. Longer steps are often
# implicit, and save no time.
LONGEST_STEP = 0.02
SPREAD_PATHS = 16
TYPICAL_COST = 2000  # the path-steps of a point's screen, for each step of its first runs


def _too_dear(refinement: Refinement) -> np.ndarray:
    """The community runs whose next round would exceed the budget.

    The budget is about the cost of the last round of a community run with no subdivided steps.
    """
    efforts, halved = refinement.efforts, refinement.evidence.records["subdivided"]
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


class _Screening(Verdicts):
    """A trial that runs no round at a point whose verdict is clear, and confirms nothing."""

    pilots = False

    def _try(self, refinement: Refinement) -> None:
        self.refinement, (name,) = refinement, self.findings
        refinement.longest_step = LONGEST_STEP
        named = _states_named(self.model, self.model.theorems[name])
        for _ in range(self.study.settle):
            fates = self._is_open(name)[:, None, None] & named
            refinement.spent |= _too_dear(refinement)
            if not refinement.another_round(*refinement.open_answers(fates, rates=False)):
                break
            self._update(refinement)
        refinement.spent |= _too_dear(refinement)
        self._settle(refinement)
        self.confirmed = {name: self._refuted(name)}

    def _is_open(self, name: str) -> np.ndarray:
        supported = np.all([finding.supported for finding in self.findings[name]], axis=0)
        return ~supported & ~self._refuted(name).any(axis=0)


class _Judging(_Screening):
    """A screening that also confirms its refutations.

    Its chance of error is set for the largest possible audit, so that adding points changes no
    earlier verdict.
    """

    def _try(self, refinement: Refinement) -> None:
        super()._try(refinement)
        self._confirm(refinement, limits.AUDIT_POINTS)


def record_type(claims: int) -> np.dtype:
    """The record of one point. `from_here` says whether a failure shows from its own start."""
    common = [("verdict", "u1"), ("rounds", "u1"), ("from_here", "?")]
    return np.dtype([*common, ("fails", "?", (claims,)), ("violation", "<f8", (claims,))])


@dataclass(frozen=True)
class Screen(TheoremRun):
    """The quick verdict that every point gets. A record's `verdict` is an index into VERDICTS."""

    rounds: int = ROUNDS

    least_steps = 10**9
    judged = _Screening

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
        judged = self.judged(study, self._outline(study.grid[index]), index, compute)
        (name,), refinement = judged.findings, judged.refinement
        findings, records = judged.findings[name], np.zeros(len(points), self.dtype)
        records["fails"] = judged.confirmed[name].T
        supported = np.all([finding.supported for finding in findings], axis=0)
        records["verdict"] = np.select([records["fails"].any(axis=1), supported], [FAILS, HOLDS])
        records["violation"] = violations(judged.judge, list(self.theorem.claims), findings)
        here = [finding.refuted for finding in judged.judge.of(self.theorem, other_starts=False)]
        records["from_here"] = (records["fails"] & np.transpose(here)).any(axis=1)
        records["rounds"] = refinement.evidence.reruns.max(axis=1)
        return records

    def _study(self, points: np.ndarray) -> Study:
        columns = points[:, len(self.model.columns) :].T
        table = Table([Axis(k, column, [k]) for k, column in zip(self.names, columns, strict=True)])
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
class Confirmation(Screen):
    """The full verdict that a suspect gets, in which a refutation must be confirmed."""

    judged = _Judging

    @property
    def cost(self) -> int:
        return 2 * super().cost
