"""`analyse` and `simulate`: a study done in the calling process, in memory."""

import json
import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.api.results import Results
from ecoepi.ensemble.analyses import (
    distribution_arrays,
    distribution_coordinates,
    distribution_records,
    equilibrium_table,
    gaussians,
)
from ecoepi.ensemble.diagnostics import Diagnostics, diagnostic_warnings
from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.sensitivity import sensitivities
from ecoepi.ensemble.steps import StepCheck
from ecoepi.errors import InputError, ResultWarning
from ecoepi.execution.executor import compute, remembering
from ecoepi.execution.pools import dask_pool, serial_pool
from ecoepi.execution.requests import Records
from ecoepi.io.tables import as_if_read
from ecoepi.model.model import Model
from ecoepi.model.reader.load import load_model
from ecoepi.persistence.boundaries import find_boundaries
from ecoepi.persistence.refinement import settled_findings
from ecoepi.stores.ensemble import (
    attributes,
    ensemble_arrays,
    ensemble_bytes,
    ensemble_coordinates,
    ensemble_records,
)
from ecoepi.stores.outputs import InMemory
from ecoepi.stores.remarks import summary_warnings
from ecoepi.stores.summary import summary_of
from ecoepi.stores.zarr_files import ByPoint
from ecoepi.study.coordinates import on_grid
from ecoepi.study.points import Sample
from ecoepi.study.study import Study
from ecoepi.study.study_file import study_from_keys
from ecoepi.theorems.audit.account import account, point_table, verdict_table
from ecoepi.theorems.audit.audit import audit
from ecoepi.theorems.tally import Tally

if TYPE_CHECKING:
    from distributed import Client


def simulate(
    model: Model | str | os.PathLike[str], *, client: "Client | None" = None, **keys: Any
) -> xr.Dataset:
    """Simulate a study, and return what the workflow would write to `ensemble.zarr`.

    `model` comes from `load_model`, or is a name or path. `keys` are those of a study in a study
    file, and `seed`. The work is done in this process, or on a Dask `client`; no result is written.

    Raises InputError for bad keys. Gives a ResultWarning if paths fail, or if a given `dt`
    dominates the error; `step_check=0` turns that check off.
    """
    study, records = prepare(model, keys, client, "simulate")
    ensemble, _, messages = ensemble_of(study, records)
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=2)
    return ensemble


def prepare(
    model: Model | str | os.PathLike[str],
    keys: Mapping[str, Any],
    client: "Client | None",
    caller: str,
) -> tuple[Study, Records]:
    """Check a study that was given in Python, and say how its runs are to be computed."""
    import psutil

    study = study_from_keys(model if isinstance(model, Model) else load_model(model), keys, caller)
    if (size := 2 * ensemble_bytes(study)) > psutil.virtual_memory().total:
        raise InputError(
            f"{caller}: this ensemble needs {size / 1e9:,.0f} GB of memory, more than there "
            "is. Run it as a study in the workflow, which holds only a part at a time."
        )
    return study, remembering(partial(compute, pool=dask_pool(client) if client else serial_pool))


def ensemble_of(study: Study, records: Records) -> tuple[xr.Dataset, pd.DataFrame, list[str]]:
    """Return the ensemble, the table of its step check, and the warnings about them."""
    needed = ensemble_records(study, study.grid, records)
    needed["findings"] = settled_findings(study, study.grid, records)
    arrays, check = ensemble_arrays(study, needed), StepCheck(study)
    index = np.arange(len(study.grid))
    diagnostics = Diagnostics.of(needed["ensemble"], arrays["status"][1], arrays["dt"][1], index)
    variables = on_grid(arrays, study.grid.dims, study.grid.shape)
    ensemble = xr.Dataset(variables, ensemble_coordinates(study), attributes(study))
    table = pd.concat(check.tables(records))
    return ensemble, table, diagnostic_warnings(study, diagnostics) + check.warnings(in_file=False)


def analyse(
    model: Model | str | os.PathLike[str], *, client: "Client | None" = None, **keys: Any
) -> Results:
    """Do a whole study, and return its fates, boundaries, verdicts and figures.

    `model` comes from `load_model`, or is a name or path. `keys` are those of a study in a study
    file, and `seed`. The numbers are exactly the workflow's. The work is done in this process, or
    on a Dask `client`; no result is written, and none is kept for another call.

    Raises InputError for bad keys. What the workflow would warn of is given as a ResultWarning.
    """
    study, records = prepare(model, keys, client, "analyse")
    ensemble, step_check, messages = ensemble_of(study, records)
    summary = summary_of(study, ensemble)
    by_point, tally = ByPoint(summary, study.grid.dims), Tally(study)
    messages += summary_warnings(study, by_point)
    tables = {
        "boundaries.csv": find_boundaries(study, by_point, records)
        if study.axes
        else pd.DataFrame(columns=["species", "axis", "low", "high"]),
        "step_check.csv": step_check,
        "theorems.csv": pd.concat(tally.tables(summary, records)),
        "theorem_overview.csv": tally.overview(),
    }
    messages += tally.warnings()
    contents = {"ensemble.zarr": ensemble, "summary.zarr": summary} | _analyses(study, records)
    if "equilibria" in study.analyses:
        tables["analyses/equilibria.csv"] = equilibrium_table(study)
    if isinstance(study.design, Sample):
        tables["sensitivity.csv"], doubts = sensitivities(study, by_point)
        messages += doubts
    if study.audit:
        outcomes = audit(study, records)
        tables["audit.csv"] = verdict_table(outcomes)
        tables["audit_points.csv"] = pd.concat(map(point_table, outcomes))
        contents["audit.json"] = json.loads(json.dumps(account(outcomes, {})))
        messages += contents["audit.json"]["warnings"]
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=2)
    contents |= {name: as_if_read(table) for name, table in tables.items()}
    return Results(study, InMemory(contents), messages)


def _analyses(study: Study, records: Records) -> dict[str, Any]:
    if not (run := Distribution.of(study)):
        return {}
    grid, index = study.grid, np.arange(len(study.grid))
    found = distribution_records(study, run, grid, records)
    arrays = on_grid(distribution_arrays(study, run, index, found), grid.dims, grid.shape)
    store = xr.Dataset(arrays, distribution_coordinates(study, run))
    fitted = gaussians(study, index, found)
    return {"analyses/distribution.zarr": store} | (
        {"analyses/gaussian.json": fitted} if fitted else {}
    )
