"""Follow a run beyond its end: who is fading, who is rising, and what that may yet change.

The linear response of `linearisation.py` holds only for small movements. Species that have far to
go are instead moved there in stages, the *rungs*, and all that is met on the way counts as
possible.

The *limit* is the run's samples with the rare and fading species made negligible, and those that
grow without limit made overwhelming. A *shift* is a change in the mean drifts. Each function that
yields probes tries one way in which the run may yet change, and `error_budget.py` widens the
intervals to cover them all.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecoepi.persistence.linearisation import Response, Setting, apply, finite, resolvent
from ecoepi.persistence.observation import mean_and_spread
from ecoepi.structure.jacobian import HIGHEST, WIDEST_GAP, Samples
from ecoepi.structure.periodic_forcing import forcing_of
from ecoepi.tolerances import NEARLY_EQUAL

FAR = 0.2  # a larger change of ln x is beyond the linear response
SUNK = 10  # after a fall of this many e-folds in the window, the linear response is no guide
ROWS_AT_ONCE = 200
RUNGS_DOWN = (0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 28)
RUNGS_UP = (0.3, 0.6, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 18, 20, 22, 25, 30, 40, 60, 100, 300)
ERAS = 10.0 ** np.arange(10)  # the multiples of the run's times at which the forcing is evaluated
FORGOTTEN = 0.1  # a state has relaxed if at most this share of a disturbance outlasts the window

# A probe is an array of community runs' indices, and the shifts of the drifts that are possible in
# each.
Probe = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Extrapolation:
    """Where some community runs are heading. The arrays are over (run, state)."""

    response: Response  # the equations linearised about the limit
    limit: Samples  # with the fading species gone, and the forcing as it will be
    shift: np.ndarray  # how the mean drifts change on the way to the limit
    # 0 for a resident, and below 0 for one that grows without limit. Each rank is negligible beside
    # the one before.
    rank: np.ndarray
    rising: np.ndarray
    unexplored: np.ndarray  # noise has had no time to take the state everywhere that it will
    relaxed: np.ndarray  # a disturbance of the state dies away within the window
    neutral: np.ndarray  # the state would stay wherever it was put
    movement: np.ndarray  # how far a variable may yet move; 0 for a species

    @property
    def resident(self) -> np.ndarray:
        return (self.rank == 0) & ~self.response.setting.ignored


def look_ahead(
    seen: Samples, setting: Setting, drift: np.ndarray, rare: np.ndarray, window: float
) -> Extrapolation:
    """Work out where the community runs are heading.

    `drift` is each path's mean drift, over (run, path, state), and `window` is the length of
    the time that it is averaged over.
    """
    later, dynamics = seen, seen.dynamics
    if forcing_of(dynamics).drifts:
        later = replace(later, eras=later.times * ERAS[-1])
    rank = _ranks(setting, later, drift, rare, window)
    limit = later.moved(-WIDEST_GAP * rank)
    response = Response.about(limit, setting, rank != 0)
    shift = _shift_to(limit, response, drift)
    movement, error = mean_and_spread(response.movement(drift + shift[:, None]))

    is_species = np.arange(dynamics.states) < dynamics.species
    resident = (rank == 0) & ~setting.ignored
    noise = np.where(resident[..., None], finite(limit.drift_and_noise()[1]).mean(axis=1), 0.0)
    # How far a state would have to move, to make up for what the noise does over one window.
    reach = np.zeros(rank.shape)
    if dynamics.noises:
        reach = np.linalg.norm(response.movement(noise.swapaxes(1, 2)), axis=1) / np.sqrt(window)
    relaxed = np.abs(np.diagonal(resolvent(response.jacobian, window), 0, 1, 2)) < FORGOTTEN
    neutral = resident & (np.abs(np.diagonal(response.matrix, 0, 1, 2)) > FORGOTTEN)
    rising = resident & is_species & (movement - 3 * error > FAR)
    unexplored = resident & np.where(is_species, reach > 1, (reach > 0) & ~relaxed)
    sure = np.sign(movement) * np.maximum(np.abs(movement) - 3 * error, 0)
    movement = np.where(is_species, 0.0, sure + np.copysign(3 * reach * unexplored, sure))
    if (held := (rising | unexplored) & is_species).any():
        response = Response.about(limit, setting, rank != 0, held)
        shift = _shift_to(limit, response, drift)
    return Extrapolation(
        response, limit, shift, rank, rising, unexplored, relaxed, neutral, movement
    )


def _shift_to(limit: Samples, response: Response, drift: np.ndarray) -> np.ndarray:
    """How the mean drifts change from the paths to the limit.

    A state whose drift vanishes in the limit is shifted to exactly no drift, whatever the samples
    missed.
    """
    stops = np.abs(limit.drift()).max(axis=1) < NEARLY_EQUAL * response.setting.seen_size
    return np.where(stops, -drift.mean(axis=1), response.shift(limit))


def _ranks(
    setting: Setting, later: Samples, drift: np.ndarray, rare: np.ndarray, window: float
) -> np.ndarray:
    """Rank the species: first demote the residents that fade, then those that lag in their rank.

    The clearest cases go first, since a linear response overshoots, and drags the rest along.
    """
    species = later.dynamics.species
    counted = (np.arange(rare.shape[1]) < species) & ~setting.ignored
    fall, error = mean_and_spread(-drift * window)
    order = np.where(rare, 2.0, counted & (fall - 3 * error > SUNK))
    order -= _grow_freely(later, order, counted & ~rare & (fall + 3 * error < -SUNK), window)
    active = np.arange(len(rare))
    for turn in range(2 * species):
        ranking, here = order[active], counted[active]
        limit = later.at(active).moved(-WIDEST_GAP * _dense(ranking))
        response = Response.about(limit, setting.at(active), ranking != 0)
        shift = _shift_to(limit, response, drift[active])
        movement = response.movement(drift[active] + shift[:, None])
        alike = (ranking[..., None] == ranking[:, None]) & here[:, None]
        leader = np.where(alike, movement.mean(axis=1)[:, None], -np.inf).argmax(axis=2)
        lead = np.take_along_axis(movement, leader[:, None], axis=2) * (ranking != 0)[:, None]
        lag, error = mean_and_spread(movement - lead)
        falls = here & (lag + error < -FAR)
        fading = falls & (ranking == 0)
        falls = np.where(fading.any(axis=1, keepdims=True), fading, falls)
        falls &= lag <= np.where(falls, lag, 0).min(axis=1, keepdims=True) / 2
        lower = np.where(ranking == 0, 1, ranking + 0.5 ** (turn + 1))
        order[active] = np.where(falls, lower, ranking)
        if not len(active := active[falls.any(axis=1)]):
            break
    return _dense(order)


def _grow_freely(seen: Samples, order: np.ndarray, risen: np.ndarray, window: float) -> np.ndarray:
    """The species that have `risen` far, if every drift has a limit as they go on rising together.

    That is so where only their shares count. Those shares then form a bounded system of their own.
    """
    result = np.zeros_like(risen)
    if len(index := np.flatnonzero(risen.any(axis=1))):
        # A species may be rising out of a trough that is deeper than any fixed move.
        depth = -np.where(risen, seen.coordinates.min(axis=1), 0).min(axis=1, keepdims=True)
        rises = WIDEST_GAP, HIGHEST + depth.clip(0)
        moves = ((rise * risen - WIDEST_GAP * _dense(order))[index] for rise in rises)
        near, far = (finite(seen.at(index).moved(move).drift()).mean(axis=1) for move in moves)
        size = np.where(risen[index], near, 0).max(axis=1, keepdims=True) + 1 / window
        has_limit = (np.abs(far - near) < 1e-6 * size) & (np.abs(far) < 1e6 * size)
        result[index] = risen[index] & has_limit.all(axis=1, keepdims=True)
    return result


def _dense(order: np.ndarray) -> np.ndarray:
    """Renumber each row's values as whole numbers in the same order, keeping 0 and their signs."""
    ordered = np.sort(np.pad(order, [(0, 0), (0, 1)]), axis=1)
    distinct = np.diff(ordered, axis=1, prepend=-np.inf) > 0
    below = (distinct[:, None] & (ordered[:, None] < order[..., None])).sum(axis=2)
    return below - (distinct & (ordered < 0)).sum(axis=1, keepdims=True)


