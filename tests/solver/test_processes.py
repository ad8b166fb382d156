"""Zero, jumps, pulses, regimes, delays and switches, against exact laws."""

import math

import numpy as np
import pytest
from helpers import Z, model, point, stepper
from scipy import stats
from scipy.linalg import expm
from scipy.special import lambertw

from ecoepi.solver.integrate import integrate

LOGISTIC = "x*(1 - x)*dt + 0.3*x*dB"
RANDOM = {"compensated": False}
CHAIN = {"generator": [[-3, 2, 1], [0.5, -0.5, 0], [0, 40, -40]], "values": {"r": [1, -1, 3]}}


def run(built, paths, marks, dt=0.01, scheme="log_milstein", level=0, **values):
    walker = stepper(built, scheme, dt)
    result = integrate(walker, point(built, **values), range(paths), marks, level=level)
    assert not result.status.any()
    return result


def assert_mean(values, expected):
    assert values.mean() == pytest.approx(expected, abs=Z * values.std() / np.sqrt(values.size))


@pytest.mark.parametrize("scheme", ["log_milstein", "milstein"])
@pytest.mark.parametrize("inflow", [0, 0.1, 0.5, 1.5])
def test_root_noise_has_the_law_of_the_squared_bessel_process_even_at_a_long_step(inflow, scheme):
    built = model(species={"x": 0.3}, parameters={"a": 0}, equations={"dx": "a*dt + sqrt(x)*dB"})
    x = run(built, 20_000, [8], dt=0.125, scheme=scheme, a=inflow).values().ravel()
    assert_mean(x, 0.3 + inflow)
    for u in (1, 5, 50):  # its Laplace transform at t = 1
        exact = (1 + u / 2) ** (-2 * inflow) * np.exp(-0.3 * u / (1 + u / 2))
        assert_mean(np.exp(-u * x), exact)
    assert_mean(x == 0, 0 if inflow else np.exp(-0.6))


def test_the_time_of_absorption_has_its_exact_law():
    built = model(species={"x": 1}, equations={"dx": "-0.5*dt + dB"})
    times = run(built, 20_000, [40], dt=0.1).crossing.ravel()
    for t in (0.2, 1, 4):
        assert_mean(times <= t + 1e-9, stats.invgauss.cdf(t, mu=2, scale=1))


def test_a_fed_species_reflects_as_brownian_motion_does():
    built = model(species={"x": 0.2}, equations={"dx": "1e-9*dt + dB"})
    x = run(built, 20_000, [10], dt=0.1).values().ravel()
    assert stats.kstest(x, stats.foldnorm(0.2).cdf).pvalue > 1e-4


def test_a_species_that_is_drained_waits_at_zero_until_it_is_fed():
    built = model(species={"x": 0.5}, equations={"dx": "(t - 2)*dt"})
    result = run(built, 1, [1000, 3000], dt=0.001)
    assert result.crossing.item() == pytest.approx(2 - 3**0.5, abs=0.004)
    assert result.values().ravel() == pytest.approx([0, 0.5], abs=0.01)


@pytest.mark.parametrize("scheme", ["log_milstein", "milstein"])
def test_a_total_is_kept_through_absorption_jumps_and_pulses(scheme):
    built = model(
        species={"S": 20, "I": 1, "R": 0},
        jumps={
            "dN": {"rate": "I/5", "marks": {"u": "uniform(0, 1)"}, "compensated": True},
            "dP": {"every": 0.777},
        },
        definitions={"f": "S*I/15"},
        equations={
            "dS": "-f*dt - sqrt(f)*dB1 - 0.05*S*dP",
            "dI": "(f - I)*dt + sqrt(f)*dB1 - sqrt(I)*dB2 - u*I*dN",
            "dR": "I*dt + sqrt(I)*dB2 + 0.05*S*dP + u*I*dN",
        },
    )
    x = run(built, 64, [10, 100, 1000], scheme=scheme).values()[0]
    assert (x[:, -1, 1] == 0).mean() > 0.5
    assert x.sum(axis=-1) == pytest.approx(21, rel=1e-9)


