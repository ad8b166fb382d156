"""Keep and recall the past in the driver, at any time within a step. See `history.py`."""

from ecoepi.engine.fields import section, state
from ecoepi.engine.functions import binary_exponent, floor, maximum, whole_power_of_two
from ecoepi.engine.history import between, ends_of, keep, misfits
from ecoepi.engine.invariants import NOTHING
from ecoepi.engine.lanes import any_lane, first_lane, inline, keep_small, optional, where
from ecoepi.engine.layout import Block, Job, Lanes, Rows
from ecoepi.engine.rescaling import prepare


@inline
def _ring(job: Job, block: Block, l: int) -> tuple[Rows, int]:
    size = int(first_lane(block.ring))
    return section(block, job.history_row + 2 * l * size), size


@optional
def start_history(job: Job, block: Block) -> None:
    """Fill the past with the initial values, which the states are taken to have before time 0."""
    keep_small()
    for l in range(job.delays):
        (ring, size), x = _ring(job, block, l), state(block, job.delayed[l])
        for step in range(size):
            keep(ring, size, step, x.mantissa, x.exponent)


@optional
def remember(job: Job, block: Block) -> None:
    """Add the delayed states to their history. This is called at the start of a step."""
    keep_small()
    for l in range(job.delays):
        (ring, size), x = _ring(job, block, l), state(block, job.delayed[l])
        keep(ring, size, job.step, x.mantissa, x.exponent)


@optional
def look_back(job: Job, block: Block, lanes: Lanes) -> None:
    """Set the delayed values for `Block.phase`."""
    keep_small()
    changed = False
    for l in range(job.delays):
        (ring, size), now = _ring(job, block, l), state(block, job.delayed[l])
        offset = block.phase - section(block, job.lags_row)[l]
        # A delay shorter than the step reaches into it, between its start and the present.
        within = offset > 0.0
        back = where(within, 0.0, floor(offset))
        weight = where(within, offset / block.phase, offset - back)
        kept = ends_of(ring, size, job.step, back, False)
        late = where(within, now.mantissa, kept[2]), where(within, now.exponent, kept[3])
        ends, x = (kept[0], kept[1], late[0], late[1]), state(block, job.states + l)
        x.mantissa = between(ends, weight, x.exponent)
        moved = lanes & misfits(x.mantissa)
        if job.delayed[l] < job.species and any_lane(moved):
            early = where(weight < 1.0, ends[1], NOTHING)
            unit = maximum(early, where(weight > 0.0, ends[3], NOTHING))
            mantissa = between(ends, weight, unit)
            shift = binary_exponent(mantissa)
            x.mantissa = where(moved, mantissa * whole_power_of_two(-shift), x.mantissa)
            x.exponent, changed = where(moved, unit + shift, x.exponent), True
    if changed:
        prepare(job, block)


@optional
def shift_delayed(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Bring the delayed mantissas to between 1 and 2. Returns the lanes in which any changed."""
    keep_small()
    changed = lanes & ~lanes
    for l in range(job.delays):
        x = state(block, job.states + l)
        shift = where(lanes, binary_exponent(x.mantissa), 0.0)
        if job.delayed[l] < job.species and any_lane(abs(shift) > 0.0):
            x.mantissa, x.exponent = x.mantissa * whole_power_of_two(-shift), x.exponent + shift
            changed = changed | (abs(shift) > 0.0)
    if any_lane(changed):
        prepare(job, block)
    return changed
