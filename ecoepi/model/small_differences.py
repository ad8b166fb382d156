"""Keep the digits of differences such as 1 - exp(-a*x) when NumPy evaluates them at a tiny x.

Where such a difference is tiny beside its terms, it is replaced by its slope times the species.
`cancellation.py` does the same job for the kernels, in sympy, which is too slow to import here.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ecoepi.model.conversion import derivative
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import (
    ONE,
    ExpressionError,
    Node,
    added,
    evaluate,
    names,
    number,
    substitute,
    symbol,
    terms_of,
    times,
)
from ecoepi.model.processes import mapped

# A difference is replaced below this share of its terms. Both forms have about 11 digits there.
TINY = 1e-5
ROUNDING = 1e-14


@functools.lru_cache(64)
def with_small_differences(dynamics: Dynamics) -> Dynamics:
    def mended(node: Node) -> Node:
        if node.op in ("+", "-", "log"):
            own = (name for name in names(node) if name[0] == "x")
            species = [name for name in own if dynamics.state_of(name) < dynamics.species]
            for vanishing in (*([name] for name in species), species):
                with suppress(ExpressionError):  # it has no slope, or would grow too long
                    if vanishing and (size := _cancelling_term(node, vanishing)):
                        return _blended(node, size, vanishing)
        return Node(node.op, tuple(map(mended, node.args))) if node.args else node

    return mapped(dynamics, mended)


def _cancelling_term(node: Node, vanishing: Sequence[str]) -> Node | None:
    """The largest term of a sum that cancels when the `vanishing` species are 0, or else None.

    The other names get random values. For a logarithm that becomes 0, the term is 1.
    """
    used = names(node)
    values = dict(zip(used, np.random.default_rng(0).uniform(0.3, 0.9, len(used)), strict=True))
    values |= dict.fromkeys(vanishing, 0.0)
    largest = max(
        [ONE] if node.op == "log" else terms_of(node), key=lambda u: abs(evaluate(u, values))
    )
    size = abs(evaluate(largest, values))
    return largest if abs(evaluate(node, values)) < ROUNDING * size < np.inf else None


def _blended(node: Node, size: Node, vanishing: Sequence[str]) -> Node:
    """An expression that is `node`, except where that is tiny beside `size`, where it is linear."""
    halfway = {name: times(number(0.5), symbol(name)) for name in vanishing}
    slopes = ((name, substitute(derivative(node, name), halfway)) for name in vanishing)
    linear = added([times(symbol(name), slope) for name, slope in slopes])
    # The slope alone may be small far from 0 too, where a response has levelled off.
    extent = Node("max", (Node("abs", (node,)), Node("abs", (linear,))))
    far = Node("step", (Node("-", (extent, times(number(TINY), Node("abs", (size,))))),))
    return Node("+", (times(far, node), times(Node("-", (ONE, far)), linear)))
