"""Say how far some work has come, and how long the rest will take."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ecoepi.wording import duration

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
