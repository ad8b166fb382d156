"""results/report.html: all studies on one page that needs no other file and runs no script."""

import base64
import importlib.metadata
import json
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from ecoepi.analysis.summary import own_name
from ecoepi.files.stores import open_store
from ecoepi.files.tables import read_table
from ecoepi.model.expression import symbol
from ecoepi.report.formulas import formulas, statements
from ecoepi.report.mathml import mathml
from ecoepi.study.standalone import MODEL_FILE, model_text, study_text
from ecoepi.study.study import Study

FIRST_FIGURES = ("phase_diagram", "sensitivity", "extinction_probability", "invasion_rate", "paths")
MOST_ROWS = 12
POINT_COLUMNS = ("extinction_probability", "time_average", "growth_rate", "invasion_rate")


def _figures(paths: list[Path]) -> list[tuple[str, str]]:
    def rank(path: Path) -> tuple[list[bool], str]:
        return [not path.stem.startswith(first) for first in FIRST_FIGURES], path.stem

    return [
        (
            path.name.partition(".")[0].replace("_", " "),
            base64.b64encode(path.read_bytes()).decode(),
        )
        for path in sorted(paths, key=rank)
    ]


def _point_table(folder: Path, study: Study) -> list[list[str]]:
    rows = []
    for row in read_table(folder / "summary.csv").to_dict("records"):
        low, high = row["extinction_probability_low"], row["extinction_probability_high"]
        errors = [
            f"({low:.3f} to {high:.3f})",
            *(f"± {row[c + '_se']:.2g}" for c in POINT_COLUMNS[1:]),
        ]
        values = (row[column] for column in POINT_COLUMNS)
        cells = [f"{v:.4g} {e}" if v == v else "" for v, e in zip(values, errors, strict=True)]
        cells = ["−∞ (absorbed)" if cell.startswith("-inf") else cell for cell in cells]
        words = [row[name] for name in ("fate", own_name(study, "reason"))]
        fate, reason = (text if isinstance(text, str) else "" for text in words)
        rows.append([row["species"], fate, *cells, reason])
    return rows


def _audit(folder: Path, study: Study, drawn: Mapping[str, Path]) -> dict[str, Any]:
    """`drawn` has the figure of each refuted theorem."""
    account = json.loads((folder / "audit.json").read_text(encoding="utf-8"))
    for name, own in account["theorems"].items():
        own |= {"name": name, "title": study.model.title_of(name)}
        if example := own.get("counterexample"):
            own["command"] = f"ecoepi run {shlex.quote((folder / example['file']).as_posix())}"
            own["png"] = base64.b64encode(drawn[name].read_bytes()).decode()
    return dict(account, theorems=list(account["theorems"].values()))


def _section(
    folder: Path, study: Study, drawn: Iterable[str], audited: Mapping[str, Path]
) -> dict[str, Any]:
    model, single = study.model, len(study.grid) == 1
    swept = {name for axis in study.grid.axes for name in axis.sets}
    overview = read_table(folder / "theorem_overview.csv").fillna("").to_dict("records")
    evidence = read_table(folder / "theorems.csv")["evidence"] if single else [""] * len(overview)
    for row, words in zip(overview, evidence, strict=True):
        entry = model.file.theorems[row["theorem"]]
        row |= {"when": statements(model, entry.when), "then": statements(model, entry.then)}
        row |= {"title": model.title_of(row["theorem"]), "evidence": words}
        row["is_false"] = row["refuted"] or row["theorem"] in audited
    equilibria = folder / "analyses" / "equilibria.csv"
    listed = single and "equilibria" in study.analyses
    thresholds = model.with_thresholds(study.values) if not swept else {}
    boundaries = read_table(folder / "boundaries.csv")
    return {
        "study": study,
        "formulas": formulas(model),
        "stratonovich": model.file.calculus == "stratonovich",
        "fixed": [(mathml(symbol(k)), v) for k, v in study.values.items() if k not in swept],
        "thresholds": [
            (mathml(symbol(k)), float(thresholds[k])) for k in model.thresholds if thresholds
        ],
        "theorems": overview,
        "audit": _audit(folder, study, audited) if study.audit else None,
        "point": _point_table(folder, study) if single else [],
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
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def render_audit_page(folder: Path, study: Study, drawn: Mapping[str, Path]) -> str:
    parts = {"audit": _audit(folder, study, drawn), "formulas": formulas(study.model)}
    return _template("audit_page.html.jinja").render(study=study, **parts)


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
    return _template("page.html.jinja").render(
        sections=sections,
        command=f"ecoepi run {shlex.quote(study_file)}",
        version=importlib.metadata.version("ecoepi"),
    )
