"""Each point's step is chosen, or the given one is checked."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import Z, logistic, model

import ecoepi
from ecoepi.study import suitability

# ln x has no mean drift, so the mean of x is r/(1 + ln 10).
CATASTROPHES = model(
    species={"x": 1},
    parameters={"r": 1},
    jumps={"dN": {"rate": "x", "compensated": False}},
    equations={"dx": "x*(r - x)*dt - 0.9*x*dN"},
)
KEYS = {"t_end": 60, "paths": 64, "invasion": False}


def summary_of(built, **keys):
    return ecoepi.summarize(ecoepi.simulate(built, **keys))


def test_each_point_gets_a_step_at_which_its_mean_is_right():
    summary = summary_of(CATASTROPHES, sweep={"r": [1, 24]}, **KEYS).sel(species="x")
    exact = summary["r"] / (1 + np.log(10))
    assert (
        abs(summary["time_average"] - exact) < Z * summary["time_average_se"] + 0.01 * exact
    ).all()
    assert summary["dt"][1] < summary["dt"][0] == 0.01


def test_a_chosen_step_does_not_depend_on_the_grid_and_can_be_given_as_dt():
    grid = ecoepi.simulate(CATASTROPHES, sweep={"r": [24, 1, 12]}, **KEYS).sel(r=12)
    alone = ecoepi.simulate(CATASTROPHES, sweep={"r": [12]}, **KEYS).sel(r=12)
    xr.testing.assert_equal(grid, alone)
    given = ecoepi.simulate(CATASTROPHES, set={"r": 12}, dt=float(grid["dt"]), **KEYS)
    assert (given["final"] == grid["final"]).all()
    assert (grid["trajectory"][:, -1] == grid["final"][: grid.sizes["sample"]].values).all()


def test_a_bias_that_shows_only_in_the_spread_is_removed():
    """The deviation of ln N is 0.084, by Küchler and Mensch's formula for the linear equation."""
    built = model(species={"N": 1}, equations={"dN": "N*(20 - N(t - 0.075))*dt + 0.1*N*dB"})
    logs = np.log(ecoepi.simulate(built, t_end=40, paths=256, invasion=False)["final"])
    assert logs.std() == pytest.approx(0.084, rel=Z / np.sqrt(2 * 256))


def test_a_neutral_cycle_keeps_its_size():
    cycle = model(
        species={"x": 1.2, "y": 1}, equations={"dx": "x*(1 - y)*dt", "dy": "y*(x - 1)*dt"}
    )
    end = ecoepi.simulate(cycle, paths=1, t_end=200, invasion=False)["final"].values
    assert (end - 1 - np.log(end)).sum() == pytest.approx(0.2 - np.log(1.2), rel=0.1)
    with pytest.warns(ecoepi.ResultWarning, match="step dominates"):
        ecoepi.simulate(cycle, paths=1, t_end=200, dt=0.01, invasion=False)


def test_a_cycle_with_a_long_delay_gets_a_step_although_its_phase_never_converges():
    built = model(species={"x": 0.5}, equations={"dx": "0.5*x*(1 - x(t - 4))*dt"})
    summary = summary_of(built, paths=2, invasion=False)
    assert summary["time_average"].item() == pytest.approx(1, abs=0.02)


def test_where_no_affordable_step_will_do_that_point_alone_is_withheld(monkeypatch):
    monkeypatch.setattr(suitability, "AFFORDABLE_STEPS", 0)
    with pytest.warns(ecoepi.ResultWarning, match="no affordable step"):
        summary = summary_of(CATASTROPHES, sweep={"r": [1, 48]}, **KEYS | {"t_end": 20})
    kept, withheld = (summary.sel(species="x", r=r) for r in (1, 48))
    assert np.isfinite(kept["time_average"])
    names = ("time_average", "final_q50", "extinction_probability", "invasion_rate")
    assert np.isnan([withheld[name] for name in names]).all()
    assert (withheld["fate"], withheld["reason"]) == (
        "undecided",
        "no affordable step makes the bias small enough",
    )


def test_a_given_step_is_checked_at_every_point_and_the_step_that_is_advised_passes():
    keys = KEYS | {"sweep": {"r": [-1, 0.5, 24, 1, 2]}}
    with pytest.warns(ecoepi.ResultWarning, match="step dominates the error at r = 24") as caught:
        results = ecoepi.analyse(CATASTROPHES, dt=0.01, **keys)
    table = results.step_check
    assert set(table["r"]) == {-1, 0.5, 24, 1, 2}
    assert set(table.dropna(subset="dt_to_use")["r"]) == {24}
    assert (results.summary["dt"] == 0.01).all()
    advised = float(re.search(r"Use dt: (\S+)\.$", str(caught[-1].message))[1])
    ecoepi.simulate(CATASTROPHES, dt=advised, **keys)
    ecoepi.simulate(CATASTROPHES, dt=0.01, step_check=0, **keys)


def test_the_step_that_is_advised_is_never_one_that_a_delay_forbids():
    built = model(
        species={"x": 1, "y": 1}, equations={"dx": "40*x*dt", "dy": "(1 - y(t - 400))*dt"}
    )
    keys = {"t_end": 2, "paths": 1, "scheme": "milstein", "invasion": False}
    with pytest.warns(ecoepi.ResultWarning, match="Use dt: 0.01"):
        ecoepi.simulate(built, dt=0.02, **keys)


def test_a_fast_model_gets_plain_steps_however_long_the_run():
    summary = summary_of(logistic(), t_end=20_000, paths=16, invasion=False)
    assert summary["dt"] < suitability.longest_step(20_000)
    assert summary["subdivided_steps"] < 0.05
