"""Replace the methods of Snakemake that could lose a user's work, or run a name as a command.

Snakemake deletes a rule's outputs before it runs and after it fails, unless they are marked
`update`. Those it copies instead: a large store needs twice the disk, the copy left by a killed run
stops the next one, and putting a folder back deletes what the user saved there meanwhile. The rules
replace their outputs safely by themselves, so their copies are turned off. Its option
`--delete-all-output` would delete whole folders, so the manifests decide what that deletes.

Snakemake quotes an argument with Python's `repr`, which is not the shell's quoting, and does not
quote the path of Python. Its Slurm plugin then puts the whole command between double quotes, where
the shell still runs `$(...)` and backticks.
"""

import os
import re
import shlex
import signal
import sys
import threading
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from dask.system import cpu_count
from snakemake.dag import DAG
from snakemake.persistence import FileBackupMixin
from snakemake.utils import available_cpu_count
from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins import utils

from ecoepi.pipeline.manifest import Manifest
from ecoepi.pipeline.stages import STAGES_BY_RULE
from ecoepi.workflow.run_files import flag_path, interrupt_the_run


def leave_outputs_alone(results: Path) -> None:
    names = {
        name for stages in STAGES_BY_RULE.values() for stage in stages for name in stage.outputs
    }
    mixin: Any = FileBackupMixin
    dag: Any = DAG
    back_up, restore = mixin.backup_output, mixin.restore_output
    check_and_touch = dag.check_and_touch_output

    def is_ours(path: Path) -> bool:
        return path.name in names and results in path.parents[:2]

    def backup_output(self: Any, path: Path) -> None:
        if not is_ours(path):
            back_up(self, path)

    def restore_output(self: Any, path: Path) -> bool:
        """Snakemake deletes the output unless this returns True."""
        return path.exists() if is_ours(path) else restore(self, path)

    async def check_and_touch_output(self: Any, job: Any, *args: Any, **options: Any) -> None:
        """A file with another time than its manifest's would have to be read for its checksum."""
        files = (path for path in map(Path, job.output) if is_ours(path) and path.is_file())
        before = {path: path.stat() for path in files}
        await check_and_touch(self, job, *args, **options)
        for path, status in before.items():
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    mixin.backup_output, mixin.restore_output = backup_output, restore_output
    dag.check_and_touch_output = check_and_touch_output


def delete_only_our_files(results: Path) -> None:
    dag: Any = DAG
    clean_all = dag.clean

    async def clean(self: Any, only_temp: bool = False, dryrun: bool = False) -> None:
        from ecoepi.pipeline.publishing import withdraw

        ours = [job for job in self.jobs if job.rule.name in STAGES_BY_RULE]
        for job in () if only_temp else ours:
            folder = results / (study := job.wildcards_dict.get("study", ""))
            for stage in STAGES_BY_RULE[job.rule.name]:
                manifest = Manifest.read(folder, stage.name)
                for name in filter(manifest.is_ours, manifest.items):
                    print("Would delete" if dryrun else "Deleting", folder / name)
                if not dryrun:
                    withdraw(folder, stage)
                    flag_path(results, stage.rule, study).unlink(missing_ok=True)
        others = SimpleNamespace(jobs=[job for job in self.jobs if job not in ours])
        await clean_all(others, only_temp, dryrun)

    dag.clean = clean


def stop_as_for_ctrl_c() -> None:
    """On SIGHUP Snakemake would die and leave its jobs, and on SIGTERM it would wait for them."""
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

    def stop(*_: object) -> None:
        for number in signals:  # another must not cut the cancelling short
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        interrupt_the_run()

    import_module("snakemake.scheduling.job_scheduler").JobScheduler.exit_gracefully = stop
    for number in signals if threading.current_thread() is threading.main_thread() else ():
        if signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, stop)


def keep_to_the_quota(workflow: Any) -> None:
    """For all the cores, Snakemake counts those of the host, whatever a container may use."""
    if workflow.resource_settings.cores == available_cpu_count() > cpu_count():
        workflow.resource_settings.cores = workflow.global_resources["_cores"] = cpu_count()


def take_stages_for_their_rules(workflow: Any) -> None:
    """The console and the logs name stages, so those may be given in place of their rules."""
    rules = {stage.name: rule for rule, stages in STAGES_BY_RULE.items() for stage in stages}
    original = workflow.execute

    def execute(*args: Any, **options: Any) -> Any:
        settings = workflow.dag_settings  # which it lacks while it reads the rules
        for option in ("until", "omit_from", "forcerun"):
            setattr(settings, option, {rules.get(name, name) for name in getattr(settings, option)})
        return original(*args, **options)

    workflow.execute = execute


def run_until_the_last_rule() -> None:
    """Snakemake starts nothing after a job that --until names, though another may need it."""
    dag: Any = DAG
    set_until_jobs = dag.set_until_jobs

    def set_targets(self: Any) -> None:
        set_until_jobs(self)
        self.in_until = lambda job: False  # the targets alone now say where the run ends
        self.set_until_jobs = lambda: None

    dag.set_until_jobs = set_targets


EXECUTORS = (
    "snakemake.executors.local",
    "snakemake_executor_plugin_slurm",
    "snakemake_executor_plugin_slurm_jobstep",
)
SLURM_PATTERN = re.compile(r"\\|%\d*[%AaJjNnstux]")  # the "filename pattern" of sbatch's manual


def keep_names_as_text() -> None:
    format_value = utils.format_cli_value

    def format_cli_value(value: Any, quote: bool = False, base64_encode: bool = False) -> str:
        if isinstance(value, str) and quote and not base64_encode:
            return shlex.quote(str(value))
        return str(format_value(value, quote, base64_encode))

    utils.format_cli_value = format_cli_value
    for name in EXECUTORS:
        import_module(name).Executor.get_python_executable = lambda _: shlex.quote(sys.executable)
    _submit_scripts(import_module("snakemake_executor_plugin_slurm").Executor)


def _submit_scripts(executor: Any) -> None:
    """Give sbatch each job as a script. A profile would not do, as projects have their own."""
    start = executor.__post_init__

    def __post_init__(self: Any) -> None:
        self.workflow.executor_settings.pass_command_as_script = True
        # The plugin cannot run an array from a script, and its arrays can delete good outputs.
        self.workflow.executor_settings.array_jobs = None
        start(self)
        if found := SLURM_PATTERN.search(str(self.slurm_logdir)):
            raise WorkflowError(
                f"Slurm cannot write its logs to {self.slurm_logdir}, because it gives {found[0]} "
                "a meaning of its own. Rename the folder, or name another with --slurm-logdir."
            )

    executor.__post_init__ = __post_init__
