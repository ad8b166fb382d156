"""The stage `simulate`: fill the cache, and assemble ensemble.zarr from it, a slab in each task."""

import logging
import time
from collections.abc import Mapping

import xarray as xr

from ecoepi.ensemble.diagnostics import Diagnostics, diagnostic_warnings
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.cache import Extract
from ecoepi.execution.work import Work
from ecoepi.model.reader.load import model_warnings
from ecoepi.stores import ensemble
from ecoepi.stores.ensemble import CachedEnsemble
from ecoepi.stores.unloading import split_for, stored_records, unload
from ecoepi.study.metadata import attributes
from ecoepi.study.study import Study

log = logging.getLogger(__name__)


def simulate(work: Work) -> None:
    study, executor = work.study, work.executor
    started, before = time.monotonic(), executor.seconds
    outputs = ByWorkers(work, ["ensemble.zarr"])
    if work.earlier:  # whose other records are copied straight into the new store
        files = work.earlier.known[outputs.name]
        old = list(stored_records(work.earlier.folder / outputs.name, files, executor))
        wanted, dropped = split_for(outputs.study, old, executor), split_for(study, old, executor)
        unload(wanted[0] + dropped[1], executor)
    cached = CachedEnsemble.of(outputs.study, executor)
    computed = cached.missing_paths()
    path_steps = sum(group.missing_steps() for group in cached.requests["ensemble"].indexes)
    reused = len(study.grid) * study.paths - computed
    log.info("%s paths to compute, %s in the cache.", f"{computed:,}", f"{reused:,}")
    executor.fill(cached.indexes)
    diagnostics = _assemble(study, outputs, cached)
    executor.stored += [pack.label for index in cached.stored_indexes for pack in index.within]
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


def _assemble(study: Study, outputs: ByWorkers, cached: CachedEnsemble) -> Diagnostics:
    attrs = attributes(study) | {ensemble.RUNS: ensemble.runs_attribute(study)}
    empty = xr.Dataset(coords=ensemble.ensemble_coordinates(study), attrs=attrs)
    sizes = ensemble.slab_points(study), ensemble.ensemble_bytes(study)
    return Diagnostics.of(outputs.store(empty, _assembled, lambda i: (cached.locate(i),), *sizes))


def _assembled(study: Study, extracts: Mapping[str, Extract]) -> Part:
    records = {name: extract.read() for name, extract in extracts.items()}
    arrays = ensemble.ensemble_arrays(study, records)
    facts = Diagnostics.facts(records["ensemble"], arrays["status"][1], arrays["dt"][1])
    return Part(arrays, facts=facts)
