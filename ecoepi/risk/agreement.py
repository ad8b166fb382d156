"""Pool the rounds, and say whether they can be trusted.

Poor bins fail in silence: most runs then give far too little, and a rare one far too much. So an
answer needs two rounds with different fits of the committor, and many replicates that carry its
mean. A round that falls far below what another has surely seen had poor bins, and is left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.risk.answers import Answer, Caveat
from ecoepi.risk.exploration import Exploration
from ecoepi.risk.intervals import IMPLAUSIBLE, ONE_SIDED, WIDEST, Bias, Estimate, Replicates
from ecoepi.risk.leaps import unseen_hazard
from ecoepi.risk.population import Subject
from ecoepi.risk.survival import SAFETY, Deaths, Round

# It gives each replicate's value of a cumulative hazard, or of something on the same scale.
Statistic = Callable[[Deaths], np.ndarray]

SHORTFALL = 3.0  # a round is left out if another's median is this many times its mean
LEAST_CARRIERS = 8.0
CAUTIOUS = 0.0005  # the one-sided chance for an interval that has not reached the precision
MOST_FAILED = 0.01  # of the weight that has ended


@dataclass(frozen=True)
class Agreement:
    """The rounds so far. If they are `lasting`, their aim is `t_end` over the mean time, and
    otherwise the cumulative hazard by `t_end`."""

    subject: Subject
    exploration: Exploration
    lasting: bool
    rounds: tuple[Round, ...] = ()

    def by_t_end(self, deaths: Deaths) -> np.ndarray:
        return deaths.cumulative_hazard(self.subject.t_end)

    def aim(self, deaths: Deaths) -> np.ndarray:
        return deaths.rate * self.subject.t_end if self.lasting else self.by_t_end(deaths)

    @cached_property
    def surely_seen(self) -> float:
        return max((float(np.median(self.aim(r.deaths))) for r in self.rounds), default=0.0)

    @cached_property
    def kept(self) -> list[Round]:
        means = [self.aim(r.deaths).mean() for r in self.rounds]
        least = min(self.surely_seen / SHORTFALL, max(means, default=0))
        return [r for r, mean in zip(self.rounds, means, strict=True) if mean >= least]

    def pooled(self, statistic: Statistic, parts: list[Deaths] | None = None) -> Replicates:
        parts = parts or [r.deaths for r in self.kept]
        effort = np.concatenate([np.full(u.round.replicates, u.round.effort) for u in parts])
        return Replicates(np.concatenate(list(map(statistic, parts))), effort / effort.sum())

    def bias(self, statistic: Statistic) -> Bias:
        """A twin that fails counts as dead, since it shows a step that is too long."""
        if not (pairs := [r.endings for r in self.kept if r.has_twins]):
            return Bias(0.0, math.inf)
        fine, coarse = (self.pooled(statistic, list(side)) for side in zip(*pairs, strict=True))
        return Bias.between(fine, coarse, self.subject.stepper)

    @cached_property
    def is_carried(self) -> bool:
        return len(self.kept) > 1 and self.pooled(self.aim).carriers >= LEAST_CARRIERS

    @cached_property
    def is_reached(self) -> bool:
        """The exploration must not have seen far more deaths, by a route that the rounds lack."""
        if not self.is_carried:
            return False
        explored = self.exploration.round
        by_then = self.pooled(lambda deaths: deaths.cumulative_hazard(explored.horizon)).mean
        at_the_usual_rate = self.pooled(self.aim).mean * explored.horizon / self.subject.t_end
        return bool(explored.dead <= IMPLAUSIBLE * max(by_then, at_the_usual_rate))

    @property
    def ends_evenly(self) -> bool:
        """Whether the last round's replicates were so alike that its bins are worth keeping."""
        last = self.rounds[-1]
        return self.pooled(self.aim, [last.deaths]).carriers > 0.6 * last.replicates

    @cached_property
    def half_width(self) -> float:
        return self.pooled(self.aim).estimate(self.bias(self.aim)).half_width

    @cached_property
    def has_failures(self) -> bool:
        ended = self.pooled(self.aim, [r.endings[0] for r in self.kept])
        return self.pooled(self.aim).mean < (1 - MOST_FAILED) * ended.mean

    def _bounds(self, statistic: Statistic, rounds: tuple[Round, ...] | list[Round]) -> list[float]:
        t_end = self.subject.t_end
        until = -1 if self.lasting and statistic == self.aim else t_end
        return [r.bound(until, t_end * self.lasting) for r in rounds]

    def is_below(self, statistic: Statistic, smallest: float) -> bool:
        """That takes the last two rounds, unless no walker has died at all."""
        if self.is_reached and self._estimate(statistic, CAUTIOUS).high < smallest:
            return True
        explored = self.exploration
        any_died = explored.doomed or any(len(r.losses) for r in (explored.round, *self.rounds))
        seen = self.pooled(statistic, [r.endings[0] for r in self.rounds]).mean
        if len(self.rounds) <= bool(any_died) or seen > smallest / SAFETY:
            return False
        return max(self._bounds(statistic, self.rounds[-2 if any_died else -1 :])) <= smallest

    def _estimate(self, statistic: Statistic, chance: float) -> Estimate:
        """Its interval covers both outcomes of the paths that failed."""
        bias, endings = self.bias(statistic), [r.endings[0] for r in self.kept]
        high = self.pooled(statistic, endings).estimate(bias, chance).high
        without = self.pooled(statistic).estimate(bias, chance)
        return without._replace(high=max(without.high, high))

    @cached_property
    def _bias_of_aim(self) -> Bias:
        return self.bias(self.aim)

    def cumulative_hazard(self, time: float) -> Estimate:
        replicates = self.pooled(lambda deaths: deaths.cumulative_hazard(time))
        return replicates.estimate(self._bias_of_aim)

    def answer(self, statistic: Statistic, precision: float, smallest: float) -> Answer:
        answer = self._from_what_was_seen(statistic, precision, smallest)
        moves = self.rounds[-1].moves
        (value, low, high), t_end = answer.estimate, self.subject.t_end
        bulk = np.quantile(moves.start, 0.5, axis=1, weights=moves.weight, method="inverted_cdf")
        hazard = high / t_end
        unseen = unseen_hazard(self.subject, bulk, hazard) * t_end if 0 < hazard < math.inf else 0
        if unseen <= high * precision / 10:
            return answer
        is_narrow = high + unseen < WIDEST * low
        estimate = Estimate(value if is_narrow else math.nan, low, high + unseen)
        return Answer(estimate, Caveat.LEAPS, True)

    def _from_what_was_seen(
        self, statistic: Statistic, precision: float, smallest: float
    ) -> Answer:
        failures = Caveat.FAILED_PATHS if self.has_failures else None
        if self.is_reached and self.pooled(statistic).carriers >= LEAST_CARRIERS:
            if self.half_width <= precision:
                return Answer(self._estimate(statistic, ONE_SIDED), failures or Caveat.NONE, True)
            if (estimate := self._estimate(statistic, CAUTIOUS)).high < WIDEST * estimate.low:
                caveat = Caveat.NEGLIGIBLE if estimate.high < smallest else Caveat.IMPRECISE
                return Answer(estimate, failures or caveat, True)
        if self.is_below(statistic, smallest):
            return Answer(Estimate(0.0, 0.0, smallest), Caveat.NEGLIGIBLE, True)
        # A hazard on which the replicates disagree may still be falling, so the lower bound counts
        # only what has been seen.
        seen = self.pooled(lambda deaths: deaths.by(self.subject.t_end)).mean
        least = seen / IMPLAUSIBLE if statistic == self.by_t_end else 0.0
        most = max(
            *self._bounds(statistic, self.kept[-4:]), IMPLAUSIBLE * self.pooled(statistic).mean
        )
        return Answer(Estimate(math.nan, least, most), failures or Caveat.UNEVEN, True)
