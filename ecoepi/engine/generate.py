"""Write the numba source of a model's kernel, which does folded arithmetic.

`prepare` computes a block's constants. `advance` takes plain steps, and returns at the first that
is not plain in some lane. `evaluate` and `slopes` tell the driver what it needs to take any other
step. While the steps are calm and far from a threshold, `advance` makes one comparison for each.
"""

from textwrap import indent

from ecoepi.engine import forcing
from ecoepi.engine.formulas import Formulas, cell
from ecoepi.engine.layout import Sections
from ecoepi.engine.program import NOUGHT, sum_of_products, words
from ecoepi.engine.step_limits import CALM_STEP, FAST_DRIFT, LARGE_STEP
from ecoepi.engine.tape import write_tape
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.symbolic import symbolic

TEMPLATE = """\
from math import inf, nan

from ecoepi.engine.conservation import restore_totals
from ecoepi.engine.fields import as_block
from ecoepi.engine.functions import *
from ecoepi.engine.lanes import *
from ecoepi.engine.passage import may_cross, near_level
from ecoepi.engine.rows import *
from ecoepi.engine.step_limits import *

SIGNATURES = {{"prepare": PREPARE, "advance": ADVANCE, "evaluate": EVALUATE, "slopes": SLOPES}}
BLOCK_ROWS = {rows}


def prepare(w, dt):
    h = full(dt)
{prepare}
    return 0


def advance(w, noise, single, first, last, dt):
    h, part = full(dt), full(1.0)
{begin}
    reached, watchful = first, any_lane({in_reach})
    while reached < last:
        w, t = afresh(w), full(reached * dt)
{step}
        watchful = watchful or any_lane(~(size <= {calm}))
        if watchful and any_lane(~({strain} <= {large})):
{large_step}
        else:
{small_step}
{restore}
        if watchful and any_lane({near}):
{crossings}
{commit}
        noise = rows_from(noise, {channels})
        reached += 1
{save}
    return reached


def evaluate(w, noise, single, dt):
    h, t = {length}, {time}
    part = h / dt
{evaluate}
    return 0


def slopes(w, dt):
    t, part = {time}, {length} / dt
{slopes}
    return 0
"""
DOUBTFUL_SIZE = 16.0


def kernel_source(dynamics: Dynamics, scheme: str) -> str:
    return Writer(dynamics, scheme, 0).source()


def _indented(lines: list[str], depth: int) -> str:
    return indent("\n".join(lines), "    " * depth)


