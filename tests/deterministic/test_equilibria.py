import numpy as np
import pytest
from helpers import logistic, model, point

import ecoepi
from ecoepi.deterministic.equilibria import equilibria, quasi_equilibria
from ecoepi.deterministic.noise_free import noise_free_path, solve_noise_free
from ecoepi.study.study_file import study_from_keys

FEAR = ecoepi.load_model("fear_cooperation")
CLOSED = {
    "dS": "(0.2*I - 0.5*S*I/1000)*dt - 0.05*S*I/1000*dB",
    "dI": "(0.5*S*I/1000 - 0.2*I)*dt + 0.05*S*I/1000*dB",
}
KNOWN = {
    "an Allee effect in large units": (
        {"species": {"x": 10}, "equations": {"dx": "0.1*x*(10*x/1e8 - 1)*(1 - x/1e8)*dt"}},
        [("stable", 0), ("unstable", 1e7), ("stable", 1e8)],
    ),
    "a chemostat in cells": (
        {
            "species": {"S": 100, "X": 1e3},
            "equations": {
                "dS": "(0.2*(100 - S) - 2e-6*0.7*S*X/(4 + S))*dt",
                "dX": "(0.7*S/(4 + S) - 0.2)*X*dt",
            },
        },
        [("unstable", 100, 0), ("stable", 1.6, 4.92e7)],
    ),
    "a closed population": (
        {"species": {"S": 990, "I": 10}, "equations": CLOSED},
        [("unstable", 1000, 0), ("stable", 400, 600)],
    ),
    "two conserved totals": (
        {
            "species": {"A": 3, "B": 2, "C": 0},
            "equations": {"dA": "(2*C - A*B)*dt", "dB": "(2*C - A*B)*dt", "dC": "(A*B - 2*C)*dt"},
        },
        [("stable", 2, 1, 1)],
    ),
    "frequencies that sum to 1": (
        {
            "species": {"x": 0.3, "y": 0.7},
            "equations": {"dx": "x*(y - 3*x*y)*dt", "dy": "y*(2*x - 3*x*y)*dt"},
        },
        [("unstable", 1, 0), ("unstable", 0, 1), ("stable", 1 / 3, 2 / 3)],
    ),
    "a threshold that only rounding misses": (
        {
            "species": {"I": 0.1},
            "parameters": {"b": 0.8, "g": 0.1, "m": 0.7},
            "equations": {"dI": "(b*(1 - I) - g - m)*I*dt"},
        },
        [("marginal", 0)],
    ),
    "a threshold that is just passed": (
        {
            "species": {"I": 0.1},
            "parameters": {"b": 1 + 1e-10},
            "equations": {"dI": "(b*(1 - I) - 1)*I*dt"},
        },
        [("unstable", 0), ("stable", 1e-10)],
    ),
    "a fold": (
        {
            "species": {"x": 2},
            "parameters": {"h": 0.09},
            "equations": {"dx": "x*(x*(0.6 - x) - h)*dt"},
        },
        [("stable", 0), ("marginal", 0.3)],
    ),
    "three close roots": (
        {"species": {"x": 1e-3}, "equations": {"dx": "-x*(x - 1)*(x - 1.001)*(x - 1.003)*dt"}},
        [("unstable", 0), ("stable", 1), ("unstable", 1.001), ("stable", 1.003)],
    ),
    "a centre": (
        {
            "species": {"x": 1, "y": 1},
            "equations": {"dx": "x*(0.3 - 0.7*y)*dt", "dy": "y*(0.1*x - 0.3)*dt"},
        },
        [("unstable", 0, 0), ("marginal", 3, 3 / 7)],
    ),
    "rates that are twelve decades apart": (
        {"species": {"x": 2, "y": 2}, "equations": {"dx": "(y - x)*dt", "dy": "1e-12*(3 - x)*dt"}},
        [("stable", 3, 3)],
    ),
    "variables at 0 and below it": (
        {
            "species": {"x": 1},
            "variables": {"u": 1, "v": 0},
            "equations": {
                "dx": "x*(2 + u + 1e9*v - x)*dt",
                "du": "-u*dt + dB",
                "dv": "(-1e-9 - v)*dt",
            },
        },
        [("unstable", 0, 0, -1e-9), ("stable", 1, 0, -1e-9)],
    ),
    "an equation for a logarithm": (
        {"species": {"b": 5}, "equations": {"dln(b)": "0.5*(ln(0.3) - ln(b))*dt + 0.6*dB"}},
        [("singular", 0), ("stable", 0.3)],
    ),
    "Stratonovich noise": (
        {
            "calculus": "stratonovich",
            "species": {"x": 0.5},
            "equations": {"dx": "x*(1 - x)*dt + x*dB"},
        },
        [("unstable", 0), ("stable", 1)],
    ),
    "an inflow in small units": (
        {"species": {"x": 1e-25}, "equations": {"dx": "(1e-24 - x)*dt"}},
        [("stable", 1e-24)],
    ),
    "a rate that only fades": (
        {"species": {"x": 1}, "equations": {"dx": "x*exp(-x)*dt"}},
        [("unstable", 0)],
    ),
}


