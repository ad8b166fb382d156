"""Find which species can be absent together, by trying the equations at states and times of all
sizes, with some species vanishing.

An absent species is *fed* if the equations lift it off 0, as recruitment does. The absence of a set
of species *lasts* if none of them is fed while all of them are absent.
"""

from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import ZERO, evaluate
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.switch_times import between_switches, switches_of

# The equations are tried at the initial values times these factors, so that no choice of units
# hides a term.
SCALES = 10.0 ** np.array([0, 0, 0, -1, 1, -3, 3, -6, 6, -9, 9, -15, 15])
TIMES_AT_EACH_SCALE = 4
# Vanishing species are scaled by each of these in turn. They are powers of two, so that both trials
# are rounded alike.
TINY, TINIER = 2.0**-130, 2.0**-260


def trial_states(
    dynamics: Dynamics, points: np.ndarray, t_end: float
) -> tuple[np.ndarray, np.ndarray]:
    """States to try, over (state, point, sample), and their times, over (point, sample).

    The samples run through the SCALES, and do so several times if the equations depend on time.
    """
    n, species, switches = dynamics.states, dynamics.species, bool(switches_of(dynamics))
    scales = np.tile(SCALES, TIMES_AT_EACH_SCALE + switches if dynamics.forced else 1)
    random = np.random.default_rng(0).uniform(size=(n + 1, 1, len(scales)))
    start = np.where(points[:, :n] == 0, 1.0, np.abs(points[:, :n])).clip(1e-15, 1e15).T[..., None]
    x = start * (0.2 + random[:n]) * scales
    x[species:] = points[:, species:n].T[..., None] + start[species:] * (4 * random[species:n] - 2)
    times = np.tile(random[n] * t_end, (len(points), 1))
    if switches:  # random times would miss a term that is switched on only briefly
        times[:, -len(SCALES) :] = between_switches(dynamics, points, t_end, len(SCALES))
    return x, times


class Sizes(NamedTuple):
    """The sizes per head of what changes each species. Each is the largest in any regime.

    The arrays are over (trial, point, species, sample), where the two trials are at TINY and
    TINIER.
    """

    gain: np.ndarray  # by the drift or by jumps
    loss: np.ndarray
    noise: np.ndarray
    lump: np.ndarray  # the effect of one jump
    bite: np.ndarray  # the loss in one jump

    @property
    def largest(self) -> np.ndarray:
        return np.max([self.gain, self.loss, self.noise], axis=0)


def unbounded(sizes: np.ndarray, factor: float = 1.5) -> np.ndarray:
    """Over (point, species): whether one of the `Sizes` grows by over `factor` from TINY to TINIER.

    Between those, ln(1/x) grows by a factor 2, and a power of 1/x by far more.
    """
    return (sizes[1] / factor > sizes[0]).any(axis=2)


@np.errstate(all="ignore")
def sizes_per_head(
    dynamics: Dynamics,
    points: np.ndarray,
    t_end: float,
    vanishing: np.ndarray,
    asked: np.ndarray,
    gone: np.ndarray | None = None,
) -> Sizes:
    """The `Sizes` of the `asked` species, as the `vanishing` ones tend to 0.

    Species that are `gone` are exactly 0. All three are masks over (point, species).
    """
    n, (ordinary, times) = dynamics.states, trial_states(dynamics, points, t_end)
    if gone is not None:
        ordinary[: dynamics.species] *= ~gone.T[..., None]
    vanishes = np.pad(vanishing, [(0, 0), (0, n - dynamics.species)]).T[..., None]
    sizes = Sizes(*np.zeros((len(Sizes._fields), 2, *asked.shape, times.shape[1])))
    for i, tiny in enumerate((TINY, TINIER)):
        x = np.where(vanishes, tiny, 1.0) * ordinary
        values = dynamics.bind(x, points[:, n:].T[..., None], times)
        for j in np.flatnonzero(asked.any(axis=0)).tolist():
            for own in dynamics.cases:
                for size, amount in zip(sizes, _amounts(own, j, values), strict=True):
                    for value in amount:
                        size[i, :, j] = np.fmax(size[i, :, j], value / x[j])
    return sizes


