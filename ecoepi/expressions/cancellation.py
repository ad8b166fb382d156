"""Rewrite differences that would lose all their digits as a species vanishes.

In floating point 1 - exp(-a*x) is 0 for a small x, so its value per capita is lost, and with it the
invasion rate. The same goes for 1 - (1 + x/k)^-k and K - K^2/(K + x). Each term is split into its
*start*, which is its value at x = 0, and the *rest*. The starts then cancel exactly, and the rests
keep their digits.
"""

import functools
from collections import defaultdict
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ecoepi.expressions.sympy_forms import log_gamma, registered, step_of, tanh_of

Expr = Any
LAST_DIGITS = 4e-16  # numbers cancel if their sum is below this share of their sizes
SHORT_WAY = sp.Rational(1, 10**5)  # over this, the slope at the midpoint gives 11 digits
HIGHEST_EXPANDED = 4  # the highest whole power that is multiplied out


def without_cancellation(u: Expr, species: frozenset[Expr]) -> Expr:
    """The same function, written so that it stays accurate where species are nearly 0."""
    if not u.args:
        return u
    args = [without_cancellation(arg, species) for arg in u.args]
    u = u if args == list(u.args) else u.func(*args)
    if u.func == sp.log and u.args[0].is_Add:
        start, rest = _split(u.args[0], species)
        return log1p(rest) if start == 1 else u
    if not u.is_Add:
        return u
    u = _with_expm1(u)
    present = sorted(species & u.free_symbols, key=str)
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
        number, kind = _split(term, vanishing)[0].as_independent(*u.free_symbols, as_Add=False)
        alike[kind].append((number.evalf(20), term))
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
    if vanishing.isdisjoint(u.free_symbols):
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
    is_entire = u.func in registered() and registered()[u.func].shape in ("entire", "sigmoid")
    if (is_entire or u.func == log_gamma) and (start := parts[0][0]) != 0:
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
