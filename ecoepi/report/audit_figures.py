"""For each theorem that an audit refutes: the counterexample's paths against the claim, and the
points that were tried."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ecoepi.analysis.reasons import REFUTED, SUPPORTED, UNDECIDED
from ecoepi.audit.counterexample import study_at
from ecoepi.audit.records import column_of
from ecoepi.files.naming import file_stems
from ecoepi.report.claim_paths import draw_claim
from ecoepi.report.drawings import Drawing
from ecoepi.report.layout import finish, panels
from ecoepi.report.outputs import Outputs, table
from ecoepi.report.style import REFUTED_COLOUR, point_label, set_axis, theorem_label
from ecoepi.report.symbols import literal
from ecoepi.study.designs import Range
from ecoepi.study.grid import Axis
from ecoepi.study.study import Study

MOST_DRAWN = 3000
MOST_LETTERS = 240  # of the evidence in the caption
MARKS: dict[str, dict[str, Any]] = {
    UNDECIDED: {"marker": "o", "color": "#999999", "markerfacecolor": "none", "label": "undecided"},
    SUPPORTED: {"marker": "o", "color": "#77AADD", "label": "it holds"},
    REFUTED: {"marker": "x", "color": REFUTED_COLOUR, "label": "it fails"},
}


def audit_figure_names(study: Study) -> dict[str, str]:
    """Return the name that each theorem's figure has, if the audit refutes it."""
    return {k: f"audit_{stem}" for k, stem in file_stems(list(study.model.theorems)).items()}


def audit_drawings(study: Study, outputs: Outputs) -> Iterator[Drawing]:
    names = audit_figure_names(study)
    for theorem, found in outputs.data("audit.json")["theorems"].items():
        if found["verdict"] == REFUTED:
            yield Drawing(names[theorem], partial(_figure, theorem), ("audit_theorems",))


def _figure(name: str, study: Study, outputs: Outputs) -> Figure:
    account, points = outputs.data("audit.json"), table(outputs, "audit_points.csv")
    ranges = {own["name"]: Range(**own) for own in account["ranges"]}
    found, tried = account["theorems"][name], points[points["theorem"] == name][:MOST_DRAWN]
    example = found["counterexample"]
    steps = round(example["t_end"] / example["dt"])
    own = study_at(study.model, example["values"], example["dt"], steps, study.seed)
    telling = [*found["separators"], *example["changes"], *ranges]
    shown = [ranges[k] for k in dict.fromkeys(telling) if k in ranges][:2]
    figure, axes = panels(1 + bool(shown))
    claim = study.model.theorems[name].claims[example["claim"]]
    handles, paths = draw_claim(axes[0], own, claim, example["other_starts"])
    if shown:
        handles += _draw_points(axes[1], own, shown, tried)
    changes = example["changes"]
    place = point_label(list(changes), list(changes.values())) or "no value changed"
    heading = f"{theorem_label(study, name)} is refuted"
    found_there = literal(textwrap.shorten(example["evidence"], MOST_LETTERS, placeholder=" …"))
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
    star = {"color": "#EEDD88", "markeredgecolor": "black", "markersize": 10}
    handles += ax.plot(*place, "*", label="the counterexample", **star)
    ax.set_title("The points that were tried")
    return handles
