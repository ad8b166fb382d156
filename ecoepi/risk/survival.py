"""What one run of a weighted ensemble says about survival, replicate by replicate.

Once the hazard has settled it is h = deaths / exposure over the rest of the run, and the survival
curve goes on as exp(-h t). That gives the chance of dying by any time, and the mean time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ecoepi.risk.splitting import Losses, Moves, WeightedEnsemble


def _pseudovalues(statistic: Callable[..., np.ndarray], *columns: np.ndarray) -> np.ndarray:
    """The jackknife's value for each replicate, of a statistic of the columns' means."""
    n = len(columns[0])
    without = (np.maximum(u.sum() - u, 0) / (n - 1) for u in columns)
    with np.errstate(all="ignore"):
        values = n * statistic(*(u.mean() for u in columns)) - (n - 1) * statistic(*without)
    return np.nan_to_num(values, posinf=0, neginf=0)


@dataclass(frozen=True)
class Deaths:
    """Some of a round's losses."""

    round: "Round"
    losses: Losses

    def total(self, factors: np.ndarray) -> np.ndarray:
        losses = self.losses
        return np.bincount(losses.replicate, losses.weight * factors, self.round.replicates)

    def by(self, time: float) -> np.ndarray:
        return self.total(self.losses.time <= time)

    def _lived_until(self, time: float) -> np.ndarray:
        return time - self.total((time - self.losses.time).clip(0))

    @cached_property
    def _late(self) -> np.ndarray:
        return self.total(self.losses.time > self.round.settled)

    def cumulative_hazard(self, time: float) -> np.ndarray:
        """-ln of the chance to survive until that time."""
        settled, period = self.round.settled, self.round.period
        if time <= settled:
            return _pseudovalues(lambda dead: -np.log1p(-dead), self.by(time))
        in_phase = settled + ((time - settled) % period if period else 0)
        windows = (time - in_phase) / (self.round.horizon - settled)

        def extended(dead: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
            return np.asarray(-np.log1p(-dead) - np.log1p(-late / (1 - early)) * windows)

        return _pseudovalues(extended, self.by(in_phase), self.by(settled), self._late)

    @cached_property
    def rate(self) -> np.ndarray:
        """1 over the mean time, which is the time lived so far, plus the survivors over h."""
        horizon = self.round.horizon
        lived, left = self._lived_until(horizon), 1 - self.by(horizon)
        exposure = lived - self._lived_until(self.round.settled)
        return _pseudovalues(
            lambda d, a, s, e: d / (d * a + s * e), self._late, lived, left, exposure
        )


OLDEST_SHARE = 0.95  # of the deaths, whose way from the bulk must be over before the hazard counts
NEAREST_SHARE = 0.1
STANDARD_ERRORS, STEADY = 3.0, 0.1  # a hazard may change by chance, and by this share
LEVELS = 40  # that are tried for a bound
EVEN_ENOUGH = 4.0  # the most that the replicates' mean may exceed their median, for a bound
# A bound is this many times the estimated number of visits, which already overstates their chance.
SAFETY = 10.0


def effort_of(density: float, window: float) -> float:
    """Of a replicate, as 1 over its variance. Denser bins gain more than in proportion."""
    return float(density**1.5) * window


@dataclass(frozen=True)
class Round:
    """One run. Its hazard counts from `settled` on, a whole number of seasons before its end."""

    losses: Losses
    moves: Moves
    replicates: int
    depth: float
    density: float  # bins for each e-fold
    horizon: int
    stage: float  # the mean length
    period: float
    has_twins: bool
    settled: float

    @classmethod
    def of(cls, ensemble: WeightedEnsemble, settled: float = math.inf) -> Self:
        horizon, period = ensemble.step, ensemble.subject.period
        if period and settled < horizon:
            settled += (horizon - settled) % period
        return cls(
            Losses.joined(ensemble.losses),
            Moves.joined(ensemble.moves),
            replicates=ensemble.replicates,
            depth=ensemble.depth,
            density=ensemble.bins / ensemble.depth,
            horizon=horizon,
            stage=horizon / ensemble.stages,
            period=period,
            has_twins=ensemble.with_twins,
            settled=settled,
        )

    @property
    def effort(self) -> float:
        settled = self.settled if self.settled < math.inf else 0
        return effort_of(self.density, self.horizon - settled)

    @cached_property
    def deaths(self) -> Deaths:
        return Deaths(self, self.losses[(self.losses.side == 0) & ~self.losses.failed])

    @property
    def dead(self) -> float:
        """The weight that has died by the end, as a mean over the replicates."""
        return float(self.deaths.by(math.inf).mean())

    @cached_property
    def endings(self) -> tuple[Deaths, Deaths]:
        """The deaths and failures of the walkers, and those of their twins."""
        side = self.losses.side
        return Deaths(self, self.losses[side == 0]), Deaths(self, self.losses[side == 1])

    def is_steady(self) -> bool:
        """Whether the hazard is the same in the first and the last half of the time that counts."""
        half = (self.horizon - self.settled) / 2
        if not (half := half - half % self.period if self.period else half):
            return True
        deaths = self.deaths
        early, late = (
            (deaths.by(start + half) - deaths.by(start)) / (1 - deaths.by(start + half / 2).mean())
            for start in (self.settled, self.horizon - half)
        )
        change, error = abs((late - early).mean()), (late - early).std(ddof=1) / len(late) ** 0.5
        return bool(change <= STANDARD_ERRORS * error + STEADY * (late + early).mean() / 2)

    def way_out(self, least_hazard: float, since: float) -> float:
        """How long it takes to go from the bulk to death, judged by the time `since` a step.

        Where deaths are rarer than `least_hazard`, the walkers that came nearest stand in.
        """
        losses, moves = self.deaths.losses, self.moves[self.moves.time > since]
        losses = losses[losses.time > since]
        if losses.weight.sum() > least_hazard * (self.horizon - since) * self.replicates:
            ages, weights = losses.age, losses.weight
        elif len(moves):
            ages = moves.age[moves.end[0] <= np.quantile(moves.end[0], NEAREST_SHARE)]
            weights = np.ones(len(ages))
        else:
            return self.horizon / 2
        return float(np.quantile(ages, OLDEST_SHARE, weights=weights, method="inverted_cdf"))

    def bound(self, until: float, late_span: float) -> float:
        """An upper bound for the cumulative hazard `until` a time, plus that of a settled span.

        To die, a walker must pass every level above the threshold. So the bound is the weight seen
        below the lowest level on which the replicates agree.
        """

        def counts(times: np.ndarray) -> np.ndarray:
            return (times <= until) + (times > self.settled) * late_span / abs(
                self.horizon - self.settled
            )

        moves, ended, bounds = self.moves, self.endings[0], [math.inf]
        dead = ended.total(counts(ended.losses.time))
        visits = moves.weight * counts(moves.time - moves.steps)
        for level in np.quantile(moves.end[0], np.linspace(0, 0.9, LEVELS)) if len(moves) else ():
            below = visits * (moves.end[0] <= level)
            totals = dead + np.bincount(moves.replicate, below, self.replicates)
            if totals.mean() < EVEN_ENOUGH * np.median(totals):
                bounds.append(SAFETY * float(totals.mean()))
        surviving = 1 - ended.by(self.horizon).mean()
        return min(bounds) / surviving**2 if surviving > 0 else math.inf
