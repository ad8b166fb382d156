"""Write expressions in plain arithmetic, for values that are sure to fit a float."""

import math
from collections.abc import Callable, Sequence

from ecoepi.solver.codegen.tape import write_tape
from ecoepi.solver.layout import COMPILED, HEADER, Op, Sections
from ecoepi.structure.symbolic import Expr

OPERATORS = {
    Op.ADD: "{} + {}",
    Op.MULTIPLY: "{} * {}",
    Op.DIVIDE: "{} / {}",
    Op.POWER: "power({}, {})",
    Op.MIN: "minimum({}, {})",
    Op.MAX: "maximum({}, {})",
}
FUNCTIONS = {"expm1": "{0} * exprel({0})", "log1p": "{0} * logrel({0})", "absolute": "abs({0})"}


def plain_code(
    outputs: Sequence[Expr], sections: Sections, state: Callable[[int], str], name: str = "v"
) -> tuple[list[str], list[str], list[str]]:
    """The lines that do what the outputs' tape does, the names of their results, and the lines
    that define any series. `state(j)` is the code of a state, and the time is `t`."""
    tape, lines, tables = write_tape(outputs), [], []
    end = HEADER + 3 * int(tape[0])
    for i, place in enumerate(range(HEADER, end, 3)):
        op, (a, b) = int(tape[place]), tape[place + 1 : place + 3]
        if op == Op.NUMBER:
            code = f"full({a * math.exp2(min(b, 1023))})"
        elif op == Op.STATE:
            code = state(int(a))
        elif op == Op.PARAMETER:
            code = f"w[{sections.parameters_row + int(a)}]"
        elif op in (Op.TIME, Op.MIDDLE):
            code = "t"
        elif op == Op.SERIES:
            table = tape[end + len(outputs) + int(b) :]
            tables.append(f"{name}_table{i} = array({table[: 1 + 3 * int(table[0])]})")
            code = f"interpolate({name}_table{i}, {name}{a:.0f})"
        elif op in OPERATORS:
            code = OPERATORS[Op(op)].format(f"{name}{a:.0f}", f"{name}{b:.0f}")
        else:
            function = COMPILED[op - Op.FUNCTION]
            code = FUNCTIONS.get(function, function + "({0})").format(f"{name}{a:.0f}")
        lines.append(f"{name}{i} = {code}")
    return lines, [f"{name}{result:.0f}" for result in tape[end : end + len(outputs)]], tables
