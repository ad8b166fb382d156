"""The lines of one plain step, which the kernel's loops over steps and over segments share.

`formulas.py` explains the names in the code. State j's mantissa after the step is newj.
"""

from dataclasses import dataclass
from textwrap import indent

from ecoepi.solver.codegen.formulas import Formulas, cell
from ecoepi.solver.codegen.scaled import NOUGHT, sum_of_products
from ecoepi.solver.layout import Variant
from ecoepi.solver.stepping.step_limits import FAST_DRIFT, LARGE_STEP

DOUBTFUL_SIZE = 16.0
REFINEMENT = cell("refinement")


def indented(lines: list[str], depth: int) -> str:
    return indent("\n".join(lines), "    " * depth)


def either(masks: list[str]) -> str:
    return f"({' | '.join(masks)})"


@dataclass(frozen=True)
class Step:
    variant: Variant
    formulas: Formulas

    @property
    def states(self) -> range:
        return range(self.variant.dynamics.states)

    @property
    def species(self) -> range:
        return range(self.variant.dynamics.species)

    def is_in_logarithms(self, j: int) -> bool:
        return self.variant.scheme != "milstein" and j not in self.variant.rough

    def loads(self) -> list[str]:
        """The lines that load the mantissas of the states, and then of the delayed values."""
        count = len(self.states) + len(self.variant.dynamics.recalled)
        return [f"x{j} = {cell('mantissa', j)}" for j in range(count)]

    def sizing(self) -> list[str]:
        """The lines that find `size` from the changes. Any doubt puts it above DOUBTFUL_SIZE."""
        lines = [f"size = {self.formulas.size}"]
        if (risk := self.formulas.risk) != NOUGHT:
            lines.append(f"size = fma({risk}, {DOUBTFUL_SIZE * 2}, size)")
        return lines

    def is_severe(self) -> str:
        """A mask, outside which no change is large and no drift is fast."""
        drifts = [f"a{j}" for j in self.species]
        drifts += [f["own_slope"] for f in self.formulas.fields if f["own_slope"] != NOUGHT]
        squares = sum_of_products((drift, drift) for drift in drifts)
        return f"~(fma({squares}, {(LARGE_STEP / FAST_DRIFT) ** 2}, size) <= {LARGE_STEP**2})"

    def proposal(self) -> list[str]:
        lines = []
        for j in self.species:
            growth = f"small_expm1(d{j})" if self.is_in_logarithms(j) else f"d{j}"
            lines.append(f"new{j} = fma(x{j}, {growth}, x{j})")
        return lines + [f"new{j} = x{j} + d{j}" for j in self.states[len(self.species) :]]

    def severe_proposal(self) -> list[str]:
        """The proposal for a severe step, and `unusual`, which holds where that is no plain step.

        Large steps come at random, so the CPU mispredicts every branch on them. These have none.
        """
        lines, masks = self.proposal(), [f"~(size <= {DOUBTFUL_SIZE})"]
        for j, field in enumerate(self.formulas.fields):
            if j not in self.species:
                masks.append(f"(abs({field['own_slope']}) > FAST_DRIFT)")
                continue
            masks.append(f"is_fast(d{j}, a{j})")
            if is_rough := j in self.variant.rough and self.variant.scheme != "milstein":
                masks.append(f"(abs(d{j}) > ROUGH_STEP)")
            else:
                masks.append(f"is_noisy(d{j}, {field['shock']}, {field['exact_shock']})")
            if field["exact_shock"] != NOUGHT:
                lines[j] = f"new{j} = grown(x{j}, d{j})"
            if is_rough or field["exact_shock"] != NOUGHT:
                masks.append(f"((abs(d{j}) > LARGE_STEP) & is_astray(new{j}))")
        return [*lines, f"unusual = {either(masks)}"]

    def restore(self) -> list[str]:
        if not (totals := self.variant.totals):
            return []
        sizes = self.formulas.sections.totals_row, totals, len(self.states), len(self.species)
        return [
            *(f"{cell('mantissa', j)} = x{j}" for j in self.states),
            *(f"{cell('proposed', j)} = new{j}" for j in self.states),
            f"restore_totals(as_block(w), {', '.join(map(str, sizes))})",
            *(f"new{j} = {cell('proposed', j)}" for j in self.states),
        ]

    def is_near(self, headroom: str = "") -> str:
        """A mask, outside which the step has crossed no threshold."""
        return either([f"(new{j} < {cell('near', j)}{headroom})" for j in self.species])

    def may_cross(self, variances: dict[int, str]) -> str:
        """`variances` has the code of those that are not the model's own."""
        masks = []
        for j in self.species:
            variance = variances.get(j, self.formulas.fields[j]["variance"])
            levels = f"{cell('threshold', j)}, {cell('near', j)}"
            masks.append(f"may_cross(x{j}, new{j}, {levels}, {variance})")
        return either(masks)

    def too_sharp(self) -> list[str]:
        """A mask for each sharpness, which holds where the driver wants shorter pieces."""
        sharpnesses = self.formulas.sharpnesses.values()
        return [f"({sharpness} * part * {REFINEMENT} > 1.0)" for sharpness in sharpnesses]
