"""What a model may have besides drift and Brownian noise: jumps, pulses, regimes and delays."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from ecoepi.model.expression import ONE, Node

Parts = TypeVar("Parts")


@dataclass(frozen=True)
class Mark:
    """A number that is drawn anew at each jump. `marks.py` has the laws."""

    symbol: Node
    law: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True)
class Jump:
    """A sudden change of the states.

    It comes either at random times, with a `rate`, or as a *pulse*, at the time `first` and then at
    intervals of `every`.
    """

    marks: tuple[Mark, ...] = ()
    rate: Node | None = None
    every: Node | None = None
    first: Node | None = None
    effects: tuple[Node, ...] = ()  # what it adds to each state
    # For each species, the mean of ln(after/before), where that is simple to work out.
    log_means: tuple[Node | None, ...] = ()

    @property
    def frequency(self) -> Node:
        if self.rate:
            return self.rate
        assert self.every
        return Node("/", (ONE, self.every))


@dataclass(frozen=True)
class Switched:
    """A name with a value for each regime."""

    symbol: Node
    values: tuple[Node, ...]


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
        return {own.symbol.name: own.values[regime] for own in self.switched}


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
        own = (field.name for field in dataclasses.fields(parts))
        return dataclasses.replace(parts, **{k: mapped(getattr(parts, k), change) for k in own})
    return parts


def nodes_in(parts: object) -> Iterator[Node]:
    found: list[Node] = []
    mapped(parts, found.append)
    return iter(found)
