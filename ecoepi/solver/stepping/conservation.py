"""Keep each conserved total at its first value.

Steps in ln x do not keep a sum of species. So after each step the members are moved back to it,
by the smallest relative changes that will do. A rare member is then left almost alone.
"""

from ecoepi.solver.invariants import ABSENT, FLOOR_BITS, NOTHING
from ecoepi.solver.layout import Block, Job, Lanes, Total
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import member, state, total
from ecoepi.solver.simd.functions import clip, maximum, whole_power_of_two
from ecoepi.solver.simd.lanes import fma, full, keep_small, where

# Two totals can be told apart only by members that are more than a rounding error of them. Adding
# this share of a total's own size to the divisor, as in ridge regression, keeps the smaller members
# from being moved to mend that error.
RIDGE = 1e-20
LARGEST_CORRECTION = 0.5


@separate
def _weighted(job: Job, block: Block, kept: Total, j: int) -> Extended:
    """A member's weight, times the unit of its mantissa."""
    keep_small()
    exponent = state(block, j).exponent
    return extended.widen(where(exponent < ABSENT, 0.0, member(kept, j).weight), exponent)


@separate
def fix_totals(job: Job, block: Block) -> None:
    """Take the totals' present values as the ones to keep."""
    keep_small()
    for k in range(job.totals):
        kept, value = total(block, job.totals_row, job.states, k), (full(0.0), full(NOTHING))
        for j in range(job.states):
            mantissa = extended.widen(state(block, j).mantissa, full(0.0))
            value = extended.add(value, extended.multiply(_weighted(job, block, kept, j), mantissa))
        kept.mantissa, kept.exponent = value


@separate
def rescale_totals(job: Job, block: Block) -> None:
    """Put each total in the units of its largest member."""
    keep_small()
    for k in range(job.totals):
        kept, unit = total(block, job.totals_row, job.states, k), full(NOTHING)
        for j in range(job.states):
            unit = maximum(unit, _weighted(job, block, kept, j)[1])
        for j in range(job.states):
            weight, exponent = _weighted(job, block, kept, j)
            negligible = exponent - unit < FLOOR_BITS / 4
            scaled = weight * whole_power_of_two(exponent - unit)
            member(kept, j).scaled_weight = where(negligible, 0.0, scaled)
        kept.target = extended.narrow((kept.mantissa, kept.exponent - unit))


@inline
def _reach(block: Block, j: int, species: int) -> Lanes:
    """The size that a state's correction is relative to.

    A variable may be passing through 0, so its size includes its change over the step.
    """
    x = state(block, j)
    return x.proposed if j < species else abs(x.proposed) + abs(x.proposed - x.mantissa)


@inline
def restore_totals(block: Block, first: int, totals: int, states: int, species: int) -> None:
    """Find each state's `correction`, and apply it to `proposed`.

    The totals' directions are made orthogonal by Gram and Schmidt's method, so that mending one
    does not disturb another.
    """
    for j in range(states):
        state(block, j).correction = full(0.0)
    for k in range(totals):
        kept = total(block, first, states, k)
        missing, size = kept.target, full(0.0)
        for j in range(states):
            share = member(kept, j)
            share.direction = share.scaled_weight * _reach(block, j, species)
            missing = fma(-share.scaled_weight, state(block, j).proposed, missing)
            size = fma(share.direction, share.direction, size)
        for earlier in range(k):
            other, overlap = total(block, first, states, earlier), full(0.0)
            for j in range(states):
                overlap = fma(member(kept, j).direction, member(other, j).direction, overlap)
            overlap = -overlap * other.inverse_square
            missing = fma(overlap, other.missing, missing)
            for j in range(states):
                share = member(kept, j)
                share.direction = fma(overlap, member(other, j).direction, share.direction)
        square = fma(size, RIDGE, 2.0**FLOOR_BITS)
        for j in range(states):
            square = fma(member(kept, j).direction, member(kept, j).direction, square)
        kept.missing, kept.inverse_square = missing, 1.0 / square
        for j in range(states):
            x = state(block, j)
            x.correction = fma(
                member(kept, j).direction * kept.inverse_square, missing, x.correction
            )
    for j in range(states):
        x = state(block, j)
        x.correction = clip(x.correction, LARGEST_CORRECTION)
        x.proposed = fma(_reach(block, j, species), x.correction, x.proposed)
