"""One theorem under audit, and how its points are put before the screen or the judge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi.audit.box import Box, Values, count_of, rows_of
from ecoepi.audit.hearings import Screen, record_type
from ecoepi.audit.pace import PACE, paces
from ecoepi.audit.region import Region, engine_rows
from ecoepi.audit.theorem_run import Asking, rows_for
from ecoepi.engine.integrate import Stepper
from ecoepi.model.model import Model, Theorem
from ecoepi.runs.batches import Need
from ecoepi.study.study import Study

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
        return replace(self.study.model, theorems={self.name: self.theorem})

    @cached_property
    def region(self) -> Region:
        return Region(self.box, {**self.theorem.stated, **self.model.requires})

    @property
    def stepper(self) -> Stepper:
        """A stepper whose `dt` is a placeholder, since each point gets a step of its own."""
        return Stepper(self.model.dynamics, "log_milstein", 1.0, 0.0, self.study.seed, True)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.study.seed, *purpose])

    def verdicts(
        self, kind: type[Screen], values: Values, noise: int = 0, **options: Any
    ) -> Asking[np.ndarray]:
        """Ask for a run of that `kind` at some points, and return a record for each point.

        Runs with different numbers for `noise` are independent of each other.
        """
        records = np.zeros(count_of(values), record_type(len(self.theorem.claims)))
        if not len(records):
            return records
        pace, needs, groups = paces(self.stepper, engine_rows(self.model, values)), [], []
        for dt, steps in np.unique(pace).tolist():
            groups.append(np.flatnonzero(pace == np.array((dt, steps), PACE)))
            stepper = replace(self.stepper, dt=dt, seed=self.study.seed + noise * OTHER_NOISE)
            run = kind(stepper, steps, self.model, sorted(values), **options)
            needs.append(Need(run, rows_for(self.model, rows_of(values, groups[-1])), 1))
        for group, found in zip(groups, (yield needs), strict=True):
            records[group] = found[:, 0]
        return records
