"""Have the workers make a stage's store and tables, each task for some of the points.

A large study's tasks write their own chunks and rows. The stage's *point file* then says where each
point's rows are, so that after an edit of the grid, the points that remain are only copied.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.execution.pools import Pool, Task, serial_pool
from ecoepi.execution.requests import SHARED_POINTS
from ecoepi.execution.work import Work
from ecoepi.execution.workers import mapped
from ecoepi.io.checksums import Fingerprint, file_print
from ecoepi.io.files import remove, unfinished_in
from ecoepi.io.outputs import InFolder
from ecoepi.io.slabs import SLAB_POINTS, Region, runs_of, slab_shape
from ecoepi.io.splicing import Rows, start_table, write_block
from ecoepi.io.zarr_files import ByPoint, Store
from ecoepi.study.metadata import Arrays
from ecoepi.study.study import Study

Facts = dict[str, np.ndarray]
POINT_FILE = ".points.npz"  # the end of its name
LEAST_POINTS = SHARED_POINTS // 2  # in a task that only makes tables


@dataclass
class Part:
    """What a task makes of its points."""

    arrays: Arrays = field(default_factory=dict)  # for the store
    # The index of a table has the place of each row's point among the task's.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # What the stage's sentences are made from, over (point,). One that is left out is all 0.
    facts: Facts = field(default_factory=dict)


def _identity(study: Study) -> Facts:
    """What tells a study's points apart."""
    columns = [np.asarray(axis.values, float) for axis in study.grid.axes]
    columns += [labels.astype(str) for labels in study.labels.values()]
    return {f"axis {number}": column for number, column in enumerate(columns)}


def _earlier_numbers(study: Study, saved: Mapping[str, np.ndarray]) -> np.ndarray:
    """The number that each point had among the saved ones, or -1."""
    pairs = [(saved[name], values) for name, values in _identity(study).items()]
    if study.design:  # whose rows show their points' numbers, which must thus be the same
        numbers, count = np.full(len(study.grid), -1), min(map(len, pairs[0]))
        same = np.flatnonzero(np.all([old[:count] == new[:count] for old, new in pairs], axis=0))
        numbers[same] = same
        return numbers
    numbers = np.zeros(1, int)
    for old, new in pairs:
        places = pd.Index(old).get_indexer(pd.Index(new))
        is_new = (numbers[:, None] < 0) | (places < 0)
        numbers = np.where(is_new, -1, numbers[:, None] * len(old) + places).ravel()
    return numbers


@dataclass(frozen=True)
class _Slab:
    """A region of the store, and which of its points the earlier store has."""

    store: Store
    region: Region
    earlier: tuple[InFolder, str] | None
    numbers: np.ndarray  # the points' earlier ones, or -1

    def write(self, new: Arrays) -> Fingerprint:
        arrays, is_old = dict(new), self.numbers >= 0
        if self.earlier and is_old.any():
            folder, name = self.earlier
            old = ByPoint(dataset := folder.store(name), self.store.axes, self.numbers[is_old])
            for name, values in old.items():
                dims = tuple(map(str, dataset.variables[name].dims[len(self.store.axes) :]))
                if new:
                    both = np.empty_like(values, shape=(len(is_old), *values.shape[1:]))
                    both[is_old], both[~is_old] = values, new[name][1]
                arrays[name] = dims, both if new else values
        return self.store.write(self.region, arrays)


def _do(
    make: Callable[..., Part] | None,
    arguments: tuple[Any, ...],
    slab: _Slab | None,
    to: Path | None,
) -> tuple[dict[str, Any], Facts, Fingerprint]:
    """The task that a worker runs. It hands its tables back, unless it has a folder `to` write."""
    part = make(*arguments) if make else Part()
    tables: dict[str, Any] = part.tables
    if to:
        tables = {
            name: Rows.write(to, rows, len(arguments[0].grid)) for name, rows in tables.items()
        }
    return tables, part.facts, slab.write(part.arrays) if slab else {}


