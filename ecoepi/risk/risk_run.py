"""The risk of one species at each point, as the record of a run."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.execution.cache import point_keys
from ecoepi.execution.requests import Run, model_stepper
from ecoepi.risk.answers import Answer, Caveat
from ecoepi.risk.intervals import Estimate, StepTooLong
from ecoepi.risk.lifetime import NEVER, PILOT_PATHS, USUAL_PRECISION, Assessment
from ecoepi.risk.population import Meter, Subject
from ecoepi.structure.absence import never_present
from ecoepi.structure.influence import accumulates
from ecoepi.study.study import Study

# Raise this with any change to how a risk is estimated.
RISK_VERSION = 1
USUAL_COST = 2 * 10**8  # of a record, in path-steps
MOST_HALVINGS = 6  # beyond the point's own step
# The times of a survival curve, as shares of the mean time. A few earlier ones come before them.
AROUND_THE_MEAN, EARLIER = np.geomspace(0.02, 8, 18), 6
CURVE_TIMES = EARLIER + len(AROUND_THE_MEAN)
RECORD = np.dtype(
    [
        (
            "chance",
            "<f8",
            (3,),
        ),  # the value and its interval, as are the mean time and the survival
        ("mean_time", "<f8", (3,)),
        ("caveats", "u1", (2,)),  # of those two
        ("by_splitting", "?"),
        ("path_steps", "<i8"),
        ("times", "<f8", (CURVE_TIMES,)),
        ("survival", "<f8", (CURVE_TIMES, 3)),
    ]
)
UNKNOWN = Estimate(math.nan, math.nan, math.nan)
ZERO, ONE = Estimate(0.0, 0.0, 0.0), Estimate(1.0, 1.0, 1.0)


def _curve_times(mean: float, t_end: float) -> np.ndarray:
    if not 0 < mean < math.inf:
        return np.geomspace(t_end / 100, t_end, CURVE_TIMES)
    later = mean * AROUND_THE_MEAN
    first = min(t_end / 100, later[0] / 4)
    return np.concatenate([np.geomspace(first, later[0], EARLIER, endpoint=False), later])


@dataclass(frozen=True)
class RiskRun(Run):
    species: int
    precision: float
    smallest: float
    has_future: bool = True  # whether the equations hold beyond t_end
    version: int = RISK_VERSION

    @classmethod
    def of(cls, study: Study, name: str) -> Self:
        assert study.risk
        wanted = study.risk.precision, study.risk.smallest, not study.model.finite_series
        return cls(model_stepper(study), study.steps, study.model.states.index(name), *wanted)

    @property
    def cost(self) -> int:
        return round(USUAL_COST * max(USUAL_PRECISION / self.precision, 1) ** 2)

    @property
    def dtype(self) -> np.dtype:
        return RECORD

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        records = np.zeros((len(points), 1), RECORD)
        records["times"] = records["survival"] = np.nan
        for point, record in zip(points, records[:, 0], strict=True):
            with np.errstate(all="ignore"):
                chance, time = self._from_the_equations(point) or self._simulated(point, record)
            record["chance"], record["mean_time"] = chance.estimate, time.estimate
            record["caveats"] = chance.caveat, time.caveat
            record["by_splitting"] = chance.by_splitting
        return records

    def _from_the_equations(self, point: np.ndarray) -> tuple[Answer, Answer] | None:
        dynamics, j, points = self.stepper.dynamics, self.species, point[None]
        t_end = self.steps * self.stepper.dt
        if 0 < point[j] < self.stepper.levels[j]:
            return (Answer(UNKNOWN, Caveat.STARTS_BELOW),) * 2
        if never_present(dynamics, points, t_end)[0, j]:
            return Answer(ONE), Answer(ZERO)
        if accumulates(dynamics, points)[0, j]:
            return Answer(ZERO), Answer(NEVER, Caveat.NEVER_FALLS)
        return None

    def _simulated(self, point: np.ndarray, record: np.void) -> tuple[Answer, Answer]:
        """The answers, in the model's unit of time. The curve and the steps go into the record."""
        key = np.frombuffer(point_keys(point[None]).tobytes(), "<u4").tolist()
        random = np.random.default_rng([self.stepper.seed, self.species, *key])
        meter, halvings = Meter(), 0
        while halvings <= MOST_HALVINGS:
            run = self.finer(halvings)
            subject = Subject(run.stepper, point, self.species, run.steps, random, meter)
            if subject.most_walkers < PILOT_PATHS:
                return (Answer(UNKNOWN, Caveat.LONG_DELAY),) * 2
            found = Assessment(subject, self.precision, self.smallest)
            try:
                if self.has_future:
                    time, chance = found.mean_time, found.chance
                else:
                    lived = (1 - (chance := found.chance).estimate.high) * run.steps
                    time = Answer(Estimate(math.nan, lived, math.inf), Caveat.SERIES_ENDS)
            except StepTooLong as error:
                halvings += error.halvings
                continue
            times, dt = _curve_times(time.estimate.value, run.steps), run.stepper.dt
            record["times"], record["survival"] = times * dt, found.survival(times)
            record["path_steps"] = meter.steps
            return chance, time._replace(estimate=Estimate(*np.multiply(time.estimate, dt)))
        return (Answer(UNKNOWN, Caveat.NO_STEP),) * 2
