"""Write sympy expressions as a tape, for the driver to evaluate in extended-range arithmetic."""

import functools
import math
import re
from collections.abc import Sequence
from itertools import accumulate, chain

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ecoepi.errors import InputError
from ecoepi.expressions.series import Series
from ecoepi.expressions.sympy_forms import (
    bracketed,
    log_gamma,
    registered,
    series_of,
)
from ecoepi.solver.layout import COMPILED, Op
from ecoepi.solver.simd.series import flat_table
from ecoepi.structure.symbolic import Expr

NAMES = {expm1: "expm1", log1p: "log1p"} | {kind: f.compiled for kind, f in registered().items()}
CHAINS = {sp.Add: Op.ADD, sp.Mul: Op.MULTIPLY, sp.Min: Op.MIN, sp.Max: Op.MAX}
LENGTH = sp.Symbol("h", positive=True)  # of a step, or of the piece of one that is being taken
DT = sp.Symbol("s", positive=True)  # of a whole step
INPUTS = {
    "s": Op.DT,
    "x": Op.STATE,
    "p": Op.PARAMETER,
    "t": Op.TIME,
    "u": Op.MIDDLE,
    "h": Op.LENGTH,
}


def write_tape(outputs: Sequence[Expr], draws: Sequence[str] = ()) -> list[float]:
    """A tape that computes the outputs, in the format that `layout.py` describes.

    `draws` are the names of the random inputs: the channels of noise, or a jump's marks.
    """
    writer = _Writer(draws)
    results = [writer.result(sp.sympify(output)) for output in outputs]
    numbers = [number for instruction in writer.instructions for number in instruction]
    return list(
        map(float, [len(writer.instructions), len(results), *numbers, *results, *writer.tables])
    )


def joined_tapes(tapes: Sequence[list[float]]) -> list[float]:
    """Join tapes into one array for `layout.Job.jump_tapes`.

    It holds the most instructions that any of them has, the start of each, and then the tapes.
    """
    starts = accumulate(map(len, tapes[:-1]), initial=1 + len(tapes)) if tapes else ()
    return [max((tape[0] for tape in tapes), default=0.0), *map(float, starts), *chain(*tapes)]


class _Writer:
    def __init__(self, draws: Sequence[str]) -> None:
        self.draws = draws
        self.instructions: dict[tuple[float, float, float], int] = {}
        self.tables: list[float] = []
        self.result, self.place = functools.cache(self._result), functools.cache(self._place)

    def _place(self, series: Series) -> int:
        place = len(self.tables)
        self.tables += flat_table(series)
        return place

    def emit(self, op: int, a: float = 0, b: float = 0) -> int:
        return self.instructions.setdefault((op, a, b), len(self.instructions))

    def _result(self, u: Expr) -> int:
        if u.func == bracketed:
            return self.result(u.args[0])
        if u.func == log_gamma:
            return self.result(u.written_out())
        if u.is_number:
            return self.emit(Op.NUMBER, *extended_number(u))
        if u.is_Symbol:
            if u.name in self.draws:
                return self.emit(Op.NOISE, self.draws.index(u.name))
            return self.emit(INPUTS[u.name[0]], int(re.sub(r"\D", "", u.name) or 0))
        if divisors := [f for f in sp.Mul.make_args(u) if f.is_Pow and f.exp.is_negative]:
            # All divisors go into a single, final division, so that a 0/0 arises in one instruction
            # and can be given its limit.
            above = sp.Mul(*(f for f in sp.Mul.make_args(u) if f not in divisors))
            parts = [self.result(f.base**-f.exp) for f in divisors]
            below = functools.reduce(functools.partial(self.emit, Op.MULTIPLY), parts)
            return self.emit(Op.DIVIDE, self.result(above), below)
        if u.func in CHAINS:
            link = functools.partial(self.emit, CHAINS[u.func])
            return functools.reduce(link, map(self.result, u.args))
        if u.is_Pow and u.exp.is_Integer and u.exp > 0:
            return self.whole_power(self.result(u.base), int(u.exp))
        if u.is_Pow:
            return self.emit(Op.POWER, *map(self.result, u.args))
        if isinstance(u, series_of):
            return self.emit(Op.SERIES, self.result(u.args[0]), self.place(u.series))
        if u.func == sp.Heaviside:
            return self.result((sp.sign(u.args[0], evaluate=False) + 1) / 2)
        if u.func not in NAMES:
            raise untranslatable(u)
        return self.emit(Op.FUNCTION + COMPILED.index(NAMES[u.func]), self.result(u.args[0]))

    def whole_power(self, base: int, n: int) -> int:
        if n == 1:
            return base
        half = self.whole_power(base, n // 2)
        square = self.emit(Op.MULTIPLY, half, half)
        return self.emit(Op.MULTIPLY, square, base) if n % 2 else square


def extended_number(u: Expr) -> tuple[float, float]:
    """The mantissa and exponent of a number, which need not fit in a float."""
    value = u.evalf(20)
    if not value.is_real:
        return math.nan, 0.0
    mantissa, exponent = mpmath.frexp(mpmath.mpf(value))
    return 2 * float(mantissa), exponent - 1.0


def untranslatable(u: Expr) -> InputError:
    return InputError(
        f"the scheme needs a derivative that the equations do not have ({u.func.__name__}). "
        "Smooth the abs, min or max in them, or use scheme: log_milstein."
    )
