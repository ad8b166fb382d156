"""The bar chart of a sample's partial rank correlations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecoepi.report.style import MEASURES, finish, label, line_colour, panels
from ecoepi.report.symbols import mathtext
from ecoepi.study.study import Study


def sensitivity_figure(study: Study, table: pd.DataFrame) -> Figure:
    """A row of panels for each measure, and a column for each state."""
    names, states, measures = study.grid.names, study.model.states, table["measure"].unique()
    height = 0.9 + 0.19 * len(names)
    figure, axes = panels(len(measures) * len(states), len(states), 2.7, height, even=False)
    places = np.arange(len(names))
    for ax, (measure, state) in zip(axes, ((m, s) for m in measures for s in states), strict=True):
        rows = table[(table["measure"] == measure) & (table["species"] == state)]
        if rows.empty:
            ax.set_axis_off()
            continue
        value, low, high = (rows[column].to_numpy(float) for column in ("prcc", "low", "high"))
        ax.barh(places, value, 0.7, color=[line_colour(int(own < 0)) for own in value])
        ax.hlines(places, low, high, "black", linewidth=1)
        ax.axvline(0, color="#777777", linewidth=0.7)
        ax.set_yticks(places, list(map(mathtext, names)))
        ax.set(xlim=(-1.05, 1.05), ylim=(len(names) - 0.5, -0.5))
        ax.set_title(f"{MEASURES[measure]}\n{label(study, state)}")
        if np.isnan(value).all():
            text = "does not vary, or has no value"
            ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", backgroundcolor="white")
    note = f"From {len(study.grid):,} points. Black lines are 95% intervals. Each point has"
    return finish(figure, study, "Partial rank correlations", note)
