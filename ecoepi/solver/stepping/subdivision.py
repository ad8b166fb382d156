"""Take one step off the kernel's fast path, in whichever way each lane needs, and in halves and
halves of halves where need be.
"""

import math

from ecoepi.solver.invariants import ABSENT, RARE
from ecoepi.solver.layout import LANES, MAX_DEPTH, Block, Job, Lanes, Rows, Status, row_of
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.fields import is_rough, rows_of, section, set_time, state
from ecoepi.solver.simd.functions import log, maximum, minimum
from ecoepi.solver.simd.lanes import (
    any_lane,
    as_numbers,
    counting_from,
    fma,
    full,
    in_lane,
    keep_small,
    rows_from,
    where,
)
from ecoepi.solver.simd.noise import halve
from ecoepi.solver.stepping import step_limits
from ecoepi.solver.stepping.delays import begin_piece, end_piece
from ecoepi.solver.stepping.evaluation import find_jacobian, is_finite
from ecoepi.solver.stepping.explicit import take_milstein_step, take_plain_step
from ecoepi.solver.stepping.implicit import take_implicit_step
from ecoepi.solver.stepping.near_zero import evaluate_start, land, plan_landings, too_long_near_zero
from ecoepi.solver.stepping.rescaling import absorb, fail, leap, prepare, rescale, valid
from ecoepi.structure.order_at_zero import UNFED

# A species is dwarfed by its inflow if one step brings DWARFED times what it has. It is then lifted
# to the share LIFTED of that inflow. This amount is negligible, but subdivided steps can follow the
# species from there.
DWARFED, LIFTED = 2.0**32, 2.0**-20
# After a lift, a step should bring 1/LIFTED times what the species has. If it brings less than
# CHOKED times, the species was lifted too far.
CHOKED = 2.0**10
LAST_MOMENT = 0.25  # a species that would reach 0 within this share of a step is put there
PIECES_ALLOWED, PIECES_FOR_EACH_STEP = 100_000.0, 512.0
IMPLICIT_COST = 24.0  # of one attempt, in steps of the kernel's loop


@separate
def _lower(job: Job, block: Block, j: int, lanes: Lanes, least_drift: Lanes) -> None:
    """Bring a species down, by bisection, to where a step brings about `least_drift` per capita.

    An inflow such as y/(x + y) shrinks as x rises, so `_lift` may have raised x too far.
    """
    keep_small()
    x, bits, too_high = state(block, j), -RARE / 4, lanes
    while bits >= 1:
        leap(job, x, lanes, full(1.0), where(too_high, full(-bits), full(bits)))
        prepare(job, block)
        evaluate_start(job, block, lanes, job.no_noise)
        too_high, bits = ~(x.drift >= least_drift) & (x.held == 0.0), bits / 2


