"""A function of time from data: straight lines between *knots*, and level beyond them."""

import hashlib
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecoepi.expressions.functions import Function


class Series(str):
    """The operation of a node whose one argument is a time. Being text, it goes wherever the name
    of any other function goes, and takes its data along.

    `table` has a row for each piece, with its first time, its value there, and its slope. The first
    piece also holds at all earlier times, and the last at all later ones.
    """

    table: np.ndarray

    def __new__(cls, name: str, table: np.ndarray) -> Self:
        digest = hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()[:32]
        series = super().__new__(cls, f"{name}#{digest}")
        series.table = table
        return series

    def __reduce__(self) -> tuple[type, tuple[str, np.ndarray]]:
        return Series, (self.name, self.table)

    @classmethod
    def through(cls, name: str, times: np.ndarray, values: np.ndarray) -> Self:
        slopes = np.concatenate([[0], np.diff(values) / np.diff(times), [0]])
        first = 2 * times[0] - times[1]  # the level piece that comes before the data
        return cls(name, np.column_stack([[first, *times], [values[0], *values], slopes]))

    @property
    def name(self) -> str:
        return self.partition("#")[0]

    def at(self, t: Any) -> Any:
        starts, values, slopes = self.table.T
        piece = np.maximum(np.searchsorted(starts, t, "right") - 1, 0)
        return values[piece] + slopes[piece] * (t - starts[piece])

    def _stepwise(self, name: str, values: np.ndarray) -> "Series":
        return Series(name, np.column_stack([self.table[:, 0], values, np.zeros(len(values))]))

    @cached_property
    def slope(self) -> "Series":
        return self._stepwise(self.name + "'", self.table[:, 2])

    @cached_property
    def piece_number(self) -> "Series":
        return self._stepwise("piece", np.arange(len(self.table)))

    @cached_property
    def function(self) -> Function:
        def precise(t: Any) -> Any:
            return type(t)(float(self.at(float(t))))

        def symbolic(t: Any) -> Any:
            from ecoepi.expressions.sympy_forms import series_class

            return series_class(self)(t)

        return Function(self.at, precise, symbolic, (lambda f, u, y: f(self.slope, u),), "kinked")
