"""Link crossings into chains, cell by cell. A chain becomes one smooth curve."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ecoepi.regions.crossings import Crossing
from ecoepi.regions.lattice import Cell, Edge, Lattice


class Joint(NamedTuple):
    """A place inside a cell where chains end together: a junction, or a corner of one boundary."""

    cell: Cell
    corner_of: Crossing | None = None  # tells two corners in one cell apart


@dataclass(frozen=True)
class Chain:
    crossings: Sequence[Crossing]
    cells: Sequence[Cell]  # the one that follows each crossing, on the way to the next
    joints: tuple[Joint | None, Joint | None] = (None, None)  # None where it meets the map's frame

    @property
    def is_loop(self) -> bool:
        return len(self.cells) == len(self.crossings)


def link(lattice: Lattice, crossings: Mapping[Edge, Sequence[Crossing]]) -> list[Chain]:
    # For each crossing and each cell beside it: the next crossing, or None at a junction.
    onward: dict[Crossing, dict[Cell, Crossing | None]] = defaultdict(dict)
    for cell in dict.fromkeys(cell for edge in crossings for cell in _cells_beside(lattice, edge)):
        around = _around(cell, crossings)
        for crossing in around:
            onward[crossing][cell] = None
        for first, second in _pairs(lattice, around):
            onward[first][cell], onward[second][cell] = second, first
    chains: list[Chain] = []
    used: set[Crossing] = set()
    loose_ends_first = sorted(onward, key=lambda own: sum(map(bool, onward[own].values())) == 2)
    for crossing in loose_ends_first:
        if crossing not in used:
            chains.append(_follow(crossing, onward))
            used.update(chains[-1].crossings)
    return chains


def _cells_beside(lattice: Lattice, edge: Edge) -> list[Cell]:
    beside = [(edge.row - 1 + edge.along, edge.column - edge.along), (edge.row, edge.column)]
    rows, columns = len(lattice.y) - 1, len(lattice.x) - 1
    return [(row, column) for row, column in beside if 0 <= row < rows and 0 <= column < columns]


def _around(cell: Cell, crossings: Mapping[Edge, Sequence[Crossing]]) -> list[Crossing]:
    """List a cell's crossings anticlockwise."""
    row, column = cell
    sides = Edge(0, row, column), Edge(1, row, column + 1), Edge(0, row + 1, column), Edge(1, *cell)
    bottom, right, top, left = (crossings.get(side, ()) for side in sides)
    return [*bottom, *right, *reversed(top), *reversed(left)]


def _pairs(lattice: Lattice, around: Sequence[Crossing]) -> list[tuple[Crossing, Crossing]]:
    """Join like crossings by the shortest lines that do not cross.

    If that cannot be done, then the boundaries meet in this cell, and there are no pairs.
    """
    if len(around) == 2:
        return [(around[0], around[1])]
    changes = [crossing.change for crossing in around]
    places = [lattice.position(own.edge, own.estimate.at) for own in around]

    @functools.cache
    def best(first: int, stop: int) -> tuple[float, tuple[tuple[int, int], ...]]:
        options: list[tuple[float, tuple[tuple[int, int], ...]]] = []
        for other in range(first + 1, stop, 2):
            if changes[other] == changes[first]:
                inside, beyond = best(first + 1, other), best(other + 1, stop)
                length = math.dist(places[first], places[other]) + inside[0] + beyond[0]
                options.append((length, ((first, other), *inside[1], *beyond[1])))
        return min(options, default=(math.inf if first < stop else 0.0, ()))

    length, pairs = best(0, len(around))
    return [(around[i], around[j]) for i, j in pairs] if length < math.inf else []


def _follow(first: Crossing, onward: Mapping[Crossing, Mapping[Cell, Crossing | None]]) -> Chain:
    def junction(crossing: Crossing, but: Cell | None) -> Cell | None:
        ways = onward[crossing].items()
        return next((cell for cell, other in ways if other is None and cell != but), None)

    # A lone crossing between the frame and a junction starts at the frame.
    start = junction(first, None) if len(onward[first]) == 2 else None
    crossings, cells, behind = [first], [], start
    while ways := [(c, o) for c, o in onward[crossings[-1]].items() if o and c != behind]:
        behind, following = ways[0]
        cells.append(behind)
        if following is first:
            return Chain(crossings, cells)
        crossings.append(following)
    end = junction(crossings[-1], behind)
    return Chain(crossings, cells, (start and Joint(start), end and Joint(end)))
