"""Small models with known answers, each of which strains one part of the arithmetic."""

import math

import numpy as np
import pytest
from helpers import SCHEMES, final_of, model, point, starts_below_threshold, stepper

from ecoepi.solver.integrate import integrate
from ecoepi.structure.conservation import conserved_totals, kept_totals


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("inflow", ["sqrt(x)", "x^20/(0.5^20 + x^20)"])
def test_a_species_fed_by_a_power_of_one_that_starts_at_zero_settles_where_it_should(
    scheme, inflow
):
    built = model(
        species={"x": 0, "y": 0}, equations={"dx": "(1 - x)*dt", "dy": f"({inflow} - y)*dt"}
    )
    for dt in (0.01, 0.005):
        assert final_of(built, t_end=40, dt=dt, scheme=scheme) == pytest.approx([1, 1], rel=1e-5)


@starts_below_threshold
def test_an_epidemic_with_a_fractional_power_in_its_incidence_finds_its_equilibrium():
    built = model(
        species={"S": 1, "E": 0, "I": 1e-8},
        parameters={"q": 0.9},
        equations={
            "dS": "(0.1 - S*I^q - 0.1*S)*dt",
            "dE": "(S*I^q - 0.5*E)*dt",
            "dI": "(0.5*E - 0.3*I)*dt",
        },
    )
    S, E, I = final_of(built)
    assert pytest.approx([0.5 * E] * 3, rel=1e-9) == [0.1 - 0.1 * S, S * I**0.9, 0.3 * I]
    assert round(E, 4) == 0.1478


def test_an_empty_group_infects_nobody():
    built = model(
        species={"S": 1000, "I": 0, "S2": 0, "I2": 0},
        equations={
            "dS": "(0.2*I - 0.1*S*I2/(S2 + I2))*dt",
            "dI": "(0.1*S*I2/(S2 + I2) - 0.2*I)*dt",
            "dS2": "0*dt",
            "dI2": "0*dt",
        },
    )
    assert final_of(built, t_end=200).tolist() == [1000, 0, 0, 0]


@pytest.mark.parametrize(
    ("term", "limit"),
    [
        ("(1 - exp(-3*y))/y", 3),
        ("y*log(y)", 0),
        ("y*z/(y + z)", 0),
        ("1 + z/(y + z)", 1),
        ("sin(2*y)/(y + y^2)", 2),
        ("(1 - exp(-2*c))/c", 2),
        ("(one - 1)/log(one)", 1),
        ("(one^2 - 1)/(one - 1)", 2),
        ("y/(c + y)", 1),
    ],
)
def test_zero_over_zero_takes_its_limit(term, limit):
    built = model(
        species={"x": 1, "y": 0, "z": 0, "one": 1},
        parameters={"c": 0},
        equations={"dx": f"x*({term})*dt", "dy": "-y*dt", "dz": "-z*dt", "done": "0*dt"},
    )
    assert math.log(final_of(built, t_end=1)[0]) == pytest.approx(limit, abs=1e-8)


def test_an_inflow_from_below_the_range_of_floats_arrives():
    built = model(species={"x": 0}, equations={"dx": "(0.01*exp(-(t - 50)^2) + x*(1 - x))*dt"})
    assert final_of(built, t_end=60) == pytest.approx(0.99806, abs=2e-4)


def test_a_switch_whose_parts_overflow_is_still_a_switch():
    built = model(
        species={"x": 1},
        definitions={"u": "10*(t - 100)"},
        equations={"dx": "x*(1 + exp(u)/(1 + exp(u)) - x)*dt"},
    )
    assert final_of(built, t_end=300) == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("log(1 + exp(1000*y))/1000", 2),
        ("exp(500*y)*exp(-999)", math.e),
        ("(big*y)^30/(big^30 + (big*y)^30)", 1 / (1 + 2.0**-30)),
        ("sqrt(exp(-1000*y) + exp(-2000))*exp(500*y)", 2**0.5),
    ],
)
def test_a_result_in_range_may_have_parts_out_of_range(term, value):
    built = model(
        species={"x": 1, "y": 2},
        parameters={"big": 1e12},
        equations={"dx": f"x*({term})*dt", "dy": "0*dt"},
    )
    assert math.log(final_of(built, t_end=1)[0]) == pytest.approx(value, rel=1e-10)


