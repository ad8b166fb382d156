"""Straight-line code, written an assignment at a time, and how large or small each value can be.

Most are known to be of a safe size when the code is written. The others are checked as it runs.
"""

import functools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ecoepi.solver.invariants import PRODUCT_BITS

NOUGHT = "full(0.0)"


@dataclass
class Program:
    """Assignments in order. Equal code is assigned once."""

    prefix: str
    names: dict[str, str] = field(default_factory=dict)

    def assign(self, code: str) -> str:
        if code.isidentifier():
            return code
        return self.names.setdefault(code, f"{self.prefix}{len(self.names)}")

    def chain(self, form: str, names: Iterable[str]) -> str:
        """Combine some names two at a time, by a form such as "{} * {}"."""
        return functools.reduce(lambda a, b: self.assign(form.format(a, b)), names)

    def whole_power(self, base: str, n: int) -> str:
        """The name of base^n for a positive n, computed by repeated squaring."""
        if n == 1:
            return base
        half = self.whole_power(base, n // 2)
        square = self.assign(f"{half} * {half}")
        return self.assign(f"{square} * {base}") if n % 2 else square

    def lines_for(self, code: str) -> list[str]:
        """The assignments that `code` needs."""
        needed, lines = set(words(code)), []
        for value, name in reversed(self.names.items()):
            if name in needed:
                needed.update(words(value))
                lines.append(f"{name} = {value}")
        return lines[::-1]


def words(*code: str) -> list[str]:
    """Each name or number in some code, once, in order."""
    return list(dict.fromkeys(re.findall(r"\w+", " ".join(code))))


def sum_of_products(pairs: Iterable[tuple[str, str]], total: str = "") -> str:
    for a, b in pairs:
        total = f"fma({a}, {b}, {total})" if total else f"({a}) * ({b})"
    return total or NOUGHT


class Bounds(NamedTuple):
    """Bounds on log2 |value|. The value may also be exactly 0, or come of a division by 0."""

    low: float
    high: float

    def power(self, p: float) -> "Bounds":
        return Bounds(*sorted((self.low * p, self.high * p)))


UNKNOWN = Bounds(-math.inf, math.inf)


class Factors(Program):
    """A program that tracks the bounds of each name, and the checks that its use needs."""

    def __init__(self, inputs: Mapping[str, Bounds]) -> None:
        super().__init__("v")
        self.bounds = dict(inputs)
        # Each name has pairs (other, bits). Wherever it is used, |other| must be below 2^bits.
        self.checks: dict[str, set[tuple[str, int]]] = defaultdict(set)

    def named(self, code: str, bounds: Bounds) -> str:
        name = self.assign(code)
        self.bounds.setdefault(name, bounds)
        return name

    def reciprocal(self, name: str) -> str:
        return self.named(f"1.0 / {name}", self.bounds[name].power(-1))

    def with_digits(self, name: str) -> Bounds:
        """The bounds of a name that must not have underflowed, such as a logarithm's argument."""
        low, high = self.bounds[name]
        if low < -PRODUCT_BITS:
            self.checks[name].add((self.reciprocal(name), PRODUCT_BITS))
        return Bounds(max(low, -PRODUCT_BITS), high)

    def product(self, factors: Mapping[str, int]) -> tuple[str, Bounds]:
        """The name and bounds of a product of names, each to a whole power.

        Checks are added where they are needed to keep the product below 2^PRODUCT_BITS.
        """
        powers = Counter[str]()
        for base, n in factors.items():
            powers[base if n > 0 else self.reciprocal(base)] += abs(n)
        name = self.chain("{} * {}", sorted(self.whole_power(*item) for item in powers.items()))
        highs = {base: max(self.bounds[base].high, 0) for base in powers}
        if sum(n * highs[base] for base, n in powers.items()) > PRODUCT_BITS:
            # The factors are checked, as they are fewer than their products. Each gets a share
            # of the room, which is rounded down so that many checks have the same limit.
            wanted = {
                base: PRODUCT_BITS if high == math.inf else high for base, high in highs.items()
            }
            share = PRODUCT_BITS / sum(n * wanted[base] for base, n in powers.items())
            for base in filter(highs.get, powers):
                highs[base] = PRODUCT_BITS >> math.ceil(
                    math.log2(PRODUCT_BITS / (wanted[base] * share))
                )
                self.checks[name].add((base, int(highs[base])))
        low = sum(n * self.bounds[base].low for base, n in powers.items())
        bounds = Bounds(low, sum(n * highs[base] for base, n in powers.items()))
        return self.named(name, bounds), bounds

    def risk(self, code: Sequence[str]) -> str:
        """Code for a number that exceeds 1 if any check on the names in some code fails."""
        limits: dict[str, int] = {}
        for name in words(*self.lines_for(" ".join(code)), *code):
            for checked, bits in sorted(self.checks.get(name, ())):
                limits[checked] = min(bits, limits.get(checked, bits))
        return sum_of_products(
            (
                sum_of_products((name, name) for name in limits if limits[name] == bits),
                repr(4.0**-bits),
            )
            for bits in sorted(set(limits.values()))
        )
