"""Translate sympy expressions to straight-line code that cannot underflow.

A species is a mantissa times 2^exponent, and its exponent changes only when it is rescaled. So
every subexpression is a coefficient of the parameters, times a power of two, times a product of
mantissas. The first two fold into one constant for each term, computed outside the time loop.
The loop does no more work than plain evaluation, yet I/(S + I) is right when both are 1e-2000.
"""

import functools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from ecoepi.errors import InputError
from ecoepi.model.symbolic import Expr, System

NOTHING = "-1e15"  # the exponent of a term whose coefficient is 0
PLAIN_FUNCTIONS = {sp.exp: "exp", sp.log: "log", sp.sin: "sin", sp.cos: "cos"}
PLAIN_FUNCTIONS |= {sp.Abs: "abs", sp.sign: "sign"}
exprel, logrel, sinrel = sp.symbols("exprel logrel sinrel", cls=sp.Function)


@dataclass
class Program:
    """Assignments in order. Equal code is assigned once."""

    prefix: str
    names: dict[str, str] = field(default_factory=dict)

    def assign(self, code: str) -> str:
        if code.isidentifier():
            return code
        return self.names.setdefault(code, f"{self.prefix}{len(self.names)}")

    def lines_for(self, code: str) -> list[str]:
        """The assignments that `code` needs."""
        needed, lines = set(re.findall(r"\w+", code)), []
        for value, name in reversed(self.names.items()):
            if name in needed:
                needed.update(re.findall(r"\w+", value))
                lines.append(f"{name} = {value}")
        return lines[::-1]


@dataclass(frozen=True)
class Scaled:
    """coefficient * 2^exponent * the product of the factors, each a name with a whole power."""

    coefficient: Expr = sp.S.One
    exponent: Expr = sp.S.Zero
    factors: Mapping[str, int] = field(default_factory=dict)


