"""Floating point without its limits of range: every number is a mantissa and an exponent.

The value is mantissa * 2^exponent, with 1 <= |mantissa| < 2. A mantissa of 0, an infinity or NaN
means what it does in ordinary arithmetic, and its exponent makes it the least or the greatest.
"""

import math
from collections.abc import Sequence
from typing import Any

from ecoepi.expressions.derivatives import apply
from ecoepi.expressions.functions import FUNCTIONS, Function
from ecoepi.solver.invariants import NOTHING, ZERO
from ecoepi.solver.layout import COMPILED, Lanes
from ecoepi.solver.simd import functions as plain
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.functions import LN2, LN2_REST, nearest_whole, whole_power_of_two
from ecoepi.solver.simd.lanes import fma, from_bits, full, to_bits, where

Extended = tuple[Lanes, Lanes]

EXPONENT_BITS, BITS_OF_ONE = 0x7FF << 52, 0x3FF << 52
RANGE = -NOTHING / 4  # beyond this exponent a number is 0 or infinite
LINEAR_BITS = -60.0  # below this exponent, sin(u), exp(u) - 1 and ln(1 + u) all round to u


@separate
def widen(value: Lanes, exponent: Lanes) -> Extended:
    """value * 2^exponent, for any float and any whole exponent."""
    subnormal = abs(value) < 2.0**-1000
    value = where(subnormal, value * 2.0**100, value)
    exponent = exponent + plain.binary_exponent(abs(value)) - where(subnormal, 100.0, 0.0)
    mantissa = from_bits((to_bits(value) & ~EXPONENT_BITS) | BITS_OF_ONE)
    zero = (value == 0.0) | ((exponent < -RANGE) & (abs(value) < math.inf))
    endless = ~(abs(value) < math.inf) | (exponent > RANGE)
    mantissa = where(zero, 0.0, where(endless, value * math.inf, mantissa))
    return mantissa, where(zero, NOTHING, where(endless, -NOTHING, exponent))


@inline
def narrow(a: Extended) -> Lanes:
    """The nearest ordinary float."""
    return a[0] * whole_power_of_two(a[1])


@inline
def choose(mask: Lanes, a: Extended, b: Extended) -> Extended:
    return where(mask, a[0], b[0]), where(mask, a[1], b[1])


@separate
def add(a: Extended, b: Extended) -> Extended:
    top = plain.maximum(a[1], b[1])
    return widen(narrow((a[0], a[1] - top)) + narrow((b[0], b[1] - top)), top)


@separate
def subtract(a: Extended, b: Extended) -> Extended:
    return add(a, (-b[0], b[1]))


@separate
def multiply(a: Extended, b: Extended) -> Extended:
    return widen(a[0] * b[0], a[1] + b[1])


@separate
def divide(a: Extended, b: Extended) -> Extended:
    return widen(a[0] / b[0], a[1] - b[1])


@separate
def least(a: Extended, b: Extended) -> Extended:
    """The lesser of a and b, or NaN if either is NaN."""
    return choose((subtract(a, b)[0] > 0.0) | ~(b[0] == b[0]), b, a)


@separate
def greatest(a: Extended, b: Extended) -> Extended:
    return choose((subtract(a, b)[0] < 0.0) | ~(b[0] == b[0]), b, a)


@separate
def exp_of_float(u: Lanes, exponent: Lanes) -> Extended:
    """exp(u) * 2^exponent"""
    u = plain.clip(u, 2 * RANGE)
    whole = nearest_whole(u * (1 / LN2))
    # Far out, u has no digits after the point, and the rest is only rounding error.
    rest = plain.clip(fma(whole, -LN2_REST, fma(whole, -LN2, u)), 1.0)
    return widen(plain.exp(rest), whole + exponent)


@separate
def exp(a: Extended) -> Extended:
    return exp_of_float(narrow(a), full(0.0))


@separate
def log(a: Extended) -> Extended:
    fits = abs(a[1]) < 1000.0
    value = plain.log(where(fits, narrow(a), a[0])) + where(fits, 0.0, a[1] * LN2)
    # While a limit is sought, 0 is stood in for by a number near 2^ZERO. Its logarithm must be
    # infinite too, though less so than any power of it.
    return widen(value, where(abs(a[1]) > -ZERO / 4, -ZERO / 128, 0.0))


@separate
def power(a: Extended, b: Extended) -> Extended:
    p = narrow(b)
    whole = nearest_whole(p * a[1])
    # The fused product keeps the fraction that a large exponent would otherwise round away.
    fraction = fma(p, a[1], -whole)
    size = exp_of_float(fma(fraction, LN2, p * plain.log(abs(a[0]))), whole)
    ordinary = (abs(a[1]) <= RANGE) & (abs(p) < math.inf)
    # The ordinary power knows the sign, and what becomes of 0 and of infinities.
    special = plain.power(where(ordinary, plain.sign(a[0]), narrow(a)), p)
    return widen(special * where(ordinary, size[0], 1.0), where(ordinary, size[1], 0.0))


@separate
def expm1(a: Extended) -> Extended:
    u = plain.maximum(narrow(a), full(-64.0))
    modest = widen(u * plain.exprel(u), full(0.0))
    return choose(a[1] < LINEAR_BITS, a, choose(u > 64.0, exp(a), modest))


@separate
def log1p(a: Extended) -> Extended:
    u = narrow(a)
    modest = widen(u * plain.logrel(u), full(0.0))
    return choose(a[1] < LINEAR_BITS, a, choose(a[1] > -LINEAR_BITS, log(a), modest))


@separate
def absolute(a: Extended) -> Extended:
    return abs(a[0]), a[1]


@separate
def sign(a: Extended) -> Extended:
    return widen(plain.sign(a[0]), full(0.0))


@separate
def step(a: Extended) -> Extended:
    return widen(plain.step(a[0]), full(0.0))


@separate
def floor(a: Extended) -> Extended:
    whole = plain.floor(narrow((a[0], plain.clip(a[1], 60.0))))
    return choose(a[1] > 52.0, a, widen(whole, full(0.0)))


def _of_plain(function: Function) -> Any:
    """A smooth function needs no range beyond a float's, except near 0 if it vanishes there."""
    value = getattr(plain, function.compiled)
    vanishes, slope = bool(function(0.0) == 0), float(function.partials[0](apply, 0.0, 0.0))

    def of_plain(a: Extended) -> Extended:
        tiny = a[1] < (LINEAR_BITS if vanishes else -math.inf)
        return widen(where(tiny, a[0] * slope, value(narrow(a))), where(tiny, a[1], 0.0))

    return separate(of_plain)


_FORMS = {"exp": exp, "expm1": expm1, "log": log, "log1p": log1p}
_FORMS |= {"absolute": absolute, "sign": sign, "step": step, "floor": floor}
_FORMS |= {f.compiled: _of_plain(f) for f in FUNCTIONS.values() if f.compiled not in ("", *_FORMS)}


def _dispatcher(names: Sequence[str]) -> Any:
    """A function that applies the one of the named functions that has a given place among them."""
    first = _FORMS[names[0]]
    if len(names) == 1:
        return inline(lambda place, a: first(a))
    others = _dispatcher(names[1:])
    return inline(lambda place, a: first(a) if place == 0 else others(place - 1, a))


apply_function = _dispatcher(COMPILED)
