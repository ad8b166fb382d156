"""The kinds of simulation that a study needs. Each gives one record for a point and a path."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ecoepi.engine.integrate import Stepper, integrate
from ecoepi.study.study import Study

# Raise this with any change that alters a record's numbers, in the engine or in a run.
KERNEL_VERSION = 7
# An audit's records are verdicts. Raise this with any change to how those are reached.
VERDICT_VERSION = 3
# These are the places of the four marks of a WindowedRun.
START, BURN_IN, MIDDLE, END = range(4)
COUNTS = ("steps", "burn_in", "stride")  # the fields of a run that count steps
MOST_FAILED = 0.01  # beyond this share, the sound paths are no longer a fair sample
TASK_STEPS = 4 * 10**8  # the fewest path-steps that are worth a task; about 1 s of one core
PILOT = 16  # the first paths of an invasion run, and those that are run at twice the step


@dataclass(frozen=True)
class Run(ABC):
    """One kind of simulation.

    Its fields are everything that decides a record, apart from the point and the path's number.
    """

    stepper: Stepper
    steps: int

    least_paths = 16  # the fewest paths that are worth a task of their own

    @property
    def least_steps(self) -> int:
        return TASK_STEPS

    @property
    def digest(self) -> str:
        s = self.stepper
        own = [getattr(self, field.name) for field in fields(self)[1:]]
        text = repr((KERNEL_VERSION, s.dynamics.digest, s.scheme, s.dt, s.threshold, s.seed, own))
        return f"{type(self).__name__.lower()}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"

    @property
    def cost(self) -> int:
        """The approximate number of path-steps behind one record."""
        return self.steps

    def finer(self, halvings: int) -> Self:
        """The same run with its step halved that often. It is recorded at the same times."""
        stepper = replace(self.stepper, dt=self.stepper.dt / 2**halvings)
        counts = {name: getattr(self, name) << halvings for name in COUNTS if hasattr(self, name)}
        return replace(self, stepper=stepper, **counts)

    @property
    @abstractmethod
    def dtype(self) -> np.dtype: ...

    @abstractmethod
    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        """Simulate the paths at the points, and return their records over (point, path)."""


def stepper_of(study: Study) -> Stepper:
    dynamics, threshold = study.model.dynamics, study.extinction_threshold
    return Stepper(dynamics, study.scheme, study.dt, threshold, study.seed, bool(study.design))


@dataclass(frozen=True)
class WindowedRun(Run):
    """A run that averages over the two halves of the time after burn-in."""

    burn_in: int

    @classmethod
    def of(cls, study: Study) -> Self:
        return cls(stepper_of(study), study.steps, round(study.burn_in / study.dt))

    def marks(self, level: int = 0) -> np.ndarray:
        marks = np.array([0, self.burn_in, (self.burn_in + self.steps) // 2, self.steps])
        return np.floor(marks * 2.0**level).astype(int)

    def average(self, integrals: np.ndarray, level: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The mean over the window, and the trend, from integrals over (..., mark, state).

        The trend is the mean over the late half less that over the early half.
        """
        spans = np.diff(self.marks(level))[1:] * self.stepper.dt / 2.0**level
        early, late = integrals[..., MIDDLE, :], integrals[..., END, :]
        with np.errstate(all="ignore"):
            return (early + late) / spans.sum(), late / spans[1] - early / spans[0]


@dataclass(frozen=True)
class Ensemble(WindowedRun):
    """A study's main run, which measures each path from the point's own start."""

    MEASURES = (
        "final",
        "time_average",
        "growth_rate",
        "extinction_time",
        "drift_rate",
        "time_average_trend",
        "drift_rate_trend",
    )
    SIGNS_OF_STIFFNESS = ("work", "haste", "fastest")  # for warnings; no store keeps them

    @property
    def dtype(self) -> np.dtype:
        measures = [(name, "<f8", (self.stepper.dynamics.states,)) for name in self.MEASURES]
        signs = [(name, "<f4") for name in self.SIGNS_OF_STIFFNESS]
        return np.dtype([*measures, *signs, ("subdivided_steps", "<i8"), ("status", "u1")])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        result = integrate(self.stepper, points, paths, self.marks().tolist())
        records = np.zeros(result.status.shape, self.dtype)
        window = (self.steps - self.burn_in) * self.stepper.dt
        drift = np.where(result.absent(END)[:, :, None], np.nan, result.drift)
        records["final"] = result.values(END)
        records["time_average"], records["time_average_trend"] = self.average(result.integral)
        records["drift_rate"], records["drift_rate_trend"] = self.average(drift)
        records["drift_rate"] = result.or_absorbed(records["drift_rate"])
        records["growth_rate"] = result.or_absorbed(result.log_change(BURN_IN, END) / window)
        records["extinction_time"] = result.crossing
        for name in ("growth_rate", "drift_rate", "drift_rate_trend", "extinction_time"):
            records[name][..., self.stepper.dynamics.species :] = np.nan
        records["status"], records["subdivided_steps"] = result.status, result.subdivided
        for name in self.SIGNS_OF_STIFFNESS:
            records[name] = np.minimum(getattr(result, name), np.finfo("f4").max)
        return records


@dataclass(frozen=True)
class Trajectories(Run):
    """The first paths of the ensemble again, kept apart so that asking for more costs little."""

    time_points: int
    stride: int = 1  # the marks are multiples of this

    @classmethod
    def of(cls, study: Study) -> "Trajectories":
        return cls(stepper_of(study), study.steps, min(study.time_points, study.steps + 1))

    @property
    def marks(self) -> np.ndarray:
        return (
            np.linspace(0, self.steps // self.stride, self.time_points).round().astype(int)
            * self.stride
        )

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("trajectory", "<f8", (self.time_points, self.stepper.dynamics.states))])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), len(paths)), self.dtype)
        records["trajectory"] = integrate(self.stepper, points, paths, self.marks.tolist()).values()
        return records
