"""A study's points: a grid that axes span, a sample spread over a box, or the user's own table."""

import base64
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ecoepi.expressions.tree import Node
from ecoepi.io.slabs import Region, slab_shape
from ecoepi.model.draws import Law
from ecoepi.model.means import Known, Means
from ecoepi.model.model import with_starts
from ecoepi.study.schema import AxisEntry
from ecoepi.tolerances import LAST_BITS, NEARLY_EQUAL


def snap(value: float) -> float:
    """The short decimal that a value misses only by rounding, so that 0.1 + 0.2 is 0.3."""
    short = float(f"{value:.12g}")
    return short if math.isclose(short, value, rel_tol=LAST_BITS) else float(value)


def to_digits(values: np.ndarray, digits: int) -> np.ndarray:
    """Rounded to that many significant digits, as they would be typed."""
    with np.errstate(all="ignore"):
        power = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10.0 ** power.clip(0), 10.0 ** (-power).clip(0)
        rounded = np.round(values * up / down) / up * down
    return np.where(np.isfinite(rounded), rounded, values)


@dataclass(frozen=True)
class Axis:
    """An axis of values, which all the names in `sets` take together."""

    name: str
    values: Sequence[float] | np.ndarray
    sets: Sequence[str]
    log: bool = False
    # The values of an axis of scenarios are their numbers. These are their names and what they set.
    scenarios: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def shown(self, values: Any) -> np.ndarray:
        """Some of its values, as results have them."""
        values = np.asarray(values, float)
        return np.array([*self.scenarios])[values.astype(int)] if self.scenarios else values

    def numbers(self, shown: Any) -> np.ndarray:
        if not self.scenarios:
            return np.asarray(shown, float)
        names, back = np.unique(np.asarray(shown, str), return_inverse=True)
        return np.array([[*self.scenarios].index(name) for name in names], float)[back]

    def as_data(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "scenarios" or value}


def axis_values(entry: AxisEntry) -> list[float]:
    """The values of an axis in a study file. Raises ValueError with what is wrong."""
    if entry.values is None:
        values = _range(entry)
    elif (entry.start, entry.to, entry.num, entry.step) == (None,) * 4:
        values = entry.values
    else:
        raise ValueError("give either values or a range, not both.")
    values = list(map(snap, values))
    if len(set(values)) < len(values):
        twice = np.sort(values)[1:][np.diff(np.sort(values)) == 0][0]
        raise ValueError(f"the value {twice:g} is given twice. Keep one.")
    if entry.log and min(values) <= 0:
        raise ValueError("a log axis needs values above 0.")
    return values


def axis_length(entry: AxisEntry) -> int:
    """The number of an axis's values, without making them: a mistyped step could mean billions."""
    if entry.step and entry.start is not None and entry.to is not None:
        return math.floor(min((entry.to - entry.start) / entry.step, 1e18) + NEARLY_EQUAL) + 1
    return entry.num or len(entry.values or entry.names or [0])


def _range(entry: AxisEntry) -> list[float]:
    if entry.start is None or entry.to is None or (entry.num is None) == (entry.step is None):
        raise ValueError("a range needs from, to, and one of num and step. Or give a list.")
    start, to, count = entry.start, entry.to, axis_length(entry)
    if to < start:
        raise ValueError(f"the range runs backwards, from {start:g} to {to:g}. Swap the two.")
    if entry.num == 1 and to != start:
        raise ValueError("one value cannot span a range. Raise num, or give a list.")
    if entry.log:
        if entry.step or start <= 0:
            raise ValueError("a log range needs num, and values above 0.")
        return list(np.geomspace(start, to, count))
    # In exact decimal arithmetic, so that a value is the one its user would have typed.
    first, last = Fraction(repr(start)), Fraction(repr(to))
    step = Fraction(repr(entry.step)) if entry.step else (last - first) / max(count - 1, 1)
    unit = first.denominator * step.denominator
    base, rise = int(first * unit), int(step * unit)
    values = ((base + i * rise) / unit for i in range(count))
    # A step such as 1/3 or pi/4 is no decimal, so it misses 0 by the rounding of the start.
    return [0.0 if abs(value) < LAST_BITS * abs(start) else value for value in values]


