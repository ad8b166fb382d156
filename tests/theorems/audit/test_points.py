"""Where an audit looks. Nothing here is simulated."""

import re

import numpy as np
import pytest
from helpers import LOGISTIC, Z, logistic
from scipy import stats
from theorems.audit.auditing import audited, case_of, planted

import ecoepi
from ecoepi.theorems.audit.proposals import CLIMB, CORNER, EDGE, SPREAD, Seen, propose, search
from ecoepi.theorems.audit.region import engine_rows
from ecoepi.theorems.audit.step_selection import step_choices

PARAMETERS = LOGISTIC["parameters"] | {"b": 0.2, "c": -2, "z": 0}


def with_conditions(*when, **sections):
    theorems = {"t": {"when": list(when), "then": ["persistent(x)"]}}
    return logistic(**{"parameters": PARAMETERS, "theorems": theorems} | sections)


def points(case, count=200, seen=None):
    random = np.random.default_rng(1)
    seen = seen or Seen(np.zeros((0, case.region.dimensions)), np.zeros((0, 1)))
    places, kinds = propose(case.region, search(case.region, random), seen, count, random)
    return case.region.values(places), kinds, places


def test_values_vary_by_the_factor_and_keep_their_sign_and_zero_stays_with_a_warning():
    case = case_of(with_conditions(), factor=4, fixed=["a"], ranges={"b": [-1, 1]})
    values = points(case)[0]
    ends = {name: (array.min(), array.max()) for name, array in values.items()}
    assert ends == {
        "x": (0.25, 4),
        "r": (0.125, 2),
        "sigma": (0.075, 1.2),
        "a": (0.5, 0.5),
        "b": (-1, 1),
        "c": (-8, -0.5),
        "z": (0, 0),
    }
    assert "leaves z at 0" in case.box.warnings()[0]
    assert not case_of(with_conditions(), fixed=["z"]).box.warnings()


def test_a_start_that_is_a_formula_follows_it_unless_it_has_a_range():
    built = with_conditions(species={"x": "r/a"})
    values = points(case_of(built))[0]
    assert engine_rows(built, values)[:, 0] == pytest.approx(values["r"] / values["a"])
    assert points(case_of(built, ranges={"x": [7, 8]}))[0]["x"].min() >= 7


@pytest.mark.parametrize(
    "when",
    [
        ["b == 0"],
        ["b == a", "b == 0"],
        ["r*b == a^2", "sigma < r"],
        ["b*sigma == 0"],
        ["b == 0 or r == 2*a"],
        ["z == 3*r"],
        ["0.9999 < r*a/(b*sigma) < 1.0001"],
        ["r > 4.9", "a < 0.051", "b > 1.95", "sigma < 0.031", "x > 9.8"],
        ["log(r/a) > 4.5"],
        ["integral(exp(-r*u), u, 0, a) < 0.048"],
    ],
    ids=" and ".join,
)
def test_equalities_and_narrow_regions_are_met_at_many_different_points(when):
    built = with_conditions(*when, requires=["c < -1"])
    values = points(case_of(built), 60)[0]
    assert built.applies("t", values).all()
    assert (values["c"] < -1).all()
    assert len(np.unique(values["c"])) > 40


def test_each_side_of_an_or_between_equalities_gets_points():
    values = points(case_of(with_conditions("b == 0 or r == 2*a")))[0]
    assert 0.25 < (values["b"] == 0).mean() < 0.75


def test_the_spread_points_of_a_narrow_region_are_uniform_in_what_it_does_not_involve():
    case = case_of(with_conditions("r*a > 24"))
    values, kinds, _ = points(case, 500)
    assert stats.kstest(np.log10(values["b"][kinds == SPREAD] / 0.02) / 2, "uniform").pvalue > 1e-4
    # The region is a triangle in two shares. The estimate goes through five stages of a fifth.
    exact = np.log10(25 / 24) ** 2 / 8
    found = search(case.region, np.random.default_rng(2)).share
    assert abs(np.log(found / exact)) < Z * np.sqrt(5 * 4 * 10 / 2048)


