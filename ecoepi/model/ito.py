"""Turn equations for ln x, and those with Stratonovich noise, into Ito's equations for x.

See Kloeden and Platen, Numerical Solution of Stochastic Differential Equations, section 4.9.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ecoepi.expressions.notation import CIRCLE, is_increment
from ecoepi.expressions.tree import (
    DISCONTINUOUS,
    ONE,
    PI,
    ZERO,
    ExpressionError,
    Node,
    added,
    names,
    number,
    symbol,
    times,
)
from ecoepi.model.processes import Delay

TWO = number(2)
NUDGE = number(2.0**-17)  # a central difference over this has about 10 digits


@dataclass(frozen=True)
class Equation:
    """One state's equation as the user wrote it, before any conversion."""

    key: str
    in_logarithms: bool
    # The coefficient of each differential. Those of Stratonovich noise start with the CIRCLE.
    terms: Mapping[str, Node]

    def noise(self) -> dict[str, Node]:
        """The coefficient of each Brownian increment, whether it is Ito's or Stratonovich's."""
        found: dict[str, Node] = {}
        for key, g in self.terms.items():
            if is_increment(name := key.removeprefix(CIRCLE)):
                found[name] = Node("+", (found[name], g)) if name in found else g
        return found

    def of_state(self, state: str, coefficient: Node) -> Node:
        """Convert a coefficient of this equation, which may be for ln x, to one for x itself."""
        if not self.in_logarithms or coefficient == ZERO:
            return coefficient
        return times(symbol(state), coefficient)

    def effect(self, state: str, jump: str) -> Node:
        """What a jump adds to the state itself, even if the equation is for its logarithm."""
        change = self.terms.get(jump, ZERO)
        if not self.in_logarithms or change == ZERO:
            return change
        return times(symbol(state), Node("-", (Node("exp", (change,)), ONE)))


def ito_drift(
    state: str, drift: Node, equations: Mapping[str, Equation], delays: Collection[Delay]
) -> Node:
    """The Ito drift of the state itself, given the `drift` of its equation as written."""
    own, states, extra = equations[state], list(equations), []
    for key, g in own.terms.items():
        if not key.startswith(CIRCLE):
            continue
        # The present noise does not move a delayed value, unless the delay is 0.
        moved = [(name, name, ONE) for name in states]
        moved += [(u.symbol.name, states[u.state], _is_zero(u.lag)) for u in delays]
        for name, mover, weight in moved:
            if name in names(g) and (noise := equations[mover].noise().get(key[1:])):
                along = _times(equations[mover].of_state(mover, noise), derivative(g, name))
                extra.append(_times(weight, along))
    if own.in_logarithms:
        extra += [Node("^", (g, TWO)) for g in own.noise().values()]
    if extra:
        drift = _plus(drift, Node("/", (added(extra), TWO)))
    return own.of_state(state, drift)


def _is_zero(lag: Node) -> Node:
    return Node("step", (Node("neg", (lag,)),))


def _times(a: Node, b: Node, op: str = "*") -> Node:
    return ZERO if a == ZERO or (b == ZERO and op == "*") else times(a, b, op)


def _plus(a: Node, b: Node, op: str = "+") -> Node:
    if b == ZERO:
        return a
    return Node(op, (a, b)) if a != ZERO else b if op == "+" else Node("neg", (b,))


def derivative(node: Node, name: str) -> Node:
    if name not in names(node):
        return ZERO
    if node.name:
        return ONE
    if node.op in DISCONTINUOUS:
        raise ExpressionError(
            f"Stratonovich noise needs the derivative of its coefficient, and {node.op} of {name} "
            "has none. Write the equation in Ito's form."
        )
    a, b = node.args[0], node.args[-1]
    if len(node.args) > 2:
        a = Node(node.op, node.args[:-1])
    da = derivative(a, name)
    if len(node.args) == 1:
        return _plus(ZERO, da, "-") if node.op == "neg" else _times(_outer(node), da)
    db = derivative(b, name)
    if node.op in ("+", "-"):
        return _plus(da, db, node.op)
    if node.op == "*":
        return _plus(_times(da, b), _times(a, db))
    if node.op == "/":
        return _plus(_times(da, b, "/"), _times(_times(a, db), Node("^", (b, TWO)), "/"), "-")
    if node.op == "^":
        lower = number(b.number - 1) if b.op == "number" else Node("-", (b, ONE))
        by_base = _times(times(b, a if lower == ONE else Node("^", (a, lower))), da)
        return _plus(by_base, _times(times(node, Node("log", (a,))), db))
    first = Node("step", (Node("-", (a, b) if node.op == "max" else (b, a)),))
    return _plus(_times(first, da), _times(Node("-", (ONE, first)), db))


def _outer(node: Node) -> Node:
    """For a node f(u), the derivative of f at u."""
    (u,) = node.args
    bell = Node("exp", (Node("neg", (Node("^", (u, TWO)),)),))
    above, below = (Node("Gamma", (Node(op, (u, NUDGE)),)) for op in "+-")
    return {
        "Gamma": Node("/", (Node("-", (above, below)), times(TWO, NUDGE))),
        "exp": node,
        "log": Node("/", (ONE, u)),
        "sqrt": Node("/", (number(0.5), node)),
        "sin": Node("cos", (u,)),
        "cos": Node("neg", (Node("sin", (u,)),)),
        "abs": Node("sign", (u,)),
        "tanh": Node("-", (ONE, Node("^", (node, TWO)))),
        "erf": Node("/", (times(TWO, bell), Node("sqrt", (PI,)))),
    }[node.op]
