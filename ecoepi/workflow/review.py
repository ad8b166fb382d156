"""Before a run, look over the results folder, and withdraw the stamps of the rules that are due."""

import sys
from collections.abc import Mapping
from pathlib import Path

from ecoepi.files.atomic import remove
from ecoepi.files.chunks import is_json
from ecoepi.study.study_file import Project
from ecoepi.workflow.adoption import adopt, times_are_original
from ecoepi.workflow.ledger import Ledger, State
from ecoepi.workflow.outputs import is_complete, withdraw
from ecoepi.workflow.snapshot import has_rule
from ecoepi.workflow.stamps import read_stamp, stamp_path


def is_current(ledger: Ledger, settings: Path) -> bool:
    """Whether a rule last ran with these settings, and its outputs are whole.

    Snakemake's own record of the settings is lost when results move without .snakemake/. The stamps
    travel with them.
    """
    stamp = read_stamp(stamp_path(ledger.folder, ledger.rule, ""))
    return ledger.exists and stamp.get("settings") == settings.name and is_complete(ledger)


def review(project: Project, settings: Mapping[tuple[str, str], Path]) -> None:
    """Remove the stamp of each rule that must run again, and adopt results that have no ledger.

    `settings` has the settings file for each pair of a rule and a study.
    """
    results = project.results
    trusted = {name: times_are_original(results / name) for name in project.studies}
    trusted[""] = any(trusted.values())
    moved: dict[str, list[str]] = {}
    for (rule, name), path in settings.items():
        ledger, stamp = Ledger.read(results / name, rule), stamp_path(results, rule, name)
        current = is_current(ledger, path)
        if not ledger.exists:
            moved.setdefault(name, []).extend(adopt(ledger, trusted[name]))
        elif not ledger.path.exists() or not is_json(ledger.path):
            ledger.save()
        if name and not has_rule(project.studies[name], rule):
            withdraw(ledger)
        elif current:
            continue
        remove(stamp)
        # Snakemake would take a damaged store for a finished one, if asked for that store alone.
        for item in ledger.items:
            if item.endswith(".zarr") and ledger.state(item) == State.DAMAGED:
                remove(ledger.folder / item)
    for name, items in moved.items():
        if items:
            places = ", ".join(sorted({item.partition("/")[0] for item in items}))
            print(
                f"{results / name} had files that may have your changes. They will be made again, "
                f"and the old ones are kept as {places}. Delete those if you do not need them.",
                file=sys.stderr,
            )
