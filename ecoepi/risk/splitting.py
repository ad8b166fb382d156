"""A weighted ensemble (Huber and Kim 1996; Aristoff and others 2023, arXiv:2206.14943).

After each *stage* of some steps, a replicate's walkers are lined up by their danger, the most
endangered first, and their weights are laid end to end. That line is cut into *bins* whose lengths
grow geometrically. A point is drawn in each bin, and the walker under it goes on with the bin's
whole weight. So a heavy walker that has come to the front is split, light ones that have fallen
back are merged, and no weight is made or lost. That is unbiased for any order.

Arrays over (replicate, rank) are in that order. `places` says where the population keeps each one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from ecoepi.risk.population import Population, Subject
from ecoepi.tolerances import SMALLEST

# It is given the walkers' coordinates over (coordinate, walker), their replicates, and the time.
Danger = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

# The stages are made so long that the logarithm of the weight ahead of a walker changes by this
# variance. Splitting can then keep up, and yet the stops do not cost more than they gain.
MOVEMENT = 1.2
BANDS = 4  # of the line, in each of which that is measured
ADAPTED_EVERY = 4  # stages
IN_THE_BULK = 0.3  # a walker with this share of the weight ahead of it is in no special danger
# A clock that rings with a smaller chance in a stage is made to ring, in walkers of their own.
SELDOM = 0.02
# A stage is also so short that such rings bring only this share of the danger, since a second ring
# within it is not forced.
FORCED_SHARE = 0.3
FORCED_EVERY = 4  # one bin in so many gets such a walker
LOW_ONE_IN = 25  # the walkers at the lowest levels, which give a third of the sampled moves
DANGER_GRAIN = 2.0**-16  # closer dangers are a tie, so that rounding errors decide no order
LEAST_DEPTH = 6.0  # e-folds


def depth_for(hazard: float, way_out: float) -> float:
    """The bins reach down to the weight that dies in a small part of the way out of the bulk."""
    return max(LEAST_DEPTH, -math.log(hazard * max(way_out, 1) / 40))


@dataclass(frozen=True)
class Table:
    """Columns of one length, along their last axis."""

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts], -1) for f in fields(cls)))

    def __len__(self) -> int:
        return int(getattr(self, fields(self)[0].name).shape[-1])

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[..., index] for f in fields(self)))


@dataclass(frozen=True)
class Losses(Table):
    """Weight that has left the ensemble."""

    replicate: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    age: np.ndarray  # the time since the walker's ancestor left the bulk
    side: np.ndarray
    failed: np.ndarray


@dataclass(frozen=True)
class Moves(Table):
    """A sample of what walkers did in one stage. Their coordinates end with the calendar's."""

    start: np.ndarray
    end: np.ndarray
    noise: np.ndarray  # the Brownian increments, over (noise, move)
    steps: np.ndarray
    died: np.ndarray
    likelihood: np.ndarray  # how much likelier the move is than it was made to be
    replicate: np.ndarray
    time: np.ndarray
    weight: np.ndarray  # of the walker, divided by its chance to be in the sample
    age: np.ndarray


