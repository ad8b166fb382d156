"""Turn the paths in a finished ensemble.zarr back into packs.

Once a store has a path, the cache no longer does. So a store is *unloaded* before it is replaced,
and another study unloads from it the paths that the two have in common.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecoepi.ensemble.runs import Ensemble, Trajectories
from ecoepi.execution.cache import Pack, grouped, look_up, mark_of, write_pack
from ecoepi.execution.cache_index import CacheIndex, Holding
from ecoepi.execution.executor import Executor
from ecoepi.execution.requests import Run
from ecoepi.execution.workers import mapped
from ecoepi.io.checksums import Fingerprint, checksum, is_unchanged
from ecoepi.io.files import read_json
from ecoepi.io.zarr_files import ByPoint, open_store
from ecoepi.stores.ensemble import (
    RUNS,
    ensemble_requests,
    family_digest,
    records_from,
    runs_attribute,
)
from ecoepi.study.metadata import study_of, with_points_of
from ecoepi.study.points import Table
from ecoepi.study.study import Study


@dataclass(frozen=True)
class Stored:
    """Some records of one run, in one slab of a store."""

    store: Path
    chunks: Fingerprint  # of the slab, as it was written
    study: Study  # the store's, cut down to one point so that it is small enough to send
    index: np.ndarray  # the numbers of those points in the store
    run: Run
    keys: np.ndarray
    paths: range

    def at(self, here: np.ndarray, paths: range) -> Iterator["Stored"]:
        """Those at a mask of the points, if there are any."""
        if here.any() and paths:
            yield replace(self, index=self.index[here], keys=self.keys[here], paths=paths)

    def unload(self, cache: Path, sync: bool) -> str:
        """The task that a worker runs. Returns the pack's mark, or "" if the slab is not whole."""
        try:
            slab = ByPoint(open_store(self.store), self.study.grid.dims, self.index, as_stored=True)
            records, kept = records_from(self.study, slab, self.run)
            # This comes last, since another job may be removing the store.
            if any(checksum(self.store / name) != known[2] for name, known in self.chunks.items()):
                return ""
        except (OSError, ValueError, KeyError):
            return ""
        if not kept.any():
            return ""
        records, keys = records[kept, self.paths.start : self.paths.stop], self.keys[kept]
        mark = mark_of(keys, self.paths)
        write_pack(cache / self.run.digest, keys, self.paths, records, mark, sync)
        return mark


def is_akin(store: Path, study: Study) -> bool:
    """A quick test of whether a store may have any of a study's paths."""
    attributes = read_json(store / ".zattrs") or {}
    return bool(attributes.get(RUNS, "").split()[:1] == [family_digest(study)])


def stored_records(store: Path, files: Fingerprint, executor: Executor) -> Iterator[Stored]:
    """All the records that a store was written with, unless another release made them."""
    described = [name for name in files if Path(name).name.startswith(".z")]
    if not described or not all(is_unchanged(store / name, name, files) for name in described):
        return
    if RUNS not in (dataset := open_store(store)).attrs:
        return
    study, by_corner = study_of(dataset.attrs), defaultdict[str, Fingerprint](dict)
    study = with_points_of(dataset, study) if isinstance(study.design, Table) else study
    steps = [name for name in files if name.startswith("dt/")]
    is_whole = all(is_unchanged(store / name, name, files) for name in steps)
    if dataset.attrs[RUNS] != runs_attribute(study) or not is_whole:
        return
    grid, box = study.grid, dataset["dt"].encoding.get("chunks", ())
    for name in files.keys() - set(described):
        array, _, chunk = name.partition("/")
        if array not in dataset.coords:
            by_corner[".".join(chunk.split(".")[: len(box)])][name] = files[name]
    keys, requests = executor.keys_of(grid), ensemble_requests(study).values()
    halvings = np.log2(study.dt / dataset["dt"].values.ravel()).round().astype(int)
    for region, index in grid.slabs(math.prod(box)):
        corner = ".".join(str(side.start // n) for side, n in zip(region, box, strict=True))
        few = study.among(index[:1])
        for k, here in grouped(halvings[index]):
            for request in (u for u in requests if isinstance(u.run, Ensemble | Trajectories)):
                records = request.run.finer(k), keys.distinct[keys.slot[index[here]]]
                where = store.absolute(), by_corner[corner], few, index[here]
                yield Stored(*where, *records, range(request.paths))


def split_for(
    study: Study, parts: Iterable[Stored], executor: Executor
) -> tuple[list[Stored], list[Stored]]:
    """The records that a study may need, and the others."""
    needed, others = list[Stored](), list[Stored]()
    counts = {type(request.run): request.paths for request in ensemble_requests(study).values()}
    for part in parts:
        keys, count = executor.keys_of(study.grid).distinct, counts.get(type(part.run), 0)
        is_ours = look_up(part.keys, keys)[1]
        needed += part.at(is_ours, part.paths[:count])
        others += [*part.at(is_ours, part.paths[count:]), *part.at(~is_ours, part.paths)]
    return needed, others


def unload(parts: Sequence[Stored], executor: Executor) -> None:
    size = sum(u.run.dtype.itemsize * len(u.keys) * len(u.paths) for u in parts)
    pool = executor.pool_for(sum(len(part.keys) for part in parts), size)
    for digest in (digests := {part.run.digest for part in parts}):
        (executor.cache / digest).mkdir(parents=True, exist_ok=True)
    marks = mapped(pool, Stored.unload, ((u, executor.cache, executor.is_remote) for u in parts))
    for digest in digests:
        written = {mark for u, mark in zip(parts, marks, strict=True) if u.run.digest == digest}
        executor.arrivals(digest, written - {""})


def count_as_cached(parts: Sequence[Stored], index: CacheIndex) -> None:
    """Have an index show what it would hold if the parts were unloaded. It cannot read them."""
    holdings, distinct, digest = [], index.keys.distinct, index.request.run.digest
    for part in (part for part in parts if part.run.digest == digest):
        if all(is_unchanged(part.store / name, name, part.chunks) for name in part.chunks):
            slots, is_asked = look_up(part.keys, distinct)
            rows = np.flatnonzero(is_asked)
            pack = Pack(part.store, "", part.paths, len(part.keys), "", "")
            holdings.append(Holding(pack, slots[rows], rows))
    index.add(holdings)
