"""Simulate without the cache."""

from collections.abc import Sequence

import numpy as np

from ecoepi.cluster.pools import Pool, Task, serial_pool
from ecoepi.runs.batches import Need, batches


def compute(needs: Sequence[Need], pool: Pool = serial_pool) -> list[np.ndarray]:
    """The records of each need, over (point, path)."""
    records = [np.empty((len(need.points), need.paths), need.run.dtype) for need in needs]
    tasks = (
        Task(need.run.compute, (need.points[index], paths), (own, index, paths))
        for need, own in zip(needs, records, strict=True)
        for index, paths in batches(need, np.arange(len(need.points)), range(need.paths))
    )
    for (own, index, paths), result in pool(tasks):
        own[index, paths.start : paths.stop] = result
    return records
