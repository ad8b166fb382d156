"""The layout of an ensemble: what it needs, and its arrays, coordinates and attributes."""

import functools
import importlib.metadata
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ecoepi.ensemble.runs import PILOT, Ensemble, Trajectories
from ecoepi.ensemble.steps import Steps, trial_request
from ecoepi.errors import InputError
from ecoepi.execution.cache import CacheIndex
from ecoepi.execution.requests import Points, Records, Request
from ecoepi.persistence.findings import FINDING, STAGE
from ecoepi.persistence.invasion import invasion_arrays, invasion_request
from ecoepi.solver.layout import Status
from ecoepi.stores.value_mask import MASK, value_mask
from ecoepi.study.coordinates import Arrays, grid_coordinates, own_dimensions, times
from ecoepi.study.points import SLAB_POINTS, Table
from ecoepi.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


FORMAT_VERSION = 4
SLAB_BYTES = 48 * 2**20


def ensemble_requests(study: Study, points: Points | None = None) -> dict[str, Request]:
    """The runs at the study's longest step. `Steps` gives each point its own."""
    points = study.grid if points is None else points
    requests = {"ensemble": Request(Ensemble.of(study), points, study.paths)}
    if study.invasion_paths:
        requests["invasion"] = invasion_request(study, points)
    if study.keep_paths:
        requests["trajectory"] = Request(Trajectories.of(study), points, study.keep_paths)
    return requests


def trial_requests(study: Study, points: Points | None = None) -> list[Request]:
    """The trials of the step, if the ensemble depends on them."""
    request = trial_request(study, study.grid if points is None else points)
    return [request] if study.chooses_dt or study.invasion_paths else []


def ensemble_records(study: Study, points: Points, records: Records) -> dict[str, np.ndarray]:
    """What `ensemble_arrays` takes, apart from the findings."""
    found = Steps.of(study, points, records).records(records, ensemble_requests(study, points))
    return found | dict(zip(["trial"], records(trial_requests(study, points)), strict=False))


def ensemble_steps(study: Study) -> int:
    """The path-steps of the ensemble and its trials, if no point's step is halved."""
    return sum(
        request.cost for request in (*ensemble_requests(study).values(), *trial_requests(study))
    )


def ensemble_bytes(study: Study) -> int:
    """The size of a study's records in the cache. Its store takes at most as much again."""
    return sum(
        request.bytes for request in (*ensemble_requests(study).values(), *trial_requests(study))
    )


