"""The stage `estimate_risk`, what its risk.zarr holds, and how that enters the summary."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ecoepi.ensemble.estimates import Summary
from ecoepi.ensemble.step_groups import Grouped
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.cache import Extract
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Request
from ecoepi.execution.work import Work
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.risk.answers import Caveat
from ecoepi.risk.risk_run import RECORD, RiskRun
from ecoepi.study.metadata import Arrays, attributes, grid_coordinates
from ecoepi.study.study import Study

ENDS = ("", "_low", "_high")
CHANCE, TIME = "extinction_probability", "mean_extinction_time"
CURVES = ("survival_time", *("survival" + end for end in ENDS))
TEXTS = np.array([caveat.text for caveat in Caveat], object)


def cached_risks(study: Study, executor: Executor) -> dict[str, Grouped]:
    """Where the cache holds each species' records, with each point at its own step."""
    requests = {name: Request(RiskRun.of(study, name), study.grid, 1) for name in study.at_risk}
    return {name: Grouped.of(study, request, executor) for name, request in requests.items()}


def estimate_risk(work: Work) -> None:
    study, outputs = work.study, ByWorkers(work, ["risk.zarr"])
    cached = cached_risks(outputs.study, work.executor)
    work.executor.fill([index for grouped in cached.values() for index in grouped.indexes])
    empty = xr.Dataset(coords=grid_coordinates(study), attrs=attributes(study))

    def inputs(index: np.ndarray) -> tuple[dict[str, Extract]]:
        return ({name: grouped.locate(index) for name, grouped in cached.items()},)

    outputs.store(empty, _assembled, inputs, SLAB_POINTS)


def _assembled(study: Study, extracts: Mapping[str, Extract]) -> Part:
    records = np.zeros((len(study.grid), len(study.recorded)), RECORD)
    for name in ("chance", "mean_time", "times", "survival"):
        records[name] = np.nan
    for name, extract in extracts.items():
        records[:, study.model.states.index(name)] = extract.read()[:, 0]
    return Part(_arrays(study, records))


def _arrays(study: Study, records: np.ndarray) -> Arrays:
    arrays = {name: records[name] for name in ("by_splitting", "path_steps")}
    for k, (name, field) in enumerate(((CHANCE, "chance"), (TIME, "mean_time"))):
        arrays |= {name + end: records[field][..., i] for i, end in enumerate(ENDS)}
        arrays[name + "_caveat"] = records["caveats"][..., k]
    arrays |= zip(CURVES, (records["times"], *np.moveaxis(records["survival"], -1, 0)), strict=True)
    dims = "species", study.result_name("moment")
    return {study.result_name(k): (dims[: v.ndim - 1], v) for k, v in arrays.items()}


def with_risk(study: Study, ensemble: xr.Dataset, risk: xr.Dataset) -> xr.Dataset:
    """The ensemble, with those arrays of risk.zarr that the summary is made from."""
    curves = list(map(study.result_name, CURVES))
    return ensemble.assign({k: risk.variables[k] for k in risk.data_vars if k not in curves})


def risk_columns(study: Study, summary: Summary, slab: Mapping[str, np.ndarray]) -> Summary:
    """The summary's columns of risk, if the slab has any. Of two estimates, the narrower stands."""

    def found(name: str) -> np.ndarray:
        return slab[study.result_name(name)]

    if study.result_name(TIME) not in slab:
        return {}
    low, high, own_low, own_high = (
        get(CHANCE + end) for get in (found, summary.__getitem__) for end in ENDS[1:]
    )
    # An ensemble that has seen deaths gives way only to an estimate with a smaller relative error.
    is_closer = (high * own_low < own_high * low) & ~np.isnan(found(CHANCE))
    is_better = np.where(summary[CHANCE] > 0, is_closer, high - low < own_high - own_low)
    is_better |= (low == high) & (own_low <= low) & (low <= own_high)
    columns = {
        CHANCE + end: np.where(is_better, found(CHANCE + end), summary[CHANCE + end])
        for end in ENDS
    }
    methods = np.where(is_better & (found("by_splitting") > 0), "splitting", "ensemble")
    others = {"extinction_method": np.where(np.isnan(columns[CHANCE + "_low"]), "", methods)}
    others |= {TIME + end: found(TIME + end) for end in ENDS}
    of_chance, of_time = (np.nan_to_num(found(k + "_caveat")).astype(int) for k in (CHANCE, TIME))
    others["risk_reason"] = _in_words(of_chance * (is_better | (of_chance == of_time)), of_time)
    return columns | {study.result_name(name): values for name, values in others.items()}


def _in_words(of_chance: np.ndarray, of_time: np.ndarray) -> np.ndarray:
    chance = np.where(of_chance, "probability: " + TEXTS[of_chance], "")
    time = np.where(of_time, "mean time: " + TEXTS[of_time], "")
    both = chance + np.where((of_chance > 0) & (of_time > 0), "; ", "").astype(object) + time
    width = 2 * max(map(len, TEXTS)) + 30  # every slab of a store must have the same
    return np.where(of_chance == of_time, TEXTS[of_time], both).astype(f"U{width}")


def _span(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    """From the least to the greatest. Where a value is only bounded on one side, that counts."""
    under, over = (low == 0) & (high > 0), np.isnan(values) & (high == np.inf)
    places = np.where(under, high, np.where(over, low, values))
    if np.isnan(places).all():
        return "not known"

    def written(i: np.intp) -> str:
        number = "infinite" if places[i] == np.inf else f"{places[i]:.2g}"
        return ("under " if under[i] else "over " if over[i] else "") + number

    least, most = written(np.nanargmin(places)), written(np.nanargmax(places))
    return (
        least
        if least == most
        else f"between {least} and {most}".replace("and infinite", "and infinity")
    )


def risks_in_words(study: Study, summary: Summary) -> list[str]:
    """A sentence for each species that has a risk. Without fates, every species gets one."""
    sentences, end = [], study.when(study.t_end)
    for name in study.at_risk or (
        () if study.invasion_paths or study.events else study.model.living
    ):

        def estimates(column: str, j: int = study.model.states.index(name)) -> list[np.ndarray]:
            return [summary[study.result_name(column + part)][:, j] for part in ENDS]

        text = f"the chance that {name} dies out by {end} is {_span(*estimates(CHANCE))}"
        if not study.risk:
            sentences.append(text + ".")
        elif not np.isnan(estimates(TIME)[1]).all():
            sentences.append(
                f"{text}, and its mean time to extinction is {_span(*estimates(TIME))}."
            )
    return sentences


def risk_notes(study: Study, summary: Summary) -> list[str]:
    if not study.risk:
        return []
    name = study.result_name("risk_reason")
    reasons, harmless = (
        summary[name],
        (Caveat.NONE, Caveat.NEGLIGIBLE, Caveat.ESCAPES, Caveat.NEVER_FALLS),
    )
    texts = [caveat.text for caveat in Caveat if caveat not in harmless]
    doubted = np.any([np.char.find(reasons, text) >= 0 for text in texts], axis=(0, 2))
    note = (
        f"a risk is less precise than was asked, or only bounded, at {doubted.sum():,} of "
        f"{len(study.grid):,} points; {name} in summary.csv says why."
    )
    return [note] if doubted.any() else []
