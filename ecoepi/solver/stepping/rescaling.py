"""Change a species' exponent, and with it everything that is kept in its mantissa's units."""

import math

from ecoepi.solver.invariants import ABSENT, BLOWN_UP, LARGEST_EXPONENT, MANTISSA_BITS, RARE, ZERO
from ecoepi.solver.layout import UNBORN, WATCHED, Block, Job, Lanes, State, Status
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import clock, rows_of, state
from ecoepi.solver.simd.functions import LN2, binary_exponent, log, whole_power_of_two
from ecoepi.solver.simd.lanes import any_lane, call_prepare, full, keep_small, where
from ecoepi.solver.stepping.conservation import rescale_totals
from ecoepi.solver.stepping.step_limits import is_astray

# A species that has fallen far mostly goes on falling, and each rescaling holds up its whole block.
# So its mantissa starts again this many bits above 1, and that of a rising one as far below.
HEAD_START = 20.0


@inline
def valid(block: Block) -> Lanes:
    """The lanes that have not failed."""
    return block.status == 0.0


@separate
def fail(job: Job, block: Block, lanes: Lanes, status: Status) -> None:
    """Mark lanes as failed with a status, and record when and where they stopped.

    A failed lane goes on through the kernel's loop as NaN, which the loop ignores.
    """
    keep_small()
    lanes = lanes & valid(block)
    if not any_lane(lanes):
        return
    block.status = where(lanes, float(status.value), block.status)
    block.failed_at = where(lanes, block.time, block.failed_at)
    block.stiff, block.due = where(lanes, 0.0, block.stiff), where(lanes, math.inf, block.due)
    for k in range(job.jumps):
        clock(job, block, k).left = where(lanes, math.nan, clock(job, block, k).left)
    for j in range(job.states):
        x = state(block, j)
        x.last_mantissa = where(lanes, x.mantissa, x.last_mantissa)
        x.last_exponent = where(lanes, x.exponent, x.last_exponent)
        x.mantissa = where(lanes, math.nan, x.mantissa)


@separate
def prepare(job: Job, block: Block) -> None:
    """Recompute the block's constants, as is needed after any change of exponent or threshold."""
    keep_small()
    call_prepare(job.prepare, (rows_of(block), job.dt))
    rescale_totals(job, block)


@inline
def bank_integral(x: State, lanes: Lanes) -> None:
    """Move `State.integral`, which is in the mantissa's units, into `State.total`."""
    banked = x.total + x.integral * whole_power_of_two(x.exponent)
    x.total = where(lanes & (abs(x.integral) > 0.0), banked, x.total)
    x.integral = where(lanes, 0.0, x.integral)


@inline
def _threshold(x: State) -> Lanes:
    return x.level * whole_power_of_two(-x.exponent)


@inline
def watch(x: State) -> None:
    """Set `State.threshold` for the present exponent, or to 0 if no crossing is awaited."""
    x.threshold = where(x.crossing == WATCHED, _threshold(x), 0.0)


@separate
def place(job: Job, x: State, lanes: Lanes, mantissa: Lanes, exponent: Lanes) -> bool:
    """Set a state. Returns whether an exponent changed."""
    keep_small()
    before, x.mantissa = x.mantissa, where(lanes, mantissa, x.mantissa)
    shifted = lanes & ~(exponent == x.exponent)
    if not any_lane(shifted):
        return False
    bank_integral(x, shifted)
    # A spell at 0 adds to the drift of ln x the difference between the levels at its two ends.
    dies = shifted & (x.exponent > ABSENT) & (exponent < ABSENT)
    x.last_mantissa = where(dies, before, x.last_mantissa)
    x.last_exponent = where(dies, x.exponent, x.last_exponent)
    returns = shifted & (x.exponent < ABSENT) & (exponent > ABSENT) & (x.last_mantissa > 0.0)
    if any_lane(returns):
        rise = log(mantissa / x.last_mantissa) + (exponent - x.last_exponent) * LN2
        x.drift_total = where(returns, x.drift_total + rise, x.drift_total)
    x.exponent = where(shifted, exponent, x.exponent)
    watch(x)
    return True


@inline
def moves_quietly(x: State, mantissa: Lanes) -> Lanes:
    """Whether a species can be given that mantissa with no rescaling, and no passage to note."""
    is_born = (x.crossing == UNBORN) & (mantissa >= _threshold(x))
    return (mantissa >= x.threshold) & ~is_astray(mantissa) & ~is_born