class Translator:
    def __init__(self, system: System) -> None:
        self.fixed, self.moving = Program("k"), Program("v")
        self.varying = {*system.x, system.t}
        self.species = set(system.x[: system.species])
        self.scaled = functools.cache(self._scaled)
        self.plain = functools.cache(self._plain)
        self.whole_exponents = True

    def value(self, u: Expr, mask: str = "") -> str:
        """The name of u's value. Outside a constant `mask`, if one is named, it is 0."""
        return self._sum(self._terms(u), sp.S.Zero, mask)

    def per_step(self, u: Expr, mask: str = "") -> str:
        """As `value`, of u*dt. The step goes into the constants."""
        dt = sp.Symbol(self.fixed.assign("full(dt)"))
        terms = [replace(term, coefficient=term.coefficient * dt) for term in self._terms(u)]
        return self._sum(terms, sp.S.Zero, mask)

    def exponent_of(self, u: Expr) -> str:
        """The name of a constant: roughly log2 |u|, or NOTHING if the parameters make u zero."""
        return self._extreme("maximum", self._terms(u))

    def _terms(self, u: Expr) -> list[Scaled]:
        terms = list(sp.Add.make_args(u))
        for term in list(terms):
            # c*exp(w) - c loses all its digits as w vanishes; c*w*exprel(w) loses none.
            for factor in sp.Mul.make_args(term):
                rest = term / factor
                if factor.func == sp.exp and term in terms and -rest in terms:
                    terms.remove(-rest)
                    terms[terms.index(term)] = rest * factor.exp * exprel(factor.exp)
        fixed = sp.Add(*(term for term in terms if self._is_fixed(term)))
        moving = [self.scaled(term) for term in terms if not self._is_fixed(term)]
        return moving if moving and fixed == 0 else [Scaled(fixed), *moving]

    def _is_fixed(self, u: Expr) -> bool:
        return self.varying.isdisjoint(u.free_symbols)

    def _scaled(self, u: Expr) -> Scaled:
        if self._is_fixed(u):
            return Scaled(u)
        if u.is_Symbol:
            exponent = sp.Symbol(f"e{u.name[1:]}") if u in self.species else sp.S.Zero
            return Scaled(exponent=exponent, factors={u.name: 1})
        if u.is_Mul:
            parts, powers = list(map(self.scaled, u.args)), Counter[str]()
            for part in parts:
                powers.update(part.factors)
            return Scaled(
                sp.Mul(*(part.coefficient for part in parts)),
                sp.Add(*(part.exponent for part in parts)),
                {name: power for name, power in powers.items() if power},
            )
        if u.is_Add:
            terms = self._terms(u)
            if len(terms) == 1:
                return terms[0]
            exponent = self._common_exponent("maximum", terms)
            return Scaled(exponent=exponent, factors={self._sum(terms, exponent): 1})
        if u.is_Pow:
            return self._power(*u.args)
        return self._function(u)

    def _power(self, base: Expr, p: Expr) -> Scaled:
        if not self._is_fixed(p):
            return self.scaled(sp.exp(p * sp.log(base), evaluate=False))
        part = self.scaled(base)
        if p.is_Integer:
            factors = {name: power * int(p) for name, power in part.factors.items()}
            return Scaled(part.coefficient**p, part.exponent * p, factors)
        self.whole_exponents = False
        mantissa = self._sum([part], part.exponent)
        if (2 * p).is_Integer:
            code = _whole_power(self.moving, self.moving.assign(f"sqrt({mantissa})"), int(2 * p))
        else:
            code = self.moving.assign(f"power({mantissa}, {self.plain(p)})")
        return Scaled(exponent=sp.expand_mul(part.exponent * p), factors={code: 1})

    def _function(self, u: Expr) -> Scaled:
        assign, inner = self.moving.assign, u.args[0]
        if u.func in (sp.Min, sp.Max):
            parts = list(map(self.scaled, u.args))
            name = "minimum" if u.func == sp.Min else "maximum"
            # The least of positive terms has the least exponent; any other result, the greatest.
            signs = {s: sp.Dummy(positive=True) for s in u.free_symbols if s.name[0] == "p"}
            positive = all(arg.xreplace(signs).is_positive for arg in u.args)
            exponent = self._common_exponent(name if positive else "maximum", parts)
            values = [self._sum([part], exponent) for part in parts]
            code = functools.reduce(lambda a, b: assign(f"{name}({a}, {b})"), values)
            return Scaled(exponent=exponent, factors={code: 1})
        if u.func == sp.log and inner.is_Add and 1 in inner.args:
            return self.scaled((inner - 1) * logrel(inner - 1))
        if u.func == sp.sin and all(term.has(*self.species) for term in sp.Add.make_args(inner)):
            return self.scaled(inner * sinrel(inner))
        if u.func in (sp.exp, sp.sin, sp.cos, exprel, logrel, sinrel):
            return Scaled(factors={assign(f"{u.func.__name__}({self.value(inner)})"): 1})
        part = self.scaled(inner)
        mantissa = self._sum([part], part.exponent)
        if u.func == sp.Abs:
            return Scaled(exponent=part.exponent, factors={assign(f"abs({mantissa})"): 1})
        if u.func == sp.log:
            code = f"log({mantissa}) + {self.plain(part.exponent * sp.log(2))}"
        elif u.func == sp.sign:
            code = f"sign({mantissa})"
        elif u.func == sp.Heaviside:
            code = f"fma(sign({mantissa}), 0.5, 0.5)"
        else:
            raise _untranslatable(u)
        return Scaled(factors={assign(code): 1})

    def _extreme(self, which: str, terms: list[Scaled]) -> str:
        exponents = []
        for term in terms:
            code = self.plain(term.exponent)
            if not (term.coefficient.is_number and term.coefficient != 0):
                code = f"where({self.plain(term.coefficient)} == 0.0, {NOTHING}, {code})"
            exponents.append(self.fixed.assign(code))
        return functools.reduce(lambda a, b: self.fixed.assign(f"{which}({a}, {b})"), exponents)

    def _common_exponent(self, which: str, terms: list[Scaled]) -> Expr:
        if len({term.exponent for term in terms}) == 1:
            return terms[0].exponent
        return sp.Symbol(self._extreme(which, terms))

    def _product(self, factors: Mapping[str, int]) -> str:
        names = sorted(_whole_power(self.moving, *factor) for factor in factors.items())
        return functools.reduce(lambda a, b: self.moving.assign(f"{a} * {b}"), names)

    def _sum(self, terms: list[Scaled], exponent: Expr, mask: str = "") -> str:
        """The name of the sum over 2^exponent."""
        total = ""
        # Factors that are computed come last, so the rest is summed while they are on their way.
        for term in sorted(terms, key=_is_computed):
            constant = self.plain(term.coefficient)
            if term.exponent != exponent:
                shift = self.fixed.assign(f"scale({self.plain(term.exponent - exponent)})")
                constant = self.fixed.assign(f"{constant} * {shift}")
            if mask:
                constant = self.fixed.assign(f"where({mask}, {constant}, 0.0)")
            unit = constant == self.plain(sp.S.One)
            if not term.factors:
                code = f"{total} + {constant}" if total else constant
            elif total:
                code = f"fma({constant}, {self._product(term.factors)}, {total})"
            else:
                code = ("" if unit else f"{constant} * ") + self._product(term.factors)
            total = self.moving.assign(code)
        return total

    def _plain(self, u: Expr) -> str:
        """The name of a constant, evaluated as it stands."""
        assign = self.fixed.assign
        if u.is_number:
            return assign(f"full({float(u) if u.is_extended_real else 'nan'})")
        if u.is_Symbol:
            return str(u.name)
        if u.is_Pow and u.exp.is_Integer:
            return _whole_power(self.fixed, self.plain(u.base), int(u.exp))
        args = list(map(self.plain, u.args))
        forms = {sp.Add: "{} + {}", sp.Mul: "{} * {}", sp.Pow: "power({}, {})"}
        forms |= {sp.Min: "minimum({}, {})", sp.Max: "maximum({}, {})"}
        if u.func in forms:
            return functools.reduce(lambda a, b: assign(forms[u.func].format(a, b)), args)
        if u.func not in (*PLAIN_FUNCTIONS, exprel):
            raise _untranslatable(u)
        return assign(f"{PLAIN_FUNCTIONS.get(u.func, 'exprel')}({args[0]})")


def _is_computed(term: Scaled) -> bool:
    return any(name[0] == "v" or power != 1 for name, power in term.factors.items())


def _whole_power(program: Program, base: str, n: int) -> str:
    if n < 0:
        return _whole_power(program, program.assign(f"1.0 / {base}"), -n)
    if n == 1:
        return base
    half = _whole_power(program, base, n // 2)
    square = program.assign(f"{half} * {half}")
    return program.assign(f"{square} * {base}") if n % 2 else square


def _untranslatable(u: Expr) -> InputError:
    return InputError(
        f"the scheme needs a derivative that the equations do not have ({u.func.__name__}). "
        "Smooth the abs, min or max in them, or use scheme: log_milstein."
    )
