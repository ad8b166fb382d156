"""Bounds on what a run is too short to meet: rare excursions, jumps, regimes and delays.

A few paths in thousands can decide a mean, and no standard error shows that. But far out in its
tail a species that limits itself follows a one-dimensional diffusion, whose stationary density in
z = ln x is proportional to exp(integral of 2 F/g^2 dz)/g^2 (Karlin and Taylor, A Second Course in
Stochastic Processes, section 15.5).
"""

import numpy as np

from ecoepi.expressions.tree import ZERO, evaluate
from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.linearisation import apply, finite
from ecoepi.persistence.observation import Window
from ecoepi.structure.jacobian import Samples
from ecoepi.tolerances import NEARLY_EQUAL, ROUNDING

TAIL = 1 / 8  # the share of the samples that lies beyond where the density is anchored
DISTANCES = np.concatenate([[0], np.geomspace(0.05, 100, 24)])  # from the anchor, in ln x
WELL_SEEN = 10  # a level counts as half seen after this many excursions to it
SAFETY = 2  # a factor on the result, as the anchor comes from few samples
PHASES = 8


@np.errstate(all="ignore")
def tail_bounds(
    samples: Samples, residents: np.ndarray, correction: np.ndarray, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """How much lower and higher each rate, and then each level, may be.

    `correction` is what the estimates add for each drift. `time` is that of all paths together.
    """
    dynamics = samples.dynamics
    below, above = np.zeros((2, *correction.shape[:2]))
    noisy = [j for j in range(dynamics.species) if _has_own_noise(dynamics, j)]
    pooled = np.pad(samples.pooled, [(0, 0), (0, dynamics.states - dynamics.species)])
    for j, way in ((j, way) for j in noisy for way in (1, -1)):
        # A species that can touch 0 has no long lower tail.
        if not len(index := np.flatnonzero(residents[:, j] & ~(pooled[:, j] & (way < 0)))):
            continue
        x, drift, variance = _along_tail(samples.at(index), j, way)
        inward = -way * drift[..., j]
        # Where others hold it in check, they would not stay put while it strayed.
        limits_itself = (inward[:, -1] > 0) & (inward[:, 0] < inward[:, -1] / 2)
        x, drift, variance, inward = (values[:, 1:] for values in (x, drift, variance, inward))
        decay = finite(2 * inward / variance)
        steps = np.diff(DISTANCES) * (decay[:, 1:] + decay[:, :-1]) / 2
        logs = -np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)]) - np.log(variance)
        density = np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))
        density *= TAIL / _integral(density[..., None])
        excursions = time * density * np.maximum(np.abs(inward), variance / 2)
        unseen = np.nan_to_num(density / (1 + excursions / WELL_SEEN)) * limits_itself[:, None]
        # Far out, a change that is only rounding would look like one that never dies away.
        change, size = drift - drift[:, :1], np.abs(drift[:, :1]) + variance[:, :1, None]
        change = np.where(pooled[index, None] | (np.abs(change) < NEARLY_EQUAL * size), 0.0, change)
        effect = np.concatenate([change, x - x[:, :1]], axis=2) + apply(correction[index], change)
        for total, sign in ((below, -1), (above, 1)):
            total[index] += SAFETY * _integral(np.maximum(sign * effect, 0) * unseen[..., None])
    return below, above


def _has_own_noise(dynamics: Dynamics, j: int) -> bool:
    """Whether chance acts on species j directly, through noise, random jumps or regimes."""
    jumps = any(dynamics.jumps[shock.jump].rate for shock in dynamics.shocks[j])
    switched = len({case.drift[j] for case in dynamics.cases}) > 1
    return bool(set(dynamics.diffusion[j]) - {ZERO}) or jumps or switched


