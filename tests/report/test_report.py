import re
from typing import get_args

import numpy as np
import pytest
from helpers import LOGISTIC, Project, logistic
from matplotlib.figure import Figure

from ecoepi.expressions.parse import parse_expression
from ecoepi.figures.plane import Plane
from ecoepi.report.formulas import mathml
from ecoepi.study.schema import Analysis
from ecoepi.study.study_file import study_from_keys

HOSTILE = r"<script>document.title='ran'</script> $\bad{ 5$ & <img src=x>"
AT_A_POINT = [name for name in get_args(Analysis) if name != "thresholds"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    model = LOGISTIC | {
        "title": HOSTILE,
        "variables": {"v": 0},
        "labels": {"x": HOSTILE, "sigma": "$"},
        "equations": {"dx": "x*(r + v - a*x)*dt + sigma*x*dB", "dv": "-v*dt + 0.1*dW"},
        "theorems": {"<b>$_$": {"when": ["sigma < 0.5"], "then": ["time_average(x) > 0.1"]}},
    }
    folder = tmp_path_factory.mktemp("report")
    project = Project(folder, {"analyses": AT_A_POINT}, model)
    project.config["defaults"] = {"model": "model.yaml", "paths": 8, "t_end": 50, "step_check": 0}
    project.config["studies"] |= {
        "one axis": {"sweep": {"sigma": [0, 0.8, 1.4]}},
        "three": {"sweep": {"sigma": [0.2, 1.4], "x": [0, 1], "r": [0.5, 1]}, "keep_paths": 0},
    }
    project.run()
    return project


def test_each_shape_of_study_gets_its_figures_and_the_page_shows_them_as_text(project):
    def figures(study):
        pngs, pdfs = (
            {p.stem for p in (project.results / study).glob(f"figures/*.{e}")}
            for e in ("png", "pdf")
        )
        assert pngs == pdfs
        return pngs

    assert figures("s") == set(AT_A_POINT) - {"noise_free", "equilibria"}
    assert figures("one axis") == {
        "phase_diagram",
        "extinction_probability",
        "time_average",
        "growth_rate",
        "invasion_rate",
    }
    assert {"phase_diagram", "extinction_probability_1_x", "time_average_2_v"} < figures("three")
    page = (project.results / "report.html").read_text()
    assert "<script>document" not in page and "<b>$" not in page
    assert {source[:22] for source in re.findall(r'<img [^>]*src="([^"]*)', page)} == {
        "data:image/png;base64,"
    }

    project.run("--report", "snakemake.html")
    assert "phase_diagram" in (project.folder / "snakemake.html").read_text()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("(a + b)*c", "(a+b)c"),
        ("(-a)^2", "(−a)2"),
        ("sigma1*2", "σ1·2"),
    ],
)
def test_typeset_formulas_keep_the_brackets_that_matter(text, shown):
    assert re.sub("<[^>]*>", "", mathml(parse_expression(text))) == shown


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("count", [7, 50_000])
def test_a_map_shows_each_value_in_its_place_with_no_more_cells_than_can_be_seen(count, log):
    space = np.geomspace if log else np.linspace
    sweep = {"r": {"from": 1, "to": 9, "num": count, "log": log}, "sigma": [0, 1]}
    study = study_from_keys(logistic(), {"sweep": sweep})
    ax = Figure(figsize=(4, 4)).add_subplot()
    mesh = Plane(study, *study.axes).mesh(ax, np.tile(space(1, 9, count), (2, 1)))
    edges, shown = mesh.get_coordinates()[0, :, 0], mesh.get_array()[0]
    assert min(count, 500) <= len(shown) <= min(count, 800)
    assert ((edges[:-1] < shown) & (shown < edges[1:])).all()
