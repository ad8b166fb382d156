"""Find which species can be absent together.

An absent species is *fed* if the equations lift it off 0, as recruitment does. The absence of a set
of species *lasts* if none of them is fed while all of them are absent.
"""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import ZERO
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.cohorts import cohorts
from ecoepi.structure.counts import are_counts, are_immortal, fed_by_reactions
from ecoepi.structure.order_at_zero import SAME_POWER, Near, near_zero, product, quotient, vanishing
from ecoepi.structure.trial_states import trial_states


class Orders(NamedTuple):
    """The orders at zero, per capita, of what changes each species. Below 0 it is unbounded.

    The arrays are over (point, species), and have the lowest order in any regime, state and time.
    """

    gain: np.ndarray  # by the drift or by jumps
    loss: np.ndarray
    noise: np.ndarray
    lump: np.ndarray  # the effect of one jump
    bite: np.ndarray  # the loss in one jump
    # Over (point, species, sample): the limit of the largest share that one jump takes.
    share_taken: np.ndarray

    @property
    def lowest(self) -> np.ndarray:
        return np.min([self.gain, self.loss, self.noise], axis=0)


@np.errstate(all="ignore")
def orders_per_capita(
    dynamics: Dynamics,
    points: np.ndarray,
    t_end: float,
    leaving: np.ndarray,
    asked: np.ndarray,
    gone: np.ndarray | None = None,
) -> Orders:
    """The `Orders` of the `asked` species, as the `leaving` ones tend to 0.

    Species that are `gone` are exactly 0. All three are masks over (point, species).
    """
    n, (x, times) = dynamics.states, trial_states(dynamics, points, t_end)
    if gone is not None:
        x[: dynamics.species] *= ~gone.T[..., None]
    values = dynamics.bind(x, points[:, n:].T[..., None], times)
    known = {name: Near(value) for name, value in values.items()}
    for name in (name for name in values if name[0] == "x"):
        if (j := dynamics.state_of(name)) < dynamics.species and leaving[:, j].any():
            known[name] = vanishing(x[j], leaving[:, [j]] & (x[j, :, :1] != 0))
    orders = Orders._make(
        [*np.full((5, *asked.shape), np.inf), np.zeros((*asked.shape, times.shape[1]))]
    )

    def note(order: np.ndarray, near: Near, sign: int = 0, where: Any = True) -> None:
        """Lower `order` to that of a term, where the term has that sign. 0 stands for either."""
        size = sign * near.leading if sign else np.abs(near.leading)
        counts = np.broadcast_to((size > 0) & (size < np.inf) & where, times.shape)
        np.fmin(order, np.where(counts, near.lead, np.inf).min(axis=1), out=order)

    for j, case in itertools.product(np.flatnonzero(asked.any(axis=0)).tolist(), dynamics.cases):
        changes = [quotient(near_zero(case.drift[j], known), known[f"x{j}"])]
        for g in (g for g in case.diffusion[j] if g != ZERO):
            note(orders.noise[:, j], quotient(near_zero(g, known), known[f"x{j}"]))
        # A cohort's pulses take away the individuals of the start, which a rare one never had.
        for shock in () if j in (u.state for u in cohorts(dynamics)) else case.shocks[j]:
            often = near_zero(shock.frequency, known)
            much = quotient(near_zero(shock.effect, known), known[f"x{j}"])
            changes.append(product(often, much))
            note(orders.lump[:, j], much, where=often.leading > 0)
            note(orders.bite[:, j], much, -1, where=often.leading > 0)
            taken = np.where(often.leading > 0, -much.limit, 0.0)
            orders.share_taken[:, j] = np.fmax(orders.share_taken[:, j], taken)
        for change in changes:
            note(orders.gain[:, j], change, 1)
            note(orders.loss[:, j], change, -1)
    return orders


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
        return may_be_lost(dynamics, points, t_end, absent, never)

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


def may_be_lost(
    dynamics: Dynamics, points: np.ndarray, t_end: float, species: np.ndarray, never: np.ndarray
) -> np.ndarray:
    """The largest part of some `species` whose absence can begin, and then lasts."""
    if dynamics.counts:
        species = species & ~are_immortal(dynamics, points, t_end)
    return stays_absent(dynamics, points, t_end, species | never) & ~never


def never_present(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """A mask over (point, species) of the species that start at 0 and are never fed."""
    return stays_absent(dynamics, points, t_end, points[:, : dynamics.species] == 0)


def is_fed(dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray) -> np.ndarray:
    """A mask over (point, species) of the `absent` species that are fed.

    A species is fed if its gain per capita is unbounded as all the absent ones vanish. Neither
    noise nor a loss feeds a species.
    """
    if not dynamics.reactions:
        return absent & (orders_per_capita(dynamics, points, t_end, absent, absent).gain < 0)
    others = replace(dynamics, jumps=tuple(jump for jump in dynamics.jumps if not jump.gate))
    orders = orders_per_capita(others, points, t_end, absent, absent, absent & are_counts(dynamics))
    return absent & ((orders.gain < 0) | fed_by_reactions(dynamics, points, t_end, absent))


def is_bounded(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """Over (point, species): whether the gain, loss and noise per capita of each `asked` species
    stay bounded as the `absent` ones vanish. A term that is divided by an absent species does
    not."""
    return orders_per_capita(dynamics, points, t_end, absent, asked).lowest >= 0


def is_frozen(
    dynamics: Dynamics, points: np.ndarray, t_end: float, absent: np.ndarray
) -> np.ndarray:
    """A mask over (point, species) of the species that stop changing once the `absent` are gone."""
    orders = orders_per_capita(dynamics, points, t_end, absent, ~absent)
    return ~absent & (orders.lowest > SAME_POWER)
