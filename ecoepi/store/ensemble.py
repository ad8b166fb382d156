"""The layout of an ensemble: what it needs, and its arrays, coordinates and attributes."""

import functools
import importlib.metadata
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ecoepi.engine.layout import Status
from ecoepi.errors import InputError
from ecoepi.runs.batches import Need, Points, Records
from ecoepi.runs.invasion import Invasion
from ecoepi.runs.runs import PILOT, Ensemble, Trajectories
from ecoepi.runs.steps import Steps, trial_need
from ecoepi.store.blanks import MASK, value_mask
from ecoepi.study.designs import Table
from ecoepi.study.grid import SLAB_POINTS, snap
from ecoepi.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
SLAB_BYTES = 48 * 2**20

# For each name, the dimensions after the grid's, and values whose first index is the point.
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]

# What the experiments found about one species. Each field is a variable `evidence_<field>`, over
# STAGE: before the rounds, and after them. docs/results.md explains them.
FINDING = np.dtype(
    [
        *((name, "<i8") for name in ("reason", "community", "rounds")),
        *((name, "<f8") for name in ("rate", "rate_se", "rate_doubt", "rate_allowance")),
        *((name, "u1") for name in ("rate_is_later", "accumulates")),
    ]
)
STAGE = "evidence_stage"


def invasion_need(study: Study, points: Points) -> Need:
    return Need(Invasion.of(study), points, max(study.invasion_paths, PILOT))


def ensemble_needs(study: Study, points: Points | None = None) -> dict[str, Need]:
    """The runs at the study's longest step. `Steps` gives each point its own."""
    points = study.grid if points is None else points
    needs = {"ensemble": Need(Ensemble.of(study), points, study.paths)}
    if study.invasion_paths:
        needs["invasion"] = invasion_need(study, points)
    if study.keep_paths:
        needs["trajectory"] = Need(Trajectories.of(study), points, study.keep_paths)
    return needs


def trial_needs(study: Study, points: Points | None = None) -> list[Need]:
    """The trials of the step, if the ensemble depends on them."""
    need = trial_need(study, study.grid if points is None else points)
    return [need] if study.chooses_dt or study.invasion_paths else []


def ensemble_records(study: Study, points: Points, records: Records) -> dict[str, np.ndarray]:
    """What `ensemble_arrays` takes, apart from the findings."""
    found = Steps.of(study, points, records).records(records, ensemble_needs(study, points))
    return found | dict(zip(["trial"], records(trial_needs(study, points)), strict=False))


def ensemble_steps(study: Study) -> int:
    """The path-steps of the ensemble and its trials, if no point's step is halved."""
    return sum(need.cost for need in (*ensemble_needs(study).values(), *trial_needs(study)))


def ensemble_bytes(study: Study) -> int:
    """The size of a study's records in the cache. Its store takes at most as much again."""
    return sum(need.bytes for need in (*ensemble_needs(study).values(), *trial_needs(study)))


def slab_points(study: Study) -> int:
    """How many points are assembled, stored and summarised at a time."""
    each = ensemble_bytes(study) // len(study.grid)
    largest = study.grid.slab_shape(min(max(1, SLAB_BYTES // each), SLAB_POINTS))
    # The slabs are made about equal, since a last slab takes a whole chunk of the disk however few
    # points it has.
    sides = zip(study.grid.shape, largest, strict=True)
    return math.prod(math.ceil(length / math.ceil(length / side)) for length, side in sides)


def invasion_arrays(study: Study, records: np.ndarray, paths: int) -> Arrays:
    """The store's arrays for the invasion runs' records, padded to `paths` paths."""
    arrays: Arrays = {"rare_set": (("species",), records["rare_set"][:, 0])}
    for name in ("invasion_rate", "invasion_rate_trend"):
        values = np.full((len(records), paths, len(study.model.states)), np.nan)
        values[:, : study.invasion_paths] = records[name][:, : study.invasion_paths]
        arrays[name] = ("path", "species"), values
    arrays["invasion_rate_step"] = ("pilot", "species"), records["invasion_rate_step"][:, :PILOT]
    run = np.zeros((len(records), paths, len(study.model.states)), "u1")
    run[:, : study.invasion_paths] = records["rare_set"][:, : study.invasion_paths] != 0
    return arrays | {"invasion_path_was_run": (("path", "species"), run)}


def ensemble_arrays(study: Study, needed: Mapping[str, np.ndarray]) -> Arrays:
    """The store's arrays for some points.

    `needed` has the records of each of `ensemble_needs` at those points, and those of any `trial`.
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


def findings_in(slab: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The findings in a slab of a store, over (point, stage, state).

    The result is None for a store of format 1, and for a study without invasion runs.
    """
    if "evidence_reason" not in slab:
        return None
    findings = np.empty(slab["evidence_reason"].shape, FINDING)
    for name in FINDING.names or ():
        findings[name] = slab["evidence_" + name]
    return findings


def own_dimensions(values: Mapping[str, np.ndarray]) -> Arrays:
    """The values as coordinates, each along a dimension of its own name."""
    return {name: ((name,), own) for name, own in values.items()}


def grid_coordinates(study: Study) -> Arrays:
    grid = study.grid
    coordinates = own_dimensions({grid.along: np.arange(len(grid))} if grid.along else {})
    for axis in grid.axes:
        coordinates[axis.name] = (grid.along or axis.name,), np.array(axis.values, float)
    return coordinates | own_dimensions({"species": np.array(study.model.states)})


def times(study: Study, marks: np.ndarray) -> np.ndarray:
    return np.array([snap(study.t_end * mark / study.steps) for mark in marks.tolist()])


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


def on_grid(arrays: Arrays, names: list[str], shape: tuple[int, ...]) -> Arrays:
    """The same arrays with the points laid out along the grid's axes."""
    return {
        name: ((*names, *dims), np.ascontiguousarray(values).reshape((*shape, *values.shape[1:])))
        for name, (dims, values) in arrays.items()
    }
