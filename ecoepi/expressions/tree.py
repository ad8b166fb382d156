"""Expression trees, their evaluation with NumPy, and their text as a user would type it."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.expressions.functions import OPERATIONS
from ecoepi.tolerances import ROUNDING

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC: dict[str, Callable[..., Any]] = {"and": np.logical_and, "or": np.logical_or}
# These functions bind a variable. Their arguments are an expression, its variable, and the two ends
# of that variable's range.
BINDERS = ("integral", "root")


class ExpressionError(ValueError):
    """A mistake in one expression. The caller adds its place in the file."""


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operator, comparison or function with its arguments."""

    op: str
    args: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)
    _hash: int = field(init=False, compare=False, repr=False)  # kept, as trees are often keys

    __array_ufunc__ = None  # so that NumPy's numbers leave the operators below to a node

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Another process hashes text differently, so it must work the hash out for itself."""
        return Node, (self.op, self.args, self.number, self.name)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.op, self.args, self.number, self.name)))
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))
        if self.size > limits.EXPRESSION_SIZE or self.depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(
                f"too long: with definitions written out, an expression may have "
                f"{limits.EXPRESSION_SIZE:,} parts and {limits.EXPRESSION_DEPTH} operations "
                "in a row. Simplify it."
            )

    # These operators leave out what is plainly needless, such as a term 0 or a factor 1.
    def __neg__(self) -> "Node":
        if self.op == "number":
            return number(0 - self.number)
        return self.args[0] if self.op == "neg" else Node("neg", (self,))

    def __add__(self, other: "Node | float") -> "Node":
        if ZERO in (self, other := as_node(other)):
            return other if self == ZERO else self
        return Node("-", (self, -other)) if _is_negated(other) else Node("+", (self, other))

    def __mul__(self, other: "Node | float") -> "Node":
        if ZERO in (self, other := as_node(other)):
            return ZERO
        if _is_negated(self) or _is_negated(other):
            return -(-self * other if _is_negated(self) else self * -other)
        if self.op == "/" and self.args[0] == ONE:
            return other / self.args[1]
        return times(self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return -(-self / other) if _is_negated(self) else times(self, as_node(other), "/")

    def __pow__(self, other: "Node | float") -> "Node":
        return times(self, as_node(other), "^")

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -other

    def __radd__(self, other: float) -> "Node":
        return number(other) + self

    def __rsub__(self, other: float) -> "Node":
        return number(other) - self

    def __rmul__(self, other: float) -> "Node":
        return number(other) * self

    def __rtruediv__(self, other: float) -> "Node":
        return number(other) / self

    def __rpow__(self, other: float) -> "Node":
        return number(other) ** self


def _is_negated(node: Node) -> bool:
    return node.op == "neg" or node.number < 0


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


def number(value: float) -> Node:
    return Node("number", number=float(value))


def symbol(name: str) -> Node:
    return Node("name", name=name)


ZERO, ONE, PI = number(0), number(1), number(math.pi)
INFINITY = Node("inf", number=math.inf)  # a deliberate inf, unlike an overflow such as 1e999


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (part := pending.pop())
        pending.extend(reversed(part.args))


def names(*nodes: Node) -> list[str]:
    """The names used, in order of first appearance."""
    return list(dict.fromkeys(part.name for node in nodes for part in walk(node) if part.name))


def has(node: Node, *ops: str) -> bool:
    return any(part.op in ops for part in walk(node))


def substitute(node: Node, meanings: Mapping[str, Node]) -> Node:
    if not node.args:
        return meanings.get(node.name, node)
    return Node(node.op, tuple(substitute(arg, meanings) for arg in node.args))


def rewrite(node: Node, op: str, rule: Callable[[Node], Node]) -> Node:
    """Replace each part with that operation by what the rule makes of it, the innermost first."""
    if node.args:
        node = Node(node.op, tuple(rewrite(arg, op, rule) for arg in node.args))
    return rule(node) if node.op == op else node


def times(left: Node, right: Node, op: str = "*") -> Node:
    """A product, a quotient or a power, without a needless 1."""
    if right == ONE:
        return left
    return right if left == ONE and op == "*" else Node(op, (left, right))


def added(terms: Sequence[Node]) -> Node:
    """The sum of the terms, as a balanced tree, so that a long sum is not a deep one."""
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    return Node("+", (added(terms[: len(terms) // 2]), added(terms[len(terms) // 2 :])))


def terms_of(node: Node, negated: bool = False) -> Iterator[Node]:
    """The terms of a sum. A term that is subtracted comes wrapped in a "neg" node."""
    if node.op in ("+", "-"):
        yield from terms_of(node.args[0], negated)
        yield from terms_of(node.args[1], negated != (node.op == "-"))
    elif node.op == "neg":
        yield from terms_of(node.args[0], not negated)
    else:
        yield Node("neg", (node,)) if negated else node


def prefix_form(node: Node) -> str:
    """An unambiguous text of the tree, for hashing."""
    if not node.args:
        return node.name or repr(node.number)
    return f"({node.op} {' '.join(map(prefix_form, node.args))})"


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """IEEE arithmetic without warnings: 1/0 is inf, 0/0 is NaN, and no comparison holds of NaN."""
    with np.errstate(all="ignore"):
        return _evaluate(node, values)


def _evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if not node.args:
        return np.asarray(values[node.name] if node.name else node.number, dtype=float)
    args = [_evaluate(arg, values) for arg in node.args]
    if node.op in COMPARISONS:
        # On a grid, r < sigma^2/2 often holds with equality; rounding must not decide it.
        left, right = args
        left = np.where(np.isclose(left, right, rtol=ROUNDING, atol=0), right, left)
        return COMPARISONS[node.op](left, right) & ~np.isnan(left) & ~np.isnan(right)
    return (
        functools.reduce(LOGIC[node.op], args) if node.op in LOGIC else OPERATIONS[node.op](*args)
    )


def _is_plain_number(node: Node) -> bool:
    return all(part.op in ("number", *OPERATIONS) for part in walk(node))


def check_numbers(node: Node, power: float = 1.0) -> None:
    """Refuse constants that are not finite, and exponents beyond the limit."""
    if _is_plain_number(node):
        if not np.isfinite(evaluate(node, {})):
            raise ExpressionError(
                "has a constant that is not a finite number. "
                "Look for a division by zero or a huge exponent."
            )
        return
    if node.op == "^" and _is_plain_number(node.args[1]):
        check_numbers(node.args[1])
        power *= max(1.0, abs(float(evaluate(node.args[1], {}))))
        if power > limits.EXPONENT:
            raise ExpressionError(f"has an exponent above {limits.EXPONENT}. Lower it.")
    for arg in node.args:
        check_numbers(arg, power)


@np.errstate(all="ignore")
def gross_size(node: Node, known: Mapping[str, Any], thresholds: Mapping[str, Node]) -> Any:
    """What an expression would amount to if none of its terms cancelled."""
    if node.name in thresholds:
        return gross_size(thresholds[node.name], known, thresholds)
    if node.op not in ("+", "-", "neg", "*", "/"):
        return np.abs(evaluate(node, known))
    first = gross_size(node.args[0], known, thresholds)
    if node.op in ("neg", "/"):
        return first / np.abs(evaluate(node.args[1], known)) if node.op == "/" else first
    second = gross_size(node.args[1], known, thresholds)
    return first * second if node.op == "*" else first + second


STRENGTH = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 2, "^": 3}


def as_text(node: Node) -> str:
    if not node.args:
        return node.name.partition("#")[0] or _numeral(node.number)
    if node.op in ("call", "at"):
        return f"{as_text(node.args[0])}({', '.join(map(as_text, node.args[1:]))})"
    if node.op not in STRENGTH:
        return f"{node.op.partition('#')[0]}({', '.join(map(as_text, node.args))})"
    strength = STRENGTH[node.op]
    if node.op == "neg":
        return "-" + _operand(node.args[0], 2)
    left, right = node.args
    # A minus sign at the very start needs no brackets, except before a power.
    first = _operand(left, 4 if node.op == "^" else 1 if left.op == "neg" else strength)
    if node.op == "*" and left.op == "/":  # a reader could take a/b*c for a/(b*c)
        first = f"({first})"
    return first + (f" {node.op} " if strength == 1 else node.op) + _operand(right, strength + 1)


def _numeral(value: float) -> str:
    text = "pi" if value == PI.number else repr(value).removesuffix(".0")
    return f"({text})" if value < 0 else text


def _operand(node: Node, least: int) -> str:
    return f"({as_text(node)})" if STRENGTH.get(node.op, 4) < least else as_text(node)
