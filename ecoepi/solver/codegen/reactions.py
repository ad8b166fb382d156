"""Write the rates and effects of a model with nothing but reactions, in plain arithmetic."""

from functools import partial

from ecoepi.solver.codegen.formulas import cell
from ecoepi.solver.codegen.plain import plain_code
from ecoepi.solver.layout import Sections
from ecoepi.structure.symbolic import System

TEMPLATE = """

from ecoepi.solver.stepping.reactions import REACT, reaction_loop


@inline
def find_rates(w):
    {rates}


@inline
def change_states(w, chosen, now, dt):
    {changes}


react = reaction_loop(find_rates, change_states, {sizes})
SIGNATURES["react"] = REACT
"""


def reactions_source(system: System, sections: Sections) -> str:
    plain = partial(cell, "plain")
    rates, names, _ = plain_code(system.rates, sections, plain)
    rates += [f"w[{sections.clock_row('plain_rate', k)}] = {u}" for k, u in enumerate(names)]
    effects = [
        (k, j, u) for k, row in enumerate(system.effects) for j, u in enumerate(row) if u != 0
    ]
    changes, names, _ = plain_code([u for _, _, u in effects], sections, plain)
    for j in range(len(system.x)):
        change = "full(0.0)"
        for k, name in ((k, u) for (k, i, _), u in zip(effects, names, strict=True) if i == j):
            change = f"where(chosen == {k}, {name}, {change})"
        changes.append(f"{cell('plain', j)} = {cell('plain', j)} + {change}")
    if system.watched:
        changes.append(f"look_at(w, now, dt, 0, {', '.join(map(plain, range(len(system.x))))})")
    sizes = len(system.x), system.species, sections.clocks_row, len(system.rates)
    return TEMPLATE.format(
        rates="\n    ".join(rates),
        changes="\n    ".join(changes),
        sizes=", ".join(map(str, sizes)),
    )
