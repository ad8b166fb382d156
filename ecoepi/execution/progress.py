"""How a stage says how far it has come, and what it waits for."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ecoepi.errors import duration

log = logging.getLogger(__name__)


class Watcher:
    """This one only logs. The workflow's also tells the console."""

    waiting = ""

    def count(self, asked: int, done: int) -> None:
        """Takes the path-steps that were newly asked for, and those newly done."""

    def reach(self, share: float) -> None:
        """Takes the share that is done of the work other than simulating."""

    def wait(self, sentence: str) -> None:
        """Takes what the stage is waiting for, or "" once it waits no longer."""
        if sentence and sentence != self.waiting:
            log.info("%s", sentence)
        self.waiting = sentence


@contextmanager
def progress(total: int, watcher: Watcher) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done. The log gets a line now and then."""
    started = reported = time.monotonic()
    done = 0
    watcher.count(total, 0)

    def advance(amount: int) -> None:
        nonlocal done, reported
        watcher.count(0, amount)
        done, now = done + amount, time.monotonic()
        if done < total and now - reported > max(5, (now - started) / 20):
            reported, left = now, duration((now - started) * (total - done) / done)
            log.info(
                "[%-20s] %3d%%, %s left", "#" * (20 * done // total), 100 * done // total, left
            )

    yield advance
