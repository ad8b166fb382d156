"""Find a kernel's functions of time alone, such as sin(omega*t), and write code to tabulate them.

Where all lanes of a block have the same constants in them, they are evaluated once for LANES
steps, with a step in each lane. The arithmetic is the same either way, and so are the bits.
"""

import re
from collections.abc import Mapping

from ecoepi.engine.layout import CHUNK, LANES
from ecoepi.engine.program import Program, words

VARYING = re.compile(r"\b(?:[thu]|[xv]\d+|d[WH]\d+)\b")
COSTLY = re.compile(r"\b(?:exp|log|sin|cos|tanh|erf|power)\w*\(")
ROWS_EACH = CHUNK // LANES


def forcing_terms(program: Program, lines: list[str]) -> list[str]:
    """The names that `lines` assign to costly functions of time alone."""
    of_time, terms = {"t", "u"}, []
    for code, name in program.names.items():
        if of_time.issuperset(VARYING.findall(code)):
            of_time.add(name)
            if COSTLY.search(code) and f"{name} = {code}" in lines:
                terms.append(name)
    return terms


def tabulate(program: Program, rows: Mapping[str, int], cells: Mapping[str, str]) -> list[str]:
    """Code that fills each term's `rows` for the steps from `first`. `cells` hold the constants."""
    if not rows:
        return []
    lines = program.lines_for(" ".join(rows))
    constants = [name for name in words(*lines) if name in cells]
    return [
        *(f"{name} = {cells[name]}" for name in constants),
        f"tabulated = {' & '.join(f'is_uniform({name})' for name in constants) or True}",
        f"for i in range({ROWS_EACH} * tabulated):",
        f"    t = counting_from(first + i * {LANES}) * dt",
        f"    u = (counting_from(first + i * {LANES}) + 0.5) * dt",
        *(f"    {line}" for line in lines),
        *(f"    w[{row} + i] = {name}" for name, row in rows.items()),
    ]


def look_up(lines: list[str], rows: Mapping[str, int]) -> list[str]:
    """Rewrite a step's lines to read each term from the table, in blocks that have filled it."""

    def changed(name: str, code: str) -> str:
        if name in rows:
            entry = f"as_numbers(w)[{rows[name] * LANES} + reached - first]"
            code = f"full({entry}) if tabulated else {code}"
        return f"{name} = {code}"

    return [changed(*line.split(" = ")) for line in lines]
