"""Write the kernel's loop over the segments of one step; see `stepping/events.py`.

In each round, every busy lane goes on to its next event. The kernel takes that segment if it is
plain but for any species near 0, and carries out a random jump that needs no rescaling. A lane for
which it does not is *stuck*, and is left as it was. Whether a lane is stuck depends on it alone.

The loop returns 1 after a round that the driver has to finish, and 0 at the end of the step.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ecoepi.solver.codegen.formulas import VARYING, cell
from ecoepi.solver.codegen.step import REFINEMENT, Step, either, indented
from ecoepi.solver.layout import ROUGH_FIELDS
from ecoepi.structure.forcing import has_events

TEMPLATE = """

from numba import types

from ecoepi.solver.simd.fields import JOB, state
from ecoepi.solver.simd.noise import *
from ecoepi.solver.stepping.events import bridge, next_round, next_stop
from ecoepi.solver.stepping.jumps import EXPLOSIVE, is_endless, left_after, rounding, time_to_ring
from ecoepi.solver.stepping.near_zero import hold, land_quietly
from ecoepi.solver.stepping.passage import look as look_again
from ecoepi.solver.stepping.rescaling import moves_quietly
from ecoepi.solver.stepping.subdivision import is_spent
from ecoepi.tolerances import SMALLEST


def take_segments(job, w):
    dt, job.is_eventful = job.dt, 0
    while True:
        w = afresh(w)
        block = as_block(w)
        busy, done, until = block.busy > 0.0, block.done, next_stop(job, block)
        t, u = (done + job.step) * dt, fma(done + until, 0.5, job.step) * dt
        stuck, ringing = (block.stiff > 0.0) | is_spent(block, job.step), full(-1.0)
{states}
{clocks}
        part = until - done
        h = part * dt
{draws}
{changes}
        if any_lane(busy & {is_severe}):
{severe}
            stuck = stuck | unusual
        else:
{proposal}
{landings}
        if any_lane({is_near}):
{crossings}
        taken = busy & ~stuck
{commit}
        block.done = until = where(taken, until, done)
        look_again(job, block, until + job.step)
        rung = taken & (ringing >= 0.0)
        if any_lane(rung):
{jumps}
        if {has_delays} or any_lane(busy & stuck | rung | taken & (block.due - job.step <= until)):
            block.stuck = where(busy & stuck, 1.0, 0.0)
            return 1
        if not next_round(job, block):
            return 0


