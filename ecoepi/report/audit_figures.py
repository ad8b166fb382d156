"""For each theorem that an audit refutes: the counterexample's paths against the claim, and the
points that were tried."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ecoepi.analysis.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.audit.counterexample import study_at
from ecoepi.audit.records import column_of
from ecoepi.files.tables import read_table
from ecoepi.report.claim_paths import draw_claim
from ecoepi.report.drawings import Drawing
from ecoepi.report.style import REFUTED_COLOUR, finish, point_label, set_axis, theorem_label
from ecoepi.study.designs import Range
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

MOST_DRAWN = 3000
MOST_LETTERS = 260  # of the evidence
MARKS: dict[str, dict[str, Any]] = {
    UNDECIDED: {"marker": "o", "color": "#999999", "markerfacecolor": "none", "label": "undecided"},
    SUPPORTED: {"marker": "o", "color": "#77AADD", "label": "it holds"},
    REFUTED: {"marker": "x", "color": REFUTED_COLOUR, "label": "it fails"},
}


def read_account(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "audit.json").read_text(encoding="utf-8")))


def audit_drawings(folder: Path, names: Mapping[str, str]) -> Iterator[Drawing]:
    """`names` has that of each theorem's figure."""
    for theorem, found in read_account(folder)["theorems"].items():
        if found["verdict"] == REFUTED:
            yield Drawing(names[theorem], partial(_figure, theorem), ("audit_theorems",))


def _figure(name: str, study: Study, folder: Path) -> Figure:
    account, points = read_account(folder), read_table(folder / "audit_points.csv")
    ranges = {own["name"]: Range(**own) for own in account["ranges"]}
    found, tried = account["theorems"][name], points[points["theorem"] == name][:MOST_DRAWN]
    example = found["counterexample"]
    steps = round(example["t_end"] / example["dt"])
    own = study_at(study.model, example["values"], example["dt"], steps, study.seed)
    telling = [*found["separators"], *example["changes"], *ranges]
    shown = [ranges[k] for k in dict.fromkeys(telling) if k in ranges][:2]
    figure = Figure((9.5 if shown else 6.5, 4.9), layout="constrained")
    axes = figure.subplots(1, 1 + bool(shown), squeeze=False)[0]
    claim = study.model.theorems[name].claims[example["claim"]]
    handles, paths = draw_claim(axes[0], own, claim, example["other_starts"])
    if shown:
        handles += _draw_points(axes[1], own, shown, tried)
    changes = example["changes"]
    place = point_label(list(changes), list(changes.values())) or "no value changed"
    heading = f"{theorem_label(study, name)} is refuted"
    found_there = textwrap.shorten(example["evidence"], MOST_LETTERS, placeholder=" …")
    note = f"Counterexample: {place}. {found_there}."
    return finish(figure, replace(own, paths=paths), heading, note, handles)


def _draw_points(ax: Any, example: Study, shown: list[Range], tried: pd.DataFrame) -> list[Any]:
    """With one range only, the verdicts stand in rows."""
    columns = [tried[column_of(own.sets[0])].to_numpy(float) for own in shown]
    place = [example.values[own.sets[0]] for own in shown]
    for side, own, values in zip("xy", shown, columns, strict=False):
        log = own.log and bool((values > 0).all())
        set_axis(ax, side, example, Axis(own.name, values, own.sets, log))
    if len(shown) == 1:
        columns.append(tried["verdict"].map(list(MARKS).index).to_numpy(float))
        place.append(len(MARKS) - 1)
        ax.set_yticks(range(len(MARKS)), [mark["label"] for mark in MARKS.values()])
    handles = []
    for verdict, mark in MARKS.items():
        if (rows := (tried["verdict"] == verdict).to_numpy()).any():
            style = {"linestyle": "none", "markersize": 3.2, "markeredgewidth": 0.7}
            handles += ax.plot(columns[0][rows], columns[1][rows], **style, **mark)
    star = {"color": "#EEDD88", "markeredgecolor": "black", "markersize": 13}
    handles += ax.plot(*place, "*", label="the counterexample", **star)
    ax.set_title("The points that were tried")
    return handles
