"""One function for each rule. Each imports only what it needs, as a rule may be a new process."""

import json
import logging
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi.errors import RunError
from ecoepi.io.files import file_stems, remove, write_text
from ecoepi.io.locks import waiting_lock
from ecoepi.io.tables import write_plain_table, write_table
from ecoepi.study.standalone import MODEL_FILE
from ecoepi.study.study import Study
from ecoepi.workflow.counterexamples import write_counterexample
from ecoepi.workflow.job import Job
from ecoepi.workflow.ledger import Ledger
from ecoepi.workflow.locking import refuse_if_lost
from ecoepi.workflow.outputs import clear_outdated, publish, withdraw
from ecoepi.workflow.snapshot import has_rule
from ecoepi.workflow.stamps import STUDY_RULES, drawn_from, flag_path, stamp_path, study_messages

log = logging.getLogger(__name__)


def simulate(job: Job) -> None:
    from ecoepi.ensemble.diagnostics import diagnostic_warnings
    from ecoepi.ensemble.steps import Steps
    from ecoepi.execution.executor import disk_needed, disk_problem
    from ecoepi.model.reader.load import model_warnings
    from ecoepi.persistence.refinement import settled_findings
    from ecoepi.stores import ensemble
    from ecoepi.stores.assembly import assemble
    from ecoepi.stores.ensemble import cached_ensemble

    study, started = job.study, time.monotonic()
    with job.executor(main_work=True) as executor:
        if problem := disk_problem(
            disk_needed(cached_ensemble(study, executor.survey)[1]), job.results
        ):
            raise RunError(f"The study {problem}")
        steps = Steps.of(study, study.grid, executor.records)
        requests = ensemble.ensemble_requests(study)
        held = {
            key: list(map(executor.survey, steps.split(request)))
            for key, request in requests.items()
        }
        trials = list(map(executor.survey, ensemble.trial_requests(study)))
        computed = sum(own.missing_records() for own in held["ensemble"])
        path_steps = sum(own.missing_records() * own.request.run.cost for own in held["ensemble"])
        reused = len(study.grid) * study.paths - computed
        log.info("%s paths to compute, %s in the cache.", f"{computed:,}", f"{reused:,}")
        executor.fill([*chain(*held.values()), *trials])
        findings = settled_findings(study, study.grid, executor.records)
        pool = executor.pool_for(ensemble.ensemble_bytes(study))
        diagnostics = assemble(
            job.staging / "ensemble.zarr", study, steps, held, trials, findings, pool
        )
    job.warnings += model_warnings(study.model) + diagnostic_warnings(study, diagnostics)
    run = {
        "paths_computed": computed,
        "paths_reused": reused,
        "seconds": round(time.monotonic() - started, 3),
        "compute_seconds": round(executor.seconds, 3),
        "path_steps_per_second": round(path_steps / executor.seconds) if computed else 0,
        "cluster_started": executor.pool is not None,
    }
    write_text(job.staging / "run.json", json.dumps(run, indent=2) + "\n")


def summarize(job: Job) -> None:
    from ecoepi.stores.ensemble import ensemble_bytes
    from ecoepi.stores.remarks import fates_in_words, summary_notes, summary_warnings
    from ecoepi.stores.summary import summary_columns, summary_parts
    from ecoepi.stores.zarr_files import ByPoint, new_store, open_store, refuse_damaged
    from ecoepi.study.coordinates import grid_coordinates

    study, ensemble, path = job.study, job.open("ensemble.zarr"), job.staging / "summary.zarr"
    refuse_damaged(ensemble)
    with (
        job.executor() as executor,
        new_store(path, study.grid, grid_coordinates(study), ensemble.attrs) as store,
    ):

        def tables() -> Iterator[dict[str, np.ndarray]]:
            pool = executor.pool_for(ensemble_bytes(study))
            for region, index, arrays in summary_parts(study, ensemble, pool):
                store.write(region, arrays)
                yield summary_columns(study, index, arrays)

        write_plain_table(job.staging / "summary.csv", tables())
    summary = ByPoint(open_store(path), study.grid.dims)
    job.warnings += summary_warnings(study, summary)
    job.findings += fates_in_words(study, summary)
    job.notes += summary_notes(study, summary)


def locate_boundaries(job: Job) -> None:
    if not job.study.axes:  # there is no edge to cross, so a second of imports is saved
        write_text(job.staging / "boundaries.csv", "species,axis,low,high\n")
        return
    from ecoepi.persistence.boundaries import find_boundaries

    with job.executor() as executor:
        table = find_boundaries(job.study, job.summary(), executor.records)
    write_table(job.staging / "boundaries.csv", [table])


def check_step(job: Job) -> None:
    from ecoepi.ensemble.steps import StepCheck

    check = StepCheck(job.study)
    with job.executor() as executor:
        write_table(job.staging / "step_check.csv", check.tables(executor.records))
    job.warnings += check.warnings()


