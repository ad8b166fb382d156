import numpy as np
import pytest
from helpers import ROOT, logistic, model, summary_of
from scipy import stats

import ecoepi

LONG = {"paths": 64, "t_end": 2000, "dt": 0.02}


def fates(built, **keys):
    summary = summary_of(built, step_check=0, **LONG | keys)
    return " ".join(summary["fate"].values.ravel())


@pytest.mark.parametrize(
    ("name", "scenario", "expected"),
    [
        ("holling3", "coexistence", "persistent persistent persistent"),
        ("holling3", "extinction", "extinct extinct extinct"),
        ("fear_cooperation", "disease_free", "persistent extinct extinct"),
        ("fear_cooperation", "predator_extinction", "persistent persistent extinct"),
        ("ratio_dependent", "endemic", "persistent persistent extinct"),
        ("leslie_gower", "prey_decline", "extinct persistent persistent"),
    ],
)
def test_the_papers_scenarios_have_their_fates(name, scenario, expected):
    assert fates(name, scenario=scenario) == expected


def test_cooperating_predators_that_cannot_invade_yet_hold_on_are_bistable():
    assert fates("fear_cooperation", set={"b": 0.1, "m": 0.15}).endswith("bistable")
    assert fates("fear_cooperation", set={"b": 0.1, "m": 0.15, "y": 0.01}).endswith("extinct")


def test_a_positive_invasion_rate_does_not_save_a_species_whose_food_dies_out():
    infected = summary_of("holling3", set={"beta": 0.215}, **LONG).sel(species="Y_I")
    assert infected["invasion_rate"] > 0.1
    assert infected["fate"] == "extinct"


def test_a_run_that_has_not_settled_is_undecided_with_advice_unless_rounds_settle_it():
    built = model(
        species={"x": 1, "y": 1},
        equations={
            "dx": "x*(0.1 - x - y)*dt + 0.3*x*dB1",
            "dy": "y*(10*x^2 - 0.035)*dt + 0.1*y*dB2",
        },
    )
    summary = summary_of(built, paths=64, t_end=50, settle=0, step_check=0).sel(species="y")
    assert summary["fate"].item() == "undecided"
    longer = summary["t_end_needed"].item()
    assert longer > 50
    assert fates(built, t_end=longer * 4, settle=0) == "persistent persistent"
    assert fates(built, t_end=50) == "persistent persistent"


def test_without_invasion_runs_only_extinction_is_decided():
    assert fates(logistic(), sweep={"sigma": [0.3, 1.5]}, invasion=False) == "undecided extinct"


def test_a_recruited_species_has_no_invasion_rate_and_takes_its_fate_from_the_ensemble():
    sis = ecoepi.load_model(ROOT / "examples/models/sis_shared_noise.yaml")
    summary = summary_of(sis, set={"beta": 0.8}, **LONG)
    assert np.isnan(summary["invasion_rate"][0])
    assert summary["invasion_rate"][1] == pytest.approx(0.8 - 0.35 - 0.3**2 / 2, abs=1e-4)
    assert list(summary["fate"].values) == ["persistent", "persistent"]


def test_hosts_and_vectors_are_rare_together_and_grow_at_the_leading_eigenvalue():
    built = ecoepi.load_model(ROOT / "examples/models/ross_macdonald_seir.yaml")
    rates = summary_of(built, set={"sigma": 0}, paths=2, t_end=500)["invasion_rate"]
    linearised = [[-0.6, 0, 0.5], [0.5, -0.3, 0], [0, 0.6, -0.5]]
    leading = np.linalg.eigvals(linearised).real.max()
    assert rates.sel(species=list("EIRV")).values == pytest.approx(leading, rel=1e-6)


def test_a_resident_that_starts_at_zero_but_is_fed_takes_part_in_invasion_runs():
    rates = [
        summary_of("leslie_gower", set={"S": S}, paths=16, t_end=200)["invasion_rate"]
        for S in (0, 10)
    ]
    assert rates[0].values == pytest.approx(rates[1].values, abs=1e-6)


def test_a_season_longer_than_the_run_decides_nothing_until_rounds_span_it():
    slow = logistic(equations={"dx": "x*(r - 2*r*cos(t/5000) - x)*dt + sigma*x*dB"})
    assert fates(slow, t_end=500, settle=0) == "undecided"
    assert fates(slow, t_end=500) == "persistent"


@pytest.mark.long
def test_standard_errors_of_invasion_rates_are_honest():
    """The prey has a gamma law, whose second moment is 0.68."""
    built = model(
        species={"x": 1, "y": 1},
        equations={"dx": "x*(1 - x - y)*dt + 0.8*x*dB1", "dy": "y*(x^2 - 0.5)*dt + 0.2*y*dB2"},
    )
    keys = {"paths": 48, "invasion_paths": 48, "t_end": 200, "dt": 0.002}
    runs = [summary_of(built, seed=seed, **keys).sel(species="y") for seed in range(40)]
    z = np.array([(run["invasion_rate"] - (0.68 - 0.52)) / run["invasion_rate_se"] for run in runs])
    assert 1e-4 < stats.chi2.cdf((z**2).sum(), len(z)) < 1 - 1e-4
