"""Integrate a range of paths at many points, and return each path's state at chosen steps."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecoepi.engine import layout as L
from ecoepi.engine.compile import load_driver, load_kernel
from ecoepi.model.dynamics import Dynamics

RUN = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 14, *[ctypes.c_double] * 2)
BLOCKS_PER_CALL = 48  # enough to make the draws cheap, few enough to stay in the CPU's cache
INCREMENT, AREA, BRIDGE = range(3)


@dataclass(frozen=True)
class Stepper:
    """All that decides a path, but for its point and its number."""

    dynamics: Dynamics
    scheme: str
    dt: float
    threshold: float
    seed: int

    @property
    def purposes(self) -> tuple[int, ...]:
        """What is drawn for each noise at each step."""
        return (INCREMENT, AREA) if self.scheme == "taylor15" else (INCREMENT,)


@dataclass(frozen=True)
class Paths:
    """Arrays over (point, path, mark, state), or a part of that. A failed path is NaN."""

    mantissa: np.ndarray
    exponent: np.ndarray
    integral: np.ndarray  # of the state, since the mark before
    drift: np.ndarray  # integral of the drift of ln x, since the mark before
    crossing: np.ndarray  # (point, path, state): when first below the threshold, or NaN
    status: np.ndarray  # (point, path)
    subdivided: np.ndarray  # (point, path): how many steps were
    brownian: np.ndarray  # (path, mark, noise): the increment since the mark before, if asked for

    def values(self, mark: int | slice = slice(None)) -> np.ndarray:
        exponent = np.fmin(np.fmax(self.exponent[:, :, mark], -5000), 5000).astype(np.int32)
        with np.errstate(under="ignore", over="ignore"):
            return np.ldexp(self.mantissa[:, :, mark], exponent)

    def log_change(self, start: int, end: int) -> np.ndarray:
        """The change of ln x between two marks; NaN for a species that is 0 at either."""
        with np.errstate(all="ignore"):
            ratio = np.log(self.mantissa[:, :, end] / self.mantissa[:, :, start])
        shift = self.exponent[:, :, end] - self.exponent[:, :, start]
        return np.where(self.absent(start) | self.absent(end), np.nan, ratio + shift * math.log(2))

    def absent(self, mark: int) -> np.ndarray:
        return self.exponent[:, :, mark] < L.ABSENT


def integrate(
    stepper: Stepper,
    points: np.ndarray,
    paths: range,
    marks: Sequence[int],
    *,
    rarity: np.ndarray | None = None,
    level: int = 0,
    with_brownian: bool = False,
) -> Paths:
    """`marks` are step numbers in order. The step is dt / 2^level, on the Brownian paths of dt.

    `rarity` is over (point, species). A species with 1 starts, and so stays, infinitesimal;
    one with 2 is infinitesimal beside that, and so on.
    """
    dynamics, n = stepper.dynamics, stepper.dynamics.states
    shape, h = (len(points), len(paths)), stepper.dt / 2.0**level
    channels, chunk_steps = len(stepper.purposes) * dynamics.noises, int(L.CHUNK * 2.0**level)
    kernel = load_kernel(dynamics, stepper.scheme)
    starts, seeds = _starting_rows(stepper, points, rarity), _seeds(stepper, paths)
    records = np.empty((len(L.RECORDED), *shape, len(marks), n))
    ends = np.empty((*shape, L.STATE_ROWS + n))
    brownian = np.empty((len(paths), len(marks), dynamics.noises))

    # In the order of the driver's `run`, and of its Job and Batch.
    job = [kernel.addresses[name] for name in ("prepare", "advance", "careful_step")]
    job += [n, dynamics.species, dynamics.noises, channels]
    job += [stepper.scheme != "milstein", level, level == 0]
    sizes = [*shape, len(marks), starts.shape[1], kernel.block_rows, chunk_steps, with_brownian]
    arrays = [np.array(marks, np.int64), starts, seeds, records, ends, brownian]
    arrays += _scratch(
        streams=len(seeds),
        blocks=min(len(points), BLOCKS_PER_CALL) * kernel.block_rows,
        noise=max(chunk_steps, L.CHUNK) * channels,
        totals=dynamics.noises,
        stack=(L.MAX_DEPTH + 2) * (1 + 2 * channels),
    )
    shared = [*(array.ctypes.data for array in arrays), h, stepper.threshold]
    run = RUN(load_driver().addresses["run"])  # ctypes releases the GIL
    for point, path in _lanes(*shape):
        whole = [
            np.ascontiguousarray(a, np.int64)
            for a in ([*job, len(path), len(point), *sizes], point, path)
        ]
        run(*(array.ctypes.data for array in whole), *shared)

    status = ends[..., L.STATUS].astype(np.uint8)
    crossing = np.maximum(ends[..., L.STATE_ROWS :], 0) * h
    crossing[np.isinf(crossing) | (status != 0)[..., None]] = np.nan
    records[:, status != 0] = np.nan
    mantissa, exponent, integral, drift = records
    integral *= h
    subdivided = ends[..., L.SUBDIVIDED]
    return Paths(mantissa, exponent, integral, drift, crossing, status, subdivided, brownian)


def _lanes(points: int, paths: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The point of each (block, lane) and the path of each (group, lane), for one call after
    another. Every group of paths is run in every block.

    Fewer paths than lanes are repeated at several points. Spare lanes repeat the last point.
    """
    lane, (whole, rest) = np.arange(L.LANES), divmod(paths, L.LANES)
    for first, groups, width in ((0, whole, L.LANES), (paths - rest, 1, rest)):
        if not width:
            continue
        path = first + np.arange(groups)[:, None] * L.LANES + lane % width
        across = L.LANES // width
        starts = np.arange(0, points, across)[:, None]
        point = np.minimum(starts + np.minimum(lane // width, across - 1), points - 1)
        calls = -(-len(point) // BLOCKS_PER_CALL)
        for blocks in (point[call::calls] for call in range(calls)):
            together = BLOCKS_PER_CALL // len(blocks)
            for group in range(0, groups, together):
                yield blocks, path[group : group + together]


def _starting_rows(stepper: Stepper, points: np.ndarray, rarity: np.ndarray | None) -> np.ndarray:
    """Over (point, row), up to the last parameter."""
    n, species = stepper.dynamics.states, stepper.dynamics.species
    x = points[:, :species]
    mantissa, exponent = np.frexp(x)
    ordinary = (x >= 1 / L.MANTISSA_RANGE) & (x <= L.MANTISSA_RANGE)
    rarity = np.zeros(x.shape) if rarity is None else rarity
    held = rarity > 0
    rows = np.zeros((len(points), L.ROWS_PER_STATE, n))
    rows[:, L.MANTISSA] = points[:, :n]
    rows[:, L.MANTISSA, :species] = np.select([x == 0, ordinary], [1.0, x], mantissa)
    exponent = np.select([x == 0, ordinary], [L.ZERO, 0.0], exponent)
    rows[:, L.EXPONENT, :species] = exponent + rarity * L.RARE
    rows[:, L.CROSSING] = L.WATCHED
    below = held | (x < stepper.threshold)
    rows[:, L.CROSSING, :species] = np.select([(x == 0) & ~held, below], [L.UNBORN, 0], L.WATCHED)
    fixed = np.zeros((len(points), L.STATE_ROWS))
    return np.ascontiguousarray(np.hstack([fixed, rows.reshape(len(points), -1), points[:, n:]]))


def _scratch(**rows: int) -> list[np.ndarray]:
    """Rows of zeros, at addresses that vector loads accept."""
    space = np.zeros((sum(rows.values()) + 1) * L.LANES)
    aligned = space[-(space.ctypes.data // 8) % L.LANES :]
    return np.split(aligned, np.cumsum(list(rows.values())) * L.LANES)[:-1]


def _seeds(stepper: Stepper, paths: range) -> np.ndarray:
    """Over (row, path): each channel's 256 bits of state, then each noise's key for the bridge.

    Philox is a keyed bijection of (path, noise, purpose), so streams start at unrelated places
    in xoshiro's period of 2^256, and no two overlap in practice.
    """

    def words(noise: int, purpose: int) -> np.ndarray:
        generator = np.random.Philox(key=stepper.seed, counter=[paths.start, noise, purpose, 0])
        return generator.random_raw((len(paths), 4)).T

    noises = range(stepper.dynamics.noises)
    rows = [row for purpose in stepper.purposes for k in noises for row in words(k, purpose)]
    rows += [words(k, BRIDGE)[0] for k in noises]
    return np.ascontiguousarray(rows, np.uint64).reshape(-1, len(paths))
