"""Choose a study's figures, and save each as PNG and PDF."""

import gc
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.analysis.reasons import REFUTED
from ecoepi.files.stores import open_store
from ecoepi.files.tables import read_table, table_parts
from ecoepi.report import over_time, state_space
from ecoepi.report.curves import curve_figure
from ecoepi.report.maps import map_figures
from ecoepi.report.phase_diagram import phase_diagram
from ecoepi.report.point import Point
from ecoepi.report.scatter import community_scatter, scatter_figure
from ecoepi.report.sensitivity import sensitivity_figure
from ecoepi.report.style import MEASURES, SETTINGS
from ecoepi.study.designs import Sample
from ecoepi.study.grid import SLAB_POINTS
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


def save_figures(study: Study, results: Path, folder: Path) -> None:
    save_each(study_figures(study, results), folder, len(study.grid) > SLAB_POINTS)


def save_each(figures: Iterator[tuple[str, Figure]], folder: Path, large: bool = False) -> None:
    """They are drawn as they are asked for, and so in ecoepi's style."""
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks is plain to see in the figure itself.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, figure in figures:
            figure.savefig(folder / f"{name}.png")
            figure.set_layout_engine("none")  # the layout is half the time, and is now done
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            if large:  # a large map would wait long for the collector
                figure.clear()
                gc.collect()


def study_figures(study: Study, results: Path) -> Iterator[tuple[str, Figure]]:
    summary = open_store(results / "summary.zarr")
    yield from _over_the_grid(study, summary, results)
    if isinstance(study.design, Sample):
        yield "sensitivity", sensitivity_figure(study, read_table(results / "sensitivity.csv"))
    yield from _at_points(study, summary, results)


def _over_the_grid(
    study: Study, summary: xr.Dataset, results: Path
) -> Iterator[tuple[str, Figure]]:
    varied = [axis for axis in study.axes if len(axis.values) > 1]
    if len(study.grid) == 1:
        return
    boundaries = read_table(results / "boundaries.csv")
    for measure in MEASURES:
        states = study.model.states if measure == "time_average" else list(study.model.species)
        if measure == "invasion_rate" and not study.invasion_paths:
            continue
        names = [measure + suffix for suffix in ("", "_se", "_low", "_high")] + ["failed_paths"]
        values = summary[[name for name in names if name in summary]].compute()
        if study.design:
            yield measure, scatter_figure(study, values, measure, states)
        elif len(varied) == 1:
            yield measure, curve_figure(study, values, varied[0], measure, states, boundaries)
        else:
            yield from map_figures(study, values, varied, measure, states)
    if len(varied) != 1 and study.invasion_paths:
        verdicts = table_parts(
            results / "theorems.csv", [*study.grid.headings, "theorem", "verdict"]
        )
        refuted = pd.concat(part[part["verdict"] == REFUTED] for part in verdicts)
        values = summary[["fate", "failed_paths"]].compute()
        if study.design:
            yield "phase_diagram", community_scatter(study, values, refuted)
        else:
            yield "phase_diagram", phase_diagram(study, values, varied, boundaries, refuted)


def _at_points(study: Study, summary: xr.Dataset, results: Path) -> Iterator[tuple[str, Figure]]:
    wanted = {*study.analyses, *(["paths"] if "noise_free" in study.analyses else [])}
    if len(study.model.states) == 1:
        wanted.discard("phase_portrait")
    if wanted.isdisjoint(AT_A_POINT):
        return
    grid, ensemble = study.grid, open_store(results / "ensemble.zarr")
    store, file = (results / "analyses" / name for name in ("distribution.zarr", "gaussian.json"))
    gaussians = json.loads(file.read_text(encoding="utf-8")) if file.exists() else [{}] * len(grid)
    index = np.unique(np.linspace(0, len(grid) - 1, MOST_POINTS).round().astype(int))
    for number, coordinates in zip(index, grid.coordinates(index), strict=True):
        place = dict(zip(grid.names, coordinates, strict=True))
        at = dict(zip(grid.dims, np.unravel_index(number, grid.shape), strict=True))
        distribution = open_store(store).isel(at).load() if store.exists() else xr.Dataset()
        point = Point(
            study, place, ensemble.isel(at), summary.isel(at), distribution, gaussians[number]
        )
        for name, draw in AT_A_POINT.items():
            if name in wanted:
                yield (f"{name}_{number}" if len(grid) > 1 else name), draw(point)
