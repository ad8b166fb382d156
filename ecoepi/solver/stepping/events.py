"""Take a step in which something may happen: a jump, a pulse, a switch or a change of regime.

A change of regime changes only a lane's constants.

Each lane's step is cut into *segments* at its own events, along the Brownian bridge. A lane without
any takes the whole step in one segment, exactly as the kernel's loop would have. The kernel takes
most segments and jumps itself (`codegen/segments.py`), and the rest are taken here. A model with a
rough species takes its steps near 0 in the same way.
"""

import math

from numba import types

from ecoepi.solver.layout import LANES, REGIME_ROWS, Block, Job, Lanes, Rows, Status
from ecoepi.solver.simd.assembly import inline, optional, separate
from ecoepi.solver.simd.fields import JOB, clock, regime, rows_of, section, set_time
from ecoepi.solver.simd.functions import maximum, minimum
from ecoepi.solver.simd.lanes import (
    ROWS,
    any_lane,
    call_prepare,
    caller,
    counting_from,
    fma,
    full,
    in_lane,
    keep_small,
    rows_from,
    sqrt,
    where,
)
from ecoepi.solver.simd.noise import REGIME, exponential, key_for, normals_at_cut, uniform
from ecoepi.solver.stepping.delays import begin_piece, end_piece, look_back
from ecoepi.solver.stepping.evaluation import evaluate, output, run_tape
from ecoepi.solver.stepping.jumps import (
    check_rates,
    count_mean_effects,
    left_after,
    rounding,
    take_jumps,
    time_to_ring,
)
from ecoepi.solver.stepping.passage import look
from ecoepi.solver.stepping.rescaling import fail, prepare, valid
from ecoepi.solver.stepping.step_limits import is_outrun, rise_over
from ecoepi.solver.stepping.subdivision import cross, is_spent, longest_piece
from ecoepi.tolerances import SMALLEST


@inline
def _chances(job: Job, block: Block, r: int) -> Rows:
    return rows_from(rows_of(regime(job, block, r)), REGIME_ROWS)


@inline
def _table(job: Job, block: Block, r: int) -> Rows:
    return section(block, job.tables_row + 2 * r * int(job.switching[0]))


@separate
def find_coefficients(job: Job, block: Block) -> None:
    keep_small()
    tape, coefficients = job.coefficient_tape, section(block, job.coefficients_row)
    run_tape(job, block, tape, job.no_noise, 1)
    for i in range(int(tape[1])):
        coefficients[2 * i], coefficients[2 * i + 1] = output(job, tape, i)


@inline
def _take_values(job: Job, block: Block, r: int, lanes: Lanes) -> None:
    values, present = (
        rows_from(_chances(job, block, r), job.regimes),
        section(block, job.switched_row),
    )
    for i in range(job.switched):
        present[i] = where(lanes, values[i], present[i])


@separate
def _enter(job: Job, block: Block, lanes: Lanes, key: Lanes) -> None:
    """Enter `Block.regime` at the time `Block.regime_due`, and draw the time at which it ends."""
    keep_small()
    stay, coefficients = exponential(key, 0) / job.dt, section(block, job.coefficients_row)
    for r in range(job.regimes):
        in_regime, table = lanes & (block.regime == r), _table(job, block, r)
        if not any_lane(in_regime):
            continue
        _take_values(job, block, r, in_regime)
        for i in range(2 * int(job.switching[0])):
            row = 2 * int(job.switching[1 + (i >> 1)]) + (i & 1)
            coefficients[row] = where(in_regime, table[i], coefficients[row])
        ends = block.regime_due + stay / regime(job, block, r).leaving
        block.regime_due = where(in_regime, ends, block.regime_due)


@optional
def start_regimes(job: Job, block: Block) -> None:
    keep_small()
    everywhere, coefficients = full(0.0) == 0.0, section(block, job.coefficients_row)
    for r in range(job.regimes):
        _take_values(job, block, r, everywhere)
        find_coefficients(job, block)
        for i in range(2 * int(job.switching[0])):
            _table(job, block, r)[i] = coefficients[2 * int(job.switching[1 + (i >> 1)]) + (i & 1)]
    block.regime_due = full(0.0)
    _enter(job, block, everywhere, key_for(job, REGIME, full(0.0), block.regimes_seen))


@optional
def count_time(job: Job, block: Block, lanes: Lanes, now: Lanes) -> None:
    keep_small()
    for r in range(job.regimes):
        occupancy = regime(job, block, r)
        occupancy.time = occupancy.time + where(
            lanes & (block.regime == r), now - block.regime_since, 0.0
        )
    block.regime_since = where(lanes, now, block.regime_since)


