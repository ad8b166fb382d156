import re
from pathlib import Path

import pytest
from helpers import model
from latex.comparison import assert_same_equations, imported
from ruamel.yaml import YAML

import ecoepi
from ecoepi.cli import main
from ecoepi.expressions.functions import FUNCTIONS
from ecoepi.latex.model_text import model_text

SYSTEMS = YAML(typ="safe").load(Path(__file__).with_name("systems.yaml"))


def expected(sections):
    """Every name that is not declared as something else is a parameter."""
    states = [re.sub(r"^dln\(|\)$|^d", "", key) for key in sections["equations"]]
    species = [name for name in states if name not in sections.get("variables", ())]
    used = set(re.findall(r"(?<![\w.])[A-Za-z]\w*", " ".join(sections["equations"].values())))
    used -= {*states, *FUNCTIONS, "t", "dt", "pi", *sections.get("regimes", {}).get("values", ())}
    for name, jump in sections.get("jumps", {}).items():
        used -= {name, *jump["marks"]}
    parameters = [name for name in used if not name.startswith(("dB", "dW"))]
    return model(
        species=dict.fromkeys(species, 1), parameters=dict.fromkeys(parameters, 1), **sections
    )


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_in_latex_imports_to_the_same_drift_and_noise(name):
    case = SYSTEMS[name]
    found, comments = imported(case["latex"], **case.get("fill", {}))
    wanted = ecoepi.load_model(case["built_in"]) if "built_in" in case else expected(case["model"])
    assert_same_equations(found, wanted)
    for part in case.get("says", ()):
        assert part in comments


@pytest.mark.parametrize(
    ("latex", "typed", "remark"),
    [
        ("a/bc", "a/(b*c)", "all after the / is read as the divisor"),
        (r"a/\mu b", "a/(mu*b)", "all after the / is read as the divisor"),
        ("a/b c", "a*c/b", "not read as part of the divisor"),
        ("1/2x", "x/2", "not read as part of the divisor"),
        ("a/(1+x)(2+x)", "a/((1 + x)*(2 + x))", "read as the divisor"),
        ("a{b+c}", "a*b + c", "print nothing"),
        ("a^23", "a^2*3", "the script is one digit"),
        ("e^{-x} + e", "exp(-x) + e", "is read as exp"),
        (r"\ln a b", "log(a*b)", "is read as one ln"),
        (r"\log_{2}(x)", "log(x)/log(2)", ""),
        ("a exp(-x)", "a*exp(-x)", "has no backslash"),
        ("beta x", "beta*x", "has no backslash"),
        (r"(a \wedge x)", "min(a, x)", "is read as the min"),
        ("(a - x)^+", "max(a - x, 0)", "positive part"),
        ("a1 x", "a_1*x", "read as its subscript"),
        (r"\mathit{ab} + \mathrm{ab}", "a*b + ab", "ab is read as one name"),
        (r"R + \mathcal{R}", "R + R_cal", ""),
        ("R_0^s", "R_0^s", "is read as a power"),
        (r"\sqrt[3]{x} + 2.5\times 10^{-3}", "x^(1/3) + 0.0025", ""),
        (r"a(1 - x)^2 + \Gamma(a)", "a*(1 - x)^2 + Gamma(a)", "gamma function"),
        (r"\cos(\omega(t - a))", "cos(omega*(t - a))", "omega(...) is read as a product"),
        (r"K_{\max} - x^{*}", "K_max - x_star", ""),
    ],
)
def test_where_two_readings_are_possible_a_comment_says_which_was_taken(latex, typed, remark):
    found, comments = imported(rf"\[ \frac{{dx}}{{dt}} = {latex} \]")
    assert_same_equations(found, expected({"equations": {"dx": f"({typed})*dt"}}))
    assert remark in comments


