"""Which species survive where, with the true boundaries beside the theorems' conditions.

For a study with one axis it is a strip of regions, with the theorems under it.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.figures.communities import (
    bistable_note,
    colour_of,
    fill_of,
    in_order,
    members,
    survivors,
)
from ecoepi.figures.conditions import Outline, draw_outline, outlines_in, spans_of, theorem_style
from ecoepi.figures.layout import SINGLE, finish, label_outer_sides, new_figure, panels
from ecoepi.figures.plane import Plane, from_cells, line_of, planes
from ecoepi.figures.regions.crossings import find_crossings
from ecoepi.figures.regions.lattice import EITHER, OPEN, Community, communities_in
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.shapes import (
    BAND,
    BOUNDARY,
    UNDECIDED_POINT,
    Labeller,
    boundary_key,
    draw_boundaries,
    fill,
    mark_refuted,
    refuted_style,
    rings_of,
)
from ecoepi.figures.style import (
    FAILED,
    LABEL,
    NO_BREAK,
    SMALL,
    set_axis,
    species_note,
    text_height,
    text_width,
    theorem_label,
    wrapped,
)
from ecoepi.study.study import Study

LONGEST_NAME = 1.05  # inches; if a community's is longer, the regions are numbered instead
MOST_IN_A_COLUMN = 9  # communities; the legend of more needs the width of a page
SMALLEST_NAMED = 0.02  # the share of a map from which a community's further areas are labelled too
MOST_NAMED = 60  # areas, counting from the largest
LONGEST_THEOREM = 1.4  # inches; a theorem with a longer name is named only in the legend

Areas = Sequence[tuple[Community, Sequence[np.ndarray]]]  # each with its rings


def community_key(
    study: Study, found: Sequence[Community]
) -> tuple[dict[Community, str], list[Any]]:
    """Return what to write in the region of each community, and the entries of the legend."""
    species = list(study.model.species)
    labels = {community: members(species, community) for community in found}
    numbered = any(text_width(text, LABEL) > LONGEST_NAME for text in labels.values())
    if numbered:
        labels |= {community: str(number) for number, community in enumerate(found, 1) if community}
    return labels, [
        Patch(
            label=f"{labels[community]}: " * bool(numbered and community)
            + survivors(species, community),
            **fill_of(community, outlined=True),
        )
        for community in found
    ]


def label_regions(labeller: Labeller, areas: Areas, labels: Mapping[Community, str]) -> None:
    """The small areas choose first, since they have the least choice."""
    masks = [(community, labeller.within(rings)) for community, rings in areas[:MOST_NAMED]]
    largest = {
        community: max(mask.sum() for other, mask in masks if other == community)
        for community, _ in masks
    }
    for community, mask in sorted(masks, key=lambda pair: pair[1].sum()):
        if mask.mean() >= SMALLEST_NAMED or (community and mask.sum() == largest[community]):
            style: dict[str, Any] = {"fontsize": LABEL if community else SMALL}
            if community is None or EITHER in community:  # the hatching would run through it
                style["bbox"] = {"facecolor": colour_of(community), "linewidth": 0, "pad": 1}
            labeller.write(labels[community], mask, fill=colour_of(community), **style)


def label_theorems(labeller: Labeller, study: Study, outlines: Sequence[Outline]) -> None:
    for outline in outlines:
        text = theorem_label(study, outline.theorem).replace(" ", NO_BREAK)
        if outline.lines and text_width(text, SMALL) < LONGEST_THEOREM:
            near = np.any([labeller.along(line, 1) for line in outline.lines], axis=0)
            colour = theorem_style(study, outline.theorem)["color"]
            labeller.write(text, labeller.within(outline.rings), near, fontsize=SMALL, color=colour)


def phase_diagram(
    study: Study, summary: xr.Dataset, boundaries: pd.DataFrame, refuted: pd.DataFrame
) -> Figure:
    slices, omitted = planes(study)
    lattices = [plane.lattice(summary, boundaries) for plane in slices]
    traced = list(map(trace, lattices))
    found = in_order(community for regions in traced for community, _ in regions.areas)
    labels, handles = community_key(study, found)
    wide = len(found) > MOST_IN_A_COLUMN
    figure, axes = panels(len(slices), None, 4.8 if wide and len(slices) == 1 else None, wide)
    marks, outlines, contents = [], [], []
    for ax, plane, lattice, regions in zip(axes, slices, lattices, traced, strict=True):
        plane.frame(ax)
        ax.set_title(plane.title)
        by_size = sorted(regions.areas, key=lambda pair: -pair[1].area)
        areas = [(community, rings_of(plane, area)) for community, area in by_size]
        for community in found:
            if rings := [ring for area, rings in areas if area == community for ring in rings]:
                fill(ax, rings, gid="region", label=labels[community], **fill_of(community))
        handles += draw_boundaries(ax, plane, regions.boundaries)
        undecided = (lattice.fates == OPEN).any(axis=-1)
        marks += plane.mark(ax, undecided, label="undecided point", **UNDECIDED_POINT)
        marks += plane.mark(ax, plane.values(summary["failed_paths"]) > 0, 0.7, **FAILED)
        marks += mark_refuted(ax, plane, refuted)
        outlined = outlines_in(plane)
        outlines += [draw_outline(ax, study, outline) for outline in outlined]
        contents.append((areas, outlined))
    label_outer_sides(axes)
    note = species_note(study) + bistable_note(found)
    note += " Ticks point to where a theorem applies." * any(
        o.lines for _, of_panel in contents for o in of_panel
    )
    note += f"{omitted} {len(slices[0].x.values)}×{len(slices[0].y.values)} points,"
    finish(figure, study, "Phase diagram", note, handles + outlines + marks)
    for ax, (areas, outlined) in zip(axes, contents, strict=True):
        label_regions(labeller := Labeller(ax), areas, labels)
        label_theorems(labeller, study, outlined)
    return figure


STRIP, BAR = 1.0, 0.2  # heights in inches; the panel's y axis counts in inches too
MOST_QUOTED = 4  # boundaries, whose values the caption gives


def phase_line(
    study: Study, summary: xr.Dataset, boundaries: pd.DataFrame, refuted: pd.DataFrame
) -> Figure:
    line = line_of(study)
    lattice, x = line.lattice(summary, boundaries), np.sort(line.x.values)
    crossings = [member for group in find_crossings(lattice).values() for member in group]
    cuts = [x[0], *from_cells(line.x, [crossing.estimate.at for crossing in crossings]), x[-1]]
    communities = [
        communities_in(lattice.fates[:, :1])[0][0],
        *(crossing.after for crossing in crossings),
    ]
    areas = [
        (community, [np.array([(a, 0), (b, 0), (b, STRIP), (a, STRIP), (a, 0)])])
        for community, (a, b) in zip(communities, pairwise(cuts), strict=True)
    ]
    labels, handles = community_key(study, in_order(communities))
    figure = new_figure(SINGLE, 1)
    ax = figure.subplots()
    set_axis(ax, "x", study, line.x)
    for community, rings in areas:
        fill(ax, rings, gid="region", label=labels[community], **fill_of(community))
    bottom, marks = _draw_theorems(ax, line, refuted)
    quoted = []
    for crossing in (crossing for crossing in crossings if crossing.before and crossing.after):
        at, low, high = from_cells(line.x, [crossing.estimate.at, *crossing.doubt])
        ax.fill_between([low, high], bottom, STRIP, gid="band", **BAND)
        ax.plot([at, at], [0, STRIP], gid="boundary", **BOUNDARY)
        ax.plot([at, at], [bottom, 0], color="#777777", linewidth=0.4, zorder=1)
        quoted.append(f"{at:.4g} ({low:.4g} to {high:.4g})")
    for where, height, style in (
        (
            (lattice.fates[0] == OPEN).any(axis=-1),
            0.08,
            UNDECIDED_POINT | {"label": "undecided point"},
        ),
        (line.values(summary["failed_paths"])[0] > 0, 0.18, FAILED),
    ):
        marks += _dots(ax, x[where], height, style)
    ax.set(xlim=(x[0], x[-1]), ylim=(bottom, STRIP), yticks=[], title=line.title)
    figure.set_figheight(STRIP - bottom + 0.5 + 0.2 * bool(line.title))
    note = species_note(study) + bistable_note(communities)
    if 0 < len(quoted) <= MOST_QUOTED:
        note += f" The fates change at {' and '.join(quoted)}."
    note += " A bar shows where a theorem applies." * (bottom < 0) + f" {len(x):,} points,"
    finish(figure, study, "Phase diagram", note, handles + [boundary_key()] * bool(quoted) + marks)
    labeller = Labeller(ax)
    labeller.words |= ~labeller.within(
        [np.array([(x[0], 0), (x[-1], 0), (x[-1], STRIP), (x[0], STRIP)])]
    )
    label_regions(labeller, areas, labels)
    return figure


def _dots(ax: Any, x: np.ndarray, height: float, style: dict[str, Any]) -> list[Any]:
    options = {"linestyle": "none", "markersize": 4, "clip_on": False, "in_layout": False}
    return ax.plot(x, np.full(len(x), height), zorder=5, **options, **style) if len(x) else []


def _draw_theorems(ax: Any, line: Plane, refuted: pd.DataFrame) -> tuple[float, list[Any]]:
    """Give each theorem that applies a row. Returns where the rows end, and a legend's entries."""
    study, top, handles = line.study, 0.0, []
    for name in study.model.theorems:
        if not len(spans := spans_of(line, name)):
            continue
        colour = theorem_style(study, name)["color"]
        text = wrapped(theorem_label(study, name), SMALL, SINGLE - 0.6)
        behind = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
        style = {"fontsize": SMALL, "color": colour, "va": "top", "bbox": behind}
        ax.text(0.015, top - 0.05, text, transform=ax.get_yaxis_transform(), **style)
        top -= text_height(text, SMALL) + BAR
        for span in spans:
            ax.fill_between(span, top + 0.04, top + 0.14, facecolor=(colour, 0.3), edgecolor=colour)
        failing = refuted[refuted["theorem"] == name][line.x.name].to_numpy(float)
        cross = refuted_style(study, name) | {"label": "theorem refuted"}
        handles += _dots(ax, failing, top + 0.09, cross)
    return top, handles
