"""Samples and tables, whose points lie along one dimension."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import LOGISTIC, Project, logistic, summary_of
from scipy.stats import qmc

import ecoepi
from ecoepi.study.study_file import study_from_keys

RANGES = {"r": {"from": 0.1, "to": 10, "log": True}, "sigma": {"from": 0, "to": 1}, "x": [1, 2]}
QUICK = {"paths": 8, "t_end": 20, "dt": 0.02, "step_check": 0, "settle": 0}


def sampled(points, ranges=RANGES):
    grid = study_from_keys(logistic(), {"sample": {"points": points, "ranges": ranges}}).grid
    return pd.DataFrame(grid.places(np.arange(points)))


def test_a_sample_fills_its_box_as_a_sobol_sequence_does():
    table = sampled(256)
    shares = np.column_stack([np.log10(table["r"] * 10) / 2, table["sigma"], table["x"] - 1])
    for column in shares.T:
        assert sorted((column * 256).astype(int)) == list(range(256))
    assert qmc.discrepancy(shares) < 1.5 * qmc.discrepancy(qmc.Sobol(3, rng=1).random(256))


def test_more_points_extend_a_sample_and_the_order_of_its_ranges_does_not_matter():
    assert sampled(100)[:37].equals(sampled(37))
    assert sampled(1).equals(sampled(37)[:1])
    assert sampled(37, dict(reversed(RANGES.items())))[["point", *RANGES]].equals(sampled(37))


def test_a_tables_points_get_the_numbers_that_they_get_on_a_grid():
    table = pd.DataFrame({"r": [0.2, 1.0, 0.2], "sigma": [0.9, 0.1, 0.9]})
    rows = summary_of(logistic(), table=table, **QUICK)
    grid = summary_of(logistic(), sweep={"r": [0.2, 1], "sigma": [0.1, 0.9]}, **QUICK)
    assert rows["fate"].dims == ("point", "species")
    same = grid.sel(r=rows["r"], sigma=rows["sigma"]).transpose("point", ...)
    xr.testing.assert_equal(rows, same)


def test_a_selection_of_points_is_summarised_under_its_own_numbers():
    ensemble = ecoepi.simulate(logistic(), sample={"points": 5, "ranges": RANGES}, **QUICK)
    whole = ecoepi.summarize(ensemble)
    for chosen in ([3, 1], 2):
        xr.testing.assert_equal(
            ecoepi.summarize(ensemble.sel(point=chosen)), whole.sel(point=chosen)
        )


def test_a_users_own_point_keeps_its_name():
    summary = summary_of(logistic(thresholds={"point": "2*r"}), table={"r": [1, 2]}, **QUICK)
    assert summary["point"].dims == ("point_",)
    assert summary["point"].values.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sample": {"points": 5}}, "needs ranges"),
        ({"sample": {"ranges": {"rr": [0, 1]}}}, 'sample.ranges.rr: .* Did you mean "r"'),
        ({"sample": {"ranges": {"r": [2, 1]}}}, "runs backwards"),
        ({"sample": {"ranges": {"r": [1, 2, 3]}}}, "the two ends of a range"),
        ({"sample": {"ranges": {"r": {"from": 0, "to": 1, "log": True}}}}, "values above 0"),
        ({"sample": {"ranges": {"r": {"from": 0}}}}, "sample.ranges.r.to: this key is required"),
        ({"sample": {"ranges": {"a": [-1, 1]}}}, "fails at a = -.* Change set or the sample's"),
        ({"sample": {"ranges": RANGES}, "sweep": {"a": [1]}}, "Keep sweep or sample"),
        ({"table": {"r": [1]}, "refine": 1}, "needs a sweep"),
        ({"table": {"r": [1, 2], "a": [1]}}, "r has 2, a has 1"),
        ({"table": {}}, "has no points"),
        ({"table": "nowhere.csv"}, "there is no file nowhere.csv"),
    ],
)
def test_a_bad_design_is_refused(keys, said):
    with pytest.raises(ecoepi.InputError, match=said):
        study_from_keys(logistic(requires=["a > 0"]), keys)


@pytest.mark.long
def test_a_sample_and_a_table_go_through_the_workflow(tmp_path):
    theorems = {"wrong": {"when": ["r > 0"], "then": ["persistent(x)"]}}
    sample = {"points": 24, "ranges": {"r": [0.1, 1], "sigma": [0, 2]}}
    defaults = QUICK | {"model": "model.yaml", "sweep": {"a": [1, 2]}, "step_check": 1}
    project = Project(
        tmp_path, {"sample": sample}, LOGISTIC | {"theorems": theorems}, defaults=defaults
    )
    project.config["studies"]["t"] = {"table": "data/draws.csv", "analyses": ["paths"]}
    (tmp_path / "data").mkdir()
    (tmp_path / "data/draws.csv").write_text("r;x\n0,5;1\n0,01;2\n")
    project.run()
    results = project.results
    verdicts = pd.read_csv(results / "s/theorems.csv")
    assert list(verdicts.columns[:4]) == ["point", "r", "sigma", "theorem"]
    dies = verdicts["r"] < verdicts["sigma"] ** 2 / 2
    assert set(verdicts["verdict"][dies]) - {"undecided"} == {"refuted"}
    assert set(verdicts["verdict"][~dies]) - {"undecided"} == {"supported"}
    ranks = pd.read_csv(results / "s/sensitivity.csv").set_index(["measure", "parameter"])
    assert ranks["low"]["invasion_rate", "r"] > 0 > ranks["high"]["invasion_rate", "sigma"]
    figures = {path.stem for path in (results / "s/figures").iterdir()}
    assert figures >= {"phase_diagram", "sensitivity", "extinction_probability", "invasion_rate"}
    stored = xr.open_zarr(results / "t/summary.zarr").load()
    assert stored["x"].values.tolist() == [1, 2]
    xr.testing.assert_equal(stored, ecoepi.summarize(xr.open_zarr(results / "t/ensemble.zarr")))
    assert not (results / "t/sensitivity.csv").exists()
    assert "the rows of a table" in (results / "report.html").read_text()

    sample["points"] = 30
    (tmp_path / "data/draws.csv").write_text("r;x\n0,5;1\n0,7;2\n")
    project.run("results/s/ensemble.zarr", "results/t/ensemble.zarr")
    assert (project.counts("s"), project.counts("t")) == ((6 * 8, 24 * 8), (8, 8))
