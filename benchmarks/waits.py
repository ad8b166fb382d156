"""How long a user waits, and how well `ecoepi check` foretells it.

ECOEPI_AGAINST may name the Python of another release, which is then timed in turns with this one.
"""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600}
ROUNDS = 3


def ecoepi(python: str, folder: Path, *words: str, **variables: str) -> tuple[float, str]:
    """The seconds that a command takes, and what it prints."""
    started, command = time.perf_counter(), [python, "-m", "ecoepi", *words]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - started, done.stdout + done.stderr


def foretold(folder: Path, file: str) -> int:
    """The seconds that `ecoepi check` expects a run of the file to take."""
    said = ecoepi(sys.executable, folder, "check", file)[1]
    count, unit = re.findall(r"on \d+ cores?: about ([\d,]+) (\w+)", said)[-1]
    return int(count.replace(",", "")) * SECONDS[unit]


def starter(python: str, folder: Path) -> dict[str, float]:
    ecoepi(python, folder, "init", ".")
    model, kernels = folder / "models" / "my_model.yaml", {"ECOEPI_KERNELS": str(folder / "new")}
    times = {"The starter project, nothing compiled": ecoepi(python, folder, "run", **kernels)[0]}
    shutil.rmtree(folder / "results")
    times["The starter project"] = ecoepi(python, folder, "run", **kernels)[0]
    for what, old, new in (
        ("Its title changed", "title: ", "title: More "),
        ("A bound edited", "<= r - sigma1^2/2", "<= r - sigma1^2/4"),
        ("Nothing to do", "", ""),
    ):
        model.write_text(model.read_text().replace(old, new))
        times[what] = ecoepi(python, folder, "run", **kernels)[0]
    return times


def maps(python: str, folder: Path) -> dict[str, float]:
    shutil.copytree(ROOT / "config", folder / "config")
    config = YAML(typ="safe").load(file := folder / "config" / "config.yaml")
    config["studies"] = {k: study for k, study in config["studies"].items() if "risk" not in study}
    file.write_text(json.dumps(config))
    ecoepi(python, folder, "check")  # compiles
    seconds, said = ecoepi(python, folder, "run")
    undecided = sum(map(int, re.findall(r"undecided at (\d+) of", said)))
    size = sum(path.stat().st_size for path in folder.glob("results/**/*") if path.is_file())
    print(f"{python}: {size / 1e6:.0f} MB, {undecided} points undecided", flush=True)
    return {"The four default maps": seconds}


def in_turns() -> None:
    pythons = [sys.executable, *filter(None, [os.environ.get("ECOEPI_AGAINST")])]
    times: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for scenario in [starter] * ROUNDS + [maps]:
        for python in pythons:
            with tempfile.TemporaryDirectory() as folder:
                for what, seconds in scenario(python, Path(folder)).items():
                    times[what][python].append(seconds)
    for what, by_python in times.items():
        ours, *others = by_python.values()
        line = f"{what:40}{statistics.median(ours):6.1f} s"
        for theirs in others:
            ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
            line += f", against {statistics.median(theirs):6.1f} s: {ratio:.2f}"
        print(line, flush=True)


def estimates() -> None:
    with tempfile.TemporaryDirectory() as name:
        ecoepi(sys.executable, folder := Path(name), "init", ".")
        files = [folder / "config" / "config.yaml", *sorted(ROOT.glob("examples/*.yaml"))]
        for file in [*files, ROOT / "config" / "config.yaml"]:
            expected = foretold(folder, str(file))
            seconds = ecoepi(sys.executable, folder, "run", str(file))[0]
            shutil.rmtree(folder / "results")
            shown = file.relative_to(ROOT) if file.is_relative_to(ROOT) else "The starter project"
            print(f"{shown!s:40}{seconds:6.1f} s, foretold {expected:4} s", flush=True)


def main() -> None:
    in_turns()
    estimates()
