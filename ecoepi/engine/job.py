"""Fill in a `layout.Job`, and call the driver with it."""

import ctypes
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.engine import layout as L
from ecoepi.engine.compile import load_driver, load_kernel
from ecoepi.engine.opcodes import COPIES
from ecoepi.model.switch_times import has_events

BLOCKS_PER_CALL = 48  # enough to make the draws cheap, few enough to stay in the CPU's cache
BLOCK_BYTES = 2**25  # for all blocks of a call, unless one alone needs more to hold its past
LEAST_SHARING = 10  # once this many blocks share their draws, the draws cost hardly anything
NUMBERS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class Fields(ctypes.Structure):
    _fields_ = tuple(
        (name, NUMBERS.get(kind, ctypes.c_void_p)) for name, kind in L.Job.__annotations__.items()
    )


def needs_plain_driver(variant: L.Variant) -> bool:
    return not (has_events(variant.dynamics) or variant.dynamics.delays or variant.rough)


def run_job(
    variant: L.Variant, sections: L.Sections, ring: int, given: Mapping[str, Any], scattered: bool
) -> None:
    """Run all the points and paths, and write the results into the arrays in `given`.

    `given` has the fields of `Job` that describe the model and the run, with arrays for pointers.
    """
    kernel = load_kernel(variant)
    fields = {**given, **kernel.addresses, **kernel.tapes, **asdict(sections)}
    fields |= {"tables_row": kernel.tables_row, "history_row": kernel.block_rows}
    fields["block_rows"] = kernel.block_rows + 2 * given["delays"] * ring
    most = min(BLOCKS_PER_CALL, max(1, BLOCK_BYTES // (fields["block_rows"] * L.LANES * 8)))
    fields |= _space(fields, most, max(int(tape[0]) for tape in kernel.tapes.values()))
    run = RUN(load_driver(needs_plain_driver(variant)).addresses["run"])  # ctypes releases the GIL
    job = Fields(**{name: _raw(value) for name, value in fields.items()})
    for point_of, path_of in _lanes(given["points"], given["paths"], most, scattered):
        job.blocks, job.point_of = len(point_of), _raw(point_of)
        job.groups, job.path_of = len(path_of), _raw(path_of)
        run(ctypes.addressof(job))


def _raw(value: Any) -> Any:
    return value.ctypes.data if isinstance(value, np.ndarray) else value


def _space(fields: Mapping[str, Any], blocks: int, instructions: int) -> dict[str, np.ndarray]:
    """Rows of zeros to work in, at addresses that vector loads accept."""
    n, channels = fields["states"], fields["channels"]
    rows = {
        "streams": 4 * channels,
        "keys": fields["noises"],
        "lucks": fields["species"],
        "chance": 1,
        "block_space": min(fields["points"], blocks) * fields["block_rows"],
        "noise": max(fields["chunk_steps"], L.CHUNK) * channels,
        "noise_totals": fields["noises"],
        "no_noise": channels,
        "split_noise": 2 * channels,
        "draws": limits.MARKS,
        "stack": (L.MAX_DEPTH + 1) * (1 + 2 * channels),
        "registers": 2 * COPIES * instructions,
        "matrices": 2 * n * n,
        "vectors": 3 * n,
    }
    space = np.zeros((sum(rows.values()) + 2) * L.LANES)
    first = -(space.ctypes.data // 8) % L.LANES
    starts = first + np.cumsum([0, *rows.values()]) * L.LANES
    return {name: space[start:] for name, start in zip(rows, starts, strict=False)}


def _lanes(
    points: int, paths: int, most: int, scattered: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield `Job.point_of` and `Job.path_of` for each call of the driver.

    They give the point of each (block, lane) and the path of each (group, lane). Every group of
    paths is run in every block.

    A large step in one lane holds up its block. One path takes its large steps at the same times
    at neighbouring points, so a block has as few different paths as the cost of the draws allows.
    But `scattered` points each get blocks of their own, so that a stiff one holds up no other.
    Spare lanes repeat the last point.
    """
    widest = L.LANES
    while not scattered and widest > 1 and points * (widest // 2) >= LEAST_SHARING * L.LANES:
        widest //= 2
    lane, (whole, rest) = np.arange(L.LANES, dtype=np.int64), divmod(paths, widest)
    for first, groups, width in ((0, whole, widest), (paths - rest, 1, rest)):
        if not width:
            continue
        path = first + np.arange(groups)[:, None] * width + lane % width
        across = L.LANES // width
        starts = np.arange(0, points, across)[:, None]
        point = np.minimum(starts + np.minimum(lane // width, across - 1), points - 1)
        calls = -(-len(point) // most)
        for blocks in (np.ascontiguousarray(point[call::calls]) for call in range(calls)):
            together = most // len(blocks)
            for group in range(0, groups, together):
                yield blocks, path[group : group + together]
