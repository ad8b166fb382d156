"""One bar for a whole run, with the time left. Without a terminal, a plain line now and then."""

import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from ecoepi.errors import duration
from ecoepi.workflow.costs import STEPS_A_SECOND, expected_steps, other_seconds
from ecoepi.workflow.plan import Plan
from ecoepi.workflow.status import Status

FIRST_LINE_SECONDS = 15  # before the first line; later waits are half of the time so far
TRUSTED_SECONDS = 5  # after this much work, the run's own pace counts as much as the usual one


class ProgressBar:
    """Shows a run's progress from a thread. Work is counted in the seconds that it usually takes.

    `jobs` has the rule and the study of each of Snakemake's jobs, by the job's number.
    """

    def __init__(self, plan: Plan, jobs: Mapping[int, tuple[str, str]]) -> None:
        self.jobs, self.started = jobs, time.monotonic()
        cores, studies = plan.workflow.resource_settings.cores or 1, plan.project.studies
        self.speed = STEPS_A_SECOND * cores
        known = {n: (rule, studies[name]) for n, (rule, name) in jobs.items() if name in studies}
        self.steps = dict.fromkeys(jobs, 0.0) | {n: expected_steps(*v) for n, v in known.items()}
        self.others = dict.fromkeys(jobs, 0.1)
        self.others |= {n: other_seconds(*own, cores) for n, own in known.items()}
        self.statuses = {n: Status.of(plan.results, *job) for n, job in jobs.items()}
        self.running: list[int] = []
        self.finished: set[int] = set()
        self.ended = threading.Event()
        show = self._draw if sys.stderr.isatty() else self._print
        self.thread = threading.Thread(target=show, daemon=True)
        self.thread.start()

    def start(self, job: int) -> None:
        if job in self.jobs and job not in self.running:
            self.running = [*self.running, job]

    def finish(self, job: int) -> None:
        if job in self.jobs:
            self.statuses[job] = self.statuses[job].read()
            self.finished.add(job)
            self.running = [own for own in self.running if own != job]

    def close(self) -> None:
        self.ended.set()
        self.thread.join()

    def look(self) -> tuple[str, float, str]:
        """What is being done, the share of the work that is finished, and the time left."""
        running, done, left = self.running, 0.0, 0.0
        for job, status in self.statuses.items():
            status = status.read() if job in running else status
            done += status.done / self.speed
            if job in self.finished:
                done += self.others[job]
            else:
                steps = max(self.steps[job], status.asked) - status.done
                left += steps / self.speed + self.others[job]
        pace = (time.monotonic() - self.started + TRUSTED_SECONDS) / (done + TRUSTED_SECONDS)
        rule, study = self.jobs[running[0]] if running else ("", "")
        doing = ": ".join(filter(None, [study, rule.replace("_", " ")]))
        return doing, done / (done + left), f"{duration(left * pace)} left"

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
