"""The computed points of a map, and where the community changes along each edge between them.

Positions are measured in *cells*: each axis is scaled so that its points are 1 apart on average,
after taking logarithms if it is a log axis.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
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


# An undecided area reaches to about the middle of an edge. It may give or take this share.
OPEN_LEEWAY = 0.15


@dataclass(frozen=True, eq=False)
class Crossing:
    edge: Edge
    before: Community
    after: Community
    estimate: Estimate  # the sharpest that any of the changing species gives
    doubt: tuple[float, float]  # covers the intervals of all of them
    room: tuple[float, float]  # where on the edge a curve may cross

    @property
    def change(self) -> frozenset[object]:
        """What changes here. Only crossings with the same change lie on one curve."""
        if self.before is None or self.after is None:
            return frozenset([self.before, self.after])
        return frozenset(
            (species, *sorted(pair))
            for species, pair in enumerate(zip(self.before, self.after, strict=True))
            if pair[0] != pair[1]
        )


def find_crossings(lattice: Lattice) -> dict[Edge, list[Crossing]]:
    """Return the crossings of every edge that has any, in order along it."""
    fates, sided = _take_sides(lattice)
    communities, kind = communities_in(fates)
    found = {}
    for along in (0, 1):
        for row, column in np.argwhere(np.diff(kind, axis=1 - along) != 0).tolist():
            edge = Edge(along, row, column)
            first, last = (communities[kind[edge.point(step)]] for step in (0, 1))
            if first is None or last is None:
                found[edge] = [_into_the_open(lattice, edge, first, last)]
            else:
                found[edge] = list(_between(lattice, edge, first, last, sided))
    return found


def _take_sides(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Put each undecided point that lies on a boundary on one side of it.

    Such a point has two different decided communities as its neighbours. It is undecided because
    the boundary passes close by, so the curve is drawn on, and the point is marked on top of it.
    Returns the new fates, and which points were changed.
    """
    fates, (communities, kind) = lattice.fates.copy(), communities_in(lattice.fates)
    is_open, sided = (lattice.fates == OPEN).any(axis=-1), np.zeros(kind.shape, bool)
    for along in (0, 1):
        kinds, opens = (np.moveaxis(array, 1 - along, -1) for array in (kind, is_open))
        between = opens[:, 1:-1] & ~opens[:, :-2] & ~opens[:, 2:] & (kinds[:, :-2] != kinds[:, 2:])
        for line, index in np.argwhere(between).tolist():
            lower = Edge(along, *((index, line) if along else (line, index)))
            point, upper = lower.point(1), Edge(along, *lower.point(1))
            below, above = (lattice.fates[lower.point(step)] for step in (0, 2))
            changing = set(np.flatnonzero(below != above).tolist())
            passed, ahead = (changing & set(lattice.zeros.get(e, ())) for e in (lower, upper))
            side = (above if passed and not ahead else below).copy()
            side[list(passed - ahead)] = above[list(passed - ahead)]
            guess = np.where(lattice.fates[point] == OPEN, side, lattice.fates[point])
            if not sided[point] and tuple(guess.tolist()) in communities:
                fates[point], sided[point] = guess, True
    return fates, sided


def _into_the_open(lattice: Lattice, edge: Edge, first: Community, last: Community) -> Crossing:
    """A region's colour stops halfway to an undecided point, or where a rate may change sign."""
    start, end = lattice.ends(edge)
    at, length = (start + end) / 2, end - start
    if zeros := lattice.zeros.get(edge, {}).values():
        at = max(zero.high for zero in zeros) if first is None else min(zero.low for zero in zeros)
    leeway = OPEN_LEEWAY * length
    at = float(np.clip(at, start + 1.5 * leeway, end - 1.5 * leeway))
    room = at - leeway, at + leeway
    return Crossing(edge, first, last, Estimate(at, *room), room, room)


