"""The functions for which sympy's own would not do."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from ecoepi.model.expression import FUNCTIONS

Expr = Any
SHIFT, LEAST_FOR_SERIES, TERMS = 16, 8, 7  # for Stirling's series, which then has 15 digits


class absolute(sp.Function):
    """|u| of a u that sympy cannot prove real, such as x/(a + x). Its Abs would go complex."""

    is_extended_real = is_extended_nonnegative = True
    _imp_ = staticmethod(abs)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.sign(self.args[0])


class Stepwise(sp.Function):
    """A function that is constant between its jumps. sympy's own would have Dirac's delta for a
    derivative, and would take sign(x) to be 1 for a species, which may be 0."""

    is_extended_real = True
    _imp_: Callable[[Any], Any]

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return sp.Integer(int(cls._imp_(float(u)))) if u.is_Number and u.is_finite else None

    def _eval_derivative(self, _: Expr) -> Expr:
        return sp.S.Zero


class step_of(Stepwise):
    is_extended_nonnegative = True
    _imp_ = staticmethod(FUNCTIONS["step"])


class sign_of(Stepwise):
    _imp_ = staticmethod(FUNCTIONS["sign"])


class floor_of(Stepwise):
    _imp_ = staticmethod(FUNCTIONS["floor"])


class tanh_of(sp.Function):
    """sympy would rewrite its own in complex terms, to learn whether it is real."""

    is_extended_real = True
    _imp_ = staticmethod(FUNCTIONS["tanh"])

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return sp.tanh(u) if u.is_zero or u is sp.nan else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


def gamma_of(u: Expr) -> Expr:
    """In functions that a kernel has: by Stirling's series at a larger argument, and then by
    Gamma(u) = Gamma(u + 1)/u. Where u is too far below 0 for that, it is undefined."""
    z, room = u + SHIFT, u + SHIFT - LEAST_FOR_SERIES
    terms = (sp.bernoulli(k) / (k * (k - 1)) / z ** (k - 1) for k in range(2, 2 * TERMS + 1, 2))
    log_z = sp.log(room) - sp.log(room / z)
    log_gamma = (z - sp.S.Half) * log_z - z + sp.log(2 * sp.pi) / 2 + sp.Add(*terms)
    return sp.exp(log_gamma) / sp.Mul(*(u + k for k in range(SHIFT)))
