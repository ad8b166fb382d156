"""What a study with `risk` gives its user: the key, the summary, the figures and the workflow."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browsing import browser, opened
from helpers import Project, logistic, model
from printing import assert_printable

import ecoepi
from ecoepi.errors import InputError

TWO = {
    "species": {"x": 1, "y": 1},
    "variables": {"u": 0},
    "parameters": {"r": 1, "sigma": 0.5},
    "equations": {"dx": "x*(r - x)*dt + sigma*x*dB", "dy": "x*dt", "du": "-u*dt + dB2"},
}
QUICK = {"paths": 64, "t_end": 20, "dt": 0.04, "extinction_threshold": 0.05, "step_check": 0}
RISK = {"precision": 0.5, "smallest": 1e-9}


@pytest.mark.parametrize(
    ("risk", "words"),
    [
        ({"species": ["X"]}, 'has no species "X". Did you mean "x"'),
        ({"species": ["u"]}, '"u" is a variable'),
        ({"precision": 25}, "precision"),
        ({"smallest": 0}, "smallest"),
        ("y", "expected true, false, or keys"),
    ],
)
def test_a_bad_key_is_refused_with_its_cause(risk, words):
    with pytest.raises(InputError, match=words):
        ecoepi.simulate(model(**TWO), risk=risk)


@pytest.fixture(scope="module")
def results():
    sweep = {"r": [-1, 1], "sigma": [0, 0.2, 0.5]}
    return ecoepi.analyse(model(**TWO), sweep=sweep, risk=RISK, **QUICK)


def test_the_summary_has_the_more_precise_estimate_and_says_which_it_is(results):
    summary = results.summary.sel(species="x")
    rare, bounded, sure = (summary.sel(r=r, sigma=s) for r, s in ((1, 0.5), (1, 0.2), (1, 0)))
    assert 0 < rare["extinction_probability_low"] < rare["extinction_probability_high"] < 1e-4
    assert rare["extinction_method"] == "splitting"
    assert 0.5 < rare["mean_extinction_time"] * rare["extinction_probability"] / 20 < 1
    assert bounded["extinction_probability_high"] <= 1e-9
    assert bounded["mean_extinction_time"].isnull() and "smallest" in bounded["risk_reason"].item()
    assert (sure["extinction_probability_high"], sure["mean_extinction_time"]) == (0, np.inf)
    assert (summary["extinction_method"].sel(r=-1) == "ensemble").all()
    assert (results.summary["mean_extinction_time"].sel(species="y") == np.inf).all()
    assert results.summary["mean_extinction_time"].sel(species="u").isnull().all()


def test_a_points_risk_is_the_same_alone_and_through_simulate(results):
    alone = ecoepi.summarize(ecoepi.simulate(model(**TWO), risk=RISK, **QUICK))
    for name in ("extinction_probability_high", "mean_extinction_time", "risk_reason"):
        np.testing.assert_array_equal(alone[name], results.summary[name].sel(r=1, sigma=0.5))


def test_a_users_threshold_keeps_its_name():
    made = logistic(thresholds={"mean_extinction_time": "2*r"})
    summary = ecoepi.analyse(made, set={"r": -1}, risk=True, **QUICK).summary
    assert summary["mean_extinction_time"] == -2 and 1 < summary["mean_extinction_time_"] < 4


def test_the_maps_can_be_printed(results):
    for name in ("extinction_risk", "mean_extinction_time"):
        assert_printable(results.figure(name))


@pytest.mark.long
@pytest.mark.parametrize(
    "points",
    [
        {},
        {"sweep": {"sigma": [0, 0.2, 0.5, 1]}},
        {"sample": {"points": 4, "ranges": {"r": [-1, 1]}}},
    ],
    ids=["one point", "one axis", "a sample"],
)
def test_the_figures_can_be_printed_for(points):
    results = ecoepi.analyse(model(**TWO), risk=RISK, **QUICK | points)
    for name in ("extinction_risk", "mean_extinction_time"):
        assert_printable(results.figure(name))


@pytest.mark.long
def test_the_workflow_computes_only_new_risks_and_its_report_shows_them(tmp_path, results):
    project = Project(tmp_path, {"sweep": {"r": [-1, 1], "sigma": [0, 0.2]}, **QUICK}, TWO)
    project.run()
    ensembles, folder = project.assembled(), project.results / "s"
    project.study["risk"] = RISK
    assert "mean time to extinction" in project.run("--cores", "2")
    assert project.assembled() == ensembles
    earlier = project.packs("riskrun")
    project.study["sweep"]["sigma"].append(0.5)
    project.run("--cores", "1")
    points = [int(pack.name.split("-")[2]) for pack in {*project.packs("riskrun")} - {*earlier}]
    assert sum(points) == 2 * 2  # two new points, of two species
    stored = ecoepi.open_results(folder)
    xr.testing.assert_equal(stored.summary.load(), results.summary)
    assert (
        "extinction_risk" in stored.figure_names
        and (folder / "figures/extinction_risk.pdf").exists()
    )

    with browser() as chromium, opened(chromium, project.results / "report.html") as page:
        explorer = page.locator(".explorer")
        explorer.get_by_label("Colour by").select_option(label="Mean time to extinction of x")
        key = explorer.locator(".key").inner_text()
        assert "on a log scale" in key and "infinite" in key and "over 2e+10" in key
        explorer.get_by_label("sigma", exact=True).fill("2")
        row = pd.read_csv(folder / "summary.csv").query("r == 1 and sigma == 0.5").iloc[0]
        shown = explorer.locator("dd.mean_extinction_time").first.inner_text()
        assert float(shown.split()[0]) == pytest.approx(row["mean_extinction_time"], 0.01)
        assert explorer.locator(".survival .path").count() == 1

    del project.study["risk"]
    project.run()
    assert "mean_extinction_time" not in pd.read_csv(folder / "summary.csv")
    assert not (folder / "figures/extinction_risk.pdf").exists()
