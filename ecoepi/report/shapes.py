"""Draw the traced regions and boundaries of a plane, and the points that must stay visible."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke

from ecoepi.regions.tracing import Boundary
from ecoepi.report.plane import Plane
from ecoepi.report.style import REFUTED_COLOUR, REFUTED_MARKERS, theorem_label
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


def fill(ax: Any, rings: Sequence[np.ndarray], **style: Any) -> None:
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    # Unlike add_patch, this does not walk along the path to widen the panel's limits.
    ax.add_artist(PathPatch(path, in_layout=False, **style))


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
    style: dict[str, Any] = BOUNDARY | {"solid_capstyle": "round", "zorder": 3, "gid": "boundary"}
    for boundary in boundaries:
        ax.plot(*plane.to_values(boundary.points).T, **style)
    if label:
        return [Line2D([], [], label=label, **BOUNDARY)]
    bands = shapely.union_all([boundary.band for boundary in boundaries])
    fill(ax, rings_of(plane, bands), zorder=2, gid="band", **BAND)
    return [boundary_key()]


def refuted_style(study: Study, theorem: str, number: int = 0) -> dict[str, Any]:
    """`number` counts the refuted theorems of a figure, so that each gets its own marker."""
    return {
        "marker": REFUTED_MARKERS[number % len(REFUTED_MARKERS)],
        "color": REFUTED_COLOUR,
        "markeredgewidth": 0.8,
        "label": f"{theorem_label(study, theorem)} refuted",
    }


def mark_refuted(ax: Any, plane: Plane, refuted: pd.DataFrame) -> list[Line2D]:
    handles = []
    for number, (name, rows) in enumerate(refuted.groupby("theorem")):
        style = refuted_style(plane.study, name, number)
        scale = 1 if style["marker"] == "x" else 1.3  # the other markers look smaller
        handles += plane.mark(ax, plane.places_of(rows), scale, **style)
    return handles
