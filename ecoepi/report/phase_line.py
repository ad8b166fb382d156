"""The phase diagram of a study with one axis: a strip of regions, with the theorems under it."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.regions.crossings import find_crossings
from ecoepi.regions.lattice import OPEN, communities_in
from ecoepi.report.communities import bistable_note, fill_of, in_order
from ecoepi.report.conditions import spans_of, theorem_style
from ecoepi.report.layout import SINGLE, finish, new_figure
from ecoepi.report.lettering import text_height, wrapped
from ecoepi.report.phase_diagram import community_key, label_regions
from ecoepi.report.plane import Plane, from_cells, line_of
from ecoepi.report.region_labels import Labeller
from ecoepi.report.shapes import BAND, BOUNDARY, UNDECIDED_POINT, boundary_key, fill, refuted_style
from ecoepi.report.style import FAILED, SMALL, set_axis, species_note, theorem_label
from ecoepi.study.study import Study

STRIP, BAR = 1.0, 0.2  # heights in inches; the panel's y axis counts in inches too
MOST_QUOTED = 4  # boundaries, whose values the caption gives


def phase_line(
    study: Study, summary: xr.Dataset, boundaries: pd.DataFrame, refuted: pd.DataFrame
) -> Figure:
    line = line_of(study)
    lattice, x = line.lattice(summary, boundaries), np.sort(line.x.values)
    crossings = [own for group in find_crossings(lattice).values() for own in group]
    cuts = [x[0], *from_cells(line.x, [own.estimate.at for own in crossings]), x[-1]]
    communities = [communities_in(lattice.fates[:, :1])[0][0], *(own.after for own in crossings)]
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
    for crossing in (own for own in crossings if own.before and own.after):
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
