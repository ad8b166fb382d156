import io
import re
import shutil
import sys

import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster
from helpers import LOGISTIC, Project, write_yaml

import ecoepi
from ecoepi.cli import main

STUDY = {"sweep": {"sigma": [0.3, 1.3], "r": [0.4, 0.5]}, "paths": 20, "t_end": 40}


def planned(project):
    table = project.run("-n").partition("Job stats:")[2].partition("total")[0]
    return set(re.findall(r"(?m)^([a-z_]+) +\d+$", table)) - {"all"}


def test_growing_a_study_computes_only_what_is_new(tmp_path):
    project = Project(tmp_path, STUDY)
    assert project.simulate() == (80, 0)
    project.study["sweep"] = {"sigma": {"from": 0.3, "to": 1.3, "step": 0.5}, "r": [0.4, 0.5]}
    assert project.simulate() == (40, 80)
    project.study["paths"] = 70
    assert project.simulate() == (300, 120)
    project.assert_equals_clean_run()
    assert not project.packs() and not project.packs("trajectories")  # the store alone has them

    packs = project.packs("*")
    project.config["studies"] = {
        "t": project.study | {"sweep": {"r": [0.5, 0.4], "sigma": [1.3, 0.3]}}
    }
    assert project.simulate("t") == (0, 280)
    assert project.packs("*") == packs
    assert "cluster" not in project.output.replace("dask_clusters", "")
    project.assert_equals_clean_run("t")


@pytest.mark.long
def test_a_changed_equation_value_or_step_reuses_nothing(tmp_path):
    project = Project(tmp_path, STUDY)
    project.simulate()
    project.model["equations"]["dx"] = "x*(r - a*x^2)*dt + sigma*x*dB"
    assert project.simulate() == (80, 0)
    project.model["parameters"]["a"] = 0.6
    assert project.simulate() == (80, 0)
    project.study["dt"] = 0.02
    assert project.simulate() == (80, 0)
    project.assert_equals_clean_run()


@pytest.mark.long
def test_an_edit_reruns_only_the_rules_that_it_affects(tmp_path):
    model = LOGISTIC | {"theorems": {"t": {"then": ["persistent(x)"]}}}
    project = Project(tmp_path, STUDY | {"t_end": 200, "refine": 1}, model)
    project.run()
    folder = project.results / "s"
    ensemble, summary = (xr.open_zarr(folder / f"{name}.zarr") for name in ("ensemble", "summary"))
    xr.testing.assert_identical(ecoepi.summarize(ensemble), summary.load())
    table = pd.read_csv(folder / "summary.csv")
    assert list(table["time_average"]) == list(summary["time_average"].values.ravel())
    assert list(table["fate"]) == ["persistent"] * 2 + ["extinct"] * 2
    assert (
        list(pd.read_csv(folder / "theorems.csv")["verdict"]) == ["supported"] * 2 + ["refuted"] * 2
    )
    assert (folder / "figures" / "phase_diagram.pdf").exists()
    assert "Warning" not in project.output
    assert "Nothing to remove" in project.ecoepi("prune", "study.yaml")
    assert "1 points of model" in project.ecoepi(
        "check", "results/s/counterexamples/against_t.yaml"
    )

    project.config["cluster"] = {"batch_steps": 1000}
    assert planned(project) == set()
    project.model["labels"] = {"x": "Rabbits"}
    assert planned(project) == {"draw_figures", "write_report"}
    project.model["theorems"]["t"]["when"] = ["sigma < 1"]
    assert planned(project) == {"judge", "draw_figures", "write_report"}
    before = project.simulated(), (folder / "run.json").stat().st_mtime_ns
    project.run()
    assert (project.simulated(), (folder / "run.json").stat().st_mtime_ns) == before
    assert "refuted" not in set(pd.read_csv(folder / "theorems.csv")["verdict"])

    shutil.rmtree(tmp_path / ".snakemake")
    project.study["paths"] = 21
    project.run("--until", "simulate")
    assert project.counts() == (4, 80)


@pytest.mark.long
def test_the_current_stage_of_a_partly_stale_rule_is_redone_if_forced_or_incomplete(tmp_path):
    project = Project(tmp_path, STUDY | {"settle": 0})
    folder, target = project.results / "s", "results/s/boundaries.csv"

    def time_judged(refine, *words):
        project.study["refine"] = refine
        project.run(target, *words)
        return (folder / ".done" / "judge_theorems.json").stat().st_mtime_ns

    first = time_judged(0)
    assert time_judged(1) == first
    assert time_judged(0, "--force") > first
    shutil.rmtree(folder / "counterexamples")
    time_judged(1)
    assert (folder / "counterexamples").is_dir()


def test_prune_says_what_it_will_remove_and_keeps_what_is_used(tmp_path, monkeypatch, capsys):
    project = Project(tmp_path, STUDY)
    monkeypatch.chdir(tmp_path)

    def said(*words, typed=""):
        project.save()
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        main(words)
        return "".join(capsys.readouterr())

    project.simulate()
    project.study["sweep"] = STUDY["sweep"] | {"r": [0.4, 0.5, 0.6]}  # not yet run
    assert "Nothing to remove" in said("prune", "study.yaml", "-y")
    project.study.update(sweep={"sigma": [0.3], "r": [0.4, 0.5]}, paths=10)
    assert "cached: 20 of 20 paths" in said("check", "study.yaml")
    assert project.simulate() == (0, 20)
    project.assert_equals_clean_run()
    assert (packs := project.packs())  # of the paths that the store no longer has
    assert "will be removed" in said("prune", "study.yaml", "--dry-run")
    assert "Add -y" in said("prune", "study.yaml")
    assert "Nothing was removed" in said("prune", "study.yaml", typed="n\n")
    project.study.update(sweep={"sigma": [1.3], "r": [0.4]}, paths=15)  # not yet run
    assert project.packs() == packs and "Freed" in said("prune", "study.yaml", "-y")
    assert [pack.name.split("-")[:3] for pack in project.packs()] == [["0", "15", "1"]]
    write_yaml(tmp_path / "other.yaml", {"studies": {"other": {"model": "holling3"}}})
    assert project.simulate() == (0, 15)
    assert "The paths of s are kept" in said("prune", "other.yaml", "-y")
    assert "cached: 15 of 15 paths" in said("check", "study.yaml")
    project.model["equations"]["dx"] = "x*(r - a*x^2)*dt + sigma*x*dB"
    assert "Freed" in said("prune", "study.yaml", "-y") and not project.packs("*")


@pytest.mark.long
def test_a_study_can_use_a_running_scheduler(tmp_path):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **addresses) as cluster:
        project = Project(tmp_path, STUDY, cluster={"scheduler": cluster.scheduler_address})
        assert project.simulate() == (80, 0)
        assert cluster.scheduler.n_tasks >= 3
    project.assert_equals_clean_run()
