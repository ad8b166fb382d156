"""Reduce an ensemble over its paths, one slab of the grid at a time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.ensemble.estimates import (
    Summary,
    by_path,
    estimate,
    quantiles,
    share_interval,
)
from ecoepi.ensemble.runs import MOST_FAILED, REFLECTED
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.work import Work
from ecoepi.io.outputs import Outputs
from ecoepi.io.slabs import SLAB_POINTS, slab_shape
from ecoepi.io.zarr_files import ByPoint
from ecoepi.persistence.graph_run import INVASION, findings_of
from ecoepi.persistence.reasons import (
    FATES,
    UNDECIDED,
    Reason,
    community_name,
    community_names,
    in_words,
)
from ecoepi.persistence.single_run import judged_alone
from ecoepi.solver.layout import Status
from ecoepi.stores.ensemble import (
    EVENT_TIME,
    MASK,
    ensemble_bytes,
    refuse_blanks,
    slab_points,
    with_observed,
)
from ecoepi.stores.migrations import Format1Run, released_rates, upgraded_slab
from ecoepi.stores.risk import risk_columns, with_risk
from ecoepi.study.metadata import Arrays, attributes, grid_coordinates
from ecoepi.study.study import Study

MEANS = ("time_average", "growth_rate", "drift_rate", "level_trend")
QUANTILED = ("final", "time_average", "growth_rate")
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
TASK_BYTES = 128 * 2**20  # of records, which one task reduces


def write_summary(work: Work) -> None:
    """The stage `summarize`. A slab of the summary is made of whole slabs of the ensemble."""
    study, size = work.study, ensemble_bytes(work.study)
    empty = xr.Dataset(coords=grid_coordinates(study), attrs=attributes(study))
    inner = math.prod(slab_shape(study.grid.shape, slab_points(study)))
    most = max(1, min(SLAB_POINTS, TASK_BYTES * len(study.grid) // size) // inner) * inner
    outputs = ByWorkers(work, ["summary.zarr", "summary.csv"])
    outputs.store(empty, _summarized, lambda _: (work.inputs, inner), most, size)


def _summarized(study: Study, inputs: Outputs, most: int) -> Part:
    ensemble = inputs.store("ensemble.zarr")
    if study.risk:
        ensemble = with_risk(study, ensemble, inputs.store("risk.zarr"))
    arrays = summary_arrays(study, ensemble, most)
    return Part(arrays, {"summary.csv": _table(study, arrays)})


def summary_arrays(study: Study, ensemble: xr.Dataset, most: int) -> Arrays:
    """The summary at some of the ensemble's points, of which `most` are read at a time."""
    grid, unused = study.grid, ["trajectory", *[EVENT_TIME] * bool(study.events), *ensemble.coords]
    points = ByPoint(ensemble.drop_vars(unused, errors="ignore"), grid.dims, grid.numbers, most)
    return _joined([_reduce(study, dict(slab), index) for index, slab in points.slabs()])


def _joined(parts: list[Arrays]) -> Arrays:
    return {
        name: (dims, np.concatenate([part[name][1] for part in parts]))
        for name, (dims, _) in parts[0].items()
    }


def _reduce(study: Study, slab: dict[str, np.ndarray], index: np.ndarray) -> Arrays:
    if (mask := slab.pop(study.result_name(MASK), None)) is not None:
        refuse_blanks(slab, mask)
    for name in slab.keys() & {"rare_set", "evidence_reason", "evidence_community"}:
        slab[name] = np.nan_to_num(slab[name]).astype(int)  # which xarray's `where` makes floats
    summary = summarize_slab(study, upgraded_slab(study, slab), index)
    return {name: (("species",)[: values.ndim - 1], values) for name, values in summary.items()}


