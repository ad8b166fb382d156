"""Maps of a measure over two axes; with more axes, a panel for each of their values."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.report.plane import Plane
from ecoepi.report.style import MEASURES, UNKNOWN, finish, label, measure_note, panels, point_label
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

MOST_PANELS = 12
ABSORBED = "#2B0A12"  # darker than any finite rate


def planes(study: Study, varied: Sequence[Axis]) -> tuple[list[Plane], str]:
    """The two longest axes span the maps. Also a note, if some slices are left out."""
    longest = sorted(varied, key=lambda axis: -len(axis.values))[:2]
    x, y = (axis for axis in varied if axis in longest)
    others = [axis for axis in study.axes if axis not in longest]
    counts = [len(axis.values) for axis in others]
    while np.prod(counts) > MOST_PANELS:
        counts[np.argmax(counts)] -= 1
    shown = [
        np.sort(axis.values)[np.linspace(0, len(axis.values) - 1, count).round().astype(int)]
        for axis, count in zip(others, counts, strict=True)
    ]
    names = [axis.name for axis in others]
    chosen = [
        Plane(study, x, y, dict(zip(names, v, strict=True))) for v in itertools.product(*shown)
    ]
    total = len(study.grid) // (len(x.values) * len(y.values))
    return chosen, f" {len(chosen)} of {total} slices." if len(chosen) < total else ""


def _colours(measure: str, values: np.ndarray, is_species: bool, window: float) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    name, norm = "viridis", Normalize(min(low, 0), high if high > min(low, 0) else 1)
    if measure == "extinction_probability":
        name, norm = "cividis", Normalize(0, 1)
    elif measure != "time_average":
        reach = max(abs(low), abs(high), 10 / window)
        # A sign is what matters, but a rate that is all but 0 must not be given a strong colour.
        name, norm = "RdBu", TwoSlopeNorm(0, min(low, -reach / 5), max(high, reach / 5))
    elif is_species and finite.size and high > 100 * np.quantile(finite, 0.9) > 0:
        norm = LogNorm(high * 1e-6, high, clip=True)
    return {
        "cmap": colormaps[name].with_extremes(
            **({"bad": "#999999", "under": ABSORBED} if name == "RdBu" else {"bad": UNKNOWN})
        ),
        "norm": norm,
    }


def _uncertainty(summary: xr.Dataset, measure: str) -> str:
    if measure == "extinction_probability":
        half = (summary[measure + "_high"] - summary[measure + "_low"]) / 2
        return f" 95% intervals are within ±{float(half.max()):.2f}."
    error = summary[measure + "_se"].values
    if not np.isfinite(error).any():
        return ""
    typical, worst = np.nanmedian(error), np.nanmax(error)
    return f" Standard errors: median {typical:.1g}, largest {worst:.1g}."


def map_groups(
    study: Study, varied: Sequence[Axis], measure: str, states: list[str]
) -> dict[str, list[str]]:
    """The states in each figure, by its name. With several slices, each has its own."""
    if len(planes(study, varied)[0]) == 1:
        return {measure: states}
    return {f"{measure}_{study.model.states.index(own) + 1}_{own}": [own] for own in states}


def map_figure(
    study: Study,
    summary: xr.Dataset,
    varied: Sequence[Axis],
    measure: str,
    states: Sequence[str],
    group: Sequence[str],
) -> Figure:
    """Of a `group` of the states."""
    slices, omitted = planes(study, varied)
    note = measure_note(study, measure) + _uncertainty(summary, measure) + omitted
    if np.isnan(summary[measure].sel(species=list(states))).any():
        note += " Grey: no value."
    single = len(slices) == 1
    cases = list(itertools.product(group, slices))
    figure, axes = panels(len(cases), 3 if len(cases) < 10 else 4, width=3.9 if single else 3.2)
    handles: dict[str, Any] = {}
    for ax, (state, plane) in zip(axes, cases, strict=True):
        array = summary[measure].sel(species=state)
        colours = _colours(measure, array.values, state in study.model.species, study.window)
        absorbed = (values := plane.values(array)) == -np.inf
        drawn = plane.mesh(ax, np.where(absorbed, 2 * colours["norm"].vmin, values), **colours)
        failed = plane.values(summary["failed_paths"]) > 0
        marks = plane.mark(ax, failed, "some paths failed", marker="+", color="#EE3377")
        if absorbed.any():
            marks.append(Patch(color=ABSORBED, label="−∞: some paths are absorbed at 0"))
        handles |= {h.get_label(): h for h in plane.outline_theorems(ax) + marks}
        fixed = point_label(list(plane.fixed), list(plane.fixed.values()))
        ax.set_title(", ".join(filter(None, [label(study, state) * single, fixed])))
        if single and measure != "extinction_probability":
            figure.colorbar(drawn, ax=ax).ax.set_yscale(
                "log" if isinstance(drawn.norm, LogNorm) else "linear"
            )
    if not single or measure == "extinction_probability":
        figure.colorbar(drawn, ax=axes, label=MEASURES[measure], aspect=25)
    heading = MEASURES[measure] + ("" if single else f": {label(study, group[0])}")
    return finish(figure, study, heading, note, list(handles.values()))
