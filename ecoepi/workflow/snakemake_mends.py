"""Keep Snakemake's hands off outputs that may hold the user's work.

Snakemake deletes a rule's outputs before it runs and after it fails, unless they are marked
`update`. Those it copies instead: a large store needs twice the disk, the copy left by a killed run
stops the next one, and putting a folder back deletes what the user saved there meanwhile. The rules
replace their outputs safely by themselves, so their copies are turned off. Its option
`--delete-all-output` would delete whole folders, so the ledgers decide what that deletes.
"""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from snakemake.dag import DAG
from snakemake.persistence import FileBackupMixin

from ecoepi.workflow.ledger import Ledger
from ecoepi.workflow.outputs import OUTPUTS, withdraw


def leave_outputs_alone(results: Path) -> None:
    names = {name for outputs in OUTPUTS.values() for name in outputs}
    mixin: Any = FileBackupMixin
    back_up, restore = mixin.backup_output, mixin.restore_output

    def is_ours(path: Path) -> bool:
        return path.name in names and results in path.parents[:2]

    def backup_output(self: Any, path: Path) -> None:
        if not is_ours(path):
            back_up(self, path)

    def restore_output(self: Any, path: Path) -> bool:
        """Snakemake deletes the output unless this returns True."""
        return path.exists() if is_ours(path) else restore(self, path)

    mixin.backup_output, mixin.restore_output = backup_output, restore_output


def delete_only_our_files(results: Path) -> None:
    dag: Any = DAG
    clean_all = dag.clean

    async def clean(self: Any, only_temp: bool = False, dryrun: bool = False) -> None:
        ours = [job for job in self.jobs if job.rule.name in OUTPUTS]
        for job in () if only_temp else ours:
            ledger = Ledger.read(results / job.wildcards_dict.get("study", ""), job.rule.name)
            for name in filter(ledger.is_ours, ledger.items):
                print("Would delete" if dryrun else "Deleting", ledger.folder / name)
            if not dryrun:
                withdraw(ledger)
        others = SimpleNamespace(jobs=[job for job in self.jobs if job not in ours])
        await clean_all(others, only_temp, dryrun)

    dag.clean = clean