def found_in(built):
    return equilibria(built.without_noise, point(built)[0])


@pytest.mark.parametrize("name", KNOWN)
def test_each_equilibrium_is_listed_once_with_its_stability(name):
    sections, expected = KNOWN[name]
    found = found_in(model(**sections))
    assert [equilibrium.stability for equilibrium in found] == [
        stability for stability, *_ in expected
    ]
    for result, (_, *state) in zip(found, expected, strict=True):
        assert result.state == pytest.approx(state, rel=1e-5, abs=0)


def test_the_end_of_an_epidemic_stands_for_its_continuum():
    equations = {"dS": "-2*S*I*dt", "dI": "(2*S*I - I)*dt", "dR": "I*dt"}
    found = found_in(model(species={"S": 0.99, "I": 0.01, "R": 0}, equations=equations))
    ((s, _, r),) = [
        equilibrium.state for equilibrium in found if equilibrium.state[0] and equilibrium.state[2]
    ]
    assert (s + r, s) == pytest.approx([1, 0.99 * np.exp(-2 * r)], rel=1e-4)
    assert [equilibrium.stability for equilibrium in found] == ["unstable", "marginal", "marginal"]


def random_food_web(seed, units, time):
    """Three species with Allee effects and saturating predation, with state j in units[j]."""
    random, equations = np.random.default_rng(seed), {}
    size = [f"(x{j}/{unit!r})" for j, unit in enumerate(units.tolist())]
    for j in range(3):
        r, allee, crowding = np.round(
            [random.uniform(-1, 1), random.uniform(0, 2), random.uniform(0.2, 1)], 2
        )
        rate = f"{r} + {allee}*{size[j]} - {crowding}*{size[j]}^2"
        for k in {0, 1, 2} - {j}:
            effect, handling = random.uniform(-1.5, 1), random.uniform(0, 2)
            rate += f" + ({effect:.2f})*{size[k]}/(1 + {handling:.2f}*{size[k]})"
        equations[f"dx{j}"] = f"{time!r}*x{j}*({rate})*dt + 0.1*{time**0.5!r}*x{j}*dB{j}"
    return model(
        species={f"x{j}": unit for j, unit in enumerate(units.tolist())}, equations=equations
    )


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.long) for k in range(2, 12))]
)
def test_equilibria_and_gaussians_do_not_depend_on_the_units(seed):
    random = np.random.default_rng(1000 + seed)
    units, time = 10 ** random.uniform(-9, 9, 3), float(365 ** random.uniform(-1, 1))
    plain, scaled = random_food_web(seed, np.ones(3), 1.0), random_food_web(seed, units, time)
    for find, field in ((equilibria, "without_noise"), (quasi_equilibria, "dynamics")):
        # The scaled model starts decades away too, so that the start does not reveal the units.
        far = point(scaled)[0] * 10 ** random.uniform(-6, 6, 3)
        pairs = find(getattr(plain, field), point(plain)[0]), find(getattr(scaled, field), far)
        for first, second in zip(*pairs, strict=True):
            assert second.stability == first.stability
            assert second.state / units == pytest.approx(first.state, rel=1e-8)
            assert second.eigenvalues / time == pytest.approx(first.eigenvalues, rel=1e-6)
            if first.log_covariance is not None:
                assert second.log_covariance == pytest.approx(first.log_covariance, rel=1e-6)


