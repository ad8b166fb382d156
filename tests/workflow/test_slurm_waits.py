"""A run says what it waits for, does not wait in vain, and leaves no job behind."""

import signal
import time

import pytest
from helpers import wait_until, with_startup_code
from slurm_site import (
    ENSEMBLE,
    ENVIRONMENT,
    NEEDS_SLURM,
    log_of,
    long,
    queue_empties,
    running_workers,
    slurm,
    small,
    with_stand_ins,
)

from ecoepi.execution.slurm.commands import WORKER_NAME

pytestmark = NEEDS_SLURM
LATE = 'if in_a_job; then real "$@"; else real --begin=now+25 "$@"; fi'
HELD_WORKERS = 'if in_a_job; then real --begin=now+600 "$@"; else real "$@"; fi'


def all_jobs(column="%i"):
    return slurm("squeue", "-h", "-t", "all", "-S", "i", "-o", column)


def test_a_suspended_workers_tasks_go_to_the_others(tmp_path):
    project = long(tmp_path, worker_cores=2, max_jobs=1)
    project.study["t_end"] = 15_000
    with project.started(project.command(*ENSEMBLE, "--retries", "0"), env=ENVIRONMENT) as run:
        wait_until(project.packs)
        slurm("scontrol", "suspend", job := running_workers()[0])
        assert run.wait(400) == 0, project.output
    assert f"Worker job {job} is suspended" in log_of(project)
    assert "Waiting for" in project.output
    project.assert_equals_clean_run()


@pytest.mark.parametrize("sign", [signal.SIGHUP, signal.SIGTERM], ids=lambda sign: sign.name)
def test_a_run_that_is_told_to_end_cancels_its_jobs(tmp_path, sign):
    project, environment = small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=HELD_WORKERS)
    with project.started(project.command(*ENSEMBLE), env=environment) as run:
        wait_until(lambda: slurm("squeue", "-h", "-n", WORKER_NAME))
        run.send_signal(sign)
        queue_empties()
        assert run.wait(30) != 0
    assert "Interrupted" in project.output


def test_the_next_run_cancels_the_jobs_of_one_that_was_killed_outright(tmp_path):
    project, environment = small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=HELD_WORKERS)
    with project.started(project.command(*ENSEMBLE), env=environment):
        wait_until(lambda: slurm("squeue", "-h", "-n", WORKER_NAME))
    project.run(*ENSEMBLE, "--retries", "0", env=ENVIRONMENT)


@pytest.mark.parametrize(
    ("cluster", "option", "reason"),
    [
        ({"walltime": "09:00:00"}, "", "PartitionTimeLimit"),
        ({}, "--hold", "JobHeldUser"),
    ],
    ids=["a worker's", "a rule's"],
)
def test_a_job_that_can_never_start_ends_the_run_at_once_with_the_reason(
    tmp_path, cluster, option, reason
):
    project, before = small(tmp_path, **cluster), len(all_jobs())
    environment = with_stand_ins(tmp_path / "bin", sbatch=f'real {option} "$@"')
    project.run(*ENSEMBLE, succeeds=False, env=environment)
    assert reason in project.output.splitlines()[-1]
    assert sum(name != WORKER_NAME for name in all_jobs("%j")[before:]) == 1


def test_a_job_that_waits_on_another_cluster_is_watched_there_and_its_reason_is_shown(tmp_path):
    there = '[ "$SLURM_CLUSTERS" = far ] || exit 0; unset SLURM_CLUSTERS; '
    scripts = dict.fromkeys(("squeue", "scancel"), there + 'real "$@"') | {"sbatch": there + LATE}
    scripts |= dict.fromkeys(("srun", "sinfo", "scontrol"), 'unset SLURM_CLUSTERS; real "$@"')
    project, before = small(tmp_path), len(all_jobs())
    project.run(
        *ENSEMBLE, env=with_stand_ins(tmp_path / "bin", **scripts) | {"SLURM_CLUSTERS": "far"}
    )
    assert "which is pending (BeginTime)" in project.output
    assert sum(name != WORKER_NAME for name in all_jobs("%j")[before:]) == 1


def test_a_run_says_that_squeue_fails_and_goes_by_the_outputs(tmp_path):
    squeue = 'in_a_job && { real "$@"; exit; }; echo "Unable to contact" >&2; exit 1'
    project = small(tmp_path, max_jobs=0)
    project.run(*ENSEMBLE, env=with_stand_ins(tmp_path / "bin", sbatch=LATE, squeue=squeue))
    assert "squeue fails (Unable to contact)" in project.output


def test_a_job_gets_more_memory_only_after_running_out_and_the_first_error_is_shown(tmp_path):
    code = """
        import os, sys
        def fail(event, args):
            if event == "os.mkdir" and "/ensemble-" in str(args[0]):
                count = len(os.listdir("attempts"))
                open(f"attempts/{count}", "w").close()
                raise [ValueError("the first fault"), MemoryError, ValueError("the last")][count]
        sys.addaudithook(fail)
    """
    project, before = small(tmp_path), len(all_jobs())
    project.study.update(dt=0.01, step_check=0)
    (tmp_path / "attempts").mkdir()
    environment = with_startup_code(tmp_path / "site", code, PATH=ENVIRONMENT["PATH"])
    assert "the first fault" in project.run(*ENSEMBLE, succeeds=False, env=environment)
    assert all_jobs("%m")[before:] == ["1500M", "1500M", "3000M"]


def test_a_job_that_is_queued_again_is_reported_and_keeps_its_log(tmp_path):
    project, environment = small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=HELD_WORKERS)
    with project.started(project.command(*ENSEMBLE), env=environment) as run:
        wait_until(lambda: slurm("squeue", "-h", "-n", WORKER_NAME))
        time.sleep(5)  # for the run to see that its job is running
        slurm("scontrol", "requeue", job := slurm("squeue", "-h", "-t", "R", "-o", "%i")[0])
        wait_until(lambda: "queued it again" in project.output)
        (tmp_path / "bin/sbatch").write_text('#!/bin/sh\nPATH=${PATH#*:} exec sbatch "$@"')
        (log,) = tmp_path.glob(f".snakemake/slurm_logs/**/{job}.log")
        first = log.read_text()
        wait_until(lambda: slurm("squeue", "-h", "-j", job, "-o", "%T") == ["PENDING"])
        slurm("scontrol", "update", f"job={job}", "StartTime=now")
        wait_until(running_workers)
        assert first and log.read_text().startswith(first) and log.read_text() != first
        assert run.wait(300) == 0, project.output
