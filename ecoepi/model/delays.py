"""Read x(t - tau), and give each delayed value a name."""

from collections.abc import Collection, Sequence

from ecoepi.model.expression import (
    ExpressionError,
    Node,
    added,
    names,
    rewrite,
    substitute,
    symbol,
    terms_of,
)
from ecoepi.model.printing import as_text
from ecoepi.model.processes import Delay

TIME = symbol("t")


class Delays:
    def __init__(self, states: Sequence[str], parameters: Collection[str]) -> None:
        self.states, self.parameters = list(states), parameters
        self.found: dict[str, Delay] = {}

    def named(self, node: Node) -> Node:
        """Replace each delayed value by its name. Definitions must already be written out."""
        return rewrite(node, "at", self._earlier)

    def _earlier(self, node: Node) -> Node:
        what, terms = node.args[0], list(terms_of(node.args[1]))
        others = [term for term in terms if term != TIME]
        if len(terms) != len(others) + 1 or set(names(*others)) - set(self.parameters):
            raise ExpressionError(
                f"a state can be taken at t minus a delay that is made of parameters, and not at "
                f"{as_text(node.args[1])}. If a product is meant, write * before the bracket."
            )
        lag = added([u.args[0] if u.op == "neg" else Node("neg", (u,)) for u in others])
        meanings = {"t": Node("-", (TIME, lag))}
        for name in names(what):
            if name in self.states:
                meanings[name] = self._name_for(self.states.index(name), lag)
            elif before := self.found.get(name):
                meanings[name] = self._name_for(before.state, Node("+", (before.lag, lag)))
            elif name != "t" and name not in self.parameters:
                raise ExpressionError(f'only states can be delayed, and "{name}" is not one.')
        return substitute(what, meanings)

    def _name_for(self, state: int, lag: Node) -> Node:
        name = f"{self.states[state]}({as_text(Node('-', (TIME, lag)))})"
        while self.found.setdefault(name, Delay(symbol(name), state, lag)).lag != lag:
            name += "'"
        return symbol(name)
