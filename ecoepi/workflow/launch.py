"""Start Snakemake for `ecoepi run`, also on machines that lack what it takes for granted."""

import contextlib
import gc
import io
import os
import shutil
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

import platformdirs

from ecoepi.workflow import CONSOLE_VARIABLE, SHOW_FLAG, server

# Snakemake's options that ask for its own output.
TALKATIVE = ("dryrun", "verbose", "printshellcmds", "debug_dag", "debug", "logger")


def _find_a_cache_folder() -> None:
    """Snakemake keeps a copy of its rules in the home folder, which may be read-only."""
    folder = platformdirs.user_cache_path("snakemake") / "snakemake" / "source-cache"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        # In the project, since the jobs on a cluster must see it too.
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake", "cache").absolute())
        os.environ[import_module("ecoepi.solver.compile").NO_USER_CACHE] = "1"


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


def _parse(words: list[str]) -> tuple[Any, Any]:
    from snakemake.cli import parse_args

    # The default scheduler starts a solver for every choice, though no rule here has a reason to
    # go before another.
    words = ["--scheduler", "greedy", *(word for word in words if word != SHOW_FLAG)]
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            return parse_args(words)
    finally:  # hide Snakemake's remark that it is using a profile
        lines = said.getvalue().splitlines(keepends=True)
        sys.stderr.writelines(line for line in lines if not line.startswith("Using "))


def _run(words: list[str]) -> int:
    from snakemake.cli import args_to_api
    from snakemake.exceptions import print_exception
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    from ecoepi.workflow import console

    LoggerPluginRegistry().register_plugin("ecoepi", console)
    try:
        parser, args = _parse(words)
    except Exception as error:
        print_exception(error)
        return 1
    os.environ.pop(CONSOLE_VARIABLE, None)
    if not (SHOW_FLAG in words or any(getattr(args, name) for name in TALKATIVE)):
        args.logger, os.environ[CONSOLE_VARIABLE] = ["ecoepi"], "1"
    try:
        status = int(not args_to_api(args, parser))
    except KeyboardInterrupt:
        status = 130
    except Exception as error:
        print_exception(error)
        status = 1
    if console.LogHandler.current:
        console.LogHandler.current.end(status)
    return status


if __name__ == "__main__":
    if {"-n", "--dry-run", "--dryrun"}.isdisjoint(sys.argv):
        server.start()  # first, so that its imports and Snakemake's run side by side
    # Collecting garbage during the imports would take a fifth of the start.
    gc.set_threshold(200_000, 20, 100)
    _find_a_cache_folder()
    if not shutil.which("which"):
        _do_without_which()
    status = _run(sys.argv[1:])
    server.stop()
    # Python would wait up to a second for the timers that wake Snakemake's scheduler.
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()
    sys.exit(status)
