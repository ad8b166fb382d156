"""How an expression behaves in the long run, from how its parts do.

Growth rates add in a product, and the greatest prevails in a sum. That settles most sums and shares
of species. It does not settle a difference whose terms may cancel, such as x - K.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecoepi.expressions.functions import OPERATIONS, SIGMOIDS
from ecoepi.persistence.evidence import Interval


@dataclass(frozen=True)
class Trend:
    """What is known of an expression's long-run behaviour.

    Each field is an array, or one value for all entries. A flag is true only where it is known to
    be, so a false flag says nothing.
    """

    rate: Any = np.nan  # the drift of the logarithm of its size, between `low` and `high`
    low: Any = -np.inf
    high: Any = np.inf
    sign: Any = np.nan  # NaN unless it is known to keep one sign
    lasts: Any = np.False_  # it stays away from 0, as a persistent species does
    bounded: Any = np.False_  # it stays away from infinity, in the same sense
    vanishes: Any = np.False_

    def completed(self) -> "Trend":
        """The same trend, with everything filled in that follows from its fields."""
        vanishes = self.vanishes | (self.high < 0)
        bounded, lasts = self.bounded | vanishes, self.lasts | (self.low > 0)
        low = np.where(np.isnan(self.low), -np.inf, self.low)
        high = np.where(np.isnan(self.high), np.inf, self.high)
        low = np.where(lasts, np.maximum(low, 0), low)
        high = np.where(bounded, np.minimum(high, 0), high)
        rate = np.where(low == high, low, np.clip(self.rate, low, high))
        return Trend(rate, low, high, self.sign, lasts, bounded, vanishes)

    @property
    def interval(self) -> Interval:
        return Interval(*np.broadcast_arrays(self.rate, self.low, self.high))

    def where(self, mask: Any, other: "Trend") -> "Trend":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Trend(*(np.where(mask, condition, rest) for condition, rest in pairs))


NOUGHT = Trend(-np.inf, -np.inf, -np.inf, 0.0).completed()
BOUNDED = Trend(bounded=np.True_).completed()
STEADY = Trend(sign=1.0, lasts=np.True_, bounded=np.True_).completed()


def constant(value: Any) -> Trend:
    valid = replace(STEADY, sign=np.sign(value)).where(np.isfinite(value), Trend())
    return NOUGHT.where(value == 0, valid)


def product(a: Trend, b: Trend) -> Trend:
    rates = a.rate + b.rate, a.low + b.low, a.high + b.high
    vanishes = (a.vanishes & b.bounded) | (b.vanishes & a.bounded)
    both = Trend(*rates, a.sign * b.sign, a.lasts & b.lasts, a.bounded & b.bounded, vanishes)
    return NOUGHT.where((a.sign == 0) | (b.sign == 0), both.completed())


def power(a: Trend, p: Any) -> Trend:
    sign = np.where(p % 2 == 0, np.where(a.sign == 0, 0.0, 1.0), a.sign**p)
    rising = replace(a, rate=p * a.rate, low=p * a.low, high=p * a.high, sign=sign)
    inverse = Trend(p * a.rate, p * a.high, p * a.low, sign, a.bounded, a.lasts)
    # What may touch 0 has no reciprocal.
    inverse = inverse.where((np.abs(a.sign) == 1) & (a.high > -np.inf) | a.lasts, Trend())
    return rising.where(p > 0, inverse.where(p < 0, STEADY.where(p == 0, Trend()))).completed()


def total(terms: Sequence[Trend]) -> Trend:
    """The trend of a sum. Terms of one sign cannot cancel, so they are added first."""
    sides = [[t.where(t.sign == side, NOUGHT) for t in terms] for side in (1, -1)]
    unsigned = [t.where(np.isnan(t.sign), NOUGHT) for t in terms]
    return functools.reduce(_sum, [*(functools.reduce(_sum, side) for side in sides), *unsigned])


def _sum(a: Trend, b: Trend) -> Trend:
    def prevails(u: Trend, v: Trend) -> Any:
        return (u.low > v.high) | (u.lasts & v.vanishes) | (v.sign == 0)

    high = np.maximum(a.high, b.high)
    bounded, vanishes = a.bounded & b.bounded, a.vanishes & b.vanishes
    rate, low = np.fmax(a.rate, b.rate), np.maximum(a.low, b.low)
    alike = Trend(rate, low, high, a.sign, a.lasts | b.lasts, bounded, vanishes)
    mixed = Trend(high=high, bounded=bounded, vanishes=vanishes)
    mixed = a.where(prevails(a, b), b.where(prevails(b, a), mixed))
    return alike.where(a.sign == b.sign, mixed).completed()


def _least(a: Trend, b: Trend) -> Trend:
    """The trend of the smaller of two expressions that are both above 0."""
    rates = np.fmin(a.rate, b.rate), np.minimum(a.low, b.low), np.minimum(a.high, b.high)
    return Trend(*rates, 1.0, a.lasts & b.lasts, a.bounded | b.bounded, a.vanishes | b.vanishes)


def function(op: str, args: Sequence[Trend]) -> Trend:
    a = args[0]
    if len(args) > 2:
        return function(op, [function(op, args[:-1]), args[-1]])
    match op:
        case "abs":
            return replace(a, sign=np.where(a.sign == 0, 0.0, 1.0))
        case "sqrt":
            return power(a, 0.5)
        case "exp":
            return STEADY.where(a.bounded, replace(BOUNDED.where(a.sign < 0, Trend()), sign=1.0))
        case _ if op in SIGMOIDS:
            return replace(_least(a, STEADY), sign=a.sign).completed()
        case "sin" | "cos":
            return (a if op == "sin" else STEADY).where(a.vanishes, BOUNDED)
        case "step" | "sign":
            return BOUNDED
        case "min" | "max":
            b = args[1]
            other = BOUNDED.where(a.bounded & b.bounded, Trend())
            extreme = _sum(a, b) if op == "max" else _least(a, b).completed()
            return extreme.where((a.sign == 1) & (b.sign == 1), other)
        case "log":
            return BOUNDED.where(a.bounded & a.lasts, Trend())
    return BOUNDED.where(a.bounded & (OPERATIONS[op].shape != "singular"), Trend())
