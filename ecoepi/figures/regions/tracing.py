"""Trace a map's boundaries, and cut the map into regions along them.

docs/figures.md has the method in words. Every computed point lies inside the region of its own
community, since a curve crosses only edges whose ends differ, and never leaves its cells.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from ecoepi.figures.regions.chains import Joint, Polyline, link, split_at_corners
from ecoepi.figures.regions.crossings import (
    CLEARANCE,
    Community,
    Crossing,
    Edge,
    Lattice,
    communities_in,
    find_crossings,
)
from ecoepi.figures.regions.smoothing import FINEST_STEP, Curve, Gates, band_of, smooth_curve
from ecoepi.tolerances import ROUNDING

POINTS_ACROSS = 150  # a curve has at least this many points for the width of the map
LOOP_OVERLAP = 8  # gates by which a loop is continued at each end, so that it closes smoothly
# In placing a joint, these errors in cells weigh what is known: that it is near the middle of its
# crossings, the line of a curve whose direction is guessed, and the line of an exact curve.
VAGUE, GUESSED, BENDING = 2.0, 0.5, 0.02


@dataclass(frozen=True)
class Boundary:
    """A smooth piece of a true boundary."""

    points: np.ndarray
    band: shapely.Geometry
    species: frozenset[int]  # those whose fate changes across it


@dataclass(frozen=True)
class Regions:
    """Positions are in cells, as in the lattice."""

    areas: Sequence[tuple[Community, shapely.Polygon]]
    boundaries: Sequence[Boundary]


class Meeting(NamedTuple):
    """Where the curves of a joint meet."""

    place: np.ndarray  # inside the joint's cell
    doubt: float  # by how much the worst of the curves would miss it, if they ran straight on
    # Other places for the bands to cover: where the curves would meet if they could leave the
    # cell, and the sides of a corner, which may in truth be rounded within its cell.
    reach: list[np.ndarray]


def trace(lattice: Lattice) -> Regions:
    crossings = find_crossings(lattice)
    chains = [
        piece for chain in link(lattice, crossings) for piece in split_at_corners(lattice, chain)
    ]
    joints = _place_joints(lattice, chains)
    lines, boundaries = [], []
    passes: dict[Crossing, np.ndarray] = {}
    for chain in chains:
        gates, curve = _curve_of(lattice, chain, joints)
        points = _within_cells(lattice, chain, curve)
        lines.append(shapely.LineString(points))
        at_gates = curve.points[curve.at_gate[bool(chain.joints[0]) :]]
        passes |= dict(zip(chain.crossings, at_gates, strict=False))
        before, after = chain.crossings[0].before, chain.crossings[0].after
        if before and after:
            species = frozenset(np.flatnonzero(np.not_equal(before, after)).tolist())
            band = band_of(curve, gates, len(chain.crossings) < 3)
            for joint, end in zip(chain.joints, (1, -2), strict=True):
                if joint:
                    place, _, reach = joints[joint]
                    around = shapely.multipoints([curve.points[curve.at_gate[end]], place, *reach])
                    band |= around.convex_hull.buffer(CLEARANCE, quad_segs=1)
            boundaries.append(Boundary(points, band, species))
    frame = shapely.box(lattice.x[0], lattice.y[0], lattice.x[-1], lattice.y[-1]).boundary
    areas = shapely.get_parts(shapely.polygonize([shapely.union_all([frame, *lines])]))
    return Regions(_with_communities(lattice, areas, crossings, passes), boundaries)


def _gates(lattice: Lattice, crossings: Sequence[Crossing]) -> Gates:
    places = np.array(
        [
            [
                lattice.position(crossing.edge, at)
                for at in (crossing.estimate.at, *crossing.room, *crossing.doubt)
            ]
            for crossing in crossings
        ]
    )
    errors = np.array([crossing.estimate.width / 4 for crossing in crossings])
    return Gates(places[:, 0], places[:, 1], places[:, 2], places[:, 3], places[:, 4], errors)


def _step(lattice: Lattice) -> float:
    return float(np.clip(max(len(lattice.x), len(lattice.y)) / POINTS_ACROSS, FINEST_STEP, 0.5))


def _place_joints(lattice: Lattice, chains: Sequence[Polyline]) -> dict[Joint, Meeting]:
    """Put each joint where its curves would meet if they ran straight on, but within its cell."""
    arms = defaultdict(list)
    for chain in (chain for chain in chains if any(chain.joints)):
        gates = _gates(lattice, chain.crossings)
        curve = smooth_curve(gates, _step(lattice)) if len(gates.best) > 1 else None
        for joint, end in zip(chain.joints, (0, -1), strict=True):
            place = curve.points[end] if curve else gates.best[0]
            if curve and chain.crossings[end].before and chain.crossings[end].after:
                normal = curve.directions[end, ::-1] * [-1, 1]
                error = np.median(gates.error[-3:] if end else gates.error[:3]) + BENDING
            else:  # a lone crossing has no direction, and an undecided area has no sharp edge
                normal, error = np.eye(2)[chain.crossings[end].edge.along], GUESSED
            arms[joint].append((place, normal, error))
    joints = {}
    for joint in filter(None, arms):
        places, normals, errors = map(np.array, zip(*arms[joint], strict=True))
        rows = np.vstack([normals / errors[:, None], np.eye(2) / VAGUE])
        sides = np.append((normals * places).sum(axis=1) / errors, places.mean(axis=0) / VAGUE)
        place = np.clip(tip := np.linalg.lstsq(rows, sides)[0], *lattice.box(joint.cell))
        doubt = float(np.abs((normals * (places - place)).sum(axis=1)).max())
        reach = [np.clip(tip, place - 1, place + 1), *(places if joint.corner_of else ())]
        joints[joint] = Meeting(place, doubt, reach)
    return joints


def _curve_of(
    lattice: Lattice, chain: Polyline, joints: Mapping[Joint, Meeting]
) -> tuple[Gates, Curve]:
    gates = _gates(lattice, chain.crossings)
    if chain.is_loop:
        return _loop(gates, _step(lattice))
    for joint, end in zip(chain.joints, (0, -1), strict=True):
        if joint:
            gates = _ending_at(gates, end, *joints[joint][:2])
    return gates, smooth_curve(gates, _step(lattice))


def _within_cells(lattice: Lattice, chain: Polyline, curve: Curve) -> np.ndarray:
    """Flatten the curve where it bulges out of a cell, so that it passes no computed point."""
    points = curve.points.copy()
    before, after = ([joint.cell] if joint else [] for joint in chain.joints)
    stretches = pairwise(curve.at_gate)
    for cell, (first, last) in zip([*before, *chain.cells, *after], stretches, strict=True):
        if last > first + 1:
            points[first + 1 : last] = points[first + 1 : last].clip(*lattice.box(cell))
    return points


def _ending_at(gates: Gates, end: int, place: np.ndarray, doubt: float) -> Gates:
    """Add a joint as a gate with no width. Its interval is at least that of the gate before it."""
    way = place - gates.best[end]
    aside = way[::-1] * [-1, 1] / max(np.hypot(*way), ROUNDING)
    low, high = (aside @ (side[end] - gates.best[end]) for side in (gates.low, gates.high))
    doubt = doubt if high >= low else -doubt
    gate: Any = (
        place,
        place,
        place,
        place + (low - doubt) * aside,
        place + (high + doubt) * aside,
        0,
    )
    at = len(gates.best) if end else 0
    return Gates(*(np.insert(old, at, new, axis=0) for old, new in zip(gates, gate, strict=True)))


def _loop(gates: Gates, step: float) -> tuple[Gates, Curve]:
    order = np.arange(-LOOP_OVERLAP, len(gates.best) + LOOP_OVERLAP + 1) % len(gates.best)
    longer = smooth_curve(Gates(*(gate[order] for gate in gates)), step)
    kept = slice(LOOP_OVERLAP, -LOOP_OVERLAP)
    at_gate = longer.at_gate[kept]
    points = longer.points[at_gate[0] : at_gate[-1] + 1]
    points[-1] = points[0]
    curve = Curve(points, at_gate - at_gate[0], longer.directions[kept])
    return Gates(*(gate[order[kept]] for gate in gates)), curve


def _with_communities(
    lattice: Lattice,
    areas: np.ndarray,
    crossings: Mapping[Edge, Sequence[Crossing]],
    passes: Mapping[Crossing, np.ndarray],
) -> list[tuple[Community, shapely.Polygon]]:
    """Name each area from the edges that lead into it. One that no edge reaches is undecided."""
    if not crossings:
        return [(communities_in(lattice.fates[:1, :1])[0][0], area) for area in areas]
    probes, communities = [], []
    for edge, on_edge in crossings.items():
        start, end = lattice.ends(edge)
        cuts = [start, *(passes[crossing][edge.along] for crossing in on_edge), end]
        probes += [lattice.position(edge, (low + high) / 2) for low, high in pairwise(cuts)]
        communities += [on_edge[0].before, *(crossing.after for crossing in on_edge)]
    found: list[set[Community]] = [set() for _ in areas]
    for area, probe in (
        shapely.STRtree(shapely.points(probes)).query(areas, "intersects").T.tolist()
    ):
        found[area].add(communities[probe])
    return [
        (community.pop() if len(community) == 1 else None, a)
        for community, a in zip(found, areas, strict=True)
    ]
