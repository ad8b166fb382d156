"""Assemble ensemble.zarr from the cache. Each slab is a task."""

from collections.abc import Mapping
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecoepi.cluster.pools import Pool, Task, serial_pool
from ecoepi.runs.troubles import Troubles
from ecoepi.store.cache import Extract, Holdings
from ecoepi.store.ensemble import attributes, ensemble_arrays, ensemble_coordinates, slab_points
from ecoepi.store.writer import Store, new_store
from ecoepi.study.grid import Region
from ecoepi.study.study import Study


def assemble(
    path: Path, study: Study, held: Mapping[str, Holdings], findings: np.ndarray, pool: Pool
) -> Troubles:
    """`held` has each of `ensemble_needs`, and `findings` has a row for each point."""
    settings = study.at(study.values)  # without the points, which would go with every task
    with new_store(path, study.grid, ensemble_coordinates(study), attributes(study)) as store:

        def task(region: Region, index: np.ndarray) -> Task:
            extracts = {name: holdings.locate(index) for name, holdings in held.items()}
            own = store, settings, region, index, extracts, findings[index]
            return Task(partial(_write_slab, *own), (), None)

        tasks = (task(*slab) for slab in study.grid.slabs(slab_points(study)))
        done = chain(serial_pool(islice(tasks, 1)), pool(tasks))
        return sum((troubles for _, troubles in done), Troubles())


def _write_slab(
    store: Store,
    study: Study,
    region: Region,
    index: np.ndarray,
    extracts: Mapping[str, Extract],
    findings: np.ndarray,
) -> Troubles:
    records = {name: extract.read() for name, extract in extracts.items()}
    store.write(region, ensemble_arrays(study, records | {"findings": findings}))
    return Troubles.of(records["ensemble"], index)
