"""The runs of a study's ensemble, which start from each point's own initial values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.execution.requests import Run, stepper_of
from ecoepi.solver.integrate import integrate
from ecoepi.structure.order_at_zero import usually_reflects
from ecoepi.study.study import Study

# These are the places of the four marks of a WindowedRun.
START, BURN_IN, MIDDLE, END = range(4)
MOST_FAILED = 0.01  # beyond this share, the valid paths are no longer a fair sample
PILOT = 16  # the first paths of an ensemble, which are also run at twice the step
REFLECTED = "added_by_reflection"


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
    SIGNS_OF_STIFFNESS = ("work", "step_excess", "fastest")  # for warnings

    @property
    def dtype(self) -> np.dtype:
        names = [*self.MEASURES, *[REFLECTED] * usually_reflects(self.stepper.dynamics)]
        measures = [(name, "<f8", (self.stepper.dynamics.recorded,)) for name in names]
        signs = [(name, "<f4") for name in self.SIGNS_OF_STIFFNESS]
        if conditions := len(self.stepper.dynamics.watch.conditions):
            measures.append(("first_time", "<f8", (conditions,)))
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
        if usually_reflects(self.stepper.dynamics):
            records[REFLECTED] = np.where(result.status[..., None], np.nan, result.reflected)
        if self.stepper.dynamics.watch.conditions:
            records["first_time"] = result.first_time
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
        return np.dtype([("trajectory", "<f8", (self.time_points, self.stepper.dynamics.recorded))])

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), len(paths)), self.dtype)
        records["trajectory"] = integrate(self.stepper, points, paths, self.marks.tolist()).values()
        return records
