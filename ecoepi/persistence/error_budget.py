"""A community run's estimates, and the *allowances* by which their intervals are widened.

Each allowance is for one way in which a run can be unlike the long run. It gives the amounts by
which each rate, and then each level, may be lower and higher, over (2, run, estimate), or one
amount for both. `tests/persistence/test_error_budget.py` has, for each, a model whose known answer
is missed without it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.ensemble.estimates import student
from ecoepi.persistence import extrapolation
from ecoepi.persistence.extrapolation import FAR, Extrapolation, Probe
from ecoepi.persistence.linearisation import apply, coordinates_of
from ecoepi.persistence.observation import Observation, Window, mean_and_spread
from ecoepi.persistence.rare_events import rare_event_bounds, tail_bounds
from ecoepi.structure.periodic_forcing import periods

CHANCE = 5e-4  # the one-sided chance that sampling error takes an estimate beyond its interval


@dataclass(frozen=True)
class Estimates:
    """Each rate and then each level of some runs, with the linear response as a control variate."""

    seen: Observation
    window: Window
    ahead: Extrapolation
    starts: np.ndarray
    rare: np.ndarray  # over (run, state)

    @cached_property
    def drift(self) -> np.ndarray:
        """Each path's mean drift, over (run, path, state)."""
        return self.window.mean(self.seen.drift)

    @cached_property
    def response(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix of the corrections for each drift, and the transient that they reveal."""
        n = self.drift.shape[-1]
        correction = self.ahead.response.effects - np.eye(2 * n, n)
        means = np.concatenate([self.drift, self.window.mean(self.seen.level)], axis=-1)
        to_come, error = mean_and_spread(apply(correction, self.drift + self.ahead.shift[:, None]))
        transient = np.maximum(np.abs(to_come) - 2 * error, 0)
        # Far from linear, the correction may add more noise than it removes.
        corrected_error = mean_and_spread(means + apply(correction, self.drift))[1]
        helps = corrected_error <= 2 * mean_and_spread(means)[1] + transient
        return correction * helps[..., None], transient

    @property
    def correction(self) -> np.ndarray:
        return self.response[0]

    def corrected(self, seen: Observation, runs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Over (run, path, segment, estimate)."""
        plain = np.concatenate([seen.drift, seen.level], axis=-1)
        return plain + apply(self.correction[runs], seen.drift)

    @cached_property
    def segments(self) -> np.ndarray:
        return self.corrected(self.seen)

    @cached_property
    def paths(self) -> np.ndarray:
        return self.window.mean(self.segments)

    @cached_property
    def value(self) -> np.ndarray:
        effects = self.correction + np.eye(*self.correction.shape[1:])
        return np.asarray(self.paths.mean(axis=1) + apply(effects, self.ahead.shift))

    @cached_property
    def error(self) -> np.ndarray:
        return mean_and_spread(self.paths)[1]

    @property
    def floor(self) -> np.ndarray:
        """A lower bound, at the one-sided CHANCE, that a few very high paths cannot spoil.

        Above the lowest segment, the mean is at least the geometric mean, by Jensen's inequality.
        """
        lowest = self.segments.min(axis=(1, 2))
        logs, error = mean_and_spread(np.log(self.paths - lowest[:, None]))
        above = np.exp(logs - student(CHANCE, self.paths.shape[1]) * error)
        return np.asarray(self.value - self.paths.mean(axis=1) + lowest + above)

    def step_error(self, other: Observation, runs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """How much some `runs` change at another step, at which `other` has the same paths."""
        theirs = self.window.mean(self.corrected(other, runs))
        change, error = mean_and_spread(theirs - self.paths[runs])
        # Noise in the change is not bias, so it counts only as far as the change itself.
        return np.nan_to_num(np.abs(change) + np.minimum(2 * error, np.abs(change)), nan=np.inf)

    @cached_property
    def settled(self) -> np.ndarray:
        """Over (run, state): the residents that have been seen at the levels that they keep."""
        return self.ahead.resident & ~self.ahead.rising & ~self.ahead.unexplored

    def hull(self, probes: Iterable[Probe]) -> np.ndarray:
        """How far below and above its estimate any of the probes takes each rate and level."""
        effects = self.ahead.response.effects
        sides = np.zeros((2, *effects.shape[:2]))
        for index, shift in probes:
            effect = apply(effects[index], shift)
            sides[:, index] = np.maximum(sides[:, index], [-effect, effect])
        return sides


def transient(run: Estimates) -> np.ndarray:
    """The residents have yet to settle, and the linear correction for that may be all wrong."""
    return run.response[1]


def wander(run: Estimates) -> np.ndarray:
    """A cycle or a trend that the correction does not explain shows in the running total."""
    strays = run.segments.mean(axis=1) - run.paths.mean(axis=1)[:, None]
    total = (strays * (run.window.spans / run.window.length)[:, None]).cumsum(axis=1)
    return np.asarray(2 * np.maximum(np.abs(total).max(axis=1) - 2 * run.error, 0))


def way_down(run: Estimates) -> np.ndarray:
    return run.hull(extrapolation.on_the_way_down(run.ahead))


def way_up(run: Estimates) -> np.ndarray:
    starts = coordinates_of(run.seen.samples.dynamics, run.starts[:, : run.rare.shape[1]])
    arrived = run.drift.mean(axis=1) + run.ahead.shift
    return run.hull(extrapolation.on_the_way_up(run.ahead, arrived, starts))


def overtaking(run: Estimates) -> np.ndarray:
    arrived = run.drift.mean(axis=1) + run.ahead.shift
    return run.hull(extrapolation.as_one_overtakes(run.ahead, arrived, run.rare))


def variables(run: Estimates) -> np.ndarray:
    return run.hull(extrapolation.as_variables_move(run.ahead))


def forcing(run: Estimates) -> np.ndarray:
    period, window = periods(run.seen.samples.dynamics, run.starts)[:, 1], run.window
    # With eight seasons in a window, an incomplete one hardly matters.
    missed = period * (not window.whole_periods) * (window.length < 8 * period)
    return run.hull(extrapolation.as_the_forcing_changes(run.ahead, missed))


def tails(run: Estimates) -> np.ndarray:
    time = run.window.length * run.drift.shape[1]
    return np.stack(tail_bounds(run.ahead.limit, run.settled, run.correction, time))


def rare_events(run: Estimates) -> np.ndarray:
    samples, n = run.seen.samples, run.rare.shape[1]
    if not samples.dynamics.processes:
        return np.zeros(run.value.shape)
    effects, species = run.ahead.response.effects, slice(n, n + samples.dynamics.species)
    missed = rare_event_bounds(samples, run.starts, effects, run.window, run.drift.shape[1])
    # A level that unseen events may change by much has not been seen to last.
    missed[:, species][missed[:, species] > FAR * np.abs(run.value[:, species])] = np.inf
    return missed


ALLOWANCES = transient, wander, way_down, way_up, overtaking, variables, forcing, tails, rare_events
