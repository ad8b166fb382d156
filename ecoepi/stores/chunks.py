"""Find the chunks that a store has lost. Zarr reads a lost chunk as NaN or 0, without a word."""

import itertools
import json
import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

# This attribute holds the real name of an array that had to be stored under another name.
TRUE_NAME = "true_name"
BLOSC_HEADER = 16  # bytes, of which the last four give the length of the whole chunk


def damaged_chunks(store: Path, arrays: Collection[str] | None = None) -> Iterator[str]:
    """Yield the path within the store of each chunk that is missing or cut short.

    The store must be one that ecoepi wrote, since other writers may omit chunks on purpose.
    """
    for key, layout in _metadata(store).items():
        name, _, kind = key.rpartition("/")
        if kind == ".zarray" and (arrays is None or name in arrays):
            sides = zip(layout["shape"], layout["chunks"], strict=True)
            for place in itertools.product(*(range(-(-size // side)) for size, side in sides)):
                chunk = f"{name}/{'.'.join(map(str, place)) or 0}"
                if not _is_whole(store / chunk, layout):
                    yield chunk


def _metadata(store: Path) -> Mapping[str, Any]:
    try:
        return dict(json.loads((store / ".zmetadata").read_bytes())["metadata"])
    except (OSError, ValueError):
        pass
    found = {}
    for path in store.glob("*/.zarray"):
        if is_json(path):
            found[path.relative_to(store).as_posix()] = json.loads(path.read_bytes())
    return found


def is_json(path: Path) -> bool:
    try:
        json.loads(path.read_bytes())
    except ValueError:
        return False
    return True


def _is_whole(chunk: Path, layout: Mapping[str, Any]) -> bool:
    if not chunk.is_file():
        return False
    size = chunk.stat().st_size
    if layout["compressor"] is None and not layout["filters"]:
        return size >= math.prod(layout["chunks"]) * np.dtype(layout["dtype"]).itemsize
    if (layout["compressor"] or {}).get("id") != "blosc":
        return True
    with chunk.open("rb") as file:
        header = file.read(BLOSC_HEADER)
    return size >= max(BLOSC_HEADER, int.from_bytes(header[-4:], "little"))
