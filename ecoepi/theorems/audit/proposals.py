"""Choose the next points to try, however narrow the region is: some from all over it, some where
theorems tend to break, and some near the worst that have been seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecoepi.expressions.calculus.formulas import nesting
from ecoepi.theorems.audit.region import Region

# How many places are tested at once: if the conditions have no integral, if they have one, and if
# they have one within another.
AT_ONCE = (2048, 512, 64)
KEPT = 0.2  # the share of the places that go on from one stage of the search to the next
STAGES = 40  # so a region may fill as little as KEPT^STAGES of the box
MOVES_IN_A_STAGE = 4  # the moves that each place tries in a stage
PLENTY = 0.05  # the search ends when this share of the places is in the region


def at_once(region: Region) -> int:
    return AT_ONCE[max(map(nesting, region.model.behind(*region.links)), default=0)]


@dataclass(frozen=True)
class Foothold:
    """The first places that were found in a region."""

    places: np.ndarray  # spread evenly over the region; empty if the region was not found
    share: float  # roughly the share of the box that the region fills


def wander(
    region: Region, places: np.ndarray, level: float, moves: int, random: np.random.Generator
) -> np.ndarray:
    """Metropolis moves, which keep places evenly spread over where the margin is above a level.

    Half of the moves draw one share anew. The others follow the difference between two places, and
    so adapt to a region that is thin and slanted.
    """
    places, (count, dimensions) = places.copy(), places.shape
    for _ in range(moves):
        anew = np.arange(dimensions) == random.integers(dimensions, size=(count, 1))
        first, second = places[random.integers(count, size=(2, count))]
        along = places + 10 ** random.uniform(-2, 0, (count, 1)) * (first - second)
        tried = np.where(anew, random.random(places.shape), places)
        tried = np.where(random.random((count, 1)) < 0.5, tried, along)
        rows = np.flatnonzero(((tried >= 0) & (tried <= 1)).all(axis=1))
        rows = rows[region.margin(tried[rows]) > level]
        places[rows] = tried[rows]
    return places


def search(region: Region, random: np.random.Generator) -> Foothold:
    """Subset simulation: the places that come nearest to meeting the conditions are multiplied and
    moved about, in stage after stage, until some meet them."""
    count, share = at_once(region), 1.0
    places = random.random((count, region.dimensions))
    found = places[:0]
    for _ in range(STAGES):
        margin = region.margin(places)
        found = places[margin > 0] if (margin > 0).any() else found
        level = min(float(np.quantile(margin, 1 - KEPT, method="lower")), 0.0)
        # Where many places tie, as on a plateau, those that do better go on, however few.
        kept = places[margin > level]
        if (margin > 0).mean() >= PLENTY or not len(kept):
            break
        share *= len(kept) / count
        places = wander(region, kept[np.arange(count) % len(kept)], level, MOVES_IN_A_STAGE, random)
    return Foothold(found, share * len(found) / count)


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
    centre = np.append(region.box.centre_place, 0.0)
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
