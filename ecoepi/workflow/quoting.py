"""Keep the names of files and folders as text in the commands that Snakemake gives to a shell.

Snakemake quotes an argument with Python's `repr`, which is not the shell's quoting, and does not
quote the path of Python. Its Slurm plugin then puts the whole command between double quotes, where
the shell still runs `$(...)` and backticks.
"""

import re
import shlex
import sys
from importlib import import_module
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins import utils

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
