"""The past of the delayed states.

Each delay has a ring of rows, with the state's mantissa and exponent at the start of each recent
step. Between two steps the state is interpolated along a straight line. The delayed value is a
state of its own, with its own exponent, so that it is right however rare the species is.
"""

from ecoepi.engine.functions import ROUNDER, scale
from ecoepi.engine.lanes import first_lane, fma, inline, to_bits
from ecoepi.engine.layout import Lanes, Rows
from ecoepi.engine.rows import gather, rows_from

FITTING_BITS = 48  # a delayed value gets a new exponent when its mantissa is further from 1

Ends = tuple[Lanes, Lanes, Lanes, Lanes]  # the mantissa and exponent at a step, and at the next


@inline
def keep(ring: Rows, size: int, step: int, mantissa: Lanes, exponent: Lanes) -> None:
    slot = 2 * (step & (size - 1))
    ring[slot], ring[slot + 1] = mantissa, exponent


@inline
def ends_of(ring: Rows, size: int, step: int, back: Lanes, alike: bool) -> Ends:
    """The stored values at step number `step + back`, and at the step after it.

    `back` is 0 or negative. Pass `alike` if it is the same in all lanes, which saves a gather.
    """
    if alike:
        first = step + int(first_lane(back))
        early, late = 2 * (first & (size - 1)), 2 * ((first + 1) & (size - 1))
        return ring[early], ring[early + 1], ring[late], ring[late + 1]
    firsts, exponents = to_bits(back + (step + ROUNDER)), rows_from(ring, 1)
    earlies, lates = (firsts & (size - 1)) << 1, ((firsts + 1) & (size - 1)) << 1
    return (
        gather(ring, earlies),
        gather(exponents, earlies),
        gather(ring, lates),
        gather(exponents, lates),
    )


@inline
def between(ends: Ends, weight: Lanes, unit: Lanes) -> Lanes:
    """Interpolate between the ends, and return the result's mantissa for the exponent `unit`.

    `weight` is the weight of the later end.
    """
    early, late = ends[0] * scale(ends[1] - unit), ends[2] * scale(ends[3] - unit)
    return fma(late, weight, early * (1.0 - weight))


@inline
def misfits(mantissa: Lanes) -> Lanes:
    return (mantissa < 2.0**-FITTING_BITS) | (mantissa > 2.0**FITTING_BITS)
