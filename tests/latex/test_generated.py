import os
import random
import re
import time
from contextlib import suppress

import pytest
from helpers import model
from latex.comparison import assert_same_equations, filled, imported, model_text
from latex.habits import Author
from latex.test_import import SYSTEMS
from ruamel.yaml import YAML

import ecoepi
from ecoepi.model.reader.load import read_model
from ecoepi.report.formulas import formulas

# With ECOEPI_FUZZ=600, each test that tries random input goes on for that many seconds.
SECONDS = float(os.environ.get("ECOEPI_FUZZ", "0"))


def seeds(least):
    deadline, seed = time.monotonic() + SECONDS, 0
    while seed < least or time.monotonic() < deadline:
        yield seed
        seed += 1
    print(f"{seed:,} inputs were tried")


@pytest.mark.parametrize("count", [100, pytest.param(600, marks=pytest.mark.long)])
def test_generated_models_are_never_misread_and_seldom_refused_in_any_authors_habits(count):
    refused = []
    for seed in seeds(count):
        sections, latex = Author(seed).paper()
        try:
            found = imported(latex)[0]
        except ecoepi.InputError as error:
            refused.append(f"seed {seed}: {error}")
            continue
        try:
            assert_same_equations(found, model(**sections))
        except AssertionError as error:
            pytest.fail(f"seed {seed}: {error}\n{latex}\n{sections}")
    assert len(refused) < 0.05 * seed, refused


def mutated(text, pieces, pick):
    parts = re.findall(r"\\[A-Za-z]+|\w+|.", text, re.DOTALL)
    for _ in range(pick.choice([1, 1, 2, 3, 8])):
        at = pick.randrange(len(parts) + 1)
        odd = chr(pick.choice([pick.randrange(128), pick.randrange(0x3000)]))
        copied = parts[(start := pick.randrange(len(parts) + 1)) : start + pick.randrange(12)]
        new = pick.choice([[], [pick.choice(pieces)], pick.choices(pieces, k=3), [odd], copied])
        parts[at : at + pick.choice([0, 0, 1, 1, 4])] = new
    return "".join(parts)


LATEX = r"""
    { } ( ) [ ] \{ \} ^ _ ' & \\ , ; = + - * / | $ $$ % # #1 . 0 1 d t B e \mathrm{d} \frac
    \sqrt \dot \bar \over \left \right \left. \begin{cases} \end{cases} \begin \end \int \circ
    \ln \sin \max \text \rm \mathcal \quad (t) (t-1) (0) ^* ^{ _t \pi \def \let \newcommand \[
    \] \wedge \lfloor dt dB N(dt,du) \underbrace \kern \log_ \Gamma ² σ ∘ \operatorname{sgn}
    \mathrm{exp} \text{null} \sum_{i=1}^2 _i i=1,2 \iffalse \ifx \if \else \fi \input \mathbf \bf
    \newenvironment \edef \hspace \eqno ^0 e-3 _{\xi_t} ``` \mbox{$ \operatorname \nu(du)dt
"""


def test_any_latex_gives_a_model_file_or_an_input_error():
    samples = [case["latex"] for case in SYSTEMS.values()]
    for seed in seeds(400):
        pick = random.Random(seed)
        latex = mutated(
            pick.choice([pick.choice(samples), Author(seed).paper()[1]]), LATEX.split(), pick
        )
        try:
            with suppress(ecoepi.InputError):
                sections = YAML(typ="safe").load(model_text(latex, "paper.tex"))
                assert sections["equations"]
                model(**filled(sections, {}))
        except Exception as error:
            raise AssertionError(f"seed {seed}: {latex}") from error


MODEL = """\
species: {x: K/2, y: 1}
parameters: {r: 0.5, K: 5/3, s: 0.3}
definitions:
  f(u, v): u/(1 + tanh(v))
  b(t): 1 + cos(t)
regimes: {generator: [[-1, 1], [r, -r]], values: {a: [1, 2]}}
jumps:
  dN:
    rate: s
    marks:
      w: uniform(0, r)
    compensated: true
equations:
  dx: (r*x*(1 - x(t - 1)/K) - f(x, y)*y)*dt + s*x*erf(x)∘dB + w*x*dN
  dln(y): (a*x - b(t)*e^(y))*dt + s*dW
thresholds:
  R: integral(f(u, r)*exp(-u), u, 0, inf)/Gamma(K)
  Q: root(u^2 - mean(a)*R, u, 0, 9)
theorems:
  one:
    when: ["(R < 1 and 0 < Q <= 2) or x(0) > 1"]
    then: [stationary, extinct(x/(x + y)), time_average((x - Q)^2) <= R, growth_rate(x*y) < 0]
"""
TYPED = r"""
    ( ) [ ] { } + - * / ^ ** , < <= == = and or not x y t u r K e inf pi dt dB ∘ √ ² 0 1 1e999
    2.5 f( b( exp( min( integral( root( mean( Gamma( tan( step( extinct( time_average(
    stationary (t) (0) x(t-1) \frac _{ ∧ | ' " : # dln( R Q a
"""


def test_any_formula_in_a_model_file_gives_a_model_or_an_input_error(tmp_path):
    path, pieces = tmp_path / "m.yaml", [gap + u for u in TYPED.split() for gap in ("", " ")]
    for seed in seeds(300):
        pick, lines = random.Random(seed), MODEL.splitlines()
        at = pick.randrange(len(lines))
        key, colon, rest = lines[at].partition(": ") if seed % 5 else ("", "", lines[at])
        lines[at] = key + colon + mutated(rest, pieces, pick)
        path.write_text("\n".join(lines))
        try:
            with suppress(ecoepi.InputError):
                built = read_model(path)
                known = built.with_thresholds(built.defaults)
                assert all(known[name].shape == () for name in built.thresholds)
                assert all(built.applies(name, known).shape == () for name in built.theorems)
                assert formulas(built)
        except Exception as error:
            raise AssertionError(f"seed {seed}: {lines[at]}") from error
