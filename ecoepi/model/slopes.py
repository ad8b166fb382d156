"""The drift of ln x and its exact Jacobian, at many states at once.

The *coordinates* are ln x for a species, and the value itself for a variable. Arrays are over
(point, sample), and then over the states.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import FUNCTIONS, OPERATORS, ZERO, Node
from ecoepi.model.seasons import ERA, forcing_of

Slopes = dict[int, Any]  # by the coordinates that a value depends on

# Below DEEP, species keep their order, but a gap from one to the next is cut to the least that
# leaves the lower one negligible. So the ratios that matter are kept, and nothing underflows.
# That gap is WIDEST_GAP between species that are counted in the same units.
DEEP, WIDEST_GAP, HIGHEST = -90.0, 40.0, 300.0
WIDEST_UNITS = 50.0  # in e-folds, which is from 1e-9 to over 1e12

# The derivative by each argument, from the arguments and the result.
DERIVATIVES: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "-": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "*": (lambda a, b, y: b, lambda a, b, y: a),
    "/": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    "^": (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(a)),
    "min": (lambda a, b, y: a <= b, lambda a, b, y: a > b),
    "max": (lambda a, b, y: a >= b, lambda a, b, y: a < b),
    "neg": (lambda a, y: -1.0,),
    "exp": (lambda a, y: y,),
    "log": (lambda a, y: 1 / a,),
    "sqrt": (lambda a, y: 0.5 / y,),
    "sin": (lambda a, y: np.cos(a),),
    "cos": (lambda a, y: -np.sin(a),),
    "abs": (lambda a, y: np.sign(a),),
}


def _differentiate(node: Node, known: Mapping[str, tuple[Any, Slopes]]) -> tuple[Any, Slopes]:
    if not node.args:
        return known[node.name] if node.name else (np.float64(node.number), {})
    if len(node.args) > 2:
        node = Node(node.op, (Node(node.op, node.args[:-1]), node.args[-1]))
    args, inner = zip(*(_differentiate(arg, known) for arg in node.args), strict=True)
    value = (OPERATORS.get(node.op) or FUNCTIONS[node.op])(*args)
    slopes: Slopes = {}
    for derivative, own in zip(DERIVATIVES[node.op], inner, strict=True):
        outer = derivative(*args, value) if own else None
        for j, slope in own.items():
            slopes[j] = slopes[j] + outer * slope if j in slopes else outer * slope
    return value, slopes


def _widest_gaps(starts: np.ndarray) -> np.ndarray:
    """For each point. The starts, over (point, species), show how far the units may differ."""
    logs = np.log(np.where(starts > 0, starts, np.nan))
    spread = np.fmax.reduce(logs, axis=1) - np.fmin.reduce(logs, axis=1)
    return WIDEST_GAP + np.minimum(np.nan_to_num(spread), WIDEST_UNITS)


def _within_range(logs: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """Logarithms over (point, sample, species) that give about the same rates per head, and fit
    a float."""
    if not (logs < DEEP).any():
        return np.minimum(logs, HIGHEST)
    order = np.argsort(-logs, axis=-1)
    falling = np.take_along_axis(np.minimum(logs, DEEP), order, axis=-1)
    gaps = np.maximum(np.diff(falling, axis=-1, prepend=DEEP), -widest[:, None, None])
    raised = np.empty_like(logs)
    np.put_along_axis(raised, order, DEEP + gaps.cumsum(axis=-1), axis=-1)
    return np.where(logs < DEEP, raised, np.minimum(logs, HIGHEST))


@dataclass(frozen=True)
class Samples:
    """States at which to look at the equations."""

    dynamics: Dynamics
    parameters: np.ndarray  # (point, parameter)
    coordinates: np.ndarray  # (point, sample, state)
    times: np.ndarray  # (point, sample), as the seasons see them
    eras: np.ndarray  # and as the rest of the forcing does
    widest_gap: np.ndarray  # (point,): a species this far below another is negligible beside it

    @classmethod
    def of(
        cls, dynamics: Dynamics, points: np.ndarray, coordinates: np.ndarray, times: np.ndarray
    ) -> Self:
        """A point has the starts, and then the parameters."""
        gaps = _widest_gaps(points[:, : dynamics.species])
        return cls(dynamics, points[:, dynamics.states :], coordinates, times, times, gaps)

    def at(self, index: np.ndarray) -> Self:
        arrays = self.parameters, self.coordinates, self.times, self.eras, self.widest_gap
        return type(self)(self.dynamics, *(values[index] for values in arrays))

    def moved(self, offsets: np.ndarray) -> Self:
        """`offsets` are over (point, state)."""
        return replace(self, coordinates=self.coordinates + offsets[:, None])

    @cached_property
    def states(self) -> np.ndarray:
        x, species = self.coordinates.copy(), self.dynamics.species
        x[..., :species] = np.exp(_within_range(x[..., :species], self.widest_gap))
        return x

    def drift(self) -> np.ndarray:
        return self._terms(with_slopes=False)[0]

    def drift_and_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise is over (point, sample, state, Brownian motion)."""
        return self._terms(with_slopes=False)[:2]

    def jacobian(self) -> np.ndarray:
        """Its mean over the samples, over (point, state, coordinate)."""
        return self._terms(with_slopes=True)[2]

    @np.errstate(all="ignore")
    def _terms(self, with_slopes: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dynamics, n = forcing_of(self.dynamics).dynamics, self.dynamics.states
        x = np.ascontiguousarray(np.moveaxis(self.states, -1, 0))
        values = dynamics.bind(x, self.parameters.T[..., None], self.times) | {ERA: self.eras}
        known: dict[str, tuple[Any, Slopes]] = {name: (value, {}) for name, value in values.items()}
        for j in range(n * with_slopes):
            known[f"x{j}"][1][j] = x[j] if j < dynamics.species else 1.0

        def per_head(node: Node, j: int) -> tuple[Any, Slopes]:
            value, slopes = _differentiate(node, known)
            if j >= dynamics.species:
                return value, slopes
            value, slopes = value / x[j], {i: slope / x[j] for i, slope in slopes.items()}
            if with_slopes:
                own = slopes.get(j, 0.0) - value
                slopes[j] = np.where(np.abs(own) > 1e-12 * np.abs(value), own, 0.0)
            return value, slopes

        drift = np.zeros(self.coordinates.shape)
        noise, jacobian = np.zeros((*drift.shape, dynamics.noises)), np.zeros((len(drift), n, n))
        for j in range(n):
            drift[..., j], slopes = per_head(dynamics.drift[j], j)
            for k, node in enumerate(dynamics.diffusion[j]):
                if node == ZERO:
                    continue
                noise[..., j, k], inner = per_head(node, j)
                if j < dynamics.species:  # Ito's correction
                    drift[..., j] -= noise[..., j, k] ** 2 / 2
                    slopes |= {i: slopes.get(i, 0) - noise[..., j, k] * inner[i] for i in inner}
            for i, slope in slopes.items():
                finite = np.where(np.isfinite(slope), slope, np.zeros(drift.shape[:2]))
                jacobian[:, j, i] = finite.mean(axis=1)
        return drift, noise, jacobian
