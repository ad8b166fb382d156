"""Take a subject through the steps: plain paths where they are enough, and splitting where not."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecoepi.ensemble.estimates import wilson
from ecoepi.risk.agreement import LEAST_CARRIERS, Agreement
from ecoepi.risk.answers import Answer, Caveat
from ecoepi.risk.escape import escapes
from ecoepi.risk.exploration import DOWN, Exploration, directions_of, explore
from ecoepi.risk.intervals import Bias, Estimate, Replicates
from ecoepi.risk.plain_estimates import Lifetimes
from ecoepi.risk.plain_paths import PlainPaths
from ecoepi.risk.population import Subject
from ecoepi.risk.rounds import Rounds
from ecoepi.risk.splitting import depth_for
from ecoepi.risk.traps import Trap, after_long_lives, after_rare_survivors, as_answer

PILOT_PATHS = 128
# The pilot takes at least this many steps, since a slow change could hide in a shorter run. It
# takes the second number before it says that a path without noise will never die.
PILOT_STEPS, NOISE_FREE_STEPS = 2**13, 2**16
LEAST_WALKERS = 1024  # for splitting
# The costs below are in path-steps, and hold up to this precision. A finer one raises them.
USUAL_PRECISION = 0.25
PLAIN_TIME_STEPS = 1.5e7  # plain paths are followed to their deaths if that takes no more
PLAIN_CHANCE_STEPS = 1.5e8  # and they give the chance by t_end if that takes no more,
PLAIN_SHARE = 0.06  # or if the chance is at least this, when splitting would gain nothing
MOST_FOR_PLAIN, MOST_FOR_ROUNDS = 6e8, 4e9
EXPLORING = 5  # after the bulk has settled, an exploration lasts this many times its memory
MOST_EXPLORATIONS = 3
MOST_TRAPS = 2  # one after another, that are followed
NEVER = Estimate(math.inf, math.inf, math.inf)


def _share_dead(cumulative_hazard: np.ndarray) -> np.ndarray:
    return np.asarray(-np.expm1(-cumulative_hazard))


@dataclass
class Assessment:
    """Its methods raise StepTooLong if the twins show that."""

    subject: Subject
    precision: float
    smallest: float
    traps_passed: int = 0

    def __post_init__(self) -> None:
        self.pilot = PlainPaths(self.subject, PILOT_PATHS)
        self.runs = [self.pilot]
        self.effort = max(USUAL_PRECISION / self.precision, 1) ** 2
        self.can_split = self.subject.most_walkers >= LEAST_WALKERS
        self.lasting: Agreement | None = None  # rounds whose hazard gives the chance by any time

    @property
    def lifetimes(self) -> Lifetimes:
        return Lifetimes.of(self.runs)

    def _allowance(self, cost: float) -> float:
        return self.subject.meter.cost + cost * self.effort

    def _add_paths(self, half_width: float) -> PlainPaths:
        """Enough to reach the precision with a fifth to spare, but at most four times as many."""
        more = len(self.lifetimes) * min(1.2 * (half_width / self.precision) ** 2 - 1, 4)
        count = min(max(round(more), PILOT_PATHS // 4), self.subject.most_walkers)
        self.runs.append(PlainPaths(self.subject, count))
        return self.runs[-1]

    def _explore(self, horizon: float, releases: bool = True) -> Exploration:
        depth = depth_for(self.smallest / self.subject.t_end, horizon / 10)
        only_traps = releases and self.pilot.have_ended
        directions = directions_of(self.subject)[len(DOWN) if only_traps else 0 :]
        return explore(self.pilot, directions, horizon, depth, releases)

    def _rounds(self, exploration: Exploration, bulk_time: float = 0) -> Agreement:
        start = Agreement(self.subject, exploration, lasting=bulk_time > 0)
        relaxation_time = self.pilot.relaxation_time()
        rounds = Rounds(start, self.precision, self.smallest, bulk_time, relaxation_time)
        return rounds.run(self._allowance(MOST_FOR_ROUNDS))

    @cached_property
    def mean_time(self) -> Answer:
        """The pilot goes on until it has died, escapes, or has settled where deaths are rare."""
        subject, pilot = self.subject, self.pilot
        allowed = subject.meter.cost + MOST_FOR_PLAIN
        while not pilot.have_ended and subject.meter.cost < allowed:
            pilot.double()
            if pilot.have_ended or pilot.step < max(PILOT_STEPS, 4 * subject.memory):
                continue
            if escapes(pilot):
                return Answer(NEVER, Caveat.ESCAPES)
            bulk_time = math.inf if subject.drifts else pilot.settling_times().max()
            if bulk_time == math.inf or pilot.steps_to_finish() < PLAIN_TIME_STEPS:
                continue
            if pilot.is_random and (point := pilot.without_the_dying()) is not None:
                return self._time_after_the_dying(point)
            if pilot.is_random and self.can_split:
                return self._time_by_splitting(max(bulk_time, subject.memory))
            if pilot.is_random:
                return Answer(self.lifetimes.mean(), Caveat.LONG_DELAY)
            if pilot.step >= NOISE_FREE_STEPS:
                return Answer(NEVER, Caveat.NEVER_FALLS)
        return self._time_by_plain_paths()

    def _time_by_plain_paths(self) -> Answer:
        meter, allowed = self.subject.meter, self._allowance(MOST_FOR_PLAIN)
        while self.precision < (time := self.lifetimes.mean()).half_width < math.inf:
            if meter.cost > allowed:
                break
            run = self._add_paths(time.half_width)
            while not run.have_ended and meter.cost < 2 * allowed:
                run.double()
        lifetimes = self.lifetimes
        if time.high == math.inf:
            return Answer(time, Caveat.FAILED_PATHS if lifetimes.failed.any() else Caveat.UNSETTLED)
        lifetimes.bias(lifetimes.ends).check(self.precision)
        horizon = max(time.value, 32)
        traps = self._explore(horizon).traps if self.pilot.is_random and self.can_split else []
        if NEVER in (afterwards := list(map(self._time_in, traps))):
            return Answer(NEVER, Caveat.ESCAPES)
        if traps:
            chances = (self._chance_to_reach(trap, horizon) for trap in traps)
            time = after_rare_survivors(time, list(zip(chances, afterwards, strict=True)))
            return as_answer(time, self.precision)
        return Answer(time, Caveat.IMPRECISE if time.half_width > self.precision else Caveat.NONE)

    def _chance_to_reach(self, trap: Trap, horizon: float) -> Estimate:
        """Pushing a species up is sure to find the likeliest route only if nothing else counts."""
        subject = self.subject
        if len(subject.states) == 1 and not (subject.memory or subject.dynamics.chain):
            depth, weights = depth_for(trap.weight.mean(), 1), []
            for _ in range(round(4 * self.effort)):
                found = explore(self.pilot, [(0, 1)] * 16, horizon, depth, density=12)
                weights.append(sum((trap.weight for trap in found.traps), np.zeros(16)))
            if (replicates := Replicates.equal(np.hstack(weights))).carriers >= LEAST_CARRIERS:
                return replicates.estimate(Bias())
        most = float(wilson(np.array(0.0), len(self.lifetimes))[1])
        return Estimate(math.nan, min(trap.least_chance, most), most)

    def _time_in(self, trap: Trap) -> Estimate:
        """A second trap is followed only if it lacks a further species, or it may be the first."""
        point, states = trap.point, self.subject.states
        lacks_more = (point[states] == 0).sum() > (self.subject.point[states] == 0).sum()
        if self.traps_passed >= (MOST_TRAPS if lacks_more else 1):
            return Estimate(math.nan, 0.0, math.inf)
        subject = replace(self.subject, point=point)
        return replace(self, subject=subject, traps_passed=self.traps_passed + 1).mean_time.estimate

    def _time_after_the_dying(self, point: np.ndarray) -> Answer:
        """Rare paths on which a dying species lingers would keep the hazard from settling for long.
        They hardly add to the mean, which is the pilot's time and then that without the species."""
        pilot = self.pilot
        later = replace(self, subject=replace(self.subject, point=point)).mean_time
        alive = Replicates.equal(pilot.living * 1.0).estimate(Bias())
        lived = np.minimum(pilot.ends[0], pilot.step).mean()
        time = later.estimate.times(alive).mapped(lambda after: lived + after)
        return later._replace(estimate=time)

    def _time_by_splitting(self, bulk_time: float) -> Answer:
        relaxation = max(4 * self.pilot.relaxation_time(), self.subject.memory)
        found = self._explore(bulk_time + EXPLORING * min(bulk_time, relaxation))
        for _ in range(MOST_EXPLORATIONS - 1):  # until the doomed have had the time to die
            if found.doomed > 10 * found.round.dead + self.smallest / 100:
                found = self._explore(1.5 * found.latest)
        if NEVER in (afterwards := list(map(self._time_in, found.traps))):
            return Answer(NEVER, Caveat.ESCAPES)
        rounds, least = self._rounds(found, bulk_time), self.lifetimes.mean().low
        answer = Answer(Estimate(math.nan, 0.0, self.subject.t_end / least), Caveat.UNSETTLED)
        if rounds.rounds:
            answer = rounds.answer(rounds.aim, self.precision, self.smallest)
        time = answer.estimate.mapped(lambda aim: self.subject.t_end / aim)
        # A path that failed might have lived for ever.
        if time.high == math.inf or rounds.has_failures:
            time = Estimate(math.nan, max(time.low, least), math.inf)
        rates = (trap.least_chance / found.round.horizon for trap in found.traps)
        whole = after_long_lives(time, list(zip(rates, afterwards, strict=True)))
        if whole is time:
            self.lasting = rounds if rounds.rounds else None
        else:
            answer = as_answer(whole, self.precision)
            time = answer.estimate
        return answer._replace(estimate=time._replace(low=min(max(time.low, least), time.high)))

    @cached_property
    def chance(self) -> Answer:
        """The chance of dying by t_end."""
        subject = self.subject
        if self.mean_time and self.lasting:
            answer = self._chance_from(self.lasting)
            # Where the settled hazard decides it, new rounds would do no better than the last did.
            is_late = subject.t_end > 2 * self.lasting.rounds[-1].settled
            is_in_vain = is_late and answer.caveat == self.mean_time.caveat != Caveat.NONE
            # The rounds stopped at the precision of the mean time, which is about that of this.
            is_enough = answer.estimate.half_width <= 1.1 * self.precision
            if is_in_vain or is_enough or answer.caveat == Caveat.NEGLIGIBLE:
                return answer
        plain = self._chance_by_plain_paths()
        if plain.half_width <= self.precision or plain.high == 0:
            return Answer(plain)
        if self.lifetimes.failed.any():
            return Answer(plain, Caveat.FAILED_PATHS)
        if not self.can_split:
            return Answer(plain, Caveat.LONG_DELAY)
        if plain.value < PLAIN_SHARE:
            rounds = self._rounds(self._explore(subject.t_end, releases=False))
            if rounds.rounds and (answer := self._chance_from(rounds)).estimate.low <= plain.high:
                value, low, high = answer.estimate
                high = min(high, plain.high) if math.isnan(value) else high
                return answer._replace(estimate=Estimate(value, low, high))
        return Answer(plain, Caveat.IMPRECISE)

    def _chance_from(self, rounds: Agreement) -> Answer:
        answer = rounds.answer(rounds.by_t_end, self.precision, self.smallest)
        return answer._replace(estimate=answer.estimate.mapped(_share_dead))

    def _chance_by_plain_paths(self) -> Estimate:
        t_end, allowed = self.subject.t_end, self._allowance(MOST_FOR_PLAIN)
        while True:
            for run in self.runs:
                if run.step < t_end and not run.have_ended:
                    run.run_until(t_end)
            lifetimes = self.lifetimes
            chance = lifetimes.share_dead(t_end)
            if not (self.pilot.is_random or lifetimes.failed.any()):
                return Estimate(chance.value, chance.value, chance.value)
            if 0 < chance.value < 1:
                (bias := lifetimes.bias(lifetimes.ends <= t_end)).check(self.precision)
                chance = bias.removed_from(chance).mapped(lambda share: np.minimum(share, 1))
            needed = len(lifetimes) * t_end * (chance.half_width / self.precision) ** 2
            is_worth_it = chance.value >= PLAIN_SHARE or needed < PLAIN_CHANCE_STEPS * self.effort
            if chance.half_width <= self.precision or not is_worth_it:
                return chance
            if self.subject.meter.cost > allowed:
                return chance
            self._add_paths(chance.half_width)

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Over (time, 3): the chance to be alive, and its interval. It is NaN where unknown."""
        rounds = self.lasting
        if rounds and not math.isnan(self.mean_time.estimate.value):
            hazards = np.array([rounds.cumulative_hazard(time) for time in times])
            hazards[:, 2] = np.minimum.accumulate(hazards[::-1, 2])[::-1]
            return np.asarray(np.exp(-hazards)[:, [0, 2, 1]])
        # Paths that were added for the chance by t_end have stopped there.
        long_runs = [run for run in self.runs if run.have_ended or run is self.pilot]
        early, late = self.lifetimes, Lifetimes.of(long_runs)
        dead = np.array([(early if t <= early.known else late).share_dead(t) for t in times])
        dead = dead if self.pilot.is_random else dead[:, [0, 0, 0]]
        return np.where(np.isnan(dead[:, :1]), np.nan, 1 - dead[:, [0, 2, 1]])
