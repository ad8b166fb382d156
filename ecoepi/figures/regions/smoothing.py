"""Draw a smooth curve through a row of gates, with a band for its uncertainty.

A *gate* is the piece of a grid line within which a boundary must cross it. The curve is a Whittaker
smoother (Eilers, Analytical Chemistry 75, 2003): it weighs each gate's best estimate by its
precision against the change of curvature. So it runs through precise estimates, and evens out a
staircase of vague ones. Wherever it misses a gate, that gate's weight is raised until it does not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.linalg import solveh_banded

from ecoepi.tolerances import CANCELLED, SMALLEST

# The weights of the squared second and third derivatives, with lengths in cells. They even out
# vague gates over about three cells either way, and leave gates a hundredth of a cell wide alone.
STIFFNESS = {2: 2.0, 3: 600.0}
LEAST_ERROR = 1e-3  # cells
FINEST_STEP = 0.04  # cells; on a finer mesh, rounding would swamp the gates' weights
ROUNDS = 10
NOTCH = 2.0  # cells; the notches between intervals are filled with arcs of this radius
GRAZING = 0.05  # the sine of the angle below which a curve counts as running along a gate


class Gates(NamedTuple):
    """Each field has a row for each gate. Positions are (x, y), in cells."""

    best: np.ndarray
    first: np.ndarray  # the two ends of the gate
    last: np.ndarray
    low: np.ndarray  # the two ends of the 95% interval, which may be wider than the gate
    high: np.ndarray
    error: np.ndarray  # the standard error along the gate


@dataclass(frozen=True)
class Curve:
    points: np.ndarray  # (x, y) along it
    at_gate: np.ndarray  # which of those points lie in the gates
    directions: np.ndarray  # unit vectors, at the gates


def _normals(directions: np.ndarray) -> np.ndarray:
    return directions[:, ::-1] * [-1, 1]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.hypot(*vectors.T), SMALLEST)[:, None]


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(axis=1)


def _along(s: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(s, known, column) for column in values.T])


def _fit(s: np.ndarray, targets: np.ndarray, weights: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Return the smoother's values on an even mesh, from targets at the arc lengths `s`."""
    count, step = len(mesh), mesh[1]
    bands, right = np.zeros((4, count)), np.zeros((count, 2))
    for order, stiffness in STIFFNESS.items():
        stencil = np.diff(np.eye(order + 1), order, axis=0)[0]
        scale = stiffness / max(step, FINEST_STEP) ** (2 * order - 1)
        for i in range(order + 1):
            for j in range(i, order + 1):
                bands[j - i, i : count - order + i] += scale * stencil[i] * stencil[j]
    index = np.minimum((s / step).astype(int), count - 2)
    share = s / step - index
    chord = _along(s, s[[0, -1]], targets[[0, -1]])  # taken off first, which spares rounding
    np.add.at(bands[1], index, weights * share * (1 - share))
    for node, part in ((index, 1 - share), (index + 1, share)):
        np.add.at(bands[0], node, weights * part**2)
        np.add.at(right, node, (weights * part)[:, None] * (targets - chord))
    # A faint pull to the broken line through the targets keeps the equations solvable.
    faint, line = CANCELLED * bands[0].max(), _along(mesh, s[[0, -1]], targets[[0, -1]])
    bands[0] += faint
    return line + solveh_banded(
        bands, right + faint * (_along(mesh, s, targets) - line), lower=True
    )


def smooth_curve(gates: Gates, step: float) -> Curve:
    """There must be at least two gates. The curve's points are about `step` cells apart."""
    places, targets = gates.best, gates.best
    across, width = _unit(gates.last - gates.first), np.hypot(*(gates.last - gates.first).T)
    weights = np.maximum(gates.error, LEAST_ERROR) ** -2.0
    pull = np.zeros(len(places), bool)
    for _ in range(ROUNDS):
        s = np.append(0, np.cumsum(np.hypot(*np.diff(places, axis=0).T) + 1e-6))
        mesh = np.linspace(0, s[-1], max(4, round(s[-1] / step)) + 1)
        fitted = _fit(s, targets, weights, mesh)
        here = _along(s, mesh, fitted)
        directions = _unit(_along(s, mesh, np.gradient(fitted, axis=0)))
        normals = _normals(directions)
        # Slide each place along its gate to where the curve passes.
        sine, off = _dot(normals, across), _dot(normals, here - places)
        slid = _dot(places - gates.first, across) + off * sine / (sine**2 + GRAZING**2)
        places = gates.first + across * np.clip(slid, 0, width)[:, None]
        missed = np.abs(_dot(normals, here - places)) > LEAST_ERROR
        missed &= (slid < 0) | (slid > width) | (width == 0)
        weights = np.minimum(np.where(missed, 5 * weights, weights), LEAST_ERROR**-2)
        pull |= missed
        pulled = np.where(pull, 0, _dot(normals, gates.best - places))
        targets = places + normals * pulled[:, None]
    inner = mesh[np.abs(mesh - s[np.searchsorted((s[1:] + s[:-1]) / 2, mesh)]) > step / 3]
    lengths = np.sort(np.concatenate([s, inner]))
    points = _along(lengths, mesh, fitted) + _along(lengths, s, places - here)
    points[at_gate := np.searchsorted(lengths, s)] = places
    return Curve(points, at_gate, directions)


def band_of(curve: Curve, gates: Gates, is_short: bool) -> shapely.Geometry:
    """Join the gates' intervals into a band.

    Between two gates nothing was computed. A curve that bends one way lies there between their
    chord and about twice its own bulge, so the band covers that. One that `is_short` has too few
    gates to show its bending, and is given an eighth of the chord either way, which
    is the bulge of an arc that turns by about 60 degrees.
    """
    points, at_gate = curve.points, curve.at_gate
    numbers = np.arange(len(points))
    stretch = np.searchsorted(at_gate, numbers[:-1], "right") - 1
    numbers, stretch = np.append(numbers[:-1], at_gate[1:]), np.append(stretch, np.unique(stretch))
    first, last = points[at_gate[stretch]], points[at_gate[stretch + 1]]
    samples, chord = points[numbers], last - first
    share = (_dot(samples - first, chord) / np.maximum(_dot(chord, chord), SMALLEST)).clip(0, 1)[
        :, None
    ]
    bulge = samples - (first + share * chord) + is_short * _normals(chord) * share * (1 - share) / 2
    corners = [samples]
    for end in (gates.low, gates.high):
        offset = end - points[at_gate]
        moved = samples + (1 - share) * offset[stretch] + share * offset[stretch + 1]
        corners += [moved - bulge, moved + bulge]
    stretches = np.tile(stretch, len(corners))
    order = np.argsort(stretches, kind="stable")
    clouds = shapely.linestrings(np.concatenate(corners)[order], indices=stretches[order])
    hulls = shapely.buffer(shapely.convex_hull(clouds), LEAST_ERROR * 3, quad_segs=1)
    band = shapely.union_all(hulls)
    return band | band.buffer(NOTCH).buffer(-NOTCH)
