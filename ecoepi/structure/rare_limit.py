"""What is left of the equations when some species are infinitely rare.

A species of *rarity* n has the size eps^n for an infinitesimal eps, and only the leading power of
eps counts in each sum. The *residents* have rarity 0. A rare species is *passive* if, in that
limit, it appears in no resident's equation and in no rare species' rates per capita, not even its
own. Its parameters cannot move the residents, so points that differ only in those can share a run.
Where that cannot be proved from the form of the equations, there is no limit, and nothing is
shared.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.expressions import tree
from ecoepi.expressions.functions import KINKS, SMOOTH
from ecoepi.expressions.polynomials import Expansion, Polynomial
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.dynamics import Dynamics

CONSTANT = -1  # in place of a state's number


@dataclass(frozen=True)
class RareLimit:
    # For each passive species, the part of the drift of its logarithm that is constant or is
    # proportional to one resident: the coefficient of CONSTANT, and that of each such state.
    linear: Mapping[int, Mapping[int, Node]]
    constant: frozenset[int]  # the passive species whose drift depends on no state and no time
    idle: Sequence[int]  # the parameters that a shared run does not depend on
    divisors: Sequence[Node]  # the limit is right only where none of these is 0

    def holds(self, dynamics: Dynamics, starts: np.ndarray) -> np.ndarray:
        """Over (point,): whether the limit is valid, as every species starts above 0 and no divisor
        is 0 at the start."""
        n, result = dynamics.states, (starts[:, : dynamics.species] > 0).all(axis=1)
        values = dynamics.bind(starts[:, :n].T, starts[:, n:].T, 0.0)
        for divisor in self.divisors:
            result &= np.abs(tree.evaluate(divisor, values)) > 0
        return np.asarray(result)


class _NoLimitError(Exception):
    pass


class _Leader:
    """Finds the leading term of an expression, and its power of eps.

    Terms that cancel make the true power higher. That does no harm except in a divisor.
    """

    def __init__(self, rarity: Sequence[int]) -> None:
        self.powers = {f"x{j}": level for j, level in enumerate(rarity) if level}
        self.divisors: list[Node] = []

    def limit(self, node: Node) -> Node:
        power, term = self.lead(node)
        if power < 0:
            raise _NoLimitError
        return tree.ZERO if power else term

    def lead(self, node: Node) -> tuple[float, Node]:
        if self.powers.keys().isdisjoint(tree.names(node)):
            return 0, node
        if node.name:
            return self.powers[node.name], node
        if node.op in SMOOTH:
            return 0, Node(node.op, tuple(map(self.limit, node.args)))
        parts = list(map(self.lead, node.args))
        (p, a), (q, b) = parts[0], parts[-1]
        if node.op == "neg":
            return p, Node("neg", (a,))
        if node.op in ("+", "-"):
            return min(p, q), Node(
                node.op, (a if p <= q else tree.ZERO, b if q <= p else tree.ZERO)
            )
        if node.op == "^" and _whole_power(node):
            return p * b.number, Node("^", (a, b))
        if node.op == "*":
            return p + q, Node("*", (a, b))
        if node.op == "/" and not tree.has(b, *KINKS):  # with a kink it may be 0 in a whole region
            self.divisors.append(b)
            return p - q, Node("/", (a, b))
        raise _NoLimitError


def _whole_power(node: Node) -> bool:
    power = node.args[1]
    return power.op == "number" and power.number > 0 and power.number.is_integer()


def _not_polynomial(node: Node) -> Iterator[str]:
    """The names that stand in a divisor or inside a function."""
    if node.op in ("+", "-", "*", "neg") or (node.op == "^" and _whole_power(node)):
        for arg in node.args:
            yield from _not_polynomial(arg)
    elif node.op == "/":
        yield from _not_polynomial(node.args[0])
        yield from tree.names(node.args[1])
    elif node.args:
        yield from tree.names(node)


@functools.lru_cache(256)
def rare_limit(dynamics: Dynamics, rarity: tuple[int, ...]) -> RareLimit | None:
    """The limit of the equations, or None if none can be proved.

    `rarity` has a number for each species, like one row of the `rarity` of `solver.integrate`.
    """
    try:
        return None if dynamics.processes else _limit(dynamics, rarity)
    except (_NoLimitError, ExpressionError):
        return None


def _limit(dynamics: Dynamics, rarity: tuple[int, ...]) -> RareLimit:
    leader, expansion, equations = _Leader(rarity), Expansion(), []
    rare = [j for j, level in enumerate(rarity) if level]
    for j, (drift, noises) in enumerate(zip(dynamics.drift, dynamics.diffusion, strict=True)):
        size = tree.symbol(f"x{j}") if j in rare else tree.ONE
        f, *g = (
            u if u == tree.ZERO else leader.limit(tree.times(u, size, "/"))
            for u in (drift, *noises)
        )
        if j in rare:  # Ito's formula for ln x
            f = Node(
                "-", (f, tree.times(tree.number(0.5), tree.added([tree.times(u, u) for u in g])))
            )
        equations.append(list(map(expansion.expand, (f, *g))))

    def used(*polynomials: Polynomial) -> set[str]:
        atoms = {
            atom for polynomial in polynomials for product in polynomial for atom, _ in product
        }
        return set(tree.names(*(expansion.atoms[atom] for atom in atoms)))

    present = used(*(polynomial for equation in equations for polynomial in equation))
    passive = [j for j in rare if f"x{j}" not in present]
    parts = {j: _linear_part(expansion.atoms, equations[j][0], rare) for j in passive}
    needed = used(
        *(
            polynomial
            for j, equation in enumerate(equations)
            if j not in passive
            for polynomial in equation
        ),
        *(rest for _, rest in parts.values()),
    )
    # A shared run sets each idle parameter to almost 0, which is not safe in a divisor or inside a
    # function.
    needed.update(name for node in dynamics.coefficients for name in _not_polynomial(node))
    return RareLimit(
        linear={j: linear for j, (linear, _) in parts.items()},
        constant=frozenset(
            j for j, (linear, rest) in parts.items() if not rest and len(linear) == 1
        ),
        idle=[i for i in range(dynamics.parameters) if f"p{i}" not in needed],
        divisors=leader.divisors,
    )


def _linear_part(
    atoms: Sequence[Node], drift: Polynomial, rare: Sequence[int]
) -> tuple[dict[int, Node], Polynomial]:
    """Split a drift into the coefficients for `RareLimit.linear`, and the remaining terms."""
    terms: dict[int, list[Node]] = {CONSTANT: []}
    rest: Polynomial = {}
    for product, c in drift.items():
        coefficient, varying = tree.number(c), []
        for atom, power in ((atoms[atom], power) for atom, power in product):
            if all(name[0] == "p" for name in tree.names(atom)):
                coefficient = tree.times(coefficient, Node("^", (atom, tree.number(power))))
            else:
                varying.append(atom.name if power == 1 else "")
        if not varying:
            terms[CONSTANT].append(coefficient)
        elif len(varying) == 1 and varying[0][:1] == "x" and int(varying[0][1:]) not in rare:
            terms.setdefault(int(varying[0][1:]), []).append(coefficient)
        else:
            rest[product] = c
    return {state: tree.added(term) for state, term in terms.items()}, rest
