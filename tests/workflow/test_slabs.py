"""A large study is stored and reduced in slabs, on the cluster. Here the slabs are made small."""

import numpy as np
import pytest
import xarray as xr
from helpers import logistic

import ecoepi
from ecoepi.execution import executor as executor_module
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.clusters import local_cluster
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import dask_pool, forked_pool
from ecoepi.io.tables import read_table
from ecoepi.pipeline.publishing import make
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.stores import ensemble as ensemble_module
from ecoepi.stores import summary as summary_module
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study_file import study_from_keys

MODEL = logistic(thresholds={"R0": "2*r/sigma^2"})
SWEEP = {"a": [-1, 0.5, 1], "r": [0.1, 0.2, 0.3, 0.4, 0.5], "sigma": [0, 0.5, 1]}
KEYS = {"sweep": SWEEP, "paths": 20, "t_end": 5}


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.mark.parametrize(
    ("inner", "outer", "on_dask"), [(2, 5, True), (7, 13, False), (7, 40, True)]
)
def test_the_stores_are_the_same_when_workers_make_them_in_slabs(
    client, tmp_path, monkeypatch, inner, outer, on_dask
):
    with pytest.warns(ecoepi.ResultWarning, match="paths failed") as warned:
        ensemble = ecoepi.simulate(MODEL, **KEYS)
    summary, study = ecoepi.summarize(ensemble), study_from_keys(MODEL, KEYS)
    shared = []

    def start_cluster(executor, steps=0):
        pool = dask_pool(client) if on_dask else executor.enter_context(forked_pool(2))
        return lambda tasks: (shared.append(done) or done for done in pool(tasks))

    monkeypatch.setattr(ensemble_module, "SLAB_POINTS", inner)
    monkeypatch.setattr(summary_module, "SLAB_POINTS", outer)
    monkeypatch.setattr(executor_module, "SHARED_BYTES", 0)
    monkeypatch.setattr(Executor, "start_cluster", start_cluster)
    targets = Snapshot(tmp_path, "", ClusterEntry(), {"s": study.as_data()}).targets("s")[:2]
    for target in targets:
        shared.clear()
        with Executor(cache_folder(tmp_path), cores=2) as executor:
            make(target, executor, lambda: None)
        assert len(shared) >= len(study.grid) / inner

    for name, expected in (("ensemble", ensemble), ("summary", summary)):
        xr.testing.assert_identical(xr.open_zarr(tmp_path / "s" / f"{name}.zarr").load(), expected)
    table = read_table(tmp_path / "s" / "summary.csv").set_index([*SWEEP, "species"])
    assert np.array_equal(table["growth_rate"], summary["growth_rate"].values.ravel(), True)
    assert targets[0].manifest().warnings == [str(warning.message) for warning in warned]
    assert "15 of 45 points, where too many paths failed" in targets[1].manifest().notes[0]
