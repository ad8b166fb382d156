"""Write a study's audit: its tables, its account and its counterexamples."""

import json

from ecoepi.io.files import file_stems, write_text
from ecoepi.io.tables import write_table
from ecoepi.theorems.audit.account import account, claimed_and_found, point_table, verdict_table
from ecoepi.theorems.audit.audit import audit
from ecoepi.workflow.counterexamples import write_counterexample
from ecoepi.workflow.job import Job
from ecoepi.workflow.outputs import AUDIT_MODEL_FILE


def write_audit(job: Job) -> None:
    with job.executor(main_work=True) as executor:
        outcomes = audit(job.study, executor.records)
    files, stems = {}, file_stems(list(job.study.model.theorems))
    for outcome in outcomes:
        if example := outcome.counterexample:
            name = outcome.case.name
            remark = f"A counterexample to {job.study.model.title_of(name)}. "
            remark += claimed_and_found(outcome)
            own = f"audit_{stems[name]}", example.study, AUDIT_MODEL_FILE, remark
            files[name] = write_counterexample(job, *own)
    found = account(outcomes, files)
    write_table(job.staging / "audit.csv", [verdict_table(outcomes)])
    write_table(job.staging / "audit_points.csv", map(point_table, outcomes))
    write_text(job.staging / "audit.json", json.dumps(found, indent=1, ensure_ascii=False) + "\n")
    job.warnings += found["warnings"]
    for name, own in found["theorems"].items():
        path = (job.folder / files.get(name, "")).as_posix()
        runs = f" {path} runs a counterexample." if name in files else ""
        job.notes.append(f"in the audit, {name} {own['summary']}{runs}")
