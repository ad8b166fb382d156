"""Rerun a few points at dt/2 on the same Brownian paths, and weigh the change."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ecoepi.analysis.estimates import Summary, mean_and_error, student
from ecoepi.analysis.fate import EXTINCT
from ecoepi.sweep.batches import Need
from ecoepi.sweep.runs import STEP_CHECK_PATHS, Ensemble
from ecoepi.sweep.study import Study

NEGLIGIBLE = 0.01  # of a value, or of probability 1; for a rate, an e-fold is too
NEGLIGIBLE_VARIANCE = 0.3
COLUMNS = ["species", "measure", "value", "sampling_error", "change", "change_se", "dt_to_use"]


def nearest_boundaries(study: Study, summary: Summary) -> np.ndarray:
    """The points to check: by invasion rates that change sign, else by extinction probability."""
    rate = summary["invasion_rate"]
    with np.errstate(all="ignore"):
        crosses = (rate > 0).any(axis=0) & (rate < 0).any(axis=0)
        by_rate = np.where(crosses, np.abs(rate) / np.fmax.reduce(np.abs(rate)), np.nan)
    score = np.fmin(by_rate, 1 + np.abs(summary["extinction_probability"] - 0.5))
    # Equal scores are taken far apart on the grid, starting from its last point.
    scattered = np.arange(len(rate))[::-1] * (5**0.5 - 1) / 2 % 1
    ranks = [np.lexsort((scattered, column)) for column in score.T[: len(study.model.species)]]
    ranks.sort(key=lambda rank: np.fmin.reduce(score[rank[0]]))
    in_turn = np.stack([rank[: study.step_check] for rank in ranks], axis=1).ravel()
    return np.array(list(dict.fromkeys(in_turn))[: study.step_check], int)


def check_needs(study: Study, points: np.ndarray) -> tuple[Need, Need]:
    """At dt, which the cache has, and at dt/2."""
    run, rows, paths = Ensemble.of(study), study.grid[points], min(study.paths, STEP_CHECK_PATHS)
    return Need(run, rows, paths), Need(replace(run, level=1), rows, paths)


def check_step(
    study: Study, summary: Summary, records: Callable[[Need], np.ndarray]
) -> pd.DataFrame:
    """The rows of step_check.csv. `dt_to_use` is filled in where the step dominates."""
    rows = []
    if len(points := nearest_boundaries(study, summary)):
        coarse, fine = map(records, check_needs(study, points))
        dying = (summary["fate"][points] == EXTINCT) | (summary["extinct_at_end"][points] > 0)
        for n, place in enumerate(study.grid.coordinates(points)):
            rows += [[*place, *row] for row in _compare(study, dying[n], coarse[n], fine[n])]
    return pd.DataFrame(rows, columns=[*study.grid.names, *COLUMNS])


def _measures(study: Study, records: np.ndarray) -> dict[str, np.ndarray]:
    """Over (state, path). A step that inflates oscillations may show only in the variance."""
    species = np.arange(len(study.model.states)) < len(study.model.species)
    with np.errstate(all="ignore"):
        logs = np.where(species, np.log(records["final"]), records["final"])
        spread = (logs - logs.mean(axis=0)) ** 2
    extinct = np.where(species, ~np.isnan(records["extinction_time"]), np.nan)
    measures = {name: records[name] for name in ("time_average", "growth_rate")}
    measures |= {"extinction_probability": extinct, "final_log_variance": spread}
    return {name: values.T for name, values in measures.items()}


def _compare(
    study: Study, dying: np.ndarray, coarse: np.ndarray, fine: np.ndarray
) -> list[list[object]]:
    sound = (coarse["status"] == 0) & (fine["status"] == 0)
    if not (count := int(sound.sum())):
        return []
    order = 1.5 if study.scheme == "taylor15" else 1.0
    before, after = _measures(study, coarse[sound]), _measures(study, fine[sound])
    rows: list[list[object]] = []
    for measure, values in before.items():
        value, error = mean_and_error(values)
        error *= math.sqrt(count / study.paths)  # as it is for the whole ensemble
        with np.errstate(invalid="ignore"):
            change, change_se = mean_and_error(after[measure] - values)
        negligible = {
            "time_average": np.where(dying, np.nan, NEGLIGIBLE * np.abs(value)),
            "growth_rate": np.maximum(NEGLIGIBLE * np.abs(value), 1 / study.window),
            "extinction_probability": np.full(len(value), NEGLIGIBLE),
            "final_log_variance": np.where(dying, np.nan, NEGLIGIBLE_VARIANCE * value + 1e-6),
        }[measure]
        for j in np.flatnonzero(np.isfinite(value + negligible)):
            bias, allowed = abs(change[j]) / (1 - 2**-order), np.fmax(error[j], negligible[j])
            real = abs(change[j]) > student(1e-4, count) * np.nan_to_num(change_se[j])
            dominates = real and bias > allowed > 0
            dt = (
                _round_down(study.dt * (allowed / bias / 2) ** (1 / order)) if dominates else np.nan
            )
            rows.append(
                [study.model.states[j], measure, value[j], error[j], change[j], change_se[j], dt]
            )
    return rows


def _round_down(dt: float) -> float:
    power = math.floor(math.log10(dt))
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= dt / 10**power + 1e-9)}e{power}")


def step_warnings(study: Study, table: pd.DataFrame) -> list[str]:
    if table["dt_to_use"].isna().all():
        return []
    row = table.loc[table["dt_to_use"].idxmin()]
    place = study.grid.describe(row[study.grid.names].to_numpy(float))
    return [
        f"the step dominates the error{' at ' + place if place else ''}: halving dt changes the "
        f"{row['measure']} of {row['species']} by {row['change']:.3g}, against a sampling error "
        f"of {row['sampling_error']:.2g}. Use dt: {row['dt_to_use']:g}; see step_check.csv."
    ]
