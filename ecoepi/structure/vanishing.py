"""How fast a species' noise and losses vanish with it, which decides whether it can reach 0.

ln x cannot fall without limit in a finite time if they vanish at least as fast as x does. A
species whose noise vanishes more slowly, as sqrt(x) does, or not at all, is called *rough*.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import FUNCTIONS, OPERATORS, ZERO, Node, names
from ecoepi.model.dynamics import Dynamics

LINEAR = 1 - 1e-9  # a lower power of x vanishes more slowly than x
SCALES = np.array([1.0, 1e-6, 1e6])  # the sizes at which the other states and the time are tried
UNFED, FED = 1.0, 2.0
TINY = np.finfo(float).tiny


class Near(NamedTuple):
    """An expression's form value + c*x^order as x vanishes. Arrays are over (point, sample)."""

    value: Any
    order: Any
    varies: bool = False  # whether it depends on another state or on time

    @property
    def lead(self) -> Any:
        """The power of x to which the whole expression is proportional near 0."""
        return np.where(self.value == 0, self.order, np.minimum(self.order, 0.0))


def _product(a: Near, b: Near) -> Near:
    orders = [np.where(v == 0, np.inf, q) for v, q in ((a.value, b.order), (b.value, a.order))]
    value = np.where((a.value == 0) | (b.value == 0), 0.0, a.value * b.value)
    return Near(value, np.fmin(np.minimum(*orders), a.order + b.order), a.varies or b.varies)


def _power(a: Near, p: Near) -> Near:
    regular = ((a.value != 0) & (a.order > 0)) | (p.value == 0)
    order = np.where(regular, np.minimum(a.order, p.order), a.lead * p.value)
    return Near(np.where(regular, a.value**p.value, 0.0), order, a.varies or p.varies)


def _extreme(op: str, a: Near, b: Near) -> Near:
    value = FUNCTIONS[op](a.value, b.value)
    order = np.minimum(*(np.where(u.value == value, u.order, np.inf) for u in (a, b)))
    for u in (u for u in (a, b) if u.varies and op == "max"):
        value = np.where(value == 0, np.abs(u.value), value)  # it is not 0 at other times
    return Near(value, order, a.varies or b.varies)


def _near(node: Node, known: Mapping[str, Near]) -> Near:
    if not node.args:
        return known[node.name] if node.name else Near(np.float64(node.number), np.inf)
    args = [_near(arg, known) for arg in node.args]
    a, b, varies = args[0], args[-1], any(arg.varies for arg in args)
    if node.op == "*":
        return _product(a, b)
    if node.op == "/":
        return _product(a, _power(b, Near(-1.0, np.inf)))
    if node.op in ("^", "sqrt"):
        return _power(a, b if node.op == "^" else Near(0.5, np.inf))
    if node.op == "Gamma":  # which is Gamma(u + 1)/u
        return _product(
            Near(FUNCTIONS["Gamma"](a.value + 1), a.order), _power(a, Near(-1.0, np.inf))
        )
    if node.op in ("min", "max"):
        return functools.reduce(functools.partial(_extreme, node.op), args)
    value = (OPERATORS.get(node.op) or FUNCTIONS[node.op])(*(arg.value for arg in args))
    if node.op in ("step", "sign", "floor"):
        rises = (a.value == 0) & (a.order < np.inf) & (node.op != "floor")
        return Near(np.where(rises | varies, 1.0, value), np.inf, varies)
    order = np.minimum(a.order, b.order)
    if node.op in ("+", "-", "neg", "abs"):
        return Near(np.where(np.abs(value) < 1e-13 * np.abs(a.value), 0.0, value), order, varies)
    # A logarithm's infinity is weaker than any power.
    singular = (order <= 0) | np.isinf(value)
    value = np.maximum(value, TINY) if node.op == "exp" else value
    return Near(np.where(singular, 1.0, value), np.where(singular, np.inf, order), varies)


