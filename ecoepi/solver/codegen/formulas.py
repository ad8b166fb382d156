"""A model's quantities as lines of scaled code.

Logistic switches, such as exp(u)/(1 + exp(u)), are rewritten so that no part of them grows large.
As typed they would be right too, but they would need extended-range arithmetic from u = 140 on.

Functions of time alone, such as sin(omega*t), are tabulated. Where all lanes of a block have the
same constants in them, they are evaluated once for LANES steps, with a step in each lane. The
arithmetic is the same either way, and so are the bits.

In the code, state j has the mantissa xj, the change dj and the drift aj. A step, or the `part` of
one, has the length h. Jump k has the rate ratek.
"""

import functools
import re
from collections.abc import Mapping

import sympy as sp

from ecoepi.expressions.functions import FUNCTIONS, SMOOTH
from ecoepi.expressions.shared_parts import parts_of, symbols_of, with_args
from ecoepi.solver.codegen.quantities import Quantities
from ecoepi.solver.codegen.scaled import NOUGHT, Program, Translator, sum_of_products, words
from ecoepi.solver.codegen.schemes import Term
from ecoepi.solver.codegen.sharp_functions import rises, sharpnesses
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import CHUNK, LANES, Sections, row_of
from ecoepi.structure.symbolic import Expr, System


@functools.lru_cache(4096)
def with_bounded_switches(u: Expr, varying: frozenset[Expr]) -> Expr:
    """Rewrite u, with the largest exponential factored out of each divisor that sums several."""
    if varying.isdisjoint(symbols_of(u)) or not any(part.func == sp.exp for part in parts_of(u)):
        return u
    if not (u.is_Mul or u.is_Pow):
        return _within(u, varying)
    factors, growth = [], []
    for factor in sp.Mul.make_args(u):
        base, p = factor.as_base_exp()
        terms = [_split(term, varying) for term in sp.Add.make_args(base)]
        powers = list(dict.fromkeys(power for _, power in terms))
        if factor.is_Pow and p.is_negative and len(powers) > 1:
            top = sp.Max(*powers, evaluate=False)
            terms = [(with_bounded_switches(rest, varying), power) for rest, power in terms]
            factors.append(sp.Add(*(rest * sp.exp(power - top) for rest, power in terms)) ** p)
            growth.append(p * top)
        else:
            factors.append(_within(factor, varying))
    if not growth:
        return u if factors == list(sp.Mul.make_args(u)) else sp.Mul(*factors)
    rest, power = _split(sp.Mul(*factors), varying)
    return rest * sp.exp(sp.Add(power, *growth))


def _within(u: Expr, varying: frozenset[Expr]) -> Expr:
    return with_args(u, lambda arg: with_bounded_switches(arg, varying))


def _split(term: Expr, varying: frozenset[Expr]) -> tuple[Expr, Expr]:
    """Split a term into (rest, power), such that term = rest * exp(power)."""
    factors = sp.Mul.make_args(term)
    found = [f for f in factors if f.func == sp.exp and not varying.isdisjoint(symbols_of(f))]
    return sp.Mul(*(f for f in factors if f not in found)), sp.Add(*(f.exp for f in found))


VARYING = re.compile(r"\b(?:[thu]|[xvz]\d+|d[WH]\d+)\b")
COSTLY = re.compile(
    rf"\b(?:log|power|interpolate|{'|'.join(FUNCTIONS[f].compiled for f in SMOOTH)})\w*\("
)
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


def cell(name: str, j: int | None = None) -> str:
    """The code for a field of the block, or of state j. A kernel calls the block's rows `w`."""
    return f"w[{row_of(name, j)}]"


