"""The laws of marks, and means over them."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecoepi import limits
from ecoepi.model.expression import (
    ONE,
    ExpressionError,
    Node,
    added,
    evaluate,
    names,
    number,
    substitute,
    symbol,
    terms_of,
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
# values that the engine can draw, and the places at which a mean's integral is cut into parts.
DRAWN = {"uniform": (0.0, 1.0), "normal": (-7.5, 7.5), "exponential": (0.0, 36.8)}
CUTS = {
    "uniform": (0.0, 1.0),
    "normal": (-37.0, -7.5, 0.0, 7.5, 37.0),
    "exponential": (0.0, 4.0, 36.8, 700.0),
}
MOST_DIMENSIONS = 3  # of one integral
DIGITS = 12  # of a mean; the rest could differ between machines, and so miss the cache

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
    """The probability and the value of each."""
    weights = mark.arguments[1::2]
    shares = [Node("/", (weight, added(weights))) for weight in weights]
    return list(zip(shares, mark.arguments[::2], strict=True))


def as_drawn(mark: Mark, draw: Node) -> Node:
    """From a standard normal draw for a normal mark, and from a uniform one for any other."""
    if mark.law == "exponential":
        return from_standard(mark, Node("neg", (Node("log", (draw,)),)))
    if mark.law != "choice":
        return from_standard(mark, draw)
    weights, values = mark.arguments[1::2], mark.arguments[::2]
    place = times(draw, added(weights))
    passed = [Node("step", (Node("-", (place, added(weights[:i]))),)) for i in range(len(values))]
    picked = [Node("-", pair) for pair in itertools.pairwise(passed)] + passed[-1:]
    return added([times(value, pick) for value, pick in zip(values, picked, strict=True)])


def _gauss_rule(mark: Mark, count: int) -> list[tuple[Node, Node]]:
    if mark.law == "choice":
        return choices(mark)
    if mark.law == "uniform":
        places, weights = np.polynomial.legendre.leggauss(count)
        places = (places + 1) / 2
    elif mark.law == "normal":
        places, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        places, weights = np.polynomial.laguerre.laggauss(count)
    pairs = zip(weights / weights.sum(), places, strict=True)
    return [(number(weight), from_standard(mark, number(place))) for weight, place in pairs]


def used_by(node: Node, marks: Sequence[Mark]) -> list[Mark]:
    used = names(node)
    return [mark for mark in marks if mark.symbol.name in used]


def outcomes(marks: Sequence[Mark], count: int) -> Iterator[Outcome]:
    """Gauss's rule for means over some marks, with about `count` values for one mark alone."""
    each = max(2, round(count ** (1 / max(len(marks), 1) ** 0.5)))
    for picks in itertools.product(*(_gauss_rule(mark, each) for mark in marks)):
        chance = functools.reduce(times, (share for share, _ in picks), ONE)
        yield chance, {m.symbol.name: value for m, (_, value) in zip(marks, picks, strict=True)}


def mean_over(node: Node, marks: Sequence[Mark]) -> float:
    """Of an expression of marks alone, whose laws hold only numbers. NaN if it has none."""
    with np.errstate(all="ignore"):
        # Terms with different marks are far quicker apart.
        terms = terms_of(node) if len(used_by(node, marks)) > 1 else [node]
        total = sum(_mean(term, tuple(used_by(term, marks))) for term in terms)
    return float(f"{total:.{DIGITS}g}")


@functools.lru_cache(2**16)
def _mean(node: Node, marks: tuple[Mark, ...]) -> float:
    if not marks:
        return float(evaluate(node, {}))
    for mark in (mark for mark in marks if mark.law == "choice"):
        others = tuple(other for other in marks if other is not mark)
        shares = [(float(evaluate(share, {})), value) for share, value in choices(mark)]
        parts = (
            share * _mean(substitute(node, {mark.symbol.name: value}), others)
            for share, value in shares
            if share != 0
        )
        return sum(parts)
    return _integral(node, marks) if len(marks) <= MOST_DIMENSIONS else math.nan


def _integral(node: Node, marks: tuple[Mark, ...]) -> float:
    from scipy.integrate import cubature

    node = substitute(node, {m.symbol.name: from_standard(m, m.symbol) for m in marks})
    least, greatest = np.array([DRAWN[mark.law] for mark in marks]).T

    def integrand(places: np.ndarray) -> np.ndarray:
        values = evaluate(node, {m.symbol.name: z for m, z in zip(marks, places.T, strict=True)})
        # What is not defined where no mark is ever drawn does not matter.
        never = ((places < least) | (places > greatest)).any(axis=1)
        values = np.where(never & np.isnan(values), 0.0, values)
        for mark, z in zip(marks, places.T, strict=True):
            if mark.law != "uniform":
                normal = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                values = values * (normal if mark.law == "normal" else np.exp(-z))
        return values

    shares = np.random.default_rng(0).uniform(size=(256, len(marks)))
    sample = integrand(least + shares * (greatest - least))
    if not np.isfinite(sample).all():
        return float(sample.sum())
    size = float(np.abs(sample).mean() * np.prod(greatest - least))
    for i, mark in enumerate(marks):
        for end in {CUTS[mark.law][0], CUTS[mark.law][-1]} - set(DRAWN[mark.law]):
            place = np.full((1, len(marks)), 0.5)
            place[0, i] = end
            if abs(far := integrand(place)[0]) > 1e-10 * size:
                return math.copysign(math.inf, far)
    total, tolerance = 0.0, size * 10.0 ** -(DIGITS + 1 - 3 * (len(marks) - 1))
    for box in itertools.product(*(itertools.pairwise(CUTS[mark.law]) for mark in marks)):
        low, high = np.array(box).T
        found = cubature(integrand, low, high, rtol=1e-13, atol=tolerance, max_subdivisions=300)
        total += float(found.estimate) if found.error <= 1e-6 * size else math.nan
    return 0.0 if abs(total) < tolerance else total
