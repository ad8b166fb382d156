"""Find a request's records in the cache, without opening a pack to look for them."""

import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ecoepi.execution.cache import KEY, Extract, Pack, Piece, grouped, key_order, names_in
from ecoepi.execution.requests import Request
from ecoepi.io.files import replacing

CATALOGUE = "keys.npz"
LOOSE_PACKS = 32  # so few are quicker to open than a catalogue is to write


@dataclass(frozen=True, eq=False)
class Keys:
    """The keys of some points. Points with one key, as on an axis that only a threshold uses, are
    computed once."""

    distinct: np.ndarray  # sorted
    slot: np.ndarray  # for each point, the place of its key among those

    @classmethod
    def of(cls, keys: np.ndarray) -> Self:
        ordered = keys[order := key_order(keys)]
        is_first, slot = np.ones(len(keys), bool), np.empty(len(keys), np.int32)
        is_first[1:] = ordered[1:] != ordered[:-1]
        slot[order] = is_first.cumsum(dtype=np.int32) - 1
        return cls(ordered[is_first], slot)

    def among(self, index: np.ndarray) -> Self:
        """`index` is in increasing order."""
        if len(index) == len(self.slot):
            return self
        is_used = np.zeros(len(self.distinct), bool)
        is_used[slot := self.slot[index]] = True
        return type(self)(self.distinct[is_used], (is_used.cumsum(dtype=np.int32) - 1)[slot])


class Holding(NamedTuple):
    """The keys that a pack has for a request, by their slots, and their rows in it."""

    pack: Pack
    slots: np.ndarray
    rows: np.ndarray


