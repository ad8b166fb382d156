"""The order at which an expression vanishes or grows, as some species tend to 0.

Each vanishing species is a multiple of one infinitesimal, eps. An expression is then
value + coefficient*eps^order to leading order, and those three numbers follow from its parts'. A
logarithm of eps counts as a power of it that is weaker than any other.

ln x cannot fall without limit in a finite time if the noise and the losses of x vanish at least as
fast as x does. A species whose noise vanishes more slowly, as sqrt(x) does, is called *rough*.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.derivatives import apply
from ecoepi.expressions.functions import FUNCTIONS, OPERATIONS
from ecoepi.expressions.series import Series
from ecoepi.expressions.tree import ZERO, Node
from ecoepi.model.dynamics import Dynamics
from ecoepi.tolerances import CANCELLED

LOGARITHM = 2.0**-40  # ln(1/eps) counts as eps to minus this power
SAME_POWER = 2.0**-30  # orders that differ by less are the same power, times logarithms
ESSENTIAL = 2.0**10  # exp(-1/eps) counts as eps to this power


class Near(NamedTuple):
    """An expression's form value + coefficient*eps^order. The arrays may have any shape.

    If terms cancel, the coefficient is 0, and the true order is higher.
    """

    value: Any
    coefficient: Any = 0.0
    order: Any = np.inf
    # Whether it stands for a range of values, of which it is one. A switch that is off may then be
    # on elsewhere, so the order found is the lowest that the expression may have.
    varies: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether eps is nowhere in it. Most parts of a model are so, and need less work."""
        return self.order is np.inf

    @property
    def lead(self) -> Any:
        """The power of eps to which the whole expression is proportional."""
        return np.where(self.value == 0, self.order, np.minimum(self.order, 0.0))

    @property
    def leading(self) -> Any:
        """The factor of that power."""
        is_first = (self.value == 0) | (self.order < 0)
        return np.where(is_first, self.coefficient, self.limit)

    @property
    def limit(self) -> Any:
        change = np.where(self.order < 0, np.copysign(np.inf, self.coefficient), self.coefficient)
        change = np.where(self.coefficient == 0, 0.0, change)
        return self.value + np.where(self.order > 0, 0.0, change)


def vanishing(size: Any, where: Any = True) -> Near:
    """A species that is size*eps, where the mask says so, and just `size` elsewhere."""
    return Near(
        np.where(where, 0.0, size), np.where(where, size, 0.0), np.where(where, 1.0, np.inf)
    )


def _added(a: Any, b: Any) -> Any:
    total = a + b
    return np.where(np.abs(total) < CANCELLED * np.abs(a), 0.0, total)


def _lowest(*terms: tuple[Any, Any]) -> tuple[Any, Any]:
    """The coefficient and the order of a sum of terms, each of which is such a pair."""
    order = functools.reduce(np.fmin, (power for _, power in terms))
    leading = (np.where((power == order) & (power < np.inf), c, 0.0) for c, power in terms)
    return functools.reduce(_added, leading), order


def _sum(a: Near, b: Near) -> Near:
    if a.is_plain or b.is_plain:
        rest = b[1:3] if a.is_plain else a[1:3]
    else:
        rest = _lowest((a.coefficient, a.order), (b.coefficient, b.order))
    return Near(_added(a.value, b.value), *rest, a.varies or b.varies)


def _scaled(a: Near, factor: Any) -> Near:
    return a._replace(
        value=factor * a.value, coefficient=0.0 if a.is_plain else factor * a.coefficient
    )


def product(a: Near, b: Near) -> Near:
    varies = a.varies or b.varies
    if a.is_plain and b.is_plain:
        return Near(a.value * b.value, varies=varies)
    if a.is_plain or b.is_plain:
        factor, other = (a.value, b) if a.is_plain else (b.value, a)
        if np.all(factor) and np.isfinite(factor).all():
            return _scaled(other, factor)._replace(varies=varies)
    terms = [
        (u.value * v.coefficient, np.where(u.value == 0, np.inf, v.order))
        for u, v in ((a, b), (b, a))
    ]
    rest = _lowest(*terms, (a.coefficient * b.coefficient, a.order + b.order))
    value = np.where((a.value == 0) | (b.value == 0), 0.0, a.value * b.value)
    return Near(value, *rest, varies)


