"""Find the species whose outflow is their own inflow of a fixed time ago, as it is with a fixed
infectious period or a fixed time to maturity.

With an outflow F, a duration L and a mortality m, such a *cohort* obeys
dx/dt = e^(mL) F(t + L) - F(t) - m x. So x(t) is the integral of e^(ms) F(t + s) over 0 < s < L,
which is all that has yet to leave, plus c e^(-mt). The start decides c, and the cohort is *closed*
if c = 0. An error of a step adds to c for good, so it would in time outweigh a declining species.
"""

import functools
import itertools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import ZERO, Node, evaluate, names, symbol, times, walk
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import standard_rule
from ecoepi.tolerances import NEARLY_EQUAL

SAMPLES, GAUSS_POINTS = 16, 32
CLOSED = 1e-6  # the share of the start below which c is put down to the digits that were typed


class Cohort(NamedTuple):
    state: int
    outflow: Node
    inflow: Node  # the rest of the drift, without the mortality
    lag: Node  # of the outflow
    duration: Node
    mortality: Node


def _varying(node: Node) -> list[str]:
    return [name for name in names(node) if name[0] in "xsm"]


def _split(node: Node, late: Collection[str]) -> tuple[Node, Node]:
    """The expression as the sum of a part that varies only with the `late` names, and the rest."""
    used = {name in late for name in _varying(node)}
    if used == {True}:
        return node, ZERO
    if True in used and node.op in ("+", "-", "neg"):
        parts = zip(*(_split(arg, late) for arg in node.args), strict=True)
        first, second = (Node(node.op, pair) for pair in parts)
        return first, second
    if True in used and node.op in ("*", "/"):
        left, right = node.args
        if not _varying(right):
            first, second = (times(part, right, node.op) for part in _split(left, late))
            return first, second
        if not _varying(left) and node.op == "*":
            first, second = (times(left, part) for part in _split(right, late))
            return first, second
    return ZERO, node


def _candidates(dynamics: Dynamics, j: int) -> Iterator[Cohort]:
    """The inflow may be delayed too, and a survival is written as an exponential."""
    drift = dynamics.drift[j]
    delays = [delay for delay in dynamics.recalled if delay.symbol.name in names(drift)]
    lags = list(dict.fromkeys(delay.lag for delay in delays))
    for lag in lags:
        late, rest = _split(drift, [delay.symbol.name for delay in delays if delay.lag == lag])
        powers = [u.args[0] for u in walk(late) if u.op == "exp"]
        powers = [u for u in powers if all(name[0] == "p" for name in names(u))]
        for duration in (lag - other for other in (ZERO, *lags) if other != lag and late != ZERO):
            rates = (-u / span for u, span in itertools.product(powers, {lag: 0, duration: 0}))
            for mortality in (ZERO, *rates):
                yield Cohort(j, -late, rest + mortality * symbol(f"x{j}"), lag, duration, mortality)


@np.errstate(all="ignore")
def _holds(dynamics: Dynamics, cohort: Cohort) -> bool:
    """Whether what flows in flows out later, along any path, apart from terms of time alone that
    end with the first lag. Those are how the individuals of the start may leave."""
    random = np.random.default_rng(0)
    parameters = dynamics.bind((), random.uniform(0.5, 1.5, dynamics.parameters), 0.0)
    lag, duration, mortality = (evaluate(node, parameters) for node in cohort[3:])
    switched = dynamics.chain.switched if dynamics.chain else ()
    present = [*(f"x{j}" for j in range(dynamics.states)), *(u.symbol.name for u in switched)]
    phases = random.uniform(0, 2 * np.pi, (len(present), 2, 1))  # of two paths

    def along_paths(node: Node, t: np.ndarray) -> Any:
        values = {
            name: 1.5 + np.sin(t + phase) for name, phase in zip(present, phases, strict=True)
        }
        for delay in dynamics.recalled:
            then = t - evaluate(delay.lag, parameters)
            values[delay.symbol.name] = 1.5 + np.sin(then + phases[delay.state])
        return evaluate(node, parameters | values | {"t": t}) * np.ones((2, len(t)))

    t = lag * random.uniform(size=2 * SAMPLES) * np.repeat([1, 10], SAMPLES)
    leaving = np.exp(mortality * duration) * along_paths(cohort.outflow, t + duration)
    excess = along_paths(cohort.inflow, t) - leaving
    excess = np.where(t < lag, excess - excess[:1], excess)
    return bool(duration > 0 and np.abs(excess).max() < NEARLY_EQUAL * leaving.max())


@functools.lru_cache(64)
def cohorts(dynamics: Dynamics) -> tuple[Cohort, ...]:
    """A species with noise of its own is none, and nor is one with any jump but a fixed pulse."""
    found = []
    for j in range(dynamics.species if dynamics.recalled else 0):
        jumps = [jump for jump in dynamics.jumps if jump.effects[j] != ZERO]
        if set(dynamics.diffusion[j]) - {ZERO} or any(
            u.rate or _varying(u.effects[j]) for u in jumps
        ):
            continue
        found += [u for u in _candidates(dynamics, j) if _holds(dynamics, u)][:1]
    return tuple(found)


@np.errstate(all="ignore")
def closure(
    dynamics: Dynamics, cohort: Cohort, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Over (point,): whether the cohort is closed once its lag has passed, and until when.

    The terms of the states cancel in c, so it is worked out with them held at their starts.
    """
    n, each = dynamics.states, np.ones((len(points), 1))
    values = dynamics.bind(points[:, :n].T[..., None], points[:, n:].T[..., None], 0.0)
    if chain := dynamics.chain:
        start = (evaluate(chain.start, values) * each).astype(int) - 1
        for u in chain.switched:
            values[u.symbol.name] = np.choose(start, [evaluate(v, values) for v in u.values])
    lag, duration, mortality = (evaluate(node, values) * each for node in cohort[3:])

    def discounted(node: Node, t: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate(node, values | {"t": t}) * np.exp(mortality * t))

    def integral(node: Node, end: np.ndarray) -> np.ndarray:
        """Terms are switched at the lags, so it is cut there."""
        cuts = np.sort(np.hstack([0 * end, np.minimum(dynamics.lags(points), end), end]), axis=1)
        weights, places = standard_rule("uniform", GAUSS_POINTS)
        spans = zip(cuts.T[:-1, :, None], np.diff(cuts).T[..., None], strict=True)
        return sum(discounted(node, a + width * places) * width for a, width in spans) @ weights

    parts = [points[:, cohort.state], integral(cohort.inflow, lag)]
    parts.append(-integral(cohort.outflow, lag + duration))
    until = np.full(len(points), np.inf)
    for jump in (jump for jump in dynamics.jumps if jump.effects[cohort.state] != ZERO):
        pulses = jump.times or (jump.first or ZERO, (jump.first or ZERO) + (jump.every or ZERO))
        t = np.hstack([evaluate(node, values) * each for node in pulses])
        early = t <= lag * (1 + NEARLY_EQUAL)
        parts.append(np.where(early, discounted(jump.effects[cohort.state], t), 0).sum(axis=1))
        later = np.where(early, np.inf, t).min(axis=1) if jump.times else t[:, 1]
        until = np.minimum(until, np.where(early[:, 0] | bool(jump.times), later, t[:, 0]))
    return np.abs(sum(parts)) <= CLOSED * np.abs(parts).max(axis=0), until