def _along_tail(samples: Samples, j: int, way: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The states, the drifts and species j's variance, as j moves out along one of its tails.

    They are taken at the opposite end of j's samples, and then at each of the DISTANCES. `way` is 1
    for the upper tail, and -1 for the lower.
    """
    position, count = samples.coordinates[..., j], len(DISTANCES) + 1
    opposite, anchor = np.quantile(position, [0.5 - way / 2, 0.5 + way * (0.5 - TAIL)], axis=1)
    coordinates = np.repeat(samples.coordinates.mean(axis=1)[:, None], count, axis=1)
    coordinates[..., j] = np.column_stack([opposite, anchor[:, None] + way * DISTANCES])
    every = position.shape[1] // PHASES
    phases = range(0, position.shape[1], every) if samples.dynamics.forced else [0]
    tails = [samples.elsewhere(coordinates, i) for i in phases]
    terms = [[regime.drift_and_noise() for regime in tail.in_each_regime()] for tail in tails]
    law = np.nan_to_num(samples.law, nan=1 / samples.dynamics.regimes).T[..., None]
    drifts = np.mean([[finite(drift) for drift, _ in term] for term in terms], axis=0)
    squares = [[(g[:, :, j] ** 2).sum(axis=2) for _, g in term] for term in terms]
    variances = np.mean(squares, axis=0)
    drift = (law[..., None] * drifts).sum(axis=0)
    # Over long times, switching between regimes acts like one more noise.
    switching = 2 * (drifts - drift)[..., j] ** 2 / samples.mixing_rate[:, None]
    return tails[0].states, drift, finite((law * (variances + switching)).sum(axis=0))


def _integral(values: np.ndarray) -> np.ndarray:
    """Integrate values over (run, distance, ...) along the distance.

    They are taken to change exponentially between the DISTANCES, and beyond the last one.
    """
    slopes = np.diff(np.log(values), axis=1) / np.diff(DISTANCES)[:, None]
    level = np.abs(slopes) < NEARLY_EQUAL
    flat = values[:, 1:] * np.diff(DISTANCES)[:, None]
    parts = np.where(level, flat, np.diff(values, axis=1) / slopes)
    # A value that is level only to rounding, after a fall of many powers of ten, has died away.
    lasting = values[:, -1] > ROUNDING * values.max(axis=1)
    beyond = np.where(slopes[:, -1] < 0, values[:, -1] / -slopes[:, -1], np.inf)
    return np.nan_to_num(parts).sum(axis=1) + np.where(lasting, beyond, 0.0)


MEMORIES = 8  # a window must be this many times the longest delay, and the chain's mixing time


@np.errstate(all="ignore")
def rare_event_bounds(
    samples: Samples, starts: np.ndarray, effects: np.ndarray, window: Window, paths: int
) -> np.ndarray:
    """How far each rate, and then each level, may be off. `effects` are those of `Response`."""
    dynamics, time = samples.dynamics, window.length * paths
    missed = np.exp(-samples.frequencies() * time / WELL_SEEN)
    constants, last_pulse = dynamics.constants(starts), np.zeros(len(starts))
    for k, jump in enumerate(dynamics.jumps):
        for listed in jump.times:
            last_pulse = np.maximum(last_pulse, evaluate(listed, constants))
        if jump.every and jump.first:
            every, first = evaluate(jump.every, constants), evaluate(jump.first, constants)
            partly = 0.0 if window.whole_periods else np.minimum(every / window.length, 1.0)
            missed[:, k] = np.where(first - every > window.edges[0] * window.dt, 1.0, partly)
    doubt = (finite(samples.jump_drifts()) * missed[:, None]).sum(axis=2)
    if dynamics.chain:
        shares = samples.law * np.exp(-samples.visits * time / WELL_SEEN) * (samples.law < 1)
        for share, regime in zip(shares.T, samples.in_each_regime(), strict=True):
            doubt += share[:, None] * np.abs(finite(regime.drift()).mean(axis=1))
    memory = np.maximum(dynamics.lags(starts).max(axis=1, initial=0), 1 / samples.mixing_rate)
    too_short = (MEMORIES * memory > window.length) | (last_pulse > window.edges[0] * window.dt)
    return np.where(too_short[:, None], np.inf, apply(np.abs(effects), np.nan_to_num(doubt)))
