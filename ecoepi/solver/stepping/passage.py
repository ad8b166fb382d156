"""Record when a species first falls below the threshold, even between the ends of a step.

Within a step ln x is close to a Brownian bridge. One that starts a and ends b above a level
touches it with probability exp(-2ab/variance); see Gobet, Weak approximation of killed diffusion
using Euler schemes (2000). Each path has one uniform number for each species, and crosses once
the chance of having missed the level at every step so far has fallen below it.

`State.luck` holds that chance divided by the uniform number.
"""

from ecoepi.solver.layout import Lanes, State
from ecoepi.solver.simd.functions import exp, log, medium_exp, minimum
from ecoepi.solver.simd.lanes import any_lane, full, inline, keep_small, separate, sqrt, where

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


@separate
def note_passage(x: State, lanes: Lanes, old: Lanes, variance: Lanes, step: int) -> None:
    """Record whether the step from the mantissa `old` to the present one crossed the threshold."""
    keep_small()
    lanes = lanes & may_cross(old, x.mantissa, x.threshold, x.near, variance)
    if any_lane(lanes):
        chance = exp(-2.0 * log(old / x.threshold) * log(x.mantissa / x.threshold) / variance)
        x.luck = where(lanes, x.luck * (1.0 - chance), x.luck)
        crossed = lanes & ((x.mantissa < x.threshold) | (x.luck < 1.0))
        x.crossing = where(crossed, step + 1.0, x.crossing)
        x.threshold = where(crossed, 0.0, x.threshold)
        x.near = where(crossed, 0.0, x.near)