def test_a_species_that_reaches_zero_in_finite_time_stays_there():
    built = model(species={"x": 1, "y": 1}, equations={"dx": "-sqrt(x)*dt", "dy": "x*dt"})
    result = integrate(stepper(built, dt=0.001), point(built), range(1), [3000])
    assert result.values()[0, 0, 0].tolist() == pytest.approx([0, 1 + 2 / 3], rel=1e-3)
    assert result.crossing[0, 0, 0] == pytest.approx(2, abs=0.01)


CLOSED = {
    "species": {"S": 0.7, "I": 0.3},
    "variables": {"q": 1},
    "equations": {
        "dS": "(I - 2*S*I)*dt - 0.5*S*I*dB",
        "dI": "(2*S*I - I)*dt + 0.5*S*I*dB",
        "dq": "(S + I - q)*dt",
    },
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_closed_population_keeps_its_total(scheme):
    built = model(**CLOSED)
    S, I, q = integrate(stepper(built, scheme), point(built), range(16), [50_000]).values().T
    assert np.abs(S + I - 1).max() < 1e-12 > np.abs(q - 1).max()
    assert S.std() > 0.01


def test_weighted_totals_are_kept_only_where_nothing_leaks_and_leave_a_rare_member_alone():
    built = model(
        species={"E": 1e-3, "S": 1e9, "C": 0, "P": 0},
        parameters={"unit": 1e9, "leak": 0, "sigma": 0.3},
        equations={
            "dE": "(300*C - 400*E*S/unit)*dt",
            "dS": "(unit*100*C - 400*E*S)*dt - sigma*S*P/(unit + P)*dB",
            "dC": "(400*E*S/unit - 300*C)*dt",
            "dP": "(2*unit*200*C - leak*P)*dt + 2*sigma*S*P/(unit + P)*dB",
        },
    )
    points = np.vstack([point(built, leak=leak) for leak in (0, 1e-30, 0, 0.1)])
    assert conserved_totals(built.dynamics, points).any(axis=2).sum(axis=1).tolist() == [2, 1, 2, 1]
    E, S, C, P = integrate(stepper(built), points, range(3), [1000]).values()[:, :, 0].T
    assert np.abs((E + C) / 1e-3 - 1).max() < 1e-14
    kept = (S + 1e9 * C + P / 2) / 1e9
    assert np.abs(kept[:, [0, 2]] - 1).max() < 1e-14
    assert (kept[:, 3] < 0.9).all()


def test_a_total_that_is_broken_only_by_a_pulse_or_beyond_a_threshold_is_not_conserved():
    for leak in ("exp(-((t - 77)/0.001)^2)*x", "max(0, x - 1e6)"):
        built = model(
            species={"x": 1, "y": 1}, equations={"dx": f"(y - x - {leak})*dt", "dy": "(x - y)*dt"}
        )
        assert not conserved_totals(built.dynamics, point(built)).any()


def test_a_sum_counts_as_kept_only_where_it_stays_at_a_value_above_zero():
    built = model(
        species={"x": 0.5, "y": 0.5},
        equations={"dx": "x*(1 - x - 2*y)*dt", "dy": "y*(2 - x - 2*y)*dt"},
    )
    points = np.array([[0.3, 0.7], [0.3, 0.3], [0, 0]])
    assert kept_totals(built.dynamics, points).any(axis=(1, 2)).tolist() == [True, False, False]


@pytest.mark.parametrize("power", [1, 2, 30])
@starts_below_threshold
def test_an_inflow_that_chokes_itself_is_not_overshot_from_zero(power):
    """With u = x/y far above 1, u^power du = dt/y."""
    equations = {"dx": f"1/(1 + (x/y)^{power})*dt", "dy": "0*dt"}
    x, y = final_of(model(species={"x": 0, "y": 1e-200}, equations=equations), t_end=1)
    assert x / y == pytest.approx(((power + 1) / y) ** (1 / (power + 1)), rel=5e-3)
