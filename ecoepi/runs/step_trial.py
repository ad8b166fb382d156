"""Measure a step's bias at a point, and halve the step until that bias does not matter.

The first paths are run at the step and at twice the step, on the same Brownian paths. For a scheme
of order 1, the change between the two is the bias. docs/methods.md has the rules.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.engine.layout import Status
from ecoepi.runs.runs import PILOT, WindowedRun
from ecoepi.runs.sampling import student
from ecoepi.runs.step_bias import COMPARISON, MEASURES, compare
from ecoepi.study.step_range import USUAL_STEP, halvings_between
from ecoepi.study.study import Study

SAMPLES = 32  # times in the window at which the paths are compared
# A change is real if chance would give it less often than the first of these. If it would give it
# less often than the second, more paths are tried.
REAL, SUSPICIOUS = 1e-4, 5e-3
MOST_PATHS = 256  # at a point
PATHS_AT_ONCE = 4096
COMPARING = 2000  # what comparing a path costs, in steps
MARGIN = 2.0  # a chosen step's bias is this many times smaller than it need be
CURABLE = (Status.TOO_FAST, Status.NEGATIVE, Status.UNSTABLE)  # failures that a step may cause
MOST_CURES = 6  # halvings for the sake of those alone
WORTHWHILE = 1.5  # a shorter step is taken for speed only if it is this many times as quick


@np.errstate(all="ignore")
def excess(trials: np.ndarray, paths: int, chance: float = REAL) -> np.ndarray:
    """Each bias over what an ensemble of `paths` allows, or 0 if it could be due to chance.

    The result is over (..., measure, state).
    """
    size, count = np.abs(trials["change"]), trials["paths"][..., None, None]
    allowed = np.fmax(trials["deviation"] / np.sqrt(paths), trials["negligible"])
    is_real = size > student(chance, count) * trials["change_se"]
    return np.where(is_real & np.isfinite(size / allowed), size / allowed, 0.0)


@np.errstate(all="ignore")
def quicker_share(steps: float, work: Any, haste: Any) -> np.ndarray:
    """The share of a step at which plain steps would be quicker than its implicit ones, or 1."""
    share = np.exp(np.divide(-haste, work))
    return np.where((steps + work) * share > WORTHWHILE * steps, share, 1.0)


@dataclass(frozen=True)
class StepTrial(WindowedRun):
    """A run with one record for each point. If `paths` is not 0 it chooses the step for so many."""

    paths: int = 0

    @classmethod
    def of(cls, study: Study) -> Self:
        # Few sizes of ensemble are told apart, so that more paths seldom change the step.
        paths = 4 ** max(4, math.ceil(math.log2(study.paths) / 2))
        return replace(super().of(study), paths=paths * study.chooses_dt)

    @property
    def first_paths(self) -> int:
        return min(max(PILOT, self.paths // 16), MOST_PATHS)

    @property
    def cost(self) -> int:
        return (self.steps * 3 // 2 + COMPARING) * self.first_paths

    @property
    def dtype(self) -> np.dtype:
        n = self.stepper.dynamics.states
        return np.dtype(
            [
                *((name, "<f8", (len(MEASURES), n)) for name in COMPARISON),
                *((name + "_step", "<f8", (PILOT, n)) for name in ("drift_rate", "time_average")),
                ("paths", "<i8"),  # that were compared
                ("halvings", "<i8"),
                ("too_long", "?"),  # no affordable step will do
                ("fails", "?"),  # some paths fail in a way that a shorter step may cure
                ("quicker", "<f8"),  # see `quicker_share`
            ]
        )

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records, waiting = np.zeros(len(points), self.dtype), np.ones(len(points), bool)
        if not self.paths:
            return self.tried(points)[:, None]
        dynamics, dt = self.stepper.dynamics, self.stepper.dt
        halvings, most = halvings_between(dynamics, points, dt, self.steps)
        while waiting.any():
            count = int(halvings[waiting].min())
            index = np.flatnonzero(waiting & (halvings == count))
            found = self.finer(count).tried(points[index])
            bias = excess(found, self.paths).max(axis=(1, 2))
            found["halvings"], found["too_long"] = count, bias > 1
            # Paths that go on failing do so through the model, and a shorter step only costs more.
            in_vain = found["fails"] & records["fails"][index]
            records[index[~in_vain]] = found[~in_vain]
            cure = found["fails"] & (count < records["halvings"][index] + MOST_CURES)
            wanted = np.max([bias * MARGIN, 1 / found["quicker"]], axis=0)
            # A large bias may be far from proportional to the step, so it is approached in stages.
            more = np.where(found["fails"], 2 * cure, np.ceil(np.log2(wanted)).clip(0, 3))
            halvings[index] = np.minimum(count + more, most[index])
            waiting[index] = halvings[index] > count
        return records[:, None]

    def tried(self, points: np.ndarray) -> np.ndarray:
        """The records at this step. Points whose change is in doubt are tried on more paths."""
        records, index = np.zeros(len(points), self.dtype), np.arange(len(points))
        count, paths = self.first_paths, self.paths or MOST_PATHS
        while len(index):
            each = max(1, PATHS_AT_ONCE // count)
            for part in np.split(index, range(each, len(index), each)):
                records[part] = self._compared(points[part], count)
            real, suspected = (
                excess(records[index], paths, chance).max(axis=(1, 2)) > 1
                for chance in (REAL, SUSPICIOUS)
            )
            index, count = (
                index[suspected & ~real & (count < MOST_PATHS)],
                min(4 * count, MOST_PATHS),
            )
        return records

    @property
    def samples(self) -> np.ndarray:
        """Even steps in the window, unevenly spaced so that they cannot all fall in one season."""
        place = np.arange(SAMPLES)
        shares = np.append((place + place * (5**0.5 - 1) / 2 % 1) / SAMPLES, 1)
        return np.unique((self.burn_in + shares * (self.steps - self.burn_in)).astype(int) // 2 * 2)

    @np.errstate(all="ignore")
    def _compared(self, points: np.ndarray, count: int) -> np.ndarray:
        records, samples = np.zeros(len(points), self.dtype), self.samples
        fine, coarse = (
            integrate(self.stepper, points, range(count), (samples >> -level).tolist(), level=level)
            for level in (0, -1)
        )
        window = (samples[-1] - samples[0]) * self.stepper.dt
        for name, field in (("drift_rate", "drift"), ("time_average", "integral")):
            own, other = (getattr(run, field)[:, :PILOT, 1:].sum(axis=2) for run in (fine, coarse))
            records[name + "_step"] = (other - own) / window
        is_species = np.arange(self.stepper.dynamics.states) < self.stepper.dynamics.species
        present = is_species & ~(fine.absent(-1) | coarse.absent(-1))[:, :PILOT]
        records["drift_rate_step"][~present] = np.nan
        records["fails"] = np.isin([fine.status, coarse.status], CURABLE).any(axis=(0, 2))
        steps, sound = count * self.steps, (fine.status == 0) & (coarse.status == 0)
        quicker = quicker_share(steps, fine.work.sum(axis=1), fine.haste.sum(axis=1))
        # Beyond the usual step, noise that keeps halving the steps is no saving either.
        is_halved = (fine.subdivided.sum(axis=1) > steps / 10) & (self.stepper.dt > USUAL_STEP)
        records["quicker"], records["paths"] = (
            np.minimum(quicker, 1 - is_halved / 2),
            sound.sum(axis=1),
        )
        found = compare(self.stepper, samples, fine, coarse) if window else {}
        for name in COMPARISON:
            records[name] = found.get(name, np.nan)
        return records
