"""The time loop, compiled once for all models. Blocks with the same paths share their draws."""

from numba import types

from ecoepi.engine import layout as L
from ecoepi.engine.guards import Job, rescale, subdivide, watch
from ecoepi.engine.lanes import U64, full, inline
from ecoepi.engine.noise import draw, halve, join
from ecoepi.engine.rows import ROWS, Rows, call_advance, call_prepare, increment, rows_from
from ecoepi.engine.transfer import Batch, load_block, load_streams, record, record_noise

WHOLE, REAL = types.CPointer(types.int64), types.CPointer(types.float64)
SIGNATURES = {
    "run": types.int64(
        *[WHOLE] * 4, *[REAL] * 5, types.CPointer(U64), *[ROWS] * 4, *[types.float64] * 2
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
def add_noise(job: Job, increments: Rows, steps: int, totals: Rows) -> None:
    for k in range(job.noises):
        total = totals[k]
        for i in range(steps):
            total = total + increment(increments, i * job.channels + k, job.single)
        totals[k] = total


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
def run_group(
    job: Job,
    batch: Batch,
    group: int,
    streams: Rows,
    blocks: Rows,
    noise: Rows,
    totals: Rows,
    stack: Rows,
) -> None:
    """Step one group of paths, in every block, to each mark in turn, and record it there."""
    keys = rows_from(streams, 4 * job.channels)
    load_streams(batch, group, job, streams)
    for b in range(batch.blocks):
        w = rows_from(blocks, b * batch.block_rows)
        load_block(batch, b, w)
        w[L.STEP] = full(job.dt)
        for j in range(job.species):
            watch(w, j, job, w[L.STATUS] == 0.0)
        call_prepare(job.prepare, (w, job.dt))
    # Rescaling keeps to fixed steps, so where the marks stand changes no path.
    period, end = min(batch.chunk_steps, L.CHUNK), batch.mark_steps[batch.marks - 1]
    step = types.int64(0)
    for mark in range(batch.marks):
        while step < batch.mark_steps[mark]:
            chunk, within = divmod(step, batch.chunk_steps)
            if within == 0:
                next_noise(job, streams, keys, noise, chunk)
            rescaling = step - step % period + period
            stop = min(batch.mark_steps[mark], rescaling)
            increments = rows_from(noise, within * job.channels)
            if batch.sums_noise:
                add_noise(job, increments, stop - step, totals)
            for b in range(batch.blocks):
                w = rows_from(blocks, b * batch.block_rows)
                take_steps(w, job, step, stop, increments, keys, stack)
                if stop in (rescaling, end):
                    rescale(w, job, w[L.STATUS] == 0.0)
            step = stop
        record_noise(batch, group, mark, job, totals)
        for b in range(batch.blocks):
            record(batch, group, b, mark, job, rows_from(blocks, b * batch.block_rows))


def run(
    s: Rows,
    point_of: Rows,
    path_of: Rows,
    mark_steps: Rows,
    starts: Rows,
    seeds: Rows,
    records: Rows,
    ends: Rows,
    brownian: Rows,
    streams: Rows,
    blocks: Rows,
    noise: Rows,
    totals: Rows,
    stack: Rows,
    dt: float,
    threshold: float,
) -> int:
    """`s` holds the whole numbers of a Job, and then those of a Batch."""
    job = Job(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], dt, threshold)
    sizes = s[10], s[11], s[12], s[13], s[14], s[15], s[16], s[17], s[18]
    arrays = point_of, path_of, mark_steps, starts, seeds, records, ends, brownian
    batch = Batch(*sizes + arrays)
    for group in range(batch.groups):
        run_group(job, batch, group, streams, blocks, noise, totals, stack)
    return 0
