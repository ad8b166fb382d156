"""A large study is stored, reduced and tabulated by the workers. Here small ones count as large."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import LOGISTIC, model

from ecoepi.execution import by_point, requests, workers
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.clusters import local_cluster
from ecoepi.execution.dask_pool import DaskPool
from ecoepi.execution.executor import Executor
from ecoepi.execution.pools import forked_pool
from ecoepi.io import checksums
from ecoepi.io.tables import read_table
from ecoepi.persistence import boundaries
from ecoepi.pipeline.publishing import make
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.stores import ensemble, summary
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study_file import study_from_keys

THEOREMS = {
    "σ, always": {"then": ["persistent(x)", "time_average(x) > 0"]},
    "calm": {"when": ["R0 > 1"], "then": ["persistent(x)"]},
}
MODEL = model(**LOGISTIC, thresholds={"R0": "2*r/sigma^2"}, theorems=THEOREMS)
SWEEP = {"a": [-1, 0.5], "r": [0.1, 0.2, 0.3], "sigma": [0, 0.5, 1.2]}
KEYS = {"paths": 20, "t_end": 40, "settle": 0, "dt": 0.5, "invasion": True}
KEYS |= {"events": {"low": {"ever": "x < 0.1"}}}


def run(folder, keys, pool=None):
    """Do the stages that are due, but those that draw. Gives all that they have made and said."""
    keys = KEYS | keys | ({"refine": 1} if "sweep" in keys else {})
    data = {"s": study_from_keys(MODEL, keys).as_data()}
    targets = Snapshot(folder, "", ClusterEntry(), data).targets("s")
    for target in (t for t in targets if not (t.stage.draws or t.is_current())):
        with Executor(cache_folder(folder), cores=2 if pool else 1, pool=pool) as executor:
            target.folder.mkdir(parents=True, exist_ok=True)
            make(target, executor, lambda: None)
        assert target.is_current()
        for name, known in target.manifest().items.items():
            assert known == {
                k: list(v) for k, v in checksums.fingerprint(target.folder / name).items()
            }
    assert not list(folder.glob("s/*.partial"))
    made = {path.name: path.read_bytes() for path in folder.glob("s/*.csv")}
    manifests = [target.manifest() for target in targets]
    made["said"] = [m.findings + m.warnings + m.notes for m in manifests]
    made["said"] = str(made["said"]).replace(str(folder), "")
    return made, [
        xr.open_zarr(folder / f"s/{name}.zarr").load() for name in ("ensemble", "summary")
    ]


def assert_same(found, expected):
    assert found[0] == expected[0]
    for pair in zip(found[1], expected[1], strict=True):
        xr.testing.assert_identical(*pair)


def count_as_large(monkeypatch, inner=2, outer=5):
    monkeypatch.setattr(ensemble, "SLAB_POINTS", inner)
    monkeypatch.setattr(summary, "SLAB_POINTS", outer)
    monkeypatch.setattr(by_point, "LEAST_POINTS", 4)
    monkeypatch.setattr(boundaries, "LINE_POINTS", 4)
    for module in (by_point, workers):
        monkeypatch.setattr(module, "SHARED_POINTS", 2)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), {"sweep": SWEEP})


@pytest.mark.parametrize("kind", ["copies", pytest.param("Dask", marks=pytest.mark.long)])
def test_all_outputs_are_the_same_when_the_workers_make_them(tmp_path, monkeypatch, whole, kind):
    assert all(words in whole[0]["said"] for words in ("paths failed", "refuted", "dominates"))
    assert whole[0]["boundaries.csv"].count(b"\n") > 3
    count_as_large(monkeypatch, *((7, 13) if kind == "Dask" else ()))
    if kind == "copies":  # which, unlike Dask's workers, see this
        monkeypatch.setattr(checksums, "BLOCK_BYTES", 1000)
    done = []
    with local_cluster(2) if kind == "Dask" else forked_pool(2) as started:
        pool = DaskPool(started) if kind == "Dask" else started
        monkeypatch.setattr(
            Executor,
            "start_cluster",
            lambda *_: lambda tasks: (done.append(t) or t for t in pool(tasks)),
        )
        assert_same(run(tmp_path, {"sweep": SWEEP}, pool), whole)
    assert len(done) > 20


TABLE = {"r": [0.1, 0.2, 0.3, 0.4, 0.5], "sigma": [1.2] * 5, "site": list("abc=é")}
SAMPLE = {"r": [0.1, 0.5], "sigma": [0, 1.2]}


@pytest.mark.parametrize(
    ("before", "after", "new"),
    [
        ({"sweep": SWEEP | {"a": [-1]}}, {"sweep": SWEEP}, 9),
        ({"sweep": SWEEP | {"r": [0.3, 0.25, 0.1], "sigma": [0, 1.2, 0.5]}}, {"sweep": SWEEP}, 6),
        pytest.param(
            {"sweep": SWEEP | {"sigma": [0, 0.5]}}, {"sweep": SWEEP}, 6, marks=pytest.mark.long
        ),
        pytest.param(
            {"sweep": SWEEP | {"a": [-1, 0.5, 1]}}, {"sweep": SWEEP}, 1, marks=pytest.mark.long
        ),
        pytest.param({"sweep": SWEEP, "seed": 2}, {"sweep": SWEEP}, 18, marks=pytest.mark.long),
        pytest.param(
            {"table": TABLE}, {"table": TABLE | {"site": list("abd=é")}}, 1, marks=pytest.mark.long
        ),
        pytest.param(
            {"sample": {"points": 6, "ranges": SAMPLE}},
            {"sample": {"points": 9, "ranges": SAMPLE}},
            3,
            marks=pytest.mark.long,
        ),
    ],
)
def test_an_edit_of_the_points_reduces_only_the_new_ones_and_gives_a_fresh_runs_outputs(
    tmp_path, monkeypatch, whole, before, after, new
):
    expected = whole if "sweep" in after else run(tmp_path / "fresh", after)
    count_as_large(monkeypatch)
    monkeypatch.setattr(checksums, "BLOCK_BYTES", 1000)
    run(tmp_path / "edited", before)
    (backup := tmp_path / "backup").hardlink_to(tmp_path / "edited/s/theorems.csv")
    saved = backup.read_bytes()
    reduced, original = set(), summary.summarize_slab

    def noting(study, slab, index):
        reduced.update(study.grid.numbered(index).tolist())
        return original(study, slab, index)

    monkeypatch.setattr(summary, "summarize_slab", noting)
    assert_same(run(tmp_path / "edited", after), expected)
    assert len(reduced) == new and backup.read_bytes() == saved


def simulate(folder, keys):
    """The first stage, as in a run that then ends. Gives the paths computed, and the store."""
    data = {"s": study_from_keys(MODEL, KEYS | {"invasion": False} | keys).as_data()}
    target = Snapshot(folder, "", ClusterEntry(), data).targets("s")[0]
    with Executor(cache_folder(folder)) as executor:
        target.folder.mkdir(parents=True, exist_ok=True)
        make(target, executor, lambda: None)
    for label in executor.stored:
        (executor.cache / label).unlink()
    computed = json.loads((folder / "s/run.json").read_text())["paths_computed"]
    return computed, xr.open_zarr(folder / "s/ensemble.zarr").load()


@pytest.mark.parametrize("step", [{}, {"dt": None}])
def test_paths_come_back_from_a_store_as_they_were_computed(tmp_path, monkeypatch, step):
    count_as_large(monkeypatch)
    whole, fewer = ({"sweep": {"r": u}} | step for u in ([0, 0.5, 1, 2, 90], [0.5, 90]))
    computed, fresh = simulate(tmp_path, whole)
    assert computed == 100 and (len({*fresh["dt"].values}) > 1) == bool(step)
    assert not list(tmp_path.glob(".cache/*/ensemble-*/*.pack"))
    assert simulate(tmp_path, fewer)[0] == simulate(tmp_path, fewer | {"paths": 7})[0] == 0
    computed, again = simulate(tmp_path, whole)
    xr.testing.assert_identical(again, fresh)
    assert computed == 0 and not list(tmp_path.glob(".cache/*/ensemble-*/*.pack"))


def test_only_the_paths_of_a_spoilt_chunk_are_computed_again(tmp_path, monkeypatch):
    count_as_large(monkeypatch)
    fresh = simulate(tmp_path, keys := {"sweep": {"sigma": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}})[1]
    (tmp_path / "s/ensemble.zarr/final/0.0.0").unlink()
    chunk = tmp_path / "s/ensemble.zarr/time_average/2.0.0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    computed, again = simulate(tmp_path, keys)
    xr.testing.assert_identical(again, fresh)
    assert computed == 2 * 2 * 20


def test_an_edit_of_the_points_that_is_interrupted_loses_no_path(tmp_path, monkeypatch):
    count_as_large(monkeypatch)
    simulate(tmp_path, {"sweep": {"sigma": [0.1, 0.2, 0.3]}})
    keys = {"sweep": {"sigma": [0.1, 0.2, 0.3, 0.4]}}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Executor, "fill", lambda *_: 1 / 0)
        simulate(tmp_path, keys)
    assert simulate(tmp_path, keys)[0] == 20


def test_no_path_is_taken_from_a_store_of_another_release(tmp_path, monkeypatch):
    simulate(tmp_path, {})
    monkeypatch.setattr(requests, "KERNEL_VERSION", requests.KERNEL_VERSION + 1)
    assert simulate(tmp_path, {})[0] == 20


def test_a_table_that_the_user_has_changed_is_not_copied_from(tmp_path, monkeypatch):
    count_as_large(monkeypatch)
    run(tmp_path, {"sweep": {"r": [0.1, 0.2]}})
    table = tmp_path / "s/summary.csv"
    table.write_bytes(edited := table.read_bytes().replace(b"0.2,", b"0.7,"))
    made, (_, found) = run(tmp_path, {"sweep": {"r": [0.1, 0.2, 0.3]}})
    assert made["summary.edited.csv"] == edited
    rows = read_table(table)
    assert np.array_equal(rows["r"], found["r"])