@dataclass
class WeightedEnsemble:
    subject: Subject
    danger: Danger
    replicates: int
    bins: int
    depth: float  # the bins reach down to exp(-depth) of the weight
    stage: float  # the length of the next stage
    stage_limits: tuple[float, float]
    sampling: float  # how many moves are kept for each step
    with_twins: bool = False
    losses: list[Losses] = field(default_factory=list)
    moves: list[Moves] = field(default_factory=list)
    stages: int = 0

    def __post_init__(self) -> None:
        dynamics = self.subject.dynamics
        self.forced = -(-self.bins // FORCED_EVERY) * bool(dynamics.rates or dynamics.chain)
        shape = self.replicates, self.bins + self.forced
        self.population = Population(self.subject, math.prod(shape), self.with_twins)
        self.places: np.ndarray = np.arange(math.prod(shape)).reshape(shape)
        self.replicate = self.places // shape[1]
        self.weights = np.full(shape, 1 / shape[1])
        self.left_bulk, self.dangers, self.likelihood = np.zeros((3, *shape))
        self.coordinates = self.population.coordinates()[:, self.places.ravel()]

    @property
    def step(self) -> int:
        return self.population.step

    def run_until(self, step: float, most_cost: float = math.inf) -> bool:
        """Returns whether that step was reached within the cost."""
        while self.step < step and self.subject.meter.cost < most_cost:
            steps = 2 * max(1, round(min(self.stage, step - self.step) / 2))
            self._resample(steps)
            self._advance(steps)
        return self.step >= step

    def _advance(self, steps: int) -> None:
        population, places, start = self.population, self.places.ravel(), self.coordinates
        was_living = population.living[0, places]
        ends, failed = (by_side[:, places] for by_side in population.advance(steps))
        side, lost = np.nonzero((ends < math.inf) & (self.weights.ravel() > 0))
        replicate, weight = self.replicate.ravel(), self.weights.ravel()
        left = self.left_bulk.ravel()
        time = ends[side, lost]
        self.losses.append(
            Losses(replicate[lost], time, weight[lost], time - left[lost], side, failed[side, lost])
        )
        coordinates = population.coordinates()
        if self.with_twins and (orphans := population.living[1] & ~population.living[0]).any():
            coordinates[:, orphans] = population.coordinates(1)[:, orphans]
        self.coordinates = coordinates.take(places, axis=1)

        self._sample_moves(start, steps, was_living & ~failed[0], ends[0] < math.inf)
        self.stages += 1

    def _sample_moves(
        self, start: np.ndarray, steps: int, usable: np.ndarray, died: np.ndarray
    ) -> None:
        places, weight = self.places.ravel(), self.weights.ravel()
        level, lowest = self.coordinates[0], len(places) // LOW_ONE_IN
        chances = np.where(level < np.partition(level, lowest)[lowest], LOW_ONE_IN / 2, 1.0)
        chances *= self.sampling * steps / chances.sum()
        kept = np.flatnonzero(self.subject.random.random(len(places)) < chances)
        kept = kept[usable[kept] & (weight[kept] > 0)]
        calendars = (self.subject.calendar(self.step - back)[:, None] for back in (steps, 0))
        before, after = (
            np.vstack([u[:, kept], calendar.repeat(len(kept), axis=1)])
            for u, calendar in zip((start, self.coordinates), calendars, strict=True)
        )
        self.moves.append(
            Moves(
                start=before,
                end=after,
                noise=self.population.sides[0].increments(places[kept]),
                steps=np.full(len(kept), steps),
                died=died[kept],
                likelihood=self.likelihood.ravel()[kept],
                replicate=self.replicate.ravel()[kept],
                time=np.full(len(kept), self.step),
                weight=weight[kept] / np.minimum(chances[kept], 1),
                age=self.step - self.left_bulk.ravel()[kept],
            )
        )

    def _line_up(self) -> tuple[np.ndarray, np.ndarray]:
        """Over (replicate, rank): the walkers' indices in the flat arrays, and their dangers."""
        shape, living = self.places.shape, self.population.living[:, self.places].any(axis=0)
        self.weights = self.weights * living
        with np.errstate(all="ignore"):
            danger = self.danger(self.coordinates, self.replicate.ravel(), self.step)
        safety = np.where(self.weights > 0, danger.reshape(shape) / -DANGER_GRAIN, math.inf)
        # One sort of whole numbers, whose last bits are the old rank, keeps ties in their order.
        bits, grains = shape[1].bit_length(), safety.clip(-(2.0**40), 2.0**40).astype(np.int64)
        keys = np.sort((grains << bits) + np.arange(shape[1]))
        return (keys & (2**bits - 1)) + self.replicate * shape[1], danger

    def _resample(self, steps: int) -> None:
        """Draw the walkers of the next stage."""
        (order, danger), random = self._line_up(), self.subject.random
        weights = self.weights.ravel()[order]
        ahead = np.cumsum(weights, axis=1)
        total = np.maximum(ahead[:, -1:], SMALLEST)
        effort = np.cumsum(weights / (ahead + total * math.exp(-self.depth)), axis=1)
        cuts, edges = np.linspace(0, 1, self.bins + 1), np.empty((self.replicates, self.bins + 1))
        lines = (np.hstack([np.zeros_like(total), u]) for u in (effort, ahead))
        for row, spent, reached in zip(edges, *lines, strict=True):
            row[:] = np.interp(cuts * spent[-1], spent, reached)
        weights = np.diff(edges)
        drawn = edges[:, :-1] + weights * random.random((self.replicates, 1))
        ranks = np.array(list(map(np.searchsorted, ahead, drawn)))
        parents = np.take_along_axis(order, ranks, axis=1)
        if self.stages % ADAPTED_EVERY == 1:
            self._adapt_stage(danger, danger[parents], edges[:, 1:] / total)
        left_bulk = self.left_bulk.ravel()[parents]
        left_bulk[edges[:, 1:] > IN_THE_BULK * total] = self.step
        if self.forced:
            chosen = random.integers(FORCED_EVERY) + FORCED_EVERY * np.arange(self.forced)
            real, chosen = chosen < self.bins, chosen.clip(0, self.bins - 1)
            weights = np.hstack([weights, weights[:, chosen] * real])
            parents, left_bulk = (np.hstack([u, u[:, chosen]]) for u in (parents, left_bulk))
        self.coordinates = self.coordinates.take(parents.ravel(), axis=1)
        places = self.population.resample(self.places.ravel()[parents.ravel()])
        self.places, self.left_bulk = places.reshape(parents.shape), left_bulk
        self.likelihood = self._wind_clocks(steps) if self.forced else np.ones(parents.shape)
        self.weights, self.dangers = weights * self.likelihood, danger[parents]

    @np.errstate(all="ignore")
    def _adapt_stage(self, moved: np.ndarray, danger: np.ndarray, ahead: np.ndarray) -> None:
        """Judge the last stage by how far the walkers have `moved`, in the band of the line where
        that is furthest. The band's steepness turns danger into e-folds of the weight `ahead`."""
        width = self.bins // (BANDS + 2)
        ends = np.arange(1, BANDS + 2) * width
        folds = np.diff(np.log(ahead[:, ends] + math.exp(-self.depth)))
        steepness = -folds / np.diff(danger[:, ends])
        changes = moved.reshape(self.places.shape) - self.dangers
        bands = changes[:, width : ends[-1]].reshape(-1, BANDS, width)
        # For a normal law this is the variance. It is more if some walkers move much faster.
        squares = (bands - bands.mean(axis=2, keepdims=True)) ** 2
        spreads = np.sqrt((squares * squares).mean(axis=2) / 3)
        excess = spreads * steepness**2 / MOVEMENT
        if self.forced:
            forced = self.bins + np.arange(width, ends[-1]).reshape(BANDS, -1) // FORCED_EVERY
            gains = np.exp(changes[:, forced] * steepness[..., None]) * self.likelihood[:, forced]
            excess += np.fmin(gains / FORCED_EVERY, 1).mean(axis=2) / FORCED_SHARE
        excess = np.sort(np.where(np.isfinite(excess), excess, 0), axis=0)[len(excess) // 2].max()
        shortest, longest = self.stage_limits
        self.stage = min(max(self.stage / min(max(excess, 1 / 4), 4) ** 0.5, shortest), longest)

    def _wind_clocks(self, steps: int) -> np.ndarray:
        """Give all clocks fresh draws, and return the factor on each walker's weight.

        A catastrophe that is rarer than the walkers are many would never be seen. So where a clock
        SELDOM rings, its draw is split at the hazard of one stage. The bins' walkers get the draws
        above that, and the forced walkers those below.
        """
        population, random = self.population, self.subject.random
        rates = population.sides[0].clock_rates()[:, self.places]
        hazards = np.nan_to_num(rates * steps * self.subject.stepper.dt)
        hazards = np.where(hazards < SELDOM, hazards.clip(0), 0.0)
        draws = random.exponential(size=hazards.shape)
        draws[..., : self.bins] += hazards[..., : self.bins]
        likelihood = np.exp(-hazards.sum(axis=0))
        # In a forced walker the first of those clocks to ring is drawn, and then its time.
        shares = hazards[..., self.bins :]
        whole, so_far = shares.sum(axis=0), shares.cumsum(axis=0)
        first = (so_far <= random.random(whole.shape) * whole).sum(axis=0)
        when = -np.log1p(random.random(whole.shape) * np.expm1(-whole)) / np.where(whole, whole, 1)
        is_first = np.arange(len(shares))[:, None, None] == first
        draws[..., self.bins :] = shares * when + np.where(is_first, 0.0, draws[..., self.bins :])
        likelihood[:, self.bins :] = -np.expm1(-whole) * FORCED_EVERY
        by_place = np.empty((len(draws), len(population)))
        by_place[:, self.places] = draws
        for side in population.sides:
            side.wind_clocks(by_place)
        return likelihood
