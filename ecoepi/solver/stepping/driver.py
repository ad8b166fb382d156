"""The time loop, compiled once for all models. Blocks with the same paths share their draws.

It also copies between NumPy's arrays, over points and paths, and the lanes of its blocks.

A run is cut into *stretches* of at most CHUNK steps. Between two stretches species are rescaled
and stability is inspected. Within one, the model's kernel takes the steps for as long as they are
ordinary, and `take_step` takes the others. A model with nothing but reactions has one stretch, and
`reactions.py` takes it from mark to mark.

`run` takes paths from their start to their end. `resume` and `clone` act on blocks that Python
keeps; see `walkers.py`.
"""

import math
from typing import Any

from numba import types

from ecoepi.solver import layout
from ecoepi.solver.layout import Block, Job, Lanes, Reals, Rows
from ecoepi.solver.simd.assembly import inline, separate
from ecoepi.solver.simd.fields import JOB, PLAIN_JOB, as_block, rows_of, section, set_time, state
from ecoepi.solver.simd.lanes import (
    any_lane,
    as_numbers,
    call_advance,
    full,
    keep_small,
    rows_from,
    stream_place,
    where,
)
from ecoepi.solver.simd.noise import CONDITION, draw, halve, hashed, join, uniform
from ecoepi.solver.stepping import events
from ecoepi.solver.stepping.cohorts import take_census
from ecoepi.solver.stepping.conservation import fix_totals
from ecoepi.solver.stepping.delays import look_back, remember, remember_means, start_history
from ecoepi.solver.stepping.evaluation import evaluate
from ecoepi.solver.stepping.explicit import choose_stiff, fail_if_unstable
from ecoepi.solver.stepping.jumps import count_mean_effects, start_clocks
from ecoepi.solver.stepping.near_zero import evaluate_start, reconsider_inflows
from ecoepi.solver.stepping.passage import look
from ecoepi.solver.stepping.reactions import react
from ecoepi.solver.stepping.rescaling import bank_integral, prepare, rescale, valid, watch
from ecoepi.solver.stepping.subdivision import cross, longest_piece

place_of_stream = inline(stream_place)
RECORDED_ROWS = tuple(layout.row_of(name, 0) for name in layout.RECORDED)


@separate
def load_streams(job: Job, group: int) -> None:
    """Copy the seeds of a group's paths into the lanes.

    One loop also fills `keys`, `lucks` and `chance`, because they follow the streams both in the
    job's working space and in `job.seeds`.
    """
    keep_small()
    numbers = as_numbers(job.streams)
    for r in range(4 * job.channels + job.noises + job.species + 1):
        for lane in range(layout.LANES):
            place = place_of_stream(lane) if r < 4 * job.channels else lane
            path = job.path_of[group * layout.LANES + lane]
            numbers[r * layout.LANES + place] = job.seeds[r * job.paths + path]


@separate
def load_block(job: Job, group: int, b: int, block: Block) -> None:
    keep_small()
    numbers = as_numbers(rows_of(block))
    for lane in range(layout.LANES):
        own = job.point_of[b * layout.LANES + lane]
        if job.has_draws:
            own = own * job.paths + job.path_of[group * layout.LANES + lane]
        start = rows_from(job.starts, own * job.jacobian_row)
        for r in range(job.jacobian_row):
            numbers[r * layout.LANES + lane] = start[r]


@separate
def _store(job: Job, group: int, b: int, row: Reals, out: Reals, stride: int) -> None:
    """Write each lane of a row to the place of its point and path in `out`."""
    keep_small()
    for lane in range(layout.LANES):
        point, path = (
            job.point_of[b * layout.LANES + lane],
            job.path_of[group * layout.LANES + lane],
        )
        out[(point * job.paths + path) * stride] = row[lane]


@inline
def _row(block: Block, row: int) -> Reals:
    return as_numbers(rows_from(rows_of(block), row))


@separate
def record(job: Job, group: int, b: int, mark: int, block: Block) -> None:
    """Write a block's results at a mark, and restart its integrals from 0."""
    keep_small()
    n, each_path = job.states, job.marks * job.states
    for j in range(n):
        x = state(block, j)
        bank_integral(x, block.status >= 0.0)
        for i, row in enumerate(RECORDED_ROWS):
            out = rows_from(job.records, i * job.points * job.paths * each_path + mark * n + j)
            _store(job, group, b, _row(block, row + j * layout.STATE_ROWS), out, each_path)
        x.total = x.drift_total = full(0.0)
    for i in range(job.extras):
        out = rows_from(job.extra_records, mark * job.extras + i)
        _store(job, group, b, _row(block, job.extra_rows[i]), out, job.marks * job.extras)
    for i in range(job.end_count if mark == job.marks - 1 else 0):
        _store(job, group, b, _row(block, job.end_rows[i]), rows_from(job.ends, i), job.end_count)


