"""What the form of the equations says about who affects whom."""

import functools
import itertools

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import Node, evaluate, names
from ecoepi.model.graphs import reachable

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
    """Over (point, species): the classes that nothing ever leaves, as a count of cases."""
    parameters = dynamics.constants(points)

    def signs(node: Node) -> tuple[Flags, Flags]:
        """Whether it can be above 0, and whether it can be below."""
        if all(name[0] == "p" for name in names(node)):
            value = evaluate(node, parameters)
            return ~(value <= 0), ~(value >= 0)
        if node.name:
            return np.True_, np.bool_(
                node.name != "t" and dynamics.state_of(node.name) >= dynamics.species
            )
        (above, below), *others = map(signs, node.args)
        if node.op == "neg":
            return below, above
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
    for own, j in itertools.product(dynamics.cases, range(dynamics.species)):
        for change in (own.drift[j], *(shock.effect for shock in own.shocks[j])):
            result[:, j] &= ~signs(change)[1]
        for above, below in map(signs, own.diffusion[j]):
            result[:, j] &= ~(above | below)
    return result
