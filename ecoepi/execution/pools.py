"""Run tasks here, in forked copies of this process or on Dask, and hand back each result."""

import ctypes
import multiprocessing
import os
import queue
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from ecoepi.errors import RunError

if TYPE_CHECKING:
    from distributed import Client


# HTTP ports open even without a dashboard, so they are bound to loopback and given no routes.
LOOPBACK_HTTP = "127.0.0.1:0"
DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A task is not to blame when Slurm ends its worker.
    "distributed.scheduler.allowed-failures": 10,
    # Profiling samples the kernel's thread a hundred times a second, for nothing.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


TASKS_PER_THREAD = 4
LEAST_IN_FLIGHT = 32


class Task(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    tag: Any  # comes back with the result


# A pool runs tasks, and yields each one's tag and result in the order in which they finish.
Pool = Callable[[Iterable[Task]], Iterator[tuple[Any, Any]]]


def serial_pool(tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
    return ((task.tag, task.function(*task.args)) for task in tasks)


def dask_pool(client: "Client", tend: Callable[[int], None] = lambda tasks: None) -> Pool:
    """A pool that runs its tasks through a Dask client.

    The scheduler holds only a few tasks for each thread, however many there are in all. About once
    a second, `tend` is called with the number that it holds.
    """
    from distributed import KilledWorker, LocalCluster

    # A local scheduler is in this process, which would handle a result three times on its way.
    direct = isinstance(client.cluster, LocalCluster) or None

    async def fetch(future: Any) -> Any:
        return await client.gather(future, direct=direct, asynchronous=True)

    def run(tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        waiting, window, due = iter(tasks), LEAST_IN_FLIGHT, 0.0
        tags: dict[Any, Any] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                for task in islice(waiting, max(0, window - len(tags))):
                    future = client.submit(task.function, *task.args, pure=False)
                    tags[future] = task.tag
                    future.add_done_callback(finished.put)
                if not tags:
                    return
                if time.monotonic() > due:
                    if client.status != "running":
                        raise RunError("The Dask scheduler has gone away.")
                    tend(len(tags))
                    threads = sum(client.nthreads().values())
                    window = max(LEAST_IN_FLIGHT, TASKS_PER_THREAD * threads)
                    due = time.monotonic() + 1
                try:
                    future = finished.get(timeout=1)
                    # A task that only writes a file needs no round trip for its result.
                    wrote = future.status == "finished" and future.type is type(None)
                    result = None if wrote else client.sync(fetch, future, callback_timeout=5)
                except queue.Empty:
                    continue
                except TimeoutError:  # its worker died with the result, so it runs again
                    finished.put(future)
                    continue
                yield tags.pop(future), result
        except KilledWorker:
            raise RunError(
                "Worker after worker died on one task. Give them more memory or time "
                "(cluster.worker_memory, cluster.walltime), or lower cluster.batch_steps."
            ) from None
        finally:
            if tags and client.status == "running":
                client.cancel(list(tags))

    return run


CAN_FORK = sys.platform == "linux"  # Windows cannot, and macOS's own libraries do not survive it
DEATHS_ALLOWED = 3  # deaths of workers in a row, with no task finished in between
SET_SIGNAL_ON_PARENTS_DEATH = 1  # an option of Linux's prctl


def end_with_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(SET_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


class _Workers:
    def __init__(self, cores: int) -> None:
        self.cores = cores
        self.start()

    def start(self) -> None:
        """Make the executor. Its processes are forked only when the first task is submitted."""
        self.others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("fork")
        self.executor = ProcessPoolExecutor(self.cores, context, end_with_parent, (os.getpid(),))

    def stop(self) -> None:
        """Kill the workers at once, since a running kernel cannot be interrupted."""
        for worker in set(multiprocessing.active_children()) - self.others:
            worker.kill()
        self.executor.shutdown(cancel_futures=True)

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        waiting, deaths = iter(tasks), 0
        unsent: list[Task] = []
        sent: dict[Future[Any], Task] = {}
        while True:
            try:
                unsent += islice(waiting, max(0, 2 * self.cores - len(sent) - len(unsent)))
                while unsent:
                    future = self.executor.submit(unsent[0].function, *unsent[0].args)
                    sent[future] = unsent.pop(0)
                if not sent:
                    return
                for future in wait(sent, return_when=FIRST_COMPLETED).done:
                    result, deaths = future.result(), 0
                    yield sent.pop(future).tag, result
            except BrokenProcessPool:
                if (deaths := deaths + 1) > DEATHS_ALLOWED:
                    raise RunError(
                        "Worker after worker died, perhaps for lack of memory. Use fewer --cores, "
                        "or lower cluster.batch_steps."
                    ) from None
                unsent, sent = [*sent.values(), *unsent], {}
                self.stop()
                self.start()


@contextmanager
def forked_pool(cores: int) -> Iterator[Pool]:
    """A pool of forked workers. If one dies, all are replaced, and their tasks are run again."""
    workers = _Workers(cores)
    try:
        yield workers.run
    finally:
        workers.stop()
