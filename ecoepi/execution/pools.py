"""Run tasks here or in forked copies of this process, and hand back each result."""

import ctypes
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from ecoepi.errors import RunError


class Task(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    tag: Any  # comes back with the result


# A pool runs tasks, and yields each one's tag and result in the order in which they finish.
Pool = Callable[[Iterable[Task]], Iterator[tuple[Any, Any]]]


def serial_pool(tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
    return ((task.tag, task.function(*task.args)) for task in tasks)


def _in_turn(calls: list[tuple[Callable[..., Any], tuple[Any, ...]]]) -> list[Any]:
    return [function(*args) for function, args in calls]


def bundled(pool: Pool, size: int) -> Pool:
    """A pool that gives the other one that many tasks as one."""

    def run(tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        waiting = iter(tasks)
        bundles = iter(lambda: list(islice(waiting, size)), [])
        joined = (
            Task(_in_turn, ([u[:2] for u in some],), [u.tag for u in some]) for some in bundles
        )
        for tags, results in pool(joined):
            yield from zip(tags, results, strict=True)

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
