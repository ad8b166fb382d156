"""Functions, initial values from parameters, joined conditions, and other forms of equations."""

from pathlib import Path

import numpy as np
import pytest
from helpers import LOGISTIC, judged, logistic, model, point, write_yaml
from scipy import special

import ecoepi
from ecoepi.cli import main
from ecoepi.expressions.tree import evaluate
from ecoepi.study.study_file import load_project

QUICK = {"paths": 2, "t_end": 1, "invasion": False, "step_check": 0}


def terms_at(built, **values):
    """Ito's drift, noise and jumps, each as a flat list."""
    known, named = built.defaults | values, built.named
    parts = named.drift, sum(named.diffusion, ()), [u for jump in named.jumps for u in jump.effects]
    return [[float(evaluate(node, known)) for node in part] for part in parts]


def threshold(built, name="R"):
    return float(built.with_thresholds(built.defaults)[name])


def test_a_function_is_its_formula_with_the_arguments_put_in():
    definitions = {"f(x, r)": "x*g(r)", "g(x)": "x - crowding", "crowding": "a*x"}
    built = logistic(definitions=definitions, equations={"dx": "f(2*x, r + x)*dt"})
    # The x in `crowding` is the species, whatever the arguments around it are called.
    assert terms_at(built, x=3.0)[0] == [2 * 3 * (0.5 + 3 - 0.5 * 3)]


def test_an_argument_is_not_captured_by_the_variable_of_an_integral():
    definitions = {"F(b)": "integral(b*u, u, 0, 1)"}
    built = logistic(definitions=definitions, thresholds={"R": "integral(F(u), u, 0, 2)"})
    assert threshold(built) == pytest.approx(1)


@pytest.mark.parametrize(
    ("definitions", "drift", "message"),
    [
        ({"f(u)": "u"}, "f(x, r)", "f is a function of 1 argument, and here it has 2"),
        ({"f(u)": "u"}, "f", "f is a function"),
        ({"f(u)": "g(u)", "g(u)": "f(u)"}, "f(x)", "definitions that do not use it"),
        ({"f(u, u)": "u"}, "f(x, x)", "two arguments of one name"),
        ({"f(u)": "v"}, "f(x)", '"v" is never defined'),
        (
            {f"f{n}(u)": f"f{n + 1}(f{n + 1}(u))" for n in range(40)} | {"f40(u)": "u*u"},
            "f0(x)",
            "too",
        ),
    ],
)
def test_a_misused_function_is_refused(definitions, drift, message):
    with pytest.raises(ecoepi.InputError, match=message):
        logistic(definitions=definitions, equations={"dx": f"{drift}*dt"})


@pytest.mark.parametrize(
    "name", ["e", "inf", "Gamma", "root", "integral", "tanh", "stationary", "or"]
)
def test_a_users_own_name_wins_over_a_word_of_the_language(name):
    parameters = LOGISTIC["parameters"] | {name: 3}
    theorems = {"t": {"when": [f"{name} > 2"], "then": ["extinct(x)"]}}
    built = logistic(parameters=parameters, thresholds={"R": f"{name}^2 + 1"}, theorems=theorems)
    assert threshold(built) == 10
    assert built.applies("t", built.defaults)


def test_the_further_functions_and_constants_have_their_values():
    text = "tan(r) + tanh(r) + erf(r) + Gamma(r) + e^r + 1/inf"
    exact = np.tan(0.5) + np.tanh(0.5) + special.erf(0.5) + np.sqrt(np.pi) + np.exp(0.5)
    assert threshold(logistic(thresholds={"R": text})) == pytest.approx(exact, rel=1e-14)


def test_an_initial_value_follows_its_parameters_unless_it_is_set():
    built = logistic(species={"x": "r/a + 1"})

    def starts(**keys):
        ensemble = ecoepi.simulate(built, **QUICK | keys)
        assert ecoepi.summarize(ensemble)["time_average"].notnull().all()
        return ensemble["trajectory"].isel(sample=0, time=0).values.ravel().tolist()

    assert starts(sweep={"a": [0.25, 0.5]}) == pytest.approx([3, 2])
    assert starts(set={"r": 2}) == pytest.approx([5])
    assert starts(sweep={"a": [0.25, 0.5]}, set={"x": 7}) == pytest.approx([7, 7])
    with pytest.raises(ecoepi.InputError, match="below 0"):
        starts(sweep={"r": [0.5, -1]})


def test_a_start_that_is_0_but_for_rounding_is_0():
    built = logistic(species={"x": "1 - r - a"})
    ensemble = ecoepi.simulate(built, set={"r": 0.7, "a": 0.3}, **QUICK)
    assert (ensemble["final"] == 0).all()


