"""Arrays over a study's points, and the coordinates that all its results share."""

from collections.abc import Mapping

import numpy as np

from ecoepi.study.points import snap
from ecoepi.study.study import Study

# For each name, the dimensions after the grid's, and values whose first index is the point.
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]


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


def on_grid(arrays: Arrays, names: list[str], shape: tuple[int, ...]) -> Arrays:
    """The same arrays with the points laid out along the grid's axes."""
    return {
        name: ((*names, *dims), np.ascontiguousarray(values).reshape((*shape, *values.shape[1:])))
        for name, (dims, values) in arrays.items()
    }
