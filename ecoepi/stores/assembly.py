"""Assemble ensemble.zarr from the cache. Each slab is a task."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecoepi.ensemble.diagnostics import Diagnostics
from ecoepi.ensemble.steps import Steps
from ecoepi.execution.cache import CacheIndex, Extract
from ecoepi.execution.pools import Pool, Task, serial_pool
from ecoepi.stores.ensemble import attributes, ensemble_arrays, ensemble_coordinates, slab_points
from ecoepi.stores.zarr_files import Store, new_store
from ecoepi.study.points import Region
from ecoepi.study.study import Study


def assemble(
    path: Path,
    study: Study,
    steps: Steps,
    held: Mapping[str, Sequence[CacheIndex]],
    trials: Sequence[CacheIndex],
    findings: np.ndarray,
    pool: Pool,
) -> Diagnostics:
    """`held` has each group's part of each of `ensemble_requests`, and `trials` has `trial_requests`."""
    settings = study.at(study.values)  # without the points, which would go with every task
    with new_store(path, study.grid, ensemble_coordinates(study), attributes(study)) as store:

        def task(region: Region, index: np.ndarray) -> Task:
            places = steps.within(index)
            extracts = {
                name: [own.locate(i) for own, i in zip(groups, places, strict=True) if len(i)]
                for name, groups in held.items()
            }
            if trials:
                extracts["trial"] = [own.locate(index) for own in trials]
            own = (
                store,
                settings,
                region,
                index,
                Steps(steps.halvings[index]),
                extracts,
                findings[index],
            )
            return Task(partial(_write_slab, *own), (), None)

        tasks = (task(*slab) for slab in study.grid.slabs(slab_points(study)))
        done = chain(serial_pool(islice(tasks, 1)), pool(tasks))
        return sum((diagnostics for _, diagnostics in done), Diagnostics())


def _write_slab(
    store: Store,
    study: Study,
    region: Region,
    index: np.ndarray,
    steps: Steps,
    extracts: Mapping[str, Sequence[Extract]],
    findings: np.ndarray,
) -> Diagnostics:
    records = {
        name: steps.joined([own.read() for own in parts]) for name, parts in extracts.items()
    }
    store.write(region, arrays := ensemble_arrays(study, records | {"findings": findings}))
    return Diagnostics.of(records["ensemble"], arrays["status"][1], arrays["dt"][1], index)
