"""What `ecoepi run` shows in place of Snakemake's own output, which goes to its log.

This module is a logger plugin of Snakemake's, which `launch.py` registers.
"""

import logging
import sys
import threading
import time
from collections.abc import Collection, Iterator
from typing import Any, ClassVar

from snakemake.workflow import NOTHING_TO_BE_DONE_MSG
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from ecoepi.errors import duration
from ecoepi.pipeline.costs import STEPS_A_SECOND
from ecoepi.pipeline.stages import STAGES_BY_RULE
from ecoepi.workflow import INTERRUPTED
from ecoepi.workflow.plan import Plan
from ecoepi.workflow.run_files import log_path

LINE_SECONDS = 15  # the least time between two lines, where there is no terminal
TRUSTED_SECONDS = 5  # after this much work, the run's own speed counts as much as the usual one


class ProgressBar:
    """Shows a run's progress from a thread. Work is counted in the seconds that it usually takes.

    `jobs` has the rule and the study of each of Snakemake's jobs.
    """

    def __init__(self, plan: Plan, jobs: Collection[tuple[str, str]]) -> None:
        self.started, self.cores = time.monotonic(), plan.workflow.resource_settings.cores or 1
        if not plan.resources.is_local:
            cluster = plan.snapshot.cluster
            self.cores = max(1, cluster.max_jobs) * cluster.worker_cores
        self.looked, self.share = self.started, 0.0
        self.queued = plan.slurm.waiting
        self.stages = {
            target: plan.run.progress(target)
            for target in plan.snapshot.all_targets()
            if target.job in jobs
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
        waiting = next(filter(None, list(self.queued.values())), "")
        for target, progress in self.stages.items():
            progress = self.stages[target] = progress if progress.is_finished else progress.read()
            other = target.cost.other_seconds(self.cores)
            done += progress.done / speed + other * max(progress.share, progress.is_finished)
            if progress.is_finished:
                continue
            steps = max(target.cost.steps * (not progress.share), progress.asked) - progress.done
            left += steps / speed + other * (1 - progress.share)
            if progress.saved_at and not doing:
                doing = ": ".join(filter(None, [target.name, target.stage.name.replace("_", " ")]))
                waiting = waiting or (progress.waiting and f"{target.name}: {progress.waiting}")
        now, last = time.monotonic(), self.looked
        self.looked, self.share = now, max(self.share, done / (done + left))
        if waiting:  # which says nothing of the run's speed
            self.started += now - last
            return waiting, self.share, "waiting"
        slowness = (now - self.started + TRUSTED_SECONDS) / (done + TRUSTED_SECONDS)
        return doing, self.share, f"{duration(left * slowness)} left"

    def _print(self) -> None:
        """A line comes ever less often, but soon for a new stage, and at once for a wait."""
        begun = printed = time.monotonic()
        shown = ""
        while not self.ended.wait(1):
            (doing, share, left), now = self.look(), time.monotonic()
            pause = 0 if doing and doing != shown else (printed - begun) / 2
            if now > printed + max(LINE_SECONDS, pause) or (left == "waiting" and doing != shown):
                print(f"{share:4.0%}, {left}. {doing}", file=sys.stderr, flush=True)
                printed, shown = now, doing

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


# Snakemake repeats these around every failed job.
REFRAINS = ("Exiting because a job execution failed", "At least one job did not complete")


class LogHandler(LogHandlerBase):
    """Holds Snakemake's messages back, and shows a progress bar instead.

    Snakemake may turn out to run no rules, as when it is asked to list them. Its messages are then
    what the user asked for, and are shown after all.
    """

    current: ClassVar["LogHandler | None"] = None
    writes_to_stream = has_filter = True
    writes_to_file = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        LogHandler.current, self.runs = self, False
        self.held: list[logging.LogRecord] = []
        self.failures: dict[int, logging.LogRecord] = {}  # by job
        self.first_errors: dict[int, str] = {}  # by job; another attempt may fail otherwise
        self.jobs: dict[int, tuple[str, str]] = {}  # the rule and the study of each
        self.bar: ProgressBar | None = None

    def emit(self, record: logging.LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if event == LogEvent.JOB_STARTED and not self.runs:
            self._begin()
        self.runs |= record.msg == NOTHING_TO_BE_DONE_MSG
        if event == LogEvent.JOB_INFO:
            self._start_job(
                fields["jobid"], fields["rule_name"], fields["wildcards"].get("study", "")
            )
        elif event == LogEvent.JOB_FINISHED:
            self.failures.pop(fields["job_id"], None)
        elif event == LogEvent.JOB_ERROR:
            self._fail(fields["jobid"], record)
        elif fields.get("for_the_user"):
            print(record.getMessage(), file=sys.stderr)
        elif not self.runs or record.levelno >= logging.ERROR:
            self.held.append(record)

    def _begin(self) -> None:
        self.runs, self.held = True, []
        if Plan.current and not self.common_settings.quiet:
            self.bar = ProgressBar(Plan.current, Plan.current.wanted_jobs())

    def _fail(self, number: int, record: logging.LogRecord) -> None:
        self.failures[number] = record
        if Plan.current and self.jobs.get(number, ("",))[0] in STAGES_BY_RULE:
            why = _why_it_failed(Plan.current, *self.jobs[number], record)
            self.first_errors.setdefault(number, why)

    def _start_job(self, number: int, rule: str, study: str) -> None:
        self.jobs[number] = rule, study
        if failure := self.failures.get(number):
            why = _executors_words(failure)
            print(f"{study + ': ' if study else ''}{rule} is tried again. {why}", file=sys.stderr)

    def end(self, status: int) -> None:
        if self.bar:
            self.bar.close()
        if not self.runs:
            stream = sys.stdout if self.common_settings.stdout else sys.stderr
            for record in _distinct(self.held):
                if (not status or record.levelno >= logging.WARNING) and (
                    text := self.format(record)
                ):
                    print(text, file=stream)
        elif status:
            print("\n".join(dict.fromkeys(self._errors())) or INTERRUPTED, file=sys.stderr)
        elif Plan.current:
            Plan.current.conclude()

    def _errors(self) -> Iterator[str]:
        ours = [
            number for number in self.failures if self.jobs.get(number, ("",))[0] in STAGES_BY_RULE
        ]
        for number in ours:
            assert Plan.current
            last = _why_it_failed(Plan.current, *self.jobs[number], self.failures[number])
            yield from map(Plan.current.shown, (self.first_errors[number], last))
        others = [record for number, record in self.failures.items() if number not in ours]
        for text in map(self.format, self.held + others):
            if not any(words in text for words in (*REFRAINS, "-m ecoepi.workflow")):
                yield text


def _why_it_failed(plan: Plan, rule: str, study: str, failure: logging.LogRecord) -> str:
    targets = plan.snapshot.targets(study)
    progress = {target: plan.run.progress(target).read() for target in targets}
    ours = [target for target in targets if target.stage.rule == rule]
    # The job may have stopped in a stage of a later rule, which it had gone on with.
    begun = (t for t in ours + targets if progress[t].saved_at and not progress[t].is_finished)
    target = next(begun, ours[0])
    said = progress[target].error.rstrip() or (
        f"{target.stage.name} failed. {_executors_words(failure)}See {log_path(target).as_posix()}."
    )
    return said if said == INTERRUPTED else f"Error: {study or 'report'}: {said}"


def _executors_words(failure: logging.LogRecord) -> str:
    return str(vars(failure)["rule_msg"] or "").partition("For further error details")[0]


def _distinct(records: list[logging.LogRecord]) -> list[logging.LogRecord]:
    """The records without repeated errors. Snakemake may report one again as it passes upwards."""
    keys = (one.getMessage() if one.levelno >= logging.ERROR else id(one) for one in records)
    return list(dict(zip(keys, records, strict=True)).values())
