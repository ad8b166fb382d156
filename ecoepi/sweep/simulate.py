"""`ecoepi.simulate`: a study's ensemble in memory."""

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ecoepi.errors import InputError, ResultWarning
from ecoepi.model.load import load_model
from ecoepi.model.model import Model
from ecoepi.sweep.batches import Need, batches
from ecoepi.sweep.ensemble import (
    attributes,
    ensemble_arrays,
    ensemble_bytes,
    ensemble_coordinates,
    ensemble_needs,
    failure_warnings,
    on_grid,
)
from ecoepi.sweep.pools import Pool, Task, dask_pool, serial_pool
from ecoepi.sweep.study_file import study_from_keys

if TYPE_CHECKING:
    from distributed import Client


def simulate(
    model: Model | str | os.PathLike[str], *, client: "Client | None" = None, **keys: Any
) -> xr.Dataset:
    """Simulate a study, and return what the workflow would write to `ensemble.zarr`.

    `model` comes from `load_model`, or is a name or path. `keys` are those of a study in a study
    file, and `seed`. The work is done in this process, or on a Dask `client`; no result is written.

    Raises InputError for bad keys, and gives a ResultWarning if paths fail.
    """
    study = study_from_keys(model if isinstance(model, Model) else load_model(model), keys)
    needs = ensemble_needs(study)
    _check_memory(ensemble_bytes(study))
    pool = dask_pool(client) if client else serial_pool
    arrays = ensemble_arrays(study, lambda name: compute(needs[name], pool))
    for message in failure_warnings(np.bincount(arrays["status"][1].ravel()), study):
        warnings.warn(message, ResultWarning, stacklevel=2)
    variables = on_grid(arrays, study.grid.names, study.grid.shape)
    return xr.Dataset(variables, ensemble_coordinates(study), attributes(study))


def compute(need: Need, pool: Pool = serial_pool) -> np.ndarray:
    """A need's records over (point, path), without the cache."""
    records = np.empty((len(need.points), need.paths), need.run.dtype)
    tasks = (
        Task(need.run.compute, (need.points[index], paths), (index, paths))
        for index, paths in batches(need, np.arange(len(need.points)), range(need.paths))
    )
    for (index, paths), result in pool(tasks):
        records[index, paths.start : paths.stop] = result
    return records


def _check_memory(size: int) -> None:
    import psutil

    if 2 * size > psutil.virtual_memory().total:
        raise InputError(
            f"simulate: this ensemble needs {2 * size / 1e9:,.0f} GB of memory, more than there "
            "is. Run it as a study in the workflow, which holds only a part at a time."
        )
