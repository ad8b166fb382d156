"""One species at one point, and the walkers that are simulated for it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecoepi.expressions.tree import evaluate
from ecoepi.model.dynamics import Dynamics
from ecoepi.solver.integrate import Stepper
from ecoepi.solver.walkers import Walkers
from ecoepi.structure.influence import upstream
from ecoepi.structure.periodic_forcing import forcing_of, periods
from ecoepi.tolerances import SMALLEST

# A delayed state's past is described by its mean over each row of these shares of the delay.
PAST = ((np.arange(24) + 0.5) / 24).reshape(4, -1)
LOWEST = math.log(SMALLEST)
MOST_WALKERS, PAST_BYTES = 2**14, 2**29
STOP_COST = 50  # of stopping a walker, looking at it and resuming it, in steps


@dataclass
class Meter:
    """The path-steps that were taken, and their cost with that of the stops between them."""

    steps: int = 0
    cost: int = 0


@dataclass(frozen=True)
class Subject:
    stepper: Stepper
    point: np.ndarray
    species: int
    t_end: int
    random: np.random.Generator
    meter: Meter = field(default_factory=Meter)

    @property
    def dynamics(self) -> Dynamics:
        return self.stepper.dynamics

    @cached_property
    def states(self) -> list[int]:
        """The species itself, and then the other states that affect it by any route."""
        others = np.flatnonzero(upstream(self.dynamics)[self.species]).tolist()
        return sorted(others, key=lambda j: j != self.species)

    @cached_property
    def delays(self) -> list[int]:
        return [l for l, delay in enumerate(self.dynamics.delays) if delay.state in self.states]

    @cached_property
    def abundances(self) -> list[int]:
        """The rows of `Population.coordinates` that are those of a species."""
        species, delays = self.dynamics.species, self.dynamics.delays
        pasts = enumerate((delays[l].state for l in self.delays for _ in PAST), self.present)
        return [i for i, j in (*enumerate(self.states), *pasts) if j < species]

    @property
    def present(self) -> int:
        """How many of those rows come before the past."""
        return len(self.states) + len(self.dynamics.chain or ())

    @cached_property
    def most_walkers(self) -> int:
        """How many fit in memory, with their twins. Only a long delay makes that few."""
        past = self.dynamics.lags(self.point[None]).max(initial=0) / self.stepper.dt
        # A step of the past takes two floats, up to twice over, and half as much again in a twin.
        return int(min(MOST_WALKERS, PAST_BYTES / (48 * len(self.dynamics.recalled) * past + 1)))

    @cached_property
    def period(self) -> float:
        """The period of the seasons and pulses, or the longest if they share none, or else 0."""
        _, longest, shared = periods(self.dynamics, self.point[None])[0]
        return float(shared if shared < math.inf else longest) / self.stepper.dt

    @cached_property
    def drifts(self) -> bool:
        """Whether time changes the equations in a way that does not repeat."""
        return forcing_of(self.dynamics).drifts

    @cached_property
    def _cycles(self) -> tuple[np.ndarray, np.ndarray]:
        """The seasons' frequencies, and each pulse's first time and interval."""
        values, dt = self.dynamics.constants(self.point[None]), self.stepper.dt
        speeds = [evaluate(node, values) for node in forcing_of(self.dynamics).frequencies]
        times = [(jump.first, jump.every) for jump in self.dynamics.jumps]
        pulses = [evaluate(node, values) for pair in times if pair[1] for node in pair if node]
        flat = (np.array([np.ravel(u)[0] for u in found]) for found in (speeds, pulses))
        return next(flat) * dt, next(flat).reshape(-1, 2) / dt

    @property
    def memory(self) -> float:
        """The time that it takes at least to forget the start, with delays, seasons and pulses."""
        lag = self.dynamics.lags(self.point[None])[0, self.delays].max(initial=0) / self.stepper.dt
        return float(max(lag, self.period) + self._cycles[1][:, 0].max(initial=0))

    @np.errstate(all="ignore")
    def diffusion(self, coordinates: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Over (coordinate, noise, walker): the coefficients of the Brownian noises."""
        dynamics, n = self.dynamics, len(self.states)
        coordinates, logs = coordinates.copy(), self.abundances
        coordinates[logs] = np.exp(coordinates[logs])
        values = dynamics.bind((), self.point[dynamics.states :], times * self.stepper.dt)
        values |= {f"x{j}": x for j, x in zip(self.states, coordinates, strict=False)}
        for i, l in enumerate(self.delays, 1):
            values[dynamics.delays[l].symbol.name] = coordinates[self.present + i * len(PAST) - 1]
        flags = coordinates[n:] if dynamics.chain else [1.0]
        result = np.zeros((len(coordinates), dynamics.noises, len(times)))
        for case, flag in zip(dynamics.cases, flags, strict=False):
            for i, k in np.ndindex(n, dynamics.noises):
                result[i, k] += np.where(
                    flag, evaluate(case.diffusion[self.states[i]][k], values), 0
                )
        result[logs] /= coordinates[logs, None]
        return np.nan_to_num(result, posinf=0, neginf=0)

    def calendar(self, step: int) -> np.ndarray:
        """Numbers that describe the time, as far as the equations depend on it."""
        speeds, (first, every) = self._cycles[0], self._cycles[1].T
        if not (len(speeds) or self.drifts):
            return speeds
        to_pulse = np.where(step < first, 1.0, (step - first) % every / every)
        era = [step] if self.drifts else []
        return np.concatenate([np.sin(speeds * step), np.cos(speeds * step), to_pulse, era])


