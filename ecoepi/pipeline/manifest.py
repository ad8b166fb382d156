"""A stage's *manifest* says what it made, and from what. It alone decides what is stale.

An *item* is a file or a whole store, named by its path from the study's folder. The manifest has
the checksums of the stage's items, by which they are also told from the user's files.
"""

import enum
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecoepi.io.checksums import Fingerprint, files_of, is_unchanged
from ecoepi.io.files import read_json, write_text
from ecoepi.pipeline.stages import STAGES, maker_of
from ecoepi.stores.migrations import upgraded_manifest


class Condition(enum.Enum):
    WHOLE = enum.auto()
    ABSENT = enum.auto()
    DAMAGED = enum.auto()  # a store that has lost something, and has nothing of the user's
    FOREIGN = enum.auto()  # the user's, or changed by them, or a file that was cut short


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:24]


def _condition(item: Path, known: Fingerprint) -> Condition:
    files = files_of(item)
    if files.keys() - known.keys():
        return Condition.FOREIGN
    changed = [name for name, path in files.items() if not is_unchanged(path, name, known)]
    if not changed:
        return Condition.WHOLE if len(files) == len(known) else Condition.DAMAGED

    def is_cut_short(name: str) -> bool:
        """Nobody leaves a store unreadable on purpose. Its chunks are not compressed."""
        is_chunk = not files[name].name.startswith(".z")
        return files[name].stat().st_size < known[name][0] if is_chunk else _is_broken(files[name])

    return (
        Condition.DAMAGED
        if item.is_dir() and all(map(is_cut_short, changed))
        else Condition.FOREIGN
    )


def _is_broken(path: Path) -> bool:
    return read_json(path) is None


@dataclass
class Manifest:
    folder: Path
    stage: str
    settings: str = ""  # the digest of the stage's keys; empty until the stage has finished
    inputs: str = ""  # the digest of the content of its inputs
    ensemble: str = ""  # the digest of the keys that decide the ensemble
    basis: str = ""  # the digest of the stage's keys without the points
    # The stage's keys in full, so that the folder can be opened wherever it is copied.
    study: dict[str, Any] = field(default_factory=dict)
    items: dict[str, Fingerprint] = field(default_factory=dict)
    # The items that are being replaced. They still count as ours if the stage is killed halfway.
    earlier: dict[str, Fingerprint] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)  # the digest of what each one shows
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, stage: str) -> "Manifest":
        empty = cls(folder, stage)
        data = upgraded_manifest(empty.path, read_json(empty.path) or {})
        return cls(folder, stage, **{key: data[key] for key in vars(empty).keys() & data.keys()})

    @property
    def path(self) -> Path:
        """It is not an output of any rule, since Snakemake deletes those."""
        return self.folder / ".done" / f"{self.stage}.json"

    @property
    def aside(self) -> Path:
        """The folder of outputs that are no longer results, but may save the stage some work."""
        return self.path.with_suffix(".earlier")

    def save(self) -> None:
        data = {key: value for key, value in vars(self).items() if key not in ("folder", "stage")}
        write_text(self.path, json.dumps(data))

    def condition(self, name: str) -> Condition:
        if not os.path.lexists(item := self.folder / name):
            return Condition.ABSENT
        found = _condition(item, self.items[name]) if name in self.items else Condition.FOREIGN
        if found == Condition.FOREIGN and name in self.earlier:
            was_ours = _condition(item, self.earlier[name]) != Condition.FOREIGN
            return Condition.DAMAGED if was_ours else found
        return found

    def is_ours(self, name: str) -> bool:
        return self.condition(name) in (Condition.WHOLE, Condition.DAMAGED)

    def is_whole(self, saves: bool = False) -> bool:
        """If it `saves` the files' new times, their checksums need not be taken again."""
        before = {name: dict(files) for name, files in self.items.items()}
        conditions = map(self.condition, self.items)
        is_whole = not self.earlier and all(found == Condition.WHOLE for found in conditions)
        if saves and is_whole and self.items != before:
            self.save()
        return is_whole

    def changed_chunks(self, store: str) -> Iterator[str]:
        known = self.items.get(store, {})
        for name, (_, _, content) in known.items():
            is_known_chunk = content and not Path(name).name.startswith(".z")
            if is_known_chunk and not is_unchanged(self.folder / store / name, name, known):
                yield name


def content_of(folder: Path, outputs: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """The name and the checksum of every file in those outputs, as their stages wrote them."""
    return [
        (item, name, known)
        for stage in dict.fromkeys(map(maker_of, outputs))
        for item, files in Manifest.read(folder, stage.name).items.items()
        if item.partition("/")[0] in outputs
        for name, (_, _, known) in files.items()
    ]


def manifests_in(folder: Path) -> dict[str, Manifest]:
    """The manifests of a study's folder, by stage, except those that describe an earlier ensemble.

    Such manifests are left when a run with new settings stops before its end.
    """
    found = [Manifest.read(folder, stage.name) for stage in STAGES]
    found = [manifest for manifest in found if manifest.settings or manifest.study]
    return {m.stage: m for m in found if m.ensemble == found[0].ensemble}


def messages_in(folder: Path, kind: str) -> list[str]:
    """Collect the "findings", "warnings" or "notes" of all of a study's stages."""
    return [text for manifest in manifests_in(folder).values() for text in getattr(manifest, kind)]


def stored_keys(folder: Path) -> dict[str, dict[str, Any]]:
    """The model's and the study's keys, as far as the stages in a folder have used them."""
    studies = [manifest.study for manifest in manifests_in(folder).values() if manifest.study]
    # An earlier stage's keys are the newer, if a run has stopped before its end.
    return {
        part: {key: value for study in reversed(studies) for key, value in study[part].items()}
        for part in ("model", "settings")
    }
