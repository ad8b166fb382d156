"""A model's quantities as lines of folded code.

In the code, state j has the mantissa xj, the change dj and the drift aj. A step, or the `part` of
one, has the length h. Jump k has the rate ratek.
"""

from ecoepi.engine.folded import Translator
from ecoepi.engine.invariants import ABSENT
from ecoepi.engine.layout import Sections, row_of
from ecoepi.engine.pace import paces, rises
from ecoepi.engine.program import NOUGHT, sum_of_products
from ecoepi.engine.quantities import Quantities
from ecoepi.engine.schemes import Term
from ecoepi.engine.switches import with_bounded_switches
from ecoepi.engine.tape import DT, LENGTH
from ecoepi.model.symbolic import Expr, System


def cell(name: str, j: int | None = None) -> str:
    """The code for a field of the block, or of state j. A kernel calls the block's rows `w`."""
    return f"w[{row_of(name, j)}]"


class Formulas:
    def __init__(self, system: System, scheme: str, sections: Sections) -> None:
        self.translator, self.varying, self.sections = Translator(system), system.varying, sections
        self.quantities = [Quantities(system, scheme, j) for j in range(len(system.x))]
        self.lines: list[str] = []  # these compute each aj and dj, and then `size`
        # For each state, the code of the fields that an evaluation fills.
        self.fields = [self._add_state(own) for own in self.quantities]
        # For each species that can have an inflow at 0, this has the code of a mask. The mask holds
        # where the species is at 0 and its inflow may be enough to lift it off.
        self.stirring = [self._stirs(own) for own in self.quantities if own.drift_at_zero != 0]
        self.rates = {k: self._rate(u) for k, u in enumerate(system.rates) if u is not None}
        # The code of each jump's rise and of each pace, unless it is 0.
        self.rises = {k: self._rate(u) for k, u in enumerate(rises(system)) if u != 0}
        self.paces = {name: self._rate(u) for name, u in paces(system, scheme).items() if u != 0}

        # `size` bounds each change of a species, and each variable's own slope. It is infinite or
        # NaN unless the constants are trusted and every change is finite.
        squares = [(f"d{q.j}", f"d{q.j}" if q.is_species else "0.0") for q in self.quantities]
        squares += [(f["own_slope"],) * 2 for f in self.fields if f["own_slope"] != NOUGHT]
        squares += [
            (u, "0.0") for own in (self.rates, self.rises, self.paces) for u in own.values()
        ]
        self.lines.append(f"size = {sum_of_products(squares, self.translator.verdict())}")
        self.risk = self.translator.moving.risk(
            [*self.lines, *(code for f in self.fields for code in f.values())]
        )

    def _present(self, own: Quantities) -> str:
        """The name of a mask of the lanes where the species is not 0, or "" for a variable.

        A species at 0 has no rates, so they are made 0 outside the mask.
        """
        return self.translator.fixed.assign(f"e{own.j} > {ABSENT}") if own.is_species else ""

    def _value(self, u: Expr, own: Quantities, steps: int = 0) -> str:
        u = with_bounded_switches(u, self.varying)
        return self.translator.value(u, self._present(own), steps)

    def _rate(self, u: Expr) -> str:
        return self.translator.value(with_bounded_switches(u.xreplace({DT: LENGTH}), self.varying))

    def _stirs(self, own: Quantities) -> str:
        u = with_bounded_switches(own.drift_at_zero, self.varying)
        bound = self.translator.upper_bound(u, f"waking{own.j}", self._present(own))
        risk = self.translator.moving.risk([bound])
        return f"((e{own.j} < {ABSENT}) & ~(({bound} <= 1.0) & ({risk} <= 1.0)))"

    def _over_part(self, u: Expr, own: Quantities, steps: int = 1) -> str:
        """The code for u * h^steps."""
        return self._value(u, own, steps) + " * part" * steps if u != 0 else NOUGHT

    def _pairs(self, terms: list[Term], own: Quantities) -> list[tuple[str, str]]:
        assign = self.translator.moving.assign
        return [(self._value(u, own), assign(integral)) for u, integral in reversed(terms)]

    def _add_state(self, own: Quantities) -> dict[str, str]:
        (drift, _), *others = own.terms
        terms, rate = self._pairs(others, own), self._value(drift, own, 1)
        # The drift takes longest, so it comes last, unless coming first saves an operation.
        terms.insert(0 if len(terms) == 1 else len(terms), (rate, "part"))
        change, slope = sum_of_products(terms), self._over_part(own.own_slope, own)
        if own.is_damped:
            change = f"({change}) / fma({slope}, -0.5, 1.0)"
        if (ito := own.drift - drift) != 0:
            rate += f" + {self._value(ito, own, 1)}"
        self.lines += [f"a{own.j} = {rate}", f"d{own.j} = {change}"]
        noise = [self._value(b, own) for b in own.noise if b != 0]
        near_zero = {name: self._over_part(rate, own) for name, rate in own.near_zero.items()}
        near_zero |= {"kick": sum_of_products(self._pairs(own.kick, own))} if own.kick else {}
        return near_zero | {
            "change": f"d{own.j}",
            "drift": f"a{own.j} * part",
            "shock": sum_of_products(self._pairs(own.shock, own)),
            "exact_shock": sum_of_products(self._pairs(own.exact_shock, own)),
            "variance": f"h * ({sum_of_products((b, b) for b in noise)})",
            "own_slope": slope,
            "excess": NOUGHT,
        }

    def evaluation(self) -> list[str]:
        stores = [f"{cell(k, j)} = {v}" for j, f in enumerate(self.fields) for k, v in f.items()]
        for name, codes in (("rate", self.rates), ("rise", self.rises)):
            stores += [f"w[{self.sections.clock_row(name, k)}] = {v}" for k, v in codes.items()]
        stores += [f"{cell(name)} = {code}" for name, code in self.paces.items()]
        stirred = [f"size = where({mask}, inf, size)" for mask in self.stirring]
        return [*self.lines, *stores, *stirred, _doubt(self.risk)]

    def jacobian(self) -> list[str]:
        values, n, first_row = {}, len(self.quantities), self.sections.slopes_row
        for own in self.quantities:
            *along_states, along_time = own.slopes
            for i, slope in enumerate(along_states):
                values[f"w[{first_row + own.j * n + i}]"] = self._over_part(slope, own)
            values[cell("time_slope", own.j)] = self._over_part(along_time, own, 2)
        lines = [f"{place} = {code}" for place, code in values.items()]
        sizes = [f"abs({place})" for place, code in values.items() if code != NOUGHT]
        lines += [f"size = {self.translator.verdict()}", *(f"size = size + {s}" for s in sizes)]
        return [*lines, _doubt(self.translator.moving.risk(lines))]

    def completed(self, lines: list[str]) -> list[str]:
        """The lines, preceded by the assignments that they need."""
        return self.translator.moving.lines_for(" ".join(lines)) + lines


def _doubt(risk: str) -> str:
    return f"{cell('doubt')} = where((size < inf) & ({risk} <= 1.0), 0.0, 1.0)"
