"""Formulas in sympy: the functions for which sympy's own do not suit the kernels, and the rewriting
of differences that would lose all their digits as a species vanishes.

In floating point 1 - exp(-a*x) is 0 for a small x, so its value per capita is lost, and with it the
invasion rate. The same goes for 1 - (1 + x/k)^-k and K - K^2/(K + x). Each term is split into its
*start*, which is its value at x = 0, and the *rest*. The starts then cancel exactly, and the rests
keep their digits.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ecoepi.expressions.functions import FUNCTIONS, Function, resolve
from ecoepi.expressions.shared_parts import Expr, rewritten, symbols_of

SHIFT, TERMS = 8, 7  # for Stirling's series, which then has 15 digits


class absolute(sp.Function):
    """|u|, for a u that sympy cannot prove real, such as x/(a + x).

    sympy's own Abs would treat that u as complex.
    """

    is_extended_real = is_extended_nonnegative = True
    _imp_ = staticmethod(abs)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.sign(self.args[0])


class bracketed(sp.Function):
    """A sum that sympy takes as a whole. To learn the sign of a sum of fractions, it would bring
    them all to one denominator, which can double in size with each level of nesting."""

    _imp_ = staticmethod(operator.pos)

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return None if u.is_Add and not u.is_number else u

    @property
    def free_symbols(self) -> set[Expr]:
        return set(symbols_of(self))

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.S.One

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_positive or None


class Stepwise(sp.Function):
    """A function that is constant between its jumps. sympy's own would have Dirac's delta for a
    derivative, and would take sign(x) to be 1 for a species, which may be 0."""

    is_extended_real = True
    _imp_: Callable[[Any], Any]

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return sp.Integer(int(cls._imp_(float(u)))) if u.is_Number and u.is_finite else None

    def _eval_derivative(self, _: Expr) -> Expr:
        return sp.S.Zero


class step_of(Stepwise):
    is_extended_nonnegative = True
    _imp_ = staticmethod(FUNCTIONS["step"])


class sign_of(Stepwise):
    _imp_ = staticmethod(FUNCTIONS["sign"])


class floor_of(Stepwise):
    _imp_ = staticmethod(FUNCTIONS["floor"])


class tanh_of(sp.Function):
    """tanh(u). sympy would rewrite its own tanh in complex terms, to learn whether it is real."""

    is_extended_real = True
    _imp_ = staticmethod(FUNCTIONS["tanh"])

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return sp.tanh(u) if u.is_zero or u is sp.nan else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2

    def _eval_evalf(self, precision: int) -> Expr:
        return sp.tanh(self.args[0])._eval_evalf(precision) if self.is_number else None


class log_gamma(sp.Function):
    """log_gamma(u, n) is the nth derivative of ln Gamma(u), for u above 0.

    `written_out` gives it in functions that a kernel has. That is done only at the last moment, as
    sympy would be slow with that form.
    """

    is_extended_real = True

    @staticmethod
    def _imp_(u: Any, order: int) -> Any:
        special = resolve("scipy.special")
        return special.polygamma(order - 1, u) if order else special.gammaln(u)

    def fdiff(self, argindex: int = 1) -> Expr:
        return log_gamma(self.args[0], self.args[1] + 1)

    def _eval_evalf(self, precision: int) -> Expr:
        u, order = self.args
        exact = sp.polygamma(order - 1, u) if order else sp.loggamma(u)
        return exact._evalf(precision) if self.is_number else None

    def written_out(self) -> Expr:
        """Stirling's series at u + SHIFT, brought back to u by Gamma(u) = Gamma(u + 1)/u."""
        u = sp.Dummy(real=True)
        z, orders = u + SHIFT, range(2, 2 * TERMS + 1, 2)
        series = sp.Add(*(sp.bernoulli(k) / (k * (k - 1)) / z ** (k - 1) for k in orders))
        whole = (z - sp.S.Half) * sp.log(z) - z + sp.log(2 * sp.pi) / 2 + series
        whole -= sp.Add(*(sp.log(u + k) for k in range(SHIFT)))
        return whole.diff(u, self.args[1]).xreplace({u: self.args[0]})


class series_of(sp.Function):
    """Each series has a subclass of its own, which `series_class` makes."""

    is_extended_real = True
    series: Any  # see `series.py`

    def fdiff(self, argindex: int = 1) -> Expr:
        is_level = not self.series.table[:, 2].any()
        return sp.S.Zero if is_level else series_class(self.series.slope)(self.args[0])


@functools.cache
def series_class(series: Any) -> Any:
    return type(f"series_{series.partition('#')[2]}", (series_of,), {"series": series})


def gamma_of(u: Expr) -> Expr:
    """Gamma(u), for u above -2. The pole at 0 is a plain factor, so that it can cancel."""
    return sp.exp(log_gamma(u + 2, 0)) / (u * (u + 1))


def abs_of(u: Expr) -> Expr:
    return sp.Abs(u) if u.is_extended_real else absolute(u)


def mod_of(u: Expr, period: Expr) -> Expr:
    return u - period * floor_of(u / period)


@functools.cache
def registered() -> dict[Any, Function]:
    """The function that each class of sympy's stands for, if it has a compiled form."""
    classes = {resolve(function.sympy): function for function in FUNCTIONS.values()}
    classes |= dict.fromkeys((sp.Abs, absolute), FUNCTIONS["abs"]) | {sp.sign: FUNCTIONS["sign"]}
    return {kind: function for kind, function in classes.items() if function.compiled}


