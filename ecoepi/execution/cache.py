"""Finished records, keyed by what decides them. No rule owns the cache, so none deletes it.

A run has a folder named by its digest. A *pack* in it holds a range of paths at many points: the
points' keys, then their records. Its name holds that range, the number of points, the checksum of
its content, and the mark of the task that made it. One worker writes it, aside, and renames it.

A point's *key* is a hash of its row of values.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ecoepi.execution.requests import Batch, Points, rows_of
from ecoepi.io.files import replacing

FORMAT_VERSION = 1
KEY = np.dtype("S16")
PACK_NAME = re.compile(r"(\d+)-(\d+)-(\d+)-([0-9a-f]{32})(?:-([0-9a-f]+))?\.pack")


def cache_folder(results: Path) -> Path:
    return results.absolute() / ".cache" / f"v{FORMAT_VERSION}"


def point_keys(points: Points) -> np.ndarray:
    rows = np.ascontiguousarray(rows_of(points) + 0.0, "<f8")
    return np.array([hashlib.blake2b(row, digest_size=16).digest() for row in rows], KEY)


def key_order(keys: np.ndarray) -> np.ndarray:
    """The order that sorts them. Texts sort slowly, unless their starts are in order already."""
    order = np.argsort(np.ascontiguousarray(keys).view(">u8")[::2].astype("u8"))
    return order[np.argsort(keys[order], kind="stable")]


def look_up(keys: np.ndarray, distinct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each key among some sorted ones, and a mask of those that are there."""
    places = np.searchsorted(distinct, keys).clip(max=len(distinct) - 1)
    return places, distinct[places] == keys


@dataclass(frozen=True, eq=False)
class Pack:
    folder: Path
    name: str
    paths: range
    points: int
    checksum: str
    mark: str

    @classmethod
    def named(cls, folder: Path, name: str) -> Self | None:
        if not (m := PACK_NAME.fullmatch(name)):
            return None
        return cls(folder, name, range(int(m[1]), int(m[2])), int(m[3]), m[4], m[5] or "")

    @property
    def label(self) -> str:
        return f"{self.folder.name}/{self.name}"

    @property
    def path(self) -> Path:
        return self.folder / self.name

    def keys(self) -> np.ndarray:
        """Fewer than `points` if the file is cut short."""
        return np.fromfile(self.path, KEY, self.points)

    def records(self, dtype: np.dtype) -> np.ndarray:
        shape = self.points, len(self.paths)
        return np.memmap(self.path, dtype, "r", self.points * KEY.itemsize, shape)

    def is_whole(self) -> bool:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: _hasher(self.paths, self.points))
            return digest.hexdigest()[:32] == self.checksum
        return False


@dataclass(frozen=True, eq=False)
class HeldPack(Pack):
    """A pack that is held in memory, and has no file."""

    content: np.ndarray

    def records(self, dtype: np.dtype) -> np.ndarray:
        return self.content.view(dtype)


def _hasher(paths: range, points: int) -> "hashlib._Hash":
    return hashlib.sha256(f"{paths.start} {paths.stop} {points}".encode())


def held_pack(batch: Batch) -> HeldPack:
    """The task that a worker runs if there is no folder."""
    records = np.ascontiguousarray(batch.compute())
    return HeldPack(Path(), "", batch.paths, len(records), "", "", records)


def names_in(folder: Path) -> set[str]:
    return set(os.listdir(folder)) if folder.is_dir() else set()  # noqa: PTH208


def packs_in(folder: Path) -> list[Pack]:
    return [pack for name in sorted(names_in(folder)) if (pack := Pack.named(folder, name))]


def mark_of(keys: np.ndarray, paths: range) -> str:
    """What a task's pack is found by, so that no worker has to send its name back."""
    digest = _hasher(paths, len(keys))
    digest.update(keys.tobytes())
    return digest.hexdigest()[:24]


def write_pack(
    folder: Path, keys: np.ndarray, paths: range, records: np.ndarray, mark: str, sync: bool
) -> None:
    """With `sync` the pack is on the disk before it has its name, even if this node then fails."""
    parts = keys.tobytes(), np.ascontiguousarray(records).view(np.uint8).data
    digest = _hasher(paths, len(keys))
    for part in parts:
        digest.update(part)
    name = f"{paths.start}-{paths.stop}-{len(keys)}-{digest.hexdigest()[:32]}-{mark}.pack"
    with replacing(folder / name) as aside, aside.open("wb") as file:
        file.writelines(parts)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def compute_pack(cache: Path, batch: Batch, keys: np.ndarray, sync: bool) -> None:
    """The task that a worker runs."""
    mark = mark_of(keys, batch.paths)
    write_pack(cache / batch.run.digest, keys, batch.paths, batch.compute(), mark, sync)


def grouped(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct whole number among the values, with its places."""
    order = np.argsort(values, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(values[order])) + 1)[: len(order)]:
        yield int(values[places[0]]), places


@dataclass(frozen=True)
class Piece:
    """Where a range of paths is, at some points."""

    paths: range
    points: np.ndarray  # their places in the result
    packs: dict[int, Pack]
    source: np.ndarray  # for each point the number of its pack, and its row there
    row: np.ndarray


@dataclass(frozen=True)
class Extract:
    """Where the records of some points are. It is small, so it can be sent to a worker."""

    dtype: np.dtype
    shape: tuple[int, int]
    pieces: list[Piece]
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
        for piece in self.pieces:
            start, stop = piece.paths.start, piece.paths.stop
            for number, here in grouped(piece.source):
                pack = piece.packs[number]
                columns = slice(start - pack.paths.start, stop - pack.paths.start)
                part = pack.records(stored)["part"][piece.row[here], columns]
                records[piece.points[here], start:stop] = part
        return records.view(wanted)
