"""Keep and recall the past in the driver, at any time within a step. See `history.py`.

A straight line would miss a dose that comes and goes within a step. So the history holds the mean
of such a step in place of its first value, and until that has been recalled, each delayed value is
held through its step. The integral of the delayed value is then the state's own.
"""

from ecoepi.engine import wide
from ecoepi.engine.fields import section, state
from ecoepi.engine.functions import binary_exponent, exprel, floor, maximum, whole_power_of_two
from ecoepi.engine.history import between, ends_of, keep, misfits
from ecoepi.engine.invariants import ABSENT, NOTHING, ZERO
from ecoepi.engine.lanes import any_lane, first_lane, full, inline, keep_small, optional, where
from ecoepi.engine.layout import Block, Job, Lanes, Rows
from ecoepi.engine.rescaling import prepare, sound

CROOKED = 0.01  # the share by which a step's mean may differ from that of a straight line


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
        own = state(block, job.states + l)  # its landing sums the step's mean, as a wide number
        own.landing_mantissa, own.landing_exponent = full(0.0), full(NOTHING)
    block.uneven = full(0.0)


@inline
def _wide(mantissa: Lanes, exponent: Lanes) -> wide.Wide:
    return wide.widen(where(exponent < ABSENT, 0.0, mantissa), exponent)


@inline
def _times(a: wide.Wide, factor: Lanes) -> wide.Wide:
    return wide.widen(a[0] * factor, a[1])


@optional
def begin_piece(job: Job, block: Block) -> None:
    keep_small()
    for l in range(job.delays):
        own, x = state(block, job.states + l), state(block, job.delayed[l])
        own.start_mantissa, own.start_exponent = x.mantissa, x.exponent


@optional
def end_piece(job: Job, block: Block, lanes: Lanes, part: Lanes) -> None:
    """Add a piece to the step's mean. Within it a species changes exponentially, unless it is 0."""
    keep_small()
    block.uneven = where(lanes & ((part < 1.0) | (block.stiff > 0.0)), 1.0, block.uneven)
    for l in range(job.delays if any_lane(block.uneven > 0.0) else 0):
        own, x = state(block, job.states + l), state(block, job.delayed[l])
        start, end = _wide(own.start_mantissa, own.start_exponent), _wide(x.mantissa, x.exponent)
        mean = _times(wide.add(start, end), full(0.5))
        if job.delayed[l] < job.species:
            change = abs(wide.narrow(wide.log(wide.divide(end, start))))
            curved = _times(wide.greatest(start, end), exprel(-change))
            mean = wide.choose(start[0] * end[0] > 0.0, curved, mean)
        total = own.landing_mantissa, own.landing_exponent
        total = wide.choose(lanes, wide.add(total, _times(mean, part)), total)
        own.landing_mantissa, own.landing_exponent = total


@optional
def remember_means(job: Job, block: Block) -> None:
    """Put the mean of a crooked step in the history. This is called at the end of a step."""
    keep_small()
    uneven, longest = (block.uneven > 0.0) & sound(block), full(0.0)
    for l in range(job.delays):
        longest = maximum(longest, section(block, job.lags_row)[l])
    for l in range(job.delays if any_lane(uneven) else 0):
        (ring, size), x = _ring(job, block, l), state(block, job.delayed[l])
        own, first = state(block, job.states + l), ends_of(ring, size, job.step, full(0.0), True)
        mean = own.landing_mantissa, own.landing_exponent
        ends = wide.add(_wide(first[0], first[1]), _wide(x.mantissa, x.exponent))
        crooked = uneven & (abs(wide.narrow(wide.divide(ends, mean)) * 0.5 - 1.0) > CROOKED)
        block.rough_past = where(crooked, longest + (job.step + 2.0), block.rough_past)
        if job.delayed[l] >= job.species:
            mean = wide.narrow(mean), full(0.0)
        else:
            mean = wide.choose(mean[0] > 0.0, mean, (full(1.0), full(ZERO)))
        kept = wide.choose(uneven & (block.rough_past > job.step), mean, (first[0], first[1]))
        keep(ring, size, job.step, kept[0], kept[1])


@optional
def look_back(job: Job, block: Block, lanes: Lanes) -> None:
    """Set the delayed values for `Block.phase`."""
    keep_small()
    changed = False
    for l in range(job.delays):
        (ring, size), now = _ring(job, block, l), state(block, job.delayed[l])
        lag = section(block, job.lags_row)[l]
        offset = where((block.rough_past > job.step) & (lag >= 1.0), 0.0, block.phase) - lag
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
