"""Decide which d is a differential and which a parameter, and bring an equation into that form."""

import re
from collections.abc import Collection, Iterable

from ecoepi.latex.arithmetic import bare, noted
from ecoepi.model.equations import by_differential
from ecoepi.model.expression import Node, symbol, times
from ecoepi.model.words import CIRCLE

BROWNIAN = re.compile(r"[BW](_\w+)?")
WHITE = re.compile(r"(xi|eta|zeta)(_\w+)?")
# How surely a part of a formula has a differential in each of its terms.
NONE, POSSIBLY, LIKELY, SURELY = range(4)


class Differentials:
    """Resolves the "d?" and "white" nodes of `grammar.py` into differentials or products."""

    def __init__(self, states: Collection[str], defined: Iterable[str]) -> None:
        self.known = {*states, *(name for name in defined if not BROWNIAN.fullmatch(name))}

    def rank(self, node: Node) -> int:
        """How surely each term of a formula has a differential, from NONE to SURELY."""
        if node.op in ("d", "jump"):
            return SURELY
        if node.op == "d?":
            name = node.args[0].name
            if name in self.known:
                return NONE
            return LIKELY if name == "t" or BROWNIAN.fullmatch(name) else POSSIBLY
        if node.op in ("+", "-", "*"):
            return (max if node.op == "*" else min)(map(self.rank, node.args))
        return self.rank(node.args[0]) if node.op in ("/", "neg", "note", CIRCLE) else NONE

    def settled(self, node: Node, wanted: bool) -> Node:
        """Turn each "d?" node into a differential or a product.

        If `wanted`, each term should have a differential. Otherwise none should.
        """
        if node.op == "d?":
            name = node.args[0].name
            if wanted and self.rank(node):
                return Node("d", node.args[:1])
            remark = f"d{name} is read as the parameter d times {name}"
            return noted(self.settled(node.args[1], False), remark)
        if node.op == "white" or not node.args:
            return node
        wants = [wanted and node.op in ("+", "-", "neg", "note", CIRCLE)] * len(node.args)
        if wanted and node.op in ("*", "/"):
            wants[node.op == "*" and self.rank(node.args[1]) >= self.rank(node.args[0])] = True
        args = (self.settled(arg, want) for arg, want in zip(node.args, wants, strict=True))
        return Node(node.op, tuple(args), name=node.name)

    def of_derivative(self, node: Node) -> Node:
        """Turn each way of writing white noise on the right of dx/dt = ... into a "d" node."""
        if node.op == "white":
            return Node("d", node.args)
        if node.op == "/" and _is_dt(bare(node.args[1])) and self.rank(node.args[0]):
            return self.settled(node.args[0], True)
        name = node.args[0].name if node.op in ("d?", "timed") else ""
        if name and name not in self.known:
            if node.op == "timed" and WHITE.fullmatch(name):
                return noted(Node("d", node.args), f"{name}(t) is read as white noise")
            if node.op == "d?" and BROWNIAN.fullmatch(name):
                return noted(Node("d", node.args[:1]), f"d{name} is read as d{name}/dt")
        if not node.args or node.op == "d?":
            return node
        return Node(node.op, tuple(map(self.of_derivative, node.args)), name=node.name)


def _is_dt(node: Node) -> bool:
    return node.op in ("d", "d?") and node.args[0].name == "t"


def in_differential_form(node: Node, noises: Collection[str]) -> Node:
    """Rewrite the right-hand side of dx/dt = ... as (drift)*dt + noise*dB."""
    terms = by_differential(node, set(noises))
    result = None
    for key in sorted(terms, key=bool):
        coefficient, op = terms[key], "+"
        if result and coefficient.op == "neg":
            coefficient, op = coefficient.args[0], "-"
        term = times(coefficient, symbol(key or "dt"))
        result = Node(op, (result, term)) if result else term
    assert result
    return result
