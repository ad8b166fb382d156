"""Run *rounds* of weighted ensembles, each with what was learnt from those before, until they agree
and are precise enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecoepi.risk.agreement import Agreement
from ecoepi.risk.committor import Committor, learn
from ecoepi.risk.exploration import DOWN
from ecoepi.risk.intervals import StepTooLong
from ecoepi.risk.splitting import Danger, Moves, WeightedEnsemble, depth_for
from ecoepi.risk.survival import SAFETY, Round, effort_of

REPLICATES = 6, 8, 10  # in the first rounds; later ones are sized for the precision
BINS_AN_E_FOLD = 5, 8, 12, 16
HINGES = 32, 32, 48, 64, 80  # of the committor
MOVES = 6000  # that a round adds to what the committor is learnt from
# Once settled, the hazard is watched for this many `spans`, and for up to the second number where
# more precision is needed. Less than one will not do.
SPANS = 1.5, 5.0
# A hazard is given up if it has not settled in this many times the exploration, or the first round.
# The second leaves room to watch again when a settled hazard has seemed to change by chance.
LONGEST = 24, 3
FEWEST_STAGES = 32
# A poor committor shuffles the walkers, which makes the stages ever shorter for nothing. So the way
# out of the bulk has at most this many for each e-fold, and half as many more with each round.
MOST_STAGES_AN_E_FOLD = 1.8
MOST_TRIES = 8  # rounds that end without agreement, unless they only dilute an outlier
QUICKEST_WALKERS = 5000  # more would not stay in the processor's cache


def _nth(schedule: tuple[int, ...], number: int) -> int:
    return schedule[min(number, len(schedule) - 1)]


@dataclass
class Rounds:
    """`bulk_time` is how long the bulk takes to settle, if the rounds are lasting."""

    agreement: Agreement
    precision: float
    smallest: float
    bulk_time: float
    relaxation_time: float

    def __post_init__(self) -> None:
        self.subject, explored = self.agreement.subject, self.agreement.exploration.round
        self.stage, self.moves = explored.stage, explored.moves
        self.least_hazard = self.smallest / SAFETY**3 / self.subject.t_end
        self.way_out = self._way_out(explored)
        self.committor: Committor | None = None
        self.has_explored_again = False

    def _way_out(self, round_: Round) -> float:
        since = round_.horizon / 2 if self.agreement.lasting else 0
        return round_.way_out(SAFETY * self.least_hazard, since)

    @property
    def _settling(self) -> float:
        return self.bulk_time + self.way_out

    @property
    def _span(self) -> float:
        """The time over which a hazard that is still changing would show it."""
        return max(min(self._settling, 2 * self.way_out), self._settling / 4, self.subject.period)

    def run(self, most_cost: float) -> Agreement:
        """Raises StepTooLong if the twins show that, or if splitting cannot keep up."""
        tries = 0
        while tries < MOST_TRIES and (round_ := self._next_round(most_cost)):
            self._add(round_)
            found = self.agreement
            if found.is_below(found.aim, self.smallest):
                break
            # Within the shortest stage, noise can carry a walker far down the tail.
            is_outrun = round_.stage < 2.5 and self.relaxation_time < round_.depth
            if is_outrun and not found.ends_evenly:
                raise StepTooLong(halvings=2)
            tries += not found.is_reached and (found.is_carried or not found.ends_evenly)
            if found.is_reached:
                found.bias(found.aim).check(self.precision)
                if found.half_width <= self.precision:
                    break
        return self.agreement

    def _add(self, round_: Round) -> None:
        self.agreement = replace(self.agreement, rounds=(*self.agreement.rounds, round_))
        found = self.agreement
        if found.is_carried and not found.is_reached and not self.has_explored_again:
            self.agreement = replace(found, exploration=found.exploration.repeated())
            self.has_explored_again = True
        self.stage = round_.stage
        # Earlier moves are thinned and not dropped, so that no route to death is forgotten.
        new = round_.moves[:: math.ceil(len(round_.moves) / (1.5 * MOVES)) or 1]
        self.moves = Moves.joined([self.moves[:: math.ceil(len(self.moves) / MOVES)], new])

    def _danger(self, horizon: float) -> Danger:
        if len(self.moves.start) == 1:  # with nothing else to go by, the lowest are in most danger
            return lambda coordinates, replicates, step: -coordinates[0]
        if not (self.committor and self.agreement.is_reached and self.agreement.ends_evenly):
            hinges = _nth(HINGES, len(self.agreement.rounds))
            self.committor = learn(self.subject, self.moves, horizon, hinges, self.committor)
        return self.committor

    def _hazard(self) -> float:
        """As far as it is known. Too little only costs bins."""
        found, explored = self.agreement, self.agreement.exploration.round
        if found.rounds:
            return found.surely_seen / self.subject.t_end
        early, all_ = (explored.deaths.by(explored.horizon * share) for share in (0.5, 1))
        return float(np.median((all_ - early * found.lasting)[: len(DOWN)])) / explored.horizon

    def _extent(self, level: int, bins: int, depth: float) -> tuple[int, float]:
        """The next round's replicates and horizon. A longer run wastes less on settling."""
        found, replicates = self.agreement, _nth(REPLICATES, level)
        window = SPANS[0] * self._span if found.lasting else self.subject.t_end
        more = 1.5 ** max(level - len(BINS_AN_E_FOLD) + 1, 0)
        if found.is_reached:  # enough to reach the precision, with a fifth to spare
            lacking = 1.2 * min(found.half_width / self.precision, 2) ** 2 - 1
            more = sum(r.replicates * r.effort for r in found.kept) * lacking
            more /= replicates * effort_of(bins / depth, window)
        longer = min(max(more, 1), SPANS[1] / SPANS[0]) if found.lasting else 1
        most = min(QUICKEST_WALKERS, self.subject.most_walkers * 3 // 4) // bins
        replicates = max(min(round(replicates * more / longer), most), REPLICATES[0])
        return replicates, window * longer + (self._settling if found.lasting else 0)

    def _next_round(self, most_cost: float) -> Round | None:
        """It is None if the work allowed runs out first, or the hazard does not settle."""
        subject, found, hazard = self.subject, self.agreement, self._hazard()
        depth = depth_for(max(hazard, self.least_hazard), self.way_out)
        # Bins that are dense enough for a precise estimate would be wasted on a bound.
        level = len(found.rounds) // (1 if hazard > SAFETY * self.least_hazard else 3)
        bins = round(depth * _nth(BINS_AN_E_FOLD, level))
        bins = min(bins, subject.most_walkers // (2 * _nth(REPLICATES, level)))
        replicates, horizon = self._extent(level, bins, depth)
        shortest = self.way_out / (depth * MOST_STAGES_AN_E_FOLD * 1.5 ** min(level, 4))
        shortest = min(shortest, self.relaxation_time / 4)
        limits = max(shortest, 2), max(min(horizon / FEWEST_STAGES, self.way_out / 4), 2)
        with_twins = level > 0 and found.bias(found.aim).margin > self.precision / 2.5
        ensemble = WeightedEnsemble(
            subject,
            self._danger(horizon),
            replicates=replicates,
            bins=bins,
            depth=depth,
            stage=min(max(self.stage, limits[0]), limits[1]),
            stage_limits=limits,
            sampling=MOVES / horizon,
            with_twins=with_twins,
        )
        return self._run_until_settled(ensemble, horizon, most_cost)

    def _run_until_settled(
        self, ensemble: WeightedEnsemble, horizon: float, most_cost: float
    ) -> Round | None:
        first_runs = self.agreement.exploration.round, *self.agreement.rounds
        longest = max(horizon, *(n * r.horizon for n, r in zip(LONGEST, first_runs, strict=False)))
        while horizon <= longest and ensemble.run_until(horizon, most_cost):
            self.way_out = self._way_out(round_ := Round.of(ensemble))
            if not self.agreement.lasting:
                return round_
            if self._settling + self._span <= ensemble.step:
                if (round_ := Round.of(ensemble, self._settling)).is_steady():
                    return round_
                self.bulk_time += (ensemble.step - self._settling) * 0.75
            horizon = min(self._settling + SPANS[0] * self._span, 2 * ensemble.step)
        return None
