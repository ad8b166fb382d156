"""Time the real command on a study, from start to stores."""

import contextlib
import json
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from ecoepi.io.files import read_json


class StageUsage(NamedTuple):
    seconds: float
    own_seconds: float  # of the CPU, in the stage's own process
    largest_process: int


class Usage(NamedTuple):
    seconds: float
    largest_process: int  # bytes
    files: int
    stages: dict[str, StageUsage]


def _progress(folder: Path) -> dict[str, dict[str, Any]]:
    files = folder.glob("results/.workflow/run/*.json")
    return {path.name.split(".")[1]: read_json(path) or {} for path in files}


def run_in(folder: Path, study: dict[str, Any], *targets: str) -> Usage:
    """Time `ecoepi run` on a study, up to the named results or else to all of them."""
    (folder / "study.yaml").write_text(json.dumps({"studies": {"s": study}}))
    command = [sys.executable, "-m", "ecoepi", "run", "study.yaml"]
    command += [f"results/s/{target}" for target in targets]
    started, largest = time.perf_counter(), defaultdict[str, int](int)
    with (folder / "log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            size = max(one.memory_info().rss for one in [process, *process.children(True)])
            going = (name for name, one in _progress(folder).items() if not one.get("is_finished"))
            for name in ("", *going):
                largest[name] = max(largest[name], size)
        time.sleep(0.2)
    seconds = time.perf_counter() - started
    if process.returncode:
        raise SystemExit((folder / "log").read_text())
    files = sum(path.is_file() for path in (folder / "results").rglob("*"))
    stages = {
        name: StageUsage(one["seconds"], one["own_seconds"], largest[name])
        for name, one in sorted(_progress(folder).items(), key=lambda pair: pair[1]["saved_at"])
    }
    return Usage(seconds, largest[""], files, stages)


def run_study(study: dict[str, Any], *targets: str) -> Usage:
    with tempfile.TemporaryDirectory() as name:
        return run_in(Path(name), study, *targets)