class Formulas:
    def __init__(self, system: System, scheme: str, sections: Sections) -> None:
        self.system, self.varying, self.sections = system, system.varying, sections
        self.translator, self.draws = Translator(system), [f"dW{k}" for k in system.noises]
        self.draws += [f"dH{k}" for k in system.noises if scheme == "taylor15"]
        self.quantities = [Quantities(system, scheme, j) for j in range(len(system.x))]
        self.lines: list[str] = []  # these compute each aj and dj
        # For each state, the code of the fields that an evaluation fills.
        self.fields = [self._add_state(quantitie) for quantitie in self.quantities]
        # For each species that can have an inflow at 0, this has the code of a mask. The mask holds
        # where the species is at 0 and its inflow may be enough to lift it off.
        self.stirring = [
            self._stirs(quantitie) for quantitie in self.quantities if quantitie.drift_at_zero != 0
        ]
        self.rates = {k: self._rate(u) for k, u in enumerate(system.rates) if u is not None}
        # The code of each jump's rise and of each sharpness, unless it is 0.
        self.rises = {k: self._rate(u) for k, u in enumerate(rises(system)) if u != 0}
        self.sharpnesses = {
            name: self._rate(u) for name, u in sharpnesses(system, scheme).items() if u != 0
        }

        # `size` bounds each change of a species, and each variable's own slope. It is infinite or
        # NaN unless the constants are trusted and every change is finite.
        squares = [(f"d{q.j}", f"d{q.j}" if q.is_species else "0.0") for q in self.quantities]
        squares += [(f["own_slope"],) * 2 for f in self.fields if f["own_slope"] != NOUGHT]
        squares += [
            (u, "0.0")
            for codes in (self.rates, self.rises, self.sharpnesses)
            for u in codes.values()
        ]
        self.size = sum_of_products(squares, self.translator.verdict())
        self.risk = self.translator.moving.risk(
            [*self.lines, self.size, *(code for f in self.fields for code in f.values())]
        )

    def _present(self, quantities: Quantities) -> str:
        """The name of a mask of the lanes where the species is not 0, or "" for a variable.

        A species at 0 has no rates, so they are made 0 outside the mask.
        """
        return (
            self.translator.fixed.assign(f"e{quantities.j} > {ABSENT}")
            if quantities.is_species
            else ""
        )

    def _value(self, u: Expr, quantities: Quantities, steps: int = 0) -> str:
        u = with_bounded_switches(u, self.varying)
        return self.translator.value(u, self._present(quantities), steps)

    def _rate(self, u: Expr) -> str:
        return self.translator.value(with_bounded_switches(u, self.varying))

    def _stirs(self, quantities: Quantities) -> str:
        u = with_bounded_switches(quantities.drift_at_zero, self.varying)
        bound = self.translator.upper_bound(u, f"waking{quantities.j}", self._present(quantities))
        risk = self.translator.moving.risk([bound])
        return f"((e{quantities.j} < {ABSENT}) & ~(({bound} <= 1.0) & ({risk} <= 1.0)))"

    def _over_part(self, u: Expr, quantities: Quantities, steps: int = 1) -> str:
        """The code for u * h^steps."""
        return self._value(u, quantities, steps) + " * part" * steps if u != 0 else NOUGHT

    def _pairs(self, terms: list[Term], quantities: Quantities) -> list[tuple[str, str]]:
        assign = self.translator.moving.assign
        return [(self._value(u, quantities), assign(integral)) for u, integral in reversed(terms)]

    def _add_state(self, quantities: Quantities) -> dict[str, str]:
        (drift, _), *others = quantities.terms
        terms, rate = self._pairs(others, quantities), self._value(drift, quantities, 1)
        # The drift takes longest, so it comes last, unless coming first saves an operation.
        terms.insert(0 if len(terms) == 1 else len(terms), (rate, "part"))
        change, slope = sum_of_products(terms), self._over_part(quantities.own_slope, quantities)
        if quantities.is_damped:
            change = f"({change}) / fma({slope}, -0.5, 1.0)"
        if (ito := quantities.drift - drift) != 0:
            rate += f" + {self._value(ito, quantities, 1)}"
        self.lines += [f"a{quantities.j} = {rate}", f"d{quantities.j} = {change}"]
        noise = [self._value(b, quantities) for b in quantities.noise if b != 0]
        near_zero = {
            name: self._over_part(rate, quantities) for name, rate in quantities.near_zero.items()
        }
        near_zero |= (
            {"kick": sum_of_products(self._pairs(quantities.kick, quantities))}
            if quantities.is_rough
            else {}
        )
        return near_zero | {
            "change": f"d{quantities.j}",
            "drift": f"a{quantities.j} * part",
            "shock": sum_of_products(self._pairs(quantities.shock, quantities)),
            "exact_shock": sum_of_products(self._pairs(quantities.exact_shock, quantities)),
            "variance": f"h * ({sum_of_products((b, b) for b in noise)})",
            "own_slope": slope,
            "excess": NOUGHT,
        }

    def effects(self, k: int) -> tuple[dict[int, str], list[str]]:
        """What jump k adds to each mantissa that it changes, and masks where that is in doubt."""
        changes, doubts = {}, []
        for effect, of_state in zip(self.system.effects[k], self.quantities, strict=True):
            if effect == 0:
                continue
            j, effect = of_state.j, with_bounded_switches(effect, self.varying)
            unit = sp.Symbol(f"e{j}") if of_state.is_species else sp.S.Zero
            changes[j] = self.translator.value(effect, self._present(of_state), unit=unit)
            if of_state.is_species and self.system.at_zero(effect, j) != 0:
                doubts.append(f"(e{j} < {ABSENT})")
        risk = self.translator.moving.risk([*changes.values()])
        return changes, [*doubts, f"~({risk} + {self.translator.verdict()} <= 1.0)"]

    def evaluation(self) -> list[str]:
        stores = [f"{cell(k, j)} = {v}" for j, f in enumerate(self.fields) for k, v in f.items()]
        for name, codes in (("rate", self.rates), ("rise", self.rises)):
            stores += [f"w[{self.sections.clock_row(name, k)}] = {v}" for k, v in codes.items()]
        stores += [f"{cell(name)} = {code}" for name, code in self.sharpnesses.items()]
        stirred = [f"size = where({mask}, inf, size)" for mask in self.stirring]
        return [*self.lines, f"size = {self.size}", *stores, *stirred, _doubt(self.risk)]

    def jacobian(self) -> list[str]:
        values, n, first_row = {}, len(self.quantities), self.sections.jacobian_row
        for quantitie in self.quantities:
            *along_states, along_time = quantitie.jacobian
            for i, slope in enumerate(along_states):
                values[f"w[{first_row + quantitie.j * n + i}]"] = self._over_part(slope, quantitie)
            values[cell("time_slope", quantitie.j)] = self._over_part(along_time, quantitie, 2)
        values = {place: code for place, code in values.items() if code != NOUGHT}
        lines = [f"for i in range({first_row}, {first_row + n * n}): w[i] = {NOUGHT}"]
        lines += [f"{cell('time_slope', j)} = {NOUGHT}" for j in range(n)]
        lines += [f"{place} = {code}" for place, code in values.items()]
        sizes = [f"abs({place})" for place in values]
        lines += [f"size = {self.translator.verdict()}", *(f"size = size + {s}" for s in sizes)]
        return [*lines, _doubt(self.translator.moving.risk(lines))]

    def completed(self, lines: list[str]) -> list[str]:
        """The lines, preceded by the assignments that they need."""
        return self.translator.moving.lines_for(" ".join(lines)) + lines


def _doubt(risk: str) -> str:
    return f"{cell('doubt')} = where((size < inf) & ({risk} <= 1.0), 0.0, 1.0)"
