"""What real sites do to a run. It carries on, or ends with the reason, and leaves no job behind."""

import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr
from helpers import wait_until, with_startup_code
from slurm_site import (
    ENSEMBLE,
    ENVIRONMENT,
    NEEDS_SLURM,
    SMALL,
    log_of,
    long,
    running_workers,
    slurm,
    small,
    with_stand_ins,
)

from ecoepi.execution.slurm.commands import WORKER_NAME

pytestmark = NEEDS_SLURM


def assert_ends_well(project, environment):
    project.run(*ENSEMBLE, "--retries", "0", env=environment)
    project.assert_equals_clean_run()


@contextmanager
def configured(old, new):
    path = Path(os.environ["SLURM_CONF"])
    text = path.read_text()
    try:
        path.write_text(text.replace(old, new))
        slurm("scontrol", "reconfigure")
        yield
    finally:
        path.write_text(text)
        slurm("scontrol", "reconfigure")


@pytest.mark.parametrize("command", ["ecoepi", "snakemake"])
def test_a_run_keeps_the_files_that_it_started_with(tmp_path, command):
    project = small(tmp_path)
    project.study["analyses"] = []
    words = project.command("results/s/summary.zarr", "--profile", "slurm", "--retries", "0")
    if command == "snakemake":
        project.call([sys.executable, "-m", "ecoepi", "init", "."])
        words = ["snakemake", *words[5:], "--configfile", "study.yaml"]
    with project.started(words, env=ENVIRONMENT) as run:
        wait_until(running_workers)
        (tmp_path / "model.yaml").unlink()
        text = (tmp_path / "study.yaml").read_text().replace("0.4", "0.9")
        (tmp_path / "study.yaml").write_text(text if command == "ecoepi" else text + "half: [")
        assert run.wait(300) == 0, project.output
    project.save()
    project.assert_equals_clean_run()
    summary = xr.open_zarr(project.results / "s/summary.zarr")
    assert list(summary["sigma"].values) == SMALL["sweep"]["sigma"]
    project.study["sweep"] = {"sigma": [0.1, 0.9]}
    assert project.simulate() == (16, 16)


def test_a_submission_limit_leaves_the_accepted_workers_at_work(tmp_path):
    sbatch = """
        if [ $(squeue -h | wc -l) -ge 2 ] || { ! in_a_job && [ $call -le 2 ]; }; then
            echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1
        fi
        real "$@"
    """
    assert_ends_well(project := small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=sbatch))
    assert "QOSMaxSubmitJobPerUserLimit" in log_of(project)


def test_a_controller_that_times_out_after_accepting_a_job_costs_nothing(tmp_path):
    late = 'echo "error: Socket timed out on send/recv operation" >&2; exit 1'
    sbatch = f'[ $call -gt 1 ] && {{ real "$@"; exit; }}; real "$@" >/dev/null; {late}'
    squeue = f'[ $((call % 3)) != 0 ] && {{ real "$@"; exit; }}; {late}'
    environment = with_stand_ins(tmp_path / "bin", sbatch=sbatch, squeue=squeue)
    assert_ends_well(small(tmp_path), environment)


def test_banners_hidden_partitions_and_a_users_defaults_mislead_nothing(tmp_path):
    environment = with_stand_ins(
        tmp_path / "bin",
        sbatch='echo "Welcome to hall 1, 2 of 3"; real "$@" && echo "You have 7 jobs left"',
        squeue='echo "Down at 6"; if [[ " $* " =~ " --all "|" -a " ]]; then real "$@"; fi',
    )
    project = small(tmp_path)
    assert_ends_well(project, environment | {"SQUEUE_PARTITION": "urgent"})
    assert "has ended" not in log_of(project)


def test_the_sites_settings_reach_the_workers(tmp_path):
    sbatch = 'in_a_job && echo "$SBATCH_QOS $SBATCH_TIMELIMIT $*" >>"$0.seen"; real "$@"'
    environment = with_stand_ins(tmp_path / "bin", sbatch=sbatch)
    site = {"SBATCH_ACCOUNT": "ecology", "SBATCH_QOS": "slow", "SBATCH_TIMELIMIT": "1"}
    before = set(slurm("squeue", "-h", "-t", "all", "-o", "%i,%a,%l,%j"))
    assert_ends_well(small(tmp_path, qos="fast"), environment | site)
    jobs = set(slurm("squeue", "-h", "-t", "all", "-o", "%i,%a,%l,%j"))
    jobs = [job.split(",") for job in jobs - before]
    assert {account for _, account, _, _ in jobs} == {"ecology"}
    assert {limit for _, _, limit, name in jobs if name == WORKER_NAME} == {"30:00"}
    assert (tmp_path / "bin/sbatch.seen").read_text().startswith("slow  --qos=fast")