@dataclass(frozen=True)
class Grid:
    """The points of a study, numbered in C order.

    Indexing with an array of their numbers gives their rows, as the solver takes them.
    """

    axes: Sequence[Axis]
    base: Mapping[str, float]
    columns: Sequence[str]
    means: Means = field(default_factory=Means)  # defines the columns that are means
    starts: Mapping[str, Node] = field(default_factory=dict)  # formulas for starts not in `base`
    along: str = ""  # for a sample or a table, the one dimension along which all the axes run
    # For some points of another grid, their numbers there. Each axis then lists a value for each.
    numbers: np.ndarray | None = None

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def dims(self) -> list[str]:
        return [self.along] if self.along else self.names

    @property
    def shape(self) -> tuple[int, ...]:
        if self.numbers is not None:
            return self.numbers.shape
        return tuple(len(axis.values) for axis in self.axes[: len(self.dims)])

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        return [np.asarray(axis.values, float) for axis in self.axes]

    @cached_property
    def digest(self) -> str:
        """Grids with the same digest have the same rows."""
        axes = [replace(axis, values=()) for axis in self.axes]
        text = repr((self.shape, axes, self.base, self.columns, self.means, self.starts))
        return hashlib.sha256(b"".join([text.encode(), *map(bytes, self._arrays)])).hexdigest()

    def numbered(self, index: np.ndarray) -> np.ndarray:
        """The numbers that those points have in the whole study."""
        return index if self.numbers is None else self.numbers[index]

    def among(self, index: np.ndarray) -> "Grid":
        columns = zip(self.axes, self.coordinates(index).T.copy(), strict=True)
        axes = [replace(axis, values=column) for axis, column in columns]
        return replace(self, axes=axes, numbers=self.numbered(index))

    @property
    def headings(self) -> list[str]:
        """The headings of the columns that say which point a row of a table is about."""
        return [self.along, *self.names] if self.along else self.names

    def places(self, index: np.ndarray) -> dict[str, np.ndarray]:
        """The columns under `headings`, for the points in `index`."""
        numbers = {self.along: self.numbered(index)} if self.along else {}
        columns = zip(self.axes, self.coordinates(index).T, strict=True)
        return numbers | {axis.name: axis.shown(column) for axis, column in columns}

    @property
    def varied(self) -> set[str]:
        """The names that differ between the points."""
        scenarios = (own for axis in self.axes for own in axis.scenarios.values())
        return set().union(*(axis.sets for axis in self.axes), *scenarios)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        return self.rows(self.coordinates(index))

    def coordinates(self, index: np.ndarray) -> np.ndarray:
        """The value of each axis at the points in `index`, over (point, axis)."""
        result = np.empty((len(index), len(self.axes)))
        places = np.unravel_index(index, self.shape) if self.axes else ()
        for i, values in enumerate(self._arrays):
            result[:, i] = values[places[min(i, len(places) - 1)]]
        return result

    def values(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter and initial value, at each of some coordinates."""
        values = {name: np.full(len(coordinates), value) for name, value in self.base.items()}
        for axis, column in zip(self.axes, coordinates.T, strict=True):
            values |= dict.fromkeys(axis.sets, column)
        known = with_starts(values, self.starts)
        for axis, column in zip(self.axes, coordinates.T, strict=True):
            for number, own in enumerate(axis.scenarios.values()):
                there = with_starts(values | dict(own), self.starts)
                known = {k: np.where(column == number, there[k], known[k]) for k in known}
        return {name: np.broadcast_to(value, len(coordinates)) for name, value in known.items()}

    def rows(self, coordinates: np.ndarray) -> np.ndarray:
        values = Known(self.values(coordinates), self.means)
        return np.stack(np.broadcast_arrays(*(values[name] for name in self.columns)), axis=1)

    def describe(self, coordinates: Sequence[float] | np.ndarray) -> str:
        return ", ".join(
            f"{axis.name} = {axis.shown(value) if axis.scenarios else f'{value:.6g}'}"
            for axis, value in zip(self.axes, coordinates, strict=True)
        )

    def describe_point(self, number: int) -> str:
        return self.describe(self.coordinates(np.array([number]))[0])

    def slabs(self, most: int) -> Iterator[tuple[Region, np.ndarray]]:
        """Cut the grid into boxes of `slab_shape`, and yield each with its points' numbers."""
        box = slab_shape(self.shape, most)
        start = 0
        for corner in np.ndindex(*(-(-n // size) for n, size in zip(self.shape, box, strict=True))):
            sides = zip(corner, box, self.shape, strict=True)
            region = tuple(slice(i * size, min((i + 1) * size, n)) for i, size, n in sides)
            count = math.prod(side.stop - side.start for side in region)
            yield region, np.arange(start, start + count)
            start += count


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
            Axis(span.name, span.at(shares[:, order.index(span.name)]), span.sets, span.log)
            for span in self.ranges
        ]

    @property
    def names(self) -> list[str]:
        return [span.name for span in self.ranges]

    def without_points(self) -> "Sample":
        return replace(self, points=0)

    def as_data(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Table:
    columns: Sequence[Axis]
    # Columns that set nothing and are carried to the results, and the headings of all such columns.
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    unused: Sequence[str] = ()

    @property
    def points(self) -> int:
        return len(self.columns[0].values)

    def axes(self) -> Sequence[Axis]:
        return self.columns

    def without_points(self) -> "Table":
        columns = [replace(axis, values=[]) for axis in self.columns]
        return Table(columns, dict.fromkeys(self.labels, ()), [*self.labels])

    def as_data(self) -> dict[str, Any]:
        """The table as plain data. Its values are packed in base64, as there may be millions."""

        def packed(axis: Axis) -> str:
            return base64.b64encode(np.asarray(axis.values, "<f8").tobytes()).decode()

        data = {"columns": [axis.as_data() | {"values": packed(axis)} for axis in self.columns]}
        return data | ({"labels": self.labels, "unused": self.unused} if self.unused else {})


def design_from(data: Mapping[str, Any]) -> Sample | Table:
    if "ranges" in data:
        return Sample(data["points"], [Range(**span) for span in data["ranges"]])
    unpacked = (
        column | {"values": np.frombuffer(base64.b64decode(column["values"]), "<f8")}
        for column in data["columns"]
    )
    return Table(**{**data, "columns": [Axis(**column) for column in unpacked]})


@dataclass(frozen=True)
class Uncertain:
    """What each path draws for itself, either from laws or from a table."""

    laws: Mapping[str, Law]
    table: Table | None = None

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {u.name: np.asarray(u.values) for u in (self.table.columns if self.table else ())}

    @property
    def names(self) -> list[str]:
        return [*self.laws, *self.columns]

    def as_data(self) -> dict[str, Any]:
        laws = {name: [kind, list(numbers)] for name, (kind, numbers) in self.laws.items()}
        return {"laws": laws, "table": self.table and self.table.as_data()}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Uncertain":
        table = data["table"] and design_from(data["table"])
        assert not isinstance(table, Sample)
        return cls({name: (law[0], law[1]) for name, law in data["laws"].items()}, table)


@dataclass(frozen=True)
class Audit:
    """What a search for counterexamples may vary."""

    points: int  # for each theorem
    factor: float
    ranges: Sequence[Range]  # only the ranges that the user gave
    fixed: Sequence[str]

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Audit":
        return cls(**{**data, "ranges": [Range(**span) for span in data["ranges"]]})
