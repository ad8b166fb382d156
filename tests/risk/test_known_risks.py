"""Risks against exact answers, and against plain paths where there are none."""

import math

import numpy as np
import pytest
from helpers import Z, model, point
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

from ecoepi.risk import lifetime
from ecoepi.risk.answers import Answer, Caveat
from ecoepi.risk.risk_run import ZERO, RiskRun
from ecoepi.solver.integrate import Stepper, integrate

JUMP = {"compensated": False}


def risk(sections, threshold, t_end=100, species=0, dt=0.01, seed=1, precision=0.25, **values):
    made = model(**sections)
    solver = Stepper(made.dynamics, "log_milstein", dt, threshold, seed)
    run = RiskRun(solver, round(t_end / dt), species, precision, 1e-15)
    return run.compute(point(made, **values), range(1))[0, 0]


def alone(equation, start=1.0, **sections):
    return {"species": {"x": start}, "equations": {"dx": equation}, **sections}


def assert_agrees(estimate, exact, precision=0.25):
    """Its interval is as narrow as was asked, and would hold the truth at Z standard errors."""
    value, low, high = estimate
    assert high - low <= 2.4 * precision * value
    assert abs(math.log(value / exact)) <= math.log(high / low) / 2 * Z / 1.96


def mean_time(growth, sigma, start, threshold, highest):
    """Of dx = x growth(x) dt + sigma x dB, by the scale and speed densities of ln x."""
    z = np.linspace(math.log(threshold), math.log(highest), 200_001)
    potential = 2 / sigma**2 * cumulative_trapezoid(growth(np.exp(z)) - sigma**2 / 2, z, initial=0)
    above = np.logaddexp.accumulate(potential[::-1])[::-1] + math.log(z[1] - z[0])
    slope = 2 / sigma**2 * (np.exp(above - potential) - (z[1] - z[0]) / 2)
    return np.interp(math.log(start), z, cumulative_trapezoid(slope, z, initial=0))


def passage(height, drift, sigma, t):
    """The chance that a Brownian motion with drift falls by `height` within t."""
    spread = sigma * math.sqrt(t)
    mirrored = math.exp(-2 * drift * height / sigma**2) * ndtr((drift * t - height) / spread)
    return ndtr((-drift * t - height) / spread) + mirrored


GEOMETRIC = alone("r*x*dt + 0.2*x*dB", parameters={"r": 0.1})
LOGISTIC = alone("x*(1 - x/100)*dt + 0.5*x*dB", 100)
ALLEE = alone("x*(1 - x)*(x/0.3 - 1)*dt + 0.2*x*dB")


def test_a_growing_species_may_die_early_and_has_an_infinite_mean_time():
    found = risk(GEOMETRIC, 1, t_end=50, x=200)
    assert_agrees(found["chance"], passage(math.log(200), 0.08, 0.2, 50))
    assert found["by_splitting"]
    assert list(found["mean_time"]) == [math.inf] * 3


def test_one_unlucky_walker_does_not_overrule_rounds_that_agree():
    """With seed 1, the exploration sees the death of a heavy walker."""
    logistic = alone("x*(1 - x/10)*dt + 0.5*x*dB", 10)
    exact = mean_time(lambda x: 1 - x / 10, 0.5, 10, 1, 200)
    for seed in range(8):
        assert_agrees(risk(logistic, 1, seed=seed)["mean_time"], exact)


def test_a_steady_decline_needs_only_plain_paths_though_it_outlasts_the_run():
    found = risk(GEOMETRIC, 1e-6, t_end=700, dt=0.04, r=0.01)
    assert_agrees(found["mean_time"], math.log(1e6) / 0.01)
    assert_agrees(found["chance"], passage(math.log(1e6), -0.01, 0.2, 700))
    assert not found["by_splitting"]
    exact = [1 - passage(math.log(1e6), -0.01, 0.2, t) for t in found["times"]]
    _, low, high = found["survival"].T
    assert (np.abs(exact - (low + high) / 2) <= (high - low) / 2 * Z / 1.96).all()


def test_paths_that_wander_without_rising_are_not_taken_to_escape(monkeypatch):
    monkeypatch.setattr(lifetime, "MOST_FOR_PLAIN", 2e7)
    monkeypatch.setattr(lifetime.Assessment, "chance", Answer(ZERO))
    value, low, high = risk(GEOMETRIC, 0.01, dt=0.04, r=0.0199)["mean_time"]
    assert math.isnan(value)
    assert low < math.log(100) / 0.0001 < high


def test_a_settled_hazard_gives_the_mean_time_and_an_exponential_survival_curve():
    found, exact = risk(LOGISTIC, 1), mean_time(lambda x: 1 - x / 100, 0.5, 100, 1, 1000)
    assert_agrees(found["mean_time"], exact)
    for time, survival in zip(found["times"][8::5], found["survival"][8::5], strict=True):
        assert_agrees(-np.log(survival[[0, 2, 1]]), time / exact)


