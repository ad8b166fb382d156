"""What a claim about an expression costs, and what its evidence says."""

import pandas as pd
import pytest
from helpers import LOGISTIC, Project, judged, logistic

SPREAD = "time_average((x - r/a)^2)"  # which is r*sigma^2/(2*a^2), or 0.09


@pytest.mark.long
def test_an_average_is_simulated_once_and_only_where_its_theorem_applies(tmp_path):
    theorem = {"when": ["sigma < 0.4"], "then": ["persistent(x)"]}
    study = {"sweep": {"sigma": [0.3, 0.5]}, "paths": 8, "t_end": 2000, "step_check": 0}
    project = Project(tmp_path, study, LOGISTIC | {"theorems": {"t": theorem}})
    table = "results/s/theorems.csv"

    def new_packs(*claims):
        before = set(project.packs("*"))
        project.model["theorems"]["t"]["then"] = list(claims)
        project.run(table)
        assert list(pd.read_csv(tmp_path / table)["verdict"]) == ["supported", "not_applicable"]
        return set(project.packs("*")) - before

    first = new_packs("persistent(x)")
    (added,) = new_packs(f"{SPREAD} <= 0.2", "extinct(0*x)", "growth_rate(x^2) == 0")
    assert added.parent not in {pack.parent for pack in first}
    assert not new_packs(f"{SPREAD} >= 0.05")
    assert "Nothing to remove" in project.ecoepi("prune", "study.yaml")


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
    row = judged(built, paths=8, t_end=300, step_check=0)[1].iloc[0]
    assert row["verdict"] == verdict
    assert words in row["evidence"]
