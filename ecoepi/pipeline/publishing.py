"""Do a stage in a study's folder, deleting only what ecoepi wrote and the user has not changed."""

import errno
import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from ecoepi.execution.earlier import POINT_FILE
from ecoepi.execution.executor import Executor
from ecoepi.execution.work import Work
from ecoepi.io.checksums import Fingerprint, files_of, fingerprint
from ecoepi.io.files import read_json, remove, replacing, unfinished_in
from ecoepi.io.outputs import InFolder, SetAside
from ecoepi.pipeline.manifest import Condition, Manifest
from ecoepi.pipeline.snapshot import Target
from ecoepi.pipeline.stages import STAGES, STORE, Stage, is_folder
from ecoepi.pipeline.stored_paths import stored_paths
from ecoepi.stores.unloading import unload
from ecoepi.study.metadata import without_table
from ecoepi.study.standalone import AUDIT_MODEL_FILE, MODEL_FILE
from ecoepi.study.study import Study, restricted

# The files in these folders are for the user to work on, so an edited one keeps its name, and the
# new one gets another. All other outputs are read by name, by later stages and by scripts, so there
# it is the user's file that is renamed.
WORKED_ON = ("figures", "counterexamples")


@dataclass(frozen=True)
class Staging(InFolder):
    """The folder in which a stage writes. `manifest` is that of its last run."""

    manifest: Manifest
    figures: dict[str, str] = field(default_factory=dict)  # for the new manifest
    known: dict[str, Fingerprint] = field(default_factory=dict)

    def note_fingerprint(self, name: str, files: Fingerprint) -> None:
        self.known[name] = dict(sorted(files.items()))

    def write_text(self, name: str, text: str) -> str:
        super().write_text(name, text)
        return _final_name(self.manifest, name, self.folder / name)


def make(target: Target, executor: Executor, before_publishing: Callable[[], None]) -> list[str]:
    """Do a stage, and put its outputs and its manifest in place.

    Returns a sentence about each file of the user's that was in the way, and was kept.
    """
    stage, manifest = target.stage, target.manifest()
    made = replace(manifest, inputs=target.content_of_inputs(), ensemble=target.digest_of(()))
    earlier = _clear_outdated(manifest, target, executor)
    staging = Staging(unfinished_in(target.folder), manifest)
    try:
        for output in ("", *filter(is_folder, stage.outputs)):
            (staging.folder / output).mkdir(parents=True)
        if target.name:
            study = Study.from_data(target.data)
            work = Work(study, executor, InFolder(target.folder), staging, target.folder, earlier)
            stage.load()(work)
            made.findings, made.warnings, made.notes = work.findings, work.warnings, work.notes
            made.study = restricted(without_table(study).as_data(), stage.keys)
        else:
            stage.load()(target.snapshot, staging)
        before_publishing()
        kept = _publish(manifest, staging.folder, staging.known)
    finally:
        remove(staging.folder)
    made.items, made.earlier, made.figures = manifest.items, {}, staging.figures
    replace(made, settings=target.settings, basis=target.basis).save()
    executor.leftovers += [earlier.folder] if earlier else []
    return kept


def _may_be_copied_from(manifest: Manifest, target: Target) -> bool:
    """Whether only the points have changed, and the disk has room for old and new outputs."""
    if manifest.basis != target.basis or manifest.settings in ("", target.settings):
        return False
    size = sum(size for files in manifest.items.values() for size, _, _ in files.values())
    has_point_file = any(name.endswith(POINT_FILE) for name in manifest.items)
    has_room = shutil.disk_usage(manifest.folder).free > 2 * size
    return has_point_file and has_room and manifest.is_whole()


def _clear_outdated(manifest: Manifest, target: Target, executor: Executor) -> SetAside | None:
    """Mark a stage as unfinished, and remove its old stores and tables.

    A new store needs the room, and a failed stage must leave no old numbers. Figures and pages stay
    until their replacements exist. Outputs to copy from are only set aside, and returned.
    """
    is_copied, aside = _may_be_copied_from(manifest, target), manifest.aside.absolute()
    if STORE in target.stage.outputs:
        unload(list(stored_paths(target, executor, with_own=not is_copied)), executor)
    remove(aside)
    if is_copied:
        aside.mkdir()
    manifest.settings, manifest.findings, manifest.warnings, manifest.notes = "", [], [], []
    if manifest.items:
        manifest.save()
    for name in () if target.stage.draws else manifest.items:
        if "/" not in name and manifest.is_ours(name):
            item = manifest.folder / name
            item.rename(aside / name) if is_copied else remove(item)
    return SetAside(aside, manifest.items) if is_copied else None


