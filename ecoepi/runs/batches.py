"""Cut the paths that are needed into batches, each of which is one task."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecoepi.runs.runs import Run

# About 30 s of one core. Below that, a need is cut into about TASKS tasks.
LARGEST_BATCH = 10**10
TASKS = 1000
BATCH_BYTES = 16 * 2**20
LANES = 16  # fills the blocks of any worker's CPU
SHARING_POINTS = 768  # that share their draws, which alone are a third of the work


class Points(Protocol):
    """A grid, or an array of rows."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Need:
    """The first `paths` records of a run at some points."""

    run: Run
    points: Points
    paths: int

    @property
    def cost(self) -> int:
        return self.run.cost * len(self.points) * self.paths

    @property
    def bytes(self) -> int:
        return self.run.dtype.itemsize * len(self.points) * self.paths


# Gives the records of some needs, over (point, path), by way of the cache or without it.
Records = Callable[[Sequence[Need]], list[np.ndarray]]


def usual_steps(need: Need) -> int:
    """In one batch."""
    return min(max(need.cost // TASKS, need.run.least_steps), LARGEST_BATCH)


def batches(
    need: Need, index: np.ndarray, paths: range, batch_steps: int | None = None
) -> Iterator[tuple[np.ndarray, range]]:
    """Parts of the points in `index` and of `paths`, which together cover both."""
    run = need.run
    steps = batch_steps or usual_steps(need)
    records = max(1, min(steps // run.cost, BATCH_BYTES // run.dtype.itemsize))
    widest = max(records // min(len(index), SHARING_POINTS), run.least_paths)
    width = LANES * math.ceil(len(paths) / math.ceil(len(paths) / widest) / LANES)
    for first in range(0, len(paths), width):
        part = paths[first : first + width]
        across = max(1, LANES // len(part)) if run.dtype.itemsize * LANES < BATCH_BYTES else 1
        count = max(records // len(part), across if len(part) > 1 else 1)
        count = math.ceil(len(index) / math.ceil(len(index) / count))  # so that all are alike
        count += -count % LANES * (count > 4 * LANES)  # and leave no lanes empty
        for start in range(0, len(index), count):
            yield index[start : start + count], part