@pytest.mark.parametrize("start", [1, 0.3, 0.15], ids=["above", "on", "below"])
def test_an_allee_barrier_far_above_the_threshold_from_a_start(start):
    """From below, hardly one path in 10,000 gets over it, and yet those decide the mean."""
    exact = mean_time(lambda x: (1 - x) * (x / 0.3 - 1), 0.2, start, 1e-4, 3)
    assert_agrees(risk(ALLEE, 1e-4, precision=0.4, x=start)["mean_time"], exact, 0.4)


def test_a_dying_competitor_leaves_the_mean_time_of_the_species_alone():
    equations = {"dx": "x*(1 - x - y/2)*dt + 0.4*x*dB1", "dy": "y*(0.5 - x - y)*dt + 0.1*y*dB2"}
    found = risk({"species": {"x": 1, "y": 1}, "equations": equations}, 0.1, t_end=20)
    assert_agrees(found["mean_time"], mean_time(lambda x: 1 - x, 0.4, 1, 0.1, 9))


def test_a_catastrophe_that_no_walker_would_meet_is_counted():
    jumps = {"dN": {"rate": 1e-9, **JUMP}}
    found = risk(alone("x*(1 - x)*dt + 0.1*x*dB - x*dN", jumps=jumps), 1e-3)
    np.testing.assert_allclose([found["chance"][0], found["mean_time"][0]], [1e-7, 1e9], rtol=0.02)


def test_a_regime_that_no_walker_would_meet_is_counted():
    """The bad regime kills within 7 time units, and lasts 1,000 on average."""
    regimes = {"generator": [[-1e-8, 1e-8], [1e-3, -1e-3]], "values": {"r": [1, -1]}}
    found = risk(alone("x*(r - x)*dt + 0.1*x*dB", regimes=regimes), 1e-3)
    assert_agrees(found["mean_time"], 1.006e8)


def test_a_risk_below_the_smallest_is_only_bounded():
    found = risk(LOGISTIC, 1e-6)
    assert list(found["chance"]) == pytest.approx([0, 0, 1e-15], abs=1e-20)
    np.testing.assert_allclose(found["mean_time"], [math.nan, 1e17, math.inf])
    assert list(found["caveats"]) == [Caveat.NEGLIGIBLE] * 2


def test_without_noise_a_species_that_settles_never_dies():
    found = risk(GEOMETRIC | {"equations": {"dx": "x*(r - x)*dt"}}, 1e-3)
    assert (list(found["chance"]), found["mean_time"][0]) == ([0, 0, 0], math.inf)


def test_a_species_that_dies_within_a_few_steps_has_its_mean_time():
    found = risk(alone("-50*x*dt + x*dB", 2e-6), 1e-6, t_end=1, dt=0.0005)
    assert found["mean_time"][0] == pytest.approx(math.log(2) / 50.5, 0.1)


def test_a_step_that_biases_the_tail_is_corrected_for_or_halved():
    """ln x is an Ornstein-Uhlenbeck process, whose variance this step makes 10% too large."""
    gompertz = alone("-x*log(x)*dt + 0.25*x*dB")
    exact = mean_time(lambda x: -np.log(x), 0.25, 1, 0.35, 9)
    assert_agrees(risk(gompertz, 0.35, dt=0.2)["mean_time"], exact)


def test_a_step_that_splitting_cannot_keep_up_with_is_halved():
    exact = mean_time(lambda x: 1 - x / 100, 0.5, 100, 1, 1000)
    assert_agrees(risk(LOGISTIC, 1, dt=0.5)["mean_time"], exact)


def test_one_rare_leap_that_splitting_cannot_find_gives_bounds_that_hold():
    """A jump leaves a uniform share, so one in 1e7 crosses the threshold from the equilibrium."""
    jumps = {"dN": {"rate": 0.01, "marks": {"m": "uniform(0, 1)"}, **JUMP}}
    found = risk(alone("5*x*(1 - x)*dt + 0.1*x*dB - m*x*dN", jumps=jumps), 1e-7)
    assert found["chance"][1] < 1.2e-7 and found["chance"][2] > 1e-7
    assert found["mean_time"][1] < 1e9 and found["mean_time"][2] > 0.8e9


def test_a_deadly_mark_that_is_too_rare_to_be_drawn_is_not_taken_for_no_risk():
    jumps = {"dN": {"rate": 0.5, "marks": {"m": "choice(0.1, 1, 1, 1e-10)"}, **JUMP}}
    found = risk(alone("x*(1 - x)*dt + 0.1*x*dB - m*x*dN", jumps=jumps), 1e-3)
    assert 5e-9 < found["chance"][2] < 5e-8
    assert list(found["caveats"]) == [Caveat.LEAPS] * 2


@pytest.mark.long
def test_whole_births_and_deaths_have_the_exact_mean_time_of_their_chain():
    jumps = {"dA": {"rate": "2*x", **JUMP}, "dD": {"rate": "x + x*x/50", **JUMP}}
    down = [0.0]  # the mean time from n to n - 1
    for n in range(300, 0, -1):
        down.append((1 + 2 * n * down[-1]) / (n + n * n / 50))
    assert_agrees(risk(alone("dA - dD", 50, jumps=jumps), 0.5)["mean_time"], sum(down[-50:]))


