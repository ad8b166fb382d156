"""Make Snakemake's Slurm plugins (2.8, and 0.6 for job steps) cope with real sites.

They wait for ever on a job that was preempted, that Slurm has forgotten, or whose status query
timed out. They give up at the first refused submission, or at a banner with a number in it. And
they drop the site's settings from the environment. They offer no hook for any of this, so their
methods are replaced, and pyproject.toml holds them to the versions that this was tested with.
"""

import asyncio
import json
import os
import subprocess
import threading
import time
import uuid
from collections.abc import AsyncIterator, Collection
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ecoepi.execution.slurm import commands as slurm
from ecoepi.execution.slurm.rule_jobs import RuleJobs
from ecoepi.io.files import read_json, write_text


def patch_slurm_plugins(workflow: Any, jobs: RuleJobs, record: Path) -> None:
    """Replace the plugins' methods in this process.

    While the run may have jobs, `record` names them, for the next run to cancel if this is killed.
    """
    if workflow.is_main_process:
        os.environ[slurm.RUN_VARIABLE] = f"ecoepi-{uuid.uuid4().hex[:12]}"
        plugin: Any = import_module("snakemake_executor_plugin_slurm")
        _heed_the_environment(plugin)
        _watch_jobs(plugin.Executor, jobs)
        _retry_submissions(plugin)
        _leave_no_jobs(plugin.Executor, jobs, record)
    elif "SLURM_CONF" in os.environ:
        _keep_slurm_conf(import_module("snakemake_executor_plugin_slurm_jobstep"))


def _keep_slurm_conf(plugin: Any) -> None:
    def popen(call: str, env: dict[str, str], **options: Any) -> Any:
        kept = env | {"SLURM_CONF": os.environ["SLURM_CONF"]}
        return subprocess.Popen(call, env=kept, **options)

    plugin.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": popen})


def _heed_the_environment(plugin: Any) -> None:
    """Stop the plugin from guessing an account or a partition that the user's variables give.

    Its guesses go on sbatch's command line, where they would override those variables.
    """
    site = {name: os.environ[name] for name in slurm.SITE_SETTINGS if name in os.environ}
    if clusters := os.environ.get("SBATCH_CLUSTERS") or os.environ.get(slurm.CLUSTERS):
        os.environ[slurm.CLUSTERS] = clusters
        if clusters != "all" and "," not in clusters:  # else workers go where their scheduler is
            site[slurm.CLUSTERS] = clusters
    os.environ[slurm.SITE_VARIABLE] = json.dumps(site)
    os.environ.setdefault("SBATCH_OPEN_MODE", "append")  # a job that is queued again keeps its log
    if "SBATCH_ACCOUNT" in os.environ:
        plugin.get_account = lambda logger: None
    if "SBATCH_PARTITION" in os.environ:
        plugin.get_default_partition = lambda job, logger: os.environ["SBATCH_PARTITION"]
    clear = plugin.delete_slurm_environment  # called when Snakemake itself runs in a job

    def delete_slurm_environment() -> None:
        kept = {name: value for name, value in os.environ.items() if name in slurm.PASSED_ON}
        clear()
        os.environ.update(kept)

    plugin.delete_slurm_environment = delete_slurm_environment


def _watch_jobs(executor: Any, jobs: RuleJobs) -> None:
    """With squeue, whichever command the plugin was told to use, since only that says why."""

    async def check_active_jobs(self: Any, active: list[Any]) -> AsyncIterator[Any]:
        first = self.workflow.executor_settings.init_seconds_before_status_checks
        self.next_seconds_between_status_checks = min(first, 2)
        # The first call may come before the plugin has its attributes. An error then would end the
        # watching thread unnoticed, and the run would wait for ever.
        if active:
            if named := self._submitted_job_clusters:  # by the resources of a rule
                os.environ.setdefault(slurm.CLUSTERS, ",".join(named))
            for job in await asyncio.to_thread(jobs.poll, self, active):
                yield job

    executor.check_active_jobs = check_active_jobs


def _leave_no_jobs(executor: Any, jobs: RuleJobs, record: Path) -> None:
    start, shut_down = executor.__post_init__, executor.shutdown

    def cancel(name: str, run: str, known: Collection[str] = ()) -> bool:
        """A job that was killed outright could not cancel its workers."""
        return slurm.cancel_all(name, known=known) & slurm.cancel_all(slurm.WORKER_NAME, run)

    def __post_init__(self: Any) -> None:
        start(self)
        if not self.workflow.remote_execution_settings.immediate_submit:
            if earlier := read_json(record):
                cancel(*earlier)
            write_text(record, json.dumps([self.run_uuid, os.environ[slurm.RUN_VARIABLE]]))

    def shutdown(self: Any) -> None:
        shut_down(self)
        if self.workflow.remote_execution_settings.immediate_submit:
            return
        if cancel(self.run_uuid, os.environ[slurm.RUN_VARIABLE], jobs.waiting):
            record.unlink(missing_ok=True)
        else:
            left = "Slurm does not answer, so jobs may be left. The next run will cancel them."
            self.logger.warning(left, extra={"for_the_user": True})

    executor.__post_init__, executor.shutdown = __post_init__, shutdown


def _retry_submissions(plugin: Any) -> None:
    executor, ending = plugin.Executor, threading.Event()
    give_up, shut_down = executor._report_job_error_threadsafe, executor.shutdown
    find_id = plugin.validate_or_get_slurm_job_id
    refused_since: dict[Any, float] = {}

    def report_error(self: Any, info: Any, msg: str) -> None:
        words = msg.partition("sbatch call:")[0]
        if words.startswith("SLURM sbatch failed") and slurm.MAY_PASS.search(words):
            waited = time.monotonic() - refused_since.setdefault(info.job, time.monotonic())
            # Our own jobs may be what fills a submission limit, and they will end.
            patient = waited < slurm.PATIENCE_SECONDS or _has_jobs(self.run_uuid)
            notice = words.strip() + (" It will be tried again." if patient else "")
            self.logger.warning(notice, extra={"for_the_user": patient})
            if patient and not ending.wait(min(4 + waited / 2, 60)):
                _cancel_twins(self.run_uuid, info.job)
                self._job_submission_executor.submit(partial(self.run_job, info.job))
                return
        refused_since.pop(info.job, None)
        give_up(self, info, msg)

    def shutdown(self: Any) -> None:
        ending.set()
        shut_down(self)

    executor._report_job_error_threadsafe, executor.shutdown = report_error, shutdown
    plugin.validate_or_get_slurm_job_id = lambda guess, output: (
        slurm.job_id_in(output) or find_id(guess, output)
    )


def _has_jobs(name: str) -> bool:
    with suppress(slurm.Refusal):
        return bool(slurm.live_jobs(name))
    return False


def _cancel_twins(name: str, job: Any) -> None:
    """Cancel any copy of a job that Slurm has, before the job is submitted again.

    A submission that timed out may have been accepted all the same.
    """
    wildcards = import_module("snakemake_executor_plugin_slurm.utils").get_job_wildcards(job)
    comment = f"rule_{job.name}" + (f"_wildcards_{wildcards}" if wildcards else "")
    with suppress(slurm.Refusal):
        live = slurm.live_jobs(name).items()
        slurm.cancel(name, [number for number, listing in live if listing.comment == comment])