@pytest.mark.parametrize(
    ("latex", "message"),
    [
        (r"dx = x dt + \sum_{j} a_j x dB_j", r"\sum cannot be read here"),
        (r"dx = \foo x dt", r"\foo cannot be read here"),
        (r"dx = x dt \pm a x dB", r"\pm cannot be read here"),
        (r"dx = x dt + \cdots", r"\cdots cannot be read here"),
        (r"dx = ax - bx dt", "the term a*x has neither dt nor a noise"),
        (r"dx = (a - x dt", "a closing bracket is missing"),
        (r"dx = \frac{a}{x dt", "a { is never closed"),
        (r"dx = a dt = b dt", "just one right-hand side"),
        (r"dx = x \int_0^t x(s) ds dt", "an integral can be read only over jumps"),
        (r"dx = x dt + \input{terms}", "no other file is opened"),
        (r"\input{equations}", "no differential equation was found"),
        (r"dx = x dt, \quad t \neq nT \\ \Delta x = -px, \quad t = nT", "add them under jumps"),
        (r"dx = x dt \\ x(t^+) = (1 - p)x(t)", "add them under jumps"),
        (r"dx_i = r_i x_i dt, \quad i = 1, 2", "Write out any indexed equations"),
        (r"\dot x = \begin{cases} a & x < K \\ b & x \ge K \end{cases}", "paper.tex:2"),
        (r"\dot x = a \text{ if } x < K", '"if" cannot be read'),
        (r"\dot x = a \\ \dot x = b", "x has a second equation"),
        (r"dx = a dt \\ dy = -\mathrm{d}x", "dx on a right-hand side"),
        (r"dx = x dt where a is large", 'the word "where"'),
        (r"dx = (a + x)(t) dt", "(t) can be read only just after a name"),
    ],
)
def test_what_cannot_be_read_is_named_and_nothing_is_dropped(latex, message):
    with pytest.raises(ecoepi.InputError) as error:
        model_text(f"Text.\n\\[ {latex} \\]", "paper.tex")
    assert message in str(error.value)


ENDLESS = {
    "expands without end": r"\newcommand{\a}{\a\a} \[ dx = \a dt \]",
    "or too far": "".join(
        "\\def\\m" + b + "{" + ("\\m" + a) * 9 + "}"
        for a, b in zip("abcdefghi", "bcdefghij", strict=True)
    )
    + r"\def\ma{x}\mj",
    "the macro": r"\def\a#1{\a{#1#1}} \a x",
    "braces are nested": r"\[ dx = " + "{" * 5000 + "x" + "}" * 5000 + r"dt \]",
    "nested more than 50 deep": r"\[ dx = " + "(" * 5000 + "x" + ")" * 5000 + r"dt \]",
    "is nested more": r"\[ dx = " + r"\sin " * 5000 + r"x dt \]",
    "too long:": r"\[ dx = (" + "a + " * 5000 + r"x) dt \]",
    "this display is too long": r"\[ dx = (" + "a + " * 50_000 + r"x) dt \]",
    "the file is too long": "a+" * 400_000,
    "50 states at most": r"\[" + "".join(rf"dx_{{{i}}} = dt \\" for i in range(99)) + r"\]",
}


@pytest.mark.parametrize("message", ENDLESS)
def test_oversized_or_endless_latex_is_refused(message):
    with pytest.raises(ecoepi.InputError, match=message):
        model_text(ENDLESS[message], "paper.tex")


def test_import_prints_a_file_whose_values_check_asks_for(tmp_path, capsys):
    (tmp_path / "other.tex").write_text(r"\[ dy = y dt \]")
    paper, path = tmp_path / "paper.tex", tmp_path / "model.yaml"
    text = (
        rf"% Modèle{chr(10)}\input{{{tmp_path}/other}} \[ dx = r x f(x) dt + \sigma_{{1}} x dB \]"
    )
    paper.write_bytes(text.encode("cp1252"))
    assert main(["import", str(paper)]) == 0
    path.write_text(text := capsys.readouterr().out)
    assert main(["check", str(path)]) == 2
    asked = re.findall(r": ([\w.()]+): the value is missing", capsys.readouterr().err)
    assert asked == ["species.x", "parameters.r", "parameters.sigma_1", "definitions.f(u)"]
    path.write_text(re.sub(r"(?m)^(  \S+:)( +#.*)?$", r"\1 2", text))
    assert main(["check", str(path)]) == 0
    assert "dx = r*x*2*dt\n       + sigma_1*x*dB" in capsys.readouterr().out
