"""The coordinates and attributes that all of a study's stores share, and the way back from them
to the study.
"""

import functools
import importlib.metadata
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ecoepi.errors import InputError
from ecoepi.study.points import Table, snap
from ecoepi.study.study import Study, restricted

if TYPE_CHECKING:
    import xarray as xr


# For each name, the dimensions after the grid's, and values whose first index is the point.
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]


def own_dimensions(values: Mapping[str, np.ndarray]) -> Arrays:
    """The values as coordinates, each along a dimension of its own name."""
    return {name: ((name,), array) for name, array in values.items()}


def grid_coordinates(study: Study) -> Arrays:
    grid = study.grid
    coordinates = own_dimensions({grid.along: np.arange(len(grid))} if grid.along else {})
    for axis in grid.axes:
        coordinates[axis.name] = (grid.along or axis.name,), axis.shown(axis.values)
    coordinates |= {name: ((grid.along,), values) for name, values in study.labels.items()}
    return coordinates | own_dimensions({"species": np.array(study.recorded)})


def times(study: Study, marks: np.ndarray) -> np.ndarray:
    return np.array([snap(study.t_end * mark / study.steps) for mark in marks.tolist()])


FORMAT_VERSION = 4


@functools.cache
def _versions() -> dict[str, str]:
    return {p: importlib.metadata.version(p) for p in ("ecoepi", "numba", "numpy", "sympy")}


def without_table(study: Study) -> Study:
    """The study without its table's values, which a store has as coordinates instead."""
    return study.without_points() if isinstance(study.design, Table) else study


def attributes(study: Study) -> dict[str, Any]:
    data = restricted(without_table(study).as_data()) | {"versions": _versions()}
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
        replace(axis, values=axis.numbers(dataset[axis.name].values.ravel()).tolist())
        for axis in study.grid.axes
    ]
    labels = {k: dataset[k].values.ravel().tolist() for k in study.labels if k in dataset.coords}
    table = Table(axes, labels, [*labels])
    return replace(study, design=table) if study.design else replace(study, axes=axes)
