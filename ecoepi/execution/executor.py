"""Compute the records that the cache lacks, and say how far that has come."""

import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.errors import RunError, duration
from ecoepi.execution.cache import CacheIndex, compute_pack
from ecoepi.execution.pools import CAN_FORK, Pool, Task, forked_pool, serial_pool
from ecoepi.execution.requests import LARGEST_BATCH, Records, Request, batches, usual_steps
from ecoepi.io.files import write_text
from ecoepi.study.schema import ClusterEntry

log = logging.getLogger(__name__)

# A watcher is called with the path-steps that were newly asked for, and those newly done.
Watcher = Callable[[int, int], None]


@contextmanager
def progress(total: int, watcher: Watcher) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done. The log gets a line now and then."""
    started = reported = time.monotonic()
    done = 0
    watcher(total, 0)

    def advance(amount: int) -> None:
        nonlocal done, reported
        watcher(0, amount)
        done, now = done + amount, time.monotonic()
        if done < total and now - reported > max(5, (now - started) / 20):
            reported, left = now, duration((now - started) * (total - done) / done)
            log.info(
                "[%-20s] %3d%%, %s left", "#" * (20 * done // total), 100 * done // total, left
            )

    yield advance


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
class Executor(ExitStack):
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
            from ecoepi.execution.clusters import open_pool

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

    def survey(self, request: Request) -> CacheIndex:
        return CacheIndex(self.cache, request, self.checked).scan(_discard)

    def records(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """All the records of some small needs, over (point, path)."""
        self.fill(held := list(map(self.survey, requests)))
        return [cached.read(np.arange(len(cached.request.points))) for cached in held]

    def fill(self, requests: Sequence[CacheIndex]) -> None:
        for _ in range(3):
            if not (lacking := [cached for cached in requests if cached.missing_records()]):
                return
            for cached in lacking:  # so that NFS never remembers the folder as missing
                cached.folder.mkdir(parents=True, exist_ok=True)
            self.compute(lacking)
            if not self.collect(lacking):
                break
        if any(cached.missing_records() for cached in requests):
            raise RunError(
                f"What the workers write to {self.cache} does not arrive there whole. "
                "They must share that folder with this machine, under the same path."
            )

    def collect(self, requests: Sequence[CacheIndex]) -> bool:
        """Look for what was just computed. Returns False if computing it again would not help.

        A shared file system may take a minute to show what another machine wrote.
        """
        damaged: list[Path] = []
        elsewhere = self.pool is not None and self.is_remote
        deadline, pause = time.monotonic() + ARRIVAL_SECONDS * elsewhere, 0.5
        while True:
            for cached in requests:
                if elsewhere:
                    cached.scan(damaged.append, self.pool_for(cached.request.bytes))
                else:  # no checksums: this machine wrote the packs, and would only read its memory
                    self.checked.update(pack.label for pack in cached.scan(None).packs)
            requests = [cached for cached in requests if cached.missing_records()]
            if damaged or not requests or time.monotonic() >= deadline:
                break
            if pause == 4:
                log.info("Waiting for the workers' files to appear in %s.", self.cache)
            time.sleep(min(pause := 2 * pause, 10))
        for path in damaged:
            _discard(path)
        return bool(damaged) or not elsewhere

    def compute(self, lacking: Sequence[CacheIndex]) -> None:
        total = sum(cached.missing_records() * cached.request.run.cost for cached in lacking)
        # Compile in this process first, so that the workers find the machine code ready.
        for cached in lacking:
            cached.request.run.stepper.compile_for(cached.request.points[np.arange(1)])
        if self.is_worth_sharing(total):
            self.start_cluster(total)
        started = time.monotonic()
        with progress(total, self.watcher) as advance:
            for cost, _ in (self.pool or serial_pool)(self.tasks(lacking, total)):
                advance(cost)
        self.seconds += time.monotonic() - started

    def tasks(self, lacking: Sequence[CacheIndex], total: int) -> Iterator[Task]:
        """Yield the tasks that compute the missing records, each tagged with its path-steps.

        The costliest records go first, and a small amount of work is cut into finer tasks, so that
        no core is left with a long task while the others wait.
        """
        shared = self.pool and not self.is_remote
        most = max(total // (2 * self.cores), FORK_WORTHY // 2) if shared else None
        for cached in sorted(lacking, key=lambda own: -own.request.run.cost):
            request = cached.request
            for lacking_points, lacking_paths in cached.missing():
                steps = self.settings.batch_steps or min(
                    usual_steps(request), most or LARGEST_BATCH
                )
                for index, paths in batches(request, lacking_points, lacking_paths, steps):
                    args = self.cache, request.run, request.points[index], paths
                    yield Task(compute_pack, args, len(index) * len(paths) * request.run.cost)


def _discard(path: Path) -> None:
    log.info("The cache file %s is damaged, and will be computed again.", path.name)
    path.unlink(missing_ok=True)


def disk_needed(requests: Sequence[CacheIndex]) -> int:
    """The bytes of disk for the records that the cache lacks, and for the store."""
    return sum(
        h.missing_records() * h.request.run.dtype.itemsize + h.request.bytes for h in requests
    )


def disk_problem(size: int, results: Path) -> str | None:
    existing = next(folder for folder in (results, *results.absolute().parents) if folder.exists())
    free = shutil.disk_usage(existing).free
    if size <= max(free, limits.UNCHECKED_DISK_BYTES):
        return None
    return (
        f"needs about {size / 1e9:,.0f} GB of disk, and {results} has {free / 1e9:,.0f} GB free. "
        "Use fewer points, paths or keep_paths, or put results on a larger disk."
    )


def compute(requests: Sequence[Request], pool: Pool = serial_pool) -> list[np.ndarray]:
    """Return the records of each need, over (point, path)."""
    records = [
        np.empty((len(request.points), request.paths), request.run.dtype) for request in requests
    ]
    tasks = (
        Task(request.run.compute, (request.points[index], paths), (own, index, paths))
        for request, own in zip(requests, records, strict=True)
        for index, paths in batches(request, np.arange(len(request.points)), range(request.paths))
    )
    for (own, index, paths), result in pool(tasks):
        own[index, paths.start : paths.stop] = result
    return records


def remembering(records: Records) -> Records:
    """Keep in memory what has been computed, and do not compute it again.

    The verdicts go over the rounds that the fates have run, as they do from the workflow's cache.
    Only runs with one record for a point are asked for twice, so no others are kept.
    """
    known: dict[tuple[str, int], dict[bytes, np.ndarray]] = defaultdict(dict)

    def remembered(requests: Sequence[Request]) -> list[np.ndarray]:
        if all(request.paths > 1 for request in requests):
            return records(requests)
        kept = [known[request.run.digest, request.paths] for request in requests]
        rows = [request.points[np.arange(len(request.points))] for request in requests]
        lacking = [
            replace(request, points=own[[row.tobytes() not in memory for row in own]])
            for request, own, memory in zip(requests, rows, kept, strict=True)
        ]
        due = [
            (request, memory)
            for request, memory in zip(lacking, kept, strict=True)
            if len(request.points)
        ]
        for (request, memory), new in zip(
            due, records([request for request, _ in due]), strict=True
        ):
            memory |= zip(
                map(np.ndarray.tobytes, request.points[np.arange(len(new))]), new, strict=True
            )
        found = [
            np.empty((len(request.points), request.paths), request.run.dtype)
            for request in requests
        ]
        for result, own, memory in zip(found, rows, kept, strict=True):
            for number, row in enumerate(own):
                result[number] = memory[row.tobytes()]
        return found

    return remembered
