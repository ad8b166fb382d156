"""The manual's examples are run as they stand. docs/pictures.py runs the tutorial and gallery."""

import re
import shutil

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

from ecoepi.cli import main
from ecoepi.model.schema import ModelFile
from ecoepi.study.schema import (
    AuditEntry,
    AxisEntry,
    ClusterEntry,
    RiskEntry,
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
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)#:"]*)#?([^):"]*)[)"]', page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
            ]
    for name in save_files(page, tmp_path):
        assert main(["check", name]) == 0
    scope = {}
    for code in blocks(page, "python"):
        exec(code, scope)


def test_the_manuals_latex_imports(tmp_path, capsys):
    (path := tmp_path / "sis.tex").write_text(*blocks(ROOT / "docs" / "import.md", "latex"))
    assert main(["import", str(path)]) == 0
    assert "dI: (beta*S*I - (mu + d)*I)*dt + sigma_1*S*I*dB" in capsys.readouterr().out


def test_the_manual_shows_every_example_and_every_picture():
    text = "".join(page.read_text() for page in PAGES)
    examples, pictures = ROOT.glob("examples/*.*"), ROOT.glob("docs/images/*")
    for path in (*examples, *pictures):
        assert f"{path.parent.name}/{path.name}" in text


@pytest.mark.long
def test_the_notebook_runs_and_shows_verdicts_and_figures(tmp_path):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    notebook = nbformat.read(folder / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.data for output in outputs if "data" in output]
    assert "persistence is supported" in shown[0]["text/html"] and "<img" in shown[0]["text/html"]
    assert "image/png" in shown[-1] and (folder / "phase_diagram.pdf").exists()


@pytest.mark.parametrize(
    ("schema", "page"),
    [
        (ModelFile, "model-file"),
        (ClusterEntry, "clusters"),
        (AuditEntry, "audit"),
        (SampleEntry, "samples"),
        (RiskEntry, "method-risk"),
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
