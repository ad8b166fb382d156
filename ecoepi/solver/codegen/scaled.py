"""Translate sympy expressions to straight-line code in scaled arithmetic, and bound its values.

Most values are known to be of a safe size when the code is written. Others are checked as it runs.

A species is a mantissa times 2^exponent, and its exponent changes only when it is rescaled. So
every subexpression is a coefficient of the parameters, times a power of two, times a product of
mantissas. The first two fold into one constant for each term, computed outside the time loop.
The loop does no more work than plain evaluation, yet I/(S + I) is right when both are 1e-2000.
"""

import functools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ecoepi import limits
from ecoepi.expressions.series import Series
from ecoepi.expressions.shared_parts import depends, replaced, symbols_of
from ecoepi.expressions.sympy_forms import (
    absolute,
    bracketed,
    floor_of,
    log_gamma,
    registered,
    series_of,
    sign_of,
    step_of,
)
from ecoepi.solver.codegen.tape import LENGTH, extended_number, untranslatable
from ecoepi.solver.invariants import ABSENT, CEILING_BITS, NOTHING, PRODUCT_BITS, ROAMING_BITS, ZERO
from ecoepi.structure.symbolic import Expr, System

NOUGHT = "full(0.0)"


@dataclass
class Program:
    """Assignments in order. Equal code is assigned once."""

    prefix: str
    names: dict[str, str] = field(default_factory=dict)

    def assign(self, code: str) -> str:
        if code.isidentifier():
            return code
        return self.names.setdefault(code, f"{self.prefix}{len(self.names)}")

    def chain(self, form: str, names: Iterable[str]) -> str:
        """Combine some names two at a time, by a form such as "{} * {}"."""
        return functools.reduce(lambda a, b: self.assign(form.format(a, b)), names)

    def whole_power(self, base: str, n: int) -> str:
        """The name of base^n for a positive n, computed by repeated squaring."""
        if n == 1:
            return base
        half = self.whole_power(base, n // 2)
        square = self.assign(f"{half} * {half}")
        return self.assign(f"{square} * {base}") if n % 2 else square

    def lines_for(self, code: str) -> list[str]:
        """The assignments that `code` needs."""
        needed, lines = set(words(code)), []
        for value, name in reversed(self.names.items()):
            if name in needed:
                needed.update(words(value))
                lines.append(f"{name} = {value}")
        return lines[::-1]


def words(*code: str) -> list[str]:
    """Each name or number in some code, once, in order."""
    return list(dict.fromkeys(re.findall(r"\w+", " ".join(code))))


def sum_of_products(pairs: Iterable[tuple[str, str]], total: str = "") -> str:
    for a, b in pairs:
        total = f"fma({a}, {b}, {total})" if total else f"({a}) * ({b})"
    return total or NOUGHT


class Bounds(NamedTuple):
    """Bounds on log2 |value|. The value may also be exactly 0, or come of a division by 0."""

    low: float
    high: float

    def power(self, p: float) -> "Bounds":
        return Bounds(*sorted((self.low * p, self.high * p)))


UNKNOWN = Bounds(-math.inf, math.inf)


class Factors(Program):
    """A program that tracks the bounds of each name, and the checks that its use needs."""

    def __init__(self, inputs: Mapping[str, Bounds]) -> None:
        super().__init__("v")
        self.bounds = dict(inputs)
        # Each name has pairs (other, bits). Wherever it is used, |other| must be below 2^bits.
        self.checks: dict[str, set[tuple[str, int]]] = defaultdict(set)

    def named(self, code: str, bounds: Bounds) -> str:
        name = self.assign(code)
        self.bounds.setdefault(name, bounds)
        return name

    def reciprocal(self, name: str) -> str:
        return self.named(f"1.0 / {name}", self.bounds[name].power(-1))

    def with_digits(self, name: str) -> Bounds:
        """The bounds of a name that must not have underflowed, such as a logarithm's argument."""
        low, high = self.bounds[name]
        if low < -PRODUCT_BITS:
            self.checks[name].add((self.reciprocal(name), PRODUCT_BITS))
        return Bounds(max(low, -PRODUCT_BITS), high)

    def product(self, factors: Mapping[str, int]) -> tuple[str, Bounds]:
        """The name and bounds of a product of names, each to a whole power.

        Checks are added where they are needed to keep the product below 2^PRODUCT_BITS.
        """
        powers = Counter[str]()
        for base, n in factors.items():
            powers[base if n > 0 else self.reciprocal(base)] += abs(n)
        name = self.chain("{} * {}", sorted(self.whole_power(*item) for item in powers.items()))
        highs = {base: max(self.bounds[base].high, 0) for base in powers}
        if sum(n * highs[base] for base, n in powers.items()) > PRODUCT_BITS:
            # The factors are checked, as they are fewer than their products. Each gets a share
            # of the room, which is rounded down so that many checks have the same limit.
            wanted = {
                base: PRODUCT_BITS if high == math.inf else high for base, high in highs.items()
            }
            share = PRODUCT_BITS / sum(n * wanted[base] for base, n in powers.items())
            for base in filter(highs.get, powers):
                highs[base] = PRODUCT_BITS >> math.ceil(
                    math.log2(PRODUCT_BITS / (wanted[base] * share))
                )
                self.checks[name].add((base, int(highs[base])))
        low = sum(n * self.bounds[base].low for base, n in powers.items())
        bounds = Bounds(low, sum(n * highs[base] for base, n in powers.items()))
        return self.named(name, bounds), bounds

    def risk(self, code: Sequence[str]) -> str:
        """Code for a number that exceeds 1 if any check on the names in some code fails."""
        limits: dict[str, int] = {}
        for name in words(*self.lines_for(" ".join(code)), *code):
            for checked, bits in sorted(self.checks.get(name, ())):
                limits[checked] = min(bits, limits.get(checked, bits))
        return sum_of_products(
            (
                sum_of_products((name, name) for name in limits if limits[name] == bits),
                repr(4.0**-bits),
            )
            for bits in sorted(set(limits.values()))
        )


CANCELLED_BITS = 53  # a sum that is not 0 is at most this much smaller than its terms
RELATIVE_FORMS = {expm1: "exprel", log1p: "logrel"}


@dataclass(frozen=True)
class Scaled:
    """coefficient * 2^exponent * the product of the factors, each a name with a whole power.

    `hazards` are the names of constant masks. Where one holds, this form cannot be trusted.
    """

    coefficient: Expr = sp.S.One
    exponent: Expr = sp.S.Zero
    factors: Mapping[str, int] = field(default_factory=dict)
    hazards: frozenset[str] = frozenset()

    def __mul__(self, other: "Scaled") -> "Scaled":
        powers = Counter(self.factors)
        powers.update(other.factors)
        return Scaled(
            self.coefficient * other.coefficient,
            self.exponent + other.exponent,
            {name: power for name, power in powers.items() if power},
            self.hazards | other.hazards,
        )


class Translator:
    """Translates expressions into two programs.

    `fixed` computes the constants, and `moving` computes what changes at each step. Most methods
    return the name of a variable in one of those. A *hazard* is the name of a constant mask of the
    lanes in which a value cannot be trusted.
    """

    def __init__(self, system: System) -> None:
        marks = {sp.Symbol(f"z{i}", real=True) for i in range(limits.MARKS)}
        self.varying, self.species = system.varying | marks, set(system.populations)
        inputs = {x.name: UNKNOWN for x in self.varying}
        inputs |= {z.name: Bounds(-math.inf, 3) for z in marks}  # no normal draw reaches 8
        inputs |= dict.fromkeys("tu", Bounds(-math.inf, CEILING_BITS))
        inputs |= {x.name: Bounds(-ROAMING_BITS, ROAMING_BITS) for x in self.species}
        self.fixed, self.moving = Program("k"), Factors(inputs)
        self.coefficients: dict[Expr, int] = {}  # number i has the mantissa ci and exponent ni
        self.hazards: set[str] = set()
        self.series: dict[Series, str] = {}  # the name of each one's table
        self.scaled = functools.cache(self._scaled)

    def value(self, u: Expr, mask: str = "", steps: int = 0, unit: Expr = sp.S.Zero) -> str:
        """The name of u * dt^steps / 2^unit. Outside a constant `mask`, if any, it is 0."""
        factor = Scaled(LENGTH**steps, -unit)
        name, hazards = self._ordinary([term * factor for term in self._terms(u)], mask)
        self.hazards |= {self.fixed.assign(f"{mask} & {h}") for h in hazards} if mask else hazards
        return name

    def upper_bound(self, u: Expr, bits: str, mask: str) -> str:
        """The name of a number that is at least u * dt / 2^bits, outside a constant mask."""
        terms = [term * Scaled(LENGTH) for term in self._terms(u)]
        whole, assign = self._normalised(terms), self.fixed.assign
        (mantissa,), unit = whole.factors, self._whole(whole.exponent)
        self.hazards |= {assign(f"~{mask} & {h}") for h in whole.hazards}
        # A mantissa that may have underflowed is not known to be 0.
        lost = 2.0**-PRODUCT_BITS if self.moving.bounds[mantissa].low < -PRODUCT_BITS else 0.0
        return self.moving.assign(f"({mantissa} + {lost}) * {assign(f'scale({unit} - {bits})')}")

    def verdict(self) -> str:
        """The name of a constant: 0 where the values so far can be trusted, and else infinite."""
        hazards, self.hazards = sorted(self.hazards), set()
        if not hazards:
            return self.fixed.assign("full(0.0)")
        return self.fixed.assign(f"where({self.fixed.chain('{} | {}', hazards)}, inf, 0.0)")

    def _is_fixed(self, u: Expr) -> bool:
        return self.varying.isdisjoint(symbols_of(u))

    def _terms(self, u: Expr) -> list[Scaled]:
        terms = sp.Add.make_args(u)
        fixed = sp.Add(*(term for term in terms if self._is_fixed(term)))
        moving = [self.scaled(term) for term in terms if not self._is_fixed(term)]
        return moving if moving and fixed == 0 else [Scaled(fixed), *moving]

    def _scaled(self, u: Expr) -> Scaled:
        if self._is_fixed(u):
            return Scaled(u)
        if u.is_Symbol:
            exponent = sp.Symbol(f"e{u.name[1:]}") if u in self.species else sp.S.Zero
            return Scaled(exponent=exponent, factors={u.name: 1})
        if u.is_Mul:
            return math.prod(map(self.scaled, u.args), start=Scaled())
        if u.is_Add:
            return self._normalised(self._terms(u))
        if u.is_Pow:
            return self._power(*u.args)
        if u.func == bracketed:
            return self.scaled(u.args[0])
        if u.func == log_gamma:
            return self.scaled(u.written_out())
        if u.func in (sp.Min, sp.Max):
            return self._extreme(u)
        return self._function(u)

    def _normalised(self, terms: Sequence[Scaled]) -> Scaled:
        """A sum as one factor, in units of its largest term."""
        unit = self._unit("maximum", terms)
        hazards = frozenset().union(*(term.hazards for term in terms))
        return Scaled(sp.S.One, unit, {self._sum(terms, unit): 1}, hazards)

    def _ordinary(self, terms: Sequence[Scaled], mask: str = "") -> tuple[str, set[str]]:
        """The name of a sum as an ordinary float, with no exponent set apart, and its hazards."""
        hazards = {hazard for term in terms for hazard in term.hazards}
        for exponent in (self._parts(term)[1] for term in terms):
            if not exponent.is_number or exponent > CEILING_BITS:
                hazards.add(self.fixed.assign(f"{self._whole(exponent)} > {CEILING_BITS}"))
        return self._sum(terms, sp.S.Zero, mask, headroom=CEILING_BITS), hazards

    def _singular(self, exponent: Expr) -> set[str]:
        """The hazard that something with this exponent is exactly 0, or infinite."""
        if exponent.is_number:
            return set()
        return {self.fixed.assign(f"abs({self._whole(exponent)}) > {-ABSENT}")}

    def _power(self, base: Expr, p: Expr) -> Scaled:
        if not self._is_fixed(p):
            return self.scaled(sp.exp(p * sp.log(base), evaluate=False))
        part = self.scaled(base)
        if p.is_Integer:
            factors = {name: power * int(p) for name, power in part.factors.items()}
            divides = self._singular(part.exponent) if p < 0 else set()
            return Scaled(part.coefficient**p, part.exponent * p, factors, part.hazards | divides)
        part, assign = self._normalised([part]), self.fixed.assign
        (mantissa,), unit = part.factors, self._whole(part.exponent)
        power, hazards = self._ordinary([Scaled(p)])
        if (2 * p).is_Integer:
            root = self.moving.named(f"sqrt({mantissa})", self.moving.bounds[mantissa].power(0.5))
            factors = {root: int(2 * p)}
        else:
            bounds = self.moving.with_digits(mantissa)
            bounds = bounds.power(float(p)) if p.is_number and p.is_real else UNKNOWN
            factors = {self.moving.named(f"power({mantissa}, {power})", bounds): 1}
        # The exponent must stay whole, so its fractional part becomes a factor between 0.7 and 1.4.
        whole = assign(f"nearest_whole({power} * {unit})")
        rest = assign(f"exp(LN2 * clip(fma({power}, {unit}, -{whole}), 1.0))")
        self.moving.bounds[rest] = Bounds(-1, 1)
        # Any positive power of 0 is 0, however small the power.
        zero = assign(f"({unit} < {ABSENT}) & ({power} > 0.0)")
        whole = assign(f"where({zero}, minimum({whole}, {ZERO}), {whole})")
        hazards |= {assign(f"{hazard} & ~{zero}") for hazard in self._singular(part.exponent)}
        return Scaled(sp.S.One, sp.Symbol(whole), factors | {rest: 1}, part.hazards | hazards)

    def _extreme(self, u: Expr) -> Scaled:
        parts = list(map(self.scaled, u.args))
        name = "minimum" if u.func == sp.Min else "maximum"
        lows, highs = zip(*map(self._bounds, parts), strict=True)
        low, high = min(lows), max(highs)
        # The least of positive terms is measured in the least of their units, so that
        # min(a*x, 1) keeps its digits as x vanishes. Any other result takes the greatest unit.
        signs = {s: sp.Dummy(positive=True) for s in symbols_of(u) if s.name[0] == "p"}
        positive = low > -PRODUCT_BITS and all(replaced(a, signs).is_positive for a in u.args)
        unit = self._unit(name if positive else "maximum", parts)
        code = self.moving.chain(name + "({}, {})", [self._sum([part], unit) for part in parts])
        # A term in far larger units may be negative, and leave the result to one that underflowed.
        low = low if positive or (0 in u.args and len(parts) == 2) else -math.inf
        bounds = Bounds(low, math.inf if positive and u.func == sp.Min else high + 1)
        hazards = frozenset().union(*(part.hazards for part in parts))
        return Scaled(sp.S.One, unit, {self.moving.named(code, bounds): 1}, hazards)

    def _function(self, u: Expr) -> Scaled:
        inner = u.args[0]
        vanishes = all(depends(term, *self.species) for term in sp.Add.make_args(inner))
        if u.func in RELATIVE_FORMS:
            return self.scaled(inner) * self._call(RELATIVE_FORMS[u.func], inner, UNKNOWN)
        if (function := registered().get(u.func)) and function.shape in ("smooth", "sigmoid"):
            if vanishes and function(0.0) == 0:
                return self.scaled(inner) * self._call(f"{function.compiled}rel", inner, UNKNOWN)
            return self._call(
                function.compiled, inner, Bounds(-math.inf, math.log2(function.bound))
            )
        if isinstance(u, series_of):
            table = self.series.setdefault(u.series, f"SERIES{len(self.series)}")
            largest = np.abs(u.series.table[:, 1]).max(initial=1)
            return self._call("interpolate", inner, Bounds(-math.inf, math.log2(largest)), table)
        if u.func == floor_of:
            return self._call("floor", inner, Bounds(0, math.inf))
        part = self._normalised([self.scaled(inner)])
        (mantissa,), hazards = part.factors, part.hazards
        if u.func in (sp.Abs, absolute):
            name = self.moving.named(f"abs({mantissa})", self.moving.bounds[mantissa])
            return replace(part, factors={name: 1})
        if u.func == sp.log:
            self.moving.with_digits(mantissa)
            shift = self.fixed.assign(f"LN2 * {self._whole(part.exponent)}")
            code, hazards = f"log({mantissa}) + {shift}", hazards | self._singular(part.exponent)
        elif u.func == sp.sign:
            code = f"sign({mantissa})"
        elif u.func in (sign_of, step_of):
            nonzero = self.fixed.assign(f"where({self._whole(part.exponent)} > {ABSENT}, 1.0, 0.0)")
            code = f"{u.func.__name__.removesuffix('_of')}({mantissa} * {nonzero})"
        elif u.func == sp.Heaviside:
            code = f"fma(sign({mantissa}), 0.5, 0.5)"
        else:
            raise untranslatable(u)
        bounds = Bounds(-CANCELLED_BITS, math.log2(-ABSENT))
        return Scaled(factors={self.moving.named(code, bounds): 1}, hazards=hazards)

    def _call(self, function: str, inner: Expr, bounds: Bounds, *before: str) -> Scaled:
        argument, hazards = self._ordinary(self._terms(inner))
        name = self.moving.named(f"{function}({', '.join([*before, argument])})", bounds)
        return Scaled(factors={name: 1}, hazards=frozenset(hazards))

    def _parts(self, term: Scaled) -> tuple[str, Expr]:
        """The name of the coefficient's mantissa, and the term's whole exponent."""
        if not term.coefficient.is_number:
            i = self.coefficients.setdefault(term.coefficient, len(self.coefficients))
            return f"c{i}", sp.Symbol(f"n{i}") + term.exponent
        mantissa, exponent = extended_number(term.coefficient)
        exponent = int(exponent if mantissa else NOTHING)
        return self.fixed.assign(f"full({mantissa})"), exponent + term.exponent

    def _whole(self, exponent: Expr) -> str:
        """The name of an exponent, which is a sum of multiples of others."""
        parts = []
        for term in sp.Add.make_args(sp.expand(exponent)):
            times, name = term.as_coeff_Mul()
            code = f"full({float(times)})" if name == 1 else f"{float(times)} * {name}"
            parts.append(self.fixed.assign(code.removeprefix("1.0 * ")))
        return self.fixed.chain("{} + {}", parts)

    def _unit(self, which: str, terms: Sequence[Scaled]) -> Expr:
        first, *others = exponents = [self._parts(term)[1] for term in terms]
        if all((other - first).is_number for other in others):
            return (max if which == "maximum" else min)(exponents, key=lambda e: e - first)
        return sp.Symbol(self.fixed.chain(which + "({}, {})", map(self._whole, exponents)))

    def _bounds(self, term: Scaled) -> Bounds:
        return self.moving.product(term.factors)[1] if term.factors else Bounds(0, 0)

    def _sum(self, terms: Sequence[Scaled], unit: Expr, mask: str = "", headroom: int = 0) -> str:
        """The name of the sum over 2^unit. No term's exponent is over `headroom` above that."""
        total, assign = "", self.fixed.assign
        # Terms with computed factors come last, so that the CPU can sum the others while it waits
        # for those factors.
        for term in sorted(terms, key=_is_computed):
            constant, exponent = self._parts(term)
            if exponent != unit:
                constant = assign(f"{constant} * scale({self._whole(exponent - unit)})")
            if mask:
                constant = assign(f"where({mask}, {constant}, 0.0)")
            if not term.factors:
                code = f"{total} + {constant}" if total else constant
            elif total:
                code = f"fma({constant}, {self.moving.product(term.factors)[0]}, {total})"
            else:
                code = "" if constant == assign("full(1.0)") else f"{constant} * "
                code += self.moving.product(term.factors)[0]
            total = self.moving.assign(code)
        lows, highs = zip(*map(self._bounds, terms), strict=True)
        low = -math.inf if headroom else min(lows) - CANCELLED_BITS * (len(terms) > 1)
        return self.moving.named(total, Bounds(low, max(highs) + headroom + len(terms)))


def _is_computed(term: Scaled) -> bool:
    return any(name[0] == "v" or power != 1 for name, power in term.factors.items())
