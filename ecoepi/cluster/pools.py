"""Run tasks here or on a Dask cluster, and hand back each result as it comes."""

import queue
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from ecoepi.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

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
    from distributed import KilledWorker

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
                    result = None if wrote else future.result(timeout=5)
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