def _power(a: Near, p: Near) -> Near:
    if a.is_plain and p.is_plain:
        return Near(a.value**p.value, varies=a.varies or p.varies)
    if np.any(p.order < np.inf):
        return _exp(product(p, _log(a)))
    regular = ((a.value != 0) & (a.order > 0)) | (p.value == 0)
    slope = np.where(p.value == 0, 0.0, p.value * a.value ** (p.value - 1))
    return Near(
        np.where(regular, a.value**p.value, 0.0),
        np.where(regular, slope * a.coefficient, a.leading**p.value),
        np.where(regular, a.order, a.lead * p.value),
        a.varies or p.varies,
    )


def quotient(a: Near, b: Near) -> Near:
    return product(a, _power(b, Near(np.float64(-1))))


def _chosen(where: Any, a: Near, b: Near) -> Near:
    parts = (np.where(where, u, v) for u, v in zip(a[:3], b[:3], strict=True))
    chosen = Near._make((*parts, a.varies or b.varies))
    return Near(chosen.value, varies=chosen.varies) if a.is_plain and b.is_plain else chosen


def _smooth(op: str, *args: Near) -> Near:
    """By the chain rule. A function of something infinite is its limit, or 1 if it has none."""
    varies = any(arg.varies for arg in args)
    if all(arg.is_plain for arg in args):
        return Near(OPERATIONS[op](*(arg.value for arg in args)), varies=varies)
    limits = [arg.limit for arg in args]
    value = OPERATIONS[op](*limits)
    terms = [
        (
            partial(apply, *limits, value) * arg.coefficient,
            np.where(arg.order > 0, arg.order, np.inf),
        )
        for partial, arg in zip(OPERATIONS[op].partials, args, strict=True)
    ]
    value = np.where((args[0].order < 0) & ~np.isfinite(value), 1.0, value)
    return Near(value, *_lowest(*terms), varies)


def _exp(a: Near) -> Near:
    regular = _smooth("exp", a)
    regular = regular._replace(value=np.maximum(regular.value, np.finfo(float).tiny))
    if a.is_plain:
        return regular
    is_power = a.order == -LOGARITHM
    order = -np.where(is_power, a.coefficient, np.sign(a.coefficient) * ESSENTIAL)
    return _chosen(a.order < 0, Near(0.0, np.where(is_power, np.exp(a.value), 1.0), order), regular)


def _log(a: Near) -> Near:
    if a.is_plain:
        return _smooth("log", a)
    singular = Near(np.log(a.leading), -a.lead, -LOGARITHM)
    return _chosen((a.lead == 0) | np.isinf(a.lead), _smooth("log", a), singular)


def _extreme(op: str, a: Near, b: Near) -> Near:
    is_above = _sum(a, _scaled(b, -1)).leading > 0
    result = _chosen(is_above == (op == "max"), a, b)
    if not result.varies:
        return result
    ties = (np.where(u.value == result.value, u.order, np.inf) for u in (a, b))
    value = result.value
    for u in (u for u in (a, b) if u.varies and op == "max"):
        value = np.where(value == 0, np.abs(u.value), value)  # it is not 0 at other times
    return result._replace(value=value, order=np.minimum(*ties))


def _stepwise(op: str, a: Near) -> Near:
    if a.varies:
        return Near(np.float64(1), varies=True)
    if op != "floor":
        return Near(FUNCTIONS[op](a.leading))
    from_below = (np.floor(a.limit) == a.limit) & (a.order > 0) & (a.coefficient < 0)
    return _chosen(a.order < 0, a, Near(np.floor(a.limit) - from_below))


def near_zero(node: Node, known: Mapping[str, Near]) -> Near:
    """The form of an expression, from those of its names. Floating-point errors must be ignored."""
    if not node.args:
        return known[node.name] if node.name else Near(np.float64(node.number))
    args = [near_zero(arg, known) for arg in node.args]
    a, b = args[0], args[-1]
    match node.op:
        case "+" | "-":
            return _sum(a, b if node.op == "+" else _scaled(b, -1))
        case "neg" | "abs":
            return _scaled(a, -1 if node.op == "neg" else np.where(a.leading < 0, -1, 1))
        case "*":
            return product(a, b)
        case "/":
            return quotient(a, b)
        case "^" | "sqrt":
            return _power(a, b if node.op == "^" else Near(np.float64(0.5)))
        case "exp":
            return _exp(a)
        case "log":
            return _log(a)
        case "Gamma":  # which is Gamma(u + 1)/u
            return quotient(_smooth("Gamma", _sum(a, Near(np.float64(1)))), a)
        case "min" | "max":
            return functools.reduce(functools.partial(_extreme, node.op), args)
        case "step" | "sign" | "floor":
            return _stepwise(node.op, a)
        case Series() as series:  # one that is 0 at the time tried is not so at all times
            values, value = series.table[:, 1], series.at(a.value)
            return Near(
                np.where(value == 0, values[np.abs(values).argmax()], value), varies=a.varies
            )
    return _smooth(node.op, *args)


