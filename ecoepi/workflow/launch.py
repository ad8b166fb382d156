"""Start Snakemake for `ecoepi run`, also on machines that lack what it takes for granted."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import platformdirs


def _find_a_cache_folder() -> None:
    """Snakemake keeps a copy of its rules in the home folder, which may be read-only."""
    folder = platformdirs.user_cache_path("snakemake") / "snakemake" / "source-cache"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        # In the project, since the jobs on a cluster must see it too.
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake", "cache").absolute())


def _do_without_which() -> None:
    """The Slurm plugin runs `which` as it is imported, and Snakemake imports it in every run."""
    original = subprocess.check_output

    def check_output(command: Any, *args: Any, **options: Any) -> Any:
        if not isinstance(command, list) or command[0] != "which":
            return original(command, *args, **options)
        if not (path := shutil.which(command[1])):
            raise subprocess.CalledProcessError(1, command)
        return os.fsencode(path)

    subprocess.check_output = check_output  # type: ignore[assignment]


if __name__ == "__main__":
    _find_a_cache_folder()
    if not shutil.which("which"):
        _do_without_which()
    from snakemake.cli import main

    main()
