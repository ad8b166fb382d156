"""What the form of the equations says about who affects whom."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.functions import SIGMOIDS, of_shape
from ecoepi.expressions.tree import Node, evaluate, names, walk
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import reachable

Flags = np.ndarray | np.bool_


@functools.lru_cache(64)
def upstream(dynamics: Dynamics) -> np.ndarray:
    """Over (state, other): whether the other is the state itself, or affects it by any route."""
    links = np.zeros((dynamics.states, dynamics.states), bool)
    for j, (f, g) in enumerate(zip(dynamics.drift, dynamics.diffusion, strict=True)):
        used = names(f, *g, *(node for shock in dynamics.shocks[j] for node in shock[1:]))
        links[j, [dynamics.state_of(name) for name in used if name[0] == "x"]] = True
    return reachable(links)


def accumulates(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """A mask over (point, species) of the species that can never fall, such as a count of cases."""
    parameters = dynamics.constants(points)

    def signs(node: Node) -> tuple[Flags, Flags]:
        """Whether the expression can be above 0, and whether it can be below 0."""
        if all(name[0] == "p" for name in names(node)):
            value = evaluate(node, parameters)
            return ~(value <= 0), ~(value >= 0)
        if node.name:
            return np.True_, np.bool_(
                node.name != "t" and dynamics.state_of(node.name) >= dynamics.species
            )
        (above, below), *others = map(signs, node.args)
        if node.op in ("neg", *SIGMOIDS):
            return (below, above) if node.op == "neg" else (above, below)
        if node.op in ("+", "-", "*", "/"):
            over, under = others[0][::-1] if node.op == "-" else others[0]
            if node.op in "+-":
                return above | over, below | under
            return (above & over) | (below & under), (above & under) | (below & over)
        if node.op in ("exp", "abs", "sqrt", "step", "^"):
            return np.True_, below & (node.op == "^")
        if node.op in ("min", "max"):
            belows = np.broadcast_arrays(below, *(under for _, under in others))
            return np.True_, (np.any if node.op == "min" else np.all)(belows, axis=0)
        return np.True_, np.True_

    result = np.ones((len(points), dynamics.species), bool)
    for case, j in itertools.product(dynamics.cases, range(dynamics.species)):
        for change in (case.drift[j], *(shock.effect for shock in case.shocks[j])):
            result[:, j] &= ~signs(change)[1]
        for above, below in map(signs, case.diffusion[j]):
            result[:, j] &= ~(above | below)
    return result


def _signs(dynamics: Dynamics, gone: np.ndarray) -> dict[str, Any]:
    """Those of the names that vary, if the species that are not `gone` are present."""
    signs: dict[str, Any] = {f"x{j}": 1.0 - gone[:, j] for j in range(dynamics.species)}
    return signs | {f"x{j}": np.nan for j in range(dynamics.species, dynamics.states)}


def freely_moved(
    dynamics: Dynamics, points: np.ndarray, among: np.ndarray, gone: np.ndarray
) -> np.ndarray:
    """Those `among` some states that the Brownian noise can move in any direction, whatever the
    others do. All three masks are over (point, state).

    It can if some noise moves one state alone and never vanishes, another does so among the
    remaining states, and so on. The diffusion matrix is then triangular, with no 0 on the diagonal.
    """
    result, values, given = among.copy(), dynamics.constants(points), _signs(dynamics, gone)
    for case in dynamics.cases:
        signs = np.zeros((len(points), case.states, case.noises))
        for j, k in np.ndindex(signs.shape[1:]):
            signs[:, j, k] = strict_sign(case.diffusion[j][k], given, values)
        left = among[..., None].copy()
        for _ in range(case.states):
            alone = ((signs != 0) & left).sum(axis=1, keepdims=True) == 1
            left &= ~(alone & (np.abs(signs) == 1)).any(axis=2, keepdims=True)
        result &= ~left[..., 0]
    return result


def is_regular(dynamics: Dynamics, point: np.ndarray, states: np.ndarray) -> bool:
    """Whether the drifts of some states have no pole, such as 1/(K - x), that no noise can pass."""
    values, given = dynamics.constants(point), _signs(dynamics, np.zeros(point.shape))
    drifts = (case.drift[j] for case in dynamics.cases for j in np.flatnonzero(states))
    for node in (node for drift in drifts for node in walk(drift) if node.args):
        is_polynomial = node.op == "^" and node.args[1].op == "number" and node.args[1].number >= 1
        if node.op in ("/", "^", *of_shape("singular")) and not is_polynomial:
            sign = strict_sign(node.args[node.op == "/"], given, values)
            if node.op == "tan" or np.isnan(sign).any():
                return False
    return True


def strict_sign(node: Node, given: Mapping[str, Any], values: Mapping[str, Any]) -> Any:
    """1, -1 or 0 if the expression always has that sign, or else NaN.

    The signs of the states are `given`, and `values` has the constants.
    """
    if all(name in values and name not in (*given, "t") for name in names(node)):
        return np.sign(evaluate(node, values))
    if node.name:
        return given.get(node.name, np.nan)
    signs = [strict_sign(arg, given, values) for arg in node.args]
    a, b = signs[0], signs[-1]
    match node.op:
        case "+" | "-":
            b = b if node.op == "+" else -b
            return np.where(a * b >= 0, np.sign(a + b), np.nan)
        case "*" | "/":
            return np.where((a == 0) | (b == 0), 0.0, a * b)
        case "neg" | "abs":
            return -a if node.op == "neg" else np.abs(a)
        case op if op in SIGMOIDS:
            return a
        case "exp":
            return 1.0
        case "^" | "sqrt" | "min" | "max":
            positive = signs[: 1 if node.op == "^" else None]
            return np.where(
                np.all(np.array(np.broadcast_arrays(*positive)) == 1, axis=0), 1, np.nan
            )
    return np.nan
