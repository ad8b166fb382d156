"""Find the records that the cache lacks, and have the workers compute them."""

import logging
import shutil
import time
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ecoepi import limits
from ecoepi.errors import RunError
from ecoepi.execution.batching import missing_batches
from ecoepi.execution.cache import Extract, Pack, compute_pack, held_pack, mark_of, point_keys
from ecoepi.execution.cache_index import CacheIndex, Catalogue, Holding, Keys
from ecoepi.execution.pools import Pool, Task, bundled, serial_pool
from ecoepi.execution.progress import progress
from ecoepi.execution.requests import TASK_STEPS, Points, Request, Run, among
from ecoepi.execution.workers import FORK_WORTHY, Workers, mapped
from ecoepi.io.files import remove, write_text
from ecoepi.io.slabs import SLAB_POINTS, runs_of
from ecoepi.study.points import Grid

log = logging.getLogger(__name__)
T = TypeVar("T")

ARRIVAL_SECONDS = 120  # twice as long as NFS remembers a folder by default
PACKS_IN_A_TASK = 50  # that are opened or checked


@dataclass
class Executor(Workers):
    cache: Path
    # Names the packs that were found whole earlier in this run, by any of the study's stages.
    checked_file: Path | None = None
    seconds: float = 0.0  # spent computing
    least_tasks: int = 1000  # that much work is cut into, so that a worker's death loses little

    def __post_init__(self) -> None:
        super().__post_init__()
        self.catalogues: dict[str, Catalogue] = {}
        self.remembered: dict[Hashable, Any] = {}
        self.checked: set[str] = set()
        if file := self.checked_file:
            with suppress(OSError):
                self.checked.update(file.read_text(encoding="utf-8").split())
        self.stored: list[str] = []  # the labels of the packs that a new store makes needless
        self.leftovers: list[Path] = []  # to remove, which is slow, once the workers have gone
        self.callback(self._tidy, len(self.checked))

    def _tidy(self, checked: int) -> None:
        for path in self.leftovers:
            remove(path)
        for catalogue in self.catalogues.values():
            catalogue.save()
        if self.checked_file and len(self.checked) > checked:
            with suppress(OSError):
                write_text(self.checked_file, "\n".join(self.checked))

    def once(self, what: Hashable, points: Points, make: Callable[[], T]) -> T:
        """What is made for a grid is kept, since the stages of one job ask for much the same."""
        if not isinstance(points, Grid):
            return make()
        if (what, points.digest) not in self.remembered:
            self.remembered[what, points.digest] = make()
        found: T = self.remembered[what, points.digest]
        return found

    def keys_of(self, points: Points) -> Keys:
        def keys() -> Keys:
            parts = ((among(points, index),) for index in runs_of(len(points), SLAB_POINTS))
            return Keys.of(np.concatenate(mapped(self.pool_for(len(points)), point_keys, parts)))

        return self.once("keys", points, keys)

    def survey(self, request: Request, keys: Keys | None = None) -> CacheIndex:
        """Find what the cache holds of a request. Damaged packs are deleted."""

        def surveyed() -> CacheIndex:
            index = CacheIndex(request, keys or self.keys_of(request.points))
            found = (catalogue := self._catalogue(request.run)).find(index.keys.distinct)
            found = [one for one in found if one.pack.paths.start < request.paths]
            catalogue.drop(
                lost := self._check([one.pack for one in found], request.run.dtype.itemsize)
            )
            index.add([one for one in found if one.pack not in lost])
            return index

        return self.once((request.run.digest, request.paths), request.points, surveyed)

    def _catalogue(self, run: Run) -> Catalogue:
        if run.digest not in self.catalogues:
            self.catalogues[run.digest] = catalogue = Catalogue(self.cache / run.digest)
            loose = catalogue.loose()
            for pack, keys in zip(loose, self._of_each(Pack.keys, loose, 0), strict=True):
                catalogue.add(pack, keys) if len(keys) == pack.points else self._discard(pack)
        return self.catalogues[run.digest]

    def _of_each(self, function: Callable[[Pack], T], packs: list[Pack], size: int) -> list[T]:
        """`size` is how many bytes of each record the function reads."""
        size *= sum(pack.points * len(pack.paths) for pack in packs)
        pool = self.pool_for(sum(pack.points for pack in packs if not pack.paths.start), size)
        step = min(PACKS_IN_A_TASK, 1 + len(packs) // self.width)
        return mapped(bundled(pool, step), function, ((pack,) for pack in packs))

    def _check(self, packs: list[Pack], size: int) -> set[Pack]:
        """Delete and return the damaged ones among packs whose records have `size` bytes."""
        packs, damaged = [pack for pack in packs if pack.label not in self.checked], set()
        for pack, is_whole in zip(packs, self._of_each(Pack.is_whole, packs, size), strict=True):
            self.checked.add(pack.label) if is_whole else damaged.add(pack)
        for pack in damaged:
            self._discard(pack)
        return damaged

    def _discard(self, pack: Pack) -> None:
        log.info("The cache file %s is damaged, and will be computed again.", pack.name)
        pack.path.unlink(missing_ok=True)

    def begin_outputs(self) -> None:
        """A stage calls this once it has asked for all its records."""

    def records(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """All the records of some small requests, over (point, path)."""
        self.fill(indexes := list(map(self.survey, requests)))
        return list(map(self.read, indexes))

    def read(self, index: CacheIndex, *fields: str) -> np.ndarray:
        """Those fields of all the records, or else all their fields, over (point, path)."""
        count = len(index.request.points)
        parts = ((index.locate(part, fields),) for part in runs_of(count, SLAB_POINTS))
        pool = self.pool_for(count) if fields else serial_pool
        return np.concatenate(mapped(pool, Extract.read, parts))

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        if not (lacking := [index for index in indexes if index.missing_records()]):
            return
        if problem := disk_problem(disk_needed(indexes), self.cache.parents[1]):
            raise RunError(f"The study {problem}")
        for index in lacking:  # so that NFS never remembers the folder as missing
            (self.cache / index.request.run.digest).mkdir(parents=True, exist_ok=True)
        for index, slots in self._compute(lacking).items():
            catalogue = self.catalogues[index.request.run.digest]
            packs = self.arrivals(index.request.run.digest, slots).items()
            index.add([Holding(pack, slots[k], np.arange(pack.points)) for k, pack in packs])
            for mark, pack in packs:
                catalogue.add(pack, index.keys.distinct[slots[mark]])
                self.checked.add(pack.label)

    def _compute(self, lacking: Sequence[CacheIndex]) -> dict[CacheIndex, dict[str, np.ndarray]]:
        """Returns for each index the slots of its new packs, by their marks."""
        total = sum(index.missing_steps() for index in lacking)
        # Compile in this process first, so that the workers find the machine code ready.
        for index in lacking:
            index.request.run.stepper.compile_for(index.request.points[np.arange(1)])
        if self.is_worth_sharing(total):
            self.start_cluster(total)
        made: dict[CacheIndex, dict[str, np.ndarray]] = {index: {} for index in lacking}

        def tasks() -> Iterator[Task]:
            for index, points, paths in self._batches(lacking):
                keys = index.keys.distinct[slots := index.keys.slot[points]]
                made[index][mark_of(keys, paths)] = slots
                batch = index.request.batch(points, paths)
                yield Task(compute_pack, (self.cache, batch, keys, self.is_remote), batch.cost)

        started = time.monotonic()
        with progress(total, self.watcher) as advance:
            for cost, _ in (self.pool or serial_pool)(tasks()):
                advance(cost)
        self.seconds += time.monotonic() - started
        return made

    def _batches(
        self, lacking: Sequence[CacheIndex]
    ) -> Iterator[tuple[CacheIndex, np.ndarray, range]]:
        """On one machine tasks cost little, so a small amount of work is cut more finely."""
        total = sum(index.missing_steps() for index in lacking)
        most = max(total // self.least_tasks, TASK_STEPS)
        if self.pool and not self.is_remote and self.cores > 1:
            most = min(most, max(total // (2 * self.cores), FORK_WORTHY // 2))
        return missing_batches(lacking, self.width, most, self.settings.batch_steps)

    def arrivals(self, digest: str, marks: Collection[str]) -> dict[str, Pack]:
        """A shared file system may take a minute to show what another machine wrote."""
        catalogue = self.catalogues.get(digest) or Catalogue(self.cache / digest)
        deadline, pause = time.monotonic() + ARRIVAL_SECONDS * self.is_remote, 0.1
        while len(packs := catalogue.arrivals(marks)) < len(marks):
            if time.monotonic() >= deadline:
                raise RunError(
                    f"What the workers write to {self.cache} does not arrive there. "
                    "They must share that folder with this machine, under the same path."
                )
            if pause > 4:
                self.watcher.wait(f"Waiting for the workers' files to appear in {self.cache}.")
            time.sleep(min(pause := 2 * pause, 10))
        self.watcher.wait("")
        return packs


@dataclass
class InProcess(Executor):
    """An executor whose cache is in this process's memory. It works on the `pool` it is given."""

    cache: Path = Path()

    def _catalogue(self, run: Run) -> Catalogue:
        return self.catalogues.setdefault(run.digest, Catalogue(None))

    def _check(self, packs: list[Pack], size: int) -> set[Pack]:
        return set()

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        started, found = time.monotonic(), {index: list[Holding]() for index in indexes}
        tasks = (
            Task(held_pack, (index.request.batch(points, paths),), (index, index.keys.slot[points]))
            for index, points, paths in self._batches(indexes)
        )
        for (index, slots), pack in (self.pool or serial_pool)(tasks):
            found[index].append(Holding(pack, slots, np.arange(len(slots))))
            self._catalogue(index.request.run).add(pack, index.keys.distinct[slots])
        for index, holdings in found.items():
            index.add(holdings)
        self.seconds += time.monotonic() - started

    def pool_for(self, points: int, size: int = 0) -> Pool:
        return serial_pool


@dataclass
class CacheReader(Executor):
    """An executor that changes nothing, and notes what is asked of it.

    `records` raises LookupError for a record that is missing, and ValueError for one cut short.
    """

    asked: list[CacheIndex] = field(default_factory=list)

    def survey(self, request: Request, keys: Keys | None = None) -> CacheIndex:
        self.asked.append(super().survey(request, keys))
        return self.asked[-1]

    def _check(self, packs: list[Pack], size: int) -> set[Pack]:
        return set()

    def _discard(self, pack: Pack) -> None:
        pass

    def fill(self, indexes: Sequence[CacheIndex]) -> None:
        pass

    def read(self, index: CacheIndex, *fields: str) -> np.ndarray:
        request = index.request
        if not request.run.may_be_assumed:
            return super().read(index, *fields)
        known = np.flatnonzero(index.has(np.arange(len(request.points))))
        found = index.locate(known, fields).read()
        records = np.zeros((len(request.points), request.paths), found.dtype)
        records[known] = found
        return records


def disk_needed(indexes: Sequence[CacheIndex]) -> int:
    """The bytes of disk for the records that the cache lacks, and for a store of them all."""
    return sum(
        index.missing_records() * index.request.run.dtype.itemsize + index.request.bytes
        for index in indexes
    )


def disk_problem(size: int, results: Path) -> str | None:
    existing = next(folder for folder in (results, *results.absolute().parents) if folder.exists())
    free = shutil.disk_usage(existing).free
    if size <= max(free, limits.UNCHECKED_DISK_BYTES):
        return None
    return (
        f"needs about {size / 1e9:,.0f} GB of disk, and {results} has {free / 1e9:,.0f} GB free. "
        "Use fewer points, paths or keep_paths, or put results on a larger disk."
    )
