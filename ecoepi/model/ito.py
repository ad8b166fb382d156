"""Turn equations for ln x, and those with Stratonovich noise, into Ito's equations for x.

See Kloeden and Platen, Numerical Solution of Stochastic Differential Equations, section 4.9.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ecoepi.expressions import tree
from ecoepi.expressions.derivatives import derivative
from ecoepi.expressions.notation import CIRCLE, is_increment
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.processes import Delay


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
        if not self.in_logarithms or coefficient == tree.ZERO:
            return coefficient
        return tree.times(tree.symbol(state), coefficient)

    def effect(self, state: str, jump: str) -> Node:
        """What a jump adds to the state itself, even if the equation is for its logarithm."""
        change = self.terms.get(jump, tree.ZERO)
        if not self.in_logarithms or change == tree.ZERO:
            return change
        return tree.times(tree.symbol(state), Node("-", (Node("exp", (change,)), tree.ONE)))


def ito_drift(
    state: str, drift: Node, equations: Mapping[str, Equation], delays: Collection[Delay]
) -> Node:
    """The Ito drift of the state itself, given the `drift` of its equation as written."""
    equation, states, extra = equations[state], list(equations), []
    for key, g in equation.terms.items():
        if not key.startswith(CIRCLE):
            continue
        # The present noise does not move a delayed value, unless the delay is 0.
        moved = [(name, name, tree.ONE) for name in states]
        moved += [(u.symbol.name, states[u.state], _is_zero(u.lag)) for u in delays]
        for name, mover, weight in moved:
            if name in tree.names(g) and (noise := equations[mover].noise().get(key[1:])):
                extra.append(
                    weight * equations[mover].of_state(mover, noise) * _derivative(g, name)
                )
    if equation.in_logarithms:
        extra += [g**2 for g in equation.noise().values()]
    if extra:
        drift = drift + tree.added(extra) / 2
    return equation.of_state(state, drift)


def _is_zero(lag: Node) -> Node:
    return Node("step", (Node("neg", (lag,)),))


def _derivative(coefficient: Node, name: str) -> Node:
    try:
        return derivative(coefficient, name)
    except ExpressionError as error:
        raise ExpressionError(
            f"Stratonovich noise needs the derivative of its coefficient, and {error}. Write the "
            "equation in Ito's form."
        ) from None
