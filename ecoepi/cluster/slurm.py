"""A dask-jobqueue SLURMCluster that follows the work, and replaces the jobs that Slurm ends."""

import logging
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

from ecoepi.cluster.dask_settings import DASK_SETTINGS, LOOPBACK_HTTP
from ecoepi.cluster.pools import Pool, dask_pool
from ecoepi.errors import RunError
from ecoepi.study.schema import ClusterEntry, seconds

log = logging.getLogger(__name__)

# Relative to the working directory, which the nodes share: dask-jobqueue does not quote paths.
KEYS, WORKER_LOGS = Path(".snakemake/dask_keys"), Path(".snakemake/slurm_logs/dask_workers")
JOB_NAME = "ecoepi-dask-worker"
CONNECT_SECONDS = 90
MOST_SILENT_JOBS = 5
# Slurm may queue a job that can never run.
NEVER_STARTS = re.compile("Partition(Config|NodeLimit|TimeLimit)|Invalid|BadConstraints|PerJob")
REFUSED = (
    "Slurm will not run the worker jobs. Check account, partition, worker_cores, worker_memory "
    "and walltime under cluster."
)


@contextmanager
def slurm_pool(settings: ClusterEntry) -> Iterator[Pool]:
    if settings.interface and settings.interface not in (here := psutil.net_if_addrs()):
        raise RunError(
            f"cluster.interface: this node has no interface {settings.interface}. "
            f"Choose from: {', '.join(here)}."
        )
    wall = seconds(settings.walltime)
    lifetime = seconds(settings.lifetime) if settings.lifetime else wall - min(wall // 4, 300)
    # The workers must not take this job's allocation for their own.
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_GRES"))]:
        if name != "SLURM_CONF":
            del os.environ[name]
    exports = [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for key, value in DASK_SETTINGS.items()
    ]
    KEYS.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=KEYS) as keys,
        dask.config.set(DASK_SETTINGS),
        SLURMCluster(
            account=settings.account,
            queue=settings.partition,
            cores=settings.worker_cores,
            memory=settings.worker_memory,
            walltime=settings.walltime,
            interface=settings.interface,
            processes=1,  # the kernel releases the GIL
            nanny=False,
            job_name=JOB_NAME,
            python=shlex.quote(sys.executable),
            log_directory=str(WORKER_LOGS),
            death_timeout=CONNECT_SECONDS,
            security=Security.temporary(),
            shared_temp_directory=str(KEYS / Path(keys).name),
            scheduler_options={"dashboard": False, "dashboard_address": LOOPBACK_HTTP},
            job_script_prologue=dask.config.get("jobqueue.slurm.job-script-prologue") + exports,
            worker_extra_args=[
                *("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP),
                *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{lifetime // 20}s"),
            ],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        log.info("Started a Dask scheduler at %s.", cluster.scheduler_address)
        yield dask_pool(client, _Jobs(cluster, settings).tend)


class _Jobs:
    """Dask's own adaptive scaling never learns of a job that ends before its worker connects,
    and waits for it forever. This asks Slurm."""

    def __init__(self, cluster: SLURMCluster, settings: ClusterEntry) -> None:
        self.cluster, self.settings = cluster, settings
        self.connected: set[str] = set()
        self.silent = 0  # jobs in a row that ended without connecting
        self.next_poll = self.next_remark = 0.0
        self.started = time.monotonic()

    def tend(self, tasks: int) -> None:
        now = time.monotonic()
        workers = {worker.name for worker in list(self.cluster.scheduler.workers.values())}
        if workers - self.connected:
            self.connected |= workers
            self.silent = 0
        if now < self.next_poll:
            return
        self.next_poll = now + min(2 + (now - self.started) / 30, 20)
        jobs = {job.job_id: name for name, job in list(self.cluster.workers.items()) if job.job_id}
        if (states := _queue()) is None:
            return
        ended = [name for job, name in jobs.items() if job not in states]
        for name in ended:
            log.info("The job of worker %s has ended.", name)
        self.silent += len(set(ended) - self.connected)
        if self.silent >= max(MOST_SILENT_JOBS, self.settings.max_jobs + 1):
            raise RunError(
                f"{self.silent} worker jobs ended without reaching the scheduler at "
                f"{self.cluster.scheduler_address}. Set cluster.interface to a network that the "
                f"nodes share (such as ib0). The workers' logs are in {WORKER_LOGS}."
            )
        if hopeless := [states[job] for job in jobs if NEVER_STARTS.search(states.get(job, ""))]:
            raise RunError(f"{REFUSED} It says: {hopeless[0]}.")
        wanted = min(self.settings.max_jobs, math.ceil(tasks / self.settings.worker_cores))
        queued = [name for job, name in jobs.items() if states.get(job, "").startswith("PENDING")]
        self.resize(wanted, ended, queued)
        if not workers and now > max(self.next_remark, self.started + 15):
            self.next_remark = now + 120
            seen = ", ".join(sorted({states[job] for job in jobs if job in states}))
            log.info(
                "Waiting for workers. Slurm says of their jobs: %s. If they run but never "
                "connect, set cluster.interface.",
                seen or "just submitted",
            )

    def resize(self, wanted: int, ended: list[str], queued: list[str]) -> None:
        """Running jobs are left to finish their tasks; only queued ones are given up."""
        cluster = self.cluster
        surplus = max(0, len(cluster.worker_spec) - len(ended) - wanted)

        async def apply() -> None:
            for name in ended + queued[:surplus]:
                cluster.worker_spec.pop(name, None)
            await cluster._correct_state()
            for _ in range(wanted - len(cluster.worker_spec)):
                name = f"worker-{time.time_ns()}"
                cluster.worker_spec[name] = cluster.new_spec
            await cluster

        try:
            cluster.sync(apply)
        except RuntimeError as error:
            raise RunError(f"{REFUSED}\n{error}") from None


def _queue() -> dict[str, str] | None:
    """The state of each worker job, with Slurm's reason; None if Slurm does not answer."""
    command = ["squeue", "--me", "--noheader", "--name", JOB_NAME, "--format", "%i %T (%r)"]
    try:
        lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    except subprocess.SubprocessError:
        return None
    return dict(line.split(maxsplit=1) for line in lines.stdout.splitlines())
