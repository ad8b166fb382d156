"""Keep Snakemake's hands off outputs that may hold the user's work.

Snakemake deletes a rule's outputs before it runs and after it fails, unless they are marked
`update`. Those it copies instead: a large store needs twice the disk, the copy left by a killed run
stops the next one, and putting a folder back deletes what the user saved there meanwhile. The rules
replace their outputs safely by themselves, so their copies are turned off.
"""

from pathlib import Path
from typing import Any

from snakemake.persistence import FileBackupMixin

from ecoepi.workflow.outputs import OUTPUTS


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
