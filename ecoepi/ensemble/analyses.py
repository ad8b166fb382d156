"""The analyses of single points: distributions over time, equilibria, and the stationary density
beside its Gaussian approximation.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from ecoepi.deterministic.equilibria import (
    ALL_COMMUNITIES_UP_TO,
    Equilibrium,
    equilibria,
    quasi_equilibria,
)
from ecoepi.deterministic.noise_free import noise_free_path
from ecoepi.ensemble.distribution import ORDERS, QUANTILES, Distribution
from ecoepi.ensemble.step_groups import Grouped, trials_at
from ecoepi.execution.requests import Request
from ecoepi.execution.work import Work
from ecoepi.model.dynamics import Dynamics
from ecoepi.study.metadata import Arrays, attributes, grid_coordinates, own_dimensions, times
from ecoepi.study.study import Study

# Distribution functions that differ by more than this belong to different laws.
MOST_GAP = 0.05
POINTS_IN_A_SLAB = 16  # few, since a point's record may have megabytes
RELAXATIONS = 5  # relaxation times after which the start is forgotten


def log_state(dynamics: Dynamics, state: np.ndarray) -> np.ndarray:
    return np.concatenate([np.log(state[: dynamics.species]), state[dynamics.species :]])


def _deviation(gaussian: Equilibrium) -> np.ndarray:
    assert gaussian.log_covariance is not None
    return np.sqrt(np.diag(gaussian.log_covariance))


def kolmogorov_distance(dynamics: Dynamics, gaussian: Equilibrium, record: np.void) -> np.ndarray:
    """For each state, the largest gap between the two distribution functions."""
    edges, shares = (record[name][:, : dynamics.states] for name in ("log_edges", "bin_share"))
    expected = ndtr((edges - log_state(dynamics, gaussian.state)) / _deviation(gaussian))
    return np.abs(shares.cumsum(axis=0)[:-1] - expected).max(axis=0)


def _plain(values: np.ndarray) -> Any:
    """The values as nested lists for JSON, which has no NaN, with None for what is not finite."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _settling(
    study: Study, found: list[Equilibrium], record: np.void
) -> tuple[np.ndarray, float | None]:
    """Which states' laws were still changing after burn-in, and the `t_end` that they need.

    Either the halves of the window differ, or the run is too short to reach a stable state and
    has not come near one.
    """
    dynamics = study.model.dynamics
    unsettled = record["half_gap"] > np.fmax(MOST_GAP, 4 * record["half_gap_se"])
    needed = 4 * study.t_end
    if stable := [equilibrium for equilibrium in found if equilibrium.log_covariance is not None]:
        distances = np.array(
            [kolmogorov_distance(dynamics, equilibrium, record) for equilibrium in stable]
        )
        nearest = stable[distances.sum(axis=1).argmin()]
        rate = -nearest.eigenvalues.real.max()
        unsettled[: dynamics.states] |= (rate * study.t_end < RELAXATIONS) & (
            distances.min(axis=0) > 2 * MOST_GAP
        )
        # A start that is many deviations away takes longer. The default burn-in is a fifth.
        away = np.abs(record["log_mean"][: dynamics.states] - log_state(dynamics, nearest.state))
        deviations = np.nan_to_num(away / _deviation(nearest), posinf=0).max()
        needed = max(needed, 5 * (RELAXATIONS + np.log1p(deviations)) / rate)
    return unsettled, float(f"{needed:.1g}") if unsettled.any() else None


@np.errstate(all="ignore")
def gaussian_report(study: Study, point: np.ndarray, record: np.void) -> dict[str, Any]:
    """One point's entry in gaussian.json. What an unsettled law would give is withheld."""
    dynamics, entries = study.model.dynamics, []
    roots = [] if study.uncertain else quasi_equilibria(dynamics, point)
    unsettled, needed = _settling(study, roots, record)
    for found in roots:
        entry = {
            "state": _plain(found.state),
            "eigenvalues": _plain(np.stack([found.eigenvalues.real, found.eigenvalues.imag], 1)),
            "stability": found.stability,
        }
        if found.log_covariance is not None:
            entry["log_covariance"] = _plain(found.log_covariance)
            distance = kolmogorov_distance(dynamics, found, record)
            entry["kolmogorov_distance"] = _plain(
                np.where(unsettled[: dynamics.states], np.nan, distance)
            )
        entries.append(entry)
    note = ""
    if study.uncertain:
        note = "The Gaussian does not apply to paths with uncertain values."
    elif dynamics.processes:
        note = f"The Gaussian does not apply to a model with {' and '.join(dynamics.processes)}."
    elif dynamics.forced:
        note = "The equations depend on time, so there is no quasi-equilibrium and no Gaussian."
    elif not entries:
        note = "There is no quasi-equilibrium with all species present, so there is no Gaussian."
    elif not any("log_covariance" in entry for entry in entries):
        note = "The quasi-equilibrium is unstable or marginal, so there is no Gaussian."
    elif sum("log_covariance" in entry for entry in entries) > 1:
        note = "There are several stable states, and this is the law that the start leads to."
    names = ("log_mean", "log_mean_se", "log_covariance", "log_covariance_se")
    simulated = {name: _plain(record[name]) for name in names}
    return {
        "quasi_equilibria": entries,
        "note": note,
        "simulated": simulated,
        "unsettled": np.array(study.recorded)[unsettled].tolist(),
        "t_end_needed": needed,
    }


