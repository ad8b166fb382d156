"""The equations without their noise."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from ecoepi.execution.requests import model_stepper
from ecoepi.model.dynamics import Dynamics
from ecoepi.solver.integrate import integrate
from ecoepi.structure.forcing import switches_of
from ecoepi.structure.order_at_zero import drains
from ecoepi.structure.symbolic import Expr, symbolic
from ecoepi.study.metadata import times
from ecoepi.study.study import Study

SETTLING_STEPS = 500
HALVINGS = 4  # how often the step is halved where the scheme takes the ODE solver's place
Field = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
# The error allowed in a step. A late state only starts a search, so it may be rougher.
PATH_ERROR, SETTLING_ERROR = 1e-9, 1e-7
# A species at 0 is evaluated at ALMOST_ZERO, so that no ratio is 0/0. It stays there below NO_RATE.
ALMOST_ZERO, NO_RATE = 1e-140, 1e-100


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
    those is run by the solver's own scheme, at a smaller step.
    """
    dynamics = study.model.without_noise
    if not (dynamics.processes or switches_of(dynamics) or drains(dynamics, point[None]).any()):
        return solve_noise_free(dynamics, point, times(study, marks))
    stepper = replace(model_stepper(study), dynamics=dynamics, scheme="log_milstein")
    finer = (marks << HALVINGS).tolist()
    return integrate(stepper, point[None], range(1), finer, level=HALVINGS).values()[0, 0]


def _solver(
    dynamics: Dynamics, point: np.ndarray, t_end: float, tolerance: float
) -> tuple[LSODA, np.ndarray]:
    """A solver of the ODE, and which states it holds as logarithms: the species that start above 0.

    Those then stay above 0, and their errors are relative ones, whatever their units.
    """
    start, parameters = point[: dynamics.states], point[dynamics.states :]
    is_species = np.arange(dynamics.states) < dynamics.species
    logged = is_species & (start > 0)

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        x = np.where(logged, np.exp(np.clip(y, -300, 300)), y)
        x = np.where(is_species & (x <= 0), ALMOST_ZERO, x)
        rate = drift(dynamics)(x, parameters, t) / np.where(logged, x, 1)
        return np.where(is_species & ~logged & (y <= 0) & (np.abs(rate) < NO_RATE), 0.0, rate)

    first = np.where(logged, np.log(np.where(logged, start, 1)), start)
    # A state that starts at 0 shows no unit, so its errors are measured against the least start.
    unit = np.where(start == 0, np.abs(start).min(initial=1, where=start != 0), np.abs(start))
    errors = {"rtol": tolerance, "atol": tolerance * np.where(logged, 1, unit) / 100}
    longest = t_end / 2000 if dynamics.forced else np.inf
    return LSODA(slope, 0.0, first, t_end, max_step=longest, **errors), logged


def _has_blown_up(solver: LSODA, logged: np.ndarray) -> bool:
    bounded = np.where(logged, solver.y < 100, np.abs(solver.y) < 1e100)
    return solver.status == "failed" or not bounded.all()


@np.errstate(all="ignore")
def solve_noise_free(dynamics: Dynamics, point: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Solve the ODE at `times`, which start at 0, over (time, state). It is NaN after a blow-up."""
    solver, logged = _solver(dynamics, point, times[-1], PATH_ERROR)
    result = np.full((len(times), dynamics.states), np.nan)
    result[0], done = solver.y, 1
    # Step by step, as solve_ivp's search for an event fails at a blow-up.
    while solver.status == "running":
        solver.step()
        if _has_blown_up(solver, logged):
            break
        if (reached := int(np.searchsorted(times, solver.t, "right"))) > done:
            result[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return np.where(logged, np.exp(result), result)


@np.errstate(all="ignore")
def late_state(dynamics: Dynamics, point: np.ndarray) -> np.ndarray:
    """Where the ODE is after SETTLING_STEPS steps, which grow without limit if it settles."""
    solver, logged = _solver(dynamics, point, 1e20, SETTLING_ERROR)
    with warnings.catch_warnings(action="ignore"):  # LSODA's, when it gives up
        for _ in range(SETTLING_STEPS):
            last = solver.y
            solver.step()
            if solver.status != "running" or _has_blown_up(solver, logged):
                break
    return np.where(logged, np.exp(last), last)
