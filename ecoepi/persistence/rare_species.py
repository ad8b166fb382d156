"""Choose who is held rare along with an invader, and measure the drifts of those species.

Points that differ only in parameters that cannot move the residents, called *idle*, share one
simulation. It starts from a *stand-in* row, and each point then adds its own terms to the result.
`structure/rare_limit.py` proves where that is right.

A species' *rarity* is 0 for a resident and 1 for an infinitesimal species, and each higher number
is infinitesimal beside the one before. The *pilot* is the first paths of an invasion run.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecoepi.ensemble.runs import END, MIDDLE, WindowedRun
from ecoepi.expressions.tree import evaluate
from ecoepi.solver.integrate import integrate
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.faces import starts_on_face
from ecoepi.structure.order_at_zero import drains, roughness
from ecoepi.structure.rare_limit import CONSTANT, RareLimit, rare_limit

# An idle parameter is given this value in a shared run. At 0 its term would be gone, and the
# equations might conserve a total that the real ones do not.
IDLE_VALUE = 2.0**-70

Limits = list[tuple[RareLimit, np.ndarray]]  # each with the invasions for which it holds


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
        """Integrals of the drift of ln x, over (run, path, mark, species). Those that are
        not `wanted`, over (run, species), may be NaN."""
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
        """Whether each drift is a constant that needs no run, over (run, species)."""
        return _constant(self._limits(starts, rarity)[1], rarity.shape)

    def _limits(self, starts: np.ndarray, rarity: np.ndarray) -> tuple[np.ndarray, Limits]:
        """The row that is run in place of each start, and the limits that allow it."""
        shared, limits = starts.copy(), []
        kinds, kind_of = np.unique(rarity, axis=0, return_inverse=True)
        for number, kind in enumerate(kinds.tolist()):
            if limit := rare_limit(self.run.stepper.dynamics, tuple(kind)):
                index = np.flatnonzero(kind_of == number)
                stand_ins, valid = self._stand_ins(limit, starts[index])
                shared[index[valid]] = stand_ins[valid]
                limits.append((limit, index[valid]))
        return shared, limits

    def _stand_ins(self, limit: RareLimit, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A stand-in row with the same residents for each start, and whether it may be used.

        It may not if a species can reach 0, since a resident at 0 is no longer more common than the
        rare species. Nor may it if a total is conserved, since that ties the species to each other.
        """
        dynamics, rows = self.run.stepper.dynamics, starts.copy()
        rows[:, list(limit.linear)] = 1.0
        rows[:, [dynamics.states + i for i in limit.idle]] = IDLE_VALUE
        valid = limit.holds(dynamics, starts)
        for array in (starts, rows):
            valid &= ~(roughness(dynamics, array) + drains(dynamics, array)).any(axis=1)
            valid &= ~kept_totals(dynamics, array).any(axis=(1, 2))
        return rows, valid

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
        ours, theirs = dynamics.constants(starts), dynamics.constants(shared)
        for j, terms in limit.linear.items():
            if j in limit.constant:
                drift[..., j] = evaluate(terms[CONSTANT], ours).reshape(-1, 1, 1) * spans
                continue
            for state, term in terms.items():
                lacking = np.reshape(evaluate(term, ours) - evaluate(term, theirs), (-1, 1, 1))
                drift[..., j] += lacking * (spans if state == CONSTANT else levels[..., state])
        return drift


SIGNIFICANT = 4.0  # standard errors of the pilot: one-sided 6e-4 with 15 degrees of freedom
PILOTS_SHORTER = 8  # the runs on which the choice is first made are this many times shorter


def choose_rarity(
    pilot: RareDrift, points: np.ndarray, least: np.ndarray, never: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The start and the rarities of each invasion.

    `least` marks the species that must be rare, and `never` those that stay at 0.

    The choice takes up to three runs. So it is made on short ones, and stands if the pilot, which
    is needed anyway, bears it out. Only the other choices are made again on whole pilots.
    """
    run = pilot.run
    short = replace(run, steps=run.steps // PILOTS_SHORTER, burn_in=run.burn_in // PILOTS_SHORTER)
    starts, rarity, behind = _choose(RareDrift(short, pilot.paths), points, least, never)
    drift, rare = pilot(starts, rarity, np.ones(least.shape, bool)), rarity > 0
    doubted = ((_falls(drift) != rare) & (least == 0)).any(axis=1)
    doubted |= (_behind(drift, rare) != behind).any(axis=(1, 2))
    if doubted.any():
        chosen = _choose(pilot, points[doubted], least[doubted], never[doubted])
        starts[doubted], rarity[doubted] = chosen[:2]
    return starts, rarity


def _choose(
    drift: RareDrift, points: np.ndarray, rarity: np.ndarray, never: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose the starts and rarities from the runs of `drift`.

    The third result says which species were put behind which, as `_behind` does.
    """
    dynamics, everyone = drift.run.stepper.dynamics, np.ones(rarity.shape, bool)
    starts = starts_on_face(dynamics, points, rarity > 0, never)[0]

    # Residents that die out without the invader are rare along with it.
    wider = np.maximum(rarity, _falls(drift(starts, rarity, rarity == 0)))
    others, possible = starts_on_face(dynamics, points, wider > 0, never)
    starts[possible], rarity = others[possible], np.where(possible[:, None], wider, rarity)

    # A rare species that falls behind another ends up negligible beside it. Near a discontinuity of
    # the rate, getting there takes arbitrarily long. So the species is started negligible, provided
    # that it then still falls behind.
    behind = _behind(drift(starts, rarity, everyone), rarity > 0)
    ranked = rarity + behind.sum(axis=2)
    confirmed = (_behind(drift(starts, ranked, everyone), rarity > 0) | ~behind).all(axis=(1, 2))
    return starts, np.where(confirmed[:, None], ranked, rarity), behind & confirmed[:, None, None]


def _falls(drift: np.ndarray) -> np.ndarray:
    """Whether ln x falls in both halves of the window, and is not levelling off."""
    halves = np.ascontiguousarray(np.moveaxis(drift[:, :, [MIDDLE, END]], (2, 1), (0, -1)))
    with np.errstate(all="ignore"):
        mean, error = halves.mean(axis=-1), halves.std(axis=-1, ddof=1) / np.sqrt(drift.shape[1])
        return (mean + SIGNIFICANT * error < -1e-3).all(axis=0) & (mean[1] < 0.75 * mean[0])


def _behind(drift: np.ndarray, rare: np.ndarray) -> np.ndarray:
    """Over (run, species, other): whether one rare species falls relative to another."""
    falls = np.stack([_falls(drift - drift[..., [k]]) for k in range(rare.shape[1])], axis=2)
    return falls & rare[:, :, None] & rare[:, None, :]
