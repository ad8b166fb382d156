import functools
import math
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import logistic, model, point, stepper
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from ecoepi.expressions.tree import evaluate
from ecoepi.solver.codegen.kernel import Writer
from ecoepi.solver.compile import kernel_namespace, optimised_module
from ecoepi.solver.integrate import integrate
from ecoepi.solver.layout import LANES, Variant

FORMS = [
    *("({} + {})", "({} - {})", "{}*{}", "{}/(1 + ({})^2)", "min({}, {})", "max({}, {})"),
    *("exp(-abs({}))*{}", "log(1 + ({})^2)*{}", "sin({})*cos({})", "(1 - exp({}/9))*{}"),
    *("sqrt(0.1 + abs({}))*{}", "(x + ({})^2)^p*{}", "y^sin({})*{}", "log(x + abs({}))*{}"),
]
expressions = st.recursive(
    st.sampled_from(["x", "y", "v", "p", "q", "t", "2", "0.3"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


def drift_in_kernel(built, points, dt=2.0**-30):
    """Of each variable, which must start at 0, from one step."""
    result = integrate(stepper(built, dt=dt), points, range(1), [1])
    return result.values()[:, 0, 0] / dt


@pytest.mark.long
@settings(derandomize=True, max_examples=6, deadline=None)
@given(st.lists(expressions, min_size=8, max_size=8))
def test_the_kernel_agrees_with_plain_evaluation(texts):
    texts = {f"u{n}": text for n, text in enumerate(texts)}
    built = model(
        species={"x": 1, "y": 1},
        variables={"v": 0} | dict.fromkeys(texts, 0),
        parameters={"p": 1, "q": 1},
        equations={"dx": "0*dt", "dy": "0*dt", "dv": "0*dt"}
        | {f"d{u}": f"({e})*dt" for u, e in texts.items()},
    )
    random, n = np.random.default_rng(0), built.dynamics.states
    points = random.uniform(-2, 2, (64, len(built.columns)))
    # From 1e-12, where the kernel keeps an exponent apart, to ordinary sizes.
    points[:, :2], points[:, 3:n] = 10 ** random.uniform(-12, 0.5, (64, 2)), 0
    points[:32, :2] = random.uniform(0.1, 3, (32, 2))
    values = built.dynamics.bind(points.T[:n], points.T[n:], 0.0)
    for found, node in zip(
        drift_in_kernel(built, points).T[3:], built.dynamics.drift[3:], strict=True
    ):
        # Plain evaluation loses digits in 1 - exp(x), where the kernel does not.
        assert found == pytest.approx(evaluate(node, values) * np.ones(64), rel=1e-3, abs=1e-14)
        assert found[:32] == pytest.approx(
            (evaluate(node, values) * np.ones(64))[:32], rel=1e-9, abs=1e-14
        )


def test_elementary_functions_are_right_to_rounding():
    texts = ["exp(v)", "log(abs(v))", "sin(v)", "cos(v)", "abs(v)^p", "v^n"]
    built = model(
        species={"x": 1},
        variables={"v": 0} | {f"u{n}": 0 for n in range(6)},
        parameters={"p": -1.7, "n": 3},
        equations={"dx": "0*dt", "dv": "0*dt"} | {f"du{n}": f"{e}*dt" for n, e in enumerate(texts)},
    )
    points = np.repeat(point(built), 4000, axis=0)
    points[:, 1] = v = np.random.default_rng(0).normal(size=4000) * np.repeat(
        [1e-3, 1, 10, 100], 1000
    )
    expected = [np.exp(v), np.log(np.abs(v)), np.sin(v), np.cos(v), np.abs(v) ** -1.7, v**3]
    assert drift_in_kernel(built, points).T[2:] == pytest.approx(
        np.array(expected), rel=2e-14, abs=1e-15
    )


@pytest.mark.long
def test_the_special_functions_are_right_to_twelve_digits():
    texts = ["tan(v)", "tanh(v)", "erf(v)", "Gamma(abs(v) - 1.9)"]
    built = model(
        species={"x": 1},
        variables={"v": 0} | {f"u{n}": 0 for n in range(4)},
        equations={"dx": "0*dt", "dv": "0*dt"} | {f"du{n}": f"{e}*dt" for n, e in enumerate(texts)},
    )
    points = np.repeat(point(built), 4000, axis=0)
    sizes = np.repeat([1e-9, 0.1, 1, 10], 1000)
    points[:, 1] = v = np.random.default_rng(0).normal(size=4000) * sizes
    expected = [np.tan(v), np.tanh(v), special.erf(v), special.gamma(np.abs(v) - 1.9)]
    assert drift_in_kernel(built, points).T[2:] == pytest.approx(
        np.array(expected), rel=1e-12, abs=0
    )


def test_a_step_multiplies_by_the_exponential_as_far_as_its_ninth_power():
    built, d = logistic(), np.linspace(-0.5, 0.5, 1001)
    points = np.vstack([point(built, r=r, a=0, sigma=0) for r in d])
    grown = integrate(stepper(built, dt=1.0), points, range(1), [1]).values().ravel()
    assert (np.abs(grown - np.exp(d)) <= 1.1 * np.abs(d) ** 9 / math.factorial(9) + 5e-16).all()


@pytest.mark.parametrize(
    ("per_capita", "limit"),
    [
        ("y/(x + y)", 0.75),
        ("y^2/(x*y + x^2)", 2.25),
        ("(1 - exp(-2*x))/x", 2),
        ("log(1 + y)/sin(x)", 3),
        ("min(2*x, 1)/x", 2),
        ("(y/x)^p", 3**0.3),
    ],
)
def test_ratios_stay_right_far_below_float64(per_capita, limit):
    built = model(
        species={"x": 1, "y": 3, "z": 1},
        parameters={"p": 0.3},
        equations={"dx": "-5*x*dt", "dy": "-5*y*dt", "dz": f"-z*{per_capita}*dt"},
    )
    result = integrate(stepper(built), point(built), range(1), [90_000, 100_000])
    assert result.log_change(0, 1)[0, 0] / 100 == pytest.approx([-5, -5, -limit], rel=1e-9)


@pytest.mark.parametrize("form", ["x/(1 + {})", "1/(x + {})", "(x + {})^-1", "(1 - 1/(1 + 9*{}))"])
def test_fractions_may_be_nested_deeply(form):
    """Written out as trees, or brought to one denominator, these would have billions of parts."""
    text = functools.reduce(lambda inner, _: form.format(inner), range(30 // form.count("(")), "x")
    built = model(
        species={"x": 0.7}, variables={"v": 0}, equations={"dx": "0*dt", "dv": f"{text}*dt"}
    )
    exact = evaluate(built.dynamics.drift[1], {"x0": 0.7})
    assert drift_in_kernel(built, point(built))[0, 1] == pytest.approx(exact, rel=1e-12)


def test_a_kernel_grows_with_the_terms_that_are_not_0():
    def lines(n):
        change = "x{0}*(1 - x{0} - 0.3*x{1})*dt + 0.1*x{0}*(1 + x{0})*dB{0}"
        equations = {f"dx{i}": change.format(i, (i + 1) % n) for i in range(n)}
        ring = model(species={f"x{i}": 1 for i in range(n)}, equations=equations)
        return Writer(Variant(ring.dynamics, "log_milstein")).source().count("\n")

    assert lines(50) <= 5 * lines(10)


def test_the_time_loop_has_no_scalar_arithmetic_and_no_calls():
    built = logistic(equations={"dx": "x*(exp(-x)*sin(t) - log(x) - x^r)*dt + sigma*x*dB"})
    module, symbols = optimised_module(kernel_namespace(Variant(built.dynamics, "log_milstein")))
    code = str(module.get_function(symbols["advance"].removeprefix("cfunc.")))
    assert len(re.findall(rf"fmuladd\.v{LANES}f64", code)) > 40
    assert len(re.findall(r"= f(?:add|sub|mul|div|cmp \w+) double", code)) <= 1  # the time itself
    assert set(re.findall(r"call .*?@(\w+)\.", code)) == {"llvm"}


SMALL_RUN = """
import sys, ecoepi
ensemble = ecoepi.simulate("fear_cooperation", sweep={"S": [2, 1e4]}, paths=21, t_end=5)
print("numba" in sys.modules, ensemble["final"].values.tobytes().hex())
"""


def small_run(**variables):
    command, environment = [sys.executable, "-c", SMALL_RUN], os.environ | variables
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.mark.skipif(LANES < 16, reason="needs a CPU with AVX-512")
def test_the_numbers_are_the_same_on_the_narrower_blocks_of_avx2():
    assert small_run(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")[1] == small_run()[1]


@pytest.mark.long
def test_a_kernel_is_compiled_once_even_without_a_home_and_again_if_damaged(tmp_path):
    (tmp_path / "file").touch()
    no_home = {
        "HOME": f"{tmp_path}/file",
        "XDG_CACHE_HOME": f"{tmp_path}/file",
        "TMPDIR": str(tmp_path),
    }
    no_home["ECOEPI_KERNELS"] = ""
    compiled, numbers = small_run(**no_home)
    assert compiled == "True"
    assert small_run(**no_home) == ["False", numbers]
    kernel = min(
        tmp_path.glob("ecoepi-kernels-*/" + "?" * 32), key=lambda path: path.stat().st_size
    )
    kernel.write_bytes(kernel.read_bytes()[:-100] + bytes(100))
    assert small_run(**no_home) == ["True", numbers]
