"""Work out the mean effect of a jump on each state, and on the logarithm of each species.

A *compensated* jump has its rate times its mean effect subtracted from the drift.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ecoepi.expressions.functions import KINKS
from ecoepi.expressions.tree import (
    ONE,
    ZERO,
    ExpressionError,
    Node,
    added,
    evaluate,
    names,
    substitute,
    symbol,
    times,
    walk,
)
from ecoepi.model.means import Means
from ecoepi.model.processes import Chain, Jump, Switched, outcomes, used_by

# The sizes of two Gauss rules, and the relative tolerance within which they must agree.
RULE, FINER_RULE, AGREEMENT = 16, 24, 1e-6

# A sum of products. In each pair, the first factor has the marks and the second has none.
Separated = list[tuple[Node, Node]]


def share_of(effect: Node, state: str, varying: Collection[str]) -> Node | None:
    """The factor c if the effect is c times the state and c has no `varying` name, or else None."""
    if effect.name == state:
        return ONE
    fixed = [set(names(arg)).isdisjoint(varying) for arg in effect.args]
    if effect.op in ("+", "-", "neg"):
        shares = [share for arg in effect.args if (share := share_of(arg, state, varying))]
        return Node(effect.op, tuple(shares)) if len(shares) == len(effect.args) else None
    if effect.op in ("*", "/") and fixed[1]:
        share = share_of(effect.args[0], state, varying)
        return share and times(share, effect.args[1], effect.op)
    if effect.op == "*" and fixed[0]:
        share = share_of(effect.args[1], state, varying)
        return share and times(effect.args[0], share)
    return None


class Averager:
    """Takes the means of jumps' effects over their marks.

    `varying` has the names of the states, of their delayed values, and of the time.
    """

    def __init__(
        self, means: Means, varying: Collection[str], defaults: Mapping[str, float]
    ) -> None:
        self.means, self.varying, self.defaults = means, set(varying), defaults
        self.switched: dict[str, Switched] = {}

    @property
    def chain(self) -> Chain | None:
        """The model's chain, with the means that differ between regimes added to its values."""
        chain = self.means.chain
        return chain and replace(chain, switched=(*chain.switched, *self.switched.values()))

    def _mean(self, node: Node) -> Node:
        """The mean over the marks of an expression that has no varying name."""
        if not used_by(node, self.means.marks):
            return node
        if not self.means.switches(node):
            return self.means.name_for(node)
        assert self.means.chain
        values = tuple(self.means.name_for(node, r) for r in range(len(self.means.chain)))
        name = values[0].name.replace(" in regime 1", "")
        return self.switched.setdefault(name, Switched(symbol(name), values)).symbol

    def log_mean(self, jump: Jump, j: int, state: str) -> Node | None:
        """The mean of ln(after/before) for species j at a random jump, if simple, or else None."""
        share = share_of(jump.effects[j], state, self.varying) if jump.rate else None
        # This mean only serves to make measured rates less noisy, which is not worth an integral in
        # several dimensions.
        if not share or sum(mark.law != "choice" for mark in used_by(share, jump.marks)) > 1:
            return None
        return self._mean(Node("log", (Node("+", (ONE, share)),)))

    def mean_effect(self, effect: Node) -> Node:
        if (terms := self._separated(effect)) is None:
            return self._by_gauss_rule(effect)
        return added([times(self._mean(drawn), rest) for drawn, rest in terms])

    def _separated(self, node: Node) -> Separated | None:
        """The expression as products in which marks and varying names are apart, or None."""
        if not used_by(node, self.means.marks):
            return [(ONE, node)]
        whole = [(node, ONE)] if self.varying.isdisjoint(names(node)) else None
        if node.op not in ("+", "-", "neg", "*", "/"):
            return whole
        first, last = self._separated(node.args[0]), self._separated(node.args[-1])
        if first is None or last is None or (node.op == "/" and len(last) > 1):
            if node.op == "/" and first and self.varying.isdisjoint(names(node.args[1])):
                return [(Node("/", (drawn, node.args[1])), rest) for drawn, rest in first]
            return whole
        if node.op in ("*", "/"):
            pairs = ((a, b) for a in first for b in last)
            return [(times(a[0], b[0], node.op), times(a[1], b[1], node.op)) for a, b in pairs]
        if node.op != "+":
            last = [(drawn, Node("neg", (rest,))) for drawn, rest in last]
        return last if node.op == "neg" else first + last

    def _by_gauss_rule(self, effect: Node) -> Node:
        """The mean of an effect that has a mark and a state inside one function."""
        marks = used_by(effect, self.means.marks)
        smooth = [mark for mark in marks if mark.law != "choice"]
        rule = list(outcomes(marks, RULE))
        known = dict.fromkeys(self.varying, 1.0) | {k: v or 1.0 for k, v in self.defaults.items()}
        meanings = self.means.chain.meanings(0) if self.means.chain else {}
        checks = [
            [
                evaluate(substitute(times(chance, substitute(effect, drawn)), meanings), known)
                for chance, drawn in candidate
            ]
            for candidate in (rule, outcomes(marks, FINER_RULE))
        ]
        agree = abs(sum(checks[0]) - sum(checks[1])) <= AGREEMENT * np.abs(checks[1]).sum()
        if not agree or any(part.op in KINKS and used_by(part, smooth) for part in walk(effect)):
            raise ExpressionError(
                f"its mean over {' and '.join(mark.symbol.name for mark in marks)} cannot be "
                "worked out accurately, as a mark and a state are inside one function. Set "
                "compensated: false, and subtract the rate times that mean in the drift yourself."
            )
        return added([times(chance, substitute(effect, drawn)) for chance, drawn in rule])

    def compensated(self, drift: Node, jump: Jump, j: int) -> Node:
        if jump.effects[j] == ZERO:
            return drift
        return Node("-", (drift, times(jump.frequency, self.mean_effect(jump.effects[j]))))
