"""Write out a model's definitions and functions where they are used.

An argument of a function, or the variable of an integral, gets a name that no user can type. So it
cannot be mistaken for a state or parameter that is spelled the same.
"""

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ecoepi.expressions import advice, tree
from ecoepi.expressions.notation import NAME, Words
from ecoepi.expressions.parse import CONSTANTS
from ecoepi.expressions.tree import ExpressionError, Node

SIGNATURE = re.compile(rf"({NAME.pattern}) ?\( ?({NAME.pattern}(?: ?, ?{NAME.pattern})*) ?\)")
Scope = Mapping[str, Node]  # the local names, as typed, with their symbols


def signature_of(key: str) -> tuple[str, list[str]]:
    """The name and the arguments in a key such as f(x, y). Any other key is a name alone."""
    match = SIGNATURE.fullmatch(key)
    return (match[1], NAME.findall(match[2])) if match else (key, [])


def is_local(name: str) -> bool:
    return "#" in name


def free_names(node: Node) -> list[str]:
    """The names that an expression uses, apart from the variables of its integrals and roots."""
    if node.op in tree.BINDERS:
        body, variable, *ends = node.args
        inner = [name for name in free_names(body) if name != variable.name]
        return list(dict.fromkeys([*inner, *(name for end in ends for name in free_names(end))]))
    inner = [name for arg in node.args for name in free_names(arg)]
    return [node.name] if node.name else list(dict.fromkeys(inner))


@dataclass(frozen=True)
class Meaning:
    """What a definition stands for. A function also has the local names of its arguments."""

    body: Node
    arguments: tuple[str, ...] = ()


class Definitions:
    def __init__(self, words: Words, states: Collection[str]) -> None:
        self.words, self.varying = words, {*states, "t"}
        self.meanings = {k: Meaning(v) for k, v in CONSTANTS.items() if k not in words.own}
        self.numbers = itertools.count()

    def local(self, name: str) -> Node:
        return tree.symbol(f"{name}#{next(self.numbers)}")

    def written_out(self, node: Node, scope: Scope, ranging: Scope | None = None) -> Node:
        """The expression with each definition and each call of a user's function expanded.

        An enclosing integral or root may take a state or t as its variable. `ranging` maps such
        names to their local symbols, which replace them inside definitions too.
        """
        ranging = ranging or {}
        if node.name:
            known = node.name in self.meanings and node.name not in scope
            return self._body(node.name, ranging) if known else scope.get(node.name, node)
        if node.op in tree.BINDERS:
            body, variable, *ends = node.args
            bound = {variable.name: self.local(variable.name)}
            inner = {**ranging, **bound} if variable.name in self.varying else ranging
            body = self.written_out(body, {**scope, **bound}, inner)
            ends = [self.written_out(end, scope, ranging) for end in ends]
            return Node(node.op, (body, bound[variable.name], *ends))
        if not node.args:
            return node
        first = node.args[0]
        if node.op == "call":
            values = [self.written_out(arg, scope, ranging) for arg in node.args[1:]]
            if first.name not in self.meanings:  # it uses itself, which is reported as a name
                return first
            given = zip(self.meanings[first.name].arguments, values, strict=True)
            return tree.substitute(self._body(first.name, ranging), dict(given))
        args = tuple(self.written_out(arg, scope, ranging) for arg in node.args)
        if node.op == "at" and "t" not in tree.names(args[1]):
            return self._at_any_time(node, args[1], scope)
        if node.op == "^" and first.name == "e" and "e" not in (*self.words.own, *scope):
            return Node("exp", args[1:])
        if node.op == "tan":  # so that seasons and kernels need to know only sin and cos
            return Node("/", (Node("sin", args), Node("cos", args)))
        return Node(node.op, args)

    def _body(self, name: str, ranging: Scope) -> Node:
        body = self.meanings[name].body
        return tree.substitute(body, ranging) if ranging else body

    def _at_any_time(self, node: Node, time: Node, scope: Scope) -> Node:
        """Expand beta(u), where beta is a definition that varies with time alone.

        u must be a number, or use a local name. Anything else, such as beta(1 - p), is more likely
        a product, and is refused.
        """
        name, written = node.args[0].name, node.args[1]
        body = self.written_out(node.args[0], scope)
        used = [used for used in tree.names(body) if used in self.varying or "(" in used]
        if used == ["t"] and (any(map(is_local, tree.names(time))) or written.op == "number"):
            return tree.substitute(body, {"t": time})
        raise ExpressionError(advice.on_call(name, [tree.as_text(written)], self.words, ()))
