"""Follow a run beyond its end: who is fading, who is rising, and what that may yet change.

The linear response of `response.py` holds only for small movements. Species that have far to go
are instead moved there in stages, the *rungs*, and all that is met on the way counts as possible.

The *limit* is the run's samples with the rare and fading species made negligible. A *shift* is a
change in the mean drifts. Each function that yields probes tries one way in which the run may yet
change, and `experiments.py` widens its intervals to cover them all.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecoepi.persistence.linearisation import Response, Setting, apply, finite, resolvent
from ecoepi.persistence.observation import mean_and_spread
from ecoepi.structure.jacobian import WIDEST_GAP, Samples
from ecoepi.structure.periodic_forcing import forcing_of
from ecoepi.tolerances import NEARLY_EQUAL

FAR = 0.2  # a larger change of ln x is beyond the linear response
SUNK = 10  # after a fall of this many e-folds in the window, the linear response is no guide
ROWS_AT_ONCE = 200
RUNGS_DOWN: tuple[float, ...] = (0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 28)
RUNGS_UP: tuple[float, ...] = (
    0.3,
    0.6,
    1,
    1.5,
    2,
    3,
    4,
    6,
    8,
    11,
    15,
    18,
    20,
    22,
    25,
    30,
    40,
    60,
    100,
    300,
)
ERAS = 10.0 ** np.arange(10)  # the multiples of the run's times at which the forcing is evaluated
FORGOTTEN = 0.1  # a state has relaxed if at most this share of a disturbance outlasts the window

# A probe is an array of experiments' indices, and the shifts of the drifts that are possible in
# each.
Probe = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Outlook:
    """Where some experiments are heading. The arrays are over (experiment, state)."""

    response: Response  # the equations linearised about the limit
    limit: Samples  # with the fading species gone, and the forcing as it will be
    shift: np.ndarray  # how the mean drifts change on the way to the limit
    rank: np.ndarray  # 0 for a resident; each further rank is negligible beside the one before
    rising: np.ndarray
    unexplored: np.ndarray  # noise has had no time to take the state everywhere that it will
    relaxed: np.ndarray  # a disturbance of the state dies away within the window
    neutral: np.ndarray  # the state would stay wherever it was put
    movement: np.ndarray  # how far a variable may yet move; 0 for a species


def look_ahead(
    seen: Samples, setting: Setting, drift: np.ndarray, rare: np.ndarray, window: float
) -> Outlook:
    """Work out where the experiments are heading.

    `drift` is each path's mean drift, over (experiment, path, state), and `window` is the length of
    the time that it is averaged over.
    """
    later, dynamics = seen, seen.dynamics
    if forcing_of(dynamics).drifts:
        later = replace(later, eras=later.times * ERAS[-1])
    rank = _ranks(setting, later, drift, rare, window)
    limit = later.moved(-WIDEST_GAP * rank)
    response = Response.about(limit, setting, rank > 0)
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
        response = Response.about(limit, setting, rank > 0, held)
        shift = _shift_to(limit, response, drift)
    return Outlook(response, limit, shift, rank, rising, unexplored, relaxed, neutral, movement)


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
    """Rank the species: first demote the residents that fade, then the rare species that lag.

    The clearest cases go first, since a linear response overshoots, and drags the rest along.
    """
    species = later.dynamics.species
    counted = (np.arange(rare.shape[1]) < species) & ~setting.ignored
    fall, error = mean_and_spread(-drift * window)
    order = np.where(rare, 2.0, counted & (fall - 3 * error > SUNK))
    active = np.arange(len(rare))
    for turn in range(2 * species):
        own, here = order[active], counted[active]
        limit = later.at(active).moved(-WIDEST_GAP * _dense(own))
        response = Response.about(limit, setting.at(active), own > 0)
        shift = _shift_to(limit, response, drift[active])
        movement = response.movement(drift[active] + shift[:, None])
        alike = (own[..., None] == own[:, None]) & here[:, None]
        leader = np.where(alike, movement.mean(axis=1)[:, None], -np.inf).argmax(axis=2)
        lead = np.take_along_axis(movement, leader[:, None], axis=2) * (own > 0)[:, None]
        lag, error = mean_and_spread(movement - lead)
        falls = here & (lag + error < -FAR)
        fading = falls & (own == 0)
        falls = np.where(fading.any(axis=1, keepdims=True), fading, falls)
        falls &= lag <= np.where(falls, lag, 0).min(axis=1, keepdims=True) / 2
        order[active] = np.where(falls, np.where(own == 0, 1, own + 0.5 ** (turn + 1)), own)
        if not len(active := active[falls.any(axis=1)]):
            break
    return _dense(order)


def _dense(order: np.ndarray) -> np.ndarray:
    """Renumber each row's values as 1, 2, 3 and so on, in the same order. A 0 stays 0."""
    ordered = np.sort(order, axis=1)
    distinct = np.diff(ordered, axis=1, prepend=0) > 0
    return (distinct[:, None] & (ordered[:, None] <= order[..., None])).sum(axis=2)


def depends_on_order(outlook: Outlook, rare: np.ndarray) -> np.ndarray:
    """The fading species whose drift would change if the rare ones outnumbered them, as it does
    where infection depends on a share."""
    limit, fading = outlook.limit, (outlook.rank > 0) & ~rare
    top = np.where(fading[:, None], limit.coordinates, -np.inf).max(axis=2, keepdims=True)
    below = limit.moved(-limit.widest_gap[:, None] * fading)
    swapped = np.where(rare[:, None], top, below.coordinates)
    change = (replace(limit, coordinates=swapped).drift() - limit.drift()).mean(axis=1)
    return fading & (np.abs(change) > 1e-6 * outlook.response.setting.seen_size)


