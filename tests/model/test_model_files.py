import codecs

import numpy as np
import pytest
from helpers import REFERENCE, case_name, logistic, model, point

import ecoepi
from ecoepi import limits
from ecoepi.model.reader.load import model_warnings
from ecoepi.structure.absence import rare_sets

CLEAN = """\
title: Modèle
species: {x: 1}
parameters: {r: 0.5, K: 5/3, sigma: 0.3}
equations:
  dx: r*x*(1 - x/K)*dt + sigma*x^2*dB
thresholds:
  R0: 2*r/sigma^2
"""


def load(tmp_path, content):
    path = tmp_path / "m.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ecoepi.load_model(path)


def complaint(tmp_path, content):
    with pytest.raises(ecoepi.InputError) as error:
        load(tmp_path, content)
    return str(error.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize("case", REFERENCE["thresholds"], ids=case_name)
def test_thresholds_have_their_reference_values(case):
    built = ecoepi.load_model(case["model"])
    values = built.with_thresholds(built.defaults | built.file.scenarios[case["scenario"]])
    for name in case.keys() - {"model", "scenario"}:
        digits = len(str(case[name]).split(".")[1])
        assert round(float(values[name]), digits) == case[name]


SAVED = {
    "utf-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace(" - ", " – ")
    .replace("^2", "²")
    .replace("r*x", "r·x")
    .encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "greek": CLEAN.replace("sigma", "σ₁", 1).replace("sigma", "σ1"),
    "pasted": CLEAN.replace(" - ", "\u00a0−\u2009").replace("*", "×").replace("dB", "dB(t)"),
    "functions of t": CLEAN.replace("dx:", "dx(t):").replace("x/K", "x(t)/K"),
    "in a Markdown fence": f"```yaml\n{CLEAN}```\n",
    "with an empty key": CLEAN + "source:\n",
    "tab after a colon": CLEAN.replace("R0: ", "R0:\t"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_is_the_clean_model(tmp_path, form):
    clean, saved = load(tmp_path, CLEAN), load(tmp_path, SAVED[form])
    assert saved.dynamics == clean.dynamics
    assert np.array_equal(point(saved), point(clean))
    assert saved.file.title == "Modèle"


def test_any_identifier_is_the_users_own(tmp_path):
    built = load(
        tmp_path,
        "species: {S: 1, I: 1, E: 1, y: 2}\nparameters: {lambda: 1, on: 2, n: 3, N: 4, gamma: 5}\n"
        "equations: {dS: lambda*S*dt, dI: on*I*dt, dE: n*E*dt, dy: N*gamma*y*dt}",
    )
    ensemble = ecoepi.simulate(built, paths=1, t_end=0.1, invasion=False, step_check=0)
    assert ensemble["growth_rate"].values[0] == pytest.approx([1, 2, 3, 20])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r: 0.5", "r: 0,5", "m.yaml:3: parameters.r: looks like a decimal comma"),
        ("2*r", "0,5*r", 'm.yaml:7: thresholds.R0: in "0,5*r/sigma^2": "0,5" has a decimal comma'),
        ("r*x*(", "r x*(", 'no operator between "r" and "x". To multiply, write r*x.'),
        ("r*x*(", "rx*(", '"rx" is never defined. To multiply, write r*x.'),
        ("r*x*(", "r*x(", '"x" is not a function. To multiply, write x*(...)'),
        ("  dx", "\tdx", "m.yaml:5: indented with a tab"),
        ("K: 5/3", "K: 5/3, r: 1", "m.yaml:3: parameters.r: given twice"),
        (")*dt", ")", "m.yaml:5: equations.dx: a term has neither dt nor a Brownian increment"),
        ("*dB", "*dB*dt", "can only be multiplied by coefficients"),
        ("sigma*x", "sigam*x", '"sigam" is never defined. Did you mean "sigma"?'),
        ("sigma*x", "σ*x", 'Did you mean "sigma"?'),
        ("R0:", "growth_rate:", '"growth_rate" is the name of a result'),
        ("R0:", "K:", '"K" is already under parameters'),
        ("2*r/", "x*r/", '"x" cannot be used here'),
        ("{x: 1}", "{x: -1}", "a species cannot start below 0"),
        ("{x: 1}", "{x: 1, z: 1}", "z has no equation"),
        ("title", "titel", 'm.yaml:1: titel: unknown key. Did you mean "title"?'),
        ("title: Modèle", "requires: [max(r, K) > 0]", "Put quotes around"),
        ("title: Modèle", "theorems: {a: {then: [dies(x)]}}", '"dies" is not a function'),
        ("title: Modèle", "definitions: {u: v, v: u}", "definitions that do not use it"),
        ("title: Modèle", "scenarios: {loud: {sigm: 1}}", 'Did you mean "sigma"?'),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    assert message in complaint(tmp_path, CLEAN.replace(old, new))


def test_all_of_a_files_mistakes_come_at_once_and_none_breeds_another(tmp_path):
    text = CLEAN.replace("5/3", "five").replace(")*dt", ")").replace("2*r", "2*q") + "colour: red"
    lines = complaint(tmp_path, text).splitlines()
    assert [line.split(":")[1] for line in lines] == ["3", "5", "7", "8"]


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
DOUBLING = "definitions:\n  u0: x\n" + "".join(f"  u{n + 1}: u{n}*u{n}\n" for n in range(60))
MANY = range(limits.STATES + 1)
BEYOND_LIMITS = {
    "larger than 1,000,000 bytes": CLEAN + "#" * limits.FILE_BYTES,
    "nested more than 20 levels": CLEAN + "labels: " + "[" * 30 + "]" * 30,
    "levels deep": CLEAN + "labels: " + "[" * 100_000,
    "Flatten it": CLEAN + "labels: &me [*me]",
    "once its aliases are expanded": LAUGHS,
    "nested more than 50 deep": CLEAN.replace("2*r", "2*" + "(" * 500 + "r" + ")" * 500),
    "operations in a row": CLEAN.replace("2*r", "r+" * 5000 + "r"),
    "with definitions written out": CLEAN + DOUBLING,
    "exponent above 100": CLEAN.replace("x^2", "(x^20)^20"),
    "not a finite number": CLEAN.replace("x^2", "9^9^9^9"),
    "50 states at most": "species: {" + ", ".join(f"x{n}: 1" for n in MANY) + "}",
    "50 noises at most": CLEAN.replace("*dB", "*(" + "+".join(f"dB{n}" for n in MANY) + ")"),
}


@pytest.mark.parametrize("message", BEYOND_LIMITS)
def test_a_file_beyond_a_limit_is_refused(tmp_path, message):
    assert message in complaint(tmp_path, BEYOND_LIMITS[message])


@pytest.mark.parametrize(
    "payload",
    ["__import__('pathlib').Path('{}').touch()", "!!python/object/apply:builtins.open ['{}', w]"],
)
def test_a_model_file_cannot_run_code(tmp_path, payload):
    witness = tmp_path / "ran"
    assert "m.yaml:7" in complaint(tmp_path, CLEAN.replace("2*r/sigma^2", payload.format(witness)))
    assert not witness.exists()


def test_noise_that_does_not_commute_is_reported_at_load(tmp_path):
    text = "species: {x: 1, y: 1}\nequations: {dx: x*y*dB1, dy: y*dB2}"
    with pytest.warns(ecoepi.ResultWarning, match="strong order 1/2"):
        load(tmp_path, text)
    assert not model_warnings(
        model(species={"x": 1, "y": 1}, equations={"dx": "x*y*dB", "dy": "y*dB"})
    )


def rare_with(built, **values):
    sets = rare_sets(built.dynamics, point(built, **values), 100)[0]
    return {
        s: "".join(np.array(built.states)[row]) for s, row in zip(built.states, sets, strict=True)
    }


def test_a_species_is_rare_with_those_that_feed_it():
    leslie_gower = ecoepi.load_model("leslie_gower")
    assert rare_with(leslie_gower) == {"x": "x", "S": "SI", "I": "I"}
    assert rare_with(leslie_gower, gamma=0)["S"] == "S"


def test_the_exposed_are_rare_with_the_infectious_and_the_recruited_never():
    seir = model(
        species=dict.fromkeys("SEIR", 1),
        parameters={"b": 1},
        equations={
            "dS": "(b + S*(1 - S) - S*I)*dt",
            "dE": "(S*I - E)*dt",
            "dI": "(E - I)*dt",
            "dR": "(I - R)*dt",
        },
    )
    assert rare_with(seir) == {"S": "", "E": "EI", "I": "EI", "R": "EIR"}
    assert rare_with(seir, b=0)["E"] == "EI"
    assert rare_with(logistic(equations={"dx": "-x*log(x)*dt"})) == {"x": ""}
