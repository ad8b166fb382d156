"""A Dask scheduler in this job, whose workers are further Slurm jobs."""

import logging
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import dask
import psutil
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

from ecoepi.cluster.dask_settings import DASK_SETTINGS, LOOPBACK_HTTP
from ecoepi.cluster.pools import Pool, dask_pool
from ecoepi.cluster.slurm_commands import WORKER_NAME
from ecoepi.cluster.worker_jobs import WORKER_LOGS, WorkerJobs
from ecoepi.errors import RunError
from ecoepi.study.schema import ClusterEntry, seconds

log = logging.getLogger(__name__)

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
