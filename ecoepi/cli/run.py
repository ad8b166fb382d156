"""`ecoepi run` and `ecoepi audit`, which both start Snakemake."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

from ecoepi.errors import InputError
from ecoepi.io.files import write_text
from ecoepi.model.model import Model
from ecoepi.model.reader.load import builtin_names, find_model, model_warnings, read_model
from ecoepi.study.schema import StudyFile
from ecoepi.study.study_file import study_from_keys
from ecoepi.workflow import (
    AUDIT_VARIABLE,
    DEFAULT_STUDY_FILE,
    PROJECT,
    SHOW_FLAG,
    STUDY_FILE_VARIABLE,
)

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
    projects = Path("profiles", "default")
    profile = projects if projects.is_dir() else PROJECT / projects
    command = [sys.executable, "-P", "-m", "ecoepi.workflow.launch"]
    command += ["--snakefile", str(_snakefile().absolute())]
    command += ["--workflow-profile", str(profile.absolute()), *options]
    return command, os.environ | {STUDY_FILE_VARIABLE: str(file.absolute())}


def run(words: list[str]) -> int:
    words = sorted(words, key=SHOW_FLAG.__eq__)  # it may stand before the study file
    command, environment = snakemake_call(*_study_file(words))
    if os.name == "posix":
        os.execve(sys.executable, command, environment)  # so that signals reach Snakemake itself
    with subprocess.Popen(command, env=environment) as snakemake:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return snakemake.wait()


def audit(model: str, options: list[str], **given: Any) -> int:
    """Audit a model through a study file that is written for it. `options` go to Snakemake."""
    built = read_model(path := find_model(model, Path()))
    if not built.theorems:
        raise InputError(f"{path}: has no theorems to audit. Add them under theorems.")
    seed = given.pop("seed")
    keys = {"audit": {k: v for k, v in given.items() if v is not None}}
    keys |= {} if seed is None else {"seed": seed}
    keys = _checked(built, keys)
    name = "audit_" + (re.sub(r"[^\w.+=-]", "_", built.name)[:90].rstrip(".+=-") or "model")
    folder = Path(StudyFile().results, name)
    reference = model if model in builtin_names() else path.absolute().as_posix()
    file = folder / ".done" / "study.yaml"
    write_text(
        file, json.dumps({"studies": {name: {"model": reference, **keys}}}, ensure_ascii=False)
    )
    targets = [str(folder / target) for target in ("audit.html", ".done/audit.flag")]
    command, environment = snakemake_call(file, [*targets, *options])
    if status := _wait_for(command, environment | {AUDIT_VARIABLE: "1"}):
        return status
    if {"-n", "--dry-run", "--dryrun"}.isdisjoint(options):
        _print_verdicts(folder, model_warnings(built))
    return 0


def _checked(model: Model, keys: dict[str, Any]) -> dict[str, Any]:
    """Check the study's keys, and return them with a `dt` and a `t_end` that are valid.

    Every study has a step, which must suit its model's delays and events. The audit chooses its own
    steps, so any valid one will do.
    """
    errors = []
    for dt in (10.0**power for power in sorted(range(-12, 9, 2), key=lambda power: abs(power + 2))):
        try:
            study_from_keys(
                model, with_step := keys | {"dt": dt, "t_end": 1000 * dt}, "ecoepi audit"
            )
        except InputError as error:
            errors.append(error)
        else:
            return with_step
    raise errors[0]


def _wait_for(command: list[str], environment: dict[str, str]) -> int:
    """Run Snakemake, and return its exit status.

    Ctrl-C reaches Snakemake by itself. A request to end this process is passed on to it.
    """
    with subprocess.Popen(command, env=environment) as snakemake:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for name in ("SIGTERM", "SIGHUP"):
            if hasattr(signal, name):
                signal.signal(
                    getattr(signal, name), lambda number, _: snakemake.send_signal(number)
                )
        return snakemake.wait()


def _print_verdicts(folder: Path, warnings: list[str]) -> None:
    account = json.loads((folder / "audit.json").read_text(encoding="utf-8"))
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else 10**6

    def say(text: str, indent: str = "") -> None:
        print(textwrap.fill(text, width, initial_indent=indent, subsequent_indent="  "))

    for name, theorem in account["theorems"].items():
        say(f"{name} {theorem['summary']}")
        if example := theorem.get("counterexample"):
            say(example["sentence"], "  ")
            say(theorem["separation"], "  ")
            print(f"  To see it: ecoepi run {shlex.quote((folder / example['file']).as_posix())}")
    sys.stdout.flush()
    for text in warnings + account["warnings"]:
        print(f"Warning: {text}", file=sys.stderr)
    print(f"The findings and figures are in {folder / 'audit.html'}.")
