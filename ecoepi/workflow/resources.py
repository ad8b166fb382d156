"""The cores, memory and time that each rule asks Snakemake for."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dask.system import cpu_count

from ecoepi.ensemble.runs import Ensemble
from ecoepi.execution.pools import CAN_FORK
from ecoepi.execution.workers import LONG_WORK
from ecoepi.pipeline.snapshot import Snapshot, Target
from ecoepi.study.schema import seconds
from ecoepi.workflow.run_files import RunFiles


@dataclass(frozen=True)
class Resources:
    workflow: Any
    snapshot: Snapshot
    ran_out: Counter[tuple[str, str, str]]  # see RuleJobs

    @property
    def is_local(self) -> bool:
        """While Snakemake reads the rules it has yet to choose its executor, and says yes."""
        return bool(self.workflow.is_main_process and self.workflow.local_exec)

    @cached_property
    def overlaps(self) -> bool:
        """Whether two rules run at a time, each with workers for all the cores.

        One then fills the cores that the other leaves idle between its rounds. That is only for a
        run that has the whole machine, and for short studies that could not share their paths.
        """
        snapshot, names = self.snapshot, list(self.snapshot.data)
        if not (CAN_FORK and self.is_local and len(names) > 1) or snapshot.cluster.scheduler:
            return False
        cores = self.workflow.resource_settings.cores or 1
        distinct = len({Ensemble.of(snapshot.study(name)).digest for name in names}) == len(names)
        short = all(snapshot.targets(name)[0].cost.steps < LONG_WORK for name in names)
        return cores >= cpu_count() > 1 and distinct and short

    def targets(self, rule: str, wildcards: Any) -> list[Target]:
        targets = self.snapshot.targets(wildcards.get("study", ""))
        return [target for target in targets if target.stage.rule == rule]

    def threads(self, rule: str) -> Callable[[Any], int]:
        def threads(wildcards: Any) -> int:
            costs = [target.cost for target in self.targets(rule, wildcards)]
            draws = CAN_FORK and any(cost.figures > 1 for cost in costs)
            computes = not self.snapshot.cluster.scheduler and any(
                cost.may_need_workers for cost in costs
            )
            is_wide = self.is_local and (draws or computes)
            return self.workflow.cores // (1 + self.overlaps) if is_wide else 1

        return threads

    def on_slurm(self, rule: str) -> dict[str, Any]:
        """The resources of a rule's Slurm job, in the form that Snakemake takes.

        Memory and time double each time that they run out.
        """
        cluster = self.snapshot.cluster

        def points(wildcards: Any) -> int:
            return len(self.snapshot.study(wildcards.study).grid) if wildcards.get("study") else 0

        def clusters(wildcards: Any) -> int:
            """Snakemake asks again just before it submits, when an earlier job may have done it."""
            run = RunFiles(str(self.snapshot.results))
            targets = self.targets(rule, wildcards)
            left = [one.cost for one in targets if not run.progress(one).read().is_finished]
            return int(any(cost.is_main_work or cost.may_need_workers for cost in left))

        def doubled(wildcards: Any, resource: str) -> int:
            return int(2 ** self.ran_out[rule, wildcards.get("study", ""), resource])

        def runtime(wildcards: Any) -> int:
            waits = math.ceil(seconds(cluster.study_walltime) / 60)
            first = waits if clusters(wildcards) else 10 + points(wildcards) // 10_000
            return first * doubled(wildcards, "time")

        def works_itself(wildcards: Any) -> bool:
            return not cluster.max_jobs and not cluster.scheduler and bool(clusters(wildcards))

        def memory(wildcards: Any) -> int:
            workers = 0
            if works_itself(wildcards):
                from dask.utils import parse_bytes

                workers = parse_bytes(cluster.worker_memory) // 10**6
            return (1500 + points(wildcards) // 300 + workers) * doubled(wildcards, "memory")

        def cores(wildcards: Any) -> int:
            return cluster.worker_cores if works_itself(wildcards) else 1

        site = {
            "slurm_account": cluster.account,
            "slurm_partition": cluster.partition,
            "qos": cluster.qos,
            "cpus_per_task": not cluster.max_jobs and cores,
        }
        limits = {"mem_mb": memory, "runtime": runtime, "dask_clusters": clusters}
        return {key: value for key, value in site.items() if value} | limits
