"""Every registered function has forms that agree with each other, and with its derivative."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import final_of, model

from ecoepi.expressions.derivatives import derivative, differentiate
from ecoepi.expressions.functions import DISCONTINUOUS, FUNCTIONS, OPERATIONS, resolve
from ecoepi.expressions.precise import evaluate_precisely
from ecoepi.expressions.tree import Node, evaluate, symbol

ARGUMENTS = {"a": 1.7, "b": 0.6}


def call_of(op):
    return Node(op, tuple(map(symbol, ARGUMENTS))[: len(OPERATIONS[op].partials)])


@pytest.mark.parametrize("op", OPERATIONS)
def test_numpy_mpmath_and_sympy_agree(op):
    node = call_of(op)
    exact = float(evaluate_precisely(node, ARGUMENTS))
    symbols = [sp.Symbol(arg.name, positive=True) for arg in node.args]
    in_sympy = resolve(OPERATIONS[op].sympy)(*symbols).subs({u: ARGUMENTS[u.name] for u in symbols})
    assert [evaluate(node, ARGUMENTS), float(in_sympy)] == pytest.approx([exact] * 2, rel=1e-14)


@pytest.mark.parametrize("op", OPERATIONS)
def test_a_derivative_is_right_as_a_number_and_as_a_tree(op):
    node = call_of(op)
    known = {name: (np.float64(value), {name: 1.0}) for name, value in ARGUMENTS.items()}
    for name, slope in differentiate(node, known)[1].items():
        exact = mpmath.diff(
            lambda u, name=name: evaluate_precisely(node, ARGUMENTS | {name: u}), ARGUMENTS[name]
        )
        assert slope == pytest.approx(float(exact), rel=1e-13)
        if op not in DISCONTINUOUS:
            assert evaluate(derivative(node, name), ARGUMENTS) == pytest.approx(slope, rel=1e-9)


@pytest.mark.parametrize("of", ["a", "u"], ids=["a parameter", "a state"])
def test_the_compiled_forms_agree_too(of):
    """A function of parameters alone is worked out in extended range, and others in a kernel."""
    calls = {op: ", ".join([of, "b"][: len(f.partials)]) for op, f in FUNCTIONS.items()}
    built = model(
        species={"u": ARGUMENTS["a"]},
        variables={f"y_{op}": 0 for op in calls},
        parameters=ARGUMENTS,
        equations={"du": "0*dt"} | {f"dy_{op}": f"{op}({args})*dt" for op, args in calls.items()},
    )
    exact = [evaluate(call_of(op), ARGUMENTS) for op in calls]
    assert final_of(built, t_end=1, dt=2**-10)[1:] == pytest.approx(exact, rel=1e-11)
