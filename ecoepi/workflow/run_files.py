"""The files by which a run holds its folder of results, and by which it and its jobs tell each
other what they do. They are files, since those work on a cluster too.
"""

import contextlib
import json
import os
import signal
import sys
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from ecoepi.errors import InputError, RunError
from ecoepi.execution.progress import Watcher
from ecoepi.io.files import read_json, write_text
from ecoepi.io.locks import exclusive_lock, lease_token
from ecoepi.pipeline.snapshot import Target

LEASE_VARIABLE = "ECOEPI_LEASE"  # how a run tells its rules which lease is theirs
LOST = "another ecoepi run took this folder while this one was suspended, so this one stops."


def _lock_path(results: Path) -> Path:
    return results / ".workflow" / "lock"


def interrupt_the_run() -> None:
    """Do to this process and all below it what Ctrl-C does."""
    import psutil

    for process in [*psutil.Process().children(recursive=True), psutil.Process()]:
        with contextlib.suppress(psutil.Error):
            process.send_signal(signal.SIGINT)


def lock_results(results: Path, stack: contextlib.ExitStack) -> bool:
    """Lock the results folder until `stack` closes. Raises InputError if another run has it.

    Returns False if the file system allows no lock of any kind.
    """

    def stop() -> None:
        print(f"{results}: {LOST}", file=sys.stderr, flush=True)
        interrupt_the_run()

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


RUN_FILES_VARIABLE = "ECOEPI_RUN_FILES"
SECONDS_BETWEEN_SAVES = 0.25


def flag_path(results: Path, rule: str, study: str) -> Path:
    """A rule's *flag* is an empty output. Removing it tells Snakemake that the rule is due."""
    return results / study / ".done" / f"{rule}.flag"


def log_path(target: Target) -> Path:
    return target.folder / ("logs" if target.name else ".workflow") / f"{target.stage.name}.log"


@dataclass
class StageProgress(Watcher):
    """How far a stage has come in this run."""

    path: Path
    asked: int = 0  # path-steps
    done: int = 0
    share: float = 0.0  # of the work other than simulating
    waiting: str = ""
    is_finished: bool = False
    error: str = ""
    is_final: bool = False  # whether another attempt would meet the same error
    kept: list[str] = field(default_factory=list)  # a sentence on each user's file in the way
    saved_at: float = 0.0
    # How long the stage took, and how much of that its own process was at work.
    seconds: float = 0.0
    own_seconds: float = 0.0

    def read(self) -> Self:
        return type(self)(self.path, **read_json(self.path) or {})

    def save(self) -> bool:
        """Write the file. Returns False if that failed, as on a full disk."""
        self.saved_at = time.monotonic()
        try:
            write_text(self.path, json.dumps({k: v for k, v in vars(self).items() if k != "path"}))
        except OSError:
            return False
        return True

    def count(self, asked: int, done: int) -> None:
        self.asked, self.done = self.asked + int(asked), self.done + int(done)
        if self.done == self.asked or time.monotonic() > self.saved_at + SECONDS_BETWEEN_SAVES:
            self.save()

    def reach(self, share: float) -> None:
        self.share = share
        if time.monotonic() > self.saved_at + SECONDS_BETWEEN_SAVES:
            self.save()

    def wait(self, sentence: str) -> None:
        if sentence != self.waiting:
            super().wait(sentence)
            self.save()

    def finish(self) -> None:
        self.is_finished = True
        self.save()


@dataclass(frozen=True)
class RunFiles:
    """The files of one run, and its options. The next run starts by removing their folder."""

    results: str
    is_remote: bool = False  # whether this process is in a job on a cluster
    shared_cores: int = 0  # see Resources.overlaps

    @classmethod
    def of_this_run(cls) -> Self:
        return cls(**json.loads(os.environ[RUN_FILES_VARIABLE]))

    def announce(self) -> None:
        os.environ[RUN_FILES_VARIABLE] = json.dumps(asdict(self))

    @property
    def folder(self) -> Path:
        return Path(self.results, ".workflow", "run")

    @property
    def snapshot(self) -> Path:
        return self.folder / "snapshot"

    @property
    def due(self) -> Path:
        """The rule and the study of each stage that was due when the run began."""
        return self.folder / "due"

    @property
    def wanted(self) -> Path:
        """The rule and the study of each job that Snakemake will run, and if it is forced."""
        return self.folder / "wanted"

    @property
    def slurm_jobs(self) -> Path:
        """It names the run's jobs while there may be any, and so outlasts a run that is killed."""
        return self.folder.with_name("slurm_jobs")

    def progress(self, target: Target) -> StageProgress:
        return StageProgress(self.folder / f"{target.name}.{target.stage.name}.json")
