"""Start a Dask cluster, or attach to one. Those started here speak TLS with temporary keys."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, LocalCluster

from ecoepi.errors import SiteError
from ecoepi.execution.dask_pool import DASK_SETTINGS, LOOPBACK_HTTP, DaskPool
from ecoepi.execution.tls import temporary_security
from ecoepi.study.schema import ClusterEntry

log = logging.getLogger(__name__)

# Dask would have glibc return freed memory at once, and every array then pays for fresh pages.
KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


@contextmanager
def local_cluster(cores: int) -> Iterator[Client]:
    with (
        dask.config.set(DASK_SETTINGS | KEEP_FREED_MEMORY),
        LocalCluster(
            n_workers=cores,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tls://",
            security=temporary_security(),
            dashboard_address=LOOPBACK_HTTP,
            worker_dashboard_address=LOOPBACK_HTTP,
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _attach(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SiteError(
            f"cluster.scheduler: no Dask scheduler answers at {address} ({error}). Start one, or "
            "remove the key. One that uses TLS needs its keys in Dask's own configuration."
        ) from None


@contextmanager
def open_pool(
    settings: ClusterEntry, cores: int, slurm: bool, wait: Callable[[str], None]
) -> Iterator[DaskPool]:
    with ExitStack() as stack:
        if settings.scheduler:
            log.info("Using the Dask scheduler at %s.", settings.scheduler)
            yield DaskPool(stack.enter_context(_attach(settings.scheduler)), wait)
        elif slurm:
            from ecoepi.execution.slurm.cluster import slurm_pool

            yield stack.enter_context(slurm_pool(settings, wait))
        else:
            client = stack.enter_context(local_cluster(cores))
            log.info("Started a Dask cluster of %d workers at %s.", cores, client.scheduler.address)
            yield DaskPool(client, wait, expected=cores)
