"""The time loop, compiled once for all models. Blocks with the same paths share their draws."""

from numba import types

from ecoepi.engine import layout as L
from ecoepi.engine.guards import Job, bank_integral, rescale, row, subdivide, watch
from ecoepi.engine.lanes import (
    ROWS,
    U64,
    call_advance,
    call_prepare,
    full,
    increment,
    inline,
    rows_from,
)
from ecoepi.engine.noise import Rows, draw, halve, join

WHOLE = types.CPointer(types.int64)
SIGNATURES = {
    "run": types.int64(
        WHOLE, ROWS, ROWS, types.CPointer(U64), ROWS, WHOLE, ROWS, ROWS, *[types.float64] * 2
    )
}


@inline
def next_noise(job: Job, streams: Rows, keys: Rows, noise: Rows, chunk: int) -> None:
    """Draw CHUNK steps, then halve or join them to the job's step."""
    noises, channels = job.noises, job.channels
    h = job.dt * (1 << max(job.level, 0)) / (1 << max(-job.level, 0))
    draw(streams, noise, noises, channels, h)
    if not job.single:
        for i in range(L.CHUNK * channels):
            noise[i] = increment(noise, i, 1)
    for level in range(job.level):
        for i in range((L.CHUNK << level) - 1, -1, -1):
            whole, halves = rows_from(noise, i * channels), rows_from(noise, 2 * i * channels)
            step, node = chunk * L.CHUNK + (i >> level), (1 << level) + (i & ((1 << level) - 1))
            halve(keys, whole, halves, noises, channels, step, node, h / (1 << level))
    for level in range(-job.level):
        for i in range(L.CHUNK >> (level + 1)):
            halves, whole = rows_from(noise, 2 * i * channels), rows_from(noise, i * channels)
            join(halves, whole, noises, channels)


@inline
def take_steps(
    w: Rows, job: Job, first: int, last: int, increments: Rows, keys: Rows, stack: Rows
) -> None:
    step = first
    while True:
        here = rows_from(increments, (step - first) * job.channels)
        step = call_advance(job.advance, (w, here, job.single, step, last, job.dt))
        if step == last:
            return
        here = rows_from(increments, (step - first) * job.channels)
        if call_advance(job.careful_step, (w, here, job.single, step, last, job.dt)):
            subdivide(w, job, step, here, keys, stack)
        step += 1


@inline
def record(w: Rows, n: int, out: Rows) -> None:
    for j in range(n):
        bank_integral(w, j, n, w[L.STATUS] >= 0.0)
        for i, kind in enumerate(L.RECORDED):
            out[i * n + j] = w[row(kind, j, n)]
        w[row(L.TOTAL, j, n)] = w[row(L.DRIFT, j, n)] = full(0.0)


@inline
def run_group(
    job: Job,
    sizes: Rows,
    marks: Rows,
    blocks: Rows,
    records: Rows,
    streams: Rows,
    brownian: Rows,
    noise: Rows,
    stack: Rows,
) -> None:
    """Step the blocks that have the same paths to each mark in turn, and record them there."""
    block_count, block_rows, mark_count = sizes[0], sizes[1], sizes[2]
    chunk_steps, sums_noise = sizes[3], sizes[4]
    keys = rows_from(streams, 4 * job.channels)
    for b in range(block_count):
        w = rows_from(blocks, b * block_rows)
        w[L.STEP] = full(job.dt)
        for j in range(job.species):
            watch(w, j, job, w[L.STATUS] == 0.0)
        call_prepare(job.prepare, (w, job.dt))
    step = 0
    for mark in range(mark_count):
        while step < marks[mark]:
            if step % chunk_steps == 0:
                next_noise(job, streams, keys, noise, step // chunk_steps)
            # Rescaling keeps to fixed steps, so where the marks stand changes no path.
            period = min(chunk_steps, L.CHUNK)
            stop = min(marks[mark], step - step % period + period)
            increments = rows_from(noise, step % chunk_steps * job.channels)
            for k in range(job.noises * sums_noise):
                total = brownian[mark * job.noises + k]
                for i in range(stop - step):
                    total = total + increment(increments, i * job.channels + k, job.single)
                brownian[mark * job.noises + k] = total
            for b in range(block_count):
                w = rows_from(blocks, b * block_rows)
                take_steps(w, job, step, stop, increments, keys, stack)
                if stop % period == 0 or stop == marks[mark_count - 1]:
                    rescale(w, job, w[L.STATUS] == 0.0)
            step = stop
        for b in range(block_count):
            out = rows_from(records, (b * mark_count + mark) * len(L.RECORDED) * job.states)
            record(rows_from(blocks, b * block_rows), job.states, out)


def run(
    s: Rows,
    blocks: Rows,
    records: Rows,
    streams: Rows,
    brownian: Rows,
    marks: Rows,
    noise: Rows,
    stack: Rows,
    dt: float,
    threshold: float,
) -> int:
    """`s` holds the whole numbers of a Job, then the number of groups, then a group's sizes.

    `integrate` has the shapes.
    """
    job = Job(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], dt, threshold)
    groups, block_count, block_rows, mark_count = s[10], s[11], s[12], s[13]
    for _ in range(groups):
        run_group(job, rows_from(s, 11), marks, blocks, records, streams, brownian, noise, stack)
        blocks = rows_from(blocks, block_count * block_rows)
        records = rows_from(records, block_count * mark_count * len(L.RECORDED) * job.states)
        streams = rows_from(streams, 4 * job.channels + job.noises)
        brownian = rows_from(brownian, mark_count * job.noises)
    return 0
