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
from collections import Counter
from collections.abc import AsyncIterator
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from ecoepi.execution.slurm import commands as slurm

LONGEST_POLL_SECONDS = 30
NEVER_STARTS = (
    "Slurm will never start job {}: {}. Check account, qos, partition and study_walltime under "
    "cluster. "
)


def patch_slurm_plugins(workflow: Any, had_time: Counter[tuple[str, str]]) -> None:
    """Replace the plugins' methods in this process.

    `had_time` is added to as jobs fail. It counts, by rule and study, the failed jobs that did not
    run out of time.
    """
    if workflow.is_main_process:
        site = {name: os.environ[name] for name in slurm.SITE_SETTINGS if name in os.environ}
        os.environ[slurm.SITE_VARIABLE] = json.dumps(site)
        os.environ[slurm.RUN_VARIABLE] = f"ecoepi-{uuid.uuid4().hex[:12]}"
        plugin: Any = import_module("snakemake_executor_plugin_slurm")
        _heed_the_environment(plugin)
        _watch_jobs(plugin.Executor, had_time)
        _retry_submissions(plugin)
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
    if "SBATCH_ACCOUNT" in os.environ:
        plugin.get_account = lambda logger: None
    if "SBATCH_PARTITION" in os.environ:
        plugin.get_default_partition = lambda job, logger: os.environ["SBATCH_PARTITION"]
    clear = plugin.delete_slurm_environment  # called when Snakemake itself runs in a job

    def delete_slurm_environment() -> None:
        kept = {name: value for name, value in os.environ.items() if name == "SLURM_CONF"}
        clear()
        os.environ.update(kept)

    plugin.delete_slurm_environment = delete_slurm_environment


def _watch_jobs(executor: Any, had_time: Counter[tuple[str, str]]) -> None:
    original, doubted = executor.check_active_jobs, set()
    last_hope: dict[str, float] = {}

    async def check_active_jobs(self: Any, active: list[Any]) -> AsyncIterator[Any]:
        first = self.workflow.executor_settings.init_seconds_before_status_checks
        if not active:
            # The first call may come before the plugin has its attributes. An error then would end
            # the watching thread unnoticed, and the run would wait for ever.
            self.next_seconds_between_status_checks = first
            return
        elsewhere = self._submitted_job_clusters or "SBATCH_CLUSTERS" in os.environ
        if self.get_status_command() != "squeue" or elsewhere:
            async for job in original(self, active):
                yield job
            return
        listed = await asyncio.to_thread(slurm.queue, self.run_uuid)
        running = active if listed is None else [j for j in active if is_running(self, j, listed)]
        for job in running:
            yield job
        longer = min(self.next_seconds_between_status_checks + 2, max(first, LONGEST_POLL_SECONDS))
        self.next_seconds_between_status_checks = longer if running == active else first

    def is_running(self: Any, job: Any, listed: dict[str, slurm.Listing]) -> bool:
        number, log = job.external_jobid, job.aux["slurm_logfile"]
        state = listed[number].state if number in listed else None
        if state is not None and state not in slurm.ENDED:
            doubted.discard(number)
            if not listed[number].is_hopeless or number not in last_hope:
                last_hope[number] = time.monotonic()
            if time.monotonic() < last_hope[number] + slurm.HOPELESS_SECONDS:
                return True
            slurm.cancel([number])
            self.report_job_error(job, msg=NEVER_STARTS.format(number, listed[number].reason))
            return False
        if state in (None, "PREEMPTED", "NODE_FAIL") and number not in doubted:
            doubted.add(number)  # Slurm may be about to queue it again
            return True
        if state == "COMPLETED" and not self.workflow.executor_settings.keep_successful_logs:
            log.unlink(missing_ok=True)
        if state in (None, "COMPLETED"):
            self.report_job_success(job)  # which Snakemake believes only if the outputs are there
        else:
            if state != "TIMEOUT" and not job.job.is_group():
                had_time[job.job.name, job.job.wildcards.get("study", "")] += 1
            message = f"Slurm ended job {number} as {state}. "
            self.report_job_error(job, msg=message, aux_logs=[str(log)])
        return False

    executor.check_active_jobs = check_active_jobs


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
        if not self.workflow.remote_execution_settings.immediate_submit:
            # A job that was killed outright could not cancel its workers.
            slurm.cancel_all(self.run_uuid)
            slurm.cancel_all(slurm.WORKER_NAME, os.environ[slurm.RUN_VARIABLE])

    executor._report_job_error_threadsafe, executor.shutdown = report_error, shutdown
    plugin.validate_or_get_slurm_job_id = lambda guess, output: (
        slurm.job_id_in(output) or find_id(guess, output)
    )


def _has_jobs(name: str) -> bool:
    return any(listing.state not in slurm.ENDED for listing in (slurm.queue(name) or {}).values())


def _cancel_twins(name: str, job: Any) -> None:
    """Cancel any copy of a job that Slurm has, before the job is submitted again.

    A submission that timed out may have been accepted all the same.
    """
    wildcards = import_module("snakemake_executor_plugin_slurm.utils").get_job_wildcards(job)
    comment = f"rule_{job.name}" + (f"_wildcards_{wildcards}" if wildcards else "")
    listed = (slurm.queue(name) or {}).items()
    slurm.cancel(
        [
            n
            for n, listing in listed
            if listing.comment == comment and listing.state not in slurm.ENDED
        ]
    )
