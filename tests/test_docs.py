"""The manual's examples are run as they stand."""

import re
import shlex
import sys

import pytest
from helpers import ROOT, Project

from ecoepi.cli import main
from ecoepi.model.schema import ModelFile
from ecoepi.study.schema import (
    AuditEntry,
    AxisEntry,
    ClusterEntry,
    SampleEntry,
    StudyEntry,
    StudyFile,
)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def save_files(page, folder):
    """A YAML example starts with a comment that names its file."""
    files = {
        match[1]: text
        for text in blocks(page, "yaml")
        if (match := re.match(r"# (\S+\.yaml)", text))
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return list(files)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_files_and_python_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists()
    for name in save_files(page, tmp_path):
        assert main(["check", name]) == 0
    scope = {}
    for code in blocks(page, "python"):
        exec(code, scope)


def test_the_manuals_latex_imports(tmp_path, capsys):
    (path := tmp_path / "sis.tex").write_text(*blocks(ROOT / "docs" / "import.md", "latex"))
    assert main(["import", str(path)]) == 0
    assert "dI: (beta*S*I - (mu + d)*I)*dt + sigma_1*S*I*dB" in capsys.readouterr().out


def test_the_tutorial_reaches_its_refutation(tmp_path):
    page, project = ROOT / "docs" / "your-own-model.md", Project(tmp_path, {})
    save_files(page, tmp_path)
    for command in re.findall(r"(?m)^ecoepi (.*)", "".join(blocks(page, "sh"))):
        output = project.call(
            [sys.executable, "-m", "ecoepi", *shlex.split(command, comments=True)]
        )
    assert "deterministic_rule is refuted" in output
    assert "extinction is refuted" not in output
    assert (project.results / "first" / "figures" / "phase_diagram.png").exists()


@pytest.mark.parametrize(
    ("schema", "page"),
    [
        (ModelFile, "model-file"),
        (ClusterEntry, "clusters"),
        (AuditEntry, "audit"),
        (SampleEntry, "samples"),
    ]
    + [(schema, "study-file") for schema in (StudyFile, StudyEntry, AxisEntry)],
)
def test_every_key_is_documented(schema, page):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert not [
        name
        for name, field in schema.model_fields.items()
        if f"`{field.alias or name}`" not in text
    ]