@separate
def change_regime(job: Job, block: Block, lanes: Lanes) -> None:
    keep_small()
    count_time(job, block, lanes, block.regime_due)
    block.regimes_seen = block.regimes_seen + where(lanes, 1.0, 0.0)
    key = key_for(job, REGIME, full(0.0), block.regimes_seen)
    draw, following = uniform(key, 1), full(0.0)
    for r in range(job.regimes):
        in_regime = lanes & (block.regime == r)
        if any_lane(in_regime):
            for other in range(job.regimes - 1):
                following = following + where(
                    in_regime & (draw > _chances(job, block, r)[other]), 1.0, 0.0
                )
    block.regime = where(lanes, following, block.regime)
    block.unexamined = where(lanes, 1.0, block.unexamined)
    _enter(job, block, lanes, key)
    call_prepare(job.renew, (rows_of(block), job.dt))


SHORTEST_SEGMENT = 2.0**-40  # of a step


@optional
def pass_switches(job: Job, block: Block, lanes: Lanes) -> None:
    """Move on to the next switch in `lanes`, and then look up `switch_due` for every lane."""
    keep_small()
    block.switch = block.switch + where(lanes, 1.0, 0.0)
    for lane in range(LANES):
        due = job.switch_times[int(in_lane(block.switch, lane))]
        block.switch_due = where(counting_from(0) == lane, due, block.switch_due)


@optional
def schedule(job: Job, block: Block) -> None:
    """Set `Block.due` to the next switch, change of regime or pulse."""
    keep_small()
    due = minimum(block.switch_due, block.regime_due)
    for k in range(job.jumps):
        due = minimum(due, clock(job, block, k).due)
    block.due = where(valid(block), due, math.inf)


@inline
def steps_without_events(block: Block, last: int) -> int:
    """The first step in which something is due in any lane, or `last` if that comes sooner.

    An event at the very end of a step belongs to that step.
    """
    if not any_lane(block.due <= last):
        return last
    first = float(last)
    for lane in range(LANES):
        first = min(first, in_lane(block.due, lane))
    return int(first) - (int(first) == first)


@separate
def _find_rates(job: Job, block: Block, lanes: Lanes, done: Lanes, until: Lanes) -> Lanes:
    """Evaluate the jumps' rates, which are then taken as linear in time for the whole segment.

    `done` and `until` are the segment's start and end, as shares of the step. Returns the end,
    which is brought forward until that is true enough.
    """
    keep_small()
    set_time(job, block, done)
    block.length = full(job.dt)
    evaluate(job, block, lanes, job.no_noise)
    check_rates(job, block, lanes)
    while True:
        span = until - done
        too_long = block.rate_sharpness * span * block.refinement > 1.0
        for k in range(job.jumps):
            timer = clock(job, block, k)
            rise = rise_over(timer.rate, timer.rise, span)
            too_long = too_long | is_outrun(timer.rate, rise * block.refinement, span * job.dt)
        if job.has_fast_forcing:
            too_long = too_long | (longest_piece(job, block, done + job.step, span) < span)
        too_long = too_long & lanes
        if not any_lane(too_long & (span > SHORTEST_SEGMENT)):
            break
        until = where(too_long & (span > SHORTEST_SEGMENT), fma(span, 0.5, done), until)
    for k in range(job.jumps):  # a rate such as sqrt(x) has no slope at 0
        clock(job, block, k).rise = where(too_long, 0.0, clock(job, block, k).rise)
    return until


@inline
def _run_clocks(job: Job, block: Block, lanes: Lanes, done: Lanes, until: Lanes) -> Lanes:
    """Run the clocks down until the first rings. Returns that time, or `until` if none rings."""
    ringing = full(-1.0)
    for k in range(job.jumps):
        timer, span = clock(job, block, k), until - done
        rings = left_after(timer.left, timer.rate, timer.rise, span, job.dt) <= 0.0
        wait = time_to_ring(timer.left, timer.rate, timer.rise, span, job.dt)
        until = where(rings, minimum(until, done + wait), until)
        ringing = where(rings, float(k), ringing)
    for k in range(job.jumps):
        timer = clock(job, block, k)
        left = left_after(timer.left, timer.rate, timer.rise, until - done, job.dt)
        left = where(ringing == k, 0.0, maximum(left, full(SMALLEST)))
        timer.left = where(lanes, left, timer.left)
    return until


