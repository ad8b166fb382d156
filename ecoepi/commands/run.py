"""ecoepi run"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from ecoepi.errors import InputError
from ecoepi.workflow import DEFAULT_STUDY_FILE, PROJECT, SHOW_FLAG, STUDY_FILE_VARIABLE

INCLUDES_RULES = re.compile(rb"(?m)^\s*(from|import) +ecoepi\.workflow\b")


def _study_file(words: list[str]) -> tuple[Path, list[str]]:
    """The study file and Snakemake's options. Snakemake's own reader never sees the file."""
    words = [
        part
        for word in words
        for part in (word.split("=", 1) if word.startswith("--configfile=") else [word])
    ]
    if words and not words[0].startswith("-"):
        return Path(words[0]), words[1:]
    if "--configfile" in words[:-1]:
        at = words.index("--configfile")
        return Path(words[at + 1]), words[:at] + words[at + 2 :]
    if not DEFAULT_STUDY_FILE.exists():
        raise InputError(
            f"There is no {DEFAULT_STUDY_FILE} here. Name a study file first, as in "
            "`ecoepi run study.yaml`, or make a project with `ecoepi init DIR`."
        )
    return DEFAULT_STUDY_FILE, words


def _snakefile() -> Path:
    """The Snakefile to run.

    It is the project's own, with any rules that were added to it. If there is none, or if it
    belongs to another workflow, it is the one that comes with ecoepi.
    """
    for path in (Path("Snakefile"), Path("workflow", "Snakefile")):
        if path.is_file() and INCLUDES_RULES.search(path.read_bytes()):
            return path
    return PROJECT / "Snakefile"


def snakemake_call(file: Path, options: list[str]) -> tuple[list[str], dict[str, str]]:
    """The command that runs a study file, and its environment."""
    for at in range(1, len(options)):
        if options[at - 1 : at + 1] == ["--profile", "slurm"] and not Path("slurm").is_dir():
            options[at] = str(PROJECT / "profiles" / "slurm")
    own = Path("profiles", "default")
    profile = own if own.is_dir() else PROJECT / own
    command = [sys.executable, "-P", "-m", "ecoepi.workflow.launch"]
    command += ["--snakefile", str(_snakefile().absolute())]
    command += ["--workflow-profile", str(profile.absolute()), *options]
    return command, os.environ | {STUDY_FILE_VARIABLE: str(file.absolute())}


def main(words: list[str]) -> int:
    words = sorted(words, key=SHOW_FLAG.__eq__)  # it may stand before the study file
    command, environment = snakemake_call(*_study_file(words))
    if os.name == "posix":
        os.execve(sys.executable, command, environment)  # so that signals reach Snakemake itself
    with subprocess.Popen(command, env=environment) as snakemake:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return snakemake.wait()
