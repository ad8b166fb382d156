"""The Markov chain of a model's regimes, at some points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecoepi.model.expression import evaluate
from ecoepi.model.graphs import reachable
from ecoepi.model.processes import Chain


def generators(chain: Chain, values: Mapping[str, Any]) -> np.ndarray:
    """The generator matrices as they are written, over (..., regime, next regime)."""
    entries = np.broadcast_arrays(*(evaluate(q, values) for row in chain.generator for q in row))
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, len(chain), len(chain))


def rates_between(chain: Chain, values: Mapping[str, Any]) -> np.ndarray:
    """The generator matrices with 0 on the diagonal, over (..., regime, next regime)."""
    return np.where(np.eye(len(chain), dtype=bool), 0.0, generators(chain, values))


def stationary_law(rates: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """The long-run share of each regime, over (..., regime), or NaN if the law is not unique.

    If a `start` is given, only the regimes that it can lead to count. The method is that of
    Grassmann, Taksar and Heyman (1985). It never subtracts, so a rare regime keeps its digits.
    """
    shape, count = rates.shape[:-1], rates.shape[-1]
    rates = rates.reshape(-1, count, count)
    reaches, each = reachable(rates > 0), np.arange(len(rates))
    met = np.ones((len(rates), count), bool) if start is None else reaches[each, start.ravel()]
    lasting = (reaches | ~met[..., None]).all(axis=1)  # those to which every regime leads
    order = np.argsort(~lasting, axis=1, kind="stable")
    rates = (rates * lasting[..., None])[each[:, None, None], order[..., None], order[:, None]]
    for k in range(count - 1, 0, -1):
        leaving = rates[:, k, :k].sum(axis=1, keepdims=True)
        rates[:, :k, k] /= np.where(leaving > 0, leaving, 1.0)
        rates[:, :k, :k] += rates[:, :k, k, None] * rates[:, None, k, :k]
    weights = np.ones((len(rates), count))
    for k in range(1, count):
        weights[:, k] = (weights[:, :k] * rates[:, :k, k]).sum(axis=1)
    law = np.empty_like(weights)
    law[each[:, None], order] = weights / weights.sum(axis=1, keepdims=True)
    return np.where(lasting.any(axis=1, keepdims=True), law, np.nan).reshape(shape)


def mixing_rate(rates: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Over (point,): how fast the chain forgets its start. It is 0 if it never does."""
    met = reachable(rates > 0)[np.arange(len(rates)), start]
    generator = rates - np.eye(rates.shape[1]) * rates.sum(axis=2, keepdims=True)
    decays = np.sort(-np.linalg.eigvals(generator * met[..., None] * met[:, None]).real, axis=1)
    # Each regime that is never met gives a 0, and so does the stationary law.
    decays = np.pad(decays, [(0, 0), (0, 1)], constant_values=np.inf)
    slowest = decays[np.arange(len(rates)), (~met).sum(axis=1) + 1]
    return np.where(np.isnan(stationary_law(rates, start)[:, 0]), 0.0, np.maximum(slowest, 0.0))
