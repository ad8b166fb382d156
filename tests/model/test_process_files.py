"""How regimes, jumps, delays and means are read, and what is refused."""

import re

import numpy as np
import pytest
from helpers import ROOT, final_of, logistic, model, point

import ecoepi
from ecoepi.structure.order_at_zero import roughness
from ecoepi.structure.periodic_forcing import forcing_of, periods
from ecoepi.study.study_file import load_project, study_from_keys

CHAIN = {"generator": [["-a", "a"], [1, -1]], "values": {"g": [1, 4]}}
JUMP = {"rate": "a", "compensated": False}


def with_jump(entry, term="0.1*x*dN", **sections):
    return {"jumps": {"dN": entry}, "equations": {"dx": f"r*x*dt + {term}"}} | sections


def with_mark(law, term="u*x*dN", **more):
    return with_jump(JUMP | {"marks": {"u": law}} | more, term)


def with_chain(**changes):
    return {"regimes": CHAIN | changes, "equations": {"dx": "g*x*dt"}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (with_jump({"rate": 1}), "jumps.dN: add compensated: true or compensated: false"),
        (with_jump(JUMP | {"every": 1}), "give either rate"),
        (with_jump({"every": 1, "compensated": True}), "only jumps with a rate"),
        (with_jump({"every": "x"}), 'jumps.dN.every: "x" cannot be used here'),
        (with_jump({"every": 0}), "jumps.dN.every: must be above 0"),
        (with_jump(JUMP | {"rate": "-a"}), "jumps.dN.rate: must be 0 or more"),
        (with_jump(JUMP, "x*dB"), "jumps.dN: is in no equation"),
        (with_jump(JUMP, "-1.5*x*dN"), "dN can take x below 0"),
        (with_jump(JUMP, "x*dN*dB"), "can only be multiplied by coefficients"),
        (with_mark("uniform(-1.1, 0)"), "dN can take x below 0"),
        (with_mark("normal(0, 0.3)"), "exp(u) - 1 is always above -1"),
        (with_mark("exponential(0.1)", "-u*x*dN"), "dN can take x below 0"),
        (with_mark("uniform(1, 0)"), "low must not be above high"),
        (with_mark("uniform(1)"), "write this law as uniform(low, high)"),
        (with_mark("choice(1, 0, 2, 0)"), "weights must be 0 or more, and not all 0"),
        (with_mark("0.5"), "a mark is one of uniform"),
        (with_mark("uniform(0, x)"), '"x" cannot be used here'),
        (with_mark("uniform(0, 1)", "u*x*dB + x*dN"), '"u" is drawn when dN jumps'),
        (with_mark("exponential(2)", "exp(u)*x*dN", compensated=True), "not a finite number"),
        (with_mark("uniform(0, 2)", "min(u, x)*dN", compensated=True), "cannot be worked out"),
        (with_chain(generator=[[0.9, 0.1], [0.2, 0.8]]), "row 1 does not add up to 0"),
        (with_chain(generator=[[1, -1], [1, -1]]), "a rate off the diagonal is not 0 or more"),
        (with_chain(generator=[[-1, 1]]), "give a square table"),
        (with_chain(generator=np.zeros((33, 33)).tolist()), "32 regimes at most"),
        (with_chain(start=0), "regimes.start: must be a whole number from 1 to 2"),
        (with_chain(values={"g": [1, 2, 3]}), "Give one for each of the 2 regimes"),
        (with_chain(values={"g": [1, 2], "r": [1, 2]}), '"r" is already under parameters'),
        (with_chain() | {"thresholds": {"R": "g"}}, "must be inside mean(...)"),
        (
            with_chain(generator=[[0, 0], [0, 0]]) | {"thresholds": {"R": "mean(g)"}},
            "single stationary law",
        ),
        (with_chain() | {"requires": ["mean(g*x) > 0"]}, '"x" cannot be in it'),
        ({"equations": {"dx": "mean(r)*x*dt"}}, "belongs in thresholds"),
        ({"equations": {"dx": "x(t + 1)*dt"}}, "the delay must be 0 or more"),
        ({"equations": {"dx": "x(t - x)*dt"}}, "a delay that is made of parameters"),
        ({"equations": {"dx": "x(t/2)*dt"}}, "a delay that is made of parameters"),
        ({"equations": {"dx": "x(1 - x)*dt"}}, "To multiply, write x*(...)"),
        ({"equations": {"dx": "mod(t)*dt"}}, "mod needs two arguments"),
        (with_jump({"every": 1}, "0.1*x(t - 1)*dN"), "a pulse cannot use x(t - 1)"),
    ],
)
def test_a_mistake_is_refused_by_name(sections, words):
    with pytest.raises(ecoepi.InputError, match=re.escape(words)):
        logistic(**sections)


