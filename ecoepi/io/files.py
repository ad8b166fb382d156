"""Name and write files safely. A file or a store is written under a temporary name and then
renamed, so that it is either whole or absent.
"""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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


def file_stems(theorems: list[str]) -> dict[str, str]:
    """Return a part of a file's name for each theorem. No two differ only in case."""
    stems: dict[str, str] = {}
    for theorem in theorems:
        stem = re.sub(r"\W", "_", theorem)[:80]
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += f"_{len(stems) + 1}"
        stems[theorem] = stem
    return stems


def read_json(path: Path) -> Any:
    """The content of a file that ecoepi wrote, or None if it is missing or cut short."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
