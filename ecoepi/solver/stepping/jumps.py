"""The clocks of jumps and pulses, and what happens when they ring.

A jump's tape gives, for each state that it changes, a factor and then any shift. So a species that
is multiplied by 1e-30 keeps its digits, and one that is multiplied by 0 is exactly 0.

A state's *landing* is its value after the jumps. It is kept apart from the state until all the
jumps that happen at the same time have been added to it.
"""

import math

from ecoepi import limits
from ecoepi.solver import layout
from ecoepi.solver.invariants import ABSENT, NOTHING, RARE
from ecoepi.solver.layout import Block, Clock, Job, Lanes, Reals, Status
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, optional, separate
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import clock, section, state
from ecoepi.solver.simd.functions import LN2, ROUNDER, log, maximum, nearest_whole
from ecoepi.solver.simd.lanes import (
    any_lane,
    first_lane,
    fma,
    full,
    gather,
    keep_small,
    rows_from,
    sqrt,
    to_bits,
    where,
)
from ecoepi.solver.simd.noise import JUMP, exponential, key_for, two_normals, uniform
from ecoepi.solver.stepping.delays import look_back
from ecoepi.solver.stepping.evaluation import INFINITESIMAL_COPIES, output, run_tape
from ecoepi.solver.stepping.rescaling import fail, move_to, rescale, valid
from ecoepi.solver.stepping.step_limits import rise_over
from ecoepi.structure.forcing import ON_A_STEP
from ecoepi.tolerances import ROUNDING

CHANGED, SHIFTED, MARKS, NORMAL_MARKS = range(COLUMNS := len(layout.JUMP_COLUMNS))
# A difference this many powers of two smaller than its terms is rounding error, and means 0.
CANCELLED_BITS = 30.0
EXPLOSIVE = 2.0**200  # jumps in a step; the path is taken to have blown up
SHORT_BURST = 1e6  # so many reactions are carried out however fast they come


@inline
def rounding(steps: Lanes) -> Lanes:
    """The tolerance within which two times near `steps` count as the same. Both are in steps."""
    return fma(steps, 2.0**-49, ON_A_STEP)


@inline
def _is_pulse(timer: Clock) -> bool:
    return first_lane(timer.every) > 0.0


@inline
def _log_mean(job: Job, block: Block, k: int, j: int) -> Lanes:
    return section(block, job.totals_row - job.jumps * job.species)[k * job.species + j]


@inline
def left_after(left: Lanes, rate: Lanes, rise: Lanes, span: Lanes, dt: float) -> Lanes:
    """What is left on a clock after a `span`, which is a share of the step."""
    return fma(fma(rise_over(rate, rise, span), 0.5, rate), -span * dt, left)


@inline
def time_to_ring(left: Lanes, rate: Lanes, rise: Lanes, span: Lanes, dt: float) -> Lanes:
    """The share of the step after which a clock rings, if it does within the `span`."""
    left, rise = left / dt, rise_over(rate, rise, span) / span
    return 2.0 * left / (rate + sqrt(maximum(fma(rate, rate, 2.0 * rise * left), 0.0)))


@separate
def _wind(block: Block, timer: Clock, lanes: Lanes, key: Lanes) -> None:
    """Set the clock for its next ring."""
    if _is_pulse(timer):
        due, listed = fma(timer.rings, timer.every, timer.first), int(first_lane(timer.listed))
        if listed:
            due = gather(section(block, listed), to_bits(timer.rings + ROUNDER) & 0xFFFFFFFF)
        whole = nearest_whole(due)
        timer.due = where(lanes, where(abs(due - whole) < rounding(due), whole, due), timer.due)
    else:
        timer.left = where(lanes, exponential(key, 0), timer.left)
        timer.counted = where(lanes, timer.left, timer.counted)


@optional
def start_clocks(job: Job, block: Block) -> None:
    keep_small()
    for k in range(job.jumps):
        timer = clock(job, block, k)
        timer.left = timer.due = full(math.inf)
        _wind(block, timer, valid(block), key_for(job, JUMP, full(k), timer.rings))


