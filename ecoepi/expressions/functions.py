"""The functions and operators of a formula, each with all its forms and its derivative.

The forms are named as module:name, because most of their libraries are slow to import.
"""

import functools
import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# A partial derivative is worked out from the arguments and the result y. It calls other functions
# through f, as in f("cos", u), so that the one rule serves both numbers and trees.
Partial = Callable[..., Any]
# - "smooth": smooth on the whole line, so that limits pass inside it.
# - "sigmoid": smooth, odd and rising, and it levels off.
# - "singular": smooth, except where it has a pole or its domain ends.
# - "kinked": continuous, with corners.
# - "discontinuous": it jumps.
Shape = Literal["smooth", "sigmoid", "singular", "kinked", "discontinuous"]
Form = str | Callable[..., Any]


@dataclass(frozen=True)
class Function:
    numpy: Form
    mpmath: Form
    sympy: Form
    partials: tuple[Partial, ...]  # one for each argument
    shape: Shape
    # Its name in solver/simd/functions.py, unless its sympy form is made of other functions. If it
    # is smooth and 0 at 0, it also needs f(u)/u there, with "rel" added to the name.
    compiled: str = ""
    bound: float = math.inf  # on its absolute value
    is_reserved: bool = False  # whether a model is forbidden to use its name for something else

    def __call__(self, *args: Any) -> Any:
        """Its value in NumPy. One of two arguments may be given more, as in min(a, b, c)."""
        function = resolve(self.numpy)
        return function(*args) if len(args) == 1 else functools.reduce(function, args)


@functools.cache
def resolve(form: Form) -> Any:
    return form if callable(form) else pkgutil.resolve_name(form)


OURS = "ecoepi.expressions.functions:"
PRECISE, SYMPY = "ecoepi.expressions.precise:", "ecoepi.expressions.sympy_forms:"


def step(u: Any) -> Any:
    return np.heaviside(u, 1.0)


def _operator(numpy: str, python: str, shape: Shape, *partials: Partial) -> Function:
    return Function(f"numpy:{numpy}", f"operator:{python}", f"operator:{python}", partials, shape)


def _flat(f: Any, u: Any, y: Any) -> float:
    return 0.0


OPERATORS = {
    "+": _operator("add", "add", "smooth", lambda *_: 1.0, lambda *_: 1.0),
    "-": _operator("subtract", "sub", "smooth", lambda *_: 1.0, lambda *_: -1.0),
    "neg": _operator("negative", "neg", "smooth", lambda *_: -1.0),
    "*": _operator("multiply", "mul", "smooth", lambda f, a, b, y: b, lambda f, a, b, y: a),
    "/": _operator(
        "divide", "truediv", "singular", lambda f, a, b, y: 1 / b, lambda f, a, b, y: -y / b
    ),
    "^": _operator(
        "power",
        "pow",
        "singular",
        lambda f, a, b, y: b * a ** (b - 1),
        lambda f, a, b, y: y * f("log", a),
    ),
}
# fmt: off
FUNCTIONS = {
    "exp": Function(
        "numpy:exp", "mpmath:exp", "sympy:exp",
        (lambda f, u, y: y,), "smooth", compiled="exp", is_reserved=True,
    ),
    "log": Function(
        "numpy:log", "mpmath:log", "sympy:log",
        (lambda f, u, y: 1 / u,), "singular", compiled="log", is_reserved=True,
    ),
    "sqrt": Function(
        "numpy:sqrt", "mpmath:sqrt", "sympy:sqrt",
        (lambda f, u, y: 0.5 / y,), "singular", is_reserved=True,
    ),
    "sin": Function(
        "numpy:sin", "mpmath:sin", "sympy:sin",
        (lambda f, u, y: f("cos", u),), "smooth", compiled="sin", bound=1, is_reserved=True,
    ),
    "cos": Function(
        "numpy:cos", "mpmath:cos", "sympy:cos",
        (lambda f, u, y: -f("sin", u),), "smooth", compiled="cos", bound=1, is_reserved=True,
    ),
    "abs": Function(
        "numpy:abs", "builtins:abs", SYMPY + "abs_of",
        (lambda f, u, y: f("sign", u),), "kinked", compiled="absolute", is_reserved=True,
    ),
    "min": Function(
        "numpy:minimum", "builtins:min", "sympy:Min",
        (lambda f, a, b, y: f("step", b - a), lambda f, a, b, y: 1 - f("step", b - a)),
        "kinked", is_reserved=True,
    ),
    "max": Function(
        "numpy:maximum", "builtins:max", "sympy:Max",
        (lambda f, a, b, y: f("step", a - b), lambda f, a, b, y: 1 - f("step", a - b)),
        "kinked", is_reserved=True,
    ),
    "step": Function(
        OURS + "step", PRECISE + "step", SYMPY + "step_of",
        (_flat,), "discontinuous", compiled="step", bound=1,
    ),
    "sign": Function(
        "numpy:sign", "mpmath:sign", SYMPY + "sign_of",
        (_flat,), "discontinuous", compiled="sign", bound=1,
    ),
    "floor": Function(
        "numpy:floor", "mpmath:floor", SYMPY + "floor_of",
        (_flat,), "discontinuous", compiled="floor",
    ),
    "mod": Function(
        "numpy:mod", PRECISE + "mod", SYMPY + "mod_of",
        (lambda *_: 1.0, lambda f, a, b, y: -f("floor", a / b)), "discontinuous",
    ),
    "tan": Function(
        "numpy:tan", "mpmath:tan", "sympy:tan",
        (lambda f, u, y: 1 + y**2,), "singular",
    ),
    "tanh": Function(
        "numpy:tanh", "mpmath:tanh", SYMPY + "tanh_of",
        (lambda f, u, y: 1 - y**2,), "sigmoid", compiled="tanh", bound=1,
    ),
    "erf": Function(
        "scipy.special:erf", "mpmath:erf", "sympy:erf",
        (lambda f, u, y: 2 / f("sqrt", math.pi) * f("exp", -u * u),),
        "sigmoid", compiled="erf", bound=1,
    ),
    "Gamma": Function(
        "scipy.special:gamma", "mpmath:gamma", SYMPY + "gamma_of",
        (lambda f, u, y: y * f("digamma", u),), "singular",
    ),
}
# fmt: on


class _Operations(dict[str, Function]):
    def __missing__(self, op: Any) -> Function:
        """A series is a function that brings its own forms; see `series.py`."""
        function: Function = op.function
        return function


OPERATIONS = _Operations(OPERATORS | FUNCTIONS)


def of_shape(*shapes: Shape) -> tuple[str, ...]:
    return tuple(name for name, function in FUNCTIONS.items() if function.shape in shapes)


SMOOTH, SIGMOIDS = of_shape("smooth", "sigmoid"), of_shape("sigmoid")
DISCONTINUOUS, KINKS = of_shape("discontinuous"), of_shape("kinked", "discontinuous")
RESERVED = tuple(name for name, function in FUNCTIONS.items() if function.is_reserved)