def slab_points(study: Study) -> int:
    """How many points are assembled, stored and summarised at a time."""
    each = ensemble_bytes(study) // len(study.grid)
    largest = study.grid.slab_shape(min(max(1, SLAB_BYTES // each), SLAB_POINTS))
    # The slabs are made about equal, since a last slab takes a whole chunk of the disk however few
    # points it has.
    sides = zip(study.grid.shape, largest, strict=True)
    return math.prod(math.ceil(length / math.ceil(length / side)) for length, side in sides)


def ensemble_arrays(study: Study, needed: Mapping[str, np.ndarray]) -> Arrays:
    """The store's arrays for some points.

    `needed` has the records of each of `ensemble_requests` at those points, and those of any `trial`.
    If the study has invasion runs, it also has their `findings`.
    """
    records = needed["ensemble"]
    arrays: Arrays = {name: (("path", "species"), records[name]) for name in Ensemble.MEASURES}
    arrays |= {name: (("path",), records[name]) for name in ("status", "subdivided_steps")}
    if study.invasion_paths:
        arrays |= invasion_arrays(study, needed["invasion"], study.paths)
        for name in ("drift_rate_step", "time_average_step"):
            arrays[name] = ("pilot", "species"), needed["trial"][name][:, 0]
        for name in FINDING.names or ():
            arrays["evidence_" + name] = (STAGE, "species"), needed["findings"][name]
    shape = len(records), 0, Trajectories.of(study).time_points, len(study.model.states)
    trajectory = needed["trajectory"]["trajectory"] if study.keep_paths else np.empty(shape)
    arrays["trajectory"] = ("sample", "time", "species"), trajectory
    arrays["dt"] = (), np.full(len(records), study.dt)
    if study.chooses_dt:
        arrays["dt"] = (), study.dt / 2.0 ** needed["trial"]["halvings"][:, 0]
        _withhold(arrays, needed["trial"]["too_long"][:, 0])
    mask = value_mask({name: values for name, (_, values) in arrays.items()})
    return arrays | {study.result_name(MASK): (("path", "species"), mask)}


def _withhold(arrays: Arrays, points: np.ndarray) -> None:
    """Blank the numbers of the `points` at which no affordable step will do."""
    for name, (dims, values) in arrays.items() if points.any() else ():
        if name == "status" or (values.dtype.kind == "f" and dims):
            arrays[name] = dims, (values := values.copy())
            values[points] = Status.NO_STEP if name == "status" else np.nan


def ensemble_coordinates(study: Study) -> Arrays:
    counts = {"path": study.paths, "sample": study.keep_paths}
    counts |= {"pilot": PILOT, STAGE: 2} if study.invasion_paths else {}
    values = {name: np.arange(n) for name, n in counts.items()}
    values["time"] = times(study, Trajectories.of(study).marks)
    return grid_coordinates(study) | own_dimensions(values)


@functools.cache
def _versions() -> dict[str, str]:
    return {p: importlib.metadata.version(p) for p in ("ecoepi", "numba", "numpy", "sympy")}


def attributes(study: Study) -> dict[str, Any]:
    if isinstance(study.design, Table):  # a table's values are stored as coordinates instead
        empty = Table([replace(axis, values=[]) for axis in study.design.columns])
        study = replace(study, design=empty)
    data = study.as_data() | {"versions": _versions()}
    texts = {key: json.dumps(value, ensure_ascii=False) for key, value in data.items()}
    return texts | {"seed": study.seed, "format_version": FORMAT_VERSION}


def study_of(attrs: Mapping[str, Any]) -> Study:
    """The study that made a store. A table comes without its values; `with_points_of` adds them."""
    if not {"model", "settings", "format_version"} <= attrs.keys():
        raise InputError("This dataset lacks ecoepi's attributes. Pass an ensemble as it was made.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"This store has format {attrs['format_version']}, and this ecoepi reads up to "
            f"{FORMAT_VERSION}. Upgrade ecoepi."
        )
    return Study.from_data({key: json.loads(attrs[key]) for key in ("model", "settings")})


def with_points_of(dataset: "xr.Dataset", study: Study) -> Study:
    """The study at the points of a dataset, which may be a selection."""
    axes = [
        replace(own, values=dataset[own.name].values.ravel().tolist()) for own in study.grid.axes
    ]
    return replace(study, design=Table(axes)) if study.design else replace(study, axes=axes)


def cached_steps(study: Study, survey: Callable[[Request], CacheIndex]) -> Steps:
    """The points' steps as far as the cache knows them. The others count as the longest."""
    halvings = np.zeros(len(study.grid), int)
    if study.chooses_dt:
        trials = survey(trial_request(study, study.grid))
        for _, index in study.grid.slabs(SLAB_POINTS):
            known = index[trials.has(index)]
            halvings[known] = trials.read(known)["halvings"][:, 0]
    return Steps(halvings)


def cached_ensemble(
    study: Study, survey: Callable[[Request], CacheIndex]
) -> tuple[int, list[CacheIndex]]:
    """How many of the ensemble's paths the cache lacks, and what it holds of every run."""
    steps, requests = cached_steps(study, survey), ensemble_requests(study)
    held = {key: list(map(survey, steps.split(request))) for key, request in requests.items()}
    lacking = sum(own.missing_records() for own in held["ensemble"])
    return lacking, [*chain(*held.values()), *map(survey, trial_requests(study))]
