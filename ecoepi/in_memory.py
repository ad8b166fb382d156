"""`ecoepi.simulate`: a study's ensemble in memory."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.cluster.pools import dask_pool, serial_pool
from ecoepi.errors import InputError, ResultWarning
from ecoepi.inquiry.rounds import settled_findings
from ecoepi.inquiry.step_check import StepCheck
from ecoepi.model.load import load_model
from ecoepi.model.model import Model
from ecoepi.runs.batches import Records
from ecoepi.runs.troubles import Troubles, trouble_warnings
from ecoepi.runs.uncached import compute, remembering
from ecoepi.store.ensemble import (
    attributes,
    ensemble_arrays,
    ensemble_bytes,
    ensemble_coordinates,
    ensemble_records,
    on_grid,
)
from ecoepi.study.study import Study
from ecoepi.study.study_file import study_from_keys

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
    troubles = Troubles.of(needed["ensemble"], arrays["status"][1], arrays["dt"][1], index)
    variables = on_grid(arrays, study.grid.dims, study.grid.shape)
    ensemble = xr.Dataset(variables, ensemble_coordinates(study), attributes(study))
    table = pd.concat(check.tables(records))
    return ensemble, table, trouble_warnings(study, troubles) + check.warnings(in_file=False)