@pytest.mark.long
def test_prey_last_as_long_as_they_would_alone_if_the_predators_go_first():
    prey = "x*(1 - x/60{})*dt + sqrt(2*x)*dB1"
    equations = {"dx": prey.format(" - y/36"), "dy": "y*(x/40 - 0.5 - y/24)*dt + sqrt(y)*dB2"}
    found = risk({"species": {"x": 40, "y": 12}, "equations": equations}, 1e-6, precision=0.4)
    x = np.linspace(1e-6, 300, 300_001)
    scale = np.exp(-(x - x * x / 120))
    above = cumulative_trapezoid((1 / (x * scale))[::-1], -x[::-1], initial=0)[::-1]
    exact = np.interp(60, x, cumulative_trapezoid(scale * above, x, initial=0))
    _, low, high = found["mean_time"]
    assert exact / 10 < low < 1.5 * exact and exact / 1.5 < high < 10 * exact


@pytest.mark.long
def test_the_interval_of_a_chance_near_1e_9_covers_the_truth():
    seeds = range(100)
    exact = passage(math.log(110), 0.08, 0.2, 50)
    found = np.array(
        [risk(GEOMETRIC, 1, 50, dt=0.04, seed=seed, x=110)["chance"] for seed in seeds]
    )
    covered = ((found[:, 1] <= exact) & (exact <= found[:, 2])).sum()
    print(f"{covered} of {len(seeds)} intervals cover {exact:.3g}")
    assert covered >= 0.88 * len(seeds)
    assert abs(found[:, 0].mean() - exact) < Z * found[:, 0].std() / len(seeds) ** 0.5


LINKS = {
    "dx": "x*(1 - x - y)*dt + 0.2*x*dB1",
    "dy": "y*(x - 0.2 - z - 0.3*y)*dt + 0.2*y*dB2",
    "dz": "z*(y - 0.1 - 0.5*z)*dt + 0.2*z*dB3",
}
SIX = {
    "dS": "(S*(1 + u - S) - 2*S*I - S*y/2)*dt + 0.15*S*dB1",
    "dE": "(2*S*I - 2*E)*dt + 0.2*E*dB2",
    "dI": "(1.8*E - 0.6*I - I*y/2)*dt + 0.2*I*dB3",
    "dy": "y*(0.3 + S/2 + I/2 - y - z)*dt + 0.2*y*dB4",
    "dz": "z*(0.2 + y/2 - z)*dt + 0.2*z*dB5",
    "du": "-u*dt + 0.3*dB6",
}
EVERYTHING = {
    "species": {"x": 0.8, "y": 0.4, "z": 0.5},
    "jumps": {"dN": {"rate": "0.1*z", "marks": {"m": "uniform(0, 0.5)"}, **JUMP}},
    "regimes": {"generator": [[-0.3, 0.3], [1, -1]], "values": {"d": [0.2, 0.6]}},
    "equations": {
        "dx": "x*(1 + 0.5*sin(2*t) - x(t - 0.5) - y/2)*dt + 0.2*x*dB1",
        "dy": "y*(x - d - y)*dt + 0.2*y*dB2 - m*y*dN",
        "dz": "z*(0.2 + y - z)*dt + 0.2*z*dB3",
    },
}
AGAINST_PLAIN = {
    "a food chain": ({"species": {"x": 0.7, "y": 0.25, "z": 0.35}, "equations": LINKS}, 2, 0.054),
    "six states": (
        {
            "species": {"S": 0.4, "E": 0.1, "I": 0.2, "y": 0.3, "z": 0.3},
            "variables": {"u": 0},
            "equations": SIX,
        },
        2,
        0.0095,
    ),
    "seasons, jumps, regimes and a delay": (EVERYTHING, 1, 0.046),
}


@pytest.mark.long
@pytest.mark.parametrize("name", AGAINST_PLAIN)
def test_splitting_agrees_with_a_million_plain_paths(name):
    sections, species, threshold = AGAINST_PLAIN[name]
    made, paths, dt, t_end = model(**sections), 10**6, 0.02, 20
    solver = Stepper(made.dynamics, "log_milstein", dt, threshold, 2)
    parts = (range(first, first + 50_000) for first in range(0, paths, 50_000))
    runs = (integrate(solver, point(made), part, [round(t_end / dt)]) for part in parts)
    deaths = sum(np.isfinite(run.crossing[..., species]).sum() for run in runs)
    found = risk(sections, threshold, t_end, species, dt)
    value, low, high = found["chance"]
    print(f"{name}: {deaths} of {paths} plain paths; {value:.3g} ({low:.3g} to {high:.3g})")
    assert found["by_splitting"] and 30 < deaths < 500
    error = math.hypot(math.log(high / low) / 2 / 1.96, deaths**-0.5)
    assert abs(math.log(value * paths / deaths)) < Z * error
