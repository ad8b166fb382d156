"""The dynamics in sympy, with Ito's differential operators."""

import contextlib
import functools
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ecoepi.expressions.functions import OPERATIONS, resolve
from ecoepi.expressions.precise import Undefined, evaluate_precisely
from ecoepi.expressions.shared_parts import depends, derivative, parts_of, replaced, rewritten
from ecoepi.expressions.sympy_forms import (
    bracketed,
    floor_of,
    sign_of,
    step_of,
    without_cancellation,
)
from ecoepi.expressions.tree import Node, evaluate, names, symbol
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import Jump, as_drawn
from ecoepi.structure.cohorts import cohorts
from ecoepi.structure.forcing import is_a_switch
from ecoepi.tolerances import SMALLEST

Expr = Any

# A time between the same two switches as the step, or the part of one, that is being taken.
# Switches are evaluated there, so that rounding cannot put the step on the wrong side of one.
# At a jump it is just after the jump's time, and BEFORE is as far before that.
MIDDLE, BEFORE = sp.Symbol("u", real=True), sp.Symbol("before", real=True)
INFINITESIMAL = sp.Float("1e-100000")  # stands in for 0 where a term has no value at 0 itself
PLAIN_NESTING = 3  # of fractions; sympy is quick with so few
NOT_FINITE = frozenset([sp.nan, sp.zoo, sp.oo, -sp.oo])


@dataclass(frozen=True)
class System:
    """The equations dx = f dt + g dB in sympy. The regimes' values count as further parameters."""

    x: tuple[Expr, ...]
    p: tuple[Expr, ...]
    t: Expr
    species: int
    f: tuple[Expr, ...]
    g: tuple[tuple[Expr, ...], ...]
    delays: tuple[tuple[Expr, int, Expr], ...]  # each has a symbol, its state and its lag
    rates: tuple[Expr | None, ...]  # of the jumps; a pulse has none
    effects: tuple[tuple[Expr, ...], ...]  # over (jump, state)
    outflows: tuple[Expr, ...]  # of the cohorts
    watched: tuple[Expr, ...]  # the observed expressions, and then the comparisons' margins
    rough: frozenset[int] = frozenset()  # the rough species, as `order_at_zero.py` defines them

    @property
    def populations(self) -> list[Expr]:
        """The species, and their delayed values."""
        return [*self.x[: self.species], *(u for u, j, _ in self.delays if j < self.species)]

    @property
    def varying(self) -> frozenset[Expr]:
        return frozenset([*self.x, *(u for u, _, _ in self.delays), self.t, MIDDLE])

    def seen_from(self, j: int) -> "System":
        """The system without the noise of rough species other than j.

        Derivatives along those noises are unbounded.
        """
        if not self.rough - {j}:
            return self
        quiet = (sp.S.Zero,) * len(self.noises)
        g = tuple(quiet if i in self.rough - {j} else row for i, row in enumerate(self.g))
        return replace(self, g=g)

    @property
    def noises(self) -> range:
        return range(len(self.g[0]))

    @functools.cached_property
    def moved_by(self) -> list[list[tuple[int, Expr]]]:
        """For each noise, the number and the symbol of each state that it acts on."""
        return [[(i, x) for i, x in enumerate(self.x) if self.g[i][k] != 0] for k in self.noises]

    def along_noise(self, k: int, u: Expr) -> Expr:
        """L_k u = sum_i g_ik du/dx_i"""
        return sp.Add(
            *(self.g[i][k] * derivative(u, x) for i, x in self.moved_by[k] if depends(u, x))
        )

    def generator(self, u: Expr) -> Expr:
        """L_0 u = du/dt + sum_i f_i du/dx_i + 1/2 sum_ijk g_ik g_jk d2u/dx_i dx_j"""
        terms = [derivative(u, self.t)]
        for x, f, g in zip(self.x, self.f, self.g, strict=True):
            if depends(u, x):
                terms.append(f * (slope := derivative(u, x)))
                terms += [g[k] * self.along_noise(k, slope) / 2 for k in self.noises if g[k] != 0]
        return sp.Add(*terms)

    def each(self, u: Expr, j: int) -> Expr:
        """u/x for a species; u for a variable."""
        return _divide(u, self.x[j]) if j < self.species else u

    def per_capita(self, j: int) -> tuple[Expr, list[Expr]]:
        return self.each(self.f[j], j), [self.each(g, j) for g in self.g[j]]

    def of_log(self, j: int) -> tuple[Expr, list[Expr]]:
        """The drift and noise of ln x for a species, by Ito's formula, or of x for a variable."""
        drift, noise = self.per_capita(j)
        if j < self.species:
            drift -= sp.Add(*(b**2 for b in noise)) / 2
        return drift, noise

    def slope(self, u: Expr, j: int) -> Expr:
        """du/d(ln x) for a species, in a form that does not divide by x; du/dx for a variable."""
        return self.slope_along(u, self.x[j])

    def slope_along(self, u: Expr, x: Expr) -> Expr:
        return derivative(u, x, x if x.is_positive else sp.S.One)

    def limit_at_zero(self, u: Expr, j: int) -> tuple[Expr, Expr]:
        """The limit of u as species j vanishes, and u minus that limit."""
        x, limits = self.x[j], []
        for term in sp.Add.make_args(self.at_zero(u, j)):
            limit = replaced(term, {x: sp.S.Zero})
            limits.append(replaced(term, {x: x * INFINITESIMAL}) if is_singular(limit) else limit)
        rest = sp.Add(u, *(-limit for limit in limits))
        return sp.Add(*limits), without_cancellation(rest, frozenset([x]))

    def at_zero(self, u: Expr, j: int) -> Expr:
        """u without the terms that plainly vanish when species j does."""
        terms = []
        for term in sp.Add.make_args(u):
            factors = sp.Mul.make_args(term)
            values = [replaced(factor, {self.x[j]: sp.S.Zero}) for factor in factors]
            if 0 not in values or any(map(is_singular, values)):
                terms.append(term)
        return sp.Add(*terms)


