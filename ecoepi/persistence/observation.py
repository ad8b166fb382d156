"""Run the paths of some communities, and sum up what they did in each segment of the window."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.solver.invariants import LARGEST_EXPONENT, RARE
from ecoepi.solver.layout import Status
from ecoepi.solver.paths import Paths
from ecoepi.structure.absence import stays_absent
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.order_at_zero import roughness
from ecoepi.tolerances import NEARLY_EQUAL, ROUNDING

SEGMENTS = 16
SAMPLE_TIMES = 16
LEAST_STEPS = 256
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Window:
    """The time over which a community run averages.

    Its edges and sample marks are even numbers of steps, so that a run at twice the step has them
    too.
    """

    dt: float
    edges: np.ndarray  # of the segments
    whole_periods: bool

    @classmethod
    def of(cls, dt: float, steps: int, burn_in: float, period: float) -> Self:
        """The window of a run of `steps`, of which the share `burn_in` is left out.

        If the window can hold at least two periods, the step is shortened to divide the period.
        """
        units, unit = int(steps * (1 - burn_in)) // 2, 2
        if whole := 2 * dt <= period <= units * dt:
            unit = 2 * math.ceil(period / dt / 2 * (1 - ROUNDING))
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

    def mean(self, segments: np.ndarray) -> np.ndarray:
        """The mean over the window, of means over (..., segment, state)."""
        return (segments * (self.spans / self.length)[:, None]).sum(axis=-2)

    @property
    def sample_marks(self) -> np.ndarray:
        """The steps at which the states are sampled.

        They are unevenly spaced, so that they fall at all phases of any cycle.
        """
        places = np.arange(SAMPLE_TIMES)
        shares = (places + (places + 1) ** 2 * GOLDEN % 1) / SAMPLE_TIMES
        return self.edges[0] + 2 * (shares * (self.edges[-1] - self.edges[0]) / 2).astype(int)


AT_THE_START = 16  # a start may need this many subdivided steps, however long the run is
PATHS_AT_EACH_TIME = 4  # how many paths are sampled at each of the SAMPLE_TIMES


@dataclass(frozen=True)
class Observation:
    """What the paths of some community runs did.

    Arrays are over (run, path, segment, state), unless their comments say otherwise.
    """

    drift: np.ndarray  # the mean drift of ln x, or of a variable
    level: np.ndarray  # the mean of the state
    samples: Samples
    # The next four arrays are over (run, path, state).
    end: np.ndarray  # the last value of ln x, or of a variable
    sinking: np.ndarray  # how far that value falls from one half of the window to the next
    at_zero: np.ndarray  # exactly 0 at the end, and not just for a moment
    absorbed: np.ndarray  # `at_zero`, and nothing could feed it again
    failed: np.ndarray  # (run,)
    overflowed: np.ndarray
    outgrown: np.ndarray  # some species became too large for a float
    subdivided: np.ndarray  # the share of the steps that were halved

    def at(self, index: np.ndarray) -> Self:
        arrays = {name: v[index] for name, v in vars(self).items() if name != "samples"}
        return type(self)(samples=self.samples.at(index), **arrays)


@np.errstate(all="ignore")
def observe(
    stepper: Stepper, starts: np.ndarray, rare: np.ndarray, paths: int, window: Window, level: int
) -> Observation:
    """Run the communities, and sum up their paths.

    The step is that of the window over 2^`level`, on the same Brownian paths.
    """
    dynamics, species = stepper.dynamics, stepper.dynamics.species
    marks = np.union1d(window.edges, window.sample_marks)
    steps = (marks * 2.0**level).astype(int).tolist()
    result = integrate(
        replace(stepper, dt=window.dt),
        starts,
        range(paths),
        steps,
        rarity=rare.astype(int),
        level=level,
        with_brownian=dynamics.states > species,
    )
    edges, sampled = marks.searchsorted(window.edges), marks.searchsorted(window.sample_marks)

    def by_segment(integrals: np.ndarray) -> np.ndarray:
        return np.add.reduceat(integrals, edges[:-1] + 1, axis=-2) / window.spans[:, None]

    z = result.mantissa.copy()
    z[..., :species] = np.log(z[..., :species]) + result.exponent[..., :species] * math.log(2)
    each = np.arange(SAMPLE_TIMES * PATHS_AT_EACH_TIME)
    when = sampled[each // PATHS_AT_EACH_TIME]
    times = np.tile(marks[when] * window.dt, (len(starts), 1))
    coordinates = np.ascontiguousarray(z[:, each % paths, when])
    samples = Samples.of(dynamics, starts, coordinates, times)
    samples = _with_processes(samples, starts, result, (each % paths, when))

    drift = by_segment(result.drift)
    at_zero, absorbed = _zeros(dynamics, starts, rare, result, marks * window.dt)
    if dynamics.states > species:
        # The solver does not sum a variable's drift. It is its change, less what the noise did.
        noise = samples.drift_and_noise()[1].mean(axis=1)[:, species:, : dynamics.noises]
        shocks = (noise[:, None, None] * by_segment(result.brownian)[:, :, None]).sum(axis=-1)
        change = np.diff(z[:, :, edges, species:], axis=2) / window.spans[:, None]
        drift[..., species:] = change - shocks
    if dynamics.chain:
        drift = _in_long_run_shares(drift, samples, by_segment(result.regime_time), rare)
    for mark in range(1, len(marks)):  # a passing spell at 0 is no fall
        passing = result.absent(mark) & ~at_zero
        z[:, :, mark][passing] = z[:, :, mark - 1][passing]
    early, late = np.split(np.ascontiguousarray(z[:, :, sampled]), 2, axis=2)
    # Only a resident that grows without bound can lift a rare species into sight.
    unbounded = ((result.exponent[..., :species] > RARE / 2).any(axis=(1, 2)) & rare).any(axis=1)
    return Observation(
        drift=np.where(at_zero[:, :, None], 0.0, drift),
        level=by_segment(result.integral),
        samples=samples,
        end=z[:, :, -1],
        sinking=(early - late).mean(axis=2),
        at_zero=at_zero,
        absorbed=absorbed,
        failed=result.status.any(axis=1) | unbounded,
        overflowed=(result.status == Status.OVERFLOW).any(axis=1) | unbounded,
        outgrown=result.exponent.max(axis=(1, 2, 3)) > LARGEST_EXPONENT,
        subdivided=(result.subdivided.mean(axis=1) - AT_THE_START).clip(0) / steps[-1],
    )


def _with_processes(
    samples: Samples, starts: np.ndarray, result: Paths, places: tuple[np.ndarray, np.ndarray]
) -> Samples:
    """Add to the samples their regimes, their delayed values, and which species can touch 0.

    `places` are the path and the mark of each sample.
    """
    dynamics, (path, mark) = samples.dynamics, places
    touches = np.asarray(result.absent(slice(None))[..., : dynamics.species].any(axis=(1, 2)))
    samples = replace(samples, pooled=touches | (roughness(dynamics, starts) > 0))
    if dynamics.chain:
        regimes = np.nan_to_num(result.regime[:, path, mark, 0]).astype(int)
        samples = replace(samples, regimes=regimes)
    for l, delay in enumerate(dynamics.delays):
        then = result.delayed_mantissa[:, path, mark, l]
        if delay.state < dynamics.species:
            then = np.log(then) + result.delayed_exponent[:, path, mark, l] * math.log(2)
        offset = then - samples.coordinates[..., delay.state]
        limit = samples.widest_gap[:, None] if delay.state < dynamics.species else np.inf
        samples.earlier[..., l] = np.clip(offset, -limit, limit)
    return samples


def _zeros(
    dynamics: Dynamics, starts: np.ndarray, rare: np.ndarray, result: Paths, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute `Observation.at_zero` and `Observation.absorbed`."""
    at_zero, species = result.absent(-1), dynamics.species
    absorbed, late = at_zero.copy(), slice(len(times) // 2, None)
    point, path = np.nonzero(at_zero.any(axis=2))
    if not len(point):
        return at_zero, absorbed
    rows = np.column_stack([point, at_zero[point, path, :species]])
    kinds, back = np.unique(rows, axis=0, return_inverse=True)
    kind, zero = kinds[:, 0], kinds[:, 1:] > 0
    alone = stays_absent(dynamics, starts[kind], times[-1], zero)[back]
    with_rare = stays_absent(dynamics, starts[kind], times[-1], zero | rare[kind])[back]
    stuck = result.absent(late).all(axis=2) & (result.integral[:, :, late] == 0).all(axis=2)
    at_zero[point, path, :species] &= alone | stuck[point, path, :species]
    absorbed[point, path, :species] = at_zero[point, path, :species] & with_rare
    return at_zero, absorbed


def _in_long_run_shares(
    drift: np.ndarray, samples: Samples, shares: np.ndarray, rare: np.ndarray
) -> np.ndarray:
    """Take out what is due to a path's having spent more than its share of time in some regimes.

    That has mean 0, like the Brownian noise. The drift of a rare species may depend so much on the
    other rare ones that this only adds to its noise, and then it is left alone.
    """
    rates = np.stack([regime.drift().mean(axis=1) for regime in samples.in_each_regime()], axis=-1)
    rates = np.where(np.isfinite(rates).all(axis=2, keepdims=True), rates, 0.0)
    excess = np.nan_to_num(shares - samples.law[:, None, None])
    adjusted = drift - (excess[..., None, :] * rates[:, None, None]).sum(axis=-1)
    noisier = adjusted.var(axis=(1, 2)) > drift.var(axis=(1, 2)) * (1 + NEARLY_EQUAL)
    noisier[:, : rare.shape[1]] &= rare
    noisier[:, rare.shape[1] :] = False
    return np.where(noisier[:, None, None], drift, adjusted)


def mean_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the second axis, which has the paths, and its standard error."""
    deviations = values - (mean := values.mean(axis=1))[:, None]
    unit = np.abs(deviations).max(axis=1) + np.finfo(float).tiny  # as squares may overflow
    count = values.shape[1]
    return mean, unit * np.sqrt(((deviations / unit[:, None]) ** 2).mean(axis=1) / (count - 1))
