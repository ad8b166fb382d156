"""The process in which one rule runs: its stages, their logs, and their errors in words."""

import contextlib
import errno
import json
import logging
import os
import signal
import time
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ecoepi.errors import InputError, RunError, SiteError
from ecoepi.execution.cache import cache_folder
from ecoepi.execution.executor import Executor
from ecoepi.io.files import read_json, write_text
from ecoepi.io.locks import waiting_lock
from ecoepi.pipeline.publishing import make
from ecoepi.pipeline.snapshot import Snapshot, Target
from ecoepi.workflow import CONSOLE_VARIABLE, INTERRUPTED
from ecoepi.workflow.run_files import RunFiles, flag_path, log_path, refuse_if_lost

log = logging.getLogger("ecoepi")
OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
OUTLIVED = "Waiting for a job of an earlier run, which is still at this stage."


def run_rule(rule: str, cores: str, name: str = "") -> int:
    """Run one rule of the study with that name, and return the exit status."""
    # SIGTERM is treated like Ctrl-C, so that the clusters are closed, and their jobs cancelled, on
    # the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run = RunFiles.of_this_run()
    snapshot = Snapshot.read(run.snapshot)
    due = set(map(tuple, read_json(run.due)))
    wanted = {tuple(job): is_forced for job, is_forced in read_json(run.wanted) or []}
    # A Snakefile's own `onstart` replaces the one that lists the wanted jobs.
    is_forced = wanted.get((rule, name), (rule, name) not in due)
    targets = snapshot.targets(name)
    target = next(target for target in targets if target.stage.rule == rule)
    later = [one for one in targets if run.is_remote and one.job in due and one.job in wanted]
    try:
        with _executor(run, snapshot, name, int(cores)) as executor:
            for target in _turns(targets, rule, later, executor):
                _do(run, target, executor, is_forced and target.stage.rule == rule)
        flag_path(snapshot.results, rule, name).touch()
    except (Exception, KeyboardInterrupt) as error:
        progress = run.progress(target)
        progress.error = _in_words(error, target.stage.name, snapshot.results)
        progress.is_final = isinstance(error, InputError | SiteError)
        if not progress.save() and CONSOLE_VARIABLE in os.environ:
            log.addHandler(_console_handler(target))
        log.error("%s", progress.error)
        return 1
    return 0


def _executor(run: RunFiles, snapshot: Snapshot, name: str, cores: int) -> Executor:
    settings, slurm = snapshot.cluster, run.is_remote and "SLURM_JOB_ID" in os.environ
    if run.shared_cores and cores == run.shared_cores // 2:  # see Resources.overlaps
        cores = run.shared_cores
    if slurm and not settings.max_jobs:  # this job has a worker's cores, and does the work
        slurm, cores = False, settings.worker_cores
    checked = run.folder / f"{name}.checked"
    return Executor(
        cache_folder(snapshot.results), checked, settings=settings, cores=cores, slurm=slurm
    )


def _turns(
    targets: list[Target], rule: str, later: list[Target], executor: Executor
) -> Iterator[Target]:
    """Yield a rule's stages. On a cluster, a job that has queued for workers then goes on with
    the `later` stages of its study, so that no other job has to queue for them again."""
    ours = [target for target in targets if target.stage.rule == rule]
    last = [target for target in targets if target.stage.draws or target.stage.waits]
    yield from (target for target in ours if target not in last)
    if executor.pool:
        yield from (target for target in later if target not in (*ours, *last))
    executor.stop_workers()
    yield from (target for target in ours if target in last)


def _do(run: RunFiles, target: Target, executor: Executor, is_forced: bool) -> None:
    results, progress = target.snapshot.results, run.progress(target).read()
    # A job can outlive a killed Snakemake. Its successor waits, and then finds the work done.
    lock = results / ".workflow" / f"{target.name}.{target.stage.name}.lock"
    with waiting_lock(lock, partial(progress.wait, OUTLIVED)):
        if is_forced or not target.is_current():
            _log_to(target)
            (progress := run.progress(target)).save()
            refuse_if_lost(results)
            executor.watcher, executor.eager = progress, target.cost.is_main_work
            started, worked = time.monotonic(), time.process_time()
            progress.kept = make(target, executor, partial(refuse_if_lost, results))
            if stored := executor.stored:
                write_text(run.folder / f"{target.name}.stored", json.dumps(stored))
                executor.stored = []
            progress.seconds = time.monotonic() - started
            progress.own_seconds = time.process_time() - worked
            made = target.manifest()
            for text in made.findings + made.warnings + made.notes + progress.kept:
                log.warning("%s", text)
    progress.finish()


def _log_to(target: Target) -> None:
    """Add to the stage's log from now on. Snakemake would delete a log that a rule declared."""
    logging.raiseExceptions = False  # a full disk is reported once, as the stage's error
    log.setLevel(logging.INFO)
    log.propagate = False
    for handler in log.handlers:
        with contextlib.suppress(OSError):
            handler.close()
    log.handlers = [] if CONSOLE_VARIABLE in os.environ else [_console_handler(target)]
    (path := log_path(target)).parent.mkdir(parents=True, exist_ok=True)
    log.addHandler(file := logging.FileHandler(path, encoding="utf-8"))
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))


def _console_handler(target: Target) -> logging.Handler:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{target.name or 'report'}: %(message)s"))
    handler.addFilter(lambda record: record.levelno != logging.WARNING)  # shown at the run's end
    return handler


def _in_words(error: BaseException, stage: str, results: Path) -> str:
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
    return f"The stage {stage} failed unexpectedly.\n{''.join(traceback.format_exception(error))}"
