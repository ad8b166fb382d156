"""A two-axis slice of a study, and what is drawn on any map of one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy.ndimage import distance_transform_edt

from ecoepi.model.calculus import nesting
from ecoepi.report.style import dashes, set_axis, theorem_label
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

# Along an axis. They are fewer where each point needs an integral, or one within another.
OUTLINE_POINTS = (500, 150, 20)
ROOM_POINTS = 130  # along an axis, which are enough to find room for a label
CELLS_PER_INCH = 200  # at most, which is more than a saved figure has pixels
HALO = [withStroke(linewidth=3, foreground="white")]
THEOREM_COLOURS = ("#D55E00", "#000000", "#AA3377", "#0072B2", "#117733")


def cell_edges(axis: Axis) -> np.ndarray:
    values = np.sort(np.log(axis.values) if axis.log else axis.values)
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    return np.exp(edges) if axis.log else edges


def _drawn_cells(axis: Axis, inches: float) -> tuple[np.ndarray, np.ndarray]:
    """Their edges, and whose value each shows. Of cells narrower than a pixel, some are merged."""
    edges = cell_edges(axis)
    along = np.log(edges) if axis.log else edges
    pixel = np.floor((along - along[0]) / (along[-1] - along[0]) * round(inches * CELLS_PER_INCH))
    last = np.flatnonzero(np.diff(pixel) > 0)  # the cells that end in another pixel
    return np.concatenate([edges[:1], edges[last + 1]]), last


def fine_values(study: Study, axis: Axis) -> np.ndarray:
    """With a coarse axis's own values, so that a condition such as b == 0 shows."""
    space = np.geomspace if axis.log else np.linspace
    conditions = (node for theorem in study.model.theorems.values() for node in theorem.conditions)
    count = OUTLINE_POINTS[max(map(nesting, study.model.behind(*conditions)), default=0)]
    own = np.sort(axis.values)[:: 1 + len(axis.values) // count]
    return np.union1d(space(min(axis.values), max(axis.values), count), own)


def theorem_regions(study: Study, place: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Where each theorem applies, for those that do anywhere. `place` has a value for each axis."""
    values = dict(study.values) | {name: place[a.name] for a in study.axes for name in a.sets}
    regions = {name: study.model.applies(name, values) for name in study.model.theorems}
    return {name: region for name, region in regions.items() if region.any()}


def theorem_style(study: Study, name: str) -> dict[str, Any]:
    number = list(study.model.theorems).index(name)
    return {"color": THEOREM_COLOURS[number % len(THEOREM_COLOURS)], "linestyle": dashes(number)}


@dataclass(frozen=True)
class Plane:
    study: Study
    x: Axis
    y: Axis
    fixed: Mapping[str, float] = field(default_factory=dict)  # the other axes

    def values(self, array: xr.DataArray) -> np.ndarray:
        """Over (y, x, ...), in increasing order."""
        order = {axis.name: np.argsort(axis.values) for axis in (self.x, self.y)}
        return (
            array.sel(dict(self.fixed))
            .transpose(self.y.name, self.x.name, ...)
            .load()
            .isel(order)
            .values
        )

    def mesh(self, ax: Any, values: np.ndarray, **options: Any) -> Any:
        (x, columns), (y, rows) = map(_drawn_cells, (self.x, self.y), ax.bbox.size / ax.figure.dpi)
        drawn = ax.pcolormesh(x, y, values[np.ix_(rows, columns)], rasterized=True, **options)
        set_axis(ax, "x", self.study, self.x)
        set_axis(ax, "y", self.study, self.y)
        ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        return drawn

    def mark(self, ax: Any, where: np.ndarray, label: str, **options: Any) -> list[Any]:
        rows, columns = np.nonzero(where)
        x, y = np.sort(self.x.values)[columns], np.sort(self.y.values)[rows]
        size = np.clip(110 / max(where.shape), 1, 7)
        style = {"linestyle": "none", "markersize": size, "label": label} | options
        return ax.plot(x, y, **style) if len(x) else []

    @cached_property
    def regions(self) -> dict[str, np.ndarray]:
        place = {
            self.x.name: fine_values(self.study, self.x),
            self.y.name: fine_values(self.study, self.y)[:, None],
        }
        return theorem_regions(self.study, {**self.fixed, **place})

    def outline_theorems(self, ax: Any) -> list[Any]:
        """From the conditions themselves, so the outlines are finer than the grid."""
        handles = []
        taken: list[tuple[int, int]] = []
        x, y = (
            np.concatenate([edges[:1], fine_values(self.study, axis), edges[-1:]])
            for axis in (self.x, self.y)
            for edges in [cell_edges(axis)]
        )
        for name, region in self.regions.items():
            style, title = theorem_style(self.study, name), theorem_label(self.study, name)
            outline = ax.contour(
                x,
                y,
                np.pad(region, 1),
                [0.5],
                linewidths=1.4,
                colors=style["color"],
                linestyles=[style["linestyle"]],
            )
            outline.set_path_effects(HALO)
            handles.append(Line2D([], [], label=f"{title} applies", **style))
            row, column = spot = _roomiest(region, taken)
            taken.append(spot)
            _write(
                ax,
                x[column + 1],
                y[row + 1],
                spot,
                region.shape,
                title,
                color=style["color"],
            )
        return handles


def _roomiest(region: np.ndarray, taken: list[tuple[int, int]]) -> tuple[int, int]:
    """The place in a region that is farthest from its edge, and not level with another label."""
    if min(region.shape) > ROOM_POINTS and (coarse := region[::2, ::2]).sum() > ROOM_POINTS:
        row, column = _roomiest(coarse, [(row // 2, column // 2) for row, column in taken])
        return 2 * row, 2 * column
    room = distance_transform_edt(np.pad(region, 1), sampling=(1, 0.5))[1:-1, 1:-1] + 1e-3 * region
    for row, _ in taken:
        room[max(0, row - len(room) // 14) : row + len(room) // 14] *= 0.01
    best = np.argwhere(room >= 0.98 * room.max())
    row, column = best[len(best) // 2]
    return int(row), int(column)


def _write(
    ax: Any,
    x: float,
    y: float,
    spot: tuple[int, int],
    shape: tuple[int, ...],
    text: str,
    **options: Any,
) -> None:
    """A label that stays inside the axes."""
    up, across = spot[0] / shape[0], spot[1] / shape[1]
    ax.text(
        x,
        y,
        text,
        fontsize=7.5,
        in_layout=False,
        zorder=6,
        ha="left" if across < 0.14 else "right" if across > 0.86 else "center",
        va="bottom" if up < 0.04 else "top" if up > 0.96 else "center",
        bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.2},
        **options,
    )
