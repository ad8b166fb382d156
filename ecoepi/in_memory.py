"""`ecoepi.simulate`: a study's ensemble in memory."""

import os
import warnings
from collections.abc import Mapping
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
from ecoepi.runs.batches import Records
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

    Raises InputError for bad keys. Gives a ResultWarning if paths fail, or if the step dominates
    the error; `step_check=0` turns that check off.
    """
    study, records = prepare(model, keys, client, "simulate")
    ensemble, needed, messages = ensemble_of(study, records)
    for message in messages + screened_step_warnings(study, needed, records):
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
    return study, partial(compute, pool=dask_pool(client) if client else serial_pool)


def ensemble_of(
    study: Study, records: Records, rounds: Records | None = None
) -> tuple[xr.Dataset, dict[str, np.ndarray], list[str]]:
    """Return the ensemble, the records that it was made from, and the warnings about them.

    The experiments and their rounds are computed by `rounds`, if that is given.
    """
    needs = ensemble_needs(study)
    needed = dict(zip(needs, records(list(needs.values())), strict=True))
    needed["findings"] = settled_findings(study, study.grid, rounds or records)
    troubles = Troubles.of(needed["ensemble"], np.arange(len(study.grid)))
    variables = on_grid(ensemble_arrays(study, needed), study.grid.dims, study.grid.shape)
    ensemble = xr.Dataset(variables, ensemble_coordinates(study), attributes(study))
    return ensemble, needed, trouble_warnings(study, troubles)
