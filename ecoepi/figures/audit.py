"""For each theorem that an audit refutes: the counterexample's paths against the claim, and the
points that were tried.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecoepi.execution.requests import stepper_of
from ecoepi.expressions.tree import evaluate, names
from ecoepi.figures import style
from ecoepi.figures.drawings import Drawing
from ecoepi.figures.layout import finish, panels
from ecoepi.io.files import file_stems
from ecoepi.io.outputs import Outputs
from ecoepi.model.model import LAW, LIMITS, STATIONARY, Claim
from ecoepi.persistence.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.solver.integrate import integrate
from ecoepi.solver.paths import Paths
from ecoepi.study.points import Axis, Range
from ecoepi.study.study import Study
from ecoepi.theorems.audit.audit import column_of
from ecoepi.theorems.audit.counterexample import study_at
from ecoepi.theorems.laws import claimed_law

PATHS, TIME_POINTS = 4, 2000
DEEPEST = 60  # e-folds; a fall is followed no further, so that its beginning can be seen
RARER = 1e-4  # how rare each species is made in turn, to show what other starts lead to
BOUNDS = {"<": "at most", ">": "at least", "=": "exactly", "!": "anything but"}


@np.errstate(invalid="ignore")
def draw_claim(ax: Any, study: Study, claim: Claim, other_starts: bool) -> tuple[list[Any], int]:
    """Returns what belongs in the legend, and the number of paths from each start."""
    model, rows = study.model, study.grid[np.arange(1)]
    if other_starts:
        rarer = np.where(np.eye(len(model.species), rows.shape[1], dtype=bool), RARER, 1.0)
        rows = np.vstack([rows, rows * rarer])
    marks = np.unique(np.linspace(1, study.steps, TIME_POINTS).round().astype(int))
    paths, t = integrate(stepper_of(study), rows, range(PATHS), marks.tolist()), marks * study.dt
    known = model.with_thresholds(study.values)
    bound = float(evaluate(claim.bound, known)) if claim.bound else np.nan
    ax.set_title(style.literal(f"Claim: {claim.stated(bound)}"))
    if claim.kind == LAW:
        return _draw_law(ax, study, claim, paths.values()[0][:, t > study.burn_in]), PATHS
    curves = _curves(study, claim, paths, t)
    handles = []
    for number, (name, values) in enumerate(curves.items()):
        look = {
            "color": style.line_colour(number),
            "linewidth": 0.9,
            "linestyle": style.dashes(number),
        }
        handles += ax.plot(t, values[0].T, label=name, **look)[:1]
        others = values[1:, 0].T
        handles += ax.plot(t, others, alpha=0.35, label=f"{name} from other starts", **look)[:1]
    stated = {"color": "black", "linestyle": "--", "linewidth": 1.3}
    claimed = f"claimed: {BOUNDS[claim.relation[0]]} {bound:.4g}" if claim.bound else ""
    end, values = t[-1], np.concatenate(list(curves.values()), axis=1)
    if claim.kind in ("time_average", *LIMITS):
        ax.set_ylabel(", ".join(curves) if claim.kind in LIMITS else "Average up to $t$")
        handles += [ax.axhline(bound, label=claimed, **stated)] if np.isfinite(bound) else []
        # A path swings widely at first, and that must not set the scale.
        late = np.append(values[..., len(t) // 20 :], bound)
        low, high = np.min(late := late[np.isfinite(late)], initial=0), np.max(late, initial=0)
        ax.set_ylim(low - 0.06 * (high - low or 1), high + 0.12 * (high - low or 1))
    else:
        ax.set_ylabel(f"Natural logarithm of {', '.join(curves)}")
        fallen = (values - values[..., :1] < -DEEPEST) & np.isfinite(values)
        fallen = fallen.any(axis=(0, 1)) & (not claim.bound)
        end = t[max(int(fallen.argmax()), 20)] if fallen.any() else end
        if np.isfinite(bound):
            start = np.median(values[0, :, 0])
            text = claimed.replace(": ", ": a slope of ")
            handles += ax.plot(t, np.nan_to_num(start, neginf=0) + bound * t, label=text, **stated)
        elif len(seen := (so_far := values[..., t <= end])[np.isfinite(so_far)]):
            margin = 0.05 * (np.ptp(seen) or 1)
            ax.set_ylim(seen.min() - margin, seen.max() + margin)
        handles += _mark_zeros(ax, t, values)
    ax.set(xlabel="$t$", xlim=(0, end))
    return handles, PATHS


def _draw_law(ax: Any, study: Study, claim: Claim, states: np.ndarray) -> list[Any]:
    model, known = study.model, study.model.with_thresholds(study.values)
    seen = states[..., model.states.index(claim.subject)].ravel()
    if not (len(seen := seen[np.isfinite(seen)]) and claim.expression):
        return []
    handles = [ax.ecdf(seen, color=style.line_colour(0), label="simulated, after burn-in")]
    ends, values = np.quantile(seen, [0, 0.99]), {k: known[k] for k in names(claim.expression)}
    if law := claimed_law(model, claim.expression, values, ends):
        handles += ax.step(*law, "k--", where="post", linewidth=1.3, label="claimed")
        ends = np.append(ends, np.interp([0.01, 0.99], law.below, law.x))
    ax.set(xlim=(ends.min(), ends.max()), xlabel=style.mathtext(claim.subject))
    ax.set_ylabel("Probability of that or less")
    return handles


@np.errstate(all="ignore")
def _curves(study: Study, claim: Claim, paths: Paths, t: np.ndarray) -> dict[str, np.ndarray]:
    """Return running averages, values or logarithms, by their labels, over (start, path, time)."""
    model = study.model
    if claim.expression and claim.kind != STATIONARY:
        states = dict(zip(model.states, np.moveaxis(paths.values(), -1, 0), strict=True))
        known = model.with_thresholds({**study.values})
        at = {k: states[k] if k in states else known[k] for k in _plain_names(study, claim)}
        values = evaluate(claim.expression, at | _switched(study, paths) | {"t": t})
        if claim.kind == "time_average":
            return {style.literal(claim.subject): values.cumsum(axis=2) / np.arange(1, len(t) + 1)}
        return {
            style.literal(claim.subject): values if claim.kind in LIMITS else np.log(np.abs(values))
        }
    if claim.kind == "time_average":
        integral = paths.integral[..., model.states.index(claim.subject)]
        return {style.mathtext(claim.subject): integral.cumsum(axis=2) / t}
    logs = np.stack([paths.logs(mark) for mark in range(len(t))], axis=2)
    shown = claim.lasting([*model.species]) or [claim.subject]
    return {style.mathtext(name): logs[..., model.states.index(name)] for name in shown}


def _plain_names(study: Study, claim: Claim) -> list[str]:
    assert claim.expression
    return [k for k in names(claim.expression) if k not in ("t", *study.model.means.regime_names)]


def _switched(study: Study, paths: Paths) -> dict[str, np.ndarray]:
    """Return the values that the regimes give their names, along the paths."""
    if not (chain := study.model.means.chain):
        return {}
    known, regime = study.model.with_thresholds(study.values), np.nan_to_num(paths.regime[..., 0])
    tables = {
        switched.symbol.name: [evaluate(u, known) for u in switched.values]
        for switched in chain.switched
    }
    return {name: np.take(table, regime.astype(int)) for name, table in tables.items()}


def _mark_zeros(ax: Any, t: np.ndarray, logs: np.ndarray) -> list[Any]:
    """A path that ends at 0 has no logarithm to draw."""
    lasting = np.logical_and.accumulate((logs == -np.inf)[..., ::-1], axis=2)[..., ::-1]
    if not len(times := t[lasting.argmax(axis=2)[lasting[..., -1]]]):
        return []
    foot = {"transform": ax.get_xaxis_transform(), "label": "reaches 0"}
    return list(ax.plot(times, 0 * times + 0.03, "kv", markersize=4, **foot))


MOST_DRAWN = 3000
MOST_LETTERS = 240  # of the evidence in the caption
MARKS: dict[str, dict[str, Any]] = {
    UNDECIDED: {"marker": "o", "color": "#999999", "markerfacecolor": "none", "label": "undecided"},
    SUPPORTED: {"marker": "o", "color": "#77AADD", "label": "it holds"},
    REFUTED: {"marker": "x", "color": style.REFUTED_COLOUR, "label": "it fails"},
}


def audit_figure_names(study: Study) -> dict[str, str]:
    """Return the name that each theorem's figure has, if the audit refutes it."""
    return {k: f"audit_{stem}" for k, stem in file_stems(list(study.model.theorems)).items()}


