"""Write the analyses that a study asks for, at each of its points."""

import json
from pathlib import Path
from typing import Any

from ecoepi.ensemble.analyses import (
    distribution_arrays,
    distribution_coordinates,
    distribution_records,
    equilibrium_notes,
    equilibrium_table,
    gaussians,
)
from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.steps import Steps
from ecoepi.execution.requests import Request
from ecoepi.io.files import write_text
from ecoepi.io.tables import write_table
from ecoepi.stores.ensemble import attributes
from ecoepi.stores.zarr_files import new_store
from ecoepi.workflow.job import Job

SLAB_POINTS = 16


def write_analyses(job: Job, folder: Path) -> None:
    study = job.study
    if "equilibria" in study.analyses:
        write_table(folder / "equilibria.csv", [equilibrium_table(study)])
        job.notes += equilibrium_notes(study)
    if not (run := Distribution.of(study)):
        return
    fitted: list[dict[str, Any]] = []
    path, coordinates = folder / "distribution.zarr", distribution_coordinates(study, run)
    with (
        job.executor() as executor,
        new_store(path, study.grid, coordinates, attributes(study)) as store,
    ):
        requests = Steps.of(study, study.grid, executor.records).split(Request(run, study.grid, 1))
        executor.fill(list(map(executor.survey, requests)))
        for region, index in study.grid.slabs(SLAB_POINTS):
            records = distribution_records(study, run, study.grid[index], executor.records)
            store.write(region, distribution_arrays(study, run, index, records))
            fitted += gaussians(study, index, records)
    if fitted:
        write_text(folder / "gaussian.json", json.dumps(fitted, indent=1, ensure_ascii=False))
        job.notes += dict.fromkeys(entry["note"] for entry in fitted if entry["note"])
