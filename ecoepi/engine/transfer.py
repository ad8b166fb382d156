"""Copy between NumPy's arrays, over points and paths, and the lanes of the driver's blocks."""

from ecoepi.engine.fields import rows_of, state
from ecoepi.engine.lanes import full, inline, keep_small, separate, stream_place
from ecoepi.engine.layout import (
    ENDS_OF_BLOCK,
    ENDS_OF_STATE,
    LANES,
    RECORDED,
    STATE_ROWS,
    Block,
    Job,
    Reals,
    row_of,
)
from ecoepi.engine.rescaling import bank_integral
from ecoepi.engine.rows import as_numbers, rows_from

place_of_stream = inline(stream_place)
RECORDED_ROWS = tuple(row_of(name, 0) for name in RECORDED)
BLOCK_END_ROWS = tuple(row_of(name) for name in ENDS_OF_BLOCK)
STATE_END_ROWS = tuple(row_of(name, 0) for name in ENDS_OF_STATE)


@separate
def load_streams(job: Job, group: int) -> None:
    """Copy the seeds of a group's paths into the lanes.

    One loop also fills `keys`, `lucks` and `chance`, because they follow the streams both in the
    job's working space and in `job.seeds`.
    """
    keep_small()
    numbers = as_numbers(job.streams)
    for r in range(4 * job.channels + job.noises + job.species + 1):
        for lane in range(LANES):
            place = place_of_stream(lane) if r < 4 * job.channels else lane
            path = job.path_of[group * LANES + lane]
            numbers[r * LANES + place] = job.seeds[r * job.paths + path]


@separate
def load_block(job: Job, b: int, block: Block) -> None:
    keep_small()
    numbers = as_numbers(rows_of(block))
    for lane in range(LANES):
        start = rows_from(job.starts, job.point_of[b * LANES + lane] * job.slopes_row)
        for r in range(job.slopes_row):
            numbers[r * LANES + lane] = start[r]


@separate
def _store(job: Job, group: int, b: int, row: Reals, out: Reals, stride: int) -> None:
    """Write each lane of a row to the place of its point and path in `out`."""
    keep_small()
    for lane in range(LANES):
        point, path = job.point_of[b * LANES + lane], job.path_of[group * LANES + lane]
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
            _store(job, group, b, _row(block, row + j * STATE_ROWS), out, each_path)
        x.total = x.drift_total = full(0.0)
    for i in range(job.extras):
        out = rows_from(job.extra_records, mark * job.extras + i)
        _store(job, group, b, _row(block, job.extra_rows[i]), out, job.marks * job.extras)
    if mark < job.marks - 1:
        return
    width = len(BLOCK_END_ROWS) + n * len(STATE_END_ROWS)
    for i, row in enumerate(BLOCK_END_ROWS):
        _store(job, group, b, _row(block, row), rows_from(job.ends, i), width)
    for i, row in enumerate(STATE_END_ROWS):
        for j in range(n):
            out = rows_from(job.ends, len(BLOCK_END_ROWS) + i * n + j)
            _store(job, group, b, _row(block, row + j * STATE_ROWS), out, width)


@separate
def record_noise(job: Job, group: int, mark: int) -> None:
    """Write the Brownian increments since the last mark, and restart their sums from 0."""
    keep_small()
    numbers = as_numbers(job.noise_totals)
    for k in range(job.noises):
        for lane in range(LANES):
            path = job.path_of[group * LANES + lane]
            job.brownian[(path * job.marks + mark) * job.noises + k] = numbers[k * LANES + lane]
        job.noise_totals[k] = full(0.0)
