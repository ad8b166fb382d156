"""Compute the records that the cache lacks, and say how far that has come."""

import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.errors import RunError, duration
from ecoepi.execution.cache import CacheIndex, Pack, compute_pack, held_pack, packs_in
from ecoepi.execution.pools import CAN_FORK, Pool, Task, forked_pool, serial_pool
from ecoepi.execution.requests import LARGEST_BATCH, Request, Run, batches, usual_steps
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
    # Names the packs that were found whole earlier in this run, by any of the study's stages.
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

    def stop_workers(self) -> None:
        self.close()
        self.pool = None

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

    def packs_of(self, run: Run) -> list[Pack]:
        return packs_in(self.cache / run.digest)

    def survey(self, request: Request) -> CacheIndex:
        """Find what the cache holds of a request. Damaged packs are deleted."""
        index, damaged = CacheIndex(request), list[Pack]()
        index.scan(self.packs_of(request.run), partial(self.whole_among, damaged, serial_pool))
        _discard(damaged)
        return index

    def whole_among(self, damaged: list[Pack], pool: Pool, packs: list[Pack]) -> list[Pack]:
        """The packs whose checksums are right. The others are added to `damaged`."""
        unchecked = [pack for pack in packs if pack.label not in self.checked]
        for pack, whole in pool(Task(pack.is_whole, (), pack) for pack in unchecked):
            self.checked.add(pack.label) if whole else damaged.append(pack)
        return [pack for pack in packs if pack.label in self.checked]

    def records(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """All the records of some small requests, over (point, path)."""
        self.fill(indexes := list(map(self.survey, requests)))
        return [index.read() for index in indexes]

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        for _ in range(3):
            if not (lacking := [index for index in indexes if index.missing_records()]):
                return
            if problem := disk_problem(disk_needed(indexes), self.cache.parents[1]):
                raise RunError(f"The study {problem}")
            for index in lacking:  # so that NFS never remembers the folder as missing
                (self.cache / index.request.run.digest).mkdir(parents=True, exist_ok=True)
            self.compute(lacking)
            if not self.collect(lacking):
                break
        if any(index.missing_records() for index in indexes):
            raise RunError(
                f"What the workers write to {self.cache} does not arrive there whole. "
                "They must share that folder with this machine, under the same path."
            )

    def collect(self, indexes: Sequence[CacheIndex]) -> bool:
        """Look for what was just computed. Returns False if computing it again would not help.

        A shared file system may take a minute to show what another machine wrote.
        """
        damaged: list[Pack] = []
        elsewhere = self.pool is not None and self.is_remote
        deadline, pause = time.monotonic() + ARRIVAL_SECONDS * elsewhere, 0.5
        while True:
            for index in indexes:
                packs = self.packs_of(index.request.run)
                if elsewhere:
                    pool = self.pool_for(index.request.bytes)
                    index.scan(packs, partial(self.whole_among, damaged, pool))
                else:  # no checksums: this machine wrote the packs, and would only read its memory
                    self.checked.update(pack.label for pack in index.scan(packs).packs)
            indexes = [index for index in indexes if index.missing_records()]
            if damaged or not indexes or time.monotonic() >= deadline:
                break
            if pause == 4:
                log.info("Waiting for the workers' files to appear in %s.", self.cache)
            time.sleep(min(pause := 2 * pause, 10))
        _discard(damaged)
        return bool(damaged) or not elsewhere

    def compute(self, lacking: Sequence[CacheIndex]) -> None:
        total = sum(index.missing_steps() for index in lacking)
        # Compile in this process first, so that the workers find the machine code ready.
        for index in lacking:
            index.request.run.stepper.compile_for(index.request.points[np.arange(1)])
        if self.is_worth_sharing(total):
            self.start_cluster(total)
        started = time.monotonic()
        tasks = (
            Task(compute_pack, (self.cache, run, rows, paths), len(rows) * len(paths) * run.cost)
            for run, rows, paths in self.missing_batches(lacking)
        )
        with progress(total, self.watcher) as advance:
            for cost, _ in (self.pool or serial_pool)(tasks):
                advance(cost)
        self.seconds += time.monotonic() - started

    def missing_batches(
        self, lacking: Sequence[CacheIndex]
    ) -> Iterator[tuple[Run, np.ndarray, range]]:
        """Yield the run, the points and the paths of each task.

        The costliest records go first, and a small amount of work is cut into finer tasks, so that
        no core is left with a long task while the others wait.
        """
        most, total = LARGEST_BATCH, sum(index.missing_steps() for index in lacking)
        if self.pool and not self.is_remote and self.cores > 1:
            most = max(total // (2 * self.cores), FORK_WORTHY // 2)
        for index in sorted(lacking, key=lambda index: -index.request.run.cost):
            request = index.request
            steps = self.settings.batch_steps or min(usual_steps(request), most)
            for missing_points, missing_paths in index.missing():
                for points, paths in batches(request, missing_points, missing_paths, steps):
                    yield request.run_at(points), request.points[points], paths


@dataclass
class InProcess(Executor):
    """An executor whose cache is in this process's memory. It works on the `pool` it is given."""

    cache: Path = Path()
    held: dict[str, list[Pack]] = field(default_factory=lambda: defaultdict(list))

    def survey(self, request: Request) -> CacheIndex:
        return CacheIndex(request).scan(self.held[request.run.digest])

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        started = time.monotonic()
        tasks = (Task(held_pack, batch, batch[0].digest) for batch in self.missing_batches(indexes))
        for digest, pack in (self.pool or serial_pool)(tasks):
            self.held[digest].append(pack)
        for index in indexes:
            index.scan(self.held[index.request.run.digest])
        self.seconds += time.monotonic() - started

    def pool_for(self, size: int) -> Pool:
        return serial_pool


@dataclass
class CacheReader(Executor):
    """An executor that changes nothing, and notes what is asked of it.

    `records` raises LookupError for a record that is missing, and ValueError for one cut short.
    """

    asked: list[CacheIndex] = field(default_factory=list)

    def survey(self, request: Request) -> CacheIndex:
        self.asked.append(CacheIndex(request).scan(self.packs_of(request.run)))
        return self.asked[-1]

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        pass

    def records(self, requests: Sequence[Request]) -> list[np.ndarray]:
        return list(map(self.read_or_assume, list(map(self.survey, requests))))

    @staticmethod
    def read_or_assume(index: CacheIndex) -> np.ndarray:
        request = index.request
        if not request.run.may_be_assumed:
            return index.read()
        records = np.zeros((len(request.points), request.paths), request.run.dtype)
        known = np.flatnonzero(index.has(np.arange(len(records))))
        records[known] = index.locate(known).read()
        return records


def _discard(packs: Sequence[Pack]) -> None:
    for pack in packs:
        log.info("The cache file %s is damaged, and will be computed again.", pack.path.name)
        pack.path.unlink(missing_ok=True)


def disk_needed(indexes: Sequence[CacheIndex]) -> int:
    """The bytes of disk for the records that the cache lacks, and for a store of them all."""
    return sum(
        index.missing_records() * index.request.run.dtype.itemsize + index.request.bytes
        for index in indexes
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
    """The records of each request, over (point, path), without any cache."""
    records = [
        np.empty((len(request.points), request.paths), request.run.dtype) for request in requests
    ]
    tasks = (
        Task(request.run_at(index).compute, (request.points[index], paths), (filled, index, paths))
        for request, filled in zip(requests, records, strict=True)
        for index, paths in batches(request, np.arange(len(request.points)), range(request.paths))
    )
    for (filled, index, paths), result in pool(tasks):
        filled[index, paths.start : paths.stop] = result
    return records
