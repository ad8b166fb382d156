"""Run the paths of some experiments, and cut their window into segments."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.engine.integrate import Stepper, integrate
from ecoepi.engine.invariants import RARE
from ecoepi.engine.layout import Status
from ecoepi.model.slopes import Samples

SEGMENTS = 16
SAMPLE_TIMES, PATHS_AT_EACH_TIME = 16, 4
LEAST_STEPS = 256
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Window:
    """Its marks are even numbers of steps, so that a run at twice the step has them too."""

    dt: float
    edges: np.ndarray  # of the segments
    whole_periods: bool

    @classmethod
    def of(cls, dt: float, steps: int, burn_in: float, period: float) -> Self:
        """`burn_in` is a share of the steps. The step is shortened to divide the period."""
        units, unit = int(steps * (1 - burn_in)) // 2, 2
        if whole := 2 * dt <= period <= units * dt:
            unit = 2 * math.ceil(period / dt / 2 * (1 - 1e-12))
            units, dt = max(2, 2 * units // unit), period / unit
        first = max(steps // 2 * 2 - units * unit, int(steps * burn_in) // 2 * 2)
        edges = np.linspace(0, units, min(SEGMENTS, units) + 1).round().astype(int)
        return cls(dt, first + unit * edges, whole)

    @property
    def spans(self) -> np.ndarray:
        return np.diff(self.edges) * self.dt

    @property
    def length(self) -> float:
        return float(self.spans.sum())

    @property
    def sample_marks(self) -> np.ndarray:
        """Unevenly spaced, so that they fall at all phases of any cycle."""
        places = np.arange(SAMPLE_TIMES)
        shares = (places + (places + 1) ** 2 * GOLDEN % 1) / SAMPLE_TIMES
        return self.edges[0] + 2 * (shares * (self.edges[-1] - self.edges[0]) / 2).astype(int)


@dataclass(frozen=True)
class Observation:
    """Arrays over (experiment, path, segment, state), or a part of that."""

    drift: np.ndarray  # the mean drift of ln x, or of a variable
    level: np.ndarray  # the mean of the state
    samples: Samples
    end: np.ndarray  # (experiment, path, state), in the coordinates of `samples`
    sinking: np.ndarray  # the same: how far these fall from one half of the window to the next
    at_zero: np.ndarray  # the same
    failed: np.ndarray  # (experiment,)
    overflowed: np.ndarray
    subdivided: np.ndarray  # the share of the steps

    def at(self, index: np.ndarray) -> Self:
        arrays = {name: v[index] for name, v in vars(self).items() if name != "samples"}
        return type(self)(samples=self.samples.at(index), **arrays)


@np.errstate(all="ignore")
def observe(
    stepper: Stepper, starts: np.ndarray, rare: np.ndarray, paths: int, window: Window, level: int
) -> Observation:
    """`level` is 0, or -1 for twice the step on the same Brownian paths."""
    dynamics, species = stepper.dynamics, stepper.dynamics.species
    marks = np.union1d(window.edges, window.sample_marks)
    result = integrate(
        replace(stepper, dt=window.dt),
        starts,
        range(paths),
        (marks >> -level).tolist(),
        rarity=rare.astype(int),
        level=level,
        with_brownian=dynamics.states > species,
    )
    edges, sampled = (np.searchsorted(marks, own) for own in (window.edges, window.sample_marks))

    def by_segment(integrals: np.ndarray) -> np.ndarray:
        return np.add.reduceat(integrals, edges[:-1] + 1, axis=-2) / window.spans[:, None]

    z = result.mantissa.copy()
    z[..., :species] = np.log(z[..., :species]) + result.exponent[..., :species] * math.log(2)
    each = np.arange(SAMPLE_TIMES * PATHS_AT_EACH_TIME)
    when = sampled[each // PATHS_AT_EACH_TIME]
    times = np.tile(marks[when] * window.dt, (len(starts), 1))
    coordinates = np.ascontiguousarray(z[:, each % paths, when])
    samples = Samples.of(dynamics, starts, coordinates, times)

    drift, at_zero = by_segment(result.drift), result.absent(-1)
    if dynamics.states > species:
        # The engine does not sum a variable's drift. It is its change, less what the noise did.
        noise = samples.drift_and_noise()[1].mean(axis=1)[:, None, None, species:]
        shocks = (noise * by_segment(result.brownian)[:, :, None]).sum(axis=-1)
        change = np.diff(z[:, :, edges, species:], axis=2) / window.spans[:, None]
        drift[..., species:] = change - shocks
    early, late = np.split(np.ascontiguousarray(z[:, :, sampled]), 2, axis=2)
    # Only a resident that grows without bound can lift a rare species into sight.
    surfaced = ((result.exponent[..., :species] > RARE / 2).any(axis=(1, 2)) & rare).any(axis=1)
    return Observation(
        drift=np.where(at_zero[:, :, None], 0.0, drift),
        level=by_segment(result.integral),
        samples=samples,
        end=z[:, :, -1],
        sinking=(early - late).mean(axis=2),
        at_zero=at_zero,
        failed=result.status.any(axis=1) | surfaced,
        overflowed=(result.status == Status.OVERFLOW).any(axis=1) | surfaced,
        subdivided=result.subdivided.mean(axis=1) / (marks[-1] >> -level),
    )


def mean_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the second axis, which has the paths, and its standard error."""
    deviations = values - (mean := values.mean(axis=1))[:, None]
    unit = np.abs(deviations).max(axis=1) + np.finfo(float).tiny  # as squares may overflow
    count = values.shape[1]
    return mean, unit * np.sqrt(((deviations / unit[:, None]) ** 2).mean(axis=1) / (count - 1))
