"""Choose each point's step.

A *trial* measures the step's bias, by running the same paths at two steps, and halves the step
until that bias does not matter. For a scheme of order 1, the change from the step to twice the step
is the bias. docs/methods.md has the rules.

A *series* is over (point, state, path, time). It is NaN for a failed path, and where its measure
does not apply.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecoepi.ensemble.estimates import mean_and_error, student
from ecoepi.ensemble.runs import PILOT, WindowedRun
from ecoepi.execution.requests import Points, Request
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import Status
from ecoepi.solver.paths import Paths
from ecoepi.study.study import Study
from ecoepi.study.suitability import USUAL_STEP, halvings_between

MEASURES = (
    *("time_average", "growth_rate", "extinction_probability", "extinction_time"),
    *("final_log_mean", "final_log_variance", "log_variance"),
)
# `deviation` is that between paths, and `negligible` is a bias too small to matter.
COMPARISON = ("value", "deviation", "change", "change_se", "negligible")
NEGLIGIBLE_BIAS = 0.01  # a bias below this share of an estimate never shortens the step
# A variance that changes by this share, over the root of the number of paths, moves the 95%
# quantile of a normal law by its sampling error.
QUANTILE_ERROR = 2.6


def _over_paths(series: np.ndarray) -> np.ndarray:
    known = ~np.isnan(series)
    return np.where(known, series, 0).sum(axis=2, keepdims=True) / known.sum(axis=2, keepdims=True)


def _series(
    stepper: Stepper, samples: np.ndarray, run: Paths, valid: np.ndarray
) -> dict[str, np.ndarray]:
    """A path's value of a measure is the mean of its series, or for a `final` one the last."""
    is_species = (np.arange(count := stepper.dynamics.recorded) < stepper.dynamics.species)[
        :, None, None
    ]
    threshold = np.resize(stepper.levels, count)[:, None, None]
    mantissa, exponent, integral, crossing = (
        np.ascontiguousarray(np.moveaxis(array, 3, 1))
        for array in (run.mantissa, run.exponent, run.integral, run.crossing[:, :, None])
    )
    span, end = np.diff(samples).mean() * stepper.dt, samples[-1] * stepper.dt
    logs = np.where(is_species, np.log(mantissa) + exponent * math.log(2), mantissa)
    has_died = is_species & (logs[..., -1:] < np.log(threshold))
    logs[exponent < ABSENT] = np.nan
    # How far a species has fallen below the threshold is described by its growth rate alone.
    valid, averages = valid[:, None, :, None], integral[..., 1:] / span
    is_seen = ~is_species | (_over_paths(averages).mean(axis=3, keepdims=True) > threshold)
    levels = np.where(valid & ~has_died.any(axis=2, keepdims=True), logs, np.nan)
    means = _over_paths(levels)
    series = {
        "time_average": np.where(valid & is_seen, averages, np.nan),
        "growth_rate": np.where(valid & is_species, np.diff(logs) / span, np.nan),
        "extinction_probability": np.where(valid & is_species, ~np.isnan(crossing), np.nan),
        "extinction_time": np.where(valid & is_species, np.fmin(crossing, end), np.nan),
        "final_log_mean": levels,
        "final_log_variance": (levels - means) ** 2,
        "log_variance": (levels - means.mean(axis=3, keepdims=True)) ** 2,
    }
    # The conditions of events count as further species, which die when the condition first holds.
    first = np.where(valid, np.moveaxis(run.first_time, 2, 1)[..., None], np.nan)
    own = {"extinction_probability": (first < np.inf) + 0 * np.sign(first)}
    own["extinction_time"] = np.minimum(first, end)
    return {
        name: np.concatenate([u, own.get(name, first * np.nan).repeat(u.shape[3], axis=3)], axis=1)
        for name, u in series.items()
    }


def _jitter(changes: np.ndarray) -> np.ndarray:
    """How much the paths' mean change jumps from one time to the next.

    A cycle whose phase has shifted differs at every time, although its law is the same.
    """
    jumps = np.diff(_over_paths(changes)[:, :, 0])
    return np.sqrt((jumps**2).sum(axis=2) / (2 * max(jumps.shape[2], 1)))