def _next_shifts(outlook: Outlook, index: np.ndarray, moves: Iterator[np.ndarray]) -> np.ndarray:
    """Take the next few `moves` away from the limit, and return the shifts that they cause.

    The result is over (move, experiment, state). Several moves are taken at once, because with few
    experiments they cost no more than one.
    """
    taken = list(itertools.islice(moves, max(1, ROWS_AT_ONCE // len(index))))
    rows = np.tile(index, len(taken))
    shifts = outlook.response.at(rows).shift(outlook.limit.at(rows).moved(np.vstack(taken)))
    return shifts.reshape(len(taken), len(index), -1)


def on_the_way_down(outlook: Outlook) -> Iterator[Probe]:
    """Probe the levels that the fading species have yet to pass, as they may stop at any."""
    response, gone = outlook.response, WIDEST_GAP * outlook.rank
    arrived = response.shift(outlook.limit)
    to_come = np.abs(response.shift(outlook.limit.moved(gone)) - arrived)
    matters = (to_come > NEARLY_EQUAL * response.setting.seen_size).any(axis=1)
    if len(index := np.flatnonzero(matters)):
        depths = RUNGS_DOWN
        while depths:
            moves = (gone[index] - depth * outlook.rank[index] for depth in depths)
            shifts = _next_shifts(outlook, index, moves)
            yield from ((index, shift - arrived[index]) for shift in shifts)
            depths = depths[len(shifts) :]


def as_one_overtakes(outlook: Outlook, drift: np.ndarray, rare: np.ndarray) -> Iterator[Probe]:
    """Probe what happens when one vanishing species overtakes another.

    One that is negligible beside another, but falls more slowly, will not stay negligible. That
    matters where rates depend on their ratio. `drift` is the mean at the limit.
    """
    response, limit, rank = outlook.response, outlook.limit, outlook.rank
    for gaining, ahead in itertools.permutations(range(limit.dynamics.species), 2):
        passes = (rank[:, gaining] > rank[:, ahead]) & (drift[:, gaining] > drift[:, ahead])
        passes &= (rank[:, ahead] > 0) & (rare[:, gaining] == rare[:, ahead])
        if len(index := np.flatnonzero(passes)):
            own, here = response.at(index), limit.at(index)
            for share in (0, 1):
                passed = here.coordinates.copy()
                passed[..., ahead] = passed[..., gaining] - share * here.widest_gap[:, None]
                yield index, own.shift(replace(here, coordinates=passed)) - own.shift(here)


def on_the_way_up(outlook: Outlook, drift: np.ndarray, start: np.ndarray) -> Iterator[Probe]:
    """Probe ever higher levels of the species that are rising or may yet, until they would fall.

    `drift` is the mean at the limit, and `start` has the logarithms of the starts.
    """
    response, species = outlook.response, outlook.limit.dynamics.species
    arrived, columns = response.shift(outlook.limit), np.arange(drift.shape[1])
    lifted = (outlook.rising | outlook.unexplored) & (columns < species)
    several = lifted.sum(axis=1, keepdims=True) > 1
    top = outlook.limit.coordinates.max(axis=1)
    for group in (lifted, *(lifted & several & (columns == j) for j in range(species))):
        # A species in a deep trough is first brought within sight of where it started.
        deficit = np.where(group, start - top - 20, np.inf).min(axis=1, keepdims=True).clip(0, 1e15)
        index = np.flatnonzero(group.any(axis=1))
        if len(wanders := np.flatnonzero((group & outlook.unexplored).any(axis=1))):
            rung = outlook.limit.at(wanders).moved(-WIDEST_GAP * group[wanders])
            yield wanders, response.at(wanders).shift(rung) - arrived[wanders]
        heights = RUNGS_UP
        while heights and len(index):
            moves = (group[index] * (deficit[index] + height) for height in heights)
            shifts, going = _next_shifts(outlook, index, moves), np.ones(len(index), bool)
            for shift in shifts - arrived[index]:
                if going.any():
                    yield index[going], shift[going]
                rates = apply(response.matrix[index], drift[index] + shift)
                going &= (group[index] & (rates > -3 * np.abs(drift[index]))).any(axis=1)
            heights, index = heights[len(shifts) :], index[going]


def as_variables_move(outlook: Outlook) -> Iterator[Probe]:
    response, limit = outlook.response, outlook.limit
    for j in range(limit.dynamics.species, limit.dynamics.states):
        if len(index := np.flatnonzero(outlook.movement[:, j])):
            own, here = response.at(index), limit.at(index)
            move = outlook.movement[index] * (np.arange(limit.dynamics.states) == j)
            for share in (1, 0.03, 0.001):
                for way in (move, np.where(outlook.unexplored[index], -move, move)):
                    yield index, own.shift(here.moved(share * way)) - own.shift(here)


def as_the_forcing_changes(outlook: Outlook, unseen_period: np.ndarray) -> Iterator[Probe]:
    """Probe later times, for forcing that drifts and for seasons that the window missed.

    `unseen_period` is, for each experiment, the period of a season too long for the window, or 0.
    """
    response, limit = outlook.response, outlook.limit
    if forcing_of(limit.dynamics).drifts:
        now, everyone = limit.moved(WIDEST_GAP * outlook.rank), np.arange(len(outlook.rank))
        arrived = response.shift(now)
        for era in ERAS[:-1]:
            yield everyone, response.shift(replace(now, eras=now.times * era)) - arrived
    if len(index := np.flatnonzero(unseen_period)):
        own, here = response.at(index), limit.at(index)
        for phase in np.arange(1, 8) / 8:
            later = replace(here, times=here.times + phase * unseen_period[index, None])
            yield index, own.shift(later) - own.shift(here)
