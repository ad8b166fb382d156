"""The audit as a stage of the workflow, and as a command."""

import json
import os
import signal

import pandas as pd
import pytest
from helpers import Project, wait_until
from theorems.audit.auditing import PLANTED

from ecoepi.cli import main

THEOREMS = {
    "true": PLANTED["logistic"]["theorems"]["extinction"],
    "=<b>false": PLANTED["logistic"]["theorems"]["false_constant_in_the_average"],
    "nowhere": {"when": ["a > 0", "r > 1000"], "then": ["extinct(x)"]},
}
MODEL = PLANTED["logistic"] | {"theorems": THEOREMS}
SMALL = {"paths": 4, "t_end": 10, "analyses": [], "step_check": 0}


def screened(project):
    """The number of points in the cache."""
    return sum(int(path.name.split("-")[2]) for path in project.packs("screen"))


@pytest.mark.long
def test_the_command_prints_its_verdicts_and_its_counterexample_runs(tmp_path):
    project = Project(tmp_path, {}, MODEL)
    project.results.mkdir()
    (project.results / "report.html").write_text("of the project's own studies")
    output = project.ecoepi("audit", "model.yaml", "--points", "40", "--factor", "12")
    assert "true is not refuted. It held at all 40 points that were decided" in output
    assert "=<b>false is refuted" in output
    assert 'nowhere never applies. In the box, "r > 1000" was met nowhere.' in output
    assert (project.results / "report.html").read_text() == "of the project's own studies"
    folder = project.results / "audit_model"
    table = pd.read_csv(folder / "audit.csv")
    assert list(table.columns) == [
        "theorem",
        "verdict",
        "tried",
        "supported",
        "undecided",
        "refuted",
    ]
    assert list(table["verdict"]) == ["not_refuted", "refuted", "never_applies"]
    assert list(table["tried"]) == list(table.iloc[:, 3:].sum(axis=1)) == [40, 40, 0]
    assert pd.read_csv(folder / "audit_points.csv")["s"].max() == pytest.approx(12 * 0.15)
    page = (folder / "audit.html").read_text()
    assert page.count("<img") == 1
    assert "<b>" not in page

    (study,) = folder.glob("counterexamples/audit_*.yaml")
    assert str(study.relative_to(tmp_path)) in output
    study.write_text(study.read_text().replace("seed: 1", "seed: 77"))
    target = f"results/counterexamples/{study.stem}/theorems.csv"
    project.ecoepi("run", str(study), target)
    assert list(pd.read_csv(tmp_path / target)["verdict"]) == [
        "not_applicable",
        "refuted",
        "not_applicable",
    ]


def test_the_command_refuses_bad_options_and_a_model_without_theorems(tmp_path, capsys):
    Project(tmp_path, {}).save()
    assert main(["audit", str(tmp_path / "model.yaml")]) == 2
    assert main(["audit", "holling3", "--points", "0"]) == 2
    assert main(["audit", "holing3"]) == 2
    said = capsys.readouterr().err
    assert "has no theorems to audit" in said
    assert "ecoepi audit: audit.points: must be" in said
    assert 'Did you mean "holling3"' in said


@pytest.mark.parametrize(
    "changes",
    [
        {"equations": {"dx": "x*(r - a*x(t - 5000))*dt + s*x*dB"}},
        {
            "jumps": {"dN": {"rate": 1e6, "compensated": False}},
            "equations": {"dx": "x*(r - a*x)*dt + s*x*dB + dN"},
        },
    ],
    ids=["a long delay", "frequent jumps"],
)
def test_the_command_takes_a_model_that_the_usual_step_does_not_suit(tmp_path, changes):
    project = Project(tmp_path, {}, MODEL | changes)
    assert "rule audit:" in project.ecoepi("audit", "model.yaml", "-n")


@pytest.mark.long
def test_an_audit_resumes_extends_survives_pruning_and_is_withdrawn_with_its_key(tmp_path):
    project = Project(tmp_path, SMALL | {"audit": {"points": 200}}, MODEL)
    folder = project.results / "s"
    with project.started(project.command()) as process:
        wait_until(lambda: project.packs("screen"))
        os.killpg(process.pid, signal.SIGKILL)
    assert not (folder / "audit.csv").exists()
    assert "in the audit, =<b>false is refuted" in project.run()
    assert "=&lt;b&gt;false</td>" in (project.results / "report.html").read_text()
    first, packs = pd.read_csv(folder / "audit_points.csv"), project.packs("screen")

    project.ecoepi("prune", "study.yaml", "--yes")
    project.model["title"], project.model["labels"] = "Another title", {"true": "Lemma 1"}
    project.run()
    assert project.packs("screen") == packs

    before, project.study["audit"]["points"] = screened(project), 230
    project.run()
    more = pd.read_csv(folder / "audit_points.csv")
    assert more.groupby("theorem", sort=False).head(200).reset_index(drop=True).equals(first)
    assert 2 * 25 <= screened(project) - before < 2 * 200

    example = json.loads((folder / "audit.json").read_text())["theorems"]["=<b>false"]
    (mine := folder / example["counterexample"]["file"]).write_text("model: audited_model.yaml")
    del project.study["audit"]
    project.run()
    left = {path for path in folder.rglob("*audit*") if path.parent.name not in (".done", "logs")}
    assert left == {mine, mine.with_name("audited_model.yaml")}
