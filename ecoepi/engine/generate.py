"""Write the numba source of a model's kernel.

`prepare` computes a block's constants. `advance` takes ordinary steps, and returns at the first
that is not ordinary in some lane. `careful_step` takes any step or part of one, and returns 1 if
some lanes tripped the guard and stayed where they were. An ordinary lane gets the same bits from
both. They are two functions because one would keep too many values in registers.
While its steps are too small to reach a threshold before it returns, `advance` does not look.
"""

import re
from textwrap import indent

from ecoepi.engine import forcing
from ecoepi.engine import layout as L
from ecoepi.engine.scaled import Translator
from ecoepi.engine.schemes import STEPS
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.symbolic import symbolic

TEMPLATE = """\
from math import inf, nan

from ecoepi.engine.functions import *
from ecoepi.engine.lanes import *
from ecoepi.engine.rows import *

SIGNATURES = {{"prepare": PREPARE, "advance": ADVANCE, "careful_step": ADVANCE}}
BLOCK_ROWS = {rows}
{scale}

def prepare(w, dt):
{prepare}
    return 0


def advance(w, noise, single, first, last, dt):
    h, part = full(dt), full(1.0)
{begin}
    reached, watchful = first, any_lane({near})
    while reached < last:
        w, t = afresh(w), full(reached * dt)
{step}
        if watchful or any_lane(~(size <= {calm})):
            if any_lane({unusual}):
                break
            watchful = True
{commit}
        noise = rows_from(noise, {channels})
        reached += 1
{save}
    return reached


def careful_step(w, noise, single, step, last, dt):
    h = w[{step_row}]
    part = h / dt
{load}
    t = (w[{offset_row}] + step) * dt
{careful}
{save}
    return any_lane(tripped)
"""


def kernel_source(dynamics: Dynamics, scheme: str) -> str:
    return _Writer(dynamics, scheme).source()


