"""Write the numba source of a model's kernel, in scaled arithmetic, by filling in TEMPLATE.

`prepare` computes a block's constants. `advance` takes plain steps, and returns at the first that
is not plain in some lane. `evaluate` and `jacobian` tell the driver what it needs to take any other
step. While the steps are calm and far from a threshold, `advance` makes one comparison a step.
Only large steps fall far, so after one look at the thresholds several others can go unwatched.

Clocks, delays, sharp functions and rough species each add lines that find out whether a step must
be left to the driver, before the step changes anything. `segments.py` adds a loop for such steps.
"""

from collections.abc import Iterator
from itertools import chain

from ecoepi.expressions.shared_parts import depends
from ecoepi.model.dynamics import Dynamics
from ecoepi.solver.codegen.formulas import (
    ROWS_EACH,
    VARYING,
    Formulas,
    cell,
    forcing_terms,
    look_up,
    tabulate,
)
from ecoepi.solver.codegen.quantities import jump_outputs
from ecoepi.solver.codegen.reactions import reactions_source
from ecoepi.solver.codegen.scaled import words
from ecoepi.solver.codegen.segments import Segments
from ecoepi.solver.codegen.sharp_functions import rises, sharpnesses
from ecoepi.solver.codegen.step import REFINEMENT, Step, either, indented
from ecoepi.solver.codegen.tape import joined_tapes, write_tape
from ecoepi.solver.codegen.watch import unit, watch_source
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import STATE_ROWS, Sections, Variant, row_of
from ecoepi.solver.simd.series import flat_table
from ecoepi.solver.starts import jump_table
from ecoepi.solver.stepping.step_limits import CALM_STEP
from ecoepi.structure.forcing import has_events
from ecoepi.structure.symbolic import symbolic

TEMPLATE = """\
from math import inf, nan

from numpy import array

from ecoepi.solver.simd.fields import as_block
from ecoepi.solver.simd.functions import *
from ecoepi.solver.simd.lanes import *
from ecoepi.solver.simd.series import interpolate
from ecoepi.solver.stepping.conservation import restore_totals
from ecoepi.solver.stepping.delays import between, ends_of, keep, misfits
from ecoepi.solver.stepping.passage import may_cross, near_level
from ecoepi.solver.stepping.step_limits import *

SIGNATURES = {{"prepare": PREPARE, "advance": ADVANCE, "evaluate": EVALUATE, "jacobian": JACOBIAN}}
TABLES_ROW, BLOCK_ROWS = {tables}, {rows}


def prepare(w, dt):
    h = full(dt)
{prepare}
    return 0


def advance(w, noise, first, last, dt):
    h, part = full(dt), full(1.0)
{begin}
    reached, watchful = first, any_lane({in_reach})
    next_look = first
    while reached < last:
        w, t, u = afresh(w), full(reached * dt), full((reached + 0.5) * dt)
{step}
{exits}
        watchful = watchful or any_lane(~(size <= {calm}))
        if watchful and any_lane({is_severe}):
            next_look = reached
{large_step}
        else:
{small_step}
{restore}
        if watchful and reached >= next_look:
            if not any_lane({soon_near}):
                next_look = reached + STEPS_UNWATCHED
            elif any_lane({near}):
{crossings}
{commit}
        noise = rows_from(noise, {channels})
        reached += 1
{save}
    return reached


def evaluate(w, noise, dt):
    h, t, u = {length}, {time}, {middle}
    part = h / dt
{evaluate}
    return 0


def jacobian(w, dt):
    t, u, part = {time}, {middle}, {length} / dt
{jacobian}
    return 0
"""

# The part of `prepare` that a change of regime needs, which halves the cost of one.
RENEW = """

def renew(w, dt):
    h = full(dt)
{renew}
    return 0


SIGNATURES["renew"] = PREPARE
"""


def leave_if(masks: list[str]) -> list[str]:
    """The lines that leave the loop if any of the masks holds in a lane that has not failed."""
    if not masks:
        return []
    wanted = either(masks)
    return [
        f"if any_lane({wanted}) and any_lane({wanted} & ({cell('status')} == 0.0)):",
        "    break",
    ]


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
    before = [f"slots = int(first_lane({cell('ring')}))"] * bool(dynamics.recalled)
    within, misfits = [], []
    for l, delay in enumerate(dynamics.recalled):
        i, j, lag = dynamics.states + l, delay.state, f"w[{sections.lags_row + l}]"
        before += [
            f"ring{l} = rows_from(w, BLOCK_ROWS + {2 * l} * slots)",
            f"back{l} = floor(-{lag})",
            f"weight{l}, alike{l} = -{lag} - back{l}, is_uniform(back{l})",
        ]
        ends = f"ends_of(ring{l}, slots, reached, back{l}, alike{l})"
        present = f"x{j}, {cell('exponent', j)}"
        if j >= dynamics.states:
            present = f"w[{sections.switched_row + j - dynamics.states}], full(0.0)"
        within += [
            f"keep(ring{l}, slots, reached, {present})",
            f"x{i} = between({ends}, weight{l}, {cell('exponent', i)})",
        ]
        misfits += [f"misfits(x{i})"] * (j < dynamics.species)
    return before, within + leave_if(misfits)


