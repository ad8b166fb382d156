"""The stationary density from the ensemble, beside its Gaussian approximation."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from ecoepi.analysis.equilibria import Equilibrium, quasi_equilibria
from ecoepi.model.dynamics import Dynamics


def log_state(dynamics: Dynamics, state: np.ndarray) -> np.ndarray:
    return np.concatenate([np.log(state[: dynamics.species]), state[dynamics.species :]])


def kolmogorov_distance(dynamics: Dynamics, gaussian: Equilibrium, record: np.void) -> np.ndarray:
    """For each state, the largest gap between the two distribution functions."""
    assert gaussian.log_covariance is not None
    with np.errstate(all="ignore"):
        deviation = np.sqrt(np.diag(gaussian.log_covariance))
        expected = ndtr((record["log_edges"] - log_state(dynamics, gaussian.state)) / deviation)
    return np.abs(record["bin_share"].cumsum(axis=0)[:-1] - expected).max(axis=0)


def _plain(values: np.ndarray) -> Any:
    """The values as nested lists for JSON, which has no NaN, with None for what is not finite."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def gaussian_report(dynamics: Dynamics, point: np.ndarray, record: np.void) -> dict[str, Any]:
    """One point's entry in gaussian.json."""
    entries = []
    for found in quasi_equilibria(dynamics, point):
        entry = {
            "state": _plain(found.state),
            "eigenvalues": _plain(np.stack([found.eigenvalues.real, found.eigenvalues.imag], 1)),
            "stability": found.stability,
        }
        if found.log_covariance is not None:
            entry["log_covariance"] = _plain(found.log_covariance)
            entry["kolmogorov_distance"] = _plain(kolmogorov_distance(dynamics, found, record))
        entries.append(entry)
    note = ""
    if dynamics.processes:
        note = f"The Gaussian does not apply to a model with {' and '.join(dynamics.processes)}."
    elif dynamics.forced:
        note = "The equations depend on time, so there is no quasi-equilibrium and no Gaussian."
    elif not entries:
        note = "There is no quasi-equilibrium with all species present, so there is no Gaussian."
    elif not any("log_covariance" in entry for entry in entries):
        note = "The quasi-equilibrium is unstable or marginal, so there is no Gaussian."
    names = ("log_mean", "log_mean_se", "log_covariance", "log_covariance_se")
    simulated = {name: _plain(record[name]) for name in names}
    return {"quasi_equilibria": entries, "note": note, "simulated": simulated}
