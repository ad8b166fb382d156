"""A Dask scheduler in this job, whose workers are further Slurm jobs.

There are as many worker jobs as there is work for, and those that end are replaced.

Dask's own scaling waits for ever on a job that ends before its worker connects, and gives up all
jobs when one is refused. So this submits the jobs itself, and asks Slurm about them.
"""

import json
import logging
import math
import os
import shlex
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import dask
import psutil
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

from ecoepi.errors import RunError
from ecoepi.execution.pools import DASK_SETTINGS, LOOPBACK_HTTP, Pool, dask_pool
from ecoepi.execution.slurm import commands as slurm
from ecoepi.execution.slurm.commands import ENDED, MAY_PASS, WORKER_NAME, Listing, Refusal
from ecoepi.study.schema import ClusterEntry, seconds

log = logging.getLogger(__name__)

WORKER_LOGS = Path(".snakemake/slurm_logs/dask_workers")
MOST_SILENT_JOBS = 5
SECOND_TRY_SECONDS = 10
REFUSED = (
    "Slurm will not run the worker jobs. Check account, qos, partition, worker_cores, "
    "worker_memory and walltime under cluster. If this site lets no job submit others, set "
    "cluster.max_jobs to 0."
)


@dataclass
class WorkerJobs:
    settings: ClusterEntry
    script: Callable[[str], str]  # gives the job script for a worker of that name
    workers: Callable[[], Collection[str]]  # gives the names of the connected workers
    names: dict[str, str] = field(default_factory=dict)  # each job's worker, by the job's id
    connected: set[str] = field(default_factory=set)  # the workers that have ever connected
    silent: int = 0  # jobs in a row that ended without connecting
    refusal: str = ""  # Slurm's message, if it refused the last submission
    pause: float = 0.0  # the seconds to wait before the next submission, after a refusal
    next_poll: float = 0.0
    next_submission: float = 0.0
    next_remark: float = 0.0

    def __post_init__(self) -> None:
        self.started = self.last_hope = time.monotonic()
        self.prefix = f"{os.environ.get(slurm.RUN_VARIABLE, 'ecoepi')}-{uuid.uuid4().hex[:8]}-"

    def tend(self, tasks: int) -> None:
        """Submit or cancel jobs to suit that many tasks. Raises RunError if no worker will come."""
        now, workers = time.monotonic(), set(self.workers())
        if workers - self.connected:
            self.connected |= workers
            self.silent = 0
        if now < self.next_poll:
            return
        self.next_poll = now + min(2 + (now - self.started) / 30, 20)
        if (listed := slurm.queue(WORKER_NAME)) is None:
            if workers:
                self.last_hope = now
            elif now > self.last_hope + slurm.PATIENCE_SECONDS:
                raise RunError("No worker is running, and Slurm does not answer squeue.")
            return
        jobs = self._update(listed)
        wanted = min(self.settings.max_jobs, math.ceil(tasks / self.settings.worker_cores))
        self._resize(wanted, jobs)
        if workers or any(job not in jobs or not jobs[job].is_hopeless for job in self.names):
            self.last_hope = now
        if not workers:
            self._give_up_if_hopeless(jobs, now - self.last_hope)
            self._remark(jobs, now)

    def _update(self, listed: dict[str, Listing]) -> dict[str, Listing]:
        """Bring `names` up to date with Slurm's list, and return our jobs that have not ended."""
        live = {job: listing for job, listing in listed.items() if listing.state not in ENDED}
        # A submission that timed out may have been accepted all the same.
        for job, job_listing in live.items():
            if job_listing.comment.startswith(self.prefix):
                self.names.setdefault(job, job_listing.comment)
        for job in self.names.keys() - live.keys():
            state = listed[job].state if job in listed else "no longer listed"
            log.info("Worker job %s has ended: %s.", job, state)
            self.silent += self.names.pop(job) not in self.connected and state != "PREEMPTED"
        return {job: live[job] for job in self.names}

    def _resize(self, wanted: int, jobs: dict[str, Listing]) -> None:
        """Running jobs are left to finish their tasks; only queued ones are given up."""
        queued = [job for job, listing in jobs.items() if listing.state == "PENDING"]
        if slurm.cancel(surplus := queued[: max(0, len(jobs) - wanted)]):
            for job in surplus:
                del self.names[job]
        for _ in range(wanted - len(self.names)):
            if time.monotonic() >= self.next_submission:
                self._submit()

    def _submit(self) -> None:
        name, worker = self.prefix + uuid.uuid4().hex[:8], self.settings
        chosen = {"account": worker.account, "partition": worker.partition, "qos": worker.qos}
        options = [f"--{key}={value}" for key, value in chosen.items() if value]
        site = json.loads(os.environ.get(slurm.SITE_VARIABLE, "{}"))
        try:
            job = slurm.submit(self.script(name), [*options, f"--comment={name}"], site)
        except Refusal as refusal:
            if str(refusal) != self.refusal:
                log.info("Slurm refused a worker job: %s", refusal)
            self.refusal, self.pause = str(refusal), min(max(2 * self.pause, 4), 60)
            self.next_submission = time.monotonic() + self.pause
            return
        self.refusal, self.pause = "", 0
        if job:
            self.names[job] = name

    def _give_up_if_hopeless(self, jobs: dict[str, Listing], seconds: float) -> None:
        if self.silent >= max(MOST_SILENT_JOBS, self.settings.max_jobs + 1):
            raise RunError(
                f"{self.silent} worker jobs ended without reaching the scheduler. Set "
                "cluster.interface to a network that the nodes share (such as ib0). The workers' "
                f"logs are in {WORKER_LOGS}."
            )
        if jobs and seconds > slurm.HOPELESS_SECONDS:
            raise RunError(f"{REFUSED} It says: {next(iter(jobs.values())).reason}.")
        # An unknown refusal gets a second try, in case it is a site's own way to say "not now".
        patience = slurm.PATIENCE_SECONDS if MAY_PASS.search(self.refusal) else SECOND_TRY_SECONDS
        if self.refusal and not self.names and seconds > patience:
            raise RunError(f"{REFUSED} It says: {self.refusal}")

    def _remark(self, jobs: dict[str, Listing], now: float) -> None:
        if now > max(self.next_remark, self.started + 15):
            self.next_remark = now + 120
            seen = ", ".join(sorted({f"{job.state} ({job.reason})" for job in jobs.values()}))
            log.info(
                "Waiting for workers. Slurm says of their jobs: %s. If they run but never "
                "connect, set cluster.interface.",
                seen or self.refusal or "just submitted",
            )

    def close(self) -> None:
        if not slurm.cancel_all(WORKER_NAME, self.prefix, self.names):
            log.info("Slurm does not answer. The worker jobs will end when they find no scheduler.")


