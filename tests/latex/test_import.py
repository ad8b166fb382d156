import re
from pathlib import Path

import pytest
from helpers import model
from latex.comparison import assert_same_equations, imported, model_text
from ruamel.yaml import YAML

import ecoepi
from ecoepi.cli import main
from ecoepi.expressions.functions import FUNCTIONS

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
        (r"a/K x + \beta/N (N - x)x", "a*x/K + beta*(N - x)*x/N", "only the first factor"),
        ("1/2x", "x/2", "only the first factor"),
        (r"1.5e-3 x + 1\,000", "0.0015*x + 1000", "1.5e-3 is read as one number"),
        ("e^{-x} + e", "exp(-x) + e", "is read as exp"),
        (r"\ln a b", "log(a*b)", "is read as one ln"),
        (r"\log_{2}(x)", "log(x)/log(2)", ""),
        ("a exp(-x)", "a*exp(-x)", "has no backslash"),
        ("beta x", "beta*x", "has no backslash"),
        (r"(a \wedge x)", "min(a, x)", "is read as the min"),
        ("(a - x)^+", "max(a - x, 0)", "positive part"),
        ("a1 x", "a_1*x", "read as its subscript"),
        (r"\mathit{IFR} + \mathrm{EC_{50}}", "IFR + EC_50", "IFR is read as one name"),
        (r"\boldsymbol{\beta} - \beta + {\bf a}", "beta_bold - beta + a", ""),
        (r"a \boldsymbol{+ bx} \textcolor[rgb]{1,0,0}{- c}", "a + b*x - c", ""),
        (r"x^0 - x^{in} + x^{\rm eq} + x^\infty", "x_0 - x_in + x_eq + x_inf", "as a label"),
        (r"\beta^1 + \beta^2 x + k^- + a^2", "beta_1 + beta_2*x + k_minus + a^2", "as a label"),
        (r"x^n/(K^n + x^n) + x^{\alpha\beta}", "x^n/(K^n + x^n) + x^(alpha*beta)", ""),
        (r"\sum_{i=1}^2 i a_i x - b", "a_1*x + 2*a_2*x - b", ""),
        (r"ax \text{ (births)} \\ - b \quad \text{deaths}", "a*x - b", "the equation's label"),
        (r"ax \hfill (A.1)", "a*x", "the equation's label"),
        (r"R + \mathcal{R}", "R + R_cal", ""),
        ("R_0^s", "R_0_s", "is read as a label"),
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
        (r"dx = x dt + \sum_{j} a_j x dB_j", r"the range of \sum cannot be read"),
        (r"dx = \foo x dt", r"\foo cannot be read here"),
        (r"dx = x dt \pm a x dB", r"\pm cannot be read here"),
        (r"dx = x dt + \cdots", r"\cdots cannot be read here"),
        (r"dx = ax - bx dt", "the term a*x has neither dt nor a noise"),
        (r"dx = (a - x dt", "a closing bracket is missing"),
        (r"dx = \frac{a}{x dt", "a { is never closed"),
        (r"dx = a dt = b dt", "just one right-hand side"),
        (r"dx = x \int_0^t x(s) ds dt", "an integral can be read only over jumps"),
        (r"dx = x dt + \input{terms}", "terms.tex is no file in the paper's folder"),
        (r"\input{equations}", "no differential equation was found"),
        (r"dx = x dt, \quad t \neq nT \\ \Delta x = -px, \quad t = nT", "add them under jumps"),
        (r"dx = x dt \\ x(t^+) = (1 - p)x(t)", "add them under jumps"),
        (r"dx_i = r_i x_i dt, \quad i = 1, \dots, n", "the index i has no last value"),
        *((rf"\dot x = {u}", "where the divisor ends") for u in ("x/hx", "x/K(1 - x)", "a/b c")),
        *(
            (rf"\dot x = {u}", "may be a function or a product")
            for u in (r"\delta(t - a)", "H(x - c)", "x(qt)", "x(s)", "a x(2)", r"a(x) + a(1 - x)")
        ),
        *((rf"\dot x = {u}", "may be x itself") for u in ("x'", r"x_\tau", r"\mathbf{x}")),
        *((rf"\dot x = {u}", "one name or a product") for u in ("birth", "mu*x", r"\mathit{rx}")),
        *((rf"dx = x dB(t) {u}", "is not read as a factor") for u in ("2", "a", "[2]")),
        *((rf"dx = x {u}", "it is not clear what d") for u in ("ds", "dL_t", r"d\Gamma")),
        (r"\dot x_i = f(\mathbf{x})", "a vector of states"),
        (r"\dot x = a{b + c}", "print nothing"),
        (r"\dot x = \sigma_12", "Write _{12}"),
        (r"\dot x = x^0 - x_0", "two different symbols would be called x_0"),
        (r"\dot x = x - x(t)", "a term is taken from itself"),
        (r"\dot x = (1 + x)^0", "the power 0"),
        (r"\dot x = x^T", "may be a label or a power"),
        (r"\dot x = x* - a", "- cannot be read here"),
        (r"\dot x = 2e-3 x", "may be one number"),
        (r"\dot x = 2 3 x", "one number or two"),
        (r"\dot x = \Delta x", "may be an operator"),
        (r"\dot x = \mathbb{E}[x]", "an expectation"),
        (r"\dot x = f^{-1}(x)", "may be an inverse"),
        (r"\dot x = a + \text{other terms} + b", "stand in a formula"),
        (r"\dot x = ax \\ bx", "a break comes before b"),
        (r"\dot x = ax \mbox{ for } x < K", "stands among the equations"),
        (r"\dot x = a_{r(t)} + b_{\xi_t}", "two Markov chains"),
        (r"dx = x dB^H_t", "fractional noise"),
        (r"dx = x \sqrt{dt}\, dB", "stands where no differential can"),
        (r"d\mathbf{x} = A\mathbf{x} dt", "a bold state is a vector"),
        (r"dx = \int_Y u x (2N(dt, du) - \nu(du)dt)", "paper.tex:2"),
        (r"dx = \int_{u < 1} u N(dt, du) + \int_{u > 1} N(dt, du)", "two domains"),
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
    # Each message has its line, and a second sentence that says what to do.
    assert re.search(r"^paper.tex:\d+: .*\. [A-Z]", str(error.value))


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
    "50 states at most": r"\[" + "".join(rf"dx_{{{i}}} = dt \\" for i in range(99)) + r"\]",
}


