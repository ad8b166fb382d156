"""Finding what the cache holds opens few files, and trusts none that is damaged."""

import numpy as np
import pytest
from helpers import compute, logistic

from ecoepi.execution.batching import LARGEST_BATCH, missing_batches
from ecoepi.execution.cache import KEY, Pack
from ecoepi.execution.cache_index import CATALOGUE, Keys
from ecoepi.execution.executor import Executor, InProcess
from ecoepi.stores.ensemble import ensemble_requests
from ecoepi.study.schema import ClusterEntry
from ecoepi.study.study_file import study_from_keys

VALUES = np.arange(60) / 100


def request(values, paths=16, t_end=1):
    keys = {"sweep": {"sigma": values}, "paths": paths, "t_end": t_end, "dt": 0.1}
    return ensemble_requests(study_from_keys(logistic(), keys))["ensemble"]


@pytest.fixture
def cache(tmp_path):
    """With a pack for each point."""
    with Executor(tmp_path, settings=ClusterEntry(batch_steps=1)) as executor:
        executor.records([request(VALUES)])
    assert len(list(tmp_path.glob("*/*.pack"))) == len(VALUES)
    return tmp_path


def assert_gives_right_records(cache, asked, missing):
    with Executor(cache) as executor:
        assert executor.survey(asked).missing_records() == missing
        assert executor.records([asked])[0].tobytes() == compute([asked])[0].tobytes()


def test_a_request_opens_only_the_packs_that_it_needs(cache, monkeypatch):
    opened = set()
    monkeypatch.setattr(Pack, "path", property(lambda p: opened.add(p.name) or p.folder / p.name))
    assert Executor(cache).survey(request([0.07, 0.9, 0.31], 20)).missing_records() == 4 + 20 + 4
    assert len(opened) == 2


@pytest.mark.parametrize("damage", ["flip", "cut", "empty", "remove"])
def test_a_damaged_catalogue_costs_no_record(cache, damage):
    (file,) = cache.glob(f"*/{CATALOGUE}")
    content = file.read_bytes()
    at = content.index(Keys.of(np.load(file)["keys"]).distinct[5])
    flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
    file.write_bytes({"flip": flipped, "cut": content[:at]}.get(damage, b""))
    if damage == "remove":
        file.unlink()
    assert_gives_right_records(cache, request(VALUES), 0)
    assert len(np.load(file)["keys"]) == len(VALUES)


def test_packs_that_were_lost_damaged_or_added_since_the_catalogue_are_noticed(cache):
    lost, damaged, *_ = cache.glob("*/*.pack")
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1])
    assert_gives_right_records(cache, request([*VALUES, 0.7], 17), 2 * 16 + 60 + 17)
    assert_gives_right_records(cache, request([0.7, *VALUES], 17), 0)


def test_keys_that_start_alike_or_end_in_zeros_are_told_apart():
    keys = np.array([b"12345678b", b"0", b"12345678a", b"12345678b", b"12345678"], KEY)
    found = Keys.of(keys)
    assert found.distinct.tolist() == sorted(set(keys.tolist()))
    assert (found.distinct[found.slot] == keys).all()


def test_the_tasks_cover_a_request_once_and_the_last_for_each_core_are_short():
    asked, cores = request(np.arange(50_000) / 1e5, 256, 10_000), 100
    cut = list(missing_batches([InProcess().survey(asked)], cores, LARGEST_BATCH, None))
    covered = np.zeros((len(asked.points), asked.paths), "u1")
    for _, points, paths in cut:
        covered[points, paths.start : paths.stop] += 1
    assert (covered == 1).all()
    sizes = [len(points) * len(paths) * asked.run.cost for _, points, paths in cut]
    assert max(sizes[-cores:]) <= asked.run.least_steps < sizes[0] / 2
