"""The sympy forms of those functions for which sympy's own do not suit the kernels."""

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp

from ecoepi.expressions.functions import FUNCTIONS, Function, resolve

Expr = Any
SHIFT, TERMS = 8, 7  # for Stirling's series, which then has 15 digits


class absolute(sp.Function):
    """|u|, for a u that sympy cannot prove real, such as x/(a + x).

    sympy's own Abs would treat that u as complex.
    """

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
    """tanh(u). sympy would rewrite its own tanh in complex terms, to learn whether it is real."""

    is_extended_real = True
    _imp_ = staticmethod(FUNCTIONS["tanh"])

    @classmethod
    def eval(cls, u: Expr) -> Expr:
        return sp.tanh(u) if u.is_zero or u is sp.nan else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2

    def _eval_evalf(self, precision: int) -> Expr:
        return sp.tanh(self.args[0])._eval_evalf(precision) if self.is_number else None


class log_gamma(sp.Function):
    """log_gamma(u, n) is the nth derivative of ln Gamma(u), for u above 0.

    `written_out` gives it in functions that a kernel has. That is done only at the last moment, as
    sympy would be slow with that form.
    """

    is_extended_real = True

    @staticmethod
    def _imp_(u: Any, order: int) -> Any:
        special = resolve("scipy.special")
        return special.polygamma(order - 1, u) if order else special.gammaln(u)

    def fdiff(self, argindex: int = 1) -> Expr:
        return log_gamma(self.args[0], self.args[1] + 1)

    def _eval_evalf(self, precision: int) -> Expr:
        u, order = self.args
        exact = sp.polygamma(order - 1, u) if order else sp.loggamma(u)
        return exact._evalf(precision) if self.is_number else None

    def written_out(self) -> Expr:
        """Stirling's series at u + SHIFT, brought back to u by Gamma(u) = Gamma(u + 1)/u."""
        u = sp.Dummy(real=True)
        z, orders = u + SHIFT, range(2, 2 * TERMS + 1, 2)
        series = sp.Add(*(sp.bernoulli(k) / (k * (k - 1)) / z ** (k - 1) for k in orders))
        whole = (z - sp.S.Half) * sp.log(z) - z + sp.log(2 * sp.pi) / 2 + series
        whole -= sp.Add(*(sp.log(u + k) for k in range(SHIFT)))
        return whole.diff(u, self.args[1]).xreplace({u: self.args[0]})


def gamma_of(u: Expr) -> Expr:
    """Gamma(u), for u above -2. The pole at 0 is a plain factor, so that it can cancel."""
    return sp.exp(log_gamma(u + 2, 0)) / (u * (u + 1))


def abs_of(u: Expr) -> Expr:
    return sp.Abs(u) if u.is_extended_real else absolute(u)


def mod_of(u: Expr, period: Expr) -> Expr:
    return u - period * floor_of(u / period)


@functools.cache
def registered() -> dict[Any, Function]:
    """The function that each class of sympy's stands for, if it has a compiled form."""
    classes = {resolve(function.sympy): function for function in FUNCTIONS.values()}
    classes |= dict.fromkeys((sp.Abs, absolute), FUNCTIONS["abs"]) | {sp.sign: FUNCTIONS["sign"]}
    return {kind: function for kind, function in classes.items() if function.compiled}
