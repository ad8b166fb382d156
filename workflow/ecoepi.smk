# There is a rule for each that the table in ecoepi/pipeline/stages.py names.
# `snakemake --list-rules` shows their stages, and the keys that they use.
import re
import sys

from ecoepi.pipeline.stages import REPORT, STAGES_BY_RULE, is_folder
from ecoepi.workflow.plan import Plan

plan = Plan(workflow)
ECOEPI_RESULTS = plan.outputs()


def ecoepi_output(rule, name):
    """An output that Snakemake leaves in place. `snakemake --report` shows the short ones."""
    path = plan.path(rule, name)
    path = update(directory(path) if is_folder(name) or name.endswith(".zarr") else path)
    category = "Overview" if rule == REPORT.rule else "{study}"
    if name == "figures":
        return report(path, patterns=["{name}.png"], category=category)
    is_long = name in ("summary.csv", "theorems.csv", "audit_points.csv")
    if name.endswith((".csv", ".html")) and not is_long:
        return report(path, category=category)
    return path


report: "report/workflow.rst"


wildcard_constraints:
    study="|".join(map(re.escape, plan.snapshot.data)),


for ecoepi_rule, ecoepi_stages in STAGES_BY_RULE.items():

    rule:
        name:
            ecoepi_rule
        input:
            plan.inputs(ecoepi_rule),
        output:
            [ecoepi_output(ecoepi_rule, name) for stage in ecoepi_stages for name in stage.outputs],
            plan.flag(ecoepi_rule),
        threads: plan.resources.threads(ecoepi_rule)
        resources:
            **plan.resources.on_slurm(ecoepi_rule),
        params:
            **plan.params(ecoepi_rule),
            study=lambda wildcards: wildcards.get("study", ""),
        shell:
            "{sys.executable:q} -P -m ecoepi.workflow {rule} {threads} {params.study:q}"

    workflow.get_rule(ecoepi_rule).docstring = plan.description(ecoepi_rule)


onstart:
    plan.announce_jobs()


onsuccess:
    plan.conclude_unless_watched()
