"""A community run: a few paths on one face, reduced to what they say about the long run.

A *face* is a set of species whose joint absence lasts. The community run holds those species
*rare*, which means infinitesimal. Each other species is either *fading* towards 0 or a *resident*.
Averages are taken over the *window*, which is the time after burn-in. docs/method-invasion.md has
the reasoning.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecoepi.expressions.tree import evaluate
from ecoepi.persistence import extrapolation
from ecoepi.persistence.error_budget import ALLOWANCES, Estimates
from ecoepi.persistence.linearisation import Setting, apply, coordinates_of, finite
from ecoepi.persistence.observation import Observation, Window, mean_and_spread, observe
from ecoepi.solver.integrate import Stepper
from ecoepi.structure.cohorts import cohorts
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.influence import accumulates
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.order_at_zero import drains, roughness
from ecoepi.structure.periodic_forcing import periods

PATHS_AT_ONCE = 3072
ASSESSING = 33_000  # the cost of assessing one community run, in path-steps for each state
E_FOLDS = 3  # a rate counts only if it amounts to this many e-folds over the window
SELDOM_SUBDIVIDED = 0.01  # a share of the steps
EXPLAINED = 0.1  # the share of the paths' gain that the equations must also show; see `_holding`

# `rate` is the long-run drift of ln x of a species that is rare or fading, and `level` the long-run
# mean of a resident. Each has a standard error, the amounts by which it may be lower and higher
# for other reasons, and the effect of the step.
MEASURES = ("rate", "level")
PARTS = ("", "_se", "_below", "_above", "_step")
NUMBERS = (
    *(measure + part for measure in MEASURES for part in PARTS),
    "rate_floor",  # see `Estimates.floor`
    "ceiling",  # by how much the rate is higher somewhere on the way down
    "e_folds",  # by which the species grew over the window, without the noise
    "holding",  # the share of the paths on which a fading species does not fall
    "at_zero",  # the share of the paths on which the species is exactly 0
    "absorbed",  # the share on which it is 0 and nothing could feed it again
    "last",  # the state's mean over the last segment of the window
)
FLAGS = (
    "fading",  # the species is not held rare, but is on its way to 0
    "growing",  # it grows without limit, and the equations have a limit as it does
    "split",  # it is rare, and invades some of the community's stable states but not others
    "ranked",  # it is fading, and its drift would change if the rare species outnumbered it
    "escaping",  # it is still rising, and ended above its start
    "unexplored",  # `Extrapolation` explains this and the next two
    "relaxed",
    "neutral",
    "sinking",  # a resident fell clearly from the first half of the window to the second
    "unsupported",  # it can reach 0, and nothing in the run would feed it there
)


def record_type(states: int) -> np.dtype:
    per_run = [("window", "<f8"), ("fastest", "<f8"), ("subdivided", "<f8"), ("paths", "<i8")]
    marks = [(name, "?") for name in ("valid", "overflowed", "damped")]
    numbers = [(name, "<f8", (states,)) for name in NUMBERS]
    return np.dtype([*per_run, *numbers, *((name, "?", (states,)) for name in FLAGS), *marks])


def blank_records(shape: tuple[int, ...], states: int) -> np.ndarray:
    records = np.zeros(shape, record_type(states))
    for name in NUMBERS:
        records[name] = np.nan
    return records


@dataclass(frozen=True)
class CommunityRun:
    stepper: Stepper
    steps: int
    burn_in: float  # a share of the steps
    paths: int

    @property
    def cost(self) -> int:
        """The path-steps behind one record, including the repeat at twice the step."""
        return self.steps * self.paths * 3 // 2 + ASSESSING * self.stepper.dynamics.states

    def batches(self, starts: np.ndarray) -> Iterator[tuple[np.ndarray, Window]]:
        """Yield the numbers of some starts that have one window, with that window."""
        seasons = periods(self.stepper.dynamics, starts)[:, 2]
        for period in np.unique(seasons).tolist():
            window = Window.of(self.stepper.dt, self.steps, self.burn_in, period)
            alike = np.flatnonzero(seasons == period)
            for index in np.array_split(alike, -(-len(alike) * self.paths // PATHS_AT_ONCE)):
                yield index, window

    def compute(self, rows: np.ndarray) -> np.ndarray:
        """A record for each row, which is a point and then, for each species, 1 if it is rare."""
        dynamics = self.stepper.dynamics
        starts, rare = rows[:, : -dynamics.species], rows[:, -dynamics.species :] > 0
        records = blank_records((len(rows),), dynamics.states)
        for index, window in self.batches(starts):
            records["window"][index], records["paths"][index] = window.length, self.paths
            seen = observe(self.stepper, starts[index], rare[index], self.paths, window, 0)
            records["overflowed"][index] = seen.overflowed
            if not len(index := index[(valid := np.flatnonzero(~seen.failed))]):
                continue
            found = assess(self.stepper, seen.at(valid), starts[index], rare[index], window)
            # Levels beyond the floats do no harm if only the species' shares count.
            lost = seen.outgrown[valid] & ~found["growing"].any(axis=1)
            records["overflowed"][index] = lost
            for name, values in found.items():
                records[name][index[~lost]] = values[~lost]
        return records


@np.errstate(all="ignore")
def assess(
    stepper: Stepper, seen: Observation, starts: np.ndarray, rare: np.ndarray, window: Window
) -> dict[str, np.ndarray]:
    """Compute the records' fields for community runs in which no path failed."""
    dynamics, length = seen.samples.dynamics, window.length
    n, species = dynamics.states, dynamics.species
    rare, is_species = np.pad(rare, [(0, 0), (0, n - species)]), np.arange(n) < species
    is_rare = np.pad(rare, [(0, 0), (0, dynamics.parameters)])
    weights = kept_totals(dynamics, np.where(is_rare, 0.0, starts))
    setting = Setting.of(seen.samples, weights, np.asarray(seen.at_zero.any(axis=1)), length)
    drift = window.mean(seen.drift)
    extrapolated = extrapolation.look_ahead(seen.samples, setting, drift, rare, length)
    response, resident = extrapolated.response, extrapolated.resident
    run = Estimates(seen, window, extrapolated, starts, rare)
    budget = {allowance.__name__: allowance(run) + np.zeros((2, 1, 1)) for allowance in ALLOWANCES}
    sides = np.sum(list(budget.values()), axis=0)
    steady = run.settled & (np.isfinite(budget["rare_events"][0, :, n:]) | ~is_species)
    sides[..., n:][:, ~steady | extrapolated.neutral] = np.inf

    found = {"rate_floor": run.floor[:, :n], "ceiling": budget["way_down"][1, :, :n]}
    paths, absent = seen.drift.shape[1], rare[:, :species]
    coarse = (
        seen if dynamics.only_reactions else observe(stepper, starts, absent, paths, window, -1)
    )
    step = run.step_error(coarse)
    # Where the longer steps were subdivided, they may be no worse, and so show nothing.
    if len(at := np.flatnonzero(coarse.subdivided > SELDOM_SUBDIVIDED)):
        fine = observe(stepper, starts[at], absent[at], paths, window, 1)
        step[at] = np.maximum(step[at], 2 * run.step_error(fine, at))
    for part, values in zip(PARTS, (run.value, run.error, *sides, step), strict=True):
        found["rate" + part], found["level" + part] = values[:, :n], values[:, n:]
    fading = (extrapolated.rank > 0) & ~rare
    sunk, sunk_error = mean_and_spread(seen.sinking)
    counted = resident & ~np.pad(accumulates(dynamics, starts), [(0, 0), (0, n - species)])
    among = np.where(counted[:, None] & counted[..., None], response.jacobian, -np.eye(n) * 1e9)
    variance = finite(seen.samples.drift_and_noise()[1][:, :, :species] ** 2).mean(axis=1)
    # The equations without their delays may be stable where those with them are not.
    damped = (np.linalg.eigvals(among).real.max(axis=1) * length < -E_FOLDS) & (not dynamics.delays)
    shortest, start = periods(dynamics, starts)[:, 0], coordinates_of(dynamics, starts[:, :n])
    seasonal = np.where(shortest > 0, 2 * np.pi / shortest, 0.0)
    # In the Jacobian a cohort's outflow cancels its inflow, however fast both are.
    durations = [evaluate(u.duration, dynamics.constants(starts)) for u in cohorts(dynamics)]
    turnover = np.sum([1 / duration + 0 * seasonal for duration in durations], axis=0)
    # A species that lives on forcing that has yet to change is not holding on.
    holding = _holding(run, found["rate"] + budget["forcing"][1, :, :n], found["ceiling"])
    return found | {
        "valid": np.ones(len(starts), bool),
        "e_folds": run.drift.mean(axis=1) * length,
        "holding": fading * holding,
        "at_zero": seen.at_zero.mean(axis=1),
        "absorbed": seen.absorbed.mean(axis=1),
        "last": seen.level[:, :, -1].mean(axis=1),
        "fading": fading,
        "growing": extrapolated.rank < 0,
        "ranked": extrapolation.depends_on_order(extrapolated, rare),
        "escaping": extrapolated.rising & (seen.end.mean(axis=1) > start),
        "unexplored": extrapolated.unexplored,
        "relaxed": extrapolated.relaxed & steady,
        "neutral": extrapolated.neutral,
        "sinking": is_species & resident & (sunk - 3 * sunk_error > extrapolation.FAR),
        "unsupported": _unsupported(seen.samples, starts),
        "damped": damped,
        "fastest": np.max(
            [setting.fastest, seasonal + turnover, variance.sum(axis=2).max(axis=1)], axis=0
        ),
        "subdivided": coarse.subdivided,
    }


