"""The process in which one rule runs: its settings, its log, and its errors in words."""

import errno
import gc
import json
import logging
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from ecoepi.errors import InputError, RunError
from ecoepi.workflow import CONSOLE_VARIABLE, INTERRUPTED

log = logging.getLogger("ecoepi")
OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def prepare_process() -> None:
    """Set up the process for a rule. Call this before any numerical library is imported."""
    # The workers already use the cores, so the libraries must not start threads of their own.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # Figures go to files, so a notebook's backend and complaints about a matplotlibrc are beside
    # the point.
    os.environ["MPLBACKEND"] = "agg"
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # A rule lives for seconds, and a fifth of that would go on collecting garbage.
    gc.set_threshold(200_000, 20, 100)


def run(rule: str, settings: str, cores: str) -> int:
    """Run one rule, log any error in words, and return the exit status."""
    from ecoepi.workflow.job import Job
    from ecoepi.workflow.logs import log_file
    from ecoepi.workflow.stages import run_rule

    # SIGTERM is treated like Ctrl-C, so that the clusters are closed, and their jobs cancelled, on
    # the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    cluster = json.loads(os.environ.get("ECOEPI_CLUSTER", "{}"))
    job = Job(rule, Path(settings), int(cores), cluster)
    logging.raiseExceptions = False  # a full disk is reported below, once
    console = logging.StreamHandler()
    console.setFormatter(logging.Formatter(f"{job.name or 'report'}: %(message)s"))
    console.addFilter(lambda record: record.levelno != logging.WARNING)  # shown at the run's end
    watched = CONSOLE_VARIABLE in os.environ
    log.setLevel(logging.INFO)
    with log_file(job.results, rule, job.name) as file:
        log.handlers, log.propagate = [file] if watched else [console, file], False
        try:
            job.status.save()
            run_rule(job)
        except (Exception, KeyboardInterrupt) as error:
            message = _in_words(error, rule, job.results)
            if not job.status.fail(message) and watched:
                log.addHandler(console)
            log.error("%s", message)
            return 1
    return 0


def _in_words(error: BaseException, rule: str, results: Path) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, PermissionError):
        return (
            f"{error.filename2 or error.filename} cannot be written or replaced "
            f"({error.strerror}). If another program has it open, close it, and run the same "
            "command again."
        )
    if isinstance(error, OSError) and error.errno in OUT_OF_SPACE:
        return (
            f"Out of disk space in {results} ({error.strerror}). Finished work is kept: make room, "
            "for example with `ecoepi prune`, and run the same command again."
        )
    return f"The rule {rule} failed unexpectedly.\n{''.join(traceback.format_exception(error))}"


def leave(status: int) -> NoReturn:
    """End the process without tearing down the imports, which is slow."""
    if "distributed" in sys.modules:  # its exit handlers end the workers
        gc.freeze()
        sys.exit(status)
    logging.shutdown()
    sys.stderr.flush()
    os._exit(status)
