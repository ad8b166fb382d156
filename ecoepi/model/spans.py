"""A scale on which to look at a range of numbers: logarithmic in the distance from each end.

On it, a singular end or a slow decay towards infinity becomes a plain exponential tail, and a
range can be searched without knowing its units.

A *span* is one range, and a *place* is a position on its scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.model.expression import Node
from ecoepi.model.magnitudes import Magnitude

REACH = 100.0  # in e-folds of distance, towards 0 or infinity
FURTHEST = 600.0  # the reach towards an end that is tiny, but not 0
# The scale stops short of a finite end other than 0 by this share of the end's value. Any nearer,
# half the digits of the distance would be lost.
NEAREST = 2.0**-27

# f(node, u, rows) evaluates a part of one expression at the values u of its variable, with the
# parameters of the given rows.
Function = Callable[[Node, np.ndarray, np.ndarray], Magnitude]


@dataclass(frozen=True)
class Spans:
    """Ranges that each run from a finite `start` to an `end`, which may be infinite, or lower."""

    start: np.ndarray
    end: np.ndarray
    unit: np.ndarray  # the span's length, or 1 if that is infinite
    finite: np.ndarray

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray) -> Self:
        finite = np.isfinite(end)
        return cls(start, end, np.where(finite, np.abs(end - start), 1.0), finite)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest place on the scale."""
        near, far = (np.log(NEAREST * np.abs(u) / self.unit) for u in (self.start, self.end))
        near = np.where(self.finite, np.minimum(near, np.log(NEAREST) / 2), near)
        far = np.where(self.finite, np.minimum(far, np.log(NEAREST) / 2), -REACH)
        near, far = (np.where(u == -np.inf, -REACH, u.clip(-FURTHEST)) for u in (near, far))
        return near, np.maximum(-far, near + REACH * ~self.finite)

    def grid(self, count: int) -> np.ndarray:
        """Places over (span, count). They avoid round numbers, where a formula may be 0/0."""
        places = 4 * np.sinh(np.linspace(-4, 4, count) + np.pi / 1e5)
        least, greatest = self.limits()
        return np.column_stack(
            [least, places[1:-1].clip(least[:, None], greatest[:, None]), greatest]
        )

    def values(self, place: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variable's values at some places, and ln |d(variable)/d(place)| there."""
        start, end, unit, finite = (u[span] for u in vars(self).values())
        growth, way = np.exp(place), np.sign(end - start) * unit
        if not finite.any():
            return start + way * growth, place
        share = 1 / (1 + (growth if finite.all() else finite * growth))
        value = np.where(finite & (place > 0), end - way * share, start + way * growth * share)
        return value, place + np.log(unit * share * share)