def _unsupported(samples: Samples, starts: np.ndarray) -> np.ndarray:
    """Mark the species that can reach 0, and that nothing in the run would feed if they did."""
    dynamics = samples.dynamics
    result = np.zeros((len(starts), dynamics.states), bool)
    result[:, : dynamics.species] = (roughness(dynamics, starts) + drains(dynamics, starts)) > 0
    for j in np.flatnonzero(result.any(axis=0)).tolist():
        result[:, j] &= ~samples.would_feed(j)
    return result


def _holding(run: Estimates, rate: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """The share of the paths on which a species stays, though it would fall far when rare.

    A path may also stay by luck. So the equations must agree that the species does better when
    it is common, by a fair part of what those paths show.
    """
    seen, window = run.seen, run.window
    segments = apply(run.ahead.response.matrix, seen.drift)
    mean, noise = window.mean(segments), segments.std(axis=2) / np.sqrt(len(window.spans))
    holds = (mean > rate[:, None] / 3) & (mean - 3 * noise > rate[:, None])
    holds &= (mean + 3 * noise) * window.length > -E_FOLDS
    # A path that stayed for a while and then sank has not held on.
    holds &= seen.end > np.log(window.mean(seen.level)) - extrapolation.SUNK
    gain = (holds * (mean - rate[:, None])).mean(axis=1)
    return holds.mean(axis=1) * (rate * window.length < -E_FOLDS) * (ceiling > EXPLAINED * gain)
