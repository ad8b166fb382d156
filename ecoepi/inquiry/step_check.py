"""Rerun a few points at dt/2 on the same Brownian paths, and weigh the change."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecoepi.analysis.estimates import Summary, mean_and_error, student
from ecoepi.analysis.reasons import EXTINCT
from ecoepi.runs.batches import Need, Records
from ecoepi.runs.runs import STEP_CHECK_PATHS, Ensemble
from ecoepi.study.study import Study, round_down

# A change is negligible below this share of a value, or below this much of a probability. For a
# rate, one e-fold over the window is negligible too.
NEGLIGIBLE = 0.01
NEGLIGIBLE_VARIANCE, NEGLIGIBLE_LOG = 0.15, 0.05  # for the variance and mean of the final ln x
COLUMNS = ["species", "measure", "value", "sampling_error", "change", "change_se", "dt_to_use"]


class Comparison(NamedTuple):
    species: str
    measure: str
    value: float
    sampling_error: float
    change: float
    change_se: float
    allowed: float  # the bias that would not matter
    paths: int


def nearest_boundaries(study: Study, summary: Summary) -> np.ndarray:
    """The numbers of the points to check, which are those nearest to a boundary.

    Nearness is judged by an invasion rate that changes sign, or else by how near the extinction
    probability is to 1/2.
    """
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
    """The needs for the same paths at dt, which the cache already has, and at dt/2."""
    run, rows, paths = Ensemble.of(study), study.grid[points], min(study.paths, STEP_CHECK_PATHS)
    return Need(run, rows, paths), Need(replace(run, level=1), rows, paths)


def check_step(study: Study, summary: Summary, records: Records) -> pd.DataFrame:
    """The rows of step_check.csv. `dt_to_use` is filled in where the step dominates."""
    if not len(points := nearest_boundaries(study, summary)):
        return pd.DataFrame([], columns=[*study.grid.headings, *COLUMNS])
    dying = (summary["fate"][points] == EXTINCT) | (summary["extinct_at_end"][points] > 0)
    return step_table(study, points, dying, *records(check_needs(study, points)))


def step_table(
    study: Study, points: np.ndarray, dying: np.ndarray, coarse: np.ndarray, fine: np.ndarray
) -> pd.DataFrame:
    rows = [
        [*place, *row[: len(COLUMNS) - 1], _step_to_use(study, row)]
        for n, *place in zip(range(len(points)), *study.grid.places(points).values(), strict=True)
        for row in compare(study, dying[n], coarse[n], fine[n])
    ]
    return pd.DataFrame(rows, columns=[*study.grid.headings, *COLUMNS])


def _measures(study: Study, records: np.ndarray) -> dict[str, np.ndarray]:
    """The measures to compare, each over (state, path).

    They include the final values, as a step that inflates oscillations may show only at the end.
    """
    species = np.arange(len(study.model.states)) < len(study.model.species)
    with np.errstate(all="ignore"):
        logs = np.where(species, np.log(records["final"]), records["final"])
        spread = (logs - logs.mean(axis=0)) ** 2
    extinct = np.where(species, ~np.isnan(records["extinction_time"]), np.nan)
    measures = {name: records[name] for name in ("time_average", "growth_rate")}
    measures |= {"extinction_probability": extinct, "final_log_variance": spread}
    measures["final_log_mean"] = np.where(species, logs, np.nan)
    return {name: values.T for name, values in measures.items()}


def compare(
    study: Study, dying: np.ndarray, own: np.ndarray, other: np.ndarray
) -> Iterator[Comparison]:
    """Compare one point's records with those of the same paths at another step."""
    sound = (own["status"] == 0) & (other["status"] == 0)
    if not (count := int(sound.sum())):
        return
    before, after = _measures(study, own[sound]), _measures(study, other[sound])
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
            "final_log_mean": np.where(dying, np.nan, NEGLIGIBLE_LOG),
        }[measure]
        allowed = np.fmax(error, negligible)
        for j in np.flatnonzero(np.isfinite(value) & np.isfinite(negligible)):
            numbers = value[j], error[j], change[j], change_se[j], allowed[j]
            yield Comparison(study.model.states[j], measure, *numbers, count)


def _step_to_use(study: Study, row: Comparison) -> float:
    """The dt to advise, which aims at half of the allowed bias. NaN unless the step dominates."""
    order = 1.5 if study.scheme == "taylor15" else 1.0
    bias = abs(row.change) / (1 - 2**-order)
    # With one path, what happens to that path is the whole answer.
    real = row.paths == 1 or abs(row.change) > student(1e-4, row.paths) * row.change_se
    if not (real and math.inf > bias > row.allowed > 0):
        return math.nan
    return round_down(study.dt * (row.allowed / bias / 2) ** (1 / order))


def step_warnings(study: Study, table: pd.DataFrame, in_file: bool = True) -> list[str]:
    if table["dt_to_use"].isna().all():
        return []
    row = table.loc[table["dt_to_use"].idxmin()]
    place = study.grid.describe(row[study.grid.names].to_numpy(float))
    return [
        f"the step dominates the error{' at ' + place if place else ''}: halving dt changes the "
        f"{row['measure']} of {row['species']} by {row['change']:.3g}, against a sampling error "
        f"of {np.nan_to_num(row['sampling_error']):.2g}. Use dt: {row['dt_to_use']:g}"
        + ("; see step_check.csv." if in_file else ".")
    ]
