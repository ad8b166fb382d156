"""What exact reactions can do to small numbers of individuals.

A count does not tend to 0. It is 1 and then 0, so its rates are tried at whole numbers, and not as
limits. `gone` marks the species that are absent, and every mask is over (point, species).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.tree import ZERO, evaluate
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.trial_states import at_every_scale, trial_states

FEW = 4  # a count must be able to lose one individual at each of the numbers up to this


def are_counts(dynamics: Dynamics) -> np.ndarray:
    """Over (species,)."""
    return np.isin(np.arange(dynamics.species), dynamics.counts)


class _Trials:
    def __init__(
        self, dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray
    ) -> None:
        self.dynamics, self.points = dynamics, points
        self.x, self.times = trial_states(dynamics, points, t_end)
        self.x[dynamics.counts] = np.ceil(self.x[dynamics.counts])
        self.x[: dynamics.species] *= ~gone.T[..., None]

    @np.errstate(all="ignore")
    def tried(self, r: int, numbers: Mapping[int, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Whether reaction r can happen, over (point, sample), and its changes, over (species,
        point, sample), while some species have the given `numbers`."""
        x = [numbers.get(j, row) for j, row in enumerate(self.x)]
        dynamics, each = self.dynamics, np.ones(self.times.shape)
        values = dynamics.bind(x, self.points[:, dynamics.states :].T[..., None], self.times)
        happens = np.zeros(each.shape, bool)
        for jump in (case.reactions[r] for case in dynamics.cases):
            assert jump.gate
            happens |= evaluate(jump.gate, values) * evaluate(jump.frequency, values) > 0
        effects = dynamics.reactions[r].effects[: dynamics.species]
        return happens, np.array([evaluate(effect, values) * each for effect in effects])

    def changing(self, j: int) -> Iterator[int]:
        return (r for r, jump in enumerate(self.dynamics.reactions) if jump.effects[j] != ZERO)


def fed_by_reactions(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray
) -> np.ndarray:
    trials, fed = _Trials(dynamics, points, t_end, gone), np.zeros(gone.shape, bool)
    for r in range(len(dynamics.reactions)):
        happens, changes = trials.tried(r, {})
        fed |= (happens & (changes > 0)).any(axis=2).T
    return fed


def can_vanish(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray
) -> np.ndarray:
    """The counts whose last individuals some reaction can take."""
    trials, result = _Trials(dynamics, points, t_end, gone), np.zeros(gone.shape, bool)
    for j in dynamics.counts:
        for r in trials.changing(j):
            taken = -trials.tried(r, {})[1][j]
            result[:, j] |= (trials.tried(r, {j: taken})[0] & (taken > 0)).any(axis=1)
    return result


def are_immortal(dynamics: Dynamics, points: np.ndarray, t_end: float) -> np.ndarray:
    """The counts that never fall to 0, as when they die only in pairs of which one survives."""
    nobody = np.zeros((len(points), dynamics.species), bool)
    return are_counts(dynamics) & ~can_vanish(dynamics, points, t_end, nobody)


def can_be_emptied(
    dynamics: Dynamics, points: np.ndarray, t_end: float, gone: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """Over (point,): whether the counts among the `members` can surely reach 0 together.

    They can if one of them loses individuals one by one and adds to no other, a second does so and
    adds only to the first, and so on. Losses of two at a time may keep an odd number odd.
    """
    trials, left = _Trials(dynamics, points, t_end, gone), members & are_counts(dynamics)
    alone = {j: row * ~left[:, [j]] for j, row in enumerate(trials.x[: dynamics.species])}
    losses = []
    for j in np.flatnonzero(left.any(axis=0)).tolist():
        numbers = [*range(1, FEW + 1), trials.x[j]]
        for r in trials.changing(j):
            cases = ({**others, j: number} for others in ({}, alone) for number in numbers)
            happens = np.all([at_every_scale(trials.tried(r, u)[0]) for u in cases], axis=0)
            changes = trials.tried(r, {})[1][..., 0].T
            losses.append((j, happens & (changes[:, j] == -1), changes > 0))
    for _ in dynamics.counts:
        for j, happens, gains in losses:
            left[:, j] &= ~happens | (gains & left).any(axis=1)
    return np.asarray(~left.any(axis=1))
