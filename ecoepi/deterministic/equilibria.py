"""Equilibria of the system without noise, and the Gaussian around each quasi-equilibrium.

Both lie within the start's own conserved totals, and so do the directions that decide stability.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_lyapunov

from ecoepi.deterministic.balances import (
    ALMOST_ABSENT,
    RATE_ERROR,
    Balances,
    Root,
    gains_and_losses,
    split_rates,
    vectorised,
)
from ecoepi.deterministic.noise_free import late_state
from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.symbolic import symbolic
from ecoepi.tolerances import NEARLY_EQUAL

# With more species than this, the search covers only the communities that have, or that lack, at
# most two of them. With more than 12 it is at most one.
ALL_COMMUNITIES_UP_TO = 8
PERTURBATIONS = 16  # of the Jacobian, by its rounding errors
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
# A rate vanishes with the absent species if it falls to FADED of itself as they fall to NEARER.
NEARER, FADED = 1e-20, 1e-3
SAME_LIMIT = 1e-6  # the share of its terms by which a limit may depend on the direction


@dataclass(frozen=True)
class Equilibrium:
    state: np.ndarray
    eigenvalues: np.ndarray
    # stable, unstable, marginal; or singular, where the equations have no derivative
    stability: str
    log_covariance: np.ndarray | None = None  # only for a stable quasi-equilibrium


class Equations(NamedTuple):
    rates: Function  # of ln x and of the variables, from `split_rates`
    # These two end in an axis with the gains and the losses.
    drift: Function
    jacobian: Function
    noise: Function


@functools.cache
def _equations(dynamics: Dynamics, in_logarithms: bool) -> Equations:
    """With `in_logarithms` the drift is that of ln x, by Ito's formula, and otherwise that of x."""
    system, states = symbolic(dynamics), range(dynamics.states)
    rates, noise = zip(
        *map(system.of_log if in_logarithms else system.per_capita, states), strict=True
    )
    drift = rates if in_logarithms else system.f
    slope = system.slope if in_logarithms else lambda u, j: u.diff(system.x[j])
    return Equations(
        split_rates(system, rates),
        vectorised(system, list(map(gains_and_losses, drift))),
        vectorised(system, [[gains_and_losses(slope(f, j)) for j in states] for f in drift]),
        vectorised(system, noise),
    )


@dataclass(frozen=True)
class Totals:
    """Conserved totals. Each settles one state, its pivot, which the others leave alone."""

    weights: np.ndarray  # over (total, state)
    values: np.ndarray
    pivots: list[int]

    @classmethod
    def at(cls, dynamics: Dynamics, point: np.ndarray) -> "Totals":
        weights, start = kept_totals(dynamics, point[None])[0], point[: dynamics.states]
        weights, pivots = weights[weights.any(axis=1)], []
        for k, row in enumerate(weights):
            # The largest member, whose logarithm is least disturbed by the others' noise.
            share = np.where(row == 0, -1, np.abs(row * start))
            pivots.append(pivot := int(share.argmax()))
            row /= row[pivot]
            removed = np.outer(weights[:, pivot] * (np.arange(len(weights)) != k), row)
            weights[:] = np.where(
                np.abs(weights - removed) > RATE_ERROR * np.abs(removed), weights - removed, 0
            )
        return cls(weights, weights @ start, pivots)

    @property
    def others(self) -> np.ndarray:
        return np.delete(np.arange(self.weights.shape[1]), self.pivots)

    def parts(self, x: np.ndarray, is_species: np.ndarray) -> np.ndarray:
        """The equations that keep the totals, in the form of `split_rates`."""
        terms = np.where(is_species & (x == ALMOST_ABSENT), 0.0, x)[:, None] * self.weights
        slopes = np.where(is_species, terms, self.weights)
        sides = []
        for sign in (1, -1):
            counted = (sign * terms > 0) + (terms == 0) / 2
            total = (sign * terms * counted).sum(axis=2) + np.maximum(-sign * self.values, 0)
            sides.append(np.concatenate([total[..., None], sign * slopes * counted], axis=2))
        return np.stack(sides, axis=2)

    def tangents(self, units: np.ndarray) -> np.ndarray:
        """How every state moves with each of the `others`, when states are measured in `units`."""
        moves = np.eye(len(units))[:, self.others]
        moves[self.pivots] = -(self.weights * units)[:, self.others] / units[self.pivots, None]
        return moves


def _roots(
    equations: Equations,
    totals: Totals,
    dynamics: Dynamics,
    point: np.ndarray,
    homes: np.ndarray,
    free: np.ndarray,
    rows: np.ndarray,
) -> list[Root]:
    """The states at which the rates in `rows` vanish, and only the `free` states are present."""
    is_species, parameters = np.arange(dynamics.states) < dynamics.species, point[dynamics.states :]

    def parts(x: np.ndarray) -> np.ndarray:
        rates = equations.rates(x, parameters)[:, rows]
        if not free.all():  # gains or losses that vanish with the absent species are 0
            nearer = equations.rates(np.where(free, x, x * NEARER), parameters)[:, rows]
            rates = np.where(nearer[..., :1] < FADED * rates[..., :1], 0.0, rates)
        return np.concatenate([rates, totals.parts(x, is_species)], axis=1)

    # A species that is missing from one home takes its size from the other.
    missing = is_species & (homes < ALMOST_ABSENT)
    return Balances(parts, free, is_species).roots(
        np.where(missing, np.where(missing[::-1], 1.0, homes[::-1]), homes)
    )


