"""The values that folded code computes at each step, and how large or small each can be.

Most are known to be of a safe size when the code is written. The others are checked as it runs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ecoepi.engine.invariants import CEILING_BITS
from ecoepi.engine.program import Program, words


class Bounds(NamedTuple):
    """Of log2 |value|. A value may also be exactly 0, or be the result of dividing by that."""

    low: float
    high: float

    def power(self, p: float) -> "Bounds":
        return Bounds(*sorted((self.low * p, self.high * p)))


UNKNOWN = Bounds(-math.inf, math.inf)


class Factors(Program):
    def __init__(self, inputs: Mapping[str, Bounds]) -> None:
        super().__init__("v")
        self.bounds = dict(inputs)
        self.checks: dict[str, list[str]] = {}  # what must be below the ceiling if a name is used

    def named(self, code: str, bounds: Bounds) -> str:
        name = self.assign(code)
        self.bounds.setdefault(name, bounds)
        return name

    def capped(self, name: str, most: float = CEILING_BITS) -> Bounds:
        """The bounds of a name, which is checked if it could be above 2^most."""
        low, high = self.bounds[name]
        if high <= most:
            return Bounds(low, high)
        self.checks.setdefault(name, []).append(name)
        return Bounds(low, CEILING_BITS)

    def with_digits(self, name: str) -> Bounds:
        """The same for a name that must not have underflowed, such as that of a logarithm."""
        low, high = self.bounds[name]
        if low >= -2 * CEILING_BITS:
            return Bounds(low, high)
        self.checks.setdefault(name, []).append(self.assign(f"1.0 / {name}"))
        return Bounds(-CEILING_BITS, high)

    def raised(self, name: str, n: int) -> str:
        if n < 0:
            name = self.named(f"1.0 / {name}", self.bounds[name].power(-1))
        return self.named(self.whole_power(name, abs(n)), self.bounds[name].power(abs(n)))

    def product(self, factors: Mapping[str, int]) -> tuple[str, Bounds]:
        """Of some names, each to a whole power."""
        names = sorted(self.raised(name, n) for name, n in factors.items())
        lows, highs = zip(*map(self.capped, names), strict=True)
        if len(names) == 1:
            return names[0], Bounds(lows[0], highs[0])
        name = self.named(self.chain("{} * {}", names), Bounds(sum(lows), sum(highs)))
        return name, self.capped(name, 2 * CEILING_BITS)

    def checked_in(self, code: Sequence[str]) -> list[str]:
        """The names to check wherever some code runs."""
        used = words(*self.lines_for(" ".join(code)), *code)
        return list(dict.fromkeys(check for name in used for check in self.checks.get(name, ())))
