"""The equations without their noise."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from ecoepi.engine.integrate import integrate
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.switch_times import switches_of
from ecoepi.model.symbolic import Expr, symbolic
from ecoepi.model.vanishing import drains
from ecoepi.runs.runs import stepper_of
from ecoepi.store.ensemble import times
from ecoepi.study.study import Study

TINY = 1e-60  # stands in for an absent species, so that I/(S + I) is not 0/0
HALVINGS = 4  # how often the step is halved where the scheme takes the ODE solver's place
Field = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


def numeric(dynamics: Dynamics, matrix: Expr) -> Field:
    """A sympy matrix as a function of the state, the parameters and the time."""
    system = symbolic(dynamics)
    function = sp.lambdify([system.x, system.p, system.t], matrix, "numpy", cse=True)

    def call(x: np.ndarray, parameters: np.ndarray, t: float = 0.0) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(function(x, parameters, np.float64(t)), float)

    return call


@functools.cache
def drift(dynamics: Dynamics) -> Field:
    return numeric(dynamics, list(symbolic(dynamics).f))


def noise_free_path(study: Study, point: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The path without noise, over (mark, state), where `marks` are step numbers.

    The ODE solver knows nothing of pulses, delays, switches or absorption at 0. A model with any of
    those is run by the engine's own scheme, at a smaller step.
    """
    dynamics = study.model.dynamics
    if not (dynamics.processes or switches_of(dynamics) or drains(dynamics, point[None]).any()):
        return solve_noise_free(dynamics, point, times(study, marks))
    quiet = replace(dynamics, diffusion=((),) * dynamics.states)
    stepper = replace(stepper_of(study), dynamics=quiet, scheme="log_milstein")
    finer = (marks << HALVINGS).tolist()
    return integrate(stepper, point[None], range(1), finer, level=HALVINGS).values()[0, 0]


def solve_noise_free(dynamics: Dynamics, point: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Solve the ODE at `times`, which start at 0. The result is over (time, state).

    It is NaN after a blow-up. Species that start above 0 are integrated in logs, so that they stay
    above 0.
    """
    start, parameters = point[: dynamics.states], point[dynamics.states :]
    is_species = np.arange(dynamics.states) < dynamics.species
    logged = is_species & (start > 0)

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        x = np.where(logged, np.exp(np.clip(y, -300, 300)), y)
        x = np.where(is_species & (x <= 0), 1e-140, x)
        rate = drift(dynamics)(x, parameters, t) / np.where(logged, x, 1)
        return np.where(is_species & ~logged & (y <= 0) & (np.abs(rate) < 1e-100), 0.0, rate)

    first = np.where(logged, np.log(np.where(logged, start, 1)), start)
    longest = times[-1] / 2000 if dynamics.forced else np.inf
    result = np.full((len(times), dynamics.states), np.nan)
    result[0], done = first, 1
    with np.errstate(all="ignore"):
        solver = LSODA(slope, 0.0, first, times[-1], rtol=1e-9, atol=1e-11, max_step=longest)
        # Step by step, as solve_ivp's search for an event fails at a blow-up.
        while solver.status == "running":
            solver.step()
            bounded = (np.where(logged, solver.y < 100, np.abs(solver.y) < 1e100)).all()
            if solver.status == "failed" or not bounded:
                break
            if (reached := int(np.searchsorted(times, solver.t, "right"))) > done:
                result[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
        return np.where(logged, np.exp(result), result)