def test_a_gaussian_lies_within_the_conserved_total():
    built = model(species={"S": 990, "I": 10}, equations=CLOSED)
    (found,) = quasi_equilibria(built.dynamics, point(built)[0])
    s = (0.5 - np.sqrt(0.25 - 2 * 0.05**2 * 0.2)) / 0.05**2  # 0.5 s - 0.2 = (0.05 s)^2/2
    variance = (0.05 * s) ** 2 / (2 * (0.5 - 0.05**2 * s) * (1 - s))
    assert found.state == pytest.approx([1000 * s, 1000 * (1 - s)])
    assert found.log_covariance[1] == pytest.approx([-variance * (1 - s) / s, variance])


def test_the_solution_without_noise_drops_itos_correction_too():
    built = model(**KNOWN["an equation for a logarithm"][0])
    study = study_from_keys(built, {"t_end": 100, "dt": 0.01})
    assert noise_free_path(study, point(built)[0], np.array([0, study.steps]))[-1] == pytest.approx(
        0.3
    )


def test_fear_cooperation_has_its_closed_form_equilibria():
    *boundary, inside = equilibria(FEAR.dynamics, point(FEAR)[0])
    expected = [[0, 0, 0], [0.6 / 0.1, 0, 0], [0.1 / 0.5, (0.5 * 0.6 - 0.1 * 0.1) / 0.5**2, 0]]
    assert np.array([e.state for e in boundary]) == pytest.approx(np.array(expected), rel=1e-10)
    assert boundary[0].eigenvalues == pytest.approx([0.6, -0.1, -0.1])
    assert boundary[1].eigenvalues == pytest.approx([2.9, -0.1, -0.6])
    assert [e.stability for e in (*boundary, inside)] == ["unstable"] * 3 + ["stable"]
    settled = solve_noise_free(FEAR.dynamics, point(FEAR)[0], np.array([0, 2000.0]))[-1]
    assert inside.state == pytest.approx(settled, rel=1e-6)


def test_an_equilibrium_where_a_ratio_has_no_derivative_is_singular():
    built = ecoepi.load_model("ratio_dependent")
    origin = equilibria(built.dynamics, point(built)[0])[0]
    assert (list(origin.state), origin.stability) == ([0, 0, 0], "singular")


def test_a_fed_species_is_never_absent_at_an_equilibrium():
    sir = model(
        species={"S": 1, "I": 0.1}, equations={"dS": "(1 - 2*S*I - S)*dt", "dI": "(2*S*I - I)*dt"}
    )
    found = equilibria(sir.dynamics, point(sir)[0])
    assert np.array([e.state for e in found]) == pytest.approx(np.array([[1, 0], [0.5, 0.5]]))


def test_the_noise_free_solution_is_exact_for_the_logistic_equation_and_keeps_zero():
    built, t = logistic(), np.linspace(0, 20, 30)
    found = solve_noise_free(built.dynamics, point(built, x=0.1)[0], t)[:, 0]
    assert found == pytest.approx(1 / (1 + 9 * np.exp(-t / 2)), rel=1e-7)
    assert not solve_noise_free(built.dynamics, point(built, x=0)[0], 100 * t).any()


def test_the_noise_free_solution_ends_where_it_blows_up():
    built = logistic(equations={"dx": "x^2*dt"})
    found = solve_noise_free(built.dynamics, point(built)[0], np.array([0, 0.5, 2]))[:, 0]
    assert found == pytest.approx([1, 2, np.nan], nan_ok=True)
