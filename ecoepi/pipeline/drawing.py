"""The stages that draw: a study's figures, its audit's, and the report."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import matplotlib

from ecoepi.execution.pools import Task
from ecoepi.execution.work import Work
from ecoepi.figures.audit import audit_drawings, audit_figure_names
from ecoepi.figures.catalogue import study_drawings
from ecoepi.figures.drawings import Drawing, save
from ecoepi.pipeline.manifest import Condition, Manifest, content_of, digest, messages_in
from ecoepi.pipeline.publishing import Staging, withdraw_unwanted
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.pipeline.stages import maker_of
from ecoepi.report.page import render_audit_page, render_page
from ecoepi.study.study import Study

FORMATS = {".png", ".pdf"}


def draw_figures(work: Work) -> None:
    _draw(work, study_drawings(work.study))


def draw_audit(work: Work) -> None:
    folder = _draw(work, list(audit_drawings(work.study, work.inputs)))
    drawn = {k: folder / f"{name}.png" for k, name in audit_figure_names(work.study).items()}
    work.outputs.write_text("audit.html", render_audit_page(work.folder, work.study, drawn))


def write_report(snapshot: Snapshot, staging: Staging) -> None:
    results, studies = snapshot.results, {name: snapshot.study(name) for name in snapshot.data}
    messages, drawn, audited = {}, {}, {}
    for name, study in studies.items():
        withdraw_unwanted(folder := results / name, study)
        messages[name] = {kind: messages_in(folder, kind) for kind in ("warnings", "notes")}
        drawn[name] = Manifest.read(folder, "draw_figures").items
        audited[name] = _audit_figures(folder, study)
    page = render_page(results, studies, messages, drawn, audited, snapshot.study_file)
    staging.write_text("report.html", page)


def _audit_figures(folder: Path, study: Study) -> dict[str, Path]:
    """Find each theorem's figure. Where the user has edited one, ecoepi's has a longer name."""
    items = Manifest.read(folder, "draw_audit").items
    drawn = {name.partition(".")[0]: folder / name for name in items if name.endswith(".png")}
    stems = {theorem: f"figures/{name}" for theorem, name in audit_figure_names(study).items()}
    return {theorem: drawn[stem] for theorem, stem in stems.items() if stem in drawn}


def _draw(work: Work, drawings: Sequence[Drawing]) -> Path:
    """Draw side by side the figures that an edit has changed. Returns the folder of them all."""
    staging = work.outputs
    assert isinstance(staging, Staging)
    (folder := staging.folder / "figures").mkdir(exist_ok=True)
    tasks = []
    for drawing in drawings:
        staging.figures[drawing.name] = shown = _digest_of(work, drawing)
        is_same = staging.manifest.figures.get(drawing.name) == shown
        if not (is_same and _reuse(staging.manifest, drawing.name, folder)):
            tasks.append(Task(save, (drawing, work.study, work.folder, folder), None))
    for count, _ in enumerate(work.executor.side_by_side(len(tasks))(tasks), 1):
        work.executor.watcher.reach(count / len(tasks))
    return folder


def _digest_of(work: Work, drawing: Drawing) -> str:
    """Hash all that a figure depends on."""
    model, settings = work.study.as_data().values()
    settings["analyses"] = (
        "noise_free" in work.study.analyses
    )  # the others are figures of their own
    if not drawing.titled:
        del model["title"], model["source"]
    if not drawing.has_claims:
        model["theorems"] = [(name, entry["when"]) for name, entry in model["theorems"].items()]
    versions = maker_of("figures").version, matplotlib.__version__
    return digest([model, settings, content_of(work.folder, drawing.reads), versions])


def _reuse(manifest: Manifest, name: str, folder: Path) -> bool:
    """Copy the last run's files, if they are still as they were written."""
    items = (item for item in manifest.items if item.partition(".")[0] == f"figures/{name}")
    whole = {
        Path(item).suffix: item for item in items if manifest.condition(item) == Condition.WHOLE
    }
    if whole.keys() != FORMATS:
        return False
    for suffix, item in whole.items():
        shutil.copy2(manifest.folder / item, folder / f"{name}{suffix}")
    return True
