"""Ordinary desks: other people's settings, and what other systems lack."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import LOGISTIC, Project, wait_until, with_startup_code

import ecoepi

STUDY = {"paths": 16, "t_end": 20}
NO_LOCKS = """
    import errno, fcntl
    def flock(*args):
        raise OSError(errno.{}, "refused")
    fcntl.flock = flock
"""


@pytest.mark.long
def test_an_awkward_desk_gives_the_usual_results(tmp_path):
    usual = Project(tmp_path / "usual", STUDY)
    usual.run()
    project = Project(tmp_path / "awkward", STUDY)
    project.save()
    (project.folder / "matplotlibrc").write_text(
        "text.color: white\nfont.family: Missing Sans\nsavefig.bbox: tight\nno.such.key: 1\n"
    )
    (tools := tmp_path / "bin").mkdir()  # without which
    (tools / "bash").symlink_to(shutil.which("bash"))
    (home := tmp_path / "home").touch()  # nothing can be written in a file, even by root
    environment = {k: v for k, v in os.environ.items() if not k.startswith("XDG_")} | {
        "HOME": str(home),
        "PATH": str(tools),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "ECOEPI_KERNELS": str(Path.home() / ".cache/ecoepi/kernels"),
    }
    assert "findfont" not in project.run(env=environment)
    for name in ("s/figures/paths.png", "s/figures/paths.pdf", "s/summary.csv"):
        assert (project.results / name).read_bytes() == (usual.results / name).read_bytes()


@pytest.mark.long
def test_kernels_compile_under_numbas_settings_for_debugging(tmp_path):
    debugging = {"NUMBA_DISABLE_JIT": "1", "NUMBA_OPT": "0", "NUMBA_BOUNDSCHECK": "1"}
    call = "ecoepi.simulate('holling3', paths=2, t_end=1, invasion=False)"
    code = f"import ecoepi; print({call}['final'].values)"
    outputs = [
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)
        for variables in ({}, debugging | {"ECOEPI_KERNELS": str(tmp_path)})
    ]
    assert outputs[0] == outputs[1]


@pytest.mark.long
def test_greek_names_need_no_utf8_locale(tmp_path):
    """Windows opens text files in a legacy encoding, unless it is told otherwise."""
    model = LOGISTIC | {
        "title": "Λ",
        "parameters": {"r": 0.5, "σ": 0.3},
        "equations": {"dx": "x*(r - x)*dt + σ*x*dB"},
    }
    project = Project(tmp_path, STUDY | {"sweep": {"σ": [0.1, 0.2]}}, model)
    legacy = """
        import builtins, io
        original = io.open
        def legacy(file, mode="r", buffering=-1, encoding=None, *args, **options):
            if "b" not in mode and encoding in (None, "locale"):
                encoding = "cp1252"
            return original(file, mode, buffering, encoding, *args, **options)
        builtins.open = io.open = legacy
    """
    project.run(env=with_startup_code(tmp_path / "startup", legacy, PYTHONIOENCODING="cp1252"))
    assert list(pd.read_csv(project.results / "s/summary.csv")["σ"]) == [0.1, 0.2]


@pytest.mark.long
def test_names_that_differ_only_in_case_stay_apart_when_a_store_is_copied_to_any_system(tmp_path):
    model = LOGISTIC | {"thresholds": {"R": "2*r/sigma^2"}}
    sweep = {"r": [0.4, 0.5], "Time": {"values": [0.3], "sets": ["sigma"]}}
    project = Project(tmp_path, STUDY | {"sweep": sweep}, model)
    project.run()
    folder = project.results / "s"
    expected = pytest.approx([0.8 / 0.09, 1 / 0.09])
    assert list(pd.read_csv(folder / "summary.csv")["R"]) == expected
    assert xr.open_zarr(folder / "summary.zarr")["R_"].values.ravel() == expected
    assert ecoepi.summarize(xr.open_zarr(folder / "ensemble.zarr"))["R"].values.ravel() == expected
    for store in folder.glob("*.zarr"):
        names = [path.name.lower() for path in store.iterdir()]
        assert len(set(names)) == len(names)


@pytest.mark.parametrize("error", ["ENOLCK", pytest.param("ENOSYS", marks=pytest.mark.long)])
@pytest.mark.long
def test_a_second_run_does_no_harm_where_the_file_system_refuses_locks(tmp_path, error):
    environment = with_startup_code(tmp_path / "startup", NO_LOCKS.format(error))
    project = Project(tmp_path, STUDY)
    command = project.command("results/s/ensemble.zarr")
    with project.started(command, env=environment) as first:
        wait_until(lambda: list(project.results.glob("s/logs/simulate.log")))
        first.send_signal(signal.SIGSTOP)
        (unfinished := project.results / "s" / f".{'0' * 32}.partial").mkdir()
        assert "another ecoepi run" in project.call(command, succeeds=False, env=environment)
        assert unfinished.exists()
    project.call(command, env=environment)  # the first has been killed
    assert not unfinished.exists()
    project.assert_equals_clean_run()


@pytest.mark.long
def test_a_suspended_run_stops_if_another_machine_has_taken_its_folder(tmp_path):
    environment = with_startup_code(tmp_path / "startup", NO_LOCKS.format("ENOLCK"))
    renamed = (
        textwrap.dedent(NO_LOCKS.format("ENOLCK"))
        + "import socket\nsocket.gethostname = lambda: 'other'"
    )
    elsewhere = with_startup_code(tmp_path / "elsewhere", renamed)
    project = Project(tmp_path, STUDY | {"paths": 4096, "t_end": 20_000, "dt": 0.01})
    with project.started(project.command(), env=environment) as first:
        wait_until(lambda: list(project.results.glob("s/logs/simulate.log")))
        os.killpg(first.pid, signal.SIGSTOP)
        project.config["studies"] = {"other": {"model": "model.yaml", **STUDY}}
        subprocess.run(project.command(), cwd=tmp_path, env=elsewhere, check=True)
        report = (project.results / "report.html").read_bytes()
        os.killpg(first.pid, signal.SIGCONT)
        assert first.wait(60)
    assert "another ecoepi run took this folder" in project.output
    assert (project.results / "report.html").read_bytes() == report
    assert not (project.results / "s/ensemble.zarr").exists()


def test_a_lock_file_that_only_another_user_can_write_is_respected(tmp_path):
    import fcntl

    code = """
        import os
        original = os.open
        def read_only(path, flags, *args, **options):
            if str(path).endswith("lock") and flags & (os.O_RDWR | os.O_WRONLY):
                raise PermissionError(13, "Permission denied")
            return original(path, flags, *args, **options)
        os.open = read_only
    """
    project = Project(tmp_path, STUDY)
    (project.results / ".workflow").mkdir(parents=True)
    with (project.results / ".workflow/lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        output = project.run(succeeds=False, env=with_startup_code(tmp_path / "startup", code))
    assert "another ecoepi run" in output


@pytest.mark.parametrize("ours", [True, False])
def test_run_uses_the_projects_snakefile_unless_it_is_another_workflows(tmp_path, ours):
    project = Project(tmp_path, STUDY)
    start = "from ecoepi.workflow import RULES\ninclude: RULES\n" * ours
    rule = 'rule mine:\n  input: "results/s/summary.csv"\n  output: "a"\n  shell: "true"\n'
    (tmp_path / "Snakefile").write_text(start + rule)
    assert ("rule mine" in project.run("-n")) == ours


@pytest.mark.parametrize(
    ("setting", "words"),
    [("paths=8", "--config: paths: this is a key of a study"), ("seed=[1,2]", "--config: seed: ")],
)
@pytest.mark.long
def test_a_mistake_in_config_is_not_blamed_on_the_file(tmp_path, setting, words):
    output = Project(tmp_path, STUDY, seed=1).run("--config", setting, succeeds=False)
    assert words in output and "study.yaml:" not in output


def test_check_counts_the_cores_that_it_may_use(tmp_path):
    project = Project(tmp_path, STUDY)
    command = [sys.executable, "-m", "ecoepi", "check", str(project.save())]
    core = min(os.sched_getaffinity(0))
    assert "on 1 core:" in project.call(command, preexec_fn=lambda: os.sched_setaffinity(0, {core}))


@pytest.mark.long
def test_snakemakes_options_do_what_they_do_elsewhere(tmp_path):
    project = Project(tmp_path, {}, defaults={"t_end": 3, "paths": 64})
    options = "--directory", "out", "--config", "defaults={paths: 8}"
    project.run(*options, "--until", "simulate", "judge_theorems")
    assert (tmp_path / "out/results/s/theorems.csv").exists()
    assert not (tmp_path / "out/results/report.html").exists()
    assert (tmp_path / project.run(*options).split()[-1]).is_file()
    ensemble = ecoepi.open_results(tmp_path / "out/results/s").ensemble
    assert (ensemble.sizes["path"], ensemble["time"][-1]) == (8, 3)


def test_a_run_keeps_to_a_containers_quota(tmp_path):
    code = """
        import builtins, io
        original = builtins.open
        def with_quota(file, *args, **options):
            quota = {"cpu.max": "100000 100000", "cpu.cfs_quota_us": "1", "cpu.cfs_period_us": "1"}
            text = quota.get(str(file).rpartition("/")[2])
            return io.StringIO(text) if text else original(file, *args, **options)
        builtins.open = with_quota
    """
    environment = with_startup_code(tmp_path / "site", code)
    assert "threads:" in (project := Project(tmp_path, STUDY | {"sweep": {"r": [1, 2]}})).run("-n")
    assert "threads:" not in project.run("-n", env=environment)


def test_machine_code_stays_out_of_the_project_if_the_users_cache_is_read_only(tmp_path):
    (home := tmp_path / "home").touch()
    code = """if True:
        from ecoepi.workflow import launch
        launch._find_a_cache_folder()
        from ecoepi.solver.compile import _cache_folders, _writable
        print(next(filter(_writable, _cache_folders())))"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "ECOEPI_"))}
    environment |= {"HOME": str(home), "TMPDIR": str(tmp_path)}
    folder = subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=tmp_path)
    assert Path(folder.decode().strip()) == tmp_path / f"ecoepi-kernels-{os.getuid()}"


@pytest.mark.long
def test_nobody_waits_to_compile_for_a_run_that_is_suspended(tmp_path):
    code = f"""if True:
        import os, pathlib, sys
        from ecoepi.io.locks import taking_turns
        with taking_turns(pathlib.Path({str(tmp_path / "kernel")!r})):
            print(flush=True)
            sys.stdin.read()"""
    command, pipe = [sys.executable, "-c", code], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as first:
        first.stdout.readline()
        first.send_signal(signal.SIGSTOP)
        try:
            assert subprocess.run(command, input=b"", timeout=60, check=False).returncode == 0
        finally:
            first.kill()