def judge_theorems(job: Job) -> None:
    from ecoepi.theorems.tally import Tally

    tally = Tally(job.study)
    with job.executor() as executor:
        tables = tally.tables(job.open("summary.zarr"), executor.records)
        write_table(job.staging / "theorems.csv", tables)
    write_table(job.staging / "theorem_overview.csv", [overview := tally.overview()])
    job.findings += tally.findings()
    job.warnings += tally.warnings()
    (job.staging / "counterexamples").mkdir()
    refuted = overview[overview["refuted"] > 0]
    stems = file_stems(list(refuted["theorem"]))
    for row in refuted.itertuples():
        study = tally.counterexample(row.theorem)
        file = write_counterexample(job, f"against_{stems[row.theorem]}", study, MODEL_FILE)
        job.notes.append(
            f"{row.theorem} is refuted at {row.refuted} of the {row.applies} points where it "
            f"applies. {(job.folder / file).as_posix()} runs the clearest."
        )


def rank_sensitivities(job: Job) -> None:
    from ecoepi.ensemble.sensitivity import sensitivities

    table, job.warnings = sensitivities(job.study, job.summary())
    write_table(job.staging / "sensitivity.csv", [table])


def analyse(job: Job) -> None:
    from ecoepi.workflow.analyses import write_analyses

    (folder := job.staging / "analyses").mkdir()
    write_analyses(job, folder)


def audit_theorems(job: Job) -> None:
    from ecoepi.workflow.auditing import write_audit

    write_audit(job)


def draw_audit(job: Job) -> None:
    from ecoepi.figures.audit import audit_drawings, audit_figure_names
    from ecoepi.report.page import render_audit_page
    from ecoepi.stores.outputs import InFolder
    from ecoepi.workflow.drawing import draw

    folder = draw(job, list(audit_drawings(job.study, InFolder(job.folder))))
    drawn = {k: folder / f"{name}.png" for k, name in audit_figure_names(job.study).items()}
    write_text(job.staging / "audit.html", render_audit_page(job.folder, job.study, drawn))


def draw_figures(job: Job) -> None:
    from ecoepi.figures.catalogue import study_drawings
    from ecoepi.workflow.drawing import draw

    draw(job, study_drawings(job.study))


def write_report(job: Job) -> None:
    from ecoepi.report.page import render_page

    studies = {name: Study.from_data(data) for name, data in job.data["studies"].items()}
    for name, study in studies.items():
        for rule in (rule for rule in STUDY_RULES if not has_rule(study, rule)):
            withdraw(Ledger.read(job.results / name, rule))
    messages = {
        name: {kind: study_messages(job.results / name, kind) for kind in ("warnings", "notes")}
        for name in studies
    }
    drawn = {name: Ledger.read(job.results / name, "draw_figures").items for name in studies}
    audited = {name: _audit_figures(job.results / name, own) for name, own in studies.items()}
    page = render_page(job.results, studies, messages, drawn, audited, job.data["study_file"])
    write_text(job.staging / "report.html", page)


def _audit_figures(folder: Path, study: Study) -> dict[str, Path]:
    """Find each theorem's figure. Where the user has edited one, ecoepi's has a longer name."""
    from ecoepi.figures.audit import audit_figure_names

    items = Ledger.read(folder, "draw_audit").items
    drawn = {name.partition(".")[0]: folder / name for name in items if name.endswith(".png")}
    stems = {theorem: f"figures/{name}" for theorem, name in audit_figure_names(study).items()}
    return {theorem: drawn[stem] for theorem, stem in stems.items() if stem in drawn}


RULES = (
    simulate,
    summarize,
    locate_boundaries,
    check_step,
    judge_theorems,
    rank_sensitivities,
    analyse,
    audit_theorems,
    draw_audit,
    draw_figures,
    write_report,
)


def run_rule(job: Job) -> None:
    rule = job.rule
    stamp = stamp_path(job.results, rule, job.name)
    # A job can outlive a killed Snakemake. Its successor waits, and then finds the work cached.
    with waiting_lock(job.results / ".workflow" / f"{job.name}.{rule}.lock"):
        refuse_if_lost(job.results)
        clear_outdated(job.ledger)
        try:
            job.staging.mkdir(parents=True)
            {function.__name__: function for function in RULES}[rule](job)
            refuse_if_lost(job.results)
            kept = publish(job.ledger, job.staging)
        finally:
            remove(job.staging)
        for action in job.afterwards:
            action()
        for text in job.findings + job.warnings + job.notes + kept:
            log.warning("%s", text)
        done: dict[str, Any] = {"settings": job.settings.name, "items": job.ledger.items}
        done["ensemble"] = job.data.get("ensemble", job.settings.name)
        if rule in ("judge_theorems", "draw_figures"):
            # With these, `open_results` can draw from a study's folder wherever it is copied.
            done["study"] = drawn_from(job.data["studies"][job.name])
        messages = {k: getattr(job, k) for k in ("findings", "warnings", "notes")} | {"kept": kept}
        write_text(stamp, json.dumps(done | messages))
        flag_path(job.results, rule, job.name).touch()