LAST_DIGITS = 4e-16  # numbers cancel if their sum is below this share of their sizes
SHORT_WAY = sp.Rational(1, 10**5)  # over this, the slope at the midpoint gives 11 digits
HIGHEST_EXPANDED = 4  # the highest whole power that is multiplied out


def without_cancellation(u: Expr, species: frozenset[Expr]) -> Expr:
    """The same function, written so that it stays accurate where species are nearly 0."""
    return rewritten(u, functools.partial(_accurate, species=species))


def _accurate(u: Expr, species: frozenset[Expr]) -> Expr:
    if u.func == sp.log and u.args[0].is_Add:
        start, rest = _split(u.args[0], species)
        return log1p(rest) if start == 1 else u
    if not u.is_Add:
        return u
    u = _with_expm1(u)
    present = sorted(species & symbols_of(u), key=str)
    for vanishing in dict.fromkeys([*(frozenset([x]) for x in present), frozenset(present)]):
        u = _cancelled(u, vanishing) if u.is_Add else u
    return u


def _with_expm1(u: Expr) -> Expr:
    """Rewrite each pair of terms c*exp(w) - c in a sum as c*expm1(w), whatever w is."""
    terms = list(u.args)
    for term in u.args:
        for factor in sp.Mul.make_args(term):
            if factor.func == sp.exp and term in terms and -term / factor in terms:
                terms.remove(-term / factor)
                terms[terms.index(term)] = term / factor * expm1(factor.exp)
    return sp.Add(*terms)


def _cancelled(u: Expr, vanishing: frozenset[Expr]) -> Expr:
    """A sum, with the terms whose values at 0 cancel replaced by their rests."""
    alike = defaultdict(list)
    for term in u.args:
        # A constant such as sqrt(2) is a float where it was typed, and exact where it arises here.
        factors = sp.Mul.make_args(_split(term, vanishing)[0])
        kind, number = sp.sift(factors, lambda factor: not factor.is_number, binary=True)
        alike[sp.Mul(*kind)].append((sp.Mul(*number).evalf(20), term))
    terms: list[Expr] = []
    for group in alike.values():
        numbers, members = zip(*group, strict=True)
        finite = all(number.is_Float or number == 0 for number in numbers)
        cancel = finite and abs(sum(numbers)) <= LAST_DIGITS * sum(map(abs, numbers))
        terms += [_split(term, vanishing)[1] for term in members] if cancel else members
    return sp.Add(*terms)


@functools.lru_cache(4096)
def _split(u: Expr, vanishing: frozenset[Expr]) -> tuple[Expr, Expr]:
    """Split u into a start, which is free of the vanishing species, and a rest. They add up to u.

    Where no better split is known, the start is 0.
    """
    if vanishing.isdisjoint(symbols_of(u)):
        return u, sp.S.Zero
    parts = [_split(arg, vanishing) for arg in u.args]
    if u.is_Add:
        return sp.Add(*(start for start, _ in parts)), sp.Add(*(rest for _, rest in parts))
    if u.is_Mul and all(start != 0 for start, _ in parts):
        starts = [start for start, _ in parts]
        rests = (sp.Mul(*starts[:i], rest, *u.args[i + 1 :]) for i, (_, rest) in enumerate(parts))
        return sp.Mul(*starts), sp.Add(*rests)
    if u.is_Pow and parts[0][0] != 0:
        if parts[1][1] != 0:
            return _split(sp.exp(u.exp * sp.log(u.base), evaluate=False), vanishing)
        return parts[0][0] ** u.exp, _rest_of_power(u.base, *parts[0], u.exp)
    if u.func in (sp.Min, sp.Max) and all(start.is_number for start, _ in parts):
        start = u.func(*(start for start, _ in parts))
        return start, u.func(*(origin - start + rest for origin, rest in parts))
    if len(parts) == 1:
        start, rest = parts[0]
        if u.func == bracketed:
            return bracketed(start), rest
        if u.func in (sp.exp, expm1):
            return u.func(start), sp.exp(start) * expm1(rest)
        if u.func == sp.log and start != 0:
            return sp.log(start), log1p(rest / start)
        if u.func == sp.sin and start != 0:
            return sp.sin(start), 2 * sp.cos(start + rest / 2) * sp.sin(rest / 2)
        if u.func == sp.cos:
            return sp.cos(start), -2 * sp.sin(start + rest / 2) * sp.sin(rest / 2)
        if u.func == tanh_of and start != 0:
            return tanh_of(start), tanh_of(rest) * (1 - tanh_of(start) * u)
    is_smooth = u.func in registered() and registered()[u.func].shape in ("smooth", "sigmoid")
    if (is_smooth or u.func == log_gamma) and (start := parts[0][0]) != 0:
        # These have no exact formula for a difference.
        rest, others = parts[0][1], u.args[1:]
        far = step_of(sp.Max(rest, -rest) - SHORT_WAY)
        at_start, slope = u.func(start, *others), u.func(start + rest / 2, *others).fdiff()
        return at_start, far * (u - at_start) + (1 - far) * rest * slope
    return sp.S.Zero, u


def _rest_of_power(base: Expr, start: Expr, rest: Expr, p: Expr) -> Expr:
    """base^p - start^p, where base is start + rest."""
    if not p.is_Integer or abs(p) > HIGHEST_EXPANDED:
        return start**p * expm1(p * log1p(rest / start))
    n = abs(int(p))
    difference = rest * sp.Add(*(base**k * start ** (n - 1 - k) for k in range(n)))
    return difference if p > 0 else -difference / base**n / start**n
