"""Choose the next points to try: some from all over the region, some where theorems tend to break,
and some near the worst that have been seen."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecoepi.audit.finding_points import Foothold, at_once, wander
from ecoepi.audit.region import Region

KINDS = ("spread", "edge", "corner", "climb", "centre")
SPREAD, EDGE, CORNER, CLIMB, CENTRE = range(5)
# The kinds take turns in this order, so that any first part of a generation has its share of each.
TURNS = (SPREAD, EDGE, CLIMB, CORNER, SPREAD, CLIMB, EDGE, SPREAD, SPREAD, CLIMB)
FIRST_SIZES = (125, 175, 300, 400)  # the numbers of points in the first generations
LARGEST_SIZE = 4000
# In a region that fills less than this share of the box, new places come from moving known ones,
# and not from drawing at random.
ROOMY = 0.05
MOVES = 3  # moves for each dimension, which take a copied place away from its original
# The range of the margins that edge points aim at. Still nearer to the edge, no run could tell a
# rate's sign.
NEAR_THE_EDGE = (0.01, 0.2)
BISECTIONS = 12
PARENTS = 0.04  # the share of the points so far from which the climbs start
LEAST_PARENTS = 6
TRIES = 12


def generation_sizes() -> Iterator[int]:
    """Yield the number of points in each generation, without end.

    The sizes do not depend on how many points are asked for, so asking for more extends an audit.
    """
    yield from FIRST_SIZES
    total = sum(FIRST_SIZES)
    while True:
        yield (size := min(total // 2, LARGEST_SIZE))
        total += size


@dataclass(frozen=True)
class Seen:
    """The points that have been tried so far."""

    places: np.ndarray
    promise: np.ndarray  # over (point, claim); larger where a failure seems nearer. It may be NaN.


def propose(
    region: Region, foothold: Foothold, seen: Seen, size: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Places in the region, and the kind of each."""
    kinds, places = np.resize(TURNS, size), _spread(region, foothold, size, random)
    if not np.isfinite(seen.promise).any():
        kinds[kinds == CLIMB] = np.resize(TURNS[:2], (kinds == CLIMB).sum())
    corners, climbs = np.flatnonzero(kinds == CORNER), np.flatnonzero(kinds == CLIMB)
    places[corners] = _into_corners(region, places[corners], random)
    if len(climbs):
        places[climbs] = _climb(region, seen, places[climbs], random)
    # Errors that are small show only where a corner or a climb meets an edge.
    edges = np.flatnonzero((kinds == EDGE) | ((kinds != SPREAD) & (random.random(size) < 1 / 3)))
    places[edges] = _to_the_edge(region, places[edges], random)
    # The study's own values may be special, as where two rates are equal.
    centre = np.append(region.box.home_place, 0.0)
    if not len(seen.places) and region.margin(centre[None]) > 0:
        places[0], kinds[0] = centre, CENTRE
    return places, kinds


def _spread(
    region: Region, foothold: Foothold, size: int, random: np.random.Generator
) -> np.ndarray:
    if foothold.share < ROOMY:
        twins = np.resize(random.permutation(foothold.places), (size, region.dimensions))
        return wander(region, twins, 0.0, MOVES * region.dimensions, random)
    found = np.zeros((0, region.dimensions))
    while len(found) < size:
        tried = random.random((at_once(region), region.dimensions))
        found = np.vstack([found, tried[region.margin(tried) > 0]])
    return found[:size]


def _into_corners(region: Region, places: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Move one share after another to an end of its range, where the region allows that.

    Some places have only a part of their shares moved, since a point with all its rates far apart
    is hard to decide.
    """
    eagerness = random.uniform(0.3, 1, len(places))
    for column in random.permutation(region.dimensions - 1):
        tried = places[rows := np.flatnonzero(random.random(len(places)) < eagerness)]
        tried[:, column] = tried[:, column].round()
        inside = region.margin(tried) > NEAR_THE_EDGE[0]
        places[rows[inside]] = tried[inside]
    return places


def _to_the_edge(region: Region, places: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Move each place near to the region's edge, by bisecting towards a place beyond the edge.

    The two differ in few shares, so that the other shares keep whatever made the place worth
    trying.
    """
    nearest, farthest = NEAR_THE_EDGE
    aim = nearest * (farthest / nearest) ** random.random(len(places))
    beyond, lacking = places.copy(), np.flatnonzero(region.margin(places) > aim)
    for number in range(TRIES):
        shape = len(lacking), region.dimensions
        moved = random.random(shape) < (number + 1) / min(region.dimensions, TRIES)
        moved[:, -1] = False
        tried = np.where(moved, random.random(shape).round(), places[lacking])
        outside = region.margin(tried) <= aim[lacking]
        beyond[lacking[outside]], lacking = tried[outside], lacking[~outside]
    for _ in range(BISECTIONS):
        middle = (places + beyond) / 2
        inside = (region.margin(middle) > aim)[:, None]
        places, beyond = np.where(inside, middle, places), np.where(inside, beyond, middle)
    return places


def _climb(
    region: Region, seen: Seen, places: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Step from the most promising points, partly at random and partly up the promise's trend.
    Where no step stays in the region, the place that was given is kept."""
    claims = np.flatnonzero(np.isfinite(seen.promise).any(axis=0))
    parents, uphill = np.empty((2, *places.shape))
    for i, claim in enumerate(claims):
        known = np.flatnonzero(np.isfinite(seen.promise[:, claim]))
        best = known[np.argsort(-seen.promise[known, claim], kind="stable")]
        centred = seen.places[best] - seen.places[best].mean(axis=0)
        trend = np.linalg.lstsq(centred, np.linspace(1, -1, len(best)))[0]
        pool = best[: max(LEAST_PARENTS, int(PARENTS * len(best)))]
        rows = np.arange(i, len(places), len(claims))
        parents[rows] = seen.places[random.choice(pool, len(rows))]
        uphill[rows] = trend / (np.abs(trend).max() or 1)
    lacking = np.arange(len(places))
    for number in range(TRIES):
        shape = len(lacking), region.dimensions
        reach = random.uniform(0.05, 0.3, (len(lacking), 1)) * 0.8**number
        step = random.normal(size=shape) * (random.random(shape) < 0.5) / 2 + uphill[lacking]
        tried = (parents[lacking] + reach * step).clip(0, 1)
        least = np.minimum(NEAR_THE_EDGE[0], region.margin(parents[lacking]) / 2)
        inside = region.margin(tried) > least
        places[lacking[inside]], lacking = tried[inside], lacking[~inside]
    return places
