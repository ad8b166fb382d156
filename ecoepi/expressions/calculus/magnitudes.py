"""Numbers that may be too large or too small for a float: their arithmetic, and a scale on which
to look at a range of them, which is logarithmic in the distance from each end.

With weak noise a density such as q^k*u^(k - 1)*exp(-q*u)/Gamma(k) is an ordinary number, though
each of its factors overflows. Its logarithm also shows from afar where its narrow peak lies.

On that scale, a singular end or a slow decay towards infinity becomes a plain exponential tail, and
a range can be searched without knowing its units. A *span* is one range, and a *place* is a
position on its scale.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ecoepi.expressions.functions import OPERATIONS
from ecoepi.expressions.tree import ONE, Node

SMALL_POWERS = (-2, -1, 2, 3, 4)  # these powers are quicker to take without logarithms
SMALL_FACTORIAL = 30


class Magnitude(NamedTuple):
    """The number factor * exp(power). Most numbers need no power, and theirs is None."""

    factor: Any
    power: Any = None

    @property
    def exponent(self) -> Any:
        return 0.0 if self.power is None else self.power

    def log(self) -> Any:
        """The logarithm of the absolute value."""
        return np.log(np.abs(self.factor)) + self.exponent

    def over(self, log_unit: Any) -> Any:
        """The number divided by exp(log_unit), as a plain float."""
        return np.sign(self.factor) * np.exp(self.log() - log_unit)

    def plain(self) -> Any:
        if self.power is None:
            return self.factor
        return np.where(self.power == 0, self.factor, self.over(0.0))

    def at(self, index: Any) -> "Magnitude":
        return Magnitude(self.factor[index], None if self.power is None else self.power[index])


def _sum(a: Magnitude, b: Magnitude, sign: float) -> Magnitude:
    if a.power is None and b.power is None:
        return Magnitude(a.factor + b.factor if sign > 0 else a.factor - b.factor)
    first, second = (np.where(u.factor == 0, -np.inf, u.exponent) for u in (a, b))
    top = np.nan_to_num(np.maximum(first, second), neginf=0.0, posinf=0.0)
    return Magnitude(a.factor * np.exp(first - top) + sign * b.factor * np.exp(second - top), top)


def _power(a: Magnitude, p: Any) -> Magnitude:
    if np.ndim(p) == 0 and p in SMALL_POWERS:
        return Magnitude(a.factor**p, None if a.power is None else a.power * p)
    if np.all(a.factor > 0):
        return Magnitude(1.0, p * a.log())
    return Magnitude(np.sign(a.factor) ** p, np.where(a.factor == 0, 0.0, p * a.log()))


def _extreme(op: str, a: Magnitude, b: Magnitude) -> Magnitude:
    gap = _sum(a, b, -1).factor
    first = gap <= 0 if op == "min" else gap >= 0
    factor = np.where(np.isnan(a.factor), np.nan, np.where(first, a.factor, b.factor))
    return Magnitude(factor, np.where(first, a.exponent, b.exponent))


def _gamma(u: Any) -> Magnitude:
    from scipy import special

    small = np.abs(u) < SMALL_FACTORIAL
    factor = np.where(small, special.gamma(u), special.gammasgn(u))
    return Magnitude(factor, np.where(small, 0.0, special.gammaln(u)))


def operate(op: str, args: Sequence[Magnitude]) -> Magnitude:
    a, b = args[0], args[-1]
    match op:
        case "+" | "-":
            return _sum(a, b, 1.0 if op == "+" else -1.0)
        case "*":
            neither = a.power is None and b.power is None
            return Magnitude(a.factor * b.factor, None if neither else a.exponent + b.exponent)
        case "/":
            neither = a.power is None and b.power is None
            return Magnitude(a.factor / b.factor, None if neither else a.exponent - b.exponent)
        case "^":
            return _power(a, b.plain())
        case "neg" | "abs":
            return Magnitude(-a.factor if op == "neg" else np.abs(a.factor), a.power)
        case "sqrt":
            return Magnitude(np.sqrt(a.factor), None if a.power is None else a.power / 2)
        case "exp":
            return Magnitude(1.0, a.plain())
        case "expm1":
            u = a.plain()
            return Magnitude(-np.sign(u) * np.expm1(-np.abs(u)), np.maximum(u, 0.0))
        case "log":
            return Magnitude(np.log(a.factor) + a.exponent)
        case "log1p":
            u = a.plain()
            return Magnitude(np.where(u == np.inf, a.log(), np.log1p(u)))
        case "Gamma":
            return _gamma(a.plain())
        case "min" | "max":
            return functools.reduce(functools.partial(_extreme, op), args)
        case "step" | "sign":
            return Magnitude(OPERATIONS[op](a.factor))
    return Magnitude(OPERATIONS[op](*(arg.plain() for arg in args)))


def accurate_near_zero(node: Node) -> Node:
    """Rewrite exp(u) - 1 as expm1(u) and log(1 + u) as log1p(u), which keep a small u's digits."""
    if not node.args:
        return node
    args = tuple(map(accurate_near_zero, node.args))
    a, b = args[0], args[-1]
    if node.op == "-" and a.op == "exp" and b == ONE:
        return Node("expm1", a.args)
    if node.op == "-" and a == ONE and b.op == "exp":
        return Node("neg", (Node("expm1", b.args),))
    if node.op == "log" and a.op == "+" and ONE in a.args:
        return Node("log1p", (a.args[a.args[0] == ONE],))
    if node.op == "log" and a.op == "-" and a.args[0] == ONE:
        return Node("log1p", (Node("neg", a.args[1:]),))
    return Node(node.op, args)