@functools.cache
def symbolic(dynamics: Dynamics, rough: frozenset[int] = frozenset()) -> System:
    """The dynamics as a `System`. A jump's mark i is written in terms of its random draw, z<i>."""
    kinds = [*range(dynamics.states), *(delay.state for delay in dynamics.recalled)]
    x = [
        sp.Symbol(f"x{i}", positive=True) if j < dynamics.species else sp.Symbol(f"x{i}", real=True)
        for i, j in enumerate(kinds)
    ]
    switched = list(dynamics.chain.meanings(0)) if dynamics.chain else []
    p = [sp.Symbol(f"p{i}", real=True) for i in range(dynamics.parameters + len(switched))]
    t = sp.Symbol("t", real=True)
    symbols = dynamics.bind(x, p, t) | dict(zip(switched, p[dynamics.parameters :], strict=True))
    symbols |= {u.symbol.name: x[i] for i, u in enumerate(dynamics.recalled, dynamics.states)}

    def convert(node: Node, at_a_jump: bool = False) -> Expr:
        if not names(node):
            return _number(node)
        if node.name:
            return symbols[node.name]
        function = resolve(OPERATIONS[node.op].sympy)
        args = [convert(arg, at_a_jump) for arg in node.args]
        if (place := _divisor(node)) is not None and _nesting(node) > PLAIN_NESTING:
            args[place] = bracketed(args[place])
        if not is_a_switch(node):
            return function(*args)
        if node.op != "mod":
            return _switch(function, args[0], t, at_a_jump)
        cycles = args[0] / args[1]
        passed = _switch(floor_of, cycles, t, at_a_jump)
        return args[1] * sp.Max(0, cycles - passed, evaluate=False)

    def coefficient(node: Node, at_a_jump: bool = False) -> Expr:
        species = frozenset(u for u in x if u.is_positive)
        u = without_cancellation(convert(node, at_a_jump), species)
        return replaced(u, {BEFORE: 2 * t - MIDDLE}) if at_a_jump else u

    def rate(jump: Jump) -> Expr | None:
        if not (jump.rate and jump.gate):
            return jump.rate and coefficient(jump.rate)
        whole = coefficient(jump.rate)
        # Most rates have as a factor the species that they take one of, and need no gate for it.
        own = [u for u in x if u in sp.Mul.make_args(whole)]
        idle = {gate: 1 for u in own for gate in (sign_of(u), step_of(u - sp.S.Half))}
        return whole * replaced(convert(jump.gate), idle)

    for i, mark in (pair for jump in dynamics.jumps for pair in enumerate(jump.marks)):
        symbols[f"z{i}"] = sp.Symbol(f"z{i}", real=True)
        symbols[mark.symbol.name] = convert(as_drawn(mark, symbol(f"z{i}")))
    g, watch = [list(map(coefficient, row)) for row in dynamics.diffusion], dynamics.watch
    return System(
        tuple(x[: dynamics.states]),
        tuple(p),
        t,
        dynamics.species,
        tuple(map(coefficient, dynamics.drift)),
        tuple(tuple(map(_with_roots_apart, row) if j in rough else row) for j, row in enumerate(g)),
        tuple(
            (convert(delay.symbol), delay.state, convert(delay.lag)) for delay in dynamics.recalled
        ),
        tuple(map(rate, dynamics.jumps)),
        tuple(
            tuple(coefficient(u, at_a_jump=True) for u in jump.effects) for jump in dynamics.jumps
        ),
        tuple(coefficient(cohort.outflow) for cohort in cohorts(dynamics)),
        tuple(map(convert, (*watch.observed, *(u.margin for u in watch.comparisons)))),
        rough,
    )


