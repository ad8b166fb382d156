"""Time the real command on a study, from start to stores."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    largest_process: int  # bytes
    files: int
    rerun_seconds: float  # for a second run, which has nothing to do


def run_study(study: dict[str, Any], *targets: str) -> Usage:
    """Time `ecoepi run` on a study, up to the named results or else to all of them."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(json.dumps({"studies": {"s": study}}))
        command = [sys.executable, "-m", "ecoepi", "run", "study.yaml"]
        command += [f"results/s/{target}" for target in targets]
        started, largest = time.perf_counter(), 0
        with (folder / "log").open("w") as log:
            process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                largest = max(largest, *(member.memory_info().rss for member in family))
            time.sleep(0.2)
        finished = time.perf_counter()
        if not (folder / "results/s/summary.zarr").exists():
            raise SystemExit((folder / "log").read_text())
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        files = sum(path.is_file() for path in (folder / "results").rglob("*"))
        return Usage(finished - started, largest, files, time.perf_counter() - finished)
