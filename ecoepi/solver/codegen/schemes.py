"""One step of each scheme, as a sum of coefficients times Ito integrals.

The formulas are those of Kloeden and Platen, Numerical Solution of Stochastic Differential
Equations, sections 10.3 and 10.4. Each term is a coefficient with the code of its integral.
"""

import itertools
from collections import defaultdict

import sympy as sp

from ecoepi.structure.symbolic import Expr, System

Term = tuple[Expr, str]


def double_integral(k: int, l: int) -> str:
    """I_kl + I_lk, or 2 I_kk."""
    return f"fma(dW{k}, dW{k}, -h)" if k == l else f"dW{k} * dW{l}"


def milstein_terms(system: System, b: list[Expr]) -> list[Term]:
    """Levy areas are left out, which is exact when the noise commutes."""
    acting, double = [k for k in system.noises if b[k] != 0], defaultdict(list)
    for l, k in itertools.product(acting, system.noises):
        if (slope := system.along_noise(k, b[l])) != 0:
            double[double_integral(max(k, l), min(k, l))].append(slope / 2)
    return [(b[k], f"dW{k}") for k in acting] + [(sp.Add(*u), code) for code, u in double.items()]


def log_milstein(system: System, j: int) -> list[Term]:
    """The change of ln x."""
    a, b = system.of_log(j)
    return [(a, "h"), *milstein_terms(system, b)]


def milstein(system: System, j: int) -> list[Term]:
    """The change of x, over x."""
    unit = system.x[j] if j < system.species else sp.S.One
    f, g = system.per_capita(j)
    terms = milstein_terms(system, [part * unit for part in g])
    return [(f, "h"), *((coefficient / unit, integral) for coefficient, integral in terms)]


def rough_milstein(system: System, j: int) -> list[Term]:
    """The change of x, over x, for a species that noise can take to 0.

    A step in ln x is exact for exponential growth, and the term added to `milstein` keeps most of
    that accuracy.
    """
    f = system.per_capita(j)[0]
    return [*milstein(system, j), (f * (f + system.slope(f, j)) / 2, "h * h")]


def taylor15(system: System, j: int) -> list[Term]:
    """The change of ln x, for noises that do not move one another's coefficients."""
    a, b = system.of_log(j)
    L, L0 = system.along_noise, system.generator
    terms = [(a, "h"), (L0(a) / 2, "h * h")]
    for k in system.noises:
        terms += [
            (b[k], f"dW{k}"),
            (L(k, b[k]) / 2, double_integral(k, k)),
            (L(k, a), f"h * fma(dW{k}, 0.5, dH{k})"),
            (L0(b[k]), f"h * fma(dW{k}, 0.5, -dH{k})"),
            (L(k, L(k, b[k])) / 2, f"dW{k} * fma(dW{k} * (1 / 3), dW{k}, -h)"),
        ]
    return terms


STEPS = {"log_milstein": log_milstein, "milstein": milstein, "taylor15": taylor15}
