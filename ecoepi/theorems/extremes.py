"""What the equations say about the limit superior of an expression, which no run can show.

Where noise moves a state freely, its paths come near every value again and again (Stroock and
Varadhan, On the support of diffusion processes, 1972), however seldom a run sees that. A level is a
*barrier* if the expression has no noise there, does not drift upwards, and cannot jump across.

A *state* here is an array over (..., state), and `known` has one point's constants.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecoepi.expressions.derivatives import derivative
from ecoepi.expressions.tree import (
    ONE,
    ZERO,
    ExpressionError,
    Node,
    added,
    evaluate,
    gross_size,
    names,
    symbol,
)
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.model import Model
from ecoepi.tolerances import NEARLY_EQUAL

FAR = 1e150  # this stands for infinity, and its reciprocal for 0
FACTORS = np.array([1 / FAR, 1e-12, 1e-3, 0.1, 1, 10, 1e3, 1e12, FAR])
CURVES, BISECTIONS = 256, 60
ALONG = np.linspace(-30, 30, 61)  # e-folds along a curve
SPREADS = (1, 3, 20)  # in e-folds: how far from the usual state the curves pass


@functools.lru_cache(64)
def _ito(case: Dynamics, states: tuple[str, ...], f: Node) -> tuple[Node, list[Node]]:
    """The drift and the noises of an expression, by Ito's formula."""
    slopes = {j: derivative(f, name) for j, name in enumerate(states) if name in names(f)}
    g, noises = case.diffusion, range(case.noises)
    drift = [slope * case.drift[j] for j, slope in slopes.items()]
    for i, j in ((i, j) for i in slopes for j in slopes):
        drift += [derivative(slopes[i], states[j]) * g[i][k] * g[j][k] / 2 for k in noises]
    return added(drift), [added([u * g[j][k] for j, u in slopes.items()]) for k in noises]


@dataclass(frozen=True)
class Extremes:
    """The expressions of one community at one point."""

    model: Model
    known: Mapping[str, Any]
    seen: np.ndarray  # some states that paths have visited, over (sample, state)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        return {**self.known, **dict(zip(self.model.states, np.moveaxis(x, -1, 0), strict=True))}

    def of(self, f: Node, x: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate(f, self.values(x)) + np.zeros(x.shape[:-1]))

    @np.errstate(all="ignore")
    def reached_by_noise(self, f: Node, free: np.ndarray) -> float:
        """The most that f is found to be, as the `free` states take any values."""
        random, seen = np.random.default_rng(0), self.seen
        factors = random.choice(FACTORS, seen.shape)
        shifts = (np.ptp(seen, axis=0) + 1 / FAR) * factors * random.choice([-1, 1], seen.shape)
        is_species = np.arange(len(free)) < len(self.model.species)
        moved = np.where(is_species, seen * factors, seen + shifts)
        most = float(np.fmax.reduce(self.of(f, np.where(free, moved, seen))))
        return most * (np.inf if abs(most) > FAR**0.5 else abs(most) > FAR**-0.5)

    def _on_curves(self, place: np.ndarray, curves: Any = slice(None)) -> np.ndarray:
        """States on random curves, which pass through all sizes and shares of the residents."""
        random, (count, n) = np.random.default_rng(0), (CURVES, self.seen.shape[1])
        offsets = random.uniform(-1, 1, (count, n)) * random.choice(SPREADS, (count, 1))
        speeds, signs = random.normal(size=(count, n)), random.choice([-1, 1], (count, n))
        signs[:, : len(self.model.species)] = 1
        size = np.maximum(np.abs(self.seen).mean(axis=0), 1 / FAR)
        x = size * signs[curves] * np.exp(offsets[curves] + speeds[curves] * place[..., None])
        x[..., self.model.dynamics.counts] = x[..., self.model.dynamics.counts].round()
        return np.asarray(x)

    @np.errstate(all="ignore")
    def is_barrier(self, f: Node, level: float, t_end: float) -> bool:
        named, states = self.model.named, tuple(self.model.states)
        assert named
        if named.recalled:
            return False
        x = self._on_curves(ALONG[:, None])
        over = self.of(f, x) > level
        cell, curve = np.nonzero(over[1:] != over[:-1])
        above, below = (ALONG[cell + side] for side in (~over[cell, curve], over[cell, curve]))
        for _ in range(BISECTIONS):
            is_over = self.of(f, self._on_curves(middle := (above + below) / 2, curve)) > level
            above, below = np.where(is_over, middle, above), np.where(is_over, below, middle)
        edge = self._on_curves(below, curve)
        inside = np.vstack([edge, x[~over]])
        times = np.random.default_rng(0).uniform(0, t_end, len(inside))
        on_edge, within = self.values(edge) | {"t": times[: len(edge)]}, self.values(inside)
        within["t"], rounded = times, level + NEARLY_EQUAL * abs(level)
        for case in named.cases:
            try:
                drift, noises = _ito(case, states, f)
            except ExpressionError:
                return False
            for term in (drift, *noises, *(-noise for noise in noises)):
                if np.any(evaluate(term, on_edge) > NEARLY_EQUAL * gross_size(term, on_edge, {})):
                    return False
            for jump in case.jumps:
                if all(jump.effects[j] == ZERO for j, k in enumerate(states) if k in names(f)):
                    continue
                if jump.marks:
                    return False
                changes = (evaluate(u, within) + 0 * times for u in jump.effects)
                crosses = self.of(f, inside + np.column_stack([*changes])) > rounded
                rate = evaluate(jump.rate, within) if jump.rate else 1.0
                if np.any(crosses & (rate * evaluate(jump.gate or ONE, within) > 0)):
                    return False
        return True

    @np.errstate(all="ignore")
    def is_held_below(self, f: Node, level: float, slack: float, t_end: float) -> bool:
        """Whether the paths were seen below a barrier at that level, to within the `slack`.

        The barrier may be that of the species' total, if f is never more than that.
        """
        total, x = added(list(map(symbol, self.model.species))), self._on_curves(ALONG[:, None])
        is_part = not (self.of(f, x) > self.of(total, x)).any()
        return any(
            self.of(g, self.seen).max() <= level + slack and self.is_barrier(g, level, t_end)
            for g in (f, total)[: 1 + is_part]
        )
