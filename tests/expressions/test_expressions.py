import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecoepi.expressions.parse import parse_condition, parse_expression, parse_number
from ecoepi.expressions.tree import ExpressionError, evaluate

VALUES = {"a": 0.7, "lambda_": 2.5, "I": -1.25}
atoms = st.sampled_from([*VALUES, "2.0", "0.5", "3e-1", ".25"])


def grow(inner):
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "exp", "abs"]), inner),
        st.builds("-{}".format, inner),
        st.builds("max({}, {})".format, inner, inner),
    )


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.recursive(atoms, grow, max_leaves=10))
def test_expressions_mean_what_they_mean_in_python(text):
    scope = {"sin": np.sin, "exp": np.exp, "abs": np.abs, "max": np.maximum, "F": np.float64}
    scope |= {name: np.float64(value) for name, value in VALUES.items()}
    with np.errstate(all="ignore"):
        expected = eval(re.sub(r"\d*\.\d+|3e-1", r"F(\g<0>)", text), scope)
    found = evaluate(parse_expression(text.replace("**", "^")), VALUES)
    assert found == pytest.approx(expected, rel=1e-6, nan_ok=True)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.text(st.sampled_from("ab1.e+-*/^(),[]<=!_ ²√−'\"\\σ") | st.characters(), max_size=20))
def test_any_text_gives_a_tree_or_an_expression_error(text):
    try:
        assert parse_expression(text).size >= 1
    except ExpressionError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("a − b·c × d ⋅ e ∗ f", "a - b*c*d*e*f"),
        ("σ₁²/2 – x⁻¹", "σ1^2/2 - x^(-1)"),
        ("𝑟*𝑥*[1 − 𝑥÷𝐾]", "r*x*(1 - x/K)"),
        ("√x + ln(µ)", "sqrt(x) + log(μ)"),
        ("x**2", "x^2"),
    ],
)
def test_a_pasted_formula_equals_the_typed_one(pasted, typed):
    assert parse_expression(pasted) == parse_expression(typed)


@pytest.mark.parametrize(
    ("text", "value"), [("1e-6", 1e-6), ("5/3", 5 / 3), ("−2×10⁻³", -0.002), ("2*pi", 2 * math.pi)]
)
def test_numbers_may_be_written_as_in_a_paper(text, value):
    assert parse_number(text) == value


def test_conditions_chain():
    low, high = parse_condition("0 < R ≤ 1")
    R = np.array([0, 0.5, 1, 2, np.nan])
    assert list(evaluate(low, {"R": R}) & evaluate(high, {"R": R})) == [0, 1, 1, 0, 0]


def test_rounding_does_not_decide_a_condition_that_holds_with_equality():
    (strict,) = parse_condition("r < s^2/2")
    assert 0.005 < 0.1**2 / 2
    assert not evaluate(strict, {"r": 0.005, "s": 0.1})
