"""results/report.html, which has all studies on one page that needs no other file or server."""

import base64
import hashlib
import importlib.metadata
import shlex
from collections.abc import Iterable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ecoepi.expressions.tree import symbol
from ecoepi.figures.drawings import own_style
from ecoepi.figures.layout import DOUBLE, DPI, SINGLE
from ecoepi.figures.style import MEASURES
from ecoepi.io.outputs import InFolder, Outputs
from ecoepi.io.tables import read_table
from ecoepi.io.zarr_files import open_store
from ecoepi.report.explorer_data import explorer_data, pack_graphs, size_of
from ecoepi.report.findings import findings
from ecoepi.report.formulas import formulas, mathml, statements
from ecoepi.stores.events import Chances
from ecoepi.stores.risk import ENDS, TIME
from ecoepi.study.points import Sample
from ecoepi.study.standalone import MODEL_FILE, model_text, study_text
from ecoepi.study.study import Study

FIRST_FIGURES = (
    "events",
    "phase_diagram",
    "theorems",
    "sensitivity",
    "extinction_",
    "mean_",
    "invasion_",
    "paths",
)
MOST_OPTIONS = 12  # in the table of events
MOST_ROWS = 12  # of boundaries; more are better read from the figures
MOST_SENSITIVE = 4  # names, for one result
POINT_COLUMNS = tuple(MEASURES)
SCREEN_DPI = 125  # pixels on a screen for an inch of a figure
# The page is kept to PAGE_BYTES by giving the maps what the rest leaves, but at least LEAST_BYTES.
PAGE_BYTES, LEAST_BYTES = 19_000_000, 500_000
ASSETS = Path(__file__).parent / "assets"
SCRIPTS = ("unpacking", "elements", "colouring", "map", "graph", "risk", "point", "explorer")


def _picture(name: str, png: bytes) -> dict[str, Any]:
    pixels = int.from_bytes(png[16:20])  # where a PNG has its width
    width = round(SCREEN_DPI * (SINGLE if pixels <= SINGLE * DPI[SINGLE] else DOUBLE))
    return {"name": name, "width": width, "png": base64.b64encode(png).decode()}


def _figures(paths: list[Path]) -> list[dict[str, Any]]:
    def rank(path: Path) -> tuple[list[bool], str]:
        return [not path.stem.startswith(first) for first in FIRST_FIGURES], path.stem

    return [_picture(path.stem, path.read_bytes()) for path in sorted(paths, key=rank)]


def _sensitivities(folder: Path) -> list[list[str]]:
    table, rows = read_table(folder / "sensitivity.csv"), []
    for (measure, state), rows_of_state in table.groupby(["measure", "species"], sort=False):
        sure = rows_of_state[(rows_of_state["low"] > 0) | (rows_of_state["high"] < 0)].sort_values(
            "prcc", key=lambda r: -abs(r)
        )
        names = [
            f"{row.parameter}: {row.prcc:+.2f} ({row.low:.2f} to {row.high:.2f})"
            for row in sure[:MOST_SENSITIVE].itertuples()
        ]
        rows.append([MEASURES[measure], state, "; ".join(names) or "none"])
    return rows


def _point_table(folder: Path, study: Study) -> list[list[str]]:
    rows = []
    for row in read_table(folder / "summary.csv").to_dict("records"):
        low, high = row["extinction_probability_low"], row["extinction_probability_high"]
        errors = [
            f"({low:.3g} to {high:.3g})",
            *(f"± {row[c + '_se']:.2g}" for c in POINT_COLUMNS[1:]),
        ]
        values = (row[column] for column in POINT_COLUMNS)
        cells = [f"{v:.4g} {e}" if v == v else "" for v, e in zip(values, errors, strict=True)]
        cells[0] = cells[0] or errors[0] * (low == low)  # an interval holds despite failed paths
        cells = ["−∞ (absorbed)" if cell.startswith("-inf") else cell for cell in cells]
        if cells[-1]:
            cells[-1] += f" in {row[study.result_name('invasion_community')]}"
        words = [row[name] for name in ("fate", study.result_name("reason"))]
        fate, reason = (text if isinstance(text, str) else "" for text in words)
        if study.risk:
            cells.insert(1, _mean_time(study, row))
        rows.append([row["species"], fate, *cells, reason])
    return rows


def _mean_time(study: Study, row: Mapping[Any, Any]) -> str:
    value, low, high = (row[study.result_name(TIME + end)] for end in ENDS)
    text = f"{value:.3g}".replace("inf", "infinite") if value == value else ""
    if low < high:
        text += f" ({low:.3g} to {high:.3g})" if high < np.inf else f"over {low:.3g}"
    caveat = row[study.result_name("risk_reason")]
    return ": ".join(part for part in (text.strip(), caveat) if part and isinstance(part, str))


