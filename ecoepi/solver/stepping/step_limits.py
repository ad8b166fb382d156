"""The sizes at which one kind of step gives way to another. All are changes of ln x in one step.

The kernel's loop and the driver must agree on them. Whatever the loop accepts, the driver takes
as a plain step with the same arithmetic, so it does not matter to a path which of them took it.
"""

import math

from ecoepi.solver.invariants import MANTISSA_BITS
from ecoepi.solver.layout import CHUNK, Lanes
from ecoepi.solver.simd.assembly import inline
from ecoepi.solver.simd.functions import maximum, small_expm1
from ecoepi.solver.simd.lanes import fma, where

CALM_STEP = 0.2  # a step up to this size is calm, and is taken without further checks
FAST_DRIFT = 0.25  # a step that is not calm is implicit if its drift, or a slope, is above this
LARGE_STEP = 0.5  # a step is halved if its noise takes it beyond this
LARGE_EXACT_STEP = 2.0  # or beyond this, if nearly all that noise is integrated exactly
# A rough species is near 0 if the variance of a step is more than this. Further out, the chance
# that noise takes it there within the step is below 1e-5, and below 1e-17 for sqrt(x).
NEAR_ZERO = 0.05
ROUGH_STEP = 0.9  # a rough species' step is halved if it changes x by a larger share than this
# Of a sharp function, by a piece that leaps over it; see `sharp_functions.py`.
MOST_MISSED = 2.0**-8
SLIDING = 4.0  # a variable at a switch counts as this many times what the switch does in a step
NEGLIGIBLE_VARIABLE = 1e-30
NEGLIGIBLE_HAZARD = 1e-6  # a change in the number of jumps that a piece is expected to have

# A species this far above `State.near` cannot reach it in a chunk of calm steps.
CALM_HEADROOM = math.ceil((1 - CALM_STEP) ** -CHUNK)
# A species HEADROOM times above `State.near` cannot reach it in STEPS_UNWATCHED steps, unless one
# of them is large.
STEPS_UNWATCHED = 8
HEADROOM = (1 - LARGE_STEP) ** -STEPS_UNWATCHED


@inline
def is_fast(change: Lanes, drift: Lanes) -> Lanes:
    return (abs(change) > CALM_STEP) & (abs(drift) > FAST_DRIFT)


@inline
def rise_over(rate: Lanes, rise: Lanes, part: Lanes) -> Lanes:
    """How much a jump's rate rises over a part of a step. It does not fall below 0."""
    return maximum(rise * part, -rate)


@inline
def is_outrun(rate: Lanes, rise: Lanes, length: Lanes) -> Lanes:
    """Whether a jump's rate changes too much over a length of time to be taken as linear."""
    return (abs(rise) > rate * CALM_STEP) & (abs(rise) * length > NEGLIGIBLE_HAZARD)


@inline
def is_noisy(change: Lanes, shock: Lanes, exact_shock: Lanes) -> Lanes:
    """Whether the noise makes a step too large, so that it must be halved.

    Milstein's step leaves out terms of the size of the inexact shock times the change squared. A
    large step is taken only if those are no greater than in a step of LARGE_STEP.
    """
    exact = (abs(change - exact_shock) <= LARGE_STEP) & (abs(change) <= LARGE_EXACT_STEP)
    exact = exact & (abs(shock - exact_shock) * (change * change) <= LARGE_STEP**3)
    return ~(exact | (abs(change) <= LARGE_STEP))


@inline
def grown(mantissa: Lanes, change: Lanes) -> Lanes:
    """mantissa * exp(change), for a change that may be large in some lanes.

    One polynomial serves both small and large changes, so that the lanes with large ones cost their
    neighbours little.
    """
    large = abs(change) > LARGE_STEP
    growth = small_expm1(where(large, change * 0.25, change))
    root = growth + 1.0
    square = root * root
    return where(large, mantissa * (square * square), fma(mantissa, growth, mantissa))


@inline
def is_astray(mantissa: Lanes) -> Lanes:
    """Whether a mantissa is so far from 1 that it needs rescaling.

    After a large step, such a mantissa is rescaled at once.
    """
    return (mantissa < 2.0**-MANTISSA_BITS) | (mantissa >= 2.0**MANTISSA_BITS)
