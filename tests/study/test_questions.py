"""The keys with which a study asks about its paths, and what it then says."""

import json

import pandas as pd
import pytest
from helpers import LOGISTIC, Project, judged, logistic
from printing import assert_printable

import ecoepi
from ecoepi.errors import InputError
from ecoepi.study.standalone import model_text, study_text
from ecoepi.study.study import Study
from ecoepi.study.study_file import load_project, study_from_keys

SECTIONS = {
    "requires": ["a > 0"],
    "definitions": {"crowding": "a*x/r", "before": "x(t - 1)"},
    "thresholds": {"R0": "2*r/sigma^2"},
    "scenarios": {"calm": {"sigma": 0.1}, "wild": {"sigma": 1, "x": 0.5}},
    "theorems": {"lasts": {"when": ["R0 > 1"], "then": ["persistent(x)"]}},
}
LOW = {"low": {"ever": "x < 0.2"}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": {"e": {"ever": "x"}}}, '"x" is not a comparison'),
        ({"events": {"e": {"ever": "x < 1 and r"}}}, '"r" is not a comparison'),
        ({"events": {"e": "x < 1"}}, "say when this must hold"),
        ({"events": {"e": {"evr": "x < 1"}}}, 'Did you mean "ever"'),
        ({"events": {"e": {"ever": "y < 1"}}}, '"y" is no state'),
        ({"events": {"e": {"ever": "before < 1"}}}, "no delayed value"),
        ({"events": {"e": "not low"} | LOW}, '"low" is not an earlier event'),
        ({"events": LOW | {"e": "low low"}}, "join events as in"),
        ({"events": LOW, "target": "lo >= 0.9"}, 'Did you mean "low"'),
        ({"events": LOW, "target": "low >= 90"}, "below 1"),
        ({"observe": ["crowd"]}, "not a definition"),
        ({"extinction_threshold": {"y": 1}}, 'no species "y"'),
        ({"extinction_threshold": {"x": 0}}, "extinction_threshold"),
        ({"uncertain": {"a": "normal(0.5, 0.5)"}}, r'path \d+ draws a = -.*requires "a > 0"'),
        ({"uncertain": {"x": "uniform(-1, 1)"}}, "x is below 0"),
        ({"uncertain": {"r": "gamma(1, 2)"}}, "gamma"),
        ({"uncertain": {"r": 0.5}}, "a law is one of"),
        ({"uncertain": {"r": "uniform(2, 1)"}}, "low must not be above high"),
        ({"uncertain": {"r": "uniform(0, 1)"}, "sweep": {"r": [1, 2]}}, "also differs between"),
        ({"uncertain": {"r": "uniform(0, 1)"}, "risk": True}, "for fixed values"),
        ({"sweep": {"scenario": ["calm", "wold"]}}, 'Did you mean "wild"'),
        ({"analyses": ["thresholds"]}, "and a sweep"),
    ],
)
def test_a_mistake_is_refused_before_the_run(keys, words):
    with pytest.raises(InputError, match=words):
        study_from_keys(logistic(**SECTIONS), keys)


EVERYTHING = {
    "sweep": {"scenario": ["wild", "calm"], "r": [0.2, 0.8, 1.4]},
    "observe": ["crowding"],
    "events": LOW | {"fine": "not low"},
    "target": "fine >= 80%",
    "uncertain": {"a": "uniform(0.4, 0.6)"},
    "extinction_threshold": {"x": 0.01},
    "time_unit": "days",
    "analyses": ["paths", "density", "thresholds"],
    "t_end": 60,
    "paths": 64,
}


def test_a_study_is_the_same_when_it_is_stored_or_written_out(tmp_path):
    study = study_from_keys(logistic(**SECTIONS), EVERYTHING)
    assert not study.invasion_paths
    assert (
        Study.from_data(json.loads(json.dumps(study.as_data()))).draws.digest == study.draws.digest
    )
    (tmp_path / "model.yaml").write_text(model_text(study))
    (tmp_path / "s.yaml").write_text(study_text("s", study))
    again = load_project(tmp_path / "s.yaml").studies["s"].as_data()["settings"]
    assert again | {"model_name": "test"} == study.as_data()["settings"]


def test_a_point_of_an_axis_of_scenarios_is_that_scenario():
    built, keys = logistic(**SECTIONS), {"t_end": 20, "dt": 0.01, "paths": 16, "invasion": False}
    both = ecoepi.simulate(built, sweep={"scenario": ["wild", "calm"]}, **keys)
    alone = ecoepi.simulate(built, scenario="wild", **keys)
    assert (both["final"].sel(scenario="wild").values == alone["final"].values).all()
    assert ecoepi.summarize(both.sel(scenario=["calm"]))["R0"].item() == pytest.approx(100)


@pytest.mark.parametrize(
    "points",
    [
        {},
        {"sweep": {"scenario": ["calm", "wild"]}},
        {"sweep": {"r": [0.2, 0.8, 1.4], "scenario": ["calm", "wild"], "a": [0.5, 1]}},
        {"sample": {"points": 30, "ranges": {"r": [0.2, 1], "a": [0.3, 1]}}},
    ],
)
def test_the_figure_of_events_can_be_printed_for_any_points(points):
    keys = {key: EVERYTHING[key] for key in ("events", "target", "t_end", "paths", "observe")}
    results = judged(logistic(**SECTIONS), **keys, **points, step_check=0)
    assert results.figure_names[0] == "events"
    assert_printable(results.figure("events"))


def test_a_run_leads_with_its_options_and_a_new_target_simulates_nothing(tmp_path):
    project = Project(tmp_path, EVERYTHING | {"invasion": True, "settle": 0}, LOGISTIC | SECTIONS)
    said = project.run()
    assert said.index("the target fine >= 0.8 is met at") < said.index("the survivors are")
    table = pd.read_csv(tmp_path / "results/s/events.csv").query("event == 'fine'")
    assert list(table["scenario"]) == ["wild"] * 3 + ["calm"] * 3
    assert list(table["meets_target"])[::5] == [False, True]
    figures = {path.stem for path in (tmp_path / "results/s/figures").glob("*.png")}
    assert {"events", "paths", "density", "thresholds_wild", "phase_diagram_calm"} <= figures
    assert set(ecoepi.open_results(tmp_path / "results/s").figure_names) == figures
    assert "Chances by 60 days" in (tmp_path / "results/report.html").read_text()
    packs, project.study["target"] = project.simulated(), "low > 0.5"
    assert "the target low >= 0.5 is met at" in project.run()
    assert project.simulated() == packs


def test_a_study_without_community_runs_has_findings_about_its_probabilities():
    page = judged(logistic(), t_end=20, paths=16, invasion=False)._repr_html_()
    assert "The chance that x dies out by t = 20 is" in page and "undecided" not in page
