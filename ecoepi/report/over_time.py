"""Figures against time: paths, running averages, moments and survival."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.analysis.estimates import Z95, share_interval
from ecoepi.model.expression import evaluate
from ecoepi.report.layout import panels, table_of_panels
from ecoepi.report.point import Point
from ecoepi.report.style import FILLS, dashes, label, line_colour, theorem_label
from ecoepi.report.symbols import mathtext
from ecoepi.runs.distribution import BAND_PATHS, REGIME

# The blues are left out, since the bands of the paths are blue.
REGIME_FILLS = [colour for colour in FILLS if colour not in (FILLS[0], FILLS[4])]
RELATIONS = {"<": "upper bound", ">": "lower bound", "=": "limit", "!": "excluded value"}


def _stacked(point: Point) -> tuple[Figure, list[Any]]:
    states = point.study.model.states
    columns = 1 if len(states) <= 4 else 2
    figure, axes = panels(len(states), columns, 1.6 + 0.8 * (len(states) == 1), True, sharex=True)
    for ax, state in zip(axes, states, strict=True):
        ax.set(ylabel=mathtext(state), xlim=(0, point.study.t_end))
        if state in point.study.model.file.labels:
            ax.set_title(label(point.study, state))
    for ax in axes[-columns:]:
        ax.set_xlabel("$t$")
    return figure, axes


def _shade_regimes(ax: Any, point: Point) -> list[Any]:
    """Shade the regimes of the one path that is drawn. The first regime is left white."""
    if REGIME not in point.distribution:
        return []
    t, regime = point.distribution["time"].values, point.distribution[REGIME].values[0]
    edges = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    handles = [Patch(facecolor="white", edgecolor="#999999", label="that path in regime 1")]
    for number in range(2, point.study.model.dynamics.regimes + 1):
        turns = edges[np.flatnonzero(np.diff(regime == number, prepend=False, append=False))]
        spells = list(zip(turns[::2], turns[1::2] - turns[::2], strict=True))
        colour = REGIME_FILLS[(number - 2) % len(REGIME_FILLS)]
        style: dict[str, Any] = {
            "facecolor": colour,
            "alpha": 0.4,
            "linewidth": 0,
            "label": f"in regime {number}",
        }
        limits = ax.get_ylim()
        ax.broken_barh(spells, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **style)
        ax.set_ylim(limits)
        handles.append(Patch(**style))
    return handles


def paths(point: Point) -> Figure:
    figure, axes = _stacked(point)
    t, handles = point.distribution["time"].values, []
    for ax, state in zip(axes, point.study.model.states, strict=True):
        here = point.distribution.sel(species=state)
        band, blue = here["quantile_band"].values, line_colour(0)
        for low, high, alpha, text in ((0, 4, 0.15, "5 to 95%"), (1, 3, 0.3, "25 to 75%")):
            options = {"color": blue, "alpha": alpha, "linewidth": 0, "label": f"{text} of paths"}
            handles.append(ax.fill_between(t, band[low], band[high], **options))
        handles += ax.plot(t, band[2], color=blue, linewidth=1, label="median")
        handles += ax.plot(
            t, here["trajectory"][0], color=line_colour(1), linewidth=0.8, label="one path"
        )
        if "noise_free" in here:
            handles += ax.plot(t, here["noise_free"], "k--", linewidth=1.1, label="without noise")
        handles += _shade_regimes(ax, point)
    used = min(int(point.distribution["sound_paths"]), BAND_PATHS)
    is_drawn = np.isfinite(point.distribution["quantile_band"]).any()
    note = f"The bands are from {used:,} of" if is_drawn else ""
    return point.finish(figure, "Paths", note, handles)


def time_averages(point: Point) -> Figure:
    figure, axes = _stacked(point)
    model, t, handles = point.study.model, point.distribution["time"].values, []
    known = model.with_thresholds(point.values)
    applying = [name for name in model.theorems if model.applies(name, point.values)]
    for ax, state in zip(axes, model.states, strict=True):
        averages = point.distribution["running_average"].sel(species=state).values
        handles += ax.plot(
            t,
            averages.T,
            color=line_colour(0),
            linewidth=0.9,
            label="average up to $t$ of one path",
        )
        for number, name in enumerate(applying):
            for claim in model.theorems[name].claims:
                if claim.bound and (claim.kind, claim.subject) == ("time_average", state):
                    text = f"{RELATIONS[claim.relation[0]]} of {theorem_label(point.study, name)}"
                    style = {"color": line_colour(number + 1), "linestyle": dashes(number + 1)}
                    if np.isfinite(bound := evaluate(claim.bound, known)):
                        handles.append(ax.axhline(float(bound), label=text, **style))
    return point.finish(figure, "Running time averages", "", handles)


def moments(point: Point) -> Figure:
    states, orders = point.study.model.states, point.distribution["moment_order"].values
    figure, axes = table_of_panels(len(states), len(orders), sharex=True)
    t, handles = point.distribution["time"].values, []
    cases = [(state, order) for state in states for order in orders]
    for ax, (state, order) in zip(axes, cases, strict=True):
        here = point.distribution.sel(species=state, moment_order=order)
        mean, half = here["raw_moment"].values, Z95 * here["raw_moment_se"].values
        options = {"color": line_colour(0), "alpha": 0.3, "linewidth": 0, "label": "95% interval"}
        handles.append(ax.fill_between(t, mean - half, mean + half, **options))
        handles += ax.plot(t, mean, color=line_colour(0), linewidth=1, label="mean over the paths")
        ax.set(ylabel=f"E[{mathtext(state)}{'²' if order == 2 else ''}]", xlim=(0, t[-1]))
    for ax in axes[-len(orders) :]:
        ax.set_xlabel("$t$")
    return point.finish(figure, "Moments", "", handles)


def survival(point: Point) -> Figure:
    study = point.study
    figure, (ax,) = panels(1, height=2.5)
    t, handles = np.linspace(0, study.t_end, 500), []
    note = f"A path ends when it falls below {study.extinction_threshold:g}."
    sound = point.ensemble["status"].values == 0
    for number, state in enumerate(study.model.species):
        ends = np.sort(point.ensemble["extinction_time"].sel(species=state).values[sound])
        here, colour = point.summary.sel(species=state), line_colour(number)
        if np.isnan(here["extinction_probability_low"]):
            note += f" {mathtext(state)} starts below that, and is left out."
            continue
        alive = len(ends) - np.searchsorted(ends, t, "right")
        band = share_interval(alive, len(sound) - len(ends), len(sound))
        ax.fill_between(t, *band, color=colour, alpha=0.2, linewidth=0)
        share = alive / len(ends) if np.isfinite(here["extinction_probability"]) else t * np.nan
        handles += ax.plot(
            t, share, color=colour, linestyle=dashes(number), label=label(study, state)
        )
    ax.set(
        xlabel="$t$", ylabel="Share of paths surviving", xlim=(0, study.t_end), ylim=(-0.03, 1.03)
    )
    return point.finish(figure, "Survival", note + " Bands are 95% intervals.", handles)
