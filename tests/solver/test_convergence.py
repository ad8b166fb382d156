import numpy as np
import pytest
from helpers import logistic, model, point, stepper

import ecoepi
from ecoepi.solver.integrate import integrate

PATHS, LEVELS, DT = range(512), np.arange(4), 1 / 32
MODELS = {
    "linear": logistic(parameters={"r": 1, "a": 2, "sigma": 0.5}),
    "nonlinear": logistic(equations={"dx": "x*(r - a*x)*dt + sigma*x*(1 + sin(3*x))*dB"}),
    "shared": model(
        species={"S": 0.6, "I": 0.4},
        equations={
            "dS": "(0.5 - 2*S*I - 0.5*S)*dt - 0.8*S*I*dB",
            "dI": "(2*S*I - I*(1 + 0.5*cos(3*t)))*dt + 0.8*S*I*dB",
        },
    ),
}
# ln x = sinh((W + t)/2): nonlinear in both drift and noise, and known exactly.
EXACT = model(
    species={"x": 1},
    definitions={"u": "log(x)", "c": "0.5*sqrt(1 + u^2)"},
    equations={"dx": "x*(c + u/8 + c^2/2)*dt + x*c*dB"},
)


def ends(built, scheme, level, scenario=None):
    walker, marks = stepper(built, scheme, DT), [32 << level]
    result = integrate(
        walker, point(built, scenario), PATHS, marks, level=level, with_brownian=True
    )
    assert not result.status.any()
    return np.log(result.values()[0, :, 0]), result.brownian[:, 0]


def assert_order(errors, expected):
    """`errors` is over (level, path). The slope's error comes from resampling the paths."""

    def slope(e):
        return -np.polyfit(LEVELS, np.log2(e.mean(axis=1)), 1)[0]

    random = np.random.default_rng(0)
    spread = np.std([slope(errors[:, random.choice(len(PATHS), len(PATHS))]) for _ in range(100)])
    assert spread < 0.05
    # The 0.1 is for the next term in the error, which is not gone at these steps.
    assert abs(slope(errors) - expected) < 4 * spread + 0.1


def errors_against(truth, built, scheme, scenario=None):
    runs = (ends(built, scheme, level, scenario)[0] for level in LEVELS)
    return np.array([np.abs(run - truth).max(axis=1) for run in runs])


@pytest.mark.parametrize("scheme", ["log_milstein", "milstein"])
@pytest.mark.parametrize("noise", MODELS)
def test_milstein_schemes_have_strong_order_one(noise, scheme):
    fine = ends(MODELS[noise], "log_milstein", 9)[0]
    assert_order(errors_against(fine, MODELS[noise], scheme), 1)


@pytest.mark.parametrize(
    ("scheme", "order"), [("log_milstein", 1), ("milstein", 1), ("taylor15", 1.5)]
)
def test_each_scheme_converges_to_an_exact_solution_with_its_order(scheme, order):
    brownian = ends(EXACT, scheme, 0)[1]
    assert_order(errors_against(np.sinh((brownian + 1) / 2), EXACT, scheme), order)


@pytest.mark.parametrize(
    ("name", "scenario"), [("leslie_gower", "prey_decline"), ("holling3", "extinction")]
)
def test_taylor15_has_strong_order_one_and_a_half(name, scenario):
    built = ecoepi.load_model(name)
    fine = ends(built, "taylor15", 8, scenario)[0]
    assert_order(errors_against(fine, built, "taylor15", scenario), 1.5)


def test_taylor15_handles_shared_noise_and_time():
    fine = ends(MODELS["shared"], "taylor15", 8)[0]
    assert_order(errors_against(fine, MODELS["shared"], "taylor15"), 1.5)


def test_milstein_is_the_papers_own_discretisation():
    built, dt = logistic(), 0.1
    walker, marks = stepper(built, "milstein", dt), range(1, 51)
    result = integrate(walker, point(built), range(5), marks, with_brownian=True)
    x = np.ones(5)
    for dW in result.brownian[..., 0].T:
        x = x + x * (0.5 - 0.5 * x) * dt + 0.3 * x * dW + 0.3**2 / 2 * x * (dW**2 - dt)
    assert result.values()[0, :, -1, 0] == pytest.approx(x, rel=1e-12)


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ({"dx": "x*y*dB1", "dy": "y*dB2"}, "dB2 moves the coefficient of dB1"),
        ({"dx": "x*abs(y - 1)*dt", "dy": "y*dB"}, "abs of a state"),
    ],
)
def test_taylor15_refuses_what_it_cannot_handle_with_the_reason(equations, reason):
    with pytest.raises(ecoepi.InputError, match=reason):
        ecoepi.simulate(model(species={"x": 1, "y": 1}, equations=equations), scheme="taylor15")
