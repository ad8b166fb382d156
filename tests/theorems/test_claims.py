"""What a claim about an expression costs, and what its evidence says."""

import pandas as pd
import pytest
from helpers import LOGISTIC, Project, judged, logistic

SPREAD = "time_average((x - r/a)^2)"  # which is r*sigma^2/(2*a^2), or 0.09


@pytest.mark.long
def test_an_edit_judges_only_the_theorem_that_it_changes(tmp_path):
    spread = {"when": ["sigma < 0.4"], "then": [f"{SPREAD} <= 0.2", "growth_rate(x^2) == 0"]}
    study = {"sweep": {"sigma": [0.3, 0.5]}, "paths": 8, "t_end": 2000, "step_check": 0}
    theorems = {"spread": spread, "other": {"when": ["sigma < 0.4"], "then": ["persistent(x)"]}}
    project = Project(tmp_path, study, LOGISTIC | {"theorems": theorems})

    def new_packs(name, **changes):
        before = set(project.packs("*"))
        project.model["theorems"][name] |= changes
        project.run(table := "results/s/theorems.csv")
        verdicts = pd.read_csv(tmp_path / table)["verdict"]
        assert list(verdicts) == ["supported"] * 2 + ["not_applicable"] * 2
        return set(project.packs("*")) - before

    new_packs("other")
    assert "Nothing to remove" in project.ecoepi("prune", "study.yaml")
    (added,) = new_packs("other", then=["time_average(x) > 0"])
    assert added.parent.name.startswith("theoremrun")
    assert not new_packs("spread", when=["sigma < 0.45"])


@pytest.mark.parametrize(
    ("growth", "verdict", "words"),
    [
        ("r", "supported", "the noise moves the states in every direction"),
        ("r + sin(2*pi*t/7)", "supported", "a law that repeats with its period of 7"),
        ("r + exp(-t)", "undecided", "change in time without repeating"),
        ("-r", "refuted", "x is extinct"),
    ],
)
def test_the_evidence_for_a_stationary_law_says_what_was_judged(growth, verdict, words):
    equations = {"dx": f"x*({growth} - a*x)*dt + sigma*x*dB"}
    built = logistic(equations=equations, theorems={"t": {"then": ["stationary"]}})
    row = judged(built, paths=8, t_end=300, step_check=0).theorems.iloc[0]
    assert row["verdict"] == verdict
    assert words in row["evidence"]
