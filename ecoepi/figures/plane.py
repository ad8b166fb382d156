"""A slice of a study along two axes, and the ways between its values, its cells and a panel."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.figures.regions.crossings import Edge, Estimate, Lattice, fate_codes
from ecoepi.figures.style import place_label, set_axis
from ecoepi.study.points import Axis
from ecoepi.study.study import Study

MOST_PANELS = 12
MOST_VECTOR_CELLS = 4000  # a finer map is embedded in the PDF as a picture
CELLS_PER_INCH = 200  # at most, which is finer than print shows
MOST_MARKS = 40  # along an axis; closer marks would run together
AT_A_POINT = 1e-9  # cells; a sign change this close to a grid point belongs to both its edges


def to_cells(axis: Axis, values: Any) -> np.ndarray:
    scale: Any = np.log if axis.log else np.asarray
    low, high = scale(np.min(axis.values)), scale(np.max(axis.values))
    return (scale(values) - low) / ((high - low) or 1) * (len(axis.values) - 1)


def from_cells(axis: Axis, cells: Any) -> np.ndarray:
    share = np.asarray(cells) / max(len(axis.values) - 1, 1)
    low, high = np.min(axis.values), np.max(axis.values)
    return low * (high / low) ** share if axis.log else low + share * (high - low)


def _drawn_cells(axis: Axis, inches: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of a heat map's cells, and the number of the value that each one shows.

    Cells that are narrower than a pixel are merged.
    """
    cells = to_cells(axis, np.sort(axis.values))
    edges = np.concatenate([cells[:1] - 0.5, (cells[1:] + cells[:-1]) / 2, cells[-1:] + 0.5])
    pixel = np.floor((edges + 0.5) / len(cells) * round(inches * CELLS_PER_INCH))
    last = np.flatnonzero(np.diff(pixel) > 0)  # the cells that end in another pixel
    return from_cells(axis, np.concatenate([edges[:1], edges[last + 1]])), last


