import re

import numpy as np
import pytest
from helpers import Z, final_of, model, point, stepper
from scipy.integrate import solve_ivp

import ecoepi
from ecoepi.solver.integrate import integrate
from ecoepi.solver.layout import Status

EXCHANGE = {
    "species": {"x": 1, "y": 0.5},
    "parameters": {"k": 1},
    "equations": {"dx": "k*(y - x)*dt", "dy": "k*(x - y)*dt"},
}
CYCLE = {
    "species": {"x": 1.001, "y": 1},
    "parameters": {"k": 1, "damping": 0},
    "equations": {"dx": "x*(k*(1 - y) + damping*(1 - x))*dt", "dy": "k*y*(x - 1)*dt"},
}


@pytest.mark.parametrize("scheme", ["log_milstein", "taylor15"])
def test_two_patches_meet_in_the_middle_however_fast_they_exchange(scheme):
    built = model(**EXCHANGE)
    points = np.vstack([point(built, k=k) for k in (1, 110, 300, 1e6, 1e12)])
    result = integrate(stepper(built, scheme), points, range(2), [1000])
    assert result.values() == pytest.approx(0.75, abs=1e-5)


@pytest.mark.parametrize("k", [30, 300, 1e7])
def test_patches_that_exchange_fast_grow_at_the_mean_of_their_rates(k):
    built = model(
        **EXCHANGE | {"equations": {"dx": "(k*(y - x) + 2*x)*dt", "dy": "(k*(x - y) - y)*dt"}}
    )
    result = integrate(stepper(built), point(built, k=k), range(1), [500, 1500])
    rate = np.linalg.eigvalsh([[2 - k, k], [k, -1 - k]]).max()
    assert result.log_change(0, 1)[0, 0] / 10 == pytest.approx([rate] * 2, abs=1e-4)
    assert result.drift[0, 0, 1] / 10 == pytest.approx([rate] * 2, abs=1e-4)


@pytest.mark.parametrize("k", [10, 50, 300])
@pytest.mark.parametrize("start", [1.001, 2])
def test_a_fast_neutral_cycle_keeps_its_amplitude(k, start):
    built = model(**CYCLE)
    x, y = integrate(stepper(built), point(built, k=k, x=start), range(1), [1000]).values().ravel()
    kept = x - np.log(x) + y - np.log(y) - 2
    assert kept == pytest.approx(start - np.log(start) - 1, rel=0.03)


@pytest.mark.parametrize("k", [20, 150])
def test_a_fast_damped_cycle_dies_away(k):
    built = model(**CYCLE)
    result = integrate(stepper(built), point(built, k=k, damping=2, x=1.5), range(1), [3000])
    assert result.values() == pytest.approx(1, abs=1e-4)


def test_a_species_gains_what_it_should_from_one_that_starts_far_above_equilibrium():
    built = model(species={"x": 1, "y": 1}, equations={"dx": "-x^3*dt", "dy": "x^2*dt"})
    for start in (1e3, 1e12, 1e40):
        y = final_of(built, set={"x": start}, t_end=1)[1]
        assert y == pytest.approx(1 + np.log(1 + 2 * start**2) / 2, rel=2e-3)


@pytest.mark.parametrize("k", [1e4, 1e7, 1e10])
def test_a_species_gets_all_of_a_source_that_is_spent_early_in_the_first_step(k):
    equations = {"dx": "-k*x*dt", "dy": "(k*x - 0.1*y)*dt"}
    built = model(species={"x": 1e6, "y": 1}, parameters={"k": k}, equations=equations)
    exact = np.exp(-0.1) * (1 + 1e6 * k / (k - 0.1))
    assert final_of(built, t_end=1)[1] == pytest.approx(exact, rel=2e-3)


