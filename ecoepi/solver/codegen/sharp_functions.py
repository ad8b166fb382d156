"""How short a piece of a step must be, if it is not to leap over a sharp function of the states.

A switch or a narrow function turns where some *gap* is 0, as step(x - c) and exp(-((x - c)/w)^2) do
where x - c is. A piece is short enough if it cannot close the gap, or if what lies there changes it
by less than MOST_MISSED. A *sharpness* is dt over the length of the longest such piece.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from ecoepi.expressions.shared_parts import depends, derivative, parts_of, replaced, symbols_of
from ecoepi.expressions.sympy_forms import Stepwise, absolute, bracketed, floor_of, sign_of, step_of
from ecoepi.solver.codegen.tape import DT
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import SHARPNESSES
from ecoepi.solver.stepping.step_limits import MOST_MISSED, NEGLIGIBLE_VARIABLE, SLIDING
from ecoepi.structure.symbolic import Expr, System, is_singular

# A piece can close a gap with this many times its drift, plus this many standard deviations.
DRIFTS, DEVIATIONS = 2, 3
# Noise that hovers at a switch crosses it countless times, so its sharpness has a limit. So has
# any.
FASTEST_BY_NOISE, FASTEST = 2**12, 2**32
# These keep a divisor above 0. The second is below any species that is present, however rare.
SMALL, NEARLY_ABSENT = sp.Float(NEGLIGIBLE_VARIABLE), sp.Float(2) ** int(ABSENT / 4)
KINKS = (sp.Min, sp.Max, sp.Abs, absolute)


class Turn(NamedTuple):
    """Where `gap` is 0, `part` of an expression becomes `beyond`."""

    gap: Expr
    part: Expr
    beyond: Expr

    @property
    def is_switch(self) -> bool:
        return isinstance(self.part, Stepwise) and self.part != self.gap

    def missed(self, u: Expr) -> Expr:
        """How much u changes at the turn, beyond what its slope foretells. A pole gives 0."""
        if self.part not in parts_of(u):
            return sp.S.Zero
        stand_in = sp.Dummy(real=True)
        slope = (
            sp.S.Zero
            if self.is_switch
            else derivative(replaced(u, {self.part: stand_in}), stand_in)
        )
        change = replaced(u, {self.part: self.beyond}) - u
        change -= replaced(slope, {stand_in: self.part}) * (self.beyond - self.part)
        return sp.S.Zero if is_singular(change) else _size(change)


def _size(u: Expr) -> Expr:
    return abs(u) if u.is_number else absolute(u)


def _can_vanish(u: Expr, variables: set[Expr]) -> bool:
    """Whether u is typed as something that changes sign. Parameters are taken to be positive."""
    terms = sp.Add.make_args(u)
    return (
        u in variables
        or u.func == sp.log
        or len({term.could_extract_minus_sign() for term in terms}) > 1
        or (u.is_Add and any(variables.intersection(sp.Mul.make_args(term)) for term in terms))
    )


def _turns(
    system: System,
    u: Expr,
    seen: set[tuple[Expr, bool, bool, bool]],
    is_within: bool = False,
    is_gap: bool = False,
    is_exponent: bool = False,
) -> Iterator[Turn]:
    """The turns in u. `is_within` says that a function around u could make it narrow, `is_gap`
    that u is a gap already, or a term or factor of one, and `is_exponent` that u is linear in the
    states and has only an exp around it."""
    states = {s for s in symbols_of(u) if s.name[0] == "x"}
    if not states or (visit := (u, is_within, is_gap, is_exponent)) in seen:
        return
    seen.add(visit)
    if is_within and not is_gap and _can_vanish(u, states - {*system.populations}):
        is_gap = True
        if not is_exponent:  # an exponential hides no peak where its exponent is 0
            yield Turn(u, u, sp.S.Zero)
        # A piece may also start on the very peak of a narrow function, and leap off it.
        drift, variance = _motion(system, u)
        if not is_exponent or variance == 0:  # a noisy exponent is a wandering rate, not a clock
            yield Turn(u, u, u + DT * drift)
    if u.func == floor_of:
        nearest = floor_of(u.args[0] + sp.S.Half)
        yield Turn(u.args[0] - nearest, u, 2 * nearest - 1 - u)
    elif u.func in (step_of, sign_of) and not u.args[0].is_positive:
        yield Turn(u.args[0], u, int(u.func == step_of) - u)
    is_linear = u.is_Add or u.is_Mul or u.func == bracketed
    is_power = u.is_Pow and u.exp.is_positive
    is_exponent = (is_exponent and is_linear) or (
        u.func == sp.exp
        and not is_within
        and not any(symbols_of(derivative(u.args[0], x)) & states for x in states)
    )
    for arg in u.args:
        # A kink hides nothing by itself, but it may make a tent of another.
        is_mild = is_linear or is_power or u.func == sp.log
        yield from _turns(
            system,
            arg,
            seen,
            is_within or not is_mild,
            (is_gap and is_linear)
            or isinstance(u, Stepwise)
            or (u.func in KINKS and not is_within),
            is_exponent,
        )


def _motion(system: System, gap: Expr) -> tuple[Expr, Expr]:
    """The gap's drift and variance. A delayed value is taken to move as its state does now."""
    delayed = ((j, value) for value, j, _ in system.delays if j < len(system.x))
    movers = [*enumerate(system.x), *delayed]
    slopes = [(j, derivative(gap, x)) for j, x in movers if depends(gap, x)]
    drift = sp.Add(derivative(gap, system.t), *(slope * system.f[j] for j, slope in slopes))
    noises = (sp.Add(*(slope * system.g[j][k] for j, slope in slopes)) for k in system.noises)
    return drift, sp.Add(*(noise**2 for noise in noises))


