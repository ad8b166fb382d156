"""Which species survive where, with the true boundaries beside the theorems' conditions, and a
panel for each theorem, of where its conditions hold against where its conclusion is true.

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
from matplotlib.patheffects import Normal

from ecoepi.figures import shapes, style
from ecoepi.figures.communities import (
    bistable_note,
    colour_of,
    fill_of,
    in_order,
    members,
    survivors,
)
from ecoepi.figures.conditions import (
    THEOREM_COLOURS,
    Inside,
    Outline,
    draw_outline,
    outline_of,
    outlines_in,
    spans_of,
    theorem_style,
)
from ecoepi.figures.layout import SINGLE, columns_for, finish, label_outer_sides, new_figure, panels
from ecoepi.figures.plane import MOST_PANELS, Plane, from_cells, line_of, planes
from ecoepi.figures.regions.crossings import (
    ALIVE,
    EITHER,
    GONE,
    OPEN,
    Community,
    communities_in,
    find_crossings,
)
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.shapes import Labeller
from ecoepi.model.model import Theorem
from ecoepi.persistence.reasons import REFUTED, UNDECIDED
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
    species = list(study.model.living)
    labels = {community: members(species, community) for community in found}
    numbered = any(style.text_width(text, style.LABEL) > LONGEST_NAME for text in labels.values())
    if numbered:
        labels |= {community: str(number) for number, community in enumerate(found, 1) if community}
    return labels, [
        Patch(
            label=(f"{labels[community]}: " if numbered and community else "")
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
            look: dict[str, Any] = {"fontsize": style.LABEL if community else style.SMALL}
            if community is None or EITHER in community:  # the hatching would run through it
                look["bbox"] = {"facecolor": colour_of(community), "linewidth": 0, "pad": 1}
            labeller.write(labels[community], mask, fill=colour_of(community), **look)


def label_theorems(labeller: Labeller, study: Study, outlines: Sequence[Outline]) -> None:
    for outline in outlines:
        text = style.theorem_label(study, outline.theorem).replace(" ", style.NO_BREAK)
        if outline.lines and style.text_width(text, style.SMALL) < LONGEST_THEOREM:
            near = np.any([labeller.along(line, 1) for line in outline.lines], axis=0)
            colour = theorem_style(study, outline.theorem)["color"]
            labeller.write(
                text, labeller.within(outline.rings), near, fontsize=style.SMALL, color=colour
            )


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
        areas = [(community, shapes.rings_of(plane, area)) for community, area in by_size]
        for community in found:
            if rings := [ring for area, rings in areas if area == community for ring in rings]:
                shapes.fill(ax, rings, gid="region", label=labels[community], **fill_of(community))
        handles += shapes.draw_boundaries(ax, plane, regions.boundaries)
        undecided = (lattice.fates == OPEN).any(axis=-1)
        marks += plane.mark(ax, undecided, label="undecided point", **shapes.UNDECIDED_POINT)
        marks += plane.mark(ax, plane.values(summary["failed_paths"]) > 0, 0.7, **style.FAILED)
        marks += shapes.mark_refuted(ax, plane, refuted)
        outlined = outlines_in(plane)
        outlines += [draw_outline(ax, study, outline) for outline in outlined]
        contents.append((areas, outlined))
    label_outer_sides(axes)
    note = style.species_note(study) + bistable_note(found)
    note += (
        " Ticks point to where a theorem applies."
        if any(o.lines for _, of_panel in contents for o in of_panel)
        else ""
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
    style.set_axis(ax, "x", study, line.x)
    for community, rings in areas:
        shapes.fill(ax, rings, gid="region", label=labels[community], **fill_of(community))
    bottom, marks = _draw_theorems(ax, line, refuted)
    quoted = []
    for crossing in (crossing for crossing in crossings if crossing.before and crossing.after):
        at, low, high = from_cells(line.x, [crossing.estimate.at, *crossing.doubt])
        ax.fill_between([low, high], bottom, STRIP, gid="band", **shapes.BAND)
        ax.plot([at, at], [0, STRIP], gid="boundary", **shapes.BOUNDARY)
        ax.plot([at, at], [bottom, 0], color="#777777", linewidth=0.4, zorder=1)
        quoted.append(f"{at:.4g} ({low:.4g} to {high:.4g})")
    for where, height, look in (
        (
            (lattice.fates[0] == OPEN).any(axis=-1),
            0.08,
            shapes.UNDECIDED_POINT | {"label": "undecided point"},
        ),
        (line.values(summary["failed_paths"])[0] > 0, 0.18, style.FAILED),
    ):
        marks += _dots(ax, x[where], height, look)
    ax.set(xlim=(x[0], x[-1]), ylim=(bottom, STRIP), yticks=[], title=line.title)
    figure.set_figheight(STRIP - bottom + 0.5 + 0.2 * bool(line.title))
    note = style.species_note(study) + bistable_note(communities)
    if 0 < len(quoted) <= MOST_QUOTED:
        note += f" The fates change at {' and '.join(quoted)}."
    note += (" A bar shows where a theorem applies." if bottom < 0 else "") + f" {len(x):,} points,"
    finish(
        figure,
        study,
        "Phase diagram",
        note,
        handles + [shapes.boundary_key()] * bool(quoted) + marks,
    )
    labeller = Labeller(ax)
    labeller.words |= ~labeller.within(
        [np.array([(x[0], 0), (x[-1], 0), (x[-1], STRIP), (x[0], STRIP)])]
    )
    label_regions(labeller, areas, labels)
    return figure


def _dots(ax: Any, x: np.ndarray, height: float, look: dict[str, Any]) -> list[Any]:
    options = {"linestyle": "none", "markersize": 4, "clip_on": False, "in_layout": False}
    return ax.plot(x, np.full(len(x), height), zorder=5, **options, **look) if len(x) else []


def _draw_theorems(ax: Any, line: Plane, refuted: pd.DataFrame) -> tuple[float, list[Any]]:
    """Give each theorem that applies a row. Returns where the rows end, and a legend's entries."""
    study, top, handles = line.study, 0.0, []
    for name in study.model.theorems:
        if not len(spans := spans_of(line, name)):
            continue
        colour = theorem_style(study, name)["color"]
        text = style.wrapped(style.theorem_label(study, name), style.SMALL, SINGLE - 0.6)
        behind = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
        look = {"fontsize": style.SMALL, "color": colour, "va": "top", "bbox": behind}
        ax.text(0.015, top - 0.05, text, transform=ax.get_yaxis_transform(), **look)
        top -= style.text_height(text, style.SMALL) + BAR
        for span in spans:
            ax.fill_between(span, top + 0.04, top + 0.14, facecolor=(colour, 0.3), edgecolor=colour)
        failing = refuted[refuted["theorem"] == name][line.x.name].to_numpy(float)
        cross = shapes.refuted_style(study, name) | {"label": "theorem refuted"}
        handles += _dots(ax, failing, top + 0.09, cross)
    return top, handles


