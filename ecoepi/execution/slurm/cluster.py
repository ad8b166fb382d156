"""A Dask scheduler in this job, whose workers are further Slurm jobs."""

import logging
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import dask
import psutil
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import Client

from ecoepi.errors import SiteError
from ecoepi.execution.dask_pool import (
    DASK_SETTINGS,
    IN_PROCESSES,
    LOOPBACK_HTTP,
    WORKER_BYTES,
    DaskPool,
)
from ecoepi.execution.slurm.commands import WORKER_NAME
from ecoepi.execution.slurm.worker_jobs import WORKER_LOGS, WorkerJobs
from ecoepi.execution.tls import temporary_security
from ecoepi.study.schema import ClusterEntry, seconds

log = logging.getLogger(__name__)

# Relative to the working directory, which the nodes share: dask-jobqueue does not quote paths.
KEYS = Path(".snakemake/dask_keys")
CONNECT_SECONDS = 90
# Some sites find a job's processes through their parents. If the job's shell ended at Slurm's first
# signal, a worker that hangs while it closes would be lost from sight, and never killed.
OUTLAST_THE_WORKER = "trap : TERM"
PROCESS_BYTES = 500 * 10**6  # for each core, if its tasks are to have a process of their own


def retirement(settings: ClusterEntry) -> tuple[int, int]:
    """Dask's lifetime and stagger, in seconds. It adds the stagger as often as it takes it off."""
    wall = seconds(settings.walltime)
    latest = seconds(settings.lifetime) if settings.lifetime else wall - min(wall // 4, 300)
    return latest - latest // 20, latest // 20


@contextmanager
def slurm_pool(settings: ClusterEntry, wait: Callable[[str], None]) -> Iterator[DaskPool]:
    if settings.interface and settings.interface not in (here := psutil.net_if_addrs()):
        raise SiteError(
            f"cluster.interface: this node has no interface {settings.interface}. "
            f"Choose from: {', '.join(here)}."
        )
    lifetime, stagger = retirement(settings)
    exports = [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for key, value in DASK_SETTINGS.items()
    ]
    room = parse_bytes(settings.worker_memory) - WORKER_BYTES
    if 1 < settings.worker_cores <= room // PROCESS_BYTES:
        exports.append(f"export {IN_PROCESSES}=1")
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
            processes=1,
            nanny=False,
            job_name=WORKER_NAME,
            python=shlex.quote(sys.executable),
            log_directory=str(WORKER_LOGS),
            death_timeout=CONNECT_SECONDS,
            security=temporary_security(),
            shared_temp_directory=str(KEYS / Path(keys).name),
            scheduler_options={"dashboard": False, "dashboard_address": LOOPBACK_HTTP},
            job_script_prologue=[*prologue, OUTLAST_THE_WORKER],
            worker_extra_args=[
                *("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP),
                *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"),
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

        with closing(WorkerJobs(settings, script)) as jobs:
            yield DaskPool(client, wait, jobs.tend, settings.max_jobs * settings.worker_cores)
