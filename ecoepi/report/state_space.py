"""Figures in the space of the states: phase portraits, end states and stationary densities."""

from collections.abc import Callable, Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecoepi.analysis.reasons import EXTINCT, UNDECIDED
from ecoepi.report.layout import panels
from ecoepi.report.point import Point
from ecoepi.report.style import dashes, label, line_colour
from ecoepi.report.symbols import mathtext

MOST_PAIRS = 8


def _views(
    point: Point, draw: Callable[[Any, Sequence[int]], list[Any]]
) -> tuple[Figure, list[Any]]:
    """Show pairs of states, and the first three together. `draw` gets a panel and its states."""
    states = point.study.model.states
    views: list[tuple[int, ...]] = list(islice(combinations(range(len(states)), 2), MOST_PAIRS))
    views += [(0, 1, 2)] * (len(states) >= 3)
    figure, axes = panels(len(views))
    handles = []
    for ax, view in zip(axes, views, strict=True):
        if len(view) == 3:
            place = ax.get_subplotspec()
            ax.remove()
            ax = figure.add_subplot(place, projection="3d")
            ax.set_box_aspect(None, zoom=0.75)
            ax.locator_params(nbins=3)
        ax.set(
            **{f"{side}label": mathtext(states[j]) for side, j in zip("xyz", view, strict=False)}
        )
        handles += draw(ax, view)
    return figure, handles


def phase_portrait(point: Point) -> Figure:
    data = point.distribution
    path = data["trajectory"].values[0]

    def draw(ax: Any, view: Sequence[int]) -> list[Any]:
        handles = ax.plot(*path[:, view].T, color=line_colour(0), linewidth=0.6, label="one path")
        if "noise_free" in data:
            handles += ax.plot(
                *data["noise_free"].values[:, view].T, "k--", linewidth=1.1, label="without noise"
            )
        handles += ax.plot(*path[:1, view].T, "o", color=line_colour(2), label="start")
        return handles + ax.plot(*path[-1:, view].T, "s", color=line_colour(1), label="end")

    figure, handles = _views(point, draw)
    return point.finish(figure, "Phase portrait", f"From t = 0 to {point.study.t_end:g}.", handles)


def end_states(point: Point) -> Figure:
    ends, times = point.distribution["end_state"].values, point.distribution["end_time"].values
    alpha = float(np.clip(15 / np.sqrt(len(ends)), 0.2, 0.8))

    def draw(ax: Any, view: Sequence[int]) -> list[Any]:
        handles = []
        for n, t in enumerate(times):
            style = {"color": line_colour(1 - n), "label": f"$t$ = {t:g}"}
            if len(view) == 1:
                finite = ends[np.isfinite(ends[:, n, 0]), n, 0]
                handles += ax.hist(finite, 40, histtype="step", **style)[2]
                continue
            ax.plot(*ends[:, n, view].T, "x."[n], markersize=2, alpha=alpha, **style)
            handles += ax.plot(*[[]] * len(view), "x."[n], **style)
        return handles

    if len(point.study.model.states) > 1:
        figure, handles = _views(point, draw)
    else:
        figure, (ax,) = panels(1)
        handles = draw(ax, [0])
        ax.set(xlabel=mathtext(point.study.model.states[0]), ylabel="Paths")
    note = f"{len(ends):,} states at the end, and one step earlier."
    return point.finish(figure, "End states", note, handles)


def _why_no_density(point: Point, state: str, logs: np.ndarray) -> str:
    if point.fate(state) == EXTINCT or not np.isfinite(logs).all():
        return "dies out or failed:\nno density"
    if state in point.gaussian.get("unsettled", []):
        return f"still changing: no density.\nTry t_end: {point.gaussian['t_end_needed']:.0f}"
    return ""


def density(point: Point) -> Figure:
    study = point.study
    figure, axes = panels(len(study.model.states), height=2.4)
    gaussians = [entry for entry in point.gaussian["quasi_equilibria"] if "log_covariance" in entry]
    handles = []
    for j, (ax, state) in enumerate(zip(axes, study.model.states, strict=True)):
        here = point.distribution.sel(species=state)
        logs, share = here["log_edges"].values, here["bin_share"].values
        zero, step = (float(here.get(name, 0)) for name in ("zero_share", "lattice_step"))
        is_species = state in study.model.species
        ax.set(xlabel=label(study, state), ylabel="Probability" if step else "Density")
        if reason := _why_no_density(point, state, logs):
            ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center")
            ax.set(xticks=[], yticks=[])
            continue
        # A species spread over many decades is shown by its logarithm.
        as_log = is_species and not step and logs[-1] - logs[0] > 14
        unlog = is_species and not as_log
        edges = np.exp(logs) if unlog else logs
        if as_log:
            ax.set_xlabel(f"ln {mathtext(state)}")
        heights = share[1:-1] / np.diff(edges) * (step or 1)
        first, last = np.searchsorted(share.cumsum(), [0.0005, 0.999]).clip(1, len(edges) - 1)
        ax.set_xlim(edges[first - 1], edges[last])
        if step and zero:  # 0 gets a bar like any other count
            edges, heights = np.array([-step / 2, step / 2, *edges]), [zero, 0, *heights]
            ax.set_xlim(left=edges[0])
        style = {"fill": True, "color": line_colour(0), "alpha": 0.4, "label": "simulated"}
        handles.append(ax.stairs(heights, edges, **style))
        remarks = ["its fate is undecided"] * (point.fate(state) == UNDECIDED)
        remarks += [f"exactly 0 with probability {zero:.2g}"] * (zero > 0 and not step)
        for number, entry in enumerate(gaussians):
            if (variance := entry["log_covariance"][j][j]) <= 0:
                continue
            mean = np.log(entry["state"][j]) if is_species else entry["state"][j]
            z = np.linspace(logs[0], logs[-1], 600)
            x, y = np.exp(z) if unlog else z, np.exp(-((z - mean) ** 2) / (2 * variance))
            y /= np.sqrt(2 * np.pi * variance) * (x if unlog else 1)
            text = "Gaussian in the logs" + f" ({number + 1})" * (len(gaussians) > 1)
            handles += ax.plot(
                x, y, color=line_colour(number + 1), linestyle=dashes(number), label=text
            )
            remarks.append(f"Kolmogorov distance {entry['kolmogorov_distance'][j] or 0:.3f}")
        ax.set_title("\n".join(remarks), fontsize=8)
    note = f"Over {study.burn_in:g} < t ≤ {study.t_end:g}. {point.gaussian['note']}"
    return point.finish(figure, "Stationary density", note, handles)
