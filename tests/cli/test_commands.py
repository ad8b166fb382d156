import subprocess
import sys

import pytest
from helpers import ROOT, Project

from ecoepi.cli import main


def test_help_imports_nothing_slow():
    code = "import sys, ecoepi.cli; print({'numpy', 'pydantic', 'snakemake'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_models_are_listed_and_shown_with_their_kernels(capsys):
    for words, expected in (
        ([], "scenarios: coexistence, extinction"),
        (["holling3"], "dY_S:"),
        (["holling3", "--kernel"], "def advance("),
    ):
        assert main(["models", *words]) == 0
        assert expected in capsys.readouterr().out
    assert main(["models", "holing3"]) == 2
    assert 'Did you mean "holling3"?' in capsys.readouterr().err


def test_init_writes_a_sound_project_and_overwrites_nothing(tmp_path, capsys):
    folder = tmp_path / "mes modèles"
    assert main(["init", str(folder)]) == 0
    assert (folder / "slurm" / "config.yaml").exists()
    assert main(["check", str(folder / "models" / "my_model.yaml")]) == 0
    (folder / "Snakefile").write_text("mine")
    assert main(["init", str(folder)]) == 2
    assert "nothing was written" in capsys.readouterr().err
    assert (folder / "Snakefile").read_text() == "mine"


def test_bad_input_ends_a_run_with_its_messages_and_no_traceback(tmp_path):
    project = Project(tmp_path, {"paths": "many", "sweep": {"sigam": [1]}})
    output = project.call(project.command(), succeeds=False)
    assert '"many" is not a number' in output
    assert 'Did you mean "sigma"?' in output
    assert "Traceback" not in output
    assert not project.results.exists()


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_study_too_large_for_the_disk_is_refused(tmp_path, command):
    project = Project(
        tmp_path, {"paths": "1e6", "sweep": {"r": {"from": 0, "to": 1, "num": "1e6"}}}
    )
    assert "GB of disk" in project.ecoepi(command, "study.yaml", succeeds=False)


def test_a_study_that_outgrows_the_disk_keeps_its_results(tmp_path):
    project = Project(tmp_path, {"paths": 2, "t_end": 1, "invasion": False})
    project.simulate()
    project.study.update(paths="1e6", sweep={"r": {"from": 0, "to": 1, "num": "1e6"}})
    assert "GB of disk" in project.run(succeeds=False)
    assert project.counts() == (2, 0)


def test_run_reads_a_study_file_that_snakemake_could_not(tmp_path):
    project = Project(tmp_path, {})
    (tmp_path / "é.yaml").write_text("studies: {été: {model: holling3}}", encoding="utf-16")
    assert "results/été/ensemble.zarr" in project.ecoepi("run", "é.yaml", "-n")


def test_a_configfile_replaces_the_default_studies(tmp_path):
    project = Project(tmp_path, {}, results=str(tmp_path / "out"))
    command = [sys.executable, "-m", "snakemake", "-n", "--configfile", str(project.save())]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "out/s/ensemble.zarr" in output
    assert "holling3" not in output