def audit_drawings(study: Study, outputs: Outputs) -> Iterator[Drawing]:
    names = audit_figure_names(study)
    for theorem, found in outputs.data("audit.json")["theorems"].items():
        if found["verdict"] == REFUTED:
            yield Drawing(
                names[theorem],
                partial(_figure, theorem),
                ("audit.json", "audit_points.csv"),
                has_claims=True,
            )


def _figure(name: str, study: Study, outputs: Outputs) -> Figure:
    account, points = outputs.data("audit.json"), outputs.table("audit_points.csv")
    ranges = {span["name"]: Range(**span) for span in account["ranges"]}
    found, tried = account["theorems"][name], points[points["theorem"] == name][:MOST_DRAWN]
    example = found["counterexample"]
    steps = round(example["t_end"] / example["dt"])
    example_study = study_at(study.model, example["values"], example["dt"], steps, study.seed)
    telling = [*found["separators"], *example["changes"], *ranges]
    shown = [ranges[k] for k in dict.fromkeys(telling) if k in ranges][:2]
    figure, axes = panels(1 + bool(shown))
    claim = study.model.theorems[name].claims[example["claim"]]
    handles, paths = draw_claim(axes[0], example_study, claim, example["other_starts"])
    if shown:
        handles += _draw_points(axes[1], example_study, shown, tried)
    changes = example["changes"]
    place = style.point_label(list(changes), list(changes.values())) or "no value changed"
    heading = f"{style.theorem_label(study, name)} is refuted"
    found_there = style.literal(
        textwrap.shorten(example["evidence"], MOST_LETTERS, placeholder=" …")
    )
    note = f"Counterexample: {place}. {found_there}."
    return finish(figure, replace(example_study, paths=paths), heading, note, handles)


