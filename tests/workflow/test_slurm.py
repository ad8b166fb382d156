import re
import shutil
import socket
import ssl
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from helpers import LOGISTIC, ROOT, Project, listening, model, wait_until
from slurm_site import ENVIRONMENT, NEEDS_SLURM, running_workers, slurm
from theorems.audit.auditing import PLANTED, audited

import ecoepi
from ecoepi.execution.slurm.cluster import KEYS
from ecoepi.execution.slurm.commands import WORKER_NAME
from ecoepi.execution.slurm.worker_jobs import WORKER_LOGS
from ecoepi.io.tables import read_table
from ecoepi.theorems.audit.audit import point_table

pytestmark = NEEDS_SLURM


def clone(project):
    """The checkout's own Snakefile and profiles, with the study as the default one."""
    project.save()
    shutil.copy(ROOT / "Snakefile", project.folder)
    shutil.copytree(ROOT / "profiles", project.folder / "profiles")
    shutil.copy(ROOT / "slurm", project.folder, follow_symlinks=False)
    (project.folder / "config").mkdir()
    shutil.copy(project.folder / "study.yaml", project.folder / "config" / "config.yaml")
    shutil.copy(project.folder / "model.yaml", project.folder / "config")


def test_a_run_on_slurm_survives_its_workers_and_equals_the_local_one(tmp_path):
    sweep = {"sigma": {"from": 0, "to": 1.2, "num": 48}}
    study = {"sweep": sweep, "paths": 256, "t_end": 15_000, "invasion": False, "step_check": 0}
    study["dt"] = 0.01  # so that the work outlasts several workers
    cluster = {"worker_cores": 1, "max_jobs": 2, "lifetime": "00:00:08", "partition": "debug"}
    project = Project(tmp_path / "my études", study, cluster=cluster)
    clone(project)
    with project.started(["snakemake", "--profile", "slurm"], env=ENVIRONMENT) as snakemake:
        wait_until(lambda: project.packs() or snakemake.poll() is not None)
        workers = wait_until(running_workers)
        assert len(workers) <= 2
        ours = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(project.folder)]
        sockets = listening(ours)
        beyond_loopback = [port for host, port in sockets if host != "127.0.0.1"]
        log = (project.results / "s/logs/simulate.log").read_text()
        scheduler = int(re.search(r"tls://[\d.]+:(\d+)", log)[1])
        for port in {scheduler, *beyond_loopback}:
            assert_wants_a_certificate(port)
        wait_until(lambda: cancel_a_worker(project))
        assert not (project.results / "s/run.json").exists()
        assert snakemake.wait(600) == 0, project.output
    logs = {path.name: path.read_text() for path in (project.folder / WORKER_LOGS).glob("*.err")}
    assert any("lifetime" in text for text in logs.values())
    wait_until(lambda: not slurm("squeue", "-h", "-o", "%i"), 20)
    assert not list((project.folder / KEYS).iterdir())
    assert (project.results / "report.html").exists()
    project.assert_equals_clean_run()


def test_a_study_queues_for_workers_once_and_every_table_equals_the_local_one(tmp_path):
    built = LOGISTIC | {"theorems": {"t": {"then": ["persistent(x)"]}}}
    study = {"sweep": {"sigma": [0.3, 1.3]}, "paths": 16, "t_end": 100, "refine": 2}
    study |= {"analyses": ["moments"], "audit": {"points": 20}, "risk": {"precision": 0.5}}
    project = Project(tmp_path, study, built, cluster={"worker_cores": 1, "max_jobs": 1})
    project.run("--profile", "slurm", "--retries", "0", env=ENVIRONMENT)
    logs = "".join(path.read_text() for path in project.results.glob("s/logs/*.log"))
    assert len(set(re.findall(r"tls://[\d.]+:\d+", logs))) == 1
    assert len(list((tmp_path / WORKER_LOGS).glob("*.err"))) == 1
    there = ecoepi.open_results(project.results / "s")
    here = ecoepi.analyse(tmp_path / "model.yaml", **study)
    assert there.summary.identical(here.summary) and len(here.boundaries)
    for name in ("boundaries", "theorems", "step_check", "audit_points"):
        pd.testing.assert_frame_equal(getattr(there, name), getattr(here, name), check_exact=True)


def test_an_audit_on_slurm_equals_the_local_one(tmp_path):
    built = PLANTED["logistic"] | {"theorems": {"t": {"then": ["persistent(x)"]}}}
    project = Project(tmp_path, {}, built)
    project.save()
    command = [sys.executable, "-m", "ecoepi", "audit", "model.yaml", "--points", "40"]
    assert "t is refuted" in project.call([*command, "--profile", "slurm"], env=ENVIRONMENT)
    assert list((tmp_path / WORKER_LOGS).glob("*.err"))
    found = read_table(project.results / "audit_model" / "audit_points.csv")
    local = point_table(audited(model(**built), points=40)["t"])
    pd.testing.assert_frame_equal(found, local, check_dtype=False)


def test_names_that_look_like_commands_run_nothing(tmp_path):
    """The project's folder, with Python in it, the study file and the results all have one."""

    def name(word):
        return f"""'{word}' $(touch $RAN.a) `touch $RAN.b` "; touch $RAN.c; it's"""

    study = {"paths": 16, "t_end": 1, "invasion": False}
    results = name("results") + '\\"'
    project = Project(tmp_path / name("project"), study, results=results)
    file = project.save().rename(project.folder / f"{name('study')}.yaml")
    (project.folder / "venv").symlink_to(sys.prefix)
    python = project.folder / "venv/bin/python"
    summary = f"{results}/s/summary.csv"
    command = [python, "-m", "ecoepi", "run", file, summary, "--profile", "slurm", "--retries", "0"]
    with project.started(command, env=ENVIRONMENT | {"RAN": str(tmp_path / "ran")}) as run:
        status = run.wait(400)
    assert not list(tmp_path.glob("ran.*"))
    assert status == 0, project.output
    assert (project.folder / summary).exists()


def test_a_folder_that_slurm_would_misread_is_refused(tmp_path):
    project = Project(tmp_path / "50%u", {"paths": 16, "t_end": 1})
    assert "gives %u a meaning" in project.run(
        "--profile", "slurm", succeeds=False, env=ENVIRONMENT
    )


def cancel_a_worker(project):
    """False if the job had retired just before."""
    job = max(wait_until(running_workers), key=int)
    subprocess.run(["scancel", job], check=False)
    wait_until(lambda: job not in slurm("squeue", "-h", "-o", "%i"))
    log = project.folder / WORKER_LOGS / f"{WORKER_NAME}-{job}.err"
    return log.exists() and "CANCELLED" in log.read_text()


def assert_wants_a_certificate(port):
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with pytest.raises(OSError, match=r"(?i)certificate|reset|refused|EOF"):  # noqa: SIM117
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 10)) as peer:
            if not peer.recv(1):
                raise ConnectionResetError("reset")


def test_a_worker_job_that_slurm_refuses_is_explained(tmp_path):
    project = Project(tmp_path, {"paths": 16, "t_end": 1}, cluster={"worker_cores": 999})
    command = project.command("results/s/ensemble.zarr", "--profile", "slurm", "--retries", "0")
    project.call(command, succeeds=False, env=ENVIRONMENT)
    log = project.results / "s/logs/simulate.log"
    assert "worker_cores" in log.read_text()
    wait_until(lambda: not slurm("squeue", "-h", "-o", "%i"), 20)