# Relative to the working directory, which the nodes share: dask-jobqueue does not quote paths.
KEYS = Path(".snakemake/dask_keys")
CONNECT_SECONDS = 90
# Some sites find a job's processes through their parents. If the job's shell ended at Slurm's first
# signal, a worker that hangs while it closes would be lost from sight, and never killed.
OUTLAST_THE_WORKER = "trap : TERM"


@contextmanager
def slurm_pool(settings: ClusterEntry) -> Iterator[Pool]:
    if settings.interface and settings.interface not in (here := psutil.net_if_addrs()):
        raise RunError(
            f"cluster.interface: this node has no interface {settings.interface}. "
            f"Choose from: {', '.join(here)}."
        )
    wall = seconds(settings.walltime)
    lifetime = seconds(settings.lifetime) if settings.lifetime else wall - min(wall // 4, 300)
    exports = [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for key, value in DASK_SETTINGS.items()
    ]
    prologue = [*dask.config.get("jobqueue.slurm.job-script-prologue"), *exports]
    KEYS.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=KEYS) as keys,
        dask.config.set(DASK_SETTINGS),
        SLURMCluster(
            cores=settings.worker_cores,
            memory=settings.worker_memory,
            walltime=settings.walltime,
            interface=settings.interface,
            processes=1,  # the kernel releases the GIL
            nanny=False,
            job_name=WORKER_NAME,
            python=shlex.quote(sys.executable),
            log_directory=str(WORKER_LOGS),
            death_timeout=CONNECT_SECONDS,
            security=Security.temporary(),
            shared_temp_directory=str(KEYS / Path(keys).name),
            scheduler_options={"dashboard": False, "dashboard_address": LOOPBACK_HTTP},
            job_script_prologue=[*prologue, OUTLAST_THE_WORKER],
            worker_extra_args=[
                *("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP),
                *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{lifetime // 20}s"),
            ],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        log.info("Started a Dask scheduler at %s.", cluster.scheduler_address)

        def script(name: str) -> str:
            kind, options = cluster.new_spec["cls"], cluster.new_spec["options"]
            address = cluster.scheduler.contact_address or cluster.scheduler_address
            return str(kind(address, name=name, **options).job_script())

        def workers() -> list[str]:
            return [worker.name for worker in list(cluster.scheduler.workers.values())]

        with closing(WorkerJobs(settings, script, workers)) as jobs:
            yield dask_pool(client, jobs.tend)
