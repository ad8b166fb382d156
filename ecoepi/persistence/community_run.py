"""A community run: a few paths on one face, reduced to what they say about the long run.

A *face* is a set of species whose joint absence lasts. The community run holds those species
*rare*, which means infinitesimal. Each other species is either *fading* towards 0 or a *resident*.
Averages are taken over the *window*, which is the time after burn-in. docs/method-invasion.md has
the reasoning.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ecoepi.execution.requests import Run
from ecoepi.persistence import extrapolation
from ecoepi.persistence.extrapolation import Extrapolation, Probe
from ecoepi.persistence.linearisation import Setting, apply, finite
from ecoepi.persistence.observation import Observation, Window, mean_and_spread, observe
from ecoepi.persistence.rare_events import rare_event_bounds, tail_bounds
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.influence import accumulates
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.order_at_zero import drains, roughness
from ecoepi.structure.periodic_forcing import periods

PATHS_AT_ONCE = 3072
ASSESSING = 100_000  # the cost of assessing one community run, in path-steps
MANY_SEASONS = 8  # with this many seasons in a window, an incomplete one hardly matters
RESPONSE_ERROR = (
    1e-6  # the relative error added to an estimate, as the linear response loses digits
)
E_FOLDS = 3  # a rate counts only if it amounts to this many e-folds over the window
EXPLAINED = 0.1  # the share of the paths' gain that the equations must also show; see `_holding`

# `rate` is the long-run drift of ln x of a species that is rare or fading, and `level` the long-run
# mean of a resident. Each has a standard error, the amounts by which it may be lower and higher
# for other reasons, and the effect of the step.
MEASURES = ("rate", "level")
PARTS = ("", "_se", "_below", "_above", "_step")
NUMBERS = (
    *(measure + part for measure in MEASURES for part in PARTS),
    "ceiling",  # by how much the rate is higher somewhere on the way down
    "e_folds",  # by which the species grew over the window, without the noise
    "holding",  # the share of the paths on which a fading species does not fall
    "at_zero",  # the share of the paths on which the species is exactly 0
    "absorbed",  # the share on which it is 0 and nothing could feed it again
    "last",  # the state's mean over the last segment of the window
)
FLAGS = (
    "fading",  # the species is not held rare, but is on its way to 0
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


@dataclass(frozen=True)
class CommunityRun(Run):
    """A run with one record for each row, which sums up all of its `paths`.

    A row is a point and then, for each species, 1 if it is held rare and 0 if not.
    """

    burn_in: float  # a share of the steps
    paths: int

    least_paths = 1
    least_steps = 10**8  # lower than usual, as a round is small and the next waits for all of it

    @property
    def cost(self) -> int:
        """The path-steps behind one record, including the repeat at twice the step."""
        return self.steps * self.paths * 3 // 2 + ASSESSING

    @property
    def dtype(self) -> np.dtype:
        return record_type(self.stepper.dynamics.states)

    def compute(self, points: np.ndarray, paths: range) -> np.ndarray:
        dynamics = self.stepper.dynamics
        starts, rare = points[:, : -dynamics.species], points[:, -dynamics.species :] > 0
        records, seasons = np.zeros(len(points), self.dtype), periods(dynamics, starts)
        for name in NUMBERS:
            records[name] = np.nan
        for period in np.unique(seasons[:, 2]).tolist():
            window = Window.of(self.stepper.dt, self.steps, self.burn_in, period)
            alike = np.flatnonzero(seasons[:, 2] == period)
            records["window"][alike], records["paths"][alike] = window.length, self.paths
            for index in np.array_split(alike, -(-len(alike) * self.paths // PATHS_AT_ONCE)):
                seen = observe(self.stepper, starts[index], rare[index], self.paths, window, 0)
                records["overflowed"][index] = seen.overflowed
                if not len(index := index[(valid := np.flatnonzero(~seen.failed))]):
                    continue
                coarse = observe(self.stepper, starts[index], rare[index], self.paths, window, -1)
                found = assess(seen.at(valid), coarse, starts[index], rare[index], window)
                for name, values in found.items():
                    records[name][index] = values
        return records[:, None]


@np.errstate(all="ignore")
def assess(
    seen: Observation, coarse: Observation, starts: np.ndarray, rare: np.ndarray, window: Window
) -> dict[str, np.ndarray]:
    """Compute the records' fields for community runs in which no path failed.

    `seen` is the run at the usual step, and `coarse` is its repeat at twice the step.
    """
    dynamics, length = seen.samples.dynamics, window.length
    n, species = dynamics.states, dynamics.species
    rare, is_species = np.pad(rare, [(0, 0), (0, n - species)]), np.arange(n) < species
    is_rare = np.pad(rare, [(0, 0), (0, dynamics.parameters)])
    weights = kept_totals(dynamics, np.where(is_rare, 0.0, starts))
    setting = Setting.of(seen.samples, weights, np.asarray(seen.at_zero.any(axis=1)), length)
    drift = _over_window(seen.drift, window)
    extrapolated = extrapolation.look_ahead(seen.samples, setting, drift, rare, length)
    response, resident = extrapolated.response, (extrapolated.rank == 0) & ~setting.ignored

    start = np.where(is_species, np.log(starts[:, :n]), starts[:, :n])
    shortest, longest, _ = periods(dynamics, starts).T
    unseen = longest * (not window.whole_periods) * (length < MANY_SEASONS * longest)
    down = _hull(extrapolated, extrapolation.on_the_way_down(extrapolated))
    others = chain(
        extrapolation.on_the_way_up(
            extrapolated, arrived := drift.mean(axis=1) + extrapolated.shift, start
        ),
        extrapolation.as_one_overtakes(extrapolated, arrived, rare),
        extrapolation.as_variables_move(extrapolated),
    )
    sides = down + _hull(extrapolated, others)
    sides += (
        forcing := _hull(extrapolated, extrapolation.as_the_forcing_changes(extrapolated, unseen))
    )
    value, error, doubt, step, correction = _estimates(extrapolated, seen, coarse, window)
    steady = resident & ~extrapolated.rising & ~extrapolated.unexplored
    sides += doubt + np.stack(
        tail_bounds(extrapolated.limit, steady, correction, length * drift.shape[1])
    )
    if dynamics.processes:
        missed = rare_event_bounds(seen.samples, starts, response.effects, window, drift.shape[1])
        sides += missed
        # A level that unseen events may change by much has not been seen to last.
        steady &= ~(missed[:, n:] > extrapolation.FAR * np.abs(value[:, n:])) | ~is_species
    sides[..., n:][:, ~steady | extrapolated.neutral] = np.inf

    found = {}
    for part, values in zip(PARTS, (value, error, *sides, step), strict=True):
        found["rate" + part], found["level" + part] = values[:, :n], values[:, n:]
    fading = (extrapolated.rank > 0) & ~rare
    sunk, sunk_error = mean_and_spread(seen.sinking)
    counted = resident & ~np.pad(accumulates(dynamics, starts), [(0, 0), (0, n - species)])
    among = np.where(counted[:, None] & counted[..., None], response.jacobian, -np.eye(n) * 1e9)
    variance = finite(seen.samples.drift_and_noise()[1][:, :, :species] ** 2).mean(axis=1)
    # The equations without their delays may be stable where those with them are not.
    damped = (np.linalg.eigvals(among).real.max(axis=1) * length < -E_FOLDS) & (not dynamics.delays)
    seasonal = np.where(shortest > 0, 2 * np.pi / shortest, 0.0)
    # A species that lives on forcing that has yet to change is not holding on.
    holding = _holding(
        extrapolated, seen, found["rate"] + forcing[1, :, :n], down[1, :, :n], window
    )
    return found | {
        "valid": np.ones(len(starts), bool),
        "ceiling": down[1, :, :n],
        "e_folds": drift.mean(axis=1) * length,
        "holding": fading * holding,
        "at_zero": seen.at_zero.mean(axis=1),
        "absorbed": seen.absorbed.mean(axis=1),
        "last": seen.level[:, :, -1].mean(axis=1),
        "fading": fading,
        "ranked": extrapolation.depends_on_order(extrapolated, rare),
        "escaping": extrapolated.rising & (seen.end.mean(axis=1) > start),
        "unexplored": extrapolated.unexplored,
        "relaxed": extrapolated.relaxed & steady,
        "neutral": extrapolated.neutral,
        "sinking": is_species & resident & (sunk - 3 * sunk_error > extrapolation.FAR),
        "unsupported": _unsupported(seen.samples, starts),
        "damped": damped,
        "fastest": np.max([setting.fastest, seasonal, variance.sum(axis=2).max(axis=1)], axis=0),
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


def _over_window(segments: np.ndarray, window: Window) -> np.ndarray:
    return (segments * (window.spans / window.length)[:, None]).sum(axis=-2)


def _hull(extrapolated: Extrapolation, probes: Iterable[Probe]) -> np.ndarray:
    """How far below and above its estimate any of the probes takes each rate and level."""
    effects = extrapolated.response.effects
    sides = np.zeros((2, *effects.shape[:2]))
    for index, shift in probes:
        effect = apply(effects[index], shift)
        sides[:, index] = np.maximum(sides[:, index], [-effect, effect])
    return sides


def _estimates(
    extrapolated: Extrapolation, seen: Observation, coarse: Observation, window: Window
) -> tuple[np.ndarray, ...]:
    """Estimate each rate and then each level, with the linear response as a control variate.

    Returns the values, their standard errors, the doubt that transients leave, the effect of the
    step, and the matrix of the corrections that were made for each drift.
    """
    n, effects = seen.drift.shape[-1], extrapolated.response.effects
    correction = effects - np.eye(2 * n, n)
    plain = np.concatenate([seen.drift, seen.level], axis=-1)
    means, drift = _over_window(plain, window), _over_window(seen.drift, window)
    _, plain_error = mean_and_spread(means)
    _, corrected_error = mean_and_spread(means + apply(correction, drift))
    to_come, uncertain = mean_and_spread(apply(correction, drift + extrapolated.shift[:, None]))
    transient = np.maximum(np.abs(to_come) - 2 * uncertain, 0)
    # Far from linear, the correction may add more noise than it removes.
    helps = corrected_error <= 2 * plain_error + transient
    correction = correction * helps[..., None]
    segments = plain + apply(correction, seen.drift)
    value, error = mean_and_spread(paths := _over_window(segments, window))

    # A cycle or a trend that the correction does not explain shows in the running total.
    strays = (segments.mean(axis=1) - value[:, None]) * (window.spans / window.length)[:, None]
    wander = np.maximum(np.abs(strays.cumsum(axis=1)).max(axis=1) - 2 * error, 0)

    doubled = np.concatenate([coarse.drift, coarse.level], axis=-1)
    doubled = _over_window(doubled + apply(correction, coarse.drift), window)
    change, change_error = mean_and_spread(doubled - paths)
    # Noise in the change is not bias, so it counts only as far as the change itself.
    step = np.nan_to_num(np.abs(change) + np.minimum(2 * change_error, np.abs(change)), nan=np.inf)

    value = value + apply(correction + np.eye(2 * n, n), extrapolated.shift)
    size = np.concatenate(
        [extrapolated.response.setting.seen_size, np.zeros((len(value), n))], axis=1
    )
    doubt = transient + 2 * wander + RESPONSE_ERROR * (np.abs(value) + size)
    return value, error, doubt, step, correction


def _holding(
    extrapolated: Extrapolation,
    seen: Observation,
    rate: np.ndarray,
    ceiling: np.ndarray,
    window: Window,
) -> np.ndarray:
    """The share of the paths on which a species stays, though it would fall far when rare.

    A path may also stay by luck. So the equations must agree that the species does better when
    it is common, by a fair part of what those paths show.
    """
    segments = apply(extrapolated.response.matrix, seen.drift)
    mean, noise = _over_window(segments, window), segments.std(axis=2) / np.sqrt(len(window.spans))
    holds = (mean > rate[:, None] / 3) & (mean - 3 * noise > rate[:, None])
    holds &= (mean + 3 * noise) * window.length > -E_FOLDS
    # A path that stayed for a while and then sank has not held on.
    holds &= seen.end > np.log(_over_window(seen.level, window)) - extrapolation.SUNK
    gain = (holds * (mean - rate[:, None])).mean(axis=1)
    return holds.mean(axis=1) * (rate * window.length < -E_FOLDS) * (ceiling > EXPLAINED * gain)
