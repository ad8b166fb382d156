"""Find the states at which gains balance losses, in any units, each with its rounding error.

A rate is split into its gains P and its losses N, and Newton's method solves ln(P/N) = 0 in the
logarithms of the species. No unit enters that equation, and far from a root it is nearly linear, so
a start may be many decades off. P + N also bounds the rate's rounding error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ecoepi.expressions.sympy_forms import step_of
from ecoepi.structure.symbolic import Expr, System
from ecoepi.tolerances import NEARLY_EQUAL

RATE_ERROR = 32 * np.finfo(float).eps  # of a rate, as a share of its terms
ALMOST_ABSENT = 1e-60  # stands in for an absent species, so that I/(S + I) is not 0/0
STARTS = 160
LONGEST_STEP, FURTHEST = 10.0, 100.0  # in ln x; the second is from ln 1
ITERATIONS, PATIENCE = 100, 8  # a start is given up after that many iterations without progress
# Equations whose scaled Jacobian has a singular value below this have a continuum of roots.
SINGULAR = 1e-12
# A species that rounding could move by this share cannot be told from an absent one.
UNRESOLVED = 0.1
SAME_ROOT = 1e-4  # roots that differ by a greater share are two, however uncertain they are
AT_ZERO = 1e-8  # a variable that a step shrinks to this share is taken to be 0


class positive_part(sp.Function):
    _imp_ = staticmethod(lambda u: np.maximum(u, 0.0))

    def fdiff(self, argindex: int = 1) -> Expr:
        return (1 + step_of(self.args[0]) - step_of(-self.args[0])) / 2


def gains_and_losses(u: Expr) -> tuple[Expr, Expr]:
    """P and N, neither negative, with u = P - N. They are the sums of u's terms, multiplied out."""
    if u.is_Add:
        gains, losses = zip(*map(gains_and_losses, u.args), strict=True)
        return sp.Add(*gains), sp.Add(*losses)
    sums = [factor for factor in sp.Mul.make_args(u) if factor.is_Add]
    rest = sp.Mul(*(factor for factor in sp.Mul.make_args(u) if not factor.is_Add))
    gain, loss = positive_part(rest), positive_part(-rest)
    for more, less in map(gains_and_losses, sums):
        gain, loss = gain * more + loss * less, gain * less + loss * more
    return gain, loss