@np.errstate(all="ignore")
def compare(
    stepper: Stepper, samples: np.ndarray, fine: Paths, coarse: Paths
) -> dict[str, np.ndarray]:
    """The fields of COMPARISON over (point, measure, state). `samples` are the steps recorded."""
    valid, found = (fine.status == 0) & (coarse.status == 0), []
    at_step, other = (_series(stepper, samples, run, valid) for run in (fine, coarse))
    logs, window = at_step["final_log_mean"], np.ptp(samples) * stepper.dt
    is_species = np.arange(logs.shape[1]) < stepper.dynamics.species
    # 1% of a species is 0.01 in its logarithm. A variable is judged by its usual size.
    unit = NEGLIGIBLE_BIAS * np.where(
        is_species, 1, np.sqrt(_over_paths(logs**2).mean(axis=(2, 3)))
    )
    travel = np.abs(mean_and_error(logs[..., -1] - logs[..., 0])[0])
    for name in MEASURES:
        series, is_final = (at_step[name], other[name] - at_step[name]), name.startswith("final")
        values, changes = (u[..., -1] if is_final else u.mean(axis=3) for u in series)
        (value, error), (change, change_se) = mean_and_error(values), mean_and_error(changes)
        jitter = _jitter(series[1]) / (1 if is_final else math.sqrt(series[1].shape[3]))
        negligible = {
            "time_average": np.where(is_species, NEGLIGIBLE_BIAS * value, unit),
            # One e-fold over the whole window is negligible too.
            "growth_rate": np.maximum(NEGLIGIBLE_BIAS * np.abs(value), 1 / window),
            "extinction_probability": np.full(value.shape, NEGLIGIBLE_BIAS),
            "extinction_time": NEGLIGIBLE_BIAS * np.maximum(value, NEGLIGIBLE_BIAS * window),
            "final_log_mean": np.maximum(unit, NEGLIGIBLE_BIAS * travel),
        }.get(name, unit * np.maximum(np.sqrt(value), unit))  # this moves a far quantile by 1%
        deviation = error * np.sqrt((~np.isnan(values)).sum(axis=2))
        if name.endswith("variance"):  # what is reported of a spread is the final quantiles
            deviation = np.maximum(deviation, QUANTILE_ERROR * value)
        found.append([value, deviation, change, np.maximum(change_se, jitter), negligible])
    return dict(zip(COMPARISON, np.transpose(found, (1, 2, 0, 3)), strict=True))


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
# Where the paths at two steps part ways, a bias may hide in the noise. The step is then halved, at
# most MOST_CARES times, until dt times the fastest rate is CALM.
CALM, MOST_CARES = 0.02, 2
SELDOM = 0.05  # as a share of the steps
WORTHWHILE = 1.5  # a shorter step is taken for speed only if it is this many times as quick


def _allowed(trials: np.ndarray, paths: int) -> np.ndarray:
    return np.fmax(trials["deviation"] / np.sqrt(paths), trials["negligible"])


@np.errstate(all="ignore")
def excess(trials: np.ndarray, paths: int, chance: float = REAL) -> np.ndarray:
    """Each bias over what an ensemble of `paths` allows, or 0 if it could be due to chance.

    The result is over (..., measure, state).
    """
    size, count = np.abs(trials["change"]), trials["paths"][..., None, None]
    ratio = size / _allowed(trials, paths)
    return np.where(
        (size > student(chance, count) * trials["change_se"]) & np.isfinite(ratio), ratio, 0.0
    )


def _is_unsure(trials: np.ndarray, paths: int) -> np.ndarray:
    """Whether the trial cannot rule out a bias that matters, in some time average."""
    too_large = np.abs(trials["change"]) + 2 * trials["change_se"] > _allowed(trials, paths)
    return np.asarray(too_large[:, MEASURES.index("time_average")].any(axis=1))


@np.errstate(all="ignore")
def quicker_share(steps: float, work: Any, step_excess: Any) -> np.ndarray:
    """The share of a step at which plain steps would be quicker than its implicit ones, or 1."""
    share = np.exp(np.divide(-step_excess, work))
    return np.where((steps + work) * share > WORTHWHILE * steps, share, 1.0)


