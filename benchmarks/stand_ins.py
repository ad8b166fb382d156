"""What a real scheduler costs its process, with hundreds of workers that only sleep."""

import asyncio
import logging
import multiprocessing
import time
from typing import NamedTuple

import dask
import numpy as np
from distributed import Security, Worker

from ecoepi.execution.clusters import local_cluster
from ecoepi.execution.dask_pool import DASK_SETTINGS, LOOPBACK_HTTP, DaskPool
from ecoepi.execution.pools import Task

WORKERS = 400
PAYLOAD, ANSWER = 20_000, 200_000  # the bytes of a task, and of a result, as in a large study


class SchedulerCost(NamedTuple):
    idle: float  # the share of a core that the workers' heartbeats take
    task: float  # seconds of the CPU, for a task that only writes files
    answered: float  # and for one with a result


def _serve(address: str, security: Security) -> None:
    async def serve() -> None:
        options = {"security": security, "nthreads": 1, "memory_limit": 0, "host": "127.0.0.1"}
        workers = [
            await Worker(address, dashboard_address=LOOPBACK_HTTP, protocol="tls", **options)
            for _ in range(WORKERS)
        ]
        await workers[0].finished()

    logging.disable(logging.CRITICAL)
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(serve())


def _sleep(payload: bytes, answer: int) -> np.ndarray | None:
    time.sleep(1)
    return np.zeros(answer, "u1") if answer else None


def scheduler_cost() -> SchedulerCost:
    with local_cluster(0) as client:
        arguments = client.scheduler.address, client.security
        (
            process := multiprocessing.get_context("spawn").Process(target=_serve, args=arguments)
        ).start()
        try:
            client.wait_for_workers(WORKERS, timeout=600)
            time.sleep(5)
            started = time.process_time()
            time.sleep(10)
            idle, costs = (time.process_time() - started) / 10, []
            # Results come first, when the scheduler has yet to connect to each worker.
            for answer, count in ((ANSWER, 3 * WORKERS), (0, 10 * WORKERS)):
                started, begun = time.process_time(), time.monotonic()
                tasks = (Task(_sleep, (bytes(PAYLOAD), answer), n) for n in range(count))
                assert sum(1 for _ in DaskPool(client)(tasks)) == count
                spent = time.process_time() - started - idle * (time.monotonic() - begun)
                costs.append(spent / count)
        finally:
            process.kill()
    return SchedulerCost(idle, *reversed(costs))
