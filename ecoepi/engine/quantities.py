"""What the driver needs to know of a model, in sympy. Both kinds of arithmetic start from here."""

import functools
from dataclasses import dataclass

import sympy as sp

from ecoepi.engine.layout import WIDE_OUTPUTS
from ecoepi.engine.schemes import STEPS, Term, milstein_terms
from ecoepi.engine.tape import LENGTH
from ecoepi.model.symbolic import Expr, System


@dataclass(frozen=True)
class Quantities:
    """Those of state j. `layout.State` says what most of them mean."""

    system: System
    scheme: str
    j: int

    @property
    def is_species(self) -> bool:
        return self.j < self.system.species

    @functools.cached_property
    def terms(self) -> list[Term]:
        """Of the scheme's change. The first is the drift's."""
        first, *others = STEPS[self.scheme](self.system, self.j)
        return [first, *(term for term in others if term[0] != 0)]

    @functools.cached_property
    def drift(self) -> Expr:
        return self.system.of_log(self.j)[0]

    @functools.cached_property
    def noise(self) -> list[Expr]:
        return self.system.of_log(self.j)[1]

    @functools.cached_property
    def shock(self) -> list[Term]:
        """Only implicit steps use it, and `milstein` takes none."""
        if self.scheme == "milstein":
            return []
        return [term for term in milstein_terms(self.system, self.noise) if term[0] != 0]

    @property
    def exact_shock(self) -> list[Term]:
        varying = (*self.system.x, self.system.t)
        return [(b, draw) for b, draw in self.shock if draw.isidentifier() and not b.has(*varying)]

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
    def at_zero(self) -> list[Expr]:
        """The drift and then each noise of x itself, for when the species is 0."""
        parts = [self.system.f[self.j], *self.system.g[self.j]] if self.is_species else [sp.S.Zero]
        return [self.system.at_zero(part, self.j) for part in parts]

    @functools.cached_property
    def slopes(self) -> list[Expr]:
        """Of the drift, along each state and then along time.

        Their eigenvalues say whether a step is stable, so under `milstein` they are those of the
        drift of x itself.
        """
        system, states = self.system, range(len(self.system.x))
        if self.scheme == "milstein":
            along = [system.slope(system.f[self.j], i) for i in states]
            return [*(system.each(slope, self.j) for slope in along), sp.S.Zero]
        return [*(system.slope(self.drift, i) for i in states), self.drift.diff(system.t)]

    def wide_outputs(self) -> list[Expr]:
        damping = 1 - self.own_slope * LENGTH / 2 if self.is_damped else 1
        outputs = {
            "change": _total(self.terms) / damping,
            "drift": self.drift * LENGTH,
            "shock": _total(self.shock),
            "exact_shock": _total(self.exact_shock),
            "variance": sp.Add(*(b**2 for b in self.noise)) * LENGTH,
            "own_slope": self.own_slope * LENGTH,
            "inflow": self.at_zero[0] * LENGTH,
            "noise_at_zero": sp.Add(*(g**2 for g in self.at_zero[1:])),
        }
        return [outputs[name] for name in WIDE_OUTPUTS]

    def wide_slopes(self) -> list[Expr]:
        *along_states, along_time = self.slopes
        return [*(slope * LENGTH for slope in along_states), along_time * LENGTH**2]


def _total(terms: list[Term]) -> Expr:
    known = {"fma": lambda a, b, c: a * b + c, "h": LENGTH}
    return sp.Add(*(coefficient * sp.sympify(code, known) for coefficient, code in terms))