def _between(
    lattice: Lattice, edge: Edge, first: tuple[int, ...], last: tuple[int, ...], sided: np.ndarray
) -> Iterator[Crossing]:
    changing = [species for species, fate in enumerate(first) if fate != last[species]]
    zeros = {k: zero for k, zero in lattice.zeros.get(edge, {}).items() if k in changing}
    start, end = lattice.ends(edge)
    groups = _in_groups(lattice, edge, zeros)
    communities = [first]
    for _, members in groups[:-1]:
        communities.append(
            tuple(last[k] if k in members else f for k, f in enumerate(communities[-1]))
        )
    if len(zeros) < len(changing) or not lattice.seen.issuperset(communities[1:]):
        # Either the order of the changes is not known, or it would need a community that no
        # computed point has. Then they are drawn as one boundary, with the doubt of them all.
        best = min(zeros.values(), key=lambda zero: zero.width, default=None)
        groups, communities = [(best or _somewhere(lattice, edge, sided), set(zeros))], [first]
    clear = CLEARANCE * (end - start)
    places = np.clip([estimate.at for estimate, _ in groups], start + 2 * clear, end - 2 * clear)
    places += np.linspace(-clear, clear, len(groups) + 2)[1:-1]  # so that no two coincide
    walls = [start + clear / 2, *((a + b) / 2 for a, b in pairwise(places)), end - clear / 2]
    sides = pairwise([*communities, last])
    for (estimate, members), at, wall, pair in zip(
        groups, places, pairwise(walls), sides, strict=True
    ):
        estimates = [estimate, *(zeros[species] for species in members)]
        doubt = min(zero.low for zero in estimates), max(zero.high for zero in estimates)
        low, high = (
            max(estimate.low, wall[0] + clear / 50),
            min(estimate.high, wall[1] - clear / 50),
        )
        room = min(low, at), max(high, at)
        yield Crossing(edge, *pair, estimate._replace(at=at), doubt, room)


def _somewhere(lattice: Lattice, edge: Edge, sided: np.ndarray) -> Estimate:
    """Without a sign change, all that is known is that the boundary is between decided points."""
    line, index = lattice.line(edge), edge.start
    low = line[max(0, index - sided[edge.point(0)])]
    high = line[min(len(line) - 1, index + 1 + sided[edge.point(1)])]
    return Estimate((low + high) / 2, low, high)


def _in_groups(
    lattice: Lattice, edge: Edge, zeros: Mapping[int, Estimate]
) -> list[tuple[Estimate, set[int]]]:
    """Sort the sign changes of one edge, and join those that cannot be told apart."""
    groups: list[tuple[Estimate, set[int]]] = []
    for species, zero in sorted(zeros.items(), key=lambda item: item[1].width):
        for sharper, members in groups:
            if zero.low - CLEARANCE <= sharper.high and sharper.low <= zero.high + CLEARANCE:
                if (at := _clear_of(lattice, edge, species, sharper)) is None:
                    members.add(species)
                    break
                zero = zero._replace(at=float(np.clip(at, zero.low, zero.high)))
        else:
            groups.append((zero, {species}))
    return sorted(groups, key=lambda group: group[0].at)


def _clear_of(lattice: Lattice, edge: Edge, species: int, other: Estimate) -> float | None:
    """Return where a species' rate reaches 0 short of another species' boundary, if it does.

    The rate bends or jumps at that boundary, so it is followed from each side on its own.
    """
    line, margin = lattice.line(edge), other.width + CLEARANCE
    start, end = lattice.ends(edge)
    for near, far, low, high in (
        (0, -1, start, other.low - margin),
        (1, 2, other.high + margin, end),
    ):
        if 0 <= edge.start + far < len(line):
            x0, x1 = line[edge.start + near], line[edge.start + far]
            y0, y1 = (lattice.rates[edge.point(step)][species] for step in (near, far))
            with np.errstate(all="ignore"):
                root = float(x0 - y0 * (x1 - x0) / (y1 - y0))
            if low <= root <= high:
                return root
    return None
