"""The drift of ln x and its exact Jacobian, at many states at once.

Where a difference such as 1 - exp(-a*x) is tiny beside its terms, it is replaced by its slope
times the species. `sympy_forms.py` does the same for the kernels, in sympy, which is too slow to
import here.

The *coordinates* are ln x for a species, and the value itself for a variable. Arrays are over
(point, sample), and then over the states.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecoepi.expressions import tree
from ecoepi.expressions.derivatives import Gradient, Known, derivative, differentiate
from ecoepi.expressions.tree import ExpressionError, Node, times
from ecoepi.model.dynamics import Dynamics, Shock
from ecoepi.model.processes import mapped, mixing_rate, rates_between, stationary_law
from ecoepi.structure.periodic_forcing import ERA, forcing_of
from ecoepi.tolerances import CANCELLED, ROUNDING

# A difference is replaced below this share of its terms. Both forms have about 11 digits there.
SMALL_DIFFERENCE = 1e-5


@functools.lru_cache(64)
def with_small_differences(dynamics: Dynamics) -> Dynamics:
    def rewritten(node: Node) -> Node:
        if node.op in ("+", "-", "log"):
            states = (name for name in tree.names(node) if name[0] == "x")
            species = [name for name in states if dynamics.state_of(name) < dynamics.species]
            for vanishing in (*([name] for name in species), species):
                with suppress(ExpressionError):  # it has no slope, or would grow too long
                    if vanishing and (size := _cancelling_term(node, vanishing)):
                        return _blended(node, size, vanishing)
        return Node(node.op, tuple(map(rewritten, node.args))) if node.args else node

    return mapped(dynamics, rewritten)


def _cancelling_term(node: Node, vanishing: Sequence[str]) -> Node | None:
    """The largest term of a sum that cancels when the `vanishing` species are 0, or else None.

    The other names get random values. For a logarithm that becomes 0, the term is 1.
    """
    used = tree.names(node)
    values = dict(zip(used, np.random.default_rng(0).uniform(0.3, 0.9, len(used)), strict=True))
    values |= dict.fromkeys(vanishing, 0.0)
    largest = max(
        [tree.ONE] if node.op == "log" else tree.terms_of(node),
        key=lambda u: abs(tree.evaluate(u, values)),
    )
    size = abs(tree.evaluate(largest, values))
    return largest if abs(tree.evaluate(node, values)) < CANCELLED * size < np.inf else None


def _blended(node: Node, size: Node, vanishing: Sequence[str]) -> Node:
    """An expression that is `node`, except where that is tiny beside `size`, where it is linear."""
    halfway = {name: times(tree.number(0.5), tree.symbol(name)) for name in vanishing}
    gradient = ((name, tree.substitute(derivative(node, name), halfway)) for name in vanishing)
    linear = tree.added([times(tree.symbol(name), slope) for name, slope in gradient])
    # The slope alone may be small far from 0 too, where a response has levelled off.
    extent = Node("max", (Node("abs", (node,)), Node("abs", (linear,))))
    far = Node(
        "step", (Node("-", (extent, times(tree.number(SMALL_DIFFERENCE), Node("abs", (size,))))),)
    )
    return Node("+", (times(far, node), times(Node("-", (tree.ONE, far)), linear)))


# These are values of ln x. Species below DEEP are raised so that nothing underflows. They keep
# their order, but the gap from one to the next is cut to the least that leaves the lower one
# negligible, so the ratios that matter are kept. That gap is WIDEST_GAP between species that are
# counted in the same units. Species above -DEEP are lowered in the same way.
DEEP, WIDEST_GAP, HIGHEST = -90.0, 40.0, 300.0
WIDEST_UNITS = 50.0  # the most e-folds by which units may differ, as from 1e-9 to over 1e12
LEAST_LEFT = np.exp(-WIDEST_GAP)  # the share that is left after a jump that takes everything


def _widest_gaps(starts: np.ndarray) -> np.ndarray:
    """Over (point,): the gap in ln x beyond which one species is negligible beside another.

    The starts, over (point, species), show how far the species' units may differ.
    """
    logs = np.log(np.where(starts > 0, starts, np.nan))
    spread = np.fmax.reduce(logs, axis=1) - np.fmin.reduce(logs, axis=1)
    return WIDEST_GAP + np.minimum(np.nan_to_num(spread), WIDEST_UNITS)


def _within_range(logs: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """Move logarithms of species into the range of a float, keeping the rates per capita about the
    same. `logs` and the result are over (species, point, sample)."""
    return np.minimum(-_raised(-_raised(logs, widest), widest), HIGHEST)


def _raised(logs: np.ndarray, widest: np.ndarray) -> np.ndarray:
    if not len(deep := np.flatnonzero((logs < DEEP).any(axis=(1, 2)))):
        return logs
    result = logs.copy()
    falling: list[np.ndarray] = []
    # An insertion sort of whole arrays, since NumPy is slow to sort many short rows.
    for entering in np.fmin(logs[deep], DEEP):
        for k, other in enumerate(falling):
            falling[k], entering = np.maximum(other, entering), np.minimum(other, entering)
        falling.append(entering)
    above = raised = np.array(DEEP)
    for level in falling:
        raised = raised + np.maximum(level - above, -widest[:, None])
        for j in deep:
            np.copyto(result[j], raised, where=(logs[j] == level) & (level < above))
        above = level
    return result


def _by_sample(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros over (point, sample, ...), with the samples side by side in memory.

    The arrays are filled and averaged along the samples, which is then many times as fast.
    """
    return np.zeros((shape[0], *shape[2:], shape[1])).transpose(0, -1, *range(1, len(shape) - 1))