def _amounts(dynamics: Dynamics, j: int, values: dict[str, Any]) -> tuple[list[Any], ...]:
    """For each field of `Sizes`, the values of which it is the largest, before division by x."""
    shocks = [[evaluate(node, values) for node in shock[1:]] for shock in dynamics.shocks[j]]
    changes = [evaluate(dynamics.drift[j], values), *(often * much for often, much in shocks)]
    effects = [np.where(often > 0, much, 0.0) for often, much in shocks]
    noise = [np.abs(evaluate(g, values)) for g in dynamics.diffusion[j] if g != ZERO]
    return changes, [-u for u in changes], noise, list(map(np.abs, effects)), [-u for u in effects]


def rare_sets(
    dynamics: Dynamics,
    points: np.ndarray,
    t_end: float,
    never: np.ndarray | None = None,
    turn: int = 0,
) -> np.ndarray:
    """For each species, a minimal set that includes it and whose absence lasts.

    The result is a mask over (point, species, member). The set is empty for a species that cannot
    be rare, such as one with constant recruitment. Where there is a choice, species that could be
    absent alone are dropped from the set first: exposed hosts are rare together with the infectious
    ones, not with the susceptible ones. `turn` rotates that order, so it may give another set. The
    species in `never` are absent throughout.
    """
    n, each = dynamics.species, np.arange(len(points))
    never = np.zeros((len(points), n), bool) if never is None else never

    def lasting(absent: np.ndarray) -> np.ndarray:
        return stays_absent(dynamics, points, t_end, absent | never) & ~never

    single = np.eye(n, dtype=bool)
    alone = np.stack([lasting(np.tile(row, (len(points), 1))).any(axis=1) for row in single], 1)
    largest = lasting(np.ones((len(points), n), bool))
    order = np.roll(np.argsort(~alone, axis=1, kind="stable"), -turn, axis=1)
    sets = np.zeros((len(points), n, n), bool)
    for j in range(n):
        members = np.where(alone[:, [j]], single[j], largest & largest[:, [j]])
        for candidate in order.T if (members.sum(axis=1) > 1).any() else ():
            smaller = members.copy()
            smaller[each, candidate] = False
            smaller = lasting(smaller)
            members = np.where(smaller[:, [j]], smaller, members)
        sets[:, j] = members
    return sets


def stays_absent(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray
) -> np.ndarray:
    """Over (point, species): the largest part of a set of absent species that stays absent."""
    while (fed := is_fed(dynamics, points, t_end, absent)).any():
        absent = absent & ~fed
    return absent


def never_present(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """A mask over (point, species) of the species that start at 0 and are never fed."""
    return stays_absent(dynamics, points, t_end, points[:, : dynamics.species] == 0)


def is_fed(dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray) -> np.ndarray:
    """A mask over (point, species) of the `absent` species that are fed.

    A species is fed if its gain per head is unbounded as all the absent ones vanish. Neither noise
    nor a loss feeds a species.
    """
    return absent & unbounded(sizes_per_head(dynamics, points, t_end, absent, absent).gain)


def is_bounded(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """Over (point, species): whether the gain, loss and noise per head of each `asked` species stay
    bounded as the `absent` ones vanish. A term that is divided by an absent species does not."""
    return ~unbounded(sizes_per_head(dynamics, points, t_end, absent, asked).largest)


def is_frozen(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray
) -> np.ndarray:
    """A mask over (point, species) of the species that stop changing once the `absent` are gone."""
    small, smaller = sizes_per_head(dynamics, points, t_end, absent, ~absent).largest
    return ~absent & ~(smaller > 1e-6 * small).any(axis=2)
