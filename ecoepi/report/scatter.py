"""Figures of a sample or a table, whose points lie on no grid."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecoepi.report.communities import OPEN, Communities
from ecoepi.report.style import (
    MEASURES,
    REFUTED_COLOUR,
    REFUTED_MARKERS,
    finish,
    label,
    line_colour,
    measure_note,
    panels,
    set_axis,
    theorem_label,
)
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

MOST_DRAWN = 4000  # points, beyond which a panel is a blot
MOST_NAMES = 6
MOST_PAIRED = 4
GROUPS, LEAST_IN_A_GROUP = 12, 20  # of neighbouring points, through whose medians a line is drawn
COMMUNITY_MARKERS = "os^Dv<>ph"


def _groups(axis: Axis) -> list[np.ndarray]:
    count = np.clip(len(axis.values) // LEAST_IN_A_GROUP, 1, GROUPS)
    return np.array_split(np.argsort(axis.values, kind="stable"), count)


def _most_telling(axes: Sequence[Axis], responses: np.ndarray, most: int) -> list[Axis]:
    """Those along which the responses, over (point, response), change most. In their own order."""
    centred = np.nan_to_num(responses - np.nansum(responses, axis=0) / len(responses))
    change = [sum((centred[own].mean(axis=0) ** 2).sum() for own in _groups(a)) for a in axes]
    return [axes[i] for i in sorted(np.argsort(change, kind="stable")[::-1][:most])]


def _drawn(count: int) -> np.ndarray:
    """Chosen at random, as every nth point of a sequence or a table may lie in one part of it."""
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_DRAWN])


def _left_out(study: Study, shown: Sequence[Axis]) -> str:
    points, names = len(study.grid), len(study.grid.axes)
    parts = [f" {MOST_DRAWN:,} of the {points:,} points are drawn."] * (points > MOST_DRAWN)
    parts += [f" Of {names} names, these {len(shown)} matter most."] * (len(shown) < names)
    return "".join(parts)


def _size(count: int) -> float:
    return float(np.clip(90 / np.sqrt(min(count, MOST_DRAWN)), 1.6, 6))


def scatter_figure(study: Study, summary: xr.Dataset, measure: str, states: list[str]) -> Figure:
    """A row of panels for each state, and a column for each name."""
    values = summary[measure].sel(species=states).values
    ranks = pd.DataFrame(values).rank(pct=True).fillna(0.5).to_numpy()
    shown = _most_telling(study.grid.axes, ranks, MOST_NAMES)
    figure, axes = panels(len(states) * len(shown), len(shown), 2.4, 2.1, even=False, sharey="row")
    drawn, failed = _drawn(len(values)), summary["failed_paths"].values > 0
    dots: dict[str, Any] = {"linestyle": "none", "markersize": _size(len(values))}
    handles: list[Any] = []
    for number, ax in enumerate(axes):
        row, column = divmod(number, len(shown))
        axis, y = shown[column], values[:, row]
        x = np.asarray(axis.values)
        set_axis(ax, "x", study, axis)
        ax.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
        style = {"color": line_colour(0), "markeredgewidth": 0, "alpha": 0.5, "label": "a point"}
        handles += ax.plot(x[drawn], y[drawn], marker="o", **style, **dots)
        if len(groups := [own[~np.isnan(y[own])] for own in _groups(axis)]) > 2:
            middles = [(np.median(x[own]), np.median(y[own])) for own in groups if len(own)]
            line = np.reshape(middles, (-1, 2)).T
            handles += ax.plot(*line, color=line_colour(1), label="median of neighbouring points")
        for where, marker, colour, text in (
            (y == -np.inf, "v", "black", "−∞: absorbed at 0"),
            (failed, "+", "#EE3377", "some paths failed"),
        ):
            if len(marked := x[where][:MOST_DRAWN]):
                foot = {"transform": ax.get_xaxis_transform(), "label": text, "color": colour}
                handles += ax.plot(marked, 0 * marked + 0.03, marker, markersize=4, **foot)
        if measure == "extinction_probability":
            ax.set_ylim(-0.05, 1.05)
        elif measure != "time_average":
            ax.axhline(0, color="#777777", linewidth=0.7)
        if np.isnan(y).all():
            text = "cannot be rare" if measure == "invasion_rate" else "no value"
            ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center")
        if not column:
            ax.set_ylabel(label(study, states[row]))
    note = measure_note(study, measure) + _left_out(study, shown)
    distinct = list({handle.get_label(): handle for handle in handles}.values())
    return finish(figure, study, MEASURES[measure], note, distinct)


def community_scatter(study: Study, summary: xr.Dataset, refuted: pd.DataFrame) -> Figure:
    """The phase diagram, as it is seen in each pair of names."""
    grid, found = study.grid, Communities.of(study.model.states, summary["fate"].values)
    kinds = np.arange(len(found.names))
    shown = _most_telling(grid.axes, 1.0 * (found.kind[:, None] == kinds), MOST_PAIRED)
    pairs: list[tuple[Axis, Axis | None]] = [*combinations(shown, 2)] or [(shown[0], None)]
    figure, axes = panels(len(pairs), 3, *((7.2, 5.2) if len(pairs) == 1 else (3.4, 3.1)))
    drawn, size = _drawn(len(grid)), _size(len(grid)) * (1.7 if len(pairs) == 1 else 1)
    marks: list[tuple[np.ndarray, dict[str, Any], dict[str, Any]]] = [
        (
            drawn[found.kind[drawn] == kind],
            {"marker": COMMUNITY_MARKERS[kind % len(COMMUNITY_MARKERS)], "label": name},
            {"color": colour, "markeredgecolor": "#222222" if name == OPEN else "#666666"},
        )
        for kind, name, colour in zip(kinds, found.names, found.colours, strict=True)
    ]
    for number, (name, rows) in enumerate(refuted.groupby("theorem")):
        own = rows[grid.along].to_numpy(int)
        own = np.intersect1d(own, drawn) if len(own) > MOST_DRAWN else own
        marker, text = REFUTED_MARKERS[number % len(REFUTED_MARKERS)], theorem_label(study, name)
        marks.append(
            (own, {"marker": marker, "label": f"{text} refuted"}, {"color": REFUTED_COLOUR})
        )
    if len(failed := np.flatnonzero(summary["failed_paths"].values)[:MOST_DRAWN]):
        marks.append((failed, {"marker": ".", "label": "some paths failed"}, {"color": "#EE3377"}))
    for ax, (x, y) in zip(axes, pairs, strict=True):
        height = np.asarray(y.values) if y else found.kind
        for index, mark, colours in marks:
            style = {"linestyle": "none", "markeredgewidth": size / 12, **mark, **colours}
            ax.plot(np.asarray(x.values)[index], height[index], markersize=size, **style)
        set_axis(ax, "x", study, x)
        if y:
            set_axis(ax, "y", study, y)
        else:
            ax.set_yticks(kinds, found.names)
    handles = [Line2D([], [], linestyle="none", **mark, **colours) for _, mark, colours in marks]
    others = " The other names vary too." * (len(grid.axes) > 2)
    note = f"Each mark is one point.{others}{_left_out(study, shown)}"
    return finish(figure, study, "Phase diagram", note, handles)