def test_robertsons_stiff_reactions_agree_with_scipy():
    rates = ["1e4*y*z - 0.04*x", "0.04*x - 1e4*y*z - 3e7*y*y", "3e7*y*y"]
    built = model(
        species={"x": 1, "y": 0, "z": 0},
        equations={f"d{u}": f"({rate})*dt" for u, rate in zip("xyz", rates, strict=True)},
    )
    slope = eval(f"lambda x, y, z: [{', '.join(rates)}]")
    truth = solve_ivp(lambda t, u: slope(*u), (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14)
    assert final_of(built, t_end=40) == pytest.approx(truth.y[:, -1], rel=1e-4)


@pytest.mark.parametrize(
    ("sections", "stable", "unstable"),
    [
        (EXCHANGE | {"species": {"x": 1, "y": 1 + 1e-12}}, [1, 50], [101, 110, 300]),
        (CYCLE, [1], [10, 50, 300]),
        # Euler's steps settle here into a false cycle of two, which stays positive.
        ({"species": {"x": 0.99}, "parameters": {"k": 1}, "equations": {"dx": "k*x*(1 - x)*dt"}},
         [1, 100], [201, 210, 240, 270]),
    ],
)  # fmt: skip
def test_milstein_never_counts_an_unstable_path_sound(sections, stable, unstable):
    built = model(**sections)
    points = np.vstack([point(built, k=k) for k in stable + unstable])
    status = integrate(stepper(built, "milstein"), points, range(1), [1000]).status.ravel()
    assert (status[: len(stable)] == Status.VALID).all()
    assert np.isin(status[len(stable) :], [Status.UNSTABLE, Status.NEGATIVE]).all()


def test_where_implicit_steps_are_slow_a_quicker_dt_is_named_and_needs_none():
    noisy = model(**EXCHANGE | {"equations": {"dx": "k*(y - x)*dt + x*dB", "dy": "k*(x - y)*dt"}})
    keys = {"set": {"k": 30}, "paths": 256, "t_end": 200, "step_check": 0, "invasion": False}
    with pytest.warns(ecoepi.ResultWarning, match="stiff") as caught:
        ecoepi.simulate(noisy, dt=0.01, **keys)
    dt = float(re.search(r"dt: (\S+) would", str(caught[0].message))[1])
    assert dt < 0.01
    ecoepi.simulate(noisy, dt=dt, **keys)


DRIVEN = {
    "species": {"x": 1},
    "variables": {"v": 0},
    "parameters": {"k": 50},
    "equations": {"dx": "0*dt", "dv": "-k*v*dt + sqrt(2*k)*dW"},
}


@pytest.mark.parametrize("scheme", ["log_milstein", "taylor15"])
@pytest.mark.parametrize("k", [20, 50, 300, 3000])
def test_a_fast_ornstein_uhlenbeck_variable_has_its_variance(scheme, k):
    built, paths = model(**DRIVEN), 8000
    v = integrate(stepper(built, scheme), point(built, k=k), range(paths), [50]).values()[..., 1]
    assert abs(v.var() - 1) < Z * np.sqrt(2 / paths)


def test_under_milstein_its_inflated_variance_is_warned_of():
    with pytest.warns(ecoepi.ResultWarning, match="step dominates.*variance of v"):
        ecoepi.simulate(model(**DRIVEN), t_end=5, dt=0.01, scheme="milstein", invasion=False)


def test_only_the_noise_that_varies_with_a_state_makes_a_large_step_be_halved():
    """The reference takes 256 steps for each, on the same Brownian paths."""
    built = model(
        species={"x": 1},
        parameters={"s": 0},
        equations={"dx": "0.72*x*dt + x*(1.2 + s*x)*dB"},
    )
    points, paths = np.vstack([point(built, s=s) for s in (0.001, 0.5)]), range(2048)
    coarse = stepper(built, dt=1 / 8)
    found, truth = (integrate(coarse, points, paths, [2**n], level=n) for n in (0, 8))
    large = np.abs(truth.logs(0)[0]) > 0.5
    assert large.mean() > 0.2
    assert not found.subdivided[0].any()
    assert found.subdivided[1].mean() > 0.2
    # The terms that are left out come to s*(1.2 dW)^3/6, and their like, with 1.2 dW at most 2.
    assert np.abs(found.logs(0) - truth.logs(0))[0].max() < 0.001 * 2**3 / 2
