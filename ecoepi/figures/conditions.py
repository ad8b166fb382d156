"""Where a theorem's conditions hold in a plane, worked out from their formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.patheffects import AbstractPathEffect, Normal, Stroke, TickedStroke
from matplotlib.transforms import IdentityTransform

from ecoepi.expressions.calculus.formulas import nesting
from ecoepi.figures.plane import Plane
from ecoepi.figures.style import theorem_label
from ecoepi.study.points import Axis
from ecoepi.study.study import Study

# The conditions are first tried at this many values along an axis. They are fewer where each
# needs an integral, or one within another. The outline is then sharpened by bisection.
OUTLINE_POINTS = (300, 100, 20)
BISECTIONS = 9
ASIDE = 1.1  # points; about half the width of a theorem's line and of a boundary together
THEOREM_COLOURS = ("#B33000", "#002D9C", "#7A1F8F", "#00551F", "#5C4000")
# None is solid, as a true boundary is.
THEOREM_DASHES = ((4, 1.5), (1.2, 1.2), (5, 1.2, 1.2, 1.2), (2.5, 2.5), (5, 1, 1, 1, 1, 1))


def fine_values(study: Study, axis: Axis) -> np.ndarray:
    """They include a coarse axis's own values, so that a condition such as b == 0 shows."""
    space = np.geomspace if axis.log else np.linspace
    conditions = (node for theorem in study.model.theorems.values() for node in theorem.conditions)
    count = OUTLINE_POINTS[max(map(nesting, study.model.behind(*conditions)), default=0)]
    thinned = np.sort(axis.values)[:: 1 + len(axis.values) // count]
    return np.union1d(space(min(axis.values), max(axis.values), count), thinned)


def _applies(study: Study, theorem: str, place: Mapping[str, Any]) -> np.ndarray:
    values = dict(study.values) | {name: place[a.name] for a in study.axes for name in a.sets}
    return study.model.applies(theorem, values)


def _bisected(
    holds: Callable[[np.ndarray], np.ndarray], inside: np.ndarray, outside: np.ndarray
) -> np.ndarray:
    """Move each place where a condition holds up to its edge, towards one where it does not."""
    for _ in range(BISECTIONS):
        held = holds(middle := (inside + outside) / 2)
        inside, outside = np.where(held, middle, inside), np.where(held, outside, middle)
    return inside


@dataclass(frozen=True)
class Outline:
    """The part of a plane in which a theorem applies. Points are in the values of the two axes."""

    theorem: str
    rings: list[np.ndarray]  # closed, with the inside on their left
    lines: list[np.ndarray]  # the same, without the parts that only follow the map's frame


def outline_of(plane: Plane, theorem: str) -> Outline | None:
    """Return None if the theorem applies nowhere in the plane."""
    x, y = fine_values(plane.study, plane.x), fine_values(plane.study, plane.y)

    def applies(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _applies(plane.study, theorem, {**plane.fixed, plane.x.name: x, plane.y.name: y})

    if not (holds := np.pad(applies(x, y[:, None]), 1)).any():
        return None
    rings: Any = contourpy.contour_generator(z=holds, line_type="Separate").lines(0.5)
    # Each point of a ring lies halfway between a place where it holds and one where it does not.
    ends = np.stack([rounded(np.concatenate(rings)) for rounded in (np.floor, np.ceil)]).astype(int)
    first_holds: np.ndarray = holds[ends[0, :, 1], ends[0, :, 0]][:, None]
    x, y = np.pad(x, 1, "edge"), np.pad(y, 1, "edge")
    first, second = np.stack([x[ends[..., 0]], y[ends[..., 1]]], axis=-1)
    inside, outside = np.where(first_holds, [first, second], [second, first])
    on_frame = (inside == outside).all(axis=1)
    inside = _bisected(lambda places: applies(*places.T)[:, None], inside, outside)
    cuts = np.cumsum([len(ring) for ring in rings])[:-1]
    rings, lines = np.split(inside, cuts), []
    for ring, framed in zip(rings, np.split(on_frame, cuts), strict=True):
        pieces = np.split(ring, np.flatnonzero(framed[1:] & framed[:-1]) + 1)
        lines += [piece for piece in pieces if len(piece) > 1]
    return Outline(theorem, rings, lines)


def outlines_in(plane: Plane) -> list[Outline]:
    """Return the outlines of the theorems that apply somewhere in the plane."""
    return [outline for name in plane.study.model.theorems if (outline := outline_of(plane, name))]


def spans_of(line: Plane, theorem: str) -> np.ndarray:
    """Return the ranges of a study's one axis in which a theorem applies, over (range, end)."""

    def applies(x: np.ndarray) -> np.ndarray:
        return _applies(line.study, theorem, {**line.fixed, line.x.name: x})

    x = np.pad(fine_values(line.study, line.x), 1, "edge")
    holds = np.pad(applies(x[1:-1]), 1)
    if not len(turns := np.flatnonzero(np.diff(holds))):
        return np.empty((0, 2))
    inside, outside = x[turns + ~holds[turns]], x[turns + holds[turns]]
    return _bisected(applies, inside, outside).reshape(-1, 2)


def theorem_style(study: Study, name: str) -> dict[str, Any]:
    number = list(study.model.theorems).index(name)
    return {
        "color": THEOREM_COLOURS[number % len(THEOREM_COLOURS)],
        "linestyle": (0, THEOREM_DASHES[(number + number // 5) % len(THEOREM_DASHES)]),
    }


class Inside(AbstractPathEffect):
    """Draws a line with other effects just to its left, so that its right edge is the exact one.

    Where a theorem is sharp, the true boundary and a theorem on its other side thus stay visible.
    """

    def __init__(self, *effects: AbstractPathEffect) -> None:
        super().__init__()
        self.effects = effects

    def draw_path(self, renderer: Any, gc: Any, path: Any, affine: Any, face: Any = None) -> None:
        points = affine.transform(path.vertices) @ [1, 1j]
        points = points[np.append(True, np.abs(np.diff(points)) > 1e-6)]
        if len(points) > 1:
            points += (
                1j * np.exp(1j * np.angle(np.gradient(points))) * renderer.points_to_pixels(ASIDE)
            )
            moved = Path(np.column_stack([points.real, points.imag]))
            for effect in self.effects:
                effect.draw_path(renderer, gc, moved, IdentityTransform(), face)


def draw_outline(ax: Any, study: Study, outline: Outline, halo: bool = False) -> Line2D:
    """Draw it with ticks on the side where the theorem applies. Returns its entry in a legend."""
    style: dict[str, Any] = theorem_style(study, outline.theorem) | {"linewidth": 1.1}
    solid = {"dash_offset": 0, "dash_list": None}
    ticks = TickedStroke(spacing=7, angle=90, length=0.35, linewidth=0.7, dashes=solid)
    behind = [Stroke(linewidth=1.7, foreground="white")] * halo
    # It is not clipped, so that a condition such as sigma == 0 shows along the frame.
    whole: dict[str, Any] = {"clip_on": False, "in_layout": False, "zorder": 2.8}
    for line in outline.lines:
        ax.plot(*line.T, path_effects=[Inside(*behind, ticks, Normal())], **whole, **style)
    text = f"{theorem_label(study, outline.theorem)} applies"
    if not outline.lines:
        return Line2D([], [], linestyle="none", label=f"{text} everywhere")
    return Line2D([], [], label=text, path_effects=[ticks, Normal()], **style)
