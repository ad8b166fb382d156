"""The points of a study that has no grid: a sample spread over a box, or the user's own table."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ecoepi.study.grid import Axis, to_digits

BITS = 30  # the bits in each coordinate of a Sobol point
# Values are rounded to this many digits, so that another machine's rounding errors do not miss the
# cache.
DIGITS = 12


@dataclass(frozen=True)
class Range:
    """A range of values, which all the names in `sets` take together."""

    name: str
    low: float
    high: float
    log: bool
    sets: Sequence[str]

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values that lie those shares of the way from `low` to `high`."""
        if self.log:
            ends = np.log(np.abs([self.low, self.high]))
            values = np.sign(self.low) * np.exp(ends[0] + shares * (ends[1] - ends[0]))
        else:
            values = self.low * (1 - shares) + self.high * shares
        return to_digits(values, DIGITS).clip(self.low, self.high)


def sobol_points(count: int, dimensions: int) -> np.ndarray:
    """Points in the unit cube, over (point, dimension).

    The plain sequence starts in a corner, so each dimension gets a fixed digital shift. scipy's own
    scrambling is not used, since a later scipy might scramble differently and so move the points.
    """
    from scipy.stats.qmc import Sobol

    sequence = Sobol(dimensions, scramble=False, bits=BITS)
    # scipy warns if its first draw is not of a power of two.
    points = np.vstack([sequence.random(1), sequence.random(count - 1)])
    digests = (hashlib.sha256(b"%d" % number).digest() for number in range(dimensions))
    shifts = [int.from_bytes(digest[:4]) % 2**BITS for digest in digests]
    return (((points * 2**BITS).astype(np.int64) ^ np.array(shifts, np.int64)) + 0.5) / 2**BITS


@dataclass(frozen=True)
class Sample:
    points: int
    ranges: Sequence[Range]

    def axes(self) -> list[Axis]:
        """An axis for each range, with its value at every point.

        The order in which the ranges were written does not change the points.
        """
        shares, order = sobol_points(self.points, len(self.ranges)), sorted(self.names)
        return [
            Axis(own.name, own.at(shares[:, order.index(own.name)]), own.sets, own.log)
            for own in self.ranges
        ]

    @property
    def names(self) -> list[str]:
        return [own.name for own in self.ranges]

    def as_data(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Table:
    columns: Sequence[Axis]

    @property
    def points(self) -> int:
        return len(self.columns[0].values)

    def axes(self) -> Sequence[Axis]:
        return self.columns

    def as_data(self) -> dict[str, Any]:
        """The table as plain data. Its values are packed in base64, as there may be millions."""

        def packed(axis: Axis) -> str:
            return base64.b64encode(np.asarray(axis.values, "<f8").tobytes()).decode()

        return {"columns": [vars(axis) | {"values": packed(axis)} for axis in self.columns]}


def design_from(data: Mapping[str, Any]) -> Sample | Table:
    if "ranges" in data:
        return Sample(data["points"], [Range(**own) for own in data["ranges"]])
    unpacked = (
        own | {"values": np.frombuffer(base64.b64decode(own["values"]), "<f8")}
        for own in data["columns"]
    )
    return Table([Axis(**own) for own in unpacked])


@dataclass(frozen=True)
class Audit:
    """What a search for counterexamples may vary."""

    points: int  # for each theorem
    factor: float
    ranges: Sequence[Range]  # only the ranges that the user gave
    fixed: Sequence[str]

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Audit":
        return cls(**{**data, "ranges": [Range(**own) for own in data["ranges"]]})
