"""Write the numba source of a model's kernel, which does folded arithmetic.

`prepare` computes a block's constants. `advance` takes ordinary steps, and returns at the first
that is not ordinary in some lane. `evaluate` and `slopes` tell the driver what it needs to take
any other step. While the steps are calm and far from a threshold, `advance` makes one comparison
for each of them.
"""

from textwrap import indent

from ecoepi.engine import forcing
from ecoepi.engine.folded import Translator
from ecoepi.engine.invariants import ABSENT, CEILING_BITS
from ecoepi.engine.layout import Sections, row_of
from ecoepi.engine.program import sum_of_products, words
from ecoepi.engine.quantities import Quantities
from ecoepi.engine.schemes import Term
from ecoepi.engine.step_limits import CALM_HEADROOM, CALM_STEP, FAST_DRIFT, LARGE_STEP
from ecoepi.engine.switches import with_bounded_switches
from ecoepi.engine.tape import write_tape
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.symbolic import Expr, symbolic

TEMPLATE = """\
from math import inf, nan

from ecoepi.engine.conservation import restore_totals
from ecoepi.engine.fields import as_block
from ecoepi.engine.functions import *
from ecoepi.engine.lanes import *
from ecoepi.engine.passage import is_near, may_cross
from ecoepi.engine.rows import *

SIGNATURES = {{"prepare": PREPARE, "advance": ADVANCE, "evaluate": EVALUATE, "slopes": SLOPES}}
BLOCK_ROWS = {rows}


def prepare(w, dt):
{prepare}
    return 0


def advance(w, noise, single, first, last, dt):
    h, part = full(dt), full(1.0)
{begin}
    reached, watchful = first, any_lane({in_reach})
    while reached < last:
        w, t = afresh(w), full(reached * dt)
{step}
        if watchful or any_lane(~(size <= {calm})):
            if any_lane(({status} == 0.0) & ({unusual})):
                break
            if any_lane({near}) and any_lane({crossing}):
                break
            watchful = True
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
LARGEST_RISK = f"2.0**{2 * CEILING_BITS}"  # the sum of the squares of the factors to be checked


def kernel_source(dynamics: Dynamics, scheme: str, totals: int = 0) -> str:
    return Writer(dynamics, scheme, totals).source()


def _cell(name: str, j: int | None = None) -> str:
    return f"w[{row_of(name, j)}]"


def _assignments(values: dict[str, str]) -> list[str]:
    return [f"{name} = {value}" for name, value in values.items()]


class Writer:
    """In the code, state j has the mantissa xj, the change dj and the drift aj."""

    def __init__(self, dynamics: Dynamics, scheme: str, totals: int) -> None:
        system = symbolic(dynamics)
        self.scheme, self.totals = scheme, totals
        self.translator, self.varying = Translator(system), frozenset([*system.x, system.t])
        self.states, self.species = range(dynamics.states), range(dynamics.species)
        self.quantities = [Quantities(system, scheme, j) for j in self.states]
        self.sections = Sections.of(dynamics.states, dynamics.parameters, totals)
        self.draws = [f"dW{k}" for k in range(dynamics.noises)]
        self.draws += [f"dH{k}" for k in range(dynamics.noises) if scheme == "taylor15"]
        self.mantissas = {f"x{j}": _cell("mantissa", j) for j in self.states}

    def present(self, j: int) -> str:
        """The name of a mask. A species at 0 has no rates, so they are made 0."""
        return self.translator.fixed.assign(f"e{j} > {ABSENT}") if j in self.species else ""

    def value(self, u: Expr, j: int, steps: int = 0) -> str:
        return self.translator.value(with_bounded_switches(u, self.varying), self.present(j), steps)

    def pairs(self, terms: list[Term], j: int) -> list[tuple[str, str]]:
        assign = self.translator.moving.assign
        return [(self.value(u, j), assign(integral)) for u, integral in reversed(terms)]

    def formulas(self, j: int) -> tuple[list[str], dict[str, str]]:
        """The lines that find dj and aj, and the code of each field that `evaluate` fills."""
        own = self.quantities[j]
        (drift, _), *others = own.terms
        terms, rate = self.pairs(others, j), self.value(drift, j, 1)
        # The drift takes longest, so it comes last, unless coming first saves an operation.
        terms.insert(0 if len(terms) == 1 else len(terms), (rate, "part"))
        change, slope = sum_of_products(terms), "full(0.0)"
        if own.own_slope != 0:
            slope = f"{self.value(own.own_slope, j, 1)} * part"
        if own.is_damped:
            change = f"({change}) / fma({slope}, -0.5, 1.0)"
        if (ito := own.drift - drift) != 0:
            rate += f" + {self.value(ito, j, 1)}"
        for part in own.at_zero:
            self.translator.distrust_unless_zero(part, self.present(j))
        noise = [self.value(b, j) for b in own.noise if b != 0]
        return [f"a{j} = {rate}", f"d{j} = {change}"], {
            "change": f"d{j}",
            "drift": f"a{j} * part",
            "shock": sum_of_products(self.pairs(own.shock, j)),
            "exact_shock": sum_of_products(self.pairs(own.exact_shock, j)),
            "variance": f"h * ({sum_of_products((b, b) for b in noise)})",
            "own_slope": slope,
            "excess": "full(0.0)",
        }

    def risk(self, code: list[str]) -> str:
        return sum_of_products((name, name) for name in self.translator.moving.checked_in(code))

    def doubt(self, size: str, risk: str) -> str:
        return f"{_cell('doubt')} = where(({size} < inf) & ({risk} <= {LARGEST_RISK}), 0.0, 1.0)"

    def slope_lines(self) -> list[str]:
        values, n = {}, len(self.states)
        for j, own in enumerate(self.quantities):
            cells = [f"w[{self.sections.slopes_row + j * n + i}]" for i in self.states]
            for cell, slope in zip(cells, own.slopes, strict=False):
                values[cell] = f"{self.value(slope, j, 1)} * part" if slope != 0 else ""
            if (slope := own.slopes[-1]) != 0:
                values[_cell("time_slope", j)] = f"{self.value(slope, j, 2)} * part * part"
            values.setdefault(_cell("time_slope", j), "")
        size = " + ".join([self.translator.verdict(), *(f"abs({c})" for c in values if values[c])])
        lines = _assignments({cell: code or "full(0.0)" for cell, code in values.items()})
        return [*lines, self.doubt(size, self.risk(lines))]

    def proposal(self) -> list[str]:
        """The lines that find newj, the mantissa after the step."""
        growth = "d{}" if self.scheme == "milstein" else "small_expm1(d{})"
        lines = [f"new{j} = fma(x{j}, {growth.format(j)}, x{j})" for j in self.species]
        lines += [f"new{j} = x{j} + d{j}" for j in self.states[len(self.species) :]]
        if not self.totals:
            return lines
        sizes = self.sections.totals_row, self.totals, len(self.states), len(self.species)
        return [
            *lines,
            *(f"{_cell('mantissa', j)} = x{j}" for j in self.states),
            *(f"{_cell('proposed', j)} = new{j}" for j in self.states),
            f"restore_totals(as_block(w), {', '.join(map(str, sizes))})",
            *(f"new{j} = {_cell('proposed', j)}" for j in self.states),
        ]

    def commit(self) -> list[str]:
        sums = {_cell("integral", j): f"x{j}" for j in self.states}
        for j in self.species:
            drift = f"(a{j} + {_cell('correction', j)})" if self.totals else f"a{j}"
            sums[_cell("drift_total", j)] = drift
        lines = [f"x{j} = new{j}" for j in self.states]
        return lines + [f"{cell} = {cell} + {value}" for cell, value in sums.items()]

    def constants(self, code: list[str]) -> tuple[dict[str, str], list[str], int]:
        """The cell of each constant in some code, the lines of `prepare`, and the next free row."""
        first, count = self.sections.coefficients_row, len(self.translator.coefficients)
        cells = {f"e{j}": _cell("exponent", j) for j in self.species}
        for i in range(count):
            cells |= {f"c{i}": f"w[{first + 2 * i}]", f"n{i}": f"w[{first + 2 * i + 1}]"}
        prepare, first = _assignments(cells), first + 2 * count
        known = set(self.translator.fixed.names.values())
        computed = [name for name in words(*code) if name in known]
        cells |= {name: f"w[{first + i}]" for i, name in enumerate(computed)}
        stores = [f"{cells[name]} = {name}" for name in computed]
        prepare += self.translator.fixed.lines_for(" ".join(stores)) + stores
        return cells, prepare, first + len(computed)

    def source(self) -> str:
        moving = self.translator.moving
        parts, fields = zip(*map(self.formulas, self.states), strict=True)
        formulas = [line for part in parts for line in part]
        stores = [f"{_cell(k, j)} = {v}" for j, own in enumerate(fields) for k, v in own.items()]
        # `size` is infinite or NaN unless the arithmetic is trusted, and every change is finite.
        slopes = [(own["own_slope"],) * 2 for own in fields if own["own_slope"] != "full(0.0)"]
        changes = [(f"d{j}", f"d{j}" if j in self.species else "0.0") for j in self.states]
        formulas.append(f"size = {sum_of_products(changes + slopes, self.translator.verdict())}")
        risk = self.risk(formulas + stores)
        step = formulas + [f"size = fma({risk}, 1 / {LARGEST_RISK}, size)"] * (risk != "full(0.0)")
        drifts = sum_of_products([*((f"a{j}", f"a{j}") for j in self.species), *slopes])
        ends = [f"x{j}, new{j}, {_cell('threshold', j)}" for j in self.species]
        crossing = " | ".join(
            f"may_cross({e}, {fields[j]['variance']})" for j, e in enumerate(ends)
        )

        def completed(lines: list[str], more: str = "") -> list[str]:
            return moving.lines_for(" ".join([*lines, more])) + lines

        step = completed(step, crossing)
        evaluate = completed([*formulas, *stores, self.doubt("size", risk)])
        jacobian = completed(self.slope_lines())
        cells, prepare, free = self.constants(step + evaluate + jacobian)
        terms = forcing.forcing_terms(moving, step)
        table = {name: free + i * forcing.ROWS_EACH for i, name in enumerate(terms)}
        draws = [f"{name} = increment(noise, {c}, single)" for c, name in enumerate(self.draws)]
        load = _assignments(self.mantissas)

        def with_constants(lines: list[str]) -> list[str]:
            return [f"{name} = {cells[name]}" for name in words(*lines) if name in cells] + lines

        def block(lines: list[str], depth: int) -> str:
            return indent("\n".join(lines), "    " * depth)

        return TEMPLATE.format(
            rows=free + len(table) * forcing.ROWS_EACH,
            prepare=block(prepare, 1),
            begin=block(load + forcing.tabulate(moving, table, cells), 1),
            in_reach=" | ".join(
                f"(x{j} < {_cell('threshold', j)} * {CALM_HEADROOM})" for j in self.species
            ),
            step=block(draws + forcing.look_up(with_constants(step), table) + self.proposal(), 2),
            calm=repr(CALM_STEP * CALM_STEP),
            unusual=f"~(size <= {LARGE_STEP**2}) | ({drifts} > {FAST_DRIFT**2})",
            near=" | ".join(f"is_near({end})" for end in ends),
            crossing=crossing,
            commit=block(self.commit(), 2),
            channels=len(self.draws),
            save=block([f"{cell} = {name}" for name, cell in self.mantissas.items()], 1),
            evaluate=block(load + draws + with_constants(evaluate), 1),
            slopes=block(load + with_constants(jacobian), 1),
            **{name: _cell(name) for name in ("status", "length", "time")},
        )

    def tapes(self) -> dict[str, list[float]]:
        """The same quantities for wide arithmetic. `source` must have been written first."""
        outputs = [u for own in self.quantities for u in own.wide_outputs()]
        return {
            "coefficient_tape": write_tape(list(self.translator.coefficients)),
            "step_tape": write_tape(outputs, self.draws),
            "slope_tape": write_tape([u for own in self.quantities for u in own.wide_slopes()]),
        }