@optional
def count_mean_effects(job: Job, block: Block, lanes: Lanes) -> None:
    """Add to the drift of ln x what the jumps do on average, where that is known. The rest of
    what they do has mean 0, and is left out like the Brownian noise."""
    keep_small()
    for k in range(job.jumps):
        timer = clock(job, block, k)
        if _is_pulse(timer):
            continue
        used, timer.counted = timer.counted - timer.left, where(lanes, timer.left, timer.counted)
        for j in range(job.species):
            x, mean = state(block, j), _log_mean(job, block, k, j)
            known = lanes & (mean == mean) & (x.exponent > ABSENT)
            x.drift_total = where(known, fma(used, mean, x.drift_total), x.drift_total)


@inline
def is_endless(block: Block, reactions_in_a_step: Lanes, steps_left: Lanes) -> Lanes:
    """The lanes whose reactions would pass their limit, if they went on as they now do.

    A population that grows without bound would otherwise take for ever to get there.
    """
    expected = reactions_in_a_step * steps_left
    return (block.reactions > SHORT_BURST) & (expected > limits.REACTIONS_IN_A_PATH)


@separate
def check_rates(job: Job, block: Block, lanes: Lanes) -> None:
    """Fail the lanes that cannot go on at the rates that have just been evaluated."""
    keep_small()
    reactions = full(0.0)
    for k in range(job.jumps):
        rate = clock(job, block, k).rate
        wrong = lanes & valid(block) & ~((rate * job.dt > -ROUNDING) & (rate < math.inf))
        if any_lane(wrong):
            block.culprit = where(wrong, float(k), block.culprit)
            fail(job, block, wrong & (rate < 0.0), Status.NEGATIVE_RATE)
            fail(job, block, wrong, Status.UNDEFINED)
        if any_lane(lanes & (rate * job.dt > EXPLOSIVE)):
            fail(job, block, lanes & (rate * job.dt > EXPLOSIVE), Status.OVERFLOW)
        if k >= job.jumps - job.reactions:
            reactions = fma(rate, job.dt, reactions)
    steps_left = (job.mark_steps[job.marks - 1] - job.step) - block.phase
    endless = lanes & is_endless(block, reactions, steps_left)
    if any_lane(endless):
        fail(job, block, endless, Status.TOO_MANY_REACTIONS)


@separate
def _sum_or_zero(a: Extended, b: Extended) -> Extended:
    """a + b, or exactly 0 if they cancel to within rounding. The mantissas may be of any size."""
    b = extended.widen(b[0], b[1])
    total = extended.add(extended.widen(a[0], a[1]), b)
    return extended.choose(total[1] < b[1] - CANCELLED_BITS, (full(0.0), full(NOTHING)), total)


@separate
def run_to_limits(job: Job, block: Block, tape: Reals, lanes: Lanes) -> None:
    """Run a tape, and run it again with more copies for as long as some result is 0/0."""
    keep_small()
    for copies in (1, INFINITESIMAL_COPIES, layout.COPIES):
        run_tape(job, block, tape, job.draws, copies)
        total = full(0.0)
        for i in range(int(tape[1])):
            total = total + abs(output(job, tape, i)[0])
        if not any_lane(lanes & ~(total == total)):
            return


