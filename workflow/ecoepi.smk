import re
import sys

from snakemake.utils import min_version

from ecoepi.workflow.conclusion import conclude_unless_watched
from ecoepi.workflow.plan import Plan

min_version("9.27")

plan = Plan(workflow)
plan.export_cluster()
ECOEPI_RESULTS = plan.outputs()
RUN = "{sys.executable:q} -P -m ecoepi.workflow {rule} {params.settings:q} {threads}"


report: "report/workflow.rst"


wildcard_constraints:
    study="|".join(map(re.escape, plan.studies)),


include: "rules/simulate.smk"
include: "rules/analyse.smk"
include: "rules/audit.smk"
include: "rules/report.smk"


onsuccess:
    conclude_unless_watched(plan)
