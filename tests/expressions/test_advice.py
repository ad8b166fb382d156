"""Notation from papers is either read rightly, or gets advice that keeps its meaning."""

import pytest

import ecoepi
from ecoepi.model.printing import as_simulated

MODEL = """\
species:
  S: 1
  I: 1
parameters: {beta: 0.5, gamma: 0.2, a: 1, b: 2, tau: 1, sigma_1: 0.1}
equations:
  dS: -S*dt
  dI: (beta*S - gamma)*I*dt + sigma_1*I*dB
thresholds:
  R: beta/gamma
theorems:
  one:
    when: [R < 1]
    then: [extinct(I)]
"""
DRIFT = "dS: -S*dt"


def load(tmp_path, old, new):
    assert MODEL.count(old) == 1
    (tmp_path / "m.yaml").write_text(MODEL.replace(old, new))
    return ecoepi.load_model(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("S: 1\n", "S: 1,000\n", 2, "Write 1000, or 1.000 if that is a decimal comma"),
        ("a: 1,", "a: 1,000,", 4, "Write 1000, or 1.000 if that is a decimal comma"),
        ("a: 1,", "a: 12,000,000,", 4, "Write 12000000"),
        (DRIFT, "dS: -S*G(I)*dt", 6, "add it under definitions, as in G(u): u/(1 + u)"),
        (DRIFT, "dS: -S*b(I)*dt", 6, "To make it one, give it an argument under definitions"),
        (DRIFT, "dS: -beta(t)*S*dt", 6, "move it to definitions, as in beta(t): 1 + cos(t)"),
        ("extinct(I)", "limsup I < 1", 13, "growth_rate(x) for that of ln(x)/t"),
        ("extinct(I)", "<I> <= 1", 13, "is written as time_average(x)"),
        ("extinct(I)", "I → 0", 13, "extinct(x) where x tends to 0"),
        ("R < 1", "R < 1 & b > 1", 12, "write and between two conditions"),
        ("R < 1", "not R < 1", 12, "cannot be negated"),
        (DRIFT, "dS: -sigma_{1}*S*dt", 6, "sigma_{1} is LaTeX. Write sigma_1. `ecoepi import"),
        (DRIFT, r"dS: -\frac{a}{b + 1}*S*dt", 6, "is LaTeX. Write (a)/(b + 1)"),
        (DRIFT, r'dS: "-\beta*S*dt"', 6, r"Write beta*S for \beta S"),
        (DRIFT, r'dS: "-\sigma_1*S*dt"', 6, "looks like LaTeX"),
        (DRIFT, "dS: -(a ∧ b)*S*dt", 6, "write min(a, b) for a ∧ b"),
        (DRIFT, "dS: -sinh(S)*dt", 6, "Write (exp(u) - exp(-u))/2"),
        (DRIFT, "dS: -S/2a*dt", 6, "with brackets around the whole divisor"),
        (DRIFT, "dS: -S/ab*dt", 6, "To multiply, write (a*b)"),
        (DRIFT, "dS(t) = -S*dt", 6, 'write "dS(t): ...", with a colon'),
        ("dI: (", "dI(t) = (", 7, 'write "dI(t): ...", with a colon'),
        (DRIFT, "dS: 2,500,000*dt", 6, "Write 2500000."),
        (DRIFT, "dS/dt: -S", 6, "write the differential, as in dS: (drift)*dt"),
        (DRIFT, "dS: [a - S]*dt", 6, "quotes"),
        (DRIFT, "dS: -S*dt + S*dw1", 6, "starts with dB or dW, as in dW1"),
        (DRIFT, "dS: -S*dt + S*dZ", 6, "starts with dB or dW, as in dW"),
        (DRIFT, "dS: -S*dt + S*dN", 6, "a Poisson process, must be declared under jumps"),
        (DRIFT, f"{DRIFT}\n  dln(beta): -ln(beta)*dt + dW", 7, "under species"),
        ("beta: 0.5", "beta: a*gamma", 4, "belongs under definitions"),
    ],
)
def test_advice_keeps_the_meaning_and_names_the_line(tmp_path, old, new, line, message):
    with pytest.raises(ecoepi.InputError) as error:
        load(tmp_path, old, new)
    text = str(error.value)
    assert message in text
    assert f"m.yaml:{line}:" in text
    assert not any(bad in text for bad in ("*(...)", "Remove", "Did you mean", "\b"))


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("-S(t - tau)*dt", "dS = (-S(t - tau))*dt"),
        ("tanh(S)*dt", "dS = tanh(S)*dt"),
        ("e^(-S)*dt", "dS = exp(-S)*dt"),
        ("a*S∘dW", "dS = (a*S*a/2)*dt"),
    ],
)
def test_notation_from_papers_is_read(tmp_path, typed, read):
    assert next(as_simulated(load(tmp_path, DRIFT, f"dS: {typed}"))) == read
