"""Keep the past of the delayed states, and recall it at any time within a step.

Each delay has a ring of rows, with the state's mantissa and exponent at the start of each recent
step. Between two steps the state is interpolated along a straight line. The delayed value is a
state of its own, with its own exponent, so that it is right however rare the species is.

A straight line would miss a dose that comes and goes within a step. So the history holds the mean
of such a step in place of its first value, and until that has been recalled, each delayed value is
held through its step. The integral of the delayed value is then the state's own.
"""

from ecoepi.solver.invariants import ABSENT, NOTHING, ZERO
from ecoepi.solver.layout import Block, Job, Lanes, Rows
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import inline, optional
from ecoepi.solver.simd.fields import section, state
from ecoepi.solver.simd.functions import (
    ROUNDER,
    binary_exponent,
    exprel,
    floor,
    maximum,
    scale,
    whole_power_of_two,
)
from ecoepi.solver.simd.lanes import (
    any_lane,
    first_lane,
    fma,
    full,
    gather,
    keep_small,
    rows_from,
    to_bits,
    where,
)
from ecoepi.solver.stepping.rescaling import prepare, valid

FITTING_BITS = 48  # a delayed value gets a new exponent when its mantissa is further from 1

# The mantissa and exponent at a step, and at the next.
Ends = tuple[Lanes, Lanes, Lanes, Lanes]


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


CROOKED = 0.01  # the share by which a step's mean may differ from that of a straight line


@inline
def _ring(job: Job, block: Block, l: int) -> tuple[Rows, int]:
    size = int(first_lane(block.ring))
    return section(block, job.history_row + 2 * l * size), size


@inline
def _present(job: Job, block: Block, l: int) -> extended.Extended:
    """The present mantissa and exponent of a delayed state, or of a regime's value."""
    j = job.delayed[l]
    if j >= job.states:
        return section(block, job.switched_row)[j - job.states], full(0.0)
    return state(block, j).mantissa, state(block, j).exponent


@optional
def start_history(job: Job, block: Block) -> None:
    """Fill the past with the initial values, which the states are taken to have before time 0."""
    keep_small()
    for l in range(job.delays):
        (ring, size), x = _ring(job, block, l), _present(job, block, l)
        for step in range(size):
            keep(ring, size, step, x[0], x[1])


@optional
def remember(job: Job, block: Block) -> None:
    """Add the delayed states to their history. This is called at the start of a step."""
    keep_small()
    for l in range(job.delays):
        (ring, size), x = _ring(job, block, l), _present(job, block, l)
        keep(ring, size, job.step, x[0], x[1])
        # Its landing sums the step's mean, as an extended-range number.
        delayed = state(block, job.states + l)
        delayed.landing_mantissa, delayed.landing_exponent = full(0.0), full(NOTHING)
    block.uneven = full(0.0)


@inline
def _wide(mantissa: Lanes, exponent: Lanes) -> extended.Extended:
    return extended.widen(where(exponent < ABSENT, 0.0, mantissa), exponent)


@inline
def _times(a: extended.Extended, factor: Lanes) -> extended.Extended:
    return extended.widen(a[0] * factor, a[1])


@optional
def begin_piece(job: Job, block: Block) -> None:
    keep_small()
    for l in range(job.delays):
        delayed = state(block, job.states + l)
        delayed.start_mantissa, delayed.start_exponent = _present(job, block, l)


@optional
def end_piece(job: Job, block: Block, lanes: Lanes, part: Lanes) -> None:
    """Add a piece to the step's mean. Within it a species changes exponentially, unless it is 0."""
    keep_small()
    block.uneven = where(lanes & ((part < 1.0) | (block.stiff > 0.0)), 1.0, block.uneven)
    for l in range(job.delays if any_lane(block.uneven > 0.0) else 0):
        delayed, x = state(block, job.states + l), _present(job, block, l)
        start, end = (
            _wide(delayed.start_mantissa, delayed.start_exponent),
            _wide(x[0], x[1]),
        )
        mean = _times(extended.add(start, end), full(0.5))
        if job.delayed[l] < job.species:
            change = abs(extended.narrow(extended.log(extended.divide(end, start))))
            curved = _times(extended.greatest(start, end), exprel(-change))
            mean = extended.choose(start[0] * end[0] > 0.0, curved, mean)
        total = delayed.landing_mantissa, delayed.landing_exponent
        total = extended.choose(lanes, extended.add(total, _times(mean, part)), total)
        delayed.landing_mantissa, delayed.landing_exponent = total


@optional
def remember_means(job: Job, block: Block) -> None:
    """Put the mean of a crooked step in the history. This is called at the end of a step."""
    keep_small()
    uneven, longest = (block.uneven > 0.0) & valid(block), full(0.0)
    for l in range(job.delays):
        longest = maximum(longest, section(block, job.lags_row)[l])
    for l in range(job.delays if any_lane(uneven) else 0):
        (ring, size), x = _ring(job, block, l), _present(job, block, l)
        delayed, first = (
            state(block, job.states + l),
            ends_of(ring, size, job.step, full(0.0), True),
        )
        mean = delayed.landing_mantissa, delayed.landing_exponent
        ends = extended.add(_wide(first[0], first[1]), _wide(x[0], x[1]))
        crooked = uneven & (abs(extended.narrow(extended.divide(ends, mean)) * 0.5 - 1.0) > CROOKED)
        block.rough_past = where(crooked, longest + (job.step + 2.0), block.rough_past)
        if job.delayed[l] >= job.species:
            mean = extended.narrow(mean), full(0.0)
        else:
            mean = extended.choose(mean[0] > 0.0, mean, (full(1.0), full(ZERO)))
        kept = extended.choose(uneven & (block.rough_past > job.step), mean, (first[0], first[1]))
        keep(ring, size, job.step, kept[0], kept[1])


@optional
def look_back(job: Job, block: Block, lanes: Lanes) -> None:
    """Set the delayed values for `Block.phase`."""
    keep_small()
    changed = False
    for l in range(job.delays):
        (ring, size), now = _ring(job, block, l), _present(job, block, l)
        lag = section(block, job.lags_row)[l]
        offset = where((block.rough_past > job.step) & (lag >= 1.0), 0.0, block.phase) - lag
        # A delay shorter than the step reaches into it, between its start and the present.
        within = offset > 0.0
        back = where(within, 0.0, floor(offset))
        weight = where(within, offset / block.phase, offset - back)
        kept = ends_of(ring, size, job.step, back, False)
        late = extended.choose(within, now, (kept[2], kept[3]))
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
