"""Write the rates and effects of a model with nothing but reactions, in plain arithmetic."""

import math
from collections.abc import Sequence

from ecoepi.solver.codegen.formulas import cell
from ecoepi.solver.codegen.tape import write_tape
from ecoepi.solver.layout import COMPILED, HEADER, Op, Sections
from ecoepi.structure.symbolic import Expr, System

TEMPLATE = """

from ecoepi.solver.stepping.reactions import REACT, reaction_loop


@inline
def find_rates(w):
    {rates}


@inline
def change_states(w, chosen):
    {changes}


react = reaction_loop(find_rates, change_states, {sizes})
SIGNATURES["react"] = REACT
"""
OPERATORS = {
    Op.ADD: "{} + {}",
    Op.MULTIPLY: "{} * {}",
    Op.DIVIDE: "{} / {}",
    Op.POWER: "power({}, {})",
    Op.MIN: "minimum({}, {})",
    Op.MAX: "maximum({}, {})",
}
FUNCTIONS = {"expm1": "{0} * exprel({0})", "log1p": "{0} * logrel({0})", "absolute": "abs({0})"}


def _plain_code(outputs: Sequence[Expr], sections: Sections) -> tuple[list[str], list[str]]:
    """The lines that do what the outputs' tape does, and the names of their results."""
    tape, lines = write_tape(outputs), []
    end = HEADER + 3 * int(tape[0])
    for i, place in enumerate(range(HEADER, end, 3)):
        op, (a, b) = int(tape[place]), tape[place + 1 : place + 3]
        if op == Op.NUMBER:
            code = f"full({a * math.exp2(min(b, 1023))})"
        elif op in (Op.STATE, Op.PARAMETER):
            code = (
                cell("plain", int(a))
                if op == Op.STATE
                else f"w[{sections.parameters_row + int(a)}]"
            )
        elif op in OPERATORS:
            code = OPERATORS[Op(op)].format(f"v{a:.0f}", f"v{b:.0f}")
        else:
            name = COMPILED[op - Op.FUNCTION]
            code = FUNCTIONS.get(name, name + "({0})").format(f"v{a:.0f}")
        lines.append(f"v{i} = {code}")
    return lines, [f"v{result:.0f}" for result in tape[end:]]


def reactions_source(system: System, sections: Sections) -> str:
    rates, names = _plain_code(system.rates, sections)
    rates += [f"w[{sections.clock_row('plain_rate', k)}] = {u}" for k, u in enumerate(names)]
    effects = [
        (k, j, u) for k, row in enumerate(system.effects) for j, u in enumerate(row) if u != 0
    ]
    changes, names = _plain_code([u for _, _, u in effects], sections)
    for j in range(len(system.x)):
        change = "full(0.0)"
        for k, name in ((k, u) for (k, i, _), u in zip(effects, names, strict=True) if i == j):
            change = f"where(chosen == {k}, {name}, {change})"
        changes.append(f"{cell('plain', j)} = {cell('plain', j)} + {change}")
    sizes = len(system.x), system.species, sections.clocks_row, len(system.rates)
    return TEMPLATE.format(
        rates="\n    ".join(rates),
        changes="\n    ".join(changes),
        sizes=", ".join(map(str, sizes)),
    )
