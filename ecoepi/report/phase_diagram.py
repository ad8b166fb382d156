"""Which species survive where, with the true boundaries beside the theorems' regions."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecoepi.report.communities import Communities
from ecoepi.report.maps import planes
from ecoepi.report.plane import Plane
from ecoepi.report.style import (
    REFUTED_COLOUR,
    REFUTED_MARKERS,
    finish,
    panels,
    point_label,
    theorem_label,
)
from ecoepi.report.symbols import mathtext
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

BOUNDARY_MARKERS = "os^DvP*"


def _in_plane(table: pd.DataFrame, plane: Plane) -> pd.DataFrame:
    for name, value in plane.fixed.items():
        table = table[table[name] == value]
    return table


def _segments(crossings: pd.DataFrame, plane: Plane) -> list[np.ndarray]:
    """Join the two crossings on the sides of each grid cell that has just two."""
    grids = np.sort(plane.x.values), np.sort(plane.y.values)
    cells = defaultdict(list)
    places = crossings[[plane.x.name, plane.y.name]].to_numpy(float)
    for place, along_x in zip(places, crossings["axis"] == plane.x.name, strict=True):
        i, j = (np.searchsorted(grid, v, "right") - 1 for grid, v in zip(grids, place, strict=True))
        for cell in ((i, j), (i, j - 1) if along_x else (i - 1, j)):
            cells[cell].append(place)
    return [np.array(ends) for ends in cells.values() if len(ends) == 2]


def _draw_boundaries(ax: Any, plane: Plane, boundaries: pd.DataFrame) -> list[Any]:
    handles = []
    boundaries = boundaries[boundaries["axis"].isin([plane.x.name, plane.y.name])]
    for state, crossings in _in_plane(boundaries, plane).groupby("species", sort=False):
        number = plane.study.model.states.index(state)
        style: dict[str, Any] = {
            "color": "#222222",
            "marker": BOUNDARY_MARKERS[number % len(BOUNDARY_MARKERS)],
        }
        style |= {"markerfacecolor": "white", "markeredgewidth": 0.6}
        x, y, low, high = (
            crossings[k].to_numpy(float) for k in (plane.x.name, plane.y.name, "low", "high")
        )
        along_x = (crossings["axis"] == plane.x.name).to_numpy()
        ax.hlines(y[along_x], low[along_x], high[along_x], "#555555", linewidth=0.7)
        ax.vlines(x[~along_x], low[~along_x], high[~along_x], "#555555", linewidth=0.7)
        ax.add_collection(
            LineCollection(_segments(crossings, plane), color="#222222", linewidth=1, zorder=4)
        )
        every = max(1, len(x) // 60)
        ax.plot(x[::every], y[::every], linestyle="none", markersize=3.2, zorder=5, **style)
        text = f"invasion rate of {mathtext(state)} is 0"
        handles.append(Line2D([], [], label=text, linewidth=1, markersize=4, **style))
    return handles


def _mark_refuted(ax: Any, plane: Plane, refuted: pd.DataFrame) -> list[Any]:
    handles = []
    for number, (name, rows) in enumerate(_in_plane(refuted, plane).groupby("theorem")):
        where = np.zeros((len(plane.y.values), len(plane.x.values)), bool)
        where[
            tuple(np.searchsorted(np.sort(a.values), rows[a.name]) for a in (plane.y, plane.x))
        ] = True
        marker = REFUTED_MARKERS[number % len(REFUTED_MARKERS)]
        text = f"{theorem_label(plane.study, name)} refuted"
        handles += plane.mark(ax, where, text, marker=marker, color=REFUTED_COLOUR)
    return handles


def phase_diagram(
    study: Study,
    summary: xr.Dataset,
    varied: Sequence[Axis],
    boundaries: pd.DataFrame,
    refuted: pd.DataFrame,
) -> Figure:
    slices, omitted = planes(study, varied)
    fates = np.array([plane.values(summary["fate"]) for plane in slices])
    found = Communities.of(study.model.states, fates)
    names, colours, kind = found.names, found.colours, found.kind
    single = len(slices) == 1
    figure, axes = panels(len(slices), 3, *((7.2, 5.9) if single else (3.6, 3.4)))
    handles = {
        name: Patch(facecolor=colour, edgecolor="#777777", linewidth=0.5, label=name)
        for name, colour in zip(names, colours, strict=True)
    }
    for ax, plane, kinds in zip(axes, slices, kind, strict=True):
        plane.mesh(ax, kinds, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(names) - 0.5)
        ax.set_autoscale_on(False)
        drawn = _draw_boundaries(ax, plane, boundaries) + _mark_refuted(ax, plane, refuted)
        failed = plane.values(summary["failed_paths"]) > 0
        drawn += plane.mark(ax, failed, "some paths failed", marker=".", color="#EE3377")
        handles |= {handle.get_label(): handle for handle in drawn + plane.outline_theorems(ax)}
        ax.set_title(point_label(list(plane.fixed), list(plane.fixed.values())))
    note = f"Bars are 95% intervals of the boundaries. Runs to t = {study.t_end:g}.{omitted}"
    return finish(figure, study, "Phase diagram", note, list(handles.values()))
