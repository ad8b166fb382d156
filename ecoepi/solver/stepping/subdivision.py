"""Take one step off the kernel's fast path, in halves and halves of halves where need be."""

import math

from ecoepi.solver.layout import LANES, MAX_DEPTH, Block, Job, Lanes, Rows, Status, row_of
from ecoepi.solver.simd.fields import is_rough, rows_of, set_time, state
from ecoepi.solver.simd.functions import minimum
from ecoepi.solver.simd.lanes import (
    any_lane,
    as_numbers,
    counting_from,
    full,
    in_lane,
    inline,
    keep_small,
    rows_from,
    separate,
    where,
)
from ecoepi.solver.simd.noise import halve
from ecoepi.solver.stepping.attempt import attempt
from ecoepi.solver.stepping.delays import begin_piece, end_piece
from ecoepi.solver.stepping.rescaling import absorb, fail, rescale, valid

TOO_FAST, OVERFLOW = float(Status.TOO_FAST), float(Status.OVERFLOW)
BELOW_ZERO = float(Status.BELOW_ZERO)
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
        fail(job, block, runs & (x.start_drift > 0.0), OVERFLOW)
        falls = runs & (x.start_drift < 0.0)
        # Steps in ln x cannot tell whether noise takes a species to 0. They are not used where
        # the equations show that it can.
        if not is_rough(job, j):
            fail(job, block, falls & (x.start_variance > -0.01 * x.start_drift), BELOW_ZERO)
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
        fail(job, block, refused & (length < SHORTEST), TOO_FAST)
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