def summarize_slab(
    study: Study, slab: Mapping[str, np.ndarray], index: np.ndarray
) -> dict[str, np.ndarray]:
    paths = {name: by_path(values) for name, values in slab.items() if values.ndim == 3}
    valid = (slab["status"] == 0).sum(axis=1)
    is_species = np.arange(len(study.recorded)) < len(study.model.species)

    def share(happens: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(is_species, happens.sum(axis=-1) / valid[:, None], np.nan)

    dies = ~np.isnan(paths["extinction_time"])
    extinct = np.where(is_species, dies.sum(axis=-1), np.nan)
    low, high = share_interval(extinct, study.paths - valid[:, None], study.paths)
    summary = {
        "extinction_probability": share(dies),
        "extinction_probability_low": low,
        "extinction_probability_high": high,
        "extinct_at_end": share(paths["final"] < study.levels[:, None]),
    }
    for name in ("time_average", "growth_rate"):
        summary |= estimate(name, paths[name])
    summary |= dict.fromkeys(("invasion_rate", "invasion_rate_se"), np.full(low.shape, np.nan))
    summary["fate"] = summary["t_end_needed"] = np.empty(0)  # placeholders, to fix the column order
    summary["failed_paths"] = study.paths - valid
    values = study.model.with_thresholds(study.grid.values(study.grid.coordinates(index)))
    summary |= {name: values[name] * np.ones(len(index)) for name in study.model.thresholds}
    for name in QUANTILED:
        for level, value in zip(LEVELS, quantiles(paths[name], LEVELS), strict=True):
            summary[f"{name}_q{round(100 * level):02}"] = value
    for name in ("drift_rate", "drift_rate_trend", "time_average_trend"):
        summary |= estimate(name, paths[name])
    with np.errstate(all="ignore"):
        swing = np.clip(paths["time_average_trend"] / (2 * paths["time_average"]), -1, 1)
        # This is ln(late/early), for the averages over the two halves of the window. A species that
        # is too small for a float counts as having fallen by the most that this can show.
        level_trend = np.clip(np.log((1 + swing) / (1 - swing)), -40, 40)
    level_trend[paths["time_average"] == 0] = -40
    level_trend[:, ~is_species] = np.nan
    summary |= estimate("level_trend", level_trend)
    if (reflected := study.result_name(REFLECTED)) in paths:
        summary |= estimate(reflected, paths[reflected])
    dt = slab["dt"]
    steps = study.paths * np.round(study.t_end / dt)
    summary["subdivided_steps"] = slab["subdivided_steps"].sum(axis=1) / steps
    if study.invasion_paths:
        for name in sorted({"drift_rate_step", "time_average_step"} & slab.keys()):
            summary |= estimate(name, paths[name])
        is_released = slab["invasion_rate"].ndim == 3
        summary |= released_rates(study, slab) if is_released else {k: slab[k] for k in INVASION}
        names = np.where(slab["rare_set"], community_names(study.model, slab["rare_set"]), "")
        width = len(community_name(study.model, 0) + "none")
        summary[study.result_name("invasion_community")] = names.astype(f"U{width}")
        # A path holds on if in both halves it falls far more slowly than a rare species would.
        slowest = paths["drift_rate"] - np.abs(paths["drift_rate_trend"]) / 2
        holds = (slowest > summary["invasion_rate"][..., None] / 3) & (level_trend > -1)
        summary["holding_share"] = np.where(summary["invasion_rate"] < 0, share(holds), np.nan)
    no_step = (slab["status"] == Status.NO_STEP).any(axis=1)
    summary |= _long_run(study, summary, slab, study.grid[index], no_step)
    summary["t_end_needed"] = _time_needed(study, summary)
    lacking = np.isnan(paths["final"] + paths["time_average"]).sum(axis=-1)
    lacking[:, : len(study.model.states)] = summary["failed_paths"][:, None]
    summary = _without_untrusted(study, summary, lacking, no_step, study.starts_below(index))
    return summary | {"dt": dt, **risk_columns(study, summary, slab)}


def _without_untrusted(
    study: Study,
    summary: Summary,
    lacking: np.ndarray,
    no_step: np.ndarray,
    starts_below: np.ndarray,
) -> dict[str, np.ndarray]:
    """`lacking` counts the paths that failed, or on which an observed definition had no value."""
    # One such path could move a mean by any amount. Many could move a share or a quantile.
    any_failed, many = lacking > 0, lacking > MOST_FAILED * study.paths
    means = [
        name + part + suffix for name in MEANS for part in ("", "_trend") for suffix in ("", "_se")
    ]
    shares = ["extinction_probability", "extinct_at_end", "holding_share"]
    shares += [f"{name}_q{round(100 * level):02}" for name in QUANTILED for level in LEVELS]
    blank = dict.fromkeys(means, any_failed) | dict.fromkeys(shares, many)
    blank |= {"invasion_rate" + part: no_step[:, None] for part in ("", "_se", "_allowance")}
    # Below the threshold from the start, a species would count as extinct however well it does.
    blank |= {"extinction_probability" + part: starts_below for part in ("_low", "_high")}
    blank["extinction_probability"] = many | starts_below
    blank["extinct_at_end"] = many | (starts_below & (summary["extinct_at_end"] > 0))
    return {
        name: np.where(blank[name], np.nan, values) if name in blank else values
        for name, values in summary.items()
    }


def too_many_failed(study: Study, summary: Summary) -> np.ndarray:
    return summary["failed_paths"] > MOST_FAILED * study.paths


def _long_run(
    study: Study,
    summary: Summary,
    findings: Any,
    points: np.ndarray,
    no_step: np.ndarray,
) -> dict[str, np.ndarray]:
    """The summary's fates, reasons and rounds. `findings` is the slab of the ensemble."""
    if not study.invasion_paths:
        findings = with_observed(study, findings_of(*judged_alone(study, summary, points)))
    elif "evidence_reason" not in findings:
        findings = findings_of(*Format1Run(study, summary, points).judged())
    reason = findings["evidence_reason"]
    doubted = too_many_failed(study, summary)[:, None] & (reason > Reason.STAYS_AT_ZERO)
    reason = np.where(
        doubted, np.where(no_step[:, None], Reason.NO_STEP, Reason.FAILED_PATHS), reason
    )
    return {
        "fate": FATES[reason],
        study.result_name("settle_rounds"): findings["evidence_rounds"][:, 0],
        study.result_name("reason"): in_words(study.model, reason, findings),
    }


def _time_needed(study: Study, summary: Summary) -> np.ndarray:
    """A t_end to try for an undecided species: long enough for its rate to act many times over."""
    rate = summary["invasion_rate"]
    rate = np.where(np.isnan(rate), summary["drift_rate"], rate)
    with np.errstate(all="ignore"):
        needed = np.fmin(np.fmax(15 / np.abs(rate), 4 * study.t_end), 1000 * study.t_end)
    unit = 10.0 ** np.floor(np.log10(needed))
    return np.where(summary["fate"] == UNDECIDED, np.ceil(needed / unit) * unit, np.nan)


def _table(study: Study, arrays: Arrays) -> pd.DataFrame:
    """The rows of summary.csv."""
    grid, states = study.grid, study.recorded
    points = np.arange(len(grid)).repeat(len(states))
    columns = grid.places(points) | {name: values[points] for name, values in study.labels.items()}
    columns["species"] = np.tile(states, len(grid))
    for name, (dims, values) in arrays.items():
        columns[name] = values.ravel() if dims else np.repeat(values, len(states))
    return pd.DataFrame(columns, points)