AS_CLAIMED: dict[str, Any] = {"facecolor": "#F3E6B0", "linewidth": 0}
APPLIES: dict[str, Any] = {"facecolor": "none", "edgecolor": "#4477CC", "hatch": "\\" * 4}
CLAIMED_FATES = {"extinct": GONE, "persistent": ALIVE}


def _claimed_fates(theorem: Theorem, species: list[str]) -> list[tuple[int, int]]:
    """Return the number of each species whose fate the theorem states, with that fate."""
    claimed = []
    for claim in theorem.claims:
        claimed += [(species.index(k), ALIVE) for k in claim.lasting(species) if k in species]
        if claim.kind in CLAIMED_FATES and claim.subject in species:
            claimed.append((species.index(claim.subject), CLAIMED_FATES[claim.kind]))
    return claimed


def _agrees(community: Community, claimed: list[tuple[int, int]]) -> bool:
    return bool(community and claimed and all(community[k] == fate for k, fate in claimed))


def _verdict(counts: pd.Series) -> str:
    if not counts["applies"]:
        return "no point meets its conditions"
    word = REFUTED if counts[REFUTED] else "supported"
    return f"{word} at {int(counts[word]):,} of {int(counts['applies']):,}"


def theorem_maps(
    study: Study,
    summary: xr.Dataset,
    boundaries: pd.DataFrame,
    doubted: pd.DataFrame,
    overview: pd.DataFrame,
) -> Figure:
    """`doubted` has the rows of theorems.csv that are refuted or undecided."""
    [plane], _ = planes(study)
    regions, counts = trace(plane.lattice(summary, boundaries)), overview.set_index("theorem")
    outlines = {name: outline_of(plane, name) for name in study.model.theorems}
    shown = ([name for name, outline in outlines.items() if outline] or list(outlines))[
        :MOST_PANELS
    ]
    columns = columns_for(len(shown))
    figure, axes = panels(len(shown), columns, (3.2, 3.2, 2.5, 2.0)[columns - 1])
    handles: list[Any] = []
    for ax, name in zip(axes, shown, strict=True):
        plane.frame(ax)
        claimed = _claimed_fates(study.model.theorems[name], list(study.model.living))
        lines = [style.theorem_label(study, name), *["claims no fate to colour"] * (not claimed)]
        ax.set_title("\n".join([*lines, _verdict(counts.loc[name])]))
        for areas, text, look in (
            (
                [a for community, a in regions.areas if _agrees(community, claimed)],
                "fates as claimed",
                AS_CLAIMED,
            ),
            (
                [a for community, a in regions.areas if community is None],
                "fates undecided",
                fill_of(None),
            ),
        ):
            if areas:
                shapes.fill(ax, shapes.rings_of(plane, areas), **look)
                handles.append(Patch(label=text, **look))
        handles += shapes.draw_boundaries(ax, plane, regions.boundaries)
        if outline := outlines[name]:
            shapes.fill(ax, outline.rings, **APPLIES | {"linewidth": 0})
            for line in outline.lines:
                ax.plot(*line.T, "--", color=THEOREM_COLOURS[1], path_effects=[Inside(Normal())])
            handles.append(Patch(label="conditions hold", **APPLIES))
        for verdict, mark in (
            (UNDECIDED, shapes.UNDECIDED_POINT),
            (REFUTED, shapes.refuted_style(study, name)),
        ):
            rows = doubted[(doubted["theorem"] == name) & (doubted["verdict"] == verdict)]
            handles += plane.mark(ax, plane.places_of(rows), 1, **mark | {"label": verdict})
    label_outer_sides(axes)
    note = "The counts are of the points where a theorem applies."
    if left := [style.theorem_label(study, name) for name in outlines if name not in shown]:
        reason = (
            "there is no room for"
            if len(shown) == MOST_PANELS
            else "this map has no place that meets"
        )
        note += f" {reason.capitalize()} {' or '.join(left)}."
    note += f" Here {plane.title}." if plane.fixed else ""
    return finish(figure, study, "Theorems and true boundaries", note, handles)
