"""Compare the same paths at two steps, in each measure that a study reports.

A *series* is over (point, state, path, time). It is NaN for a failed path, and where its measure
does not apply.
"""

import math

import numpy as np

from ecoepi.engine.integrate import Stepper
from ecoepi.engine.invariants import ABSENT
from ecoepi.engine.paths import Paths
from ecoepi.runs.sampling import mean_and_error

MEASURES = (
    *("time_average", "growth_rate", "extinction_probability", "extinction_time"),
    *("final_log_mean", "final_log_variance", "log_variance"),
)
# `deviation` is that between paths, and `negligible` is a bias too small to matter.
COMPARISON = ("value", "deviation", "change", "change_se", "negligible")
NEGLIGIBLE = 0.01
# A variance that changes by this share, over the root of the number of paths, moves the 95%
# quantile of a normal law by its sampling error.
QUANTILE_ERROR = 2.6


def _over_paths(series: np.ndarray) -> np.ndarray:
    known = ~np.isnan(series)
    return np.where(known, series, 0).sum(axis=2, keepdims=True) / known.sum(axis=2, keepdims=True)


def _series(
    stepper: Stepper, samples: np.ndarray, run: Paths, sound: np.ndarray
) -> dict[str, np.ndarray]:
    """A path's value of a measure is the mean of its series, or for a `final` one the last."""
    is_species = (np.arange(stepper.dynamics.states) < stepper.dynamics.species)[:, None, None]
    mantissa, exponent, integral, crossing = (
        np.ascontiguousarray(np.moveaxis(own, 3, 1))
        for own in (run.mantissa, run.exponent, run.integral, run.crossing[:, :, None])
    )
    span, end = np.diff(samples).mean() * stepper.dt, samples[-1] * stepper.dt
    logs = np.where(is_species, np.log(mantissa) + exponent * math.log(2), mantissa)
    has_died = is_species & (logs[..., -1:] < np.log(stepper.threshold))
    logs[exponent < ABSENT] = np.nan
    # How far a species has fallen below the threshold is described by its growth rate alone.
    sound, averages = sound[:, None, :, None], integral[..., 1:] / span
    is_seen = ~is_species | (_over_paths(averages).mean(axis=3, keepdims=True) > stepper.threshold)
    levels = np.where(sound & ~has_died.any(axis=2, keepdims=True), logs, np.nan)
    means = _over_paths(levels)
    return {
        "time_average": np.where(sound & is_seen, averages, np.nan),
        "growth_rate": np.where(sound & is_species, np.diff(logs) / span, np.nan),
        "extinction_probability": np.where(sound & is_species, ~np.isnan(crossing), np.nan),
        "extinction_time": np.where(sound & is_species, np.fmin(crossing, end), np.nan),
        "final_log_mean": levels,
        "final_log_variance": (levels - means) ** 2,
        "log_variance": (levels - means.mean(axis=3, keepdims=True)) ** 2,
    }


def _jitter(changes: np.ndarray) -> np.ndarray:
    """How much the paths' mean change jumps from one time to the next.

    A cycle whose phase has shifted differs at every time, although its law is the same.
    """
    jumps = np.diff(_over_paths(changes)[:, :, 0])
    return np.sqrt((jumps**2).sum(axis=2) / (2 * max(jumps.shape[2], 1)))


@np.errstate(all="ignore")
def compare(
    stepper: Stepper, samples: np.ndarray, fine: Paths, coarse: Paths
) -> dict[str, np.ndarray]:
    """The fields of COMPARISON over (point, measure, state). `samples` are the steps recorded."""
    sound, found = (fine.status == 0) & (coarse.status == 0), []
    own, other = (_series(stepper, samples, run, sound) for run in (fine, coarse))
    is_species = np.arange(stepper.dynamics.states) < stepper.dynamics.species
    logs, window = own["final_log_mean"], np.ptp(samples) * stepper.dt
    # 1% of a species is 0.01 in its logarithm. A variable is judged by its usual size.
    unit = NEGLIGIBLE * np.where(is_species, 1, np.sqrt(_over_paths(logs**2).mean(axis=(2, 3))))
    travel = np.abs(mean_and_error(logs[..., -1] - logs[..., 0])[0])
    for name in MEASURES:
        series, is_final = (own[name], other[name] - own[name]), name.startswith("final")
        values, changes = (u[..., -1] if is_final else u.mean(axis=3) for u in series)
        (value, error), (change, change_se) = mean_and_error(values), mean_and_error(changes)
        jitter = _jitter(series[1]) / (1 if is_final else math.sqrt(series[1].shape[3]))
        negligible = {
            "time_average": np.where(is_species, NEGLIGIBLE * value, unit),
            # One e-fold over the whole window is negligible too.
            "growth_rate": np.maximum(NEGLIGIBLE * np.abs(value), 1 / window),
            "extinction_probability": np.full(value.shape, NEGLIGIBLE),
            "extinction_time": NEGLIGIBLE * np.maximum(value, NEGLIGIBLE * window),
            "final_log_mean": np.maximum(unit, NEGLIGIBLE * travel),
        }.get(name, unit * np.maximum(np.sqrt(value), unit))  # this moves a far quantile by 1%
        deviation = error * np.sqrt((~np.isnan(values)).sum(axis=2))
        if name.endswith("variance"):  # what is reported of a spread is the final quantiles
            deviation = np.maximum(deviation, QUANTILE_ERROR * value)
        found.append([value, deviation, change, np.maximum(change_se, jitter), negligible])
    return dict(zip(COMPARISON, np.transpose(found, (1, 2, 0, 3)), strict=True))
