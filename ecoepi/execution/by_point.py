"""Have the workers make a stage's store and tables, each task for some of the points.

A large study's tasks write their own chunks and rows, and take their checksums.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecoepi.execution.earlier import POINT_FILE, Columns, Earlier, write_point_file
from ecoepi.execution.pools import Pool, Task, bundled, serial_pool
from ecoepi.execution.requests import SHARED_POINTS
from ecoepi.execution.work import Work
from ecoepi.execution.workers import mapped
from ecoepi.io.checksums import Fingerprint, file_print
from ecoepi.io.files import unfinished_in
from ecoepi.io.outputs import InFolder
from ecoepi.io.slabs import SLAB_POINTS, Region, runs_of, slab_shape
from ecoepi.io.splicing import Rows, start_table, write_block
from ecoepi.io.zarr_files import ByPoint, Store
from ecoepi.study.metadata import Arrays
from ecoepi.study.study import Study

LEAST_POINTS = SHARED_POINTS // 2  # in a task that only makes tables
MOST_SLABS = 4  # in a task


@dataclass
class Part:
    """What a task makes of its points."""

    arrays: Arrays = field(default_factory=dict)  # for the store
    # The index of a table has the place of each row's point among the task's.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # What the stage's sentences are made from, over (point,). One that is left out is all 0.
    facts: Columns = field(default_factory=dict)


Maker = Callable[..., Part]
Inputs = Callable[[np.ndarray], tuple[Any, ...]]


@dataclass(frozen=True)
class Slab:
    """A region of a store."""

    store: Store
    region: Region
    # The earlier store's folder and name, and the number of each point there, or -1.
    earlier: tuple[InFolder, str, np.ndarray] | None

    def write(self, new: Arrays) -> Fingerprint:
        arrays = dict(new)
        if self.earlier and (is_old := self.earlier[2] >= 0).any():
            folder, name, numbers = self.earlier
            old = ByPoint(folder.store(name), self.store.axes, numbers[is_old], as_stored=True)
            for name, values in old.items():
                if new:
                    both = np.empty_like(values, shape=(len(is_old), *values.shape[1:]))
                    both[is_old], both[~is_old] = values, new[name][1]
                arrays[name] = (), both if new else values
        return self.store.write(self.region, arrays)


def _do(
    make: Maker, study: Study | None, inputs: tuple[Any, ...], slab: Slab | None, to: Path | None
) -> tuple[Mapping[str, Any], Columns, Fingerprint]:
    """The task that a worker runs. It hands its tables back, unless it has a folder `to` write."""
    part = make(study, *inputs) if study else Part()
    tables: Mapping[str, Any] = part.tables
    if study and to:
        tables = {name: Rows.write(to, rows, len(study.grid)) for name, rows in tables.items()}
    return tables, part.facts, slab.write(part.arrays) if slab else {}


class ByWorkers:
    """A stage's outputs, of which the first may be a store. The others are tables.

    `study` has the points that the stage's earlier outputs lack. The stage gives a function that
    makes a `Part` from a study of some of those, and from what `inputs` returns for their places in
    `study`. `basis` is anything besides the settings and the point that decides a row.
    """

    def __init__(self, work: Work, outputs: Sequence[str], basis: object = "") -> None:
        self.work, self.name, self.basis = work, outputs[0], repr(basis)
        self.tables = [name for name in outputs if name.endswith(".csv")]
        self.point_file, count = f".{self.name}{POINT_FILE}", len(work.study.grid)
        self.earlier = Earlier.of(work.earlier, self.point_file, work.study, self.basis)
        self.study, self.new = work.study, np.arange(count)
        # Each point's place, if the new points come first and then all the earlier ones.
        self.order = np.arange(count)
        if self.earlier:
            self.new = np.flatnonzero(self.earlier.numbers < 0)
            self.study, self.order = (
                work.study.among(self.new),
                self.earlier.numbers + len(self.new),
            )
            self.order[self.new] = np.arange(len(self.new))
        self.folder = None  # that of the outputs, if the workers write the rows
        if isinstance(work.outputs, InFolder) and (self.earlier or count >= SHARED_POINTS):
            self.folder = work.outputs.folder.absolute()

    def tabulate(
        self, make: Maker, inputs: Inputs, most: int = SLAB_POINTS, size: int = 0
    ) -> Columns:
        """Write the tables. A task takes at most `most` points, and all have `size` bytes."""
        executor, count = self.work.executor, len(self.new)
        executor.begin_outputs()
        pool = executor.pool_for(count, size * count // len(self.order))
        most = min(most, max(LEAST_POINTS, count // (4 * executor.width)))
        return self._run(pool, make, inputs, [(index, None) for index in runs_of(count, most)])[0]

    def store(
        self, empty: xr.Dataset, make: Maker, inputs: Inputs, most: int, size: int = 0
    ) -> Columns:
        """Write the store, with a slab of about `most` points in each task, and the tables."""
        work, grid, earlier = self.work, self.work.study.grid, self.earlier
        work.executor.begin_outputs()
        store, first = work.outputs.new_store(self.name, grid.dims, empty), np.arange(1)
        chunk = earlier.slab_points(self.name, work.study) if earlier else 0
        box = slab_shape(grid.shape, most := chunk if most / 2 < chunk < 2 * most else most)
        pool: Pool = serial_pool
        known = Fingerprint()
        if earlier or len(grid) > math.prod(box):
            pool = work.executor.pool_for(len(grid), size)
            known = store.create(box, make(self.study.among(first), *inputs(first)).arrays)
        parts, unchanged = [], set()
        for region, index in grid.slabs(most):
            old = (
                (InFolder(earlier.outputs.folder), self.name, earlier.numbers[index])
                if earlier
                else None
            )
            if old and math.prod(box) == chunk and np.array_equal(old[2], index):
                places = (side.start // length for side, length in zip(region, box, strict=True))
                unchanged.add(".".join(map(str, places)))
            else:
                new = np.arange(*np.searchsorted(self.new, [index[0], index[-1] + 1]))
                parts.append((new, Slab(store, region, old)))
        facts, chunks = self._run(pool, make, inputs, parts)
        if earlier and self.folder:
            chunks |= earlier.move_chunks(self.name, unchanged, self.folder / self.name)
        if known:
            work.outputs.note_fingerprint(self.name, known | chunks)
        return facts

    def _run(
        self,
        pool: Pool,
        make: Maker,
        inputs: Inputs,
        parts: Sequence[tuple[np.ndarray, Slab | None]],
    ) -> tuple[Columns, Fingerprint]:
        work, scratch = self.work, None
        if self.folder:
            (scratch := unfinished_in(work.folder).absolute()).mkdir()
            work.executor.leftovers.append(scratch)

        def tasks() -> Iterator[Task]:
            for number, (index, slab) in enumerate(parts):
                given = (self.study.among(index), inputs(index)) if len(index) else (None, ())
                yield Task(_do, (make, *given, slab, scratch), number)

        if work.executor.is_remote:  # where a scheduler may take longer over a task than a worker
            pool = bundled(pool, min(MOST_SLABS, 1 + len(parts) // work.executor.width))
        done, chunks = {}, Fingerprint()
        for count, (number, (tables, facts, written)) in enumerate(pool(tasks()), 1):
            work.executor.watcher.reach(count / len(parts))
            chunks |= written
            if len(parts[number][0]):
                done[number] = len(parts[number][0]), tables, facts
        counts, tables, facts = zip(*(done[number] for number in sorted(done)), strict=True)
        joined = self._joined([*zip(counts, facts, strict=True)])
        rows = {name: [each[name] for each in tables] for name in self.tables}
        if self.folder:
            sizes = {name: self._splice(self.folder / name, rows[name]) for name in rows}
            write_point_file(self.folder / self.point_file, work.study, self.basis, sizes, joined)
        for name in () if self.folder else rows:
            work.outputs.write_table(name, rows[name])
        return joined, chunks

    def _joined(self, parts: list[tuple[int, Columns]]) -> Columns:
        """The facts of all points, from those of some parts, each after its number of points."""
        if self.earlier:
            parts.append((self.earlier.numbers.max() + 1, self.earlier.facts))
        types = {name: values.dtype for _, facts in parts for name, values in facts.items()}
        return {
            name: np.concatenate([u.get(name, np.zeros(n, dtype)) for n, u in parts])[self.order]
            for name, dtype in types.items()
        }

    def _splice(self, path: Path, sources: list[Rows]) -> np.ndarray:
        """Write a table, and return the size of each point's rows."""
        known: list[str] = []
        if earlier := self.earlier:
            moved = earlier.move_table(path.name, max((u.header for u in sources), key=len), path)
            rows, known = moved or (earlier.rows(path.name), [])
            sources = [*sources, rows]
        blocks = [(path, *block) for block in enumerate(start_table(path, sources, self.order))]
        pool = self.work.executor.pool_for(len(self.order))
        checksum = "+".join(known + mapped(pool, write_block, blocks[len(known) :]))
        self.work.outputs.note_fingerprint(path.name, {"": file_print(path, checksum)})
        return np.concatenate([rows.sizes for rows in sources])[self.order]
