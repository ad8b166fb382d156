"""What `ecoepi run` shows in place of Snakemake's own output, which goes to its log."""

import logging
import sys
from collections.abc import Iterator
from typing import Any

from snakemake.logging import LoggerManager
from snakemake.workflow import NOTHING_TO_BE_DONE_MSG
from snakemake_interface_logger_plugins.common import LogEvent

from ecoepi.workflow import INTERRUPTED
from ecoepi.workflow.conclusion import conclude
from ecoepi.workflow.logs import log_path
from ecoepi.workflow.plan import Plan
from ecoepi.workflow.progress_bar import ProgressBar
from ecoepi.workflow.stamps import STUDY_RULES
from ecoepi.workflow.status import Status

OUR_RULES = (*STUDY_RULES, "write_report")
# Snakemake repeats these around every failed job.
REFRAINS = ("Exiting because a job execution failed", "At least one job did not complete")


class Console(logging.Handler):
    """A log handler that holds Snakemake's messages back, and shows a progress bar instead.

    Snakemake may turn out to run no rules, as when it is asked to list them. Its messages are then
    what the user asked for, and are shown after all.
    """

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.quiet, self.runs = quiet, False
        self.usual: logging.Handler = logging.StreamHandler()
        self.held: list[logging.LogRecord] = []
        self.failures: dict[int, logging.LogRecord] = {}  # by job
        self.jobs: dict[int, tuple[str, str]] = {}  # the rule and the study of each
        self.bar: ProgressBar | None = None

    def take_over(self) -> None:
        """Make Snakemake use this handler in place of its usual one, which is kept as `usual`."""
        manager: Any = LoggerManager
        make_usual = manager._default_streamhandler

        def stream_handler(own: Any) -> logging.Handler:
            self.usual = make_usual(own)
            return self

        manager._default_streamhandler = stream_handler

    def emit(self, record: logging.LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if event == LogEvent.JOB_STARTED and not self.runs:
            self._begin()
        self.runs |= record.msg == NOTHING_TO_BE_DONE_MSG
        if event == LogEvent.JOB_INFO:
            self._start_job(fields["jobid"])
        elif event == LogEvent.JOB_FINISHED:
            self.failures.pop(fields["job_id"], None)
            if self.bar:
                self.bar.finish(fields["job_id"])
        elif event == LogEvent.JOB_ERROR:
            self.failures[fields["jobid"]] = record
        elif fields.get("for_the_user"):
            print(record.getMessage(), file=sys.stderr)
        elif not self.runs or record.levelno >= logging.ERROR:
            self.held.append(record)

    def _begin(self) -> None:
        self.runs, self.held = True, []
        if plan := Plan.current:
            dag = plan.workflow.dag
            self.jobs = {
                dag.jobid(job): (job.rule.name, job.wildcards_dict.get("study", ""))
                for job in dag.needrun_jobs()
            }
            self.bar = None if self.quiet else ProgressBar(plan, self.jobs)

    def _start_job(self, number: int) -> None:
        if failure := self.failures.get(number):
            rule, study = self.jobs.get(number, (vars(failure)["rule_name"], ""))
            why = _executors_words(failure)
            print(f"{study + ': ' if study else ''}{rule} is tried again. {why}", file=sys.stderr)
        if self.bar:
            self.bar.start(number)

    def end(self, status: int) -> None:
        if self.bar:
            self.bar.close()
        if not self.runs:
            for record in _distinct(self.held):
                if not status or record.levelno >= logging.WARNING:
                    self.usual.handle(record)
        elif status:
            print("\n".join(dict.fromkeys(self._errors())) or INTERRUPTED, file=sys.stderr)
        elif Plan.current:
            conclude(Plan.current)

    def _errors(self) -> Iterator[str]:
        ours = [n for n in self.failures if self.jobs.get(n, ("", ""))[0] in OUR_RULES]
        for number in ours if Plan.current else ():
            assert Plan.current
            (rule, study), failure = self.jobs[number], self.failures[number]
            said = Status.of(Plan.current.results, rule, study).read().error.rstrip()
            log = log_path(Plan.current.results, rule, study).as_posix()
            said = said or f"{rule} failed. {_executors_words(failure)}See {log}."
            yield said if said == INTERRUPTED else f"Error: {study or 'report'}: {said}"
        others = [record for n, record in self.failures.items() if n not in ours]
        for record in self.held + others:
            text = self.usual.format(record)
            if not any(words in text for words in (*REFRAINS, "-m ecoepi.workflow")):
                yield text


def _executors_words(failure: logging.LogRecord) -> str:
    return str(vars(failure)["rule_msg"] or "").partition("For further error details")[0]


def _distinct(records: list[logging.LogRecord]) -> list[logging.LogRecord]:
    """The records without repeated errors. Snakemake may report one again as it passes upwards."""
    keys = (own.getMessage() if own.levelno >= logging.ERROR else id(own) for own in records)
    return list(dict(zip(keys, records, strict=True)).values())
