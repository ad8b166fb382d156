"""No estimate, fate or interval claims more than the paths show."""

import numpy as np
import pytest
from helpers import Z, model, summary_of
from scipy import stats

import ecoepi
from ecoepi.persistence.interpolation import locate


def test_survivors_that_outgrow_the_floats_do_not_fail():
    built = model(species={"x": 1}, equations={"dx": "x*dt + sqrt(2*x)*dB"})
    summary = summary_of(built, paths=512, invasion=False).sel(species="x")
    assert summary["failed_paths"] == 0
    assert summary["extinction_probability"] == pytest.approx(np.exp(-1), abs=Z * 0.5 / 512**0.5)
    assert (summary["final_q95"], summary["growth_rate_q95"]) == (
        np.inf,
        pytest.approx(1, rel=0.01),
    )


def test_an_interval_covers_both_outcomes_for_failed_paths_and_means_are_withheld():
    """The paths that fail are just those that would not die out."""
    equations = {"dx": "x*(1e-9*ln(9 - u) - 5*step(-u))*dt", "du": "u*dt + dB"}
    built = model(species={"x": 1}, variables={"u": 0}, equations=equations)
    with pytest.warns(ecoepi.ResultWarning, match="paths failed"):
        summary = summary_of(built, paths=256, t_end=20, invasion=False).sel(species="x")
    failed = summary["failed_paths"].item() / 256
    assert 0.3 < failed < 0.7
    assert summary["extinction_probability_low"] < 1 - failed
    assert summary["extinction_probability_high"] == 1
    assert np.isnan(
        [summary[name] for name in ("extinction_probability", "time_average", "final_q50")]
    ).all()


def test_a_path_that_explodes_through_jumps_names_the_jump():
    jumps = {"dN": {"rate": "x", "compensated": False}}
    built = model(species={"x": 1}, jumps=jumps, equations={"dx": "0.3*x*dB + 0.5*x*dN"})
    with pytest.warns(ecoepi.ResultWarning, match="where dN was changing x") as caught:
        ecoepi.simulate(built, paths=4, t_end=50, invasion=False)
    assert not any("dt" in str(warning.message) for warning in caught)


def test_a_species_that_is_fed_but_never_reaches_the_threshold_is_not_extinct():
    built = model(
        species={"x": 0, "y": 0}, equations={"dx": "(1e-8 - x)*dt + 0.3*x*dB", "dy": "y*dt"}
    )
    summary = summary_of(built, paths=8, t_end=50, invasion=False)
    assert summary["extinction_probability"].values.tolist() == [0, 1]


@pytest.mark.parametrize("contact", ["1.5*S", "1.5*S(t - 2)"])
@pytest.mark.parametrize(("births", "is_extinct"), [(0.005, False), (0.001, True)])
def test_a_trough_is_an_extinction_only_if_the_susceptibles_cannot_come_back(
    contact, births, is_extinct
):
    equations = {
        "dS": f"({births} - 1.5*S*I - 0.005*S)*dt",
        "dI": f"({contact} - 0.5)*I*dt + 0.1*I*dB",
    }
    built = model(species={"S": 1, "I": 0.01}, equations=equations)
    for t_end in (2000,) if is_extinct else (60, 80, 120):
        summary = summary_of(built, t_end=t_end, paths=16, invasion=False)
        assert (summary["fate"].sel(species="I") == "extinct") == is_extinct


def test_a_boundarys_interval_holds_the_zero_of_a_rate_that_has_a_kink():
    """A predator's rate falls with its prey's mean, until the prey dies out."""
    random, missed = np.random.default_rng(0), 0
    for _ in range(2000):
        x = np.linspace(0, random.uniform(1.05, 3), random.integers(3, 12))
        power, cost = random.choice([1, 2, 3]), stats.loguniform.rvs(0.01, 0.9, random_state=random)
        y = np.maximum(1 - x**power, 0) - cost
        _, low, high = locate(x, y, 0 * x, int(np.flatnonzero(y > 0)[-1]))
        missed += not low - 1e-9 <= (1 - cost) ** (1 / power) <= high + 1e-9
    assert missed == 0


def test_a_species_that_lives_below_the_threshold_gets_no_extinction_probability():
    built = model(species={"x": 1}, equations={"dx": "x*(1 - 1e9*x)*dt + 0.1*x*dB"})
    with pytest.warns(ecoepi.ResultWarning, match="extinction probability is withheld"):
        summary = summary_of(built, paths=16, t_end=100, sweep={"x": [1e-9, 1]}).sel(species="x")
    names = ["extinction_probability", "extinction_probability_high", "extinct_at_end"]
    assert np.isnan(summary[names].sel(x=1e-9).to_array()).all()
    assert summary["extinction_probability"].sel(x=1) == 1  # it does fall through the threshold
    assert (summary["fate"] == "persistent").all()


@pytest.mark.parametrize("i", [0, 2])
def test_at_the_end_of_an_axis_a_straight_rate_still_gives_a_sharp_boundary(i):
    x = np.arange(4.0)
    assert locate(x, x - (i + 0.3), 0 * x, i) == pytest.approx([i + 0.3] * 3)


@pytest.mark.parametrize("rounding", [-1e-17, 0, 1e-100, 1e-17])
def test_a_boundary_right_on_a_point_is_sharp_whichever_way_its_rate_is_rounded(rounding):
    x = np.linspace(0.8, 1.2, 9)
    y = np.where(np.arange(9) == 4, rounding, (1 - x**2) / 2)
    _, low, high = locate(x, y, np.full(9, 1e-6), 4 if rounding > 0 else 3)
    assert 0.997 < low <= 1 <= high < 1.003
