"""Draw the traced regions and boundaries of a plane, the points that must stay visible, and labels
inside the regions, clear of lines, marks and each other.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke
from scipy.ndimage import distance_transform_edt, maximum_filter

from ecoepi.figures import style
from ecoepi.figures.plane import Plane
from ecoepi.figures.regions.tracing import Boundary
from ecoepi.study.study import Study

BAND: dict[str, Any] = {"facecolor": "black", "alpha": 0.17, "linewidth": 0}
BOUNDARY: dict[str, Any] = {"color": "black", "linewidth": 0.9}
UNDECIDED_POINT: dict[str, Any] = {
    "marker": "o",
    "color": "black",
    "markerfacecolor": "white",
    "mew": 0.5,
}


def rings_of(plane: Plane, shapes: Any) -> list[np.ndarray]:
    """Return the outlines of some polygons in the values of the axes, holes turning clockwise."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    return [plane.to_values(shapely.get_coordinates(ring)) for ring in rings]


def fill(ax: Any, rings: Sequence[np.ndarray], **look: Any) -> None:
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    # Unlike add_patch, this does not walk along the path to widen the panel's limits.
    ax.add_artist(PathPatch(path, in_layout=False, **look))


def boundary_key() -> Line2D:
    band = Stroke(linewidth=5, foreground="#D4D4D4", capstyle="butt")
    return Line2D([], [], label="boundary, 95% band", path_effects=[band, Normal()], **BOUNDARY)


def draw_boundaries(
    ax: Any, plane: Plane, boundaries: Sequence[Boundary], label: str = ""
) -> list[Line2D]:
    """Returns the entry for a legend, if there is any boundary.

    With a `label` of their own they get no bands, which would falsify a heat map's colours.
    """
    if not boundaries:
        return []
    look: dict[str, Any] = BOUNDARY | {"solid_capstyle": "round", "zorder": 3, "gid": "boundary"}
    for boundary in boundaries:
        ax.plot(*plane.to_values(boundary.points).T, **look)
    if label:
        return [Line2D([], [], label=label, **BOUNDARY)]
    bands = shapely.union_all([boundary.band for boundary in boundaries])
    fill(ax, rings_of(plane, bands), zorder=2, gid="band", **BAND)
    return [boundary_key()]


def refuted_style(study: Study, theorem: str, number: int = 0) -> dict[str, Any]:
    """`number` counts the refuted theorems of a figure, so that each gets its own marker."""
    return {
        "marker": style.REFUTED_MARKERS[number % len(style.REFUTED_MARKERS)],
        "color": style.REFUTED_COLOUR,
        "markeredgewidth": 0.8,
        "label": f"{style.theorem_label(study, theorem)} refuted",
    }


def mark_refuted(ax: Any, plane: Plane, refuted: pd.DataFrame) -> list[Line2D]:
    handles = []
    for number, (name, rows) in enumerate(refuted.groupby("theorem")):
        look = refuted_style(plane.study, name, number)
        scale = 1 if look["marker"] == "x" else 1.3  # the other markers look smaller
        handles += plane.mark(ax, plane.places_of(rows), scale, **look)
    return handles


PIXELS_PER_INCH = 54  # of the raster on which free room is looked for
LONGEST_LEADER = 1.3  # inches
NEAR = 6  # pixels; a label that is farther from its line could be taken for another line's


