import warnings

import pytest
from helpers import ROOT, judged, logistic

import ecoepi

LONG = {"paths": 64, "t_end": 1500, "dt": 0.02}


def judge(model, **keys):
    model = ecoepi.load_model(model) if not hasattr(model, "dynamics") else model
    return judged(model, **LONG | keys)


def verdicts(model, theorem, **keys):
    table = judge(model, **keys).theorems
    return list(table[table["theorem"] == theorem]["verdict"])


def test_the_false_theorem_of_holling3_is_refuted_at_low_beta():
    results = judge("holling3", sweep={"beta": [0.02, 0.05, 0.128, 0.19]})
    rows = results.theorems.query("theorem == 'theorem_2'")
    assert list(rows["verdict"]) == ["refuted", "refuted", "supported", "not_applicable"]
    reason = results.summary["reason"].sel(beta=0.05, species="Y_I").item()
    assert "community of X + Y_S" in reason and "there is -0.05" in reason
    assert f"Y_I is extinct: {reason}" in rows["evidence"].iloc[1]
    overview = results.theorem_overview.iloc[0]
    assert (overview["refuted_within"], overview["coverage"]) == ("beta 0.02 to 0.05", 0.5)
    assert overview["clearest_counterexample"] == "beta = 0.02"


def test_the_false_theorem_of_ratio_dependent_is_refuted_by_the_papers_own_example():
    assert verdicts("ratio_dependent", "theorem_4_2", scenario="endemic") == ["refuted"]


@pytest.mark.parametrize(
    ("name", "scenario", "theorem"),
    [
        ("holling3", "extinction", "theorem_3"),
        ("fear_cooperation", "coexistence", "theorem_2_1"),
        ("fear_cooperation", "disease_free", "theorem_3_1"),
        ("fear_cooperation", "predator_extinction", "theorem_3_2"),
        ("ratio_dependent", "disease_free", "theorem_3_2"),
        ("leslie_gower", "sustainable", "theorem_4_1"),
        ("leslie_gower", "prey_decline", "theorem_3_2"),
    ],
)
def test_true_theorems_are_supported_even_where_their_bounds_hold_with_equality(
    name, scenario, theorem
):
    assert verdicts(name, theorem, scenario=scenario) == ["supported"]


@pytest.mark.parametrize(
    ("sigma", "claim", "verdict"),
    [
        (0.3, "time_average(x) == (r - sigma^2/2)/a", "supported"),
        (0.3, "time_average(x) == r/a", "refuted"),
        (0.3, "0.5 < time_average(x) < 0.8", "refuted"),
        (0.3, "1.1 >= time_average(x)", "supported"),
        (0.3, "extinct(x)", "refuted"),
        (0.3, "growth_rate(x) < -0.1", "refuted"),
        (1.2, "growth_rate(x) == r - sigma^2/2", "supported"),
        (1.2, "growth_rate(x) <= r - sigma^2", "refuted"),
        (1.2, "time_average(x) >= 0.01", "refuted"),
        (1.2, "persistent(x)", "refuted"),
        (1.0, "persistent(x)", "undecided"),
    ],
)
def test_every_kind_of_conclusion_is_judged(sigma, claim, verdict):
    built = logistic(theorems={"claim": {"then": [claim]}})
    assert verdicts(built, "claim", set={"sigma": sigma}) == [verdict]


@pytest.mark.parametrize("claim", ["extinct(x)", "persistent(x)", "time_average(x) < 0.1"])
def test_a_claim_about_a_bistable_species_is_undecided(claim):
    allee = {"dx": "x*(x - 0.2)*(1 - x)*dt + 0.05*x*dB"}
    built = logistic(equations=allee, theorems={"claim": {"then": [claim]}})
    assert verdicts(built, "claim") == ["undecided"]


def test_a_species_that_stays_at_zero_makes_a_theorem_not_applicable():
    found = verdicts("fear_cooperation", "theorem_2_1", sweep={"y": [0, 2]})
    assert found == ["not_applicable", "supported"]


# Each model's false theorem, and a grid that crosses the edges of its true ones.
TRUE_THEOREMS = {
    "holling3": ("theorem_2", {"sigma11": [1.001, 1.05, 1.5], "X": [1e-4, 1, 30]}),
    "fear_cooperation": (
        "",
        {"m": [0.02, 0.138], "r": [0.101, 0.12, 0.2, 0.7], "y": [1e-4, 2, 30]},
    ),
    "ratio_dependent": (
        "theorem_4_2",
        {"b": [0.005, 0.0118, 0.0119, 0.03], "S": [1e-4, 5], "P": [2, 500]},
    ),
    "leslie_gower": ("", {"sigma1": [0.5, 2.33, 3], "sigma2": [0.6, 3], "sigma3": [0.4, 3]}),
    ROOT / "examples/models/seasonal_predation.yaml": (
        "",
        {"m": [0.3, 0.55, 0.57], "period": [10, 3000]},
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", TRUE_THEOREMS, ids=lambda name: str(name).split("/")[-1])
def test_no_true_theorem_is_refuted_on_several_seeds_or_by_short_coarse_or_small_runs(name):
    false, sweep = TRUE_THEOREMS[name]
    runs = [{"seed": seed, "t_end": 400, "dt": 0.05, "paths": 16} for seed in range(5)]
    runs += [{"t_end": t_end, "dt": min(0.02, t_end / 10)} for t_end in (0.1, 1, 5, 20, 60, 150)]
    runs += [{"t_end": 500, "dt": 0.5, "paths": 32}, {"t_end": 300, "burn_in": 0, "paths": 32}]
    runs += [{"t_end": 300, "paths": paths} for paths in (1, 2, 3)]
    seen = set()
    for keys in runs:
        with warnings.catch_warnings(action="ignore", category=ecoepi.ResultWarning):
            table = judge(name, sweep=sweep, settle=1, **keys).theorems
        table = table[table["theorem"] != false]
        assert not list(table[table["verdict"] == "refuted"]["evidence"]), keys
        seen |= set(table["verdict"])
    assert {"supported", "undecided"} <= seen


def test_each_conclusion_has_a_verdict_of_its_own():
    then = ["persistent(x)", "0.5 < time_average(x) < 0.8", "-1 <= growth_rate(x)"]
    built = logistic(theorems={"t": {"when": ["sigma < 1"], "then": then}})
    results = judge(built, sweep={"sigma": [0.3, 2]}, t_end=200)
    table = results.conclusions
    assert list(table) == ["sigma", "theorem", "conclusion", "verdict", "evidence"]
    assert list(table["conclusion"]) == then * 2
    assert list(table["verdict"]) == ["supported", "refuted", "supported", *["not_applicable"] * 3]
    assert results.theorems["evidence"][0] == table["evidence"][1]
    assert judge(logistic(), t_end=10).conclusions is None
