"""What the driver needs to know of a model, in sympy. Both kinds of arithmetic start from here."""

import functools
from dataclasses import dataclass

import sympy as sp
from sympy.codegen.cfunctions import expm1

from ecoepi.expressions.shared_parts import depends, derivative
from ecoepi.solver.codegen.schemes import STEPS, Term, milstein_terms, rough_milstein
from ecoepi.solver.codegen.tape import LENGTH
from ecoepi.solver.layout import EXTENDED_OUTPUTS
from ecoepi.structure.symbolic import Expr, System


@dataclass(frozen=True)
class Quantities:
    """The expressions for state j. `layout.State` says what most of them mean."""

    system: System
    scheme: str
    j: int

    @property
    def is_species(self) -> bool:
        return self.j < self.system.species

    @property
    def is_rough(self) -> bool:
        return self.j in self.system.rough

    @functools.cached_property
    def terms(self) -> list[Term]:
        """The terms of the scheme's change. The first is the drift term."""
        scheme = "log_milstein" if self.scheme == "taylor15" and self.system.rough else self.scheme
        steps = rough_milstein if self.is_rough and scheme != "milstein" else STEPS[scheme]
        first, *others = steps(self.system.seen_from(self.j), self.j)
        return [first, *(term for term in others if term[0] != 0)]

    @functools.cached_property
    def drift(self) -> Expr:
        return self.system.of_log(self.j)[0]

    @functools.cached_property
    def noise(self) -> list[Expr]:
        return self.system.of_log(self.j)[1]

    @functools.cached_property
    def shock(self) -> list[Term]:
        """The noise terms of Milstein's change.

        They serve to take implicit steps, and to decide whether noise calls for halving a step. The
        `milstein` scheme does neither, so under it the list is empty.
        """
        if self.scheme == "milstein":
            return []
        terms = milstein_terms(self.system.seen_from(self.j), self.noise)
        return [term for term in terms if term[0] != 0]

    @property
    def exact_shock(self) -> list[Term]:
        """The noise of ln x whose strength is constant, as that of s1 is in x*(s1 + s2*x)*dB."""
        varying, terms = self.system.varying, [] if self.is_rough else self.shock
        parts = (
            (sp.Add(*(u for u in sp.Add.make_args(b) if not depends(u, *varying))), draw)
            for b, draw in terms
        )
        return [(b, draw) for b, draw in parts if draw.isidentifier() and b != 0]

    @functools.cached_property
    def own_slope(self) -> Expr:
        return sp.S.Zero if self.is_species else self.system.slope(self.drift, self.j)

    @property
    def is_damped(self) -> bool:
        """Whether the change is divided by 1 - own_slope/2.

        That is the trapezoidal rule for a linear drift. It gives an Ornstein-Uhlenbeck variable
        its exact variance at any step.
        """
        return self.scheme == "log_milstein" and self.own_slope != 0

    @functools.cached_property
    def drift_at_zero(self) -> Expr:
        """The drift of x itself, and not of ln x, when the species is 0."""
        return self.system.at_zero(self.system.f[self.j], self.j) if self.is_species else sp.S.Zero

    @functools.cached_property
    def near_zero(self) -> dict[str, Expr]:
        """The rates that `near_zero.py` needs, if the species is rough."""
        if not self.is_rough:
            return {}
        system, j = self.system, self.j
        inflow, growth = system.limit_at_zero(system.f[j], j)
        parts = system.limit_at_zero(sp.Add(*(g**2 for g in system.g[j])), j)
        at_zero, rest = (system.each(system.each(part, j), j) for part in parts)
        return {
            "inflow": system.each(inflow, j),
            "growth": system.each(growth, j),
            "zero_variance": at_zero,
            "rest_variance": rest,
            "steepness": -system.slope(rest, j),
        }

    @property
    def kick(self) -> list[Term]:
        return [(b, f"dW{k}") for k, b in enumerate(self.noise) if b != 0 and self.is_rough]

    def _slope(self, u: Expr, i: int) -> Expr:
        """The slope of u along state i, including what comes through that state's delayed values.

        A delayed value moves with its state as far as the delay is shorter than the step.
        """
        system = self.system
        delayed = [(value, lag) for value, state, lag in system.delays if state == i]
        shares = (
            sp.Max(0, 1 - lag / LENGTH) * system.slope_along(u, value) for value, lag in delayed
        )
        return sp.Add(system.slope(u, i), *shares)

    @functools.cached_property
    def jacobian(self) -> list[Expr]:
        """The slopes of the drift along each state, and then along time.

        Their eigenvalues say whether a step is stable, so under `milstein` they are those of the
        drift of x itself.
        """
        system, states = self.system, range(len(self.system.x))
        if self.scheme == "milstein":
            along = [self._slope(system.f[self.j], i) for i in states]
            return [*(system.each(slope, self.j) for slope in along), sp.S.Zero]
        return [*(self._slope(self.drift, i) for i in states), derivative(self.drift, system.t)]

    def extended_outputs(self) -> list[Expr]:
        damping = 1 - self.own_slope * LENGTH / 2 if self.is_damped else 1
        outputs = {
            "change": _total(self.terms) / damping,
            "drift": self.drift * LENGTH,
            "shock": _total(self.shock),
            "exact_shock": _total(self.exact_shock),
            "variance": sp.Add(*(b**2 for b in self.noise)) * LENGTH,
            "own_slope": self.own_slope * LENGTH,
            "drift_at_zero": self.drift_at_zero * LENGTH,
            "kick": _total(self.kick),
        } | {name: rate * LENGTH for name, rate in self.near_zero.items()}
        return [outputs.get(name, sp.S.Zero) for name in EXTENDED_OUTPUTS]

    def extended_jacobian(self) -> list[Expr]:
        *along_states, along_time = self.jacobian
        return [*(slope * LENGTH for slope in along_states), along_time * LENGTH**2]


def jump_outputs(system: System, k: int, changed: int, shifted: int) -> list[Expr]:
    """For each state that jump k changes, its factor and then any shift.

    `changed` and `shifted` are sets of states, written as bits.
    """
    outputs = []
    for j, effect in enumerate(system.effects[k]):
        x = system.x[j]
        terms = sp.Add.make_args(effect)
        scaling = [u for u in terms if x in sp.Mul.make_args(u) or not shifted >> j & 1]
        shares = sp.Add.make_args(sp.Add(*(sp.expand_mul(u / x, deep=False) for u in scaling)))
        # 1 + expm1(u) would lose the digits of a tiny factor.
        factor = 1 + sp.Add(*(sp.exp(u.args[0]) - 1 if u.func == expm1 else u for u in shares))
        outputs += [factor, effect - sp.Add(*scaling)][: (changed >> j & 1) + (shifted >> j & 1)]
    return outputs


def _total(terms: list[Term]) -> Expr:
    known = {"fma": lambda a, b, c: a * b + c, "h": LENGTH}
    return sp.Add(*(coefficient * sp.sympify(code, known) for coefficient, code in terms))
