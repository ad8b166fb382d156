"""The chance of extinction and the mean time to it, on logarithmic scales."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, NullLocator

from ecoepi.figures import style
from ecoepi.figures.layout import columns_for, finish, label_outer_sides, panels
from ecoepi.figures.maps import SHADES
from ecoepi.figures.plane import Plane, line_of, planes
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.shapes import draw_boundaries
from ecoepi.stores.risk import CHANCE, CURVES, ENDS, TIME
from ecoepi.study.study import Study

COLUMNS = {"extinction_risk": CHANCE, "mean_extinction_time": TIME}
SAFE, NEVER, CONTOUR = "#FFFFFF", "#CDE7F7", "#333333"
MOST_TICKS = 7


def risk_shades(measure: str) -> np.ndarray:
    """Danger is dark, so a high chance has the colour of a short time."""
    shades = colormaps["YlOrRd"](np.linspace(0.06, 0.82, SHADES))
    return shades if measure == "extinction_risk" else shades[::-1]


@dataclass(frozen=True)
class Shown:
    """A measure of some species, over the study's points and then `species`.

    `values` are NaN unless they have a place on a logarithmic scale. Each mask says why not.
    """

    study: Study
    measure: str
    values: xr.DataArray
    low: xr.DataArray
    high: xr.DataArray
    negligible: xr.DataArray  # the risk is only known to be below `smallest`
    never: xr.DataArray  # the chance is exactly 0, or the mean time infinite

    @classmethod
    def of(cls, study: Study, summary: xr.Dataset, measure: str, states: Sequence[str]) -> Self:
        assert study.risk
        names = (study.result_name(COLUMNS[measure] + end) for end in ENDS)
        value, low, high = (summary[name].sel(species=list(states)) for name in names)
        if measure == "extinction_risk":
            never, negligible = high == 0, (low == 0) & (high <= study.risk.smallest)
        else:
            never, negligible = (
                value == np.inf,
                value.isnull() & (low * 1.01 > cls.safe_time(study)),
            )
        values = value.where((value > 0) & (value < np.inf))
        return cls(study, measure, values, low, high, negligible & ~never, never)

    @staticmethod
    def safe_time(study: Study) -> float:
        assert study.risk
        return study.t_end / study.risk.smallest

    @property
    def legends(self) -> tuple[str, str]:
        """Those of `negligible` and `never`."""
        assert self.study.risk
        if self.measure == "extinction_risk":
            return f"under {style.plain_number(self.study.risk.smallest)}", "0"
        return f"over {style.plain_number(self.safe_time(self.study))}", "infinite"

    @property
    def decades(self) -> np.ndarray:
        """The powers of ten that enclose the values."""
        known = self.values.values[~np.isnan(self.values.values)]
        low, high = np.log10([known.min(), known.max()]) if known.size else (0, 0)
        top = math.ceil(high)
        return 10.0 ** np.arange(min(math.floor(low), top - 1), top + 1)

    def set_scale(self, axis: Any) -> None:
        every = math.ceil(len(decades := self.decades) / MOST_TICKS)
        axis.set_major_locator(FixedLocator(decades[::-1][::every].tolist()))
        axis.set_minor_locator(FixedLocator(decades.tolist()) if every > 1 else NullLocator())
        style.set_power_ticks(axis)

    def finish(self, figure: Figure, note: str, handles: Sequence[Any], of: str = "") -> Figure:
        widths = ((self.high - self.low) / (2 * self.values)).values
        if (known := widths[np.isfinite(widths)]).size:
            typical, worst = np.median(known), known.max()
            note += f" The median 95% interval is ±{typical:.0%}, and the widest ±{worst:.0%}."
        note = style.measure_note(self.study, self.measure) + note
        return finish(
            figure, self.study, style.TITLES[self.measure] + of, note, handles, paths=False
        )


def _contours(ax: Any, plane: Plane, values: np.ndarray, decades: np.ndarray) -> list[Any]:
    if np.isnan(values).all():
        return []
    x, y = (np.sort(axis.values) for axis in (plane.x, plane.y))
    look = {"colors": CONTOUR, "linewidths": 0.4, "linestyles": "solid", "alpha": 0.7}
    # The last decade is left out, since a chance of 1 is no curve.
    ax.contour(x, y, np.log10(values), levels=np.log10(decades[:-1]), **look)
    return [Line2D([], [], color=CONTOUR, linewidth=0.4, label="each power of ten")]


def risk_map(shown: Shown, summary: xr.Dataset, boundaries: pd.DataFrame) -> Figure:
    study, decades, states = shown.study, shown.decades, shown.values["species"].values.tolist()
    slices, omitted = planes(study)
    cases = list(itertools.product(slices, states))
    columns = columns_for(len(cases))
    figure, axes = panels(len(cases), columns, (3.0, 3.0, 2.2, 1.7)[columns - 1])
    # Points without a place on the scale are put just beyond its ends, which have their colours.
    shades = ListedColormap(risk_shades(shown.measure))
    colours = shades.with_extremes(under=SAFE, over=NEVER, bad=style.UNKNOWN)
    handles: list[Any] = []
    for ax, (plane, state) in zip(axes, cases, strict=True):
        values, negligible, never = (
            plane.values(array.sel(species=state))
            for array in (shown.values, shown.negligible, shown.never)
        )
        placed = np.select([negligible, never], [decades[0] / 2, decades[-1] * 2], values)
        drawn = plane.mesh(ax, placed, cmap=colours, norm=LogNorm(decades[0], decades[-1]))
        handles += _contours(ax, plane, values, decades)
        if study.invasion_paths:
            traced = trace(plane.lattice(summary, boundaries)).boundaries
            of_state = [one for one in traced if study.model.states.index(state) in one.species]
            handles += draw_boundaries(ax, plane, of_state, label="long-run boundary")
        masks, legends = (
            (negligible, never, np.isnan(placed)),
            (*shown.legends, "only bounds, or no value"),
        )
        for mask, colour, text in zip(masks, (SAFE, NEVER, style.UNKNOWN), legends, strict=True):
            if mask.any():
                handles.append(
                    Patch(facecolor=colour, edgecolor=CONTOUR, linewidth=0.4, label=text)
                )
        ax.set_title(style.label(study, state) if len(slices) == 1 else plane.title)
    if shown.values.notnull().any():
        bar: Any = figure.colorbar(drawn, ax=axes, aspect=20 * -(-len(cases) // columns), pad=0.02)
        bar.solids.set(edgecolor="face", linewidth=0.1)
        shown.set_scale(bar.long_axis)
    label_outer_sides(axes)
    if len(slices) > 1:
        return shown.finish(figure, omitted, handles, f" of {style.label(study, states[0])}")
    return shown.finish(figure, f" Here {slices[0].title}." if slices[0].fixed else "", handles)


def _draw_along(ax: Any, x: np.ndarray, shown: Shown, pick: Any, joined: bool) -> list[Any]:
    """Draw what `pick` takes from each array. Values off the scale lie at its safe end."""
    values, low, high, negligible, never = (
        pick(array).values
        for array in (shown.values, shown.low, shown.high, shown.negligible, shown.never)
    )
    decades, colour = shown.decades, style.line_colour(0)
    bottom, top = decades[0] / 3, decades[-1] * 3
    ax.set(yscale="log", ylim=(bottom, top))
    shown.set_scale(ax.yaxis)
    ax.grid(axis="y", color="#DDDDDD", linewidth=0.4)
    handles = []
    is_bounded = np.isnan(values) & ~negligible & ~never & (high > 0)
    for where, look in (
        (~np.isnan(values), {"color": colour, "label": "estimate, with its 95% interval"}),
        (is_bounded, {"color": style.UNKNOWN, "label": "only bounds"}),
    ):
        if where.any():
            ends = (u[where].clip(bottom, top) for u in (low, high))
            handles.append(ax.vlines(x[where], *ends, linewidth=0.9, **look))
    ax.plot(
        x, values, color=colour, marker="o", markersize=2.5, linestyle="-" if joined else "none"
    )
    is_chance = shown.measure == "extinction_risk"
    for where, face, text in zip(
        (negligible, never), ("white", "black"), shown.legends, strict=True
    ):
        if where.any():
            edge = np.full(where.sum(), 0.03 if is_chance else 0.97)
            look = {"transform": ax.get_xaxis_transform(), "markerfacecolor": face, "label": text}
            handles += ax.plot(x[where], edge, "kv" if is_chance else "k^", markersize=4, **look)
    return handles


def risk_curves(shown: Shown, boundaries: pd.DataFrame) -> Figure:
    study, states = shown.study, shown.values["species"].values.tolist()
    axis = (line := line_of(study)).x
    figure, axes = panels(len(states), height=2.4)
    handles: list[Any] = []
    for ax, state in zip(axes, states, strict=True):

        def pick(array: xr.DataArray, state: str = state) -> xr.DataArray:
            return array.sel(species=state).squeeze(list(line.fixed)).sortby(axis.name)

        style.set_axis(ax, "x", study, axis)
        ax.update_datalim([(value, 1) for value in axis.values], updatey=False)
        handles += _draw_along(ax, np.sort(axis.values), shown, pick, joined=True)
        for place in boundaries.loc[boundaries["species"] == state, axis.name]:
            handles.append(
                ax.axvline(place, color="black", linewidth=1.2, label="long-run boundary")
            )
        ax.set_title(style.label(study, state))
        ax.set_ylabel(style.TITLES[shown.measure] * ax.get_subplotspec().is_first_col())
    return shown.finish(figure, f" Here {line.title}." if line.fixed else "", handles)


def risk_by_species(shown: Shown) -> Figure:
    """For a study of one point."""
    states = shown.values["species"].values.tolist()
    figure, (ax,) = panels(1, height=2.4)
    places = np.arange(len(states))
    handles = _draw_along(
        ax, places, shown, lambda array: array.squeeze(shown.study.grid.dims), joined=False
    )
    ax.set_xticks(places, list(map(style.mathtext, states)), fontsize=style.LABEL)
    ax.set(xlim=(-0.5, len(states) - 0.5), ylabel=style.TITLES[shown.measure])
    return shown.finish(figure, "", handles)


def survival_curves(study: Study, risk: xr.Dataset) -> Figure:
    """For a study of one point: the whole law of which the mean time is the mean."""
    figure, (ax,) = panels(1, height=2.5)
    handles, risk = [], risk.squeeze(study.grid.dims)
    ax.set(
        xscale="log",
        xlabel=style.time_label(study),
        ylabel="Chance of surviving",
        ylim=(-0.03, 1.03),
    )
    ax.update_datalim([(study.t_end / 100, 0), (study.t_end, 0)], updatey=False)
    for number, state in enumerate(study.at_risk):
        names = map(study.result_name, (*CURVES, TIME))
        t, alive, low, high, mean = (risk[name].sel(species=state).values for name in names)
        if np.isnan(alive).all():
            continue
        look = {"color": style.line_colour(number), "linestyle": style.dashes(number)}
        ax.fill_between(t, low, high, color=look["color"], alpha=0.2, linewidth=0)
        text = (
            "infinite"
            if mean == np.inf
            else "only bounded"
            if np.isnan(mean)
            else style.plain_number(float(f"{mean:.2g}"))
        )
        handles += ax.plot(t, alive, **look, label=f"{style.label(study, state)}: mean {text}")
        if np.isfinite(mean):
            ax.plot(mean, np.interp(mean, t, alive), "o", color=look["color"], markersize=3.5)
    ax.autoscale_view(scaley=False)
    style.set_power_ticks(ax.xaxis)
    note = (
        style.measure_note(study, "mean_extinction_time")
        + " A dot marks it. Bands are 95% intervals."
    )
    return finish(figure, study, style.TITLES["mean_extinction_time"], note, handles, paths=False)