class Labeller:
    """It knows which parts of a panel are taken. The panel must have its final size and lines."""

    def __init__(self, ax: Any) -> None:
        self.ax = ax
        self.size = np.maximum(ax.bbox.size / ax.figure.dpi * PIXELS_PER_INCH, 1).astype(int)
        self.to_share = ax.transData - ax.transAxes
        self.lines, self.marks, self.words = np.zeros((3, *self.size[::-1]), bool)
        for line in ax.lines:
            if line.get_linestyle() == "None":
                self.marks |= self._touched(
                    line.get_xydata(), round(line.get_markersize() / 72 * PIXELS_PER_INCH) | 1
                )
            else:
                self.lines |= self.along(line.get_xydata())

    def _touched(self, values: np.ndarray, reach: int) -> np.ndarray:
        pixels = (self.to_share.transform(values) * self.size).astype(int).clip(0, self.size - 1)
        touched = np.zeros(self.size[::-1], bool)
        touched[pixels[:, 1], pixels[:, 0]] = True
        return maximum_filter(touched, reach)

    def along(self, line: np.ndarray, reach: int = 3) -> np.ndarray:
        """Return the pixels that a line passes. Its points are in the values of the axes."""
        shares = self.to_share.transform(line)
        lengths = np.append(0, np.cumsum(np.hypot(*np.diff(shares * self.size, axis=0).T)))
        steps = np.arange(0, lengths[-1] + 1)
        dense = np.column_stack([np.interp(steps, lengths, share) for share in shares.T])
        return self._touched(self.to_share.inverted().transform(dense), reach)

    def within(self, rings: Sequence[np.ndarray]) -> np.ndarray:
        """Return the pixels inside a region. A ring inside another one is a hole."""
        centres = (np.indices(self.size[::-1])[::-1].reshape(2, -1).T + 0.5) / self.size
        inside = np.zeros(len(centres), bool)
        for ring in rings:
            inside ^= Path(self.to_share.transform(ring)).contains_points(centres)
        return inside.reshape(self.size[::-1])

    def write(
        self, text: str, region: np.ndarray, near: np.ndarray | None = None, **look: Any
    ) -> bool:
        """Write a label in the middle of a region, or as `near` to some pixels as it can be.

        If the region has no room, the label stands outside, with a line that points into it.
        `look` is that of a text, and may also have the region's colour as `fill`.
        Returns whether it found any place.
        """
        size, taken = look["fontsize"], self.lines | self.marks | self.words
        width = style.text_width(text, size)
        forms = list(
            dict.fromkeys(
                style.wrapped(text, size, max(width * share, _widest_word(text, size)))
                for share in (1, 0.6, 0.4)
            )
        )
        # A line's label is turned upright only if the line stands upright too.
        may_turn = near is None or near.any(axis=1).sum() > near.any(axis=0).sum()
        for form, turned in [*((form, False) for form in forms), *[(text, True)] * int(may_turn)]:
            fits = self._fits(region & ~taken, form, size, turned)
            if near is not None:
                fits &= maximum_filter(near, np.add(self._box(form, size, turned), 2 * NEAR))
            if fits.any():
                depth = distance_transform_edt(np.pad(fits, 1))[1:-1, 1:-1]
                score = depth if near is None else np.minimum(depth, 3) - _distance(near) / 4
                self._put(form, _best(np.where(fits, score, -np.inf)), turned, look)
                return True
        # A line's label belongs on its own side, if there is any room there.
        if near is not None and self._point_at(forms, near, look, side=region):
            return True
        return self._point_at(forms, region if near is None else near, look)

    def _point_at(
        self, forms: Sequence[str], region: np.ndarray, look: dict[str, Any], side: Any = True
    ) -> bool:
        if not (free := region & ~maximum_filter(self.words, 2 * NEAR) & ~self.marks).any():
            return False
        depth = distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
        target = _best(np.minimum(depth, 3))
        rows, columns = np.indices(region.shape)
        away = np.hypot(rows - target[0], columns - target[1]) / PIXELS_PER_INCH
        room = ~(
            maximum_filter(self.lines | self.marks, 5) | self.words | maximum_filter(region, 13)
        )
        for form in forms:
            fits = self._fits(room & side, form, look["fontsize"], False) & (away < LONGEST_LEADER)
            if fits.any():
                self._put(form, _best(np.where(fits, -away, -np.inf)), False, look, target)
                return True
        return False

    def _box(self, text: str, size: float, turned: bool) -> tuple[int, int]:
        """Return an odd number of rows and of columns that hold a text."""
        height = style.text_height(text, size) - (style.LEADING - 1) * size / 72
        sides = np.array([height, style.text_width(text, size) + 0.04]) * PIXELS_PER_INCH
        rows, columns = np.ceil(sides).astype(int) | 1
        return (columns, rows) if turned else (rows, columns)

    def _fits(self, room: np.ndarray, text: str, size: float, turned: bool) -> np.ndarray:
        return ~maximum_filter(~room, self._box(text, size, turned), mode="constant", cval=True)

    def _value_at(self, pixel: tuple[int, int]) -> np.ndarray:
        return self.to_share.inverted().transform((np.array(pixel[::-1]) + 0.5) / self.size)

    def _put(
        self,
        text: str,
        pixel: tuple[int, int],
        turned: bool,
        look: dict[str, Any],
        target: tuple[int, int] | None = None,
    ) -> None:
        taken = np.zeros_like(self.words)
        taken[pixel] = True
        self.words |= maximum_filter(taken, np.add(self._box(text, look["fontsize"], turned), 6))
        place = self._value_at(pixel)
        look = dict(look)
        fill = look.pop("fill", None)
        options = {"ha": "center", "va": "center", "zorder": 6, "in_layout": False} | look
        if target is None:
            self.ax.text(*place, text, rotation=90 * turned, **options)
            return
        end, colour = self._value_at(target), look.get("color", "black")
        arrow = {"arrowstyle": "-|>,head_length=0.3,head_width=0.12", "color": colour}
        arrow |= {"linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
        # Standing in another region, a label keeps the colour of its own behind it.
        edge = "none" if fill is None else "black"
        options["bbox"] = {"pad": 1.5, "facecolor": fill or "none", "edgecolor": edge, "lw": 0.4}
        self.ax.annotate(text, end, place, arrowprops=arrow, **options)
        self.lines |= self.along(np.array([place, end]))


def _widest_word(text: str, size: float) -> float:
    return max(style.text_width(word, size) for word in text.split(" "))


def _distance(pixels: np.ndarray) -> np.ndarray:
    return distance_transform_edt(~pixels)


def _best(score: np.ndarray) -> tuple[int, int]:
    """Of the pixels that score about best, return the one nearest to their middle."""
    best = np.argwhere(score >= score.max() - 0.01)
    row, column = best[np.hypot(*(best - best.mean(axis=0)).T).argmin()]
    return int(row), int(column)
