"""Simulate without the cache."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecoepi.cluster.pools import Pool, Task, serial_pool
from ecoepi.runs.batches import Need, Records, batches


def compute(needs: Sequence[Need], pool: Pool = serial_pool) -> list[np.ndarray]:
    """Return the records of each need, over (point, path)."""
    records = [np.empty((len(need.points), need.paths), need.run.dtype) for need in needs]
    tasks = (
        Task(need.run.compute, (need.points[index], paths), (own, index, paths))
        for need, own in zip(needs, records, strict=True)
        for index, paths in batches(need, np.arange(len(need.points)), range(need.paths))
    )
    for (own, index, paths), result in pool(tasks):
        own[index, paths.start : paths.stop] = result
    return records


def remembering(records: Records) -> Records:
    """Keep in memory what has been computed, and do not compute it again.

    The verdicts go over the rounds that the fates have run, as they do from the workflow's cache.
    Only runs with one record for a point are asked for twice, so no others are kept.
    """
    known: dict[tuple[str, int], dict[bytes, np.ndarray]] = defaultdict(dict)

    def remembered(needs: Sequence[Need]) -> list[np.ndarray]:
        if all(need.paths > 1 for need in needs):
            return records(needs)
        kept = [known[need.run.digest, need.paths] for need in needs]
        rows = [need.points[np.arange(len(need.points))] for need in needs]
        lacking = [
            replace(need, points=own[[row.tobytes() not in memory for row in own]])
            for need, own, memory in zip(needs, rows, kept, strict=True)
        ]
        due = [
            (need, memory) for need, memory in zip(lacking, kept, strict=True) if len(need.points)
        ]
        for (need, memory), new in zip(due, records([need for need, _ in due]), strict=True):
            memory |= zip(
                map(np.ndarray.tobytes, need.points[np.arange(len(new))]), new, strict=True
            )
        found = [np.empty((len(need.points), need.paths), need.run.dtype) for need in needs]
        for result, own, memory in zip(found, rows, kept, strict=True):
            for number, row in enumerate(own):
                result[number] = memory[row.tobytes()]
        return found

    return remembered
