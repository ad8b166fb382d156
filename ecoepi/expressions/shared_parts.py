"""Search, rewrite and differentiate sympy expressions, visiting each distinct part once.

A derivative repeats its function's parts, so written out as a tree it can double with each level of
nesting. sympy's own `free_symbols`, `has`, `xreplace` and `diff` all walk that tree.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp

Expr = Any
REMEMBERED = 2**16


def parts_of(u: Expr) -> Iterator[Expr]:
    seen, pending = {u}, [u]
    while pending:
        yield (part := pending.pop())
        pending += (new := [arg for arg in dict.fromkeys(part.args) if arg not in seen])
        seen.update(new)


@functools.lru_cache(REMEMBERED)
def symbols_of(u: Expr) -> frozenset[Expr]:
    return frozenset([u]) if u.is_Symbol else frozenset().union(*map(symbols_of, u.args))


def depends(u: Expr, *symbols: Expr) -> bool:
    return not symbols_of(u).isdisjoint(symbols)


def with_args(u: Expr, change: Callable[[Expr], Expr]) -> Expr:
    args = tuple(map(change, u.args))
    return u if args == u.args else u.func(*args)


def rewritten(u: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply a rule to every part, the innermost first."""

    @functools.cache
    def visit(part: Expr) -> Expr:
        return rule(with_args(part, visit))

    return visit(u)


def replaced(u: Expr, meanings: Mapping[Expr, Expr | int]) -> Expr:
    @functools.cache
    def visit(part: Expr) -> Expr:
        return sp.sympify(meanings[part]) if part in meanings else with_args(part, visit)

    return visit(u)


@functools.lru_cache(REMEMBERED)
def derivative(u: Expr, x: Expr, speed: Expr = sp.S.One) -> Expr:
    """How fast u changes if x changes at that speed. With x for the speed, it is du/d(ln x), in a
    form that does not divide by x."""
    if not depends(u, x):
        return sp.S.Zero
    if u == x:
        return speed
    inner = [derivative(arg, x, speed) for arg in u.args]
    if u.is_Add:
        return sp.Add(*inner)
    moving = [(i, slope) for i, slope in enumerate(inner) if slope != 0]
    if u.is_Mul:
        return sp.Add(*(sp.Mul(*u.args[:i], slope, *u.args[i + 1 :]) for i, slope in moving))
    if u.is_Pow:
        return u * sp.Add(*(v * sp.log(u.base) if i else v * u.exp / u.base for i, v in moving))
    numbers = tuple(arg if arg.is_number else None for arg in u.args)
    return sp.Add(*(_partial(u.func, numbers, i)(*u.args) * slope for i, slope in moving))


@functools.lru_cache(REMEMBERED)
def _partial(function: Any, numbers: tuple[Expr | None, ...], i: int) -> Callable[..., Expr]:
    """A function's derivative by argument i. Those of its arguments that are numbers are given."""
    stand_ins = [sp.Dummy(real=True) for _ in numbers]
    pairs = zip(stand_ins, numbers, strict=True)
    slope = function(*(u if number is None else number for u, number in pairs)).diff(stand_ins[i])
    return lambda *args: slope.xreplace(dict(zip(stand_ins, args, strict=True)))
