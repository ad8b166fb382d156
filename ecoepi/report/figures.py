"""Choose a study's figures."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.analysis.reasons import REFUTED
from ecoepi.files.stores import open_store
from ecoepi.files.tables import read_table, table_parts
from ecoepi.report import over_time, state_space
from ecoepi.report.curves import curve_figure
from ecoepi.report.drawings import Drawing
from ecoepi.report.maps import map_figure, map_groups
from ecoepi.report.phase_diagram import phase_diagram
from ecoepi.report.point import Point
from ecoepi.report.scatter import community_scatter, scatter_figure
from ecoepi.report.sensitivity import sensitivity_figure
from ecoepi.report.style import MEASURES
from ecoepi.study.designs import Sample
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

MOST_POINTS = 6
AT_A_POINT = {
    "paths": over_time.paths,
    "time_averages": over_time.time_averages,
    "moments": over_time.moments,
    "survival": over_time.survival,
    "phase_portrait": state_space.phase_portrait,
    "end_states": state_space.end_states,
    "density": state_space.density,
}


def study_drawings(study: Study) -> Iterator[Drawing]:
    """The leading one comes first."""
    varied = _varied(study)
    if len(study.grid) > 1 and len(varied) != 1 and study.invasion_paths:
        rules = "summarize", "locate_boundaries", "judge_theorems"
        yield Drawing("phase_diagram", _phase_diagram, rules)
    for measure in MEASURES if len(study.grid) > 1 else ():
        states = study.model.states if measure == "time_average" else list(study.model.species)
        if measure == "invasion_rate" and not study.invasion_paths:
            continue
        groups = (
            map_groups(study, varied, measure, states) if len(varied) > 1 else {measure: states}
        )
        reads = ("summarize", "locate_boundaries") if len(varied) == 1 else ("summarize",)
        for name, group in groups.items():
            yield Drawing(name, partial(_over_the_grid, measure, states, group), reads)
    if isinstance(study.design, Sample):
        yield Drawing("sensitivity", _sensitivity, ("rank_sensitivities",))
    wanted = {*study.analyses, *(["paths"] if "noise_free" in study.analyses else [])}
    if len(study.model.states) == 1:
        wanted.discard("phase_portrait")
    for number in np.unique(np.linspace(0, len(study.grid) - 1, MOST_POINTS).round().astype(int)):
        for kind in (kind for kind in AT_A_POINT if kind in wanted):
            name = f"{kind}_{number}" if len(study.grid) > 1 else kind
            bounds = ("judge_theorems",) * (kind == "time_averages")
            yield Drawing(
                name, partial(_at_a_point, kind, number), ("summarize", "analyse", *bounds)
            )


def _varied(study: Study) -> list[Axis]:
    return [axis for axis in study.axes if len(axis.values) > 1]


def _over_the_grid(
    measure: str, states: list[str], group: list[str], study: Study, results: Path
) -> Figure:
    summary, varied = open_store(results / "summary.zarr"), _varied(study)
    names = [measure + suffix for suffix in ("", "_se", "_low", "_high")] + ["failed_paths"]
    values = summary[[name for name in names if name in summary]].compute()
    if study.design:
        return scatter_figure(study, values, measure, states)
    if len(varied) > 1:
        return map_figure(study, values, varied, measure, states, group)
    boundaries = read_table(results / "boundaries.csv")
    return curve_figure(study, values, varied[0], measure, states, boundaries)


def _phase_diagram(study: Study, results: Path) -> Figure:
    verdicts = table_parts(results / "theorems.csv", [*study.grid.headings, "theorem", "verdict"])
    refuted = pd.concat(part[part["verdict"] == REFUTED] for part in verdicts)
    values = open_store(results / "summary.zarr")[["fate", "failed_paths"]].compute()
    if study.design:
        return community_scatter(study, values, refuted)
    boundaries = read_table(results / "boundaries.csv")
    return phase_diagram(study, values, _varied(study), boundaries, refuted)


def _sensitivity(study: Study, results: Path) -> Figure:
    return sensitivity_figure(study, read_table(results / "sensitivity.csv"))


def _at_a_point(kind: str, number: int, study: Study, results: Path) -> Figure:
    grid = study.grid
    store, file = (results / "analyses" / name for name in ("distribution.zarr", "gaussian.json"))
    gaussian = json.loads(file.read_text(encoding="utf-8"))[number] if file.exists() else {}
    place = dict(zip(grid.names, grid.coordinates(np.array([number]))[0], strict=True))
    at = dict(zip(grid.dims, np.unravel_index(number, grid.shape), strict=True))
    distribution = open_store(store).isel(at).load() if store.exists() else xr.Dataset()
    ensemble, summary = (
        open_store(results / f"{k}.zarr").isel(at) for k in ("ensemble", "summary")
    )
    return AT_A_POINT[kind](Point(study, place, ensemble, summary, distribution, gaussian))
