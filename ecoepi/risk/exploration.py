"""Push each coordinate far up and far down, to find the routes to death and the traps.

A species may die by way of another's collapse, which splitting on its own level would never find.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.risk.plain_paths import PlainPaths
from ecoepi.risk.population import Subject
from ecoepi.risk.splitting import WeightedEnsemble
from ecoepi.risk.survival import Round
from ecoepi.risk.traps import Trap, with_absorptions

# The fewest stages, and the most: usually, and where the paths relax far sooner than the run ends.
FEWEST_STAGES, USUAL_STAGES, MOST_STAGES = 16, 160, 1200
ROUGH_STAGES = 48  # where the paths have all died, and only traps are sought
FEWEST_BINS = 18
MOVES = 6000
RELEASED_EVERY = 4  # bins
PATIENCE = 16  # a released walker is trapped after this many times the plain paths' whole run
LOOKS = 5  # at the released walkers, for each doubling of the time
REPEATS = 3

Direction = tuple[int, int]  # a row of `Population.coordinates`, and 1 for up or -1 for down
DOWN = [(0, -1)] * 2  # the first directions


@dataclass(frozen=True)
class Exploration:
    round: Round
    doomed: float  # the weight that died after its release, as a mean over the replicates
    latest: float  # the time by which most of the doomed weight had died
    traps: list[Trap]
    run: Callable[[], WeightedEnsemble]  # the same again, with fresh noise

    def repeated(self) -> Self:
        """With the deadliest of some new runs. A route to death shows again, and luck does not."""
        rounds = (Round.of(self.run()) for _ in range(REPEATS))
        return replace(self, round=max(rounds, key=lambda r: r.dead))


def directions_of(subject: Subject) -> list[Direction]:
    """The past follows from the states, and a regime is entered by leaving another."""
    states, regimes = len(subject.states), len(subject.dynamics.chain or ())
    others = [(row, sign) for row in range(1, states) for sign in (-1, 1)]
    return [*DOWN, (0, 1), *others, *((row, 1) for row in range(states, states + regimes))]


def explore(
    paths: PlainPaths,
    directions: list[Direction],
    horizon: float,
    depth: float,
    releases: bool = True,
    density: int = 3,
) -> Exploration:
    """Run a replicate in each direction, and then release its walkers as plain paths.

    `density` is the number of bins for each e-fold of the depth.
    """
    subject, (rows, signs) = paths.subject, np.transpose(directions)
    # A coordinate of a small scale is magnified, so that its differences are not taken for ties.
    seen = paths.windows[0].levels
    spread = (np.fmax.reduce(seen, axis=(0, 2)) - np.fmin.reduce(seen, axis=(0, 2)))[rows]
    signs = signs / np.where(spread > 0, np.minimum(spread, 1), 1)

    def danger(coordinates: np.ndarray, replicates: np.ndarray, step: int) -> np.ndarray:
        own = coordinates[rows[replicates], np.arange(len(replicates))]
        return np.asarray(own * signs[replicates])

    most = max(subject.most_walkers // (2 * len(rows)), FEWEST_BINS)
    bins = min(round(density * depth), most)
    shortest = horizon / ROUGH_STAGES
    if paths.living.any() or not releases:
        shortest = min(horizon / USUAL_STAGES, paths.relaxation_time() / FEWEST_STAGES)
    limits = max(shortest, horizon / MOST_STAGES, 2), max(horizon / FEWEST_STAGES, 2)

    def run() -> WeightedEnsemble:
        ensemble = WeightedEnsemble(
            subject, danger, len(rows), bins, depth, limits[0], limits, MOVES / horizon
        )
        ensemble.run_until(horizon)
        return ensemble

    round_ = Round.of(ensemble := run())
    doomed, latest, traps = _release(paths, ensemble) if releases else (0, 0, [])
    return Exploration(round_, doomed, latest, traps, run)


def _release(paths: PlainPaths, ensemble: WeightedEnsemble) -> tuple[float, float, list[Trap]]:
    """Follow some walkers until each has died, has come back to the bulk, or counts as trapped."""
    subject, population, start = paths.subject, ensemble.population, ensemble.step
    chosen = np.s_[:, subject.random.integers(RELEASED_EVERY) : ensemble.bins : RELEASED_EVERY]
    weights = ensemble.weights[chosen].ravel() * RELEASED_EVERY
    replicates, walkers = ensemble.replicate[chosen].ravel(), np.arange(len(weights))
    places = population.resample(ensemble.places[chosen].ravel())
    ends, wait = np.full(len(weights), math.inf), max(ensemble.stage, 2.0)
    for side in population.sides:
        side.wind_clocks(subject.random.exponential(size=side.clock_rates().shape))
    while True:
        goes_on = population.living[0]
        if paths.living.any():
            goes_on = goes_on & ~paths.is_in_the_bulk(population.coordinates()[: subject.present])
        walkers, places = (u[goes_on[places] & (weights[walkers] > 0)] for u in (walkers, places))
        if not len(walkers) or population.step > start + PATIENCE * max(paths.step, start):
            break
        places = population.resample(places)
        ends[walkers] = population.advance(2 * math.ceil(wait / 2))[0][0, places]
        wait = max(wait, (population.step - start) / LOOKS)

    def by_replicate(which: np.ndarray) -> np.ndarray:
        return np.bincount(replicates[which], weights[which], ensemble.replicates)

    died, latest = ends < math.inf, 0.0
    if died.any():
        latest = float(np.quantile(ends[died], 0.9, weights=weights[died], method="inverted_cdf"))
    # The heaviest trapped walker stands for all those that lack the same species.
    points, traps = population.points()[places], []
    lacking = (points[:, subject.states] == 0) @ 2.0 ** np.arange(len(subject.states))
    for kind in np.unique(lacking):
        alike = np.flatnonzero(lacking == kind)
        traps.append(
            Trap(points[alike[weights[walkers[alike]].argmax()]], by_replicate(walkers[alike]))
        )
    return float(by_replicate(died).mean()), latest, with_absorptions(subject, traps)
