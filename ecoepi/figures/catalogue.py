"""Choose a study's figures."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.figures import risk, single_point
from ecoepi.figures.comparisons import densities_together, paths_together, thresholds_figure
from ecoepi.figures.drawings import Drawing
from ecoepi.figures.events import events_figure
from ecoepi.figures.maps import curve_figure, map_figure, map_groups
from ecoepi.figures.phase_diagram import phase_diagram, phase_line, theorem_maps
from ecoepi.figures.plane import varied_axes
from ecoepi.figures.samples import community_scatter, scatter_figure, sensitivity_figure
from ecoepi.figures.scenarios import Part, draw_part
from ecoepi.figures.single_point import Point
from ecoepi.figures.style import MEASURES, RISKS
from ecoepi.io.files import file_stems
from ecoepi.io.outputs import Outputs
from ecoepi.persistence.reasons import REFUTED, UNDECIDED
from ecoepi.stores.risk import ENDS
from ecoepi.study.points import Sample
from ecoepi.study.study import DRAWN_POINTS, Study

AT_A_POINT = {
    "paths": single_point.paths,
    "time_averages": single_point.time_averages,
    "moments": single_point.moments,
    "survival": single_point.survival,
    "phase_portrait": single_point.phase_portrait,
    "end_states": single_point.end_states,
    "density": single_point.density,
}
TOGETHER = {"paths": paths_together, "density": densities_together}


def study_drawings(study: Study) -> list[Drawing]:
    """The leading figure comes first. It alone shows the title, so a new title redraws little."""
    return [replace(drawing, titled=not number) for number, drawing in enumerate(_drawings(study))]


Figures = Iterator[tuple[str, Callable[[Study, Part], Figure], tuple[str, ...]]]


def _of_the_grid(study: Study, is_whole: bool) -> Figures:
    """The name, the function and the inputs of each figure, for a study or for one scenario."""
    varied = len(varied_axes(study))
    if len(study.grid) > 1 and study.invasion_paths:
        files = "summary.zarr", "boundaries.csv", "theorems.csv"
        yield "phase_diagram", _phase_diagram, files
        if varied == 2 and study.model.theorems and is_whole:  # its counts are the whole study's
            yield "theorems", _theorems, (*files, "theorem_overview.csv")
    for measure in MEASURES if len(study.grid) > 1 else ():
        states = study.recorded if measure == "time_average" else list(study.model.species)
        if measure == "invasion_rate" and not study.invasion_paths:
            continue
        groups = map_groups(study, measure, states) if varied > 1 else {measure: states}
        has_boundaries = measure == ("extinction_probability" if varied > 1 else "invasion_rate")
        reads = ("summary.zarr", "boundaries.csv") if has_boundaries else ("summary.zarr",)
        for name, group in groups.items():
            yield name, partial(_over_the_grid, measure, group), reads
    for measure in RISKS if study.risk else ():
        groups = (
            map_groups(study, measure, study.at_risk) if varied > 1 else {measure: study.at_risk}
        )
        for name, group in groups.items():
            yield (
                name,
                partial(_risk, measure, group),
                ("summary.zarr", "boundaries.csv", "risk.zarr"),
            )
    if "thresholds" in study.analyses:
        yield "thresholds", _thresholds, ("summary.zarr", "boundaries.csv")


def _drawings(study: Study) -> Iterator[Drawing]:
    if study.events:
        yield Drawing("events", events_figure, ("events.csv",))
    for scenario, stem in file_stems(study.scenarios[:DRAWN_POINTS]).items() or [("", "")]:
        part = study.in_scenario(scenario) if scenario else study
        for name, draw, reads in _of_the_grid(part, is_whole=not scenario):
            is_set = name.startswith(("phase_diagram", "theorems", "thresholds", "invasion_rate"))
            drawn = partial(draw_part, draw, scenario, is_set)
            yield Drawing(f"{name}_{stem}" if stem else name, drawn, reads)
    if isinstance(study.design, Sample):
        yield Drawing("sensitivity", _sensitivity, ("sensitivity.csv",))
    wanted = {*study.analyses, *(["paths"] if "noise_free" in study.analyses else [])}
    if len(study.model.states) == 1:
        wanted.discard("phase_portrait")
    stores = "ensemble.zarr", "summary.zarr", "analyses"
    for kind in sorted(wanted & TOGETHER.keys()) if 1 < len(study.grid) <= DRAWN_POINTS else ():
        yield Drawing(kind, partial(_together, kind), stores)
    for number in np.unique(np.linspace(0, len(study.grid) - 1, DRAWN_POINTS).round().astype(int)):
        for kind in (kind for kind in AT_A_POINT if kind in wanted):
            name = f"{kind}_{number}" if len(study.grid) > 1 else kind
            yield Drawing(
                name,
                partial(_at_a_point, kind, number),
                stores,
                has_claims=kind in ("time_averages", "density"),
            )


def _summary(outputs: Part, *names: str) -> xr.Dataset:
    """Read only these variables, as far as the summary has them, since a map may be very large."""
    summary = outputs.store("summary.zarr")
    return summary[[name for name in (*names, "failed_paths") if name in summary]].compute()


def _verdicts(study: Study, outputs: Part, *verdicts: str) -> pd.DataFrame:
    columns = [*study.grid.headings, "theorem", "verdict", *["scenario"] * bool(outputs.scenario)]
    parts = map(outputs.rows, outputs.outputs.parts("theorems.csv", columns))
    return pd.concat(part[part["verdict"].isin(verdicts)] for part in parts)


def _over_the_grid(measure: str, group: list[str], study: Study, outputs: Part) -> Figure:
    names = [measure + suffix for suffix in ("", "_se", "_low", "_high")]
    if study.design:
        return scatter_figure(study, _summary(outputs, *names), measure, group)
    names += ["fate", "invasion_rate"] * (measure == "extinction_probability")
    draw = map_figure if len(varied_axes(study)) > 1 else curve_figure
    return draw(study, _summary(outputs, *names), measure, group, outputs.table("boundaries.csv"))


def _risk(measure: str, group: list[str], study: Study, outputs: Part) -> Figure:
    if len(study.grid) == 1 and measure == "mean_extinction_time":
        return risk.survival_curves(study, outputs.store("risk.zarr"))
    names = (study.result_name(risk.COLUMNS[measure] + end) for end in ENDS)
    summary = _summary(outputs, *names, "fate", "invasion_rate")
    shown, boundaries = (
        risk.Shown.of(study, summary, measure, group),
        outputs.table("boundaries.csv"),
    )
    if len(study.grid) == 1:
        return risk.risk_by_species(shown)
    if study.design:
        return scatter_figure(study, summary.assign({measure: shown.values}), measure, group)
    if len(varied_axes(study)) == 1:
        return risk.risk_curves(shown, boundaries)
    return risk.risk_map(shown, summary, boundaries)


def _phase_diagram(study: Study, outputs: Part) -> Figure:
    summary, refuted = (
        _summary(outputs, "fate", "invasion_rate"),
        _verdicts(study, outputs, REFUTED),
    )
    if study.design:
        return community_scatter(study, summary, refuted)
    draw = phase_diagram if len(varied_axes(study)) > 1 else phase_line
    return draw(study, summary, outputs.table("boundaries.csv"), refuted)


def _theorems(study: Study, outputs: Part) -> Figure:
    summary, doubted = (
        _summary(outputs, "fate", "invasion_rate"),
        _verdicts(study, outputs, REFUTED, UNDECIDED),
    )
    boundaries, overview = (outputs.table(f"{k}.csv") for k in ("boundaries", "theorem_overview"))
    return theorem_maps(study, summary, boundaries, doubted, overview)


def _sensitivity(study: Study, outputs: Outputs) -> Figure:
    return sensitivity_figure(study, outputs.table("sensitivity.csv"))


def _thresholds(study: Study, outputs: Part) -> Figure:
    summary = _summary(outputs, *study.model.thresholds)
    return thresholds_figure(study, summary, outputs.table("boundaries.csv"))


def _at_a_point(kind: str, number: int, study: Study, outputs: Outputs) -> Figure:
    return AT_A_POINT[kind](_point(number, study, outputs))


def _together(kind: str, study: Study, outputs: Outputs) -> Figure:
    return TOGETHER[kind]([_point(number, study, outputs) for number in range(len(study.grid))])


def _point(number: int, study: Study, outputs: Outputs) -> Point:
    grid, store, file = study.grid, "analyses/distribution.zarr", "analyses/gaussian.json"
    gaussian = outputs.data(file)[number] if file in outputs else {}
    place = dict(zip(grid.names, grid.coordinates(np.array([number]))[0], strict=True))
    at = dict(zip(grid.dims, np.unravel_index(number, grid.shape), strict=True))
    distribution = outputs.store(store).isel(at).load() if store in outputs else xr.Dataset()
    ensemble, summary = (outputs.store(f"{k}.zarr").isel(at) for k in ("ensemble", "summary"))
    return Point(study, place, ensemble, summary, distribution, gaussian)
