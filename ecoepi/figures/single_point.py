"""Figures of one point of a study, against time and in the space of the states."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecoepi.ensemble.distribution import BAND_PATHS, REGIME
from ecoepi.ensemble.estimates import Z95, share_interval
from ecoepi.expressions.tree import evaluate, names
from ecoepi.figures.conditions import theorem_style
from ecoepi.figures.layout import finish, panels, table_of_panels
from ecoepi.figures.style import (
    FILLS,
    dashes,
    label,
    line_colour,
    mathtext,
    place_label,
    theorem_label,
    time_label,
)
from ecoepi.model.model import LAW
from ecoepi.persistence.reasons import EXTINCT, UNDECIDED
from ecoepi.study.study import Study
from ecoepi.theorems.laws import claimed_law

NAMED_IN_A_TITLE = 4


@dataclass(frozen=True)
class Point:
    study: Study
    place: Mapping[str, float]  # its value on each axis
    ensemble: xr.Dataset
    summary: xr.Dataset
    distribution: xr.Dataset
    gaussian: Mapping[str, Any]

    @property
    def values(self) -> dict[str, float]:
        values = self.study.grid.values(np.array([[*self.place.values()]]))
        return {name: float(value[0]) for name, value in values.items()}

    @property
    def label(self) -> str:
        if len(self.place) > NAMED_IN_A_TITLE and (along := self.study.grid.along):
            return f"point {int(self.summary[along])}"
        return place_label(self.study.grid.axes, list(self.place.values()))

    def fate(self, state: str) -> str:
        return str(self.summary["fate"].sel(species=state).values)

    def finish(self, figure: Figure, heading: str, note: str, handles: list[Any]) -> Figure:
        heading += f" at {self.label}" * bool(self.place)
        if failed := int(self.summary["failed_paths"]):
            note = f"{failed:,} paths failed, so what they could move is withheld. {note}".strip()
        return finish(figure, self.study, heading, note, handles)


# The blues are left out, since the bands of the paths are blue.
REGIME_FILLS = [colour for colour in FILLS if colour not in (FILLS[0], FILLS[4])]
RELATIONS = {"<": "upper bound", ">": "lower bound", "=": "limit", "!": "excluded value"}


def stacked(point: Point) -> tuple[Figure, list[Any]]:
    states = point.study.recorded
    columns = 1 if len(states) <= 4 else 2
    figure, axes = panels(len(states), columns, 1.6 + 0.8 * (len(states) == 1), True, sharex=True)
    for ax, state in zip(axes, states, strict=True):
        ax.set(ylabel=mathtext(state), xlim=(0, point.study.t_end))
        if state in point.study.model.file.labels:
            ax.set_title(label(point.study, state))
    for ax in axes[-columns:]:
        ax.set_xlabel(time_label(point.study))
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
        look: dict[str, Any] = {
            "facecolor": colour,
            "alpha": 0.4,
            "linewidth": 0,
            "label": f"in regime {number}",
        }
        limits = ax.get_ylim()
        ax.broken_barh(spells, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **look)
        ax.set_ylim(limits)
        handles.append(Patch(**look))
    return handles


def paths(point: Point) -> Figure:
    figure, axes = stacked(point)
    t, handles = point.distribution["time"].values, []
    for ax, state in zip(axes, point.study.recorded, strict=True):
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
    figure, axes = stacked(point)
    model, t, handles = point.study.model, point.distribution["time"].values, []
    known = model.with_thresholds(point.values)
    applying = [name for name in model.theorems if model.applies(name, point.values)]
    for ax, state in zip(axes, point.study.recorded, strict=True):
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
                    look = {"color": line_colour(number + 1), "linestyle": dashes(number + 1)}
                    if np.isfinite(bound := evaluate(claim.bound, known)):
                        handles.append(ax.axhline(float(bound), label=text, **look))
    return point.finish(figure, "Running time averages", "", handles)


def moments(point: Point) -> Figure:
    states, orders = point.study.recorded, point.distribution["moment_order"].values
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
        ax.set_xlabel(time_label(point.study))
    return point.finish(figure, "Moments", "", handles)


def survival(point: Point) -> Figure:
    study = point.study
    figure, (ax,) = panels(1, height=2.5)
    t, handles = np.linspace(0, study.t_end, 500), []
    note = f"A path ends when it falls below {study.levels_in_words}."
    valid = point.ensemble["status"].values == 0
    for number, state in enumerate(study.model.species):
        ends = np.sort(point.ensemble["extinction_time"].sel(species=state).values[valid])
        here, colour = point.summary.sel(species=state), line_colour(number)
        if np.isnan(here["extinction_probability_low"]):
            note += f" {mathtext(state)} starts below that, and is left out."
            continue
        alive = len(ends) - np.searchsorted(ends, t, "right")
        band = share_interval(alive, len(valid) - len(ends), len(valid))
        ax.fill_between(t, *band, color=colour, alpha=0.2, linewidth=0)
        share = alive / len(ends) if np.isfinite(here["extinction_probability"]) else t * np.nan
        handles += ax.plot(
            t, share, color=colour, linestyle=dashes(number), label=label(study, state)
        )
    ax.set(
        xlabel=time_label(study),
        ylabel="Share of paths surviving",
        xlim=(0, study.t_end),
        ylim=(-0.03, 1.03),
    )
    return point.finish(figure, "Survival", note + " Bands are 95% intervals.", handles)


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
            look = {"color": line_colour(1 - n), "label": f"$t$ = {t:g}"}
            if len(view) == 1:
                finite = ends[np.isfinite(ends[:, n, 0]), n, 0]
                handles += ax.hist(finite, 40, histtype="step", **look)[2]
                continue
            ax.plot(*ends[:, n, view].T, "x."[n], markersize=2, alpha=alpha, **look)
            handles += ax.plot(*[[]] * len(view), "x."[n], **look)
        return handles

    if len(point.study.model.states) > 1:
        figure, handles = _views(point, draw)
    else:
        figure, (ax,) = panels(1)
        handles = draw(ax, [0])
        ax.set(xlabel=mathtext(point.study.model.states[0]), ylabel="Paths")
    note = f"{len(ends):,} states at the end, and one step earlier."
    return point.finish(figure, "End states", note, handles)


def why_no_density(point: Point, state: str, logs: np.ndarray) -> str:
    if point.fate(state) == EXTINCT or not np.isfinite(logs).all():
        return "dies out or failed:\nno density"
    if state in point.gaussian.get("unsettled", []):
        return f"still changing: no density.\nTry t_end: {point.gaussian['t_end_needed']:.0f}"
    return ""


def _claimed_laws(
    ax: Any, point: Point, state: str, edges: np.ndarray, as_log: bool, step: float
) -> list[Any]:
    """Draw what each theorem that applies claims for the histogram's bins."""
    model, handles = point.study.model, []
    known, shown = model.with_thresholds(point.values), np.log(edges) if as_log else edges
    for name, theorem in model.theorems.items():
        for node in (u.expression for u in theorem.claims if (u.kind, u.subject) == (LAW, state)):
            assert node
            values = {k: known[k] for k in names(node)}
            if not (
                model.applies(name, known) and (law := claimed_law(model, node, values, edges))
            ):
                continue
            if step:
                x, y = law.x, np.diff(law.below, prepend=0)
            else:
                x = (shown[1:] + shown[:-1]) / 2
                y = np.diff(np.interp(edges, *law)) / np.diff(shown)
            look = {"marker": "o", "markersize": 2.5, "linewidth": 0.6} if step else {}
            look |= theorem_style(point.study, name)
            text = f"claimed by {theorem_label(point.study, name)}"
            handles += ax.plot(x, y, label=text, scalex=False, **look)
    return handles


