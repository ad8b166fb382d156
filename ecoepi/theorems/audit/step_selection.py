"""Give each point a step and a length of run that suit its own rates."""

from dataclasses import replace

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.effort import LONGEST_STEP
from ecoepi.persistence.linearisation import coordinates_of, fastest_rate
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.structure.jacobian import Samples
from ecoepi.structure.periodic_forcing import periods

# Steps differ by powers of BASE, and so do their numbers. That leaves few kinds of run, and the
# points of one kind are simulated side by side.
STEP_CHOICE = np.dtype([("dt", "<f8"), ("steps", "<i8")])
BASE = 4
FEWEST_STEPS, MOST_STEPS = 2048, 32768  # before any rounds
SPANS = 16  # a run should be this many times as long as any delay, season or wait for an event
EVENTS_IN_A_STEP = 2
PILOTS, PILOT_PATHS, PILOT_MARKS = 4, 2, (128, 384, 448, 512)
MOST_CHANGE = 16  # the factor by which one pilot may change the step
MOST_TOIL = 0.02  # work off the kernel's fast path, in fast steps for each step


def step_choices(stepper: Stepper, points: np.ndarray) -> np.ndarray:
    """The step and the number of steps for each point, as STEP_CHOICE records.

    The rates at the start may be far from those later on, so short pilot runs correct the step.
    """
    dynamics = stepper.dynamics
    longest, shortest, slowest = _limits(dynamics, points)

    def allowed(dt: np.ndarray) -> np.ndarray:
        dt = np.maximum(np.minimum(dt, longest), BASE * shortest).clip(1e-30, 1e30)
        return np.exp2(np.log2(BASE) * np.floor(np.log2(dt) / np.log2(BASE)))

    starts = coordinates_of(dynamics, points[:, None, : dynamics.states])
    dt = allowed(LONGEST_STEP / fastest_rate(dynamics, points, starts))
    changing = np.ones(len(points), bool)
    for number in range(PILOTS):
        wanted = dt.copy()
        for step in np.unique(dt[changing]).tolist():
            rows = np.flatnonzero(changing & (dt == step))
            wanted[rows] = _pilot(replace(stepper, dt=step), points[rows])
        # Only the first pilot may lengthen a step, so that it does not go back and forth.
        before, dt = dt, allowed(wanted.clip(dt / MOST_CHANGE, dt * (1 if number else MOST_CHANGE)))
        changing = dt != before
    found = np.empty(len(points), STEP_CHOICE)
    more = np.log2((SPANS * slowest / dt).clip(FEWEST_STEPS, MOST_STEPS) / FEWEST_STEPS)
    found["dt"], found["steps"] = dt, FEWEST_STEPS * BASE ** np.ceil(more / np.log2(BASE))
    return found


def _pilot(stepper: Stepper, points: np.ndarray) -> np.ndarray:
    """For each point, the step that suits the states that a few short paths reach.

    The step stays as it is if the paths fail. They are run at twice the step, because every
    community run does that too, to measure the step's error.
    """
    dynamics, dt = stepper.dynamics, stepper.dt
    try:
        early = integrate(stepper, points, range(PILOT_PATHS), PILOT_MARKS[:1], level=-1)
        whole = integrate(stepper, points, range(PILOT_PATHS), PILOT_MARKS[1:], level=-1)
    except InputError:  # at some point the equations switch too often for this step
        if len(points) == 1:
            return np.array([dt / MOST_CHANGE])
        return np.concatenate([_pilot(stepper, half) for half in np.array_split(points, 2)])
    logs = np.stack([whole.logs(mark) for mark in range(len(PILOT_MARKS) - 1)], axis=2)
    seen = np.where(np.arange(dynamics.states) < dynamics.species, logs, whole.values())
    seen = seen.reshape(len(points), -1, dynamics.states)
    wanted = LONGEST_STEP / fastest_rate(dynamics, points, seen)
    # Halved and implicit steps cost so much that a shorter step is quicker, unless only the first
    # transient needs them.
    toil = (whole.work - early.work).mean(axis=1) / (PILOT_MARKS[-1] - PILOT_MARKS[0])
    wanted = np.where(toil > MOST_TOIL, np.minimum(wanted, dt / BASE), wanted)
    return np.where(whole.status.any(axis=1), dt, wanted)


@np.errstate(all="ignore")
def _limits(dynamics: Dynamics, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The longest and the shortest step that seasons, delays and events allow, and the longest
    season, delay or wait for an event."""
    positive = np.where(points == 0, 1.0, points)
    starts = coordinates_of(dynamics, positive[:, None, : dynamics.states])
    samples = Samples.of(dynamics, points, starts, np.ones((len(points), 1)))
    shortest, longest, _ = periods(dynamics, points).T
    lags, often = dynamics.lags(points).max(axis=1, initial=0), samples.frequencies()
    often = np.hstack([often, samples.visits]) if dynamics.chain else often
    often = np.where((often > 0) & (often < np.inf), often, np.nan)
    step = np.where(shortest > 0, LONGEST_STEP * shortest / (2 * np.pi), np.inf)
    step = np.fmin(step, EVENTS_IN_A_STEP / np.fmax.reduce(often, axis=1, initial=0))
    wait = 1 / np.fmin.reduce(often, axis=1, initial=np.inf)
    return step, lags / limits.DELAY_STEPS, np.max([lags, longest, wait], axis=0)