@pytest.mark.parametrize("message", ENDLESS)
def test_oversized_or_endless_latex_is_refused(message):
    with pytest.raises(ecoepi.InputError, match=message):
        model_text(ENDLESS[message], "paper.tex")


def test_import_prints_a_file_whose_values_check_asks_for(tmp_path, capsys):
    paper, path = tmp_path / "paper.tex", tmp_path / "model.yaml"
    text = rf"% Modèle{chr(10)} \[ dx = r x f(x) dt + \sigma_{{1}} x dB \]"
    paper.write_bytes(text.encode("cp1252"))
    assert main(["import", str(paper)]) == 0
    text, shown = capsys.readouterr()
    assert "line 2 were read as follows.\n  dx = r*x*f(x)*dt\n     + sigma_1*x*dB" in shown
    path.write_text(text)
    assert main(["check", str(path)]) == 2
    asked = re.findall(r": ([\w.()]+): the value is missing", capsys.readouterr().err)
    assert asked == ["species.x", "parameters.r", "parameters.sigma_1", "definitions.f(u)"]
    path.write_text(re.sub(r"(?m)^(  \S+:)( +#.*)?$", r"\1 2", text))
    assert main(["check", str(path)]) == 0
    assert "dx = r*x*2*dt\n       + sigma_1*x*dB" in capsys.readouterr().out