def distribution_coordinates(study: Study, run: Distribution) -> Arrays:
    moments = times(study, run.marks)
    others = {
        "time": moments,
        "quantile": np.array(QUANTILES),
        "moment_order": np.array(ORDERS),
        "other_species": np.array(study.recorded),
        "end_time": moments[-2:],
    }
    return grid_coordinates(study) | own_dimensions(others)


def distribution_arrays(
    study: Study, run: Distribution, index: np.ndarray, records: np.ndarray
) -> Arrays:
    """`records` has one for each of the points that `index` numbers."""
    arrays: Arrays = {name: (dims, records[name]) for name, dims in run.dimensions.items()}
    if "noise_free" in study.analyses:
        solutions = [noise_free_path(study, row, run.marks) for row in study.grid[index]]
        widths = [(0, 0), (0, 0), (0, len(study.observe))]
        arrays["noise_free"] = (
            ("time", "species"),
            np.pad(solutions, widths, constant_values=np.nan),
        )
    return arrays


def gaussians(study: Study, index: np.ndarray, records: np.ndarray) -> list[dict[str, Any]]:
    """Return those points' entries of gaussian.json, if the study asks for densities."""
    if "density" not in study.analyses:
        return []

    grid, places = study.grid, study.grid.places(index)
    return [
        {"point": {name: places[name][i].item() for name in grid.names}, "species": study.recorded}
        | gaussian_report(study, row, records[i])
        for i, row in enumerate(grid[index])
    ]


def equilibrium_table(study: Study) -> pd.DataFrame:
    """Give a row to each point, equilibrium and state. Eigenvalues are in order of real part."""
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
    if study.model.without_noise.forced:
        return ["the equations depend on time, so they have no equilibria."]
    if len(study.model.species) > ALL_COMMUNITIES_UP_TO:
        return [
            f"with more than {ALL_COMMUNITIES_UP_TO} species, equilibria are listed only for the "
            "smallest and largest communities, and for the one that the start leads to."
        ]
    return []


def _write_distributions(work: Work, run: Distribution) -> None:
    study, executor = work.study, work.executor
    cached = Grouped.of(study, Request(run, study.grid, 1), executor)
    executor.fill(cached.indexes)
    is_blank = np.zeros(len(study.grid), bool)  # where no affordable step will do
    if study.chooses_dt:
        is_blank = executor.read(trials_at(study, study.grid, executor), "too_long")["too_long"][
            :, 0
        ]
    executor.begin_outputs()
    empty = xr.Dataset(coords=distribution_coordinates(study, run), attrs=attributes(study))
    store = work.outputs.new_store("analyses/distribution.zarr", study.grid.dims, empty)
    fitted: list[dict[str, Any]] = []
    for region, index in study.grid.slabs(POINTS_IN_A_SLAB):
        records = cached.locate(index).read()[:, 0]
        records[is_blank[index]] = np.nan
        store.write(region, distribution_arrays(study, run, index, records))
        fitted += gaussians(study, index, records)
    if fitted:
        work.outputs.write_data("analyses/gaussian.json", fitted)
        work.notes += dict.fromkeys(entry["note"] for entry in fitted if entry["note"])


def analyse_points(work: Work) -> None:
    """The stage `analyse`."""
    study = work.study
    if run := Distribution.of(study):
        _write_distributions(work, run)
    if "equilibria" in study.analyses:
        work.outputs.write_table("analyses/equilibria.csv", [equilibrium_table(study)])
        work.notes += equilibrium_notes(study)
