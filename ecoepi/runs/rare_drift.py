"""The drifts of rare species, simulated only where they must be, and never twice.

Points that differ only in parameters that cannot move the residents, called *idle*, share one
simulation. It starts from a *stand-in* row, and each point then adds its own terms to the result.
`model/rare_limit.py` proves where that is right.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.model.expression import evaluate
from ecoepi.model.rare_limit import CONSTANT, RareLimit, rare_limit
from ecoepi.model.totals import kept_totals
from ecoepi.model.vanishing import drains, roughness
from ecoepi.runs.runs import END, WindowedRun

# An idle parameter is given this value in a shared run. At 0 its term would be gone, and the
# equations might conserve a total that the real ones do not.
NEGLIGIBLE = 2.0**-70

Limits = list[tuple[RareLimit, np.ndarray]]  # each with the experiments for which it holds


def _constant(limits: Limits, shape: tuple[int, ...]) -> np.ndarray:
    result = np.zeros(shape, bool)
    for limit, index in limits:
        result[index] = [j in limit.constant for j in range(shape[1])]
    return result


@dataclass
class RareDrift:
    """Computes the drifts of ln x on some paths of a run, and remembers what it has simulated.

    The martingale part of ln x has mean zero, so it is left out.
    """

    run: WindowedRun
    paths: range
    level: int = 0
    brownian: np.ndarray = field(init=False)  # over (path, mark, noise), once anything has run
    # This maps each start and rarity to the integrals of the drifts and of the states.
    done: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.marks = self.run.marks(self.level)
        self.brownian = np.zeros((len(self.paths), END + 1, self.run.stepper.dynamics.noises))

    def __call__(self, starts: np.ndarray, rarity: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Integrals of the drift of ln x, over (experiment, path, mark, species). Those that are
        not `wanted`, over (experiment, species), may be NaN."""
        dynamics, (shared, limits) = self.run.stepper.dynamics, self._limits(starts, rarity)
        needed = (wanted & ~_constant(limits, rarity.shape)).any(axis=1)
        drift = np.full((len(starts), len(self.paths), END + 1, dynamics.species), np.nan)
        levels = np.full((*drift.shape[:3], dynamics.states), np.nan)
        if needed.any():
            drift[needed], levels[needed] = self._simulate(shared[needed], rarity[needed])
        for limit, index in limits:
            drift[index] = self._at_own_values(
                limit, starts[index], shared[index], drift[index], levels[index]
            )
        return drift

    def is_constant(self, starts: np.ndarray, rarity: np.ndarray) -> np.ndarray:
        """Whether each drift is a constant that needs no run, over (experiment, species)."""
        return _constant(self._limits(starts, rarity)[1], rarity.shape)

    def _limits(self, starts: np.ndarray, rarity: np.ndarray) -> tuple[np.ndarray, Limits]:
        """The row that is run in place of each start, and the limits that allow it."""
        shared, limits = starts.copy(), []
        kinds, kind_of = np.unique(rarity, axis=0, return_inverse=True)
        for number, kind in enumerate(kinds.tolist()):
            if limit := rare_limit(self.run.stepper.dynamics, tuple(kind)):
                index = np.flatnonzero(kind_of == number)
                stand_ins, sound = self._stand_ins(limit, starts[index])
                shared[index[sound]] = stand_ins[sound]
                limits.append((limit, index[sound]))
        return shared, limits

    def _stand_ins(self, limit: RareLimit, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A stand-in row with the same residents for each start, and whether it may be used.

        It may not if a species can reach 0, since a resident at 0 is no longer more common than the
        rare species. Nor may it if a total is conserved, since that ties the species to each other.
        """
        dynamics, rows = self.run.stepper.dynamics, starts.copy()
        rows[:, list(limit.linear)] = 1.0
        rows[:, [dynamics.states + i for i in limit.idle]] = NEGLIGIBLE
        sound = limit.holds(dynamics, starts)
        for own in (starts, rows):
            sound &= ~(roughness(dynamics, own) + drains(dynamics, own)).any(axis=1)
            sound &= ~kept_totals(dynamics, own).any(axis=(1, 2))
        return rows, sound

    def _simulate(self, starts: np.ndarray, rarity: np.ndarray) -> list[np.ndarray]:
        keys = [row.tobytes() for row in np.hstack([starts, rarity])]
        if new := {key: i for i, key in enumerate(keys) if key not in self.done}:
            index, marks = list(new.values()), self.marks.tolist()
            options: Any = {"rarity": rarity[index], "level": self.level, "with_brownian": True}
            result = integrate(self.run.stepper, starts[index], self.paths, marks, **options)
            # A species that has lain at 0 for all the later half has been absorbed.
            absorbed = result.absent(END) & (result.drift[:, :, END] == 0)
            drift = np.where(absorbed[:, :, None], -np.inf, result.drift)[..., : rarity.shape[1]]
            self.done.update(zip(new, zip(drift, result.integral, strict=True), strict=True))
            self.brownian = result.brownian
        return list(map(np.stack, zip(*(self.done[key] for key in keys), strict=True)))

    def _at_own_values(
        self,
        limit: RareLimit,
        starts: np.ndarray,
        shared: np.ndarray,
        drift: np.ndarray,
        levels: np.ndarray,
    ) -> np.ndarray:
        """Add the terms that the stand-ins lack."""
        dynamics = self.run.stepper.dynamics
        spans = np.diff(self.marks, prepend=0) * self.run.stepper.dt / 2.0**self.level
        own, theirs = dynamics.constants(starts), dynamics.constants(shared)
        for j, terms in limit.linear.items():
            if j in limit.constant:
                drift[..., j] = evaluate(terms[CONSTANT], own).reshape(-1, 1, 1) * spans
                continue
            for state, term in terms.items():
                lacking = np.reshape(evaluate(term, own) - evaluate(term, theirs), (-1, 1, 1))
                drift[..., j] += lacking * (spans if state == CONSTANT else levels[..., state])
        return drift
