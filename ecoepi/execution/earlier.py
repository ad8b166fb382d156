"""What a stage can keep of its last outputs, after an edit that has changed only the points.

For a large study a stage writes a *point file*, which lists its points, the length of each one's
rows in each table, and the facts behind the stage's sentences.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ecoepi.io import checksums
from ecoepi.io.checksums import Fingerprint
from ecoepi.io.outputs import SetAside
from ecoepi.io.splicing import Rows
from ecoepi.study.study import Study

POINT_FILE = ".points.npz"  # the end of its name
Columns = dict[str, np.ndarray]


def _identity(study: Study) -> list[np.ndarray]:
    """What tells a study's points apart."""
    columns = [np.asarray(axis.values, float) for axis in study.grid.axes]
    return columns + [labels.astype(str) for labels in study.labels.values()]


def write_point_file(path: Path, study: Study, basis: str, sizes: Columns, facts: Columns) -> None:
    saved = {f"axis {number}": column for number, column in enumerate(_identity(study))}
    saved |= {f"sizes {name}": values for name, values in sizes.items()}
    saved |= {f"fact {name}": values for name, values in facts.items()}
    np.savez(path, allow_pickle=False, basis=basis, **saved)


def _numbers_among(saved: Mapping[str, np.ndarray], study: Study) -> np.ndarray:
    pairs = [(saved[f"axis {number}"], new) for number, new in enumerate(_identity(study))]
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
class Earlier:
    outputs: SetAside
    saved: Columns
    numbers: np.ndarray  # for each of today's points its number then, or -1 if it is new

    @classmethod
    def of(cls, outputs: SetAside | None, point_file: str, study: Study, basis: str) -> Self | None:
        if not outputs or point_file not in outputs:
            return None
        with np.load(outputs.folder / point_file) as file:
            saved = dict(file)
        if saved["basis"] != basis:
            return None
        if (numbers := _numbers_among(saved, study)).min() >= 0:
            numbers[-1] = -1  # a task must show what the outputs look like
        return cls(outputs, saved, numbers)

    @property
    def facts(self) -> Columns:
        named = self.saved.items()
        return {name.removeprefix("fact "): u for name, u in named if name.startswith("fact ")}

    def slab_points(self, store: str, study: Study) -> int:
        """The points in a chunk of a store, or 0 if today's chunks cannot hold the same ones."""
        dataset, grid = self.outputs.store(store), study.grid
        if tuple(dataset.sizes[axis] for axis in grid.dims)[1:] != grid.shape[1:]:
            return 0
        return math.prod(
            next(iter(dataset.data_vars.values())).encoding["chunks"][: len(grid.dims)]
        )

    def move_chunks(self, store: str, corners: set[str], to: Path) -> Fingerprint:
        """A corner is the start of a chunk's name, with its place along the study's axes."""
        axes, moved = len(next(iter(corners), "").split(".")), {}
        for name, known in self.outputs.known[store].items():
            array, _, chunk = name.partition("/")
            is_ours = ".".join(chunk.split(".")[:axes]) in corners
            if is_ours and not (to / array / chunk).exists():  # as a coordinate's does
                (self.outputs.folder / store / name).rename(to / name)
                moved[name] = known
        return moved

    def rows(self, table: str) -> Rows:
        return Rows.of_table(self.outputs.folder / table, self.saved[f"sizes {table}"])

    def move_table(self, table: str, header: bytes, to: Path) -> tuple[Rows, list[str]] | None:
        """If the new rows all follow the old ones, make the old table the start of the new one.

        Returns its rows, and the checksums of the blocks that stay as they are.
        """
        rows, kept = self.rows(table), int((self.numbers >= 0).sum())
        is_start = np.array_equal(self.numbers[:kept], np.arange(kept))
        # A backup may share the file through a hard link.
        if not is_start or len(header) > len(rows.header) or rows.path.stat().st_nlink > 1:
            return None
        size = rows.start + int(rows.sizes[:kept].sum())
        with rows.path.rename(to).open("r+b") as file:
            file.truncate(size)
        known = self.outputs.known[table][""][2].split("+")[: size // checksums.BLOCK_BYTES]
        return Rows(to, rows.header, rows.sizes, rows.start), known
