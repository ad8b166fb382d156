"""Find which species can be absent together, at each point.

An absent species is *fed* if the equations lift it off 0, as recruitment does. The absence of a set
of species *lasts* if none of them is fed while all of them are absent.
"""

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.probing import sizes_per_head, unbounded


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
