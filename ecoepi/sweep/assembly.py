"""Assemble ensemble.zarr from the cache. Each slab is a task."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecoepi.engine.layout import Status
from ecoepi.sweep.cache import Extract, Holdings
from ecoepi.sweep.ensemble import attributes, ensemble_arrays, ensemble_coordinates, slab_points
from ecoepi.sweep.grid import Region
from ecoepi.sweep.pools import Pool, Task, serial_pool
from ecoepi.sweep.store import Store, new_store
from ecoepi.sweep.study import Study


def assemble(path: Path, study: Study, held: Mapping[str, Holdings], pool: Pool) -> np.ndarray:
    """`held` has each of `ensemble_needs`. Gives the number of paths with each status."""
    settings = replace(study, axes=[])  # which can be long, and go with every task
    with new_store(path, study.grid, ensemble_coordinates(study), attributes(study)) as store:

        def task(region: Region, index: np.ndarray) -> Task:
            extracts = {name: holdings.locate(index) for name, holdings in held.items()}
            return Task(partial(_write_slab, store, settings, region, extracts), (), None)

        tasks = (task(*slab) for slab in study.grid.slabs(slab_points(study)))
        done = chain(serial_pool(islice(tasks, 1)), pool(tasks))
        return np.sum([statuses for _, statuses in done], axis=0)


def _write_slab(
    store: Store, study: Study, region: Region, extracts: Mapping[str, Extract]
) -> np.ndarray:
    arrays = ensemble_arrays(study, lambda name: extracts[name].read())
    store.write(region, arrays)
    return np.bincount(arrays["status"][1].ravel(), minlength=len(Status))
