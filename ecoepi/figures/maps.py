"""A measure against a study's axes: a curve for one axis, a map for two, and panels for more."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.ensemble.estimates import Z95
from ecoepi.figures import style
from ecoepi.figures.conditions import draw_outline, outlines_in, spans_of, theorem_style
from ecoepi.figures.layout import columns_for, finish, label_outer_sides, panels
from ecoepi.figures.plane import Plane, line_of, planes
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.shapes import draw_boundaries
from ecoepi.study.study import Study


def _theorem_bars(ax: Any, study: Study, spans: Mapping[str, np.ndarray]) -> list[Any]:
    """Above the curve, draw a bar over the range where each theorem applies."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low, high + 0.07 * len(spans) * (high - low))
    handles = []
    for number, (name, stretches) in enumerate(spans.items()):
        height = high + (0.02 + 0.07 * number) * (high - low)
        look = theorem_style(study, name) | {"label": f"{style.theorem_label(study, name)} applies"}
        for span in stretches:
            handles += ax.plot(span, [height] * 2, linewidth=1.6, marker="|", ms=5, **look)
    return handles


def curve_figure(
    study: Study, summary: xr.Dataset, measure: str, states: Sequence[str], boundaries: pd.DataFrame
) -> Figure:
    axis = (line := line_of(study)).x
    spans = {
        name: stretches for name in study.model.theorems if len(stretches := spans_of(line, name))
    }
    summary = summary.squeeze(list(line.fixed)).sortby(axis.name)
    x, failed = summary[axis.name].values, summary["failed_paths"].values > 0
    figure, axes = panels(len(states), height=2.4)
    handles: list[Any] = []
    for ax, state in zip(axes, states, strict=True):
        here, colour = summary.sel(species=state), style.line_colour(0)
        y = here[measure].values
        style.set_axis(ax, "x", study, axis)
        ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # even with no value to draw
        if measure == "extinction_probability":
            low, high = here[measure + "_low"].values, here[measure + "_high"].values
            ax.set_ylim(-0.03, 1.03)
        else:
            low, high = (y + sign * Z95 * here[measure + "_se"].values for sign in (-1, 1))
        handles.append(
            ax.fill_between(
                x, low, high, color=colour, alpha=0.25, linewidth=0, label="95% interval"
            )
        )
        ax.plot(x, y, color=colour, marker="o" if len(x) <= 60 else "", markersize=2.5)
        if measure.endswith("rate"):
            ax.axhline(0, color="#777777", linewidth=0.7)
        if np.isnan(y).all():
            text = "cannot be rare" if measure == "invasion_rate" else "no value"
            ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center")
        if (absorbed := y == -np.inf).any():
            foot = {"transform": ax.get_xaxis_transform(), "label": "−∞: absorbed at 0"}
            handles += ax.plot(
                x[absorbed], np.full(absorbed.sum(), 0.03), "kv", markersize=4, **foot
            )
        if measure == "invasion_rate":
            for _, row in boundaries[boundaries["species"] == state].iterrows():
                ax.axvspan(
                    row["low"], row["high"], color=style.line_colour(1), alpha=0.25, linewidth=0
                )
                handles += ax.plot(
                    row[axis.name], 0, "D", color=style.line_colour(1), ms=3.5, label="boundary"
                )
        if failed.any():
            handles += ax.plot(x[failed], np.nan_to_num(y[failed]), ls="none", ms=3, **style.FAILED)
        ax.set_title(style.label(study, state))
        ax.set_ylabel(style.MEASURES[measure] * ax.get_subplotspec().is_first_col())
        handles += _theorem_bars(ax, study, spans)
    note = style.measure_note(study, measure) + (f" Here {line.title}." if line.fixed else "")
    return finish(figure, study, style.MEASURES[measure], note, handles)


SHADES = 47  # matplotlib would make a picture of a colour bar with 50 or more
ABSORBED = "#2B0A12"  # darker than any finite rate


def shades_of(measure: str) -> np.ndarray:
    """A probability's shades stop short of the darkest blue, so that lines can be seen on them."""
    if measure == "extinction_probability":
        return colormaps["YlGnBu"](np.linspace(0, 0.68, SHADES))
    return colormaps["viridis" if measure == "time_average" else "RdBu"](np.linspace(0, 1, SHADES))


def _colours(measure: str, values: np.ndarray, is_species: bool, window: float) -> dict[str, Any]:
    finite, shades = values[np.isfinite(values)], shades_of(measure)
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    norm, under = Normalize(min(low, 0), high if high > min(low, 0) else 1), shades[0]
    if measure == "extinction_probability":
        norm = Normalize(0, 1)
    elif measure != "time_average":
        reach = max(abs(low), abs(high), 10 / window)
        # A sign is what matters, but a rate that is all but 0 must not be given a strong colour.
        norm, under = TwoSlopeNorm(0, min(low, -reach / 5), max(high, reach / 5)), ABSORBED
    elif is_species and finite.size and high > 100 * np.quantile(finite, 0.9) > 0:
        norm = LogNorm(high * 1e-6, high, clip=True)
    return {
        "cmap": ListedColormap(shades).with_extremes(bad=style.UNKNOWN, under=under),
        "norm": norm,
    }


