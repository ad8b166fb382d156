"""What a run and its jobs tell each other. They use files, since those work on a cluster too."""

import json
import os
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from ecoepi.io.files import read_json, write_text
from ecoepi.pipeline.snapshot import Target

RUN_VARIABLE = "ECOEPI_RUN_FILES"
SECONDS_BETWEEN_SAVES = 0.25


def flag_path(results: Path, rule: str, study: str) -> Path:
    """A rule's *flag* is an empty output. Removing it tells Snakemake that the rule is due."""
    return results / study / ".done" / f"{rule}.flag"


def log_path(target: Target) -> Path:
    return target.folder / ("logs" if target.name else ".workflow") / f"{target.stage.name}.log"


@dataclass
class Progress:
    """How far a stage has come in this run."""

    path: Path
    asked: int = 0  # path-steps
    done: int = 0
    is_finished: bool = False
    error: str = ""
    kept: list[str] = field(default_factory=list)  # a sentence on each user's file in the way
    saved_at: float = 0.0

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

    def finish(self) -> None:
        self.is_finished = True
        self.save()


@dataclass(frozen=True)
class RunFiles:
    """The files of one run, and its options. The next run starts by removing their folder."""

    results: str
    is_remote: bool = False  # whether the rules are jobs on a cluster
    shared_cores: int = 0  # see Resources.overlaps

    @classmethod
    def of_this_run(cls) -> Self:
        return cls(**json.loads(os.environ[RUN_VARIABLE]))

    def announce(self) -> None:
        os.environ[RUN_VARIABLE] = json.dumps(asdict(self))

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
        """The rule and the study of each job that Snakemake will run."""
        return self.folder / "wanted"

    def status(self, target: Target) -> Progress:
        return Progress(self.folder / f"{target.name}.{target.stage.name}.json")
