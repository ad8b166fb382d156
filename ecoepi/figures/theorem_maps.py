"""A panel for each theorem: where its conditions hold, against where its conclusion is true."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import Normal

from ecoepi.figures.communities import fill_of
from ecoepi.figures.conditions import THEOREM_COLOURS, Inside, outline_of
from ecoepi.figures.layout import columns_for, finish, label_outer_sides, panels
from ecoepi.figures.plane import MOST_PANELS, planes
from ecoepi.figures.regions.lattice import ALIVE, GONE, Community
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.shapes import UNDECIDED_POINT, draw_boundaries, fill, refuted_style, rings_of
from ecoepi.figures.style import theorem_label
from ecoepi.model.model import STATIONARY, Theorem
from ecoepi.persistence.reasons import REFUTED, UNDECIDED
from ecoepi.study.study import Study

AS_CLAIMED: dict[str, Any] = {"facecolor": "#F3E6B0", "linewidth": 0}
APPLIES: dict[str, Any] = {"facecolor": "none", "edgecolor": "#4477CC", "hatch": "\\" * 4}
CLAIMED_FATES = {"extinct": GONE, "persistent": ALIVE}


def _claimed_fates(theorem: Theorem, species: list[str]) -> list[tuple[int, int]]:
    """Return the number of each species whose fate the theorem states, with that fate."""
    claimed = []
    for claim in theorem.claims:
        if claim.kind == STATIONARY:
            claimed += [(number, ALIVE) for number in range(len(species))]
        elif claim.kind in CLAIMED_FATES and claim.subject in species:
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
        claimed = _claimed_fates(study.model.theorems[name], list(study.model.species))
        lines = [theorem_label(study, name), *["claims no fate to colour"] * (not claimed)]
        ax.set_title("\n".join([*lines, _verdict(counts.loc[name])]))
        for areas, text, style in (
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
                fill(ax, rings_of(plane, areas), **style)
                handles.append(Patch(label=text, **style))
        handles += draw_boundaries(ax, plane, regions.boundaries)
        if outline := outlines[name]:
            fill(ax, outline.rings, **APPLIES | {"linewidth": 0})
            for line in outline.lines:
                ax.plot(*line.T, "--", color=THEOREM_COLOURS[1], path_effects=[Inside(Normal())])
            handles.append(Patch(label="conditions hold", **APPLIES))
        for verdict, mark in (
            (UNDECIDED, UNDECIDED_POINT),
            (REFUTED, refuted_style(study, name)),
        ):
            rows = doubted[(doubted["theorem"] == name) & (doubted["verdict"] == verdict)]
            handles += plane.mark(ax, plane.places_of(rows), 1, **mark | {"label": verdict})
    label_outer_sides(axes)
    note = "The counts are of the points where a theorem applies."
    if left := [theorem_label(study, name) for name in outlines if name not in shown]:
        reason = (
            "there is no room for"
            if len(shown) == MOST_PANELS
            else "this map has no place that meets"
        )
        note += f" {reason.capitalize()} {' or '.join(left)}."
    note += f" Here {plane.title}." * bool(plane.fixed)
    return finish(figure, study, "Theorems and true boundaries", note, handles)
