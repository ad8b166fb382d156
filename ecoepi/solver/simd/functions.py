"""Elementary functions on lanes, without branches or calls into libm."""

import math
from collections.abc import Sequence
from typing import Any

import mpmath

from ecoepi.solver.invariants import FLOOR_BITS, LARGEST_EXPONENT
from ecoepi.solver.layout import Lanes
from ecoepi.solver.simd.assembly import inline
from ecoepi.solver.simd.lanes import fma, from_bits, split_words, to_bits, to_double, where

LN2, LN2_REST = math.log(2), 2.3190468138462996e-17
PI, PI_REST = math.pi, 1.2246467991473532e-16
# Adding this rounds to a whole number, and leaves that number in the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
ERF_SLOPE = 2 / math.sqrt(math.pi)  # at 0


def polynomial(coefficients: Sequence[float], split: bool = True) -> Any:
    """Make a function of lanes from a polynomial's coefficients, lowest power first.

    If `split`, the even and the odd powers are summed side by side, which takes one more operation
    but halves the latency.
    """

    def horner(part: Sequence[float]) -> str:
        return f"fma({horner(part[1:])}, q, {part[0]!r})" if part[1:] else repr(part[0])

    scope: dict[str, Any] = {"fma": fma, "__name__": __name__}
    even, odd = horner(coefficients[::2]), horner(coefficients[1::2])
    square, result = ("x * x", f"fma({odd}, x, {even})") if split else ("x", horner(coefficients))
    exec(f"def evaluate(x):\n    q = {square}\n    return {result}", scope)
    return inline(scope["evaluate"])


small_exprel = polynomial([1 / math.factorial(k + 1) for k in range(12)])  # for |u| up to 0.35
_atanh_over_s = polynomial([1 / (2 * k + 1) for k in range(10)])
_sinc = polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])
_erfrel = polynomial([ERF_SLOPE * (-1) ** k / math.factorial(k) / (2 * k + 1) for k in range(18)])


def _fitted_erfcx() -> Any:
    """Fit exp(u^2) erfc(u), for u from 1 to 6, by a polynomial in w = (u - 3)/(u + 3).

    The fit uses mpmath, whose digits are the same on every machine.
    """
    with mpmath.workdps(25):
        nodes = [mpmath.cospi((k + 0.5) / mpmath.mpf(16)) * 5 / 12 - 1 / 12 for k in range(16)]
        values = [
            mpmath.exp(u * u) * mpmath.erfc(u) for u in (3 * (1 + w) / (1 - w) for w in nodes)
        ]
        powers = mpmath.matrix([[w**k for k in range(16)] for w in nodes])
        return polynomial(list(map(float, mpmath.lu_solve(powers, values))))


_erfcx = _fitted_erfcx()


@inline
def small_expm1(d: Lanes) -> Lanes:
    """exp(d) - 1 by Taylor's polynomial of degree 8, within 6e-9 at |d| = 0.5 and 3e-15 at 0.1.

    Its terms from d^2 on are in the adapted form of Knuth (The Art of Computer Programming,
    section 4.6.4), which has fewer multiplications than Horner's, and less latency.
    """
    z = fma(fma(d, 0.004980119205559973, 0.027384478113439276), d, 0.14126764750059234)
    w = fma(d - 1.9987595644028595, z, 3.5713335494404914)
    return fma(d * d, fma(w + (z - 5.834001523186859), w, 8.40590418673044), d)


@inline
def medium_exp(d: Lanes) -> Lanes:
    """exp(d), for |d| up to four times the range of `small_expm1`."""
    root = small_expm1(d * 0.25) + 1.0
    square = root * root
    return square * square


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater of a and b. The result is NaN if `a` is NaN, and `a` if only `b` is."""
    return where(a < b, b, a)


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, b, a)


@inline
def clip(x: Lanes, limit: Lanes) -> Lanes:
    return minimum(maximum(x, -limit), limit)


@inline
def nearest_whole(x: Lanes) -> Lanes:
    """Round to the nearest whole number. Floats from 2^52 on are whole already."""
    rounded = (abs(x) + 2.0**52) - 2.0**52
    return where(abs(x) < 2.0**52, where(x < 0.0, -rounded, rounded), x)


@inline
def sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


@inline
def step(x: Lanes) -> Lanes:
    return where(x >= 0.0, 1.0, where(x < 0.0, 0.0, x))


@inline
def floor(x: Lanes) -> Lanes:
    whole = nearest_whole(x)
    return where(whole > x, whole - 1.0, whole)


@inline
def whole_power_of_two(k: Lanes) -> Lanes:
    """2^k for a whole k. It is 0 below the range of normal floats, and inf above it."""
    return from_bits((to_bits(minimum(maximum(k, -1023.0), 1024.0) + ROUNDER) + 1023) << 52)


@inline
def binary_exponent(x: Lanes) -> Lanes:
    """floor(log2(x)) of a positive x."""
    return to_double((split_words(to_bits(x))[0] >> 20) - 1023)


@inline
def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """A whole k and a small r with x = k ln 2 + r, after x is clipped to about the range of exp."""
    x = clip(x, 720.0)
    k = fma(x, 1 / LN2, ROUNDER) - ROUNDER
    return k, fma(k, -LN2_REST, fma(k, -LN2, x))


@inline
def exp(x: Lanes) -> Lanes:
    k, r = _reduced(x)
    return fma(r, small_exprel(r), 1.0) * whole_power_of_two(k)


@inline
def scale(k: Lanes) -> Lanes:
    """2^k in a kernel's constants: never so small that a product is subnormal, and finite."""
    power = from_bits((to_bits(minimum(k, LARGEST_EXPONENT) + ROUNDER) + 1023) << 52)
    return where(k < FLOOR_BITS, 0.0, power)


