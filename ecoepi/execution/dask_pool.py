"""Run tasks through a Dask scheduler, and notice the workers that hold them up."""

import asyncio
import multiprocessing
import os
import pickle
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from ecoepi.errors import RunError
from ecoepi.execution.pools import Task, end_with_parent

if TYPE_CHECKING:
    from distributed import Client


# HTTP ports open even without a dashboard, so they are bound to loopback and given no routes.
LOOPBACK_HTTP = "127.0.0.1:0"
SILENT_SECONDS = 45  # after which a worker is given up, as when its job is suspended
DASK_SETTINGS = {
    "distributed.scheduler.worker-ttl": f"{SILENT_SECONDS}s",
    # A paused worker has nothing to spill, and so would never go on. Slurm enforces the limit.
    "distributed.worker.memory.pause": False,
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
LEAST_IN_FLIGHT, SENT_AT_ONCE = 32, 100
FETCH_SECONDS = 20
WORKER_BYTES = 500 * 10**6  # the memory of a worker with its libraries
# With this variable, each of a worker's threads has a process for its tasks. Threads take turns
# at all that is done in Python, and a worker for each core would be too many for a scheduler.
IN_PROCESSES = "ECOEPI_IN_PROCESSES"
_thread = threading.local()
STALLS = {
    "silent": "which has stopped answering. If it stays so, its tasks go to others",
    "paused": "which Dask has paused for lack of memory. Its tasks go to others, if there are any",
}


class Crew(NamedTuple):
    """A scheduler's workers. Those that are paused or silent are *stalled*."""

    threads: int  # of those that work
    working: list[str]  # their names
    stalled: dict[str, str]  # by name, "paused" or "silent"
    stuck: set[str]  # the keys of the tasks that paused workers were given


def _crew(dask_scheduler: Any) -> Crew:
    """This runs in the scheduler, whose clock `last_seen` is by."""
    threads, working, stalled, stuck = 0, [], {}, set()
    for worker in dask_scheduler.workers.values():
        if time.time() > worker.last_seen + SILENT_SECONDS / 3:
            stalled[str(worker.name)] = "silent"
        elif worker.status.name == "paused":
            stalled[str(worker.name)] = "paused"
            stuck |= {task.key for task in worker.processing}
        else:
            threads += worker.nthreads
            working.append(str(worker.name))
    return Crew(threads, working, stalled, stuck)


def hindrance(crew: Crew, tasks: int) -> str:
    """A sentence on the workers that hold a run up, or "" if none does."""
    for state, cause in STALLS.items():
        if names := sorted(name for name, other in crew.stalled.items() if other == state):
            more = f" and {len(names) - 1} more" if names[1:] else ""
            return f"Waiting for the worker {names[0]}{more}, {cause}."
    return "" if crew.working else "Waiting for workers, since the Dask scheduler has none."


def _run_pickled(pickled: bytes) -> Any:
    function, args = pickle.loads(pickled)
    return function(*args)


def _call(pickled: bytes) -> Any:
    """As bytes, a task passes through the scheduler without being taken apart."""
    if IN_PROCESSES not in os.environ:
        return _run_pickled(pickled)
    if not hasattr(_thread, "process"):
        context = multiprocessing.get_context("spawn")
        _thread.process = ProcessPoolExecutor(1, context, end_with_parent, (os.getpid(),))
    try:
        return _thread.process.submit(_run_pickled, pickled).result()
    except BrokenProcessPool:  # the worker dies with it, so that Dask tries the task elsewhere
        os._exit(1)


@dataclass
class DaskPool:
    """A pool that runs its tasks through a Dask client.

    The scheduler holds only a few tasks for each thread, however many there are in all. About once
    a second, `tend` is called with the workers and the number of those tasks. What it returns, on
    what the run is waiting for, is passed to `wait`.
    """

    client: "Client"
    wait: Callable[[str], None] = lambda sentence: None
    tend: Callable[[Crew, int], str] = hindrance
    expected: int = 0  # the threads that there will be, if their workers are yet to come
    due: float = 0.0  # when the workers are next looked at

    @property
    def width(self) -> int:
        return self.expected or max(1, sum(self.client.nthreads().values()))

    def __call__(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        from distributed import KilledWorker

        sent: dict[Any, tuple[Any, bytes]] = {}  # each future's tag, and its task
        try:
            yield from self._run(iter(tasks), sent)
        except KilledWorker:
            raise RunError(
                "Worker after worker died on one task. Give them more memory or time "
                "(cluster.worker_memory, cluster.walltime), or lower cluster.batch_steps."
            ) from None
        finally:
            self.wait("")
            if sent and self.client.status == "running":
                self.client.cancel(list(sent))

    def _run(
        self, waiting: Iterator[Task], sent: dict[Any, tuple[Any, bytes]]
    ) -> Iterator[tuple[Any, Any]]:
        from distributed.protocol.pickle import dumps

        client, window = self.client, max(LEAST_IN_FLIGHT, TASKS_PER_THREAD * self.expected)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        ready: list[Any] = []

        def send(some: list[tuple[Any, bytes]]) -> None:
            with warnings.catch_warnings():  # many small tasks at once are no large graph
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = client.map(_call, [task for _, task in some], pure=False) if some else []
            sent.update(zip(futures, some, strict=True))
            for future in futures:
                future.add_done_callback(finished.put)

        while True:
            room = max(0, min(window - len(sent), SENT_AT_ONCE))
            send(new := [(t.tag, dumps((t.function, t.args))) for t in islice(waiting, room)])
            if not sent:
                return
            if time.monotonic() > self.due:
                if client.status != "running":
                    raise RunError("The Dask scheduler has gone away.")
                crew = client.run_on_scheduler(_crew)
                self.wait(self.tend(crew, len(sent)))
                window = max(LEAST_IN_FLIGHT, TASKS_PER_THREAD * max(crew.threads, self.expected))
                if stuck := [future for future in sent if future.key in crew.stuck]:
                    client.cancel(stuck)
                    send([sent.pop(future) for future in stuck])
                self.due = time.monotonic() + 1
            with suppress(queue.Empty):
                is_filling = len(new) == SENT_AT_ONCE
                ready.append(finished.get(block=not (ready or is_filling), timeout=1))
                while True:
                    ready.append(finished.get_nowait())
            results = self._results(ready := [future for future in ready if future in sent])
            ready = [future for future in ready if future not in results]
            yield from ((sent.pop(future)[0], result) for future, result in results.items())

    def _results(self, futures: list[Any]) -> dict[Any, Any]:
        """Those that can be had now. One whose worker has died with it is computed again."""
        from distributed import SpecCluster

        # Such a scheduler is in this process, which would handle a result three times on its way.
        direct = isinstance(self.client.cluster, SpecCluster) or None
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()  # which raises the task's own error
        # A task that only writes a file needs no round trip for its result.
        wrote = [f for f in futures if f.status == "finished" and f.type is type(None)]
        results, wanted = dict.fromkeys(wrote), list(set(futures) - set(wrote))

        async def fetch() -> None:
            gathering = asyncio.ensure_future(
                self.client.gather(wanted, direct=direct, asynchronous=True)
            )
            # Not by a timeout's error, which could not be told from one that a task has raised.
            if (await asyncio.wait([gathering], timeout=FETCH_SECONDS))[0]:
                results.update(zip(wanted, gathering.result(), strict=True))
            gathering.cancel()

        if wanted:
            self.client.sync(fetch)
        return results
