"""Find how the equations depend on time.

A *season* is a periodic term, such as a sinusoid or a sawtooth. Seasons and pulses repeat. The
equations *drift* if they depend on time in any other way.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecoepi.expressions import tree
from ecoepi.expressions.tree import Node
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import mapped
from ecoepi.tolerances import NEARLY_EQUAL, ROUNDING, SMALLEST

ERA = "era"  # the name that replaces t outside the seasons
MOST_REPEATS = 64  # of the longest season, within a period that all seasons share


@dataclass(frozen=True)
class Forcing:
    """The dynamics with their seasons set apart, and the frequencies of the seasons and pulses."""

    dynamics: Dynamics  # in which t is left only in the phases of seasons
    frequencies: tuple[Node, ...]  # in radians per unit time

    @property
    def drifts(self) -> bool:
        return ERA in tree.names(*self.dynamics.coefficients)


def _in_radians(cycles: Node) -> Node:
    return tree.times(tree.number(2 * math.pi), cycles)


@functools.lru_cache(64)
def forcing_of(dynamics: Dynamics) -> Forcing:
    frequencies = []

    def split(node: Node) -> Node:
        if "t" not in tree.names(node):
            return node
        if node.op in ("sin", "cos") and (speed := _speed(node.args[0])):
            frequencies.extend([speed, *_repeats_within(node)])
            return node
        if _never_gains(node):
            frequencies.extend(_repeats_within(node))
            return node
        return tree.symbol(ERA) if node.name else Node(node.op, tuple(map(split, node.args)))

    separated = mapped(dynamics, split)
    frequencies += [_in_radians(jump.frequency) for jump in dynamics.jumps if jump.every]
    return Forcing(separated, tuple(dict.fromkeys(frequencies)))


def _speed(node: Node) -> Node | None:
    """The derivative by t if it depends on the parameters alone, or else None.

    For floor and mod this is the mean slope over a cycle.
    """
    if "t" not in tree.names(node):
        return tree.ZERO
    if node.name:
        return tree.ONE
    speeds = [speed for arg in node.args if (speed := _speed(arg))]
    if len(speeds) < len(node.args):
        return None
    if node.op in ("+", "-", "neg"):
        return Node(node.op, tuple(speeds))
    constant = [all(name[0] == "p" for name in tree.names(arg)) for arg in node.args]
    if node.op == "floor" or (node.op == "mod" and constant[1]):
        return speeds[0] if node.op == "floor" else tree.ZERO
    if node.op in ("*", "/") and constant[1]:
        return Node(node.op, (speeds[0], node.args[1]))
    return Node("*", (node.args[0], speeds[1])) if node.op == "*" and constant[0] else None


def _repeats_within(node: Node) -> Iterator[Node]:
    """The frequency of each floor and mod in an expression, if `_speed` knows its argument's."""
    for part in tree.walk(node):
        if part.op in ("floor", "mod") and (speed := _speed(part.args[0])):
            yield _in_radians(tree.times(speed, part.args[1], "/") if part.op == "mod" else speed)


def _never_gains(node: Node) -> bool:
    """Whether the expression is a sawtooth, such as mod(t, T) or t - T*floor(t/T)."""
    if not any(_repeats_within(node)) or not (speed := _speed(node)):
        return False
    used = tree.names(speed)
    values = dict(zip(used, np.random.default_rng(0).uniform(1, 2, len(used)), strict=True))
    size = sum(abs(tree.evaluate(term, values)) for term in tree.terms_of(speed))
    return bool(abs(tree.evaluate(speed, values)) <= ROUNDING * size)


def periods(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, 3): the shortest season, the longest, and the period that all of them share.

    They are 0 without seasons. The last is infinite if the seasons never repeat together.
    """
    if not (frequencies := forcing_of(dynamics).frequencies):
        return np.zeros((len(points), 3))
    values = dynamics.constants(points)
    speeds = [np.abs(tree.evaluate(node, values)) * np.ones(len(points)) for node in frequencies]
    distinct, back = np.unique(np.column_stack(speeds), axis=0, return_inverse=True)
    return np.array([_periods(row) for row in distinct.tolist()])[back]


def _periods(speeds: list[float]) -> tuple[float, float, float]:
    lengths = [2 * math.pi / speed for speed in speeds if SMALLEST < speed < math.inf]
    if not lengths:
        return 0.0, 0.0, 0.0
    longest, repeats = max(lengths), 1
    for ratio in (longest / length for length in lengths):
        near = Fraction(ratio).limit_denominator(MOST_REPEATS)
        repeats = math.lcm(repeats, near.denominator)
        if repeats > MOST_REPEATS or not math.isclose(near, ratio, rel_tol=NEARLY_EQUAL):
            return min(lengths), longest, math.inf
    return min(lengths), longest, longest * repeats
