"""What `simulate` says when its answer should not be taken at face value."""

import re

import pytest
from helpers import Project, model

import ecoepi
from ecoepi.expressions.parse import parse_expression
from ecoepi.expressions.tree import as_text
from ecoepi.solver.layout import Status


@pytest.mark.parametrize(
    ("equation", "status", "words"),
    [
        ("x*(1 - x/y)*dt", Status.UNDEFINED, "t = 0, where x/y in dx divides by 0"),
        ("x*(1 - x/K)*dt", Status.UNDEFINED, "x/K in dx divides by 0"),
        ("x*(y/(y + y^2) + 1/y)*dt", Status.UNDEFINED, "1/y in dx divides by 0"),
        ("x*log(y)*dt", Status.UNDEFINED, "log(y) in dx takes the logarithm of 0"),
        ("sqrt(2 - t)*dt", Status.UNDEFINED, "sqrt(2 - t) in dx takes the root of a negative"),
        ("x*y/(y^2 + y^3)*dt", Status.UNDEFINED, "in dx is 0/0 and has no limit"),
        ("(2*x^2 - x)*dt", Status.OVERFLOW, "the fastest growth was 2*x^2 in dx"),
    ],
)
def test_a_failed_paths_warning_names_its_cause_and_its_term(equation, status, words):
    built = model(
        species={"x": 1, "y": 0}, parameters={"K": 0}, equations={"dx": equation, "dy": "-y*dt"}
    )
    with pytest.warns(ecoepi.ResultWarning, match=f"paths failed.*{re.escape(words)}"):
        ensemble = ecoepi.simulate(built, paths=2, t_end=10, invasion=False, step_check=0)
    assert (ensemble["status"] == status).all()


@pytest.mark.parametrize(
    ("rate", "effect", "status", "words"),
    [
        ("5", "-0.7", Status.JUMPED_BELOW_ZERO, "where dN would have taken more than there was"),
        ("1 - t", "x", Status.NEGATIVE_RATE, "t = 1.01, where the rate of dN was below 0"),
        ("5", "1/y", Status.UNDEFINED, "the effect of dN was not a finite number"),
    ],
)
def test_a_path_that_fails_through_a_jump_names_it(rate, effect, status, words):
    built = model(
        species={"x": 1, "y": 0},
        jumps={"dP": {"every": 1}, "dN": {"rate": rate, "compensated": False}},
        equations={"dy": "-y*dP", "dx": f"{effect}*dN"},
    )
    with pytest.warns(ecoepi.ResultWarning, match=f"paths failed.*{re.escape(words)}"):
        ensemble = ecoepi.simulate(built, paths=2, t_end=10, invasion=False, step_check=0)
    assert (ensemble["status"] == status).all()


def test_taylor15_says_that_it_does_not_apply_to_noise_that_reaches_zero():
    built = model(species={"x": 1}, equations={"dx": "sqrt(x)*dB"})
    with pytest.warns(ecoepi.ResultWarning, match="noise of x can take it to 0, so log_milstein"):
        ecoepi.simulate(built, paths=2, t_end=1, scheme="taylor15", invasion=False, step_check=0)


def test_the_workflow_names_the_point_at_which_paths_failed(tmp_path):
    project = Project(tmp_path, {"sweep": {"a": [0.5, -1, -2]}, "paths": 4, "t_end": 20})
    output = " ".join(project.run("results/s/ensemble.zarr").split())
    assert "8 of 12 paths failed: they blew up" in output
    assert "Path 0 at a = -1 stopped at t = " in output


@pytest.mark.parametrize(
    "text", ["a - (b - c)", "-a*b + c/(d*e)", "(a^b)^c", "(-a)^2 - a^(-b)", "-(a + b)*min(a, 2)"]
)
def test_a_term_is_printed_as_it_was_typed(text):
    assert as_text(parse_expression(text)) == text