@inline
def next_stop(job: Job, block: Block) -> Lanes:
    """Where in the step the next segment ends, unless a clock rings before that."""
    return minimum(maximum(block.due - job.step, block.done), full(1.0))


@inline
def bridge(done: Lanes, until: Lanes, dt: float) -> tuple[Lanes, Lanes]:
    """A segment's share of the noise that is left, and its standard deviation about that."""
    share = (until - done) / (1.0 - done)
    return share, sqrt(share * (1.0 - until) * dt)


@inline
def _split_noise(job: Job, lanes: Lanes, done: Lanes, until: Lanes) -> Rows:
    """Take the increments of a segment out of those of the rest of the step."""
    rest, own = job.split_noise, rows_from(job.split_noise, job.channels)
    for c in range(job.channels):
        own[c] = rest[c]
    share, spread = pair = bridge(done, until, job.dt)
    for k in range(job.noises * any_lane(lanes & (until < 1.0))):
        pair = (pair[1], pair[0]) if k & 1 else normals_at_cut(job, k)
        own[k] = where(until < 1.0, fma(spread, pair[0], share * rest[k]), rest[k])
    for k in range(job.noises):
        rest[k] = where(lanes, rest[k] - own[k], rest[k])
    return own


@separate
def _take_segment(job: Job, block: Block, lanes: Lanes) -> None:
    """Take the lanes in which the kernel is stuck to their next event."""
    keep_small()
    done, until = block.done, next_stop(job, block)
    set_time(job, block, done)
    fail(job, block, lanes & is_spent(block, job.step), Status.TOO_FAST)
    block.middle = fma(done + until, 0.5, job.step) * job.dt
    if job.rates_vary:
        until = _find_rates(job, block, lanes & valid(block), done, until)
    until = _run_clocks(job, block, lanes & valid(block), done, until)
    noise = _split_noise(job, lanes, done, until)
    block.done = where(lanes, until, done)
    moving = lanes & valid(block) & (until > done)
    if any_lane(moving):
        cross(job, block, moving, noise, done, until - done)
        look(job, block, block.done + job.step)


@optional
def happen(job: Job, block: Block, lanes: Lanes, phase: Lanes) -> None:
    """Carry out all the events that are due at `phase`, which is a share of the step."""
    keep_small()
    now, due = phase + job.step, block.due - job.step <= phase
    rung = lanes & ~lanes
    for k in range(job.jumps):
        timer = clock(job, block, k)
        rung = rung | (timer.left <= 0.0) | (due & (timer.due <= now + rounding(now)))
    rung, due, changed = rung & lanes, due & lanes, False
    if not any_lane(rung | due):
        return
    set_time(job, block, phase)
    count_mean_effects(job, block, rung | due)
    if any_lane(rung):
        block.middle = fma(rounding(now), 4.0, now) * job.dt
        changed = take_jumps(job, block, rung)
    switches = due & (block.switch_due <= now + rounding(now))
    if any_lane(switches):
        pass_switches(job, block, switches)
    ends = due & (block.regime_due - job.step <= phase)
    if any_lane(ends):
        change_regime(job, block, ends)
    if changed:
        prepare(job, block)
    schedule(job, block)
    look(job, block, now)


@inline
def next_round(job: Job, block: Block) -> bool:
    """Find which lanes are still busy, and return whether any is."""
    is_left = (block.done < 1.0) | (block.due - job.step <= 1.0)
    block.busy = where(valid(block) & is_left, block.busy, 0.0)
    if not any_lane(block.busy > 0.0):
        return False
    block.pieces = block.pieces + block.busy
    job.segment, job.is_eventful = job.segment + 1, 1
    return True


call_segments = caller(types.int64(JOB, ROWS))


@optional
def take_step_in_segments(job: Job, block: Block, increments: Rows) -> None:
    keep_small()
    for c in range(job.channels):
        job.split_noise[c] = increments[c]
    block.done, block.busy = full(0.0), where(valid(block), 1.0, 0.0)
    while True:
        start = block.done
        if job.delays:
            set_time(job, block, start)
            look_back(job, block, block.busy > 0.0)
            begin_piece(job, block)
        if not call_segments(job.take_segments, (job, rows_of(block))):
            return
        if job.delays:
            end_piece(job, block, block.done > start, block.done - start)
        if any_lane(block.stuck > 0.0):
            _take_segment(job, block, block.stuck > 0.0)
        happen(job, block, (block.busy > 0.0) & valid(block), block.done)
        if not next_round(job, block):
            return
