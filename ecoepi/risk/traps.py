"""What traps do to the mean time.

A *trap* is another lasting state, in which the species may be far safer than where the paths were
seen. Even a trap that is seldom reached can then decide the mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from ecoepi.risk.answers import Answer, Caveat
from ecoepi.risk.intervals import IMPLAUSIBLE, WIDEST, Estimate
from ecoepi.risk.population import Subject
from ecoepi.structure.absence import rare_sets
from ecoepi.structure.absorption import sinking


@dataclass(frozen=True)
class Trap:
    point: np.ndarray  # the subject's point, with a trapped walker's states as the start
    weight: np.ndarray  # that had reached the trap, in each replicate of an exploration

    @property
    def least_chance(self) -> float:
        return float(self.weight.mean()) / IMPLAUSIBLE


def with_absorptions(subject: Subject, traps: list[Trap]) -> list[Trap]:
    """Add the loss of each other species that the equations let reach 0, if no walker lost it."""
    dynamics, points, traps = subject.dynamics, subject.point[None], list(traps)
    t_end, absent = subject.t_end * subject.stepper.dt, points[:, None, : dynamics.species] == 0
    least = rare_sets(dynamics, points, t_end, absent[:, 0])
    for j in np.flatnonzero(sinking(dynamics, points, t_end, absent, least)[0][0, 0]):
        lost = least[0, j]
        is_known = any(not trap.point[: dynamics.species][lost].any() for trap in traps)
        if j in subject.states and not (lost[subject.species] or is_known) and lost.any():
            traps.append(Trap(point := subject.point.copy(), np.zeros(1)))
            point[: dynamics.species][lost] = 0
    return traps


def after_rare_survivors(time: Estimate, traps: list[tuple[Estimate, Estimate]]) -> Estimate:
    """Where all plain paths died, each trap adds the chance of reaching it times the mean there."""
    for chance, there in traps:
        value, low, high = there.times(chance)
        is_minor = high < time.high - time.value
        time = Estimate(*np.add(time, (low if is_minor else value, low, high)))
    return time


def after_long_lives(time: Estimate, traps: list[tuple[float, Estimate]]) -> Estimate:
    """With the hazard h, and the rate k of entering a trap where the mean time is T, the mean is
    (1 + k T)/(h + k). That moves from 1/h towards T as k rises, and only a least k is known."""
    ends = []
    for least_rate, there in traps:
        if least_rate or there.high > time.high:
            later = np.array(there[1:])
            gained = least_rate * later if least_rate else 0
            ends.append((1 + gained) / (1 / np.array(time[1:]) + least_rate))
            ends.append(later if least_rate else np.maximum(later, time[1:]))
    if not ends:
        return time
    low, high = np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]
    return Estimate(math.sqrt(low * high), low, high)


def as_answer(time: Estimate, precision: float) -> Answer:
    time = time if time.high < WIDEST * time.low else time._replace(value=math.nan)
    return Answer(time, Caveat.NONE if time.half_width <= precision else Caveat.TRAPPED)
