"""Each allowance is needed: one short run covers a known answer with it, and misses without it."""

import math

import numpy as np
import pytest
from helpers import model, point, stepper

from ecoepi.ensemble.estimates import student
from ecoepi.persistence.community_run import CommunityRun
from ecoepi.persistence.error_budget import ALLOWANCES, CHANCE

T_END, DT = 100, 0.01


def case(rate, exact, species=None, **sections):
    """A model in which the species y has that `rate` per capita, whose long-run mean is `exact`."""
    equations = {"dy": f"y*({rate} - y)*dt"} | sections.pop("equations")
    return {"species": {"y": 1} | (species or {}), "equations": equations} | sections, exact


KNOWN = {
    # x creeps to 1, and the linear response falls short of what that does to x^8.
    "transient": case("x^8", 1, {"x": 0.9}, equations={"dx": "1e-5*x*(1 - x)*dt"}),
    # (u, v) goes round the unit circle, less than twice in the window.
    "wander": case(
        "u^2",
        0.5,
        variables={"u": 1, "v": 0},
        equations={"du": "(u*(1 - u^2 - v^2) - v/7)*dt", "dv": "(v*(1 - u^2 - v^2) + u/7)*dt"},
    ),
    "rounding": case("1e6*(x - 1/3)", 0, {"x": 1}, equations={"dx": "x*(1 - 3*x)*dt"}),
    # x falls slowly, and would go on falling if it were rare, but it comes to rest at 0.01.
    "way_down": case(
        "0.01/(0.01 + x)",
        0.5,
        {"x": 1},
        equations={"dx": "-1e-3*x*(x - 0.01)*(x - 1e-4)/(x^2 + 1e-6)*dt"},
    ),
    # x is still far below its carrying capacity at the end of the run.
    "way_up": case("x", 1, {"x": 1e-6}, equations={"dx": "0.01*x*(1 - x)*dt"}),
    # Both die out, and the one that is far behind falls more slowly.
    "overtaking": case(
        "b/(a + b)",
        1,
        {"a": 1, "b": 1e-100},
        equations={"da": "-0.5*a*dt", "db": "-0.4*b*dt"},
    ),
    # u has the variance 1 in the end, but hardly spreads during the run.
    "variables": case("u^2", 1, variables={"u": 0}, equations={"du": "-5e-5*u*dt + 0.01*dB"}),
    # The run sees only the first days of a long year.
    "forcing": case("sin(t/1000)^2", 0.5, equations={}),
    # x has an inverse gamma law of shape 2.02 and scale 1.02, whose second moment is 51.
    "tails": case("x^2", 51, {"x": 1}, equations={"dx": "0.51*(1 - x)*dt + x*dB"}),
    # The run meets no flood. Each keeps x above 1e4 for the time ln 10, and then adds 1e4 more.
    "rare_events": case(
        "min(x, 1e4)",
        1 + 0.1 * (math.log(10) + 1),
        {"x": 1},
        equations={"dx": "(1 - x)*dt + 1e5*dN"},
        jumps={"dN": {"rate": 1e-5, "compensated": False}},
    ),
}


def interval_of_y(sections):
    built = model(**sections)
    rare = [[name == "y" for name in built.species]]
    run = CommunityRun(stepper(built, dt=DT), round(T_END / DT), 0.2, 8)
    (record,) = run.compute(np.hstack([point(built), rare]))
    both = student(CHANCE, run.paths) * record["rate_se"][0] + record["rate_step"][0]
    low, high = -both - record["rate_below"][0], both + record["rate_above"][0]
    return record["rate"][0] + low, record["rate"][0] + high


@pytest.mark.parametrize("name", ALLOWANCES)
def test_a_known_rate_is_missed_without_the_allowance(name, monkeypatch):
    sections, exact = KNOWN[name]
    low, high = interval_of_y(sections)
    print(name, exact, low, high)
    assert low <= exact <= high
    monkeypatch.setitem(ALLOWANCES, name, lambda run: np.zeros(run.value.shape))
    low, high = interval_of_y(sections)
    print(name, exact, low, high)
    assert not low <= exact <= high