@dataclass(frozen=True)
class StepTrial(WindowedRun):
    """A run with one record for each point. If `paths` is not 0 it chooses the step for so many."""

    paths: int = 0

    may_be_assumed = True  # which gives a point the longest step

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
    def least_steps(self) -> int:
        """A long step may have to be halved down to the usual one, which `cost` cannot foresee."""
        return int(super().least_steps / max(bool(self.paths) * self.stepper.dt / USUAL_STEP, 1))

    @property
    def dtype(self) -> np.dtype:
        n, conditions = self.stepper.dynamics.recorded, self.stepper.dynamics.watch.conditions
        return np.dtype(
            [
                *((name, "<f8", (len(MEASURES), n + len(conditions))) for name in COMPARISON),
                *((name + "_step", "<f8", (PILOT, n)) for name in ("drift_rate", "time_average")),
                ("paths", "<i8"),  # that were compared
                ("halvings", "<i8"),
                ("too_long", "?"),  # no affordable step will do
                ("fails", "?"),  # some paths fail in a way that a shorter step may cure
                ("fastest", "<f8"),  # dt times the fastest rate, or 0 if most steps are implicit
                ("quicker", "<f8"),  # see `quicker_share`
                ("reactions", "<f8"),  # in a step, on average, if the model takes steps at all
            ]
        )

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records, waiting = np.zeros(len(points), self.dtype), np.ones(len(points), bool)
        if not self.paths:
            return self.tried(points)[:, None]
        dynamics, dt = self.stepper.dynamics, self.stepper.dt
        rows = self.stepper.rows(points, range(self.first_paths))
        ends = halvings_between(dynamics, rows.reshape(-1, rows.shape[2]), dt, self.steps)
        halvings, most = np.reshape(ends, (2, len(points), -1))
        halvings, most = halvings.max(axis=1), most.min(axis=1)
        cares = np.zeros(len(points), int)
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
            careful = (
                _is_unsure(found, self.paths)
                & (found["fastest"] > CALM)
                & (cares[index] < MOST_CARES)
            )
            cares[index] += careful
            wanted = np.max([bias * MARGIN, 1 / found["quicker"], 1 + careful], axis=0)
            # A large bias may be far from proportional to the step, so it is approached in stages.
            more = np.where(found["fails"], 2 * cure, np.ceil(np.log2(wanted)).clip(0, 3))
            # Reactions cut both runs' steps alike, which hides the bias where they are many.
            more = np.maximum(more, np.ceil(np.log2(np.maximum(found["reactions"], 1))))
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

    def _run(self, points: np.ndarray, count: int, level: int) -> Paths:
        marks = (self.samples * 2.0**level).astype(int).tolist()
        return integrate(self.stepper, points, range(count), marks, level=level)

    def _compared(self, points: np.ndarray, count: int) -> np.ndarray:
        reference = self._run(points, count, 0)
        doubled = (
            reference if self.stepper.dynamics.only_reactions else self._run(points, count, -1)
        )
        records = self._changes(reference, doubled, 1.0)
        # Implicit steps are accurate, so a doubled run that needs more of them hides the bias.
        more = (2 * doubled.implicit - reference.implicit).mean(axis=1) / self.steps
        if (hides := more > SELDOM).any():
            reference, halved = (self._run(points[hides], count, level) for level in (0, 1))
            records[hides] = self._changes(reference, halved, -2.0)
        return records

    @np.errstate(all="ignore")
    def _changes(self, reference: Paths, other: Paths, factor: float) -> np.ndarray:
        """The records, where the bias is `factor` times the change to the other step."""
        records, samples = np.zeros(len(reference.status), self.dtype), self.samples
        window = np.ptp(samples) * self.stepper.dt
        for name, field in (("drift_rate", "drift"), ("time_average", "integral")):
            before, after = (
                getattr(run, field)[:, :PILOT, 1:].sum(axis=2) for run in (reference, other)
            )
            records[name + "_step"] = factor * (after - before) / window
        is_species = np.arange(self.stepper.dynamics.recorded) < self.stepper.dynamics.species
        present = is_species & ~(reference.absent(-1) | other.absent(-1))[:, :PILOT]
        records["drift_rate_step"][~present] = np.nan
        found = compare(self.stepper, samples, reference, other) if window else {}
        for name, scale in zip(COMPARISON, (1, 1, factor, abs(factor), 1), strict=True):
            records[name] = found.get(name, np.nan) * scale
        records["paths"] = ((reference.status == 0) & (other.status == 0)).sum(axis=1)
        records["fails"] = np.isin([reference.status, other.status], CURABLE).any(axis=(0, 2))
        records["fastest"] = reference.fastest.mean(axis=1) * (
            reference.implicit.mean(axis=1) < self.steps / 2
        )
        if not self.stepper.dynamics.only_reactions:
            records["reactions"] = (reference.reactions * (reference.status == 0)).mean(
                axis=1
            ) / self.steps
        quicker = quicker_share(
            self.steps, reference.work.mean(axis=1), reference.step_excess.mean(axis=1)
        )
        # Beyond the usual step, noise that keeps halving the steps is no saving either.
        is_halved = reference.subdivided.mean(axis=1) > SELDOM * self.steps
        records["quicker"] = np.minimum(
            quicker, 1 - (is_halved & (self.stepper.dt > USUAL_STEP)) / 2
        )
        return records


def trial_request(study: Study, points: Points) -> Request:
    return Request(StepTrial.of(study), points, 1)
