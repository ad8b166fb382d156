"""Which species can be absent together, as the equations stand at each point."""

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import evaluate

# The equations are tried at the start times these factors, so that no unit hides a term.
SCALES = 10.0 ** np.array([0, 0, 0, -1, 1, -3, 3, -6, 6, -9, 9, -15, 15])
TIMES_AT_EACH_SCALE = 4
# Powers of two, so that both are rounded alike.
TINY, TINIER = 2.0**-130, 2.0**-260


def rare_sets(
    dynamics: Dynamics,
    points: np.ndarray,
    t_end: float,
    never: np.ndarray | None = None,
    turn: int = 0,
) -> np.ndarray:
    """Over (point, species, member): a minimal set with that species whose absence lasts.

    The set is empty for a species that cannot be rare, such as one with constant recruitment.
    Where there is a choice, species that could be absent alone are left out first: exposed hosts
    are rare together with the infectious ones, not with the susceptible ones. The species in
    `never` are absent throughout. Each `turn` puts another species first among those left out.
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
    while (fed := absent & ~is_bounded(dynamics, points, t_end, absent, absent)).any():
        absent = absent & ~fed
    return absent


def never_present(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """Over (point, species): those that start at 0, and that nothing feeds."""
    return stays_absent(dynamics, points, t_end, points[:, : dynamics.species] == 0)


def is_bounded(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """Whether the drift and noise per head of each `asked` species stay bounded as the absent
    ones vanish. They do not if it is fed, or if it is divided by an absent one."""
    small, smaller = _sizes_per_head(dynamics, points, t_end, absent, asked)
    return ~(smaller / 1.5 > small).any(axis=2)


def is_frozen(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray
) -> np.ndarray:
    """Over (point, species): those that nothing changes once the absent ones are gone."""
    small, smaller = _sizes_per_head(dynamics, points, t_end, absent, ~absent)
    return ~absent & ~(smaller > 1e-6 * small).any(axis=2)


def _sizes_per_head(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """Over (size of the absent ones, point, species, sample)."""
    n, species = dynamics.states, dynamics.species
    scales = np.tile(SCALES, TIMES_AT_EACH_SCALE if dynamics.forced else 1)
    random = np.random.default_rng(0).uniform(size=(n + 1, 1, len(scales)))
    start = np.where(points[:, :n] == 0, 1.0, np.abs(points[:, :n])).clip(1e-15, 1e15).T[..., None]
    ordinary = start * (0.2 + random[:n]) * scales
    ordinary[species:] = points[:, species:n].T[..., None] + start[species:] * (
        4 * random[species:n] - 2
    )
    vanishing = np.pad(absent, [(0, 0), (0, n - species)]).T[..., None]
    sizes = np.zeros((2, *absent.shape, len(scales)))
    for size, tiny in zip(sizes, (TINY, TINIER), strict=True):
        x = np.where(vanishing, tiny, 1.0) * ordinary
        values = dynamics.bind(x, points[:, n:].T[..., None], random[n] * t_end)
        for j in np.flatnonzero(asked.any(axis=0)):
            for node in (dynamics.drift[j], *dynamics.diffusion[j]):
                with np.errstate(over="ignore"):
                    size[:, j] = np.fmax(size[:, j], np.abs(evaluate(node, values)) / x[j])
    return sizes
