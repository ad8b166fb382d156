"""Turn the records of a study's distributions into the results of its analyses."""

from typing import Any

import numpy as np
import pandas as pd

from ecoepi.runs.batches import Need, Points, Records
from ecoepi.runs.distribution import ORDERS, QUANTILES, Distribution
from ecoepi.runs.steps import Steps, trial_need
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


def distribution_records(
    study: Study, run: Distribution, points: Points, records: Records
) -> np.ndarray:
    """A record for each point, at its own step. It is blank where no affordable step will do."""
    steps = Steps.of(study, points, records)
    found = steps.joined(records(steps.split(Need(run, points, 1))))[:, 0]
    for trials in records([trial_need(study, points)] * study.chooses_dt):
        found[trials["too_long"][:, 0]] = np.nan
    return found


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
        | gaussian_report(study, row, record)
        for place, row, record in zip(grid.coordinates(index), grid[index], records, strict=True)
    ]


def equilibrium_table(study: Study) -> pd.DataFrame:
    """Give a row to each point, equilibrium and state. Eigenvalues are in order of real part."""
    from ecoepi.analysis.equilibria import equilibria

    grid, rows = study.grid, []
    index = np.arange(len(grid))
    for point, *place in zip(grid[index], *grid.places(index).values(), strict=True):
        for number, found in enumerate(equilibria(study.model.without_noise, point)):
            values = found.eigenvalues
            text = " ".join(f"{z:.8g}" if z.imag else f"{z.real:.8g}" for z in values)
            for state, value in zip(study.model.states, found.state, strict=True):
                rows.append([*place, number, state, value, found.stability, text])
    columns = ["equilibrium", "species", "value", "stability", "eigenvalues"]
    return pd.DataFrame(rows, columns=[*grid.headings, *columns])


def equilibrium_notes(study: Study) -> list[str]:
    from ecoepi.analysis.equilibria import ALL_COMMUNITIES_UP_TO

    if study.model.without_noise.forced:
        return ["the equations depend on time, so they have no equilibria."]
    if len(study.model.species) > ALL_COMMUNITIES_UP_TO:
        return [
            f"with more than {ALL_COMMUNITIES_UP_TO} species, equilibria are listed only for the "
            "smallest and largest communities, and for the one that the start leads to."
        ]
    return []
