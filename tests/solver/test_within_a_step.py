"""A step follows what changes within it, at a dt that is far too long to show it."""

import numpy as np
import pytest
from helpers import Z, model, point, stepper

from ecoepi.solver.integrate import integrate


def run(built, t_end, paths=1, **values):
    marks = [0, round(t_end * 20), round(t_end * 100)]
    result = integrate(stepper(built), point(built, **values), range(paths), marks)
    assert not result.status.any()
    return result


def final(built, t_end, **values):
    return run(built, t_end, **values).values()[0, 0, -1]


HAZARDS = {  # each has the integral 1
    "that decays": "g*V",
    "that is narrow in a state": "g/sqrt(pi)*exp(-(g*(u - 3.0025))^2)",
    "that a state switches on and off": "g*step(u - 3.0025)*step(3.0025 + 1/g - u)",
    "that rises from 0": "2*g*u*g*exp(-(g*u)^2)",
}


@pytest.mark.parametrize("rate", HAZARDS.values(), ids=HAZARDS)
def test_a_brief_hazard_has_its_integral(rate):
    built = model(
        species={"V": 1, "H": 1},
        variables={"u": 0},
        parameters={"g": 1},
        jumps={"dN": {"rate": rate, "compensated": False}},
        equations={"dV": "-g*V*dt", "dH": "-H*dN", "du": "1*dt"},
    )
    for g in (20, 2000):
        survive = run(built, 4, 4096, g=g).values()[0, :, -1, 1].mean()
        assert survive == pytest.approx(np.exp(-1), abs=Z * 0.5 / 64)


def test_control_above_a_level_gives_a_two_sided_exponential_law():
    built = model(
        species={"x": 0.5},
        parameters={"k": 1},
        equations={"dx": "(0.1 - k*step(x - 1))*x*dt + 0.1*x*dB"},
    )
    for k in (20, 200):
        below, above = 0.095 / 0.005, (k - 0.095) / 0.005  # the rates at which the density falls
        exact = (1 / (below + 1) + 1 / (above - 1)) / (1 / below + 1 / above)
        means = run(built, 100, 32, k=k).integral[0, :, -1, 0] / 80
        assert means.mean() == pytest.approx(exact, abs=Z * means.std() / np.sqrt(32) + 2**-8)


@pytest.mark.parametrize("stiff", [0, 1000])
def test_a_solution_slides_along_a_switch_for_filippovs_share_of_the_time(stiff):
    built = model(
        species={"x": 1, "y": 1, "z": 1},
        parameters={"fast": 0},
        equations={
            "dx": "(1 - 4*step(x - 1))*x*dt",
            "dy": "step(x - 1)*y*dt",
            "dz": "fast*(1 - z)*dt",
        },
    )
    assert final(built, 8, fast=stiff) == pytest.approx([1, np.exp(2), 1], rel=0.01)


def test_a_variable_slides_along_its_own_zero():
    built = model(
        species={"x": 1},
        variables={"u": 1},
        equations={"du": "(0.5 - sign(u))*dt", "dx": "x*sign(u)*dt"},
    )
    assert final(built, 10) == pytest.approx([np.exp(2 + 8 * 0.5), 0], rel=0.01, abs=1e-3)


PULSES = {  # each has the integral 1
    "a bell": "exp(-((u - c)/w)^2)/(w*sqrt(pi))",
    "a long tail": "w/(pi*(w^2 + (u - c)^2))",
    "a box": "step(w/2 - abs(u - c))/w",
    "a tent": "max(0, 1 - abs(u - c)/w)/w",
    "two smooth switches": "(tanh((u - c)/w + 2) - tanh((u - c)/w - 2))/(8*w)",
    "a recurring box": "step(w - mod(u - c, 10))/w",
}


@pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)
def test_a_pulse_that_a_state_times_is_not_missed(pulse):
    built = model(
        species={"x": 1, "fed": 0},
        variables={"u": 0, "v": 0},
        parameters={"w": 1, "c": 1},
        equations={
            "du": "1*dt",
            "dx": f"-x*({pulse})*dt",
            "dfed": f"({pulse})*dt",
            "dv": f"({pulse})*dt",
        },
    )
    for w, c in ((5e-4, 5.0025), (1e-6, 3.14159), (1e-4, 2)):
        assert final(built, 8, w=w, c=c) == pytest.approx([np.exp(-1), 1, 8, 1], rel=0.01)


@pytest.mark.parametrize(("first", "lag"), [(1.004, 1), (1, 1.0037), (0.0099, 0.013)])
def test_all_of_a_dose_that_decays_within_a_step_arrives_after_its_delay(first, lag):
    built = model(
        species={"D": 0, "Y": 0},
        parameters={"first": 1, "lag": 1},
        jumps={"dP": {"every": 3, "first": "first"}},
        equations={"dD": "-1e4*D*dt + dP", "dY": "1e4*D(t - lag)*dt"},
    )
    assert final(built, 5.9, first=first, lag=lag)[1] == pytest.approx(2, rel=0.01)


def test_the_record_at_time_0_comes_after_a_pulse_at_that_time():
    built = model(
        species={"x": 1}, jumps={"dP": {"every": 1, "first": 0}}, equations={"dx": "-0.5*x*dP"}
    )
    assert run(built, 5).values()[0, 0, :, 0] == pytest.approx([1 / 2, 1 / 4, 1 / 64])


@pytest.mark.parametrize("switch", ["tanh", "erf"])
def test_a_smooth_switch_feeds_nothing_before_it_opens(switch):
    built = model(
        species={"fed": 0},
        variables={"u": 0},
        parameters={"w": 1},
        equations={"du": "1*dt", "dfed": f"(1 + {switch}((u - 5.0025)/w))/2*dt"},
    )
    for w in (0.1, 0.01):
        assert final(built, 8, w=w)[0] == pytest.approx(2.9975, rel=0.01)


def test_steps_are_not_cut_where_the_exponent_of_a_noisy_rate_passes_0():
    equations = {"dx": "x*(1 - x - 4*exp(z))*dt", "dz": "-16*z*dt + 3*dB"}
    built = model(species={"x": 1}, variables={"z": 0}, equations=equations)
    assert run(built, 100, 16).subdivided.mean() < 0.01 * 100 * 100