def _near_zero(dynamics: Dynamics, points: np.ndarray, j: int | None, node: Node) -> Near:
    """The form of an expression as species j vanishes.

    If j is None, all species and their delayed values vanish together.
    """
    count = dynamics.states + len(dynamics.delays)
    random = np.random.default_rng(0).uniform(0.1, 0.9, (count + 1, 1, len(SCALES))) * SCALES
    values = dynamics.bind(random[:-1], points[:, dynamics.states :].T[..., None], random[-1])
    known = {name: Near(value, np.inf, name[0] != "p") for name, value in values.items()}
    every = (i for i in range(count) if dynamics.state_of(f"x{i}") < dynamics.species)
    known |= {f"x{i}": Near(np.float64(0.0), 1.0) for i in (every if j is None else [j])}
    value, order, _ = _near(node, known)
    shape = len(points), len(SCALES)
    return Near(np.broadcast_to(value, shape), np.broadcast_to(order, shape))


def _least_power(node: Node, name: str) -> float:
    """The lowest power of a name in a polynomial of it, whatever the parameters are.

    It is -inf if the name appears in a divisor, under a ^ or inside a function.
    """
    if name not in names(node):
        return 0.0
    if node.name:
        return 1.0
    powers = [_least_power(arg, name) for arg in node.args]
    if node.op in ("+", "-", "neg"):
        return min(powers)
    is_product = node.op == "*" or (node.op == "/" and name not in names(node.args[1]))
    return sum(powers) if is_product else -np.inf


@functools.lru_cache(64)
def _doubtful_noises(dynamics: Dynamics) -> list[tuple[Dynamics, int, Node]]:
    """The noises that are not plainly proportional to their species.

    Each item has the dynamics of one regime, the number of the species, and the coefficient.
    """
    pairs = itertools.product(dynamics.cases, range(dynamics.species))
    noises = ((own, j, g) for own, j in pairs for g in own.diffusion[j] if g != ZERO)
    return [(own, j, g) for own, j, g in noises if _least_power(g, f"x{j}") < 1]


@np.errstate(all="ignore")
def roughness(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): 0 for a species that is not rough, and otherwise a power p above 0.

    The variance per head is proportional to x^-p near 0, apart from any noise that remains at 0
    itself.
    """
    rough, power = np.zeros((2, len(points), dynamics.species))
    for own, j, g in _doubtful_noises(dynamics):
        near = _near_zero(own, points, j, g)
        rough[:, j] += (near.lead < LINEAR).any(axis=1)
        order = np.where(near.value == 0, near.order, near.order / 2)
        slow = (order > 0) & (order < LINEAR)
        power[:, j] = np.maximum(power[:, j], np.where(slow, 2 - 2 * order, 0.0).max(axis=1))
    return np.where(rough > 0, np.where(power > 0, power, 1.0), 0.0)


@np.errstate(all="ignore")
def has_outside_noise(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether it has a noise that stays when all species vanish."""
    result = np.zeros((len(points), dynamics.species), bool)
    for own, j, g in _doubtful_noises(dynamics):
        result[:, j] |= (_near_zero(own, points, None, g).lead <= 0).any(axis=1)
    return result


@functools.lru_cache(64)
def usually_drains(dynamics: Dynamics) -> bool:
    """Whether `drains` finds any species at a few random points with parameters between 0 and 1.

    The answer is cached, so this is a quick first check.
    """
    width = dynamics.states + dynamics.parameters
    return bool(drains(dynamics, np.random.default_rng(0).uniform(size=(16, width))).any())


@np.errstate(all="ignore")
def drains(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point, species): whether the drift alone may take the species to 0 in a finite time.

    The value is 0 if it cannot. Otherwise it is FED if the drift at 0 is positive in some states or
    at some times, and UNFED if not.
    """
    result, fed = np.zeros((2, len(points), dynamics.species), bool)
    for own, j in itertools.product(dynamics.cases, range(dynamics.species)):
        near = _near_zero(own, points, j, own.drift[j])
        result[:, j] |= ((near.value < 0) | (near.order < LINEAR)).any(axis=1)
        fed[:, j] |= ~(near.value <= 0).all(axis=1)
    return result * np.where(fed, FED, UNFED)