def _other_names(name: str, word: str) -> Iterator[str]:
    path = PurePosixPath(name)
    for number in itertools.count(1):
        yield str(path.with_suffix(f".{word}{number if number > 1 else ''}{path.suffix}"))


def _is_start_of(old: Path, new: Path) -> bool:
    """Whether the old file is the new one cut short, so that nothing is lost by replacing it."""
    if not old.is_file() or not new.is_file():
        return False
    if old.name == "run.json" and read_json(old) is None:  # its timings differ in every run
        return True
    with old.open("rb") as first, new.open("rb") as second:
        return all(part == second.read(len(part)) for part in iter(lambda: first.read(2**20), b""))


def _is_in_the_way(manifest: Manifest, name: str, new: Path) -> bool:
    is_foreign = manifest.condition(name) == Condition.FOREIGN
    return is_foreign and not _is_start_of(manifest.folder / name, new)


def _final_name(manifest: Manifest, name: str, new: Path) -> str:
    """The name that the file `new` will get, if it is meant to be `name`."""
    if not name.startswith(WORKED_ON):
        return name
    names = itertools.chain([name], _other_names(name, "new"))
    return next(other for other in names if not _is_in_the_way(manifest, other, new))


def _publish(manifest: Manifest, staging: Path, known: dict[str, Fingerprint]) -> list[str]:
    """Move what a stage wrote to its place, and update the manifest's items."""
    folder, remarks, sources = manifest.folder, [], {}
    outputs = sorted(path.name for path in staging.iterdir())
    for output in outputs:
        items = sorted((staging / output).iterdir()) if is_folder(output) else [staging / output]
        for source in items:
            name = source.relative_to(staging).as_posix()
            sources[final := _final_name(manifest, name, source)] = source
            if final != name:
                remarks.append(f"{name} may have your changes, so the new one is {final}.")
            elif _is_in_the_way(manifest, name, source):
                aside = next(
                    n for n in _other_names(name, "edited") if not os.path.lexists(folder / n)
                )
                (folder / name).rename(folder / aside)
                remarks.append(f"{name} may have your changes, so it is kept as {aside}.")
    new = {name: known.get(name) or fingerprint(source) for name, source in sources.items()}
    old = {name: fingerprint(folder / name) for name in _still_ours(manifest)}
    manifest.items, manifest.earlier, manifest.figures = new, old, {}
    manifest.save()
    for output in filter(is_folder, outputs):
        (folder / output).mkdir(exist_ok=True)
    for name, source in sources.items():
        if source.is_dir():
            remove(folder / name)
        _move(source, folder / name)
    new |= {name: old[name] for name in old.keys() - new.keys() if _is_still_used(manifest, name)}
    for name in old.keys() - new.keys():
        remove(folder / name)
    return remarks


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # as when figures/ is a link to another disk
            raise
        with replacing(target) as aside:
            shutil.move(source, aside)


def _still_ours(manifest: Manifest) -> list[str]:
    return [name for name in manifest.earlier | manifest.items if manifest.is_ours(name)]


def _is_still_used(manifest: Manifest, item: str) -> bool:
    """Whether the item is a model file that an edited counterexample still refers to."""
    if item not in (f"counterexamples/{model}" for model in (MODEL_FILE, AUDIT_MODEL_FILE)):
        return False
    mention = re.compile(rb"(?<![\w.])" + re.escape(PurePosixPath(item).name.encode()))
    return any(
        mention.search(path.read_bytes().replace(b"\0", b""))
        for path in manifest.folder.glob("counterexamples/*.yaml")
        if path.is_file() and not manifest.is_ours(f"counterexamples/{path.name}")
    )


def withdraw(folder: Path, stage: Stage) -> None:
    """Remove what a stage wrote and the user has not changed, and its manifest."""
    manifest = Manifest.read(folder, stage.name)
    for name in [name for name in _still_ours(manifest) if not _is_still_used(manifest, name)]:
        remove(folder / name)
    for output in stage.outputs:
        if (folder / output).is_dir() and not files_of(folder / output):
            remove(folder / output)
    remove(manifest.aside)
    remove(manifest.path)


def withdraw_unwanted(folder: Path, study: Study) -> None:
    for stage in STAGES:
        if not stage.applies(study):
            withdraw(folder, stage)
