"""Simulate without the cache."""

import numpy as np

from ecoepi.cluster.pools import Pool, Task, serial_pool
from ecoepi.runs.batches import Need, batches


def compute(need: Need, pool: Pool = serial_pool) -> np.ndarray:
    """A need's records over (point, path), without the cache."""
    records = np.empty((len(need.points), need.paths), need.run.dtype)
    tasks = (
        Task(need.run.compute, (need.points[index], paths), (index, paths))
        for index, paths in batches(need, np.arange(len(need.points)), range(need.paths))
    )
    for (index, paths), result in pool(tasks):
        records[index, paths.start : paths.stop] = result
    return records
