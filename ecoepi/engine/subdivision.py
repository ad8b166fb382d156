"""Take one step off the kernel's fast path, in halves and halves of halves where need be."""

import math

from ecoepi.engine.attempt import attempt
from ecoepi.engine.fields import rows_of, state
from ecoepi.engine.functions import minimum
from ecoepi.engine.invariants import ZERO
from ecoepi.engine.lanes import any_lane, counting_from, full, inline, keep_small, separate, where
from ecoepi.engine.layout import LANES, MAX_DEPTH, WATCHED, Block, Job, Lanes, Rows, Status, row_of
from ecoepi.engine.noise import halve
from ecoepi.engine.rescaling import fail, place, prepare, rescale, sound
from ecoepi.engine.rows import as_numbers, increment, rows_from

TOO_FAST, OVERFLOW = float(Status.TOO_FAST), float(Status.OVERFLOW)
BELOW_ZERO = float(Status.BELOW_ZERO)
WINDOW, LAST_WINDOW = row_of("window") * LANES, row_of("last_window") * LANES

# A species that still speeds itself up in a piece this much shorter than the shortest half is
# taken to reach 0, or infinity, in finite time.
RUNAWAY = 2.0**-30
SHORTEST = 2.0**-1000


@separate
def longest_piece(job: Job, block: Block, start: float, end: float) -> Lanes:
    """How long a piece may be between two times, if it is not to miss a sudden change.

    All are counted in steps. The result is infinite where there is no such change. Windows that
    ended before `start` are forgotten.
    """
    keep_small()
    numbers, result = as_numbers(rows_of(block)), block.longest
    for lane in range(LANES):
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
def _end_runaways(job: Job, block: Block, lanes: Lanes, step: int) -> Lanes:
    """Returns the lanes in which a species has now reached 0."""
    keep_small()
    ended = lanes & ~lanes
    for j in range(job.species):
        x = state(block, j)
        runs = lanes & (x.start_slope > 1e-3)
        fail(job, block, runs & (x.start_drift > 0.0), OVERFLOW)
        falls = runs & (x.start_drift < 0.0)
        # What noise does at 0 depends on a rule for the boundary, which the equations do not give.
        fail(job, block, falls & (x.start_variance > -0.01 * x.start_drift), BELOW_ZERO)
        falls = falls & sound(block)
        x.crossing = where(falls & (x.crossing == WATCHED), step + 1.0, x.crossing)
        if place(job, x, falls, full(1.0), full(ZERO)):
            prepare(job, block)
        ended = ended | falls
    return ended


@separate
def _hurry(job: Job, block: Block, lanes: Lanes, step: int) -> None:
    """Cross a piece that is too short to be halved, as the clock has no more digits.

    Time stands still and there is no noise, so each lane can take pieces of any length.
    """
    keep_small()
    whole = left = length = block.length
    block.frozen = where(lanes, 1.0, 0.0)
    block.stiff = where(lanes, 1.0, block.stiff)
    while any_lane(lanes):
        block.length = length = minimum(length, left)
        block.pieces = block.pieces + where(lanes, 1.0, 0.0)
        refused = attempt(job, block, lanes, job.no_noise, job.single, step)
        ended = _end_runaways(job, block, refused & (length < whole * RUNAWAY), step)
        fail(job, block, refused & (length < SHORTEST), TOO_FAST)
        left = where(refused, left, left - length)
        length = where(ended, whole, length * where(refused, 0.5, 2.0))
        lanes = lanes & sound(block) & (left > 0.0)
    block.frozen = full(0.0)


@inline
def _try_piece(
    job: Job,
    block: Block,
    lanes: Lanes,
    noise: Rows,
    single: int,
    step: int,
    start: float,
    part: float,
) -> Lanes:
    """The piece begins `start` steps into the run. Returns the lanes that need it halved."""
    block.time, block.length = full(start * job.dt), full(part * job.dt)
    too_long = lanes & ~lanes
    if job.is_sudden:
        too_long = lanes & (longest_piece(job, block, start, start + part) < part)
    if not any_lane(lanes & ~too_long):
        return too_long
    return too_long | attempt(job, block, lanes & ~too_long, noise, single, step)


@separate
def take_step(job: Job, block: Block, step: int, increments: Rows) -> None:
    """The lanes walk the tree of halves together, and each tries a piece only if it refused that
    piece's parent. A frame of the stack holds those lanes, and the increments of the two halves.
    """
    finest = longest_piece(job, block, float(step), step + 1.0) if job.is_sudden else block.longest
    block.forced = where(finest < math.inf, 1.0, 0.0)
    lanes = _try_piece(job, block, sound(block), increments, job.single, step, float(step), 1.0)
    if not any_lane(lanes):
        return
    block.subdivided = block.subdivided + where(lanes, 1.0, 0.0)
    channels, level = job.channels, max(job.level, 0)
    frame_rows, root = 1 + 2 * channels, (1 << level) + (step & ((1 << level) - 1))
    noise = rows_from(job.stack, 1)
    for c in range(channels):
        noise[c] = increment(increments, c, job.single)
    depth = piece = 0
    while True:
        if depth == MAX_DEPTH and any_lane(lanes):
            _hurry(job, block, lanes, step)
        if depth < MAX_DEPTH and any_lane(lanes):
            frame = rows_from(job.stack, (depth + 1) * frame_rows)
            node, h = (root << depth) + piece, job.dt / (1 << depth)
            halve(
                job.keys, noise, rows_from(frame, 1), job.noises, channels, step >> level, node, h
            )
            frame[0] = where(lanes, 1.0, 0.0)
            depth, piece = depth + 1, 2 * piece
        else:
            while piece & 1:
                depth, piece = depth - 1, piece >> 1
            if depth == 0:
                return
            piece += 1
        frame, part = rows_from(job.stack, depth * frame_rows), 1.0 / (1 << depth)
        noise = rows_from(frame, 1 + (piece & 1) * channels)
        rescale(job, block, frame[0] > 0.0)
        lanes = (frame[0] > 0.0) & sound(block)
        block.pieces = block.pieces + where(lanes, 1.0, 0.0)
        block.forced = where(finest < 16 * part, 1.0, 0.0)
        lanes = _try_piece(job, block, lanes, noise, 0, step, step + piece * part, part)
