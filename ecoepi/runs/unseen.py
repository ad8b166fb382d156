"""What jumps, regimes and delays leave in doubt when a run is too short for them."""

import numpy as np

from ecoepi.model.expression import evaluate
from ecoepi.model.slopes import Samples
from ecoepi.runs.response import apply, finite
from ecoepi.runs.tails import WELL_SEEN
from ecoepi.runs.window import Window

MEMORIES = 8  # a window must be this many times the longest delay, and the chain's mixing time


@np.errstate(all="ignore")
def unseen_processes(
    samples: Samples, starts: np.ndarray, effects: np.ndarray, window: Window, paths: int
) -> np.ndarray:
    """How far each rate, and then each level, may be off. `effects` are those of `Response`."""
    dynamics, time = samples.dynamics, window.length * paths
    missed = np.exp(-samples.frequencies() * time / WELL_SEEN)
    for k, jump in enumerate(dynamics.jumps):
        if jump.every and jump.first:
            every, first = (
                evaluate(u, dynamics.constants(starts)) for u in (jump.every, jump.first)
            )
            partly = 0.0 if window.whole_periods else np.minimum(every / window.length, 1.0)
            missed[:, k] = np.where(first - every > window.edges[0] * window.dt, 1.0, partly)
    doubt = (finite(samples.jump_drifts()) * missed[:, None]).sum(axis=2)
    if dynamics.chain:
        shares = samples.law * np.exp(-samples.visits * time / WELL_SEEN) * (samples.law < 1)
        for share, own in zip(shares.T, samples.in_each_regime(), strict=True):
            doubt += share[:, None] * np.abs(finite(own.drift()).mean(axis=1))
    memory = np.maximum(dynamics.lags(starts).max(axis=1, initial=0), 1 / samples.mixing_rate)
    too_short = MEMORIES * memory > window.length
    return np.where(too_short[:, None], np.inf, apply(np.abs(effects), np.nan_to_num(doubt)))
