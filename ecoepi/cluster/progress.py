"""A progress bar with the time remaining; in a log, a line now and then."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import Progress

log = logging.getLogger(__name__)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done."""
    console = Console(stderr=True)
    started = reported = time.monotonic()
    done = 0
    with Progress(
        console=console, disable=not console.is_terminal, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(title, total=total)

        def advance(amount: int) -> None:
            nonlocal done, reported
            bar.advance(task, amount)
            done, now = done + amount, time.monotonic()
            if not console.is_terminal and now - reported > max(5, (now - started) / 20):
                reported = now
                left = timedelta(seconds=round((now - started) * (total - done) / done))
                filled = "#" * (20 * done // total)
                log.info("[%-20s] %3d%%, %s remaining", filled, 100 * done // total, left)

        yield advance
