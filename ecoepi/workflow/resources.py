"""The cores, memory and time that each rule asks Snakemake for."""

import math
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ecoepi.ensemble.distribution import Distribution
from ecoepi.ensemble.runs import Ensemble
from ecoepi.execution.executor import CLUSTER_WORTHY, LONG_WORK, SHARED_BYTES
from ecoepi.execution.pools import CAN_FORK
from ecoepi.persistence.effort import CONFIRMATION, GROWTH, kinds_of_trial, most_faces, most_steps
from ecoepi.stores.ensemble import ensemble_bytes, ensemble_steps
from ecoepi.study.schema import seconds
from ecoepi.study.study import Study
from ecoepi.study.study_file import Project
from ecoepi.workflow.costs import expected_steps, figure_count


def may_start_cluster(rule: str, study: Study) -> bool:
    """Whether a rule may have enough to simulate, store or reduce that it starts a cluster.

    The estimate assumes one round at every point.
    """
    if rule == "audit_theorems":  # only its own runs can tell what it costs
        return True
    whole = ensemble_steps(study)
    first = most_steps(study, len(study.grid) * most_faces(study))[0]
    whole += first * (1 + GROWTH * bool(study.settle))
    run = Distribution.of(study)
    steps = {
        "simulate": whole,
        "locate_boundaries": whole * bool(study.refine),
        "judge_theorems": CONFIRMATION * first * kinds_of_trial(study),
        "check_step": expected_steps("check_step", study),
        "analyse": run.cost * len(study.grid) if run else 0,
    }.get(rule, 0)
    size = ensemble_bytes(study) if rule in ("simulate", "summarize") else 0
    return steps >= CLUSTER_WORTHY or size >= SHARED_BYTES


@dataclass(frozen=True)
class Resources:
    workflow: Any
    project: Project
    had_time: Counter[tuple[str, str]] = field(default_factory=Counter)  # see mend_slurm

    @cached_property
    def is_local(self) -> bool:
        return bool(self.workflow.is_main_process and self.workflow.local_exec)

    @cached_property
    def overlaps(self) -> bool:
        """Whether two rules run at a time, each with workers for all the cores.

        One then fills the cores that the other leaves idle between its rounds. That is only for a
        run that has the whole machine, and for short studies that could not share their paths.
        """
        studies = self.project.studies.values()
        if not (CAN_FORK and self.is_local and len(studies) > 1) or self.project.cluster.scheduler:
            return False
        cores = self.workflow.resource_settings.cores or 1
        distinct = len({Ensemble.of(study).digest for study in studies}) == len(studies)
        short = all(expected_steps("simulate", study) < LONG_WORK for study in studies)
        return cores >= len(os.sched_getaffinity(0)) > 1 and distinct and short

    def threads(self, rule: str) -> Callable[[Any], int]:
        def threads(wildcards: Any) -> int:
            study = self.project.studies[wildcards.study]
            if rule in ("draw_figures", "draw_audit"):
                wide = CAN_FORK and figure_count(rule, study) > 1
            else:
                wide = not self.project.cluster.scheduler and may_start_cluster(rule, study)
            return self.workflow.cores // (1 + self.overlaps) if self.is_local and wide else 1

        return threads

    def on_slurm(self, rule: str) -> dict[str, Any]:
        """The resources of a rule's Slurm job, in the form that Snakemake takes.

        Memory doubles with each attempt. Time does so only if it may have run out, since twice as
        much may be more than the partition allows.
        """
        cluster, studies = self.project.cluster, self.project.studies

        def points(wildcards: Any) -> int:
            return len(studies[wildcards.study].grid) if wildcards.get("study") else 0

        def clusters(wildcards: Any) -> int:
            large = wildcards.get("study") and may_start_cluster(rule, studies[wildcards.study])
            return int(rule == "simulate" or bool(large))

        def runtime(wildcards: Any, attempt: int) -> int:
            waits = math.ceil(seconds(cluster.study_walltime) / 60)
            first = waits if clusters(wildcards) else 10 + points(wildcards) // 10_000
            return first * 2 ** max(
                0, attempt - 1 - self.had_time[rule, wildcards.get("study", "")]
            )

        def works_itself(wildcards: Any) -> bool:
            return not cluster.max_jobs and not cluster.scheduler and bool(clusters(wildcards))

        def memory(wildcards: Any, attempt: int) -> int:
            workers = 0
            if works_itself(wildcards):
                from dask.utils import parse_bytes

                workers = parse_bytes(cluster.worker_memory) // 10**6
            return (1500 + points(wildcards) // 300 + workers) * 2 ** (attempt - 1)

        def cores(wildcards: Any) -> int:
            return cluster.worker_cores if works_itself(wildcards) else 1

        site = {
            "slurm_account": cluster.account,
            "slurm_partition": cluster.partition,
            "qos": cluster.qos,
            "cpus_per_task": not cluster.max_jobs and cores,
        }
        own = {"mem_mb": memory, "runtime": runtime, "dask_clusters": clusters}
        return {key: value for key, value in site.items() if value} | own
