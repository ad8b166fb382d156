"""Find places in a region, however narrow it is."""

from dataclasses import dataclass

import numpy as np

from ecoepi.audit.region import Region
from ecoepi.model.calculus import nesting

# How many places are tested at once: if the conditions have no integral, if they have one, and if
# they have one within another.
AT_ONCE = (2048, 512, 64)
KEPT = 0.2  # the share of the places that go on from one stage of the search to the next
STAGES = 40  # so a region may fill as little as KEPT^STAGES of the box
MOVES = 4  # the moves that each place tries in a stage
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
        places = wander(region, kept[np.arange(count) % len(kept)], level, MOVES, random)
    return Foothold(found, share * len(found) / count)
