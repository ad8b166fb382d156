import pytest
import sympy as sp

from ecoepi.expressions.shared_parts import derivative, parts_of, replaced, symbols_of
from ecoepi.expressions.sympy_forms import absolute, bracketed, log_gamma, step_of, tanh_of

x, y = sp.symbols("x y", positive=True)
v = sp.Symbol("v", real=True)
FORMS = [
    x**v * sp.exp(-x * y) / (1 + x) ** 2,
    y**x * sp.log(1 + x * y) * sp.sin(v * x),
    sp.Min(x, y) * sp.Max(x**2, y, 3 * x) + sp.Abs(v - x),
    tanh_of(x - y) * step_of(y - x) + absolute(x / (v + x)),
    log_gamma(x + 2, 1) * sp.erf(x) / bracketed(y + x**2),
]


@pytest.mark.parametrize("u", FORMS)
def test_derivatives_agree_with_those_of_sympy(u):
    values = {x: 0.7, y: 1.3, v: -0.4}
    expected = sp.lambdify([], u.diff(x).subs(values), "scipy")()
    for speed in (sp.S.One, x):
        found = sp.lambdify([], derivative(u, x, speed).subs(values), "scipy")()
        assert found == pytest.approx(expected * float(speed.subs(values)), rel=1e-12)


def test_an_expression_whose_tree_has_2_to_the_60_parts_is_walked():
    u = x
    for _ in range(60):
        u = sp.Function("f")(u, u, y)
    found = symbols_of(replaced(u, {x: v})), len([*parts_of(u)])  # a failed assert would print u
    assert found == ({v, y}, 62)
