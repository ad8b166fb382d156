"""What a model may have besides drift and Brownian noise: jumps, pulses, regimes and delays.

A jump's *marks* are the numbers that are drawn anew each time. The regimes follow a Markov chain.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ecoepi import limits
from ecoepi.expressions import tree
from ecoepi.expressions.tree import ExpressionError, Node, symbol

Parts = TypeVar("Parts")


@dataclass(frozen=True)
class Mark:
    """A number that is drawn anew at each jump."""

    symbol: Node
    law: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True)
class Jump:
    """A sudden change of the states.

    It comes either at random times, with a `rate`, or as a *pulse*. Pulses come at the time `first`
    and then at intervals of `every`, or else at listed `times`.
    """

    frequency: Node  # the mean number in a unit of time
    marks: tuple[Mark, ...] = ()
    rate: Node | None = None
    every: Node | None = None
    first: Node | None = None
    times: tuple[Node, ...] = ()
    effects: tuple[Node, ...] = ()  # what it adds to each state
    # For each species, the mean of ln(after/before), where that is simple to work out.
    log_means: tuple[Node | None, ...] = ()
    # Only a reaction has this. It is 1 where the reaction can happen, and 0 where it must wait.
    gate: Node | None = None


@dataclass(frozen=True)
class Switched:
    """A name with a value for each regime. With a `lag`, the regime is that of so long ago."""

    symbol: Node
    values: tuple[Node, ...]
    lag: Node | None = None


@dataclass(frozen=True)
class Chain:
    """The Markov chain of a model's regimes, and the values that switch with it."""

    generator: tuple[tuple[Node, ...], ...]
    start: Node  # counting from 1
    switched: tuple[Switched, ...]

    def __len__(self) -> int:
        return len(self.generator)

    def meanings(self, regime: int) -> dict[str, Node]:
        """The value of each switched name in one regime. Regimes count from 0 here."""
        return {switched.symbol.name: switched.values[regime] for switched in self.switched}


@dataclass(frozen=True)
class Delay:
    """A delayed value: `symbol` stands for the state with the number `state`, at t - `lag`."""

    symbol: Node
    state: int
    lag: Node


def mapped(parts: Parts, change: Callable[[Node], Any]) -> Parts:
    """The same tuples and dataclasses, with every expression in them changed."""
    if isinstance(parts, Node):
        return change(parts)
    if isinstance(parts, tuple):
        return tuple(mapped(part, change) for part in parts)  # type: ignore[return-value]
    if dataclasses.is_dataclass(parts) and not isinstance(parts, type):
        field_names = (field.name for field in dataclasses.fields(parts))
        return dataclasses.replace(
            parts, **{k: mapped(getattr(parts, k), change) for k in field_names}
        )
    return parts


def nodes_in(parts: object) -> Iterator[Node]:
    found: list[Node] = []
    mapped(parts, found.append)
    return iter(found)


def reachable(links: np.ndarray) -> np.ndarray:
    """Over (..., i, j): whether j is i itself, or some route of links leads from i to j.

    Any entry of `links` that is not 0 is a link.
    """
    reaches = (links != 0) | np.eye(links.shape[-1], dtype=bool)
    for _ in range(links.shape[-1].bit_length()):
        reaches = reaches @ reaches
    return reaches


LAWS = {
    "uniform": "uniform(low, high)",
    "normal": "normal(mean, sd)",
    "exponential": "exponential(mean)",
    "choice": "choice(value1, weight1, value2, weight2, ...)",
}
# A mark is a shifted and stretched standard one. These are the least and the greatest standard
# values that the solver can draw.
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
        return tree.times(first, standard)
    stretch = Node("-", (last, first)) if mark.law == "uniform" else last
    return Node("+", (first, tree.times(stretch, standard)))