def test_a_job_that_slurm_has_forgotten_is_judged_by_its_outputs(tmp_path):
    """The stand-in lists no job that has ended, which no MinJobAge can ensure."""
    squeue = 'real "${@/--states=all/--noheader}"'
    with configured("MinJobAge=600", "MinJobAge=2"):
        assert_ends_well(small(tmp_path), with_stand_ins(tmp_path / "bin", squeue=squeue))


def test_jobs_are_watched_however_slowly_a_busy_login_node_starts_the_run(tmp_path):
    """Snakemake starts the thread that watches the jobs before the plugin is ready for it."""
    code = """
        import threading, time
        start = threading.Thread.start
        threading.Thread.start = lambda self: (start(self), time.sleep("_wait_thread" in self.name))
    """
    environment = with_startup_code(tmp_path / "site", code, PATH=ENVIRONMENT["PATH"])
    assert_ends_well(small(tmp_path), environment)


def test_a_run_goes_on_after_all_its_jobs_are_preempted(tmp_path):
    project, sacct = long(tmp_path), ("--slurm-status-command", "sacct")
    with project.started(project.command(*ENSEMBLE, *sacct), env=ENVIRONMENT) as run:
        wait_until(project.packs)
        slurm("sbatch", "-p", "urgent", "-N3", "--exclusive", "-o", "/dev/null", "--wrap=sleep 1")
        assert run.wait(400) == 0, project.output
    assert "as PREEMPTED" in project.output
    assert all(project.counts())


def test_a_run_goes_on_while_new_workers_wait_for_nodes(tmp_path):
    project = long(tmp_path)
    with project.started(project.command(*ENSEMBLE, "--retries", "0"), env=ENVIRONMENT) as run:
        wait_until(lambda: len(running_workers()) == 2)
        try:
            slurm("scontrol", "update", "partition=debug", "MaxNodes=0")
            slurm("scancel", running_workers()[0])
            wait_until(lambda: "PartitionNodeLimit" in slurm("squeue", "-h", "-o", "%r"))
            assert run.wait(400) == 0, project.output
        finally:
            slurm("scontrol", "update", "partition=debug", "MaxNodes=UNLIMITED")


def test_workers_are_cancelled_when_their_scheduler_is_killed_outright(tmp_path):
    sbatch = 'if in_a_job; then real --hold "$@"; else real "$@"; fi'
    project, environment = small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=sbatch)
    with project.started(project.command(*ENSEMBLE, "--retries", "0"), env=environment) as run:
        wait_until(lambda: slurm("squeue", "-h", "-n", WORKER_NAME))
        rule = slurm("squeue", "-h", "-t", "R", "-o", "%i")[0]
        slurm("scancel", "--full", f"--signal={signal.SIGKILL}", rule)
        assert run.wait(200) != 0


def test_a_worker_that_hangs_while_it_closes_does_not_outlive_its_job(tmp_path):
    code = """
        import atexit, os, signal, sys, time
        if "distributed.cli.dask_worker" in sys.orig_argv:
            open(f"{os.getpid()}.worker", "w").close()
            atexit.register(time.sleep, 120)
            atexit.register(signal.signal, signal.SIGTERM, signal.SIG_IGN)
    """
    environment = with_startup_code(tmp_path / "site", code, PATH=ENVIRONMENT["PATH"])
    assert_ends_well(small(tmp_path), environment)
    workers = {int(path.stem) for path in tmp_path.glob("*.worker")}
    assert workers

    def alive():
        found = psutil.process_iter(["status"])
        return [p for p in found if p.pid in workers and p.info["status"] != psutil.STATUS_ZOMBIE]

    wait_until(lambda: not alive(), 30)


def test_where_jobs_cannot_submit_a_study_runs_within_its_own_job(tmp_path):
    sbatch = (
        'in_a_job && { echo "sbatch: error: Access/permission denied" >&2; exit 1; }; real "$@"'
    )
    project, environment = small(tmp_path), with_stand_ins(tmp_path / "bin", sbatch=sbatch)
    project.run(*ENSEMBLE, "--retries", "0", succeeds=False, env=environment)
    assert "cluster.max_jobs to 0" in log_of(project) and "permission denied" in log_of(project)
    project.config["cluster"] = {"max_jobs": 0, "worker_cores": 2}
    project.study.update(t_end=100_000, dt=0.01)
    assert_ends_well(project, environment)
    assert "Started 2 workers" in log_of(project)
    assert slurm("squeue", "-h", "-t", "all", "-S", "-i", "-o", "%C")[0] == "2"
