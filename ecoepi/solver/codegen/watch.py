"""Write the part of a kernel that *looks* at the observed expressions and at the conditions.

It looks after every step, segment of a step and jump. A species below 1e-308 counts as 0 here.
"""

from textwrap import indent

import sympy as sp

from ecoepi.expressions.shared_parts import replaced
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.watch import Comparison
from ecoepi.solver.codegen.formulas import cell
from ecoepi.solver.codegen.plain import plain_code
from ecoepi.solver.layout import Sections, WatchRows
from ecoepi.structure.symbolic import Expr, System

# `now` is in steps. If the states have not `moved` there, they have stood still and then jumped.
TEMPLATE = """

from ecoepi.solver.stepping.passage import LOOK, holding_span, may_touch, note_condition

{tables}


@inline
def look_at(w, now, dt, moved, {states}):
    t, span = now * dt, now - {last}
    {last}, h = now, span * (dt * moved)
{body}


def look(w, dt):
    look_at(w, {now}, dt, 1, {values})
    return 0


SIGNATURES["look"] = LOOK
"""


def unit(j: int) -> str:
    return f"whole_power_of_two({cell('exponent', j)})"


def _holds(comparison: Comparison, margin: str) -> str:
    if comparison.holds_if_undefined:
        return f"~({margin} {'>=' if comparison.is_strict else '>'} 0.0)"
    return f"({margin} {'<' if comparison.is_strict else '<='} 0.0)"


def _variance(system: System, parameters: int, margin: Expr) -> Expr:
    """Per unit of time. It only places crossings within a step, so delays are left out of it."""
    now = (*system.x, *system.p[parameters:])
    present = {u: now[j] for u, j, _ in system.delays}
    return replaced(sp.Add(*(system.along_noise(k, margin) ** 2 for k in system.noises)), present)


def watch_source(dynamics: Dynamics, system: System, sections: Sections) -> str:
    watch, rows = dynamics.watch, WatchRows(dynamics.watch, sections.watch_row)
    always = [not u.is_at_end for u in watch.conditions for _ in u.comparisons]
    margins = system.watched[len(watch.observed) :]
    variances = [
        _variance(system, dynamics.parameters, u) if wanted else 0
        for u, wanted in zip(margins, always, strict=True)
    ]
    lines, names, tables = plain_code([*system.watched, *variances], sections, "y{}".format)
    results = iter(names)
    for value, total in zip(rows.values, rows.integrals, strict=True):
        new = next(results)
        gain = f"where(span > 0.0, ({new} if moved else w[{value}]) * span, 0.0)"
        lines += [f"w[{total}] = w[{total}] + {gain}", f"w[{value}] = {new}"]
    new_margins, new_variances = [next(results) for _ in margins], list(results)
    each = iter(zip(rows.margins, rows.variances, new_margins, new_variances, strict=True))
    for condition, luck, time in zip(watch.conditions, rows.lucks, rows.times, strict=True):
        near, sure, spans, stores = [], [], [], []
        for comparison in condition.comparisons:
            margin, variance, new, new_variance = next(each)
            held, holds = _holds(comparison, f"w[{margin}]"), _holds(comparison, new)
            step = f"w[{margin}], {new}, w[{variance}] * h, {new_variance} * h"
            # One comparison that held at the last look has had its time noted.
            close = f"may_touch(w[{margin}], {new}, {new_variance}, h)"
            near.append(f"({holds} | {close})" if len(condition.comparisons) > 1 else close)
            sure.append(holds)
            spans.append(f"part = holding_span(part, {held}, {holds}, {step})")
            stores += [f"w[{margin}] = {new}", f"w[{variance}] = {new_variance}"]
        if condition.is_at_end:
            lines.append(f"w[{time}] = where({' & '.join(sure)}, now, inf)")
            continue
        update = (
            f"note_condition(w[{time}], w[{luck}], near, {' & '.join(sure)}, part, now, h / dt)"
        )
        lines.append(f"near = {' & '.join(near)}")
        lines.append(f"if any_lane(near) and any_lane(near & (w[{time}] == inf)):")
        inner = [
            "part = full(0.0), full(1.0), full(1.0)",
            *spans,
            f"w[{time}], w[{luck}] = {update}",
        ]
        lines += [*(f"    {line}" for line in inner), *stores]
    states = range(dynamics.states)
    return TEMPLATE.format(
        tables="\n".join(tables),
        states=", ".join(f"y{j}" for j in states),
        now=f"w[{rows.now}]",
        last=f"w[{rows.last_look}]",
        body=indent("\n".join(lines), "    "),
        values=", ".join(f"{cell('mantissa', j)} * {unit(j)}" for j in states),
    )
