"""`ecoepi.analyse`: all that the workflow does for a study, in memory."""

import json
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.analysis.remarks import summary_warnings
from ecoepi.analysis.sensitivity import sensitivities
from ecoepi.analysis.summary import summary_of
from ecoepi.api.results import Results
from ecoepi.audit.audit import audit
from ecoepi.audit.records import account, point_table, verdict_table
from ecoepi.errors import ResultWarning
from ecoepi.files.stores import ByPoint
from ecoepi.files.tables import as_if_read
from ecoepi.in_memory import ensemble_of, prepare
from ecoepi.inquiry.bisection import find_boundaries
from ecoepi.inquiry.distributions import (
    distribution_arrays,
    distribution_coordinates,
    distribution_records,
    equilibrium_table,
    gaussians,
)
from ecoepi.inquiry.tally import Tally
from ecoepi.model.model import Model
from ecoepi.report.outputs import InMemory
from ecoepi.runs.batches import Records
from ecoepi.runs.distribution import Distribution
from ecoepi.store.ensemble import on_grid
from ecoepi.study.designs import Sample
from ecoepi.study.study import Study

if TYPE_CHECKING:
    from distributed import Client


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
