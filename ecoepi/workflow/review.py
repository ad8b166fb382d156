"""Before a run, look over the results folder, and remove the flags of the rules that are due.

Snakemake may then run none of them, as when it is asked for a list, so no result is touched here.
"""

from collections.abc import Mapping
from pathlib import Path

from ecoepi.io.files import remove
from ecoepi.stores.chunks import is_json
from ecoepi.workflow.ledger import Ledger, State
from ecoepi.workflow.outputs import is_complete
from ecoepi.workflow.stamps import flag_path, read_stamp, stamp_path


def _ran_with(ledger: Ledger, settings: Path) -> bool:
    """Snakemake's own record of a rule's settings is lost when results move without .snakemake/.

    The stamps travel with them.
    """
    return read_stamp(stamp_path(ledger.folder, ledger.rule, "")).get("settings") == settings.name


def is_current(ledger: Ledger, settings: Path) -> bool:
    return _ran_with(ledger, settings) and ledger.exists and is_complete(ledger)


def review(results: Path, settings: Mapping[tuple[str, str], Path]) -> None:
    """`settings` has the settings file for each pair of a rule and a study."""
    for (rule, name), path in settings.items():
        ledger = Ledger.read(results / name, rule)
        if ledger.exists and not (ledger.path.exists() and is_json(ledger.path)):
            ledger.save()
        if is_current(ledger, path):
            continue
        remove(flag_path(results, rule, name))
        # Snakemake would take a damaged store for a finished one, if asked for that store alone.
        for item in ledger.items if _ran_with(ledger, path) else ():
            if item.endswith(".zarr") and ledger.state(item) == State.DAMAGED:
                remove(ledger.folder / item)
