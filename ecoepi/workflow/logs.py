"""A rule's log. Snakemake would delete a log that a rule declares, so the rules keep their own."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from ecoepi.workflow.ledger import Ledger, State, fingerprint
from ecoepi.workflow.outputs import unused_name


def log_path(results: Path, rule: str, study: str) -> Path:
    return (results / study / "logs" if study else results / ".workflow") / f"{rule}.log"


@contextlib.contextmanager
def log_file(results: Path, rule: str, study: str) -> Iterator[logging.Handler]:
    """A handler that starts the rule's log afresh. An edited log is renamed first.

    If the rule was killed, nothing tells whether its log was edited since, so that log goes on.
    """
    path, folder = log_path(results, rule, study), results / study
    name, ledger = path.relative_to(folder).as_posix(), Ledger.read(folder, f"{rule}.log")
    was_killed = ledger.exists and not ledger.items
    if not was_killed and ledger.state(name) == State.FOREIGN:
        path.rename(folder / unused_name(folder, name, "edited"))
    path.parent.mkdir(parents=True, exist_ok=True)
    ledger.items = {}
    with contextlib.suppress(OSError):  # the rule itself reports a full disk
        ledger.save()
    handler = logging.FileHandler(path, "a" if was_killed else "w", "utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    try:
        yield handler
    finally:
        with contextlib.suppress(OSError):
            handler.close()
            ledger.items = {name: fingerprint(path)}
            ledger.save()