def _near(root: Root) -> np.ndarray:
    """States that rounding cannot tell from the root, over (perturbation, state)."""
    signs = np.random.default_rng(0).choice([-1, 1], (PERTURBATIONS // 2, len(root.state)))
    return root.state + 4 * root.error * np.concatenate([[0 * root.state], signs, -signs])


def _spectrum(parts: np.ndarray, totals: Totals, units: np.ndarray) -> tuple[np.ndarray, str]:
    """The eigenvalues and stability, from the Jacobian's gains and losses at the states `_near`.

    It is marginal if rounding errors could change the sign of the leading real part.
    """
    if not np.isfinite(parts).all():
        return np.full(len(totals.others), np.nan, complex), "singular"
    errors = np.random.default_rng(0).uniform(-RATE_ERROR, RATE_ERROR, parts.shape[:-1])
    errors[0] = 0
    jacobians = parts[..., 0] - parts[..., 1] + errors * parts.sum(axis=-1)
    eigenvalues = np.linalg.eigvals(jacobians[:, totals.others] @ totals.tangents(units))
    leading = eigenvalues.real.max(axis=1)
    spectrum = np.sort_complex(eigenvalues[0])[::-1]
    if abs(leading[0]) <= np.ptp(leading):
        return spectrum - leading[0] * (spectrum.real == leading[0]), "marginal"
    return spectrum, "unstable" if leading[0] > 0 else "stable"


def _limit(
    function: Function, x: np.ndarray, parameters: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Gains and losses as the absent species vanish, or NaN where they have no limit.

    The species approach 0 from two directions, to notice a ratio that depends on the direction.
    """
    nearer = np.where(free, x, x * NEARER * np.arange(2, len(free) + 2) ** 2)
    first, second = function(x, parameters), function(nearer, parameters)
    fades = second <= FADED * first
    net, other = (np.diff(np.where(fades, 0.0, flows)) for flows in (first, second))
    agrees = np.abs(net - other) <= SAME_LIMIT * first.sum(axis=-1, keepdims=True)
    return np.where(agrees, np.where(fades, 0.0, first), np.nan)


def _communities(species: int) -> Iterator[tuple[int, ...]]:
    for size in range(species + 1):
        if species <= ALL_COMMUNITIES_UP_TO or min(size, species - size) <= (
            2 if species <= 12 else 1
        ):
            yield from combinations(range(species), size)


@np.errstate(all="ignore")
def equilibria(dynamics: Dynamics, point: np.ndarray) -> list[Equilibrium]:
    """The zeros of the drift, both with species absent and with all present.

    Equations that depend on t have none.
    """
    if dynamics.forced:
        return []
    n, parameters = dynamics.states, point[dynamics.states :]
    equations, totals = _equations(dynamics, False), Totals.at(dynamics, point)
    homes = np.array([late_state(dynamics, point), point[:n]])
    reached = tuple(np.flatnonzero(homes[0, : dynamics.species] > ALMOST_ABSENT).tolist())
    result = []
    for present in dict.fromkeys([*_communities(dynamics.species), reached]):
        free = np.isin(np.arange(n), present) | (np.arange(n) >= dynamics.species)
        for root in _roots(equations, totals, dynamics, point, homes, free, np.flatnonzero(free)):
            state, near = np.where(free, root.state, 0.0), _near(root)
            inflow = _limit(equations.drift, near, parameters, free)[:, ~free]
            net = inflow[..., 0] - inflow[..., 1]
            is_fed = ~(np.abs(net[0]) <= np.ptp(net, axis=0) + RATE_ERROR * inflow[0].sum(axis=-1))
            is_off = np.abs(totals.weights @ state - totals.values) > NEARLY_EQUAL * (
                np.abs(totals.weights) @ np.abs(state)
            )
            if not (is_fed.any() or is_off.any()):
                parts = _limit(equations.jacobian, near, parameters, free)
                result.append(Equilibrium(state, *_spectrum(parts, totals, np.ones(n))))
    return result


@np.errstate(all="ignore")
def quasi_equilibria(dynamics: Dynamics, point: np.ndarray) -> list[Equilibrium]:
    """Zeros of the drift of ln x, Ito's correction included, with all species present.

    With A the Jacobian there and G the noise, the covariance solves A S + S A' + G G' = 0.
    """
    if dynamics.forced or dynamics.processes:
        return []
    n, parameters, result = dynamics.states, point[dynamics.states :], []
    equations, totals = _equations(dynamics, True), Totals.at(dynamics, point)
    homes, others = np.array([late_state(dynamics, point), point[:n]]), totals.others
    for root in _roots(equations, totals, dynamics, point, homes, np.ones(n, bool), others):
        units = np.where(np.arange(n) < dynamics.species, root.state, 1.0)
        parts, covariance = equations.jacobian(_near(root), parameters), None
        eigenvalues, stability = _spectrum(parts, totals, units)
        if stability == "stable":
            moves = totals.tangents(units)
            A = (parts[0, others, :, 0] - parts[0, others, :, 1]) @ moves
            G = equations.noise(root.state[None], parameters)[0, others]
            # Balanced first, since the variables' units may be decades apart.
            A, scale = matrix_balance(A, permute=False)
            G, moves = G / np.diag(scale)[:, None], moves @ scale
            covariance = moves @ solve_continuous_lyapunov(A, -G @ G.T) @ moves.T
        result.append(Equilibrium(root.state, eigenvalues, stability, covariance))
    return result
