"""A real Dask scheduler whose hundreds of workers only sleep. They share one other process."""

import asyncio
import gc
import logging
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Security, Worker

from ecoepi.execution.clusters import local_cluster
from ecoepi.execution.dask_pool import DASK_SETTINGS, LOOPBACK_HTTP, DaskPool


def _serve(address: str, security: Security, workers: int, threads: int) -> None:
    async def serve() -> None:
        options = {"security": security, "memory_limit": 0, "host": "127.0.0.1", "protocol": "tls"}
        for _ in range(workers):
            last = await Worker(
                address, nthreads=threads, dashboard_address=LOOPBACK_HTTP, **options
            )
        await last.finished()

    gc.disable()  # which would stop all the workers at once
    logging.disable(logging.CRITICAL)
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(serve())


def stand_in(seconds: float, payload: bytes, answer: int) -> bytes | None:
    """A task that is as long as a real one, and has as many bytes in itself and in its result."""
    time.sleep(seconds)
    return bytes(answer) if answer else None


@contextmanager
def stand_in_pool(workers: int, threads: int) -> Iterator[DaskPool]:
    with local_cluster(0) as client:
        arguments = client.scheduler.address, client.security, workers, threads
        (
            process := multiprocessing.get_context("spawn").Process(None, _serve, args=arguments)
        ).start()
        try:
            client.wait_for_workers(workers, timeout=600)
            yield DaskPool(client, expected=workers * threads)
        finally:
            process.kill()
