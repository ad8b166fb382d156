"""Learn which walkers are in danger, from the moves that walkers have made.

The *committor* V(x) is the chance that a path from x dies before it is back in the bulk. Over a
move from x to x' it obeys V(x) = E[V(x')], where V is 1 after a death. It spans many decades, so
ln V is fitted, as a sum of *features* whose weights make that equation hold on average. That is the
method of temporal differences (Bradtke and Barto 1996), solved here by Newton's method. Only the
order that V gives is used, and a poor fit costs precision but biases nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecoepi.risk.population import Subject
from ecoepi.risk.splitting import Moves
from ecoepi.tolerances import NEARLY_EQUAL, SMALLEST

# Beyond this many of the bulk's deviations a coordinate is compressed. Otherwise a doomed species'
# long slide to the threshold would leave the barrier that decides it too small to resolve.
UNCOMPRESSED = 3.0


def _compressed(u: np.ndarray) -> np.ndarray:
    """This is u near 0, and grows like its square root."""
    return np.asarray(u / np.sqrt(np.sqrt(1 + u * u)))


@dataclass(frozen=True)
class Scale:
    """Turns coordinates into z, which has the mean 0 and the variance 1 over the moves."""

    bulk: np.ndarray
    reach: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, moves: Moves) -> Self:
        z, shares = moves.start, [0.16, 0.5, 0.84]
        by_weight = np.quantile(z, shares, axis=1, weights=moves.weight, method="inverted_cdf")
        (low, bulk, high), (lowest, _, highest) = by_weight, np.quantile(z, shares, axis=1)
        # A coordinate that is constant in the bulk is judged by the other moves, or by its size.
        spread = np.maximum(high - low, (highest - lowest) / 100) / 2
        reach = UNCOMPRESSED * np.where(spread > 0, spread, 1.0)[:, None]
        z = _compressed((z - bulk[:, None]) / reach)
        deviation = np.where(np.ptp(z, axis=1) > NEARLY_EQUAL, z.std(axis=1), np.inf)
        return cls(bulk[:, None], reach, z.mean(axis=1)[:, None], deviation[:, None])

    def _from_bulk(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates - self.bulk) / self.reach

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        return (_compressed(self._from_bulk(coordinates)) - self.mean) / self.deviation

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """The derivative of each z by its coordinate."""
        squares = self._from_bulk(coordinates) ** 2
        return (1 + squares / 2) / ((1 + squares) ** 1.25 * self.reach * self.deviation)


IN_CACHE = 1500  # walkers whose features the processor's cache can hold
SHARPNESS = 3.0  # a hinge bends within about 1/SHARPNESS of z


@dataclass(frozen=True)
class Committor:
    """The features are 1, each z, and some smooth *hinges* sqrt(1 + u^2), with u linear in z."""

    subject: Subject
    scale: Scale
    hinges: np.ndarray  # over (hinge, 1 and each z): the coefficients of u
    weights: np.ndarray

    @classmethod
    def unfitted(cls, subject: Subject, moves: Moves, count: int, earlier: Self | None) -> Self:
        """Hinges through random starts. Some face the way in which the earlier fit rises, so that
        the few directions that matter among many are well resolved."""
        random, scale, n = subject.random, Scale.of(moves), len(moves.start)
        knots, others = (moves[random.integers(len(moves), size=count)].start for _ in range(2))
        rising = np.tile(np.eye(n)[0], (count, 1)).T
        if earlier:
            by_coordinate = earlier.gradient(earlier.bends(others)) * earlier.scale.slopes(others)
            rising = by_coordinate / np.maximum(scale.slopes(others), SMALLEST)
            rising = _unit(np.where(scale.deviation < np.inf, rising, 0.0))
        aside = random.normal(size=rising.shape) * np.geomspace(0.2, 5, count) / n**0.5
        slopes = _unit(rising + aside) * SHARPNESS * 2 ** random.uniform(-1, 1, count)
        hinges = np.vstack([-(slopes * scale(knots)).sum(axis=0), slopes]).T
        return cls(subject, scale, hinges, np.zeros(1 + n + count))

    @property
    def linear(self) -> int:
        """How many features come before the hinges."""
        return int(self.hinges.shape[1])

    def _features(self, z: np.ndarray) -> np.ndarray:
        features = np.empty((len(self.weights), z.shape[1]))
        linear, hinges = features[: self.linear], features[self.linear :]
        linear[0], linear[1:] = 1.0, z
        np.matmul(self.hinges, linear, out=hinges)
        hinges *= hinges
        hinges += 1
        np.sqrt(hinges, out=hinges)
        return features

    def features(self, coordinates: np.ndarray) -> np.ndarray:
        return self._features(self.scale(coordinates))

    def bends(self, coordinates: np.ndarray) -> np.ndarray:
        """The derivative of each hinge by its u."""
        features = self.features(coordinates)
        return np.asarray(self.hinges @ features[: self.linear] / features[self.linear :])

    def gradient(self, bends: np.ndarray) -> np.ndarray:
        """The derivative of ln V by each z."""
        of_hinges = (self.hinges[:, 1:].T * self.weights[self.linear :]) @ bends
        return np.asarray(self.weights[1 : self.linear, None] + of_hinges)

    def __call__(self, coordinates: np.ndarray, replicates: np.ndarray, step: int) -> np.ndarray:
        if len(calendar := self.subject.calendar(step)):
            coordinates = np.vstack([coordinates, np.tile(calendar[:, None], len(replicates))])
        z = self.scale(coordinates)
        parts = (z[:, first : first + IN_CACHE] for first in range(0, z.shape[1], IN_CACHE))
        return np.concatenate([self.weights @ self._features(part) for part in parts])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=0), SMALLEST))


FEW_DEATHS = 20
DEEPEST_SHARE = 0.015


def _with_a_goal(moves: Moves) -> Moves:
    """While hardly a walker has died, the lowest levels that any have reached stand for death."""
    if moves.died.sum() >= FEW_DEATHS:
        return moves
    level = np.quantile(moves.end[0], DEEPEST_SHARE)
    return replace(moves, died=moves.died | (moves.end[0] < level))[moves.start[0] >= level]


def _first_guess(moves: Moves) -> np.ndarray:
    """ln V as if only the species' own level mattered: the rarer that is, the nearer is death."""
    order = np.argsort(moves.end[0], kind="stable")
    below = np.cumsum(moves.weight[order])
    least = max(moves.weight @ moves.died, below[0])
    return np.log(least / np.interp(moves.start[0], moves.end[0, order], below))


