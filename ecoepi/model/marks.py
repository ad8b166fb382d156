"""The probability laws of *marks*, which are the numbers that are drawn anew at each jump."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ecoepi import limits
from ecoepi.model.expression import (
    ONE,
    ExpressionError,
    Node,
    added,
    names,
    number,
    symbol,
    times,
)
from ecoepi.model.processes import Mark

LAWS = {
    "uniform": "uniform(low, high)",
    "normal": "normal(mean, sd)",
    "exponential": "exponential(mean)",
    "choice": "choice(value1, weight1, value2, weight2, ...)",
}
# A mark is a shifted and stretched standard one. These are the least and the greatest standard
# values that the engine can draw.
DRAWN = {"uniform": (0.0, 1.0), "normal": (-7.5, 7.5), "exponential": (0.0, 36.8)}

Outcome = tuple[Node, dict[str, Node]]  # a probability, and the value of each mark


def read_law(name: str, node: Node) -> Mark:
    if node.op not in LAWS:
        raise ExpressionError(f"a mark is one of {', '.join(LAWS.values())}.")
    count = len(node.args)
    if count % 2 if node.op == "choice" else count != LAWS[node.op].count(",") + 1:
        raise ExpressionError(f"write this law as {LAWS[node.op]}.")
    if count > 2 * limits.CHOICES:
        raise ExpressionError(f"a choice may have {limits.CHOICES} values at most.")
    return Mark(symbol(name), node.op, node.args)


def from_standard(mark: Mark, standard: Node) -> Node:
    first, last = mark.arguments[0], mark.arguments[-1]
    if mark.law == "exponential":
        return times(first, standard)
    stretch = Node("-", (last, first)) if mark.law == "uniform" else last
    return Node("+", (first, times(stretch, standard)))


def choices(mark: Mark) -> list[tuple[Node, Node]]:
    """The probability and the value of each option of a mark whose law is choice."""
    weights = mark.arguments[1::2]
    shares = [Node("/", (weight, added(weights))) for weight in weights]
    return list(zip(shares, mark.arguments[::2], strict=True))


def as_drawn(mark: Mark, draw: Node) -> Node:
    """The mark as an expression of one random `draw`.

    The draw is standard normal for a normal mark, and uniform on (0, 1) for any other.
    """
    if mark.law == "exponential":
        return from_standard(mark, Node("neg", (Node("log", (draw,)),)))
    if mark.law != "choice":
        return from_standard(mark, draw)
    weights, values = mark.arguments[1::2], mark.arguments[::2]
    place = times(draw, added(weights))
    passed = [Node("step", (Node("-", (place, added(weights[:i]))),)) for i in range(len(values))]
    picked = [Node("-", pair) for pair in itertools.pairwise(passed)] + passed[-1:]
    return added([times(value, pick) for value, pick in zip(values, picked, strict=True)])


@functools.cache
def standard_rule(law: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the standard values of Gauss's rule."""
    if law == "uniform":
        places, weights = np.polynomial.legendre.leggauss(count)
        places = (places + 1) / 2
    elif law == "normal":
        places, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        places, weights = np.polynomial.laguerre.laggauss(count)
    return weights / weights.sum(), places


def _gauss_rule(mark: Mark, count: int) -> list[tuple[Node, Node]]:
    if mark.law == "choice":
        return choices(mark)
    pairs = zip(*standard_rule(mark.law, count), strict=True)
    return [(number(weight), from_standard(mark, number(place))) for weight, place in pairs]


def used_by(node: Node, marks: Sequence[Mark]) -> list[Mark]:
    used = names(node)
    return [mark for mark in marks if mark.symbol.name in used]


def outcomes(marks: Sequence[Mark], count: int) -> Iterator[Outcome]:
    """The outcomes of a Gauss rule for taking means over some marks.

    One continuous mark gets `count` values. Several get fewer each, as every combination is an
    outcome.
    """
    each = max(2, round(count ** (1 / max(len(marks), 1) ** 0.5)))
    for picks in itertools.product(*(_gauss_rule(mark, each) for mark in marks)):
        chance = functools.reduce(times, (share for share, _ in picks), ONE)
        yield chance, {m.symbol.name: value for m, (_, value) in zip(marks, picks, strict=True)}