def _urgency(system: System, gap: Expr) -> Expr:
    """dt over the time in which the gap could close."""
    drift, variance = _motion(system, gap)
    distance, by_noise = _size(gap) + SMALL, DEVIATIONS**2 * DT * variance
    return DRIFTS * DT * _size(drift) / distance + by_noise / (
        distance**2 + by_noise / FASTEST_BY_NOISE
    )


def _at_stake(system: System, turn: Turn, j: int) -> Expr:
    """What a whole step would miss of state j's drift and variance, as a share of the state."""
    x, f, variance = system.x[j], system.f[j], sp.Add(*(g**2 for g in system.g[j]))
    size = x + NEARLY_ABSENT
    if j >= system.species:
        size = _size(x) + sp.sqrt(DT * variance) + SMALL
        if turn.is_switch and depends(turn.gap, x):  # the variable may slide along its own 0
            size += SLIDING * DT * turn.missed(f)
    missed = (DT * turn.missed(u) for u in (f, variance))
    return sp.Add(
        *(miss / (size**p + miss / (FASTEST * MOST_MISSED)) for p, miss in enumerate(missed, 1))
    )


def sharpnesses(system: System, scheme: str) -> dict[str, Expr]:
    """The value of each field in `layout.SHARPNESSES`. `milstein` takes its steps whole."""

    def sharpness(turn: Turn, stakes: Iterator[Expr]) -> Expr:
        both = _urgency(system, turn.gap), sp.Add(*stakes) / MOST_MISSED
        return sp.S.Zero if 0 in both else sp.Min(*both, evaluate=False)

    def turns(expressions: list[Expr]) -> list[Turn]:
        return list(dict.fromkeys(turn for u in expressions for turn in _turns(system, u, set())))

    result = dict.fromkeys(SHARPNESSES, sp.S.Zero)
    coefficients = [*system.f, *(g for row in system.g for g in row)]
    for turn in turns(coefficients) if scheme != "milstein" else ():
        stakes = (_at_stake(system, turn, j) for j in range(len(system.x)))
        result["switch_sharpness" if turn.is_switch else "narrow_sharpness"] += sharpness(
            turn, stakes
        )
    rates = [rate for rate in system.rates if rate is not None]
    for turn in turns(rates):
        missed = (DT * turn.missed(rate) for rate in rates)
        result["rate_sharpness"] += sharpness(turn, missed)
    return result


def rises(system: System) -> list[Expr]:
    """For each jump, dt times the slope that time and the states' drift give to its rate."""
    moves = [(system.t, 1), *zip(system.x, system.f, strict=True)]
    rates = (rate or sp.S.Zero for rate in system.rates)
    return [DT * sp.Add(*(derivative(rate, x) * f for x, f in moves)) for rate in rates]
