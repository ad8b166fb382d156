"""Cut a grid into *slabs*, which are boxes of consecutive points that are worked on at a time."""

from collections.abc import Sequence

import numpy as np

Region = tuple[slice, ...]  # a box in a grid
SLAB_POINTS = 10_000  # the most points in a slab


def runs_of(count: int, most: int) -> list[np.ndarray]:
    """The numbers below `count`, in about equal runs of at most `most`."""
    return np.array_split(np.arange(count), max(1, -(-count // most)))


def slab_shape(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """The shape of the largest box of consecutive points that has at most `most` of them."""
    box = []
    for length in reversed(shape):
        box.append(max(1, min(length, most)))
        most //= length
    return tuple(reversed(box))


def by_slab(shape: Sequence[int], most: int, index: np.ndarray) -> list[np.ndarray]:
    """Cut the places of `index` wherever its next point lies in another slab."""
    slab = np.array(np.unravel_index(index, shape or (1,))).T // (slab_shape(shape, most) or 1)
    return np.split(np.arange(len(index)), np.flatnonzero(np.diff(slab, axis=0).any(axis=1)) + 1)


def box_around(shape: Sequence[int], index: np.ndarray) -> tuple[Region, np.ndarray | slice]:
    """The least box that holds those points, and their numbers within it."""
    if not shape:
        return (), index
    places = np.array(np.unravel_index(index, shape))
    low, high = places.min(axis=1), places.max(axis=1) + 1
    within = np.ravel_multi_index(tuple(places - low[:, None]), high - low)
    region = tuple(map(slice, low.tolist(), high.tolist()))
    is_whole = np.array_equal(within, np.arange(np.prod(high - low)))
    return region, slice(None) if is_whole else np.asarray(within)
