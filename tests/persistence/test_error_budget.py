"""Each allowance is needed: one short run covers a known answer with it, and misses without it."""

import math
from functools import wraps

import numpy as np
import pytest
from helpers import judged, logistic, model, point, stepper

from ecoepi.ensemble.estimates import student
from ecoepi.persistence import community_run
from ecoepi.persistence.community_run import CommunityRun
from ecoepi.persistence.error_budget import ALLOWANCES, CHANCE
from ecoepi.persistence.graph_run import GraphRun
from ecoepi.persistence.refinement import Refinement
from ecoepi.study.study_file import study_from_keys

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


@pytest.mark.parametrize("allowance", ALLOWANCES)
def test_a_known_rate_is_missed_without_the_allowance(allowance, monkeypatch):
    sections, exact = KNOWN[allowance.__name__]
    low, high = interval_of_y(sections)
    assert low <= exact <= high
    nothing = wraps(allowance)(lambda run: np.zeros(run.value.shape))
    without = [nothing if other is allowance else other for other in ALLOWANCES]
    monkeypatch.setattr(community_run, "ALLOWANCES", without)
    low, high = interval_of_y(sections)
    assert not low <= exact <= high


@pytest.mark.parametrize("dt", [0.04, 0.08], ids=["plain", "subdivided at twice the step"])
def test_the_error_of_the_step_is_allowed_for(dt):
    """x has a gamma law, whose second moment is 0.98. A long step widens that law."""
    sections, exact = case("x^2", 0.98, {"x": 1}, equations={"dx": "x*(1 - x)*dt + 0.2*x*dB"})
    built = model(**sections)
    run = CommunityRun(stepper(built, dt=dt), 50_000, 0.2, 128)
    (record,) = run.compute(np.hstack([point(built), [[1, 0]]]))
    miss = abs(record["rate"][0] - exact)
    others = student(CHANCE, run.paths) * record["rate_se"][0]
    others += max(record["rate_below"][0], record["rate_above"][0])
    assert others < miss <= others + record["rate_step"][0]


def test_a_round_that_contradicts_the_one_before_is_widened_to_reach_it():
    study = study_from_keys(logistic(), {"t_end": T_END, "dt": DT})
    refinement = Refinement(GraphRun.of(study), study.grid[np.arange(1)])
    refinement.evidence.records["rate"][0, 1] = -1  # in place of 0.455
    refinement.another_round(np.array([[False, True]]), np.zeros((2, 1, 2, 1), bool))
    value, low, _ = (part[0, 1, 0] for part in refinement.evidence.interval("rate"))
    assert value == pytest.approx(0.455) and low < -0.99


def test_the_tails_of_a_bystander_leave_the_rates_of_others_bounded():
    built = model(
        species={"w": 0.5, "U": 0.8, "V": 0.1, "H": 0.1},
        equations={
            "dw": "w*(0.23 - 1.4*w)*dt + 0.29*w*dB",
            "dU": "(1.7*(U + V) - 2*H*U - (1 + U + V)*U)*dt",
            "dV": "(2*H*U - (1 + U + V)*V)*dt",
            "dH": "(0.18*V*(1 - H) - 0.6*H)*dt",
        },
    )
    table = judged(built, paths=8, t_end=200, dt=0.02, settle=0, step_check=0).invasions
    assert np.isfinite(table[["rate", "low", "high"]]).all(axis=None)