def vectorised(
    system: System, table: Sequence[Any]
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Nested lists of expressions, as a function of states over (row, state) and of parameters."""
    entries = np.array(table, object)
    function = sp.lambdify([system.x, system.p], list(entries.ravel()), "numpy", cse=True)

    def call(x: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        values = np.empty((entries.size, len(x)))
        for row, value in zip(values, function(x.T, parameters), strict=True):
            row[:] = value
        return values.T.reshape(len(x), *entries.shape)

    return call


def split_rates(
    system: System, rates: Sequence[Expr]
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The function whose value is over (row, rate, gain or loss, 1 + state).

    The last axis has the gain or the loss, and then its slope along each ln x or variable.
    """
    states = range(len(system.x))
    table = [
        [[u, *(system.slope(u, j) for j in states)] for u in gains_and_losses(rate)]
        for rate in rates
    ]
    return vectorised(system, table)


class Root(NamedTuple):
    state: np.ndarray
    error: np.ndarray  # how far rounding could move each state
    in_continuum: bool


@dataclass(frozen=True)
class Balances:
    """Equations for the `free` states. The other states are species that are absent."""

    parts: Callable[[np.ndarray], np.ndarray]  # as from `split_rates`, at fixed parameters
    free: np.ndarray
    is_species: np.ndarray

    def roots(self, homes: np.ndarray) -> list[Root]:
        """Search around `homes`, which are over (home, state), and then around what was found.

        The root nearest to the first home stands for a whole continuum.
        """
        random = np.random.default_rng(0)
        homes = np.where(self.free, homes, ALMOST_ABSENT)
        if not self.free.any():
            return [Root(homes[0], 0 * homes[0], in_continuum=False)]
        spreads = np.geomspace(0.3, 25, STARTS)
        near = np.concatenate([homes, self._around(homes, spreads[spreads < 1], random)])
        # Far away a rate may underflow or saturate, which would look like a continuum.
        found = [
            root
            for root in self._solve(near)
            if not root.in_continuum or self._is_near(root, homes)
        ]
        found += [
            root
            for root in self._solve(self._around(homes, spreads[spreads >= 1], random))
            if not root.in_continuum
        ]
        found, known = self._distinct(found), 0
        # A root between two close ones has a small basin.
        while known < len(found) < STARTS:
            known, states = len(found), np.array([root.state for root in found])
            starts = self._around(states, np.geomspace(1e-3, 3, STARTS // 2), random)
            starts = np.concatenate(
                [starts, (states[:, None] + states).reshape(-1, len(self.free)) / 2]
            )
            found = self._distinct(
                found + [root for root in self._solve(starts) if not root.in_continuum]
            )
        return sorted(found, key=lambda root: tuple(root.state))

    def _around(
        self, centres: np.ndarray, spreads: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """A start for each spread, which is in ln x. Variables also change sign, or become 0."""
        centres = np.resize(centres, (len(spreads), len(self.free)))
        factors = np.exp(spreads[:, None] * random.normal(size=centres.shape))
        signs = np.where(spreads[:, None] < 1, 1, random.integers(-1, 2, centres.shape))
        sizes = np.where(centres == 0, 1.0, centres) * np.where(self.is_species, 1, signs)
        return np.where(self.free, sizes * factors, ALMOST_ABSENT)

    def _is_near(self, root: Root, homes: np.ndarray) -> bool:
        distance = np.abs(np.log(root.state / homes))[:, self.is_species]
        return bool((distance.max(axis=1, initial=0) < 25).any())

    def _distinct(self, roots: list[Root]) -> list[Root]:
        kept: list[Root] = []
        for root in sorted(roots, key=lambda root: root.in_continuum):
            reach = np.minimum(root.error, SAME_ROOT * np.abs(root.state)) + NEARLY_EQUAL * np.abs(
                root.state
            )
            if not any(
                (root.in_continuum and other.in_continuum)
                or (np.abs(root.state - other.state) <= 8 * (reach + other.error)).all()
                for other in kept
            ):
                kept.append(root)
        return kept

    def _solve(self, x: np.ndarray) -> list[Root]:
        """The roots that Newton's method reaches from the starts, in the order of the starts."""
        found, columns, logged = {}, 1 + np.flatnonzero(self.free), self.is_species[self.free]
        number, idle, best = np.arange(len(x)), np.zeros(len(x)), np.full((len(x), 2), np.inf)
        for _ in range(ITERATIONS):
            parts = self.parts(x)
            alive = np.isfinite(parts[..., [0, *columns]]).all(axis=(1, 2, 3)) & (idle < PATIENCE)
            alive &= (np.abs(np.log(x[:, self.free & self.is_species])) < FURTHEST).all(axis=1)
            x, number, idle, best, parts = (
                array[alive] for array in (x, number, idle, best, parts)
            )
            if not len(x):
                break
            gain, loss = parts[:, :, 0, 0], parts[:, :, 1, 0]
            of_gain, of_loss = parts[:, :, 0][..., columns], parts[:, :, 1][..., columns]
            units = np.where(logged, 1.0, np.abs(x[:, self.free]))
            sizes = np.abs(of_gain) + np.abs(of_loss)
            rounding = RATE_ERROR * (gain + loss + np.einsum("ijk,ik->ij", sizes, units))
            solved = (np.abs(gain - loss) <= rounding).all(axis=1)
            for i in np.flatnonzero(solved):
                found[number[i]] = self._root(x[i], of_gain[i] - of_loss[i], sizes[i], rounding[i])

            # A rate that has only gains or only losses here gets a plain step of Newton's.
            both = (gain > 0) & (loss > 0)
            residual = np.where(both, np.log(gain / loss), gain - loss)
            per_gain, per_loss = (np.where(both, flows, 1.0)[..., None] for flows in (gain, loss))
            of_gain, of_loss = of_gain / per_gain, of_loss / per_loss
            inverse = _scaled_inverse(of_gain - of_loss, np.abs(of_gain) + np.abs(of_loss))[0]
            step = -np.einsum("ijk,ik->ij", inverse, residual)
            step /= np.maximum(np.abs(step * logged).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
            old, x = x[:, self.free], x.copy()
            moved = np.where(np.abs(old + step) < AT_ZERO * np.abs(old), 0.0, old + step)
            x[:, self.free] = np.where(logged, old * np.exp(step), moved)
            length = np.nan_to_num(np.abs(step) / units, posinf=LONGEST_STEP).max(axis=1)
            progress = np.stack([np.abs(residual * both).sum(axis=1), length], axis=1)
            idle = np.where(solved, PATIENCE, (idle + 1) * (progress >= 0.9 * best).all(axis=1))
            best = np.minimum(best, progress)
        return [root for _, root in sorted(found.items()) if root]

    def _root(
        self, x: np.ndarray, slopes: np.ndarray, sizes: np.ndarray, rounding: np.ndarray
    ) -> Root | None:
        """The root with its error, unless it belongs to a community with fewer species."""
        (inverse,), (least,) = _scaled_inverse(slopes[None], sizes[None])
        error = np.zeros(len(x))
        error[self.free] = np.abs(inverse) @ rounding
        if (error[self.is_species] > UNRESOLVED).any():
            return None
        return Root(x, error * np.where(self.is_species, x, 1.0), bool(least < SINGULAR))


def _scaled_inverse(matrices: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pseudo-inverses, and least singular values, with rows and columns scaled to sizes near 1."""
    rows, columns = np.ones_like(sizes[..., :1]), np.ones_like(sizes[:, :1])
    for _ in range(8):
        for scale, axis in ((rows, 2), (columns, 1)):
            total = (sizes * rows * columns).sum(axis=axis, keepdims=True)
            scale /= np.where(total > 0, total, 1.0)
    u, values, v = np.linalg.svd(np.nan_to_num(matrices * rows * columns), full_matrices=False)
    kept = np.where(values < SINGULAR, 0.0, 1 / values)
    inverse = ((u * kept[:, None]) @ v * rows * columns).swapaxes(1, 2)
    return inverse, values[:, -1]