@separate
def _ring(job: Job, block: Block, k: int, lanes: Lanes) -> None:
    """Add the effect of jump k to the states' landings."""
    keep_small()
    timer, row = clock(job, block, k), rows_from(job.jump_table, k * COLUMNS)
    timer.rings = timer.rings + where(lanes, 1.0, 0.0)
    if k >= job.jumps - job.reactions:  # reactions have a limit of their own
        block.reactions = block.reactions + where(lanes, 1.0, 0.0)
        block.pieces = block.pieces - where(lanes, 1.0, 0.0)
    key = key_for(job, JUMP, full(k), timer.rings)
    _wind(block, timer, lanes, key)
    for i in range(row[MARKS]):
        job.draws[i] = (
            two_normals(key, i + 1)[0] if row[NORMAL_MARKS] >> i & 1 else uniform(key, i + 1)
        )
    tape, place = rows_from(job.jump_tapes, int(job.jump_tapes[1 + k])), 0
    run_to_limits(job, block, tape, lanes)
    for j in range(job.states):
        if not row[CHANGED] >> j & 1:
            continue
        x, factor = state(block, j), output(job, tape, place)
        now = where(x.exponent < ABSENT, 0.0, x.mantissa), x.exponent
        if j < job.species:
            rounded = (factor[0] < 0.0) & (factor[1] < -CANCELLED_BITS)
            factor = where(rounded, 0.0, factor[0]), factor[1]
        after, place = (now[0] * factor[0], now[1] + factor[1]), place + 1
        if row[SHIFTED] >> j & 1:
            after, place = _sum_or_zero(after, output(job, tape, place)), place + 1
        landing = x.landing_mantissa, x.landing_exponent
        both = lanes & (x.jumping > 0.0)
        if any_lane(both):
            after = extended.choose(
                both, _sum_or_zero(landing, _sum_or_zero(after, (-now[0], now[1]))), after
            )
        x.landing_mantissa, x.landing_exponent = extended.choose(lanes, after, landing)
        x.jumping = where(lanes, 1.0, x.jumping)
        wrong = ~(abs(after[0]) < math.inf)
        if j < job.species:
            wrong = wrong | ((after[0] < 0.0) & (now[0] > 0.0))
            unknown = ~(_log_mean(job, block, k, j) == _log_mean(job, block, k, j))
            x.uncounted = where(lanes, where(unknown, 1.0, 0.0), x.uncounted)
        block.culprit = where(lanes & wrong, float(k), block.culprit)


@separate
def land_state(job: Job, block: Block, j: int, lanes: Lanes) -> bool:
    """Move state j to its landing. Returns whether `prepare` must follow."""
    keep_small()
    x = state(block, j)
    after = x.landing_mantissa, x.landing_exponent
    if j >= job.species:
        x.mantissa = where(lanes, extended.narrow(extended.widen(after[0], after[1])), x.mantissa)
        return False
    counts = lanes & (x.uncounted > 0.0) & (after[0] > 0.0) & (x.exponent > ABSENT)
    if any_lane(counts):
        rise = fma(after[1] - x.exponent, LN2, log(after[0] / x.mantissa))
        x.drift_total = where(counts, x.drift_total + rise, x.drift_total)
    # A species at 0 loses nothing, and is not woken by what a community run holds rare. Nor does
    # a rare cohort lose the individuals of the point's start, which it never had.
    asleep = (x.exponent < ABSENT) & ((after[0] <= 0.0) | (after[1] < x.least_waking))
    lanes = lanes & ~asleep & (after[0] >= 0.0)
    return move_to(job, x, lanes, after, lanes & ~lanes, block.phase + job.step)


@separate
def _land_all(job: Job, block: Block) -> bool:
    """Move every state that jumped to its landing, and fail the lanes where that is impossible.

    Returns whether `prepare` must follow.
    """
    keep_small()
    changed = False
    for j in range(job.states):
        x = state(block, j)
        moved = x.jumping > 0.0
        if any_lane(moved & ~((x.landing_mantissa >= 0.0) & (x.landing_mantissa < math.inf))):
            fail(job, block, moved & ~(abs(x.landing_mantissa) < math.inf), Status.UNDEFINED)
            below = moved & (x.landing_mantissa < 0.0) & (x.exponent > RARE / 2)
            if j < job.species:
                fail(job, block, below, Status.JUMPED_BELOW_ZERO)
    for j in range(job.states):
        x = state(block, j)
        moved = (x.jumping > 0.0) & valid(block)
        if any_lane(moved):
            changed |= land_state(job, block, j, moved)
        x.jumping = full(0.0)
    return changed


@separate
def take_jumps(job: Job, block: Block, lanes: Lanes) -> bool:
    """Carry out the jumps that are due at `Block.time`. Returns whether `prepare` must follow."""
    keep_small()
    now, rung = block.phase + job.step, lanes & ~lanes
    if job.delays:
        look_back(job, block, lanes)
    for k in range(job.jumps):
        timer = clock(job, block, k)
        rings = lanes & ((timer.left <= 0.0) | (timer.due <= now + rounding(now)))
        if any_lane(rings):
            _ring(job, block, k, rings)
            rung = rung | rings
    changed = _land_all(job, block)
    rescale(job, block, rung & valid(block))
    return changed
