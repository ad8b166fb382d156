"""Make one long table of the rows that many workers have written, without parsing any of them."""

import codecs
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ecoepi.io import checksums
from ecoepi.io.files import unfinished_in
from ecoepi.io.tables import LINE_END, table_text


@dataclass(frozen=True)
class Rows:
    """A file that ends with the rows of some points, one point after another."""

    path: Path
    header: bytes  # of the table, with a byte-order mark if these rows need one
    sizes: np.ndarray  # the bytes of each point's rows
    start: int = 0

    @classmethod
    def write(cls, folder: Path, table: pd.DataFrame, points: int) -> Self:
        """The table's index has the place of each row's point."""
        header, *lines = table_text(table, header=True).encode().split(LINE_END.encode())
        (path := unfinished_in(folder)).write_bytes(body := b"\n".join(lines))
        lengths = np.fromiter(map(len, lines[:-1]), int) + 1
        sizes = np.bincount(table.index.to_numpy(int), lengths, points).astype(np.uint32)
        mark = b"" if header.isascii() and body.isascii() else codecs.BOM_UTF8
        return cls(path, mark + header + b"\n", sizes)

    @classmethod
    def of_table(cls, path: Path, sizes: np.ndarray) -> Self:
        with path.open("rb") as file:
            header = file.read(path.stat().st_size - int(sizes.sum()))
        return cls(path, header, sizes, len(header))


class Span(NamedTuple):
    path: Path
    start: int
    size: int


def start_table(path: Path, sources: Sequence[Rows], order: np.ndarray) -> list[list[Span]]:
    """Write a table's header, and return the spans of files that each of its blocks is made of.

    `order` has for each point of the table its place among all the points of the sources.
    """
    header = max((rows.header for rows in sources), key=len)
    if not path.exists():  # as it does if it is itself among the sources
        path.write_bytes(header)
    sizes = np.concatenate([rows.sizes for rows in sources]).astype(int)
    starts = np.concatenate([r.start + r.sizes.cumsum(dtype=int) - r.sizes for r in sources])
    source = np.arange(len(sources)).repeat([len(rows.sizes) for rows in sources])
    firsts = np.flatnonzero((np.diff(order, prepend=-2) != 1) | np.diff(source[order], prepend=-1))
    runs = source[order[firsts]], starts[order[firsts]], np.add.reduceat(sizes[order], firsts)
    blocks, room = [[Span(path, 0, len(header))]], checksums.BLOCK_BYTES - len(header)
    for number, start, size in zip(*(run.tolist() for run in runs), strict=True):
        while size:
            if not room:
                blocks.append([])
                room = checksums.BLOCK_BYTES
            blocks[-1].append(Span(sources[number].path, start, taken := min(size, room)))
            start, size, room = start + taken, size - taken, room - taken
    return blocks


def write_block(path: Path, number: int, spans: Sequence[Span]) -> str:
    """The task that a worker runs. It returns the block's checksum."""

    def copied() -> Iterator[bytes]:
        with path.open("r+b") as file:
            file.seek(number * checksums.BLOCK_BYTES)
            for span in spans:
                for part in checksums.read_range(*span):
                    file.write(part)
                    yield part

    return checksums.block_checksum(copied())
