"""The table of a study's stages.

The Snakemake rules, `analyse`, `open_results`, `ecoepi prune`, the estimate of `ecoepi check` and
the progress bar all read it. Snakemake does so on every call, so the functions are only named here.
"""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

from ecoepi.pipeline import costs
from ecoepi.risk.risk_run import RISK_VERSION
from ecoepi.study.points import Sample
from ecoepi.study.study import Study

STORE = "ensemble.zarr"  # the output that holds the paths, which the cache then does not


def always(study: Study) -> bool:
    return True


@dataclass(frozen=True)
class Stage:
    name: str
    # The Snakemake rule that does it. A rule always makes all its outputs, so the stages of one
    # rule must apply to the same studies.
    rule: str
    function: str  # as module:name; it takes a `Work`
    outputs: tuple[str, ...]  # files, stores and folders, by their paths in the study's folder
    inputs: tuple[str, ...] = ()  # outputs of the stages before it
    # The keys of the study and its model that it is given, beyond those that decide the ensemble.
    keys: tuple[str, ...] = ()
    cost: Callable[[Study], costs.Cost] = lambda study: costs.Cost()
    applies: Callable[[Study], object] = always
    draws: bool = False  # `analyse` leaves such a stage out, and draws a figure when asked for it
    # Whether a job does it only once its workers have gone, as it has no work for them. So it is
    # with every stage that draws. No other stage of its rule may need its outputs.
    waits: bool = False
    # Raise this when the stage makes something else of the same inputs, so that it is done again.
    version: int = 1

    def load(self) -> Callable[..., None]:
        function: Callable[..., None] = pkgutil.resolve_name(self.function)
        return function


STAGES = (
    Stage(
        "simulate",
        rule="simulate",
        function="ecoepi.stores.assembly:simulate",
        outputs=(STORE, "run.json"),
        cost=costs.of_simulating,
    ),
    Stage(
        "estimate_events",
        rule="estimate_events",
        function="ecoepi.stores.events:estimate_events",
        inputs=("ensemble.zarr",),
        keys=("target", "time_unit"),
        outputs=("events.csv",),
        cost=costs.of_estimating_events,
        applies=lambda study: study.events,
    ),
    Stage(
        "estimate_risk",
        rule="estimate_risk",
        function="ecoepi.stores.risk:estimate_risk",
        inputs=("ensemble.zarr",),  # whose stage has chosen the steps
        keys=("risk",),
        outputs=("risk.zarr",),
        cost=costs.of_estimating_risk,
        applies=lambda study: study.risk,
        version=RISK_VERSION,
    ),
    Stage(
        "summarize",
        rule="summarize",
        function="ecoepi.stores.summary:write_summary",
        inputs=("ensemble.zarr", "risk.zarr"),
        keys=("risk",),
        outputs=("summary.zarr", "summary.csv"),
        cost=costs.of_summarizing,
        version=2,
    ),
    Stage(
        "describe_summary",
        rule="summarize",
        function="ecoepi.stores.remarks:describe_summary",
        inputs=("summary.zarr",),
        keys=("risk", "time_unit"),
        outputs=(),
        waits=True,
    ),
    Stage(
        "check_step",
        rule="summarize",
        function="ecoepi.ensemble.step_check:check_step",
        keys=("step_check",),
        outputs=("step_check.csv",),
        cost=costs.of_checking_the_step,
    ),
    Stage(
        "list_invasions",
        rule="judge",
        function="ecoepi.persistence.invasion_table:list_invasions",
        inputs=("summary.zarr",),
        outputs=("invasions.csv",),
        cost=costs.of_listing_invasions,
    ),
    Stage(
        "locate_boundaries",
        rule="judge",
        function="ecoepi.persistence.boundaries:locate_boundaries",
        inputs=("summary.zarr",),
        keys=("refine",),
        outputs=("boundaries.csv",),
        cost=costs.of_bisecting,
    ),
    Stage(
        "judge_theorems",
        rule="judge",
        function="ecoepi.theorems.tally:judge_theorems",
        inputs=("summary.zarr",),
        keys=("theorems",),
        outputs=("theorems.csv", "conclusions.csv", "theorem_overview.csv", "counterexamples"),
        cost=costs.of_judging,
    ),
    Stage(
        "rank_sensitivities",
        rule="rank_sensitivities",
        function="ecoepi.ensemble.sensitivity:rank_sensitivities",
        inputs=("summary.zarr",),
        outputs=("sensitivity.csv",),
        applies=lambda study: isinstance(study.design, Sample),
        waits=True,
    ),
    Stage(
        "analyse",
        rule="analyse",
        function="ecoepi.ensemble.analyses:analyse_points",
        keys=("analyses",),
        outputs=("analyses",),
        cost=costs.of_analysing,
        applies=lambda study: set(study.analyses) - {"thresholds"},
    ),
    Stage(
        "audit_theorems",
        rule="audit",
        function="ecoepi.theorems.audit.audit:audit_theorems",
        keys=("audit", "theorems", "requires", "scenarios", "labels"),
        outputs=("audit.csv", "audit_points.csv", "audit.json"),
        cost=costs.of_auditing,
        applies=lambda study: study.audit,
    ),
    Stage(
        "draw_audit",
        rule="audit",
        function="ecoepi.pipeline.drawing:draw_audit",
        inputs=("audit.json", "audit_points.csv"),
        keys=("audit", "theorems", "requires", "scenarios", "labels", "title", "source"),
        outputs=("audit.html",),
        cost=costs.of_drawing_the_audit,
        applies=lambda study: study.audit,
        draws=True,
    ),
    Stage(
        "draw_figures",
        rule="draw_figures",
        function="ecoepi.pipeline.drawing:draw_figures",
        inputs=(
            *("ensemble.zarr", "summary.zarr", "boundaries.csv", "theorems.csv"),
            *("theorem_overview.csv", "sensitivity.csv", "analyses", "risk.zarr", "events.csv"),
        ),
        keys=("theorems", "labels", "title", "analyses", "risk", "captions", "target", "time_unit"),
        outputs=("figures",),
        cost=costs.of_drawing,
        draws=True,
    ),
)
# This one stage is of all the studies together. Its function takes the `Snapshot` and `Staging`.
REPORT = Stage(
    "write_report",
    rule="write_report",
    function="ecoepi.pipeline.drawing:write_report",
    inputs=tuple(output for stage in STAGES for output in stage.outputs),
    keys=tuple(dict.fromkeys(key for stage in STAGES for key in stage.keys)),
    outputs=("report.html",),
    draws=True,
)
STAGES_BY_RULE = {
    rule: [stage for stage in (*STAGES, REPORT) if stage.rule == rule]
    for rule in dict.fromkeys(stage.rule for stage in (*STAGES, REPORT))
}
_MAKERS = {output: stage for stage in STAGES for output in stage.outputs}


def maker_of(output: str) -> Stage:
    """The stage that makes an output, or the folder that it is in."""
    return _MAKERS[output.partition("/")[0]]


def is_folder(output: str) -> bool:
    """Whether an output is a folder of files, among which the user may keep their own."""
    return "." not in output


def stages_of(study: Study) -> list[Stage]:
    return [stage for stage in STAGES if stage.applies(study)]
