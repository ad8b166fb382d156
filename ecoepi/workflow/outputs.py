"""Put a rule's outputs in place, deleting only what ecoepi wrote and the user has not changed."""

import errno
import itertools
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ecoepi.io.files import remove, replacing
from ecoepi.stores.chunks import is_json
from ecoepi.study.standalone import MODEL_FILE
from ecoepi.workflow.ledger import Ledger, State, files_of, fingerprint
from ecoepi.workflow.stamps import flag_path, stamp_path

OUTPUTS = {
    "simulate": ("ensemble.zarr", "run.json"),
    "summarize": ("summary.zarr", "summary.csv"),
    "locate_boundaries": ("boundaries.csv",),
    "check_step": ("step_check.csv",),
    "judge_theorems": ("theorems.csv", "theorem_overview.csv", "counterexamples"),
    "rank_sensitivities": ("sensitivity.csv",),
    "analyse": ("analyses",),
    "audit_theorems": ("audit.csv", "audit_points.csv", "audit.json"),
    "draw_audit": ("audit.html",),
    "draw_figures": ("figures",),
    "write_report": ("report.html",),
}
# The audit's rules also put files in these folders, which to Snakemake are other rules' outputs.
BORROWED = {"audit_theorems": ("counterexamples",), "draw_audit": ("figures",)}
PAGES = ("report.html", "audit.html")
FOLDERS = ("figures", "counterexamples", "analyses")
# The files in these folders are for the user to work on, so an edited one keeps its name, and the
# new one gets another. All other outputs are read by name, by later rules and by scripts, so there
# it is the user's file that is renamed.
WORKED_ON = ("figures", "counterexamples")
AUDIT_MODEL_FILE = "audited_model.yaml"


def items_in(folder: Path, rule: str) -> Iterator[str]:
    for output in OUTPUTS[rule] + BORROWED.get(rule, ()):
        if output in FOLDERS:
            yield from (f"{output}/{path.name}" for path in sorted((folder / output).glob("*")))
        elif (folder / output).exists():
            yield output


def _other_names(name: str, word: str) -> Iterator[str]:
    path = PurePosixPath(name)
    for number in itertools.count(1):
        yield str(path.with_suffix(f".{word}{number if number > 1 else ''}{path.suffix}"))


def unused_name(folder: Path, name: str, word: str) -> str:
    return next(own for own in _other_names(name, word) if not os.path.lexists(folder / own))


def _is_start_of(old: Path, new: Path) -> bool:
    """Whether the old file is the new one cut short, so that nothing is lost by replacing it."""
    if not old.is_file() or not new.is_file():
        return False
    if old.name == "run.json" and not is_json(old):  # its timings differ in every run
        return True
    with old.open("rb") as first, new.open("rb") as second:
        return all(part == second.read(len(part)) for part in iter(lambda: first.read(2**20), b""))


def _is_in_the_way(ledger: Ledger, name: str, new: Path) -> bool:
    return ledger.state(name) == State.FOREIGN and not _is_start_of(ledger.folder / name, new)


def final_name(ledger: Ledger, name: str, new: Path) -> str:
    """The name that the file `new` will get, if it is meant to be `name`."""
    if not name.startswith(WORKED_ON):
        return name
    names = itertools.chain([name], _other_names(name, "new"))
    return next(own for own in names if not _is_in_the_way(ledger, own, new))


def is_complete(ledger: Ledger) -> bool:
    return not ledger.earlier and all(ledger.state(name) == State.WHOLE for name in ledger.items)


def clear_outdated(ledger: Ledger) -> None:
    """Remove a rule's old stores and tables before it runs.

    A new store needs the room, and a failed rule must leave no old numbers. Figures and the report
    stay until their replacements exist, and so does the stamp that has their labels.
    """
    if ledger.rule != "draw_figures":
        ledger.save()  # or its only copy might go with the stamp
        remove(stamp_path(ledger.folder, ledger.rule, ""))
    for name in ledger.items:
        if "/" not in name and name not in PAGES and ledger.is_ours(name):
            remove(ledger.folder / name)


def publish(ledger: Ledger, staging: Path) -> list[str]:
    """Move what a rule wrote in `staging` to its place.

    Returns a sentence about each file of the user's that was in the way, and was kept.
    """
    folder, remarks, sources = ledger.folder, [], {}
    for name in items_in(staging, ledger.rule):
        final = final_name(ledger, name, staging / name)
        sources[final] = staging / name
        if final != name:
            remarks.append(f"{name} may have your changes, so the new one is {final}.")
        elif _is_in_the_way(ledger, name, staging / name):
            (folder / name).rename(folder / (aside := unused_name(folder, name, "edited")))
            remarks.append(f"{name} may have your changes, so it is kept as {aside}.")
    new = {name: fingerprint(source) for name, source in sources.items()}
    old = {name: fingerprint(folder / name) for name in _still_ours(ledger)}
    ledger.items, ledger.earlier = new, old
    ledger.save()
    for output in FOLDERS:
        if (staging / output).is_dir():
            (folder / output).mkdir(exist_ok=True)
    for name, source in sources.items():
        if source.is_dir():
            remove(folder / name)
        _move(source, folder / name)
    new |= {name: old[name] for name in old.keys() - new.keys() if _is_still_needed(ledger, name)}
    for name in old.keys() - new.keys():
        remove(folder / name)
    ledger.earlier = {}
    ledger.save()
    return remarks


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # as when figures/ is a link to another disk
            raise
        with replacing(target) as aside:
            shutil.move(source, aside)


def _still_ours(ledger: Ledger) -> list[str]:
    return [name for name in ledger.earlier | ledger.items if ledger.is_ours(name)]


def _is_still_needed(ledger: Ledger, item: str) -> bool:
    """Whether the item is a model file that an edited counterexample still refers to."""
    if item not in (f"counterexamples/{model}" for model in (MODEL_FILE, AUDIT_MODEL_FILE)):
        return False
    mention = re.compile(rb"(?<![\w.])" + re.escape(PurePosixPath(item).name.encode()))
    names = (name for name in items_in(ledger.folder, ledger.rule) if name.endswith(".yaml"))
    edited = (ledger.folder / name for name in names if ledger.state(name) == State.FOREIGN)
    return any(
        mention.search(path.read_bytes().replace(b"\0", b"")) for path in edited if path.is_file()
    )


def withdraw(ledger: Ledger) -> None:
    """Remove what a rule wrote and the user has not changed, and the record of its having run."""
    remove(stamp_path(ledger.folder, ledger.rule, ""))
    remove(flag_path(ledger.folder, ledger.rule, ""))
    for name in [name for name in _still_ours(ledger) if not _is_still_needed(ledger, name)]:
        remove(ledger.folder / name)
    for output in OUTPUTS[ledger.rule]:
        if (folder := ledger.folder / output).is_dir() and not files_of(folder):
            remove(folder)
    if ledger.items:
        ledger.items, ledger.earlier = {}, {}
        ledger.save()
