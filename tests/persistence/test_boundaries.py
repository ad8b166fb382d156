import numpy as np
import pytest
from helpers import logistic

import ecoepi
from ecoepi.execution.executor import compute
from ecoepi.io.zarr_files import ByPoint
from ecoepi.persistence.boundaries import find_boundaries, locate
from ecoepi.persistence.effort import most_steps
from ecoepi.persistence.invasion import invasion_request
from ecoepi.study.study_file import study_from_keys


def boundaries(model, **keys):
    """The table, and the path-steps that its bisection cost."""
    keys, spent = {"paths": 64, "keep_paths": 0} | keys, []
    study = study_from_keys(model, keys)
    summary = ecoepi.summarize(ecoepi.simulate(model, **keys))

    def records(requests):
        spent.extend(request.cost for request in requests)
        return compute(requests)

    flat = ByPoint(summary, study.grid.names)
    return find_boundaries(study, flat, records), sum(spent)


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
    table, _ = boundaries(ecoepi.load_model(name), **keys)
    (row,) = table[table["species"] == species].to_dict("records")
    assert row[axis] == pytest.approx(truth, rel=0.01)
    # The interval is a 95% one, so it is doubled. Y_S's reference has four digits, and Y_I's
    # was simulated, with a standard error of 1e-4.
    half, rounding = (row["high"] - row["low"]) / 2, {"Y_S": 5e-5, "Y_I": 4e-4}.get(case, 0)
    assert row["low"] - half - rounding <= truth <= row["high"] + half + rounding
    assert half < 0.02 * truth


def test_refining_four_times_gives_a_sixteenth_of_the_edge_for_under_a_tenth_of_the_cost():
    built = ecoepi.load_model("holling3")
    sweep = {
        "sigma11": {"from": 0, "to": 0.1, "num": 3},
        "beta": {"from": 0.15, "to": 0.27, "num": 4},
    }
    keys = {"sweep": sweep, "t_end": 400, "dt": 0.05, "paths": 16}
    table, spent = boundaries(built, refine=4, **keys)
    assert list(table["species"]) == ["Y_S"] * 3
    # The rate jumps, so its interval is the last edge, and a little more for sampling error.
    assert (table["high"] - table["low"]).values == pytest.approx(0.04 / 16, rel=0.1)
    study = study_from_keys(built, keys)
    one_point = invasion_request(study, np.zeros((1, 1))).cost + most_steps(study, runs=8)[0]
    assert spent + 3 * 4 * one_point < (2 * 16 + 1) * (3 * 16 + 1) * one_point / 10


def test_axes_may_be_unsorted_or_logarithmic():
    for axis in ([1.4, 0.2, 0.9, 0.6, 1.2], {"from": 0.1, "to": 3, "num": 9, "log": True}):
        (row,) = boundaries(logistic(), sweep={"sigma": axis}, t_end=10, paths=2)[0].to_dict(
            "records"
        )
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