class _Writer:
    def __init__(self, dynamics: Dynamics, scheme: str) -> None:
        self.dynamics, self.scheme = dynamics, scheme
        self.system = symbolic(dynamics)
        self.translator = Translator(self.system)
        self.states, self.species = range(dynamics.states), range(dynamics.species)
        self.exact_noise: dict[int, str] = {}
        self.stiffness: dict[int, str] = {}
        self.excess: list[str] = []

    def cell(self, kind: int, j: int) -> str:
        return f"w[{L.state_row(kind, j, self.dynamics.states)}]"

    def present(self, j: int) -> str:
        """The name of a mask: where species j is above 0, or something feeds it."""
        translator, assign = self.translator, self.translator.fixed.assign
        drift, noise = self.system.per_head(j)
        own = highest = translator.exponent_of(drift)
        for part in filter(None, noise):
            highest = assign(f"maximum({highest}, {translator.exponent_of(part)})")
        self.excess.append(f"{self.cell(L.EXCESS, j)} = maximum({own} - {L.LARGEST_POWER}, 0.0)")
        return assign(f"e{j} + maximum({highest}, 0.0) > {L.ABSENT}")

    def increment(self, j: int) -> list[str]:
        """d is the scheme's change of state j, and a is dt times the drift of its logarithm."""
        translator = self.translator
        mask = self.present(j) if j in self.species else ""
        (drift, _), *others = STEPS[self.scheme](self.system, j)
        terms = [
            (translator.value(coefficient, mask), translator.moving.assign(integral))
            for coefficient, integral in reversed(others)
            if coefficient != 0
        ]
        exact = [(name, draw) for name, draw in terms if name[0] == "k" and draw.startswith("dW")]
        self.exact_noise[j] = _sum_of_products(exact) or "0.0"
        rate = translator.per_step(drift, mask)
        # The drift takes longest, so it comes last, unless coming first saves an operation.
        terms.insert(0 if len(terms) == 1 else len(terms), (rate, "part"))
        change = f"d{j} = {_sum_of_products(terms)}"
        if j not in self.species:
            slope = translator.per_step(self.system.f[j].diff(self.system.x[j]))
            self.stiffness[j] = f"{slope} * part"
            return [change, f"new{j} = x{j} + d{j}"]
        growth = f"d{j}" if self.scheme == "milstein" else f"small_expm1(d{j})"
        if (ito := self.system.of_log(j)[0] - drift) != 0:
            rate += f" + {translator.per_step(ito, mask)}"
        return [f"a{j} = {rate}", change, f"new{j} = fma(x{j}, {growth}, x{j})"]

    def size(self) -> str:
        """At most LARGE_STEP^2 in an ordinary step, and NaN if anything is not finite."""
        total = " + ".join(f"d{j} * d{j}" for j in self.species)
        for j, slope in self.stiffness.items():
            total = _sum_of_products([(slope, slope), (f"d{j}", "0.0")], total)
        return total

    def guard(self) -> list[str]:
        lines = ["sound = h >= 0.0"]
        for j in self.species:
            if self.scheme == "milstein":
                lines.append(f"sound = sound & (d{j} > -1.0) & (d{j} < {2 ** (L.LIFT + 2)})")
                continue
            lines += [
                f"small = abs(d{j}) <= {L.LARGE_STEP}",
                f"exact = abs(d{j} - ({self.exact_noise[j]})) <= {L.LARGE_STEP}",
                f"sound = sound & (small | (exact & (abs(d{j}) <= {L.LARGE_EXACT_STEP})))",
                f"new{j} = where(small, new{j}, x{j} * medium_exp(d{j}))",
            ]
        for j, slope in self.stiffness.items():
            lines.append(f"sound = sound & (abs(new{j}) < inf)")
            if self.scheme != "milstein":
                lines.append(f"sound = sound & (abs({slope}) <= {L.LARGE_STEP})")
        lines += [
            "tripped = ~sound & (h > 0.0)",
            f"w[{L.TRIPPED}] = where(tripped, 1.0, 0.0)",
            "taken = where(sound, part, 0.0)",
            *(f"new{j} = where(sound, new{j}, x{j})" for j in self.states),
        ]
        for j in self.species:
            crossing, threshold = self.cell(L.CROSSING, j), self.cell(L.THRESHOLD, j)
            lines += [
                f"{self.cell(L.PUSH, j)} = a{j}",
                f"a{j} = where(sound, a{j}, 0.0)",
                f"crossed = (new{j} < {threshold}) & (taken > 0.0)",
                f"{crossing} = where(crossed, step + 1.0, {crossing})",
                f"{threshold} = where(crossed, 0.0, {threshold})",
            ]
        return lines

    def commit(self, weight: str) -> list[str]:
        lines = [f"x{j} = new{j}" for j in self.states]
        sums = {self.cell(L.INTEGRAL, j): f"x{j}" for j in self.states}
        sums |= {self.cell(L.DRIFT, j): f"a{j}" for j in self.species}
        return lines + [f"{cell} = {cell} + {value}{weight}" for cell, value in sums.items()]

    def constants(self, code: list[str]) -> tuple[dict[str, str], list[str], int]:
        """The cell of each constant in some code, the lines of `prepare`, and the next free row."""
        first = L.state_row(L.ROWS_PER_STATE, 0, self.dynamics.states)
        cells = {f"p{i}": f"w[{first + i}]" for i in range(self.dynamics.parameters)}
        cells |= {f"e{j}": self.cell(L.EXPONENT, j) for j in self.species}
        prepare = _loads(cells)
        used = list(dict.fromkeys(re.findall(r"\b[kpe]\d+\b", " ".join(code))))
        computed = [name for name in used if name not in cells]
        first += self.dynamics.parameters
        cells |= {name: f"w[{first + i}]" for i, name in enumerate(computed)}
        stores = [f"{cells[name]} = {name}" for name in computed] + self.excess
        prepare += self.translator.fixed.lines_for(" ".join(stores)) + stores
        return {name: cells[name] for name in used}, prepare, first + len(computed)

    def source(self) -> str:
        dynamics, translator = self.dynamics, self.translator
        draws = [f"dW{k}" for k in range(dynamics.noises)]
        draws += [f"dH{k}" for k in range(dynamics.noises) if self.scheme == "taylor15"]
        formulas = [line for j in self.states for line in self.increment(j)]
        formulas.append(f"size = {self.size()}")
        guard = self.guard()
        step = [f"{name} = increment(noise, {c}, single)" for c, name in enumerate(draws)]
        step += translator.moving.lines_for(" ".join(formulas + guard)) + formulas
        cells, prepare, free = self.constants(step + guard)
        step = _loads(cells) + step
        terms = forcing.forcing_terms(translator.moving, step)
        table = {name: free + i * forcing.ROWS_EACH for i, name in enumerate(terms)}
        unusual = [f"~(size <= {L.LARGE_STEP**2})"]
        unusual += [f"(new{j} < {self.cell(L.THRESHOLD, j)})" for j in self.species]
        near = [f"(x{j} < {self.cell(L.THRESHOLD, j)} * {L.CALM_HEADROOM})" for j in self.species]
        kept = {f"x{j}": self.cell(L.MANTISSA, j) for j in self.states}

        def block(lines: list[str], depth: int) -> str:
            return indent("\n".join(lines), "    " * depth)

        return TEMPLATE.format(
            scale="scale = whole_scale\n" if translator.whole_exponents else "",
            prepare=block(prepare, 1),
            rows=free + len(table) * forcing.ROWS_EACH,
            load=block(_loads(kept), 1),
            begin=block(_loads(kept) + forcing.tabulate(translator.moving, table, cells), 1),
            step=block(forcing.look_up(step, table), 2),
            near=" | ".join(near),
            calm=f"{L.CALM_STEP**2:g}",
            unusual=" | ".join(unusual),
            commit=block(self.commit(""), 2),
            channels=len(draws),
            step_row=L.STEP,
            offset_row=L.OFFSET,
            careful=block(step + guard + self.commit(" * taken"), 1),
            save=block([f"{cell} = {name}" for name, cell in kept.items()], 1),
        )


def _loads(cells: dict[str, str]) -> list[str]:
    return [f"{name} = {cell}" for name, cell in cells.items()]


def _sum_of_products(pairs: list[tuple[str, str]], total: str = "") -> str:
    for a, b in pairs:
        total = f"fma({a}, {b}, {total})" if total else f"({a}) * ({b})"
    return total
