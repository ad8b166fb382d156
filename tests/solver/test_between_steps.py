"""What happens between the ends of two steps."""

import math

import numpy as np
import pytest
from helpers import SCHEMES, Z, final_of, logistic, model, point, stepper
from scipy.stats import norm

import ecoepi
from ecoepi.solver.integrate import Stepper, integrate
from ecoepi.structure.forcing import fast_forcing_windows

# Each with its integral over 0 < t < 10.
CULLS = {
    "exp(-((t - when)/w)^2)/w": math.sqrt(math.pi),
    "max(0, 1 - abs(t - when)/w)/w": 1,
    "min(1, max(0, 1000*(w - abs(t - when))/w))/w": 1.999,
    "(1/(1 + exp(50*(when - t)/w)) - 1/(1 + exp(50*(when + w - t)/w)))/w": 1,
    "exp((cos(pi*(t - when)) - 1)/w^2)/w": 5 * math.sqrt(2 / math.pi),
}


def culled(cull):
    parameters = {"when": 5.0037, "w": 0.0005}
    return model(
        species={"x": 1},
        variables={"v": 0},
        parameters=parameters,
        equations={"dx": f"-x*{cull}*dt", "dv": f"{cull}*dt"},
    )


@pytest.mark.parametrize("cull", CULLS)
def test_a_cull_far_narrower_than_a_step_is_followed(cull):
    built = culled(cull)
    settings = [{"when": when, "w": w} for when in (5, 5.0037) for w in (0.02, 0.0005, 1e-6)]
    points = np.vstack([point(built, **s) for s in settings])
    x, v = integrate(stepper(built), points, range(1), [1000]).values()[:, 0, 0].T
    assert -np.log(x) == pytest.approx(CULLS[cull], rel=5e-3)
    assert v == pytest.approx(CULLS[cull], rel=5e-3)


def test_a_narrow_pulse_can_bring_in_a_species_from_zero():
    built = model(species={"x": 0}, equations={"dx": "exp(-((t - 20.0037)/0.0005)^2)*dt"})
    assert final_of(built, t_end=21) == pytest.approx(0.0005 * math.sqrt(math.pi), rel=2e-3)


def test_milstein_warns_of_a_cull_that_it_cannot_follow_and_names_a_step_that_can():
    built = culled(next(iter(CULLS)))
    with pytest.warns(ecoepi.ResultWarning, match=r"suddenly.*dt: 5e-05 or less"):
        final_of(built, t_end=10, scheme="milstein")
    v = final_of(built, t_end=10, scheme="milstein", dt=5e-5)[1]
    assert v == pytest.approx(math.sqrt(math.pi), rel=1e-6)


def test_an_oscillation_with_the_period_of_the_step_is_not_taken_for_a_constant():
    built = model(species={"x": 1}, equations={"dx": "x*cos(200*pi*t)*dt"})
    assert final_of(built, t_end=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "forcing", ["sin(2*pi*t)", "max(0, sin(t))", "exp(-(t - 50)^2)", "exp(10*t)/(1 + exp(10*t))"]
)
def test_a_gentle_forcing_needs_no_subdivision(forcing):
    built = model(species={"x": 1}, equations={"dx": f"x*{forcing}*dt"})
    assert not fast_forcing_windows(built.dynamics, point(built), 0.01, 50_000).at_points.any()


@pytest.mark.parametrize(("scheme", "dt"), [*((s, 0.01) for s in SCHEMES), ("log_milstein", 0.25)])
def test_first_passage_has_the_exact_law_of_geometric_brownian_motion(scheme, dt):
    built, paths, level, sigma = logistic(), 100_000, 0.5, 1.0
    walker = Stepper(built.dynamics, scheme, dt, level, 1)
    start = point(built, r=sigma**2 / 2, a=0, sigma=sigma)
    crossing = integrate(walker, start, range(paths), [round(1 / dt)]).crossing.ravel()
    for t in (0.5, 1.0):
        exact = 2 * norm.cdf(math.log(level) / (sigma * math.sqrt(t)))
        assert abs((crossing <= t + 1e-9).mean() - exact) < Z * math.sqrt(
            exact * (1 - exact) / paths
        )


def test_noise_crosses_a_threshold_that_switches_on_a_steeply_rising_inflow():
    """The inflow is a pulse of area 1 at t = 1, times a call option on a geometric motion."""
    pulse = "exp(-((t - 1)/0.003)^2)/(0.003*sqrt(pi))"
    equations = {"du": f"{pulse}*max(0, w - 1)*dt", "dw": "0.5*w*dB"}
    built = model(species={"u": 0, "w": 1}, equations=equations)
    result = integrate(stepper(built), point(built), range(64), [110])
    assert not result.status.any()
    for found, exact in zip(result.values(0)[0].T, (2 * norm.cdf(0.25) - 1, 1), strict=True):
        assert abs(found.mean() - exact) < Z * found.std() / math.sqrt(len(found))