def _uncertainty(summary: xr.Dataset, measure: str) -> str:
    if measure == "extinction_probability":
        half = (summary[measure + "_high"] - summary[measure + "_low"]) / 2
        return f" Its 95% intervals are within ±{float(half.max()):.2f}."
    error = summary[measure + "_se"].values
    if not np.isfinite(error).any():
        return ""
    typical, worst = np.nanmedian(error), np.nanmax(error)
    return f" The median standard error is {typical:.1g}, and the largest is {worst:.1g}."


def map_groups(study: Study, measure: str, states: list[str]) -> dict[str, list[str]]:
    """Return the states in each figure, by its name. With several slices, each has its own."""
    if len(planes(study)[0]) == 1:
        return {measure: states}
    return {f"{measure}_{study.recorded.index(state) + 1}_{state}": [state] for state in states}


def _compare(
    axes: Sequence[Any],
    plane: Plane,
    group: Sequence[str],
    summary: xr.Dataset,
    table: pd.DataFrame,
) -> list[Any]:
    """Over each species' map, draw the edge of where it survives, and the theorems' conditions."""
    study, handles = plane.study, []
    boundaries = trace(plane.lattice(summary, table)).boundaries if study.invasion_paths else []
    outlines = outlines_in(plane)
    for ax, state in zip(axes, group, strict=True):
        of_state = [one for one in boundaries if study.model.states.index(state) in one.species]
        handles += draw_boundaries(ax, plane, of_state, label="long-run boundary")
        handles += [draw_outline(ax, study, outline, halo=True) for outline in outlines]
    return handles


def map_figure(
    study: Study, summary: xr.Dataset, measure: str, group: Sequence[str], boundaries: pd.DataFrame
) -> Figure:
    """Map a measure for a `group` of the states."""
    slices, omitted = planes(study)
    single, is_probability = len(slices) == 1, measure == "extinction_probability"
    shares_scale = is_probability or not single
    cases = list(itertools.product(slices, group))
    # A scale of its own stands under each panel, and needs room there.
    columns = columns_for(len(cases))
    height = (3.0, 3.0, 2.2, 1.7)[columns - 1] + 0.5 * (not shares_scale)
    figure, axes = panels(len(cases), columns, height)
    handles: list[Any] = []
    for ax, (plane, state) in zip(axes, cases, strict=True):
        array = summary[measure].sel(species=state)
        colours = _colours(measure, array.values, state in study.model.species, study.window)
        absorbed = (values := plane.values(array)) == -np.inf
        drawn = plane.mesh(ax, np.where(absorbed, 2 * colours["norm"].vmin, values), **colours)
        handles += plane.mark(ax, plane.values(summary["failed_paths"]) > 0, 0.7, **style.FAILED)
        if absorbed.any():
            handles.append(Patch(color=ABSORBED, label="−∞: some paths are absorbed at 0"))
        if np.isnan(values).any():
            text = "cannot be rare, or no value" if measure == "invasion_rate" else "no value"
            handles.append(Patch(color=style.UNKNOWN, label=text))
        ax.set_title(style.label(study, state) if single else plane.title)
        if not shares_scale and np.isfinite(values).any():
            style_colour_bar(figure.colorbar(drawn, ax=ax, location="bottom", pad=0.03), "x")
    for number, plane in enumerate(slices if is_probability else ()):
        row_of_axes = axes[number * len(group) : (number + 1) * len(group)]
        handles += _compare(row_of_axes, plane, group, summary, boundaries)
    if shares_scale:
        rows = -(-len(cases) // columns)
        style_colour_bar(figure.colorbar(drawn, ax=axes, aspect=20 * rows, pad=0.02), "y")
        label_outer_sides(axes)
    else:
        label_outer_sides(axes, "y")
    note = style.measure_note(study, measure) + _uncertainty(summary, measure) + omitted
    note += f" Here {slices[0].title}." if single and slices[0].fixed else ""
    heading = style.MEASURES[measure] + ("" if single else f" of {style.label(study, group[0])}")
    return finish(figure, study, heading, note, handles)


def style_colour_bar(bar: Any, side: str) -> None:
    """Give a colour bar even ticks, also where its two halves have different ranges."""
    is_log = isinstance(bar.norm, LogNorm)
    bar.ax.set(**{f"{side}scale": "log" if is_log else "linear"})
    bar.solids.set(edgecolor="face", linewidth=0.1)
    if is_log:
        style.set_log_ticks(bar.long_axis, bar.norm.vmax / bar.norm.vmin)
