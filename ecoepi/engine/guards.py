"""What happens off the fast path: rescaling, lifting a fed species, and subdividing a step.

A lane's fate here depends on that lane alone, so results do not depend on what shares a block.
"""

from typing import NamedTuple

from ecoepi.engine import layout as L
from ecoepi.engine.functions import Lanes, binary_exponent, whole_power_of_two
from ecoepi.engine.lanes import any_lane, full, inline, where
from ecoepi.engine.noise import halve
from ecoepi.engine.rows import Rows, call_advance, call_prepare, increment, rows_from

row = inline(L.state_row)
STEP_TOO_LARGE, NEGATIVE, OVERFLOW = map(float, list(L.Status)[1:])


class Job(NamedTuple):
    prepare: int  # the addresses of the model's kernel
    advance: int
    careful_step: int
    states: int
    species: int
    noises: int
    channels: int
    subdivides: int
    level: int  # the step is the drawn step / 2^level
    single: int  # whether the increments are as they were drawn
    dt: float
    threshold: float


@inline
def fail(w: Rows, lanes: Lanes, status: Lanes) -> None:
    w[L.STATUS] = where(lanes & (w[L.STATUS] == 0.0), status, w[L.STATUS])
    w[L.STEP] = where(lanes, 0.0, w[L.STEP])


@inline
def bank_integral(w: Rows, j: int, n: int, lanes: Lanes) -> None:
    total, integral = row(L.TOTAL, j, n), row(L.INTEGRAL, j, n)
    banked = w[total] + w[integral] * whole_power_of_two(w[row(L.EXPONENT, j, n)])
    w[total] = where(lanes, banked, w[total])
    w[integral] = where(lanes, 0.0, w[integral])


@inline
def watch(w: Rows, j: int, job: Job, lanes: Lanes) -> None:
    """Put the threshold in the mantissa's units. A species born from 0 must first pass it."""
    n = job.states
    level = job.threshold * whole_power_of_two(-w[row(L.EXPONENT, j, n)])
    crossing = w[row(L.CROSSING, j, n)]
    born = lanes & (crossing == L.UNBORN) & (w[row(L.MANTISSA, j, n)] >= level)
    crossing = where(born, L.WATCHED, crossing)
    w[row(L.CROSSING, j, n)] = crossing
    w[row(L.THRESHOLD, j, n)] = where(crossing == L.WATCHED, level, 0.0)


@inline
def rescale(w: Rows, job: Job, lanes: Lanes) -> None:
    """Move powers of two from mantissas that have left their range into the exponents."""
    n, changed = job.states, False
    for j in range(job.species):
        m = w[row(L.MANTISSA, j, n)]
        outside = lanes & ((m < 1 / L.MANTISSA_RANGE) | (m > L.MANTISSA_RANGE))
        if any_lane(outside):
            changed = True
            bank_integral(w, j, n, outside)
            shift = where(outside, binary_exponent(m), 0.0)
            w[row(L.MANTISSA, j, n)] = m * whole_power_of_two(-shift)
            exponent = w[row(L.EXPONENT, j, n)] + shift
            w[row(L.EXPONENT, j, n)] = exponent
            fail(w, outside & (exponent > L.LARGEST_POWER), OVERFLOW)
        if any_lane(outside | (w[row(L.CROSSING, j, n)] == L.UNBORN)):
            watch(w, j, job, lanes)
    if changed:
        call_prepare(job.prepare, (w, job.dt))


@inline
def lift(w: Rows, job: Job, tripped: Lanes) -> Lanes:
    """Raise a species that its inflow dwarfs to a negligible part of one step's inflow.

    From there the subdivided step can follow it. Returns the lanes that were raised.
    """
    n, lifted = job.states, tripped & ~tripped
    for j in range(job.species):
        push = w[row(L.PUSH, j, n)]
        lanes = tripped & (push > 2.0 ** (L.LIFT + 1))
        if any_lane(lanes):
            bank_integral(w, j, n, lanes)
            rise = binary_exponent(push) + w[row(L.EXCESS, j, n)] - L.LIFT
            exponent = w[row(L.EXPONENT, j, n)] + where(lanes, rise, 0.0)
            w[row(L.EXPONENT, j, n)] = exponent
            fail(w, lanes & (exponent > L.LARGEST_POWER), OVERFLOW)
            watch(w, j, job, lanes)
            lifted = lifted | lanes
    if any_lane(lifted):
        call_prepare(job.prepare, (w, job.dt))
    return lifted


@inline
def subdivide(w: Rows, job: Job, step: int, increments: Rows, keys: Rows, stack: Rows) -> None:
    """Take `step` in halves, and halves of halves, for the lanes that tripped the guard.

    The lanes walk the tree of halves together, and each takes a piece only if it tripped on
    that piece's parent. A frame of the stack holds those lanes and the increments of two halves.
    """
    channels = job.channels
    frame = 1 + 2 * channels
    masked, stack = stack, rows_from(stack, channels)
    stack[0] = w[L.TRIPPED]
    for c in range(channels):
        stack[1 + c] = increment(increments, c, job.single)
    w[L.SUBDIVIDED] = w[L.SUBDIVIDED] + w[L.TRIPPED]
    level = max(job.level, 0)
    root = (1 << level) + (step & ((1 << level) - 1))
    depth, piece = 0, 0
    lanes = stack[0] > 0.0
    while True:
        lanes = lanes & (w[L.STATUS] == 0.0)
        rescale(w, job, lanes)
        own = rows_from(stack, depth * frame + 1 + (piece & 1) * channels)
        for c in range(channels):
            masked[c] = where(lanes, own[c], 0.0)
        h = job.dt / (1 << depth)
        w[L.STEP], w[L.OFFSET] = where(lanes, h, 0.0), full(piece / (1 << depth))
        call_advance(job.careful_step, (w, masked, 0, step, step + 1, job.dt))
        tripped = lanes & (w[L.TRIPPED] > 0.0)
        lifted = lift(w, job, tripped)
        w[L.SUBSTEPS] = w[L.SUBSTEPS] + where((lanes & ~tripped) | lifted, 1.0, 0.0)
        spent = w[L.SUBSTEPS] > L.SUBSTEP_ALLOWANCE + L.SUBSTEPS_PER_STEP * step
        fail(w, spent, STEP_TOO_LARGE)
        lanes = tripped & (w[L.STATUS] == 0.0)
        if any_lane(lifted):
            continue
        if not job.subdivides:
            fail(w, lanes, NEGATIVE)
        elif depth == L.MAX_DEPTH:
            fail(w, lanes, STEP_TOO_LARGE)
        elif any_lane(lanes):
            below = rows_from(stack, (depth + 1) * frame)
            node = (root << depth) + piece
            halve(keys, own, rows_from(below, 1), job.noises, channels, step >> level, node, h)
            below[0] = where(lanes, 1.0, 0.0)
            depth, piece = depth + 1, 2 * piece
            continue
        while piece & 1:
            depth, piece = depth - 1, piece >> 1
        if depth == 0:
            break
        piece += 1
        lanes = stack[depth * frame] > 0.0
    w[L.STEP], w[L.OFFSET] = where(w[L.STATUS] == 0.0, job.dt, 0.0), full(0.0)
