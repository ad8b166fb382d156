"""Multiply expressions out into products of *atoms*, which are names and whatever is not a
polynomial."""

import functools
from collections import defaultdict
from collections.abc import Hashable

from ecoepi.expressions.tree import Node, evaluate, names
from ecoepi.tolerances import CANCELLED

Product = tuple[tuple[int, int], ...]  # the numbers of some atoms, each with its whole power
Polynomial = dict[Product, float]
MOST_PRODUCTS = 2_000  # a larger polynomial is left as one atom


class Expansion:
    """Expands expressions with one numbering of atoms, so that the results can be compared."""

    def __init__(self) -> None:
        self.numbers: dict[Hashable, int] = {}
        self.atoms: list[Node] = []

    def atom(self, node: Node, key: Hashable, power: int = 1) -> Polynomial:
        if key not in self.numbers:
            self.numbers[key] = len(self.atoms)
            self.atoms.append(node)
        return {((self.numbers[key], power),): 1.0}

    def expand(self, node: Node) -> Polynomial:
        if not names(node):
            return _add([((), float(evaluate(node, {})))])
        if node.name:
            return self.atom(node, node.name)
        parts = list(map(self.expand, node.args))
        if node.op in ("+", "-", "neg"):
            sign = 1.0 if node.op == "+" else -1.0
            first = parts[0].items() if len(parts) == 2 else ()
            return _add([*first, *((product, sign * c) for product, c in parts[-1].items())])
        if node.op == "/":
            parts[1] = self.reciprocal(node.args[1], parts[1])
        if node.op in ("*", "/") and len(parts[0]) * len(parts[1]) <= MOST_PRODUCTS:
            return _multiply(*parts)
        if node.op == "^" and list(parts[1]) == [()] and (n := parts[1][()]).is_integer():
            base = parts[0] if n > 0 else self.reciprocal(node.args[0], parts[0])
            if len(base) ** abs(int(n)) <= MOST_PRODUCTS:
                return functools.reduce(_multiply, [base] * abs(int(n)))
        keys = [frozenset(part.items()) for part in parts]
        return self.atom(
            node, (node.op, frozenset(keys) if node.op in ("min", "max") else (*keys,))
        )

    def reciprocal(self, node: Node, value: Polynomial) -> Polynomial:
        if len(value) != 1:
            return self.atom(node, frozenset(value.items()), -1)
        ((product, c),) = value.items()
        return {tuple((atom, -power) for atom, power in product): 1 / c}


def _add(terms: list[tuple[Product, float]]) -> Polynomial:
    alike = defaultdict(list)
    for product, c in terms:
        alike[product].append(c)
    return {p: sum(cs) for p, cs in alike.items() if abs(sum(cs)) > CANCELLED * max(map(abs, cs))}


def _multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    def merged(left: Product, right: Product) -> Product:
        powers = dict(left)
        for atom, power in right:
            powers[atom] = powers.get(atom, 0) + power
        return tuple(sorted(item for item in powers.items() if item[1]))

    return _add([(merged(p, q), c * d) for p, c in a.items() for q, d in b.items()])
