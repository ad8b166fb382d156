"""A measure against a study's one axis, with its confidence band."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ecoepi.analysis.estimates import Z95
from ecoepi.report.conditions import spans_of, theorem_style
from ecoepi.report.layout import finish, panels
from ecoepi.report.plane import line_of
from ecoepi.report.style import (
    FAILED,
    MEASURES,
    label,
    line_colour,
    measure_note,
    set_axis,
    theorem_label,
)
from ecoepi.study.study import Study


def _theorem_bars(ax: Any, study: Study, spans: Mapping[str, np.ndarray]) -> list[Any]:
    """Above the curve, draw a bar over the range where each theorem applies."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low, high + 0.07 * len(spans) * (high - low))
    handles = []
    for number, (name, own) in enumerate(spans.items()):
        height = high + (0.02 + 0.07 * number) * (high - low)
        style = theorem_style(study, name) | {"label": f"{theorem_label(study, name)} applies"}
        for span in own:
            handles += ax.plot(span, [height] * 2, linewidth=1.6, marker="|", ms=5, **style)
    return handles


def curve_figure(
    study: Study, summary: xr.Dataset, measure: str, states: Sequence[str], boundaries: pd.DataFrame
) -> Figure:
    axis = (line := line_of(study)).x
    spans = {name: own for name in study.model.theorems if len(own := spans_of(line, name))}
    summary = summary.squeeze(list(line.fixed)).sortby(axis.name)
    x, failed = summary[axis.name].values, summary["failed_paths"].values > 0
    figure, axes = panels(len(states), height=2.4)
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
                    row[axis.name], 0, "D", color=line_colour(1), ms=3.5, label="sign change"
                )
        if failed.any():
            handles += ax.plot(x[failed], np.nan_to_num(y[failed]), ls="none", ms=3, **FAILED)
        ax.set_title(label(study, state))
        ax.set_ylabel(MEASURES[measure] * ax.get_subplotspec().is_first_col())
        handles += _theorem_bars(ax, study, spans)
    note = measure_note(study, measure) + f" Here {line.title}." * bool(line.fixed)
    return finish(figure, study, MEASURES[measure], note, handles)
