"""Equilibria of the noise-free system, and the Gaussian around each quasi-equilibrium.

Roots are sought from many starts, so one with a very small basin can be missed.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy as sp
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import root

from ecoepi.analysis.noise_free import TINY, Field, drift, numeric
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.symbolic import symbolic

STARTS = 60
# With more species than this, the search covers only the communities that have, or that lack, at
# most two of them. With more than 12 it is at most one.
ALL_FACES_UP_TO = 8


@dataclass(frozen=True)
class Equilibrium:
    state: np.ndarray
    eigenvalues: np.ndarray
    # stable, unstable, marginal; or singular, where the equations have no derivative
    stability: str
    log_covariance: np.ndarray | None = None  # only for a stable quasi-equilibrium


@functools.cache
def _log_field(dynamics: Dynamics, ito: bool) -> tuple[Field, Field, Field]:
    """The drift of (ln x, variables), its Jacobian in those coordinates, and the noise matrix."""
    system = symbolic(dynamics)
    parts = [(system.of_log if ito else system.per_head)(j) for j in range(dynamics.states)]
    units = [x if j < system.species else 1 for j, x in enumerate(system.x)]
    jacobian = [[a.diff(x) * u for x, u in zip(system.x, units, strict=True)] for a, _ in parts]
    field, noise = [a for a, _ in parts], [b for _, b in parts]
    return numeric(dynamics, field), numeric(dynamics, jacobian), numeric(dynamics, noise)


@functools.cache
def _jacobian(dynamics: Dynamics) -> Field:
    system = symbolic(dynamics)
    return numeric(dynamics, sp.Matrix(system.f).jacobian(system.x))


def _roots(dynamics: Dynamics, point: np.ndarray, free: np.ndarray, ito: bool) -> list[np.ndarray]:
    """States where the `free` ones stand still and the other species are TINY."""
    field, jacobian, _ = _log_field(dynamics, ito)
    n, parameters = dynamics.states, point[dynamics.states :]
    logged = (np.arange(n) < dynamics.species)[free]

    def state(y: np.ndarray) -> np.ndarray:
        x = np.full(n, TINY)
        x[free] = np.where(logged, np.exp(np.clip(y, -100, 100)), y)
        return x

    def system(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = state(y)
        return field(x, parameters, 0)[free], jacobian(x, parameters, 0)[np.ix_(free, free)]

    if not free.any():
        return [state(np.empty(0))]
    start = point[:n][free]
    centre = np.where(logged, np.log(np.where(logged & (start > 0), start, 1)), start)
    random = np.random.default_rng(0)
    found: list[np.ndarray] = []
    singular = False
    for spread in np.linspace(0, 5, STARTS):
        y = root(system, centre + spread * random.normal(size=len(centre)), jac=True, tol=1e-13).x
        residual, slopes = system(y)
        if not np.isfinite(slopes).all() or not (np.abs(y[logged]) < 60).all():
            continue
        # The residual is compared with the slopes, because a rate that merely fades as a species
        # vanishes is no root.
        is_root = (np.abs(residual) <= 1e-9 * np.abs(slopes).sum(axis=1)).all()
        if not is_root or any(np.allclose(y, other, rtol=0, atol=1e-5) for other in found):
            continue
        in_continuum = np.linalg.matrix_rank(slopes, rtol=1e-10) < len(y)
        if in_continuum and (singular or (np.abs(y - centre)[logged] > 20).any()):
            continue  # one root stands for the whole continuum
        singular |= in_continuum
        found.append(y)
    return sorted(map(state, found), key=tuple)


def _spectrum(jacobian: np.ndarray) -> tuple[np.ndarray, str]:
    if not np.isfinite(jacobian).all():
        return np.full(len(jacobian), np.nan, complex), "singular"
    eigenvalues = np.sort_complex(np.linalg.eigvals(jacobian))[::-1]
    leading = eigenvalues[0].real
    if abs(leading) <= 1e-9 * np.abs(eigenvalues).max() + 1e-30:
        return eigenvalues, "marginal"
    return eigenvalues, "unstable" if leading > 0 else "stable"


def _communities(species: int) -> Iterator[tuple[int, ...]]:
    for size in range(species + 1):
        if species <= ALL_FACES_UP_TO or min(size, species - size) <= (2 if species <= 12 else 1):
            yield from combinations(range(species), size)


def equilibria(dynamics: Dynamics, point: np.ndarray) -> list[Equilibrium]:
    """The equilibria of the noise-free system, both with species absent and with all present.

    Equations that depend on t have none.
    """
    n, parameters = dynamics.states, point[dynamics.states :]
    result = []
    for present in () if dynamics.forced else _communities(dynamics.species):
        free = np.isin(np.arange(n), present) | (np.arange(n) >= dynamics.species)
        for x in _roots(dynamics, point, free, ito=False):
            if not (np.abs(drift(dynamics)(x, parameters, 0)[~free]) < 1e-20).all():
                continue  # something feeds an absent species
            # The absent species approach 0 from two directions, to notice a derivative that depends
            # on the direction.
            other = np.where(free, x, x * np.arange(2, n + 2) ** 2)
            first, second = (_jacobian(dynamics)(y, parameters, 0) for y in (x, other))
            smooth = np.allclose(first, second, rtol=1e-6, atol=1e-20)
            spectrum = _spectrum(first if smooth else first * np.nan)
            result.append(Equilibrium(np.where(free, x, 0.0), *spectrum))
    return result


def quasi_equilibria(dynamics: Dynamics, point: np.ndarray) -> list[Equilibrium]:
    """Zeros of the drift of ln x, Ito's correction included, with all species present.

    With A the Jacobian there and G the noise, the covariance solves A S + S A' + G G' = 0.
    """
    if dynamics.forced or dynamics.processes:
        return []
    _, jacobian, noise = _log_field(dynamics, True)
    parameters, result = point[dynamics.states :], []
    for x in _roots(dynamics, point, np.ones(dynamics.states, bool), ito=True):
        A, G = jacobian(x, parameters, 0), noise(x, parameters, 0)
        eigenvalues, stability = _spectrum(A)
        covariance = solve_continuous_lyapunov(A, -G @ G.T) if stability == "stable" else None
        result.append(Equilibrium(x, eigenvalues, stability, covariance))
    return result
