"""Write under a temporary name and rename, so that a file or store is either whole or absent."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def unfinished_in(folder: Path) -> Path:
    """A new temporary path in a folder. Its suffix lets a later run find what a killed one left."""
    return folder / f".{uuid.uuid4().hex}{PARTIAL}"


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to fill, as a file or a folder, which becomes `target` if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    aside, old = (unfinished_in(target.parent) for _ in range(2))
    try:
        yield aside
        if target.is_dir():
            target.replace(old)
        aside.replace(target)
    finally:
        remove(aside)
        remove(old)


def write_text(target: Path, text: str) -> None:
    with replacing(target) as aside:
        aside.write_text(text, encoding="utf-8", newline="\n")
