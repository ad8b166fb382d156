"""What `ecoepi run` prints, and what an edit costs."""

import os
import pty
import re
import shutil
import subprocess
from contextlib import suppress

import pytest
from helpers import LOGISTIC, Project, with_startup_code

from ecoepi.pipeline.manifest import Manifest

MODEL = LOGISTIC | {
    "title": "Rabbits",
    "theorems": {
        "low_noise": {"when": ["sigma < 0.5"], "then": ["time_average(x) > 0.5"]},
        "always": {"then": ["persistent(x)"]},
    },
}
STUDY = {"sweep": {"sigma": [0.3, 1.3], "r": [0.4, 0.5]}, "paths": 16, "t_end": 200}
# Notes each figure that is saved, in whichever process that is.
NOTING = """
    import sys
    def note(event, args):
        if event == "open" and str(args[0]).endswith(".png") and "+" in str(args[1]):
            with open("drawn.txt", "a") as file:
                print(str(args[0]).rpartition("/")[2][:-4], file=file)
    sys.addaudithook(note)
"""


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean"), STUDY, MODEL)
    project.run()
    return project


@pytest.fixture
def project(clean, tmp_path):
    shutil.copytree(clean.folder, tmp_path / "copy")
    return Project(tmp_path / "copy", STUDY, MODEL)


def lines_of(output):
    return [line for line in output.splitlines() if not re.match(r" *\d+%, .* left", line)]


def test_a_run_prints_its_findings_and_its_report_and_snakemake_goes_to_a_log(clean, project):
    assert lines_of(clean.output) == [
        "s: the survivors are x at 2; none at 2, of 4 points.",
        "s: low_noise is supported at 2 of 2 points.",
        "s: always is refuted at 2 of the 4 points where it applies. "
        "results/s/counterexamples/against_always.yaml runs the clearest.",
        "The results are in results. Open results/report.html",
    ]
    assert "rule summarize" in next(clean.folder.glob(".snakemake/log/*")).read_text()
    assert lines_of(project.run()) == lines_of(clean.output)  # with nothing to do


@pytest.mark.long
def test_snakemake_is_shown_on_request_and_when_it_has_something_else_to_say(project):
    output = project.run("--show-snakemake", "--forcerun", "write_report")
    assert "rule write_report" in output and output.count("always is refuted") == 1
    assert "locate_boundaries" in project.run("--list-rules")
    assert project.run("no/such/file", succeeds=False).count("No rule to produce") == 1


@pytest.mark.long
def test_a_terminal_gets_a_bar_with_the_time_left(project):
    ours, theirs = pty.openpty()
    command, shown = project.command("--forcerun", "simulate"), b""
    options = {"cwd": project.folder, "env": os.environ | {"TERM": "xterm", "COLUMNS": "100"}}
    with subprocess.Popen(command, stderr=theirs, **options) as run, suppress(OSError):
        os.close(theirs)
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    assert run.returncode == 0
    assert re.search(r"━.*\d+%.*seconds left.*s: simulate", shown.decode())
    assert shown.decode().rstrip().endswith("results/report.html")


def test_no_table_is_read_again_after_a_run_or_once_a_copy_has_been_checked(clean, project):
    def has_todays_times(folder):
        items = Manifest.read(folder / "s", "summarize").items
        return items["summary.csv"][""][1] == (folder / "s/summary.csv").stat().st_mtime_ns

    assert has_todays_times(clean.results)
    (project.results / "s/summary.csv").touch()
    assert not has_todays_times(project.results)
    project.run()
    assert has_todays_times(project.results)


def test_an_error_is_shown_once_and_in_full_at_the_end(project, tmp_path):
    project.model["labels"] = {"x": "Hares"}
    broken = "import sys; sys.modules['matplotlib.backends.backend_pdf'] = None"
    lines = lines_of(project.run(succeeds=False, env=with_startup_code(tmp_path / "site", broken)))
    assert lines[0] == "Error: s: The stage draw_figures failed unexpectedly."
    assert "backend_pdf" in lines[-1]
    assert "Error in rule" not in project.output


def test_the_failure_of_a_users_own_rule_is_shown(project):
    rule = 'rule mine:\n  output: "a"\n  shell: "echo my words >&2; exit 3"\n'
    (project.folder / "Snakefile").write_text(
        "from ecoepi.workflow import RULES\ninclude: RULES\n" + rule
    )
    output = project.run("a", succeeds=False)
    assert "my words" in output and output.count("Error in rule mine") == 1


def figures_of(project):
    return {path.name: path.read_bytes() for path in project.results.glob("s/figures/*.p*")}


@pytest.mark.long
def test_an_edit_redraws_only_what_shows_it_and_gives_the_figures_of_a_fresh_run(project, tmp_path):
    environment, packs = with_startup_code(tmp_path / "site", NOTING), project.simulated()

    def drawn():
        (notes := project.folder / "drawn.txt").write_text("")
        project.run(env=environment)
        return sorted(notes.read_text().split())

    project.model["title"] = "Hares"
    assert drawn() == ["phase_diagram"]
    assert "Hares" in (project.results / "report.html").read_text()
    project.model["theorems"]["low_noise"]["then"] = ["time_average(x) > 0.4"]
    assert drawn() == ["phase_diagram", "theorems"]
    (project.results / "s/figures/growth_rate.pdf").unlink()
    assert drawn() == ["growth_rate"]
    assert project.simulated() == packs
    project.model["theorems"]["low_noise"]["when"] = ["sigma < 0.6"]
    assert len(drawn()) == 6
    project.study["refine"] = 2
    assert drawn() == ["extinction_probability", "phase_diagram", "theorems"]

    kept = figures_of(project)
    shutil.rmtree(project.results / "s/figures")
    project.run("--cores", "1")
    assert figures_of(project) == kept


@pytest.mark.long
def test_rules_run_by_themselves_where_there_is_no_server(project, clean, tmp_path):
    code = """
        import socket, sys
        def refuse(event, args):
            if event == "socket.bind" and args[0].family == socket.AF_UNIX:
                raise PermissionError(13, "refused")
        sys.addaudithook(refuse)
    """
    for name in ("summary.csv", "figures/phase_diagram.png"):
        (project.results / "s" / name).unlink()
    assert lines_of(project.run(env=with_startup_code(tmp_path / "site", code))) == lines_of(
        clean.output
    )
    assert figures_of(project) == figures_of(clean)
