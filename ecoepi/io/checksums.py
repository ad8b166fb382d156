"""The checksums by which a file of the results is known again."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# A file has a checksum for each block, so that several workers can write one file. Blocks start at
# multiples of any page size, since machines that share a page may undo each other's writes.
BLOCK_BYTES = 64 * 2**20
READ_BYTES = 2**20
# Left in folders by Snakemake, by file managers, and by a worker that died while it wrote a chunk.
LITTER = re.compile(
    r"\.snakemake_timestamp|\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|.*\.[0-9a-f]{32}\.partial"
)

# For each file of an output: its size, its time of change, and its checksum. The time only saves
# reading a file that has not been touched.
Fingerprint = dict[str, tuple[int, int, str]]


def read_range(path: Path, start: int, size: int) -> Iterator[bytes]:
    with path.open("rb", buffering=0) as file:
        file.seek(start)
        while size and (part := file.read(min(size, READ_BYTES))):
            size -= len(part)
            yield part
    if size:
        raise OSError(f"{path} is cut short.")


def block_checksum(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:32]


def checksum(path: Path) -> str:
    size = path.stat().st_size
    return "+".join(
        block_checksum(read_range(path, start, min(BLOCK_BYTES, size - start)))
        for start in range(0, max(size, 1), BLOCK_BYTES)
    )


def file_print(path: Path, known: str = "") -> tuple[int, int, str]:
    """One file's entry in a fingerprint, with its checksum if that is `known`."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, known or checksum(path)


def is_unchanged(path: Path, name: str, known: Fingerprint) -> bool:
    """If the file has only another time, as in a copied project, `known` is given that time."""
    size, time, content = known[name]
    if not path.is_file() or (status := path.stat()).st_size != size:
        return False
    if status.st_mtime_ns != time:
        if checksum(path) != content:
            return False
        known[name] = size, status.st_mtime_ns, content
    return True


def files_of(item: Path) -> dict[str, Path]:
    """The files of a store or a folder, by their paths in it. A file has the path "" in itself."""
    if not item.is_dir():
        return {"": item}
    walk = ((Path(folder), names) for folder, _, names in os.walk(item))
    return {
        prefix + name: folder / name
        for folder, names in walk
        for prefix in ["".join(f"{part}/" for part in folder.relative_to(item).parts)]
        for name in names
        if not LITTER.fullmatch(name)
    }


def fingerprint(item: Path) -> Fingerprint:
    return {name: file_print(path) for name, path in sorted(files_of(item).items())}
