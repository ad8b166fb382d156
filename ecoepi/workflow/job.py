"""What one rule is given, and how it reads the results."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import Executor
from ecoepi.io.files import unfinished_in
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study import Study
from ecoepi.workflow.ledger import Ledger
from ecoepi.workflow.status import Status, run_folder

if TYPE_CHECKING:
    import xarray as xr


class Job:
    def __init__(self, rule: str, settings: Path, cores: int, cluster: Mapping[str, Any]) -> None:
        self.rule, self.settings, self.cores, self.cluster = rule, settings, cores, cluster
        self.data = json.loads(settings.read_text(encoding="utf-8"))
        self.name = "" if "study_file" in self.data else next(iter(self.data["studies"]))
        self.results = settings.parent.parent
        self.folder = self.results / self.name
        self.staging = unfinished_in(self.folder)  # where the rule writes
        self.status = Status.of(self.results, rule, self.name)
        self.findings: list[str] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.afterwards: list[Callable[[], None]] = []  # called once the outputs are in place

    @cached_property
    def study(self) -> Study:
        return Study.from_data(self.data["studies"][self.name])

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger.read(self.folder, self.rule)

    def executor(self, main_work: bool = False) -> Executor:
        """The Filler with which this rule computes records.

        With `main_work`, it uses Slurm or a given scheduler however little there is to do.
        """
        settings = ClusterEntry.model_validate(self.cluster.get("settings", {}))
        slurm, shared = self.cluster.get("slurm", False), self.cluster.get("shared_cores")
        cores = shared if shared and self.cores == shared // 2 else self.cores
        if slurm and not settings.max_jobs:  # this job has a worker's cores, and does the work
            slurm, cores = False, settings.worker_cores
        checked = run_folder(self.results) / f"{self.name}.checked"
        own: Any = {"eager": main_work, "watcher": self.status.count, "checked_file": checked}
        return Executor(cache_folder(self.results), settings, cores, slurm, **own)

    def open(self, store: str) -> "xr.Dataset":
        from ecoepi.stores.zarr_files import open_store

        return open_store(self.folder / store)

    def summary(self) -> Mapping[str, np.ndarray]:
        from ecoepi.stores.zarr_files import ByPoint

        return ByPoint(self.open("summary.zarr"), self.study.grid.dims)
