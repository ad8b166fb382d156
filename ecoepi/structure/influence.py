"""What the form of the equations says about who affects whom."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecoepi.expressions.functions import SIGMOIDS
from ecoepi.expressions.tree import Node, evaluate, names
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


def has_elliptic_noise(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    """Over (point,): whether the Brownian noise can move the states in any direction, wherever all
    species are present.

    It can if some noise moves one state alone and never vanishes, another does so among the
    remaining states, and so on. The diffusion matrix is then triangular, with no 0 on the diagonal.
    """
    result, values = np.ones(len(points), bool), dynamics.constants(points)
    for case in dynamics.cases:
        signs = np.zeros((len(points), case.states, case.noises))
        for j, k in np.ndindex(signs.shape[1:]):
            signs[:, j, k] = _strict_sign(case.diffusion[j][k], case.species, values)
        left = np.ones((len(points), case.states, 1), bool)
        for _ in range(case.states):
            alone = ((signs != 0) & left).sum(axis=1, keepdims=True) == 1
            left &= ~(alone & (np.abs(signs) == 1)).any(axis=2, keepdims=True)
        result &= ~left.any(axis=(1, 2))
    return result


def _strict_sign(node: Node, species: int, values: Mapping[str, Any]) -> Any:
    """1, -1 or 0 if the expression has that sign whenever all species are present, or else NaN."""
    if all(name[0] == "p" for name in names(node)):
        return np.sign(evaluate(node, values))
    if node.name:
        return 1.0 if node.name[0] == "x" and int(node.name[1:]) < species else np.nan
    signs = [_strict_sign(arg, species, values) for arg in node.args]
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
