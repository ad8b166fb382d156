"""`analyse`, `simulate` and `summarize`: a study's stages in the calling process, in memory."""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from ecoepi.api.results import Results
from ecoepi.errors import InputError, ResultWarning
from ecoepi.execution.dask_pool import DaskPool
from ecoepi.execution.executor import InProcess
from ecoepi.execution.work import Work
from ecoepi.io.outputs import InMemory
from ecoepi.io.zarr_files import ByPoint, Store, refuse_damaged, with_true_names
from ecoepi.model.model import Model
from ecoepi.model.reader.load import load_model, model_warnings
from ecoepi.pipeline.stages import Stage, stages_of
from ecoepi.stores.ensemble import RUNS, ensemble_bytes, slab_points
from ecoepi.stores.remarks import equation_warnings
from ecoepi.stores.risk import with_risk
from ecoepi.stores.summary import summary_arrays
from ecoepi.study.metadata import grid_coordinates, study_of, with_points_of
from ecoepi.study.study import Study
from ecoepi.study.study_file import study_from_keys

if TYPE_CHECKING:
    from distributed import Client

AnyModel = Model | str | os.PathLike[str] | Mapping[str, Any]


def analyse(model: AnyModel, *, client: "Client | None" = None, **keys: Any) -> Results:
    """Do a whole study, and return its fates, boundaries, verdicts and figures.

    `model` is what `load_model` takes or returns. `keys` are those of a study in a study
    file, and `seed`. The numbers are exactly the workflow's. The work is done in this process, or
    on a Dask `client`; no result is written, and none is kept for another call.

    Raises InputError for bad keys. What the workflow would warn of is given as a ResultWarning.
    """
    study = _study(model, keys, "analyse")
    return Results(study, *_run(study, client, lambda stage: not stage.draws))


def simulate(model: AnyModel, *, client: "Client | None" = None, **keys: Any) -> xr.Dataset:
    """Simulate a study, and return what the workflow would write to `ensemble.zarr`.

    `model` is what `load_model` takes or returns. `keys` are those of a study in a study
    file, and `seed`. The work is done in this process, or on a Dask `client`; no result is written.
    With `risk`, the dataset also has the estimates of `risk.zarr`, for `summarize`.

    Raises InputError for bad keys. Gives a ResultWarning if paths fail, or if a given `dt`
    dominates the error; `step_check=0` turns that check off.
    """
    study = _study(model, keys, "simulate")
    wanted = "simulate", "check_step", "estimate_risk"
    outputs, _ = _run(study, client, lambda stage: stage.name in wanted)
    ensemble = outputs.store("ensemble.zarr")
    return with_risk(study, ensemble, outputs.store("risk.zarr")) if study.risk else ensemble


def _study(model: AnyModel, keys: Mapping[str, Any], caller: str) -> Study:
    import psutil

    study = study_from_keys(model if isinstance(model, Model) else load_model(model), keys, caller)
    if (size := 2 * ensemble_bytes(study)) > psutil.virtual_memory().total:
        raise InputError(
            f"{caller}: this ensemble needs {size / 1e9:,.0f} GB of memory, more than there "
            "is. Run it as a study in the workflow, which holds only a part at a time."
        )
    return study


def _run(
    study: Study, client: "Client | None", is_wanted: Callable[[Stage], bool]
) -> tuple[InMemory, list[str]]:
    """Do some of a study's stages. Their warnings are given, and returned with their outputs."""
    outputs, messages = InMemory(), list[str]()
    executor = InProcess(pool=DaskPool(client) if client else None)
    for stage in filter(is_wanted, stages_of(study)):
        stage.load()(work := Work(study, executor, outputs, outputs))
        messages += work.warnings
    already_given = model_warnings(study.model)  # by load_model
    for message in (messages := [text for text in messages if text not in already_given]):
        warnings.warn(message, ResultWarning, stacklevel=3)
    return outputs, messages


def summarize(ensemble: xr.Dataset) -> xr.Dataset:
    """The dataset of `summary.zarr`, from that of `ensemble.zarr` or of `simulate`.

    A selection along the axes or the paths works too. A store is read a part at a time, and
    nothing is simulated. Raises InputError if the store has lost values. Gives a ResultWarning
    where a threshold's integral or root has no value, or a species was reflected at 0.
    """
    study = study_of(ensemble.attrs)
    refuse_damaged(ensemble)
    ensemble = with_true_names(ensemble)
    if "species" not in ensemble.dims or list(ensemble["species"].values) != study.recorded:
        raise InputError("summarize: a fate depends on all species. Select one from the summary.")
    ensemble = ensemble.swap_dims(swapped := _swapped_dimensions(ensemble, study))
    selected = [name for name in study.grid.dims if name not in ensemble.dims]
    ensemble = ensemble.expand_dims(selected) if selected else ensemble
    study = with_points_of(ensemble, study)
    paths = ensemble.sizes["path"]
    study = replace(study, paths=paths, invasion_paths=min(paths, study.invasion_paths))
    grid, coordinates = study.grid, grid_coordinates(study)
    if grid.along:  # a selection keeps its points' numbers
        coordinates[grid.along] = (grid.along,), ensemble[grid.along].values
    attrs = {key: value for key, value in ensemble.attrs.items() if key != RUNS}
    summary = Store(grid.dims, xr.Dataset(coords=coordinates, attrs=attrs))
    for region, index in grid.slabs(most := slab_points(study)):
        summary.write(region, summary_arrays(study.among(index), ensemble, most))
    for message in equation_warnings(study, ByPoint(summary.dataset, grid.dims)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    back = {own: other for other, own in swapped.items() if other in summary.dataset.coords}
    return summary.dataset.squeeze(selected).swap_dims(back)


def _swapped_dimensions(ensemble: xr.Dataset, study: Study) -> dict[Hashable, str]:
    """The dimensions that the caller has put in place of the study's, each with the study's."""
    if missing := [name for name in study.grid.headings if name not in ensemble.coords]:
        raise InputError(
            f'summarize: the coordinate "{missing[0]}" is gone. Select without drop=True, and '
            "rename or index the summary in place of the ensemble."
        )
    if "path" not in ensemble.dims:
        raise InputError("summarize: the paths are gone. Select them with a list, as in path=[0].")
    moved = [k for k in study.grid.dims if k not in ensemble.dims and ensemble[k].ndim]
    swapped = {ensemble[name].dims[0]: name for name in moved}
    if len(swapped) < len(moved):
        raise InputError("summarize: several axes share a dimension. Stack the summary instead.")
    return swapped