class Writer:
    """`formulas.py` explains the names in the code. The mantissa after a step is newj."""

    def __init__(self, dynamics: Dynamics, scheme: str, totals: int) -> None:
        self.scheme, self.totals = scheme, totals
        self.states, self.species = range(dynamics.states), range(dynamics.species)
        self.formulas = Formulas(symbolic(dynamics), scheme)
        self.sections = Sections.of(dynamics.states, dynamics.parameters, totals)
        self.draws = [f"dW{k}" for k in range(dynamics.noises)]
        self.draws += [f"dH{k}" for k in range(dynamics.noises) if scheme == "taylor15"]

    def proposal(self) -> list[str]:
        growth = "d{}" if self.scheme == "milstein" else "small_expm1(d{})"
        lines = [f"new{j} = fma(x{j}, {growth.format(j)}, x{j})" for j in self.species]
        lines += [f"new{j} = x{j} + d{j}" for j in self.states[len(self.species) :]]
        return lines

    def sizing(self) -> list[str]:
        """Any doubt makes `size` greater than DOUBTFUL_SIZE."""
        if (risk := self.formulas.risk) == NOUGHT:
            return self.formulas.lines
        return [
            *self.formulas.lines,
            f"size = fma({risk}, {DOUBTFUL_SIZE * 2}, size)",
        ]

    def strain(self) -> str:
        """While this is at most LARGE_STEP^2, no change is large and no drift is fast."""
        drifts = [f"a{j}" for j in self.species]
        drifts += [own["own_slope"] for own in self.formulas.fields if own["own_slope"] != NOUGHT]
        squares = sum_of_products((drift, drift) for drift in drifts)
        return f"fma({squares}, {(LARGE_STEP / FAST_DRIFT) ** 2}, size)"

    def large_step(self) -> list[str]:
        """A step with more strain is left to the driver, unless it is a plain one."""
        lines = [*self.proposal(), f"unusual = ~(size <= {DOUBTFUL_SIZE})"]
        for j, own in enumerate(self.formulas.fields):
            if j not in self.species:
                lines.append(f"unusual = unusual | (abs({own['own_slope']}) > FAST_DRIFT)")
                continue
            noisy = f"is_noisy(d{j}, {own['exact_shock']})"
            lines.append(f"unusual = unusual | is_fast(d{j}, a{j}) | {noisy}")
            if own["exact_shock"] != NOUGHT:
                lines += [
                    f"large = abs(d{j}) > LARGE_STEP",
                    "if any_lane(large):",
                    f"    new{j} = where(large, x{j} * medium_exp(d{j}), new{j})",
                    f"    unusual = unusual | (large & is_astray(new{j}))",
                ]
        return [*lines, f"if any_lane(unusual & ({cell('status')} == 0.0)):", "    break"]

    def restore(self) -> list[str]:
        if not self.totals:
            return []
        sizes = self.sections.totals_row, self.totals, len(self.states), len(self.species)
        return [
            *(f"{cell('mantissa', j)} = x{j}" for j in self.states),
            *(f"{cell('proposed', j)} = new{j}" for j in self.states),
            f"restore_totals(as_block(w), {', '.join(map(str, sizes))})",
            *(f"new{j} = {cell('proposed', j)}" for j in self.states),
        ]

    def crossings(self) -> list[str]:
        lines = []
        for j in self.species:
            variance, near = self.formulas.fields[j]["variance"], cell("near", j)
            crosses = f"may_cross(x{j}, new{j}, {cell('threshold', j)}, {near}, {variance})"
            lines += [f"if any_lane(new{j} < {near}) and any_lane({crosses}):", "    break"]
        return lines

    def commit(self) -> list[str]:
        sums = {cell("integral", j): f"x{j}" for j in self.states}
        for j in self.species:
            drift = f"(a{j} + {cell('correction', j)})" if self.totals else f"a{j}"
            sums[cell("drift_total", j)] = drift
        lines = [f"x{j} = new{j}" for j in self.states]
        return lines + [f"{place} = {place} + {value}" for place, value in sums.items()]

    def constants(self, code: list[str]) -> tuple[dict[str, str], list[str], int]:
        """The cell of each constant in some code, the lines of `prepare`, and the next free row."""
        translator, first = self.formulas.translator, self.sections.coefficients_row
        cells = {f"e{j}": cell("exponent", j) for j in self.species}
        for i in translator.coefficients.values():
            cells |= {f"c{i}": f"w[{first + 2 * i}]", f"n{i}": f"w[{first + 2 * i + 1}]"}
        prepare = [f"{name} = {place}" for name, place in cells.items()]
        first += 2 * len(translator.coefficients)
        known = set(translator.fixed.names.values())
        computed = [name for name in words(*code) if name in known]
        cells |= {name: f"w[{first + i}]" for i, name in enumerate(computed)}
        stores = [f"{cells[name]} = {name}" for name in computed]
        for j in self.species:
            variance = self.formulas.fields[j]["variance"]
            if forcing.VARYING.search(variance.removeprefix("h")):
                variance = "full(inf)"
            stores.append(f"{cell('near', j)} = near_level({cell('threshold', j)}, {variance})")
        prepare += translator.fixed.lines_for(" ".join(stores)) + stores
        return cells, prepare, first + len(computed)

    def source(self) -> str:
        formulas, moving = self.formulas, self.formulas.translator.moving
        step = formulas.completed(self.sizing())
        large_step, crossings = map(formulas.completed, (self.large_step(), self.crossings()))
        evaluate = formulas.completed(formulas.evaluation())
        jacobian = formulas.completed(formulas.jacobian(self.sections.slopes_row))
        cells, prepare, free = self.constants(step + evaluate + jacobian)
        terms = forcing.forcing_terms(moving, step)
        table = {name: free + i * forcing.ROWS_EACH for i, name in enumerate(terms)}
        draws = [f"{name} = increment(noise, {c}, single)" for c, name in enumerate(self.draws)]
        load = [f"x{j} = {cell('mantissa', j)}" for j in self.states]

        def loads(*code: str) -> list[str]:
            return [f"{name} = {cells[name]}" for name in words(*code) if name in cells]

        def seldom(lines: list[str]) -> str:
            """It reads its inputs anew, or they would take up registers in every step."""
            again = ["w, noise = afresh(w), afresh(noise)", *draws, *loads(*lines)]
            return _indented(again + lines, 3)

        return TEMPLATE.format(
            rows=free + len(table) * forcing.ROWS_EACH,
            prepare=_indented(prepare, 1),
            begin=_indented(load + forcing.tabulate(moving, table, cells), 1),
            in_reach=" | ".join(
                f"(x{j} < {cell('near', j)} * CALM_HEADROOM)" for j in self.species
            ),
            step=_indented(draws + loads(*step) + forcing.look_up(step, table), 2),
            calm=repr(CALM_STEP * CALM_STEP),
            strain=self.strain(),
            large=LARGE_STEP**2,
            large_step=seldom(large_step),
            small_step=_indented(self.proposal(), 3),
            restore=_indented(self.restore(), 2),
            near=" | ".join(f"(new{j} < {cell('near', j)})" for j in self.species),
            crossings=seldom(crossings),
            commit=_indented(self.commit(), 2),
            channels=len(self.draws),
            save=_indented([f"{cell('mantissa', j)} = x{j}" for j in self.states], 1),
            evaluate=_indented(load + draws + loads(*evaluate) + evaluate, 1),
            slopes=_indented(load + loads(*jacobian) + jacobian, 1),
            length=cell("length"),
            time=cell("time"),
        )

    def tapes(self) -> dict[str, list[float]]:
        """The same quantities for wide arithmetic. `source` must have been written first."""
        quantities = self.formulas.quantities
        return {
            "coefficient_tape": write_tape(list(self.formulas.translator.coefficients)),
            "step_tape": write_tape([u for q in quantities for u in q.wide_outputs()], self.draws),
            "slope_tape": write_tape([u for q in quantities for u in q.wide_slopes()]),
        }
