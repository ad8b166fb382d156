"""A record of what a rule wrote, by which its files are told from the user's.

An *item* is a file or a whole store, named by its path from the rule's folder.
"""

import enum
import hashlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ecoepi.io.files import write_text
from ecoepi.stores.chunks import damaged_chunks, is_json
from ecoepi.workflow.stamps import read_stamp, stamp_path

# Left in folders by Snakemake and by file managers.
LITTER = re.compile(r"\.snakemake_timestamp|\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")

# For each file of an item: its size, its time of change, and its checksum.
Fingerprint = dict[str, tuple[int, int, str]]


class State(enum.Enum):
    WHOLE = enum.auto()
    ABSENT = enum.auto()
    DAMAGED = enum.auto()  # a store that has lost something, and has nothing of the user's
    FOREIGN = enum.auto()  # the user's, or changed by them, or a file that was cut short


def files_of(item: Path) -> dict[str, Path]:
    if not item.is_dir():
        return {"": item}
    walk = ((Path(folder), names) for folder, _, names in os.walk(item))
    paths = (folder / name for folder, names in walk for name in names)
    return {p.relative_to(item).as_posix(): p for p in paths if not LITTER.fullmatch(p.name)}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def fingerprint(item: Path) -> Fingerprint:
    files = {name: (path, path.stat()) for name, path in files_of(item).items()}
    return {
        name: (status.st_size, status.st_mtime_ns, _checksum(path))
        for name, (path, status) in files.items()
    }


def _is_unchanged(path: Path, size: int, time: int, checksum: str) -> bool:
    if not path.is_file() or (status := path.stat()).st_size != size:
        return False
    return status.st_mtime_ns == time or _checksum(path) == checksum


def _state(item: Path, known: Fingerprint) -> State:
    files = files_of(item)
    if files.keys() - known.keys():
        return State.FOREIGN
    changed = {name for name, path in files.items() if not _is_unchanged(path, *known[name])}
    if not changed:
        return State.WHOLE if len(files) == len(known) else State.DAMAGED
    if not item.is_dir():
        return State.FOREIGN
    # Nobody leaves a store unreadable on purpose.
    cut = {name for name in changed if files[name].name.startswith(".z")}
    cut = {name for name in cut if not is_json(files[name])} | set(damaged_chunks(item))
    return State.DAMAGED if changed <= cut else State.FOREIGN


@dataclass
class Ledger:
    folder: Path
    rule: str
    items: dict[str, Fingerprint] = field(default_factory=dict)
    # The items that are being replaced. They still count as ours if the rule is killed halfway.
    earlier: dict[str, Fingerprint] = field(default_factory=dict)
    exists: bool = False

    @classmethod
    def read(cls, folder: Path, rule: str) -> "Ledger":
        try:
            data = json.loads(cls(folder, rule).path.read_bytes())
            return cls(folder, rule, data["items"], data["earlier"], exists=True)
        except (FileNotFoundError, ValueError, KeyError):
            copy = read_stamp(stamp_path(folder, rule, "")).get("items")
            return cls(folder, rule, copy or {}, exists=copy is not None)

    @property
    def path(self) -> Path:
        """The ledger's file. It is not an output of any rule, since Snakemake deletes those."""
        return self.folder / ".done" / f"{self.rule}.files"

    def save(self) -> None:
        write_text(self.path, json.dumps({"items": self.items, "earlier": self.earlier}))
        self.exists = True

    def state(self, name: str) -> State:
        if not os.path.lexists(item := self.folder / name):
            return State.ABSENT
        if name in self.items and (state := _state(item, self.items[name])) != State.FOREIGN:
            return state
        if name in self.earlier and _state(item, self.earlier[name]) != State.FOREIGN:
            return State.DAMAGED
        return State.FOREIGN

    def changed_chunks(self, store: str) -> Iterator[str]:
        """The chunks of a store that are not as they were written."""
        for name, (size, time, checksum) in self.items.get(store, {}).items():
            is_chunk = not Path(name).name.startswith(".z")
            # Format 3 has no checksums for a store of over 1 GB.
            if (
                is_chunk
                and checksum
                and not _is_unchanged(self.folder / store / name, size, time, checksum)
            ):
                yield name

    def is_ours(self, name: str) -> bool:
        return self.state(name) in (State.WHOLE, State.DAMAGED)
