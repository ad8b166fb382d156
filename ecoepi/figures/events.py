"""The probabilities of a study's events, with the target and the points that meet it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecoepi.figures import style
from ecoepi.figures.layout import columns_for, finish, label_outer_sides, panels
from ecoepi.figures.maps import shades_of, style_colour_bar
from ecoepi.figures.plane import Plane, planes, varied_axes
from ecoepi.figures.samples import MOST_DRAWN
from ecoepi.io.outputs import Outputs
from ecoepi.stores.events import Chances
from ecoepi.study.study import Study

MOST_ROWS, MOST_NAMES = 20, 8  # of a table that is drawn row by row, and of a sample
MEETS: dict[str, Any] = {"marker": "o", "color": "white", "markeredgecolor": "black"}
MEETS |= {"markeredgewidth": 0.6, "label": "meets the target"}
TARGET: dict[str, Any] = {"color": "black", "linewidth": 1.1}
DOUBT: dict[str, Any] = {"color": "black", "linewidth": 0.6, "linestyle": (0, (3, 2))}


def events_figure(study: Study, outputs: Outputs) -> Figure:
    found, numeric = Chances(study, outputs), [u for u in varied_axes(study) if not u.scenarios]
    if study.design:
        draw = _rows if len(study.grid) <= MOST_ROWS else _scatter
    else:
        draw = (_rows, _curves, _maps)[min(len(numeric), 2)]
    figure, handles, note = draw(study, found)
    defined = (f"{name}: {_defined(entry)}." for name, entry in study.events.items())
    half = (found.high - found.low).max() / 2
    note = f"{style.literal(' '.join(defined))}{note} The 95% intervals are within ±{half:.2g}."
    heading = f"Chances by {style.literal(study.when(study.t_end))}"
    return finish(figure, study, heading, note, handles)


def _defined(entry: Any) -> str:
    return (
        entry
        if isinstance(entry, str)
        else " ".join(map(str, *entry.items())).replace("at_", "at ", 1)
    )


def _level(study: Study, name: str) -> float | None:
    return study.goal.level if study.goal and study.goal.event == name else None


def _rows(study: Study, found: Chances) -> tuple[Figure, list[Any], str]:
    """A row for each point, and a panel for each event."""
    grid, rows, handles = study.grid, np.arange(len(study.grid)), []
    figure, axes = panels(len(study.events), height=0.9 + 0.22 * len(grid), sharey=True)
    for k, (ax, name) in enumerate(zip(axes, study.events, strict=True)):
        value, low, high = found.value[:, k], found.low[:, k], found.high[:, k]
        ax.hlines(rows, low, high, color=style.line_colour(0))
        ax.plot(value, rows, "o", color=style.line_colour(0), markersize=3.5)
        ax.set(title=style.literal(name), xlim=(-0.03, 1.03), xlabel="Probability")
        if level := _level(study, name):
            handles.append(ax.axvline(level, label=style.literal(study.target), **DOUBT))
    labels = (style.place_label(grid.axes, place) for place in grid.coordinates(rows))
    axes[0].set_yticks(rows, [style.wrapped(text, style.SMALL, 2, 1) for text in labels])
    axes[0].set_ylim(len(grid) - 0.5, -0.5)
    return figure, handles, ""


def _curves(study: Study, found: Chances) -> tuple[Figure, list[Any], str]:
    """Against the one axis of numbers, with a curve for each scenario."""
    (axis,) = (axis for axis in varied_axes(study) if not axis.scenarios)
    figure, axes = panels(len(study.events), height=2.4)
    numbers = np.arange(len(study.grid)).reshape(study.grid.shape)
    lines = np.moveaxis(numbers, list(study.axes).index(axis), -1).reshape(-1, len(axis.values))
    x, handles = np.sort(axis.values), []
    for k, (ax, name) in enumerate(zip(axes, study.events, strict=True)):
        for number, index in enumerate(lines[:, np.argsort(axis.values)]):
            (value, low, high), colour = (
                (u[index, k] for u in (found.value, found.low, found.high)),
                style.line_colour(number),
            )
            ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
            (line,) = ax.plot(x, value, color=colour, linestyle=style.dashes(number))
            if study.scenarios:
                line.set_label(style.literal(study.scenarios[number]))
                handles.append(line)
            if _level(study, name) and (meets := found.meets[index]).any():
                handles += ax.plot(x[meets], value[meets], ls="none", markersize=3.5, **MEETS)
        if level := _level(study, name):
            handles.append(ax.axhline(level, label=style.literal(study.target), **DOUBT))
        style.set_axis(ax, "x", study, axis)
        ax.set(title=style.literal(name), ylim=(-0.03, 1.03), ylabel="Probability")
    label_outer_sides(axes, "y")
    return figure, handles, ""


def _scatter(study: Study, found: Chances) -> tuple[Figure, list[Any], str]:
    """The leading event against each name that a sample or a table varies."""
    name, shown, handles = list(study.events)[found.leading], study.grid.axes[:MOST_NAMES], []
    values = found.value[:MOST_DRAWN, found.leading]
    figure, axes = panels(len(shown), height=2.2)
    for ax, axis in zip(axes, shown, strict=True):
        ax.plot(axis.values[:MOST_DRAWN], values, ".", color=style.line_colour(0), markersize=2.5)
        if level := _level(study, name):
            handles.append(ax.axhline(level, label=style.literal(study.target), **DOUBT))
        style.set_axis(ax, "x", study, axis)
        ax.set(ylim=(-0.03, 1.03), ylabel=f"Probability of {style.literal(name)}")
    label_outer_sides(axes, "y")
    return figure, handles, " Each mark is one point."


def _maps(study: Study, found: Chances) -> tuple[Figure, list[Any], str]:
    """A map of each event or, with several slices, of the leading event in each."""
    slices, note = planes(study)
    names = list(study.events) if len(slices) == 1 else [list(study.events)[found.leading]]
    cases = [(plane, name) for plane in slices for name in names]
    columns = columns_for(len(cases))
    figure, axes = panels(len(cases), columns, (3.0, 3.0, 2.2, 1.7)[columns - 1])
    shades = ListedColormap(shades_of("extinction_probability")).with_extremes(bad=style.UNKNOWN)
    coordinates, handles = [(u.name, list(u.values)) for u in study.axes], list[Any]()

    def in_plane(plane: Plane, values: np.ndarray) -> np.ndarray:
        return plane.values(xr.DataArray(values.reshape(study.grid.shape), coordinates))

    for ax, (plane, name) in zip(axes, cases, strict=True):
        k = list(study.events).index(name)
        value, low, high = (in_plane(plane, u[:, k]) for u in (found.value, found.low, found.high))
        drawn = plane.mesh(ax, value, cmap=shades, norm=Normalize(0, 1))
        ax.set_title(", ".join(filter(None, [style.literal(name), plane.title])))
        handles += [Patch(color=style.UNKNOWN, label="paths failed")] * bool(np.isnan(value).any())
        if level := _level(study, name):
            for values, look in ((value, TARGET), (low, DOUBT), (high, DOUBT)):
                if (values < level).any() and (values > level).any():
                    x, y = np.sort(plane.x.values), np.sort(plane.y.values)
                    ax.contour(x, y, values, [level], **{f"{key}s": [u] for key, u in look.items()})
                    text = f"probability {level:g}" if look is TARGET else "its 95% interval"
                    handles.append(Line2D([], [], label=text, **look))
            handles += plane.mark(ax, in_plane(plane, found.meets), 0.8, **MEETS)
    bar = figure.colorbar(drawn, ax=axes, aspect=20 * -(-len(cases) // columns), pad=0.02)
    bar.set_label("Probability")
    style_colour_bar(bar, "y")
    label_outer_sides(axes)
    return figure, handles, note
