"""Link crossings into chains, cell by cell. A chain becomes one smooth curve, so it is cut where
it turns a corner.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecoepi.figures.regions.crossings import Cell, Crossing, Edge, Lattice


class Joint(NamedTuple):
    """A place inside a cell where chains end together: a junction, or a corner of one boundary."""

    cell: Cell
    corner_of: Crossing | None = None  # tells two corners in one cell apart


@dataclass(frozen=True)
class Polyline:
    crossings: Sequence[Crossing]
    cells: Sequence[Cell]  # the one that follows each crossing, on the way to the next
    joints: tuple[Joint | None, Joint | None] = (None, None)  # None where it meets the map's frame

    @property
    def is_loop(self) -> bool:
        return len(self.cells) == len(self.crossings)


def link(lattice: Lattice, crossings: Mapping[Edge, Sequence[Crossing]]) -> list[Polyline]:
    # For each crossing and each cell beside it: the next crossing, or None at a junction.
    onward: dict[Crossing, dict[Cell, Crossing | None]] = defaultdict(dict)
    for cell in dict.fromkeys(cell for edge in crossings for cell in _cells_beside(lattice, edge)):
        around = _around(cell, crossings)
        for crossing in around:
            onward[crossing][cell] = None
        for first, second in _pairs(lattice, around):
            onward[first][cell], onward[second][cell] = second, first
    chains: list[Polyline] = []
    used: set[Crossing] = set()
    loose_ends_first = sorted(
        onward, key=lambda candidate: sum(map(bool, onward[candidate].values())) == 2
    )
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
    places = [lattice.position(neighbour.edge, neighbour.estimate.at) for neighbour in around]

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


def _follow(first: Crossing, onward: Mapping[Crossing, Mapping[Cell, Crossing | None]]) -> Polyline:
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
            return Polyline(crossings, cells)
        crossings.append(following)
    end = junction(crossings[-1], behind)
    return Polyline(crossings, cells, (start and Joint(start), end and Joint(end)))


SHARP = 0.3  # cells; a crossing with a wider interval says little about a direction
LEAST_STEP = 0.7  # cells; between closer crossings, their errors would decide the direction
LONGEST_GAP = 5  # cells; with no sharp crossing for longer, a corner cannot be told from a bend
LEAST_TURN = 0.15  # radians; a slighter corner looks the same when it is smoothed
CONTRAST = 4  # how many times faster than on either side a curve must turn at a corner


def split_at_corners(lattice: Lattice, chain: Polyline) -> list[Polyline]:
    count = len(chain.crossings)
    points = np.array(
        [lattice.position(crossing.edge, crossing.estimate.at) for crossing in chain.crossings]
    )
    widths = np.array([crossing.estimate.width for crossing in chain.crossings])
    turns = 3 if chain.is_loop else 1  # so that a loop's middle turn has neighbours everywhere
    found = set()
    for stretch, apex in _corners(np.tile(points, (turns, 1)), np.tile(widths, turns)):
        boxes = [lattice.box(chain.cells[index % count]) for index in stretch]
        index = stretch[np.argmin([np.hypot(*(apex.clip(*box) - apex)) for box in boxes])]
        found |= {index % count} if index // count == turns // 2 else set()
    after = sorted(found)
    if not after:
        return [chain]
    corners = [(i, Joint(chain.cells[i], chain.crossings[i])) for i in after]
    cuts: list[tuple[int, Joint | None]] = [*corners, (after[0] + count, corners[0][1])]
    if not chain.is_loop:
        cuts = [(-1, chain.joints[0]), *corners, (count - 1, chain.joints[1])]
    crossings, cells = [*chain.crossings] * 2, [*chain.cells] * 2
    return [
        Polyline(crossings[i + 1 : j + 1], cells[i + 1 : j], (start, end))
        for (i, start), (j, end) in pairwise(cuts)
    ]


def _corners(points: np.ndarray, widths: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
    """Yield the numbers of the cells in which a corner may lie, and where its two sides meet."""
    kept: list[int] = []
    for index in np.flatnonzero(widths < SHARP).tolist():
        if not kept or np.hypot(*(points[index] - points[kept[-1]])) >= LEAST_STEP:
            kept.append(index)
    if len(kept) < 6:
        return
    steps = np.diff(points[kept], axis=0) @ [1, 1j]
    lengths, turns = np.abs(steps), np.angle(steps[1:] / steps[:-1])
    bending = np.abs(turns) / (lengths[1:] + lengths[:-1])
    errors = (widths[kept][1:] + widths[kept][:-1]) / 2 / lengths  # of each step's direction
    # A corner within a step shows as a turn at both of its ends, and as none at the next two.
    turn, span = np.abs(turns[:-1] + turns[1:]), lengths[:-2] + 2 * lengths[1:-1] + lengths[2:]
    # Near a chain's end those are not known, and no corner is claimed.
    beside = np.maximum(np.append(np.inf, bending[:-2]), np.append(bending[2:], np.inf))
    excess = turn - CONTRAST * beside * span - errors[:-2] - errors[2:]
    excess[(turn < LEAST_TURN) | (lengths[1:-1] > LONGEST_GAP)] = 0
    while excess[step := int(excess.argmax())] > 0:
        excess[max(0, step - 1) : step + 2] = 0
        first, last = kept[step + 1], kept[step + 2]
        arriving, leaving = steps[step], steps[step + 2]
        with np.errstate(all="ignore"):
            reach = (steps[step + 1] / leaving).imag / (arriving / leaving).imag
        apex = points[first] @ [1, 1j] + np.nan_to_num(reach, posinf=0, neginf=0) * arriving
        yield range(first, last), np.array([apex.real, apex.imag])
