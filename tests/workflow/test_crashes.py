import os
import resource
import signal
from contextlib import suppress

import psutil
import pytest
from helpers import LOGISTIC, Project, descendants, wait_until, with_startup_code

# Enough for a cluster, in 32 tasks.
LARGE = {
    "sweep": {"sigma": {"from": 0, "to": 1.2, "num": 32}},
    "paths": 64,
    "t_end": 12_000,
    "dt": 0.01,
    "invasion": False,
}
BATCHES = {"batch_steps": 64 * 1_200_000}
TARGET = "results/s/ensemble.zarr"


def copies(run, generation):
    """Of the run's server, which is generation 0. The rules are 1, and their workers 2."""

    def is_copy(process):
        return "ecoepi.workflow.server" in process.cmdline()

    with suppress(psutil.Error):
        found = filter(is_copy, descendants(run))
        return [copy for copy in found if sum(map(is_copy, copy.parents())) == generation]


@pytest.mark.parametrize(
    "sign",
    [signal.SIGKILL, signal.SIGINT],
    ids=["SIGKILL", "Ctrl-C"],
)
@pytest.mark.long
def test_after_the_whole_run_is_killed_the_same_command_carries_on(tmp_path, sign):
    project = Project(tmp_path, LARGE, cluster=BATCHES)
    with project.started(project.command(TARGET)) as run:
        wait_until(project.packs)
        os.killpg(run.pid, sign)
        assert run.wait(120) != 0
    assert project.output.count("Interrupted") == (sign == signal.SIGINT)
    assert not (tmp_path / TARGET).exists()
    computed, reused = project.simulate()
    assert computed > 0 and reused > 0
    project.assert_equals_clean_run()


@pytest.mark.long
def test_a_killed_worker_costs_nothing_and_a_second_run_is_turned_away(tmp_path):
    project = Project(tmp_path, LARGE, cluster=BATCHES)
    with project.started(project.command(TARGET)) as run:
        wait_until(project.packs)
        wait_until(lambda: copies(run, 2))[0].kill()
        run.send_signal(signal.SIGSTOP)  # so that it still holds the folder
        assert "another ecoepi run" in project.call(project.command(TARGET), succeeds=False)
        run.send_signal(signal.SIGCONT)
        assert run.wait(300) == 0
    assert project.counts() == (32 * 64, 0)
    project.assert_equals_clean_run()


@pytest.mark.long
def test_a_rule_that_is_killed_takes_its_workers_along_and_the_run_says_so(tmp_path):
    project = Project(tmp_path, LARGE, cluster=BATCHES)
    with project.started(project.command(TARGET)) as run:
        workers = wait_until(lambda: copies(run, 2))
        others = [*workers, *copies(run, 0)]
        workers[0].parent().kill()
        assert run.wait(120) != 0
        wait_until(lambda: not any(map(is_alive, others)), 30)
    assert "was killed" in project.output and "logs/simulate.log" in project.output


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.long
def test_after_running_out_of_space_the_same_command_carries_on(tmp_path):
    study = {"sweep": {"sigma": {"from": 0, "to": 1, "num": 40}}, "paths": 512, "t_end": 1}
    project = Project(tmp_path, study, cluster={"batch_steps": 50_000})

    def limit():  # the packs fit, and the store's chunks do not
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    output = project.call(project.command(TARGET), succeeds=False, preexec_fn=limit)
    assert output.count("Out of disk space") == 1
    assert not (tmp_path / TARGET).exists()
    assert project.simulate() == (0, 40 * 512)
    project.assert_equals_clean_run()


@pytest.mark.long
def test_damaged_cache_files_are_noticed_and_computed_again(tmp_path):
    study = {"sweep": {"sigma": [0.1, 0.2, 0.3, 0.4]}, "paths": 16, "t_end": 10}
    project = Project(tmp_path, study)
    for sigma in [*study["sweep"]["sigma"], 0.5]:  # each edit returns some paths to the cache
        project.study["sweep"] = {"sigma": [sigma]}
        project.simulate()
    project.study["sweep"] = {"sigma": [0.1, 0.2, 0.3, 0.4]}
    flipped, truncated, emptied, _ = project.packs()
    content = bytearray(flipped.read_bytes())
    content[100] ^= 1
    flipped.write_bytes(content)
    truncated.write_bytes(truncated.read_bytes()[:-8])
    emptied.write_bytes(b"")
    assert project.simulate() == (48, 16)
    project.assert_equals_clean_run()


# Makes a small study count as large, and kills the whole run as it opens a file like KILL_AT.
KILLING = """
    import os, re, signal, sys
    def watch(event, args):
        if event == "exec" and "/execution/by_point.py" in getattr(args[0], "co_filename", ""):
            for name in ("requests", "workers"):
                __import__(f"ecoepi.execution.{name}", fromlist=["_"]).SHARED_POINTS = 2
        if event == "open" and re.search(os.environ["KILL_AT"], str(args[0])):
            os.killpg(0, signal.SIGKILL)
    sys.addaudithook(watch)
"""
WHILE_WRITING = (
    r"partial/ensemble.zarr/status/\d",
    r"partial/summary.zarr/fate/\d",
    r"partial/\.step_check.csv.points",
    r"partial/conclusions.csv",
    r"partial/figures/",
)


@pytest.mark.long
def test_a_large_study_that_is_killed_in_stage_after_stage_ends_with_the_same_numbers(tmp_path):
    model = LOGISTIC | {"theorems": {"t": {"then": ["persistent(x)"]}}}
    study = {"sweep": {"sigma": [0.2, 0.3, 1.4]}, "paths": 16, "t_end": 50}
    clean, project = (Project(tmp_path / name, study, model) for name in ("clean", "killed"))
    environment = with_startup_code(tmp_path / "site", KILLING, KILL_AT="^$")
    project.study["sweep"] = {"sigma": [0.2, 1.4]}
    project.run("--until", "judge", env=environment)
    assert list(project.results.glob("s/.*.points.npz"))
    project.study["sweep"] = study["sweep"]
    for moment in WHILE_WRITING:
        project.run(succeeds=False, env=environment | {"KILL_AT": moment})
    project.run(env=environment)
    clean.run("--until", "judge")
    for table in clean.results.glob("s/*.csv"):
        assert table.read_bytes() == (project.results / "s" / table.name).read_bytes()
    assert not list(project.results.glob("s/*.partial"))
    project.assert_equals_clean_run()
