"""What went wrong or went slowly in an ensemble, and the warnings about it.

A path that failed is run again, and the equations are evaluated where it stopped.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from ecoepi import limits
from ecoepi.ensemble.step_selection import quicker_share
from ecoepi.execution.requests import LANES, model_stepper, stepper_of
from ecoepi.expressions.precise import Undefined, evaluate_precisely
from ecoepi.expressions.tree import ZERO, Node, as_text, substitute, symbol, terms_of
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.processes import outcomes
from ecoepi.solver.integrate import integrate
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import Status
from ecoepi.structure.forcing import fast_forcing_windows
from ecoepi.study.study import Study, round_down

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
    row = stepper_of(study).rows(row, alone := range(path, path + 1))[0]
    result = integrate(model_stepper(study), row, alone, [study.steps])
    if not (status := Status(result.status.item())):
        return ""  # the path does not fail here, as it was first run on another kind of CPU
    states = [
        mpmath.ldexp(mantissa, int(exponent)) if exponent > ABSENT else mpmath.mpf(0)
        for mantissa, exponent in zip(
            result.last_mantissa[0, 0], result.last_exponent[0, 0], strict=True
        )
    ]
    values = model.dynamics.bind(states, row[0, len(states) :], result.failed_at.item())
    place = study.grid.describe_point(point)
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
        for jump, described in (
            zip(model.jumps, dynamics.jumps, strict=True) if role != "loss" else ()
        ):
            with contextlib.suppress(Undefined):
                rate = _value(described.frequency, values, [])
                effects = (
                    substitute(described.effects[j], marks)
                    for _, marks in outcomes(described.marks, 1)
                )
                share = max(abs(_value(effect, values, [])) for effect in effects) / unit
                # Each jump takes a piece of a step, however little it changes.
                by_number = status in (Status.TOO_FAST, Status.TOO_MANY_REACTIONS)
                share = max(share, by_number) * bool(share) * rate * study.dt
                text = (
                    f", where {jump} was changing {name} at a rate of {mpmath.nstr(rate, 3)} jumps"
                )
                found.append(
                    (size * (status == Status.OVERFLOW), share, text + " per unit of time")
                )
    return max(found)[-1] if found else ""


CAUSES = {
    Status.TOO_FAST: (
        "changed too fast to be followed, however finely the step was subdivided",
        "",
    ),
    Status.NEGATIVE: ("went negative under milstein", "Use log_milstein, or a smaller dt."),
    Status.OVERFLOW: ("blew up", ""),
    Status.UNDEFINED: ("reached a state at which the equations are not defined", ""),
    Status.BELOW_ZERO: (
        "were driven to 0 by a noise that the equations seemed to keep away from it",
        "",
    ),
    Status.UNSTABLE: ("took unstable steps under milstein", "Use log_milstein, or a smaller dt."),
    Status.JUMPED_BELOW_ZERO: (
        "had a jump that would take a species below 0",
        "A jump may take all that is there, as -min(c, x) does, but no more.",
    ),
    Status.NEGATIVE_RATE: ("reached a state at which a jump's rate is negative", ""),
    Status.TOO_MANY_REACTIONS: (
        f"would have needed more than {limits.REACTIONS_IN_A_PATH:.0e} reactions",
        "For large numbers use reaction_noise: diffusion, or else shorten t_end.",
    ),
    Status.NO_STEP: (
        "are at points where no affordable step makes the bias small enough",
        "Shorten t_end, or give a dt and see its bias in step_check.csv.",
    ),
}
SLOW = 1e8  # less extra work than this many plain steps, about half a second, gets no warning


@dataclass(frozen=True)
class Diagnostics:
    """The failures and the extra work in an ensemble."""

    failures: dict[int, int]  # by status
    # For each status, the first point and path, and that point's step.
    examples: dict[int, tuple[int, int, float]]
    work: float  # `solver.layout.Block` explains these two
    step_excess: float

    @staticmethod
    def facts(records: np.ndarray, status: np.ndarray, dt: np.ndarray) -> dict[str, np.ndarray]:
        """What `of` needs to know of each point, from an Ensemble's records there."""
        facts = {name: records[name].sum(axis=1) for name in ("work", "step_excess")}
        for kind in np.unique(status[status > 0]).tolist():
            facts[f"failed {kind}"] = (status == kind).sum(axis=1, dtype=np.int32)
            facts[f"first {kind}"] = (status == kind).argmax(axis=1).astype(np.int32)
            facts["dt"] = dt
        return facts

    @classmethod
    def of(cls, facts: Mapping[str, np.ndarray]) -> "Diagnostics":
        failures, examples = {}, {}
        for kind in (kind.value for kind in Status if np.any(facts.get(f"failed {kind.value}"))):
            failures[kind] = int((failed := facts[f"failed {kind}"]).sum())
            point = int(np.flatnonzero(failed)[0])
            examples[kind] = point, int(facts[f"first {kind}"][point]), float(facts["dt"][point])
        sums = (float(facts[name].sum(dtype=float)) for name in ("work", "step_excess"))
        return cls(failures, examples, *sums)


