import numpy as np
import pytest
import xarray as xr
from helpers import Project, judged, logistic, model, summary_of

import ecoepi
from ecoepi.persistence.community_run import CommunityRun
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.study.study_file import study_from_keys

# The rate is r - 0.045, so the second point needs a long time to show anything.
SLOW = {"sweep": {"r": [20, 0.0451]}, "set": {"x": 1e-3}, "paths": 16, "t_end": 5}


def test_only_an_open_point_gets_rounds_and_they_leave_the_ensemble_alone():
    without, settled = (ecoepi.simulate(logistic(), **SLOW, settle=n) for n in (0, 3))
    before, after = (ecoepi.summarize(one).sel(species="x") for one in (without, settled))
    assert list(before["fate"].values) == ["persistent", "undecided"]
    assert "not known" in before["reason"].values[1]
    assert list(after["fate"].values) == ["persistent", "persistent"]
    assert after["settle_rounds"][0] == 0 < after["settle_rounds"][1]
    xr.testing.assert_equal(without["final"], settled["final"])


def test_a_selection_of_paths_keeps_its_fates():
    fewer = ecoepi.simulate(logistic(), **SLOW).isel(path=slice(8))
    assert list(ecoepi.summarize(fewer)["fate"].values[:, 0]) == ["persistent", "persistent"]


def test_what_a_point_gets_depends_on_that_point_alone():
    alone = summary_of(logistic(), **SLOW | {"sweep": {"r": [0.0451]}})
    xr.testing.assert_equal(alone, summary_of(logistic(), **SLOW).isel(r=[1]))


def test_the_rounds_keep_within_their_stated_bound_where_no_answer_can_be_had(monkeypatch):
    built, spent, compute = (
        logistic(equations={"dx": "x*(r - x)*dt + x*dB"}),
        [],
        CommunityRun.compute,
    )

    def counting(run, rows):
        spent.append(run.cost * len(rows))
        return compute(run, rows)

    monkeypatch.setattr(CommunityRun, "compute", counting)
    summary = summary_of(built, **(keys := {"t_end": 20, "paths": 4, "dt": 0.01}))
    plan = GraphRun.of(study_from_keys(built, keys))
    assert summary["fate"] == "undecided"
    assert plan.cost < sum(spent) <= 2 * plan.cost + plan.most_for_rounds(runs=2)


def test_rounds_stop_where_a_resident_is_exactly_at_its_threshold_and_nowhere_else():
    built = model(
        species={"x": 1, "y": 1},
        parameters={"r": 0.5},
        equations={"dx": "x*(r - x - y)*dt + x*dB1", "dy": "y*(x - 0.001)*dt"},
    )
    summary = summary_of(built, sweep={"r": [0.5, 0.501]}, paths=4, t_end=50)
    assert (summary["fate"].sel(species="y") == "undecided").all()
    assert list(summary["settle_rounds"].values) == [1, 3]


def test_a_refutation_that_fresh_noise_does_not_confirm_is_left_undecided(monkeypatch):
    built = logistic(theorems={"claim": {"then": ["time_average(x) < 0.5"]}})
    keys, confirming, compute = {"paths": 16, "t_end": 200, "dt": 0.01}, [], CommunityRun.compute
    assert list(judged(built, **keys).theorems["verdict"]) == ["refuted"]

    def otherwise(run, rows):
        """The confirmation is given a model in which the claim is true."""
        if run.stepper.dt < 0.01:
            confirming.append(run)
            rows = rows * np.where(np.arange(5) == built.columns.index("a"), 4, 1)
        return compute(run, rows)

    monkeypatch.setattr(CommunityRun, "compute", otherwise)
    ((verdict, evidence),) = judged(built, **keys).theorems[["verdict", "evidence"]].values
    assert verdict == "undecided" and evidence.endswith("that was not confirmed")
    assert {(run.stepper.seed != 1, run.stepper.dt) for run in confirming} == {(True, 0.005)}
    assert max(run.steps * run.stepper.dt for run in confirming) == 400


def test_a_threshold_called_reason_keeps_its_name():
    summary = summary_of(logistic(thresholds={"reason": "r/a"}), paths=4, t_end=50)
    assert summary["reason"].item() == 1
    assert "invaded" in summary["reason_"].item()


@pytest.mark.parametrize("settle", [-1, 11, 1.5])
def test_a_bad_number_of_rounds_is_refused(settle):
    with pytest.raises(ecoepi.InputError, match="settle"):
        ecoepi.simulate(logistic(), settle=settle)


@pytest.mark.long
def test_the_workflow_gives_the_same_fates_and_keeps_its_rounds_through_a_prune(tmp_path):
    project = Project(tmp_path, dict(SLOW))
    project.model["theorems"] = {"false": {"then": ["extinct(x)"]}}
    assert "3 further rounds, where answers are open: at most" in project.ecoepi(
        "check", "study.yaml"
    )
    assert "false is refuted at 2 of the 2 points" in project.run("results/s/theorems.csv")
    stored = xr.open_zarr(project.results / "s" / "summary.zarr").load()
    xr.testing.assert_equal(stored, ecoepi.summarize(ecoepi.simulate(logistic(), **SLOW)))
    packs = {pack: pack.stat().st_mtime_ns for pack in project.packs("graphrun")}
    assert packs
    project.ecoepi("prune", "study.yaml", "-y")
    project.run("results/s/theorems.csv", "--forceall")
    assert {pack: pack.stat().st_mtime_ns for pack in project.packs("graphrun")} == packs
