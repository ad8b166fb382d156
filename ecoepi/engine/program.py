"""Straight-line code, written an assignment at a time."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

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