def _draw_points(ax: Any, example: Study, shown: list[Range], tried: pd.DataFrame) -> list[Any]:
    """With one range only, the verdicts stand in rows."""
    columns = [tried[column_of(span.sets[0])].to_numpy(float) for span in shown]
    place = [example.values[span.sets[0]] for span in shown]
    for side, varied, values in zip("xy", shown, columns, strict=False):
        log = varied.log and bool((values > 0).all())
        style.set_axis(ax, side, example, Axis(varied.name, values, varied.sets, log))
    if len(shown) == 1:
        columns.append(tried["verdict"].map(list(MARKS).index).to_numpy(float))
        place.append(len(MARKS) - 1)
        ax.set_yticks(range(len(MARKS)), [mark["label"] for mark in MARKS.values()])
    handles = []
    for verdict, mark in MARKS.items():
        if (rows := (tried["verdict"] == verdict).to_numpy()).any():
            look = {"linestyle": "none", "markersize": 3.2, "markeredgewidth": 0.7}
            handles += ax.plot(columns[0][rows], columns[1][rows], **look, **mark)
    star = {"color": "#EEDD88", "markeredgecolor": "black", "markersize": 10}
    handles += ax.plot(*place, "*", label="the counterexample", **star)
    ax.set_title("The points that were tried")
    return handles
