"""How fast a species' noise and losses vanish with it, which decides whether it can reach 0.

ln x cannot fall without limit in a finite time if they vanish at least as fast as x does. A
species whose noise vanishes more slowly, as sqrt(x) does, or not at all, is called *rough*.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ecoepi.expressions.tree import ZERO, Node
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.order_at_zero import SAME_POWER, Near, near_zero, vanishing

LINEAR = 1 - SAME_POWER  # a lower power of x vanishes more slowly than x
SCALES = np.array([1.0, 1e-6, 1e6])  # the sizes at which the other states and the time are tried
UNFED, FED = 1.0, 2.0


def _forms(dynamics: Dynamics, points: np.ndarray, j: int | None) -> dict[str, Near]:
    """The form of each name as species j vanishes, over (point, sample).

    If j is None, all species and their delayed values vanish together.
    """
    count = dynamics.states + len(dynamics.delays)
    random = np.random.default_rng(0).uniform(0.1, 0.9, (count + 1, 1, len(SCALES))) * SCALES
    values = dynamics.bind(random[:-1], points[:, dynamics.states :].T[..., None], random[-1])
    known = {name: Near(value, varies=name[0] != "p") for name, value in values.items()}
    every = (i for i in range(count) if dynamics.state_of(f"x{i}") < dynamics.species)
    return known | {f"x{i}": vanishing(values[f"x{i}"]) for i in (every if j is None else [j])}


def _anywhere(mask: np.ndarray) -> np.ndarray:
    """Over (point,), or (1,) if the parameters do not matter: whether it holds at any sample."""
    return np.asarray(np.atleast_2d(mask).any(axis=1))


def _rough_noises(
    dynamics: Dynamics, points: np.ndarray
) -> Iterator[tuple[int, Node, Near, np.ndarray]]:
    """Yield each noise that at some points vanishes more slowly than its species does.

    Each item has the number of the species, the coefficient, its form, and a mask of those points.
    """
    for j in range(dynamics.species):
        known = _forms(dynamics, points, j)
        for g in dict.fromkeys(g for case in dynamics.cases for g in case.diffusion[j]):
            if (
                g != ZERO
                and (where := _anywhere((near := near_zero(g, known)).lead < LINEAR)).any()
            ):
                yield j, g, near, where


@np.errstate(all="ignore")
def roughness(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): 0 for a species that is not rough, and otherwise a power p above 0.

    The variance per capita is proportional to x^-p near 0, apart from any noise that remains at 0
    itself.
    """
    rough, power = np.zeros((2, len(points), dynamics.species))
    for j, _, near, where in _rough_noises(dynamics, points):
        rough[:, j] += where
        order = np.atleast_2d(np.where(near.value == 0, near.order, near.order / 2))
        slow = (order > SAME_POWER) & (order < LINEAR)
        power[:, j] = np.maximum(power[:, j], np.where(slow, 2 - 2 * order, 0.0).max(axis=1))
    return np.where(rough > 0, np.where(power > 0, power, 1.0), 0.0)


@np.errstate(all="ignore")
def has_outside_noise(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether it has a noise that stays when all species vanish."""
    result = np.zeros((len(points), dynamics.species), bool)
    for j, g, _, where in _rough_noises(dynamics, points):
        lead = near_zero(g, _forms(dynamics, points, None)).lead
        result[:, j] |= where & _anywhere(lead < SAME_POWER)
    return result


@functools.lru_cache(64)
def usually_drains(dynamics: Dynamics) -> bool:
    """Whether `drains` finds any species at a few random points with parameters between 0 and 1.

    The answer is cached, so this is a quick first check.
    """
    width = dynamics.states + dynamics.parameters
    return bool(drains(dynamics, np.random.default_rng(0).uniform(size=(16, width))).any())


@np.errstate(all="ignore")
def drains(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether the drift alone may take the species to 0 in a finite time.

    The value is 0 if it cannot. Otherwise it is FED if the drift at 0 is positive in some states or
    at some times, and UNFED if not.
    """
    result, fed = np.zeros((2, len(points), dynamics.species), bool)
    for case, j in itertools.product(dynamics.cases, range(dynamics.species)):
        near = near_zero(case.drift[j], _forms(dynamics, points, j))
        result[:, j] |= _anywhere((near.value < 0) | (near.order < LINEAR))
        fed[:, j] |= _anywhere(~(near.value <= 0))
    return result * np.where(fed, FED, UNFED)
