"""The time loop, compiled once for all models. Blocks with the same paths share their draws.

A run is cut into *stretches* of at most CHUNK steps. Between two stretches species are rescaled
and stability is inspected. Within one, the model's kernel takes the steps for as long as they are
ordinary, and `subdivision.take_step` takes the others.
"""

import math

from numba import types

from ecoepi.engine.conservation import fix_totals
from ecoepi.engine.fields import JOB, as_block, rows_of, section, state
from ecoepi.engine.interpreter import output, run_tape
from ecoepi.engine.lanes import any_lane, full, inline, keep_small, separate, where
from ecoepi.engine.layout import CHUNK, Block, Job, Lanes, Rows
from ecoepi.engine.noise import draw, halve, join
from ecoepi.engine.rescaling import prepare, rescale, sound, watch
from ecoepi.engine.rows import call_advance, increment, rows_from
from ecoepi.engine.stability import choose_stiff, fail_if_unstable
from ecoepi.engine.subdivision import longest_piece, take_step
from ecoepi.engine.transfer import load_block, load_streams, record, record_noise

SIGNATURES = {"run": types.int64(JOB)}

# A lane is inspected before every stretch if dt times its fastest rate is above BRISK, and
# otherwise once in QUIET_STEPS.
BRISK, QUIET_STEPS = 0.1, 8 * CHUNK


@inline
def next_noise(job: Job, chunk: int) -> None:
    """Draw CHUNK steps, then halve or join them to the job's step."""
    noise, noises, channels = job.noise, job.noises, job.channels
    h = job.dt * (1 << max(job.level, 0)) / (1 << max(-job.level, 0))
    draw(job.streams, noise, noises, channels, h)
    if not job.single:
        for i in range(CHUNK * channels):
            noise[i] = increment(noise, i, 1)
    for level in range(job.level):
        for i in range((CHUNK << level) - 1, -1, -1):
            whole, halves = rows_from(noise, i * channels), rows_from(noise, 2 * i * channels)
            step, node = chunk * CHUNK + (i >> level), (1 << level) + (i & ((1 << level) - 1))
            halve(job.keys, whole, halves, noises, channels, step, node, h / (1 << level))
    for level in range(-job.level):
        for i in range(CHUNK >> (level + 1)):
            halves, whole = rows_from(noise, 2 * i * channels), rows_from(noise, i * channels)
            join(halves, whole, noises, channels)


@inline
def add_noise(job: Job, increments: Rows, steps: int) -> None:
    for k in range(job.noises):
        total = job.noise_totals[k]
        for i in range(steps):
            total = total + increment(increments, i * job.channels + k, job.single)
        job.noise_totals[k] = total


@inline
def nth_block(job: Job, b: int) -> Block:
    return as_block(rows_from(job.block_space, b * job.block_rows))


@separate
def start_block(job: Job, b: int) -> None:
    keep_small()
    block, tape = nth_block(job, b), job.coefficient_tape
    load_block(job, b, block)
    block.length, block.ease = full(job.dt), full(1.0)
    run_tape(job, block, tape, job.no_noise, job.single, 1)
    coefficients = section(block, job.coefficients_row)
    for i in range(int(tape[1])):
        coefficients[2 * i], coefficients[2 * i + 1] = output(job, tape, i)
    for j in range(job.species):
        state(block, j).luck = job.lucks[j]
        watch(job, state(block, j))
    fix_totals(job, block)
    prepare(job, block)


@separate
def inspect(job: Job, block: Block, lanes: Lanes, step: int, steps_since: int) -> None:
    """Choose how the next stretch is stepped, or under `milstein` judge the last one."""
    block.time, block.length = full(step * job.dt), full(job.dt)
    if job.in_logarithms:
        block.length = full(job.dt * job.refinement)
        choose_stiff(job, block, lanes)
    else:
        fail_if_unstable(job, block, lanes, float(steps_since), True)


@inline
def begin_stretch(job: Job, block: Block, step: int, steps: int) -> None:
    lanes = sound(block)
    if step % QUIET_STEPS:
        lanes = lanes & ((block.stiff > 0.0) | (block.fastest > BRISK))
    if any_lane(lanes):
        inspect(job, block, lanes, step, min(step, steps))
    if job.is_sudden:
        sudden = longest_piece(job, block, float(step), float(step + steps)) < math.inf
        block.stiff = where(sudden & sound(block), 1.0, block.stiff)


@inline
def take_steps(job: Job, block: Block, first: int, last: int, increments: Rows) -> None:
    step = first
    while step < last:
        if not any_lane(block.stiff > 0.0):
            here = rows_from(increments, (step - first) * job.channels)
            step = call_advance(job.advance, (rows_of(block), here, job.single, step, last, job.dt))
            if step == last:
                return
        take_step(job, block, step, rows_from(increments, (step - first) * job.channels))
        step += 1


@inline
def run_group(job: Job, group: int) -> None:
    """Step one group of paths, in every block, to each mark in turn, and record it there."""
    load_streams(job, group)
    for b in range(job.blocks):
        start_block(job, b)
    # Stretches keep to fixed steps, so where the marks stand changes no path.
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
            record(job, group, b, mark, nth_block(job, b))


def run(job: Job) -> int:
    for group in range(job.groups):
        run_group(job, group)
    return 0
