"""One bar for a whole run, with the time left. Without a terminal, a plain line now and then."""

import sys
import threading
import time
from collections.abc import Collection
from typing import Any

from ecoepi.errors import duration
from ecoepi.pipeline.costs import STEPS_A_SECOND
from ecoepi.workflow.plan import Plan

FIRST_LINE_SECONDS = 15  # before the first line; later waits are half of the time so far
TRUSTED_SECONDS = 5  # after this much work, the run's own speed counts as much as the usual one


class ProgressBar:
    """Shows a run's progress from a thread. Work is counted in the seconds that it usually takes.

    `jobs` has the rule and the study of each of Snakemake's jobs.
    """

    def __init__(self, plan: Plan, jobs: Collection[tuple[str, str]]) -> None:
        self.started, self.cores = time.monotonic(), plan.workflow.resource_settings.cores or 1
        self.statuses = {
            target: plan.run.status(target)
            for name in (*plan.snapshot.data, "")
            for target in plan.snapshot.targets(name)
            if (target.stage.rule, name) in jobs
        }
        self.ended = threading.Event()
        show = self._draw if sys.stderr.isatty() else self._print
        self.thread = threading.Thread(target=show, daemon=True)
        self.thread.start()

    def close(self) -> None:
        self.ended.set()
        self.thread.join()

    def look(self) -> tuple[str, float, str]:
        """What is being done, the share of the work that is finished, and the time left."""
        doing, done, left, speed = "", 0.0, 0.1, STEPS_A_SECOND * self.cores
        for target, status in self.statuses.items():
            status = self.statuses[target] = status if status.is_finished else status.read()
            done += status.done / speed
            if status.is_finished:
                done += target.cost.other_seconds(self.cores)
                continue
            steps = max(target.cost.steps, status.asked) - status.done
            left += steps / speed + target.cost.other_seconds(self.cores)
            if status.saved_at and not doing:
                doing = ": ".join(filter(None, [target.name, target.stage.name.replace("_", " ")]))
        slowness = (time.monotonic() - self.started + TRUSTED_SECONDS) / (done + TRUSTED_SECONDS)
        return doing, done / (done + left), f"{duration(left * slowness)} left"

    def _print(self) -> None:
        while not self.ended.wait(max(FIRST_LINE_SECONDS, (time.monotonic() - self.started) / 2)):
            doing, share, left = self.look()
            print(f"{share:4.0%}, {left}. {doing}", file=sys.stderr, flush=True)

    def _draw(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        words: Any = [TextColumn(f"{{task.fields[{k}]}}", markup=False) for k in ("left", "doing")]
        options: Any = {"console": Console(stderr=True), "transient": True, "auto_refresh": False}
        with Progress(BarColumn(30), TaskProgressColumn(), *words, **options) as bar:
            task = bar.add_task("", total=1, left="", doing="")
            while not self.ended.wait(0.25):
                doing, share, left = self.look()
                bar.update(task, completed=share, left=left, doing=doing, refresh=True)