# V is discounted by this in a stage in the bulk, and elsewhere by e over the whole run. Without
# that, V = 1 would solve the equation.
BULK_DISCOUNT = 0.05
ITERATIONS = 7
# The equation mostly carries V along the paths, and Galerkin's method then oscillates. As for any
# such equation, the test functions are moved upwind, here by this many stages (Brooks and Hughes
# 1982).
UPWIND = 4.0
DAMPING = 0.01  # an iteration looks about 1/DAMPING stages further ahead
STIFFNESS = 0.07  # the penalty on a hinge's squared weight, in the units of one move's misfit
LARGEST_CHANGE = 20.0  # of ln V in one iteration
LARGEST_RATIO = 100.0  # of V after a move to V before it, so that no one move decides the fit
LEAST_RELEVANCE = 0.1
WEIGHT_GRAIN = 2.0**-9
RIDGE = 1e-7  # relative; it keeps features that are alike from making a matrix singular


def _relevance(moves: Moves, log_committor: np.ndarray) -> np.ndarray:
    """Moves count less where they carry little of the chance of dying, but are never forgotten."""
    carried = np.log(moves.weight) + np.minimum(log_committor, 0)
    shortfall = np.minimum(carried - np.quantile(carried, 0.75), 0)
    return np.asarray(np.maximum(np.exp(shortfall / 3), LEAST_RELEVANCE))


@np.errstate(over="ignore")
def learn(
    subject: Subject, moves: Moves, horizon: float, hinges: int, earlier: Committor | None
) -> Committor:
    """Fit the committor to moves from runs of up to `horizon` steps.

    With g the gradient of ln V times the noise's coefficients, V's chance change over a move of
    length s is the factor exp(g.dB - g.g s/2), whose mean is 1. Dividing it out leaves almost no
    sampling error, so a few thousand moves are enough.
    """
    moves = _with_a_goal(moves)
    fit = Committor.unfitted(subject, moves, hinges, earlier)
    before, after = fit.features(moves.start), fit.features(moves.end) * ~moves.died
    gram, is_hinge = before @ before.T, np.arange(len(before)) > len(moves.start)
    ridge, penalty = np.diag(np.diag(gram) + 1) * RIDGE, np.diag(is_hinge * STIFFNESS)
    guess = earlier.weights @ earlier.features(moves.start) if earlier else _first_guess(moves)
    weights = fit.weights
    weights += np.linalg.solve(gram + ridge + 10 * penalty, before @ guess.clip(-50, 0))

    discount = np.where(moves.age <= moves.steps, BULK_DISCOUNT, moves.steps / horizon)
    noise = subject.diffusion(moves.start, moves.time - moves.steps)
    bends, span = fit.bends(moves.start), moves.steps * subject.stepper.dt
    # Near 0, noise that changes a species many times over within a move is far from constant.
    noise[subject.abundances] *= np.abs(noise[subject.abundances]) * span**0.5 < 1
    noise *= fit.scale.slopes(moves.start)[:, None]
    for _ in range(ITERATIONS):
        now, then = weights @ before, weights @ after
        goes_on = then < 0
        tilt = np.einsum("ikm,im->km", noise, fit.gradient(bends)) * goes_on
        chance = (tilt * (moves.noise - tilt * span / 2)).sum(axis=0)
        gain = then * goes_on - now - discount - chance
        ratio = np.minimum(np.exp(gain) * moves.likelihood, LARGEST_RATIO)
        # How the ratio falls as each weight rises.
        push = np.einsum("ikm,km->im", noise, tilt * span - moves.noise)
        slopes = before - after * goes_on
        slopes[1 : fit.linear] -= push * goes_on
        slopes[fit.linear :] -= bends * (fit.hinges[:, 1:] @ (push * goes_on))
        slopes *= ratio
        relevance = _relevance(moves, now)
        tests = (before + UPWIND * slopes) * relevance
        matrix = tests @ slopes.T + DAMPING * relevance.mean() * gram + ridge + penalty
        change = np.linalg.solve(matrix, tests @ (ratio - moves.likelihood) - penalty @ weights)
        weights += change / max(1, np.quantile(np.abs(change @ before), 0.99) / LARGEST_CHANGE)
    # So that the last bits, which depend on the threads of the linear algebra, decide no order.
    return replace(fit, weights=np.round(weights / WEIGHT_GRAIN) * WEIGHT_GRAIN)
