"""Cut a chain where it turns a corner, so that smoothing does not round the corner off."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ecoepi.regions.chains import Chain, Joint
from ecoepi.regions.lattice import Lattice

SHARP = 0.3  # cells; a crossing with a wider interval says little about a direction
LEAST_STEP = 0.7  # cells; between closer crossings, their errors would decide the direction
LONGEST_GAP = 5  # cells; with no sharp crossing for longer, a corner cannot be told from a bend
LEAST_TURN = 0.15  # radians; a slighter corner looks the same when it is smoothed
CONTRAST = 4  # how many times faster than on either side a curve must turn at a corner


def split_at_corners(lattice: Lattice, chain: Chain) -> list[Chain]:
    count = len(chain.crossings)
    points = np.array([lattice.position(own.edge, own.estimate.at) for own in chain.crossings])
    widths = np.array([own.estimate.width for own in chain.crossings])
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
        Chain(crossings[i + 1 : j + 1], cells[i + 1 : j], (start, end))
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
