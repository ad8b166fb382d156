"""Decide who does some work: this process, forked copies of it, or a Dask cluster."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ecoepi.execution.dask_pool import WORKER_BYTES, DaskPool
from ecoepi.execution.pools import CAN_FORK, Pool, Task, forked_pool, serial_pool
from ecoepi.execution.progress import Watcher
from ecoepi.execution.requests import SHARED_POINTS
from ecoepi.study.schema import ClusterEntry

log = logging.getLogger(__name__)
T = TypeVar("T")

# Path-steps that one core does in about the time a local cluster takes to start.
CLUSTER_WORTHY = 5 * 10**8
# Forked workers start in a hundredth of that time, so they pay from FORK_WORTHY path-steps. They
# are used where the system has them, up to LONG_WORK, beyond which Dask's start does not count.
FORK_WORTHY, LONG_WORK = 2 * 10**7, 3 * 10**10
# From this many bytes, records are checked, stored and reduced by the workers. Less is not worth
# it, since the workers must first import more libraries.
SHARED_BYTES = 10**9
SLAB_TASK_BYTES = 300 * 10**6  # the memory that this takes, for each core


@dataclass(kw_only=True)
class Workers(ExitStack):
    """They are started when there is first enough to do, and kept until this is closed."""

    settings: ClusterEntry = field(default_factory=ClusterEntry)
    cores: int = 1
    slurm: bool = False
    eager: bool = False  # whether to use Slurm or a given scheduler however little there is to do
    watcher: Watcher = field(default_factory=Watcher)
    pool: Pool | None = None

    def __post_init__(self) -> None:
        super().__init__()

    def stop_workers(self) -> None:
        self.close()
        self.pool = None

    @property
    def is_remote(self) -> bool:
        return self.slurm or bool(self.settings.scheduler)

    @property
    def width(self) -> int:
        """The number of tasks that can run at once."""
        if isinstance(self.pool, DaskPool):
            return self.pool.width
        return self.cores if self.pool else 1

    def start_cluster(self, steps: int = 0) -> Pool:
        """The pool of workers. If there is none to suit `steps` path-steps, one is started."""
        needs_dask = self.is_remote or not CAN_FORK or steps >= LONG_WORK
        if self.pool and (self.is_remote or not needs_dask or isinstance(self.pool, DaskPool)):
            return self.pool
        if needs_dask:
            from ecoepi.execution.clusters import open_pool

            opening = open_pool(self.settings, self.cores, self.slurm, self._wait)
            self.pool = self.enter_context(opening)
        else:
            self.pool = self.enter_context(forked_pool(self.cores))
            log.info("Started %d workers.", self.cores)
        return self.pool

    def _wait(self, sentence: str) -> None:
        """A pool outlasts the watcher of the stage that started it."""
        self.watcher.wait(sentence)

    def is_worth_sharing(self, steps: int) -> bool:
        if self.is_remote:
            return self.eager or steps >= CLUSTER_WORTHY
        return self.cores > 1 and steps >= (FORK_WORTHY if CAN_FORK else CLUSTER_WORTHY)

    def side_by_side(self, tasks: int) -> Pool:
        """A pool for a few short tasks that need this machine's libraries, as figures do."""
        cores = min(self.cores, tasks)
        return self.enter_context(forked_pool(cores)) if CAN_FORK and cores > 1 else serial_pool

    def pool_for(self, points: int, size: int = 0) -> Pool:
        """A pool for work on the finished records of that many points, which have `size` bytes."""
        is_much = points >= SHARED_POINTS or size >= SHARED_BYTES
        return self.start_cluster() if is_much and self._can_share() else serial_pool

    def _can_share(self) -> bool:
        from dask.utils import parse_bytes

        if self.slurm and not self.settings.scheduler:
            needed = WORKER_BYTES + SLAB_TASK_BYTES * self.settings.worker_cores
            return parse_bytes(self.settings.worker_memory) >= needed
        return self.cores > 1 or bool(self.settings.scheduler)


def mapped(pool: Pool, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
    """The function's result for each tuple of arguments, in their order."""
    done = dict(pool(Task(function, each, number) for number, each in enumerate(arguments)))
    return [done[number] for number in range(len(done))]
