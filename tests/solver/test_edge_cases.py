import numpy as np
import pytest
from helpers import SCHEMES, Z, logistic, model, point, starts_below_threshold, stepper, summary_of
from scipy.integrate import solve_ivp

import ecoepi
from ecoepi.solver.integrate import integrate


def test_without_noise_every_path_is_the_ordinary_solution():
    ensemble = ecoepi.simulate(logistic(), set={"sigma": 0, "x": 0.1}, paths=3, t_end=5, dt=1e-4)
    assert ensemble["final"].values == pytest.approx(1 / (1 + 9 * np.exp(-2.5)), rel=1e-4)
    assert ecoepi.summarize(ensemble)["time_average_se"].item() < 1e-15


def test_a_species_at_zero_stays_there_and_leaves_the_others_alone():
    keys = {"paths": 8, "t_end": 50, "invasion": False}
    ensemble = ecoepi.simulate("holling3", set={"Y_S": 0, "Y_I": 0}, **keys)
    predators = ensemble.sel(species=["Y_S", "Y_I"])
    for name in ("final", "time_average", "extinction_time", "trajectory"):
        assert (predators[name] == 0).all()
    assert predators["growth_rate"].isnull().all()
    unharmed = ecoepi.simulate("holling3", set={"c": 0, "n": 0, "sigma22": 0, "sigma32": 0}, **keys)
    assert np.array_equal(*(e["final"].sel(species="X") for e in (ensemble, unharmed)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("start", [0, 1e-300, 1e-9])
@starts_below_threshold
def test_a_chain_of_species_fed_from_nothing_follows_the_true_solution(scheme, start):
    chain = model(
        species={"a": 1, "b": start, "c": start},
        equations={"da": "-a*dt", "db": "(a - b)*dt", "dc": "(b - c)*dt"},
    )
    ensemble = ecoepi.simulate(chain, paths=1, t_end=2, dt=0.001, scheme=scheme, invasion=False)
    assert ensemble["final"].values[0] == pytest.approx(np.exp(-2) * np.array([1, 2, 2]), rel=5e-3)
    assert np.isnan(ensemble["extinction_time"].values[0, 1:]).all() == (start == 0)


def test_an_inflow_that_starts_late_wakes_a_species_far_below_float64():
    late = model(species={"x": 1}, equations={"dx": "(max(0, t - 1000) - 2*x)*dt"})
    final = ecoepi.simulate(late, paths=1, t_end=1010, invasion=False)["final"].item()
    assert final == pytest.approx(10 / 2 - 1 / 4, rel=1e-3)


def test_a_step_that_is_too_large_is_subdivided_along_the_same_brownian_path():
    built = logistic()
    start, walker = point(built, x=1e5, sigma=1), stepper(built, dt=0.02)
    coarse = integrate(walker, start, range(64), [50], with_brownian=True)
    fine = integrate(walker, start, range(64), [50 << 8], level=8)
    assert coarse.subdivided.all()
    error = np.log(coarse.values() / fine.values())
    assert np.abs(error).max() < 0.1 < np.log(fine.values()).std() / 4


def test_a_paths_numbers_do_not_depend_on_what_shares_its_block():
    built = ecoepi.load_model("leslie_gower")
    settings = [{}, {"S": 0}, {"x": 1e6}, {"sigma1": 5}, {"a2": -30}, {"b1": -1}, {"x": 0, "I": 0}]
    points, walker = np.vstack([point(built, **s) for s in settings]), stepper(built, dt=0.05)
    together = integrate(walker, points, range(3), [0, 100, 777])
    assert together.status.any() and together.subdivided.any()
    for n in range(len(points)):
        alone = integrate(walker, points[[n]], range(19), [0, 100, 777])
        for name in ("mantissa", "exponent", "integral", "drift", "crossing", "status"):
            assert np.array_equal(
                getattr(together, name)[n], getattr(alone, name)[0, :3], equal_nan=True
            )


def test_a_stiff_variable_is_subdivided():
    stiff = model(
        species={"x": 1}, variables={"v": 1}, equations={"dx": "0*dt", "dv": "-300*(v - cos(t))*dt"}
    )
    final = ecoepi.simulate(stiff, paths=1, t_end=2, invasion=False)["final"].sel(species="v")
    truth = solve_ivp(lambda t, v: -300 * (v - np.cos(t)), (0, 2), [1], "Radau", rtol=1e-9).y[0, -1]
    assert final.item() == pytest.approx(truth, abs=2e-3)


def test_paths_that_blow_up_fail_and_are_neither_averaged_nor_extinct():
    explosive = logistic(equations={"dx": "x*(x - 1)*dt + sigma*x*dB"})
    with pytest.warns(ecoepi.ResultWarning, match="paths failed"):
        ensemble = ecoepi.simulate(explosive, paths=64, t_end=60)
    summary, failed = ecoepi.summarize(ensemble), ensemble["status"] != 0
    assert 0 < summary["failed_paths"] == failed.sum() < 64
    assert ensemble["extinction_time"][failed].isnull().all()
    assert summary["extinction_probability_low"] < 1 - failed.mean()
    assert np.isnan([summary["extinction_probability"], summary["time_average"]]).all()
    assert summary["fate"].item() == "undecided"


def test_milstein_marks_a_path_that_it_drives_negative():
    with pytest.warns(ecoepi.ResultWarning, match="went negative"):
        summary = summary_of(logistic(), set={"x": 1e5}, paths=8, t_end=1, scheme="milstein")
    assert summary["failed_paths"] == 8
    assert summary["extinction_probability"].isnull().all()


def test_extinction_is_checked_at_every_step_and_the_path_runs_on():
    keys = {"paths": 40, "keep_paths": 40, "t_end": 20, "time_points": 2001, "invasion": False}
    ensemble = ecoepi.simulate(logistic(), set={"sigma": 0.8}, extinction_threshold=0.1, **keys)
    below = ensemble["trajectory"].squeeze() < 0.1
    seen = ensemble["time"][below.argmax("time")].where(below.any("time"))
    # A path can also cross between two steps, and so be counted earlier.
    earlier = (seen.values - ensemble["extinction_time"].values.ravel())[below.any("time")]
    assert (earlier > -1e-9).all() and (earlier < 1e-9).any()
    assert (below.any("time") & ~below[:, -1]).any()
    after = ensemble["trajectory"].sel(time=slice(4.005, None)).mean("time")
    assert np.allclose(ensemble["time_average"], after, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["log_milstein", "milstein"])
@pytest.mark.parametrize("fall", [0.01, 0.199, 0.201, 0.45])
def test_a_fall_from_any_height_crosses_the_threshold_at_the_right_step(scheme, fall):
    built = logistic()
    starts = np.vstack(
        [point(built, x=x, r=-fall, a=0, sigma=0) for x in np.geomspace(1e-5, 9, 99)]
    )
    result = integrate(stepper(built, scheme, dt=1.0), starts, range(16), [2000])
    each_step = fall if scheme == "log_milstein" else -np.log(1 - fall)
    expected = np.ceil(np.log(starts[:, 0] / 1e-6) / each_step)
    assert np.array_equal(result.crossing[:, 0, 0], expected)


def test_forcing_is_the_same_whether_or_not_a_block_has_one_frequency():
    forced = model(
        species={"x": 1},
        parameters={"omega": 1, "sigma": 0.3},
        equations={"dx": "x*(exp(sin(omega*t)) - x*cos(t)^2)*dt + sigma*x*dB"},
    )
    points = np.vstack([point(forced, omega=omega) for omega in (1, 2.5, 7)])
    for scheme in SCHEMES:
        mixed, apart = (
            integrate(stepper(forced, scheme), points, range(paths), [5, 333]).values()[:, 0]
            for paths in (1, 16)
        )
        assert np.array_equal(mixed, apart)


def test_a_forced_species_follows_its_closed_form():
    forced = model(species={"x": 1}, parameters={"w": 3}, equations={"dx": "x*cos(w*t)*dt"})
    marks = [1, 17, 50, 1001]
    result = integrate(stepper(forced), point(forced), range(16), marks)
    left_sums = np.cumsum(np.cos(3 * 0.01 * np.arange(1001))) * 0.01
    assert np.log(result.values()[0, 0, :, 0]) == pytest.approx(
        left_sums[np.array(marks) - 1], abs=1e-13
    )


def test_an_ornstein_uhlenbeck_driver_has_its_stationary_law():
    driven = model(
        species={"x": 1}, variables={"v": 0}, equations={"dx": "x*v*dt", "dv": "2*(-1 - v)*dt + dW"}
    )
    ensemble = ecoepi.simulate(driven, paths=4000, t_end=10, dt=0.002, burn_in=5, invasion=False)
    v = ensemble["final"].sel(species="v")
    assert abs(v.mean() + 1) < Z * 0.5 / np.sqrt(4000)
    assert abs(v.var() - 0.25) < Z * 0.25 * np.sqrt(2 / 4000)
    assert ecoepi.summarize(ensemble)["extinction_probability"].sel(species="v").isnull()


def test_a_threshold_that_divides_by_zero_is_infinite_or_nan():
    built = logistic(thresholds={"R0": "2*r/sigma^2"})
    summary = summary_of(built, sweep={"r": [0, 1], "sigma": [0, 1]}, paths=2, t_end=1)
    assert np.array_equal(summary["R0"], [[np.nan, 0], [np.inf, 2]], equal_nan=True)
