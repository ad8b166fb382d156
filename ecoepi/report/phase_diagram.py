"""Which species survive where, with the true boundaries beside the theorems' conditions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.regions.lattice import EITHER, OPEN, Community
from ecoepi.regions.tracing import trace
from ecoepi.report.communities import (
    bistable_note,
    colour_of,
    fill_of,
    in_order,
    members,
    survivors,
)
from ecoepi.report.conditions import Outline, draw_outline, outlines_in, theorem_style
from ecoepi.report.layout import finish, label_outer_sides, panels
from ecoepi.report.lettering import NO_BREAK, text_width
from ecoepi.report.plane import planes
from ecoepi.report.region_labels import Labeller
from ecoepi.report.shapes import UNDECIDED_POINT, draw_boundaries, fill, mark_refuted, rings_of
from ecoepi.report.style import FAILED, LABEL, SMALL, species_note, theorem_label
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
    labels = {own: members(species, own) for own in found}
    numbered = any(text_width(text, LABEL) > LONGEST_NAME for text in labels.values())
    if numbered:
        labels |= {own: str(number) for number, own in enumerate(found, 1) if own}
    return labels, [
        Patch(
            label=f"{labels[own]}: " * bool(numbered and own) + survivors(species, own),
            **fill_of(own, outlined=True),
        )
        for own in found
    ]


def label_regions(labeller: Labeller, areas: Areas, labels: Mapping[Community, str]) -> None:
    """The small areas choose first, since they have the least choice."""
    masks = [(community, labeller.within(rings)) for community, rings in areas[:MOST_NAMED]]
    largest = {own: max(mask.sum() for other, mask in masks if other == own) for own, _ in masks}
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
            if rings := [ring for own, rings in areas if own == community for ring in rings]:
                fill(ax, rings, gid="region", label=labels[community], **fill_of(community))
        handles += draw_boundaries(ax, plane, regions.boundaries)
        undecided = (lattice.fates == OPEN).any(axis=-1)
        marks += plane.mark(ax, undecided, label="undecided point", **UNDECIDED_POINT)
        marks += plane.mark(ax, plane.values(summary["failed_paths"]) > 0, 0.7, **FAILED)
        marks += mark_refuted(ax, plane, refuted)
        own = outlines_in(plane)
        outlines += [draw_outline(ax, study, outline) for outline in own]
        contents.append((areas, own))
    label_outer_sides(axes)
    note = species_note(study) + bistable_note(found)
    note += " Ticks point to where a theorem applies." * any(
        o.lines for _, own in contents for o in own
    )
    note += f"{omitted} {len(slices[0].x.values)}×{len(slices[0].y.values)} points,"
    finish(figure, study, "Phase diagram", note, handles + outlines + marks)
    for ax, (areas, own) in zip(axes, contents, strict=True):
        label_regions(labeller := Labeller(ax), areas, labels)
        label_theorems(labeller, study, own)
    return figure
