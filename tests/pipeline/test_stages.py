"""The table of stages is consistent, and what is due follows from content alone."""

import os
import shutil
import time

import pytest
from helpers import LOGISTIC, Project

from ecoepi.io.files import read_json
from ecoepi.pipeline.snapshot import Snapshot
from ecoepi.pipeline.stages import STAGES, STAGES_BY_RULE
from ecoepi.study.study import AFTERWARDS
from ecoepi.study.study_file import load_project

MODEL = LOGISTIC | {"theorems": {"t": {"then": ["persistent(x)"]}}}
STUDY = {"paths": 8, "t_end": 20, "analyses": ["equilibria"]}


def test_each_input_is_made_once_by_an_earlier_stage():
    made = []
    for stage in STAGES:
        assert set(stage.inputs) <= set(made) and callable(stage.load())
        made += stage.outputs
    assert len(made) == len(set(made))


@pytest.mark.parametrize(
    "keys",
    [
        {"analyses": []},
        {"audit": True, "risk": True},
        {"sample": {"points": 8, "ranges": {"r": [1, 2]}}},
    ],
)
def test_the_stages_of_a_rule_apply_together_and_use_keys_that_exist(tmp_path, keys):
    study = Project(tmp_path, keys, MODEL).loaded()
    for stages in STAGES_BY_RULE.values():
        assert len({bool(stage.applies(study)) for stage in stages}) == 1
    model, settings = study.as_data().values()
    assert {key for stage in STAGES for key in stage.keys} <= {*model, *settings, *AFTERWARDS}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean"), STUDY, MODEL)
    project.run()
    return project


def copy_of(project, folder, *left_out):
    """With the times of its files in the reverse of their true order."""
    shutil.copytree(project.folder, folder, ignore=shutil.ignore_patterns(*left_out))
    for path in folder.rglob("*"):
        os.utime(path, (turned := 2 * time.time() - path.stat().st_mtime - 1000, turned))
    return Project(folder, STUDY, MODEL)


def due(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    snapshot = Snapshot.take(load_project(path := project.save()), path)
    return [target.stage.name for target in snapshot.all_targets() if target in snapshot.due()]


@pytest.mark.parametrize("left_out", [[], [".snakemake", ".cache", ".workflow"]])
def test_a_copied_project_has_nothing_to_do(clean, tmp_path, left_out):
    project = copy_of(clean, tmp_path / "copy", *left_out)
    assert "Nothing to be done" in project.run("--show-snakemake")


@pytest.mark.parametrize(
    ("model", "study", "stages"),
    [
        ({}, {}, []),
        ({"source": "A book"}, {}, ["write_report"]),
        ({"labels": {"x": "Hares"}}, {}, ["draw_figures", "write_report"]),
        ({}, {"step_check": 0}, ["check_step", "write_report"]),
        ({}, {"refine": 1}, ["locate_boundaries", "draw_figures", "write_report"]),
        ({"theorems": {}}, {}, ["judge_theorems", "draw_figures", "write_report"]),
        ({}, {"analyses": ["paths"]}, ["analyse", "draw_figures", "write_report"]),
        ({}, {"audit": True}, ["audit_theorems", "draw_audit", "write_report"]),
    ],
)
def test_an_edit_makes_due_the_stages_that_use_its_key(
    clean, tmp_path, monkeypatch, model, study, stages
):
    project = copy_of(clean, tmp_path / "copy")
    project.model |= model
    project.study.update(study)
    assert due(project, monkeypatch) == stages


def test_a_stage_is_not_done_again_if_its_inputs_come_out_the_same(clean, tmp_path):
    project = copy_of(clean, tmp_path / "copy")
    (project.results / "s/summary.csv").unlink()
    project.run()
    stages = project.results.glob(".workflow/run/s.*.json")
    assert [path.stem for path in stages if read_json(path)["seconds"]] == ["s.summarize"]
    assert (project.results / "s/summary.csv").read_bytes() == (
        clean.results / "s/summary.csv"
    ).read_bytes()