def depends_on_order(extrapolated: Extrapolation, rare: np.ndarray) -> np.ndarray:
    """The fading species whose drift would change if the rare ones outnumbered them, as it does
    where infection depends on a share."""
    limit, fading = extrapolated.limit, (extrapolated.rank > 0) & ~rare
    top = np.where(fading[:, None], limit.coordinates, -np.inf).max(axis=2, keepdims=True)
    below = limit.moved(-limit.widest_gap[:, None] * fading)
    swapped = np.where(rare[:, None], top, below.coordinates)
    change = (replace(limit, coordinates=swapped).drift() - limit.drift()).mean(axis=1)
    return fading & (np.abs(change) > 1e-6 * extrapolated.response.setting.seen_size)


def _next_shifts(
    extrapolated: Extrapolation, index: np.ndarray, moves: Iterator[np.ndarray]
) -> np.ndarray:
    """Take the next few `moves` away from the limit, and return the shifts that they cause.

    The result is over (move, community run, state). Several moves are taken at once, because with
    few community runs they cost no more than one.
    """
    taken = list(itertools.islice(moves, max(1, ROWS_AT_ONCE // len(index))))
    rows = np.tile(index, len(taken))
    rung = extrapolated.limit.at(rows).moved(np.vstack(taken))
    shifts = extrapolated.response.at(rows).shift(rung)
    return shifts.reshape(len(taken), len(index), -1)


def on_the_way_down(extrapolated: Extrapolation) -> Iterator[Probe]:
    """Probe the levels that fading and growing species have yet to pass, and may stop at."""
    response, gone = extrapolated.response, WIDEST_GAP * extrapolated.rank
    arrived = response.shift(extrapolated.limit)
    to_come = np.abs(response.shift(extrapolated.limit.moved(gone)) - arrived)
    matters = (to_come > NEARLY_EQUAL * response.setting.seen_size).any(axis=1)
    if len(index := np.flatnonzero(matters)):
        depths = list(RUNGS_DOWN)
        while depths:
            moves = (gone[index] - depth * extrapolated.rank[index] for depth in depths)
            shifts = _next_shifts(extrapolated, index, moves)
            yield from ((index, shift - arrived[index]) for shift in shifts)
            depths = depths[len(shifts) :]


def as_one_overtakes(
    extrapolated: Extrapolation, drift: np.ndarray, rare: np.ndarray
) -> Iterator[Probe]:
    """Probe what happens when one vanishing or growing species overtakes another.

    One that is negligible beside another, but falls more slowly, will not stay negligible. That
    matters where rates depend on their ratio. `drift` is the mean at the limit.
    """
    response, limit, rank = extrapolated.response, extrapolated.limit, extrapolated.rank
    z = limit.coordinates.mean(axis=1)
    for gaining, ahead in itertools.permutations(range(limit.dynamics.species), 2):
        # A species may be so far behind that its better rank does not bring it to the front.
        behind = (rank[:, gaining] != rank[:, ahead]) & (z[:, gaining] < z[:, ahead] + SUNK)
        behind |= rank[:, gaining] > rank[:, ahead]
        passes = behind & (drift[:, gaining] > drift[:, ahead])
        if len(index := np.flatnonzero(passes & (rank[:, ahead] * rank[:, gaining] > 0))):
            linearised, here = response.at(index), limit.at(index)
            # A rare species and a fading one have the rates that define this community.
            pair = np.isin(range(rank.shape[1]), (gaining, ahead))
            keeps = np.outer(rare[index, gaining] != rare[index, ahead], pair)
            for share in (0, 1):
                passed = here.coordinates.copy()
                passed[..., ahead] = passed[..., gaining] - share * here.widest_gap[:, None]
                shift = linearised.shift(replace(here, coordinates=passed)) - linearised.shift(here)
                yield index, np.where(keeps, 0.0, shift)


def on_the_way_up(
    extrapolated: Extrapolation, drift: np.ndarray, start: np.ndarray
) -> Iterator[Probe]:
    """Probe ever higher levels of the species that are rising or may yet, until they would fall.

    `drift` is the mean at the limit, and `start` has the logarithms of the starts.
    """
    response, species = extrapolated.response, extrapolated.limit.dynamics.species
    arrived, columns = response.shift(extrapolated.limit), np.arange(drift.shape[1])
    lifted = (extrapolated.rising | extrapolated.unexplored) & (columns < species)
    several = lifted.sum(axis=1, keepdims=True) > 1
    top = extrapolated.limit.coordinates.max(axis=1)
    for group in (lifted, *(lifted & several & (columns == j) for j in range(species))):
        # A species in a deep trough is first brought within sight of where it started.
        deficit = np.where(group, start - top - 20, np.inf).min(axis=1, keepdims=True).clip(0, 1e15)
        index = np.flatnonzero(group.any(axis=1))
        if len(wanders := np.flatnonzero((group & extrapolated.unexplored).any(axis=1))):
            rung = extrapolated.limit.at(wanders).moved(-WIDEST_GAP * group[wanders])
            yield wanders, response.at(wanders).shift(rung) - arrived[wanders]
        heights = list(RUNGS_UP)
        while heights and len(index):
            moves = (group[index] * (deficit[index] + height) for height in heights)
            shifts, going = _next_shifts(extrapolated, index, moves), np.ones(len(index), bool)
            for shift in shifts - arrived[index]:
                if going.any():
                    yield index[going], shift[going]
                rates = apply(response.matrix[index], drift[index] + shift)
                going &= (group[index] & (rates > -3 * np.abs(drift[index]))).any(axis=1)
            heights, index = heights[len(shifts) :], index[going]


def as_variables_move(extrapolated: Extrapolation) -> Iterator[Probe]:
    response, limit = extrapolated.response, extrapolated.limit
    for j in range(limit.dynamics.species, limit.dynamics.states):
        if len(index := np.flatnonzero(extrapolated.movement[:, j])):
            linearised, here = response.at(index), limit.at(index)
            move = extrapolated.movement[index] * (np.arange(limit.dynamics.states) == j)
            for share in (1, 0.03, 0.001):
                for way in (move, np.where(extrapolated.unexplored[index], -move, move)):
                    yield index, linearised.shift(here.moved(share * way)) - linearised.shift(here)


def as_the_forcing_changes(extrapolated: Extrapolation, long_period: np.ndarray) -> Iterator[Probe]:
    """Probe later times, for forcing that drifts and for seasons that the window missed.

    `long_period` is, for each community run, the period of a season too long for the window, or 0.
    """
    response, limit = extrapolated.response, extrapolated.limit
    if forcing_of(limit.dynamics).drifts:
        now = limit.moved(WIDEST_GAP * extrapolated.rank)
        everyone = np.arange(len(extrapolated.rank))
        arrived = response.shift(now)
        for era in ERAS[:-1]:
            yield everyone, response.shift(replace(now, eras=now.times * era)) - arrived
    if len(index := np.flatnonzero(long_period)):
        linearised, here = response.at(index), limit.at(index)
        for phase in np.arange(1, 8) / 8:
            later = replace(here, times=here.times + phase * long_period[index, None])
            yield index, linearised.shift(later) - linearised.shift(here)
