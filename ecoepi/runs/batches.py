"""Cut the paths that are needed into batches, each of which is one task."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecoepi.runs.runs import Run

# The largest batch, in path-steps, takes about 30 s of one core. Within that limit, a need is cut
# into about TASKS tasks.
LARGEST_BATCH = 10**10
TASKS = 1000
BATCH_BYTES = 16 * 2**20
LANES = 16  # fills the blocks of any worker's CPU
# A batch is shaped so that this many points can share their random draws, which unshared are a
# third of the work.
SHARING_POINTS = 768


class Points(Protocol):
    """A grid, or an array of rows."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Need:
    """A request for the first `paths` records of a run at some points."""

    run: Run
    points: Points
    paths: int

    @property
    def cost(self) -> int:
        return self.run.cost * len(self.points) * self.paths

    @property
    def bytes(self) -> int:
        return self.run.dtype.itemsize * len(self.points) * self.paths


# A function that gives the records of each need, over (point, path), by way of the cache or without
# it.
Records = Callable[[Sequence[Need]], list[np.ndarray]]


def usual_steps(need: Need) -> int:
    """The number of path-steps that one batch of this need should have."""
    return min(max(need.cost // TASKS, need.run.least_steps), LARGEST_BATCH)


def batches(
    need: Need, index: np.ndarray, paths: range, batch_steps: int | None = None
) -> Iterator[tuple[np.ndarray, range]]:
    """Yield each batch's points and paths. Together the batches cover `index` and `paths`."""
    run = need.run
    steps = batch_steps or usual_steps(need)
    records = max(1, min(steps // run.cost, BATCH_BYTES // run.dtype.itemsize))
    widest = max(records // min(len(index), SHARING_POINTS), run.least_paths)
    width = LANES * math.ceil(len(paths) / math.ceil(len(paths) / widest) / LANES)
    for first in range(0, len(paths), width):
        part = paths[first : first + width]
        across = max(1, LANES // len(part)) if run.dtype.itemsize * LANES < BATCH_BYTES else 1
        count = max(records // len(part), across if len(part) > 1 else 1)
        count = math.ceil(len(index) / math.ceil(len(index) / count))  # to even out the batches
        count += -count % LANES * (count > 4 * LANES)  # so that large batches leave no lanes empty
        for start in range(0, len(index), count):
            yield index[start : start + count], part
