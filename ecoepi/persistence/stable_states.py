"""A community's alternative stable states: how to find them, and what their runs show together.

Paths may take longer than any run to leave one stable state for another, and then agree with each
other however unlike the long run they are. But every stationary law of the community is a mixture
of the laws near its stable states. So its rates and levels lie between theirs.
"""

from dataclasses import replace

import numpy as np

from ecoepi.ensemble.estimates import student
from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.community_run import MEASURES, CommunityRun
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.persistence.extrapolation import FAR
from ecoepi.persistence.linearisation import coordinates_of
from ecoepi.persistence.noise_free import settle
from ecoepi.persistence.observation import GOLDEN, mean_and_spread, observe
from ecoepi.structure.faces import starts_on_face

MOST_STATES = 5  # a community that has this many may have more, so its runs bound nothing
STARTS = 16


def spread_starts(
    dynamics: Dynamics,
    points: np.ndarray,
    sizes: np.ndarray,
    rare: np.ndarray,
    factors: tuple[float, float],
) -> np.ndarray:
    """Starts over (point, start, column), which all have the point's conserved totals.

    The first is the point's own. In the others a resident is its size times one of the `factors` or
    a value in between, and a variable is up to ten times its size to either side of its start.
    """
    n, species, random = dynamics.states, dynamics.species, np.random.default_rng(0)
    # After the two corners in which all states are lowest and highest, each state takes every level
    # once, in random order.
    inner = [random.permutation(np.linspace(0, 1, STARTS - 3)) for _ in range(n)]
    levels = np.vstack([np.zeros((2, n)), np.ones(n), np.column_stack(inner)])
    near = sizes[:, None] * factors[0] * (factors[1] / factors[0]) ** levels
    reach = 10 * np.where(sizes > 0, sizes, 1.0)[:, None] * (2 * levels - 1)
    near[..., species:] = (points[:, None, :n] + reach)[..., species:]
    near[:, 0] = points[:, :n]
    return _on_face(dynamics, points, rare, near)


def _on_face(
    dynamics: Dynamics, points: np.ndarray, rare: np.ndarray, near: np.ndarray
) -> np.ndarray:
    """The points with their residents moved to `near`, which is over (point, start, state)."""
    rows, rare = (np.repeat(array, near.shape[1], axis=0) for array in (points, rare))
    states, species = near.reshape(len(rows), -1).copy(), dynamics.species
    states[:, :species][rare] = rows[:, :species][rare]
    never = (rows[:, :species] == 0) & (states[:, :species] == 0)
    residents = rows * ~np.pad(rare, [(0, 0), (0, rows.shape[1] - species)])  # for their totals
    moved, possible = starts_on_face(dynamics, residents, rare, never, states)
    return np.where(possible[:, None], moved, rows).reshape(*near.shape[:2], -1)


def at_rest(dynamics: Dynamics, rows: np.ndarray, t_end: float) -> np.ndarray:
    """The rows of some community runs, moved to the stable equilibria that they lead to, if any.

    A species that dies out on the way keeps its start, so that a run can see it fall. With delays
    nothing moves, since the Jacobian does not show what is stable.
    """
    n, species, rows = dynamics.states, dynamics.species, rows.copy()
    points, rare = rows[:, :-species], rows[:, -species:] > 0
    if not dynamics.delays:
        found = settle(dynamics, points, rare, np.abs(points[:, :n]), np.full(len(rows), t_end))
        if (at := found.stable).any():
            points[at] = _on_face(dynamics, points[at], rare[at], found.states[at, None])[:, 0]
    return rows


def _first_of_each_kind(differ: np.ndarray, exists: np.ndarray) -> np.ndarray:
    """Over (run, k): those that exist, and `differ` in some state from each earlier one."""
    earlier = np.tri(exists.shape[1], k=-1, dtype=bool) & exists[:, None]
    return exists & (differ.any(axis=3) | ~earlier).all(axis=2)


