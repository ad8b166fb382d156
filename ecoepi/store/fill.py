"""Compute what the cache lacks."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.cluster.forks import CAN_FORK, forked_pool
from ecoepi.cluster.pools import Pool, Task, serial_pool
from ecoepi.cluster.progress import Watcher, progress
from ecoepi.errors import RunError
from ecoepi.files.atomic import write_text
from ecoepi.runs.batches import LARGEST_BATCH, Need, batches, usual_steps
from ecoepi.runs.steps import Steps, trial_need
from ecoepi.store.cache import Holdings, compute_pack
from ecoepi.store.ensemble import ensemble_needs, trial_needs
from ecoepi.study.grid import SLAB_POINTS
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study import Study

log = logging.getLogger(__name__)

# Path-steps that one core does in about the time a local cluster takes to start.
CLUSTER_WORTHY = 5 * 10**8
# Forked workers start in a hundredth of that time, so they pay from FORK_WORTHY path-steps. They
# are used where the system has them, up to LONG_WORK, beyond which Dask's start does not count.
FORK_WORTHY, LONG_WORK = 2 * 10**7, 3 * 10**10
# From this many bytes, records are checked, stored and reduced by the workers. Less is not worth
# it, since the workers must first import more libraries.
SHARED_BYTES = 10**9
WORKER_BYTES, SLAB_TASK_BYTES = 500 * 10**6, 300 * 10**6  # the memory that this takes
ARRIVAL_SECONDS = 120  # twice as long as NFS remembers a folder by default


@dataclass
class Filler(ExitStack):
    """Computes the records that the cache lacks.

    It starts a cluster when it first has enough to do, and keeps the cluster until it is closed.
    """

    cache: Path
    settings: ClusterEntry = field(default_factory=ClusterEntry)
    cores: int = 1
    slurm: bool = False
    eager: bool = False  # whether to use Slurm or a given scheduler however little there is to do
    watcher: Watcher = lambda asked, done: None
    # Names the packs that were found whole earlier in this run, by any of the study's rules.
    checked_file: Path | None = None
    pool: Pool | None = None
    seconds: float = 0.0  # spent computing

    def __post_init__(self) -> None:
        super().__init__()
        self.checked: set[str] = set()
        if file := self.checked_file:
            with suppress(OSError):
                self.checked.update(file.read_text(encoding="utf-8").split())
            self.callback(self._save_checked, file, len(self.checked))

    def _save_checked(self, file: Path, known: int) -> None:
        if len(self.checked) > known:
            with suppress(OSError):
                write_text(file, "\n".join(self.checked))

    @property
    def is_remote(self) -> bool:
        return self.slurm or bool(self.settings.scheduler)

    def start_cluster(self, steps: int = 0) -> Pool:
        """The pool of workers. If there is none yet, one is started to suit `steps` path-steps."""
        if self.pool is None and CAN_FORK and not self.is_remote and steps < LONG_WORK:
            self.pool = self.enter_context(forked_pool(self.cores))
            log.info("Started %d workers.", self.cores)
        elif self.pool is None:
            from ecoepi.cluster.clusters import open_pool

            self.pool = self.enter_context(open_pool(self.settings, self.cores, self.slurm))
        return self.pool

    def is_worth_sharing(self, steps: int) -> bool:
        if self.is_remote:
            return self.eager or steps >= CLUSTER_WORTHY
        return self.cores > 1 and steps >= (FORK_WORTHY if CAN_FORK else CLUSTER_WORTHY)

    def side_by_side(self, tasks: int) -> Pool:
        """A pool for a few short tasks that need this machine's libraries, as figures do."""
        cores = min(self.cores, tasks)
        return self.enter_context(forked_pool(cores)) if CAN_FORK and cores > 1 else serial_pool

    def pool_for(self, size: int) -> Pool:
        """A pool for work on that many bytes of finished records."""
        return self.start_cluster() if size >= SHARED_BYTES and self.can_share() else serial_pool

    def can_share(self) -> bool:
        from dask.utils import parse_bytes

        if self.slurm and not self.settings.scheduler:
            needed = WORKER_BYTES + SLAB_TASK_BYTES * self.settings.worker_cores
            return parse_bytes(self.settings.worker_memory) >= needed
        return self.cores > 1 or bool(self.settings.scheduler)

    def survey(self, need: Need) -> Holdings:
        return Holdings(self.cache, need, self.checked).scan(_discard)

    def records(self, needs: Sequence[Need]) -> list[np.ndarray]:
        """All the records of some small needs, over (point, path)."""
        self.fill(held := list(map(self.survey, needs)))
        return [holdings.read(np.arange(len(holdings.need.points))) for holdings in held]

    def fill(self, needs: Sequence[Holdings]) -> None:
        for _ in range(3):
            if not (lacking := [holdings for holdings in needs if holdings.missing_records()]):
                return
            for holdings in lacking:  # so that NFS never remembers the folder as missing
                holdings.folder.mkdir(parents=True, exist_ok=True)
            self.compute(lacking)
            if not self.collect(lacking):
                break
        if any(holdings.missing_records() for holdings in needs):
            raise RunError(
                f"What the workers write to {self.cache} does not arrive there whole. "
                "They must share that folder with this machine, under the same path."
            )

    def collect(self, needs: Sequence[Holdings]) -> bool:
        """Look for what was just computed. Returns False if computing it again would not help.

        A shared file system may take a minute to show what another machine wrote.
        """
        damaged: list[Path] = []
        elsewhere = self.pool is not None and self.is_remote
        deadline, pause = time.monotonic() + ARRIVAL_SECONDS * elsewhere, 0.5
        while True:
            for holdings in needs:
                if elsewhere:
                    holdings.scan(damaged.append, self.pool_for(holdings.need.bytes))
                else:  # no checksums: this machine wrote the packs, and would only read its memory
                    self.checked.update(pack.label for pack in holdings.scan(None).packs)
            needs = [holdings for holdings in needs if holdings.missing_records()]
            if damaged or not needs or time.monotonic() >= deadline:
                break
            if pause == 4:
                log.info("Waiting for the workers' files to appear in %s.", self.cache)
            time.sleep(min(pause := 2 * pause, 10))
        for path in damaged:
            _discard(path)
        return bool(damaged) or not elsewhere

    def compute(self, lacking: Sequence[Holdings]) -> None:
        total = sum(holdings.missing_records() * holdings.need.run.cost for holdings in lacking)
        # Compile in this process first, so that the workers find the machine code ready.
        for holdings in lacking:
            holdings.need.run.stepper.compile_for(holdings.need.points[np.arange(1)])
        if self.is_worth_sharing(total):
            self.start_cluster(total)
        started = time.monotonic()
        with progress(total, self.watcher) as advance:
            for cost, _ in (self.pool or serial_pool)(self.tasks(lacking, total)):
                advance(cost)
        self.seconds += time.monotonic() - started

    def tasks(self, lacking: Sequence[Holdings], total: int) -> Iterator[Task]:
        """Yield the tasks that compute the missing records, each tagged with its path-steps.

        The costliest records go first, and a small amount of work is cut into finer tasks, so that
        no core is left with a long task while the others wait.
        """
        shared = self.pool and not self.is_remote
        most = max(total // (2 * self.cores), FORK_WORTHY // 2) if shared else None
        for holdings in sorted(lacking, key=lambda own: -own.need.run.cost):
            need = holdings.need
            for lacking_points, lacking_paths in holdings.missing():
                steps = self.settings.batch_steps or min(usual_steps(need), most or LARGEST_BATCH)
                for index, paths in batches(need, lacking_points, lacking_paths, steps):
                    args = self.cache, need.run, need.points[index], paths
                    yield Task(compute_pack, args, len(index) * len(paths) * need.run.cost)


def _discard(path: Path) -> None:
    log.info("The cache file %s is damaged, and will be computed again.", path.name)
    path.unlink(missing_ok=True)


def cached_steps(study: Study, survey: Callable[[Need], Holdings]) -> Steps:
    """The points' steps as far as the cache knows them. The others count as the longest."""
    halvings = np.zeros(len(study.grid), int)
    if study.chooses_dt:
        trials = survey(trial_need(study, study.grid))
        for _, index in study.grid.slabs(SLAB_POINTS):
            known = index[trials.has(index)]
            halvings[known] = trials.read(known)["halvings"][:, 0]
    return Steps(halvings)


def cached_ensemble(study: Study, survey: Callable[[Need], Holdings]) -> tuple[int, list[Holdings]]:
    """How many of the ensemble's paths the cache lacks, and what it holds of every run."""
    steps, needs = cached_steps(study, survey), ensemble_needs(study)
    held = {key: list(map(survey, steps.split(need))) for key, need in needs.items()}
    lacking = sum(own.missing_records() for own in held["ensemble"])
    return lacking, [*chain(*held.values()), *map(survey, trial_needs(study))]


def disk_needed(needs: Sequence[Holdings]) -> int:
    """The bytes of disk for the records that the cache lacks, and for the store."""
    return sum(h.missing_records() * h.need.run.dtype.itemsize + h.need.bytes for h in needs)


def disk_problem(size: int, results: Path) -> str | None:
    existing = next(folder for folder in (results, *results.absolute().parents) if folder.exists())
    free = shutil.disk_usage(existing).free
    if size <= max(free, limits.UNCHECKED_DISK_BYTES):
        return None
    return (
        f"needs about {size / 1e9:,.0f} GB of disk, and {results} has {free / 1e9:,.0f} GB free. "
        "Use fewer points, paths or keep_paths, or put results on a larger disk."
    )