@separate
def record_noise(job: Job, group: int, mark: int) -> None:
    """Write the Brownian increments since the last mark, and restart their sums from 0."""
    keep_small()
    numbers = as_numbers(job.noise_totals)
    for k in range(job.noises):
        for lane in range(layout.LANES):
            path = job.path_of[group * layout.LANES + lane]
            job.brownian[(path * job.marks + mark) * job.noises + k] = numbers[
                k * layout.LANES + lane
            ]
        job.noise_totals[k] = full(0.0)


# A lane is inspected before every stretch if dt times its fastest rate is above BRISK, and
# otherwise once in QUIET_STEPS.
BRISK, QUIET_STEPS = 0.1, 8 * layout.CHUNK


@separate
def next_noise(job: Job, chunk: int) -> None:
    """Draw CHUNK steps, then halve or join them to the job's step."""
    noise, noises, channels = job.noise, job.noises, job.channels
    h = job.dt * (1 << max(job.level, 0)) / (1 << max(-job.level, 0))
    draw(job.streams, noise, noises, channels, h)
    for level in range(job.level):
        for i in range((layout.CHUNK << level) - 1, -1, -1):
            whole, halves = rows_from(noise, i * channels), rows_from(noise, 2 * i * channels)
            step, node = (
                chunk * layout.CHUNK + (i >> level),
                (1 << level) + (i & ((1 << level) - 1)),
            )
            halve(job.keys, whole, halves, noises, channels, step, node, full(h / (1 << level)), 0)
    for level in range(-job.level):
        for i in range(layout.CHUNK >> (level + 1)):
            halves, whole = rows_from(noise, 2 * i * channels), rows_from(noise, i * channels)
            join(halves, whole, noises, channels)


@inline
def add_noise(job: Job, totals: Rows, increments: Rows, steps: int) -> None:
    for k in range(job.noises):
        total = totals[k]
        for i in range(steps):
            total = total + increments[i * job.channels + k]
        totals[k] = total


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
def start_block(job: Job, group: int, b: int) -> None:
    keep_small()
    block = nth_block(job, b)
    load_block(job, group, b, block)
    block.length, block.ease, block.regime_due = full(job.dt), full(1.0), full(math.inf)
    if job.regimes:
        events.start_regimes(job, block)
    else:
        events.find_coefficients(job, block)
    start_clocks(job, block)
    start_history(job, block)
    events.pass_switches(job, block, ~valid(block))
    events.schedule(job, block)
    for j in range(job.species):
        state(block, j).luck = job.lucks[j]
        watch(state(block, j))
    fix_totals(job, block)
    prepare(job, block)
    for c in range(job.conditions):
        section(block, job.watch_row + 2)[c] = 1.0 / uniform(job.chance[0], CONDITION - c)
    look(job, block, full(0.0))
    if job.jumps:  # a record is taken after a pulse at its time, even at time 0
        arrive_at(job, block, 0)
        events.happen(job, block, valid(block), full(0.0))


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
    if job.cohorts:
        take_census(job, block, step)
    lanes = valid(block)
    if step % QUIET_STEPS:
        lanes = lanes & ((block.stiff > 0.0) | (block.fastest > BRISK) | (block.unexamined > 0.0))
    if any_lane(lanes):
        inspect(job, block, lanes, step, min(step, steps))
    if job.has_fast_forcing:
        sudden = longest_piece(job, block, full(step), full(steps)) < math.inf
        block.stiff = where(sudden & valid(block), 1.0, block.stiff)


@inline
def take_step(job: Job, block: Block, step: int, increments: Rows) -> None:
    arrive_at(job, block, step)
    if job.has_events or job.rough:
        events.take_step_in_segments(job, block, increments)
    else:
        cross(job, block, valid(block), increments, full(0.0), full(1.0))
        look(job, block, full(step + 1.0))
    if job.delays:
        remember_means(job, block)