@separate
def move_to(job: Job, x: State, lanes: Lanes, value: Extended, dipped: Lanes, when: Lanes) -> bool:
    """Put a species at any level, 0 included. Returns whether `prepare` must follow.

    It has crossed the threshold, `when` steps into the run, if it ends below it or has `dipped`.
    """
    keep_small()
    zero, kept = value[0] == 0.0, value[0] * whole_power_of_two(value[1] - x.exponent)
    crossed = lanes & (x.crossing == WATCHED) & (zero | dipped | (kept < x.threshold))
    x.crossing = where(crossed, when, x.crossing)
    x.threshold, x.near = where(crossed, 0.0, x.threshold), where(crossed, 0.0, x.near)
    fits = ~is_astray(kept)
    # A species that bounces off 0 soon comes back, so its range moves little further than it must.
    shift = where(x.exponent < ABSENT, 0.0, where(kept < 1.0, HEAD_START, -HEAD_START))
    mantissa = where(zero, 1.0, where(fits, kept, value[0] * whole_power_of_two(-shift)))
    exponent = where(zero, ZERO, where(fits, x.exponent, value[1] + shift))
    return place(job, x, lanes, mantissa, exponent)


@separate
def absorb(job: Job, block: Block, j: int, lanes: Lanes) -> None:
    """Put species j at exactly 0, which it has reached in the present step."""
    keep_small()
    if move_to(job, state(block, j), lanes, (full(0.0), full(ZERO)), lanes, full(job.step + 1.0)):
        prepare(job, block)


@separate
def leap(job: Job, x: State, lanes: Lanes, factor: Lanes, bits: Lanes) -> None:
    """Multiply a species by factor * 2^bits, for a rise that is too large to be a step."""
    keep_small()
    # To leave 0, or the level at which a community run put it, is not part of its growth.
    growth = where(lanes & (bits < -RARE / 2), log(factor) + bits * LN2, 0.0)
    x.drift_total = x.drift_total + growth
    mantissa = x.mantissa * factor
    shift = binary_exponent(mantissa)
    place(job, x, lanes, mantissa * whole_power_of_two(-shift), x.exponent + bits + shift)


@separate
def shift_mantissas(
    job: Job, block: Block, lanes: Lanes, low: float, high: float, head_start: float
) -> bool:
    """Rescale the species whose mantissas are outside [low, high). Returns whether any were.

    Each such mantissa is brought to between 1 and 2, and then `head_start` bits further in the same
    direction.
    """
    changed = False
    for j in range(job.species):
        x = state(block, j)
        outside = lanes & ((x.mantissa < low) | (x.mantissa >= high))
        if any_lane(outside):
            shift = binary_exponent(x.mantissa) + where(x.mantissa < low, -head_start, head_start)
            place(job, x, outside, x.mantissa * whole_power_of_two(-shift), x.exponent + shift)
            changed = True
    if changed:
        prepare(job, block)
    return changed


@inline
def _has_blown_up(x: State) -> Lanes:
    return (x.exponent > BLOWN_UP) | (abs(x.mantissa) > 2.0**LARGEST_EXPONENT)


@inline
def rescale(job: Job, block: Block, lanes: Lanes) -> None:
    """Rescale the species whose mantissas have moved far from 1.

    This also starts to watch a species that has risen from 0 to the threshold, and fails a lane in
    which a state has blown up.
    """
    due = lanes & ~lanes
    for j in range(job.states):
        x = state(block, j)
        if j < job.species:
            due = due | is_astray(x.mantissa) | (x.crossing == UNBORN)
        due = due | _has_blown_up(x)
    if any_lane(lanes & due):
        _rescale(job, block, lanes)


@separate
def _rescale(job: Job, block: Block, lanes: Lanes) -> None:
    shift_mantissas(job, block, lanes, 2.0**-MANTISSA_BITS, 2.0**MANTISSA_BITS, HEAD_START)
    for j in range(job.states):
        x = state(block, j)
        born = lanes & (x.crossing == UNBORN) & (x.mantissa >= _threshold(x))
        if any_lane(born):
            x.crossing = where(born, WATCHED, x.crossing)
            watch(x)
            prepare(job, block)
        if any_lane(lanes & _has_blown_up(x)):
            fail(job, block, lanes & _has_blown_up(x), Status.OVERFLOW)
