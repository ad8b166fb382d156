"""The time loop, compiled once for all models. Blocks with the same paths share their draws.

A run is cut into *stretches* of at most CHUNK steps. Between two stretches species are rescaled
and stability is inspected. Within one, the model's kernel takes the steps for as long as they are
ordinary, and `take_step` takes the others.
"""

import math
from typing import Any

from numba import types

from ecoepi.engine.boundary import evaluate_start, reconsider_inflows
from ecoepi.engine.conservation import fix_totals
from ecoepi.engine.delays import look_back, remember, remember_means, start_history
from ecoepi.engine.events import (
    happen,
    pass_switches,
    schedule,
    steps_without_events,
    take_step_in_segments,
)
from ecoepi.engine.fields import JOB, PLAIN_JOB, as_block, rows_of, set_time, state
from ecoepi.engine.jumps import count_mean_effects, start_clocks
from ecoepi.engine.lanes import any_lane, full, inline, keep_small, separate, where
from ecoepi.engine.layout import CHUNK, Block, Job, Lanes, Rows
from ecoepi.engine.noise import draw, halve, join
from ecoepi.engine.regimes import count_time, find_coefficients, start_regimes
from ecoepi.engine.rescaling import prepare, rescale, sound, watch
from ecoepi.engine.rows import call_advance, rows_from
from ecoepi.engine.stability import choose_stiff, fail_if_unstable
from ecoepi.engine.subdivision import cross, longest_piece
from ecoepi.engine.transfer import load_block, load_streams, record, record_noise

# A lane is inspected before every stretch if dt times its fastest rate is above BRISK, and
# otherwise once in QUIET_STEPS.
BRISK, QUIET_STEPS = 0.1, 8 * CHUNK


@inline
def next_noise(job: Job, chunk: int) -> None:
    """Draw CHUNK steps, then halve or join them to the job's step."""
    noise, noises, channels = job.noise, job.noises, job.channels
    h = job.dt * (1 << max(job.level, 0)) / (1 << max(-job.level, 0))
    draw(job.streams, noise, noises, channels, h)
    for level in range(job.level):
        for i in range((CHUNK << level) - 1, -1, -1):
            whole, halves = rows_from(noise, i * channels), rows_from(noise, 2 * i * channels)
            step, node = chunk * CHUNK + (i >> level), (1 << level) + (i & ((1 << level) - 1))
            halve(job.keys, whole, halves, noises, channels, step, node, full(h / (1 << level)), 0)
    for level in range(-job.level):
        for i in range(CHUNK >> (level + 1)):
            halves, whole = rows_from(noise, 2 * i * channels), rows_from(noise, i * channels)
            join(halves, whole, noises, channels)


@inline
def add_noise(job: Job, increments: Rows, steps: int) -> None:
    for k in range(job.noises):
        total = job.noise_totals[k]
        for i in range(steps):
            total = total + increments[i * job.channels + k]
        job.noise_totals[k] = total


@inline
def nth_block(job: Job, b: int) -> Block:
    return as_block(rows_from(job.block_space, b * job.block_rows))


@inline
def arrive_at(job: Job, block: Block, step: int) -> None:
    """Set the job and the block to the start of a step."""
    job.step, job.segment = step, 0
    set_time(job, block, full(0.0))
    block.middle, block.length = full((step + 0.5) * job.dt), full(job.dt)
    if job.delays:
        remember(job, block)


@separate
def start_block(job: Job, b: int) -> None:
    keep_small()
    block = nth_block(job, b)
    load_block(job, b, block)
    block.length, block.ease, block.regime_due = full(job.dt), full(1.0), full(math.inf)
    if job.regimes:
        start_regimes(job, block)
    else:
        find_coefficients(job, block)
    start_clocks(job, block)
    start_history(job, block)
    pass_switches(job, block, ~sound(block))
    schedule(job, block)
    for j in range(job.species):
        state(block, j).luck = job.lucks[j]
        watch(job, state(block, j))
    fix_totals(job, block)
    prepare(job, block)
    if job.jumps:  # a record is taken after a pulse at its time, even at time 0
        arrive_at(job, block, 0)
        happen(job, block, sound(block), full(0.0))


