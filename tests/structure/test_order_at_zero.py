"""The leading term of an expression as x and y vanish, against what a series gives."""

import numpy as np
import pytest
from helpers import model, point

from ecoepi.expressions.parse import parse_expression
from ecoepi.structure.absence import is_fed
from ecoepi.structure.order_at_zero import LOGARITHM, Near, near_zero, vanishing

KNOWN = {"x": vanishing(2.0), "y": vanishing(3.0), "k": Near(np.float64(5))}


@pytest.mark.parametrize(
    ("text", "factor", "power"),
    [
        ("k*x - y^2", 10, 1),
        ("x*y/(x + y)", 1.2, 1),
        ("x/(x + y)", 0.4, 0),
        ("1 - exp(-k*x)", 10, 1),
        ("1 - exp(-sqrt(x))", 2**0.5, 0.5),
        ("k - k^2/(k + x)", 2, 1),
        ("1 - (1 + x/k)^(-k)", 2, 1),
        ("log(1 + x) - y", -1, 1),
        ("x*log(k/x)", 2, 1 - LOGARITHM),
        ("exp(0.5*log(x))", 2**0.5, 0.5),
        ("x^(1 + y)", 2, 1),
        ("tanh(x) + erf(y)", 2 + 6 / np.pi**0.5, 1),
        ("x*tanh(1/y)", 2, 1),
        ("1/Gamma(x)", 2, 1),
        ("min(x, sqrt(y))", 2, 1),
        ("max(x, y, -k)", 3, 1),
        ("abs(x - y)", 1, 1),
        ("k*step(y - x)", 5, 0),
        ("floor(k - x)", 4, 0),
        ("k/x + y", 2.5, -1),
    ],
)
def test_the_leading_term_is_found(text, factor, power):
    with np.errstate(all="ignore"):
        near = near_zero(parse_expression(text), KNOWN)
    assert (near.leading, near.lead) == (pytest.approx(factor), power)


@pytest.mark.parametrize(
    ("drift", "fed"),
    [
        ("x*(k - x)", False),
        ("x*(k - 1e6*x^0.2)", False),  # the loss fades slowly, but the gain per capita is bounded
        ("(k - k^2/(k + x))", False),
        ("1e-30*k - x", True),
        ("1 - exp(-sqrt(x))", True),
        ("x*log(k/x)", True),
    ],
)
def test_a_species_is_fed_if_its_gain_per_capita_is_unbounded(drift, fed):
    built = model(species={"x": 1}, parameters={"k": 0.7}, equations={"dx": f"({drift})*dt"})
    assert is_fed(built.dynamics, point(built), 10.0, np.array([[True]])).item() == fed