@inline
def log(x: Lanes) -> Lanes:
    above = to_bits(x) - SQRT_HALF_BITS
    k = split_words(above)[0] >> 20
    m = from_bits(to_bits(x) - ((above >> 52) << 52))
    s = (m - 1.0) / (m + 1.0)
    result = fma(to_double(k), LN2, (s + s) * _atanh_over_s(s * s))
    unusual = where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), result, unusual)


@inline
def power(base: Lanes, p: Lanes) -> Lanes:
    size = exp(p * log(abs(base)))
    shifted = p + ROUNDER
    odd = from_bits(to_bits(size) ^ (to_bits(shifted) << 63))
    signed = where(base < 0.0, where(shifted - ROUNDER == p, odd, math.nan), size)
    return where(p == 0.0, 1.0, signed)


@inline
def _signed_sine(x: Lanes, half_turns: Lanes, parity: Lanes) -> Lanes:
    r = fma(half_turns, -PI_REST, fma(half_turns, -PI, x))
    return from_bits(to_bits(r * _sinc(r * r)) ^ (to_bits(parity) << 63))


@inline
def sin(x: Lanes) -> Lanes:
    shifted = fma(x, 1 / PI, ROUNDER)
    return _signed_sine(x, shifted - ROUNDER, shifted)


@inline
def cos(x: Lanes) -> Lanes:
    shifted = fma(x, 1 / PI, 0.5) + ROUNDER
    return _signed_sine(x, (shifted - ROUNDER) - 0.5, shifted)


# These are exp(u) - 1, ln(1 + u), sin(u), tanh(u) and erf(u), each over u. With the factor u taken
# out, responses such as Ivlev's 1 - exp(-a*x) stay right per capita of a vanishing x.
@inline
def exprel(u: Lanes) -> Lanes:
    k, r = _reduced(u)
    small, inverse = small_exprel(r), 1.0 / u
    return where(k == 0.0, small, fma(fma(r, small, 1.0), whole_power_of_two(k), -1.0) * inverse)


@inline
def logrel(u: Lanes) -> Lanes:
    rounded = 1.0 + u
    return where(rounded == 1.0, 1.0, log(rounded) / (rounded - 1.0))


@inline
def sinrel(u: Lanes) -> Lanes:
    return where(u == 0.0, 1.0, sin(u) / u)


@inline
def tanhrel(u: Lanes) -> Lanes:
    size = abs(u)
    ratio = exprel(size * -2.0)
    return where(size > 20.0, 1.0 / size, ratio / fma(-size, ratio, 1.0))


@inline
def _erfc(size: Lanes) -> Lanes:
    size = minimum(size, 6.0)
    return exp(-size * size) * _erfcx((size - 3.0) / (size + 3.0))


@inline
def erfrel(u: Lanes) -> Lanes:
    size = abs(u)
    return where(size < 1.0, _erfrel(size * size), (1.0 - _erfc(size)) / size)


# These two level off at exactly 1 and -1, so that a switch such as 1 + tanh(u) does not flicker
# about 0 with the rounding.
@inline
def tanh(u: Lanes) -> Lanes:
    size = minimum(abs(u), 32.0)
    fall = size * 2.0 * exprel(size * -2.0)
    level = where(size < 1.0, fall / (2.0 - fall), 1.0 - 2.0 / (exp(size * 2.0) + 1.0))
    return where(u < 0.0, -level, level)


@inline
def erf(u: Lanes) -> Lanes:
    size = abs(u)
    level = where(size < 1.0, size * _erfrel(size * size), 1.0 - _erfc(size))
    return where(u < 0.0, -level, level)