@separate
def inspect(job: Job, block: Block, lanes: Lanes, step: int, steps_since: int) -> None:
    """Choose how the next stretch is stepped, or under `milstein` judge the last one."""
    arrive_at(job, block, step)
    block.unexamined = where(lanes, 0.0, block.unexamined)
    if job.rough:
        reconsider_inflows(job, block, lanes)
        evaluate_start(job, block, lanes, job.no_noise)
    if job.in_logarithms:
        block.length = block.refinement * job.dt
        choose_stiff(job, block, lanes)
    else:
        fail_if_unstable(job, block, lanes, float(steps_since), True)


@inline
def begin_stretch(job: Job, block: Block, step: int, steps: int) -> None:
    lanes = sound(block)
    if step % QUIET_STEPS:
        lanes = lanes & ((block.stiff > 0.0) | (block.fastest > BRISK) | (block.unexamined > 0.0))
    if any_lane(lanes):
        inspect(job, block, lanes, step, min(step, steps))
    if job.is_sudden:
        sudden = longest_piece(job, block, full(step), full(steps)) < math.inf
        block.stiff = where(sudden & sound(block), 1.0, block.stiff)


@inline
def take_step(job: Job, block: Block, step: int, increments: Rows) -> None:
    arrive_at(job, block, step)
    if job.has_events:
        take_step_in_segments(job, block, increments)
    else:
        cross(job, block, sound(block), increments, full(0.0), full(1.0))
    if job.delays:
        remember_means(job, block)


@inline
def take_steps(job: Job, block: Block, first: int, last: int, increments: Rows) -> None:
    step = first
    while step < last:
        calm = steps_without_events(block, last) if job.has_events else last
        if step < calm and not any_lane(block.stiff > 0.0):
            here = rows_from(increments, (step - first) * job.channels)
            step = call_advance(job.advance, (rows_of(block), here, step, calm, job.dt))
            if step == last:
                return
        take_step(job, block, step, rows_from(increments, (step - first) * job.channels))
        step += 1


@separate
def bring_up_to_date(job: Job, block: Block, step: int) -> None:
    """Work out what is recorded at a mark, but is not kept at every step."""
    keep_small()
    arrive_at(job, block, step)
    count_mean_effects(job, block, sound(block))
    count_time(job, block, sound(block), full(step))
    look_back(job, block, sound(block))


@inline
def run_group(job: Job, group: int) -> None:
    """Step one group of paths, in every block, to each mark in turn, and record it there."""
    load_streams(job, group)
    for b in range(job.blocks):
        start_block(job, b)
    # Stretches begin at fixed step numbers, so that the choice of marks changes no path.
    stretch, end = min(job.chunk_steps, CHUNK), job.mark_steps[job.marks - 1]
    step = types.int64(0)
    for mark in range(job.marks):
        while step < job.mark_steps[mark]:
            chunk, within = divmod(step, job.chunk_steps)
            if within == 0:
                next_noise(job, chunk)
            first = step - step % stretch
            stop = min(job.mark_steps[mark], first + stretch)
            increments = rows_from(job.noise, within * job.channels)
            if job.sums_noise:
                add_noise(job, increments, stop - step)
            for b in range(job.blocks):
                block = nth_block(job, b)
                if step == first:
                    begin_stretch(job, block, step, stretch)
                take_steps(job, block, step, stop, increments)
                if stop in (first + stretch, end):
                    block.time = full(stop * job.dt)
                    rescale(job, block, sound(block))
                if stop == end and not job.in_logarithms:
                    inspect(job, block, sound(block), stop, stop - first)
            step = stop
        record_noise(job, group, mark)
        for b in range(job.blocks):
            if job.extras or job.jumps:
                bring_up_to_date(job, nth_block(job, b), step)
            record(job, group, b, mark, nth_block(job, b))


def run(job: Job) -> int:
    for group in range(job.groups):
        run_group(job, group)
    return 0


def namespace(plain: bool) -> dict[str, Any]:
    """What `compile.py` needs to build a driver.

    The `plain` driver is for jobs without events, delays or rough species.
    """
    return {"SIGNATURES": {"run": types.int64(PLAIN_JOB if plain else JOB)}, "run": run}