def test_many_jumps_in_one_step_are_all_taken_and_their_marks_have_their_laws():
    laws = {
        "a": "uniform(-1, 2)",
        "b": "normal(1, 3)",
        "c": "exponential(2)",
        "d": "choice(1, 1, 5, 0, -2, 3)",
    }
    built = model(
        species={"n": 0},
        variables=dict.fromkeys("ABCD", 0),
        jumps={"dN": {"rate": 7, "marks": laws} | RANDOM},
        equations={"dn": "dN"} | {f"d{mark.upper()}": f"{mark}*dN" for mark in laws},
    )
    count, *sums = run(built, 20_000, [1], dt=1).values()[0, :, 0].T
    assert_mean(count, 7)
    assert_mean(count == 5, stats.poisson.pmf(5, 7))
    for total, mean, square in zip(sums, (0.5, 1, 2, -1.25), (1, 10, 8, 3.25), strict=True):
        assert_mean(total, 7 * mean)
        assert_mean((total - 7 * mean) ** 2, 7 * square)


def test_a_rate_that_peaks_between_two_steps_is_not_missed():
    rate = "exp(-((t - 0.5043)/0.0002)^2)/0.0002"
    built = model(species={"n": 0}, jumps={"dN": {"rate": rate} | RANDOM}, equations={"dn": "dN"})
    assert_mean(run(built, 4000, [100]).values(), np.sqrt(np.pi))


def test_a_jump_keeps_the_digits_of_a_tiny_factor_and_takes_a_lattice_to_exactly_zero():
    built = model(
        species={"x": 1, "y": 0.3},
        parameters={"u": -900},
        jumps={"dP": {"every": 0.25}},
        equations={"dx": "(exp(u) - 1)*x*dP", "dy": "-0.1*dP"},
    )
    result = run(built, 1, [0, 100])
    assert result.log_change(0, 1)[0, 0, 0] == pytest.approx(-3600)
    assert result.absent(1)[0, 0].tolist() == [False, True]


def test_a_pulse_is_right_per_head_of_a_rare_species():
    """Nicholson and Bailey's parasitoids, when they are rare, are multiplied by a*x."""
    built = model(
        species={"x": 2, "y": 1e-200},
        jumps={"dP": {"every": 1}},
        equations={"dx": "-x*(1 - exp(-0.7*y))*dP", "dy": "(x*(1 - exp(-0.7*y)) - y)*dP"},
    )
    assert run(built, 1, [1000]).values().ravel() == pytest.approx(
        [2, 1e-200 * 1.4**10], rel=1e-9, abs=0
    )


@pytest.mark.parametrize("every", [0.003, 0.07, 0.3337])
def test_pulses_fall_where_they_are_due_and_act_together(every):
    built = model(
        species={"x": 1},
        variables={"when": 0, "v": 1},
        parameters={"T": every},
        jumps={"dP": {"every": "T", "first": 0}, "dQ": {"every": "T", "first": 0}},
        equations={"dx": "0*dt", "dwhen": "t*dP", "dv": "0.01*v*dP + 0.02*v*dQ"},
    )
    count = int(0.7 / every + 1e-9)
    expected = [1, every * count * (count + 1) / 2, 1.03 ** (count + 1)]
    assert run(built, 1, [70]).values().ravel() == pytest.approx(expected, rel=1e-12)


def test_the_regimes_follow_their_generator_at_any_step():
    built = model(species={"x": 1}, regimes=CHAIN, equations={"dx": "r*x*dt"})
    result, generator = run(built, 20_000, [8], dt=0.05), np.array(CHAIN["generator"])
    for regime, share in enumerate(expm(0.4 * generator)[0]):
        assert_mean(result.regime == regime, share)
    # The formula of Feynman and Kac.
    assert_mean(result.values(), expm(0.4 * (generator + np.diag(CHAIN["values"]["r"])))[0].sum())
    assert np.log(result.values()[..., 0]) == pytest.approx(
        result.regime_time @ [1, -1, 3], abs=1e-8
    )


def test_a_delay_gives_the_solution_by_the_method_of_steps():
    built = model(
        species={"x": 1},
        variables={"v": 1},
        parameters={"tau": 1},
        equations={"dx": "x(t - tau)*dt", "dv": "-v(t - tau)*dt"},
    )
    for tau in (0.7777, 1.3, 50):
        terms = [max(2 - (k - 1) * tau, 0) ** k / math.factorial(k) for k in range(5)]
        expected = [sum(terms), sum(term * (-1) ** k for k, term in enumerate(terms))]
        assert run(built, 1, [2000], dt=0.001, tau=tau).values().ravel() == pytest.approx(
            expected, abs=0.005
        )


def test_a_delayed_value_is_right_however_far_the_species_falls():
    built = model(species={"x": 1e-300}, equations={"dx": "(1e-60*x(t - 10) - 15*x)*dt"})
    rate = lambertw(10 * 1e-60 * np.exp(150)).real / 10 - 15
    change = run(built, 1, [100_000, 300_000]).log_change(0, 1).item()
    assert change / 2000 == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("scheme", ["log_milstein", "milstein"])
