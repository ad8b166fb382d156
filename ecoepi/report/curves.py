"""A measure against a study's one axis, with its confidence band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.analysis.estimates import Z95
from ecoepi.report.plane import fine_values, theorem_regions, theorem_style
from ecoepi.report.style import (
    MEASURES,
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


def _theorem_bars(ax: Any, study: Study, axis: Axis) -> list[Any]:
    """Above the curve, a bar over the range where each theorem applies."""
    x = fine_values(study, axis)
    regions = theorem_regions(study, {a.name: a.values[0] for a in study.axes} | {axis.name: x})
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.06 * len(regions) * (high - low))
    handles = []
    for number, (name, region) in enumerate(regions.items()):
        height = np.where(region, high + (0.02 + 0.06 * number) * (high - low), np.nan)
        text = f"{theorem_label(study, name)} applies"
        handles += ax.plot(x, height, linewidth=2.5, label=text, **theorem_style(study, name))
    return handles


def curve_figure(
    study: Study,
    summary: xr.Dataset,
    axis: Axis,
    measure: str,
    states: Sequence[str],
    boundaries: pd.DataFrame,
) -> Figure:
    summary = summary.squeeze([a.name for a in study.axes if a is not axis]).sortby(axis.name)
    x, failed = summary[axis.name].values, summary["failed_paths"].values > 0
    figure, axes = panels(len(states), height=2.8)
    handles: list[Any] = []
    for ax, state in zip(axes, states, strict=True):
        here, colour = summary.sel(species=state), line_colour(0)
        y = here[measure].values
        set_axis(ax, "x", study, axis)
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
                ax.axvspan(row["low"], row["high"], color=line_colour(1), alpha=0.25, linewidth=0)
                handles += ax.plot(
                    row[axis.name], 0, "D", color=line_colour(1), label="sign change"
                )
                ax.annotate(
                    f"{row[axis.name]:.4g}", (row[axis.name], 0), (5, 5), textcoords="offset points"
                )
        if failed.any():
            handles += ax.plot(
                x[failed], np.nan_to_num(y[failed]), "+", color="#EE3377", label="some paths failed"
            )
        ax.set(title=label(study, state), ylabel=MEASURES[measure])
        handles += _theorem_bars(ax, study, axis)
    distinct = list({handle.get_label(): handle for handle in handles}.values())
    return finish(figure, study, MEASURES[measure], measure_note(study, measure), distinct)
