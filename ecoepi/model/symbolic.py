"""The dynamics in sympy, with Ito's differential operators."""

import contextlib
import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ecoepi.model.cancellation import without_cancellation
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import Node, evaluate, names
from ecoepi.model.precise import Undefined, evaluate_precisely

Expr = Any


class absolute(sp.Function):
    """|u| of a u that sympy cannot prove real, such as x/(a + x). Its Abs would go complex."""

    is_extended_real = is_extended_nonnegative = True
    _imp_ = staticmethod(abs)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.sign(self.args[0])


OPERATIONS: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "abs": lambda u: sp.Abs(u) if u.is_extended_real else absolute(u),
    "min": sp.Min,
    "max": sp.Max,
}


@dataclass(frozen=True)
class System:
    x: tuple[Expr, ...]
    p: tuple[Expr, ...]
    t: Expr
    species: int
    f: tuple[Expr, ...]
    g: tuple[tuple[Expr, ...], ...]

    @property
    def noises(self) -> range:
        return range(len(self.g[0]))

    def along_noise(self, k: int, u: Expr) -> Expr:
        """L_k u = sum_i g_ik du/dx_i"""
        return sp.Add(*(_times(g[k], u.diff(x)) for x, g in zip(self.x, self.g, strict=True)))

    def generator(self, u: Expr) -> Expr:
        """L_0 u = du/dt + sum_i f_i du/dx_i + 1/2 sum_ijk g_ik g_jk d2u/dx_i dx_j"""
        terms = [u.diff(self.t)]
        for x, f, g in zip(self.x, self.f, self.g, strict=True):
            slope = u.diff(x)
            terms.append(f * slope)
            terms += [g[k] * self.along_noise(k, slope) / 2 for k in self.noises if g[k] != 0]
        return sp.Add(*terms)

    def each(self, u: Expr, j: int) -> Expr:
        """u/x for a species; u for a variable."""
        return _divide(u, self.x[j]) if j < self.species else u

    def per_head(self, j: int) -> tuple[Expr, list[Expr]]:
        return self.each(self.f[j], j), [self.each(g, j) for g in self.g[j]]

    def of_log(self, j: int) -> tuple[Expr, list[Expr]]:
        """The drift and noise of ln x for a species, by Ito's formula; of a variable, its own."""
        drift, noise = self.per_head(j)
        if j < self.species:
            drift -= sp.Add(*(b**2 for b in noise)) / 2
        return drift, noise

    def slope(self, u: Expr, j: int) -> Expr:
        """du/d(ln x) for a species, in a form that does not divide by x; du/dx for a variable."""
        x, stretch = self.x[j], sp.Dummy(positive=True)
        if j >= self.species:
            return u.diff(x)
        return u.xreplace({x: x * stretch}).diff(stretch).xreplace({stretch: sp.S.One})

    def at_zero(self, u: Expr, j: int) -> Expr:
        """u without the terms that plainly vanish when species j does."""
        terms = []
        for term in sp.Add.make_args(u):
            factors = sp.Mul.make_args(term)
            values = [factor.xreplace({self.x[j]: sp.S.Zero}) for factor in factors]
            if 0 not in values or any(map(_is_singular, values)):
                terms.append(term)
        return sp.Add(*terms)


@functools.cache
def symbolic(dynamics: Dynamics) -> System:
    x = [sp.Symbol(f"x{i}", positive=True) for i in range(dynamics.species)]
    x += [sp.Symbol(f"x{i}", real=True) for i in range(dynamics.species, dynamics.states)]
    p = [sp.Symbol(f"p{i}", real=True) for i in range(dynamics.parameters)]
    t = sp.Symbol("t", real=True)
    symbols = dynamics.bind(x, p, t)

    def convert(node: Node) -> Expr:
        if not names(node):
            return _number(node)
        return symbols[node.name] if node.name else OPERATIONS[node.op](*map(convert, node.args))

    def coefficient(node: Node) -> Expr:
        return without_cancellation(convert(node), frozenset(x[: dynamics.species]))

    f = tuple(map(coefficient, dynamics.drift))
    g = tuple(tuple(map(coefficient, row)) for row in dynamics.diffusion)
    return System(tuple(x), tuple(p), t, dynamics.species, f, g)


def _number(node: Node) -> Expr:
    """A constant such as 1e-12^30 is too small for a float, but it is not 0."""
    value = float(evaluate(node, {}))
    if abs(value) < 1e-300:
        with contextlib.suppress(Undefined):
            if 0 < abs(precise := evaluate_precisely(node, {})) < 1e-300:
                return sp.Float(precise)
    return sp.Rational(repr(value))


def _is_singular(u: Expr) -> bool:
    return u.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or any(part.base == 0 for part in u.atoms(sp.Pow))


def _times(a: Expr, b: Expr) -> Expr:
    return a * b if a != 0 and b != 0 else sp.S.Zero


def _divide(u: Expr, x: Expr) -> Expr:
    """u/x, cancelled wherever x is a factor."""
    if u.is_Add:
        return sp.Add(*(_divide(term, x) for term in u.args))
    factors = list(sp.Mul.make_args(u))
    if not any(factor.as_base_exp()[0] == x for factor in factors):
        for i, factor in enumerate(factors):
            if factor.is_Add and not (part := _divide(factor, x)).has(1 / x):
                return sp.Mul(*factors[:i], part, *factors[i + 1 :])
    return u / x