def test_some_points_go_to_the_edges_and_corners_and_later_ones_climb():
    case = case_of(with_conditions("r > sigma^2/2"))
    values, kinds, places = points(case)
    margin = (values["r"] - values["sigma"] ** 2 / 2) / (values["r"] + values["sigma"] ** 2 / 2)
    assert np.quantile(margin[kinds == EDGE], 0.8) < 0.21 < np.median(margin[kinds == SPREAD])
    at_an_end = np.isin(places[:, :-1], (0, 1)).mean(axis=1)
    assert at_an_end[kinds == CORNER].mean() > 0.4
    later, kinds, _ = points(case, seen=Seen(places, np.log(values["b"] / values["a"])[:, None]))
    promise = np.log(later["b"] / later["a"])
    assert np.median(promise[kinds == CLIMB]) > np.quantile(promise[kinds == SPREAD], 0.9)


def test_the_studys_own_values_are_tried_first_if_the_theorem_applies_there():
    case = case_of(with_conditions("r > sigma^2/2"), ranges={"b": [-1, 1], "z": [0, 3]})
    first = {name: array[0] for name, array in points(case)[0].items()}
    assert first == pytest.approx(case.box.centre, rel=1e-11, abs=0)
    assert points(case_of(with_conditions("r > 1")))[0]["r"].min() > 1


def test_points_at_which_the_model_makes_no_sense_are_left_out():
    built = with_conditions(
        parameters={"r": 1, "q11": -1, "q12": 1, "first": 2, "p": 0.5, "rho": 0.5},
        regimes={"generator": [["q11", "q12"], [1, -1]], "start": "first", "values": {"a": [1, 2]}},
        jumps={"dN": {"rate": 1, "compensated": False}},
        equations={"dx": "x*(r - a*x)*dt + sqrt(1 - rho^2)*x*dB - p*x*dN"},
    )
    values = points(case_of(built))[0]
    assert (values["q11"] == -values["q12"]).all()
    assert (values["first"] == 2).all()
    assert 0.9 < values["p"].max() <= 1 + 1e-9
    assert 0.9 < values["rho"].max() <= 1


@pytest.mark.parametrize(
    ("when", "sections", "said"),
    [
        (["a > 0", "r > 100"], {}, '"r > 100" was met nowhere. .* a factor of 10000'),
        (["r > a", "b > 0", "a > 2*r"], {}, '"r > a" and "a > 2.r" were never met together'),
        (["r > 2"], {"requires": ["r < 1"]}, '"r > 2" and the requirement "r < 1" were never'),
        (["z > 0"], {}, "z stays at 0, unless you give it a range"),
        (["z > 0"], {"scenarios": {"wet": {"z": 1}}}, "It applies in the scenario wet"),
        (["x == 0"], {}, "x starts at 0 and stays there"),
    ],
)
def test_a_theorem_that_never_applies_names_what_stands_in_its_way(when, sections, said):
    outcome = audited(with_conditions(*when, **sections))["t"]
    assert (outcome.verdict, outcome.counts["tried"]) == ("never_applies", 0)
    assert re.search(said, outcome.obstacle), outcome.obstacle


def test_a_points_step_follows_its_own_rates():
    case = case_of(planted("logistic"))
    speeds = 16.0 ** np.arange(-4, 5)
    values = {"x": speeds**0, "r": speeds, "a": speeds / 2, "s": 0.15 * np.sqrt(speeds)}
    steps = step_choices(case.stepper, engine_rows(case.model, values))["dt"] * speeds
    assert len(set(steps)) == 1
    assert 0.01 < steps[0] < 0.1


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"fixed": ["rr"]}, 'Did you mean "r"'),
        ({"fixed": ["r"], "ranges": {"r": [1, 2]}}, "r has a range too"),
        ({"ranges": {"x": [-1, 2]}}, "cannot start below 0"),
        ({"factor": 1}, "audit.factor: must be greater than 1"),
        ({"point": 10}, 'Did you mean "points"'),
        ("often", "expected true, false, or keys"),
    ],
)
def test_a_bad_audit_is_refused(keys, said):
    with pytest.raises(ecoepi.InputError, match=said):
        ecoepi.simulate(with_conditions(), audit=keys)
