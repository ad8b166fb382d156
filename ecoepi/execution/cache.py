"""Finished records, keyed by what decides them. No rule owns the cache, so none deletes it.

A run has a folder named by its digest. A *pack* in it holds a range of paths at many points: the
points' keys, then their records. Its name holds that range, the number of points, and the checksum
of its content. One worker writes it, aside, and renames it.

A point's *key* is a hash of its row of values.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ecoepi.execution.requests import Points, Request, Run
from ecoepi.io.files import replacing

FORMAT_VERSION = 1
KEY = np.dtype("S16")
PACK_NAME = re.compile(r"(\d+)-(\d+)-(\d+)-([0-9a-f]{32})\.pack")


def cache_folder(results: Path) -> Path:
    return results.absolute() / ".cache" / f"v{FORMAT_VERSION}"


def point_keys(points: Points) -> np.ndarray:
    keys = np.empty(len(points), KEY)
    for first in range(0, len(points), 10_000):
        index = np.arange(first, min(first + 10_000, len(points)))
        rows = np.ascontiguousarray(points[index] + 0.0, "<f8")
        keys[index] = [hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in rows]
    return keys


@dataclass(frozen=True, eq=False)
class Pack:
    path: Path
    paths: range
    points: int
    checksum: str

    @property
    def label(self) -> str:
        return f"{self.path.parent.name}/{self.path.name}"

    def keys(self) -> np.ndarray:
        return np.fromfile(
            self.path, KEY, min(self.points, self.path.stat().st_size // KEY.itemsize)
        )

    def records(self, dtype: np.dtype) -> np.ndarray:
        shape = self.points, len(self.paths)
        return np.memmap(self.path, dtype, "r", self.points * KEY.itemsize, shape)

    def is_whole(self) -> bool:
        with self.path.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: _hasher(self.paths, self.points))
        return digest.hexdigest()[:32] == self.checksum


@dataclass(frozen=True, eq=False)
class HeldPack(Pack):
    """A pack that is held in memory, and has no file."""

    content: tuple[np.ndarray, np.ndarray]  # its keys and its records

    def keys(self) -> np.ndarray:
        return self.content[0]

    def records(self, dtype: np.dtype) -> np.ndarray:
        return self.content[1].view(dtype)


def _hasher(paths: range, points: int) -> "hashlib._Hash":
    return hashlib.sha256(f"{paths.start} {paths.stop} {points}".encode())


def held_pack(run: Run, points: np.ndarray, paths: range) -> HeldPack:
    """The task that a worker runs if there is no folder."""
    records = np.ascontiguousarray(run.compute(points, paths))
    return HeldPack(Path(), paths, len(points), "", (point_keys(points), records))


def packs_in(folder: Path) -> list[Pack]:
    found = [(path, PACK_NAME.fullmatch(path.name)) for path in sorted(folder.glob("*.pack"))]
    return [Pack(path, range(int(m[1]), int(m[2])), int(m[3]), m[4]) for path, m in found if m]


def write_pack(folder: Path, keys: np.ndarray, paths: range, records: np.ndarray) -> None:
    parts = keys.tobytes(), np.ascontiguousarray(records).view(np.uint8).data
    digest = _hasher(paths, len(keys))
    for part in parts:
        digest.update(part)
    name = f"{paths.start}-{paths.stop}-{len(keys)}-{digest.hexdigest()[:32]}.pack"
    with replacing(folder / name) as aside, aside.open("wb") as file:
        file.writelines(parts)


def compute_pack(cache: Path, run: Run, points: np.ndarray, paths: range) -> None:
    """The task that a worker runs."""
    write_pack(cache / run.digest, point_keys(points), paths, run.compute(points, paths))


@dataclass(frozen=True)
class Extract:
    """Where the records of some points are. It is small, so it can be sent to a worker."""

    dtype: np.dtype
    shape: tuple[int, int]
    # Each piece has a pack, some of its rows, the positions of their points in the result, and the
    # paths to read.
    pieces: list[tuple[Pack, np.ndarray, np.ndarray, range]]
    fields: Sequence[str] = ()  # the consecutive ones that are wanted, if not all are

    def read(self) -> np.ndarray:
        """Records over (point, path)."""
        wanted, offset = self.dtype, 0
        if self.fields and self.dtype.fields:
            wanted = np.dtype([(name, self.dtype[name]) for name in self.fields])
            offset = self.dtype.fields[self.fields[0]][1]
        # As opaque bytes, which NumPy copies far faster than field by field.
        opaque = np.dtype((np.void, wanted.itemsize))
        layout: Any = {"names": ["part"], "formats": [opaque], "offsets": [offset]}
        stored = np.dtype(layout | {"itemsize": self.dtype.itemsize})
        records = np.empty(self.shape, opaque)
        for pack, rows, points, paths in self.pieces:
            columns = slice(paths.start - pack.paths.start, paths.stop - pack.paths.start)
            records[points, paths.start : paths.stop] = pack.records(stored)["part"][rows, columns]
        return records.view(wanted)


class CacheIndex:
    """Where the cache holds each record of a request. Call `scan` before anything else.

    `scan` cuts the paths into segments, at the `edges` where packs begin and end. `source` and
    `row` are over (segment, distinct key), and give the number of the pack, or -1, and the row in
    it.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        # Points with one key, as on an axis that only a threshold uses, are computed once.
        self.keys, self.first, self.slot = np.unique(point_keys(request.points), True, True)

    def scan(
        self, packs: Iterable[Pack], whole_among: Callable[[list[Pack]], list[Pack]] = list
    ) -> "CacheIndex":
        """Look through the run's packs. Of those that are needed, `whole_among` picks the whole."""
        found = {}
        for pack in packs:
            keys = pack.keys()
            slots = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            rows = np.flatnonzero(self.keys[slots] == keys)
            truncated = len(keys) < pack.points
            if (len(rows) or truncated) and pack.paths.start < self.request.paths:
                found[pack] = slots[rows].astype(np.int32), rows.astype(np.int32)
        self.packs = whole_among(list(found))
        bounds = {bound for pack in self.packs for bound in (pack.paths.start, pack.paths.stop)}
        self.edges = sorted({0, self.request.paths} | {b for b in bounds if b < self.request.paths})
        self.source = np.full((len(self.edges) - 1, len(self.keys)), -1, np.int32)
        self.row = np.zeros_like(self.source)
        for number, pack in enumerate(self.packs):
            slot, row = found[pack]
            segments = slice(*np.searchsorted(self.edges[:-1], [pack.paths.start, pack.paths.stop]))
            self.source[segments, slot], self.row[segments, slot] = number, row
        return self

    def missing(self) -> Iterator[tuple[np.ndarray, range]]:
        """Yield each group of points that lack the same range of paths, with that range."""
        gaps = np.pad(self.source < 0, [(1, 1), (0, 0)]).T.astype(np.int8)
        (slot, start), (_, stop) = (np.nonzero(np.diff(gaps) == sign) for sign in (1, -1))
        kind = start * len(self.edges) + stop
        for each in np.unique(kind):
            first, last = divmod(int(each), len(self.edges))
            yield (
                np.sort(self.first[slot[kind == each]]),
                range(self.edges[first], self.edges[last]),
            )

    def has(self, index: np.ndarray) -> np.ndarray:
        """Whether each of those points has all its records."""
        return self.source[:, self.slot[index]].min(axis=0) >= 0

    def missing_records(self) -> int:
        return int((self.source < 0).sum(axis=1) @ np.diff(self.edges))

    def missing_steps(self) -> int:
        return self.missing_records() * self.request.run.cost

    def locate(self, index: np.ndarray) -> Extract:
        slots, pieces = self.slot[index], []
        for (start, stop), source, row in zip(
            pairwise(self.edges), self.source, self.row, strict=True
        ):
            for number in np.unique(source[slots]):
                if number < 0:
                    raise LookupError(f"{self.request.run.digest} lacks paths {start} to {stop}.")
                here = np.flatnonzero(source[slots] == number)
                pieces.append((self.packs[number], row[slots[here]], here, range(start, stop)))
        return Extract(self.request.run.dtype, (len(index), self.request.paths), pieces)

    def read(self) -> np.ndarray:
        """All the records, over (point, path)."""
        return self.locate(np.arange(len(self.request.points))).read()
