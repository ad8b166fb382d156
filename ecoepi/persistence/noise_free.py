"""Follow many communities at once, without their noise, to a zero of the drift of ln x.

The method is pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998). Its
implicit steps grow until they are Newton's, so no state is too slow to be followed.
"""

from typing import NamedTuple

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.linearisation import RESOLVED, apply, coordinates_of, finite
from ecoepi.persistence.observation import GOLDEN
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.jacobian import DEEP, WIDEST_GAP, Samples
from ecoepi.tolerances import NEARLY_EQUAL

NEGLIGIBLE = DEEP - 2 * WIDEST_GAP  # added to ln x of a rare species
FURTHEST = 24  # e-folds from its start, beyond which a species is dying out or growing for ever


class Equilibria(NamedTuple):
    states: np.ndarray  # over (start, state); NaN if none was reached
    stable: np.ndarray


def _linearised(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The drift and its Jacobian, averaged over the samples and the regimes."""
    if not samples.dynamics.chain:
        return samples.linearised()
    law = np.nan_to_num(samples.law, nan=1 / samples.dynamics.regimes).T[..., None]
    drifts, slopes = zip(*(regime.linearised() for regime in samples.in_each_regime()), strict=True)
    return (law * drifts).sum(axis=0), (law[..., None] * slopes).sum(axis=0)


@np.errstate(all="ignore")
def settle(
    dynamics: Dynamics,
    starts: np.ndarray,
    rare: np.ndarray,
    sizes: np.ndarray,
    window: np.ndarray,
    may_lose: bool = True,
) -> Equilibria:
    """Where each start leads. Seasons are averaged over the `window`.

    `sizes` are the units of the variables. Species that are `rare` or are lost keep their starts.
    """
    n, is_species = dynamics.states, np.arange(dynamics.states) < dynamics.species
    rare = np.pad(rare, [(0, 0), (0, starts.shape[1] - dynamics.species)])
    weights, first = kept_totals(dynamics, starts * ~rare), coordinates_of(dynamics, starts[:, :n])
    free, z = ~rare[:, :n] & np.isfinite(first), first + rare[:, :n] * NEGLIGIBLE
    unit, tau = np.where(is_species | (sizes == 0), 1.0, sizes), np.full(len(z), np.nan)
    times = window[:, None] * (np.arange(1, 9 if dynamics.forced else 2) * GOLDEN % 1)
    reached, stable, at = np.zeros(len(z), bool), np.zeros(len(z), bool), np.arange(len(z))
    for _ in range(80):
        coordinates = np.repeat(z[at, None], times.shape[1], axis=1)
        samples = Samples.of(dynamics, starts[at], coordinates, times[at])
        drift, slopes = map(finite, _linearised(samples))
        drift, slopes = drift * free[at] / unit[at], slopes * unit[at, None] / unit[at, :, None]
        slopes *= free[at, None] & free[at, :, None]
        fastest = np.abs(slopes).reshape(len(at), -1).max(axis=1)
        if weights.size:  # a force restores each conserved total
            x = np.where(is_species, np.exp(z[at]), z[at])
            gradient = weights[at] * (np.where(is_species, x, unit[at]) * free[at])[:, None]
            push = np.nan_to_num(gradient / (gradient**2).sum(axis=2, keepdims=True))
            push = -fastest[:, None, None] * push.swapaxes(1, 2)
            drift += apply(push, apply(weights[at], x - starts[at, :n] * ~rare[at, :n]))
            slopes += apply(push, gradient.swapaxes(1, 2)).swapaxes(1, 2)
        tau[at] = np.where(np.isnan(tau[at]), 1 / (fastest + np.abs(drift).max(axis=1)), tau[at])
        tau[at] = np.minimum(tau[at], RESOLVED / fastest)
        matrix = finite(np.eye(n) - tau[at, None, None] * slopes)
        # Otherwise the step is so long that it would go against the flow, towards a saddle.
        forward = np.linalg.slogdet(matrix).sign > 0
        matrix[~forward] = np.eye(n)
        step = tau[at, None] * np.linalg.solve(matrix, drift[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        z[at] += forward[:, None] * step / np.maximum(length / 2, 1)[:, None] * unit[at]
        done = reached[at] = forward & (length < 1e-3) & (tau[at] * fastest > RESOLVED / 2)
        held = np.eye(n) * ~free[at[done], None] * fastest[done, None, None]
        leading = np.linalg.eigvals(slopes[done] - held).real.max(axis=1)
        stable[at[done]] = leading < -NEARLY_EQUAL * fastest[done]
        tau[at] *= np.where(forward, (1.5 / length).clip(1 / 4, 30), 1 / 4)
        moved = np.where(free[at] & is_species, z[at] - first[at], 0)
        free[at] &= ~(may_lose & (moved < -FURTHEST))
        is_near = ~(free[at] & (np.abs(moved) > FURTHEST)).any(axis=1) & free[at].any(axis=1)
        if not len(at := at[~done & is_near & np.isfinite(tau[at])]):
            break
    states = np.where(free, np.where(is_species, np.exp(z), z), starts[:, :n])
    return Equilibria(np.where(reached[:, None], states, np.nan), stable)