TIMES = {name: cell(name) for name in ("length", "time", "middle")}


class Writer:
    """Writes the source and the tapes of one kernel."""

    def __init__(self, variant: Variant) -> None:
        dynamics, scheme, self.totals, self.rough = variant
        self.dynamics, self.scheme, self.system = dynamics, scheme, symbolic(dynamics, self.rough)
        self.states, self.species = range(dynamics.states), range(dynamics.species)
        self.sections = Sections.of(dynamics, self.totals)
        self.formulas = Formulas(self.system, scheme, self.sections)
        self.step, self.draws = Step(variant, self.formulas), self.formulas.draws
        is_cut = (has_events(dynamics) or self.rough) and not dynamics.only_reactions
        self.segments = Segments(self.step) if is_cut else None

    def drift_sums(self) -> tuple[list[str], list[str], list[str]]:
        """The lines that sum the drifts: before the loop, once the drifts are known, and after it.

        The sums go to spare rows, which become the real ones if the step is taken. To keep the
        drifts until then would cost registers. A model with conserved totals is summed in `commit`
        instead, because a total's correction is known only later.
        """
        if self.totals:
            return [], [], []
        first, second = (f"rows_from(w, {row_of(name, 0)})" for name in ("drift_total", "proposed"))
        return (
            [f"sums, spare = {first}, {second}"],
            [f"spare[{j * STATE_ROWS}] = sums[{j * STATE_ROWS}] + a{j}" for j in self.species],
            [f"{cell('drift_total', j)} = sums[{j * STATE_ROWS}]" for j in self.species],
        )

    def commit(self) -> list[str]:
        sums = {cell("integral", j): f"x{j}" for j in self.states}
        for j in self.species if self.totals else ():
            sums[cell("drift_total", j)] = f"(a{j} + {cell('correction', j)})"
        lines = [f"x{j} = new{j}" for j in self.states]
        lines += ["sums, spare = spare, sums"] * (not self.totals)
        return lines + [f"{place} = {place} + {value}" for place, value in sums.items()]

    def constants(self, code: list[str]) -> tuple[dict[str, str], list[str], int]:
        """The cell of each constant in some code, the lines that store them, and the next row."""
        translator, first = self.formulas.translator, self.sections.coefficients_row
        cells = self.inputs()
        first += 2 * len(translator.coefficients)
        known = set(translator.fixed.names.values())
        computed = [name for name in words(*code) if name in known]
        cells |= {name: f"w[{first + i}]" for i, name in enumerate(computed)}
        stores = [f"{cells[name]} = {name}" for name in computed]
        for k, rate in self.formulas.rates.items():
            # Only constant rates are stored. The driver evaluates the others as it needs them.
            stores += [f"w[{self.sections.clock_row('rate', k)}] = {rate}"] * (rate in known)
        for j in self.species:
            variance = self.formulas.fields[j]["variance"]
            if VARYING.search(variance.removeprefix("h")):
                variance = "full(inf)"
            stores.append(f"{cell('near', j)} = near_level({cell('threshold', j)}, {variance})")
        return cells, stores, first + len(computed)

    def inputs(self) -> dict[str, str]:
        """The cells from which the constants are computed."""
        numbers = (int(x.name[1:]) for x in self.system.populations)
        cells = {f"e{j}": cell("exponent", j) for j in numbers}
        cells |= {f"waking{j}": cell("waking", j) for j in self.species}
        for i in self.formulas.translator.coefficients.values():
            row = self.sections.coefficients_row + 2 * i
            cells |= {f"c{i}": f"w[{row}]", f"n{i}": f"w[{row + 1}]"}
        return cells

    def preparing(self, stores: list[str]) -> list[str]:
        lines, cells = self.formulas.translator.fixed.lines_for(" ".join(stores)), self.inputs()
        return [f"{k} = {cells[k]}" for k in words(*lines, *stores) if k in cells] + lines + stores

    def switching(self) -> list[int]:
        """The numbers of the coefficients that differ between regimes."""
        switched = self.system.p[self.dynamics.parameters :]
        return [
            i for u, i in self.formulas.translator.coefficients.items() if depends(u, *switched)
        ]

    def renewing(self, stores: list[str]) -> str:
        switched = {f"{part}{i}" for i in self.switching() for part in "cn"}
        renewed = [line for line in stores if switched & {*words(*self.preparing([line]))}]
        return RENEW.format(renew=indented(self.preparing(renewed), 1))

    def source(self) -> str:
        formulas, moving, plain = self.formulas, self.formulas.translator.moving, self.step
        before, recalled = recall(self.dynamics, self.sections)
        ticks, rings, stored = clocks(formulas)
        near_zero = [f"({formulas.fields[j]['variance']} > NEAR_ZERO)" for j in sorted(self.rough)]
        exits = ticks + leave_if(near_zero + plain.too_sharp() + rings)
        changes = formulas.lines + plain.sizing()
        step = moving.lines_for(" ".join(changes + exits)) + changes
        stirring = formulas.completed(leave_if(formulas.stirring))
        leave = [f"if any_lane(unusual & ({cell('status')} == 0.0)):", "    break"]
        large_step = formulas.completed(plain.severe_proposal() + leave)
        crossings = formulas.completed([f"if any_lane({plain.may_cross({})}):", "    break"])
        evaluate = formulas.completed(formulas.evaluation())
        jacobian = formulas.completed(formulas.jacobian())
        segments = [*chain(*self.segments.parts.values())] if self.segments else []
        cells, stores, free = self.constants(step + evaluate + jacobian + segments)
        terms = forcing_terms(moving, step)
        table = {name: free + i * ROWS_EACH for i, name in enumerate(terms)}
        tables_row = free + len(table) * ROWS_EACH
        draws, load = [f"{name} = noise[{c}]" for c, name in enumerate(self.draws)], plain.loads()
        at_zero = " | ".join(f"({cell('exponent', j)} < {ABSENT})" for j in self.species)
        before = (
            load[: len(self.states)] + before + [f"dormant = any_lane({at_zero})"] * bool(stirring)
        )

        def loads(*code: str) -> list[str]:
            return [f"{name} = {cells[name]}" for name in words(*code) if name in cells]

        def seldom(lines: list[str], depth: int = 3) -> str:
            """Indent lines that seldom run, and have them load their inputs again.

            Otherwise those inputs would take up registers in every step.
            """
            again = ["w, noise = afresh(w), afresh(noise)", *draws, *loads(*lines)]
            return indented(again + lines, depth)

        looks = []
        if self.dynamics.watch:
            before += [f"unit{j} = {unit(j)}" for j in self.states]
            values = ", ".join(f"x{j} * unit{j}" for j in self.states)
            looks = [f"look_at(w, full(reached + 1.0), dt, 1, {values})"]
        open_sums, add_drifts, close_sums = self.drift_sums()
        further = [self.segments.source(loads)] if self.segments else []
        further += [self.renewing(stores)] if self.dynamics.chain else []
        return TEMPLATE.format(
            tables=tables_row,
            rows=tables_row + 2 * len(self.switching()) * self.dynamics.regimes,
            prepare=indented(self.preparing(stores), 1),
            begin=indented(before + open_sums + tabulate(moving, table, cells), 1),
            in_reach=" | ".join(
                f"(x{j} < {cell('near', j)} * CALM_HEADROOM)" for j in self.species
            ),
            step=indented(
                recalled + draws + loads(*step, *exits) + look_up(step, table) + add_drifts,
                2,
            ),
            exits=indented(exits + ["if dormant:"] * bool(stirring), 2)
            + (f"\n{seldom(stirring)}" if stirring else ""),
            calm=repr(CALM_STEP * CALM_STEP),
            is_severe=plain.is_severe(),
            large_step=seldom(large_step),
            small_step=indented(plain.proposal(), 3),
            restore=indented(plain.restore(), 2),
            soon_near=plain.is_near(" * HEADROOM"),
            near=plain.is_near(),
            crossings=seldom(crossings, 4),
            commit=indented(self.commit() + stored + looks, 2),
            channels=len(self.draws),
            save=indented([f"{cell('mantissa', j)} = x{j}" for j in self.states] + close_sums, 1),
            evaluate=indented(load + draws + loads(*evaluate) + evaluate, 1),
            jacobian=indented(load + loads(*jacobian) + jacobian, 1),
            **TIMES,
        ) + "".join([*further, *self.appendices()])

    def appendices(self) -> Iterator[str]:
        for series, name in self.formulas.translator.series.items():
            yield f"\n{name} = array({flat_table(series)})\n"
        if self.dynamics.watch:
            yield watch_source(self.dynamics, self.system, self.sections)
        if self.dynamics.only_reactions:
            yield reactions_source(self.system, self.sections)

    def tapes(self) -> dict[str, list[float]]:
        """The kernel's quantities as tapes for extended-range arithmetic. Call `source` first."""
        quantities, jumps = self.formulas.quantities, []
        outputs = [u for q in quantities for u in q.extended_outputs()]
        for k, (changed, shifted, marks, _) in enumerate(jump_table(self.dynamics).tolist()):
            of_jump = jump_outputs(self.system, k, changed, shifted)
            jumps.append(write_tape(of_jump, [f"z{i}" for i in range(marks)]))
            outputs += [self.system.rates[k] or 0, rises(self.system)[k]]
        outputs += sharpnesses(self.system, self.scheme).values()
        return {
            "jump_tapes": joined_tapes(jumps),
            "outflow_tape": write_tape(self.system.outflows),
            "switching": list(map(float, [len(self.switching()), *self.switching()])),
            "coefficient_tape": write_tape(list(self.formulas.translator.coefficients)),
            "step_tape": write_tape(outputs, self.draws),
            "jacobian_tape": write_tape([u for q in quantities for u in q.extended_jacobian()]),
        }
