import numpy as np
import pytest
from helpers import judged, logistic, model

import ecoepi
from ecoepi.persistence.interpolation import locate


def boundaries(model, **keys):
    return judged(model, **{"paths": 64, "step_check": 0} | keys).boundaries


RPS_NUMERATOR = 0.5 * (0.6 - 0.00125) - 0.1 * 0.10125
CASES = {
    "Rps = 1": (
        "fear_cooperation",
        None,
        "y",
        "m",
        0.05,
        0.25,
        0.12 * RPS_NUMERATOR / 0.25 - 0.00125,
    ),
    "Rps = 0": (
        "fear_cooperation",
        "disease_free",
        "I",
        "beta",
        0.4,
        0.8,
        0.35 * 0.25125 / 0.14875,
    ),
    "R0s = 1": ("ratio_dependent", "endemic", "I", "b", 0.005, 0.02, 0.1 * 0.105 / (9 * 0.095)),
    "sigma2": ("leslie_gower", "predator_decline", "S", "sigma2", 0.4, 0.9, 0.4**0.5),
    "Y_I": ("holling3", None, "Y_I", "beta", 0.05, 0.16, 0.1048),
    "Y_S": ("holling3", None, "Y_S", "beta", 0.15, 0.25, 0.2069),
}


@pytest.mark.parametrize("case", CASES)
def test_a_known_boundary_is_found_within_one_percent_and_its_interval(case):
    name, scenario, species, axis, start, stop, truth = CASES[case]
    sweep = {axis: {"from": start, "to": stop, "num": 6}}
    keys = {"scenario": scenario, "sweep": sweep, "t_end": 1500, "dt": 0.02, "refine": 4}
    table = boundaries(ecoepi.load_model(name), **keys)
    (row,) = table[table["species"] == species].to_dict("records")
    assert row[axis] == pytest.approx(truth, rel=0.01)
    # The interval is a 95% one, so it is doubled. Y_S's reference has four digits, and Y_I's
    # was simulated, with a standard error of 1e-4.
    half, rounding = (row["high"] - row["low"]) / 2, {"Y_S": 5e-5, "Y_I": 4e-4}.get(case, 0)
    assert row["low"] - half - rounding <= truth <= row["high"] + half + rounding
    assert half < 0.02 * truth


def test_refining_four_times_gives_a_sixteenth_of_the_edge():
    built = ecoepi.load_model("holling3")
    sweep = {
        "sigma11": {"from": 0, "to": 0.1, "num": 3},
        "beta": {"from": 0.15, "to": 0.27, "num": 4},
    }
    keys = {"sweep": sweep, "t_end": 400, "dt": 0.05, "paths": 16}
    table = boundaries(built, refine=4, **keys)
    assert list(table["species"]) == ["Y_S"] * 3
    # The rate jumps, so its interval is the last edge, and a little more for sampling error.
    assert (table["high"] - table["low"]).values == pytest.approx(0.04 / 16, rel=0.1)


def assert_every_change_of_fate_is_listed(results, axis):
    fates, table = results.summary["fate"], results.boundaries.query("changes_fate")
    changes = 0
    for fate in fates.transpose("species", axis):
        decided = fate[fate != "undecided"]
        for i in np.flatnonzero(decided.values[1:] != decided.values[:-1]):
            assert table[axis].between(*decided[axis].values[i : i + 2]).any()
            changes += 1
    assert changes


def test_a_boundary_names_its_community_and_says_whether_it_changes_a_fate():
    built = model(
        species={"x": 0.5, "y": 0.5},
        parameters={"m": 0.5},
        equations={"dx": "x*(1 - x - y)*dt + 0.1*x*dB", "dy": "y*(x - m - y)*dt"},
    )
    results = judged(built, sweep={"m": [0.6, 0.8, 1.2, 1.4]}, paths=8, t_end=300)
    (row,) = results.boundaries.to_dict("records")
    assert (row["species"], row["community"], row["changes_fate"]) == ("y", "x", True)
    assert row["low"] <= 0.995 <= row["high"]
    assert_every_change_of_fate_is_listed(results, "m")


def test_a_sign_change_in_a_doomed_community_changes_no_fate():
    table = boundaries(
        "holling3",
        sweep={"sigma11": [0.1, 0.2, 0.3, 0.9, 1.1]},
        t_end=400,
        paths=8,
        set={"beta": 0.24},
    )
    assert set(table[table["changes_fate"]]["species"]) == {"X"}
    assert list(table.query("species == 'Y_I'")["changes_fate"]) == [False]


def test_a_fate_that_changes_with_no_rate_has_a_boundary_without_a_species():
    """An Allee effect lets x hold on only while k < 1, where its two equilibria meet."""
    built = logistic(parameters={"k": 0.5}, equations={"dx": "x*(2*x - x^2 - k)*dt + 0.001*x*dB"})
    results = judged(built, sweep={"k": [0.5, 0.8, 1.3, 1.6]}, paths=8, t_end=300, refine=3)
    (row,) = results.boundaries.to_dict("records")
    assert row["species"] != row["species"] and row["community"] == "none"
    assert row["low"] <= 1 <= row["high"] <= row["low"] + 0.5 / 8 + 1e-9
    assert_every_change_of_fate_is_listed(results, "k")


def test_axes_may_be_unsorted_or_logarithmic():
    for axis in ([1.4, 0.2, 0.9, 0.6, 1.2], {"from": 0.1, "to": 3, "num": 9, "log": True}):
        (row,) = boundaries(logistic(), sweep={"sigma": axis}, t_end=10, paths=2).to_dict("records")
        assert row["low"] <= 1 <= row["high"]
        assert row["sigma"] == pytest.approx(1, rel=0.01)


def test_a_jump_is_known_only_to_its_edge():
    x, y = np.arange(4.0), np.array([1, 1, -0.1, -0.1])
    assert locate(x, y, np.zeros(4), 1) == pytest.approx((1.5, 1, 2))


def test_the_interval_reaches_as_far_as_the_sign_is_uncertain():
    x = np.arange(10.0)
    assert locate(x, 4.5 - x, np.full(10, 2.0), 4) == pytest.approx((4.5, 2.5, 6.5))


@pytest.mark.parametrize("zero", [0.5, 0.7, 0.95])
def test_a_smooth_rate_on_a_coarse_log_axis_gets_less_than_the_whole_edge(zero):
    x = np.log([0.2, 0.45, 1, 2.2])
    best, low, high = locate(x, zero - np.exp(x), np.zeros(4), 1)
    assert low <= np.log(zero) <= high and low <= best <= high
    assert high - low < 0.9 * (x[2] - x[1])
