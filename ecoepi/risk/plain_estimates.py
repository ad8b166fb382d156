"""The chance of dying and the mean time, from the times at which plain paths have ended."""

import math
from dataclasses import dataclass

import numpy as np

from ecoepi.ensemble.estimates import wilson
from ecoepi.risk.intervals import Bias, Estimate, Replicates
from ecoepi.risk.plain_paths import PlainPaths
from ecoepi.solver.integrate import Stepper


@dataclass(frozen=True)
class Lifetimes:
    """The ends of the paths of some runs, as far as the time `known`."""

    ends: np.ndarray
    failed: np.ndarray
    known: float
    stepper: Stepper

    @classmethod
    def of(cls, runs: list[PlainPaths]) -> "Lifetimes":
        known = min(math.inf if run.have_ended else run.step for run in runs)
        ends, failed = (
            np.hstack([getattr(run, name) for run in runs]) for name in ("ends", "failed")
        )
        return cls(ends, failed, known, runs[0].subject.stepper)

    def __len__(self) -> int:
        return self.ends.shape[1]

    def bias(self, values: np.ndarray) -> Bias:
        return Bias.between(Replicates.equal(values[0]), Replicates.equal(values[1]), self.stepper)

    def share_dead(self, time: float) -> Estimate:
        """Wilson's interval, widened to both outcomes of the paths that failed or go on."""
        ended = self.ends[0] <= min(time, self.known)
        dead = (ended & ~self.failed[0]).mean()
        most = ended.mean() if time <= self.known else 1.0
        low, high = wilson(dead, len(self))[0], wilson(np.array(most), len(self))[1]
        return Estimate(float(dead) if most == dead else math.nan, float(low), float(high))

    def mean(self) -> Estimate:
        """It is only a lower bound if some paths failed or go on."""
        times = np.minimum(self.ends, self.known)
        if self.known == math.inf and not self.failed.any():
            return Replicates.equal(times[0]).estimate(self.bias(times))
        return Estimate(math.nan, Replicates.equal(times[0]).estimate(Bias()).low, math.inf)