SIGNATURES["take_segments"] = types.int64(JOB, ROWS)
"""
NEAR_ZERO_FIELDS = ("variance", *ROUGH_FIELDS)


@dataclass(frozen=True)
class Segments:
    step: Step

    @property
    def has_jumps(self) -> bool:
        """With delays the driver carries them out, since it must look back first."""
        return bool(self.step.formulas.rates) and not self.step.variant.dynamics.recalled

    def _clock(self, name: str, k: int) -> str:
        return f"w[{self.step.formulas.sections.clock_row(name, k)}]"

    def _left_after(self, k: int, span: str) -> str:
        formulas, left = self.step.formulas, self._clock("left", k)
        if k not in formulas.rises:
            return f"fma({formulas.rates[k]}, -({span}) * dt, {left})"
        return f"left_after({left}, {formulas.rates[k]}, {formulas.rises[k]}, {span}, dt)"

    def clocks(self) -> list[str]:
        """The lines that bring `until` forward to the first ring, whose jump is `ringing`."""
        formulas, dynamics = self.step.formulas, self.step.variant.dynamics
        lines = ["span = until - done"]
        for k, rate in formulas.rates.items():
            left = self._clock("left", k)
            wait = f"{left} * (1.0 / ({rate} * dt))"
            if rise := formulas.rises.get(k):
                wait = f"time_to_ring({left}, {rate}, {rise}, span, dt)"
                change = f"rise_over({rate}, {rise}, span) * {REFINEMENT}"
                lines.append(f"stuck = stuck | is_outrun({rate}, {change}, span * dt)")
            lines += [
                f"rings = {self._left_after(k, 'until - done')} <= 0.0",
                f"until = where(rings, minimum(until, done + {wait}), until)",
                f"ringing = where(rings, {k}.0, ringing)",
            ]
        for rate in filter(VARYING.search, formulas.rates.values()):
            lines.append(f"stuck = stuck | ~(({rate} >= 0.0) & ({rate} * dt < EXPLOSIVE))")
        if dynamics.reactions:
            total = " + ".join([*formulas.rates.values()][-len(dynamics.reactions) :])
            left = "(job.mark_steps[job.marks - 1] - job.step) - done"
            lines.append(f"stuck = stuck | is_endless(block, ({total}) * dt, {left})")
        return lines

    def draws(self) -> list[str]:
        """The lines that find the segment's increments, and the draws for the jump at its end.

        They stand together, so that the CPU can work on all of them at once.
        """
        formulas, dynamics = self.step.formulas, self.step.variant.dynamics
        lines = [f"{name} = job.split_noise[{c}]" for c, name in enumerate(formulas.draws)]
        if not has_events(dynamics):
            return lines
        drawing = ["share, spread = bridge(done, until, dt)"]
        for k in range(dynamics.noises):
            drawing += [f"pair = normals_at_cut(job, {k})"] * (k % 2 == 0)
            part = f"fma(spread, pair[{k % 2}], share * dW{k})"
            drawing.append(f"dW{k} = where(until < 1.0, {part}, dW{k})")
        if self.has_jumps:
            count = "until"
            for k in formulas.rates:
                count = f"where(ringing == {k}, {self._clock('rings', k)}, {count})"
            drawing.append(f"key = key_for(job, JUMP, ringing, {count} + 1.0)")
            draws = {"draw": "quick_exponential(key, 0)"}
            draws |= dict(pair for k in formulas.rates for pair in self._marks(k))
            lines.append(f"{' = '.join(draws)} = until")
            drawing += [f"{name} = {code}" for name, code in draws.items()]
        lines.append("if any_lane((until < 1.0) | (ringing >= 0.0)):")
        return lines + [f"    {line}" for line in drawing]

    def _marks(self, k: int) -> Iterator[tuple[str, str]]:
        """The name and the code of the draw for each of a jump's marks."""
        for i, mark in enumerate(self.step.variant.dynamics.jumps[k].marks, 1):
            if mark.law == "normal":
                yield f"normal{i}", f"two_normals(key, {i})[0]"
            else:
                yield f"uniform{i}", f"uniform(key, {i})"

    def changes(self) -> list[str]:
        """The lines that find the changes and their size. A held species has none."""
        step, formulas = self.step, self.step.formulas
        lines = [*formulas.lines]
        for j in sorted(step.variant.rough):
            lines += [f"{cell(name, j)} = {formulas.fields[j][name]}" for name in NEAR_ZERO_FIELDS]
            lines += [
                f"held{j} = hold(state(block, {j}), busy, part)",
                f"d{j}, a{j} = where(held{j}, 0.0, d{j}), where(held{j}, 0.0, a{j})",
            ]
        masks = ["stuck", *formulas.stirring, *step.too_sharp()]
        return [*lines, *step.sizing(), f"stuck = {either(masks)}"]

    def landings(self) -> list[str]:
        lines = [
            f"new{j}, stuck = land_quietly(job, state(block, {j}), {j}, held{j}, new{j}, stuck)"
            for j in sorted(self.step.variant.rough)
        ]
        return lines + self.step.restore()

    def crossings(self) -> list[str]:
        rough = self.step.variant.rough
        variances = {j: f"where(held{j}, 0.0, {cell('variance', j)})" for j in rough}
        return [f"stuck = stuck | {self.step.may_cross(variances)}"]

    def commit(self) -> list[str]:
        step, formulas = self.step, self.step.formulas
        noises = formulas.draws[: step.variant.dynamics.noises] * has_events(step.variant.dynamics)
        values = {f"job.split_noise[{k}]": f"- {name}" for k, name in enumerate(noises)}
        values |= {cell("integral", j): f"+ new{j} * part" for j in step.states}
        values |= {cell("reflected", j): f"+ {cell('lift', j)}" for j in sorted(step.variant.rough)}
        for j in step.species:
            correction = f" + {cell('correction', j)}" * bool(step.variant.totals)
            values[cell("drift_total", j)] = f"+ (a{j} * part{correction})"
        values = {place: f"{place} {change}" for place, change in values.items()}
        for k in formulas.rates:
            left = f"maximum({self._left_after(k, 'part')}, full(SMALLEST))"
            values[self._clock("left", k)] = f"where(ringing == {k}, 0.0, {left})"
        lines = [f"{place} = where(taken, {new}, {place})" for place, new in values.items()]
        moved = "where(taken & (part > 0.0), new{0}, x{0})"
        return lines + [f"x{j} = {cell('mantissa', j)} = {moved.format(j)}" for j in step.states]

    def jumps(self) -> list[str]:
        """The lines that carry out the jumps where they can, and leave the others `rung`."""
        formulas, dynamics = self.step.formulas, self.step.variant.dynamics
        lines = [
            "now = until + job.step",
            "t, u = now * dt, fma(rounding(now), 4.0, now) * dt",
            "quiet = rung & (block.due > now + rounding(now))",
        ]
        lines += [f"quiet = quiet & ~is_astray(x{j})" for j in self.step.species]
        effects = {k: formulas.effects(k) for k in formulas.rates}
        changed = sorted({j for changes, _ in effects.values() for j in changes})
        lines += [f"d{j}, unknown{j} = full(0.0), rung & ~rung" for j in changed]
        for k, (changes, doubts) in effects.items():
            lines += [f"z{i} = {name}" for i, (name, _) in enumerate(self._marks(k))]
            own = [f"rings = ringing == {k}", f"quiet = quiet & ~(rings & {either(doubts)})"]
            for j, change in changes.items():
                own.append(f"d{j} = where(rings, {change}, d{j})")
                if j < dynamics.species:
                    mean = f"w[{formulas.sections.log_mean_row(dynamics, k, j)}]"
                    own.append(f"unknown{j} = unknown{j} | rings & ~({mean} == {mean})")
            lines += formulas.completed(own)
        for j in changed:
            is_fine = f"abs(d{j}) < inf"
            if j < dynamics.species:
                is_fine = f"moves_quietly(state(block, {j}), x{j} + d{j}) & (d{j} > x{j} * -0.999)"
            lines.append(f"quiet = quiet & ((d{j} == 0.0) | ({is_fine}))")
        for j in changed:
            lines.append(f"{cell('mantissa', j)} = where(quiet, x{j} + d{j}, x{j})")
            if j < dynamics.species:
                total = cell("drift_total", j)
                lines += [
                    f"if any_lane(quiet & unknown{j}):",
                    f"    rise = log(1.0 + d{j} / x{j})",
                    f"    {total} = where(quiet & unknown{j}, {total} + rise, {total})",
                ]
        return [*lines, *self.winding(), "look_again(job, block, now)", "rung = rung & ~quiet"]

    def winding(self) -> list[str]:
        """What has run off a clock stays uncounted, until the driver adds its mean effect."""
        dynamics, lines = self.step.variant.dynamics, []
        for k in self.step.formulas.rates:
            lines.append(f"rings = quiet & (ringing == {k})")
            for name, more in (("left", "draw"), ("counted", "draw"), ("rings", "1.0")):
                place = self._clock(name, k)
                lines.append(f"{place} = where(rings, {place} + {more}, {place})")
        if dynamics.reactions:
            first = len(dynamics.jumps) - len(dynamics.reactions)
            lines += [
                f"count = where(quiet & (ringing >= {first}), 1.0, 0.0)",
                "block.reactions, block.pieces = block.reactions + count, block.pieces - count",
            ]
        return lines

    @functools.cached_property
    def parts(self) -> dict[str, list[str]]:
        """The template's lines, each part with the assignments that it needs."""
        step, formulas = self.step, self.step.formulas
        return {
            "clocks": formulas.completed(self.clocks()),
            "draws": self.draws(),
            "changes": formulas.completed(self.changes()),
            "severe": formulas.completed(step.severe_proposal()),
            "proposal": step.proposal(),
            "landings": self.landings(),
            "crossings": formulas.completed(self.crossings()),
            "commit": self.commit(),
            "jumps": self.jumps() if self.has_jumps else [],
        }

    def source(self, loads: Callable[..., list[str]]) -> str:
        """`loads` gives the lines that load the constants of some code."""
        step, code = self.step, {}
        for name, lines in self.parts.items():
            is_guarded = name in ("severe", "proposal", "crossings", "jumps")
            code[name] = indented(loads(*lines) + lines or ["pass"], 2 + is_guarded)
        return TEMPLATE.format(
            states=indented(step.loads(), 2),
            is_severe=step.is_severe(),
            is_near=step.is_near(),
            has_delays=bool(step.variant.dynamics.recalled),
            **code,
        )
