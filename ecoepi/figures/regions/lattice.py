"""The computed points of a map, and what is known about the edges between them.

Positions are measured in *cells*: each axis is scaled so that its points are 1 apart on average,
after taking logarithms if it is a log axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecoepi.persistence.reasons import BISTABLE, EXTINCT, PERSISTENT

# The fates as small numbers, which are quicker to compare than words.
GONE, ALIVE, EITHER, OPEN = range(4)
# A community is the fate of each species, in the model's order. None means undecided.
Community = tuple[int, ...] | None
Cell = tuple[int, int]  # the row and column of its lower left point
# A boundary keeps this share of an edge away from a computed point, which thus lies on one side.
CLEARANCE = 1e-3


def fate_codes(fates: np.ndarray) -> np.ndarray:
    codes = np.full(fates.shape, OPEN, np.uint8)
    for code, fate in ((GONE, EXTINCT), (ALIVE, PERSISTENT), (EITHER, BISTABLE)):
        codes[fates == fate] = code
    return codes


def communities_in(codes: np.ndarray) -> tuple[list[Community], np.ndarray]:
    """Return the distinct communities, and each point's place among them.

    The last index of `codes` is the species. If any species is undecided, so is the community.
    """
    rows = np.where((codes == OPEN).any(axis=-1, keepdims=True), OPEN, codes).astype(np.uint8)
    packed = np.ascontiguousarray(rows).view(f"V{codes.shape[-1]}")[..., 0]
    distinct, place = np.unique(packed, return_inverse=True)
    found = [tuple(row.tobytes()) for row in distinct]
    return [None if OPEN in row else row for row in found], place.reshape(codes.shape[:-1])


class Edge(NamedTuple):
    """The stretch from the point at (row, column) to the next one along x (0) or y (1)."""

    along: int
    row: int
    column: int

    def point(self, step: int) -> tuple[int, int]:
        """Return the row and column of a point on this edge's line. Steps 0 and 1 are its ends."""
        return self.row + step * self.along, self.column + step * (1 - self.along)

    @property
    def start(self) -> int:
        """The number of its first point along its line."""
        return self.row if self.along else self.column


class Estimate(NamedTuple):
    """A position along an edge's line, with its 95% interval."""

    at: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class Lattice:
    x: np.ndarray  # increasing
    y: np.ndarray
    fates: np.ndarray  # codes, over (y, x, species)
    rates: np.ndarray  # invasion rates, over the same
    zeros: Mapping[Edge, Mapping[int, Estimate]]  # where each species' rate changes sign

    @cached_property
    def seen(self) -> set[Community]:
        """The communities that were found at some computed point."""
        return set(communities_in(self.fates)[0]) - {None}

    def line(self, edge: Edge) -> np.ndarray:
        return self.y if edge.along else self.x

    def ends(self, edge: Edge) -> tuple[float, float]:
        return float(self.line(edge)[edge.start]), float(self.line(edge)[edge.start + 1])

    def position(self, edge: Edge, at: float) -> tuple[float, float]:
        return (self.x[edge.column], at) if edge.along else (at, self.y[edge.row])

    def box(self, cell: Cell) -> np.ndarray:
        """Return the lower left and upper right corners of a cell, drawn in a little."""
        row, column = cell
        box = np.column_stack([self.x[column : column + 2], self.y[row : row + 2]])
        return box + np.diff(box, axis=0) * [[CLEARANCE / 10], [-CLEARANCE / 10]]
