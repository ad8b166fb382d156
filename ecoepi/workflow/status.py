"""What a running rule tells the console, through a file, so that it works on a cluster too."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ecoepi.io.files import write_text
from ecoepi.workflow.stamps import read_stamp

SECONDS_BETWEEN_SAVES = 0.25


def run_folder(results: Path) -> Path:
    """The folder for files that hold during one run only. The next run starts by removing it."""
    return results / ".workflow" / "run"


@dataclass
class Status:
    path: Path
    asked: int = 0  # path-steps
    done: int = 0
    error: str = ""
    saved_at: float = 0.0

    @classmethod
    def of(cls, results: Path, rule: str, study: str) -> Self:
        return cls(run_folder(results) / f"{study}.{rule}.json")

    def read(self) -> Self:
        return type(self)(self.path, **read_stamp(self.path))

    def save(self) -> bool:
        """Write the file. Returns False if that failed, as on a full disk."""
        self.saved_at = time.monotonic()
        try:
            own = {"asked": self.asked, "done": self.done, "error": self.error}
            write_text(self.path, json.dumps(own))
        except OSError:
            return False
        return True

    def count(self, asked: int, done: int) -> None:
        self.asked, self.done = self.asked + int(asked), self.done + int(done)
        if self.done == self.asked or time.monotonic() > self.saved_at + SECONDS_BETWEEN_SAVES:
            self.save()

    def fail(self, message: str) -> bool:
        self.error = message
        return self.save()
