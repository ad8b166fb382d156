"""Shrink a study's stored paths to a byte for each time, and to as many as the page can hold."""

import math

import numpy as np
import xarray as xr

from ecoepi.report.explorer.packing import Packed, exactly
from ecoepi.study.study import Study

TOP, MISSING = 254, 255  # the byte of a path's highest value, and that of a failed path
USUAL_BYTES = 1_500_000  # a study takes more only if its paths would otherwise be too few
# How many paths of each point are kept, and at how many times, from the best choice to the last.
CHOICES = ((3, 201), (2, 201), (2, 101), (1, 101), (1, 51), (1, 34))
SPARSE_CHOICE = (2, 101)  # where only some of the points can have paths
WIDE = 1e4  # paths whose highest value is this many times their lowest are shown on a log scale
BELOW_THRESHOLD = 100  # how many times lower than the extinction threshold a path is followed
TIMES_BYTES = 4000  # at most, for the list of times
VALUES_AT_ONCE = 20_000_000


def pack_paths(study: Study, ensemble: xr.Dataset, index: np.ndarray, room: int) -> Packed | None:
    """`index` has the numbers of the page's points, and `room` is in bytes."""
    stored = ensemble["trajectory"]
    samples, times, states = stored.shape[-3:]
    if not samples:
        return None

    room -= TIMES_BYTES

    def size(choice: tuple[int, int]) -> int:
        return states * (min(choice[0], samples) * min(choice[1], times) + 9) + 4

    choice = next(
        (own for own in CHOICES if size(own) * len(index) <= min(room, USUAL_BYTES)), CHOICES[-1]
    )
    having = np.arange(len(index))
    if size(choice) * len(index) > room:
        count = min(room, 2 * USUAL_BYTES) // size(choice := SPARSE_CHOICE)
        # At random, since every nth point of a grid may lie along a few of its lines.
        having = np.sort(np.random.default_rng(0).permutation(len(index))[: max(1, count)])
    marks = np.unique(np.linspace(0, times - 1, min(choice[1], times)).round().astype(int))
    wanted, shape = index[having], (len(having), states)
    levels = np.empty((*shape, min(choice[0], samples), len(marks)), np.uint8)
    ends, is_log = np.empty((*shape, 2), np.float32), np.empty(shape, np.uint8)
    for region, own in study.grid.slabs(max(1, VALUES_AT_ONCE // math.prod(stored.shape[-3:]))):
        if (here := (own[0] <= wanted) & (wanted <= own[-1])).any():
            part = stored.isel(study.grid.indexers(region)).isel(sample=slice(choice[0])).values
            part = part.reshape(len(own), -1, times, states)[wanted[here] - own[0]][:, :, marks]
            levels[here], ends[here], is_log[here] = _levels(study, np.moveaxis(part, -1, 1))
    arrays: dict[str, np.ndarray] = {
        "points": having.astype(np.int32),
        "levels": levels,
        "ends": ends,
        "isLog": is_log,
    }
    packed = {name: exactly(values) for name, values in arrays.items()}
    moments = ensemble["time"].values[marks].tolist()
    return packed | {"times": moments, "count": levels.shape[2], "floor": _floor(study)}


def _floor(study: Study) -> float:
    return study.extinction_threshold / BELOW_THRESHOLD


@np.errstate(all="ignore")
def _levels(study: Study, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`paths` is over (point, state, path, time). Each point and state gets a scale of its own."""

    def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.where(np.isfinite(values), values, np.nan)
        return np.fmin.reduce(own, axis=(2, 3)), np.fmax.reduce(own, axis=(2, 3))

    low, high = extremes(paths)
    is_species = np.arange(paths.shape[1]) < len(study.model.species)
    floor = _floor(study)
    is_log = is_species & (high > WIDE * low) & (high > floor)
    scaled = np.where(is_log[..., None, None], np.log10(np.maximum(paths, floor)), paths)
    low, high = (own[..., None, None] for own in extremes(scaled))
    levels = np.round(TOP * (scaled - low) / np.where(high > low, high - low, 1))
    ends = np.concatenate([low, high], axis=2)[..., 0]
    return np.where(np.isfinite(levels), levels, MISSING), ends, is_log
