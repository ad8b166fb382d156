"""Read the text of a file that a person saved, and name and write files safely.

A file or a store is written under a temporary name and then renamed, so that it is whole or absent.
"""

import codecs
import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecoepi import limits
from ecoepi.errors import InputError

SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
# A soft hyphen before a digit stays, since some PDFs give one for a minus sign.
INVISIBLE = re.compile("[\u200b-\u200f\u2060\u2061\ufeff\x1a]|\u00ad(?! ?\\.?[0-9])")


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ecoepi", _as_windows_1252)


def read_text(path: Path, most: int = limits.FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > most:
        raise InputError(f"{path}: larger than {most:,} bytes. Is it the right file?")
    # Not a statistical detector: those take formulas in UTF-8 for text in other encodings.
    text = raw.decode(json.detect_encoding(raw), errors="ecoepi")
    text = SPACES.sub(" ", INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text)))
    return re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)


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