@separate
def _lift(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Raise each species that its inflow dwarfs. Returns the lanes in which there was one."""
    keep_small()
    n, lifted, fall = job.states, lanes & ~lanes, full(1.0)
    find_jacobian(job, block, lanes)
    for j in range(job.species):
        # The inflow may come from a species that is gone after a small part of the step.
        fall = maximum(fall, -state(block, j).drift)
    for j in range(job.species):
        x = state(block, j)
        # An inflow per capita falls as the species rises. A growth rate does not.
        share = -section(block, job.jacobian_row)[j * n + j] / x.drift
        fed = (x.exponent < ABSENT) | ((share > 0.01) & (share < 100.0))
        raised = lanes & fed & (x.drift > fall * DWARFED)
        job.vectors[j] = where(raised, 1.0, 0.0)  # no step is using `job.vectors` yet
        if any_lane(raised):
            leap(job, x, raised, x.drift / fall * LIFTED, x.excess)
            lifted = lifted | raised
    if not any_lane(lifted):
        return lifted
    prepare(job, block)
    for j in range(job.species):
        evaluate_start(job, block, lifted, job.no_noise)
        x = state(block, j)
        choked = (job.vectors[j] > 0.0) & (x.drift < fall * CHOKED) & (x.held == 0.0)
        if any_lane(choked):
            _lower(job, block, j, choked, fall * CHOKED)
    return lifted


@separate
def _drain(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Put at 0 each species that a loss is about to take there. Returns the lanes with one.

    Under a loss per capita that is proportional to x^-q, the slope of that loss is q times the
    loss, and is also 1 over the time that is left. Steps in ln x would take long over the last of
    it.
    """
    keep_small()
    drained, has_jacobian = lanes & ~lanes, False
    for j in range(job.species):
        x, least = state(block, j), block.length / (job.dt * LAST_MOMENT)
        falling = lanes & (x.drains > 0.0) & (-x.drift > maximum(least, x.variance * 100.0))
        if not any_lane(falling):
            continue
        if not has_jacobian:
            find_jacobian(job, block, lanes)
            has_jacobian = True
        slope = section(block, job.jacobian_row)[j * job.states + j]
        # If there is an inflow, only a loss that stays the same down to 0 surely outweighs it.
        gone = falling & (slope > least) & ((x.drains == UNFED) | (slope > x.drift * -0.99))
        absorb(job, block, j, gone)
        drained = drained | gone
    return drained


@inline
def is_spent(block: Block, step: int) -> Lanes:
    """The lanes that have tried more pieces than a path is allowed by this step."""
    return block.pieces > PIECES_ALLOWED + PIECES_FOR_EACH_STEP * step


@inline
def _largest_drift(job: Job, block: Block) -> Lanes:
    largest = full(0.0)
    for j in range(job.states):
        x = state(block, j)
        largest = maximum(largest, abs(x.drift if j < job.species else x.own_slope))
    return largest


@separate
def _mend_start(job: Job, block: Block, lanes: Lanes, noise: Rows, step: int) -> None:
    """Prepare lanes whose start is hard to step from.

    Species that are about to reach 0 are put there, and those that their inflow dwarfs are lifted.
    A lane fails if its equations are undefined, or if it has tried too many pieces.
    """
    keep_small()
    again = lanes
    if job.in_logarithms and any_lane(_drain(job, block, lanes)):
        evaluate_start(job, block, lanes, noise)
    while True:
        dwarfed = lanes & ~lanes
        for j in range(job.states):
            x = state(block, j)
            fail(job, block, again & ~is_finite(x.drift + x.variance), Status.UNDEFINED)
            if j < job.species:
                dwarfed = dwarfed | (x.drift > DWARFED)
        fail(job, block, again & is_spent(block, step), Status.TOO_FAST)
        again = again & dwarfed & valid(block)
        if not ((job.in_logarithms or job.rough) and any_lane(again)):
            return
        again = _lift(job, block, again)
        if not any_lane(again):
            return
        block.pieces = block.pieces + where(again, 1.0, 0.0)
        evaluate_start(job, block, lanes & valid(block), noise)


@inline
def _is_fast(job: Job, block: Block) -> Lanes:
    """Whether the drift is too large for a plain step."""
    fast = full(0.0) > 0.0
    for j in range(job.states):
        x = state(block, j)
        if j < job.species:
            fast = fast | step_limits.is_fast(x.change, x.drift)
        fast = fast | (abs(x.own_slope) > step_limits.FAST_DRIFT) | ~is_finite(x.change)
    return fast


@inline
def _is_noisy(job: Job, block: Block) -> Lanes:
    """Whether the noise is too large for a step of any kind."""
    noisy = full(0.0) > 0.0
    for j in range(job.species):
        x = state(block, j)
        change = where(block.stiff > 0.0, x.shock, x.change)
        if is_rough(job, j):
            noisy = noisy | (abs(change) > step_limits.ROUGH_STEP)
        else:
            noisy = noisy | step_limits.is_noisy(change, x.shock, x.exact_shock)
    return noisy & (block.frozen == 0.0)


@inline
def _is_too_sharp(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Whether the piece could leap over a switch or a narrow function; see `sharp_functions.py`.

    Around a narrow function the steps become implicit, so that their error is controlled.
    """
    part = where(block.frozen > 0.0, 0.0, block.length / job.dt)
    block.nearness = block.narrow_sharpness * part
    narrow = lanes & (block.nearness * block.refinement > 1.0)
    block.stiff = where(narrow, 1.0, block.stiff)
    block.forced = where(block.narrow_sharpness * block.refinement > 1.0, 1.0, block.forced)
    block.leeway = block.switch_sharpness * part * step_limits.MOST_MISSED
    return narrow | (lanes & (block.switch_sharpness * part * block.refinement > 1.0))


@inline
def _take(job: Job, block: Block, lanes: Lanes, fast: Lanes, step: int) -> Lanes:
    """Take the scheme's step for all states but those that `near_zero.py` holds.

    Returns the lanes that refuse the step, because they need a shorter one.
    """
    if not job.in_logarithms:
        take_milstein_step(job, block, lanes, fast, step)
        return lanes & ~lanes
    if any_lane(fast):
        block.fastest = where(fast & (block.stiff == 0.0), math.inf, block.fastest)
        block.stiff = where(fast, 1.0, block.stiff)
    refused = lanes & _is_noisy(job, block)
    plain, implicit = (
        lanes & ~refused & (block.stiff == 0.0),
        lanes & ~refused & (block.stiff > 0.0),
    )
    if any_lane(plain):
        take_plain_step(job, block, plain, step)
    if any_lane(implicit):
        avoidable = implicit & (block.ease < 1.0)
        block.work = where(avoidable, block.work + IMPLICIT_COST, block.work)
        block.step_excess = where(
            avoidable, fma(log(block.ease), -IMPLICIT_COST, block.step_excess), block.step_excess
        )
        refused = refused | take_implicit_step(job, block, implicit, step)
    return refused & valid(block)


@separate
def attempt(job: Job, block: Block, lanes: Lanes, noise: Rows, step: int) -> Lanes:
    """Try to advance by `block.length` from `block.time`.

    Returns the lanes that did not advance, because they need a shorter piece.
    """
    doubted, fast = evaluate_start(job, block, lanes, noise), lanes & ~lanes
    hard = (_largest_drift(job, block) > step_limits.FAST_DRIFT) | is_spent(block, step)
    if doubted or any_lane(lanes & hard):
        _mend_start(job, block, lanes, noise, step)
        lanes = lanes & valid(block)
        fast = lanes & _is_fast(job, block)
    refused = _is_too_sharp(job, block, lanes)
    lanes = lanes & ~refused
    if job.rough:
        refused = refused | too_long_near_zero(job, block, lanes)
        lanes = lanes & ~refused
        plan_landings(job, block, lanes)
    refused = refused | _take(job, block, lanes, fast & lanes, step)
    if job.rough:
        land(job, block, lanes & ~refused & valid(block))
    return refused


WINDOW, LAST_WINDOW = row_of("window") * LANES, row_of("last_window") * LANES

# A species that still speeds itself up in a piece this much shorter than the shortest half is
# taken to reach 0, or infinity, in finite time.
RUNAWAY = 2.0**-30
SHORTEST = 2.0**-1000


@separate
def longest_piece(job: Job, block: Block, starts: Lanes, spans: Lanes) -> Lanes:
    """How long a piece may be within a span of time, if it is not to miss a sudden change.

    All are counted in steps. The result is infinite where there is no such change. Windows that
    ended before the start are forgotten.
    """
    keep_small()
    numbers, result = as_numbers(rows_of(block)), block.longest
    for lane in range(LANES):
        start, end = in_lane(starts, lane), in_lane(starts + spans, lane)
        i, last, longest = int(numbers[WINDOW + lane]), int(numbers[LAST_WINDOW + lane]), math.inf
        while i < last and job.windows[3 * i + 1] < start:
            i += 1
        numbers[WINDOW + lane] = i
        while i < last and job.windows[3 * i] <= end:
            if job.windows[3 * i + 1] >= start:
                longest = min(longest, job.windows[3 * i + 2])
            i += 1
        result = where(counting_from(0) == lane, minimum(result, longest), result)
    return result


@separate
def _end_runaways(job: Job, block: Block, lanes: Lanes) -> Lanes:
    """Settle the species that run away in finite time; see RUNAWAY.

    One that rises fails its lane. One that falls is put at 0, unless its noise makes that doubtful,
    which also fails the lane. Returns the lanes in which a species has now reached 0.
    """
    keep_small()
    ended = lanes & ~lanes
    for j in range(job.species):
        x = state(block, j)
        runs = lanes & (x.start_slope > 1e-3)
        fail(job, block, runs & (x.start_drift > 0.0), Status.OVERFLOW)
        falls = runs & (x.start_drift < 0.0)
        # Steps in ln x cannot tell whether noise takes a species to 0. They are not used where
        # the equations show that it can.
        if not is_rough(job, j):
            fail(job, block, falls & (x.start_variance > -0.01 * x.start_drift), Status.BELOW_ZERO)
        falls = falls & valid(block)
        absorb(job, block, j, falls)
        ended = ended | falls
    return ended


@separate
def _hurry(job: Job, block: Block, lanes: Lanes, step: int) -> None:
    """Cross a piece that cannot be halved again, because the time has no more digits to spare.

    Time stands still and there is no noise, so each lane can take pieces of any length.
    """
    keep_small()
    whole = left = length = block.length
    block.frozen = where(lanes, 1.0, 0.0)
    block.stiff = where(lanes, 1.0, block.stiff)
    while any_lane(lanes):
        block.length = length = minimum(length, left)
        block.pieces = block.pieces + where(lanes, 1.0, 0.0)
        refused = attempt(job, block, lanes, job.no_noise, step)
        ended = _end_runaways(job, block, refused & (length < whole * RUNAWAY))
        fail(job, block, refused & (length < SHORTEST), Status.TOO_FAST)
        left = where(refused, left, left - length)
        length = where(ended, whole, length * where(refused, 0.5, 2.0))
        lanes = lanes & valid(block) & (left > 0.0)
    block.frozen = full(0.0)


@inline
def _try_piece(
    job: Job, block: Block, lanes: Lanes, noise: Rows, start: Lanes, part: Lanes
) -> Lanes:
    """Attempt one piece, and return the lanes that need it halved.

    `start` and `part` are the piece's start and length, as shares of the step.
    """
    set_time(job, block, start)
    block.length = part * job.dt
    too_long = lanes & ~lanes
    if job.has_fast_forcing:
        too_long = lanes & (longest_piece(job, block, start + job.step, part) < part)
    if not any_lane(lanes & ~too_long):
        return too_long
    if job.delays:
        begin_piece(job, block)
    too_long = too_long | attempt(job, block, lanes & ~too_long, noise, job.step)
    if job.delays:
        end_piece(job, block, lanes & ~too_long, part)
    return too_long


@inline
def _has_held_species(job: Job, block: Block) -> Lanes:
    held = full(0.0) > 0.0
    for j in range(job.species if job.rough else 0):
        held = held | (state(block, j).held > 0.0)
    return held


@separate
def cross(
    job: Job, block: Block, lanes: Lanes, increments: Rows, start: Lanes, span: Lanes
) -> None:
    """Cross a segment of the present step. `start` and `span` are shares of the step.

    The lanes walk the tree of halves together, and each tries a piece only if it refused that
    piece's parent. A frame of the stack holds those lanes, and the increments of the two halves.
    """
    step, finest, job.node = job.step, block.longest, 1
    if job.has_fast_forcing:
        finest = longest_piece(job, block, start + step, span)
    block.forced = where(finest < math.inf, 1.0, 0.0)
    lanes = _try_piece(job, block, lanes, increments, start, span)
    if not any_lane(lanes):
        return
    # Near 0 a step is halved at any dt, so such a halving is no sign that dt is too long.
    block.subdivided = block.subdivided + where(lanes & ~_has_held_species(job, block), 1.0, 0.0)
    channels, level = job.channels, max(job.level, 0)
    frame_rows, root = 1 + 2 * channels, (1 << level) + (step & ((1 << level) - 1))
    noise = rows_from(job.stack, 1)
    for c in range(channels):
        noise[c] = increments[c]
    depth = piece = 0
    while True:
        if depth == MAX_DEPTH and any_lane(lanes):
            _hurry(job, block, lanes, step)
        if depth < MAX_DEPTH and any_lane(lanes):
            frame = rows_from(job.stack, (depth + 1) * frame_rows)
            node, h = (root << depth) + piece, span * (job.dt / (1 << depth))
            halves = rows_from(frame, 1)
            halve(
                job.keys, noise, halves, job.noises, channels, step >> level, node, h, job.segment
            )
            frame[0] = where(lanes, 1.0, 0.0)
            depth, piece = depth + 1, 2 * piece
        else:
            while piece & 1:
                depth, piece = depth - 1, piece >> 1
            if depth == 0:
                return
            piece += 1
        frame, part = rows_from(job.stack, depth * frame_rows), span * (1.0 / (1 << depth))
        noise, job.node = rows_from(frame, 1 + (piece & 1) * channels), (1 << depth) + piece
        rescale(job, block, frame[0] > 0.0)
        lanes = (frame[0] > 0.0) & valid(block)
        block.pieces = block.pieces + where(lanes, 1.0, 0.0)
        block.forced = where(finest < 16.0 * part, 1.0, 0.0)
        lanes = _try_piece(job, block, lanes, noise, start + part * piece, part)