class Population:
    """Some walkers, and perhaps their *twins*, which take steps twice as long on the same noise.

    The walkers are *side* 0 and the twins side 1. `living` is over (side, walker).
    """

    def __init__(self, subject: Subject, count: int, with_twins: bool) -> None:
        self.subject, seeds = subject, Walkers.seeds(subject.stepper, subject.random)
        levels = (0, -1) if with_twins else (0,)
        self.sides = [Walkers(subject.stepper, subject.point, count, seeds, k) for k in levels]
        self.living = np.ones((len(levels), count), bool)
        for side in self.sides:
            side.watch_only(subject.species)

    def __len__(self) -> int:
        return self.living.shape[1]

    @property
    def step(self) -> int:
        return self.sides[0].step

    def advance(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Take an even number of steps. Both results are over (side, walker).

        The first is the time at which a walker has just ended, or infinity. The second says
        whether that was because its path failed.
        """
        subject, seeds = self.subject, Walkers.seeds(self.subject.stepper, self.subject.random)
        for side in self.sides:
            side.advance(steps, seeds)
            subject.meter.steps += len(self) * steps // side.stride
            subject.meter.cost += len(self) * (steps // side.stride + STOP_COST)
        ends = np.array([side.crossing(subject.species) for side in self.sides])
        failed = np.array([side.failed for side in self.sides]) & (ends == math.inf) & self.living
        ends = np.where(self.living, np.where(failed, self.step, ends), math.inf)
        self.living &= ends == math.inf
        return ends, failed

    def coordinates(self, side: int = 0) -> np.ndarray:
        """Over (coordinate, walker): the subject's states, a flag for each regime, and the past.

        A species is given as ln x, but no lower than LOWEST.
        """
        subject, walkers = self.subject, self.sides[side]
        rows = [walkers.level(j) for j in subject.states]
        rows += [walkers.regime == r for r in range(len(subject.dynamics.chain or ()))]
        rows += [walkers.past(l, shares).mean(axis=0) for l in subject.delays for shares in PAST]
        for i in subject.abundances:
            np.maximum(rows[i], LOWEST, out=rows[i])
        return np.array(rows)

    def points(self) -> np.ndarray:
        """Over (walker, column): the subject's point, with each walker's states as the start."""
        dynamics, points = self.subject.dynamics, np.tile(self.subject.point, (len(self), 1))
        for j in range(dynamics.states):
            level = self.sides[0].level(j)
            points[:, j] = np.exp(level.clip(max=-LOWEST / 2)) if j < dynamics.species else level
        return points

    def resample(self, parents: np.ndarray) -> np.ndarray:
        """Keep a copy of each of the `parents`, and no other walker. Returns the copies' places.

        One copy of a parent stays where it is, if that place remains.
        """
        count, number = len(parents), np.arange(len(parents))
        heir = np.full(len(self), -1)
        heir[parents] = number
        moves = np.flatnonzero((heir[parents] != number) | (parents >= count))
        places = parents.copy()
        places[moves] = free = np.flatnonzero(heir[:count] < 0)
        self.subject.meter.cost += len(free) * sum(side.past_rows for side in self.sides) // 4
        self.living[:, free] = self.living[:, parents[moves]]
        self.living = self.living[:, :count]
        for side in self.sides:
            side.clone(parents[moves], free)
            side.count = count
        return places