def choices(mark: Mark) -> list[tuple[Node, Node]]:
    """The probability and the value of each option of a mark whose law is choice."""
    weights = mark.arguments[1::2]
    shares = [Node("/", (weight, tree.added(weights))) for weight in weights]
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
    place = tree.times(draw, tree.added(weights))
    passed = [
        Node("step", (Node("-", (place, tree.added(weights[:i]))),)) for i in range(len(values))
    ]
    picked = [Node("-", pair) for pair in itertools.pairwise(passed)] + passed[-1:]
    return tree.added([tree.times(value, pick) for value, pick in zip(values, picked, strict=True)])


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
    return [
        (tree.number(weight), from_standard(mark, tree.number(place))) for weight, place in pairs
    ]


def used_by(node: Node, marks: Sequence[Mark]) -> list[Mark]:
    used = tree.names(node)
    return [mark for mark in marks if mark.symbol.name in used]


def outcomes(marks: Sequence[Mark], count: int) -> Iterator[Outcome]:
    """The outcomes of a Gauss rule for taking means over some marks.

    One continuous mark gets `count` values. Several get fewer each, as every combination is an
    outcome.
    """
    each = max(2, round(count ** (1 / max(len(marks), 1) ** 0.5)))
    for picks in itertools.product(*(_gauss_rule(mark, each) for mark in marks)):
        chance = functools.reduce(tree.times, (share for share, _ in picks), tree.ONE)
        yield chance, {m.symbol.name: value for m, (_, value) in zip(marks, picks, strict=True)}


def generators(chain: Chain, values: Mapping[str, Any]) -> np.ndarray:
    """The generator matrices as they are written, over (..., regime, next regime)."""
    entries = np.broadcast_arrays(
        *(tree.evaluate(q, values) for row in chain.generator for q in row)
    )
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, len(chain), len(chain))


def rates_between(chain: Chain, values: Mapping[str, Any]) -> np.ndarray:
    """The generator matrices with 0 on the diagonal, over (..., regime, next regime)."""
    return np.where(np.eye(len(chain), dtype=bool), 0.0, generators(chain, values))


def stationary_law(rates: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """The long-run share of each regime, over (..., regime), or NaN if the law is not unique.

    If a `start` is given, only the regimes that it can lead to count. The method is that of
    Grassmann, Taksar and Heyman (1985). It never subtracts, so a rare regime keeps its digits.
    """
    shape, count = rates.shape[:-1], rates.shape[-1]
    rates = rates.reshape(-1, count, count)
    reaches, each = reachable(rates > 0), np.arange(len(rates))
    met = np.ones((len(rates), count), bool) if start is None else reaches[each, start.ravel()]
    lasting = (reaches | ~met[..., None]).all(axis=1)  # those to which every regime leads
    order = np.argsort(~lasting, axis=1, kind="stable")
    rates = (rates * lasting[..., None])[each[:, None, None], order[..., None], order[:, None]]
    for k in range(count - 1, 0, -1):
        leaving = rates[:, k, :k].sum(axis=1, keepdims=True)
        rates[:, :k, k] /= np.where(leaving > 0, leaving, 1.0)
        rates[:, :k, :k] += rates[:, :k, k, None] * rates[:, None, k, :k]
    weights = np.ones((len(rates), count))
    for k in range(1, count):
        weights[:, k] = (weights[:, :k] * rates[:, :k, k]).sum(axis=1)
    law = np.empty_like(weights)
    law[each[:, None], order] = weights / weights.sum(axis=1, keepdims=True)
    return np.where(lasting.any(axis=1, keepdims=True), law, np.nan).reshape(shape)


def mixing_rate(rates: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Over (point,): how fast the chain forgets its start. It is 0 if it never does."""
    met = reachable(rates > 0)[np.arange(len(rates)), start]
    generator = rates - np.eye(rates.shape[1]) * rates.sum(axis=2, keepdims=True)
    decays = np.sort(-np.linalg.eigvals(generator * met[..., None] * met[:, None]).real, axis=1)
    # Each regime that is never met gives a 0, and so does the stationary law.
    decays = np.pad(decays, [(0, 0), (0, 1)], constant_values=np.inf)
    slowest = decays[np.arange(len(rates)), (~met).sum(axis=1) + 1]
    return np.where(np.isnan(stationary_law(rates, start)[:, 0]), 0.0, np.maximum(slowest, 0.0))
