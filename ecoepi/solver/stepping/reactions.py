"""Follow a model with nothing but reactions from one reaction to the next, with no steps.

The method is the modified next reaction method (Anderson, J. Chem. Phys. 127, 2007), whose clocks
are those of any other jump. Between two marks each state is a plain float, `State.plain`, since a
count is either 0 or at least 1. Each lane has its own time, which is `Block.phase`.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import types

from ecoepi import limits
from ecoepi.solver.invariants import ABSENT
from ecoepi.solver.layout import UNBORN, WATCHED, Block, Job, Lanes, Rows
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, optional, separate
from ecoepi.solver.simd.fields import JOB, as_block, clock_at, rows_of, set_time, state
from ecoepi.solver.simd.functions import ROUNDER, maximum, minimum
from ecoepi.solver.simd.lanes import ROWS, any_lane, caller, fma, full, keep_small, to_bits, where
from ecoepi.solver.simd.noise import REACTION, hashed, quick_exponential
from ecoepi.solver.stepping.evaluation import evaluate
from ecoepi.solver.stepping.jumps import check_rates, is_endless, land_state
from ecoepi.solver.stepping.rescaling import prepare, valid, watch
from ecoepi.tolerances import SMALLEST

REACT = types.int64(JOB, ROWS, types.int64, types.int64)
call_react = caller(REACT)


def reaction_loop(
    find_rates: Any, change_states: Any, states: int, species: int, clocks_row: int, reactions: int
) -> Callable[..., int]:
    """Make the kernel's `react`. The sizes are its constants, so that its loops are unrolled.

    `find_rates(w)` sets each `Clock.plain_rate`, and `change_states(w, chosen, now, dt)` carries
    out the reaction of that number in each lane.
    """

    @inline
    def next_reaction(block: Block, unsure: Lanes) -> tuple[Lanes, Lanes]:
        """The time until the first clock rings, and that clock's number."""
        soonest, chosen = full(math.inf), full(-1.0)
        for k in range(reactions):
            timer = clock_at(block, clocks_row, k)
            timer.rate = abs(where(unsure, maximum(timer.rate, 0.0), timer.plain_rate))
            wait = timer.left / timer.rate
            soonest, chosen = minimum(soonest, wait), where(wait < soonest, float(k), chosen)
        return soonest, chosen

    @inline
    def run_clocks(block: Block, key: Lanes, lanes: Lanes, wait: Lanes, chosen: Lanes) -> None:
        ring = full(0.0)
        for k in range(reactions):
            timer = clock_at(block, clocks_row, k)
            ring = where(chosen == k, fma(timer.rings, limits.JUMPS, ROUNDER + k), ring)
        draw = quick_exponential(key, to_bits(ring))
        for k in range(reactions):
            timer = clock_at(block, clocks_row, k)
            left = where(lanes, maximum(fma(timer.rate, -wait, timer.left), SMALLEST), timer.left)
            timer.left = where(chosen == k, draw, left)
            timer.rings = timer.rings + where(chosen == k, 1.0, 0.0)

    def react(job: Job, w: Rows, span: int, is_checked: int) -> int:
        """Go on for `span` steps. Returns 1 early if some lane's plain rates are in doubt.

        If those lanes have been `is_checked`, their clocks have the right rates to go on with.
        """
        block, key, dt = as_block(w), hashed(job.chance[0], REACTION), job.dt
        first, end = job.step, job.mark_steps[job.marks - 1]
        going, per_time = valid(block) & (block.phase < span), 1 / dt
        while any_lane(going):
            find_rates(w)
            total = least = full(0.0)
            for k in range(reactions):
                rate = clock_at(block, clocks_row, k).plain_rate
                total, least = total + rate, minimum(least, rate)
            unsure = ~(total < math.inf) | (least < 0.0)
            unsure = unsure | is_endless(block, total * dt, end - first - block.phase)
            if any_lane(going & unsure) and not is_checked:
                block.doubt = where(going & unsure, 1.0, 0.0)
                return 1
            soonest, chosen = next_reaction(block, unsure)
            rest = where(going, span - block.phase, 0.0)
            fires = soonest * per_time < rest
            steps, chosen = where(fires, soonest * per_time, rest), where(fires, chosen, -1.0)
            run_clocks(block, key, going, where(fires, soonest, rest * dt), chosen)
            for j in range(states):
                x = state(block, j)
                x.total = fma(x.plain, steps, x.total)
            block.phase = where(fires, block.phase + steps, float(span))
            change_states(w, chosen, block.phase + first, dt)
            block.reactions = block.reactions + where(fires, 1.0, 0.0)
            for j in range(species):
                x = state(block, j)
                born = where((x.crossing == UNBORN) & (x.plain >= x.level), WATCHED, x.crossing)
                falls = (x.crossing == WATCHED) & (x.plain < x.level)
                x.crossing = where(falls, block.phase + first, born)
            going, is_checked = fires, 0
        return 0

    return react


@separate
def _land_plain_values(job: Job, block: Block) -> None:
    keep_small()
    for j in range(job.states):
        x = state(block, j)
        x.landing_mantissa, x.landing_exponent = extended.widen(x.plain, full(0.0))
        x.uncounted = full(1.0)
        if j < job.species:
            watch(x)
            # One that rose from 0 and fell back since the last mark was last seen alone.
            unseen = (x.exponent < ABSENT) & (x.last_mantissa == 0.0) & (x.total > 0.0)
            x.last_mantissa = where(unseen, 1.0, x.last_mantissa)
        land_state(job, block, j, valid(block))
    prepare(job, block)


@optional
def react(job: Job, block: Block, step: int, stop: int) -> None:
    """Carry out the reactions from one step's time to another's."""
    keep_small()
    job.step, block.phase = step, full(0.0)
    for j in range(job.states):
        x = state(block, j)
        x.plain = extended.narrow((x.mantissa, x.exponent))
    is_checked = 0
    while call_react(job.react, (job, rows_of(block), stop - step, is_checked)):
        doubted, is_checked = block.doubt > 0.0, 1
        _land_plain_values(job, block)
        set_time(job, block, block.phase)
        evaluate(job, block, doubted, job.no_noise)
        check_rates(job, block, doubted)
    _land_plain_values(job, block)