def _divisor(node: Node) -> int | None:
    """The place of the argument that an operation divides by, if it does."""
    is_inverse = node.op == "^" and not names(node.args[1]) and evaluate(node.args[1], {}) < 0
    return 1 if node.op == "/" else 0 if is_inverse else None


@functools.lru_cache(4096)
def _nesting(node: Node) -> int:
    """How many fractions lie one within another."""
    return (_divisor(node) is not None) + max(map(_nesting, node.args), default=0)


def _switch(function: Any, u: Expr, t: Expr, at_a_jump: bool) -> Expr:
    """A step, sign or floor of the time. A pulse may come at the very time of the switch, where
    rounding must not decide: step and floor then have their higher value, and sign is 0."""
    after = function(replaced(u, {t: MIDDLE}))
    if not at_a_jump:
        return after
    before = function(replaced(u, {t: BEFORE}))
    return (before + after) / 2 if function == sign_of else sp.Max(before, after, evaluate=False)


def _with_roots_apart(u: Expr) -> Expr:
    """Write sqrt(a*x + x*y), whose derivatives would be 0/0 at x = 0, as sqrt(x)*sqrt(a + y)."""

    def apart(part: Expr) -> Expr:
        is_root = part.is_Pow and part.base.is_Add and not part.exp.is_Integer
        return sp.factor_terms(part.base) ** part.exp if is_root else part

    return rewritten(u, apart)


def _number(node: Node) -> Expr:
    """A constant as a sympy number. One such as 1e-12^30, too small for a float, stays above 0."""
    value = float(evaluate(node, {}))
    if abs(value) < SMALLEST:
        with contextlib.suppress(Undefined):
            if 0 < abs(precise := evaluate_precisely(node, {})) < SMALLEST:
                return sp.Float(precise)
    return sp.Rational(repr(value))


def is_singular(u: Expr) -> bool:
    return any(part in NOT_FINITE or (part.is_Pow and part.base == 0) for part in parts_of(u))


@functools.lru_cache(4096)
def _divide(u: Expr, x: Expr) -> Expr:
    """u/x, cancelled wherever x is a factor."""
    if u.is_Add:
        return sp.Add(*(_divide(term, x) for term in u.args))
    factors = list(sp.Mul.make_args(u))
    if not any(factor.as_base_exp()[0] == x for factor in factors):
        for i, factor in enumerate(factors):
            if factor.is_Add and 1 / x not in parts_of(part := _divide(factor, x)):
                return sp.Mul(*factors[:i], part, *factors[i + 1 :])
    return u / x
