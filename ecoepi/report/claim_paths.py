"""Draw a few paths of one point so that they can be held against a claim."""

from typing import Any

import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.engine.paths import Paths
from ecoepi.model.expression import evaluate, names
from ecoepi.model.model import STATIONARY, Claim
from ecoepi.report.style import dashes, line_colour
from ecoepi.report.symbols import literal, mathtext
from ecoepi.runs.runs import stepper_of
from ecoepi.study.study import Study

PATHS, MARKS = 4, 2000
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
    marks = np.unique(np.linspace(1, study.steps, MARKS).round().astype(int))
    paths, t = integrate(stepper_of(study), rows, range(PATHS), marks.tolist()), marks * study.dt
    known = model.with_thresholds(study.values)
    bound = float(evaluate(claim.bound, known)) if claim.bound else np.nan
    curves = _curves(study, claim, paths, t)
    handles = []
    for number, (name, values) in enumerate(curves.items()):
        style = {"color": line_colour(number), "linewidth": 0.9, "linestyle": dashes(number)}
        handles += ax.plot(t, values[0].T, label=name, **style)[:1]
        others = values[1:, 0].T
        handles += ax.plot(t, others, alpha=0.35, label=f"{name} from other starts", **style)[:1]
    stated = {"color": "black", "linestyle": "--", "linewidth": 1.3}
    claimed = f"claimed: {BOUNDS[claim.relation[0]]} {bound:.4g}" if claim.bound else ""
    end, values = t[-1], np.concatenate(list(curves.values()), axis=1)
    if claim.kind == "time_average":
        ax.set_ylabel("Average up to $t$")
        handles += [ax.axhline(bound, label=claimed, **stated)] if np.isfinite(bound) else []
        # An average swings widely at first, and that must not set the scale.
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
        elif len(seen := (own := values[..., t <= end])[np.isfinite(own)]):
            margin = 0.05 * (np.ptp(seen) or 1)
            ax.set_ylim(seen.min() - margin, seen.max() + margin)
        handles += _mark_zeros(ax, t, values)
    stated_claim = claim.kind if claim.kind == STATIONARY else f"{claim.kind}({claim.subject})"
    relation = f" {claim.relation} {bound:.4g}" if claim.bound else ""
    ax.set(xlabel="$t$", xlim=(0, end), title=literal(f"Claim: {stated_claim}{relation}"))
    return handles, PATHS


@np.errstate(all="ignore")
def _curves(study: Study, claim: Claim, paths: Paths, t: np.ndarray) -> dict[str, np.ndarray]:
    """Return running averages or else logarithms, by their labels, over (start, path, time)."""
    model = study.model
    if claim.expression:
        states = dict(zip(model.states, np.moveaxis(paths.values(), -1, 0), strict=True))
        known = model.with_thresholds({**study.values})
        at = {k: states[k] if k in states else known[k] for k in _plain_names(study, claim)}
        values = evaluate(claim.expression, at | _switched(study, paths) | {"t": t})
        if claim.kind == "time_average":
            return {literal(claim.subject): values.cumsum(axis=2) / np.arange(1, len(t) + 1)}
        return {literal(claim.subject): np.log(np.abs(values))}
    if claim.kind == "time_average":
        own = paths.integral[..., model.states.index(claim.subject)]
        return {mathtext(claim.subject): own.cumsum(axis=2) / t}
    logs = np.stack([paths.logs(mark) for mark in range(len(t))], axis=2)
    shown = model.species if claim.kind == STATIONARY else [claim.subject]
    return {mathtext(name): logs[..., model.states.index(name)] for name in shown}


def _plain_names(study: Study, claim: Claim) -> list[str]:
    assert claim.expression
    chain = study.model.means.chain
    return [
        k for k in names(claim.expression) if k not in ("t", *(chain.meanings(0) if chain else ()))
    ]


def _switched(study: Study, paths: Paths) -> dict[str, np.ndarray]:
    """Return the values that the regimes give their names, along the paths."""
    if not (chain := study.model.means.chain):
        return {}
    known, regime = study.model.with_thresholds(study.values), np.nan_to_num(paths.regime[..., 0])
    tables = {own.symbol.name: [evaluate(u, known) for u in own.values] for own in chain.switched}
    return {name: np.take(table, regime.astype(int)) for name, table in tables.items()}


def _mark_zeros(ax: Any, t: np.ndarray, logs: np.ndarray) -> list[Any]:
    """A path that ends at 0 has no logarithm to draw."""
    lasting = np.logical_and.accumulate((logs == -np.inf)[..., ::-1], axis=2)[..., ::-1]
    if not len(times := t[lasting.argmax(axis=2)[lasting[..., -1]]]):
        return []
    foot = {"transform": ax.get_xaxis_transform(), "label": "reaches 0"}
    return list(ax.plot(times, 0 * times + 0.03, "kv", markersize=4, **foot))
