"""Rewrite logistic switches, such as exp(u)/(1 + exp(u)), so that no part of them grows large.

As typed they would be right too, but they would need wide arithmetic from u = 140 on.
"""

import functools

import sympy as sp

from ecoepi.model.symbolic import Expr


@functools.lru_cache(4096)
def with_bounded_switches(u: Expr, varying: frozenset[Expr]) -> Expr:
    """Rewrite u, with the largest exponential factored out of each divisor that sums several."""
    if not u.has(sp.exp) or varying.isdisjoint(u.free_symbols):
        return u
    if not (u.is_Mul or u.is_Pow):
        return _within(u, varying)
    factors, growth = [], []
    for factor in sp.Mul.make_args(u):
        base, p = factor.as_base_exp()
        terms = [_split(term, varying) for term in sp.Add.make_args(base)]
        powers = list(dict.fromkeys(power for _, power in terms))
        if factor.is_Pow and p.is_negative and len(powers) > 1:
            top = sp.Max(*powers, evaluate=False)
            terms = [(with_bounded_switches(rest, varying), power) for rest, power in terms]
            factors.append(sp.Add(*(rest * sp.exp(power - top) for rest, power in terms)) ** p)
            growth.append(p * top)
        else:
            factors.append(_within(factor, varying))
    if not growth:
        return u if factors == list(sp.Mul.make_args(u)) else sp.Mul(*factors)
    rest, power = _split(sp.Mul(*factors), varying)
    return rest * sp.exp(sp.Add(power, *growth))


def _within(u: Expr, varying: frozenset[Expr]) -> Expr:
    args = [with_bounded_switches(arg, varying) for arg in u.args]
    return u if args == list(u.args) else u.func(*args)


def _split(term: Expr, varying: frozenset[Expr]) -> tuple[Expr, Expr]:
    """Split a term into (rest, power), such that term = rest * exp(power)."""
    factors = sp.Mul.make_args(term)
    found = [f for f in factors if f.func == sp.exp and not varying.isdisjoint(f.free_symbols)]
    return sp.Mul(*(f for f in factors if f not in found)), sp.Add(*(f.exp for f in found))