@inline
def take_steps(job: Job, block: Block, first: int, last: int, increments: Rows) -> None:
    """One eventful step is mostly followed by another, which the plain loop need not try."""
    step, job.is_eventful = first, 0
    while step < last:
        calm = events.steps_without_events(block, last) if job.has_events else last
        if step < calm and not job.is_eventful and not any_lane(block.stiff > 0.0):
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
    count_mean_effects(job, block, valid(block))
    events.count_time(job, block, valid(block), full(step))
    look_back(job, block, valid(block))


@inline
def stretch_of(job: Job) -> int:
    """Stretches begin at multiples of this, so that the choice of marks changes no path."""
    return job.chunk_steps if job.only_reactions else min(job.chunk_steps, layout.CHUNK)


@separate
def go_through_stretch(job: Job, block: Block, step: int, stop: int, increments: Rows) -> None:
    """Step from `step` to `stop`, which are within one stretch."""
    if job.only_reactions:
        react(job, block, step, stop)
        return
    stretch, end = stretch_of(job), job.mark_steps[job.marks - 1]
    if step % stretch == 0:
        begin_stretch(job, block, step, stretch)
    take_steps(job, block, step, stop, increments)
    if stop % stretch == 0 or stop == end:
        block.time = full(stop * job.dt)
        count_mean_effects(job, block, valid(block))
        rescale(job, block, valid(block))


@inline
def run_group(job: Job, group: int) -> None:
    """Step one group of paths, in every block, to each mark in turn, and record it there."""
    load_streams(job, group)
    for b in range(job.blocks):
        start_block(job, group, b)
    stretch, end = stretch_of(job), job.mark_steps[job.marks - 1]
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
                add_noise(job, job.noise_totals, increments, stop - step)
            for b in range(job.blocks):
                block = nth_block(job, b)
                go_through_stretch(job, block, step, stop, increments)
                if stop == end and not job.in_logarithms:
                    inspect(job, block, valid(block), stop, stop - first)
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


@inline
def _lane_of(job: Job, walker: int) -> Reals:
    block = nth_block(job, walker // layout.LANES)
    return rows_from(as_numbers(rows_of(block)), walker % layout.LANES)


def clone(job: Job) -> int:
    for i in range(job.clones):
        parent, copy = _lane_of(job, job.parents[i]), _lane_of(job, job.clone_places[i])
        for k in range(job.lasting):
            cell = job.lasting_rows[k] * layout.LANES
            copy[cell] = parent[cell]
    return 0


@inline
def resume_group(job: Job, group: int) -> None:
    """Step some blocks from the first mark to the second. They use the noise in turn."""
    load_streams(job, group)
    stretch, used, end = stretch_of(job), job.chunk_steps, job.mark_steps[1]
    for b in range(job.blocks):
        if b % job.groups != group:
            continue
        for k in range(job.noises):
            job.keys[k] = hashed(job.keys[k], 1)
        job.chance[0] = hashed(job.chance[0], 1)
        block, step = nth_block(job, b), job.mark_steps[0]
        if end == 0:
            start_block(job, group, b)
        for j in range(job.species):  # given no crossing so far, the draw is uniform again
            state(block, j).luck = 1.0 / uniform(job.chance[0], -1 - j)
        if job.has_events:  # Python may have changed their times
            events.schedule(job, block)
        while step < end:
            if used == job.chunk_steps:
                next_noise(job, 0)
                used = 0
            stop = min(end, step + min(stretch - step % stretch, job.chunk_steps - used))
            increments = rows_from(job.noise, used * job.channels)
            if job.sums_noise:
                totals = rows_from(job.noise_totals, b * job.noises)
                add_noise(job, totals, increments, stop - step)
            go_through_stretch(job, block, step, stop, increments)
            used, step = used + stop - step, stop
        if job.rates_vary:  # so that Python can read the jumps' rates
            arrive_at(job, block, end)
            evaluate(job, block, valid(block), job.no_noise)


def resume(job: Job) -> int:
    for group in range(job.groups):
        resume_group(job, group)
    return 0


def namespace(plain: bool) -> dict[str, Any]:
    """What `compile.py` needs to build a driver.

    The `plain` driver is for jobs without events, delays or rough species.
    """
    entries = {"run": run, "resume": resume, "clone": clone}
    signature = types.int64(PLAIN_JOB if plain else JOB)
    return {"SIGNATURES": dict.fromkeys(entries, signature), **entries}
