"""Turn the records of a study's distributions into the results of its analyses."""

from typing import Any

import numpy as np

from ecoepi.runs.distribution import ORDERS, QUANTILES, Distribution
from ecoepi.store.ensemble import Arrays, grid_coordinates, own_dimensions, times
from ecoepi.study.study import Study


def distribution_coordinates(study: Study, run: Distribution) -> Arrays:
    moments = times(study, run.marks)
    others = {
        "time": moments,
        "quantile": np.array(QUANTILES),
        "moment_order": np.array(ORDERS),
        "other_species": np.array(study.model.states),
        "end_time": moments[-2:],
    }
    return grid_coordinates(study) | own_dimensions(others)


def distribution_arrays(
    study: Study, run: Distribution, index: np.ndarray, records: np.ndarray
) -> Arrays:
    """`records` has one for each of the points that `index` numbers."""
    arrays: Arrays = {name: (dims, records[name]) for name, dims in run.dimensions.items()}
    if "noise_free" in study.analyses:
        from ecoepi.analysis.noise_free import noise_free_path

        solutions = [noise_free_path(study, row, run.marks) for row in study.grid[index]]
        arrays["noise_free"] = ("time", "species"), np.array(solutions)
    return arrays


def gaussians(study: Study, index: np.ndarray, records: np.ndarray) -> list[dict[str, Any]]:
    """Return those points' entries of gaussian.json, if the study asks for densities."""
    if "density" not in study.analyses:
        return []
    from ecoepi.analysis.density import gaussian_report

    grid = study.grid
    return [
        {"point": dict(zip(grid.names, place.tolist(), strict=True)), "species": study.model.states}
        | gaussian_report(study.model.dynamics, row, record)
        for place, row, record in zip(grid.coordinates(index), grid[index], records, strict=True)
    ]
