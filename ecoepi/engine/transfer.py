"""Copy between NumPy's arrays, over points and paths, and the lanes of the driver's blocks."""

from typing import Any, NamedTuple

from ecoepi.engine import layout as L
from ecoepi.engine.guards import Job, bank_integral, row
from ecoepi.engine.lanes import full, inline, keep_small, separate, stream_place
from ecoepi.engine.rows import Rows, as_numbers, rows_from

Array = Any  # a pointer, in C order
place_of_stream = inline(stream_place)


class Batch(NamedTuple):
    """One call of the driver, in which every group of paths is run in every block."""

    groups: int
    blocks: int
    points: int
    paths: int
    marks: int
    start_rows: int
    block_rows: int
    chunk_steps: int  # that one draw of noise lasts
    sums_noise: int
    point_of: Array  # (block, lane)
    path_of: Array  # (group, lane)
    mark_steps: Array
    starts: Array  # (point, row)
    seeds: Array  # (row, path)
    records: Array  # (kind, point, path, mark, state)
    ends: Array  # (point, path, row): the first rows of a block, then the crossings
    brownian: Array  # (path, mark, noise)


@separate
def load_streams(batch: Batch, group: int, job: Job, streams: Rows) -> None:
    keep_small()
    numbers = as_numbers(streams)
    for r in range(4 * job.channels + job.noises):
        for lane in range(L.LANES):
            place = place_of_stream(lane) if r < 4 * job.channels else lane
            path = batch.path_of[group * L.LANES + lane]
            numbers[r * L.LANES + place] = batch.seeds[r * batch.paths + path]


@separate
def load_block(batch: Batch, block: int, w: Rows) -> None:
    keep_small()
    numbers = as_numbers(w)
    for lane in range(L.LANES):
        start = rows_from(batch.starts, batch.point_of[block * L.LANES + lane] * batch.start_rows)
        for r in range(batch.start_rows):
            numbers[r * L.LANES + lane] = start[r]


@separate
def _store(
    rows: Rows, count: int, out: Array, point: Array, path: Array, paths: int, stride: int
) -> None:
    """Each lane's column of some rows goes to the place of its point and path."""
    keep_small()
    numbers = as_numbers(rows)
    for lane in range(L.LANES):
        place = (point[lane] * paths + path[lane]) * stride
        for r in range(count):
            out[place + r] = numbers[r * L.LANES + lane]


@inline
def record(batch: Batch, group: int, block: int, mark: int, job: Job, w: Rows) -> None:
    """The integrals start again from 0."""
    point = rows_from(batch.point_of, block * L.LANES)
    path = rows_from(batch.path_of, group * L.LANES)
    n, paths = job.states, batch.paths
    for j in range(n):
        bank_integral(w, j, n, w[L.STATUS] >= 0.0)
    for i, kind in enumerate(L.RECORDED):
        out = rows_from(batch.records, (i * batch.points * paths * batch.marks + mark) * n)
        _store(rows_from(w, row(kind, 0, n)), n, out, point, path, paths, batch.marks * n)
    for j in range(n):
        w[row(L.TOTAL, j, n)] = w[row(L.DRIFT, j, n)] = full(0.0)
    if mark == batch.marks - 1:
        crossings, width = rows_from(w, row(L.CROSSING, 0, n)), L.STATE_ROWS + n
        _store(w, L.STATE_ROWS, batch.ends, point, path, paths, width)
        _store(crossings, n, rows_from(batch.ends, L.STATE_ROWS), point, path, paths, width)


@inline
def record_noise(batch: Batch, group: int, mark: int, job: Job, totals: Rows) -> None:
    """The totals start again from 0."""
    path, out = (
        rows_from(batch.path_of, group * L.LANES),
        rows_from(batch.brownian, mark * job.noises),
    )
    _store(totals, job.noises, out, path, path, 0, batch.marks * job.noises)  # for any point
    for k in range(job.noises):
        totals[k] = full(0.0)