REACH = 100.0  # in e-folds of distance, towards 0 or infinity
FURTHEST = 600.0  # the reach towards an end that is tiny, but not 0
# The scale stops short of a finite end other than 0 by this share of the end's value. Any nearer,
# half the digits of the distance would be lost.
NEAREST = 2.0**-27

# f(node, u, rows) evaluates a part of one expression at the values u of its variable, with the
# parameters of the given rows.
Function = Callable[[Node, np.ndarray, np.ndarray], Magnitude]


@dataclass(frozen=True)
class Spans:
    """Ranges that each run from a finite `start` to an `end`, which may be infinite, or lower."""

    start: np.ndarray
    end: np.ndarray
    unit: np.ndarray  # the span's length, or 1 if that is infinite
    finite: np.ndarray

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray) -> Self:
        finite = np.isfinite(end)
        return cls(start, end, np.where(finite, np.abs(end - start), 1.0), finite)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest place on the scale."""
        near, far = (np.log(NEAREST * np.abs(u) / self.unit) for u in (self.start, self.end))
        near = np.where(self.finite, np.minimum(near, np.log(NEAREST) / 2), near)
        far = np.where(self.finite, np.minimum(far, np.log(NEAREST) / 2), -REACH)
        near, far = (np.where(u == -np.inf, -REACH, u.clip(-FURTHEST)) for u in (near, far))
        return near, np.maximum(-far, near + REACH * ~self.finite)

    def grid(self, count: int) -> np.ndarray:
        """Places over (span, count). They avoid round numbers, where a formula may be 0/0."""
        places = 4 * np.sinh(np.linspace(-4, 4, count) + np.pi / 1e5)
        least, greatest = self.limits()
        return np.column_stack(
            [least, places[1:-1].clip(least[:, None], greatest[:, None]), greatest]
        )

    def values(self, place: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variable's values at some places, and ln |d(variable)/d(place)| there."""
        start, end, unit, finite = (u[span] for u in vars(self).values())
        growth, way = np.exp(place), np.sign(end - start) * unit
        if not finite.any():
            return start + way * growth, place
        share = 1 / (1 + (growth if finite.all() else finite * growth))
        value = np.where(finite & (place > 0), end - way * share, start + way * growth * share)
        return value, place + np.log(unit * share * share)
