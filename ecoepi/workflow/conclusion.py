"""The last lines of a run: each study's findings and warnings, and where the report is."""

import os
import sys

from ecoepi.workflow import AUDIT_VARIABLE, CONSOLE_VARIABLE
from ecoepi.workflow.plan import Plan
from ecoepi.workflow.stamps import flag_path, read_stamp, stamp_path, study_messages


def conclude_unless_watched(plan: Plan) -> None:
    """Print the last lines, if the run is plain Snakemake's.

    Under `ecoepi run` the console prints them instead, once its progress bar is gone.
    """
    if CONSOLE_VARIABLE not in os.environ:
        conclude(plan)


def conclude(plan: Plan) -> None:
    results, lines = plan.results, []
    for rule, name in plan.finished_rules():
        kept = read_stamp(stamp_path(results, rule, name)).get("kept", [])
        lines += [f"{name or results}: {text}" for text in kept]
    if AUDIT_VARIABLE not in os.environ:
        for name in plan.studies:
            for kind, label in (("findings", ""), ("notes", ""), ("warnings", "Warning: ")):
                lines += [f"{label}{name}: {text}" for text in study_messages(results / name, kind)]
        has_report = flag_path(results, "write_report", "").exists()
        lines.append(f"The results are in {results}." + f" Open {plan.report}" * has_report)
    for line in lines:
        print(line, file=sys.stderr)