class ByWorkers:
    """One stage's outputs. `study` has only the points that its earlier outputs lack.

    The stage gives a function that makes a `Part` from a study of some of those points. It is also
    given what `inputs` returns for their places in `study`. `basis` is anything besides the
    settings and the point that decides a row.
    """

    def __init__(self, work: Work, tables: Sequence[str] = (), basis: object = "") -> None:
        self.work, self.tables, self.basis = work, tables, repr(basis)
        self.point_file = f".{tables[0]}{POINT_FILE}" if tables else ""
        self.saved: Facts = {}
        self.old = np.full(len(work.study.grid), -1)
        if tables and work.earlier and self.point_file in work.earlier:
            with np.load(work.earlier.folder / self.point_file) as saved:
                if saved["basis"] == self.basis:
                    self.saved, self.old = dict(saved), _earlier_numbers(work.study, saved)
        self.old[0] = self.old[0] if self.old.min() < 0 else -1  # so that there is a task
        self.new = np.flatnonzero(self.old < 0)
        self.study = work.study.among(self.new) if self.saved else work.study

    def tabulate(
        self,
        make: Callable[..., Part],
        inputs: Callable[[np.ndarray], tuple[Any, ...]],
        most: int = SLAB_POINTS,
        size: int = 0,
    ) -> Facts:
        """Write the tables. A task takes at most `most` points, and all read `size` bytes."""
        executor, count = self.work.executor, len(self.new)
        executor.begin_outputs()
        pool = executor.pool_for(count, size * count // len(self.old))
        most = min(most, max(LEAST_POINTS, count // (4 * executor.width)))
        parts = [(index, None) for index in runs_of(count, most)]
        return self._run(pool, make, inputs, parts)[0]

    def store(
        self,
        name: str,
        empty: xr.Dataset,
        make: Callable[..., Part],
        inputs: Callable[[np.ndarray], tuple[Any, ...]],
        most: int,
        size: int = 0,
    ) -> Facts:
        """Write a store, with a slab of at most `most` points in each task, and the tables."""
        work, grid = self.work, self.work.study.grid
        work.executor.begin_outputs()
        store, first = work.outputs.new_store(name, grid.dims, empty), np.arange(1)
        pool: Pool = serial_pool
        known: Fingerprint = {}
        if len(grid) > math.prod(box := slab_shape(grid.shape, most)):
            pool = work.executor.pool_for(len(grid), size)
            known = store.create(box, make(self.study.among(first), *inputs(first)).arrays)
        earlier = (work.earlier, name) if self.saved and work.earlier else None
        parts = [
            (
                np.arange(*np.searchsorted(self.new, [index[0], index[-1] + 1])),
                _Slab(store, region, earlier, self.old[index] if earlier else np.empty(0)),
            )
            for region, index in grid.slabs(most)
        ]
        facts, chunks = self._run(pool, make, inputs, parts)
        if known:
            work.outputs.note_fingerprint(name, known | chunks)
        return facts

    def _run(
        self,
        pool: Pool,
        make: Callable[..., Part],
        inputs: Callable[[np.ndarray], tuple[Any, ...]],
        parts: Sequence[tuple[np.ndarray, _Slab | None]],
    ) -> tuple[Facts, Fingerprint]:
        work, folder = self.work, None
        is_large = self.saved or len(self.old) >= SHARED_POINTS
        if self.tables and is_large and isinstance(work.outputs, InFolder):
            (folder := unfinished_in(work.folder).absolute()).mkdir()
            work.executor.callback(remove, folder)  # which is slow, and can wait

        def tasks() -> Iterator[Task]:
            for number, (index, slab) in enumerate(parts):
                given = (
                    (make, (self.study.among(index), *inputs(index))) if len(index) else (None, ())
                )
                yield Task(_do, (*given, slab, folder), number)

        done, chunks = {}, Fingerprint()
        for count, (number, (tables, facts, written)) in enumerate(pool(tasks()), 1):
            work.executor.watcher.reach(count / len(parts))
            chunks |= written
            if len(parts[number][0]):
                done[number] = len(parts[number][0]), tables, facts
        counts, tables, facts = zip(*(done[number] for number in sorted(done)), strict=True)
        all_facts = self._joined(counts, facts)
        if folder:
            self._splice(tables, all_facts)
        for name in () if folder else self.tables:
            work.outputs.write_table(name, (each[name] for each in tables))
        return all_facts, chunks

    def _order(self) -> np.ndarray:
        """Each point's place, if the new points come first and then all the earlier ones."""
        order = self.old + len(self.new)
        order[self.new] = np.arange(len(self.new))
        return order

    def _joined(self, counts: Iterable[int], parts: Sequence[Facts]) -> Facts:
        earlier = {k[5:]: values for k, values in self.saved.items() if k.startswith("fact ")}
        sources = [*zip(counts, parts, strict=True), (self.old.max() + 1, earlier)]
        types = {name: values.dtype for _, facts in sources for name, values in facts.items()}
        order = self._order() if self.saved else slice(None)
        return {
            name: np.concatenate([facts.get(name, np.zeros(n, dtype)) for n, facts in sources])[
                order
            ]
            for name, dtype in types.items()
        }

    def _splice(self, parts: Sequence[Mapping[str, Rows]], facts: Facts) -> None:
        work, order, outputs = self.work, self._order(), self.work.outputs
        assert isinstance(outputs, InFolder)
        saved = _identity(work.study) | {f"fact {name}": values for name, values in facts.items()}
        for name in self.tables:
            sources, path = [part[name] for part in parts], (outputs.folder / name).absolute()
            if self.saved and work.earlier:
                earlier = (work.earlier.folder / name).absolute()
                sources.append(Rows.of_table(earlier, self.saved[f"sizes {name}"]))
            saved[f"sizes {name}"] = np.concatenate([rows.sizes for rows in sources])[order]
            blocks = [(path, *block) for block in enumerate(start_table(path, sources, order))]
            pool = work.executor.pool_for(len(order) * bool(blocks[1:]))
            checksum = "+".join(mapped(pool, write_block, blocks))
            outputs.note_fingerprint(name, {"": file_print(path, checksum)})
        np.savez(outputs.folder / self.point_file, allow_pickle=False, basis=self.basis, **saved)