class Catalogue:
    """The keys in all the packs of a run, sorted, each with the number of its pack and its row.

    Its file only saves opening the packs. Those that the file lacks are *loose*, and those that the
    folder has lost are None in `packs`.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.packs = folder, list[Pack | None]()
        self.keys, self.source, self.row = np.empty(0, KEY), *np.empty((2, 0), np.int32)
        self.unsorted: list[np.ndarray] = []  # the keys of the last packs
        self.seen = names_in(folder) if folder else set()
        if folder and CATALOGUE in self.seen:
            self._read(folder)
        self.saved = len(self.packs)

    def _read(self, folder: Path) -> None:
        # The archive has checksums, and a damaged one counts as absent.
        with (
            suppress(OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile),
            (folder / CATALOGUE).open("rb") as file,
        ):
            saved = np.load(file)
            names, *entries = (saved[name] for name in ("names", "keys", "source", "row"))
            self.keys, self.source, self.row = entries
            listed = names.astype(str).tolist()
            self.packs = [
                Pack.named(folder, name) if name in self.seen else None for name in listed
            ]

    def loose(self) -> list[Pack]:
        names = sorted(self.seen - {pack.name for pack in self.packs if pack})
        return [pack for name in names if self.folder and (pack := Pack.named(self.folder, name))]

    def arrivals(self, marks: Collection[str]) -> dict[str, Pack]:
        """List the folder again, for the packs with those marks. Of two, the newer one counts."""
        assert self.folder
        names = sorted(names_in(self.folder), key=lambda name: name not in self.seen)
        marked = (name for name in names if name.removesuffix(".pack").rpartition("-")[2] in marks)
        return {pack.mark: pack for name in marked if (pack := Pack.named(self.folder, name))}

    def add(self, pack: Pack, keys: np.ndarray) -> None:
        self.packs.append(pack)
        self.unsorted.append(keys)

    def drop(self, lost: Collection[Pack]) -> None:
        if lost:
            self.packs = [None if pack in lost else pack for pack in self.packs]

    def _sort(self) -> None:
        if not self.unsorted:
            return
        sizes, keys = [*map(len, self.unsorted)], np.concatenate(self.unsorted)
        source = np.arange(len(self.packs) - len(sizes), len(self.packs)).repeat(sizes)
        row, order = np.concatenate([*map(np.arange, sizes)]), key_order(keys)
        places = np.searchsorted(self.keys, keys[order])
        self.keys, self.source, self.row = (
            np.insert(old, places, new[order])
            for old, new in ((self.keys, keys), (self.source, source), (self.row, row))
        )
        self.unsorted = []

    def find(self, distinct: np.ndarray) -> list[Holding]:
        self._sort()
        first = np.searchsorted(self.keys, distinct)
        counts = np.searchsorted(self.keys, distinct, "right") - first
        slots = np.arange(len(distinct)).repeat(counts)
        entries = np.arange(len(slots)) + (first + counts - counts.cumsum())[slots]
        return [
            Holding(pack, slots[here], self.row[entries[here]])
            for number, here in grouped(self.source[entries])
            if (pack := self.packs[number])
        ]

    def save(self) -> None:
        if not self.folder or len(self.packs) <= self.saved + LOOSE_PACKS:
            return
        self._sort()
        is_there = np.array([pack is not None for pack in self.packs])
        names, kept = np.array([p.name for p in self.packs if p], "S"), is_there[self.source]
        source = (is_there.cumsum(dtype=np.int32) - 1)[self.source[kept]]
        with suppress(OSError), replacing(self.folder / CATALOGUE) as aside, aside.open("wb") as to:
            np.savez(to, names=names, keys=self.keys[kept], source=source, row=self.row[kept])
        self.saved = len(self.packs)


class CacheIndex:
    """Where the cache holds each record of a request.

    The paths are cut into segments, at the `edges` where packs begin and end. `source` and `row`
    are over (segment, slot), and give the number of the pack, or -1, and the row in it.
    """

    def __init__(self, request: Request, keys: Keys) -> None:
        self.request, self.keys = request, keys
        self.packs, self.edges = list[Pack](), [0, request.paths]
        self.within: list[Pack] = []  # those that hold nothing but what the request asks for
        self.source = np.full((1, len(keys.distinct)), -1, np.int32)
        self.row = np.zeros_like(self.source)

    def add(self, holdings: Sequence[Holding]) -> None:
        bounds = {bound for pack, *_ in holdings for bound in (pack.paths.start, pack.paths.stop)}
        edges = sorted({*self.edges, *(min(bound, self.request.paths) for bound in bounds)})
        earlier = np.searchsorted(self.edges, edges[:-1], "right") - 1
        self.edges, self.source, self.row = edges, self.source[earlier], self.row[earlier]
        places = {edge: place for place, edge in enumerate(edges)}
        for pack, slots, rows in holdings:
            segments = slice(places[pack.paths.start], places.get(pack.paths.stop))
            self.source[segments, slots], self.row[segments, slots] = len(self.packs), rows
            self.packs.append(pack)
            if len(rows) == pack.points and pack.paths.stop <= self.request.paths:
                self.within.append(pack)

    def missing(self) -> Iterator[tuple[np.ndarray, range]]:
        """Yield each group of points that lack the same range of paths, with that range."""
        point = np.empty(len(self.keys.distinct), int)
        point[self.keys.slot] = np.arange(len(self.keys.slot))
        gaps = np.pad(self.source < 0, [(1, 1), (0, 0)]).T.astype(np.int8)
        (slot, start), (_, stop) = (np.nonzero(np.diff(gaps) == sign) for sign in (1, -1))
        for kind, here in grouped(start * len(self.edges) + stop):
            first, last = divmod(kind, len(self.edges))
            yield np.sort(point[slot[here]]), range(self.edges[first], self.edges[last])

    def has(self, index: np.ndarray) -> np.ndarray:
        """Whether each of those points has all its records."""
        return self.source[:, self.keys.slot[index]].min(axis=0) >= 0

    def missing_records(self) -> int:
        return int(np.count_nonzero(self.source < 0, axis=1) @ np.diff(self.edges))

    def missing_steps(self) -> int:
        return self.missing_records() * self.request.run.cost

    def pieces(self, index: np.ndarray, places: np.ndarray) -> Iterator[Piece]:
        """The records of the points in `index`, for those `places` of an extract."""
        slots = self.keys.slot[index]
        segments = zip(pairwise(self.edges), self.source[:, slots], self.row[:, slots], strict=True)
        for (start, stop), source, row in segments:
            if (source < 0).any():
                raise LookupError(f"{self.request.run.digest} lacks paths {start} to {stop}.")
            packs = {number: self.packs[number] for number in np.unique(source).tolist()}
            yield Piece(range(start, stop), places, packs, source, row)

    def locate(self, index: np.ndarray, fields: Sequence[str] = ()) -> Extract:
        pieces = list(self.pieces(index, np.arange(len(index), dtype=np.int32)))
        return Extract(self.request.run.dtype, (len(index), self.request.paths), pieces, fields)
