import multiprocessing
import os
import signal

import numpy as np
import pytest
from helpers import compute, logistic

from ecoepi.errors import RunError
from ecoepi.execution import workers as workers_module
from ecoepi.execution.cache import Pack
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import Task, forked_pool
from ecoepi.stores.ensemble import ensemble_requests
from ecoepi.study.study_file import study_from_keys

KEYS = {"sweep": {"sigma": np.linspace(0, 1.5, 40)}, "paths": 64, "t_end": 100}


def square_or_die(number, marker):
    """Dies as long as it can remove its marker, or always if it has none."""
    if number == 7 and (marker is None or marker.exists()):
        if marker:
            marker.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def test_every_task_is_done_once_though_a_worker_dies(tmp_path):
    (marker := tmp_path / "marker").touch()
    before = set(multiprocessing.active_children())
    with forked_pool(2) as pool:
        done = sorted(pool(Task(square_or_die, (n, marker), n) for n in range(30)))
    assert done == [(n, n**2) for n in range(30)]
    assert not marker.exists()
    assert set(multiprocessing.active_children()) <= before


def test_a_task_that_kills_every_worker_ends_the_run_with_a_reason():
    with forked_pool(2) as pool, pytest.raises(RunError, match="Worker after worker died"):
        list(pool(Task(square_or_die, (n, None), n) for n in range(30)))


@pytest.mark.parametrize("workers", ["copies", pytest.param("Dask", marks=pytest.mark.long)])
def test_short_work_and_long_work_have_different_workers_and_the_same_numbers(
    tmp_path, monkeypatch, caplog, workers
):
    caplog.set_level("INFO", "ecoepi")
    if workers == "Dask":
        monkeypatch.setattr(workers_module, "LONG_WORK", 1)
    requests = list(ensemble_requests(study_from_keys(logistic(), KEYS)).values())
    with Executor(tmp_path, cores=2) as executor:
        found = executor.records(requests)
    assert executor.pool and ("Dask cluster" in caplog.text) == (workers == "Dask")
    assert [records.tobytes() for records in found] == [
        records.tobytes() for records in compute(requests)
    ]


def test_a_cache_file_is_checked_once_in_a_run(tmp_path, monkeypatch):
    request = ensemble_requests(study_from_keys(logistic(), {"paths": 4, "t_end": 1}))["ensemble"]
    checked, is_whole = [], Pack.is_whole
    monkeypatch.setattr(Pack, "is_whole", lambda pack: checked.append(pack) or is_whole(pack))
    counts = []
    for run in ("first", "first", "second", "second"):
        with Executor(tmp_path / "cache", checked_file=tmp_path / run) as executor:
            executor.records([request, request])
        counts.append(len(checked))
    assert counts == [0, 0, 1, 1]