def _audit(folder: Path, study: Study, drawn: Mapping[str, Path]) -> dict[str, Any]:
    """`drawn` has the figure of each refuted theorem."""
    account = InFolder(folder).data("audit.json")
    for name, theorem in account["theorems"].items():
        theorem |= {"name": name, "title": study.model.title_of(name)}
        if example := theorem.get("counterexample"):
            theorem["command"] = f"ecoepi run {shlex.quote((folder / example['file']).as_posix())}"
            theorem["picture"] = _picture(name, drawn[name].read_bytes())
    return dict(account, theorems=list(account["theorems"].values()))


def _section(
    folder: Path, study: Study, drawn: Iterable[str], audited: Mapping[str, Path]
) -> dict[str, Any]:
    model, single = study.model, len(study.grid) == 1
    swept = study.grid.varied | {*(study.uncertain.names if study.uncertain else ())}
    rows = read_table(folder / "theorem_overview.csv").to_dict("records")
    overview = [{k: v if v == v else "" for k, v in row.items()} for row in rows]  # NaN is empty
    evidence = read_table(folder / "theorems.csv")["evidence"] if single else [""] * len(overview)
    for row, words in zip(overview, evidence, strict=True):
        entry = model.file.theorems[row["theorem"]]
        row |= {"when": statements(model, entry.when), "then": statements(model, entry.then)}
        row |= {"title": model.title_of(row["theorem"]), "evidence": words}
    equilibria = folder / "analyses" / "equilibria.csv"
    listed = single and "equilibria" in study.analyses
    thresholds = model.with_thresholds(study.values) if not swept else {}
    boundaries = read_table(folder / "boundaries.csv")
    return {
        "study": study,
        "findings": findings(study, InFolder(folder)),
        "explorer": None,
        "events": Chances(study, InFolder(folder)).best_rows(MOST_OPTIONS) if study.events else [],
        "sensitivities": _sensitivities(folder) if isinstance(study.design, Sample) else [],
        "formulas": formulas(model),
        "stratonovich": model.file.calculus == "stratonovich",
        "fixed": [(mathml(symbol(k)), v) for k, v in study.values.items() if k not in swept],
        "thresholds": [
            (mathml(symbol(k)), float(thresholds[k])) for k in model.thresholds if thresholds
        ],
        "theorems": overview,
        "audit": _audit(folder, study, audited) if study.audit else None,
        "point": _point_table(folder, study) if single else [],
        "graph": pack_graphs(study, InFolder(folder), np.arange(1)) if single else None,
        "equilibria": [rows for _, rows in read_table(equilibria).groupby("equilibrium")]
        if listed
        else [],
        "boundaries": boundaries.to_dict("records") if len(boundaries) <= MOST_ROWS else [],
        "figures": _figures([folder / name for name in drawn if name.endswith(".png")]),
        "files": {MODEL_FILE: model_text(study), "study.yaml": study_text(folder.name, study)},
        "versions": open_store(folder / "summary.zarr").attrs["versions"],
    }


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def render_audit_page(folder: Path, study: Study, drawn: Mapping[str, Path]) -> str:
    parts = {"audit": _audit(folder, study, drawn), "formulas": formulas(study.model)}
    return _template("audit_page.html.jinja").render(study=study, script="", **parts)


def render_page(
    results: Path,
    studies: Mapping[str, Study],
    messages: Mapping[str, Mapping[str, list[str]]],
    drawn: Mapping[str, Iterable[str]],
    audited: Mapping[str, Mapping[str, Path]],
    study_file: str,
) -> str:
    """`drawn` has each study's figures, as paths from its folder, and `audited` its audit's."""
    sections = {
        name: _section(results / name, s, drawn[name], audited[name]) | dict(messages[name])
        for name, s in studies.items()
    }
    template = _template("page.html.jinja")
    parts = [(ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in SCRIPTS]
    script = "\n".join(['"use strict";', *parts])
    contents = {
        "sections": sections,
        "command": f"ecoepi run {shlex.quote(study_file)}",
        "version": importlib.metadata.version("ecoepi"),
        # The page's policy lets only this script run, whatever a title or a label may hold.
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    room = PAGE_BYTES - len(template.render(contents).encode())
    maps = sorted(
        (k for k in studies if len(studies[k].grid) > 1), key=lambda k: len(studies[k].grid)
    )
    for number, name in enumerate(maps):  # what a small map does not need is left to the larger
        share = max(LEAST_BYTES, room // (len(maps) - number))
        sections[name]["explorer"] = explorer_data(studies[name], InFolder(results / name), share)
        room -= size_of(sections[name]["explorer"])
    return template.render(contents)


def render_for_notebook(
    study: Study,
    outputs: Outputs,
    warnings: Sequence[str],
    figures: Mapping[str, Figure],
    others: Sequence[str],
) -> str:
    """`others` are the names of the figures that are not shown."""
    pictures = []
    for name, figure in figures.items():
        with own_style():
            figure.savefig(file := BytesIO(), format="png")
        pictures.append(_picture(name, file.getvalue()))
    parts = {"findings": findings(study, outputs), "pictures": pictures, "others": others}
    return _template("notebook.html.jinja").render(study=study, warnings=warnings, **parts)
