"""Watch the Slurm jobs of Snakemake's rules: say why they wait, and how they ended."""

import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecoepi.execution.slurm import commands as slurm
from ecoepi.execution.slurm.commands import Listing

LONGEST_POLL_SECONDS = 20
# Slurm gives a job's state as OUT_OF_MEMORY only at some sites. At others only the log tells.
OUT_OF_MEMORY = re.compile(r"(?im)oom.kill|exceeded .*memory limit|out.of.memory|^\S*MemoryError")
LOG_BYTES = 20_000  # that are searched, at its end
CHECK = "Check account, qos, partition and study_walltime under cluster."


class Told(NamedTuple):
    """What a job's own stages have said."""

    waiting: str = ""
    error: str = ""
    is_final: bool = False  # whether another attempt would meet the same error
    saved_at: float = 0.0


class Ending(NamedTuple):
    error: str = ""
    is_final: bool = False


@dataclass
class Seen:
    """What is known of one Slurm job."""

    since: float  # when its `sign` last changed
    sign: object = None
    was_listed: bool = False
    has_run: bool = False
    is_doubted: bool = False


@dataclass
class RuleJobs:
    """A job is one of the plugin's `SubmittedJobInfo`. `told` takes its rule and its study."""

    told: Callable[[str, str], Told]
    # How often a rule, for a study, has run out of "memory" or "time".
    ran_out: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    waiting: dict[str, str] = field(default_factory=dict)  # a sentence, by the job's id
    seen: dict[str, Seen] = field(default_factory=dict)
    pause: float = 0.0
    next_poll: float = 0.0

    def poll(self, executor: Any, active: list[Any]) -> list[Any]:
        """Report the jobs that have ended, and return the others. Slurm is asked seldom."""
        if not self.seen.keys() >= {job.external_jobid for job in active}:
            self.pause = self.next_poll = 0.0
        if time.monotonic() < self.next_poll:
            return active
        listed: dict[str, Listing] | slurm.Refusal
        try:
            listed = slurm.queue(executor.run_uuid)
        except slurm.Refusal as refusal:
            listed = refusal
        running = [job for job in active if self._goes_on(executor, job, listed)]
        self.pause = min(self.pause + 1, LONGEST_POLL_SECONDS) if running == active else 0
        self.next_poll = time.monotonic() + self.pause
        return running

    def _goes_on(self, executor: Any, job: Any, listed: dict[str, Listing] | Exception) -> bool:
        number, log = job.external_jobid, Path(job.aux["slurm_logfile"])
        rule, study = job.job.name, "" if job.job.is_group() else job.job.wildcards.get("study", "")
        seen, told = self.seen.setdefault(number, Seen(time.monotonic())), self.told(rule, study)
        if isinstance(listed, Exception):
            found = _unlisted(seen, job, told, f"squeue fails ({listed})")
        elif number not in listed and not seen.was_listed:
            found = _unlisted(seen, job, told, "squeue has never listed it")
        else:
            found = _listed(seen, number, listed.get(number), told)
        if isinstance(found, str):
            sentence = found and f"{study or rule}: {found}"
            earlier, self.waiting[number] = self.waiting.get(number), sentence
            if sentence and sentence != earlier:  # `ecoepi run` shows `waiting` by itself
                executor.logger.warning(sentence)
            return True
        self.waiting.pop(number, None)
        if not found.error:
            is_sure = isinstance(listed, dict) and number in listed
            if is_sure and not executor.workflow.executor_settings.keep_successful_logs:
                log.unlink(missing_ok=True)
            executor.report_job_success(job)  # which Snakemake believes only if the outputs exist
            return False
        if found.is_final:
            slurm.cancel(executor.run_uuid, [number])
        if found.is_final or told.is_final:
            job.job.attempt = job.job.restart_times + 1
        is_short = OUT_OF_MEMORY.search("\n".join([found.error, told.error, _end_of(log)]))
        self.ran_out[rule, study, "memory"] += bool(is_short)
        self.ran_out[rule, study, "time"] += "TIMEOUT" in found.error
        executor.report_job_error(job, msg=found.error + " ", aux_logs=[str(log)])
        return False


def _end_of(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - LOG_BYTES))
        return file.read().decode(errors="replace")
    return ""


def _lasted(seen: Seen, sign: object) -> float:
    """The seconds for which the job has been the same in that respect."""
    if sign != seen.sign:
        seen.sign, seen.since = sign, time.monotonic()
    return time.monotonic() - seen.since


def _unlisted(seen: Seen, job: Any, told: Told, why: str) -> Ending | str:
    """A job that Slurm says nothing of is judged by its outputs, and by its signs of life."""
    if job.job.output and all(Path(output).exists() for output in job.job.output):
        return Ending()
    unknown = f"Nothing is known of job {job.external_jobid}, since {why}."
    if (seconds := _lasted(seen, told.saved_at)) > slurm.PATIENCE_SECONDS:
        return Ending(f"{unknown} It may still be in a queue; look for it with squeue.", True)
    return f"{unknown} Waiting for it." if seconds > slurm.REMARK_SECONDS else told.waiting


def _listed(seen: Seen, number: str, listing: Listing | None, told: Told) -> Ending | str:
    """How the job ended, or else what it waits for."""
    seen.was_listed = True
    if listing is None or listing.state in slurm.ENDED:
        if not seen.is_doubted and (not listing or listing.state in ("PREEMPTED", "NODE_FAIL")):
            seen.is_doubted = True  # Slurm may be about to queue it again
            return ""
        if listing and listing.state != "COMPLETED":
            return Ending(f"Slurm ended job {number} as {listing.state}.")
        return Ending()
    seen.is_doubted, is_running = False, listing.state in ("RUNNING", "COMPLETING")
    seconds = _lasted(seen, (is_running, listing.is_hopeless))
    seen.has_run |= is_running
    if listing.is_hopeless and seconds > slurm.HOPELESS_SECONDS:
        return Ending(f"Slurm will never start job {number}: {listing.reason}. {CHECK}", True)
    if is_running:
        return told.waiting
    if seen.has_run and listing.state.startswith(("PENDING", "REQUEUE")):
        return (
            f"Slurm stopped job {number} and queued it again ({listing.reason}). Its work is kept."
        )
    return (
        f"Waiting for job {number}, which is {listing}." if seconds > slurm.REMARK_SECONDS else ""
    )
