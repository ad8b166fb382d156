"""The throw-away Slurm of .ci/slurm-up.sh, and stand-ins for what it cannot be made to do."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from helpers import Project, wait_until

from ecoepi.execution.slurm.commands import WORKER_NAME

NEEDS_SLURM = [
    pytest.mark.slurm,
    pytest.mark.usefixtures("no_job_is_left_behind"),
    pytest.mark.skipif(
        not os.environ.get("ECOEPI_TEST_SLURM"),
        reason="needs a Slurm of its own; .ci/run starts one and runs these",
    ),
]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
SMALL = {"sweep": {"sigma": [0.1, 0.2, 0.3, 0.4]}, "paths": 16, "t_end": 10, "invasion": False}
# Keeps a worker busy for some tens of seconds.
LONG = SMALL | {"sweep": {"sigma": {"from": 0, "to": 1, "num": 32}}, "paths": 128, "t_end": 30_000}
LONG |= {"dt": 0.01, "step_check": 0}
CLUSTER = {"worker_cores": 1, "max_jobs": 2, "batch_steps": 16_000}
ENSEMBLE = "results/s/ensemble.zarr", "--profile", "slurm"


def queue_empties():
    wait_until(lambda: not slurm("squeue", "-h", "-o", "%i"), 20)


def small(tmp_path, **cluster):
    return Project(tmp_path, SMALL, cluster=CLUSTER | cluster)


def long(tmp_path, **cluster):
    return Project(tmp_path, LONG, cluster=CLUSTER | {"batch_steps": 2 * 10**8} | cluster)


def log_of(project):
    path = project.results / "s/logs/simulate.log"
    return path.read_text() if path.exists() else ""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()


def running_workers():
    return slurm("squeue", "-h", "-n", WORKER_NAME, "-t", "R", "-o", "%i")


def with_stand_ins(folder, **scripts):
    """An environment with these shell scripts in place of Slurm's commands.

    In a script, `real` is the true command, `in_a_job` is true if the rule simulate calls it, and
    `call` counts the calls from that side, starting at 1.
    """
    folder.mkdir()
    for name, script in scripts.items():
        start = f"""\
            #!/bin/bash
            real() {{ {shutil.which(name)} "$@"; }}
            in_a_job() {{ grep -qa ecoepi.workflow.simulate /proc/$PPID/cmdline; }}
            side=$(in_a_job && echo job || echo login)
            echo >>"$0.$side"
            call=$(wc -l <"$0.$side")
        """
        (folder / name).write_text(textwrap.dedent(start) + textwrap.dedent(script))
        (folder / name).chmod(0o755)
    return ENVIRONMENT | {"PATH": f"{folder}:{ENVIRONMENT['PATH']}"}