@np.errstate(all="ignore")
def _other_cycles(run: CommunityRun, starts: np.ndarray, rare: np.ndarray) -> np.ndarray:
    """Over (run, start): the starts whose path settles to other averages than all earlier ones.

    One path is run from each, on the same noise. The segments of the window give the error.
    """
    count, species = starts.shape[1], rare.shape[1]
    run = replace(run, steps=run.steps // 2, burn_in=0.5, paths=count)
    found = np.zeros(starts.shape[:2], bool)
    for index, window in run.batches(starts[:, 0]):
        absent = np.repeat(rare[index], count, axis=0)
        seen = observe(run.stepper, np.vstack(starts[index]), absent, 1, window, -1)
        means = seen.level[:, 0].copy()
        np.copyto(means[..., :species], seen.drift[:, 0, :, :species], where=absent[:, None])
        means = means.reshape(len(index), count, *means.shape[1:]).swapaxes(1, 2)
        gaps = means[:, :, :, None] - means[:, :, None]  # (run, segment, start, start, state)
        gap, error = mean_and_spread(gaps)
        early, late = (half.mean(axis=1) for half in np.array_split(gaps, 2, axis=1))
        least = np.maximum(5 * error, 4 * np.abs(late - early))
        differ = np.abs(gap) > np.maximum(least, FAR / 10 * np.abs(means).mean(axis=1)[:, None])
        # A path that has lost a resident is in another community.
        has_sunk = (seen.sinking[:, 0, :species] > 1) & ~absent
        lasts = (~seen.failed & ~has_sunk.any(axis=1)).reshape(len(index), count)
        found[index] = _first_of_each_kind(differ, lasts) & lasts[:, :1]
    return found & (np.arange(count) > 0)


@np.errstate(all="ignore")
def alternatives_of(
    run: CommunityRun, rows: np.ndarray, records: np.ndarray, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starts in stable states that the community runs with these rows and records may have missed.

    They are over (run, MOST_STATES - 1, state), padded with NaN. The second result marks the runs
    whose starts are stable equilibria. The others have yet to be seen to lead to another law.
    `given` has the user's initial values, which show the variables' units.
    """
    dynamics = run.stepper.dynamics
    n, species = dynamics.states, dynamics.species
    points, rare, is_species = rows[:, :-species], rows[:, -species:] > 0, np.arange(n) < species
    resident = np.ones((len(rows), n), bool)
    resident[:, :species] = ~rare & (records["at_zero"][:, :species] < 1)
    last, given = np.abs(records["last"]), np.where(given == 0, 1.0, np.abs(given))
    is_typical = np.isfinite(last) & ~records["fading"]
    sizes = np.where(is_species, np.where(is_typical, last, points[:, :n]), np.fmax(given, last))
    unit = np.where(is_species, 1.0, sizes)

    starts = spread_starts(dynamics, points, sizes, rare, (1e-4, 1e4))
    row, _ = used = np.nonzero(np.arange(STARTS) < 4 + 2 * resident.sum(axis=1, keepdims=True))
    window = records["window"][row]
    reached = settle(dynamics, starts[used], rare[row], sizes[row], window, may_lose=False)
    states, stable = np.full((len(rows), STARTS, n), np.nan), np.zeros((len(rows), STARTS), bool)
    states[used], stable[used] = reached
    z = np.where(resident[:, None], coordinates_of(dynamics, states), 0) / unit[:, None]
    stable = _first_of_each_kind(np.abs(z[:, :, None] - z[:, None]) > FAR / 10, stable)
    is_sure = stable.sum(axis=1) + records["fading"].any(axis=1) > 1
    first = np.where(resident, coordinates_of(dynamics, points[:, :n]), 0) / unit
    chosen = stable & is_sure[:, None] & (np.abs(z - first[:, None]) > FAR / 10).any(axis=2)

    # A cycle needs two states, or else something that changes with time.
    may_cycle = (resident.sum(axis=1) > 1) | dynamics.forced | bool(dynamics.delays)
    may_cycle &= ~is_sure & (records["relaxed"] & ~records["neutral"] | ~resident).all(axis=1)
    if len(index := np.flatnonzero(may_cycle)):
        tried = spread_starts(dynamics, points[index], sizes[index], rare[index], (1e-2, 10))
        tried = tried[..., :n]
        centre = states[index, np.isfinite(states[index, :, 0]).argmax(axis=1)]
        beside = centre * (1 + FAR / 10 * GOLDEN ** np.arange(n))
        tried[:, 3] = np.where(np.isnan(centre), tried[:, 3], beside)
        scouts = _on_face(dynamics, points[index], rare[index], tried[:, : STARTS // 2])
        states[index], chosen[index, : STARTS // 2] = tried, _other_cycles(run, scouts, rare[index])

    order = np.argsort(~chosen, axis=1, kind="stable")[:, : MOST_STATES - 1]
    chosen, states = (u[np.arange(len(rows))[:, None], order] for u in (chosen, states))
    found = np.full(states.shape, np.nan)
    if len(index := np.flatnonzero(chosen.any(axis=1))):
        near = np.where(chosen[index, :, None], states[index], points[index, None, :n])
        found[index] = _on_face(dynamics, points[index], rare[index], near)[..., :n]
    return np.where(chosen[..., None], found, np.nan), is_sure


def _bounds(records: np.ndarray, measure: str) -> tuple[np.ndarray, np.ndarray]:
    both = student(CHANCE, records["paths"])[..., None] * records[measure + "_se"]
    both += records[measure + "_step"]
    value = records[measure]
    return value - both - records[measure + "_below"], value + both + records[measure + "_above"]


def _stay(separate: np.ndarray) -> np.ndarray:
    """Over (..., stable state): the runs that stay in their community, and always the first."""
    stay = separate["valid"] & ~separate["fading"].any(axis=-1) & separate["valid"][..., :1]
    return stay | (np.arange(MOST_STATES) == 0)


@np.errstate(invalid="ignore")
def are_distinct(separate: np.ndarray) -> np.ndarray:
    """Over (..., stable state): the runs that are seen not to mix with any earlier one."""
    distinct = _stay(separate)
    several = distinct[..., 1:].any(axis=-1)
    differ = np.zeros((several.sum(), MOST_STATES, MOST_STATES, 1), bool)
    for low, high in (_bounds(separate[several], measure) for measure in MEASURES):
        differ = differ | (low[:, None] > high[:, :, None])
    distinct[several] = _first_of_each_kind(differ | differ.swapaxes(1, 2), distinct[several])
    return distinct


@np.errstate(invalid="ignore")
def have_mixed(separate: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Over (community, stable state): the runs that have come near to the first in some state,
    beside how far apart they started, and differ from it in none."""
    low, high = _bounds(separate, "level")
    apart = np.maximum(high - low[:, :1], high[:, :1] - low)
    return (apart < np.abs(starts - starts[:, :1]) / 2).any(axis=2) & ~are_distinct(separate)


@np.errstate(invalid="ignore")
def combined(separate: np.ndarray) -> np.ndarray:
    """One record for each community, from those over (community, stable state).

    It is that of the run from the point's own start, with intervals that cover the other runs too.
    """
    records, stay = separate[:, 0].copy(), _stay(separate)
    index = np.flatnonzero(stay[:, 1:].any(axis=1))
    runs, counts, fading = separate[index], stay[index, :, None], records["fading"][index]
    unbounded = np.where(counts.all(axis=1), np.inf, 0.0)
    # Where the first run loses a resident, its levels are those of another community.
    for measure, kept in zip(MEASURES, (fading, fading.any(axis=1, keepdims=True)), strict=True):
        offset = runs[measure] - runs[measure][:, :1]
        parts = {"_below": unbounded[:, None] - offset, "_above": unbounded[:, None] + offset}
        parts |= {"_se": 0, "_step": 0}
        for part, more in parts.items():
            widest = np.where(counts, runs[measure + part] + more, 0).max(axis=1)
            records[measure + part][index] = np.where(kept, records[measure + part][index], widest)
    records["rate_floor"][index] = np.where(counts, runs["rate_floor"], np.inf).min(axis=1)
    low, high = _bounds(runs, "rate")
    invades, declines = (((side > 0) & counts).any(axis=1) for side in (low, -high))
    records["split"][index] = invades & declines & ~fading
    return records
