import errno
import shutil
import threading
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import psutil
import pytest
import xarray as xr
from cryptography import x509
from distributed import Client, Security, Status
from helpers import compute, listening, logistic

import ecoepi
from ecoepi.execution.clusters import local_cluster
from ecoepi.execution.dask_pool import LEAST_IN_FLIGHT, DaskPool
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import Task
from ecoepi.execution.slurm.cluster import retirement
from ecoepi.execution.slurm.commands import Listing
from ecoepi.stores.ensemble import ensemble_requests
from ecoepi.study.schema import ClusterEntry, seconds
from ecoepi.study.study_file import study_from_keys

SWEEP = {"sigma11": [0.02, 1.1, 0.5], "beta": [0.05, 0.215], "Y_I": [0, 0.5]}
KEYS = {"sweep": SWEEP, "paths": 300, "t_end": 40, "dt": 0.05}


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="module")
def alone():
    return ecoepi.simulate("holling3", **KEYS)


def test_results_are_identical_on_a_cluster(client, alone):
    xr.testing.assert_identical(ecoepi.simulate("holling3", client=client, **KEYS), alone)


def test_results_are_identical_in_any_grid_order(alone):
    backwards = {name: values[::-1] for name, values in reversed(SWEEP.items())}
    other = (
        ecoepi.simulate("holling3", **KEYS | {"sweep": backwards}).sel(SWEEP).transpose(*SWEEP, ...)
    )
    xr.testing.assert_equal(other, alone)


@pytest.mark.parametrize(("workers", "batch_steps"), [(0, 1), (2, 30_000), (2, 10**9)])
def test_results_are_identical_for_any_batch_size_and_workers(
    client, tmp_path, workers, batch_steps
):
    study = study_from_keys(ecoepi.load_model("holling3"), KEYS)
    settings, pool = ClusterEntry(batch_steps=batch_steps), DaskPool(client) if workers else None
    for request in ensemble_requests(study).values():
        (found,) = Executor(tmp_path, settings=settings, pool=pool).records([request])
        assert found.tobytes() == compute([request])[0].tobytes()
        assert not Executor(tmp_path).survey(request).missing_records()


def test_more_paths_extend_an_ensemble(alone):
    fewer = ecoepi.simulate("holling3", **KEYS | {"paths": 7})
    by_path = [name for name in fewer if {"path", "sample"} & {*fewer[name].dims}]
    xr.testing.assert_equal(fewer[by_path], alone[by_path].isel(path=slice(7)))


def test_the_scheduler_holds_only_a_window_of_tasks(client):
    handed = []
    tasks = (handed.append(n) or Task(np.square, (n,), n) for n in range(200))
    for done, (n, square) in enumerate(DaskPool(client)(tasks)):
        assert square == n * n
        assert len(handed) <= done + LEAST_IN_FLIGHT
    assert done == 199


def test_a_client_without_the_keys_is_refused(client):
    address = client.scheduler.address
    for attempt, security in (
        (address, Security.temporary()),
        (address.replace("tls", "tcp"), None),
    ):
        with pytest.raises((OSError, TimeoutError)):
            Client(attempt, security=security, timeout=2, set_as_default=False)
    with Client(address, security=client.security, set_as_default=False) as with_keys:
        assert with_keys.submit(abs, -1).result() == 1


def test_a_local_cluster_listens_on_loopback_only(client):
    sockets = listening([psutil.Process(), *psutil.Process().children(recursive=True)])
    assert {host for host, _ in sockets} == {"127.0.0.1"}


def test_files_that_a_shared_file_system_shows_late_are_waited_for(tmp_path):
    """The pool's workers write elsewhere, and their files arrive two seconds after they end."""
    request = ensemble_requests(study_from_keys(logistic(), {"paths": 4, "t_end": 1}))["ensemble"]
    here, there, calls = tmp_path / "here", tmp_path / "there", []

    def pool(tasks):
        for task in tasks:
            calls.append(task)
            yield task.tag, task.function(there, *task.args[1:])
        threading.Timer(2, shutil.copytree, (there, here), {"dirs_exist_ok": True}).start()

    with Executor(here, slurm=True, pool=pool) as executor:
        assert executor.records([request])[0].tobytes() == compute([request])[0].tobytes()
    assert len(calls) == 1


def test_a_task_that_times_out_gives_its_error(client):
    def read():
        raise OSError(errno.ETIMEDOUT, "the disk did not answer")

    with pytest.raises(TimeoutError, match="the disk did not answer"):
        list(DaskPool(client)([Task(read, (), None)]))


def test_a_paused_workers_tasks_go_to_the_others_and_the_wait_is_explained(client):
    def set_status(status, dask_worker):
        dask_worker.status = status

    paused, said = [min(client.nthreads())], []
    results = DaskPool(client, said.append)(Task(time.sleep, (0.1,), n) for n in range(30))
    done = [next(results)]
    client.run(set_status, Status.paused, workers=paused)
    try:
        done += results
    finally:
        client.run(set_status, Status.running, workers=paused)
    assert sorted(n for n, _ in done) == list(range(30))
    assert any("paused for lack of memory" in text for text in said) and said[-1] == ""


def test_the_certificate_holds_on_a_node_whose_clock_lags(client):
    certificate = x509.load_pem_x509_certificate(client.security.tls_ca_file.encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


@pytest.mark.parametrize("walltime", ["00:02:00", "00:30:00", "04:00:00", "72:00:00"])
def test_every_worker_retires_before_its_job_ends(walltime):
    lifetime, stagger = retirement(ClusterEntry(walltime=walltime))
    assert 0 < lifetime - stagger < lifetime + stagger <= seconds(walltime) - 30


def test_slurms_reasons_are_told_apart_by_whether_they_may_pass():
    lasting = """MaxMemPerLimit AccountNotAllowed QOSNotAllowed QOSMinCpuNotSatisfied JobHeldAdmin
        QOSMaxCpuPerNode AssocMaxWallDurationPerJobLimit PartitionConfig
        launch_failed_requeued_held"""
    passing = """Priority Resources BeginTime QOSMaxCpuPerUserLimit AssocGrpCpuLimit None
        QOSUsageThreshold PartitionNodeLimit PartitionDown AssocMaxJobsLimit Reservation"""
    reasons = f"{lasting} {passing}".split()
    assert [u for u in reasons if Listing("PENDING", u, "").is_hopeless] == lasting.split()