LINEAR = 1 - SAME_POWER  # a lower power of x vanishes more slowly than x
SCALES = np.array([1.0, 1e-6, 1e6])  # the sizes at which the other states and the time are tried
UNFED, FED = 1.0, 2.0


def _forms(dynamics: Dynamics, points: np.ndarray, j: int | None) -> dict[str, Near]:
    """The form of each name as species j vanishes, over (point, sample).

    If j is None, all species and their delayed values vanish together.
    """
    count = dynamics.states + len(dynamics.delays)
    random = np.random.default_rng(0).uniform(0.1, 0.9, (count + 1, 1, len(SCALES))) * SCALES
    values = dynamics.bind(random[:-1], points[:, dynamics.states :].T[..., None], random[-1])
    known = {name: Near(value, varies=name[0] != "p") for name, value in values.items()}
    every = (i for i in range(count) if dynamics.state_of(f"x{i}") < dynamics.species)
    return known | {f"x{i}": vanishing(values[f"x{i}"]) for i in (every if j is None else [j])}


def _anywhere(mask: np.ndarray) -> np.ndarray:
    """Over (point,), or (1,) if the parameters do not matter: whether it holds at any sample."""
    return np.asarray(np.atleast_2d(mask).any(axis=1))


def _rough_noises(
    dynamics: Dynamics, points: np.ndarray
) -> Iterator[tuple[int, Node, Near, np.ndarray]]:
    """Yield each noise that at some points vanishes more slowly than its species does.

    Each item has the number of the species, the coefficient, its form, and a mask of those points.
    """
    for j in range(dynamics.species):
        known = _forms(dynamics, points, j)
        for g in dict.fromkeys(g for case in dynamics.cases for g in case.diffusion[j]):
            if (
                g != ZERO
                and (where := _anywhere((near := near_zero(g, known)).lead < LINEAR)).any()
            ):
                yield j, g, near, where


@np.errstate(all="ignore")
def roughness(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): 0 for a species that is not rough, and otherwise a power p above 0.

    The variance per capita is proportional to x^-p near 0, apart from any noise that remains at 0
    itself.
    """
    rough, power = np.zeros((2, len(points), dynamics.species))
    for j, _, near, where in _rough_noises(dynamics, points):
        rough[:, j] += where
        order = np.atleast_2d(np.where(near.value == 0, near.order, near.order / 2))
        slow = (order > SAME_POWER) & (order < LINEAR)
        power[:, j] = np.maximum(power[:, j], np.where(slow, 2 - 2 * order, 0.0).max(axis=1))
    return np.where(rough > 0, np.where(power > 0, power, 1.0), 0.0)


@np.errstate(all="ignore")
def has_outside_noise(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether it has a noise that stays when all species vanish, and that
    does not stand for reactions."""
    result = np.zeros((len(points), dynamics.species), bool)
    typed = tuple(row[: dynamics.noises - dynamics.reaction_noises] for row in dynamics.diffusion)
    for j, g, _, where in _rough_noises(replace(dynamics, diffusion=typed), points):
        lead = near_zero(g, _forms(dynamics, points, None)).lead
        result[:, j] |= where & _anywhere(lead < SAME_POWER)
    return result


def _usual_points(dynamics: Dynamics) -> np.ndarray:
    return np.random.default_rng(0).uniform(size=(16, dynamics.states + dynamics.parameters))


@functools.lru_cache(64)
def usually_reflects(dynamics: Dynamics) -> bool:
    return bool(has_outside_noise(dynamics, _usual_points(dynamics)).any())


@functools.lru_cache(64)
def usually_drains(dynamics: Dynamics) -> bool:
    """Whether `drains` finds any species at a few random points with parameters between 0 and 1.

    The answer is cached, so this is a quick first check.
    """
    return bool(drains(dynamics, _usual_points(dynamics)).any())


@np.errstate(all="ignore")
def drains(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether the drift alone may take the species to 0 in a finite time.

    The value is 0 if it cannot. Otherwise it is FED if the drift at 0 is positive in some states or
    at some times, and UNFED if not.
    """
    result, fed = np.zeros((2, len(points), dynamics.species), bool)
    for case, j in itertools.product(dynamics.cases, range(dynamics.species)):
        near = near_zero(case.drift[j], _forms(dynamics, points, j))
        result[:, j] |= _anywhere((near.value < 0) | (near.order < LINEAR))
        fed[:, j] |= _anywhere(~(near.value <= 0))
    return result * np.where(fed, FED, UNFED)
