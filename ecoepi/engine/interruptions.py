"""Write the lines of a kernel's loop that clocks, delays, sharp functions and rough species add.

Each finds out whether the step must be left to the driver, before the step changes anything.
"""

from ecoepi.engine.forcing import VARYING
from ecoepi.engine.formulas import Formulas, cell
from ecoepi.engine.layout import Sections
from ecoepi.model.dynamics import Dynamics

REFINEMENT = cell("refinement")


def leave_if(masks: list[str]) -> list[str]:
    """The lines that leave the loop if any of the masks holds in a lane that has not failed."""
    if not masks:
        return []
    wanted = f"({' | '.join(masks)})"
    return [
        f"if any_lane({wanted}) and any_lane({wanted} & ({cell('status')} == 0.0)):",
        "    break",
    ]


def near_zero(formulas: Formulas) -> list[str]:
    """The code of a mask for each rough species, which holds where the species is near 0.

    Nearness is judged by the variance over a whole dt, even in a part of a step.
    """
    rough = (own.j for own in formulas.quantities if own.is_rough)
    return [f"({formulas.fields[j]['variance']} > NEAR_ZERO * part)" for j in rough]


def too_sharp(formulas: Formulas) -> list[str]:
    """The code of a mask for each pace, which holds where the driver wants shorter pieces."""
    return [f"({pace} * part * {REFINEMENT} > 1.0)" for pace in formulas.paces.values()]


def clocks(formulas: Formulas) -> tuple[list[str], list[str], list[str]]:
    """The lines that run the clocks down, the masks where one rings or runs backwards, and the
    lines that store them."""
    lines, masks, stores = [], [], []
    for k, rate in formulas.rates.items():
        left = f"w[{formulas.sections.clock_row('left', k)}]"
        mean = rate
        if k in formulas.rises:
            lines.append(f"rise{k} = rise_over({rate}, {formulas.rises[k]}, part)")
            masks.append(f"is_outrun({rate}, rise{k} * {REFINEMENT}, h)")
            mean = f"fma(rise{k}, 0.5, {rate})"
        lines.append(f"left{k} = fma({mean}, -h, {left})")
        masks += [f"(left{k} <= 0.0)", *[f"({rate} < 0.0)"] * bool(VARYING.search(rate))]
        stores.append(f"{left} = left{k}")
    return lines, masks, stores


def recall(dynamics: Dynamics, sections: Sections) -> tuple[list[str], list[str]]:
    """The lines that come before the loop, and those that find the delayed values in it."""
    before = [f"slots = int(first_lane({cell('ring')}))"] * bool(dynamics.delays)
    within, misfits = [], []
    for l, delay in enumerate(dynamics.delays):
        i, j, lag = dynamics.states + l, delay.state, f"w[{sections.lags_row + l}]"
        before += [
            f"ring{l} = rows_from(w, BLOCK_ROWS + {2 * l} * slots)",
            f"back{l} = floor(-{lag})",
            f"weight{l}, alike{l} = -{lag} - back{l}, is_uniform(back{l})",
        ]
        ends = f"ends_of(ring{l}, slots, reached, back{l}, alike{l})"
        within += [
            f"keep(ring{l}, slots, reached, x{j}, {cell('exponent', j)})",
            f"x{i} = between({ends}, weight{l}, {cell('exponent', i)})",
        ]
        misfits += [f"misfits(x{i})"] * (j < dynamics.species)
    return before, within + leave_if(misfits)