def diagnostic_warnings(study: Study, diagnostics: Diagnostics) -> list[str]:
    return [
        *study.point_warnings(),
        *study.scheme_warnings(),
        *_failures(study, diagnostics),
        *_quicker_step(study, diagnostics),
        *_missed_changes(study),
    ]


def _failures(study: Study, diagnostics: Diagnostics) -> list[str]:
    warnings, total = [], len(study.grid) * study.paths
    for status, count in sorted(diagnostics.failures.items()):
        (cause, advice), (point, path, dt) = CAUSES[Status(status)], diagnostics.examples[status]
        where = "" if status == Status.NO_STEP else diagnose(study.at_step(dt), point, path)
        warnings.append(
            f"{count:,} of {total:,} paths failed: they {cause}. {where}The estimates that they "
            f"could move are withheld; see failed_paths. {advice}".rstrip()
        )
    return warnings


def _quicker_step(study: Study, diagnostics: Diagnostics) -> list[str]:
    """A warning that advises a smaller dt, if that would be quicker.

    An implicit step costs many plain ones, so a step too long for the model may be slower.
    """
    # The lanes of a block step together, so fewer than LANES paths take no less time.
    if (
        study.chooses_dt
        or diagnostics.work * max(1, LANES / (len(study.grid) * study.paths)) < SLOW
    ):
        return []
    steps = len(study.grid) * study.paths * study.steps
    if (share := float(quicker_share(steps, diagnostics.work, diagnostics.step_excess))) == 1:
        return []
    dt = round_down(study.dt * share)
    gain = (steps + diagnostics.work) / (steps * study.dt / dt)
    return [
        "the equations are stiff at this dt, so the steps were implicit, which is accurate but "
        f"slow. dt: {dt:g} would be about {gain:.2g} times as quick, though less accurate."
    ]


def _missed_changes(study: Study) -> list[str]:
    """A warning if `milstein` may miss a fast change in time.

    The other schemes follow such a change by subdividing the step.
    """
    if study.scheme != "milstein" or not study.model.dynamics.forced:
        return []
    longest = math.inf
    for _, index in study.grid.slabs(SLAB_POINTS):
        windows = fast_forcing_windows(
            study.model.dynamics, study.grid[index], study.dt, study.steps
        )
        longest = min(windows.table[:, 2].min(initial=longest), windows.longest.min())
    if longest == math.inf:
        return []
    return [
        "the equations change in time more suddenly than the step can follow, and milstein does "
        "not subdivide for that, so it may miss or misjudge the change. Use log_milstein, or dt: "
        f"{round_down(study.dt * min(longest, 0.5)):g} or less."
    ]