def test_a_counterexample_starts_where_its_point_did(tmp_path):
    built = logistic(species={"x": "r"}, theorems={"t": {"then": ["extinct(x)"]}})
    results = judged(built, sweep={"r": [0.8]}, paths=8, t_end=100, step_check=0)
    for name, text in results._outputs.texts.items():
        (tmp_path / Path(name).name).write_text(text)
    (study,) = load_project(tmp_path / "against_t.yaml").studies.values()
    assert (study.grid[np.arange(1)] == point(built, r=0.8, x=0.8)).all()


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("r < 1 and a > 1", [False, True, False, False]),
        ("r > 1 or a > 1", [False, True, True, True]),
        ("r > 1 or a > 1 and r < 0", [False, False, True, True]),
        ("(r > 1 or a > 1) and (r + a)*2 < 7", [False, True, True, False]),
        ("0 < r < 1 and [a < 1 or log(-r) > 1]", [True, False, False, False]),
    ],
)
def test_and_binds_more_tightly_than_or(condition, holds):
    built = logistic(theorems={"t": {"when": [condition], "then": ["stationary"]}})
    values = built.defaults | {"r": np.array([0.5, 0.5, 2, 2]), "a": np.array([0.5, 2, 0.5, 2])}
    assert built.applies("t", values).tolist() == holds


def test_an_equation_for_a_logarithm_follows_itos_formula():
    jumps = {"dN": {"rate": 2, "compensated": True}}
    built = logistic(jumps=jumps, equations={"dln(x)": "(r - x)*dt + sigma*dB + a*dN"})
    drift, noise, jump = terms_at(built, x=3.0)
    assert drift == pytest.approx([3 * (0.5 - 3 + 0.3**2 / 2 - 2 * 0.5)])
    assert (noise, jump) == (pytest.approx([0.9]), pytest.approx([3 * np.expm1(0.5)]))


def test_stratonovich_noise_adds_half_its_derivative_along_itself_to_the_drift():
    def built(mark, **keys):
        equations = {"dx": f"x*y{mark}dB + x*dW", "dy": f"-y*dt + sin(x)*y{mark}dB"}
        return model(species={"x": 2, "y": 3}, equations=equations, **keys)

    gx, gy = 6, 3 * np.sin(2)
    drift = [(gx * 3 + gy * 2) / 2, -3 + (gx * 3 * np.cos(2) + gy * np.sin(2)) / 2]
    assert terms_at(built("∘"))[0] == pytest.approx(drift)
    assert terms_at(built("*", calculus="stratonovich"))[0] == pytest.approx(
        [drift[0] + 1, drift[1]]
    )
    assert terms_at(built("∘"))[1] == terms_at(built("*"))[1]


def test_a_theorem_is_shown_by_its_label_or_else_by_its_name_in_words():
    theorems = {name: {"then": ["stationary"]} for name in ("theorem_4_2", "lemma3", "mine")}
    built = logistic(theorems=theorems, labels={"mine": "The main result"})
    assert list(map(built.title_of, theorems)) == ["Theorem 4.2", "Lemma 3", "The main result"]


def test_check_prints_the_equations_as_they_were_read_and_as_they_are_simulated(tmp_path, capsys):
    sections = {
        "definitions": {"f(u)": "u/a"},
        "equations": {"dx": "x*[r*dt + sigma∘dB] - f(x)*dt"},
    }
    assert main(["check", str(write_yaml(tmp_path / "m.yaml", LOGISTIC | sections))]) == 0
    read, simulated = " ".join(capsys.readouterr().out.split()).split("in Ito's sense:")
    assert "dx = (x*r - x/a)*dt + x*sigma∘dB" in read
    assert "dx = (x*r - x/a + x*sigma*sigma/2)*dt + x*sigma*dB" in simulated


def test_no_verdict_rests_on_a_divergent_integral_or_a_missing_root():
    built = logistic(
        thresholds={"R": "integral(u^-a, u, 0, 1)"},
        theorems={
            "condition": {"when": ["R > 0"], "then": ["persistent(x)"]},
            "bound": {"then": ["time_average(x) <= root(u - 3*a, u, 0, 2)"]},
        },
    )
    keys = {"sweep": {"a": [0.5, 1]}, "paths": 8, "t_end": 200, "step_check": 0}
    with pytest.warns(ecoepi.ResultWarning) as caught:
        results = judged(built, **keys)
    summary, table, warned = results.summary, results.theorems, [str(w.message) for w in caught]
    assert "R has no value at 1 of 2 points: an integral" in warned[0]
    assert summary["R"].values == pytest.approx([2, np.nan], nan_ok=True)
    assert table["verdict"].tolist() == ["supported", "supported", "not_applicable", "undecided"]
    assert "not known to hold" in table["evidence"].iloc[2]
    assert "at 1 of 2 points: a root is missing" in warned[1]


@pytest.mark.parametrize("value", ["2∘3", "5/√∘0.3"])
def test_the_sign_of_stratonovich_noise_makes_no_number(value):
    with pytest.raises(ecoepi.InputError, match="is not a number"):
        model(species={"x": 1}, parameters={"r": value}, equations={"dx": "r*x*dt"})
