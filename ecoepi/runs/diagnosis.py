"""Say why a path failed. It is run again, and the equations are evaluated where it stopped."""

import contextlib
from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np

from ecoepi.engine.integrate import integrate
from ecoepi.engine.invariants import ABSENT
from ecoepi.engine.layout import Status
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.expression import ZERO, Node, substitute, symbol, terms_of
from ecoepi.model.marks import outcomes
from ecoepi.model.precise import Undefined, evaluate_precisely
from ecoepi.model.printing import as_text
from ecoepi.runs.runs import stepper_of
from ecoepi.study.study import Study

LONGEST_TERM = 120  # characters
ROLES = {Status.OVERFLOW: "growth", Status.NEGATIVE: "loss", Status.BELOW_ZERO: "loss"}
BY_A_JUMP = {
    Status.JUMPED_BELOW_ZERO: "{} would have taken more than there was",
    Status.NEGATIVE_RATE: "the rate of {} was below 0",
    Status.UNDEFINED: "the rate or the effect of {} was not a finite number",
}


def diagnose(study: Study, point: int, path: int) -> str:
    """A sentence on where and when that path failed, and through which term."""
    model, row = study.model, study.grid[np.array([point])]
    result = integrate(stepper_of(study), row, range(path, path + 1), [study.steps])
    if not (status := Status(result.status.item())):
        return ""  # the path does not fail here, as it was first run on another kind of CPU
    states = [
        mpmath.ldexp(mantissa, int(exponent)) if exponent > ABSENT else mpmath.mpf(0)
        for mantissa, exponent in zip(
            result.last_mantissa[0, 0], result.last_exponent[0, 0], strict=True
        )
    ]
    values = model.dynamics.bind(states, row[0, len(states) :], result.failed_at.item())
    place = study.grid.describe(study.grid.coordinates(np.array([point]))[0])
    dynamics = model.dynamics.cases[int(result.last_regime.item())]
    # A pulse may be marked as the culprit and yet do no harm, if another at the same time makes up
    # for it.
    if (jump := int(result.culprit.item())) >= 0 and status in BY_A_JUMP:
        cause = f", where {BY_A_JUMP[status].format(model.jumps[jump])}"
    elif status == Status.UNDEFINED:
        cause = _undefined(study, dynamics, values)
    else:
        cause = _largest(study, dynamics, values, status)
    return f"Path {path}{' at ' + place if place else ''} stopped at t = {values['t']:.6g}{cause}. "


def _named(study: Study, node: Node) -> str:
    n, columns = study.model.dynamics.states, list(map(symbol, study.model.columns))
    states = [*columns[:n], *map(symbol, study.model.delayed)]
    text = as_text(substitute(node, study.model.dynamics.bind(states, columns[n:], symbol("t"))))
    return text if len(text) <= LONGEST_TERM else text[:LONGEST_TERM] + "..."


def _value(node: Node, values: Mapping[str, Any], indeterminate: list[Node]) -> Any:
    """Evaluate a node precisely. Each 0/0 in it is appended to `indeterminate`.

    A 0/0 counts as 0, since most of them have a limit.
    """
    while True:
        try:
            return evaluate_precisely(node, values)
        except Undefined as error:
            if error.node.op != "/" or error.operands[0] != 0:
                raise
            indeterminate.append(error.node)
            node = _without(node, error.node)


def _without(node: Node, part: Node) -> Node:
    if node == part or not node.args:
        return ZERO if node == part else node
    return Node(node.op, tuple(_without(arg, part) for arg in node.args))


def _undefined(study: Study, dynamics: Dynamics, values: Mapping[str, Any]) -> str:
    suspects = []
    for name, f, g in zip(study.model.states, dynamics.drift, dynamics.diffusion, strict=True):
        for node in (f, *g):
            indeterminate: list[Node] = []
            try:
                _value(node, values, indeterminate)
            except Undefined as error:
                return f", where {_named(study, error.node)} in d{name} {_fault(error)}"
            suspects += [f"{_named(study, part)} in d{name}" for part in indeterminate]
    suspects = list(dict.fromkeys(suspects))
    return f", where {' or '.join(suspects[:3])} is 0/0 and has no limit" if suspects else ""


def _fault(error: Undefined) -> str:
    op, first = error.node.op, error.operands[0]
    if op == "/" or (op == "^" and first == 0):
        return "divides by 0"
    kind = "logarithm" if op == "log" else "root"
    return f"takes the {kind} of {'0' if first == 0 else 'a negative number'}"


def _largest(study: Study, dynamics: Dynamics, values: Mapping[str, Any], status: Status) -> str:
    """Name the term that changes its state by the largest share, in the failure's direction."""
    model, role = study.model, ROLES.get(status, "term")
    found = []
    for j, name in enumerate(model.states):
        size, is_species = abs(values[f"x{j}"]), j < model.dynamics.species
        if not is_species and role == "loss":
            continue
        unit = (size or mpmath.ldexp(1, int(ABSENT))) if is_species else max(size, 1)
        terms = [(term, "") for term in terms_of(dynamics.drift[j])]
        terms += zip(dynamics.diffusion[j], model.noises, strict=True)
        for term, noise in terms:
            with contextlib.suppress(Undefined):
                change = _value(term, values, []) * (study.dt**0.5 if noise else study.dt)
                if noise or {"growth": change > 0, "loss": change < 0}.get(role, True):
                    text = _named(study, Node("*", (term, symbol(noise))) if noise else term)
                    # The state that has blown up is the largest, whatever it does to the others.
                    rank = size if status == Status.OVERFLOW else 0
                    found.append(
                        (
                            rank,
                            abs(change) / unit,
                            f", where the fastest {role} was {text} in d{name}",
                        )
                    )
        for jump, own in zip(model.jumps, dynamics.jumps, strict=True) if role != "loss" else ():
            with contextlib.suppress(Undefined):
                rate = _value(own.frequency, values, [])
                effects = (substitute(own.effects[j], marks) for _, marks in outcomes(own.marks, 1))
                share = max(abs(_value(effect, values, [])) for effect in effects) / unit
                # Each jump takes a piece of a step, however little it changes.
                share = max(share, status == Status.TOO_FAST) * bool(share) * rate * study.dt
                text = (
                    f", where {jump} was changing {name} at a rate of {mpmath.nstr(rate, 3)} jumps"
                )
                found.append(
                    (size * (status == Status.OVERFLOW), share, text + " per unit of time")
                )
    return max(found)[-1] if found else ""
