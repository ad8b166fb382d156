"""The bar chart of a sample's partial rank correlations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecoepi.report.layout import finish, table_of_panels
from ecoepi.report.style import LABEL, MEASURES, SMALL, label, line_colour
from ecoepi.report.symbols import mathtext
from ecoepi.study.study import Study


def sensitivity_figure(study: Study, table: pd.DataFrame) -> Figure:
    """Draw a row of panels for each measure, and a column for each state."""
    names, states, measures = study.grid.names, study.model.states, table["measure"].unique()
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
            ax.barh(places, value, 0.7, color=[line_colour(int(own < 0)) for own in value])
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
