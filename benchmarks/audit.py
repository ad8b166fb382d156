"""The audit of each built-in model with its default settings, and the memory of a large sample."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import ecoepi
from benchmarks.command import run_study
from ecoepi.model.reader.load import builtin_names


def audit(model: str) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ecoepi", "audit", model]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        return seconds, pd.read_csv(Path(folder, "results", f"audit_{model}", "audit.csv"))


def audits() -> None:
    for model in builtin_names():
        ecoepi.simulate(model, paths=1, t_end=1, invasion=False, step_check=0)  # compiles
        seconds, table = audit(model)
        decided = 1 - table["undecided"].sum() / table["tried"].sum()
        print(f"{model}: {seconds:.0f} s, {decided:.0%} of the points decided", flush=True)
        print(table.to_string(index=False))


def large_sample() -> None:
    ranges = {name: [0.05, 0.5] for name in ("a", "delta", "m", "mu", "p", "sigma1", "sigma3", "S")}
    sample = {"points": 100_000, "ranges": ranges}
    keys = {"paths": 16, "t_end": 1, "settle": 0}
    usage = run_study({"model": "fear_cooperation", "sample": sample, **keys})
    largest = usage.largest_process / 1e9
    print(f"100,000 points: {usage.seconds:.0f} s, largest process {largest:.2f} GB")


def main() -> None:
    audits()
    large_sample()