@dataclass(frozen=True)
class Plane:
    study: Study
    x: Axis
    y: Axis
    fixed: Mapping[str, float] = field(default_factory=dict)  # the values of the other axes

    @property
    def extent(self) -> np.ndarray:
        """Its width and height in cells."""
        return np.array([len(self.x.values) - 1, len(self.y.values) - 1])

    @property
    def title(self) -> str:
        axes = [axis for axis in self.study.axes if axis.name in self.fixed]
        return place_label(axes, [self.fixed[axis.name] for axis in axes])

    def values(self, array: xr.DataArray) -> np.ndarray:
        """Return the array's part in this plane, over (y, x, ...), both in increasing order."""
        sliced = array.sel(dict(self.fixed)).load()
        sliced = sliced if self.y.name in sliced.dims else sliced.expand_dims(self.y.name)
        rows, columns = np.argsort(self.y.values), np.argsort(self.x.values)
        return sliced.transpose(self.y.name, self.x.name, ...).values[np.ix_(rows, columns)]

    def rows_in(self, table: pd.DataFrame) -> pd.DataFrame:
        for name, value in self.fixed.items():
            table = table[table[name] == value]
        return table

    def places_of(self, table: pd.DataFrame) -> np.ndarray:
        """Say over (y, x) which points of the plane have a row in a table."""
        selected, where = self.rows_in(table), np.zeros(self.extent[::-1] + 1, bool)
        rows = np.searchsorted(np.sort(self.y.values), selected[self.y.name]) if self.y.sets else 0
        where[rows, np.searchsorted(np.sort(self.x.values), selected[self.x.name])] = True
        return where

    def to_values(self, cells: np.ndarray) -> np.ndarray:
        """Turn positions in cells, over (point, 2), into values of the two axes."""
        return np.column_stack([from_cells(self.x, cells[:, 0]), from_cells(self.y, cells[:, 1])])

    def lattice(self, summary: xr.Dataset, boundaries: pd.DataFrame) -> Lattice:
        species, axes = list(self.study.model.living), (self.x, self.y)
        lines = [to_cells(axis, np.sort(axis.values)) for axis in axes]
        zeros: dict[Edge, dict[int, Estimate]] = defaultdict(dict)
        for along, (axis, other) in enumerate((axes, axes[::-1])):
            rows = self.rows_in(boundaries[boundaries["axis"] == axis.name])
            if rows.empty:
                continue
            cells = to_cells(axis, rows[[axis.name, "low", "high"]].to_numpy(float))
            beside = rows[other.name] if other.sets else np.zeros(len(rows))
            numbers = np.searchsorted(np.sort(other.values), beside).tolist()
            for name, cell, line in zip(rows["species"], cells.tolist(), numbers, strict=True):
                starts = np.searchsorted(lines[along], cell[0] + np.array([-1, 1]) * AT_A_POINT) - 1
                for start in set(starts.clip(0, len(lines[along]) - 2).tolist()):
                    edge = Edge(along, *((start, line) if along else (line, start)))
                    if name in species:
                        zeros[edge][species.index(name)] = Estimate(*cell)
                    else:  # no rate changes sign, so it stands for whichever fates change
                        zeros[edge] = (
                            dict.fromkeys(range(len(species)), Estimate(*cell)) | zeros[edge]
                        )
        fates, rates = (
            self.values(summary[k])[..., [*self.study.model.living.values()]]
            for k in ("fate", "invasion_rate")
        )
        return Lattice(lines[0], lines[1], fate_codes(fates), rates, dict(zeros))

    def frame(self, ax: Any) -> None:
        """Give a panel its scales and labels. It spans the computed points, and no more."""
        for side, axis in zip("xy", (self.x, self.y), strict=True):
            set_axis(ax, side, self.study, axis)
            ax.set(**{f"{side}lim": (np.min(axis.values), np.max(axis.values))})

    def mesh(self, ax: Any, values: np.ndarray, **options: Any) -> Any:
        """Draw a heat map, with a cell around each point."""
        (x, columns), (y, rows) = map(_drawn_cells, (self.x, self.y), ax.bbox.size / ax.figure.dpi)
        shown = values[np.ix_(rows, columns)]
        # Without edges in their own colour, vector cells show hairlines between them.
        style = {"edgecolors": "face", "linewidth": 0.35}
        style = {"rasterized": True} if shown.size > MOST_VECTOR_CELLS else style
        drawn = ax.pcolormesh(x, y, shown, **style, **options)
        self.frame(ax)
        return drawn

    def mark(self, ax: Any, where: np.ndarray, scale: float = 1, **options: Any) -> list[Any]:
        """Mark the points `where`. Of those too close to tell apart, the middle one is marked."""
        places = np.argwhere(where)[:, ::-1]
        if not len(places):
            return []
        x, y = (
            np.sort(axis.values)[values]
            for axis, values in zip((self.x, self.y), places.T, strict=True)
        )
        shares = np.column_stack([to_cells(self.x, x), to_cells(self.y, y)]) / self.extent
        bins = np.round(shares * MOST_MARKS) @ [1, MOST_MARKS + 1]
        _, bin_of, counts = np.unique(bins, return_inverse=True, return_counts=True)
        middles = np.column_stack([np.bincount(bin_of, side) / counts for side in shares.T])
        order = np.lexsort((np.hypot(*(shares - middles[bin_of]).T), bin_of))
        kept = order[np.cumsum(counts) - counts]
        spacing = 72 * ax.bbox.width / ax.figure.dpi / min(max(self.extent), MOST_MARKS)
        style = {"linestyle": "none", "markersize": scale * np.clip(0.45 * spacing, 2.4, 4.5)}
        return ax.plot(
            x[kept], y[kept], clip_on=False, in_layout=False, zorder=5, **style | options
        )


def varied_axes(study: Study) -> list[Axis]:
    return [axis for axis in study.axes if len(axis.values) > 1]


def line_of(study: Study) -> Plane:
    """Return a study that varies along one axis as a plane with a single row."""
    [x] = varied_axes(study)
    fixed = {axis.name: axis.values[0] for axis in study.axes if axis is not x}
    return Plane(study, x, Axis("", [0.0], ()), fixed)


def spanning_axes(study: Study) -> Sequence[Axis]:
    """The two longest axes span the maps, in the order in which the study has them."""
    longest = sorted(
        varied_axes(study), key=lambda axis: (bool(axis.scenarios), -len(axis.values))
    )[:2]
    return [axis for axis in study.axes if axis in longest]


def planes(study: Study, most: int = MOST_PANELS) -> tuple[list[Plane], str]:
    """Return the slices to draw, and a sentence for the caption if some are left out."""
    x, y = spanning_axes(study)
    others = [axis for axis in study.axes if axis not in (x, y)]
    counts = [len(axis.values) for axis in others]
    while np.prod(counts) > most:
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
    return chosen, (
        f" {len(chosen)} of the {total} slices are shown." if len(chosen) < total else ""
    )
