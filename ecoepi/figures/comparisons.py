"""Figures that compare: a few points' paths or densities, and thresholds with the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.ensemble.distribution import BAND_PATHS
from ecoepi.figures import style
from ecoepi.figures.layout import finish, panels
from ecoepi.figures.plane import varied_axes
from ecoepi.figures.single_point import Point, stacked, why_no_density
from ecoepi.study.study import Study

MOST_THRESHOLDS = 12


def _look(number: int, point: Point) -> dict[str, Any]:
    text = style.wrapped(point.label, style.LEGEND, 3, 1)
    return {"color": style.line_colour(number), "linestyle": style.dashes(number), "label": text}


def paths_together(points: Sequence[Point]) -> Figure:
    (figure, axes), study, handles = stacked(points[0]), points[0].study, []
    for ax, state in zip(axes, study.recorded, strict=True):
        for number, point in enumerate(points):
            here, look = point.distribution.sel(species=state), _look(number, point)
            t, band = here["time"].values, here["quantile_band"].values
            ax.fill_between(t, band[0], band[-1], color=look["color"], alpha=0.15, linewidth=0)
            handles += ax.plot(t, band[len(band) // 2], **look)
    used = min(int(point.distribution["sound_paths"]) for point in points)
    note = f"Lines are medians, and bands run from 5 to 95%, of {min(used, BAND_PATHS):,} of"
    return finish(figure, study, "Paths", note, handles)


def densities_together(points: Sequence[Point]) -> Figure:
    study, handles, left_out = points[0].study, [], False
    figure, axes = panels(len(study.recorded), height=2.4)
    for ax, state in zip(axes, study.recorded, strict=True):
        ends, top = [], 0.0
        for number, point in enumerate(points):
            here = point.distribution.sel(species=state)
            logs, share = here["log_edges"].values, here["bin_share"].values
            if why_no_density(point, state, logs):
                left_out = True
                continue
            edges = np.exp(logs) if state in study.model.species else logs
            heights = share[1:-1] / np.diff(edges)
            handles.append(ax.stairs(heights, edges, **_look(number, point)))
            # One density's spike at 0 must not flatten the others.
            middle = heights[min(np.searchsorted(share[1:].cumsum(), 0.5), len(heights) - 1)]
            top = max(top, 1.05 * min(heights.max(), 2 * middle))
            ends += [
                *edges[np.searchsorted(share.cumsum(), [0.0005, 0.995]).clip(0, len(edges) - 1)]
            ]
        ax.set(xlabel=style.label(study, state), ylabel="Density")
        if ends and min(ends) < max(ends):
            ax.set(xlim=(min(ends), max(ends)), ylim=(0, top or None))
        elif not ends:
            ax.text(0.5, 0.5, "no density", transform=ax.transAxes, ha="center", va="center")
            ax.set(xticks=[], yticks=[])
    note = f"Over {study.burn_in:g} < t ≤ {study.t_end:g}."
    note += " What dies out or is still changing is left out." * left_out
    return finish(figure, study, "Stationary densities", note, handles)


def thresholds_figure(study: Study, summary: xr.Dataset, boundaries: pd.DataFrame) -> Figure:
    """Along the first axis, with each of the others at its middle value."""
    axis, names = varied_axes(study)[0], list(study.model.thresholds)[:MOST_THRESHOLDS]
    others = [other for other in study.axes if other is not axis]
    middles = [np.sort(other.values)[len(other.values) // 2] for other in others]
    crossings = boundaries[boundaries["axis"] == axis.name]
    crossings = crossings[crossings[study.result_name("changes_fate")].astype(bool)]
    for other, middle in zip(others, middles, strict=True):
        summary, crossings = (
            summary.sel({other.name: middle}),
            crossings[crossings[other.name] == middle],
        )
    summary, handles = summary.sortby(axis.name), list[Any]()
    figure, axes = panels(len(names), height=2.2)
    for ax, name in zip(axes, names, strict=True):
        x, y = summary[axis.name].values, summary[name].values
        ax.plot(
            x, y, color=style.line_colour(0), marker="o" if len(x) <= 60 else "", markersize=2.5
        )
        for level in (0, 1):  # with which thresholds are usually compared
            if (y < level).any() and (y > level).any():
                ax.axhline(level, color="#777777", linewidth=0.7)
        for at, low, high in crossings[[axis.name, "low", "high"]].to_numpy(float):
            ax.axvspan(low, high, color=style.line_colour(1), alpha=0.25, linewidth=0)
            handles.append(ax.axvline(at, color=style.line_colour(1), label="true boundary"))
        style.set_axis(ax, "x", study, axis)
        ax.set_ylabel(style.label(study, name))
    note = f"Here {style.place_label(others, middles)}." if others else ""
    note += "" if study.invasion_paths else " The true boundary needs invasion: true."
    return finish(figure, study, "Thresholds", note, handles, paths=False)
