"""Write the analyses that a study asks for, at each of its points."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecoepi.files.atomic import write_text
from ecoepi.files.tables import write_table
from ecoepi.runs.batches import Need
from ecoepi.runs.distribution import ORDERS, QUANTILES, Distribution
from ecoepi.store.ensemble import Arrays, attributes, grid_coordinates, own_dimensions, times
from ecoepi.store.writer import new_store
from ecoepi.study.study import Study
from ecoepi.workflow.job import Job

SLAB_POINTS = 16


def write_analyses(job: Job, folder: Path) -> None:
    study = job.study
    if "equilibria" in study.analyses:
        write_table(folder / "equilibria.csv", [equilibrium_table(study)])
        if study.model.dynamics.forced:
            job.notes.append("the equations depend on time, so they have no equilibria.")
    if not (run := Distribution.of(study)):
        return
    with job.filler() as filler:
        filler.fill([held := filler.survey(Need(run, study.grid, 1))])
    dynamics, moments = study.model.dynamics, times(study, run.marks)
    gaussians: list[dict[str, Any]] = []

    def arrays_at(index: np.ndarray) -> Arrays:
        records, rows = held.read(index)[:, 0], study.grid[index]
        arrays: Arrays = {name: (dims, records[name]) for name, dims in run.dimensions.items()}
        if "noise_free" in study.analyses:
            from ecoepi.analysis.noise_free import noise_free_path

            solutions = [noise_free_path(study, row, run.marks) for row in rows]
            arrays["noise_free"] = ("time", "species"), np.array(solutions)
        if "density" in study.analyses:
            from ecoepi.analysis.density import gaussian_report

            for place, row, record in zip(
                study.grid.coordinates(index), rows, records, strict=True
            ):
                point = dict(zip(study.grid.names, place.tolist(), strict=True))
                entry = {"point": point, "species": study.model.states}
                gaussians.append(entry | gaussian_report(dynamics, row, record))
        return arrays

    others = {
        "time": moments,
        "quantile": np.array(QUANTILES),
        "moment_order": np.array(ORDERS),
        "other_species": np.array(study.model.states),
        "end_time": moments[-2:],
    }
    coordinates = grid_coordinates(study) | own_dimensions(others)
    path = folder / "distribution.zarr"
    with new_store(path, study.grid, coordinates, attributes(study)) as store:
        for region, index in study.grid.slabs(SLAB_POINTS):
            store.write(region, arrays_at(index))
    if gaussians:
        write_text(folder / "gaussian.json", json.dumps(gaussians, indent=1, ensure_ascii=False))
        job.notes += dict.fromkeys(entry["note"] for entry in gaussians if entry["note"])


def equilibrium_table(study: Study) -> pd.DataFrame:
    """A row for each point, equilibrium and state. The eigenvalues are in order of real part."""
    from ecoepi.analysis.equilibria import equilibria

    grid, rows = study.grid, []
    index = np.arange(len(grid))
    for point, *place in zip(grid[index], *grid.places(index).values(), strict=True):
        for number, found in enumerate(equilibria(study.model.dynamics, point)):
            values = found.eigenvalues
            text = " ".join(f"{z:.8g}" if z.imag else f"{z.real:.8g}" for z in values)
            for state, value in zip(study.model.states, found.state, strict=True):
                rows.append([*place, number, state, value, found.stability, text])
    columns = ["equilibrium", "species", "value", "stability", "eigenvalues"]
    return pd.DataFrame(rows, columns=[*grid.headings, *columns])