@dataclass(frozen=True)
class Samples:
    """States at which to look at the equations."""

    dynamics: Dynamics
    parameters: np.ndarray  # (point, parameter)
    coordinates: np.ndarray  # (point, sample, state)
    times: np.ndarray  # (point, sample): the t in the seasons
    # (point, sample): the t in all other terms, which `periodic_forcing.py` calls ERA.
    eras: np.ndarray
    widest_gap: np.ndarray  # (point,): a species this far below another is negligible beside it
    regimes: np.ndarray  # (point, sample)
    earlier: np.ndarray  # (point, sample, delay): the delayed coordinate less the present one
    # A mask over (point, species). The drift of ln x has no mean for a species that touches 0. So a
    # *pooled* species uses the drift of x divided by its mean level, which has the same zeros.
    pooled: np.ndarray

    @classmethod
    def of(
        cls, dynamics: Dynamics, points: np.ndarray, coordinates: np.ndarray, times: np.ndarray
    ) -> Self:
        """Samples in the first regime, with delayed values equal to the present ones.

        Each row of `points` has the initial values, and then the parameters.
        """
        gaps = _widest_gaps(points[:, : dynamics.species])
        regimes = np.zeros(coordinates.shape[:2], int)
        earlier = np.zeros((*regimes.shape, len(dynamics.delays)))
        others = gaps, regimes, earlier, np.zeros((len(points), dynamics.species), bool)
        return cls(dynamics, points[:, dynamics.states :], coordinates, times, times, *others)

    def at(self, index: np.ndarray) -> Self:
        arrays = (getattr(self, field.name) for field in fields(self)[1:])
        return type(self)(self.dynamics, *(values[index] for values in arrays))

    def elsewhere(self, coordinates: np.ndarray, sample: int) -> Self:
        """Samples at other coordinates, with a constant past, at the time of the given sample."""
        points = np.hstack([np.ones((len(coordinates), self.dynamics.states)), self.parameters])
        result = self.of(self.dynamics, points, coordinates, self.times[:, [sample]])
        return replace(result, eras=self.eras[:, [sample]], widest_gap=self.widest_gap)

    def in_each_regime(self) -> list[Self]:
        if not self.dynamics.chain:
            return [self]
        return [replace(self, regimes=0 * self.regimes + r) for r in range(self.dynamics.regimes)]

    @property
    def _equations(self) -> Dynamics:
        return with_small_differences(forcing_of(self.dynamics).dynamics)

    @cached_property
    def _chain(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates between the regimes, and the first regime, at each point."""
        chain, count = self.dynamics.chain, len(self.parameters)
        if not chain:
            return np.zeros((count, 1, 1)), np.zeros(count, int)
        values = self.dynamics.bind((), self.parameters.T, 0.0)
        start = np.broadcast_to(tree.evaluate(chain.start, values), count).astype(int) - 1
        return np.broadcast_to(rates_between(chain, values), (count, len(chain), len(chain))), start

    @cached_property
    def law(self) -> np.ndarray:
        """The regimes' long-run shares, over (point, regime). NaN if chance decides them."""
        return stationary_law(*self._chain)

    @cached_property
    def mixing_rate(self) -> np.ndarray:
        return mixing_rate(*self._chain)

    @property
    def visits(self) -> np.ndarray:
        """How often each regime begins in the long run, over (point, regime)."""
        return self.law * self._chain[0].sum(axis=2)

    def moved(self, offsets: np.ndarray) -> Self:
        """The samples with `offsets`, which are over (point, state), added to their coordinates."""
        coordinates = _by_sample(self.coordinates.shape)
        np.add(self.coordinates.swapaxes(1, 2), offsets[..., None], out=coordinates.swapaxes(1, 2))
        return replace(self, coordinates=coordinates)

    @cached_property
    def states(self) -> np.ndarray:
        x = _by_sample(self.coordinates.shape)
        x.transpose(2, 0, 1)[...] = self._by_state
        return x

    @cached_property
    def _by_state(self) -> np.ndarray:
        """The states over (state, point, sample)."""
        x, species = self.coordinates.transpose(2, 0, 1).copy(), self.dynamics.species
        np.exp(_within_range(x[:species], self.widest_gap), out=x[:species])
        return x

    def drift(self) -> np.ndarray:
        return self._plain_terms[0]

    @cached_property
    def _plain_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms = self._terms(with_jacobian=False)
        for term in terms:  # every caller gets these same arrays
            term.flags.writeable = False
        return terms

    def drift_and_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The drift of the coordinates, and their noise over (point, sample, state, source).

        The sources are the Brownian motions and then the jumps, each as a noise of the same
        variance.
        """
        return self._plain_terms[:2]

    def jacobian(self) -> np.ndarray:
        """The drift's Jacobian, averaged over the samples, over (point, state, coordinate)."""
        return self.linearised()[1]

    def linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The drift and its Jacobian, both averaged over the samples."""
        drift, _, jacobian = self._terms(with_jacobian=True)
        return drift.mean(axis=1), jacobian

    @np.errstate(all="ignore")
    def jump_drifts(self) -> np.ndarray:
        """The mean size of each jump's part of the drift, over (point, state, jump).

        A rise counts by its share of x, which is what others feel, and which ln x understates.
        """
        dynamics, known = self._equations, self._known(with_jacobian=False)
        sizes = np.zeros((*self.coordinates.shape, len(dynamics.jumps)))
        for j, shocks in enumerate(dynamics.shocks):
            for shock in shocks:
                often = differentiate(shock.frequency, known)[0]
                share = self._per_capita(shock.effect, j, known)[0]
                size = np.maximum(np.abs(self._jump(shock, j, known)[0]), share)
                sizes[..., j, shock.jump] += np.abs(often) * size
        return sizes.mean(axis=1)

    @np.errstate(all="ignore")
    def would_feed(self, j: int) -> np.ndarray:
        """Over (point,): whether the other states, at any sample, would lift species j off 0."""
        dynamics, fed = self._equations, np.zeros(len(self.times), bool)
        gains = [dynamics.drift[j], *(Node("*", shock[1:]) for shock in dynamics.shocks[j])]
        for share, regime in zip(self.law.T, self.in_each_regime(), strict=True):
            known = regime._known(with_jacobian=False)
            known[f"x{j}"] = 0 * known[f"x{j}"][0], {}
            for gain in gains:
                positive = differentiate(gain, known)[0] + 0 * self.times > 0
                fed |= positive.any(axis=1) & ~(share == 0)
        return fed

    def frequencies(self) -> np.ndarray:
        """The mean rate of each jump, over (point, jump)."""
        jumps, known = self._equations.jumps, self._known(with_jacobian=False)
        rates = np.zeros((*self.coordinates.shape[:2], len(jumps)))
        with np.errstate(all="ignore"):
            for k, jump in enumerate(jumps):
                rates[..., k] = differentiate(jump.frequency, known)[0]
        return rates.mean(axis=1)

    @np.errstate(all="ignore")
    def _known(self, with_jacobian: bool) -> Known:
        dynamics, n = self.dynamics, self.dynamics.states
        x = list(self._by_state)
        for delay, offset in zip(dynamics.delays, self.earlier.transpose(2, 0, 1), strict=True):
            now = x[delay.state]
            x.append(now * np.exp(offset) if delay.state < dynamics.species else now + offset)
        values = dynamics.bind(x, self.parameters.T[..., None], self.times) | {ERA: self.eras}
        for switched in dynamics.chain.switched if dynamics.chain else ():
            table = np.hstack(
                [tree.evaluate(u, values) + np.zeros((len(x[0]), 1)) for u in switched.values]
            )
            values[switched.symbol.name] = np.take_along_axis(table, self.regimes, axis=1)
        known: Known = {name: (value, {}) for name, value in values.items()}
        for i in range((n + len(dynamics.delays)) * with_jacobian):
            j = dynamics.state_of(f"x{i}")
            known[f"x{i}"][1][j] = x[i] if j < dynamics.species else 1.0
        return known

    @cached_property
    def _is_pooled(self) -> list[bool]:
        return [bool(pooled.any()) for pooled in self.pooled.T]

    def _per_capita(self, node: Node, j: int, known: Known) -> tuple[Any, Gradient]:
        value, gradient = differentiate(node, known)
        if j >= self.dynamics.species:
            return value, gradient
        x, with_jacobian = known[f"x{j}"]
        if self._is_pooled[j]:
            x = np.where(self.pooled[:, [j]], x.mean(axis=1, keepdims=True), x)
        value, gradient = value / x, {i: slope / x for i, slope in gradient.items()}
        if with_jacobian:
            diagonal = gradient.get(j, 0.0) - value
            gradient[j] = np.where(np.abs(diagonal) > ROUNDING * np.abs(value), diagonal, 0.0)
        return value, gradient

    def _jump(self, shock: Shock, j: int, known: Known) -> tuple[Any, Gradient]:
        """How much a shock changes coordinate j, and the derivatives of that change."""
        share, gradient = self._per_capita(shock.effect, j, known)
        if j >= self.dynamics.species:
            return share, gradient
        pooled, left = self.pooled[:, [j]], np.maximum(1 + share, LEAST_LEFT)
        outer = np.where(pooled, 1.0, (left > LEAST_LEFT) / left)
        return np.where(pooled, share, np.log(left)), {i: outer * u for i, u in gradient.items()}

    @np.errstate(all="ignore")
    def _terms(self, with_jacobian: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dynamics, n = self._equations, self.dynamics.states
        known, drift = self._known(with_jacobian), _by_sample(self.coordinates.shape)
        noise = _by_sample((*drift.shape, dynamics.noises + len(dynamics.jumps)))
        jacobian = np.zeros((len(drift), n, n))
        for j in range(n):
            drift[..., j], gradient = self._per_capita(dynamics.drift[j], j, known)
            for k, node in enumerate(dynamics.diffusion[j]):
                if node == tree.ZERO:
                    continue
                noise[..., j, k], inner = self._per_capita(node, j, known)
                if j < dynamics.species:  # Ito's correction
                    strength = noise[..., j, k]
                    strength = (
                        np.where(self.pooled[:, [j]], 0.0, strength)
                        if self._is_pooled[j]
                        else strength
                    )
                    drift[..., j] -= strength**2 / 2
                    gradient |= {i: gradient.get(i, 0) - strength * inner[i] for i in inner}
            for shock in dynamics.shocks[j]:
                often, of_often = differentiate(shock.frequency, known)
                much, of_much = self._jump(shock, j, known)
                drift[..., j] += often * much
                gradient |= {i: gradient.get(i, 0) + often * of_much[i] for i in of_much}
                gradient |= {i: gradient.get(i, 0) + much * of_often[i] for i in of_often}
                if dynamics.jumps[shock.jump].rate:
                    column = noise[..., j, dynamics.noises + shock.jump]
                    column[...] = np.sqrt(column**2 + often * much**2)
            for i, slope in gradient.items():
                finite = np.where(np.isfinite(slope), slope, np.zeros(drift.shape[:2]))
                jacobian[:, j, i] = finite.mean(axis=1)
        return drift, noise, jacobian