@pytest.mark.parametrize(
    ("sections", "keys", "words"),
    [
        (with_chain(), {"sweep": {"a": [1, -1]}}, "at a = -1, test: regimes.generator: in row 1"),
        (
            with_jump(JUMP, "-r*x*dN"),
            {"sweep": {"r": [1, 1.2]}},
            "at r = 1.2, test: jumps.dN: dN can",
        ),
        (with_chain(), {"scheme": "taylor15"}, "it is not made for regimes"),
        ({"equations": {"dx": "step(t - 1)*dt"}}, {"scheme": "taylor15"}, "step has none"),
        (with_jump({"every": 1}), {"analyses": "equilibria"}, "which has pulses"),
        (with_jump(JUMP), {"analyses": "noise_free"}, "random even without its noise"),
        (with_jump(JUMP), {"set": {"a": 1e6}}, "Use dt: 0.0001 or less"),
        (
            {"equations": {"dx": "-x(t - a)*dt"}},
            {"set": {"a": 2000}, "dt": 0.01},
            "Raise dt to 0.02 or more",
        ),
        ({"equations": {"dx": "mod(t, 1e-6)*dt"}}, {}, "times within one step"),
    ],
)
def test_a_study_that_does_not_suit_its_model_is_refused(sections, keys, words):
    with pytest.raises(ecoepi.InputError, match=re.escape(words)):
        study_from_keys(logistic(**sections), keys)


@pytest.mark.parametrize("typed", ["x(t-)*dN(t)", "x(t⁻)*dN", "x(t^-)*dN", "x(t^{-})*dN"])
def test_the_state_just_before_a_jump_may_be_written_as_papers_do(typed):
    assert (
        logistic(**with_jump(JUMP, typed)).dynamics == logistic(**with_jump(JUMP, "x*dN")).dynamics
    )


def test_a_models_own_names_win_over_the_new_words():
    values = {"step": 1, "sign": 2, "floor": 3, "mod": 4, "mean": 5, "dN": 6, "uniform": 7}
    total = " + ".join(values)
    built = model(
        species={"x": 0},
        parameters=values,
        equations={"dx": f"({total})*dt"},
        thresholds={"R": total},
    )
    assert built.with_thresholds(built.defaults)["R"] == 28
    assert final_of(built, t_end=1) == pytest.approx(28, rel=0.01)


@pytest.mark.parametrize(
    ("law", "text", "expected"),
    [
        ("uniform(-1, 1)", "mean(log(1 + u))", np.log(2) - 1),
        ("uniform(-1, 2)", "mean(abs(u)) + mean(step(u - 0.3))", 5 / 6 + 1.7 / 3),
        ("normal(a, 2)", "mean(exp(3*u))", np.exp(1.5 + 18)),
        ("normal(0, 0.1)", "mean(log(1 + u)) + 0.005 + 0.000075", -2.64e-6),
        ("exponential(a)", "mean(exp(u)) + mean((u - mean(u))^2)", 2.25),
        ("exponential(1)", "mean(exp(u))", np.inf),
        ("choice(1, 1, 3, 3, -1, 0)", "mean(log(u))", 0.75 * np.log(3)),
        ("uniform(0, g)", "mean(u*g) + mean(g)", (2 / 3 + 16 / 3) / 2 + 2),
    ],
)
def test_a_mean_is_over_the_marks_and_the_stationary_regimes(law, text, expected):
    built = logistic(**with_mark(law, "u^2*x*dN"), regimes=CHAIN, thresholds={"R": text})
    assert built.with_thresholds(built.defaults)["R"] == pytest.approx(
        expected, rel=1e-10, abs=1e-8
    )


def test_a_mean_may_be_over_several_marks():
    marks = {"u": "uniform(-0.1, 0.4)", "v": "normal(0, 0.3)", "w": "exponential(0.1)"}
    thresholds = {"R": "mean(u*v^2*w + exp(v))"}
    built = logistic(**with_jump(JUMP | {"marks": marks}), thresholds=thresholds)
    expected = 0.15 * 0.09 * 0.1 + np.exp(0.045)
    assert built.with_thresholds(built.defaults)["R"] == pytest.approx(expected, rel=1e-7)


def test_a_regime_that_is_left_for_good_does_not_count_in_a_mean():
    generator = [[-1, 1, 0], [0, "-1e-12", "1e-12"], [0, 1, -1]]
    built = logistic(
        **with_chain(generator=generator, values={"g": [9, 0, 1]}), thresholds={"R": "mean(g)"}
    )
    assert built.with_thresholds(built.defaults)["R"] == pytest.approx(1e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("noise", "power"),
    [
        *((text, 0) for text in ("x", "x*y/(x + y)", "1 - exp(-x)", "x*log(x)", "y/x*x^2", "0*y")),
        *((text, 1) for text in ("sqrt(x)", "sqrt(x*y + x^2)", "sqrt(1 - exp(-x))", "y", "1")),
        *((text, 1) for text in ("step(t - 1e9)*sqrt(x)", "max(0, sin(t) - 0.99)*sqrt(x)")),
        ("x^a", 1.5),
        ("x^(4*a)", 0),
    ],
)
def test_whether_noise_can_take_a_species_to_zero_comes_from_the_equations(noise, power):
    equations = {"dx": f"({noise})*dB", "dy": "-y*dt"}
    built = model(species={"x": 1, "y": 1}, parameters={"a": 0.25}, equations=equations)
    assert roughness(built.dynamics, point(built)).tolist() == [[power, 0]]


@pytest.mark.parametrize(
    ("term", "period"),
    [
        ("mod(t, 3)", 3),
        ("t - a*floor(t/a)", 0.5),
        ("mod(floor(t/7), 2)", 14),
        ("sign(sin(pi*t))", 2),
    ],
)
def test_a_saw_tooth_or_a_square_wave_is_a_season(term, period):
    built = logistic(equations={"dx": f"({term} - x)*dt"})
    assert not forcing_of(built.dynamics).drifts
    assert periods(built.dynamics, point(built))[0, 2] == pytest.approx(period)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda path: path.stem
)
def test_every_example_loads(path):
    assert load_project(path).studies
