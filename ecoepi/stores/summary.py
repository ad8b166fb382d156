"""Reduce an ensemble over its paths, one slab of the grid at a time."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ecoepi.ensemble.estimates import (
    Summary,
    allowance,
    by_path,
    estimate,
    quantiles,
    share_interval,
)
from ecoepi.ensemble.runs import MOST_FAILED
from ecoepi.errors import InputError, ResultWarning
from ecoepi.execution.pools import Pool, Task, serial_pool
from ecoepi.model.printing import threshold_warnings
from ecoepi.persistence.evidence import Evidence
from ecoepi.persistence.fates import Judgement, judge
from ecoepi.persistence.findings import BOUNDARY_CHANCE, FINDING, best_rates, findings_in
from ecoepi.persistence.invasion import summarize_invasion
from ecoepi.persistence.reasons import FATES, UNDECIDED, Reason, in_words
from ecoepi.persistence.single_run import evidence_of_summary
from ecoepi.solver.layout import Status
from ecoepi.stores.ensemble import slab_points, study_of, with_points_of
from ecoepi.stores.value_mask import MASK, refuse_blanks
from ecoepi.stores.zarr_files import ByPoint, refuse_damaged, with_true_names
from ecoepi.study.coordinates import Arrays, grid_coordinates, on_grid
from ecoepi.study.points import SLAB_POINTS, Region
from ecoepi.study.study import Study

MEANS = ("time_average", "growth_rate", "drift_rate", "level_trend")
QUANTILED = ("final", "time_average", "growth_rate")
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def summarize(ensemble: xr.Dataset) -> xr.Dataset:
    """The dataset of `summary.zarr`, from that of `ensemble.zarr` or of `simulate`.

    A selection along the axes or the paths works too; one of paths is judged without the
    rounds. A store is read a part at a time, and nothing is simulated. Raises InputError if the
    store has lost values. Gives a ResultWarning where a threshold's integral or root has no value.
    """
    study = study_of(ensemble.attrs)
    refuse_damaged(ensemble)
    ensemble = with_true_names(ensemble)
    if "species" not in ensemble.dims or list(ensemble["species"].values) != study.model.states:
        raise InputError("summarize: a fate depends on all species. Select one from the summary.")
    selected = [name for name in study.grid.dims if name not in ensemble.dims]
    ensemble = ensemble.expand_dims(selected) if selected else ensemble
    study = with_points_of(ensemble, study)
    invasion_paths = int((ensemble["path"] < study.invasion_paths).sum())
    paths = ensemble.sizes["path"]
    settle = study.settle if paths == study.paths else 0
    study = replace(study, paths=paths, invasion_paths=invasion_paths, settle=settle)
    summary = summary_of(study, ensemble)
    thresholds = ByPoint(summary, study.grid.dims)
    for message in threshold_warnings(study.model, thresholds, len(study.grid)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return summary.squeeze(selected)


def summary_of(study: Study, ensemble: xr.Dataset) -> xr.Dataset:
    grid = study.grid
    arrays = _joined([arrays for _, _, arrays in summary_parts(study, ensemble)])
    coordinates = grid_coordinates(study)
    if grid.along:  # a selection keeps its points' numbers
        coordinates[grid.along] = (grid.along,), ensemble[grid.along].values
    return xr.Dataset(on_grid(arrays, grid.dims, grid.shape), coordinates, ensemble.attrs)


def summary_parts(
    study: Study, ensemble: xr.Dataset, pool: Pool = serial_pool
) -> Iterator[tuple[Region, np.ndarray, Arrays]]:
    """Yield the summary in slabs, each with its region of the grid and its points' numbers.

    A slab of the summary is made of whole slabs of the ensemble, and reducing each of those is one
    task.
    """
    grid, unused = study.grid, ["trajectory", *ensemble.coords]
    ensemble = ensemble.drop_vars(unused, errors="ignore").drop_attrs()
    size = math.prod(grid.slab_shape(slab_points(study)))
    inner = grid.slabs(size)

    def tasks(last: int) -> Iterator[Task]:
        for region, index in inner:
            part = ensemble.isel(grid.indexers(region))
            yield Task(partial(_reduce, study, part, index), (), index[0])
            if index[-1] == last:
                return

    for region, index in grid.slabs(SLAB_POINTS // size * size):
        done = dict(pool(tasks(index[-1])))
        yield region, index, _joined([done[first] for first in sorted(done)])


def _joined(parts: list[Arrays]) -> Arrays:
    return {
        name: (dims, np.concatenate([part[name][1] for part in parts]))
        for name, (dims, _) in parts[0].items()
    }


def _reduce(study: Study, part: xr.Dataset, index: np.ndarray) -> Arrays:
    slab = dict(ByPoint(part, study.grid.dims))
    if (mask := slab.pop(study.result_name(MASK), None)) is not None:
        refuse_blanks(slab, mask)
    summary = summarize_slab(study, slab, index)
    return {name: (("species",)[: values.ndim - 1], values) for name, values in summary.items()}


def summarize_slab(
    study: Study, slab: Mapping[str, np.ndarray], index: np.ndarray
) -> dict[str, np.ndarray]:
    paths = {name: by_path(values) for name, values in slab.items() if values.ndim == 3}
    sound = (slab["status"] == 0).sum(axis=1)
    is_species = np.arange(len(study.model.states)) < len(study.model.species)

    def share(happens: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(is_species, happens.sum(axis=-1) / sound[:, None], np.nan)

    probability = share(~np.isnan(paths["extinction_time"]))
    extinct = np.where(is_species, (~np.isnan(paths["extinction_time"])).sum(axis=-1), np.nan)
    low, high = share_interval(extinct, study.paths - sound[:, None], study.paths)
    summary = {
        "extinction_probability": probability,
        "extinction_probability_low": low,
        "extinction_probability_high": high,
        "extinct_at_end": share(paths["final"] < study.extinction_threshold),
    }
    for name in ("time_average", "growth_rate"):
        summary |= estimate(name, paths[name])
    summary |= dict.fromkeys(("invasion_rate", "invasion_rate_se"), np.full(low.shape, np.nan))
    summary["fate"] = summary["t_end_needed"] = np.empty(0)  # placeholders, to fix the column order
    summary["failed_paths"] = study.paths - sound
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
    dt = slab.get("dt", np.full(len(index), study.dt))  # formats 1 to 3 have one step
    steps = study.paths * np.round(study.t_end / dt)
    summary["subdivided_steps"] = slab["subdivided_steps"].sum(axis=1) / steps
    if study.invasion_paths:
        summary |= summarize_invasion(study, slab)
        # A path holds on if in both halves it falls far more slowly than a rare species would.
        slowest = paths["drift_rate"] - np.abs(paths["drift_rate_trend"]) / 2
        holds = (slowest > summary["invasion_rate"][..., None] / 3) & (level_trend > -1)
        summary["holding_share"] = np.where(summary["invasion_rate"] < 0, share(holds), np.nan)
    no_step = (slab["status"] == Status.NO_STEP).any(axis=1)
    summary |= _long_run(study, summary, findings_in(slab), study.grid[index], no_step)
    summary["t_end_needed"] = _time_needed(study, summary)
    return _without_untrusted(study, summary, no_step, study.starts_below(index)) | {"dt": dt}


def _without_untrusted(
    study: Study, summary: Summary, no_step: np.ndarray, starts_below: np.ndarray
) -> dict[str, np.ndarray]:
    # One failed path could move a mean by any amount. Many could move a share or a quantile.
    any_failed, many = (
        summary["failed_paths"][:, None] > 0,
        too_many_failed(study, summary)[:, None],
    )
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


def judged_alone(study: Study, summary: Summary, points: np.ndarray) -> tuple[Evidence, Judgement]:
    """The evidence and the judgement for an ensemble that has no experiments."""
    evidence = evidence_of_summary(study, summary, points)
    judgement = judge(evidence)
    if not study.invasion_paths:
        judgement.reason[judgement.fate == UNDECIDED] = Reason.NO_INVASION_RUNS
    return evidence, judgement


def _long_run(
    study: Study,
    summary: Summary,
    stages: np.ndarray | None,
    points: np.ndarray,
    no_step: np.ndarray,
) -> dict[str, np.ndarray]:
    """The summary's fates, reasons, rounds and best invasion rates.

    `stages` has the findings before the rounds and after them, or is None if the ensemble has none.
    """
    if stages is not None and study.invasion_paths:
        findings = stages[:, -1 if study.settle else 0]
        result = best_rates(summary, findings)
    else:
        findings, result = np.zeros(summary["drift_rate"].shape, FINDING), {}
        judgement = judged_alone(study, summary, points)[1]
        findings["reason"], findings["community"] = judgement.reason, judgement.named
        if study.invasion_paths:
            paths = summary["invasion_paths"]
            slack = allowance(summary, "invasion_rate", paths, BOUNDARY_CHANCE, transients=1)
            result["invasion_rate_allowance"] = slack
    reason = findings["reason"]
    doubted = too_many_failed(study, summary)[:, None] & (reason > Reason.STAYS_AT_ZERO)
    reason = np.where(
        doubted, np.where(no_step[:, None], Reason.NO_STEP, Reason.FAILED_PATHS), reason
    )
    return result | {
        "fate": FATES[reason],
        study.result_name("settle_rounds"): findings["rounds"][:, 0],
        study.result_name("reason"): in_words(
            list(study.model.species), reason, findings["community"]
        ),
    }


def _time_needed(study: Study, summary: Summary) -> np.ndarray:
    """A t_end to try for an undecided species: long enough for its rate to act many times over."""
    rate = summary["invasion_rate"]
    rate = np.where(np.isnan(rate), summary["drift_rate"], rate)
    with np.errstate(all="ignore"):
        needed = np.fmin(np.fmax(15 / np.abs(rate), 4 * study.t_end), 1000 * study.t_end)
    unit = 10.0 ** np.floor(np.log10(needed))
    return np.where(summary["fate"] == UNDECIDED, np.ceil(needed / unit) * unit, np.nan)


def summary_columns(study: Study, index: np.ndarray, arrays: Arrays) -> dict[str, np.ndarray]:
    """The columns of summary.csv, for the points in `index`."""
    grid, states = study.grid, study.model.states
    columns = grid.places(np.repeat(index, len(states))) | {"species": np.tile(states, len(index))}
    for name, (dims, values) in arrays.items():
        columns[name] = values.ravel() if dims else np.repeat(values, len(states))
    return columns
