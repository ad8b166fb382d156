"""Keep as many worker jobs as there is work for, and replace those that end.

Dask's own scaling waits for ever on a job that ends before its worker connects, and gives up all
jobs when one is refused. So this submits the jobs itself, and asks Slurm about them.
"""

import json
import logging
import math
import os
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ecoepi.errors import SiteError
from ecoepi.execution.dask_pool import (
    SILENT_SECONDS,
    Crew,
    hindrance,
)
from ecoepi.execution.slurm import commands as slurm
from ecoepi.execution.slurm.commands import ENDED, MAY_PASS, WORKER_NAME, Listing, Refusal
from ecoepi.study.schema import ClusterEntry

log = logging.getLogger(__name__)

WORKER_LOGS = Path(".snakemake/slurm_logs/dask_workers")
MOST_SILENT_JOBS = 5
SECOND_TRY_SECONDS = 10
SUBMITTING_SECONDS = 2  # at a stretch, since no task is handed out meanwhile
REFUSED = (
    "Slurm will not run the worker jobs. Check account, qos, partition, worker_cores, "
    "worker_memory and walltime under cluster. If this site lets no job submit others, set "
    "cluster.max_jobs to 0."
)


@dataclass
class WorkerJobs:
    """Each job has one worker, with a name of its own."""

    settings: ClusterEntry
    script: Callable[[str], str]  # gives the job script for that name
    names: dict[str, str] = field(default_factory=dict)  # by the job's id
    jobs: dict[str, Listing] = field(default_factory=dict)  # those of them that Slurm last listed
    connected: set[str] = field(default_factory=set)  # the names that have ever connected
    # For each job, when it last had a worker, or else was new, queued or starting.
    well_at: dict[str, float] = field(default_factory=dict)
    silent: int = 0  # jobs in a row that ended without connecting
    refusal: str = ""  # Slurm's message, if it refused the last submission
    failure: str = ""  # and that of squeue, if the last call failed
    pause: float = 0.0  # the seconds to wait before the next submission, after a refusal
    next_poll: float = 0.0
    next_submission: float = 0.0

    def __post_init__(self) -> None:
        self.started = self.last_hope = self.last_worker = time.monotonic()
        self.site = json.loads(os.environ.get(slurm.SITE_VARIABLE, "{}"))
        os.environ.pop(slurm.CLUSTERS, None)
        os.environ |= {name: value for name, value in self.site.items() if name == slurm.CLUSTERS}
        self.prefix = f"{os.environ.get(slurm.RUN_VARIABLE, 'ecoepi')}-{uuid.uuid4().hex[:8]}-"

    def tend(self, crew: Crew, tasks: int) -> str:
        """Submit or cancel jobs to suit that many tasks, and say what the run is waiting for.

        Raises SiteError if no worker will come.
        """
        now, working = time.monotonic(), set(crew.working)
        if working - self.connected:
            self.connected |= working
            self.silent = 0
        self.well_at |= {job: now for job, name in self.names.items() if name in working}
        if working:
            self.last_hope = self.last_worker = now
        if now > self.next_poll:
            self.next_poll = now + min(2 + (now - self.started) / 30, 20)
            self._poll(min(self.settings.max_jobs, math.ceil(tasks / self.settings.worker_cores)))
            if not working:
                self._give_up_if_hopeless(now - self.last_hope)
        if crew.stalled or now < self.last_worker + slurm.REMARK_SECONDS:
            return hindrance(crew, tasks) if crew.stalled else ""
        seen = ", ".join(sorted(set(map(str, self.jobs.values()))))
        said = self.failure or (seen and f"their jobs are {seen}") or self.refusal
        advice = " If they never connect, set cluster.interface." if "running" in seen else ""
        return f"Waiting for workers. Slurm says: {said or 'nothing of their jobs'}.{advice}"

    def _poll(self, wanted: int) -> None:
        try:
            self._update(slurm.queue(WORKER_NAME))
        except Refusal as refusal:
            self.failure = str(refusal)
            return
        self.failure = ""
        if any(not listing.is_hopeless for listing in self.jobs.values()):
            self.last_hope = time.monotonic()
        self._resize(wanted)

    def _update(self, listed: dict[str, Listing]) -> None:
        """Bring `names` and `jobs` up to date with Slurm's list."""
        now, earlier = time.monotonic(), self.jobs
        self.jobs = {
            job: listing
            for job, listing in listed.items()
            # A submission that timed out may have been accepted all the same.
            if listing.state not in ENDED
            and (job in self.names or listing.comment.startswith(self.prefix))
        }
        for job, listing in self.jobs.items():
            name = self.names.setdefault(job, listing.comment)
            if listing.state == "PENDING":  # also when it is queued again
                self.connected.discard(name)
            is_coming = listing.state not in ("SUSPENDED", "STOPPED") and name not in self.connected
            if is_coming or job not in self.well_at:
                self.well_at[job] = now
            elif now > self.well_at[job] + SILENT_SECONDS / 2 and listing.state != "COMPLETING":
                log.info(
                    "Worker job %s is %s, with no worker at work. It is replaced.", job, listing
                )
                slurm.cancel(WORKER_NAME, [job])
        for job in self.names.keys() - self.jobs.keys():
            is_unknown = job not in listed and job not in earlier  # so it may be in some queue
            if is_unknown and now < self.well_at[job] + slurm.PATIENCE_SECONDS:
                continue
            state = listed[job].state if job in listed else "no longer listed"
            log.info("Worker job %s has ended: %s.", job, state)
            self.silent += self.names.pop(job) not in self.connected and state != "PREEMPTED"

    def _resize(self, wanted: int) -> None:
        """Running jobs are left to finish their tasks; only queued ones are given up."""
        queued = [job for job, listing in self.jobs.items() if listing.state == "PENDING"]
        if slurm.cancel(WORKER_NAME, surplus := queued[: max(0, len(self.jobs) - wanted)]):
            for job in surplus:
                del self.names[job], self.jobs[job]
        until = time.monotonic() + SUBMITTING_SECONDS
        for _ in range(wanted - len(self.names)):
            if self.next_submission <= time.monotonic() < until:
                self._submit()

    def _submit(self) -> None:
        name, worker = self.prefix + uuid.uuid4().hex[:8], self.settings
        chosen = {"account": worker.account, "partition": worker.partition, "qos": worker.qos}
        options = [f"--{key}={value}" for key, value in chosen.items() if value]
        options += ["--open-mode=append", f"--comment={name}"]
        try:
            job = slurm.submit(self.script(name), options, self.site)
        except Refusal as refusal:
            if str(refusal) != self.refusal:
                log.info("Slurm refused a worker job: %s", refusal)
            self.refusal, self.pause = str(refusal), min(max(2 * self.pause, 4), 60)
            self.next_submission = time.monotonic() + self.pause
            return
        self.refusal, self.pause = "", 0
        if job:
            self.names[job], self.well_at[job] = name, time.monotonic()

    def _give_up_if_hopeless(self, seconds: float) -> None:
        if self.silent >= max(MOST_SILENT_JOBS, self.settings.max_jobs + 1):
            raise SiteError(
                f"{self.silent} worker jobs ended without reaching the scheduler. Set "
                "cluster.interface to a network that the nodes share (such as ib0). The workers' "
                f"logs are in {WORKER_LOGS}."
            )
        if self.jobs and not self.failure and seconds > slurm.HOPELESS_SECONDS:
            raise SiteError(f"{REFUSED} It says: {next(iter(self.jobs.values())).reason}.")
        # An unknown refusal gets a second try, in case it is a site's own way to say "not now".
        if self.refusal and not self.names and not MAY_PASS.search(self.refusal):
            seconds += slurm.PATIENCE_SECONDS - SECOND_TRY_SECONDS
        if seconds > slurm.PATIENCE_SECONDS:
            if self.refusal and not self.names:
                raise SiteError(f"{REFUSED} It says: {self.refusal}")
            said = self.failure or "it lists none of their jobs"
            raise SiteError(f"No worker is running, and squeue does not say why: {said}.")

    def close(self) -> None:
        if not slurm.cancel_all(WORKER_NAME, self.prefix, self.names):
            log.info("Slurm does not answer. The worker jobs will end when they find no scheduler.")
