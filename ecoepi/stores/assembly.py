"""The stage `simulate`: fill the cache, and assemble ensemble.zarr from it, a slab in each task."""

import logging
import time
from collections.abc import Mapping
from functools import partial
from itertools import chain, islice

import numpy as np
import xarray as xr

from ecoepi.ensemble.diagnostics import Diagnostics, diagnostic_warnings
from ecoepi.execution.cache import Extract
from ecoepi.execution.pools import Task, serial_pool
from ecoepi.execution.work import Work
from ecoepi.io.zarr_files import Store
from ecoepi.model.reader.load import model_warnings
from ecoepi.stores import ensemble
from ecoepi.stores.ensemble import CachedEnsemble
from ecoepi.study.metadata import attributes
from ecoepi.study.points import Region
from ecoepi.study.study import Study

log = logging.getLogger(__name__)


def simulate(work: Work) -> None:
    study, executor = work.study, work.executor
    started, before = time.monotonic(), executor.seconds
    cached = CachedEnsemble.of(study, executor)
    computed = cached.missing_paths()
    path_steps = sum(group.missing_steps() for group in cached.requests["ensemble"].indexes)
    reused = len(study.grid) * study.paths - computed
    log.info("%s paths to compute, %s in the cache.", f"{computed:,}", f"{reused:,}")
    executor.fill(cached.indexes)
    diagnostics = _assemble(work, cached)
    work.warnings += model_warnings(study.model) + diagnostic_warnings(study, diagnostics)
    seconds = executor.seconds - before
    run = {
        "paths_computed": computed,
        "paths_reused": reused,
        "seconds": round(time.monotonic() - started, 3),
        "compute_seconds": round(seconds, 3),
        "path_steps_per_second": round(path_steps / seconds) if computed else 0,
        "cluster_started": executor.pool is not None,
    }
    work.outputs.write_data("run.json", run)


def _assemble(work: Work, cached: CachedEnsemble) -> Diagnostics:
    study = work.study
    settings = study.at(study.values)  # without the points, which would go with every task
    empty = xr.Dataset(coords=ensemble.ensemble_coordinates(study), attrs=attributes(study))
    store = work.outputs.new_store("ensemble.zarr", study.grid.dims, empty)

    def task(region: Region, index: np.ndarray) -> Task:
        arguments = store, settings, region, index, cached.locate(index)
        return Task(partial(_write_slab, *arguments), (), None)

    tasks = (task(*slab) for slab in study.grid.slabs(ensemble.slab_points(study)))
    pool = work.executor.pool_for(ensemble.ensemble_bytes(study))
    done = chain(serial_pool(islice(tasks, 1)), pool(tasks))
    return sum((diagnostics for _, diagnostics in done), Diagnostics())


def _write_slab(
    store: Store,
    study: Study,
    region: Region,
    index: np.ndarray,
    extracts: Mapping[str, Extract],
) -> Diagnostics:
    records = {name: extract.read() for name, extract in extracts.items()}
    store.write(region, arrays := ensemble.ensemble_arrays(study, records))
    return Diagnostics.of(records["ensemble"], arrays["status"][1], arrays["dt"][1], index)
