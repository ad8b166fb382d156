"""The steps among which ecoepi chooses, when a study gives no `dt`."""

import math

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.expressions.tree import evaluate, names
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import rates_between
from ecoepi.structure.switch_times import switch_times, switches_of
from ecoepi.tolerances import NEARLY_EQUAL

USUAL_STEP = 0.01
FEWEST_STEPS, MOST_STEPS = 100, 2**15  # in a run at the longest step
AFFORDABLE_STEPS = 2**23  # in a run; a quarter of the usual step is always affordable
FIRST_STEPS = 64  # switches in time are counted only in this many first steps


def longest_step(t_end: float) -> float:
    """The usual step, doubled or halved until the run has a moderate number of steps."""
    steps = t_end / USUAL_STEP
    doublings = max(math.ceil(math.log2(steps / MOST_STEPS)), 0)
    return USUAL_STEP * 2.0 ** min(doublings, math.floor(math.log2(steps / FEWEST_STEPS)))


def most_halvings(dt: float, steps: int) -> int:
    halvings = math.log2(max(AFFORDABLE_STEPS / steps, dt / (USUAL_STEP / 4)))
    return max(math.floor(min(halvings, math.log2(limits.STEPS / steps)) + NEARLY_EQUAL), 0)


def event_rates(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """For each point, the highest constant rate of a jump, a pulse or a change of regime."""
    values, rates = dynamics.constants(points), [np.zeros(len(points))]
    if dynamics.chain:
        rates.append(rates_between(dynamics.chain, values).sum(axis=-1).max(axis=-1))
    for jump in (jump for case in dynamics.cases for jump in case.jumps):
        if all(name[0] == "p" for name in names(jump.frequency)):
            rates.append(evaluate(jump.frequency, values))
    return np.max(np.broadcast_arrays(*rates), axis=0)


def switching_problem(dynamics: Dynamics, points: np.ndarray, dt: float, steps: int) -> str:
    """Why the equations switch in time too often for the step, or "" if they do not."""
    try:
        switch_times(dynamics, points, dt, min(steps, FIRST_STEPS))
    except InputError as error:
        return str(error)
    return ""


@np.errstate(divide="ignore")
def halvings_between(
    dynamics: Dynamics, points: np.ndarray, dt: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most halvings of the longest step that each point allows."""
    lags, most = np.minimum(dynamics.lags(points) / dt, steps), most_halvings(dt, steps)
    past = np.floor(np.log2(limits.DELAY_STEPS / lags.max(axis=1, initial=0)))
    # The trial doubles the step. It should then still be no longer than a delay, if that is cheap.
    by_lags = np.ceil(np.log2(2 / lags))
    least = np.where(by_lags <= most / 2, by_lags, 0).max(axis=1, initial=0)
    least = np.fmax(
        least, np.ceil(np.log2(2 * dt * event_rates(dynamics, points) / limits.EVENTS_IN_A_STEP))
    )
    for i in range(len(points)) if switches_of(dynamics) else ():
        while least[i] < most and switching_problem(
            dynamics, points[[i]], 2 * dt / 2 ** least[i], steps
        ):
            least[i] += 1
    least = least.clip(0, most)
    return least.astype(int), past.clip(least, most).astype(int)
