"""Reactions, correlations, series and the claims about laws, as users type them."""

import pytest
from helpers import LOGISTIC, logistic, model, write_yaml

import ecoepi
from ecoepi.errors import InputError
from ecoepi.persistence.reasons import community_name
from ecoepi.report.formulas import formulas, statements
from ecoepi.study.study_file import load_project

SIS = {"species": {"S": 9, "I": 1}, "parameters": {"b": 2}}


def sis(*reactions, **sections):
    return model(**SIS | sections, reactions=[*reactions, "I -> S; I"])


def study_of(folder, sections, **keys):
    write_yaml(folder / "model.yaml", sections)
    return load_project(
        write_yaml(folder / "s.yaml", {"studies": {"s": {"model": "model.yaml", **keys}}})
    )


@pytest.mark.parametrize(
    "text",
    ["S+I->2I;b*S*I", "S + I → I + I; b*S*I", "I + S --> 2*I ; b*S*I", "S + I => 2 I; b*S*I"],
)
def test_a_reaction_may_be_written_in_many_ways(text):
    assert sis(text).dynamics == sis("S + I -> 2 I; b*S*I").dynamics


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("S + I -> 2 I", "the rate is missing"),
        ("S + I; b", "one arrow"),
        ("S <-> I; b", "goes one way"),
        ("S + J -> 2 I; b", '"J" is not under species'),
        ("S -> S; b", "changes nothing"),
        ("S -> I; c*S", '"c"'),
        ("S -> I; -b", "the rate must be 0 or more"),
        ("S -> S I; b", "an amount is made of parameters"),
    ],
)
def test_a_wrong_reaction_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        sis(text)


def test_only_exact_reactions_need_whole_numbers(tmp_path):
    sections = SIS | {"reactions": ["S + I -> 2 I; b*S*I", "I -> S; I"]}
    with pytest.raises(InputError, match=r"(?s)1\.5.*whole number"):
        study_of(tmp_path, sections, sweep={"I": [1, 1.5]})
    assert study_of(tmp_path, sections, sweep={"I": [1, 1.5]}, reaction_noise="Diffusion")


def test_correlations_that_no_noises_can_have_are_refused_with_the_point(tmp_path):
    sections = {
        "species": {"x": 1},
        "parameters": {"rho": 0},
        "correlations": dict.fromkeys(["dB1 dB2", "dB2 dB3", "dB1 dB3"], "rho"),
        "equations": {"dx": "x*dB1 + x*dB2 + x*dB3"},
    }
    with pytest.raises(InputError, match=r"(?s)rho = -0\.6.*negative eigenvalue"):
        study_of(tmp_path, sections, sweep={"rho": [1, -0.5, -0.6]})


WITH_DATA = LOGISTIC | {"series": {"w": "w.csv"}, "equations": {"dx": "x*(w - x)*dt"}}


@pytest.mark.parametrize(
    "text",
    [
        "T;W\n0;1,5\n\n2;2,5\n10;1\n",
        "Contacts by day\n\ntime\tplace\tw\n10\tc\t1\n0\ta\t1.5\n2\tb\t2.5\n",
    ],
)
def test_a_series_is_read_as_users_save_it(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    found = ecoepi.load_model(write_yaml(tmp_path / "model.yaml", WITH_DATA))
    clean = model(**WITH_DATA | {"series": {"w": {"t": [0, 2, 10], "values": [1.5, 2.5, 1]}}})
    assert found.dynamics == clean.dynamics


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,w\n0,1\n9,2\n", "ends at t = 9, before t_end"),
        ("t,w\n1,1\n10,2\n", "begins at t = 1"),
        ("t,w\n0,1\n0,2\n10,1\n", "two values at t = 0"),
        ("t,v\n0,1\n10,2\n", 'needs one column "w"'),
        ("t,w\n0,1\n5,\n10,2\n", "w.csv"),
    ],
)
def test_a_series_that_does_not_say_enough_is_refused(tmp_path, text, words):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        study_of(tmp_path, WITH_DATA, t_end=10)


def test_an_abiotic_species_is_in_no_community():
    assert community_name(sis("S -> 0; S", abiotic=["S"]), 0) == "I"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("law(x) <= exp(-x)", "with =="),
        ("law(2*x) == exp(-x)", "takes the name of a state"),
        ("law(x) == r", "the density needs x"),
        ("stationary(r)", "takes the name of a state"),
        ("limsup(x/t) <= 1", "and not t"),
        ("limsup(x)", "a conclusion is"),
    ],
)
def test_a_wrong_claim_about_a_law_or_a_limit_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        logistic(theorems={"t": {"then": [text]}})


def test_the_models_own_names_win():
    own = {"definitions": {"law(u)": "2*u", "limsup": "r/a"}}
    built = logistic(**own, theorems={"t": {"then": ["time_average(x) <= law(limsup)"]}})
    assert [claim.kind for claim in built.theorems["t"].claims] == ["time_average"]


def test_reactions_and_laws_are_typeset():
    claims = ["law(S) == exp(-S)", "stationary(S, I)"]
    built = sis("S + I -> 2 I; b*S*I", "0 -> S; 1", theorems={"t": {"then": claims}})
    first, second, *_ = formulas(built)
    assert "⟶" in first and "<mn>2</mn>" in first and "∅" in second
    assert "<mi>law</mi>" in statements(built, claims)[0]