def density(point: Point) -> Figure:
    study = point.study
    figure, axes = panels(len(study.recorded), height=2.4)
    gaussians = [entry for entry in point.gaussian["quasi_equilibria"] if "log_covariance" in entry]
    handles = []
    for j, (ax, state) in enumerate(zip(axes, study.recorded, strict=True)):
        here = point.distribution.sel(species=state)
        logs, share = here["log_edges"].values, here["bin_share"].values
        zero, step = (float(here.get(name, 0)) for name in ("zero_share", "lattice_step"))
        is_species = state in study.model.species
        ax.set(xlabel=label(study, state), ylabel="Probability" if step else "Density")
        if reason := why_no_density(point, state, logs):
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
        look = {"fill": True, "color": line_colour(0), "alpha": 0.4, "label": "simulated"}
        handles.append(ax.stairs(heights, edges, **look))
        handles += _claimed_laws(
            ax, point, state, np.exp(logs) if is_species else logs, as_log, step
        )
        remarks = ["its fate is undecided"] * (point.fate(state) == UNDECIDED)
        remarks += [f"exactly 0 with probability {zero:.2g}"] * (zero > 0 and not step)
        for number, entry in enumerate(gaussians if j < len(study.model.states) else ()):
            if (variance := entry["log_covariance"][j][j]) <= 0:
                continue
            mean = np.log(entry["state"][j]) if is_species else entry["state"][j]
            z = np.linspace(logs[0], logs[-1], 600)
            x, y = np.exp(z) if unlog else z, np.exp(-((z - mean) ** 2) / (2 * variance))
            y /= np.sqrt(2 * np.pi * variance) * (x if unlog else 1)
            text = "Gaussian in the logs" + (f" ({number + 1})" if len(gaussians) > 1 else "")
            handles += ax.plot(
                x, y, color=line_colour(number + 1), linestyle=dashes(number), label=text
            )
            remarks.append(f"Kolmogorov distance {entry['kolmogorov_distance'][j] or 0:.3f}")
        ax.set_title("\n".join(remarks), fontsize=8)
    note = f"Over {study.burn_in:g} < t ≤ {study.t_end:g}. {point.gaussian['note']}"
    return point.finish(figure, "Stationary density", note, handles)
