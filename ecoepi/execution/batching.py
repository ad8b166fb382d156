"""Cut what the cache lacks into batches, so that all the workers finish at about the same time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecoepi.execution.cache_index import CacheIndex
from ecoepi.execution.requests import LANES, SHARED_POINTS, Run

LARGEST_BATCH = 10**10  # path-steps, which take about 30 s of one core
BATCH_BYTES = 16 * 2**20
# A batch is shaped so that this many points can share their random draws, which unshared are a
# third of the work. In a large request it is only LANES, since the index of the cache grows with
# the number of packs that a point is in.
SHARING_POINTS = 768
# No batch has more than a core's share of the work that is left, divided by this. Batches thus
# shrink as the end comes nearer, as in the *factoring* of Hummel, Schonberg and Flynn (1992).
TAPER = 3
# Points that need many rounds lie side by side, so a batch may be made of this many stretches.
STRETCHES = 8


def missing_batches(
    lacking: Sequence[CacheIndex], cores: int, most: int, given: int | None
) -> Iterator[tuple[CacheIndex, np.ndarray, range]]:
    """Yield the index, the points and the paths of each task. The costliest records go first.

    A task has the `given` number of path-steps, or else at most `most`.
    """
    is_large = max((len(u.request.points) for u in lacking), default=0) >= SHARED_POINTS // 2
    left = sum(index.missing_steps() for index in lacking)
    for index in sorted(lacking, key=lambda index: -index.request.run.cost):
        run = index.request.run
        for points, paths in index.missing():
            while len(points):
                usual = left // (TAPER * cores)
                steps = given or min(max(usual, run.least_steps), LARGEST_BATCH, most)
                each, is_least = run.cost * len(paths), given or steps <= run.least_steps
                count = len(points) if is_least else math.ceil(left / 2 / each)
                part, points = points[:count], points[count:]
                yield from (
                    (index, *batch) for batch in _batches(run, part, paths, steps, is_large)
                )
                left -= each * len(part)


def _batches(
    run: Run, index: np.ndarray, paths: range, steps: int, is_large: bool
) -> Iterator[tuple[np.ndarray, range]]:
    """Yield each batch's points and paths. Together the batches cover `index` and `paths`."""
    records = max(1, min(steps // run.cost, BATCH_BYTES // run.dtype.itemsize))
    widest = max(records // min(len(index), LANES if is_large else SHARING_POINTS), run.least_paths)
    width = LANES * math.ceil(len(paths) / math.ceil(len(paths) / widest) / LANES)
    for first in range(0, len(paths), width):
        part = paths[first : first + width]
        across = max(1, LANES // len(part)) if run.dtype.itemsize * LANES < BATCH_BYTES else 1
        count = max(records // len(part), across if len(part) > 1 else 1)
        count = math.ceil(len(index) / math.ceil(len(index) / count))  # to even out the batches
        count += -count % LANES * (count > 4 * LANES)  # so that large batches leave no lanes empty
        if run.has_rounds and is_large and (tasks := math.ceil(len(index) / count)) > 1:
            stretches = np.array_split(index, STRETCHES * tasks)
            yield from ((np.concatenate(stretches[k::tasks]), part) for k in range(tasks))
        else:
            yield from ((index[k : k + count], part) for k in range(0, len(index), count))
