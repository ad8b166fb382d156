"""Try a theorem at one generation of points after another, and then judge the suspects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.execution.requests import Request
from ecoepi.model.model import Model, Theorem
from ecoepi.solver.integrate import Stepper
from ecoepi.study.study import Study
from ecoepi.theorems.audit import screening
from ecoepi.theorems.audit.box import Box, Values, count_of, rows_of
from ecoepi.theorems.audit.proposals import Foothold, Seen, generation_sizes, propose
from ecoepi.theorems.audit.region import Region, engine_rows
from ecoepi.theorems.audit.screening import Asking, Screen
from ecoepi.theorems.audit.step_selection import STEP_CHOICE, step_choices
from ecoepi.theorems.theorem_run import with_only

OTHER_NOISE = 2**100  # added to the seed; more than the rounds and the confirmation add to it


@dataclass(frozen=True)
class Case:
    study: Study
    box: Box
    name: str

    @property
    def theorem(self) -> Theorem:
        return self.study.model.theorems[self.name]

    @cached_property
    def model(self) -> Model:
        """The study's model, with this theorem as its only one."""
        return with_only(self.study.model, self.name)

    @cached_property
    def region(self) -> Region:
        return Region(self.box, {**self.theorem.stated, **self.model.requires})

    @property
    def stepper(self) -> Stepper:
        """A stepper whose `dt` is a placeholder, since each point gets a step of its own."""
        return Stepper(self.model.dynamics, "log_milstein", 1.0, 0.0, self.study.seed, True)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.study.seed, *purpose])

    def verdicts(self, values: Values, noise: int = 0, **options: Any) -> Asking[np.ndarray]:
        """Ask for a `Screen` at some points, and return a record for each point.

        Runs with different numbers for `noise` are independent of each other.
        """
        records = np.zeros(count_of(values), screening.record_type(len(self.theorem.claims)))
        if not len(records):
            return records
        step_choice = step_choices(self.stepper, engine_rows(self.model, values))
        requests, groups = [], []
        for dt, steps in np.unique(step_choice).tolist():
            groups.append(np.flatnonzero(step_choice == np.array((dt, steps), STEP_CHOICE)))
            stepper = replace(self.stepper, dt=dt, seed=self.study.seed + noise * OTHER_NOISE)
            run = Screen(stepper, steps, model=self.model, **options)
            known = self.model.with_thresholds(rows_of(values, groups[-1]))
            requests.append(Request(run, run.rows(known, np.ones(len(groups[-1]), bool)), 1))
        for group, found in zip(groups, (yield requests), strict=True):
            records[group] = found[:, 0]
        return records


@dataclass(frozen=True)
class Tried:
    """The points at which a theorem was tried. `kinds` says how each one was chosen."""

    places: np.ndarray
    kinds: np.ndarray
    records: np.ndarray  # the judge's record for a suspect, and the screen's for any other point
    suspect: np.ndarray  # whether the screen saw a failure


@np.errstate(all="ignore")
def _promise(case: Case, places: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Over (point, claim): how promising each point is as the start of a climb.

    It is the claim's violation score, with one correction. A true theorem that is sharp comes near
    to failing all along its edge. So the violation score of a claim about a fate counts only in
    proportion to how far inside the conditions its point is.
    """
    violation, margin = records["violation"], case.region.margin(places)[:, None]
    about_fate = np.array([claim.bound is None for claim in case.theorem.claims])
    return np.where(about_fate & (violation < 0), violation / (margin - violation), violation)


def try_points(case: Case, foothold: Foothold, count: int) -> Asking[Tried]:
    region, claims = case.region, len(case.theorem.claims)
    places, kinds = np.zeros((0, region.dimensions)), np.zeros(0, int)
    records, promise = np.zeros(0, screening.record_type(claims)), np.zeros((0, claims))
    for number, size in enumerate(generation_sizes()):
        if not (left := count - len(places)):
            break
        seen = Seen(places, promise)
        new, kind = propose(region, foothold, seen, size, case.random(1, number))
        new, kind = new[:left], kind[:left]
        found = yield from case.verdicts(region.values(new))
        places, kinds = np.vstack([places, new]), np.concatenate([kinds, kind])
        records = np.concatenate([records, found])
        promise = np.vstack([promise, _promise(case, new, found)])
    suspects = records["verdict"] == screening.FAILS
    # The chance of error is set for the largest audit, so that more points change no verdict.
    values = region.values(places[suspects])
    judged = yield from case.verdicts(values, noise=1, points=limits.AUDIT_POINTS)
    # Two runs that contradict each other decide nothing.
    judged["fails"] &= records["fails"][suspects]
    judged["verdict"] = np.where(judged["fails"].any(axis=1), screening.FAILS, screening.OPEN)
    records[suspects] = judged
    return Tried(places, kinds, records, suspects)