def test_switches_in_time_are_taken_where_they_fall(scheme):
    integrands = {
        "step(t - 0.12345)": 1 - 0.12345,
        "step(t - 0.3)": 0.7,
        "step(0.0001 - abs(t - 0.5055))": 0.0002,
        "floor(t/0.003)": 0.003 * 332 * 333 / 2 + 0.001 * 333,
        "sign(sin(10*t))": (4 * np.pi - 10) / 10,
        "step(mod(t, 0.3) - 0.2345)": 3 * 0.0655,
    }
    built = model(
        species={"x": 1},
        variables={f"v{i}": 0 for i in range(len(integrands))},
        equations={"dx": "0*dt"} | {f"dv{i}": f"{text}*dt" for i, text in enumerate(integrands)},
    )
    found = run(built, 1, [100], scheme=scheme).values().ravel()[1:]
    assert found == pytest.approx(list(integrands.values()), rel=1e-8)


def test_neighbouring_points_share_their_jumps_regimes_and_noise():
    built = model(
        species={"x": 1},
        parameters={"q": 1},
        regimes={"generator": [["-q", "q"], [1, -1]], "values": {"r": [1, 0.5]}},
        jumps={"dN": {"rate": "q*(1 + x)", "marks": {"u": "uniform(-0.5, 0.5)"}} | RANDOM},
        equations={"dx": "x*(r - x(t - q/3))*dt + 0.5*sqrt(q*x)*dB + u*x*dN"},
    )
    a, b = (run(built, 256, [300], q=q).values() for q in (1, 1.0001))
    assert np.median(np.abs(a - b)) < 0.01 * a.std()


CONVERGING = {
    "demographic noise": {"equations": {"dx": "x*(1 - x)*dt + 0.2*sqrt(x)*dB"}},
    "jumps": {
        "jumps": {"dN": {"rate": 2, "marks": {"u": "uniform(-0.5, 0.5)"}, "compensated": True}},
        "equations": {"dx": f"{LOGISTIC} + u*x*dN"},
    },
    "jumps at a rate that depends on the state": {
        "jumps": {"dN": {"rate": "3*x"} | RANDOM},
        "equations": {"dx": f"{LOGISTIC} - 0.2*x*dN"},
    },
    "pulses": {"jumps": {"dP": {"every": 0.2345}}, "equations": {"dx": f"{LOGISTIC} - 0.3*x*dP"}},
    "regimes": {"regimes": CHAIN, "equations": {"dx": "x*(r - x)*dt + 0.3*x*dB"}},
    "a delay": {"equations": {"dx": "x*(1 - x(t - 0.4321))*dt + 0.3*x*dB"}},
    "switches": {"equations": {"dx": f"{LOGISTIC} - x*step(mod(t, 0.777) - 0.3)*dt"}},
}


@pytest.mark.parametrize("name", CONVERGING)
def test_paths_converge_with_order_one(name, record_property):
    built = model(species={"x": 0.8}, **CONVERGING[name])
    *ends, truth = (run(built, 2048, [32 << k], 1 / 16, level=k).values() for k in (0, 1, 2, 3, 7))
    errors = [np.abs(x - truth).mean() for x in ends]
    record_property("order", order := -np.polyfit(range(4), np.log2(errors), 1)[0].item())
    assert order == pytest.approx(1, abs=0.15)


@pytest.mark.long
def test_the_chance_of_absorption_converges_with_order_one(record_property):
    """The truth is from the backward equation, by finite differences."""
    x = np.linspace(0, 6, 1201)[1:]
    drift, spread = x * (1 - x) / (2 * 0.005), 2 * x / 2 / 0.005**2
    generator = (
        np.diag(-2 * spread) + np.diag((spread + drift)[:-1], 1) + np.diag((spread - drift)[1:], -1)
    )
    generator[-1, -2] += spread[-1] + drift[-1]
    truth = 1 - expm(generator).sum(axis=1)[199]
    built = model(species={"x": 1}, equations={"dx": "x*(1 - x)*dt + sqrt(2*x)*dB"})
    errors = [run(built, 10**6, [n], 1 / n).absent(0).mean() - truth for n in (4, 8, 16)]
    record_property("order", order := -np.polyfit(range(3), np.log2(errors), 1)[0].item())
    # The last error is the smallest, so its standard error decides that of the order.
    assert order == pytest.approx(1, abs=Z * 0.0005 / errors[-1] / np.log(4))
