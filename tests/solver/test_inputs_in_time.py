"""Correlated noises, listed pulses, series and cohorts, against their exact solutions."""

import numpy as np
import pytest
from helpers import Z, final_of, judged, model, point, stepper
from scipy import optimize

from ecoepi.solver.integrate import integrate

DAYS = np.arange(366.0)
CONTACT = 1 + np.random.default_rng(0).uniform(size=366)


@pytest.mark.parametrize("rho", [-0.5, 0.3, 1])
def test_noises_have_their_correlations(rho):
    built = model(
        species={"x": 1},
        variables={"u": 0, "v": 0},
        parameters={"rho": 0},
        correlations={"dB1 dB2": "rho", "dB3 dB1": 0.4, "dB2, dB3": 0.4},
        equations={"dx": "x/2*dt + x*dB1", "du": "dB2", "dv": "dB3"},
    )
    ends = integrate(stepper(built), point(built, rho=rho), range(20_000), [100]).values(0)[0]
    ends[:, 0] = np.log(ends[:, 0])
    wanted = [[1, rho, 0.4], [rho, 1, 0.4], [0.4, 0.4, 1]]
    assert np.cov(ends.T) == pytest.approx(np.array(wanted), abs=Z * np.sqrt(2 / 20_000))


def test_pulses_come_at_their_listed_times_in_any_order():
    built = model(
        species={"n": 1},
        parameters={"T": 0.777},
        jumps={"dP": {"at": [3, "T", 0, 50]}},
        equations={"dn": "(1 + t)*dP"},
    )
    assert final_of(built, t_end=10, dt=0.1) == pytest.approx([1 + 4 + 1.777 + 1])


def test_a_year_of_daily_data_is_followed_along_straight_lines_and_repeats():
    data = {"t": DAYS[:-1].tolist(), "values": CONTACT[:-1].tolist(), "period": 365}
    built = model(
        species={"x": 1}, parameters={}, series={"w": data}, equations={"dx": "0.01*w*x*dt"}
    )
    (end,) = final_of(built, t_end=730, dt=0.04)
    assert np.log(end) == pytest.approx(0.02 * CONTACT[:-1].sum(), rel=1e-4)


def test_nothing_is_said_of_the_time_after_a_series_ends():
    built = model(
        species={"X": 20},
        parameters={},
        series={"w": {"t": DAYS.tolist(), "values": CONTACT.tolist()}},
        reactions=["X -> 0; 0.005*w(t - 3)*X"],
        theorems={"gone": {"then": ["extinct(X)", "growth_rate(X) < 0"]}},
    )
    results = judged(built, t_end=365, paths=4000, risk={"precision": 0.3}, step_check=0)
    here = results.summary.isel(species=0)
    stays = np.exp(-0.005 * (3 * CONTACT[0] + np.trapezoid(CONTACT[:-3])))
    error = (here["extinction_probability_high"] - here["extinction_probability_low"]) / 4
    assert abs(here["extinction_probability"] - (1 - stays) ** 20) < Z * error
    assert here["fate"] == "undecided" and here["mean_extinction_time_high"] == np.inf
    assert list(results.theorems["verdict"]) == ["undecided"]
    assert "a series ends" in results.theorems["evidence"][0]


def test_a_delayed_definition_holds_the_regime_of_that_time():
    built = model(
        species={"x": 1},
        variables={"now": 0, "then": 0},
        parameters={},
        regimes={"generator": [[-1, 1], [2, -2]], "values": {"b": [1, 5]}},
        definitions={"births": "b*x"},
        equations={"dx": "0*dt", "dnow": "births*dt", "dthen": "births(t - 2)*dt"},
    )
    states = integrate(stepper(built, dt=0.001), point(built), range(16), [8000, 10_000]).values()[
        0
    ]
    assert np.ptp(states[:, 0, 1]) > 1
    assert states[:, 1, 2] == pytest.approx(2 + states[:, 0, 1], abs=0.02)


@pytest.mark.parametrize("dt", [0.1, 0.013])
def test_with_a_fixed_infectious_period_the_epidemic_ends_at_its_final_size(dt):
    built = model(
        species={"S": 995, "I": 5},
        parameters={"L": 3},
        definitions={"new": "0.6*S*I/1000"},
        equations={"dS": "-new*dt", "dI": "(new - step(t - L)*new(t - L) - step(L - t)*5/L)*dt"},
    )
    # The first five leave evenly, and so are infectious for half of L.
    left = optimize.brentq(lambda s: s - 995 * np.exp(-1.8 * (995 - s + 2.5) / 1000), 1, 900)
    susceptible, infected = final_of(built, t_end=650, dt=dt)
    assert susceptible == pytest.approx(left, rel=0.3 * dt) and 0 < infected < 1e-50
