"""What is followed along the paths besides the states, without affecting them."""

from dataclasses import dataclass

from ecoepi.expressions.tree import Node


@dataclass(frozen=True)
class Comparison:
    """It holds where its margin is below 0, and at 0 too unless it is strict."""

    margin: Node
    is_strict: bool
    holds_if_undefined: bool = False

    @property
    def opposite(self) -> "Comparison":
        return Comparison(-self.margin, not self.is_strict, not self.holds_if_undefined)


@dataclass(frozen=True)
class Condition:
    """Some comparisons that must hold together, either at any time or only at the end."""

    comparisons: tuple[Comparison, ...]
    is_at_end: bool = False


@dataclass(frozen=True)
class Watch:
    observed: tuple[Node, ...] = ()  # expressions that are recorded like variables
    conditions: tuple[Condition, ...] = ()  # whose first times are recorded

    def __bool__(self) -> bool:
        return bool(self.observed or self.conditions)

    @property
    def comparisons(self) -> list[Comparison]:
        return [u for condition in self.conditions for u in condition.comparisons]
