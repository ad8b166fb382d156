"""`ecoepi.simulate`: a study's ensemble in memory."""

import os
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ecoepi.cluster.pools import dask_pool, serial_pool
from ecoepi.errors import InputError, ResultWarning
from ecoepi.inquiry.rounds import settled_findings
from ecoepi.inquiry.step_screen import screened_step_warnings
from ecoepi.model.load import load_model
from ecoepi.model.model import Model
from ecoepi.runs.troubles import Troubles, trouble_warnings
from ecoepi.runs.uncached import compute
from ecoepi.store.ensemble import (
    attributes,
    ensemble_arrays,
    ensemble_bytes,
    ensemble_coordinates,
    ensemble_needs,
    on_grid,
)
from ecoepi.study.study_file import study_from_keys

if TYPE_CHECKING:
    from distributed import Client


def simulate(
    model: Model | str | os.PathLike[str], *, client: "Client | None" = None, **keys: Any
) -> xr.Dataset:
    """Simulate a study, and return what the workflow would write to `ensemble.zarr`.

    `model` comes from `load_model`, or is a name or path. `keys` are those of a study in a study
    file, and `seed`. The work is done in this process, or on a Dask `client`; no result is written.

    Raises InputError for bad keys. Gives a ResultWarning if paths fail, or if the step dominates
    the error; `step_check=0` turns that check off.
    """
    study = study_from_keys(model if isinstance(model, Model) else load_model(model), keys)
    _check_memory(ensemble_bytes(study))
    run = partial(compute, pool=dask_pool(client) if client else serial_pool)
    needs = ensemble_needs(study)
    records = dict(zip(needs, run(list(needs.values())), strict=True))
    records["findings"] = settled_findings(study, study.grid, run)
    troubles = Troubles.of(records["ensemble"], np.arange(len(study.grid)))
    for message in trouble_warnings(study, troubles) + screened_step_warnings(study, records, run):
        warnings.warn(message, ResultWarning, stacklevel=2)
    variables = on_grid(ensemble_arrays(study, records), study.grid.dims, study.grid.shape)
    return xr.Dataset(variables, ensemble_coordinates(study), attributes(study))


def _check_memory(size: int) -> None:
    import psutil

    if 2 * size > psutil.virtual_memory().total:
        raise InputError(
            f"simulate: this ensemble needs {2 * size / 1e9:,.0f} GB of memory, more than there "
            "is. Run it as a study in the workflow, which holds only a part at a time."
        )
