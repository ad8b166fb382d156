"""Figures of a sample or a table, whose points lie on no grid: scatters and rank correlations."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from ecoepi.figures.communities import (
    bistable_note,
    colour_of,
    members,
    ordered_communities,
    survivors,
)
from ecoepi.figures.layout import finish, panels, table_of_panels
from ecoepi.figures.shapes import refuted_style
from ecoepi.figures.style import (
    FAILED,
    LABEL,
    MEASURES,
    RISKS,
    SMALL,
    TITLES,
    label,
    line_colour,
    mathtext,
    measure_note,
    plain_number,
    set_axis,
    species_note,
    wrapped,
)
from ecoepi.study.points import Axis
from ecoepi.study.study import Study

MOST_DRAWN = 4000  # points, beyond which a panel is a blot
MOST_NAMES = 6
MOST_PAIRED = 4
GROUPS, LEAST_IN_A_GROUP = 12, 20  # of neighbouring points, through whose middles a line is drawn
COMMUNITY_MARKERS = "s^vD<>pPh*"


def _groups(axis: Axis) -> list[np.ndarray]:
    count = np.clip(len(axis.values) // LEAST_IN_A_GROUP, 1, GROUPS)
    return np.array_split(np.argsort(axis.values, kind="stable"), count)


def _most_telling(axes: Sequence[Axis], responses: np.ndarray, most: int) -> list[Axis]:
    """Return the axes along which the responses, over (point, response), change most."""
    centred = np.nan_to_num(responses - np.nansum(responses, axis=0) / len(responses))
    change = [sum((centred[group].mean(axis=0) ** 2).sum() for group in _groups(a)) for a in axes]
    return [axes[i] for i in sorted(np.argsort(change, kind="stable")[::-1][:most])]


def _drawn(count: int) -> np.ndarray:
    """Choose at random, since every nth point of a sample or a table may lie in one part of it."""
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_DRAWN])


def _left_out(study: Study, shown: Sequence[Axis]) -> str:
    points, names = len(study.grid), len(study.grid.axes)
    parts = [f" {MOST_DRAWN:,} of the {points:,} points are drawn."] * (points > MOST_DRAWN)
    parts += [f" Of {names} names, these {len(shown)} matter most."] * (len(shown) < names)
    return "".join(parts)


def _size(count: int) -> float:
    return float(np.clip(55 / np.sqrt(min(count, MOST_DRAWN)), 1.5, 4))


def scatter_figure(study: Study, summary: xr.Dataset, measure: str, states: list[str]) -> Figure:
    """Draw a row of panels for each state, and a column for each name."""
    values = summary[measure].sel(species=states).values
    ranks = pd.DataFrame(values).rank(pct=True).fillna(0.5).to_numpy()
    shown = _most_telling(study.grid.axes, ranks, MOST_NAMES)
    figure, axes = table_of_panels(len(states), len(shown), sharey="row")
    drawn, failed = _drawn(len(values)), summary["failed_paths"].values > 0
    dots: dict[str, Any] = {"linestyle": "none", "markersize": _size(len(values))}
    # A probability is mostly 0 or 1, and its median would leap between the two.
    middle = "mean" if measure == "extinction_probability" else "median"
    handles: list[Any] = []
    for number, ax in enumerate(axes):
        row, column = divmod(number, len(shown))
        axis, y = shown[column], values[:, row]
        x = np.asarray(axis.values)
        set_axis(ax, "x", study, axis)
        ax.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
        look = {"color": line_colour(0), "markeredgewidth": 0, "alpha": 0.5, "label": "a point"}
        handles += ax.plot(x[drawn], y[drawn], marker="o", **look, **dots)
        if len(groups := [group[~np.isnan(y[group])] for group in _groups(axis)]) > 2:
            middles = [
                (np.median(x[group]), getattr(np, middle)(y[group]))
                for group in groups
                if len(group)
            ]
            line = np.reshape(middles, (-1, 2)).T
            handles += ax.plot(
                *line, color=line_colour(1), label=f"{middle} of neighbouring points"
            )
        for where, marker, colour, text in (
            (y == -np.inf, "v", "black", "−∞: absorbed at 0"),
            (failed, *(FAILED[key] for key in ("marker", "color", "label"))),
        ):
            if len(marked := x[where][:MOST_DRAWN]):
                foot = {"transform": ax.get_xaxis_transform(), "label": text, "color": colour}
                handles += ax.plot(marked, 0 * marked + 0.03, marker, markersize=4, **foot)
        if measure == "extinction_probability":
            ax.set_ylim(-0.05, 1.05)
        elif measure in RISKS:
            ax.set_yscale("log" if np.isfinite(y).any() else "linear")
            ax.yaxis.set_major_formatter(plain_number)
            ax.yaxis.set_minor_formatter(NullFormatter())
        elif measure != "time_average":
            ax.axhline(0, color="#777777", linewidth=0.7)
        if np.isnan(y).all():
            text = "cannot be rare" if measure == "invasion_rate" else "no value"
            ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center")
        if row < len(states) - 1:
            ax.set_xlabel("")
        if not column:
            ax.set_ylabel(label(study, states[row]))
    note = measure_note(study, measure) + _left_out(study, shown)
    if measure in RISKS and np.isnan(values).any():
        note += " Points where it is 0, infinite or only bounded are left out."
    return finish(figure, study, TITLES[measure], note, handles, paths=measure not in RISKS)


def community_scatter(study: Study, summary: xr.Dataset, refuted: pd.DataFrame) -> Figure:
    """Draw the phase diagram as it is seen in each pair of names."""
    grid, species = study.grid, list(study.model.living)
    found, kind = ordered_communities(summary["fate"].values[:, [*study.model.living.values()]])
    shown = _most_telling(grid.axes, 1.0 * (kind[:, None] == np.arange(len(found))), MOST_PAIRED)
    pairs: list[tuple[Axis, Axis | None]] = [*combinations(shown, 2)] or [(shown[0], None)]
    figure, axes = panels(len(pairs))
    drawn, size = _drawn(len(grid)), _size(len(grid)) * (1.3 if len(pairs) == 1 else 1.1)
    marks: list[tuple[np.ndarray, dict[str, Any]]] = []
    for number, community in enumerate(found):
        marker = COMMUNITY_MARKERS[number % len(COMMUNITY_MARKERS)] if community else "o"
        # Undecided points are few and matter, so none is left out for want of room.
        index = (
            drawn[kind[drawn] == number]
            if community
            else np.flatnonzero(kind == number)[:MOST_DRAWN]
        )
        look = {
            "color": colour_of(community),
            "markeredgecolor": "#333333",
            "markeredgewidth": size / 14,
        }
        marks.append((index, look | {"marker": marker, "label": survivors(species, community)}))
    for number, (name, rows) in enumerate(refuted.groupby("theorem")):
        index = rows[grid.along].to_numpy(int)
        marks.append((index[_drawn(len(index))], refuted_style(study, name, number)))
    if len(failed := np.flatnonzero(summary["failed_paths"].values)[:MOST_DRAWN]):
        marks.append((failed, FAILED))
    for ax, (x, y) in zip(axes, pairs, strict=True):
        height = np.asarray(y.values) if y else kind
        for index, look in marks:
            ax.plot(np.asarray(x.values)[index], height[index], ls="none", ms=size, **look)
        set_axis(ax, "x", study, x)
        if y:
            set_axis(ax, "y", study, y)
        else:
            names = [wrapped(members(species, survivors), LABEL, 1.2) for survivors in found]
            ax.set_yticks(range(len(found)), names, fontsize=LABEL)
    handles = [Line2D([], [], linestyle="none", **look) for _, look in marks]
    note = f"{species_note(study)}{bistable_note(found)} Each mark is one point."
    note += (" The other names vary too." if len(grid.axes) > 2 else "") + _left_out(study, shown)
    return finish(figure, study, "Phase diagram", note, handles)


def sensitivity_figure(study: Study, table: pd.DataFrame) -> Figure:
    """Draw a row of panels for each measure, and a column for each state."""
    names, states, measures = study.grid.names, study.recorded, table["measure"].unique()
    height = max(1.3, 0.5 + 0.2 * len(names))
    figure, axes = table_of_panels(len(measures), len(states), height, sharex=True, sharey=True)
    places = np.arange(len(names))
    for ax, (measure, state) in zip(axes, ((m, s) for m in measures for s in states), strict=True):
        rows = table[(table["measure"] == measure) & (table["species"] == state)]
        value, low, high = (rows[column].to_numpy(float) for column in ("prcc", "low", "high"))
        if np.isnan(value).all():
            text = "constant, or\nhas no value"
            ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", size=SMALL)
        else:
            ax.barh(places, value, 0.7, color=[line_colour(int(number < 0)) for number in value])
            ax.hlines(places, low, high, "black", linewidth=1)
            ax.axvline(0, color="#777777", linewidth=0.7)
        ax.set_title(label(study, state) * (measure == measures[0]))
        ax.set_ylabel(MEASURES[measure] * (state == states[0]))
    axes[0].set_yticks(places, list(map(mathtext, names)))
    axes[0].set(xlim=(-1.25, 1.25), ylim=(len(names) - 0.5, -0.5), xticks=[-1, 0, 1])
    for ax in axes:
        ax.tick_params("y", labelsize=LABEL)
    note = f"From {len(study.grid):,} points. Black lines are 95% intervals. Each point has"
    return finish(figure, study, "Partial rank correlations", note)
