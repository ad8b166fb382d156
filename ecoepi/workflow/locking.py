"""Let one run at a time use a folder of results, and stop a run that has lost the folder."""

import contextlib
import os
import signal
import sys
from pathlib import Path

from ecoepi.errors import InputError, RunError
from ecoepi.io.locks import exclusive_lock, lease_token

LEASE_VARIABLE = "ECOEPI_LEASE"  # how a run tells its rules which lease is theirs
LOST = "another ecoepi run took this folder while this one was suspended, so this one stops."


def _lock_path(results: Path) -> Path:
    return results / ".workflow" / "lock"


def lock_results(results: Path, stack: contextlib.ExitStack) -> bool:
    """Lock the results folder until `stack` closes. Raises InputError if another run has it.

    Returns False if the file system allows no lock of any kind.
    """

    def stop() -> None:
        import psutil

        print(f"{results}: {LOST}", file=sys.stderr, flush=True)
        for process in [*psutil.Process().children(recursive=True), psutil.Process()]:
            with contextlib.suppress(psutil.Error):
                process.send_signal(signal.SIGINT)

    try:
        locked = stack.enter_context(exclusive_lock(_lock_path(results), stop))
    except TimeoutError:
        raise InputError(
            f"{results}: another ecoepi run is using this folder. Wait for it to end; the lock "
            "goes with it, so nothing needs to be unlocked."
        ) from None
    os.environ[LEASE_VARIABLE] = lease_token(_lock_path(results))
    return locked


def refuse_if_lost(results: Path) -> None:
    """A rule calls this before it changes a result, since its run may not have noticed the loss."""
    if os.environ.get(LEASE_VARIABLE, "") not in ("", lease_token(_lock_path(results))):
        raise RunError(f"{results}: {LOST}")
