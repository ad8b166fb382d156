"""Record when a condition first holds, even between the ends of a step. Extinction is the condition
that ln x is below the logarithm of its threshold.

Within a step a condition's margin is close to a Brownian bridge. One that starts a and ends b above
0 touches it with probability exp(-2ab/variance); see Gobet, Weak approximation of killed diffusion
using Euler schemes (2000). Each path has one uniform number for each condition, which holds once
the chance of having missed it at every step so far has fallen below that number.

The condition's *luck* is that chance divided by the uniform number.
"""

import math

from numba import types

from ecoepi.solver.layout import Block, Job, Lanes, State
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.fields import rows_of, section
from ecoepi.solver.simd.functions import exp, log, medium_exp, minimum
from ecoepi.solver.simd.lanes import ROWS, any_lane, caller, full, keep_small, sqrt, where

LEAST_LOG_CHANCE = -16.0  # a smaller chance, 1e-7 in a step, is left out
# A step is looked at only if it ends within this many of its standard deviations above the
# threshold, and within this distance in ln x.
NEAR_DEVIATIONS, NEAR_LOG = 5.0, 1.5


@inline
def near_level(threshold: Lanes, variance: Lanes) -> Lanes:
    """The level below which a step's end must be checked for a crossing (`State.near`).

    Pass an infinite variance if the variance is not constant.
    """
    return threshold * medium_exp(minimum(full(NEAR_LOG), sqrt(variance) * NEAR_DEVIATIONS))


@inline
def may_cross(old: Lanes, new: Lanes, threshold: Lanes, near: Lanes, variance: Lanes) -> Lanes:
    """Whether a step from `old` to `new` has more than a negligible chance of crossing.

    This needs no logarithm, as ln(x/c) is at least 2(x - c)/(x + c) for x above c.
    """
    heights = 4.0 * (old - threshold) * (new - threshold)
    likely = 2.0 * heights < -LEAST_LOG_CHANCE * variance * (old + threshold) * (new + threshold)
    return (new < near) & (likely | (new < threshold))


@inline
def chance_of_touching(old: Lanes, new: Lanes, variance: Lanes) -> Lanes:
    return exp(-2.0 * old * new / variance)


@separate
def note_passage(x: State, lanes: Lanes, old: Lanes, variance: Lanes, step: int) -> None:
    """Record whether the step from the mantissa `old` to the present one crossed the threshold."""
    keep_small()
    lanes = lanes & may_cross(old, x.mantissa, x.threshold, x.near, variance)
    if any_lane(lanes):
        chance = chance_of_touching(log(old / x.threshold), log(x.mantissa / x.threshold), variance)
        x.luck = where(lanes, x.luck * (1.0 - chance), x.luck)
        crossed = lanes & ((x.mantissa < x.threshold) | (x.luck < 1.0))
        x.crossing = where(crossed, step + 1.0, x.crossing)
        x.threshold = where(crossed, 0.0, x.threshold)
        x.near = where(crossed, 0.0, x.near)


LOOK = types.int64(ROWS, types.float64)
call_look = caller(LOOK)
# The part of a step in which some comparisons hold: its two ends, and the chance that they do.
Part = tuple[Lanes, Lanes, Lanes]


@inline
def look(job: Job, block: Block, now: Lanes) -> None:
    """Have the kernel look at what is watched; see `codegen/watch.py`."""
    if job.look:
        section(block, job.watch_row)[0] = now
        call_look(job.look, (rows_of(block), job.dt))


@inline
def may_touch(old: Lanes, new: Lanes, variance_rate: Lanes, h: Lanes) -> Lanes:
    """It also holds where a margin has changed its sign, or has no value."""
    return ~(old * new > variance_rate * (h * (-LEAST_LOG_CHANCE / 2)))


@inline
def holding_span(
    part: Part, held: Lanes, holds: Lanes, old: Lanes, new: Lanes, before: Lanes, after: Lanes
) -> Part:
    """Narrow a part of a step to where one more comparison holds.

    Of the variances `before` and `after` the step, that at the nearer margin counts.
    """
    crossing, variance = old / (old - new), where(old < new, before, after)
    touches = where(variance > 0.0, chance_of_touching(old, new, variance), 0.0)
    return (
        where(holds & ~held & (crossing > part[0]), crossing, part[0]),
        where(held & ~holds & ~(crossing > part[1]), crossing, part[1]),
        minimum(part[2], where(held | holds, 1.0, where(touches > 0.0, touches, 0.0))),
    )


@inline
def note_condition(
    time: Lanes, luck: Lanes, near: Lanes, holds: Lanes, part: Part, now: Lanes, steps: Lanes
) -> tuple[Lanes, Lanes]:
    """A condition's time and luck after a move of so many `steps`, which is 0 for a jump."""
    counts = near & (steps > 0.0) & (part[0] <= part[1])
    luck = where(counts, luck * (1.0 - part[2]), luck)
    when = now - steps * (1.0 - where(part[2] < 1.0, 0.5, part[0]))
    return where((time == math.inf) & (holds | (luck < 1.0)), when, time), luck
